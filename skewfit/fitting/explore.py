"""The search from many starts, on a sample small enough to afford them."""

from dataclasses import replace

import numpy as np

from skewfit.fitting.chart import lengths
from skewfit.fitting.climb import ROUGH, Starts, climb
from skewfit.fitting.frontier import softened
from skewfit.fitting.objective import Objective, Runs
from skewfit.fitting.sample import Sample
from skewfit.fitting.starts import Reading, readings
from skewfit.numerics.arrays import Floats

_HEAVY_TAU = 1.2
_FRONTIER_ROUNDS = 6


def affordable(sample: Sample, wanted: int, budget: float = 1.5e8) -> int:
    """How many of `wanted` directions to try. It depends on sizes alone, never on a clock."""
    size = sample.chart.size
    work = sample.rows * (4_000 + size * size) + 40 * size**3
    return int(np.clip(budget / work, min(wanted, 1), wanted))


def standard_starts(objective: Objective, responses: Floats) -> Starts:
    """Interior starts for a single task. `responses` is `Frame.of_y`."""
    sample, options, d = objective.sample, objective.options, objective.sample.chart.d
    views = readings(sample, options)
    free = options.fixed_nu is None
    heavy = _HEAVY_TAU if free else views[-1].tau
    points = []
    for view in views:
        axes = view.axes(responses)
        directions, skewness = view.skew_directions()
        sides = np.concatenate([directions[:1], -directions[:1]])
        if d > 1:
            sides = np.concatenate([sides, directions[1:3], axes, -axes])[: affordable(sample, 2 * d + 4)]
        if not options.skewed:
            points.append(view.centred(view.tau))
        elif d == 1:
            points += [view.skewed(sides, alpha_star, view.tau) for alpha_star in (1.5, 8.0)]
        else:
            points.append(view.skewed(sides, 2.5, view.tau))
        if options.skewed and view is views[0]:
            points.append(view.matched(directions[:1], skewness[:1], view.tau))
    if heavy > 0.25:
        robust = views[-1]
        points += [robust.centred(heavy), robust.off_centre(sides[:4], heavy)]
        if options.skewed and free:
            points.append(robust.skewed(sides[:2], 6.0, heavy))
    return Starts.of(*points)


def explore(objective: Objective, responses: Floats) -> Runs:
    """Every run of the search, converged or not."""
    sample, options = objective.sample, objective.options
    runs = climb(objective, standard_starts(objective, responses), ROUGH)
    if not options.skewed:
        return runs
    # A penalised maximum can sit near any face that the plain likelihood favours.
    plain = replace(objective, options=replace(options, method="mle"))
    edges = explore_frontier(plain, responses, runs[:0] if options.penalized else runs)
    best = edges.distinct(sample.chart)
    best = best[best.on_frontier][: affordable(sample, 2 * sample.chart.d if options.penalized else 1)]
    runs = runs if options.penalized else edges
    # Just inside the frontier there is often a maximum that no moderate start reaches.
    inward = Starts.of(*[softened(objective, best.points, best.tasks, size) for size in (10.0, 50.0)])
    return runs + climb(objective, inward, ROUGH, runs.records(1))


def explore_frontier(objective: Objective, responses: Floats, runs: Runs) -> Runs:
    """`runs`, and more from faces of the residuals' hull, which can each hold a maximum."""
    sample, d = objective.sample, objective.sample.chart.d
    views = readings(sample, objective.options)
    if d == 1:
        edges = [view.half_spaces(np.array([[1.0], [-1.0]])) for view in views]
        return runs + climb(objective, Starts.of(*edges, on_frontier=True), ROUGH, runs.records(1))

    axes = [view.axes(responses) for view in views]
    count = affordable(sample, 2 * d)
    faces = [_best_faces(view, own, count) for view, own in zip(views, axes, strict=True)]
    # The best face of each reading shows whether the frontier is in the race at all.
    scouts = Starts.of(*[points[:1] for points in faces], on_frontier=True)
    runs += climb(objective, scouts, ROUGH, runs.records(1) - 10 - 2 * d)
    leaders = runs.distinct(sample.chart).on_frontier
    if (not leaders.any() and sample.rows > 30 * sample.chart.size) or (count == 1 and not leaders[:1].any()):
        return runs
    edges = [
        view.half_spaces(np.concatenate([own, -own])[:count]) for view, own in zip(views, axes, strict=True)
    ]
    edges += [points[1:] for points in faces]
    runs += climb(objective, Starts.of(*edges, on_frontier=True), ROUGH, runs.records(1))
    return hop_faces(objective, responses, runs)


def hop_faces(objective: Objective, responses: Floats, runs: Runs) -> Runs:
    """Rank the faces again with the best run's own row weights and try the leaders, while that helps."""
    sample, d = objective.sample, objective.sample.chart.d
    for _ in range(affordable(sample, _FRONTIER_ROUNDS)):
        best, record = runs.distinct(sample.chart), runs.records(1)
        best = best[best.on_frontier]
        if not len(best):
            break
        view = Reading.around(sample, best.points[0])
        own = np.linalg.solve(view.root.T, sample.chart.unpack(best.points[:1]).eta.T).T
        seeds = np.concatenate([own / lengths(own), view.axes(responses)])
        faces = _best_faces(view, seeds, affordable(sample, 2 * d))
        runs += climb(objective, Starts.of(faces, on_frontier=True), ROUGH, record, softness=0.01)
        if runs.records(1)[0] < record[0] + ROUGH.frontier:
            break
    return runs


def _best_faces(view: Reading, seeds: Floats, count: int) -> Floats:
    d, rows = view.z.shape
    walks = int(np.clip(1e7 / (rows * d * d), 2, 12 * d * (d - 1)))
    return view.half_spaces(view.faces(walks, seeds[:walks])[:count])
