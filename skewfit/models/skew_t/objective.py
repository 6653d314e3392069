"""The skew t's log-likelihood as a function for the search to maximise, inside and on the frontier."""

from dataclasses import dataclass, replace

import numpy as np

from skewfit.models.skew_t.derivatives import aligned, log_likelihood
from skewfit.models.skew_t.parametrization import (
    FixedQuantities,
    Parametrization,
    parametrization_of,
    penalty_jet,
)
from skewfit.models.skew_t.starts import has_many_terms, standard_starts
from skewfit.models.skew_t_family.likelihood import FamilyLikelihood
from skewfit.models.skew_t_family.specification import LARGEST_TAU, TAU_UNIT
from skewfit.numerics.arrays import Floats, Integers, Mask, blocks, lengths, unit_vectors
from skewfit.numerics.log_t import log_t_value
from skewfit.numerics.newton import (
    FIRST_RADIUS,
    SMALLEST_RADIUS,
    Jet,
    Quadratic,
    Status,
    next_radius,
    trust_step,
)
from skewfit.numerics.roots import solve_increasing
from skewfit.search.objective import FINE, Precision
from skewfit.search.runs import Runs, Starts

# A start far too wide for the data also sends nu down for a while. So a large tau counts as a pole only once
# the scale is this many times below the robust one.
_SHRUNKEN = 100
_REMEMBERED_FROM = 50_000  # rows, on which an evaluation takes about 10 ms
_SLIM_DIRECTION_WEIGHT = 0.25  # times sqrt(d), in `places`: nearby slants then count as one.


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SkewTObjective(FamilyLikelihood):
    """All of the likelihood that the search uses. `SkewTLikelihood` adds the reading of a point."""

    constraints: FixedQuantities | None = None

    @property
    def layout(self) -> Parametrization:
        return parametrization_of(self.sample)

    @property
    def size(self) -> int:
        return self.layout.size

    @property
    def skew(self) -> slice:
        return slice(-1 - self.sample.d, -1)

    @property
    def fixes_alpha(self) -> bool:
        return self.constraints is not None and self.constraints.fixes_alpha

    @property
    def fixes_one_alpha(self) -> bool:
        """Whether the only constraint is on one alpha of several.

        The others can then grow without end. The limit is an edge parallel to that response's axis, and is
        the same whatever the fixed value.
        """
        fixed = self.constraints
        return fixed is not None and fixed.fixes_alpha and len(fixed.quantities) == 1 and self.sample.d > 1

    @property
    def has_frontier(self) -> bool:
        """Whether a maximum can lie at infinite alpha*, which a penalty or a constraint may prevent."""
        is_free = self.fixes_one_alpha or not self.fixes_alpha
        return self.model.skewed and not self.model.penalized and is_free

    @property
    def is_slim_subsample(self) -> bool:
        """Whether the rows are a subsample, which is what has slack, and there are many responses."""
        return self.slack > 0 and self.sample.slim

    @property
    def is_wide_subsample(self) -> bool:
        """Whether the rows are a subsample, and there are many responses or terms.

        An edge then has so many parameters that some edge fits the subsample by chance, and says nothing of
        the other rows. So little is spent on its frontier. If the frontier wins on all rows, it is searched.
        """
        return self.is_slim_subsample or (self.slack > 0 and has_many_terms(self.sample))

    def value_gradient_hessian(self, points: Floats, tasks: Integers) -> Quadratic:
        jet = self._log_likelihood(points, tasks)
        if self.model.penalized:
            jet -= penalty_jet(self.layout, self.layout.unpack(points), self.model.method)
        return self.in_steps(jet, points)

    def _log_likelihood(self, points: Floats, tasks: Integers) -> Jet:
        """Return the log-likelihood. On many rows the last is kept, since standard errors need it again."""
        sample, skewed = self.sample, self.model.skewed
        if sample.rows < _REMEMBERED_FROM or len(points) > 1 or len(sample.values) > 1:
            return log_likelihood(sample, points, self.owners(tasks), skewed)
        if (key := points.tobytes() + bytes([skewed])) not in sample.remembered:
            sample.remembered.clear()
            sample.remembered[key] = log_likelihood(sample, points, self.owners(tasks), skewed)
        return sample.remembered[key].take(np.zeros(1, dtype=int))  # a copy

    def in_steps(self, jet: Jet, points: Floats, fix_alpha_star: bool = False) -> Quadratic:
        """Turn derivatives in (B, S, h, tau) into those in steps, leaving out what the family fixes."""
        layout, at, fixed = self.layout, self.layout.unpack(points), self.fixed
        slant = at.slant()
        jet = layout.for_steps(jet, slant, at.tau)
        if fixed.size:
            jet.gradient[:, fixed] = jet.hessian[:, fixed] = jet.hessian[:, :, fixed] = 0.0
            jet.hessian[:, fixed, fixed] = -1.0
        normals = np.zeros((len(points), 1 if fix_alpha_star else 0, layout.size))
        normals[:, :, layout.h] = slant[:, None]
        return Quadratic(**vars(jet), normals=normals, room=at.tau / (TAU_UNIT + at.tau))

    def starts(self) -> Starts:
        return standard_starts(self.sample, self.model, self.units.of_y)

    def move(self, points: Floats, steps: Floats) -> Floats:
        steps[:, self.fixed] = 0.0
        return self.layout.move(points, steps)

    def settle(self, points: Floats, tasks: Integers) -> Floats:
        """Return the points, rotated if slim steps need that."""
        if self.sample.slim:
            return aligned(self.sample, points, self.owners(tasks), self.model.skewed)
        return points

    def at_pole(self, points: Floats) -> Mask:
        at = self.layout.unpack(points)
        sharpness = lengths(at.whitener).max(axis=1)
        return (sharpness > self.sample.sharpest) | ((at.tau > LARGEST_TAU) & (sharpness > _SHRUNKEN))

    def alpha_star(self, run: Runs) -> float:
        return float(self.layout.unpack(run.points).alpha_star()[0])

    def depths(self, points: Floats, tasks: Integers, rows: slice = slice(None)) -> Floats:
        """Return L in every row, which is alpha* times its depth inside the edge: (members, rows)."""
        maps = self.layout.unpack(points).residual_maps()[:, -1]
        return self.sample.project(maps, self.owners(tasks), rows)

    def places(self, points: Floats) -> Floats:
        """Return the location, scales and shapes, each magnified by how close two maxima can be in it."""
        at, count, d = self.layout.unpack(points), len(points), self.sample.d
        factor, direction, tau = at.factor(), unit_vectors(at.eta), np.log(TAU_UNIT + at.tau)
        scales = lengths(factor)
        beta = (at.beta / scales[:, None]).reshape(count, -1)
        if self.is_slim_subsample:
            # Only the slant's direction says anything of all the rows, so its length is ignored.
            return np.c_[beta, np.log(scales), direction * np.sqrt(d) * _SLIM_DIRECTION_WEIGHT, tau]
        # Under heavy tails, and at an edge, single rows can hold maxima of their own.
        heaviness, alpha_star = 1 + at.tau[:, None], lengths(at.eta[:, None] @ factor)
        if d > 1:
            direction *= heaviness * np.hypot(1, alpha_star)
        edge = (at.beta @ at.eta[:, :, None])[:, :, 0]
        return np.c_[beta * heaviness, edge, np.log(scales), np.arcsinh(alpha_star), direction, tau]

    # Runs whose alpha* is growing without end are handed to the barrier method.

    def heads_for_frontier(self, points: Floats, tasks: Integers) -> Mask:
        """Return which points have every row inside their edge, so that a larger alpha* is always better."""
        if not self.has_frontier:
            return np.zeros(len(points), dtype=bool)
        is_ahead = np.ones(len(points), dtype=bool)
        for rows in blocks(self.sample.rows):
            is_ahead &= self.depths(points, tasks, rows).min(axis=1) > 0
            if not is_ahead.any():
                break
        if self.constraints and self.fixes_one_alpha:
            # The other alphas must also dwarf the fixed one, so that its size no longer matters.
            fixed = np.abs(self.constraints.targets[tasks, 0])
            is_ahead &= self.layout.unpack(points).alpha_star() > DWARFS * (1 + fixed)
        return is_ahead

    def optimize_frontier(self, starts: Starts, precision: Precision, best_so_far: Floats) -> Runs:
        objective, fixed = self, self.constraints
        with np.errstate(all="ignore"):
            if fixed and objective.fixes_one_alpha:
                # Beside infinite alphas, any finite one is 0.
                at_zero = replace(fixed, targets=np.zeros_like(fixed.targets))
                objective = replace(objective, constraints=at_zero)
                points = with_alpha_star(objective.layout, starts.points, _TURNING_ALPHA)
                starts = replace(starts, points=objective.feasible(points, starts.tasks))
            return _barrier_method(objective, starts, precision, best_so_far.copy())


