"""This module makes intervals that follow the likelihood along alpha.

Under a scale that varies, xi's slopes are the mean's less a multiple of delta. The likelihood is far from
quadratic in alpha, above all near the normal, so Wald intervals of slopes can miss a quarter of the time.
In a *slice*, where alpha is fixed, it is nearly quadratic. One profile of alpha therefore gives the profile
of every coefficient. Slices are spaced by their *angle*, which is asinh alpha.
"""

from dataclasses import dataclass

import numpy as np

from skewfit.models.scalar.objective import ScalarObjective
from skewfit.numerics.arrays import Floats
from skewfit.search.runs import Runs, Starts

_AT_ONCE = 5  # slices on each side, the first four of which span a Wald interval
_LONGEST_STEP, _GROWTH = 0.25, 1.3  # the first step in the angle, at most, and its growth with each batch
_FURTHEST = 6.0  # in the angle: an alpha of 200
_BETWEEN = np.linspace(0, 1, 33)  # where two neighbouring slices are interpolated


@dataclass(frozen=True)
class Slices:
    """These are the best fits at rising values of alpha."""

    angles: Floats  # (slices,)
    roots: Floats  # (slices,): the deviance's square root, with the sign of the move from the maximum
    values: Floats  # (slices, coefficients), of the location and the scale
    errors: Floats  # (slices, coefficients): their standard errors within the slice

    @classmethod
    def of(cls, likelihood: ScalarObjective, best: Runs, runs: Runs, errors: Floats) -> "Slices":
        """Return the slices at what `runs_along_alpha` found."""
        angles, deviance = _angles(likelihood, runs), 2 * np.maximum(best.values - runs.values, 0.0)
        roots = np.copysign(np.sqrt(deviance), angles - _angles(likelihood, best))
        values = likelihood.estimates(runs.points) + likelihood.offsets
        return cls(angles, roots, values[:, : errors.shape[1]], errors)

    def _interpolated(self) -> tuple[Floats, Floats, Floats]:
        """Return the roots as a column, the values and the errors, at many points between the slices."""

        def filled(part: Floats) -> Floats:
            return np.concatenate(part[:-1] + np.multiply.outer(_BETWEEN, np.diff(part, axis=0)))

        return filled(self.roots)[:, None], filled(self.values), filled(self.errors)

    def intervals(self, critical_value: float) -> Floats:
        """Return the ends (coefficients and alpha, 2) at which the deviance is `critical_value` squared."""
        roots, values, errors = self._interpolated()
        with np.errstate(invalid="ignore"):
            halves = errors * np.sqrt(critical_value**2 - roots**2)
        ends = np.c_[np.nanmin(values - halves, axis=0), np.nanmax(values + halves, axis=0)]
        rising = np.maximum.accumulate(self.roots)
        angles = np.interp([-critical_value, critical_value], rising, self.angles, -np.inf, np.inf)
        return np.r_[ends, np.sinh(angles)[None]]

    def scores(self, wald: Floats) -> Floats:
        """Return the signed square root of the deviance at which each coefficient is 0, given Wald's z."""
        roots, values, errors = self._interpolated()
        scores = np.hypot(roots, values / errors)
        least, its_root = scores.min(axis=0), np.abs(roots[scores.argmin(axis=0), 0])
        # Where the least lies beyond the slices, it is somewhere between their last root and their best.
        is_beyond = np.isin(its_root, np.abs(self.roots[[0, -1]]))
        return np.copysign(np.where(is_beyond, np.clip(np.abs(wald), its_root, least), least), wald)


def runs_along_alpha(
    likelihood: ScalarObjective, best: Runs, error: float, critical_value: float
) -> Runs | None:
    """Return the maxima at rising alphas, out to a deviance past `critical_value` squared on each side.

    `error` is alpha's standard error. The result is None if any of those runs does not converge.
    """
    step = min(_LONGEST_STEP, critical_value * error / np.cosh(_angles(likelihood, best)[0]) / (_AT_ONCE - 1))
    found, ends, sides = best, best + best, np.array([-1, 1])
    while len(sides):
        targets = _angles(likelihood, ends)[:, None] + step * np.outer(sides, 1 + np.arange(_AT_ONCE))
        starts = Starts.inside(ends.points.repeat(_AT_ONCE, axis=0), np.arange(targets.size))
        alphas = np.sinh(targets).reshape(-1, 1)
        runs = likelihood.profiling.optimize([likelihood.layout.a.start], alphas, starts).winners()
        if len(runs) < len(starts):
            return None
        found, ends = found + runs, runs[_AT_ONCE - 1 :: _AT_ONCE]
        is_open = (2 * (best.values - ends.values) < critical_value**2) & (sides * targets[:, -1] < _FURTHEST)
        ends, sides, step = ends[is_open], sides[is_open], _GROWTH * step
    return found[np.argsort(_angles(likelihood, found))]


def _angles(likelihood: ScalarObjective, runs: Runs) -> Floats:
    return np.arcsinh(likelihood.estimates(runs.points)[:, likelihood.layout.a.start])
