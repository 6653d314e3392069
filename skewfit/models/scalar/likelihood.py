"""Reading a point: its estimates, limits and poles, and holding them for a profile."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from skewfit.cautions import Caution
from skewfit.distributions.moments import skew_t_moments
from skewfit.models.likelihood import Likelihood, Parameter
from skewfit.models.model import Keys, Model
from skewfit.models.observations import INTERCEPT, Observations
from skewfit.models.poles import pole_bound, pole_cause
from skewfit.models.posterior import Posterior
from skewfit.models.scalar import checks, doubts, starts
from skewfit.models.scalar.objective import ScalarObjective
from skewfit.models.scalar.rows import standardized, standardized_sets
from skewfit.models.scalar.slices import slices_around
from skewfit.models.skew_t.model import SkewTModel
from skewfit.models.skew_t.parametrization import lengths
from skewfit.models.skew_t.prior import Floor
from skewfit.numerics.arrays import Floats, Mask
from skewfit.numerics.newton import Quadratic
from skewfit.search.optimize import Precision, optimize
from skewfit.search.runs import Runs, Starts
from skewfit.search.stages import Search, first_stage

if TYPE_CHECKING:
    from skewfit.models.null_distributions import NullDistribution

_ROWS_PER_PARAMETER = 25  # with which the test of a constant scale holds its size
_PROFILE = Precision(1e-7, 1e-3)


class ScalarLikelihood(ScalarObjective):
    @classmethod
    def of(cls, model: Model, observations: Observations) -> Self:
        assert isinstance(model, SkewTModel)
        checks.check_cuts(observations, model.size(observations))
        sample, units, layout = standardized(observations)
        if layout.is_censored:
            checks.check_location(observations, sample, units.of_x)
        return cls(sample=sample, model=model, observations=observations, units=units, layout=layout)

    @cached_property
    def log_jacobian(self) -> float:
        return self._jacobian_of(self.observations.is_exact)

    def _jacobian_of(self, is_exact: Mask) -> float:
        """A probability has no units."""
        weights = self.observations.weights
        return self.units.log_jacobian * float(is_exact.sum() if weights is None else weights @ is_exact)

    def standardized(self, samples: Floats) -> tuple[Floats, Floats]:
        is_exact = samples[:, :, 0] == samples[:, :, -1]
        values = standardized_sets(self.observations, self.units, self.layout, samples)
        return values, np.array([self._jacobian_of(own) for own in is_exact])

    @cached_property
    def parameters(self) -> list[Parameter]:
        def linear(name: str, shape: bool) -> list[Parameter]:
            terms = self.observations.parts[name].terms
            return [Parameter(f"{name}[{term}]", shape=shape, slope=term != INTERCEPT) for term in terms]

        parts, parameters = self.observations.parts, self.location_parameters()
        parameters += linear("scale", False) if "scale" in parts else [Parameter("omega", positive=True)]
        if self.model.skewed:
            is_constant = self.layout.skew.columns is None
            parameters += linear("skew", is_constant) if "skew" in parts else [Parameter("alpha", shape=True)]
        return parameters + [Parameter("nu", positive=True, shape=True)] * (self.model.fixed_nu is None)

    @cached_property
    def to_user(self) -> tuple[Floats, Floats]:
        """The matrix and the shift that take a point to the user's coefficients, less the
        location's offset.
        """
        layout, unit = self.layout, self.units.of_y[0, 0]
        matrix, shift = np.eye(self.size), np.zeros(self.size)
        matrix[layout.beta, layout.beta] = self.units.of_x * unit
        matrix[layout.gamma, layout.gamma] = layout.scale.matrix
        matrix[layout.a, layout.a] = layout.skew.matrix * np.sign(unit)
        shift[layout.gamma] = (
            layout.scale.matrix @ layout.scale.constant * (np.log(abs(unit)) - layout.log_unit)
        )
        return matrix, shift

    def _coefficients(self, points: Floats) -> Floats:
        return points @ self.to_user[0].T + self.to_user[1]

    def estimates(self, points: Floats) -> Floats:
        values = self._coefficients(points)
        if "scale" not in self.observations.parts:
            values[:, self.layout.gamma] = np.exp(values[:, self.layout.gamma])
        with np.errstate(divide="ignore"):
            values[:, -1] = 1 / points[:, -1]
        return np.delete(values, self.fixed, axis=1)

    def limits(self, runs: Runs) -> Floats:
        limits, slants = super().limits(runs), self.layout.a
        if self.layout.skew.columns is None:
            limits[runs.on_frontier, slants] = np.copysign(np.inf, limits[runs.on_frontier, slants])
        return limits

    def error_moments(self, points: Floats) -> Floats:
        """Where the scale or the skew varies, `moment_labels` leaves out those that then mean nothing."""
        values = self._coefficients(points)
        log_scale, alpha = values[:, self.layout.gamma.start], values[:, self.layout.a.start]
        omega = np.exp(log_scale * (self.layout.scale.columns is None))
        with np.errstate(divide="ignore"):
            return np.stack(skew_t_moments(omega, alpha / np.hypot(1, alpha), 1 / points[:, -1]), axis=1)[
                ..., None
            ]

    @property
    def _kept_moments(self) -> slice:
        return (
            slice(0)
            if self.layout.skew.columns
            else slice(2, 4)
            if self.layout.scale.columns
            else slice(None)
        )

    def moments(self, points: Floats) -> Floats:
        return super().moments(points)[:, self._kept_moments]

    def moment_labels(self) -> tuple[list[str], Floats]:
        labels, shifts = super().moment_labels()
        return labels[self._kept_moments], shifts[self._kept_moments]

    def shape_keys(self, point: Floats) -> Keys:
        def linear(name: str, place: slice) -> Keys:
            return {name: {"terms": list(parts[name].terms), "coefficients": values[place].tolist()}}

        values, parts, layout = self._coefficients(point)[0], self.observations.parts, self.layout
        keys: Keys = (
            linear("scale", layout.gamma)
            if "scale" in parts
            else {"Omega": [np.exp(2 * values[layout.gamma]).tolist()]}
        )
        if self.model.skewed:
            keys |= linear("skew", layout.a) if "skew" in parts else {"alpha": values[layout.a].tolist()}
        if self.model.family in ("st", "t"):
            keys["nu"] = float(self.model.nu or self.estimates(point)[0, -1])
        return keys

    def alpha_star(self, run: Runs) -> float:
        return float(lengths(run.points[0, self.layout.a]))

    def has_doubtful_errors(self, best: Runs) -> bool:
        return doubts.is_steep(self, best) or doubts.may_be_symmetric(self, best)

    def limit_warnings(self, best: Runs) -> list[Caution]:
        return super().limit_warnings(best) or [doubts.WEAK_SKEW] * doubts.may_be_symmetric(self, best)

    def profile_intervals(self, best: Runs, values: Floats, errors: Floats, reach: float) -> Floats | None:
        place = self.layout.a.start
        if not doubts.bends_with_alpha(self, best, errors):
            return None
        if not (slices := slices_around(self, best, float(errors[place]), reach)):
            return None
        return np.c_[slices.intervals(reach), [*slices.scores((values / errors)[:place]), np.nan]]

    def is_on_frontier(self, run: Runs) -> bool:
        if run.on_frontier[0]:
            return True
        if self.layout.skew.columns is None or self.model.penalized or self.alpha_star(run) < 5:
            return False
        # Intervals can leave the likelihood flat in one level's alpha long before that is vast.
        curvature = -self.value_gradient_hessian(run.points, run.tasks).hessian[
            0, self.layout.a, self.layout.a
        ]
        return bool(np.linalg.eigvalsh(curvature)[0] < 1e-6)

    def reported(self, best: Runs) -> tuple[Floats, float]:
        """The user's coefficients are rounded, so they are what is scored."""
        matrix = self.to_user[0]
        offsets = np.r_[self.units.offset[:, 0], np.zeros(self.size - self.layout.p)]
        rounded = self._coefficients(best.points) + offsets - offsets
        sizes = np.abs(matrix).max(axis=1)
        point = (
            best.points
            + np.linalg.solve(
                matrix / sizes[:, None], ((rounded - self._coefficients(best.points)) / sizes).T
            ).T
        )
        if (
            np.isfinite(best.values[0])
            and np.abs(point - best.points).max() * (1 + self.alpha_star(best)) < 1e-10
        ):
            return best.points, float(best.values[0]) + (self.penalty(point) or 0.0) + self.log_jacobian
        # A posterior's own rows are rounded.
        sample = standardized(self.observations)[0] if self.model.method == "bayes" else self.sample
        plain = replace(self, sample=sample, model=replace(self.model, method="mle"))
        return best.points, float(plain.jet(point, best.tasks).value[0]) + self.log_jacobian

    def penalty(self, point: Floats) -> float | None:
        return float(self._penalty(point, "mple").value[0]) if self.model.method == "mple" else None

    def information(self, best: Runs) -> tuple[Quadratic, list[str]]:
        boundary = self.boundary(best)
        held = np.eye(self.size)[[*self.fixed, *[self.size - 1] * ("nu" in boundary)]]
        return replace(self.value_gradient_hessian(best.points, best.tasks), normals=held[None]), boundary

    def _scaled_residuals(self, point: Floats) -> Floats:
        """(1, rows). Only a row whose scale has collapsed onto it counts as fitted exactly."""
        values = self.sample.values
        log_scales = self.layout.log_scales(point[None], values)
        z = self.layout.residuals(point[None], values) * np.exp(-log_scales)
        is_exact = values[:, -1] == 0 if self.layout.is_censored else True
        return np.where(is_exact & (log_scales < log_scales.min() / 2), z, np.inf)

    def pole(self, found: Search) -> str | None:
        z = self._scaled_residuals(found.poles.points[0]) if len(found.poles) else None
        # Around intervals alone the scale can shrink too, but the likelihood then stays bounded.
        return pole_cause(
            self.sample,
            z if z is not None and np.isfinite(z).any() else None,
            self._ties,
            self.model.fixed_nu,
        )

    def check_maximum(self, found: Search) -> None:
        layout, data = self.layout, self.observations
        ends = found.best + found.poles + found.stalled
        if not len(ends):
            return
        if len(found.best) and not self._has_exact_rows_for_the_scale():
            hessian = self.jet(found.best.points, found.best.tasks).hessian[
                0, : layout.gamma.stop, : layout.gamma.stop
            ]
            checks.check_scale(data, hessian, layout.p, layout.scale.matrix)
        elif not len(found.best) and not (self._ties and self._ties.share > 0.2):
            log_scales = layout.log_scales(ends.points[:1], self.sample.values)
            if np.ptp(log_scales) > 5 or not data.is_exact.any():
                raise checks.scale_refusal(data, layout.scale.matrix @ ends.points[0, layout.gamma])

    def _has_exact_rows_for_the_scale(self) -> bool:
        """They keep it from infinity, and at 0 they make a pole."""
        layout, values = self.layout, self.sample.values
        if not layout.is_censored or not (is_exact := values[:, -1] == 0).any():
            return not layout.is_censored
        columns = layout.scale.columns
        return not columns or bool(replace(self.sample, weights=1.0 * is_exact).has_full_rank(columns)[0])

    def null_distribution(self, null: Likelihood) -> "NullDistribution | None":
        from skewfit.models.null_distributions import chi_square

        extra = len(self.parameters) - len(null.parameters)
        if null.model.family == self.model.family:
            return chi_square(extra) if extra > 0 and self._contains(null) else None
        if null.model.constant or self.model.constant or super().null_distribution(null) is None:
            return None
        assert isinstance(null.model, SkewTModel)
        on_boundary = null.model.fixed_nu == np.inf and self.model.fixed_nu is None
        return chi_square(extra - on_boundary, on_boundary)

    def _contains(self, null: Likelihood) -> bool:
        bases = {"scale": self.layout.scale, "skew": self.layout.skew}
        return not self.model.constant and all(bases[name].spans_constant for name in null.model.constant)

    def test_doubt(self, null: Model, keys: Keys, best: Runs) -> str | None:
        assert isinstance(null, SkewTModel)
        if (
            self.layout.skew.columns
            and null.family != self.model.family
            and null.fixed_nu == np.inf
            and not null.skewed
        ):
            return "the normal is singular in the terms of the skew"
        if null.constant and self.is_on_frontier(best):
            return "the fit is at infinite alpha"
        if null.constant == ("scale",) and self.observations.total_weight >= _ROWS_PER_PARAMETER * len(
            self.parameters
        ):
            return None
        return super().test_doubt(null, keys, best)

    def posterior(self, found: Search) -> Posterior:
        from skewfit.models.scalar.posterior import ScalarPosterior

        self.check_maximum(found)
        bounds = [self._ties.nu if self._ties else 0.0]
        bounds += [pole_bound(self.sample, self._scaled_residuals(point)) for point in found.poles.points[:3]]
        floor = Floor.above(max(bounds), self.pole(found), self.model.fixed_nu)
        return ScalarPosterior.around(
            (found.best.points if len(found.best) else self.starts().points)[0], self, floor
        )

    def similar_starts(self, maxima: Runs) -> Starts:
        return Starts.of(starts.softened(self, super().similar_starts(maxima).points, 50.0))

    def fresh_starts(self, best: Runs, thorough: bool) -> Starts:
        few = replace(self, sample=first_stage(self))
        if not self.model.skewed:
            return few.starts() if thorough else Starts.resuming(best[:0])
        point = starts.softened(self, best.points, 50.0)
        sides = starts.reshaped(few, point[0], 2 * starts.directions(self)[:2])
        if not thorough:
            return Starts.of(sides)
        light = starts.reshaped(
            few, point[0], 5 * starts.directions(self)[:2], None if self.model.fixed_nu else 0.05
        )
        return Starts.of(sides, light, starts.edge_starts(few, point, 40.0))

    def pinned(self, indices: list[int], targets: Floats, given: Starts) -> Runs:
        places, targets = np.delete(np.arange(self.size), self.fixed)[indices], targets.copy()
        for column, index in zip(targets.T, indices, strict=True):
            if (parameter := self.parameters[index]).positive:
                column[:] = 1 / column if parameter.shape else np.log(column)
        normals, shift = (part[places] for part in self.to_user)
        sizes = lengths(normals)
        objective = replace(self, pins=(normals / sizes[:, None], (targets - shift) / sizes))
        inside = replace(Starts.of(starts.softened(self, given.points, 100.0)), tasks=given.tasks)
        return optimize(objective, inside, _PROFILE)
