"""The scalar skew t that has given moments, or is nearest to given quantiles, for many rows at once.

Its two shapes are searched as alpha and tau = 1/nu, since xi and omega follow from them in closed form.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from skewfit.distributions.moments import skew_t_moments
from skewfit.errors import InputError
from skewfit.numerics import scipy_special as special
from skewfit.numerics import skew_t, wedge
from skewfit.numerics.arrays import Floats, Integers, blocks
from skewfit.numerics.newton import Ascent, Quadratic, Status, maximize
from skewfit.numerics.roots import solve_between

INFINITE_ALPHA = 1e8  # It stands for that limit, in which the density stops at xi.
# Each moment exists only for nu above its order.
MOMENT_ORDERS = {"mean": 1, "sd": 2, "skewness": 3, "kurtosis": 4}
# A probability nearer than this to 1 has fewer than four digits left in its tail. The same holds near 0,
# so that a mirrored problem has the mirrored answer.
_LEAST_PROBABILITY = 1e-12
# The options that leave so many parameters to be found.
_FEWER_PARAMETERS = {
    3: "fix nu, as with --nu 5, or use --family t",
    2: "use --family normal, or --family t with --nu",
}


@dataclass(frozen=True)
class Shapes:
    """The skew t distributions that a match may use. Equal bounds fix nu."""

    family: str
    skewed: bool
    least_nu: float
    most_nu: float

    @property
    def has_free_nu(self) -> bool:
        return self.least_nu < self.most_nu

    @property
    def parameters(self) -> int:
        """The number of free parameters, xi and omega included."""
        return 2 + self.skewed + self.has_free_nu

    def nu_at(self, tau: Floats) -> Floats:
        """Return nu = 1/tau. A bound comes back exactly as it was given."""
        with np.errstate(divide="ignore"):
            nu = np.where(tau <= 1 / self.most_nu, self.most_nu, 1 / tau)
        return np.where(tau >= 1 / self.least_nu, self.least_nu, nu)


@dataclass(frozen=True)
class Matches:
    """The parameters (rows,) found for each row. One with no match is NaN, and its note says why."""

    shapes: Shapes
    xi: Floats
    omega: Floats
    alpha: Floats
    nu: Floats
    rms_error: Floats
    # Each row's remarks, by the code of the warning that they belong to.
    notes: list[dict[str, str]]

    @classmethod
    def empty(cls, shapes: Shapes, rows: int) -> "Matches":
        xi, omega, alpha, nu, rms_error = np.full((5, rows), np.nan)
        return cls(shapes, xi, omega, alpha, nu, rms_error, [{} for _ in range(rows)])

    def with_edges_noted(self) -> "Matches":
        for row in np.flatnonzero(np.abs(self.alpha) >= INFINITE_ALPHA):
            self.notes[row]["edge"] = "alpha is infinite, so the density stops at xi."
        return self

    def boundary(self, row: int) -> list[str]:
        """Return those of a row's parameters that ended at a limit."""
        nu_limits = (self.shapes.least_nu, self.shapes.most_nu) if self.shapes.has_free_nu else ()
        return ["alpha"] * ("edge" in self.notes[row]) + ["nu"] * (self.nu[row] in nu_limits)


# Moments. At any nu the skewness rises with delta, and at any skewness the kurtosis rises with tau. So each
# is one root, and the possible kurtosis runs between its values at the two ends of tau's range.

_SLACK = 1e-6  # A value this near to the possible ones is taken to have been rounded.
_LARGEST_TAU = 0.25 * (1 - 1e-12)  # The kurtosis exists only for nu > 4.
_TOLERANCE = 1e-14  # Equations of size about 1 are solved to within rounding.


