"""Intervals that follow the likelihood along alpha.

Under a scale that varies, xi's slopes are the mean's less a multiple of delta. The likelihood is far from
quadratic in alpha, above all near the normal, so Wald intervals of slopes can miss a quarter of the time.
With alpha held it is nearly quadratic. One profile of alpha therefore gives the profile of every coefficient.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from skewfit.numerics.arrays import Floats
from skewfit.numerics.newton import Status
from skewfit.search.runs import Runs, Starts

if TYPE_CHECKING:
    from skewfit.models.scalar.likelihood import ScalarLikelihood

_AT_ONCE = 5  # slices on each side
_LONGEST_STEP, _FURTHEST = 0.25, 6.0  # in asinh alpha
_BETWEEN = np.linspace(0, 1, 33)


@dataclass(frozen=True)
class Slices:
    """The best fits at rising values of alpha."""

    angles: Floats  # asinh alpha
    roots: Floats  # of the deviance, with the sign of the move from the maximum
    values: Floats  # (slices, coefficients), of the location and the scale
    errors: Floats  # likewise, with alpha held

    def _dense(self) -> tuple[Floats, ...]:
        def filled(part: Floats) -> Floats:
            return np.concatenate(part[:-1] + np.multiply.outer(_BETWEEN, np.diff(part, axis=0)))

        return filled(self.roots)[:, None], filled(self.values), filled(self.errors)

    def intervals(self, reach: float) -> Floats:
        """(coefficients and alpha, 2): the range over which the deviance is at most `reach` squared."""
        roots, values, errors = self._dense()
        with np.errstate(invalid="ignore"):
            halves = errors * np.sqrt(reach**2 - roots**2)
        ends = np.c_[np.nanmin(values - halves, axis=0), np.nanmax(values + halves, axis=0)]
        angles = np.interp([-reach, reach], np.maximum.accumulate(self.roots), self.angles, -np.inf, np.inf)
        return np.r_[ends, np.sinh(angles)[None]]

    def scores(self, wald: Floats) -> Floats:
        """The signed root of the deviance at which each coefficient is 0."""
        roots, values, errors = self._dense()
        scores = np.hypot(roots, values / errors)
        edge = np.abs(roots[scores.argmin(axis=0), 0])
        # Where the least lies beyond the slices, it is somewhere between their last root and their best.
        is_beyond = np.isin(edge, np.abs(self.roots[[0, -1]]))
        least = scores.min(axis=0)
        return np.copysign(np.where(is_beyond, np.clip(np.abs(wald), edge, least), least), wald)


def slices_around(likelihood: "ScalarLikelihood", best: Runs, error: float, reach: float) -> Slices | None:
    """Out to a deviance past `reach` squared. `error` is alpha's. None if a slice has no proper maximum."""
    place = likelihood.layout.a.start

    def angles_of(runs: Runs) -> Floats:
        return np.arcsinh(likelihood.estimates(runs.points)[:, place])

    (centre,), found = angles_of(best), best
    step = min(_LONGEST_STEP, 0.25 * reach * error / np.cosh(centre))
    ends, sides = best + best, np.array([-1, 1])
    while len(sides):
        targets = angles_of(ends)[:, None] + step * np.outer(sides, 1 + np.arange(_AT_ONCE))
        tasks = np.arange(targets.size)
        starts = Starts(ends.points.repeat(_AT_ONCE, axis=0), tasks, tasks < 0)
        runs = likelihood.pinned([place], np.sinh(targets).reshape(-1, 1), starts)
        if len(runs.with_status(Status.CONVERGED)) < len(tasks):
            return None
        runs = runs.winners()
        found, ends = found + runs, runs[_AT_ONCE - 1 :: _AT_ONCE]
        is_open = (2 * (best.values - ends.values) < reach**2) & (sides * targets[:, -1] < _FURTHEST)
        ends, sides, step = ends[is_open], sides[is_open], 1.3 * step
    found = found[np.argsort(angles_of(found))]
    angles, errors = angles_of(found), _held_errors(likelihood, found.points)
    roots = np.copysign(np.sqrt(2 * np.maximum(best.values - found.values, 0.0)), angles - centre)
    values = (likelihood.estimates(found.points) + likelihood.offsets)[:, :place]
    return Slices(angles, roots, values, errors) if np.isfinite(errors).all() else None


def _held_errors(likelihood: "ScalarLikelihood", points: Floats) -> Floats:
    count, errors = likelihood.layout.a.start, []
    to_user = likelihood.to_user[0][:count, :count]
    hessians = likelihood.jet(points, np.zeros(len(points), dtype=int)).hessian
    for point, hessian in zip(points, hessians, strict=True):
        free = [*range(count), *[-1] * bool(likelihood.model.fixed_nu is None and point[-1] > 0)]
        covariance = np.linalg.pinv(-hessian[np.ix_(free, free)])[:count, :count]
        with np.errstate(invalid="ignore"):
            errors.append(np.sqrt(((to_user @ covariance) * to_user).sum(axis=1)))
    return np.array(errors)
