"""The deviance profile: twice the fall in log-likelihood when one or two parameters are fixed.

A `Scan` goes outwards from the maximum, to find the range that matters and an interval's ends. A `Profiler`
then solves a grid over that range.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from skewfit import limits
from skewfit.cautions import Caution
from skewfit.errors import InputError
from skewfit.inference.clusters import widening_for_few
from skewfit.inference.fit import Fit, fit_at
from skewfit.inference.profiler import Axis, Profiler, Progress, choose_axes
from skewfit.jsonable import Document
from skewfit.limits import SMALLEST_NU
from skewfit.numerics import scipy_special as special
from skewfit.numerics.arrays import Floats, Mask
from skewfit.numerics.newton import Status
from skewfit.search.objective import FINE, optimize
from skewfit.search.runs import Runs

CONTOUR_LEVELS = (0.5, 0.75, 0.9, 0.95, 0.99)  # of confidence
_POINTS = 51  # along each axis, unless the user says otherwise
# A curve is drawn until the deviance is this far above the interval's level, and at least to this height.
_CURVE_MARGIN, _LEAST_CURVE_HEIGHT = 3.5, 7.0
_CONTOUR_HEIGHT = 11.5  # a little above the outermost contour, which is at 9.2
_ABOVE = -2e-3  # a deviance below this is above the fit by more than the 1e-3 that a fit promises
_MOST_RESTARTS = 3  # from a higher maximum
# A range is wide if a positive parameter changes by this factor, or another shape passes this size.
_WIDE_RATIO, _WIDE_SHAPE = 10, 12


@dataclass(frozen=True)
class Interval:
    """The values whose deviance is at most a chi-square's quantile. An open end is ±∞."""

    level: float  # of confidence
    lower: float
    upper: float
    deviance: float  # at either end


@dataclass(frozen=True)
class Profile:
    """The deviance on a grid, measured from `fit`, the highest maximum that was found."""

    fit: Fit
    axes: list[Axis]
    grids: list[Floats]  # in the user's values
    deviance: Floats  # an axis for each grid; NaN where there is no proper maximum
    interval: Interval | None
    landmarks: dict[float, float]  # the deviance at alpha = 0 or at an infinite nu
    warnings: list[Caution]
    design_effect: float = 1.0  # by which the deviance is divided, for clusters or sampling weights

    @property
    def estimates(self) -> list[float]:
        """The user's value of each profiled parameter at the maximum."""
        best = self.fit.likelihood.estimates_at(self.fit.search.best)[0]
        return [float(axis.values(best[axis.index])) for axis in self.axes]

    @property
    def contours(self) -> dict[float, float]:
        """The deviance that bounds a region, by the region's confidence level."""
        return {level: float(special.chdtri(2, 1 - level)) for level in CONTOUR_LEVELS}

    def to_dict(self) -> Document:
        names, fit = [axis.name for axis in self.axes], self.fit
        grid = self.grids if len(names) > 1 else self.grids[0]
        document: Document = {"parameters": names, "grid": grid, "deviance": self.deviance}
        if self.interval:
            document["interval"] = vars(self.interval)
            document["landmarks"] = [{"value": at, "deviance": value} for at, value in self.landmarks.items()]
        else:
            document["contours"] = [{"level": level, "deviance": at} for level, at in self.contours.items()]
        document |= {"estimates": dict(zip(names, self.estimates, strict=True)), "loglik": fit.loglik}
        if fit.observations.clusters is not None:
            document["design_effect"] = self.design_effect
        if fit.penalized_loglik is not None:
            document["penalized_loglik"] = fit.penalized_loglik
        return document | {"model": fit.keys, "method": fit.model.method}