# Maxima on the frontier, where alpha* is infinite.
#
# The density there is twice a t density on the half space L >= 0. So the problem is a smooth likelihood under
# one inequality for each row. The parametrisation keeps L linear in a step, and a primal-dual barrier method
# solves it in a few dozen steps without ever needing log T. The method maximises
#
#     log-likelihood + mu · (the sum of log L over the rows),
#
# and divides mu by ten whenever it is near that maximum. Each row also has a *dual*, an estimate of mu/L that
# gives a better curvature just after mu has fallen. A point on the frontier is stored with alpha* =
# `_NOMINAL`, and only the direction of its slant counts.

_NOMINAL = 1e8  # any alpha* would do that dwarfs the 1 in the steps' units, 1 + alpha*²
_SAFE_FRACTION = 0.99  # of the way to the boundary, as is usual in barrier methods
_ROUNDING = 1e-13  # the relative error of a log-likelihood
DWARFS = 300.0  # an alpha* this many times a fixed alpha is as good as infinite
_TURNING_ALPHA = 3.0  # a mild alpha*, at which a slant turns easily to meet a constraint
_MOST_STEPS = 200  # several times what a run that converges takes
_CENTRED_GAIN, _MU_DIVISOR = 2, 10  # once less than this many mu is left to gain, mu is divided by this
_LAST_GAIN = 1e-3  # the fraction of the tolerance that may be left to gain at the last mu
_SHORT_STEP = 0.5  # a step that the boundary cuts below this fraction says little about the trust radius
_FRESH_RADIUS = 0.05  # the least trust radius after mu falls
# After some steps, a run is abandoned if it would be behind even with a multiple of its predicted gain, twice
# the barrier's cost and a margin.
_TRIAL_STEPS, _GAIN_FACTOR, _GAIN_MARGIN = 4, 10, 1


