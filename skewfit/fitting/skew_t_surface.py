"""The surface of the skew t and the families nested in it."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from skewfit.distributions.moments import skew_t_moments
from skewfit.fitting import names, quantities
from skewfit.fitting.chart import lengths
from skewfit.fitting.climb import Precision, Starts, climb
from skewfit.fitting.explore import standard_starts
from skewfit.fitting.frontier import (
    FRONTIER_TOLERANCE,
    finite_alpha,
    set_margin,
    softened,
    with_alpha_star,
)
from skewfit.fitting.model_loglik import model_loglik
from skewfit.fitting.objective import Runs
from skewfit.fitting.pins import Pins
from skewfit.fitting.quantities import Quantity
from skewfit.fitting.sample import LARGE_SAMPLE
from skewfit.fitting.search import first_stage, is_nearly_normal
from skewfit.fitting.starts import readings
from skewfit.fitting.surface import Scalar, Surface
from skewfit.numerics.arrays import Floats
from skewfit.numerics.newton import Quadratic

_PROFILE = Precision(
    1e-7, 1e-3
)  # a frontier run's value allows for its barrier, so it is far better than this


class SkewTSurface(Surface):
    @cached_property
    def scalars(self) -> list[Scalar]:
        data, chart, options = self.observations, self.objective.sample.chart, self.objective.options
        scalars = self.location_scalars()
        scalars += map(Scalar, names.dispersions(data), (chart.rows == chart.columns).tolist())
        if options.skewed:
            scalars += [Scalar(name, shape=True) for name in names.per_response("alpha", data)]
        return scalars + [Scalar("nu", positive=True, shape=True)] * (options.fixed_nu is None)

    def estimates(self, points: Floats) -> Floats:
        chart, options = self.objective.sample.chart, self.objective.options
        at = chart.unpack(points)
        beta, Omega, alpha = self.frame.natural(at)
        pairs = Omega[:, chart.rows, chart.columns]
        parts = [beta.reshape(len(points), chart.B.stop), np.sqrt(pairs) if chart.d == 1 else pairs]
        with np.errstate(divide="ignore"):
            parts += [alpha] * options.skewed + [1 / at.tau[:, None]] * (options.fixed_nu is None)
        return np.concatenate(parts, axis=1)

    def limits(self, runs: Runs) -> Floats:
        limits, alphas = super().limits(runs), self.objective.sample.chart.h
        edge = limits[runs.on_frontier, alphas]
        limits[runs.on_frontier, alphas] = np.copysign(np.inf, edge)
        return limits

    def moments(self, points: Floats) -> Floats:
        at = self.objective.sample.chart.unpack(points)
        spread, slant = self.frame.of_y.T @ at.spread(), at.slant()
        omega = lengths(spread)
        delta = (spread @ slant[:, :, None])[:, :, 0] / (omega * np.hypot(1, lengths(slant))[:, None])
        moments = np.empty((len(points), 4, omega.shape[1]))
        for tau in np.unique(at.tau):
            same = at.tau == tau
            moments[same] = np.stack(
                skew_t_moments(omega[same], delta[same], 1 / tau if tau else np.inf), axis=1
            )
        return moments

    def _shape_keys(self, estimates: Floats, point: Floats) -> dict[str, Any]:
        options = self.objective.options
        _, Omega, alpha = self.frame.natural(self.objective.sample.chart.unpack(point))
        keys: dict[str, Any] = {"Omega": Omega[0].tolist()}
        if options.skewed:
            keys["alpha"] = alpha[0].tolist()
        if options.family in ("st", "t"):
            keys["nu"] = float(options.nu or estimates[-1])
        return keys

    def boundary(self, run: Runs) -> list[str]:
        at = self.objective.sample.chart.unpack(run.points)
        infinite_nu = self.objective.options.fixed_nu is None and at.tau[0] == 0
        return ["alpha"] * self._has_infinite_alpha(run) + ["nu"] * bool(infinite_nu)

    def _has_infinite_alpha(self, run: Runs) -> bool:
        chart = self.objective.sample.chart
        alpha_star = lengths(chart.unpack(run.points).slant())[0]
        if run.on_frontier[0] or self.observations.has_intercept or alpha_star < 100:
            return bool(run.on_frontier[0])
        # Without an intercept, rows can be stuck at L = 0, where the barrier method cannot go.
        further = self.objective.expand(with_alpha_star(chart, run.points, 3 * alpha_star), run.tasks)
        return bool(further.value[0] > run.values[0] - 1e-4)

    def reported(self) -> tuple[Floats, float]:
        best, fixed_nu = self.best, self.objective.options.fixed_nu

        def scored(point: Floats) -> tuple[Floats, float]:
            return point, model_loglik({"nu": fixed_nu} | self.model(point), self.observations)

        if not best.on_frontier[0]:
            return scored(best.points)
        tries = [scored(finite_alpha(self.objective, best.points))]
        # Rounding xi to the user's units can push the nearest row outside. A wider margin takes it back in.
        for margin in np.logspace(-11, -2, 19):
            if tries[-1][1] > best.values[0] + self.log_jacobian - 10 * FRONTIER_TOLERANCE:
                break
            tries.append(
                scored(
                    finite_alpha(self.objective, set_margin(self.objective, best.points, best.tasks, margin))
                )
            )
        return max(tries, key=lambda attempt: attempt[1])

    def information(self) -> tuple[Quadratic, list[str]] | None:
        best, size, boundary = self.best, self.objective.sample.chart.size, self.boundary(self.best)
        if "alpha" in boundary:
            # Errors for Omega and nu alone would take the edge as known. But a finite alpha often gives
            # this estimate by chance, and the interval for omega then misses more often than not.
            return None
        held = np.eye(size)[[*self.objective.fixed_coordinates(), *[size - 1] * ("nu" in boundary)]]
        return replace(self.objective.expand(best.points, best.tasks), normals=held[None]), boundary

    def starts(self, thorough: bool) -> Starts:
        sample = self.objective.sample
        if sample.rows > LARGE_SAMPLE and not is_nearly_normal(sample.chart, self.best.points)[0]:
            return Starts.resuming(self.best[:0])
        objective = replace(self.objective, sample=first_stage(sample))
        view = readings(objective.sample, objective.options)[-1]
        axes = view.axes(self.frame.of_y)
        if not thorough:
            # No run crosses alpha = 0 where that is a stationary point, so go in from each side.
            sides = np.concatenate([axes[:1], -axes[:1]])
            return Starts.of(
                view.skewed(sides, 2.0, view.tau) if objective.options.skewed else view.centred(view.tau)
            )
        starts = standard_starts(objective, self.frame.of_y)
        if objective.has_frontier:
            starts += Starts.of(view.half_spaces(np.concatenate([axes, -axes])), on_frontier=True)
        return starts

    def pinned(self, pinned: list[str], targets: Floats, starts: Starts) -> Runs:
        held = [self._quantity(name, column) for name, column in zip(pinned, targets.T, strict=True)]
        hold_alpha = any(name.startswith("alpha") for name in pinned)
        pins = Pins(tuple(pair[0] for pair in held), np.stack([pair[1] for pair in held], axis=1), hold_alpha)
        objective = replace(self.objective, pins=pins)
        # A pin may forbid the start's own half space, so each frontier start also comes in from the interior.
        edge, inside = starts[starts.on_frontier], starts[~starts.on_frontier]
        inward = softened(objective, edge.points, edge.tasks, 30.0)
        inside += Starts(inward, edge.tasks, ~edge.on_frontier)
        # With one alpha held the others may still grow without end, a slow climb that gains almost nothing.
        precision = (
            replace(_PROFILE, interior=2e-5) if hold_alpha and objective.sample.chart.d > 1 else _PROFILE
        )
        return climb(objective, inside + edge if objective.has_frontier else inside, precision)

    def _quantity(self, name: str, targets: Floats) -> tuple[Quantity, Floats]:
        """The parameter as a function of a point, and the targets on that function's scale."""
        chart, of_y = self.objective.sample.chart, self.frame.of_y
        index = [scalar.name for scalar in self.scalars].index(name)
        if name == "nu":
            return quantities.tau, 1 / targets
        if index >= chart.h.start:
            response = index - chart.h.start
            return partial(quantities.alpha, of_y[:, response], self.frame.dual[response]), targets
        if index < chart.S.start:
            term, weights = self.location_weights(index)
            size = lengths(term) * lengths(weights)
            return partial(quantities.location, term / size, weights), targets / size
        first, second = (of_y[:, k[index - chart.S.start]] for k in (chart.rows, chart.columns))
        if self.scalars[index].positive:
            return partial(quantities.log_scale, first), np.log(targets) / (1 if chart.d == 1 else 2)
        size = lengths(first) * lengths(second)
        return partial(quantities.dispersion, first / size, second), targets / size
