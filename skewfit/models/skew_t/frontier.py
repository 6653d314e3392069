"""Maxima at infinite alpha.

The limit is twice a t density on the half space L >= 0: a smooth likelihood under one inequality for each
row. The chart keeps L linear in the step, so a primal-dual barrier method solves it in a few dozen steps,
and never needs log T. A point on the frontier is held with alpha* = `_NOMINAL`; only its direction counts.
"""

from typing import TYPE_CHECKING

import numpy as np

from skewfit.models.skew_t.derivatives import log_likelihood
from skewfit.models.skew_t.parametrization import Parametrization
from skewfit.models.skew_t_family.shapes import lengths
from skewfit.numerics.arrays import Floats, Integers
from skewfit.numerics.jet import Jet
from skewfit.numerics.newton import FIRST_RADIUS, SMALLEST_RADIUS, Status, next_radius, trust_step
from skewfit.search.optimize import FINE
from skewfit.search.runs import Runs

if TYPE_CHECKING:
    from skewfit.models.skew_t.objective import SkewTObjective

# The barrier and the finite alpha that is reported may each cost this much log-likelihood.
FRONTIER_TOLERANCE = FINE.frontier
_NOMINAL = 1e8
_MOST_STEPS = 200
_BLOCK_ROWS = 16_384
_SAFE_SHARE = 0.99  # of the way to the boundary


def with_alpha_star(parametrization: Parametrization, points: Floats, alpha_star: float | Floats) -> Floats:
    points = points.copy()
    at = parametrization.unpack(points)
    at.eta[:] *= (alpha_star / lengths(at.slant()))[:, None]
    return points


def set_margin(
    objective: "SkewTObjective", points: Floats, tasks: Integers, margin: float | Floats
) -> Floats:
    """Slide the half space until the nearest row is `margin` inside it, in units of the scale.

    Without an intercept that may be impossible, and the points are then returned as they came.
    """
    sample, points = objective.sample, points.copy()
    if not len(points):
        return points
    at = objective.parametrization.unpack(points)
    constant = np.append(sample.constant, np.zeros(objective.parametrization.d))
    level = sample.project(np.tile(constant, (1 if len(sample.values) == 1 else len(points), 1)), tasks)
    if level.min() > 0:
        slant = at.slant()
        alpha_star = lengths(slant)[:, None]
        depth = objective.slants(points, tasks) / alpha_star
        slide = ((depth - np.reshape(margin, (-1, 1))) / level).min(axis=1)
        inward = (at.spread() @ (slant / alpha_star)[:, :, None]).mT
        at.beta[:] += slide[:, None, None] * sample.constant[:, None] * inward
    return points


def softened(objective: "SkewTObjective", points: Floats, tasks: Integers, alpha_star: float) -> Floats:
    """Interior starts near frontier points: alpha* is finite, and the nearest row just outside."""
    return with_alpha_star(
        objective.parametrization, set_margin(objective, points, tasks, -1 / alpha_star), alpha_star
    )


def finite_alpha(objective: "SkewTObjective", points: Floats) -> Floats:
    """One frontier point, with the smallest alpha* that comes within the tolerance of the limit."""
    from scipy.special import stdtrit

    sample = objective.sample
    at = objective.parametrization.unpack(with_alpha_star(objective.parametrization, points, 1.0))
    mapped, tau, d = at.residual_maps()[0] @ sample.values[0], at.tau[0], objective.parametrization.d
    t = mapped[-1] * np.sqrt((1 + d * tau) / (1 + tau * np.einsum("kn,kn->n", mapped[:-1], mapped[:-1])))
    # A tail falls at least as fast as 1/t, which bounds the other rows by the nearest.
    nearest_rows = (sample.row_weights * (t.min() / t)).sum()
    needed = -stdtrit(1 / max(tau, 1e-8) + d, FRONTIER_TOLERANCE / max(nearest_rows, 1.0))
    return with_alpha_star(objective.parametrization, points, needed / t.min())


def _smooth_part(objective: "SkewTObjective", points: Floats, tasks: Integers) -> Jet:
    """The limit's log-likelihood, for points whose half space holds every row."""
    owners = objective.owners(tasks)
    jet = log_likelihood(objective.sample, points, owners, skewed=False)
    jet.value += objective.sample.total_weights[owners] * np.log(2)
    return jet


def _with_barrier(
    objective: "SkewTObjective", smooth: Jet, points: Floats, tasks: Integers, pull: Floats, stiffness: Floats
) -> tuple[Jet, Floats]:
    """Add the barrier, whose derivatives in each row's L are `pull` and -`stiffness`.

    Also returns the map from a step to the change in L's coefficients on (x, y).
    """
    sample, parametrization = objective.sample, objective.parametrization
    at = parametrization.unpack(points)
    slant = at.slant()
    in_u = parametrization.slant_jacobian(slant)
    jacobian = at.residual_maps()[:, :-1].mT @ in_u[:, parametrization.p :]
    jacobian[:, : parametrization.p] += in_u[:, : parametrization.p]
    width = parametrization.p + parametrization.d
    first, second = np.zeros((len(points), width, 1)), np.zeros((len(points), width, width))
    for start in range(0, sample.rows, _BLOCK_ROWS):
        rows = slice(start, start + _BLOCK_ROWS)
        values, _ = sample.block(objective.owners(tasks), rows)
        first += values @ pull[:, rows, None]
        second += (values * stiffness[:, None, rows]) @ values.mT
    jet = Jet(
        smooth.value,
        smooth.gradient + (jacobian.mT @ first)[:, :, 0],
        smooth.hessian - jacobian.mT @ second @ jacobian,
    )
    parametrization.add_cross(
        jet.hessian,
        parametrization.B,
        parametrization.h,
        -parametrization.each_response(first[:, : parametrization.p]),
    )
    return jet, jacobian * parametrization.units(slant, at.tau)[:, None]


