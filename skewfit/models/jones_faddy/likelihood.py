"""Reading a point of Jones and Faddy's skew t."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from skewfit.cautions import Caution
from skewfit.distributions.moments import jones_faddy_moments
from skewfit.models.jones_faddy.objective import (
    LARGEST_SHAPE,
    LEAST_UV,
    JonesFaddyObjective,
    log_density,
    shapes,
)
from skewfit.models.likelihood import Likelihood, Parameter
from skewfit.models.model import Keys
from skewfit.models.poles import pole_cause, worst_ties
from skewfit.numerics.arrays import Floats
from skewfit.numerics.newton import Quadratic
from skewfit.search.constrained import Constrained
from skewfit.search.runs import Runs
from skewfit.search.stages import Search

_INFINITE = LARGEST_SHAPE / 100


class JonesFaddyLikelihood(JonesFaddyObjective):
    @cached_property
    def parameters(self) -> list[Parameter]:
        tails = [Parameter(name, positive=True, shape=True) for name in "ab"]
        return [*self.location_parameters(), Parameter("omega", positive=True), *tails]

    def estimates(self, points: Floats) -> Floats:
        plain, unit = self.plain(points), self.units.of_y[0, 0]
        # Standardising may have reversed the response, which swaps the tails.
        tails = plain[:, -2:] if unit > 0 else plain[:, :-3:-1]
        return np.column_stack([plain[:, :-3] @ self.units.of_x.T * unit, abs(unit) / plain[:, -3], tails])

    def limits(self, runs: Runs) -> Floats:
        limits = super().limits(runs)
        limits[:, -2:][limits[:, -2:] > _INFINITE] = np.inf
        return limits

    def error_moments(self, points: Floats) -> Floats:
        return np.array([jones_faddy_moments(*row[-3:]) for row in self.estimates(points)])[:, :, None]

    def shape_keys(self, point: Floats) -> Keys:
        omega, a, b = self.estimates(point)[0, -3:].tolist()
        return {"Omega": [[omega**2]], "a": a, "b": b}

    def boundary(self, run: Runs) -> list[str]:
        return [name for name, value in zip("ab", self.limits(run)[0, -2:], strict=True) if np.isinf(value)]

    def reported(self, best: Runs) -> tuple[Floats, float]:
        point, data = best.points, self.observations
        estimates = self.estimates(point)[0] + self.offsets
        z = (data.y[:, 0] - data.x @ estimates[:-3]) / estimates[-3]
        terms = log_density(z, estimates[-2:-1], estimates[-1:], centred=False)[0] - np.log(estimates[-3])
        return point, float(terms.sum() if data.weights is None else terms @ data.weights)

    def information(self, best: Runs) -> tuple[Quadratic, list[str]]:
        local, infinite = self.value_gradient_hessian(best.points, best.tasks), self.boundary(best)
        at_limit = np.stack(shapes(best.points[0, -2:])) > _INFINITE
        held = np.eye(len(self.parameters))[-2:][at_limit]
        carried = ["xi", "beta[intercept]", "omega"] if infinite else []
        return replace(local, normals=held[None]), infinite + carried

    def limit_warnings(self, best: Runs) -> list[Caution]:
        if not (infinite := self.boundary(best)):
            return []
        text = (
            f"The likelihood is highest at infinite {' and '.join(infinite)}: a light tail, for which the "
            "large value shown stands in. It has no standard error, nor have omega and the intercept, "
            "which move with it. Use `skewfit profile` for an interval, or --family st."
        )
        return [Caution("infinite-shape", text)]

    def pole(self, found: Search) -> str | None:
        sample, points = self.sample, found.poles.points[:1]
        z = points[:, -3:-2] * (sample.y - points[:, :-3] @ sample.x) if len(points) else None
        return pole_cause(sample, z, worst_ties(self.observations), None)

    def holding(self, indices: list[int], targets: Floats) -> Constrained:
        def ease(points: Floats) -> Floats:
            # The data fix the centred location and scale, so the tails meet a pin as far as they can.
            tails = np.minimum(1 / np.maximum(points[:, -2:], LEAST_UV) ** 2, 1e4)
            return np.c_[np.ones_like(points[:, :-2]), tails]

        is_shape = [self.parameters[index].shape for index in indices]
        targets = np.where(is_shape, np.minimum(targets, _INFINITE), targets)
        # omega follows 1/a, so the surface that a pin leaves is flat only in logs.
        pinned = Likelihood.holding(replace(self, in_logs=True), indices, targets)
        return replace(pinned, curved=slice(-3, None), ease=ease)