def check_moments(moments: Collection[str], shapes: Shapes) -> None:
    """Raise `InputError` unless the named moments exist in the family, and determine its parameters."""
    for name, is_free, remedy in (
        ("skewness", shapes.skewed, "use --family t or normal"),
        ("kurtosis", shapes.has_free_nu, "fix nu with --nu, or use --family sn or normal"),
    ):
        if is_free and name not in moments:
            raise InputError(f"Too few moments for the family {shapes.family!r}. Add --{name}, or {remedy}.")
    name = max(["sd", *moments], key=MOMENT_ORDERS.__getitem__)
    if shapes.most_nu <= MOMENT_ORDERS[name]:
        raise InputError(
            f"The {name} exists only for nu above {MOMENT_ORDERS[name]}, and nu is at most "
            f"{shapes.most_nu:g}. Allow a larger nu, or match quantiles."
        )


def match_moments(
    mean: Floats, sd: Floats, skewness: Floats | None, kurtosis: Floats | None, shapes: Shapes
) -> Matches:
    """Return the distribution that has each row's moments, which are (rows,).

    Each shape that is free needs its moment. Any other that is given must be the family's own.
    """
    found = Matches.empty(shapes, len(mean))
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
            span = f"lies between {_inward(-most[k], 1)} and {_inward(most[k], -1)}" if most[k] else "is 0"
            note = f"The skewness {skewness[rows[k]]:g} is impossible: in this family it {span}."
            found.notes[rows[k]]["unreachable"] = note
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
            note = f"The excess kurtosis {wanted[k]:g} is impossible: {where} it is {span}."
            found.notes[rows[k]]["unreachable"] = note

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
    return found.with_edges_noted()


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


# Quantiles, in squared error. For given shapes, xi and omega are a least-squares line through the standard
# quantiles. That leaves a *point* (b, tau), with b = asinh alpha. One grid of points serves every row, and
# each row's best few on it are then refined. `odds` are the log odds (quantiles,) of the probabilities.

# Errors are fractions of the range of a row's quantiles.
# A smaller error counts as a match. It is above that of a smooth forecast's 23 quantiles, as from a negative
# binomial or 1,000 draws, and below that of two humps which are four standard deviations apart.
_MATCHED = 0.03
_SAME = 1e-8  # Distributions whose errors are this close are equally good.
_SOLVED = 1e-10  # A smaller error is below that of the quadrature, so the minimisation stops.

_LARGEST_B = float(np.arcsinh(INFINITE_ALPHA))
# The grid in b is even as far as 3, where alpha is 10. Past there the quantiles change ever less.
_FLAT_FROM = 3.0
_B_GRID = np.r_[np.arange(0, 3, 0.125), 3, 3.25, 3.5, 4, 4.5, 5.25, 6, 7.5, _LARGEST_B]
_TAU_UNIT, _TAU_STEP = 0.1, 0.11  # The grid has even steps in log(tau + unit).
_STARTS = 4  # So many of the grid's local minima are refined for each row.
_INNER_B = 2.5  # The best point of the grid within this b is a start, as is the best at infinite alpha ...
_START_MARGIN = 2e-3  # ... unless its score falls this far short of the best.
_ROWS_AT_ONCE = 250  # This bounds the memory that scoring the grid takes.

# A start has converged once a step would lower its squared error by less than this fraction.
_LEAST_GAIN = 1e-8
_GAINS_AHEAD = 30  # A start is dropped if so many steps like its next would not catch its row's best.
_DIFFERENCE_STEP = 1e-6  # of the finite differences


def match_quantiles(probabilities: Floats, values: Floats, shapes: Shapes) -> Matches:
    """Return the nearest distribution to each row of `values` (rows, quantiles), in which NaN is a gap.

    `probabilities` (quantiles,) must increase.
    """
    _check_probabilities(probabilities.tolist(), shapes)
    found, is_known = Matches.empty(shapes, len(values)), np.isfinite(values)
    patterns, places = np.unique(is_known, axis=0, return_inverse=True)
    for number, known in enumerate(patterns):
        rows = np.flatnonzero(places.ravel() == number)
        is_enough = known.sum() >= shapes.parameters
        if not known.all():
            gaps = ", ".join(f"{p:g}" for p in probabilities[~known])
            rest = "the others were matched" if is_enough else f"{shapes.parameters} are needed"
            for row in rows:
                found.notes[row]["gap"] = f"No quantile at {gaps}; {rest}."
        if is_enough:
            _match_rows(special.logit(probabilities[known]), values[np.ix_(rows, known)], found, rows)
    return found.with_edges_noted()


