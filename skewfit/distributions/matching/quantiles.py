"""The law whose quantiles are nearest to given ones, in squared error.

For given shapes, xi and omega are a least-squares line through the standard quantiles. That leaves
b = asinh alpha and tau = 1/nu. One grid of those serves every row, and its valleys are then descended.
"""

import numpy as np
from scipy import special

from skewfit.distributions.matching.shapes import INFINITE_ALPHA, Matches, Shapes
from skewfit.numerics import skew_t, wedge
from skewfit.numerics.arrays import Floats

REACHED = 1e-5  # of the quantiles' range: a smaller error counts as a match
_SAME = 1e-8  # of the range: laws whose errors are this close are equally good
_EDGE = float(np.arcsinh(INFINITE_ALPHA))
_B_GRID = np.r_[np.arange(0, 3, 0.125), 3, 3.25, 3.5, 4, 4.5, 5.25, 6, 7.5, _EDGE]
_TAU_UNIT, _TAU_STEP = 0.1, 0.11  # the grid is even in log(tau + unit)
_STARTS, _MOST_STEPS, _ROWS_AT_ONCE = 4, 200, 250
_NUDGE = 1e-6


def match_quantiles(probabilities: Floats, values: Floats, shapes: Shapes) -> Matches:
    """`probabilities` rise, and `values` has a row of quantiles for each law, with NaN for a gap."""
    found, is_known = Matches.empty(len(values)), np.isfinite(values)
    patterns, places = np.unique(is_known, axis=0, return_inverse=True)
    for number, known in enumerate(patterns):
        rows, gaps = (
            np.flatnonzero(places.ravel() == number),
            ", ".join(f"{p:g}" for p in probabilities[~known]),
        )
        is_enough = known.sum() >= shapes.parameters
        for row in rows if gaps else ():
            rest = "the others were matched" if is_enough else f"{shapes.parameters} are needed"
            found.notes[row]["gap"] = f"No quantile at {gaps}; {rest}."
        if is_enough:
            _match_rows(special.logit(probabilities[known]), values[np.ix_(rows, known)], shapes, found, rows)
    return found


def _match_rows(odds: Floats, given: Floats, shapes: Shapes, found: Matches, rows: np.ndarray) -> None:
    values = np.sort(given, axis=1)
    half_ranges = values[:, -1] / 2 - values[:, 0] / 2
    for row in rows[(values != given).any(axis=1)]:
        found.notes[row]["crossed-quantiles"] = "The quantiles cross, and were sorted."
    for row in rows[half_ranges == 0]:
        found.notes[row]["gap"] = "The quantiles are all equal, so there is no spread to match."
    values, rows, ranges = values[half_ranges > 0], rows[half_ranges > 0], 2 * half_ranges[half_ranges > 0]
    if not len(rows):
        return
    targets = (values - values[:, :1]) / ranges[:, None]
    owners, starts, z = _starts(odds, targets, shapes)
    points, z, errors = _descend(odds, targets[owners], owners, starts, z, shapes)
    # Of equally good laws: the lightest tails, and then the least skew. But the limit stands for all near it.
    skews = np.where(np.abs(points[:, 0]) < _EDGE, np.abs(points[:, 0]), 3.0)
    least = np.full(len(rows), np.inf)
    np.minimum.at(least, owners, errors)
    order = np.lexsort((skews, np.round(points[:, 1], 5), errors > least[owners] + _SAME, owners))
    best = order[np.unique(owners[order], return_index=True)[1]]
    slopes = _line(z[best], targets)[0]
    found.omega[rows], found.rms_error[rows] = slopes * ranges, errors[best] * ranges
    found.xi[rows] = values[:, 0] + (targets.mean(axis=1) - slopes * z[best].mean(axis=1)) * ranges
    found.alpha[rows] = np.where(
        np.abs(points[best, 0]) < _EDGE, np.sinh(points[best, 0]), np.sign(points[best, 0]) * INFINITE_ALPHA
    )
    found.nu[rows] = shapes.nu_at(points[best, 1])
    for row, share in zip(rows[errors[best] > REACHED], errors[best][errors[best] > REACHED], strict=True):
        found.notes[row]["unreachable"] = (
            f"Out of the family's reach by {found.rms_error[row]:.3g} ({100 * share:.2g}% of the range)."
        )


