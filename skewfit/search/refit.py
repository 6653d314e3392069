"""Maximising over many data sets that resemble one already searched, as a batch."""

from dataclasses import replace

import numpy as np

from skewfit.numerics.arrays import Floats
from skewfit.search.climb import Precision, climb
from skewfit.search.objective import Objective
from skewfit.search.runs import Runs, Starts
from skewfit.search.stages import search

_PRECISION = Precision(1e-6, 1e-3)


def refit(objective: Objective, maxima: Runs, starts: Starts, values: Floats, weights: Floats | None) -> Runs:
    """The best maximum of each standardised set (sets, p + d, rows) that has one. Tasks number the sets."""
    batch = replace(objective, sample=replace(objective.sample, values=values, weights=weights))
    # A replicate can lose a rare level, and a run would then keep that coefficient's starting value.
    tasks = np.flatnonzero(batch.is_identified())
    if objective.shares_starts(maxima):
        return climb(batch, starts.for_each(tasks), _PRECISION).winners()
    return sum((_search_one(batch, task) for task in tasks.tolist()), maxima[:0])


def _search_one(objective: Objective, task: int) -> Runs:
    values, weights = objective.sample.block(np.array([task]))
    if weights is not None:
        values, weights = np.ascontiguousarray(values[:, :, weights[0] > 0]), weights[:, weights[0] > 0]
    alone = replace(objective, sample=replace(objective.sample, values=values, weights=weights))
    best = search(alone).best
    return replace(best, tasks=best.tasks + task)
