"""Walking one parameter outwards: how far its profile should reach, and where that crosses a level."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from skewfit.inference.fit import Fit
from skewfit.inference.profile.axis import Axis
from skewfit.inference.profile.solver import Profiler
from skewfit.numerics.arrays import Floats
from skewfit.numerics.newton import Status
from skewfit.search.optimize import FINE, optimize
from skewfit.search.runs import Runs

_RUNGS_AT_ONCE = 3
_MOST_ROUNDS = 25
_LONGEST_RUNG = 0.8  # in the log of a shape or a scale
_FLAT = 0.3  # a profile within this of its limit has nothing more to show


def all_maxima(fit: Fit) -> Runs:
    """With those that the search gives up on for being behind, which an interval may still have to cover."""
    likelihood, maxima = fit.likelihood, fit.search.maxima
    starts = likelihood.similar_starts(maxima)
    alone = np.arange(len(starts.tasks))
    floor = np.full(len(alone), maxima.values[0] - 10)
    runs = optimize(likelihood, replace(starts, tasks=alone), FINE, floor).with_status(Status.CONVERGED)
    return likelihood.distinct(maxima + replace(runs, tasks=0 * runs.tasks))


@dataclass
class Scan:
    """The deviance at rising positions. An infinite shape stands at its axis's end."""

    profiler: Profiler
    axis: Axis
    positions: Floats
    deviance: Floats
    ends: tuple[float, float]

    @classmethod
    def outwards(cls, fit: Fit, profiler: Profiler, maxima: Runs, height: float) -> "Scan":
        """Go each way until the deviance passes `height`, beyond every maximum that is below it."""
        axis, ends = profiler.axes[0], profiler.axes[0].ends(fit)
        maxima = maxima[2 * (profiler.peak - maxima.values) < height]
        profiler.solved += maxima
        anchors = np.clip(axis.positions(fit.likelihood.limits(maxima)[:, axis.index]), *ends)
        scan = cls(profiler, axis, anchors, 2 * (profiler.peak - maxima.values), ends)
        longest = _LONGEST_RUNG if axis.parameter.shape or axis.parameter.positive else np.inf
        fronts, rung = {-1: anchors[0], 1: anchors[0]}, min(_first_rung(fit, axis), longest)
        for _ in range(_MOST_ROUNDS):
            fronts = {side: front for side, front in fronts.items() if front != ends[side > 0]}
            if not fronts:
                break
            rungs = np.minimum(rung * 1.3 ** np.arange(_RUNGS_AT_ONCE + 1), longest)
            tried = {side: np.clip(at + side * np.cumsum(rungs[:-1]), *ends) for side, at in fronts.items()}
            deviance = scan.add(np.concatenate(list(tried.values()))).reshape(len(tried), -1)
            fronts, rung = {}, rungs[-1]
            for (side, positions), values in zip(tried.items(), deviance, strict=True):
                if values[-1] < height or (side * anchors > side * positions[-1]).any():
                    fronts[side] = positions[-1]
        return scan

    def add(self, positions: Floats) -> Floats:
        deviance = self.profiler.deviance(self.axis.at(positions)[:, None])
        self._include(positions, deviance)
        return deviance

    def merge(self, parameters: Floats, progress: Callable[[int], object]) -> Floats:
        """The deviance on a grid. The scan's own points are solved with it, so each mends the other."""
        joined, places = np.unique(np.r_[parameters, self.axis.at(self.positions)], return_inverse=True)
        deviance = self.profiler.on_grid([joined], progress)
        within = np.r_[self.axis.positions(parameters), self.positions]
        kept = (within >= self.ends[0]) & (within <= self.ends[1])
        self._include(within[kept], deviance[places][kept])
        return deviance[places[: len(parameters)]]

    def _include(self, positions: Floats, deviance: Floats) -> None:
        positions, deviance = (
            np.r_[self.positions, positions],
            np.r_[self.deviance, deviance],
        )
        order = np.lexsort((deviance, positions))
        firsts = order[np.unique(positions[order], return_index=True)[1]]
        self.positions, self.deviance = positions[firsts], deviance[firsts]

    def span(self, height: float, level: float) -> Floats:
        """Positions between which the profile does all that it does below `height`, and crosses `level`."""
        inside = np.flatnonzero(self.deviance < height)
        span, closed = [], [-np.inf, np.inf]
        for side, last in ((-1, inside[0]), (1, inside[-1])):
            beyond = last + side
            if 0 <= beyond < len(self.positions) and self.deviance[beyond] >= height:
                roots = np.sqrt(np.maximum(self.deviance[[last, beyond]], 0.0))
                span.append(np.interp(np.sqrt(height), roots, self.positions[[last, beyond]]))
                closed[side > 0] = span[-1]
                continue
            moving = np.flatnonzero(np.abs(self.deviance - self.deviance[last]) > _FLAT)
            moving = moving[side * moving < side * last]
            is_open = len(moving) and self.positions[last] == self.ends[side > 0]
            span.append(self.positions[side * (side * moving).max() + side if is_open else last])
        crossed = np.flatnonzero(np.diff(self.deviance <= level))
        shown = np.clip(
            np.r_[span, self.positions[crossed], self.positions[crossed + 1]], closed[0], closed[1]
        )
        return np.array([shown.min(), shown.max()]) if np.ptp(shown) else shown[0] + np.array([-1.0, 1.0])

    def crossings(self, level: float) -> Floats:
        """The outermost positions where the deviance equals `level`, and ±∞ where it never gets there."""
        inside = np.flatnonzero(self.deviance <= level)
        roots = np.array([-np.inf, np.inf])
        for place, (last, beyond) in enumerate([(inside[0], inside[0] - 1), (inside[-1], inside[-1] + 1)]):
            if 0 <= beyond < len(self.positions) and self.deviance[beyond] > level:
                roots[place] = self._root(
                    self.positions[[last, beyond]], self.deviance[[last, beyond]], level
                )
        return roots

    def _root(self, positions: Floats, deviance: Floats, level: float) -> float:
        """The Illinois method, on the square root of the deviance, which is nearly straight."""
        (a, b), (fa, fb) = positions, np.sqrt(np.maximum(deviance, 0.0)) - np.sqrt(level)
        for step in range(40):
            c = b - fb * (b - a) / (fb - fa)
            value = self.profiler.deviance(self.axis.at(np.array([[c]])), thorough=step < 2)[0]
            fc = np.sqrt(np.maximum(value, 0.0)) - np.sqrt(level)
            if not abs(fc) > 2e-7 or abs(b - a) < 1e-9 * abs(positions[1] - positions[0]):
                break
            a, fa = (b, fb) if fc * fb < 0 else (a, fa / 2)
            b, fb = c, fc
        return float(c)

    def has_gap(self, level: float) -> bool:
        """Whether the values below `level` form more than one stretch."""
        inside = np.flatnonzero(self.deviance <= level)
        return bool((self.deviance[inside[0] : inside[-1]] > level + 0.01).any())


def _first_rung(fit: Fit, axis: Axis) -> float:
    """About a standard error, in positions."""
    estimate = fit.estimates[axis.parameter.name]
    if np.isfinite(estimate.se):
        unit = (
            estimate.estimate
            if axis.parameter.positive
            else np.hypot(1, estimate.estimate) ** axis.parameter.shape
        )
        return float(estimate.se / unit)
    if axis.parameter.shape:
        return _LONGEST_RUNG
    # What a small step in each coordinate does to the parameter gives its natural unit.
    likelihood, size = fit.likelihood, fit.likelihood.size
    points = np.repeat(fit.search.best.points, size, axis=0)
    moved = likelihood.move(points, np.eye(size) / fit.n, np.zeros(size, dtype=int))
    change = axis.positions(likelihood.estimates(moved)[:, axis.index]) - axis.positions(
        likelihood.estimates(points)[0, axis.index]
    )
    return float(np.abs(change).max())
