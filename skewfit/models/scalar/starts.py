"""Deterministic starts: symmetric fits that heed the intervals and the scale's terms, skewed in
several ways.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from skewfit.models.rival_fits import RIVAL_TAU, rival_fits
from skewfit.models.skew_t.parametrization import lengths
from skewfit.models.symmetric_fits import SymmetricFit, robust_weights
from skewfit.numerics import skew_t_batch
from skewfit.numerics.arrays import Floats
from skewfit.numerics.newton import Status
from skewfit.search.objective import Objective
from skewfit.search.optimize import ROUGH, Precision, optimize
from skewfit.search.runs import Runs, Starts

if TYPE_CHECKING:
    from skewfit.models.scalar.objective import ScalarObjective

_TAUS = (0.0, 0.3, 1.2)
_SEED = Precision(1e-2, 1e-2)
_QUARTILE_ODDS = np.log([[1 / 3], [1.0], [3.0]])
_FEW_ROWS = 200
_MANY_COEFFICIENTS = 200
_MOST_SKEW_TERMS = 4  # that get starts of their own


def _point(objective: "ScalarObjective", fit: SymmetricFit, tau: float) -> Floats:
    layout = objective.layout
    point = np.zeros((1, layout.size))
    point[0, layout.beta], point[0, -1] = fit.beta[:, 0], tau
    point[0, layout.gamma] = (layout.log_unit - np.log(fit.root[0, 0])) * layout.scale.constant
    return point


def _has_many_terms(objective: "ScalarObjective") -> bool:
    """Each step is then dear, and the errors' shape is plain from a first fit's residuals."""
    return _MANY_COEFFICIENTS < objective.size < objective.sample.rows / 5


def symmetric_seeds(objective: "ScalarObjective") -> Floats:
    """A fit for each weight of tail. One that meets a pole gives way to its start."""
    sample, nu = objective.sample, objective.model.fixed_nu
    light, robust = (SymmetricFit.weighted(sample, w) for w in (sample.row_weights, robust_weights(sample)))
    taus = [(light, 0.0), (robust, _TAUS[1]), (robust, _TAUS[2])]
    if nu is not None:
        taus = [(light, 1 / nu), (robust, 1 / nu)][: 1 + (nu < np.inf)]
    taus = taus[:2][-1:] if _has_many_terms(objective) else taus
    points = np.concatenate([_point(objective, fit, tau) for fit, tau in taus])
    # Each run keeps the tau that it starts with, and none competes with another.
    held = replace(objective, model=replace(objective.model, family="t", nu=1.0), pins=None)
    alone = np.arange(len(points))
    runs = optimize(held, replace(Starts.of(points), tasks=alone), _SEED, np.full(len(points), -np.inf))
    return np.where((runs.status == Status.CONVERGED)[:, None], runs.points, points)


def _relative_scales(objective: "ScalarObjective", point: Floats) -> Floats:
    sample = objective.sample
    return np.broadcast_to(
        np.exp(objective.layout.log_scales(point[None], sample.values[:1]))[0], sample.rows
    )


def shift_map(objective: "ScalarObjective", point: Floats) -> Floats:
    """(p, rows): from a move of each row's xi, in its own omegas, to the nearest change of beta."""
    x = objective.sample.x / _relative_scales(objective, point)
    weighted = x * objective.sample.row_weights
    gram = weighted @ x.T
    return np.linalg.solve(gram + np.diag(1e-12 * np.diag(gram) + 1e-300), weighted)


def reshaped(objective: "ScalarObjective", point: Floats, slants: Floats, tau: float | None = None) -> Floats:
    """A point for each row of `slants`, with about the medians and the quartiles' spread of `point`."""
    layout, points = objective.layout, np.tile(point, (1 + len(slants), 1))
    points[1:, layout.a], points[1:, -1] = slants, point[-1] if tau is None else tau
    sizes, nu = lengths(points[:, layout.a]), 1 / np.maximum(points[:, -1], 1e-9)
    low, middle, high = skew_t_batch.quantile(_QUARTILE_ODDS, sizes, nu)
    stretch = (high - low)[0] / (high - low) if layout.scale.spans_constant else np.ones(len(points))
    alphas = layout.skew.at(points[:, layout.a], objective.sample.values[:1])
    deltas = alphas / np.hypot(1, alphas) * np.hypot(1, sizes)[:, None] / np.maximum(sizes, 1e-300)[:, None]
    medians = np.broadcast_to(deltas * (middle * stretch)[:, None], (len(points), objective.sample.rows))
    points[:, layout.beta] += (medians[0] - medians) @ shift_map(objective, point).T
    points[:, layout.gamma] += np.log(stretch)[:, None] * layout.scale.constant
    return points[1:]