def _check_probabilities(probabilities: list[float], shapes: Shapes) -> None:
    if not all(_LEAST_PROBABILITY <= p <= 1 - _LEAST_PROBABILITY for p in probabilities):
        raise InputError(
            f"Each probability must lie between 0 and 1, and be {_LEAST_PROBABILITY:g} or more from both. "
            "Write 5% as 0.05."
        )
    if len(set(probabilities)) < len(probabilities):
        raise InputError("The quantiles have a probability twice. Give each once in --quantiles.")
    if len(probabilities) < shapes.parameters:
        otherwise = f", or else {fewer}" if (fewer := _FEWER_PARAMETERS.get(len(probabilities))) else ""
        raise InputError(
            f"Too few quantiles: {len(probabilities)} cannot determine {shapes.parameters} parameters. "
            f"Give at least {shapes.parameters}{otherwise}."
        )


def _match_rows(odds: Floats, given: Floats, found: Matches, rows: Integers) -> None:
    """Fill in these `rows` of `found`, whose quantiles `given` (rows, quantiles) have no gaps."""
    shapes, values = found.shapes, np.sort(given, axis=1)
    half_ranges = values[:, -1] / 2 - values[:, 0] / 2
    for row in rows[(values != given).any(axis=1)]:
        found.notes[row]["crossed-quantiles"] = "The quantiles cross, and were sorted."
    for row in rows[half_ranges == 0]:
        found.notes[row]["gap"] = "The quantiles are all equal, so there is no spread to match."
    values, rows, ranges = values[half_ranges > 0], rows[half_ranges > 0], 2 * half_ranges[half_ranges > 0]
    if not len(rows):
        return
    targets = (values - values[:, :1]) / ranges[:, None]
    row_of, starts, z = _starts(odds, targets, shapes)
    points, z, errors = _minimise(odds, targets[row_of], row_of, starts, z, shapes)
    # Among equally good distributions, take the lightest tails, and then the least skew. Infinite alpha ranks
    # ahead of the large values that cannot be told from it.
    skews = np.where(np.abs(points[:, 0]) < _LARGEST_B, np.abs(points[:, 0]), _FLAT_FROM)
    least = np.full(len(rows), np.inf)
    np.minimum.at(least, row_of, errors)
    order = np.lexsort((skews, np.round(points[:, 1], 3), errors > least[row_of] + _SAME, row_of))
    best = order[np.unique(row_of[order], return_index=True)[1]]
    (b, tau), errors = points[best].T, errors[best]
    z = skew_t.quantile(odds, *_shapes_of(points[best]), wedge.CLOSE, z[best])
    slopes = _regress(z, targets)[0]
    found.omega[rows], found.rms_error[rows] = slopes * ranges, errors * ranges
    found.xi[rows] = values[:, 0] + (targets.mean(axis=1) - slopes * z.mean(axis=1)) * ranges
    found.alpha[rows] = np.where(np.abs(b) < _LARGEST_B, np.sinh(b), np.sign(b) * INFINITE_ALPHA)
    found.nu[rows] = shapes.nu_at(tau)
    for row, fraction in zip(rows[errors > _MATCHED], errors[errors > _MATCHED], strict=True):
        found.notes[row]["unreachable"] = (
            f"Out of the family's reach by {found.rms_error[row]:.3g} ({100 * fraction:.2g}% of the range)."
        )


def _regress(z: Floats, targets: Floats) -> tuple[Floats, Floats]:
    """Return the slope of each row of `targets` on that of z, and the residuals."""
    z, targets = z - z.mean(axis=-1, keepdims=True), targets - targets.mean(axis=-1, keepdims=True)
    sizes = np.abs(z).max(axis=-1, keepdims=True)
    z = z / sizes
    slopes = (z * targets).sum(axis=-1, keepdims=True) / (z * z).sum(axis=-1, keepdims=True)
    return (slopes / sizes)[..., 0], targets - slopes * z


