"""This module finds the skew t with a given mean, standard deviation, skewness and excess kurtosis.

At any nu the skewness rises with delta, and at any skewness the kurtosis rises with tau = 1/nu. So each is
one root, and the possible kurtosis runs between its values at the two ends of tau's range.
"""

import numpy as np

from skewfit.distributions.matching.shapes import INFINITE_ALPHA, Matches, Shapes
from skewfit.distributions.moments import skew_t_moments
from skewfit.numerics.arrays import Floats, Integers
from skewfit.numerics.roots import solve_between

_SLACK = 1e-6  # A value this near to the possible ones is taken to have been rounded. This is a judgement.
_LARGEST_TAU = 0.25 * (1 - 1e-12)  # The kurtosis exists only for nu > 4.
_TOLERANCE = 1e-14  # Equations of size about 1 are solved to within rounding.


def match_moments(
    mean: Floats, sd: Floats, skewness: Floats | None, kurtosis: Floats | None, shapes: Shapes
) -> Matches:
    """Return the distribution that has each row's moments, which are (rows,).

    Each shape that is free needs its moment. Any other that is given must be the family's own.
    """
    found = Matches.empty(len(mean))
    given = np.array([part for part in (mean, sd, skewness, kurtosis) if part is not None])
    usable = np.isfinite(given).all(axis=0) & (sd > 0)
    for row in np.flatnonzero(~usable):
        found.notes[row]["gap"] = (
            "The standard deviation must be positive." if sd[row] <= 0 else "A moment is missing or infinite."
        )
    rows = np.flatnonzero(usable)
    low, high = (np.full(len(rows), 1 / nu) for nu in (shapes.most_nu, shapes.least_nu))
    if shapes.has_free_nu:
        high = np.minimum(high, _LARGEST_TAU)

    # The skewness is greatest at the extreme delta and the heaviest tails.
    size = np.zeros(len(rows))
    if skewness is not None:
        size = np.abs(skewness[rows])
        most = _moments(np.full_like(high, 1.0 if shapes.skewed else 0.0), high)[2]
        for k in np.flatnonzero(size > most + _SLACK):
            found.notes[rows[k]]["unreachable"] = _skewness_note(skewness[rows[k]], most[k])
        kept = size <= most + _SLACK
        rows, size, low, high = rows[kept], size[kept], low[kept], high[kept]

    def delta_at(tau: Floats, which: Integers | slice = slice(None)) -> Floats:
        return _delta(size[which], tau) if shapes.skewed else np.zeros_like(tau)

    # The lightest tails that allow the skewness are the answer, unless a kurtosis is given too.
    if shapes.skewed:
        low = solve_between(
            lambda tau, which: _moments(np.ones_like(tau), tau)[2] - size[which], low, high, _TOLERANCE
        )
    tau, is_possible = low, np.ones(len(rows), dtype=bool)
    if kurtosis is not None:
        wanted = kurtosis[rows]
        least, greatest = (_moments(delta_at(end), end)[3] for end in (low, high))
        is_possible = (wanted >= least - _SLACK) & (wanted <= greatest + _SLACK)
        for k in np.flatnonzero(~is_possible):
            where = "in this family" if skewness is None else f"with skewness {skewness[rows[k]]:g}"
            span = _kurtosis_span(least[k], greatest[k], low[k], high[k])
            found.notes[rows[k]]["unreachable"] = (
                f"The excess kurtosis {wanted[k]:g} is impossible: {where} it is {span}."
            )

        # The kurtosis grows without bound as nu falls to 4, so its reciprocal is the nearer to a line.
        def excess(tau: Floats, which: Integers) -> Floats:
            own = _moments(delta_at(tau, which), tau)[3]
            return 100 * (1 / (3 + np.maximum(wanted[which], 0)) - 1 / (3 + own))

        tau = solve_between(excess, low, high, _TOLERANCE)

    rows, tau, delta = rows[is_possible], tau[is_possible], delta_at(tau)[is_possible]
    if skewness is not None:
        delta = np.copysign(delta, skewness[rows]) + 0.0  # Adding 0 turns -0 into 0.
    standard_mean, standard_sd, *shape = _moments(delta, tau)
    found.omega[rows] = sd[rows] / standard_sd
    found.xi[rows] = mean[rows] - found.omega[rows] * standard_mean
    found.alpha[rows] = delta / np.sqrt(np.maximum((1 - delta) * (1 + delta), INFINITE_ALPHA**-2))
    found.nu[rows] = shapes.nu_at(tau)
    pairs = zip(shape, (skewness, kurtosis), strict=True)
    misses = [own - asked[rows] for own, asked in pairs if asked is not None]
    found.rms_error[rows] = np.sqrt(sum(miss**2 for miss in misses) / len(given))
    return found


def _moments(delta: Floats, tau: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the mean, standard deviation, skewness and excess kurtosis at xi = 0 and omega = 1."""
    with np.errstate(divide="ignore"):
        return skew_t_moments(1.0, delta, 1 / tau)


def _delta(skewness: Floats, tau: Floats) -> Floats:
    """Return the delta in [0, 1] that gives each skewness at its tau."""

    # Near the normal the skewness is cubic in delta, so its cube root is the nearer to a line.
    def excess(delta: Floats, which: Integers) -> Floats:
        return np.cbrt(_moments(delta, tau[which])[2]) - np.cbrt(skewness[which])

    return solve_between(excess, np.zeros_like(tau), np.ones_like(tau), _TOLERANCE)


def _skewness_note(skewness: float, most: float) -> str:
    span = f"lies between {_inward(-most, 1)} and {_inward(most, -1)}" if most else "is 0"
    return f"The skewness {skewness:g} is impossible: in this family it {span}."


def _kurtosis_span(least: float, greatest: float, low_tau: float, high_tau: float) -> str:
    """Return the possible values of the kurtosis in words, from those at the two ends of tau's range."""
    if not low_tau < high_tau:
        return f"{least:.8g}"
    if high_tau == _LARGEST_TAU:
        return f"at least {_inward(least, 1)}"
    return f"from {_inward(least, 1)} to {_inward(greatest, -1)}"


def _inward(end: float, side: int) -> str:
    """Return the end of a range, rounded up for `side` 1 and down for -1, so that it is itself possible."""
    return f"{side * np.ceil(side * end * 1e4 - 1e-9) / 1e4 + 0.0:.12g}"
