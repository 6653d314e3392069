"""The log-likelihood, the steps of the search, its frontier, and what a point means.

Intervals, and a skew that is infinite in only some rows, leave the frontier no simple limit to solve. So
Newton's method goes there itself. Its steps h in alpha's coefficients a are projective,

    a becomes (a + sqrt(S) h) / (1 - `_PULL` a'h / S),    where S² = 1 + a'a,

which makes them linear in 1/|a| once that is small. The ridge that leads to the frontier is then nearly
straight, and each step or two gains a digit.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skewfit.distributions.moments import skew_t_moments
from skewfit.models.core import Parameter
from skewfit.models.observations import INTERCEPT
from skewfit.models.scalar.derivatives import Wanted, log_likelihood
from skewfit.models.scalar.rows import Layout, standardized_sets
from skewfit.models.skew_t_family.likelihood import FamilyLikelihood
from skewfit.models.skew_t_family.prior import penalty_of
from skewfit.models.skew_t_family.specification import LARGEST_TAU, TAU_UNIT
from skewfit.models.specification import Keys
from skewfit.numerics.arrays import Floats, Integers, Mask, lengths
from skewfit.numerics.newton import Jet, Quadratic, Status, trust_step
from skewfit.numerics.wedge import nodes_for
from skewfit.search.objective import Precision, optimize
from skewfit.search.runs import Runs, Starts

_PULL = 0.45  # the longest step, which is 2, then multiplies a large alpha by 10
_LEAST_DIVISOR = 0.02  # so that a long step in several coefficients at once cannot pass through infinity
_EDGE_STIFFNESS = 0.25  # the sharper the edge, the less the location moves: by this power of alpha
_BRAKED_FROM = 0.999  # in |a|/S, which is an alpha of 22
_WATCHED_ROWS = 50_000  # about the most whose scales are watched for a pole; one caught late is no loss
# A scale this many times below the robust one has collapsed: with tau past its bound, or on tied rows.
_SHARP_IF_HEAVY, _SHARP_IF_TIED = 100, 1e3
SUSPECT_ALPHA = 5  # a maximum with a smaller alpha is never taken for the frontier
_STEEP = 1e3  # past this alpha, a run stops at the frontier's looser tolerance
# At the frontier, multiplying alpha by this changes the log-likelihood by an amount between these two.
_PROBE, _LEAST_GAIN, _MOST_GAIN = 4, -2e-3, 0.1
_VAST_PER_ROW = 30  # with such an alpha for each row, about 1/100 of a row is expected beyond the edge


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ScalarObjective(FamilyLikelihood):
    """The model without its starts or its inference. `Layout` says what a point's numbers are."""

    layout: Layout
    is_finishing: bool = False  # whether its runs have already been handed to the frontier's optimiser

    @property
    def size(self) -> int:
        return self.layout.size

    @property
    def skew(self) -> slice:
        return slice(self.layout.a.start - self.size, -1)

    def jet(self, points: Floats, tasks: Integers) -> Jet:
        """Return the objective, with derivatives in the numbers of a point and not in its steps."""
        model, nodes = self.model, nodes_for(self.sample.total_weights.max())
        wanted = Wanted(2, model.skewed, model.fixed_nu is None, nodes)
        with np.errstate(all="ignore"):
            jet = log_likelihood(self.sample, self.layout, points, self.owners(tasks), wanted)
        if self.layout.is_volatility:
            jet -= self.layout.persistence_penalty(points)
        return jet - self._penalty(points) if model.penalized else jet

    def _penalty(self, points: Floats) -> Jet:
        """Return the method's penalty, which is a function of a'a and tau."""
        skew, a = self.layout.a, points[:, self.layout.a]
        square, tau = Jet.constant((a * a).sum(axis=1), self.size), Jet.constant(points[:, -1], self.size)
        square.gradient[:, skew], square.hessian[:, skew, skew] = 2 * a, 2 * np.eye(a.shape[1])
        tau.gradient[:, -1] = 1.0
        return penalty_of(square, tau, a.shape[1], self.model.method)

    def penalty(self, point: Floats) -> float | None:
        of_scale = float(self.layout.persistence_penalty(point).value[0])
        if self.model.method == "mple":
            return of_scale + float(self._penalty(point).value[0])
        return of_scale if self.layout.is_volatility and self.model.method == "mle" else None

    # Steps

    def _steps(self, points: Floats) -> tuple[Floats, Floats]:
        """Return what a step of 1 adds to each number, and the vector whose product with a step divides a."""
        layout, units, pull = self.layout, np.ones_like(points), np.zeros_like(points)
        secant = np.hypot(1, lengths(points[:, layout.a]))[:, None]
        units[:, layout.beta] = np.exp(layout.typical_log_scale(points))[:, None] / secant**_EDGE_STIFFNESS
        units[:, layout.a], units[:, -1] = np.sqrt(secant), TAU_UNIT + points[:, -1]
        pull[:, layout.a] = _PULL * points[:, layout.a] / secant
        return units, pull

    def move(self, points: Floats, steps: Floats) -> Floats:
        units, pull = self._steps(points)
        units[:, self.fixed] = 0.0
        moved = points + steps * units
        moved[:, self.layout.a] /= np.maximum(1 - (pull * steps).sum(axis=1, keepdims=True), _LEAST_DIVISOR)
        moved[moved[:, -1] < 1e-14, -1] = 0.0
        return moved

    def jacobian(self, points: Floats) -> Floats:
        """Return the derivatives of `move` at a step of 0, as (members, numbers of a point, steps)."""
        units, pull = self._steps(points)
        jacobian = units[:, :, None] * np.eye(self.size)
        jacobian[:, self.layout.a] += points[:, self.layout.a, None] * pull[:, None]
        jacobian[:, :, self.fixed] = 0.0
        return jacobian

    def value_gradient_hessian(self, points: Floats, tasks: Integers) -> Quadratic:
        jet, jacobian, skew = self.jet(points, tasks), self.jacobian(points), self.layout.a
        units, pull = self._steps(points)
        gradient = (jet.gradient[:, None] @ jacobian)[:, 0]
        hessian = jacobian.mT @ jet.hessian @ jacobian
        of_move = gradient[:, skew, None] * pull[:, None, skew]  # from the second derivatives of `move`
        hessian[:, skew, skew] += of_move + of_move.mT
        hessian[:, self.fixed, self.fixed] = -1.0
        local = Quadratic(jet.value, gradient, hessian, jacobian[:, :0], points[:, -1] / units[:, -1])
        self._brake(local, points, pull)
        return local

    def _brake(self, local: Quadratic, points: Floats, pull: Floats) -> None:
        """Add curvature along a large alpha, so that it waits while the other parameters have more to gain.

        A barrier method waits to be centred in the same way. What is added vanishes at a maximum.
        """
        steep = np.flatnonzero((lengths(pull) > _BRAKED_FROM * _PULL) & local.is_finite())
        if steep.size:
            rest, along = self.restricted(local.take(steep), points[steep]), pull[steep] / _PULL
            rest.normals = np.concatenate([rest.normals, along[:, None]], axis=1)
            remaining = trust_step(rest, np.ones(len(steep)))[1]
            local.hessian[steep] -= remaining[:, None, None] * along[:, :, None] * along[:, None]

    def least_log_scales(self, points: Floats) -> Floats:
        """Return each point's least log omega over the rows, or over some of very many."""
        values = self.sample.values[:1, :, :: 1 + self.sample.rows // _WATCHED_ROWS]
        return self.layout.log_scales(points, values).min(axis=1)

    def at_pole(self, points: Floats) -> Mask:
        sharpness, tau = -self.least_log_scales(points), points[:, -1]
        collapsed = sharpness > np.log(self.sample.sharpest)
        collapsed |= (tau > LARGEST_TAU) & (sharpness > np.log(_SHARP_IF_HEAVY))
        # At the frontier the way into a pole is slow, so one that ties account for is called early.
        if (is_sharp := sharpness > np.log(_SHARP_IF_TIED)).any() and self.ties:
            collapsed |= is_sharp & (tau * self.ties.nu > 1)
        return collapsed

    def places(self, points: Floats) -> Floats:
        """Tell runs apart by their parameters, and always by the sign of their skew."""
        layout, places, a = self.layout, points.copy(), points[:, self.layout.a]
        # Under heavy tails, and at an edge, single rows can hold maxima of their own.
        sharpness = np.exp(-layout.typical_log_scale(points)) * np.hypot(1, lengths(a)) * (1 + points[:, -1])
        places[:, layout.beta] *= sharpness[:, None]
        places[:, layout.a], places[:, -1] = np.arcsinh(a), np.log(TAU_UNIT + points[:, -1])
        return np.c_[places, np.sign(a @ layout.skew.constant)]

    # The usual steps approach the frontier, until too little is left to gain.

    def heads_for_frontier(self, points: Floats, tasks: Integers) -> Mask:
        is_steep = lengths(points[:, self.layout.a]) > _STEEP
        return is_steep & (not (self.is_finishing or self.model.penalized))

    def optimize_frontier(self, starts: Starts, precision: Precision, best_so_far: Floats) -> Runs:
        # A quadratic sees only part of what is left on the way to a limit, so the tolerance is tightened.
        tighter = replace(precision, interior=precision.frontier / 4)
        inside = Starts.inside(starts.points, starts.tasks)
        return optimize(replace(self, is_finishing=True), inside, tighter, best_so_far)

    def marked_on_frontier(self, runs: Runs) -> Runs:
        """Return the runs, marked as on the frontier where a much larger alpha is no worse."""
        sizes = lengths(runs.points[:, self.layout.a])
        steep = np.flatnonzero((sizes > SUSPECT_ALPHA) & (runs.status == Status.CONVERGED))
        if not len(steep) or self.is_finishing or self.model.penalized:
            return runs
        further, on_frontier = runs.points[steep], np.zeros(len(runs), dtype=bool)
        if self.constraints and self.constraints.linearized(further[:1])[1][..., self.layout.a].any():
            return runs  # a profile has fixed the skew
        further[:, self.layout.a] *= _PROBE
        gains = self.jet(further, runs.tasks[steep]).value - runs.values[steep]
        on_frontier[steep] = (gains > _LEAST_GAIN) & (gains < _MOST_GAIN)
        if self.layout.skew.columns:
            # Where only some rows' alpha is infinite, scaling them all does harm.
            on_frontier[steep] |= sizes[steep] > _VAST_PER_ROW * self.sample.total_weights[0] + _STEEP
        return replace(runs, on_frontier=on_frontier)

    # The user's units

    @cached_property
    def log_jacobian(self) -> float:
        return self._log_jacobian_of(self.observations.is_exact)

    def _log_jacobian_of(self, is_exact: Mask) -> float:
        """Return the sum over the exact rows alone, since an interval's probability has no units."""
        weights = self.observations.weights
        return self.units.log_jacobian * float(is_exact.sum() if weights is None else weights @ is_exact)

    def standardized(self, samples: Floats) -> tuple[Floats, Floats]:
        is_exact = samples[:, :, 0] == samples[:, :, -1]
        values = standardized_sets(self.observations, self.units, self.layout, samples)
        return values, np.array([self._log_jacobian_of(own) for own in is_exact])

    @cached_property
    def parameters(self) -> list[Parameter]:
        def linear(name: str, shape: bool) -> list[Parameter]:
            return [Parameter(f"{name}[{t}]", shape=shape, slope=t != INTERCEPT) for t in parts[name].terms]

        parts, parameters = self.observations.parts, self.location_parameters()
        parameters += linear("scale", False) if "scale" in parts else [Parameter("omega", positive=True)]
        if self.model.skewed:
            is_constant = self.layout.skew.columns is None
            parameters += linear("skew", is_constant) if "skew" in parts else [Parameter("alpha", shape=True)]
        if self.model.fixed_nu is None:
            parameters.append(Parameter("nu", positive=True, shape=True))
        return parameters

    @cached_property
    def to_user(self) -> tuple[Floats, Floats]:
        """The matrix (size, size) and the shift (size,) of the affine map that is `coefficients`."""
        layout, unit = self.layout, self.units.of_y[0, 0]
        matrix, shift = np.eye(self.size), np.zeros(self.size)
        matrix[layout.beta, layout.beta] = self.units.of_x * unit
        matrix[layout.gamma, layout.gamma] = layout.scale.matrix
        matrix[layout.a, layout.a] = layout.skew.matrix * np.sign(unit)
        log_unit = np.log(abs(unit)) - layout.log_unit
        shift[layout.gamma] = layout.scale.matrix @ layout.scale.constant * log_unit
        return matrix, shift

    def coefficients(self, points: Floats) -> Floats:
        """Return the points as coefficients of the user's terms, less the location's offset."""
        return points @ self.to_user[0].T + self.to_user[1]

    def estimates(self, points: Floats) -> Floats:
        values = self.coefficients(points)
        if "scale" not in self.observations.parts:
            values[:, self.layout.gamma] = np.exp(values[:, self.layout.gamma])
        with np.errstate(divide="ignore"):
            values[:, -1] = 1 / points[:, -1]
        return np.delete(values, self.fixed, axis=1)

    def alpha_star(self, run: Runs) -> float:
        """Return the root mean square of the rows' alphas."""
        return float(lengths(run.points[0, self.layout.a]))

    def error_moments(self, points: Floats) -> Floats:
        """Return the moments at the first coefficients. Those that vary between rows are dropped later."""
        layout, values = self.layout, self.coefficients(points)
        omega = np.ones(len(points)) if layout.scale.columns else np.exp(values[:, layout.gamma.start])
        alpha = values[:, layout.a.start]
        with np.errstate(divide="ignore"):
            moments = skew_t_moments(omega, alpha / np.hypot(1, alpha), 1 / points[:, -1])
        return np.stack(moments, axis=1)[..., None]

    @property
    def _common_moments(self) -> slice:
        """The moments that all rows have in common: under a varying scale, the skewness and kurtosis."""
        if self.layout.skew.columns:
            return slice(0)
        return slice(2, 4) if self.layout.scale.columns else slice(None)

    def moments(self, points: Floats) -> Floats:
        return super().moments(points)[:, self._common_moments]

    def moment_labels(self) -> tuple[list[str], Floats]:
        labels, offsets = super().moment_labels()
        return labels[self._common_moments], offsets[self._common_moments]

    def shape_keys(self, point: Floats) -> Keys:
        def linear(name: str, coefficients: Floats) -> Keys:
            return {name: {"terms": list(parts[name].terms), "coefficients": coefficients.tolist()}}

        values, parts = self.coefficients(point)[0], self.observations.parts
        gamma, a = values[self.layout.gamma], values[self.layout.a]
        keys: Keys = linear("scale", gamma) if "scale" in parts else {"Omega": [np.exp(2 * gamma).tolist()]}
        if self.layout.is_volatility:
            keys["scale"]["centred"] = True
        if self.model.skewed:
            keys |= linear("skew", a) if "skew" in parts else {"alpha": a.tolist()}
        if self.model.family in ("st", "t"):
            keys["nu"] = float(self.model.nu or self.estimates(point)[0, -1])
        return keys
