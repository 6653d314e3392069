"""A short search of many data sets of one response at once: groups of rows, or replicates.

Standardised sets are alike enough to share their starts. One that shows any sign of being hard is handed
back.
"""

from typing import TYPE_CHECKING

import numpy as np

from skewfit.models.skew_t.frontier import softened
from skewfit.models.skew_t_family.row_terms import log_constant
from skewfit.numerics.arrays import Floats, Integers, Mask
from skewfit.numerics.log_t import log1p
from skewfit.numerics.newton import Status
from skewfit.search.optimize import Precision, optimize
from skewfit.search.runs import Runs, Starts

if TYPE_CHECKING:
    from skewfit.models.skew_t.objective import SkewTObjective

_LIGHT_TAU = 0.1
_HEAVY_TAU = 0.7  # with heavier tails, any cluster of rows can hold a maximum


def _points(objective: "SkewTObjective", alpha: Floats, tau: Floats) -> Floats:
    """With about the median, 0, and the quartiles of a standardised sample."""
    delta = alpha / np.hypot(1, alpha)
    omega = 1.2 / (1 + 0.45 * tau) / (1 - 0.4 * delta**2)
    beta = -0.72 * (delta * omega * (1 + 0.45 * tau))[:, None] * objective.sample.constant
    return objective.parametrization.pack(beta, 1 / omega, (alpha / omega)[:, None], tau)


def _edges(objective: "SkewTObjective", tasks: Integers, best_so_far: Floats) -> Starts:
    """Frontier starts. Without covariates a few half t fits show which are worth the climb."""
    sample, nu = objective.sample, objective.model.fixed_nu
    taus = np.array([1e-9, 0.25, 0.7, 1.6] if nu is None else [max(1 / nu, 1e-9)])
    if sample.p > 1 or not sample.spans_constant:
        return Starts.of(
            _points(
                objective, np.array([30.0, -30.0]), np.full(2, taus[min(1, len(taus) - 1)] * (nu != np.inf))
            ),
            on_frontier=True,
        ).for_each(tasks)
    y = sample.values[tasks, 1] * np.array([1.0, -1.0])[:, None, None]
    weights = np.ones(y.shape[1:]) if sample.weights is None else sample.weights[tasks]
    edges, n = y.min(axis=2), sample.total_weights[tasks]
    squares, values, scales = (y - edges[:, :, None]) ** 2, [], []
    for tau, constant in zip(taus, log_constant(taus, 1)[:, 0], strict=True):
        square = (edges / 0.7) ** 2 + 0.1
        for _ in range(6 if tau > 1e-6 else 1):
            square = (
                (1 + tau) * (weights * squares / (1 + tau / square[:, :, None] * squares)).sum(axis=2) / n
            )
        kernel = (weights * log1p(tau / square[:, :, None] * squares)).sum(axis=2) * (1 + tau) / (2 * tau)
        values.append(n * (np.log(2 / np.sqrt(square)) + constant) - kernel)
        scales.append(np.sqrt(square))
    best = np.argmax(values, axis=0)
    side, place = np.nonzero(np.max(values, axis=0) > best_so_far[tasks] - 3 - 0.02 * n)
    sign, omega, tau = 1 - 2 * side, np.array(scales)[best[side, place], side, place], taus[best[side, place]]
    beta = (sign * edges[side, place])[:, None] * sample.constant
    points = objective.parametrization.pack(beta, 1 / omega, (sign / omega)[:, None], tau * (tau > 1e-6))
    return Starts(points, tasks[place], np.ones(len(place), dtype=bool))


def _moments(objective: "SkewTObjective", tasks: Integers) -> tuple[Floats, ...]:
    """Each set's mean, standard deviation, skewness and kurtosis."""
    values, weights = objective.sample.block(tasks)
    mean = np.average(values[:, -1], 1, weights)
    y = values[:, -1] - mean[:, None]
    second, third, fourth = (np.average(power, 1, weights) for power in (y * y, y * y * y, (y * y) ** 2))
    moments = mean, np.sqrt(second), third / second**1.5, fourth / second**2
    return tuple(np.broadcast_to(moment, len(tasks)) for moment in moments)


