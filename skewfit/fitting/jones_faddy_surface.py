"""The search and the surface of Jones and Faddy's skew t."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from skewfit.distributions.moments import jones_faddy_moments
from skewfit.errors import InputError
from skewfit.fitting.climb import FINE, ROUGH, Starts, climb
from skewfit.fitting.jones_faddy import LARGEST_SHAPE, JonesFaddyObjective, log_density, shapes
from skewfit.fitting.jones_faddy_pins import PinnedJonesFaddy
from skewfit.fitting.objective import Runs
from skewfit.fitting.observations import Observations
from skewfit.fitting.options import FitOptions
from skewfit.fitting.sample import Sample
from skewfit.fitting.search import Search, first_stage
from skewfit.fitting.standardize import standardize
from skewfit.fitting.starts import readings
from skewfit.fitting.surface import Scalar, Surface
from skewfit.numerics.arrays import Floats
from skewfit.numerics.newton import Quadratic, Status

# (u, v): light and heavy tails, in balance and to either side.
_SHAPE_STARTS = np.array([[0.3, 0.3], [0.05, 0.5], [0.5, 0.05], [1.0, 1.0], [0.3, 1.3], [1.3, 0.3]])
_INFINITE = LARGEST_SHAPE / 100


def search_jones_faddy(observations: Observations, options: FitOptions) -> Surface:
    if len(observations.names) > 1:
        raise InputError(
            "The family 'jones-faddy' is for one response. Choose one with -y, fit each with --each, "
            "or use --family st."
        )
    sample, frame = standardize(observations)
    objective = JonesFaddyObjective(sample, options, centred=sample.spans_constant)
    few = first_stage(sample)
    rough = climb(replace(objective, sample=few), _starts(few), ROUGH)
    found = rough.distinct(sample.chart)
    runs = climb(
        objective, Starts.resuming(found[found.values > found.values.max(initial=-np.inf) - 10]), FINE
    )
    poles = (rough + runs).with_status(Status.DIVERGED)
    search = Search(runs.distinct(sample.chart), poles, runs.with_status(Status.STALLED), len(rough))
    return JonesFaddySurface(observations, objective, frame, search)


def _starts(sample: Sample) -> Starts:
    views = readings(sample, FitOptions())
    points = [
        np.r_[view.beta[:, 0], view.root[0, 0] * (1 + uv.max()), uv]
        for view, some in zip(views, (_SHAPE_STARTS[:3], _SHAPE_STARTS), strict=True)
        for uv in some
    ]
    return Starts.of(np.array(points))


class JonesFaddySurface(Surface):
    objective: JonesFaddyObjective

    @cached_property
    def scalars(self) -> list[Scalar]:
        tails = [Scalar(name, positive=True, shape=True) for name in "ab"]
        return [*self.location_scalars(), Scalar("omega", positive=True), *tails]

    def estimates(self, points: Floats) -> Floats:
        plain, unit = self.objective.plain(points), self.frame.of_y[0, 0]
        # Standardising may have reversed the response, which swaps the tails.
        tails = plain[:, -2:] if unit > 0 else plain[:, :-3:-1]
        return np.column_stack([plain[:, :-3] @ self.frame.of_x.T * unit, abs(unit) / plain[:, -3], tails])

    def limits(self, runs: Runs) -> Floats:
        limits = super().limits(runs)
        limits[:, -2:][limits[:, -2:] > _INFINITE] = np.inf
        return limits

    def moments(self, points: Floats) -> Floats:
        return np.array([jones_faddy_moments(*row[-3:]) for row in self.estimates(points)])[:, :, None]

    def _shape_keys(self, estimates: Floats, point: Floats) -> dict[str, Any]:
        omega, a, b = estimates[-3:].tolist()
        return {"Omega": [[omega**2]], "a": a, "b": b}

    def boundary(self, run: Runs) -> list[str]:
        return [name for name, value in zip("ab", self.limits(run)[0, -2:], strict=True) if np.isinf(value)]

    def reported(self) -> tuple[Floats, float]:
        point, data = self.best.points, self.observations
        estimates = self.estimates(point)[0] + self.offsets
        z = (data.y[:, 0] - data.x @ estimates[:-3]) / estimates[-3]
        terms = log_density(z, estimates[-2:-1], estimates[-1:], centred=False)[0] - np.log(estimates[-3])
        return point, float(terms.sum() if data.weights is None else terms @ data.weights)

    def information(self) -> tuple[Quadratic, list[str]]:
        local, infinite = self.objective.expand(self.best.points, self.best.tasks), self.boundary(self.best)
        at_limit = np.stack(shapes(self.best.points[0, -2:])) > _INFINITE
        held = np.eye(len(self.scalars))[-2:][at_limit]
        carried = ["xi", "beta[intercept]", "omega"] if infinite else []
        return replace(local, normals=held[None]), infinite + carried

    def starts(self, thorough: bool) -> Starts:
        return _starts(first_stage(self.objective.sample))[np.arange(9 if thorough else 1)]

    def pinned(self, pinned: list[str], targets: Floats, starts: Starts) -> Runs:
        names, unit = [scalar.name for scalar in self.scalars], self.frame.of_y[0, 0]
        p, held, targets = len(names) - 3, np.zeros((len(pinned), len(names))), targets.copy()
        for row, index in enumerate(map(names.index, pinned)):
            if index < p:
                held[row, :p] = self.frame.of_x[index] * unit
            elif index == p:
                held[row, p], targets[:, row] = 1.0, np.log(abs(unit) / targets[:, row])
            else:
                held[row, index if unit > 0 else 2 * p + 3 - index] = 1.0
                targets[:, row] = np.log(np.minimum(targets[:, row], _INFINITE))
        sizes = np.abs(held).max(axis=1)
        objective = PinnedJonesFaddy(
            **vars(self.objective), held=held / sizes[:, None], targets=targets / sizes
        )
        return climb(objective, starts, ROUGH)