def _at_edge(objective: "ScalarObjective", points: Floats) -> Floats:
    """Slid along their skew until the last row that could lie beyond the edge is just inside it."""
    layout, values, points = objective.layout, objective.sample.values[:1], points.copy()
    reach = values[0, -1] if layout.is_censored else np.zeros(objective.sample.rows)
    for point in points:
        side = np.sign(point[layout.a] @ layout.skew.constant) or 1.0
        direction = shift_map(objective, point).sum(axis=1)
        level = direction @ objective.sample.x
        if not level.min() > 0:
            direction, level = objective.sample.constant, objective.sample.constant @ objective.sample.x
        depth = (side * layout.residuals(point[None], values)[0])[is_bounded := side * reach < np.inf]
        if level.min() > 0 and depth.size:
            point[layout.beta] += side * (depth / level[is_bounded]).min() * direction
    return points


def directions(objective: "ScalarObjective") -> Floats:
    """Of unit length: a constant skew first, and then each other term, both ways."""
    constant = objective.layout.skew.constant
    axes = np.linalg.qr(np.c_[constant, np.eye(len(constant))])[0].T[: 1 + _MOST_SKEW_TERMS]
    return np.stack([axes, -axes], axis=1).reshape(-1, len(constant))


def standard_starts(objective: "ScalarObjective") -> Starts:
    seeds = symmetric_seeds(objective)
    if not objective.model.skewed:
        return Starts.of(seeds)
    axes, points = directions(objective), [seeds[-1:]]
    sides = axes[:2]
    if _has_many_terms(objective):
        return Starts.of(reshaped(objective, seeds[0], 1.5 * sides))
    for place, seed in enumerate(seeds):
        slants = [3 * sides] if place == 2 else [1.2 * sides, 6 * sides, 2 * axes[2:]]
        points.append(reshaped(objective, seed, np.concatenate(slants)))
    return Starts.of(*points)


def _rival_starts(objective: "ScalarObjective") -> list[Floats]:
    nu, points = objective.model.fixed_nu, []
    tau = 1 / nu if nu else RIVAL_TAU
    for fit in rival_fits(objective.sample) if tau else ():
        points.append(_point(objective, fit, tau))
        if objective.model.skewed:
            points.append(reshaped(objective, points[-1][0], 3 * directions(objective)[:2]))
    return points


def edge_starts(objective: "ScalarObjective", points: Floats, alpha: float) -> Floats:
    sides = alpha * directions(objective)[:2]
    return _at_edge(objective, np.concatenate([reshaped(objective, point, sides) for point in points]))


def explore(objective: "ScalarObjective") -> Runs:
    runs = optimize(objective, Starts.of(standard_starts(objective).points, *_rival_starts(objective)), ROUGH)
    best = objective.distinct(runs)[:2]
    if not objective.model.skewed or objective.model.method == "bayes" or not len(best):
        return runs
    if _has_many_terms(objective) and objective.slack:
        return runs  # a subsample's frontier is luck
    # At the frontier, and just inside it, there are often maxima that no moderate start reaches.
    points = [edge_starts(objective, best.points, 40.0), edge_starts(objective, best.points[:1], 400.0)]
    point, axes = best.points[0], directions(objective)
    if (size := lengths(a := point[objective.layout.a])) > 2:
        sizes = np.array([[8.0], [30.0]]) if size > 50 else np.array([[6 * size]])
        points.append(reshaped(objective, point, a / size * sizes))
        points += [softened(objective, point[None], largest) for largest in (25.0, 100.0) if size > 200]
    if len(axes) > 2 and objective.sample.rows <= _FEW_ROWS:
        # An infinite skew may change its sign between any two rows.
        turned = (axes[2:6, None] + np.linspace(-1.5, 1.5, 7)[:, None] * axes[0]).reshape(-1, axes.shape[1])
        points.append(reshaped(objective, point, 20 * turned))
    return runs + optimize(
        replace(objective, rival_slack=0.0), Starts.of(*points), ROUGH, runs.best_so_far(1)
    )


def softened(objective: "ScalarObjective", points: Floats, largest: float) -> Floats:
    """With no alpha so large that a row beyond the edge would wreck the start."""
    points, slants = points.copy(), objective.layout.a
    points[:, slants] *= largest / np.maximum(lengths(points[:, slants]), largest)[:, None]
    return points


def carried(stage: "ScalarObjective", found: Runs, earlier: Objective) -> Starts:
    slack = 2 + earlier.slack + earlier.rival_slack
    close = found[found.values > found.values[0] - slack][:4]
    sizes = lengths(close.points[:, stage.layout.a])
    # Few rows flatter the frontier. A run from further inside can get there by itself.
    is_shadowed = np.tril(
        close.points[:, stage.layout.a] @ close.points[:, stage.layout.a].T > 5 * sizes[:, None], -1
    )
    points = [
        softened(stage, close.points[~(is_shadowed.any(axis=1) & (sizes > 50))], earlier.sample.rows / 10)
    ]
    best = close.points[0]
    if stage.model.skewed and best[-1] < 0.05 and sizes[0] < 1.5:
        # The sign of a slight skew is that of these very rows, which fewer rows cannot show.
        sides = 0.6 * directions(stage)[:2]
        points.append(reshaped(stage, best, sides[sides @ best[stage.layout.a] < 0.1]))
    return Starts.of(*points)