def _line(z: Floats, targets: Floats) -> tuple[Floats, Floats]:
    """The slope of each row of `targets` on that of z, and the residuals."""
    z, targets = z - z.mean(axis=-1, keepdims=True), targets - targets.mean(axis=-1, keepdims=True)
    sizes = np.abs(z).max(axis=-1, keepdims=True)
    z = z / sizes
    slopes = (z * targets).sum(axis=-1, keepdims=True) / (z * z).sum(axis=-1, keepdims=True)
    return (slopes / sizes)[..., 0], targets - slopes * z


def _shapes_of(points: Floats) -> tuple[Floats, Floats]:
    return np.sinh(points[:, :1]), 1 / np.maximum(points[:, 1:], 1e-100)


def _starts(odds: Floats, targets: Floats, shapes: Shapes) -> tuple[np.ndarray, Floats, Floats]:
    """The lowest few of the grid's local minima for each row: the row, the point, and its rough quantiles."""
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
    # Where the grid is flat, as it is near infinite alpha, this tilt leaves the outermost point lowest.
    tilt, owners, picks = 1e-8 * np.minimum(np.abs(grid[:, 0]), 8), [], []
    for first in range(0, len(targets), _ROWS_AT_ONCE):
        fits = (
            targets[first : first + _ROWS_AT_ONCE] @ directions.T + tilt * (np.abs(grid[:, 0]) > 3)
        ).reshape(-1, len(b), len(tau))
        padded = np.pad(fits, ((0, 0), (1, 1), (1, 1)), constant_values=-np.inf)
        around = np.maximum(np.maximum(padded[:, :-2], padded[:, 1:-1]), padded[:, 2:])
        is_peak = fits >= np.maximum(np.maximum(around[:, :, :-2], around[:, :, 1:-1]), around[:, :, 2:])
        peaks = np.where(is_peak, fits, -np.inf).reshape(len(fits), -1)
        top = np.argpartition(-peaks, min(_STARTS, len(grid)) - 1, axis=1)[:, :_STARTS]
        row, rank = np.nonzero(np.isfinite(np.take_along_axis(peaks, top, axis=1)))
        owners.append(first + row)
        picks.append(top[row, rank])
        if shapes.skewed:
            # No descent gets on or off the flat edge by itself, so each kind of start is always tried.
            inner = np.flatnonzero(np.abs(grid[:, 0]) <= 2.5)
            outer = np.flatnonzero(np.abs(grid[:, 0]) == _EDGE)
            fits = fits.reshape(len(fits), -1)
            for own in (inner, outer):
                best = own[fits[:, own].argmax(axis=1)]
                is_near = fits[np.arange(len(fits)), best] > fits.max(axis=1) - 2e-3
                owners.append(first + np.flatnonzero(is_near))
                picks.append(best[is_near])
    pairs = np.unique(np.c_[np.concatenate(owners), np.concatenate(picks)], axis=0)
    if shapes.skewed:
        # Nor does one leave the normal, where a little skew changes only xi and omega.
        normal = pairs[~grid[pairs[:, 1]].any(axis=1)]
        pairs = np.concatenate([pairs, *(normal + np.array([0, side * len(tau)]) for side in (-1, 1))])
    return pairs[:, 0], grid[pairs[:, 1]], z[pairs[:, 1]]


