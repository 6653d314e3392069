"""The deviance profile of one or two parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from skewfit import limits
from skewfit.cautions import Caution
from skewfit.errors import InputError
from skewfit.inference.fit import Fit
from skewfit.inference.profile.axis import Axis, choose_axes
from skewfit.inference.profile.scan import Scan, all_maxima
from skewfit.inference.profile.solver import Profiler
from skewfit.limits import SMALLEST_NU
from skewfit.numerics.arrays import Floats, Mask

CONTOUR_LEVELS = (0.5, 0.75, 0.9, 0.95, 0.99)
_POINTS = 51
_CONTOUR_HEIGHT = 11.5  # a little above the outermost contour
_ABOVE = -2e-3  # a deviance below this is above the fit by more than any tolerance
_MOST_RESTARTS = 3

Progress = Callable[[int], object]  # hears of each stage, as its share of 100


@dataclass(frozen=True)
class Interval:
    level: float
    lower: float
    upper: float
    deviance: float


@dataclass(frozen=True)
class Profile:
    fit: Fit
    axes: list[Axis]
    grids: list[Floats]  # in the user's values
    deviance: Floats  # an axis for each grid; NaN where there is no proper maximum
    interval: Interval | None
    landmarks: dict[float, float]  # the deviance at alpha = 0 or at an infinite nu
    warnings: list[Caution]

    @property
    def estimates(self) -> list[float]:
        best = self.fit.likelihood.limits(self.fit.search.best)[0]
        return [float(axis.values(best[axis.index])) for axis in self.axes]

    @property
    def contours(self) -> dict[float, float]:
        """The deviance that bounds a region, by the region's confidence level."""
        return {level: float(special.chdtri(2, 1 - level)) for level in CONTOUR_LEVELS}

    def to_dict(self) -> dict[str, Any]:
        names, fit = [axis.name for axis in self.axes], self.fit
        grid = self.grids if len(names) > 1 else self.grids[0]
        document: dict[str, Any] = {"parameters": names, "grid": grid, "deviance": self.deviance}
        if self.interval:
            document["interval"] = vars(self.interval)
            document["landmarks"] = [{"value": at, "deviance": value} for at, value in self.landmarks.items()]
        else:
            document["contours"] = [{"level": level, "deviance": at} for level, at in self.contours.items()]
        document |= {"estimates": dict(zip(names, self.estimates, strict=True)), "loglik": fit.loglik}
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
    """`ranges` holds a low and a high value for each of the first parameters; the others choose their own."""
    axes = choose_axes(fit, list(names))
    counts = _counts(points, len(axes))
    given = _given_grids(axes, ranges, counts)
    warnings, trace = [], _curve if len(axes) == 1 else _regions
    for restarts in range(_MOST_RESTARTS + 1):
        result, profiler = trace(fit, axes, given, counts, progress)
        if restarts == _MOST_RESTARTS or not len(higher := profiler.higher_maximum()):
            break
        text = (
            f"The profile found a maximum {higher.values[0] - profiler.peak:.3g} above the fit's. The "
            "deviances are measured from it, and the profile's `model` holds it."
        )
        warnings.append(Caution("higher-maximum", text))
        fit = fit.with_maximum(higher)
    deviance = np.where(_is_improper(result.deviance), np.nan, np.maximum(result.deviance, 0.0))
    return replace(result, deviance=deviance, warnings=warnings + result.warnings)


def _curve(
    fit: Fit, axes: list[Axis], given: list[Floats], counts: list[int], progress: Progress
) -> tuple[Profile, Profiler]:
    (axis,), profiler = axes, Profiler(fit, axes)
    level = float(special.chdtri(1, 1 - fit.level))
    height = max(level + 3.5, 7.0)
    scan = Scan.outwards(fit, profiler, all_maxima(fit), height)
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
    interval = Interval(fit.level, lower, upper, level)
    return Profile(fit, axes, grids, deviance, interval, _landmarks(profiler, axis), warnings), profiler


def _regions(
    fit: Fit, axes: list[Axis], given: list[Floats], counts: list[int], progress: Progress
) -> tuple[Profile, Profiler]:
    """Each range comes from that parameter's own profile, which is the regions' shadow on its axis."""
    profiler, grids = Profiler(fit, axes), list(given)
    maxima = all_maxima(fit) if len(given) < len(axes) else fit.search.best
    for axis, count in list(zip(axes, counts, strict=True))[len(given) :]:
        scan = Scan.outwards(fit, Profiler(fit, [axis]), maxima, _CONTOUR_HEIGHT)
        grids.append(_own_grid(axis, scan.span(_CONTOUR_HEIGHT, float(special.chdtri(1, 0.05))), count))
        profiler.solved += scan.profiler.solved
    progress(25)
    deviance = profiler.on_grid(
        [axis.parameters(grid) for axis, grid in zip(axes, grids, strict=True)], progress
    )
    return Profile(fit, axes, grids, deviance, None, {}, _pole_warnings(deviance)), profiler


def _is_improper(deviance: Floats) -> Mask:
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


def _landmarks(profiler: Profiler, axis: Axis) -> dict[float, float]:
    if not axis.parameter.shape:
        return {}
    nested = np.inf if axis.parameter.positive else 0.0
    return {nested: float(np.maximum(profiler.deviance(np.array([[nested]]))[0], 0.0))}


def _counts(points: Sequence[int], axes: int) -> list[int]:
    counts = list(points) * axes if len(points) == 1 else list(points) or [_POINTS] * axes
    if len(counts) != axes or min(counts) < 2:
        raise InputError("--points takes one count of 2 or more, or one for each parameter, like 51,31.")
    limits.PROFILE_POINTS.check(np.prod(counts, dtype=float))
    return counts


def _given_grids(axes: list[Axis], ranges: Sequence[float], counts: list[int]) -> list[Floats]:
    if len(ranges) % 2 or len(ranges) > 2 * len(axes):
        raise InputError("--range takes a low and a high value for each parameter, like --range -5,1.")
    grids: list[Floats] = []
    for axis, low, high, count in zip(axes, ranges[::2], ranges[1::2], counts, strict=False):
        may_be_open = axis.parameter.positive and axis.parameter.shape and not axis.logged
        if not (-np.inf < low < high and (high < np.inf or may_be_open)):
            raise InputError(
                f"The range of {axis.name} must rise from one finite value to another, not {low:g} to "
                f"{high:g}."
            )
        least = SMALLEST_NU if axis.parameter.shape else 1e-300
        if axis.parameter.positive and not (
            (axis.logged or low > 0) and axis.parameters(np.array(low)) >= least
        ):
            bound = (
                f"at {float(axis.values(np.array(least))):.3g} or above"
                if axis.parameter.shape
                else "above 0"
            )
            raise InputError(f"The range of {axis.name} starts at {low:g}. Start it {bound}.")
        with np.errstate(divide="ignore"):
            grids.append(
                np.linspace(low, high, count) if high < np.inf else 1 / np.linspace(1 / low, 0, count)
            )
    return grids


def _own_grid(axis: Axis, span: Floats, count: int) -> Floats:
    """Even steps in the values themselves where the range is narrow, and in positions where it is wide."""
    low, high = axis.values(axis.at(span))
    is_wide = high > 10 * low if axis.parameter.positive else axis.parameter.shape and max(-low, high) > 12
    return (
        axis.values(axis.at(np.linspace(span[0], span[1], count)))
        if is_wide
        else np.linspace(low, high, count)
    )