def _shapes_of(points: Floats) -> tuple[Floats, Floats]:
    """Return alpha and nu, each (points, 1), at points (points, 2)."""
    return np.sinh(points[:, :1]), 1 / np.maximum(points[:, 1:], 1e-100)


def _starts(odds: Floats, targets: Floats, shapes: Shapes) -> tuple[Integers, Floats, Floats]:
    """Return the starts that the grid suggests: each one's row, its point, and its rough standard quantiles.

    `targets` (rows, quantiles) are the given quantiles, scaled to run from 0 to 1.
    """
    b = np.r_[-_B_GRID[:0:-1], _B_GRID] if shapes.skewed else np.zeros(1)
    ends = np.array([1 / shapes.most_nu, 1 / shapes.least_nu])
    count = int(np.ceil(np.ptp(np.log(ends + _TAU_UNIT)) / _TAU_STEP)) + 1
    tau = np.geomspace(ends[0] + _TAU_UNIT, ends[1] + _TAU_UNIT, count) - _TAU_UNIT
    tau[[0, -1]] = ends
    grid = np.stack(np.meshgrid(b, tau, indexing="ij"), axis=-1).reshape(-1, 2)
    z = skew_t.quantile(odds, *_shapes_of(grid))
    with np.errstate(all="ignore"):
        directions = (z - z.mean(axis=1, keepdims=True)) / np.ptp(z, axis=1, keepdims=True)
        directions = np.nan_to_num(directions / np.linalg.norm(directions, axis=1, keepdims=True))
    # Where the grid is flat, as it is near infinite alpha, this preference leaves the outermost point best.
    size = np.abs(grid[:, 0])
    preference = np.where(size > _FLAT_FROM, 1e-8 * np.minimum(size, 8), 0.0)
    # No minimisation gets on or off the flat edge by itself, so each kind of start is always considered.
    kinds = [np.flatnonzero(size <= _INNER_B), np.flatnonzero(size == _LARGEST_B)] if shapes.skewed else []
    row_of, picks = [], []
    for block in blocks(len(targets), _ROWS_AT_ONCE):
        # The longer a row's projection on a point's direction, the smaller is its error there.
        scores = targets[block] @ directions.T + preference
        rows, peaks = _highest_peaks(scores.reshape(-1, len(b), len(tau)))
        row_of.append(block.start + rows)
        picks.append(peaks)
        for kind in kinds:
            best = kind[scores[:, kind].argmax(axis=1)]
            is_near = scores[np.arange(len(scores)), best] > scores.max(axis=1) - _START_MARGIN
            row_of.append(block.start + np.flatnonzero(is_near))
            picks.append(best[is_near])
    pairs = np.unique(np.c_[np.concatenate(row_of), np.concatenate(picks)], axis=0)
    if shapes.skewed:
        # No minimisation leaves the normal, where a little skew changes only xi and omega.
        # So its neighbours on the grid are starts too.
        normal = pairs[~grid[pairs[:, 1]].any(axis=1)]
        pairs = np.concatenate([pairs, *(normal + np.array([0, side * len(tau)]) for side in (-1, 1))])
    return pairs[:, 0], grid[pairs[:, 1]], z[pairs[:, 1]]


def _highest_peaks(scores: Floats) -> tuple[Integers, Integers]:
    """Return the row and the flat place of each row's `_STARTS` highest local maxima in (rows, b, tau)."""
    padded = np.pad(scores, ((0, 0), (1, 1), (1, 1)), constant_values=-np.inf)
    around = np.maximum(np.maximum(padded[:, :-2], padded[:, 1:-1]), padded[:, 2:])
    is_peak = scores >= np.maximum(np.maximum(around[:, :, :-2], around[:, :, 1:-1]), around[:, :, 2:])
    peaks = np.where(is_peak, scores, -np.inf).reshape(len(scores), -1)
    top = np.argpartition(-peaks, min(_STARTS, peaks.shape[1]) - 1, axis=1)[:, :_STARTS]
    rows, ranks = np.nonzero(np.isfinite(np.take_along_axis(peaks, top, axis=1)))
    return rows, top[rows, ranks]