def profile(
    fit: Fit,
    names: Sequence[str],
    ranges: Sequence[float] = (),
    points: Sequence[int] = (),
    progress: Progress = lambda percent: None,
) -> Profile:
    """Return the profile of the named parameters, starting again if it finds a higher maximum.

    `ranges` has a low and a high value for each of the first parameters, and the others choose their own.
    `points` has the size of each grid, or one size for all.
    """
    axes = choose_axes(fit, list(names))
    counts = _counts(points, len(axes))
    if len(ranges) % 2 or len(ranges) > 2 * len(axes):
        raise InputError("--range takes a low and a high value for each parameter, like --range -5,1.")
    given = list(map(_given_grid, axes, ranges[::2], ranges[1::2], counts))
    warnings, trace = [], _curve if len(axes) == 1 else _regions
    for restarts in range(_MOST_RESTARTS + 1):
        profiler = Profiler(fit, axes, _design_effect(fit, axes))
        result = trace(profiler, given, counts, progress)
        if restarts == _MOST_RESTARTS or not len(higher := profiler.higher_maximum()):
            break
        text = (
            f"The profile found a maximum {higher.values[0] - profiler.peak:.3g} above the fit's. The "
            "deviances are measured from it, and the profile's `model` holds it."
        )
        warnings.append(Caution("higher-maximum", text))
        found = replace(fit.search, maxima=higher + fit.search.maxima)
        fit = fit_at(fit.model, fit.likelihood, found, fit.level)
    deviance = np.where(_is_improper(result.deviance), np.nan, np.maximum(result.deviance, 0.0))
    warnings += result.warnings
    return replace(result, deviance=deviance, warnings=warnings, design_effect=profiler.design_effect)


def _design_effect(fit: Fit, axes: list[Axis]) -> float:
    """Return the sandwich's variance over that of independent rows (Rao and Scott 1984), and at least 1.

    For two parameters it is that of their worst combination.
    """
    data = fit.observations
    if data.clusters is None:
        return 1.0
    independent = replace(fit.likelihood, observations=replace(data, clusters=None))
    plain = fit_at(fit.model, independent, fit.search, fit.level, profile_intervals=False)
    places = np.ix_(*[[axis.index for axis in axes]] * 2)
    sandwich, usual = fit.covariance[places], plain.covariance[places]
    if not (np.isfinite([sandwich, usual]).all() and np.linalg.slogdet(usual).sign > 0):
        raise InputError(
            "A profile allows for --cluster or sampling weights through the standard errors, and this fit "
            f"has none for {' and '.join(axis.name for axis in axes)}. Use fit for intervals."
        )
    ratio = np.linalg.eigvals(np.linalg.solve(usual, sandwich)).real.max()
    return max(1.0, float(ratio) * widening_for_few(data, fit.level) ** 2)


def _curve(profiler: Profiler, given: list[Floats], counts: list[int], progress: Progress) -> Profile:
    """Return the profile of one parameter, with its interval."""
    fit, (axis,) = profiler.fit, profiler.axes
    level = float(special.chdtri(1, 1 - fit.level))
    height = max(level + _CURVE_MARGIN, _LEAST_CURVE_HEIGHT)
    scan = Scan(profiler, all_maxima(fit, profiler.design_effect), height)
    grids = given or [_own_grid(axis, scan.span(height, level), counts[0])]
    progress(25)
    deviance = scan.merge(axis.parameters(grids[0]), progress)
    lower, upper = axis.values(axis.at(scan.crossings(level))).tolist()
    warnings = _pole_warnings(np.r_[deviance, scan.deviance])
    if scan.has_gap(level):
        text = (
            f"The plausible values of {axis.name} form more than one stretch, around different maxima. "
            "The interval covers them all; look at the plot."
        )
        warnings.append(Caution("split-interval", text))
    interval, landmarks = Interval(fit.level, lower, upper, level), {}
    if axis.parameter.shape:
        nested = np.inf if axis.parameter.positive else 0.0  # the value that gives a simpler model
        landmarks[nested] = float(np.maximum(profiler.deviance(np.array([[nested]]))[0], 0.0))
    return Profile(fit, [axis], grids, deviance, interval, landmarks, warnings)