def _descend(
    odds: Floats, targets: Floats, owners: np.ndarray, points: Floats, z: Floats, shapes: Shapes
) -> tuple[Floats, Floats, Floats]:
    """Levenberg and Marquardt's method within the bounds.

    Gives the points, their quantiles and their errors.
    """
    low, high = np.array(
        [[-_EDGE * shapes.skewed, 1 / shapes.most_nu], [_EDGE * shapes.skewed, 1 / shapes.least_nu]]
    )

    def errors_at(points: Floats, near: Floats, members: np.ndarray) -> tuple[Floats, Floats]:
        z = skew_t.quantile(odds, *_shapes_of(points), wedge.CLOSE, near)
        with np.errstate(all="ignore"):
            return z, np.nan_to_num(np.sqrt((_line(z, targets[members])[1] ** 2).mean(axis=1)), nan=np.inf)

    members, damping = np.arange(len(points)), np.full(len(points), 1e-3)
    z, errors = errors_at(points, z, members)
    rates, is_stale = np.zeros((len(points), 2, len(odds))), np.ones(len(points), dtype=bool)
    records = np.full(owners.max() + 1, np.inf)
    for _ in range(_MOST_STEPS):
        np.minimum.at(records, owners, errors)
        if not len(members := members[(errors[members] > 1e-10) & np.isfinite(errors[members])]):
            break
        stale = members[is_stale[members]]
        rates[stale] = _rates(points[stale], z[stale])
        here, own = points[members], z[members]
        units = np.c_[np.ones(len(here)), _TAU_UNIT + here[:, 1]]
        steps, gains = _steps(
            here, own, rates[members] * units[:, :, None], targets[members], damping[members], low, high
        )
        # A descent that its own steps say cannot come near its row's record is given up.
        hope = errors[members] ** 2 - 30 * gains < (records[owners[members]] + _SAME) ** 2
        going = (gains > 1e-8 * errors[members] ** 2) & hope
        members, here, own = members[going], here[going], own[going]
        trial = np.clip(here + (steps * units)[going], low, high)
        near = own + ((trial - here)[:, :, None] * rates[members]).sum(axis=1)
        trial_z, trial_errors = errors_at(trial, near, members)
        is_stale[members] = is_better = trial_errors < errors[members]
        damping[members] *= np.where(is_better, 0.1, 20)
        moved = members[is_better]
        points[moved], z[moved], errors[moved] = trial[is_better], trial_z[is_better], trial_errors[is_better]
        members = members[damping[members] < 1e6]
    return points, z, errors


def _rates(points: Floats, z: Floats) -> Floats:
    """(members, 2, quantiles): the quantiles' derivatives, from those of the log odds at which they stay."""
    alpha, nu = _shapes_of(points)
    nudge = _NUDGE * np.hypot(z, 1 / np.hypot(1, alpha))
    here, further = (skew_t.log_odds(at, alpha, nu, wedge.CLOSE) for at in (z, z + nudge))
    moved = [skew_t.log_odds(z, *_shapes_of(points + step), wedge.CLOSE) for step in _NUDGE * np.eye(2)]
    with np.errstate(all="ignore"):
        return np.nan_to_num(
            np.stack([(here - odds) / _NUDGE * nudge / (further - here) for odds in moved], axis=1),
            posinf=0,
            neginf=0,
        )


def _steps(
    points: Floats, z: Floats, rates: Floats, targets: Floats, damping: Floats, low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """Each member's step, and the fall in its mean squared error that the step should bring."""
    slopes, residuals = _line(z, targets)
    jacobian = _line(z[:, None], rates)[1] * slopes[:, None, None]
    pull, curvature = (jacobian @ residuals[:, :, None])[:, :, 0], jacobian @ jacobian.mT
    curvature += np.eye(2) * (damping[:, None] * np.diagonal(curvature, axis1=1, axis2=2) + 1e-18)[:, None]
    is_free, steps = (low < high) & (np.abs(points) < [_EDGE, np.inf]), pull
    for _ in range(3):
        # A coordinate at its bound is held if the pull, or then the step, would take it beyond.
        is_free = is_free & ~(((points <= low) & (steps < 0)) | ((points >= high) & (steps > 0)))
        both = is_free[:, :, None] & is_free[:, None]
        steps = np.linalg.solve(np.where(both, curvature, np.eye(2)), (pull * is_free)[:, :, None])[
            :, :, 0
        ].astype(float)
    steps /= np.maximum(np.abs(steps).max(axis=1, keepdims=True) / 0.7, 1.0)
    return steps, (steps * pull).sum(axis=1) / z.shape[1]
