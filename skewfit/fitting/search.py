"""The whole search: explore on few rows, carry the survivors to all rows, and polish the winner."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from skewfit.fitting.chart import Chart, lengths
from skewfit.fitting.climb import FINE, ROUGH, Precision, Starts, climb
from skewfit.fitting.explore import affordable, explore, hop_faces
from skewfit.fitting.frontier import softened
from skewfit.fitting.objective import Objective, Runs
from skewfit.fitting.sample import Sample
from skewfit.fitting.starts import readings
from skewfit.fitting.subsample import subsamples
from skewfit.numerics.arrays import Floats, Mask
from skewfit.numerics.newton import Status

_GROWTH = 12  # of the rows from one stage to the next
_POLISH = replace(FINE, interior=1e-14)


@dataclass(frozen=True)
class Search:
    maxima: Runs  # distinct, on all rows, the best first; empty where there is none
    poles: Runs
    stalled: Runs  # on all rows
    starts: int


def search(objective: Objective, responses: Floats) -> Search:
    """`responses` is `Frame.of_y`, which says where the user's axes lie."""
    sample = objective.sample
    # Rivals may suit different rows, so the gap between them is as noisy as any sum over a subsample.
    stages = [
        replace(objective, sample=some, slack=2 * np.sqrt(some.rows))
        for some in subsamples(sample, _stage_sizes(sample))
    ]
    stages.append(objective)
    runs = explore(stages[0], responses)
    starts, poles = len(runs), runs.with_status(Status.DIVERGED)
    for earlier, stage in pairwise(stages):
        runs = _carry(runs, earlier, stage, responses, FINE if stage is stages[-1] else ROUGH)
        poles += runs.with_status(Status.DIVERGED)
    if len(stages) == 1:
        runs = _polish(objective, runs)
    return Search(runs.distinct(sample.chart), poles, runs.with_status(Status.STALLED), starts)


def _stage_sizes(sample: Sample) -> list[int]:
    first = max(1_000, 8 * sample.chart.size)
    if sample.rows <= 2 * first:
        return []
    count = max(1, round(np.log(sample.rows / first) / np.log(_GROWTH)))
    return [int(size) for size in np.geomspace(first, sample.rows, count + 1)[:-1]]


def first_stage(sample: Sample) -> Sample:
    """The rows on which many starts can be afforded."""
    return (subsamples(sample, _stage_sizes(sample)[:1]) or [sample])[0]


def _carry(runs: Runs, earlier: Objective, stage: Objective, responses: Floats, precision: Precision) -> Runs:
    """Continue on more rows from each maximum that chance alone could have put behind the best."""
    sample, chart = stage.sample, stage.sample.chart
    found = runs.distinct(chart)
    if not len(found):
        return climb(stage, Starts.resuming(runs.with_status(Status.STALLED)[:2]), precision)
    close = found.values > found.values[0] - 2 * chart.d - earlier.slack
    close &= ~_is_shadowed(chart, found)
    inside, edge = found[~found.on_frontier & close], found[found.on_frontier & close]
    if not len(inside):
        # Few rows flatter the frontier, so the best interior maximum always goes on.
        inside = found[~found.on_frontier][:1]
    room = max(3, affordable(sample, 2 * chart.d + 2, budget=2e10))
    inside, edge = inside[:room], edge[:room]
    starts = Starts.resuming(inside) + Starts.resuming(edge)
    if len(edge):
        # More rows can turn an infinite alpha into a large one.
        starts += Starts.of(softened(stage, edge.points, edge.tasks, earlier.sample.rows / (10 * chart.d)))
    if stage.options.skewed and is_nearly_normal(chart, inside.points).any():
        # The maxima then follow the chance skewness of these very rows, which fewer rows cannot show.
        view = readings(sample, stage.options)[0]
        directions, skewness = view.skew_directions()
        rivals = np.flatnonzero(skewness >= 0.7 * skewness[0])[:room]
        nearly = inside[is_nearly_normal(chart, inside.points)][:1]
        tau = chart.unpack(nearly.points).tau[0]
        matched = Starts.of(view.matched(directions[rivals], skewness[rivals], tau))
        starts = starts[~is_nearly_normal(chart, starts.points)] + Starts.resuming(nearly) + matched
    runs = climb(stage, starts, precision)
    if chart.d > 1 and runs.distinct(chart).on_frontier[:1].any() and precision is FINE:
        hopped = hop_faces(stage, responses, runs)
        if hopped.records(1)[0] > runs.records(1)[0] + ROUGH.frontier:
            return _polish(stage, hopped)
    return runs


def _is_shadowed(chart: Chart, found: Runs) -> Mask:
    """Frontier runs behind an interior one of the same direction, which can get there by itself."""
    at = chart.unpack(found.points)
    slants = at.eta @ at.spread()[0]
    directions = slants / np.maximum(lengths(slants), 1e-300)[:, None]
    shadows = (directions @ directions.T > 0.9) & ~found.on_frontier & (lengths(slants) > 3)
    return found.on_frontier & np.tril(shadows, -1).any(axis=1)


def is_nearly_normal(chart: Chart, points: Floats) -> Mask:
    at = chart.unpack(points)
    return (at.tau < 0.05) & (lengths(at.slant()) < 1.5)


def _polish(objective: Objective, runs: Runs) -> Runs:
    """Finish the leaders, whose rough values could still change places."""
    found = runs.distinct(objective.sample.chart)
    if not len(found):
        return runs
    leading = found.values > found.values[0] - ROUGH.frontier
    polished = climb(objective, Starts.resuming(found[leading]), _POLISH, softness=1e-4)
    # Rounding may stop a run short of so small a tolerance.
    near_enough = (polished.status == Status.STALLED) & (polished.remaining < ROUGH.interior)
    polished.status[near_enough] = Status.CONVERGED
    return polished + found[~leading] + runs[runs.status != Status.CONVERGED]