def _regions(profiler: Profiler, given: list[Floats], counts: list[int], progress: Progress) -> Profile:
    """Return the profile of two parameters.

    A range that is not given comes from that parameter's own profile, which is the regions' projection on its
    axis.
    """
    fit, axes, effect, grids = profiler.fit, profiler.axes, profiler.design_effect, list(given)
    maxima = all_maxima(fit, effect) if len(given) < len(axes) else fit.search.best
    for axis, count in list(zip(axes, counts, strict=True))[len(given) :]:
        scan = Scan(Profiler(fit, [axis], effect), maxima, _CONTOUR_HEIGHT)
        grids.append(_own_grid(axis, scan.span(_CONTOUR_HEIGHT, float(special.chdtri(1, 0.05))), count))
        profiler.solved += scan.profiler.solved
    progress(25)
    deviance = profiler.on_grid(list(map(Axis.parameters, axes, grids)), progress)
    return Profile(fit, axes, grids, deviance, None, {}, _pole_warnings(deviance))


def _is_improper(deviance: Floats) -> Mask:
    """Return where no run converged, or the likelihood is above the fit's on its way to a pole."""
    return ~(deviance >= _ABOVE)


def _pole_warnings(deviance: Floats) -> list[Caution]:
    if not _is_improper(deviance).any():
        return []
    text = (
        "In part of the range no proper maximum was found, or the likelihood rises above the fit's on its "
        "way to a pole. The deviance is left empty there, and an interval that meets that part is open on "
        "that side."
    )
    return [Caution("profile-gap", text)]


def _counts(points: Sequence[int], axes: int) -> list[int]:
    counts = list(points) * axes if len(points) == 1 else list(points) or [_POINTS] * axes
    if len(counts) != axes or min(counts) < 2:
        raise InputError("--points takes one count of 2 or more, or one for each parameter, like 51,31.")
    limits.PROFILE_POINTS.check(np.prod(counts, dtype=float))
    return counts


def _given_grid(axis: Axis, low: float, high: float, count: int) -> Floats:
    """Return even steps over the user's range, or in the reciprocal if that ends at an infinite shape."""
    parameter = axis.parameter
    may_be_open = parameter.positive and parameter.shape and not axis.logged
    if not (-np.inf < low < high and (high < np.inf or may_be_open)):
        raise InputError(
            f"The range of {axis.name} must rise from one finite value to another, not {low:g} to {high:g}."
        )
    least = SMALLEST_NU if parameter.shape else 1e-300
    if parameter.positive and not ((axis.logged or low > 0) and axis.parameters(np.array(low)) >= least):
        bound = f"at {float(axis.values(np.array(least))):.3g} or above" if parameter.shape else "above 0"
        raise InputError(f"The range of {axis.name} starts at {low:g}. Start it {bound}.")
    with np.errstate(divide="ignore"):
        return np.linspace(low, high, count) if high < np.inf else 1 / np.linspace(1 / low, 0, count)


def _own_grid(axis: Axis, span: Floats, count: int) -> Floats:
    """Return values over a span of positions: in even steps if it is narrow, or else even in position."""
    low, high = axis.values(axis.at(span))
    if axis.parameter.positive:
        is_wide = high > _WIDE_RATIO * low
    else:
        is_wide = axis.parameter.shape and max(-low, high) > _WIDE_SHAPE
    if is_wide:
        return axis.values(axis.at(np.linspace(span[0], span[1], count)))
    return np.linspace(low, high, count)


# The scan of one parameter.

_STEPS_AT_ONCE, _MOST_ROUNDS = 3, 25  # on each side; one batch is cheaper than its points one by one
_GROWTH = 1.3  # from one step to the next
_LONGEST_STEP = 0.8  # in the log of a shape or a scale
_FLAT = 0.3  # a profile within this of its limit has nothing more to show
_FURTHEST_BEHIND = 10  # a maximum this far below the best has a deviance of 20, beyond the usual levels
_ROOT_TOLERANCE = 2e-7  # in the square root of the deviance, which runs solve to about 1e-6
_MOST_ROOT_STEPS, _THOROUGH_ROOT_STEPS = 40, 2  # after those two, a solved neighbour is a good enough start
_GAP = 0.01  # how far above the level the deviance must rise to split an interval


