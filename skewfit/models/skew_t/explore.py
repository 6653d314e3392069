"""The search from many starts, on a sample small enough to afford them."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from skewfit.models.rival_fits import RIVAL_TAU, rival_fits
from skewfit.models.skew_t.frontier import softened
from skewfit.models.skew_t.parametrization import parametrization_of
from skewfit.models.skew_t.starts import Seed, seeds
from skewfit.models.skew_t_family.shapes import lengths
from skewfit.numerics.arrays import Floats, Integers
from skewfit.search.optimize import ROUGH, Precision, optimize
from skewfit.search.runs import Runs, Starts
from skewfit.search.sample import Sample

if TYPE_CHECKING:
    from skewfit.models.skew_t.objective import SkewTObjective

_HEAVY_TAU = 1.2
_FRONTIER_ROUNDS = 6
_OWN_FACES = 3
_MANY_COEFFICIENTS = 200
# With many responses a subsample's last gains come from a vast alpha, which more rows would only undo.
_COARSE = Precision(0.5, ROUGH.frontier)


def affordable(sample: Sample, wanted: int, budget: float = 1.5e8) -> int:
    """How many of `wanted` directions to try. It depends on sizes alone, never on a clock."""
    size = parametrization_of(replace(sample, slim=False)).size
    work = sample.rows * (4_000 + size * size) + 40 * size**3
    return int(np.clip(budget / work, min(wanted, 1), wanted))


def _has_many_terms(sample: Sample) -> bool:
    """Each step is then dear, and the errors' shape is plain from a first fit's residuals."""
    return sample.p * sample.d > _MANY_COEFFICIENTS and sample.rows > 7 * sample.p


def standard_starts(objective: "SkewTObjective") -> Starts:
    """Interior starts for a single task."""
    sample, model, d = objective.sample, objective.model, objective.parametrization.d
    fits = seeds(sample, model)
    free = model.fixed_nu is None
    heavy = _HEAVY_TAU if free else fits[-1].tau
    if not model.skewed and heavy <= 0.25:
        return Starts.of(*[fit.centred(fit.tau) for fit in fits])
    if _has_many_terms(sample):
        robust = fits[-1]
        side = robust.skew_directions()[0][:1]
        return Starts.of(
            robust.skewed(np.r_[side, -side], 1.5, robust.tau) if model.skewed else robust.centred(robust.tau)
        )
    points = []
    for fit in fits:
        axes = fit.axes(objective.units.of_y)
        directions, skewness = fit.skew_directions()
        sides = np.concatenate([directions[:1], -directions[:1]])
        if d > 1:
            sides = np.concatenate([sides, directions[1:3], axes, -axes])[: affordable(sample, 2 * d + 4)]
        if not model.skewed:
            points.append(fit.centred(fit.tau))
        elif d == 1:
            points += [fit.skewed(sides, alpha_star, fit.tau) for alpha_star in (1.5, 8.0)]
        else:
            points.append(fit.skewed(sides, 2.5, fit.tau))
        if model.skewed and fit is fits[0]:
            points.append(fit.matched(directions[:1], skewness[:1], fit.tau))
    if heavy > 0.25:
        robust = fits[-1]
        points += [robust.centred(heavy), robust.off_centre(sides[:4], heavy)]
        if model.skewed and free:
            points.append(robust.skewed(sides[:2], 6.0, heavy))
    return Starts.of(*points)


def _rival_starts(objective: "SkewTObjective") -> list[Floats]:
    """Normal tails cannot set rows aside, and so have no such rivals."""
    model, points = objective.model, []
    tau = 1 / model.fixed_nu if model.fixed_nu else RIVAL_TAU
    for fit in rival_fits(objective.sample) if tau else ():
        seed = Seed(**vars(fit))
        points.append(seed.centred(tau))
        if model.skewed:
            side = seed.axes(objective.units.of_y)[:1]
            points.append(seed.skewed(np.r_[side, -side], 3.0, tau))
    return points


def explore(objective: "SkewTObjective") -> Runs:
    """Every run of the search, converged or not."""
    sample, model = objective.sample, objective.model
    starts = Starts.of(standard_starts(objective).points, *_rival_starts(objective))
    runs = optimize(objective, starts, _COARSE if sample.slim and objective.slack else ROUGH)
    # The margin for rival slopes is not needed among the many faces.
    objective = replace(objective, rival_slack=0.0)
    if not model.skewed or model.method == "bayes":
        return runs
    # A penalised maximum can sit near any face that the plain likelihood favours.
    plain = replace(objective, model=replace(model, method="mle"))
    edges = explore_frontier(plain, runs[:0] if model.penalized else runs)
    if _is_wide_subsample(objective) and not model.penalized:
        return edges
    best = objective.distinct(edges)
    best = best[best.on_frontier][
        : affordable(sample, 2 * objective.parametrization.d if model.penalized else 1)
    ]
    runs = runs if model.penalized else edges
    # Just inside the frontier there is often a maximum that no moderate start reaches.
    sizes = (10.0, 50.0, 300.0, 1000.0) if model.penalized and sample.rows > 100 else (10.0, 50.0)
    inward = Starts.of(*[softened(objective, best.points, best.tasks, size) for size in sizes])
    return runs + optimize(objective, inward, ROUGH, runs.best_so_far(1))


def _is_wide_subsample(objective: "SkewTObjective") -> bool:
    """Its best face is luck. If the frontier wins on all rows, their own faces are searched."""
    return objective.slack > 0 and (objective.sample.slim or _has_many_terms(objective.sample))


def sharpened(objective: "SkewTObjective", runs: Runs) -> Runs:
    """A penalised maximum just inside the frontier of all the rows, which fewer rows cannot show."""
    best = objective.distinct(runs)[:1]
    if not len(best) or lengths(objective.parametrization.unpack(best.points).slant())[0] < 8:
        return runs
    edge = optimize(
        replace(objective, model=replace(objective.model, method="mle")),
        Starts.of(best.points, on_frontier=True),
        ROUGH,
        best.values - 30,
    ).winners()
    sizes = objective.sample.rows * np.array([0.03, 0.3, 2.0])
    inward = Starts.of(*[softened(objective, edge.points, edge.tasks, size) for size in sizes])
    return runs + optimize(objective, inward, ROUGH, runs.best_so_far(1))


def explore_frontier(objective: "SkewTObjective", runs: Runs) -> Runs:
    """`runs`, and more from faces of the residuals' hull, which can each hold a maximum."""
    sample, d = objective.sample, objective.parametrization.d
    if d == 1 and _is_wide_subsample(objective):
        return runs
    fits = seeds(sample, objective.model)
    if d == 1:
        edges = [fit.half_spaces(np.array([[1.0], [-1.0]])) for fit in fits]
        return runs + optimize(objective, Starts.of(*edges, on_frontier=True), ROUGH, runs.best_so_far(1))

    if _is_wide_subsample(objective) and len(leader := runs.winners()):
        fits = [min(fits, key=lambda fit: abs(fit.tau - leader.points[0, -1]))]
    axes = [fit.axes(objective.units.of_y) for fit in fits]
    count = affordable(sample, 2 * d)
    pivots = d if _is_wide_subsample(objective) else None
    faces = [_best_faces(fit, own, count, pivots) for fit, own in zip(fits, axes, strict=True)]
    # The best face of each symmetric fit shows whether the frontier is in the race at all.
    scouts = Starts.of(*[points[:1] for points in faces], on_frontier=True)
    runs += optimize(objective, scouts, ROUGH, runs.best_so_far(1) - 10 - 2 * d)
    if _is_wide_subsample(objective):
        return runs
    leaders = objective.distinct(runs).on_frontier
    if (not leaders.any() and sample.rows > 30 * objective.parametrization.size) or (
        count == 1 and not leaders[:1].any()
    ):
        return runs
    edges = [
        fit.half_spaces(np.concatenate([own, -own])[:count]) for fit, own in zip(fits, axes, strict=True)
    ]
    edges += [points[1:] for points in faces]
    runs += optimize(objective, Starts.of(*edges, on_frontier=True), ROUGH, runs.best_so_far(1))
    return hop_faces(objective, runs)