def _first_starts(
    objective: "SkewTObjective", tasks: Integers, moments: tuple[Floats, ...], tau: float
) -> Starts:
    """With light tails. Without covariates, a set's moments place them, and may rule out a side."""
    sample, (mean, sd, skewness, kurtosis) = objective.sample, moments
    sides = np.array([1.5, -1.5] if objective.model.skewed else [0.0])
    shared = Starts.of(_points(objective, sides, np.full(len(sides), tau))).for_each(tasks)
    if not objective.model.skewed or sample.p > 1 or not sample.spans_constant or tau > _LIGHT_TAU:
        return shared
    # The skew normal with these moments. A flat top, or an outlier, can hold a maximum on the other side.
    square = skewness**2
    is_clear = (square > 0.1**2) & (kurtosis > 2.4 + 0.45 * square) & (kurtosis < 4.5 + 1.5 * square)
    lift = np.copysign(np.cbrt(np.minimum(np.abs(skewness), 0.8) * 2 / (4 - np.pi)), skewness)
    delta = lift / np.hypot(1, lift) * np.sqrt(np.pi / 2)
    omega, beta = (
        sd * np.hypot(1, lift) * (1 - tau),
        (mean - sd * lift * (1 - tau))[:, None] * sample.constant,
    )
    eta = delta / np.sqrt(1 - delta**2) / omega
    own = objective.parametrization.pack(beta, 1 / omega, eta[:, None], np.full(len(tasks), tau))
    return Starts(own, tasks, tasks < 0)[is_clear] + shared[~is_clear.repeat(2)]


def search_together(objective: "SkewTObjective", tasks: Integers, precision: Precision) -> tuple[Runs, Mask]:
    """Every run, and for each of the objective's tasks whether it needs a longer search."""
    model, count = objective.model, objective.tasks
    light, heavy = (0.05, 0.4) if model.fixed_nu is None else (1 / model.fixed_nu,) * 2
    sides = np.array([1.0, -1.0] if model.skewed else [0.0])
    moments = _moments(objective, tasks)
    runs = optimize(objective, _first_starts(objective, tasks, moments, light), precision)
    others = np.setdiff1d(tasks, (best := runs.winners()).tasks[best.points[:, -1] < _LIGHT_TAU])
    starts = Starts.of(_points(objective, 3.5 * sides, np.full(len(sides), heavy))).for_each(others)
    runs += optimize(objective, starts, precision, runs.best_so_far(count))
    inside = runs[~runs.on_frontier].with_status(Status.CONVERGED)
    if model.skewed:
        runs += optimize(
            objective,
            _edges(objective, tasks, runs.best_so_far(count)),
            precision,
            runs.best_so_far(count) - 2,
        )
        near = runs[runs.on_frontier].winners()
        near = near[near.values > runs.best_so_far(count)[near.tasks] - 2]
        inward = [softened(objective, near.points, near.tasks, size) for size in (10.0, 50.0)]
        starts = Starts(np.concatenate(inward), np.tile(near.tasks, 2), np.zeros(2 * len(near), dtype=bool))
        runs += optimize(objective, starts, precision, runs.best_so_far(count))
    best, is_hard = runs.winners(), np.ones(count, dtype=bool)
    # With light tails alpha = 0 is a stationary point, at which a run from the wrong side stops.
    is_stuck = model.skewed & (best.points[:, -1] < 0.01) & (np.abs(best.points[:, -2]) < 0.25)
    is_hard[best.tasks] = (best.points[:, -1] > _HEAVY_TAU) | is_stuck
    # Sarle's coefficient is 5/9 for the uniform and the exponential, and 1 for two clusters.
    is_hard[tasks] |= moments[2] ** 2 + 1 > 0.68 * moments[3]
    is_hard[runs.tasks[np.isin(runs.status, [Status.DIVERGED, Status.STALLED])]] = True
    # Rivals on either side of alpha = 0 are usual. Rivals on one side hint at more.
    for side in (inside[inside.points[:, -2] >= 0], inside[inside.points[:, -2] < 0]):
        is_hard[
            side.tasks[
                (side.values < side.best_so_far(count)[side.tasks] - 0.01)
                & (np.abs(side.points[:, -2]) > 0.3)
            ]
        ] = True
    return runs, is_hard
