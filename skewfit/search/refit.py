"""Maximising over many data sets that resemble one already searched, as a batch."""

from dataclasses import replace

import numpy as np

from skewfit.numerics.arrays import Floats
from skewfit.search.objective import Objective
from skewfit.search.optimize import Precision, optimize
from skewfit.search.runs import Runs, Starts
from skewfit.search.stages import search

_FEW_ROWS = 300
_PRECISION = Precision(3e-5, 1e-3)


def refit(objective: Objective, maxima: Runs, starts: Starts, values: Floats, weights: Floats | None) -> Runs:
    """The best maximum of each standardised set (sets, p + d, rows) that has one. Tasks number the sets."""
    batch = replace(
        objective, sample=replace(objective.sample, values=values, weights=weights)
    ).for_optimizing()
    # A replicate can lose a rare level, and a run would then keep that coefficient's starting value.
    tasks = np.flatnonzero(batch.is_identified())
    if objective.shares_starts(maxima):
        runs = maxima[:0]
        # Rivals of the original may be beyond the short search's starts.
        is_easy = np.count_nonzero(~maxima.on_frontier) <= 2 and objective.sample.rows <= _FEW_ROWS
        if is_easy and (found := batch.search_together(tasks, _PRECISION)):
            runs, tasks = found[0], tasks[found[1][tasks]]
        return (
            runs + optimize(batch, starts.for_each(tasks), _PRECISION, runs.best_so_far(batch.tasks))
        ).winners()
    runs = (batch.search_each(tasks, _PRECISION) or maxima[:0]).winners()
    return sum(
        (_search_one(batch, task) for task in np.setdiff1d(tasks, runs.tasks).tolist()), runs
    ).winners()


def _search_one(objective: Objective, task: int) -> Runs:
    values, weights = objective.sample.block(np.array([task]))
    if weights is not None:
        values, weights = np.ascontiguousarray(values[:, :, weights[0] > 0]), weights[:, weights[0] > 0]
    alone = replace(objective, sample=replace(objective.sample, values=values, weights=weights))
    best = search(alone).best
    return replace(best, tasks=best.tasks + task)