def hop_faces(objective: "SkewTObjective", runs: Runs) -> Runs:
    """Rank the faces again with the best run's own row weights and try the leaders, while that helps."""
    sample, d = objective.sample, objective.parametrization.d
    for _ in range(affordable(sample, _FRONTIER_ROUNDS)):
        best, record = objective.distinct(runs), runs.best_so_far(1)
        best = best[best.on_frontier]
        if not len(best):
            break
        faces = _faces_around(objective, sample, best.points[0], affordable(sample, 2 * d))
        runs += optimize(objective, Starts.of(faces, on_frontier=True), ROUGH, record, softness=0.01)
        if runs.best_so_far(1)[0] < record[0] + ROUGH.frontier:
            break
    return runs


def explore_each(objective: "SkewTObjective", tasks: Integers, precision: Precision) -> Runs:
    """A shorter search of many data sets at once, where each has a hull of its own."""
    samples = {
        task: replace(objective.sample, values=objective.sample.values[[task]]) for task in tasks.tolist()
    }
    d = objective.parametrization.d
    starts = none = Starts.of(np.zeros((0, (objective.parametrization.p + d + 1) * d + 1)))
    for task, sample in samples.items():
        fits = seeds(sample, objective.model)
        directions = fits[0].skew_directions()[0][:2]
        faces = [_best_faces(fit, fit.axes(objective.units.of_y), _OWN_FACES) for fit in fits]
        inside = Starts.of(fits[-1].skewed(np.r_[directions, -directions[:1]], 2.5, fits[-1].tau))
        starts += (inside + Starts.of(*faces, on_frontier=True)).for_each(np.array([task]))
    runs = optimize(objective, starts, precision)
    moved = runs[runs.on_frontier].winners()
    while len(moved):
        starts, best_so_far = none, runs.best_so_far(objective.tasks)
        for point, task in zip(moved.points, moved.tasks, strict=True):
            hops = _faces_around(objective, samples[task], point, _OWN_FACES)
            starts += Starts.of(hops, on_frontier=True).for_each(task[None])
        moved = optimize(objective, starts, precision, best_so_far, softness=0.01).winners()
        moved = moved[moved.values > best_so_far[moved.tasks] + ROUGH.frontier]
        runs += moved
    edges = runs[runs.on_frontier].winners()
    inward = Starts(softened(objective, edges.points, edges.tasks, 10.0), edges.tasks, ~edges.on_frontier)
    return runs + optimize(objective, inward, precision, runs.best_so_far(objective.tasks))


def _faces_around(objective: "SkewTObjective", sample: Sample, point: Floats, count: int) -> Floats:
    fit = Seed.around(sample, point)
    own = np.linalg.solve(fit.root.T, objective.parametrization.unpack(point[None]).eta.T).T
    return _best_faces(fit, np.concatenate([own / lengths(own), fit.axes(objective.units.of_y)]), count)


def _best_faces(fit: Seed, normals: Floats, count: int, pivots: int | None = None) -> Floats:
    d, rows = fit.z.shape
    walks = int(np.clip(1e7 / (rows * d * d), 2, 12 * d * (d - 1)))
    pivots = int(np.clip(1e10 / (rows * d * d), 20, pivots or 6 * d))
    return fit.half_spaces(fit.faces(walks, normals[:walks], pivots)[:count])