def with_alpha_star(layout: Parametrization, points: Floats, alpha_star: float | Floats) -> Floats:
    """Return the points with their slants scaled to the length `alpha_star`, and their edges in place."""
    points = points.copy()
    at = layout.unpack(points)
    at.eta[:] *= (alpha_star / at.alpha_star())[:, None]
    return points


def set_margin(objective: SkewTObjective, points: Floats, tasks: Integers, margin: float | Floats) -> Floats:
    """Return the points with each edge slid until the nearest row is `margin` scales inside it.

    Without an intercept that may be impossible, and the points are then returned as they came.
    """
    sample, points = objective.sample, points.copy()
    if not len(points):
        return points
    at = objective.layout.unpack(points)
    constant = np.append(sample.constant, np.zeros(objective.layout.d))
    level = sample.project(np.tile(constant, (1 if len(sample.values) == 1 else len(points), 1)), tasks)
    if level.min() > 0:
        slant = at.slant()
        alpha_star = lengths(slant)[:, None]
        depth = objective.depths(points, tasks) / alpha_star
        slide = ((depth - np.reshape(margin, (-1, 1))) / level).min(axis=1)
        inward = (at.factor() @ (slant / alpha_star)[:, :, None]).mT
        at.beta[:] += slide[:, None, None] * sample.constant[:, None] * inward
    return points


def softened(objective: SkewTObjective, edges: Starts, alpha_star: float) -> Starts:
    """Return interior starts near frontier ones, with a finite alpha* and the nearest row just outside."""
    points = set_margin(objective, edges.points, edges.tasks, -1 / alpha_star)
    return Starts.inside(with_alpha_star(objective.layout, points, alpha_star), edges.tasks)