def all_maxima(fit: Fit, design_effect: float) -> Runs:
    """Return the fit's maxima, and those that its search abandoned but an interval may have to cover."""
    likelihood, maxima = fit.likelihood, fit.search.maxima
    starts = likelihood.strategy.similar_starts(maxima)
    alone = np.arange(len(starts))
    floor = np.full(len(alone), maxima.values[0] - _FURTHEST_BEHIND * design_effect)
    runs = optimize(likelihood, replace(starts, tasks=alone), FINE, floor).with_status(Status.CONVERGED)
    return likelihood.distinct(maxima + replace(runs, tasks=0 * runs.tasks))


class Scan:
    """The `deviance` at rising `positions` of one parameter. An infinite shape stands at an end."""

    def __init__(self, profiler: Profiler, maxima: Runs, height: float) -> None:
        """Go each way until the deviance passes `height`, beyond every lower maximum."""
        fit, axis = profiler.fit, profiler.axes[0]
        self.profiler, self.axis, self.ends = profiler, axis, axis.ends(fit)
        maxima = maxima[profiler.deviance_of(maxima) < height]
        profiler.solved += maxima
        anchors = axis.parameter.even_scale(fit.likelihood.estimates_at(maxima)[:, axis.index])
        anchors, ends = np.clip(anchors, *self.ends), self.ends
        self.positions, self.deviance = anchors, profiler.deviance_of(maxima)
        longest = _LONGEST_STEP if axis.parameter.shape or axis.parameter.positive else np.inf
        fronts, step = {-1: anchors[0], 1: anchors[0]}, min(_first_step(fit, axis), longest)
        for _ in range(_MOST_ROUNDS):
            fronts = {side: front for side, front in fronts.items() if front != ends[side > 0]}
            if not fronts:
                break
            steps = np.minimum(step * _GROWTH ** np.arange(_STEPS_AT_ONCE + 1), longest)
            tried = {side: np.clip(at + side * np.cumsum(steps[:-1]), *ends) for side, at in fronts.items()}
            added = np.concatenate(list(tried.values()))
            deviance = profiler.deviance(axis.at(added)[:, None])
            self._include(added, deviance)
            fronts, step = {}, steps[-1]
            for (side, positions), values in zip(
                tried.items(), deviance.reshape(len(tried), -1), strict=True
            ):
                if values[-1] < height or (side * anchors > side * positions[-1]).any():
                    fronts[side] = positions[-1]

    def merge(self, parameters: Floats, progress: Progress) -> Floats:
        """Return the deviance on a grid, solved with the scan's own points so that each mends the other."""
        joined, places = np.unique(np.r_[parameters, self.axis.at(self.positions)], return_inverse=True)
        deviance = self.profiler.on_grid([joined], progress)
        within = np.r_[self.axis.parameter.even_scale(parameters), self.positions]
        kept = (within >= self.ends[0]) & (within <= self.ends[1])
        self._include(within[kept], deviance[places][kept])
        return deviance[places[: len(parameters)]]

    def _include(self, positions: Floats, deviance: Floats) -> None:
        """Record deviances, keeping the positions in order and the lowest deviance at each."""
        positions, deviance = (np.r_[self.positions, positions], np.r_[self.deviance, deviance])
        order = np.lexsort((deviance, positions))
        firsts = order[np.unique(positions[order], return_index=True)[1]]
        self.positions, self.deviance = positions[firsts], deviance[firsts]

    def span(self, height: float, level: float) -> Floats:
        """Return two positions between which the profile crosses `level`, and varies below `height`."""
        inside = np.flatnonzero(self.deviance < height)
        span, closed = [], [-np.inf, np.inf]
        for side, last in ((-1, inside[0]), (1, inside[-1])):
            beyond = last + side
            if 0 <= beyond < len(self.positions) and self.deviance[beyond] >= height:
                roots = np.sqrt(np.maximum(self.deviance[[last, beyond]], 0.0))
                span.append(np.interp(np.sqrt(height), roots, self.positions[[last, beyond]]))
                closed[side > 0] = span[-1]
                continue
            # The profile stays below `height` on this side, so the span ends where it has flattened out.
            moving = np.flatnonzero(np.abs(self.deviance - self.deviance[last]) > _FLAT)
            moving = moving[side * moving < side * last]
            is_open = len(moving) and self.positions[last] == self.ends[side > 0]
            span.append(self.positions[side * (side * moving).max() + side if is_open else last])
        crossed = np.flatnonzero(np.diff(self.deviance <= level))
        shown = np.r_[span, self.positions[crossed], self.positions[crossed + 1]].clip(*closed)
        return np.array([shown.min(), shown.max()]) if np.ptp(shown) else shown[0] + np.array([-1.0, 1.0])

    def crossings(self, level: float) -> Floats:
        """Return the outermost positions where the deviance is `level`, or ±∞ where it never gets there."""
        inside = np.flatnonzero(self.deviance <= level)
        roots = np.array([-np.inf, np.inf])
        for place, (last, beyond) in enumerate([(inside[0], inside[0] - 1), (inside[-1], inside[-1] + 1)]):
            if 0 <= beyond < len(self.positions) and self.deviance[beyond] > level:
                roots[place] = self._crossing([last, beyond], level)
        return roots

    def _crossing(self, bracket: list[int], level: float) -> float:
        """Return the position between two of the scan's points at which the deviance is `level`.

        This is the Illinois method, on the square root of the deviance, which is nearly straight. It stops at
        a NaN, and once the bracket is a billionth of its first width. `numerics.roots` would go on to
        rounding error, and a profile can jump where it changes branch, or be noisy on the frontier.
        """
        positions, deviance = self.positions[bracket], self.deviance[bracket]
        (a, b), (fa, fb) = positions, np.sqrt(np.maximum(deviance, 0.0)) - np.sqrt(level)
        for step in range(_MOST_ROOT_STEPS):
            c = b - fb * (b - a) / (fb - fa)
            value = self.profiler.deviance(self.axis.at(np.array([[c]])), step < _THOROUGH_ROOT_STEPS)[0]
            fc = np.sqrt(np.maximum(value, 0.0)) - np.sqrt(level)
            if not abs(fc) > _ROOT_TOLERANCE or abs(b - a) < 1e-9 * abs(positions[1] - positions[0]):
                break
            a, fa = (b, fb) if fc * fb < 0 else (a, fa / 2)
            b, fb = c, fc
        return float(c)

    def has_gap(self, level: float) -> bool:
        """Return whether the values below `level` form more than one stretch."""
        inside = np.flatnonzero(self.deviance <= level)
        return bool((self.deviance[inside[0] : inside[-1]] > level + _GAP).any())


def _first_step(fit: Fit, axis: Axis) -> float:
    """Return the length of a scan's first step: about one standard error, in positions."""
    parameter, estimate = axis.parameter, fit.estimates[axis.parameter.name]
    if np.isfinite(estimate.se):
        if parameter.positive:
            return float(estimate.se / estimate.estimate)
        return float(estimate.se / np.hypot(1, estimate.estimate) if parameter.shape else estimate.se)
    if parameter.shape:
        return _LONGEST_STEP
    # What a small step in each coordinate does to the parameter gives its natural unit.
    likelihood, best = fit.likelihood, fit.search.best.points
    moved = likelihood.move(best.repeat(likelihood.size, axis=0), np.eye(likelihood.size) / fit.n)
    positions = parameter.even_scale(likelihood.estimates(np.r_[best, moved])[:, axis.index])
    return float(np.abs(positions[1:] - positions[0]).max())
