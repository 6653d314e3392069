"""The law with a given mean, standard deviation, skewness and excess kurtosis.

At any nu the skewness rises with delta, and at any skewness the kurtosis rises with tau = 1/nu. So each is
one root, and the possible kurtosis runs between its values at the two ends of tau's range.
"""

from collections.abc import Callable

import numpy as np

from skewfit.distributions.matching.shapes import INFINITE_ALPHA, Matches, Shapes
from skewfit.distributions.moments import skew_t_moments
from skewfit.numerics.arrays import Floats, Integers
from skewfit.numerics.roots import solve_bracketed

_SLACK = 1e-6  # a value this near to the possible ones has only been rounded
_HEAVIEST = 0.25 * (1 - 1e-12)  # the largest tau with a kurtosis


def _moments(delta: Floats, tau: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    with np.errstate(divide="ignore"):
        return skew_t_moments(1.0, delta, 1 / tau)


def _root(rising: Callable[[Floats, Integers], Floats], low: Floats, high: Floats) -> Floats:
    """Or the end that is nearer to being one."""
    at_low, at_high = (rising(end, np.arange(len(low))) for end in (low, high))
    roots, held = np.where(at_low >= 0, low, high), np.flatnonzero((at_low < 0) & (at_high > 0))
    ends = (low[held], at_low[held]), (high[held], at_high[held])
    roots[held] = solve_bracketed(lambda x, which: rising(x, held[which]), *ends, np.full(len(held), 1e-14))
    return roots


def _delta(skewness: Floats, tau: Floats) -> Floats:
    # Near the normal the skewness is cubic in delta, so its cube root is the nearer to a line.
    return _root(
        lambda delta, rows: np.cbrt(_moments(delta, tau[rows])[2]) - np.cbrt(skewness[rows]),
        0 * tau,
        0 * tau + 1,
    )


def _inward(end: float, side: int) -> str:
    """Rounded so that the value shown is itself possible."""
    return f"{side * np.ceil(side * end * 1e4 - 1e-9) / 1e4 + 0.0:.12g}"


def match_moments(
    mean: Floats, sd: Floats, skewness: Floats | None, kurtosis: Floats | None, shapes: Shapes
) -> Matches:
    """Each shape that is free needs its moment. Any other that is given must be the family's own."""
    found = Matches.empty(len(mean))
    given = np.array([part for part in (mean, sd, skewness, kurtosis) if part is not None])
    usable = np.isfinite(given).all(axis=0) & (sd > 0)
    for row in np.flatnonzero(~usable):
        found.notes[row]["gap"] = (
            "The standard deviation must be positive." if sd[row] <= 0 else "A moment is missing or infinite."
        )
    rows = np.flatnonzero(usable)
    size = np.zeros(len(rows)) if skewness is None else np.abs(skewness[rows])
    low, high = (np.full(len(rows), 1 / nu) for nu in (shapes.most_nu, shapes.least_nu))
    high = np.minimum(high, _HEAVIEST) if shapes.has_free_nu else high
    most = _moments(0 * high + shapes.skewed, high)[2] if skewness is not None else size
    for row, limit in zip(rows[size > most + _SLACK], most[size > most + _SLACK], strict=True):
        span = f"lies between {_inward(-limit, 1)} and {_inward(limit, -1)}" if limit else "is 0"
        found.notes[row]["unreachable"] = (
            f"The skewness {skewness[row]:g} is impossible: in this family it {span}."  # type: ignore[index]
        )
    kept = size <= most + _SLACK
    rows, size, low, high = rows[kept], size[kept], low[kept], high[kept]

    def delta_at(tau: Floats, which: Integers | slice = slice(None)) -> Floats:
        return _delta(size[which], tau) if shapes.skewed else 0 * tau

    tau = low = (
        _root(lambda tau, which: _moments(0 * tau + 1, tau)[2] - size[which], low, high)
        if shapes.skewed
        else low
    )
    is_possible = np.ones(len(rows), dtype=bool)
    if kurtosis is not None:
        wanted, (least, greatest) = kurtosis[rows], (_moments(delta_at(end), end)[3] for end in (low, high))
        is_possible = (wanted >= least - _SLACK) & (wanted <= greatest + _SLACK)
        for k in np.flatnonzero(~is_possible):
            span = (
                f"at least {_inward(least[k], 1)}"
                if high[k] == _HEAVIEST
                else f"from {_inward(least[k], 1)} to {_inward(greatest[k], -1)}"
            )
            beside = f"with skewness {skewness[rows[k]]:g}" if skewness is not None else "in this family"
            found.notes[rows[k]]["unreachable"] = (
                f"The excess kurtosis {wanted[k]:g} is impossible: {beside} it is "
                f"{span if low[k] < high[k] else f'{least[k]:.8g}'}."
            )

        def excess(tau: Floats, which: Integers) -> Floats:
            return 1 / (3 + np.maximum(wanted[which], 0)) - 1 / (3 + _moments(delta_at(tau, which), tau)[3])

        tau = _root(lambda tau, which: 1e2 * excess(tau, which), low, high)
    rows, tau, delta = rows[is_possible], tau[is_possible], delta_at(tau)[is_possible]
    delta = delta if skewness is None else np.copysign(delta, skewness[rows]) + 0.0
    centre, spread, *shape = _moments(delta, tau)
    found.omega[rows] = sd[rows] / spread
    found.xi[rows], found.nu[rows] = mean[rows] - found.omega[rows] * centre, shapes.nu_at(tau)
    found.alpha[rows] = delta / np.sqrt(np.maximum((1 - delta) * (1 + delta), INFINITE_ALPHA**-2))
    misses = [
        own - asked[rows] for own, asked in zip(shape, (skewness, kurtosis), strict=True) if asked is not None
    ]
    found.rms_error[rows] = np.sqrt(sum(miss**2 for miss in misses) / len(given))
    return found
