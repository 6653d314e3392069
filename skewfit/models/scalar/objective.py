"""The likelihood as the search sees it.

Intervals, and a skew that is infinite in only some rows, leave the frontier no simple limit to solve. So
Newton's method goes there itself. Its steps in alpha's coefficients a are projective,

    a becomes (a + sqrt(S) h) / (1 - `_PULL` a'h / S),    where S² = 1 + a'a,

which makes them linear in 1/|a| once that is small. The ridge that leads to the frontier is then nearly
straight, and each step or two gains a digit.
"""

from dataclasses import dataclass, replace

import numpy as np

from skewfit.models.scalar import starts
from skewfit.models.scalar.derivatives import log_likelihood
from skewfit.models.scalar.row_terms import Wanted
from skewfit.models.scalar.rows import Layout
from skewfit.models.skew_t.judging import JudgedLikelihood
from skewfit.models.skew_t.objective import LARGEST_TAU
from skewfit.models.skew_t.parametrization import TAU_UNIT, lengths
from skewfit.models.skew_t.penalty import penalty_of
from skewfit.numerics.arrays import Floats, Integers, Mask
from skewfit.numerics.jet import Jet
from skewfit.numerics.newton import Quadratic, Status, trust_step
from skewfit.numerics.wedge import nodes_for
from skewfit.search.objective import Objective
from skewfit.search.optimize import Precision, optimize
from skewfit.search.runs import Runs, Starts

_PULL = 0.45  # the longest step then multiplies a large alpha by 10
_STEEP = 1e3  # past this alpha, a run stops at the frontier's tolerance
_SAMPLED_ROWS = 5_000


