"""Reading a point of the skew t: its estimates, limits and poles, and holding them for a profile."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from skewfit.distributions.moments import skew_t_moments
from skewfit.models import names
from skewfit.models.likelihood import Parameter
from skewfit.models.model import Keys
from skewfit.models.poles import pole_bound, pole_cause
from skewfit.models.posterior import Posterior
from skewfit.models.skew_t import quantities
from skewfit.models.skew_t.carry import is_nearly_normal
from skewfit.models.skew_t.frontier import (
    FRONTIER_TOLERANCE,
    finite_alpha,
    set_margin,
    softened,
    with_alpha_star,
)
from skewfit.models.skew_t.model_loglik import model_loglik
from skewfit.models.skew_t.objective import DWARFS, SkewTObjective
from skewfit.models.skew_t.parametrization import Point
from skewfit.models.skew_t.pins import Pins
from skewfit.models.skew_t.quantities import Quantity, penalty
from skewfit.models.skew_t.slim import left_out_information
from skewfit.models.skew_t.starts import seeds
from skewfit.models.skew_t_family.prior import Floor
from skewfit.models.skew_t_family.shapes import lengths
from skewfit.numerics.arrays import Floats
from skewfit.numerics.newton import Quadratic
from skewfit.search.optimize import Precision, optimize
from skewfit.search.runs import Runs, Starts
from skewfit.search.sample import LARGE_SAMPLE
from skewfit.search.stages import Search, first_stage

_MOST_IN_A_MATRIX = 2_300  # parameters; with 64 responses, the covariance matrix is 100 MB of text
_STRETCH = 1e-5
_FAR_ALPHA = 30.0
# A frontier run's value allows for its barrier, so it is far better than this.
_PROFILE = Precision(1e-7, 1e-3)


class SkewTLikelihood(SkewTObjective):
    @cached_property
    def parameters(self) -> list[Parameter]:
        data, parametrization, model = self.observations, self.parametrization, self.model
        parameters = self.location_parameters()
        parameters += map(
            Parameter, names.dispersions(data), (parametrization.rows == parametrization.columns).tolist()
        )
        if model.skewed:
            parameters += [Parameter(name, shape=True) for name in names.per_response("alpha", data)]
        return parameters + [Parameter("nu", positive=True, shape=True)] * (model.fixed_nu is None)

    def estimates(self, points: Floats) -> Floats:
        parametrization, model = self.parametrization, self.model
        at = parametrization.unpack(points)
        beta, Omega, alpha = self._natural(at)
        pairs = Omega[:, parametrization.rows, parametrization.columns]
        parts = [
            beta.reshape(len(points), parametrization.B.stop),
            np.sqrt(pairs) if parametrization.d == 1 else pairs,
        ]
        with np.errstate(divide="ignore"):
            parts += [alpha] * model.skewed + [1 / at.tau[:, None]] * (model.fixed_nu is None)
        return np.concatenate(parts, axis=1)

    def _natural(self, at: Point) -> tuple[Floats, Floats, Floats]:
        """beta less the offset, Omega and alpha, in the user's units."""
        units = self.units
        spread = units.of_y.T @ at.spread()
        Omega = spread @ spread.mT
        alpha = np.sqrt(np.diagonal(Omega, axis1=1, axis2=2)) * (at.eta @ units.dual.T)
        return units.of_x @ at.beta @ units.of_y, (Omega + Omega.mT) / 2, alpha

    def limits(self, runs: Runs) -> Floats:
        limits, alphas = super().limits(runs), self.parametrization.h
        edge = limits[runs.on_frontier, alphas]
        limits[runs.on_frontier, alphas] = np.copysign(np.inf, edge)
        return limits

    def error_moments(self, points: Floats) -> Floats:
        at = self.parametrization.unpack(points)
        spread, slant = self.units.of_y.T @ at.spread(), at.slant()
        omega = lengths(spread)
        delta = (spread @ slant[:, :, None])[:, :, 0] / (omega * np.hypot(1, lengths(slant))[:, None])
        with np.errstate(divide="ignore"):
            return np.stack(skew_t_moments(omega, delta, 1 / at.tau[:, None]), axis=1)

    def shape_keys(self, point: Floats) -> Keys:
        model = self.model
        _, Omega, alpha = self._natural(self.parametrization.unpack(point))
        keys: Keys = {"Omega": Omega[0].tolist()}
        if model.skewed:
            keys["alpha"] = alpha[0].tolist()
        if model.family in ("st", "t"):
            keys["nu"] = float(model.nu or self.estimates(point)[0, -1])
        return keys

    def is_on_frontier(self, run: Runs) -> bool:
        parametrization = self.parametrization
        alpha_star = self.alpha_star(run)
        if run.on_frontier[0] or self.observations.has_intercept or alpha_star < 100:
            return bool(run.on_frontier[0])
        # Without an intercept, rows can be stuck at L = 0, where the barrier method cannot go.
        further = self.value_gradient_hessian(
            with_alpha_star(parametrization, run.points, 3 * alpha_star), run.tasks
        )
        return bool(further.value[0] > run.values[0] - 1e-4)

    def reported(self, best: Runs) -> tuple[Floats, float]:
        fixed_nu = self.model.fixed_nu

        def scored(point: Floats) -> tuple[Floats, float]:
            return point, model_loglik({"nu": fixed_nu} | self.keys(point), self.observations)

        if (
            self.sample.d == 1
            and self.sample.sharpest >= 1e7
            and self.model.method == "mle"
            and self.alpha_star(best) < 1e3
        ):
            return super().reported(best)  # rounding cannot matter
        if not best.on_frontier[0]:
            return scored(best.points)
        tries = [scored(finite_alpha(self, best.points))]
        # Rounding xi to the user's units can push the nearest row outside. A wider margin takes it back in.
        for margin in np.logspace(-11, -2, 19):
            if tries[-1][1] > best.values[0] + self.log_jacobian - 10 * FRONTIER_TOLERANCE:
                break
            tries.append(scored(finite_alpha(self, set_margin(self, best.points, best.tasks, margin))))
        return max(tries, key=lambda attempt: attempt[1])

    @property
    def is_wide(self) -> bool:
        return self.size > _MOST_IN_A_MATRIX

    def information(self, best: Runs) -> tuple[Quadratic, list[str]]:
        objective = self.for_optimizing() if self.is_wide else self
        size, boundary = objective.size, self.boundary(best)
        held = np.eye(size)[[*objective.fixed_coordinates(), *[size - 1] * ("nu" in boundary)]]
        local = objective.value_gradient_hessian(objective.settle(best.points, best.tasks), best.tasks)
        return replace(local, normals=held[None]), boundary

    def varied(self, point: Floats, steps: Floats) -> Floats:
        if not self.is_wide:
            return super().varied(point, steps)
        objective = self.for_optimizing()
        steps[:, objective.fixed_coordinates()] = 0.0
        point = objective.settle(point, np.zeros(1, dtype=int))
        return objective.parametrization.move(point.repeat(len(steps), axis=0), steps)

    def left_out_variances(self, point: Floats) -> Floats | float:
        if not self.is_wide:
            return 0.0
        objective, parametrization = self.for_optimizing(), self.parametrization
        point = objective.settle(point, np.zeros(1, dtype=int))
        across = (self.units.of_y.T @ parametrization.unpack(point).spread()[0])[:, 1:]
        gram, information = across @ across.T, left_out_information(self.sample, point, self.model.skewed)
        sizes = np.diag(gram)
        of_Omega = (np.outer(sizes, sizes) + gram**2 - 2 * across**2 @ (across**2).T) / (2 * information)
        # All else feels those entries through one response's scale, which a stretch across the slant moves.
        stretch = np.zeros(objective.size)
        stretch[objective.parametrization.S] = _STRETCH * (objective.parametrization.rows > 0)
        moved = objective.parametrization.move(point.repeat(2, axis=0), np.array([stretch, -stretch]))
        up, down = np.c_[self.estimates(moved), self.moments(moved)]
        variances = (np.subtract(up, down, out=np.zeros_like(up), where=up != down) / (2 * _STRETCH)) ** 2
        for each in (
            variances[parametrization.h][: parametrization.d * self.model.skewed],
            variances[len(self.parameters) :],
        ):
            each *= np.resize(np.diag(of_Omega) / np.maximum(sizes**2, 1e-300), len(each))
        variances[parametrization.S] = of_Omega[parametrization.rows, parametrization.columns]
        return variances

    def penalty(self, point: Floats) -> float | None:
        if self.model.method != "mple":
            return None
        return (
            float(penalty(self.parametrization, self.parametrization.unpack(point), "mple").value[0])
            if self.model.penalized
            else 0.0
        )

    def alpha_star(self, run: Runs) -> float:
        return float(lengths(self.parametrization.unpack(run.points).slant())[0])

    def _scaled_residuals(self, runs: Runs) -> Floats:
        return self.parametrization.unpack(runs.points).residual_maps()[:, :-1] @ self.sample.values[0]

    def pole(self, found: Search) -> str | None:
        z = next(iter(self._scaled_residuals(found.poles[:1])), None)
        return pole_cause(self.sample, z, self._ties, self.model.fixed_nu)

    def posterior(self, found: Search) -> Posterior:
        from skewfit.models.skew_t.posterior import SkewTPosterior

        bounds = [self._ties.nu if self._ties else 0.0]
        bounds += [pole_bound(self.sample, z) for z in self._scaled_residuals(found.poles[:3])]
        floor = Floor.above(max(bounds), self.pole(found), self.model.fixed_nu)
        mode = found.best.points if len(found.best) else self.starts().points
        return SkewTPosterior.around(mode[0], self.sample, self.model, floor)

    def fresh_starts(self, best: Runs, thorough: bool) -> Starts:
        sample = self.sample
        if sample.rows > LARGE_SAMPLE and not is_nearly_normal(self.parametrization, best.points)[0]:
            return Starts.resuming(best[:0])
        objective = replace(self, sample=first_stage(self))
        fit = seeds(objective.sample, self.model)[-1]
        axes = fit.axes(self.units.of_y)
        if not thorough:
            # No run crosses alpha = 0 where that is a stationary point, so go in from each side.
            sides = np.concatenate([axes[:1], -axes[:1]])
            return Starts.of(fit.skewed(sides, 2.0, fit.tau) if self.model.skewed else fit.centred(fit.tau))
        starts = objective.starts()
        if objective.has_frontier:
            starts += Starts.of(fit.half_spaces(np.concatenate([axes, -axes])), on_frontier=True)
        return starts

    def pinned(self, indices: list[int], targets: Floats, starts: Starts) -> Runs:
        objective = self._with_pins(indices, targets)
        # A pin may forbid the start's own half space, so each frontier start also comes in from the interior.
        edge, inside = starts[starts.on_frontier], starts[~starts.on_frontier]
        inside += Starts(softened(objective, edge.points, edge.tasks, 30.0), edge.tasks, ~edge.on_frontier)
        if objective.holds_one_alpha:
            starts = objective._stretched(inside, indices[0], targets[inside.tasks, 0])
        else:
            starts = inside + edge if objective.has_frontier else inside
        # With one alpha held the others may be vast, and their climb is then slow and gains almost nothing.
        is_slow = objective.pins is not None and objective.pins.hold_alpha and self.parametrization.d > 1
        return optimize(objective, starts, replace(_PROFILE, interior=2e-5) if is_slow else _PROFILE)

    def plateau(self, indices: list[int], starts: Starts) -> Runs:
        objective = self._with_pins(indices, np.ones((1, len(indices))))
        if not (objective.holds_one_alpha and objective.has_frontier):
            return Runs.none(starts.points)
        return optimize(objective, starts[starts.on_frontier], _PROFILE).winners()

    def _with_pins(self, indices: list[int], targets: Floats) -> "SkewTLikelihood":
        held = [self._quantity(index, column) for index, column in zip(indices, targets.T, strict=True)]
        hold_alpha = any(self.parameters[index].name.startswith("alpha") for index in indices)
        pins = Pins(tuple(pair[0] for pair in held), np.stack([pair[1] for pair in held], axis=1), hold_alpha)
        return replace(self, pins=pins)

    def _stretched(self, starts: Starts, index: int, targets: Floats) -> Starts:
        """A steep start meets a pin on one alpha best by scaling them all, which leaves its edge in place."""
        sizes, own = (
            lengths(self.parametrization.unpack(starts.points).slant()),
            self.estimates(starts.points)[:, index],
        )
        wanted, points = sizes * targets / np.where(own == 0, np.inf, own), starts.points.copy()
        steep = (sizes > 10) & (wanted > 10) & (wanted < DWARFS * (1 + np.abs(targets)))
        points[steep] = with_alpha_star(
            self.parametrization,
            set_margin(self, points[steep], starts.tasks[steep], 1 / wanted[steep]),
            wanted[steep],
        )
        # From a mild start, a vast alpha is a crawl along the hull's faces. One start a task always stays.
        is_kept = steep | (np.abs(targets) < _FAR_ALPHA * (1 + np.abs(own) * (own * targets > 0)))
        is_kept[np.unique(starts.tasks, return_index=True)[1]] = True
        return replace(starts, points=points)[is_kept]

    def _quantity(self, index: int, targets: Floats) -> tuple[Quantity, Floats]:
        """The parameter as a function of a point, and the targets on that function's scale."""
        parametrization, of_y = self.parametrization, self.units.of_y
        if self.parameters[index].name == "nu":
            return quantities.tau, 1 / targets
        if index >= parametrization.h.start:
            response = index - parametrization.h.start
            return partial(quantities.alpha, of_y[:, response], self.units.dual[response]), targets
        if index < parametrization.S.start:
            term, weights = self.units.location_weights(index)
            size = lengths(term) * lengths(weights)
            return partial(quantities.location, term / size, weights), targets / size
        first, second = (
            of_y[:, k[index - parametrization.S.start]]
            for k in (parametrization.rows, parametrization.columns)
        )
        if self.parameters[index].positive:
            return partial(quantities.log_scale, first), np.log(targets) / (
                1 if parametrization.d == 1 else 2
            )
        size = lengths(first) * lengths(second)
        return partial(quantities.dispersion, first / size, second), targets / size