def _share_allowed(rates: Floats) -> Floats:
    """How much of a step keeps every 1 + rate positive."""
    return _SAFE_SHARE / np.maximum(-rates.min(axis=1), _SAFE_SHARE)


def optimize_frontier(
    objective: "SkewTObjective",
    starts: Floats,
    tasks: Integers,
    tolerance: float,
    best_so_far: Floats,
    softness: float,
) -> Runs:
    """Climb until the barrier costs under `tolerance`. Less `softness` stays nearer the starting face."""
    sample, parametrization, count = objective.sample, objective.parametrization, len(starts)
    n = sample.total_weights[objective.owners(tasks)]
    weight = softness * 10 ** np.round(
        np.log10(n / sample.rows)
    )  # of the barrier; it falls tenfold at a time
    points = with_alpha_star(parametrization, starts, _NOMINAL)
    inside = objective.settle(
        set_margin(objective, points, tasks, (parametrization.p + parametrization.d) * weight / n), tasks
    )
    # Pins can undo the slide, and the start may then be inside as it is.
    undone = np.flatnonzero(~(objective.slants(inside, tasks).min(axis=1) > 0))
    inside[undone] = objective.settle(points[undone], tasks[undone])
    points = inside
    L = objective.slants(points, tasks)
    smooth, logs, duals = _smooth_part(objective, points, tasks), np.log(L).sum(axis=1), weight[:, None] / L
    status = np.where(smooth.is_finite() & np.isfinite(logs), Status.RUNNING, Status.ABANDONED)
    radius, remaining, cost = np.full(count, FIRST_RADIUS), np.full(count, np.inf), np.zeros(count)

    for steps in range(_MOST_STEPS + 1):
        members = np.flatnonzero(status == Status.RUNNING)
        if not members.size:
            break
        mu, inverse, dual = weight[members], 1 / L[members], duals[members]
        pull = mu[:, None] * inverse
        jet, jacobian = _with_barrier(
            objective, smooth.take(members), points[members], tasks[members], pull, dual * inverse
        )
        local = objective.constrained(jet, points[members], hold_alpha_star=True)
        step, left = trust_step(local, radius[members])
        # Each row that presses on the boundary costs mu: those whose barrier is stiffer than the likelihood.
        stiff = pull * inverse * (_NOMINAL**2 / n[members, None])
        cost[members] = mu * (stiff / (1 + stiff)).sum(axis=1)
        remaining[members] = left
        last = (cost[members] < tolerance) | (mu < 1e-13 * n[members])

        verdict = np.full(len(members), Status.RUNNING)
        if steps >= 4:
            hope = jet.value + 2 * cost[members] + 10 * left + 1 + objective.slack
            verdict[hope < best_so_far[tasks[members]]] = Status.ABANDONED
        verdict[(radius[members] < SMALLEST_RADIUS) | (steps == _MOST_STEPS)] = Status.STALLED
        verdict[last & (left < 1e-3 * tolerance + 1e-14 * n[members])] = Status.CONVERGED
        verdict[objective.at_pole(points[members])] = Status.DIVERGED
        status[members] = verdict
        done = members[verdict == Status.CONVERGED]
        np.maximum.at(best_so_far, tasks[done], smooth.value[done] + cost[done])
        going = verdict == Status.RUNNING
        if not going.any():
            break

        rates = (
            sample.project((jacobian @ step[:, :, None])[:, :, 0], objective.owners(tasks[members])) * inverse
        )
        share = _share_allowed(rates)
        dual_rates = pull / dual - 1 - rates
        duals[members] = dual * (1 + _share_allowed(dual_rates)[:, None] * dual_rates)
        step *= share[:, None]
        predicted = local.gain(step)[going]
        centred = ((left < 2 * mu) & ~last)[going]
        members, step, mu, share = members[going], step[going], mu[going], share[going]

        trial = objective.move(points[members], step, tasks[members])
        trial_L = objective.slants(trial, tasks[members])
        trial_smooth, trial_logs = _smooth_part(objective, trial, tasks[members]), np.log(trial_L).sum(axis=1)
        gained = trial_smooth.value - smooth.value[members] + mu * (trial_logs - logs[members])
        rounding = 1e-13 * (np.abs(smooth.value[members]) + n[members])
        agreement = np.where(trial_smooth.is_finite(), (gained + rounding) / (predicted + rounding), np.nan)
        better = np.flatnonzero(agreement > 0)
        # A step that the boundary cut short says little about the radius.
        judged = (share > 0.5) | ~(agreement > 0)
        radius[members[judged]] = next_radius(radius[members], step, agreement)[judged]
        moved = members[better]
        points[moved], L[moved], logs[moved] = trial[better], trial_L[better], trial_logs[better]
        smooth.put(moved, trial_smooth.take(better))
        weight[members[centred]] /= 10
        radius[members[centred]] = np.maximum(radius[members[centred]], 0.05)
    return Runs(points, tasks, smooth.value + cost, remaining, status, np.ones(count, dtype=bool))