@dataclass(frozen=True, kw_only=True)
class ScalarObjective(JudgedLikelihood):
    layout: Layout
    # Linear functions of a point that are held (pins, size), and their values in each task.
    pins: tuple[Floats, Floats] | None = None
    is_finishing: bool = False

    @property
    def size(self) -> int:
        return self.layout.size

    @property
    def tasks(self) -> int:
        return len(self.sample.values if self.pins is None else self.pins[1])

    @property
    def fixed(self) -> Integers:
        fixed = [] if self.model.skewed else list(range(self.size))[self.layout.a]
        return np.array(fixed + [self.size - 1] * (self.model.fixed_nu is not None), dtype=int)

    def jet(self, points: Floats, tasks: Integers) -> Jet:
        """The objective, with derivatives in the numbers of a point."""
        model, nodes = self.model, nodes_for(self.sample.total_weights.max())
        wanted = Wanted(2, model.skewed, model.fixed_nu is None, nodes)
        with np.errstate(all="ignore"):
            jet = log_likelihood(self.sample, self.layout, points, self.owners(tasks), wanted)
        return jet - self._penalty(points, model.method) if model.penalized else jet

    def _penalty(self, points: Floats, method: str) -> Jet:
        slants, a = self.layout.a, points[:, self.layout.a]
        square, tau = Jet.constant((a * a).sum(axis=1), self.size), Jet.constant(points[:, -1], self.size)
        square.gradient[:, slants], square.hessian[:, slants, slants] = 2 * a, 2 * np.eye(a.shape[1])
        tau.gradient[:, -1] = 1.0
        return penalty_of(square, tau, a.shape[1], method)

    def _steps(self, points: Floats) -> tuple[Floats, Floats]:
        """What a step of 1 adds to each coordinate, and the vector whose product with it divides a."""
        layout, units, pull = self.layout, np.ones_like(points), np.zeros_like(points)
        secant = np.hypot(1, lengths(points[:, layout.a]))[:, None]
        units[:, layout.beta] = np.exp(layout.typical_log_scale(points))[:, None] / secant**0.25
        units[:, layout.a], units[:, -1] = np.sqrt(secant), TAU_UNIT + points[:, -1]
        pull[:, layout.a] = _PULL * points[:, layout.a] / secant
        return units, pull

    def value_gradient_hessian(self, points: Floats, tasks: Integers) -> Quadratic:
        jet, (units, pull), slants = self.jet(points, tasks), self._steps(points), self.layout.a
        jacobian = units[:, :, None] * np.eye(self.size)
        jacobian[:, slants] += points[:, slants, None] * pull[:, None]
        jacobian[:, :, self.fixed] = 0.0
        gradient = (jet.gradient[:, None] @ jacobian)[:, 0]
        hessian = jacobian.mT @ jet.hessian @ jacobian
        bend = gradient[:, slants, None] * pull[:, None, slants]
        hessian[:, slants, slants] += bend + bend.mT
        hessian[:, self.fixed, self.fixed] = -1.0
        # A projective step keeps to a plane, so pins add nothing to the Hessian.
        normals = jacobian[:, :0] if self.pins is None else self.pins[0] @ jacobian
        local = Quadratic(jet.value, gradient, hessian, normals, points[:, -1] / units[:, -1])
        self._brake(local, pull)
        return local

    def _brake(self, local: Quadratic, pull: Floats) -> None:
        """Holds a large alpha back while the rest has more to gain, as a barrier method waits to be centred.

        The curvature that it adds vanishes at a maximum.
        """
        steep = np.flatnonzero((lengths(pull) > 0.999 * _PULL) & local.is_finite())
        if steep.size:
            held, along = local.take(steep), pull[steep] / _PULL
            held.normals = np.concatenate([held.normals, along[:, None]], axis=1)
            unsettled = trust_step(held, np.ones(len(steep)))[1]
            local.hessian[steep] -= unsettled[:, None, None] * along[:, :, None] * along[:, None]

    def move(self, points: Floats, steps: Floats, tasks: Integers) -> Floats:
        units, pull = self._steps(points)
        units[:, self.fixed] = 0.0
        moved = points + steps * units
        moved[:, self.layout.a] /= np.maximum(1 - (pull * steps).sum(axis=1, keepdims=True), 0.02)
        moved[moved[:, -1] < 1e-14, -1] = 0.0
        return self.settle(moved, tasks)

    def settle(self, points: Floats, tasks: Integers) -> Floats:
        if self.pins is None:
            return points
        normals, targets = self.pins
        settled = points + (targets[tasks] - points @ normals.T) @ np.linalg.solve(
            normals @ normals.T, normals
        )
        settled[:, -1] = np.maximum(settled[:, -1], 0.0)
        return settled

    def least_log_scales(self, points: Floats) -> Floats:
        # A run that is caught a few steps late is no loss, so some of very many rows will do.
        values = self.sample.values[:1, :, :: 1 + self.sample.rows // (10 * _SAMPLED_ROWS)]
        return self.layout.log_scales(points, values).min(axis=1)

    def at_pole(self, points: Floats) -> Mask:
        sharpness = -self.least_log_scales(points)
        collapsed = (sharpness > np.log(self.sample.sharpest)) | (
            (points[:, -1] > LARGEST_TAU) & (sharpness > np.log(100))
        )
        # At the frontier the way into a pole is slow, so one that ties account for is called early.
        if (is_sharp := sharpness > np.log(1e3)).any() and self._ties:
            collapsed |= is_sharp & (points[:, -1] * self._ties.nu > 1)
        return collapsed

    def is_identified(self) -> Mask:
        blocks = [slice(self.layout.p + 1), self.layout.scale.columns, self.layout.skew.columns]
        return np.all([self.sample.has_full_rank(block) for block in blocks if block], axis=0)

    def heads_for_frontier(self, points: Floats, tasks: Integers) -> Mask:
        is_open = not (self.is_finishing or self.model.penalized)
        return is_open & (lengths(points[:, self.layout.a]) > _STEEP)

    def optimize_frontier(
        self, starts: Starts, tolerance: float, best_so_far: Floats, softness: float
    ) -> Runs:
        if not len(starts.tasks):
            return Runs.none(starts.points)
        inside = replace(starts, on_frontier=np.zeros(len(starts.tasks), dtype=bool))
        return optimize(
            replace(self, is_finishing=True), inside, Precision(tolerance / 4, tolerance), best_so_far
        )

    def marked(self, runs: Runs) -> Runs:
        """A run is on the frontier if the likelihood is no lower with alpha four times as large."""
        slants, sizes = self.layout.a, lengths(runs.points[:, self.layout.a])
        steep = np.flatnonzero((sizes > 5) & (runs.status == Status.CONVERGED))
        is_held = self.pins is not None and self.pins[0][:, slants].any()
        if not len(steep) or self.is_finishing or self.model.penalized or is_held:
            return runs
        further, edge = runs.points[steep], np.zeros(len(runs), dtype=bool)
        further[:, slants] *= 4
        gains = self.jet(further, runs.tasks[steep]).value - runs.values[steep]
        # Where only some rows' alpha is infinite, scaling them all does harm.
        is_vast = (sizes[steep] > 30 * self.sample.total_weights[0] + _STEEP) & bool(self.layout.skew.columns)
        edge[steep] = ((gains > -2e-3) & (gains < 0.1)) | is_vast
        return replace(runs, on_frontier=edge)

    def starts(self) -> Starts:
        return starts.standard_starts(self)

    def explore(self) -> Runs:
        return starts.explore(self)

    def carried(self, found: Runs, earlier: Objective) -> Starts:
        return starts.carried(self, found, earlier)

    def neighbours(self, best: Runs) -> Starts:
        """Rows at high leverage can hold maxima along the scale's slopes too."""
        inside = Runs.at(starts.softened(self, best.points, 20.0))
        found = super().neighbours(inside)
        if not (
            self.layout.scale.columns and self.has_heavy_tails(best) and self.sample.rows <= _SAMPLED_ROWS
        ):
            return found
        slopes = np.eye(self.size)[self.layout.gamma][1:3]
        return found + Starts.of(*[inside.points + size * slopes for size in (-1.5, -0.5, 0.5, 1.5)])

    def places(self, points: Floats) -> Floats:
        layout, places, a = self.layout, points.copy(), points[:, self.layout.a]
        # Under heavy tails, and at an edge, single rows can hold maxima of their own.
        sharpness = np.exp(-layout.typical_log_scale(points)) * np.hypot(1, lengths(a)) * (1 + points[:, -1])
        places[:, layout.beta] *= sharpness[:, None]
        places[:, layout.a], places[:, -1] = np.arcsinh(a), np.log(TAU_UNIT + points[:, -1])
        return np.c_[places, np.sign(a @ layout.skew.constant)]

    def may_coincide(self, points: Floats) -> Mask:
        a = points[:, self.layout.a]
        return a @ a.T > -1
