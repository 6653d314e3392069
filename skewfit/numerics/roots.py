"""Roots of many equations at once, a maximum, and the inverse of a function, all without derivatives."""

from collections.abc import Callable

import numpy as np

from skewfit.frozen import frozen
from skewfit.numerics.arrays import Floats, Integers, Mask
from skewfit.numerics.special import EPSILON

# Every power of two brackets a root of any size within a factor of two, in a dozen bisections.
_POWERS = np.append(np.ldexp(1.0, np.arange(-1022, 1024)), np.finfo(float).max)
_LADDER = np.concatenate([[-np.inf], -_POWERS[::-1], [0.0], _POWERS, [np.inf]])
# These are tried in order before plain bisection, because most roots are of ordinary size.
_PROBES = np.searchsorted(_LADDER, [0, 2, -2, 16, -16, 2.0**-6, -(2.0**-6), 2.0**16, -(2.0**16)])
_MOST_STEPS = 200  # This only stops a search that has gone wrong.


def invert_increasing(function: Callable[[Floats], Floats], targets: Floats, slack: float = 0.0) -> Floats:
    """Return where an increasing function on the real line takes each finite target, to within `slack`.

    The answer is infinite where it lies past the largest float. The function may return infinities.
    """
    values = np.full(len(_LADDER), np.nan)
    values[[0, -1]] = -np.inf, np.inf
    low = np.zeros(len(targets), dtype=np.intp)
    high = np.full(len(targets), len(_LADDER) - 1)
    probes = list(_PROBES)
    while (high - low > 1).any():
        middle = (low + high) // 2
        probes = [probe for probe in probes if ((low < probe) & (probe < high)).any()]
        for probe in reversed(probes):
            middle[(low < probe) & (probe < high)] = probe
        new = np.unique(middle[np.isnan(values[middle])])
        if len(new):
            values[new] = function(_LADDER[new])
        below = values[middle] < targets
        low, high = np.where(below, middle, low), np.where(below, high, middle)

    tolerance = slack + 4 * EPSILON * (1 + np.abs(targets))
    at_zero = np.abs(values[len(_LADDER) // 2] - targets) <= tolerance
    roots = np.where(at_zero, 0.0, np.where(low == 0, -np.inf, _LADDER[high]))
    is_open = np.isfinite(roots) & ~at_zero
    ends = (_LADDER[low], values[low] - targets), (_LADDER[high], values[high] - targets)
    found = _solve_bracketed(lambda x, which: function(x) - targets[which], *ends, is_open, tolerance)
    return np.where(is_open, found, roots)


def _solve_bracketed(
    function: Callable[[Floats, Integers], Floats],
    one_end: tuple[Floats, Floats],
    other_end: tuple[Floats, Floats],
    is_wanted: Mask,
    tolerance: Floats | float,
) -> Floats:
    """Return a root in each bracket that is wanted, and NaN in the others, by Chandrupatla's (1997) method.

    Each end is (x, f(x)), both (problems,), and the two values of f differ in sign.
    `function(x, which)` evaluates the problems numbered `which`. A problem is solved when
    |f| is within its `tolerance` or its bracket has shrunk to rounding.
    """
    roots, tolerance = np.full(len(is_wanted), np.nan), np.broadcast_to(tolerance, len(is_wanted))
    which = np.flatnonzero(is_wanted)
    a, fa, b, fb = (part[which] for part in (*one_end, *other_end))
    with np.errstate(invalid="ignore", divide="ignore"):
        is_sloped = np.isfinite(fa - fb) & (fa != fb)
        fraction: Floats = np.where(is_sloped, np.clip(fa / (fa - fb), 0.01, 0.99), 0.5)
    for _ in range(_MOST_STEPS):
        best = np.where(np.abs(fa) < np.abs(fb), a, b)
        roots[which] = best
        least: Floats = EPSILON * np.abs(best) + np.finfo(float).tiny
        going = (np.minimum(np.abs(fa), np.abs(fb)) > tolerance[which]) & (np.abs(b - a) > 2 * least)
        if not going.all():
            which = which[going]
            a, fa, b, fb = a[going], fa[going], b[going], fb[going]
            fraction, least = fraction[going], least[going]
        if not len(which):
            break
        margin = least / np.abs(b - a)
        x = a + np.clip(fraction, margin, 1 - margin) * (b - a)
        fx = function(x, which)
        same_side = (fx < 0) == (fa < 0)
        c, fc = np.where(same_side, a, b), np.where(same_side, fa, fb)
        b, fb = np.where(same_side, b, a), np.where(same_side, fb, fa)
        a, fa = x, fx
        with np.errstate(all="ignore"):
            position, level = (a - b) / (c - b), (fa - fb) / (fc - fb)
            smooth = (level**2 < position) & ((1 - level) ** 2 < 1 - position)
            quadratic = fa / (fb - fa) * fc / (fb - fc) + (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
        fraction = np.where(smooth, quadratic, 0.5)
    return roots


def solve_between(
    function: Callable[[Floats, Integers], Floats], low: Floats, high: Floats, tolerance: float
) -> Floats:
    """Return the root of each increasing function between its two ends, or else the end nearer to one."""
    at_low, at_high = (function(end, np.arange(len(low))) for end in (low, high))
    is_inner = (at_low < 0) & (at_high > 0)
    roots = _solve_bracketed(function, (low, at_low), (high, at_high), is_inner, tolerance)
    return np.where(is_inner, roots, np.where(at_low >= 0, low, high))


def solve_increasing(
    function: Callable[[Floats, Integers], Floats], guesses: Floats, widths: Floats, tolerance: float
) -> Floats:
    """Return the root of each of many increasing functions, from a guess that is good to about its width.

    `function(x, which)` evaluates the problems numbered `which`. A root that no bracket holds is NaN.
    """
    near = np.array(guesses, dtype=float)
    at_near = function(near, np.arange(len(near)))
    far, at_far, steps = near.copy(), at_near.copy(), -np.copysign(widths, at_near)
    for _ in range(_MOST_STEPS):
        if not (which := np.flatnonzero(np.sign(at_near) * np.sign(at_far) > 0)).size:
            break
        near[which], at_near[which] = far[which], at_far[which]
        far[which] += steps[which]
        at_far[which] = function(far[which], which)
        steps *= 3
    is_bracketed = np.sign(at_near) * np.sign(at_far) <= 0
    return _solve_bracketed(function, (near, at_near), (far, at_far), is_bracketed, tolerance)


def highest_point(function: Callable[[Floats], Floats], grid: Floats) -> float:
    """Return where a function is highest, by refining an increasing `grid` around its best point."""
    for _ in range(10):  # Each round narrows the bracket eightfold, which ends below what rounding can tell.
        best = int(np.argmax(function(grid)))
        point = float(grid[best])
        grid = np.linspace(grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)], 17)
    return point


# The inverse of a transform that is known only by its values.

# A function is first tried at these points, four to each power of two over the whole range of floats.
_SIZES = 2.0 ** np.arange(-1020, 1020, 0.25)
_TRIED = np.r_[-_SIZES[::-1], 0.0, _SIZES]
# A span is checked at so many points, and this fraction of the steps must not be flat.
_CHECKED_POINTS, _LEAST_CHANGING = 1000, 0.9
_RELATIVE_STEPS = 10.0 ** -np.arange(3, 13)
_SETTLED = 0.01  # at a power's root, each step changes the log slope by 2.3 times the power's distance from 1


@frozen
class Inverse:
    """The inverse of a function, on the widest interval where that is monotone.

    A value beyond the function's range there gives the interval's end.
    """

    function: Callable[[Floats], Floats]
    sign: int  # It is 1 for an increasing function, and -1 for a decreasing one.
    interval: tuple[float, float]

    @classmethod
    def of(cls, function: Callable[[Floats], Floats], span: tuple[float, float] | None) -> "Inverse | None":
        """Return the inverse, or None unless the function is monotone over all of `span`.

        With no span, it must be monotone wherever it is finite.
        """
        finite = _TRIED[np.isfinite(function(_TRIED))]
        within = finite if span is None else np.linspace(*span, _CHECKED_POINTS)
        within = within[np.isfinite(function(within))]
        with np.errstate(over="ignore"):
            steps = np.sign(np.diff(function(within)))
        if not steps.any() or steps.min() < 0 < steps.max():
            return None
        if span and np.abs(steps).mean() < _LEAST_CHANGING:
            return None
        sign = int(np.sign(steps.sum()))
        ends = [_end(lambda x: sign * function(x), within[place], side) for place, side in ((0, -1), (-1, 1))]
        return cls(function, sign, (ends[0], ends[1]))

    @classmethod
    def identity(cls) -> "Inverse":
        return cls(np.asarray, 1, (-np.inf, np.inf))

    def forward(self, points: Floats) -> Floats:
        """Return the function at `points`. Beyond its interval, it is infinite on that side."""
        low, high = self.interval
        with np.errstate(all="ignore"):
            values = np.where(points < low, -self.sign * np.inf, self.function(np.clip(points, low, high)))
        return np.where(points > high, self.sign * np.inf, values)

    def log_slope(self, points: Floats, missing: float = 0.0) -> Floats:
        """Return the log of the size of the function's slope at `points`.

        It is a central difference, with the step at which the next smaller one changes it least. It is
        `missing` outside the interval, and where the slope is 0 or infinite, as a root's is at 0.
        """
        if self.function is np.asarray:
            return np.zeros(points.shape)
        low, high = self.interval
        with np.errstate(all="ignore"):
            room = np.minimum(np.minimum(points - low, high - points), np.maximum(np.abs(points), 1.0))
            above, below = (points + side * np.multiply.outer(_RELATIVE_STEPS, room) for side in (1, -1))
            logs = np.log(np.abs(self.function(above) - self.function(below)) / (above - below))
            changes = np.nan_to_num(np.abs(np.diff(logs, axis=0)), nan=np.inf)
        slopes = np.take_along_axis(logs, changes.argmin(axis=0)[None] + 1, axis=0)[0]
        return np.where((room > _SIZES[0]) & (changes.min(axis=0) < _SETTLED), slopes, missing)

    def log_secant(self, point: float, values: Floats) -> tuple[float, float]:
        """Return the log of the mean slope around a point that has no slope of its own, and over what step.

        The step is the gap to the nearest other of the `values`, and so changes with their units.
        """
        step = np.min(np.abs(values - point), where=np.isfinite(values) & (values != point), initial=np.inf)
        with np.errstate(all="ignore"):
            low, high = self.function(np.clip(point + np.array([-step, step]) / 2, *self.interval))
            return float(np.log(abs(high - low) / step)), float(step)

    def __call__(self, values: Floats) -> Floats:
        """Return the inverse of `values`, by 64 bisections of the floats' own order, whatever their size."""
        if self.function is np.asarray:
            return values
        low, high = (np.full(values.shape, _rank(np.array(end))) for end in self.interval)
        for _ in range(64):
            middle = (low >> 1) + (high >> 1) + (low & high & 1)
            is_below = self.sign * self.function(_rank(middle)) < self.sign * values
            low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
        found = _rank(high)
        found = np.where(np.abs(found) > 1e300, np.copysign(np.inf, found), found * (np.abs(found) > 1e-300))
        return np.where(np.isnan(values), np.nan, found)


def _rank(values: np.ndarray) -> np.ndarray:
    """Return floats as integers in the same order, or such integers as the floats again."""
    if values.dtype.kind == "f":
        return np.abs(values).view(np.int64) * np.where(values < 0, -1, 1)
    return np.abs(values).view(np.float64) * np.where(values < 0, -1, 1)


def _end(rising: Callable[[Floats], Floats], start: float, side: int) -> float:
    """Return how far to one `side` of `start` the function goes on increasing."""
    points = np.r_[start, _TRIED[side * _TRIED > side * start][::side]]
    for _ in range(12):
        with np.errstate(all="ignore"):
            broken = np.flatnonzero(~(side * np.diff(rising(points)) >= 0))
        if not broken.size:
            break
        start = points[broken[0]]
        points = np.linspace(points[max(broken[0] - 1, 0)], points[broken[0] + 1], 64)
    return float(start if broken.size else points[-1])