def finite_alpha(objective: SkewTObjective, points: Floats) -> Floats:
    """Return one frontier point with a finite alpha*, just large enough to lose under `FINE.frontier`."""
    sample = objective.sample
    at = objective.layout.unpack(with_alpha_star(objective.layout, points, 1.0))
    mapped, tau, d = at.residual_maps()[0] @ sample.values[0], at.tau[0], objective.layout.d
    t = mapped[-1] * np.sqrt((1 + d * tau) / (1 + tau * np.einsum("kn,kn->n", mapped[:-1], mapped[:-1])))
    # A tail falls at least as fast as 1/t, which bounds the other rows by the nearest.
    nearest_rows = (sample.row_weights * (t.min() / t)).sum()
    log_tail, kappa = np.log(FINE.frontier / max(nearest_rows, 1.0)), np.array(tau / (1 + d * tau))
    # SciPy has this quantile, but takes longer to import than a small fit takes.
    (log_needed,) = solve_increasing(
        lambda x, _: log_tail - log_t_value(-np.exp(x), kappa), np.full(1, 2.0), np.ones(1), 1e-10
    )
    return with_alpha_star(objective.layout, points, np.exp(log_needed) / t.min())


def _smooth_part(objective: SkewTObjective, points: Floats, tasks: Integers) -> Jet:
    """Return the log-likelihood at infinite alpha*, for points that have every row inside their edge."""
    owners = objective.owners(tasks)
    jet = log_likelihood(objective.sample, points, owners, skewed=False)
    jet.value += objective.sample.total_weights[owners] * np.log(2)
    return jet


def _with_barrier(
    objective: SkewTObjective, smooth: Jet, points: Floats, tasks: Integers, pull: Floats, stiffness: Floats
) -> tuple[Jet, Floats]:
    """Add the barrier's derivatives to `smooth`, which in each row's L are `pull` and -`stiffness`.

    Those are (members, rows). The second result, (members, p + d, size), takes a step to the change in L's
    coefficients on (x, y).
    """
    sample, layout = objective.sample, objective.layout
    at = layout.unpack(points)
    slant = at.slant()
    in_u = layout.slant_jacobian(slant)
    jacobian = at.residual_maps()[:, :-1].mT @ in_u[:, layout.p :]
    jacobian[:, : layout.p] += in_u[:, : layout.p]
    width = layout.p + layout.d
    first, second = np.zeros((len(points), width, 1)), np.zeros((len(points), width, width))
    for rows in blocks(sample.rows):
        values, _ = sample.block(objective.owners(tasks), rows)
        first += values @ pull[:, rows, None]
        second += (values * stiffness[:, None, rows]) @ values.mT
    gradient = smooth.gradient + (jacobian.mT @ first)[:, :, 0]
    jet = Jet(smooth.value, gradient, smooth.hessian - jacobian.mT @ second @ jacobian)
    layout.add_cross(jet.hessian, layout.B, layout.h, -layout.each_response(first[:, : layout.p]))
    return jet, jacobian * layout.units(slant, at.tau)[:, None]


def _fraction_allowed(rates: Floats) -> Floats:
    """Return the fraction of each member's step that keeps 1 + rate positive in all rows."""
    return _SAFE_FRACTION / np.maximum(-rates.min(axis=1), _SAFE_FRACTION)