def _minimise(
    odds: Floats, targets: Floats, row_of: Integers, starts: Floats, z: Floats, shapes: Shapes
) -> tuple[Floats, Floats, Floats]:
    """Return the points, rough standard quantiles and errors that Gauss and Newton's method reaches.

    It maximises minus the log of the error, within the bounds of `shapes`. Every array has a first axis of
    starts, and `row_of` tells which compete with each other.
    """
    largest_b = _LARGEST_B if shapes.skewed else 0.0
    low, high = np.array([[-largest_b, 1 / shapes.most_nu], [largest_b, 1 / shapes.least_nu]])
    # Each start's last point, with its z and their derivatives, gives a close guess at the next z.
    tried, derivatives = starts.copy(), np.zeros((len(starts), 2, len(odds)))

    def units(points: Floats) -> Floats:
        return np.c_[np.ones(len(points)), _TAU_UNIT + points[:, 1]]

    def move(points: Floats, steps: Floats, members: Integers) -> Floats:
        return np.clip(points + steps * units(points), low, high)

    def expand(points: Floats, members: Integers) -> Quadratic:
        near = z[members] + ((points - tried[members])[:, :, None] * derivatives[members]).sum(axis=1)
        z[members] = own = skew_t.quantile(odds, *_shapes_of(points), wedge.CLOSE, near)
        tried[members], derivatives[members] = points, _derivatives(points, own)
        slopes, residuals = _regress(own, targets[members])
        errors = np.sqrt((residuals**2).mean(axis=1) + 1e-100)
        sizes = (errors * np.sqrt(len(odds)))[:, None, None]
        in_steps = derivatives[members] * units(points)[:, :, None]
        jacobian = _regress(own[:, None], in_steps)[1] * slopes[:, None, None] / sizes
        gradient = (jacobian @ (residuals[:, :, None] / sizes))[:, :, 0]
        is_held = (np.abs(points[:, :1]) >= largest_b, (points[:, 1:] >= high[1]) & (gradient[:, 1:] >= 0))
        normals, room = np.eye(2) * np.hstack(is_held)[:, None], (points[:, 1] - low[1]) / units(points)[:, 1]
        return Quadratic(-np.log(errors), gradient, -jacobian @ jacobian.mT, normals, room)

    def review(ascent: Ascent, members: Integers) -> Integers:
        errors, least = np.exp(-ascent.local.value), np.full(row_of.max() + 1, np.inf)
        np.fmin.at(least, row_of, errors)
        may_win = errors**2 * (1 - 2 * _GAINS_AHEAD * ascent.remaining) < (least[row_of] + _SAME) ** 2
        return np.where(may_win & (errors > _SOLVED), Status.RUNNING, Status.CONVERGED)[members]

    found = maximize(expand, move, review, starts, _LEAST_GAIN / 2)
    return found.points, z, np.nan_to_num(np.exp(-found.local.value), nan=np.inf)


def _derivatives(points: Floats, z: Floats) -> Floats:
    """Return the derivatives (points, 2, quantiles) of the standard quantiles z in b and tau.

    A quantile keeps its log odds, so they follow from the derivatives of those.
    """
    alpha, nu = _shapes_of(points)
    z_step = _DIFFERENCE_STEP * np.hypot(z, 1 / np.hypot(1, alpha))
    here, further = (skew_t.log_odds(at, alpha, nu, wedge.CLOSE) for at in (z, z + z_step))
    shifted = (points + step for step in _DIFFERENCE_STEP * np.eye(2))
    moved = np.array([skew_t.log_odds(z, *_shapes_of(each), wedge.CLOSE) for each in shifted])
    with np.errstate(all="ignore"):
        derivatives = (here - moved) / _DIFFERENCE_STEP * z_step / (further - here)
    return np.nan_to_num(derivatives.swapaxes(0, 1), posinf=0, neginf=0)