def _barrier_method(
    objective: SkewTObjective, starts: Starts, precision: Precision, best_so_far: Floats
) -> Runs:
    """Maximise from each start until the barrier costs less than `precision.frontier`.

    The first mu is its `softness`, so a smaller one keeps a run nearer to the face where it starts. A run's
    value includes the barrier's estimated cost, and so is that of the limit.
    """
    sample, layout, tasks, count = objective.sample, objective.layout, starts.tasks, len(starts)
    n = sample.total_weights[objective.owners(tasks)]
    weight = precision.softness * 10 ** np.round(np.log10(n / sample.rows))  # mu, scaled to a row's weight
    points = with_alpha_star(layout, starts.points, _NOMINAL)
    margin = (layout.p + layout.d) * weight / n
    inside = objective.feasible(set_margin(objective, points, tasks, margin), tasks)
    # Constraints can undo the slide, and the start may then be inside as it is.
    undone = np.flatnonzero(~(objective.depths(inside, tasks).min(axis=1) > 0))
    inside[undone] = objective.feasible(points[undone], tasks[undone])
    points = inside
    L = objective.depths(points, tasks)
    smooth, logs, duals = _smooth_part(objective, points, tasks), np.log(L).sum(axis=1), weight[:, None] / L
    status = np.where(smooth.is_finite() & np.isfinite(logs), Status.RUNNING, Status.ABANDONED)
    radius, remaining, cost = np.full(count, FIRST_RADIUS), np.full(count, np.inf), np.zeros(count)

    for steps in range(_MOST_STEPS + 1):
        members = np.flatnonzero(status == Status.RUNNING)
        if not members.size:
            break
        mu, inverse, dual = weight[members], 1 / L[members], duals[members]
        here, own, pull = points[members], tasks[members], mu[:, None] * inverse
        jet, jacobian = _with_barrier(objective, smooth.take(members), here, own, pull, dual * inverse)
        local = objective.restricted(objective.in_steps(jet, here, fix_alpha_star=True), here)
        step, left = trust_step(local, radius[members])
        # Each row that presses on the boundary costs mu: those whose barrier is stiffer than the likelihood.
        stiff = pull * inverse * (_NOMINAL**2 / n[members, None])
        cost[members] = mu * (stiff / (1 + stiff)).sum(axis=1)
        remaining[members] = left
        last = (cost[members] < precision.frontier) | (mu < _ROUNDING * n[members])

        # Decide which runs end here.
        verdict = np.full(len(members), Status.RUNNING)
        if steps >= _TRIAL_STEPS:
            attainable = jet.value + 2 * cost[members] + _GAIN_FACTOR * left + _GAIN_MARGIN + objective.slack
            verdict[attainable < best_so_far[own]] = Status.ABANDONED
        verdict[(radius[members] < SMALLEST_RADIUS) | (steps == _MOST_STEPS)] = Status.STALLED
        verdict[last & (left < _LAST_GAIN * precision.frontier + 1e-14 * n[members])] = Status.CONVERGED
        verdict[objective.at_pole(here)] = Status.DIVERGED
        status[members] = verdict
        done = members[verdict == Status.CONVERGED]
        np.maximum.at(best_so_far, tasks[done], smooth.value[done] + cost[done])
        going = verdict == Status.RUNNING
        if not going.any():
            break

        # Shorten the step so that every L stays positive, and likewise the duals' step.
        rates = sample.project((jacobian @ step[:, :, None])[:, :, 0], objective.owners(own)) * inverse
        fraction = _fraction_allowed(rates)
        dual_rates = pull / dual - 1 - rates
        duals[members] = dual * (1 + _fraction_allowed(dual_rates)[:, None] * dual_rates)
        step *= fraction[:, None]
        predicted = local.gain(step)[going]
        centred = ((left < _CENTRED_GAIN * mu) & ~last)[going]
        members, step, mu, fraction = members[going], step[going], mu[going], fraction[going]

        # Take the step if it helps, and lower mu where the run was already near the maximum for it.
        trial = objective.feasible(objective.move(points[members], step), tasks[members])
        trial_L = objective.depths(trial, tasks[members])
        trial_smooth, trial_logs = _smooth_part(objective, trial, tasks[members]), np.log(trial_L).sum(axis=1)
        gained = trial_smooth.value - smooth.value[members] + mu * (trial_logs - logs[members])
        rounding = _ROUNDING * (np.abs(smooth.value[members]) + n[members])
        agreement = np.where(trial_smooth.is_finite(), (gained + rounding) / (predicted + rounding), np.nan)
        better = np.flatnonzero(agreement > 0)
        judged = (fraction > _SHORT_STEP) | ~(agreement > 0)
        radius[members[judged]] = next_radius(radius[members], step, agreement)[judged]
        moved = members[better]
        points[moved], L[moved], logs[moved] = trial[better], trial_L[better], trial_logs[better]
        smooth.put(moved, trial_smooth.take(better))
        weight[members[centred]] /= _MU_DIVISOR
        radius[members[centred]] = np.maximum(radius[members[centred]], _FRESH_RADIUS)
    return Runs(points, tasks, smooth.value + cost, remaining, status, np.ones(count, dtype=bool))
