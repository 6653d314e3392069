"""This module searches many data sets as one batch: a bootstrap's replicates, or a table's groups."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from skewfit.numerics.arrays import Floats
from skewfit.numerics.newton import Status
from skewfit.search.objective import Objective
from skewfit.search.optimize import ROUGH, Precision, optimize
from skewfit.search.runs import Runs, Starts
from skewfit.search.stages import Search, polished, search
from skewfit.search.strategy import Strategy

# A replicate takes the short search only if the original is this simple. With more maxima some may lie beyond
# that search's starts, and with more rows a start at the original's maximum is cheaper.
_MOST_SHORT_SEARCH_MAXIMA, _MOST_SHORT_SEARCH_ROWS = 2, 300
# An estimate is then within a hundredth of a standard error, far below the noise of a bootstrap.
_REPLICATE = Precision(3e-5, 1e-3)


def refit(
    strategy: Strategy[Objective], maxima: Runs, starts: Starts, values: Floats, weights: Floats | None
) -> Runs:
    """Return the best maximum of each data set that has one. The runs' tasks number the sets.

    The sets resemble the strategy's own, which has `maxima` and suggests `starts`. `values` and `weights` are
    standardised, and laid out as in a `Sample`.
    """
    sample = strategy.objective.sample
    batch = strategy.on(replace(sample, values=values, weights=weights)).for_optimizing()
    # A replicate can lose a rare level, and a run would then keep that coefficient's starting value.
    tasks, runs = np.flatnonzero(batch.is_identified()), maxima[:0]
    if not strategy.can_reuse_starts(maxima):
        if len(tasks):
            runs = (batch.search_each(tasks, _REPLICATE) or runs).winners()
        for task in np.setdiff1d(tasks, runs.tasks).tolist():
            runs += _search_one(batch, task)
        return runs.winners()
    has_few_maxima = np.count_nonzero(~maxima.on_frontier) <= _MOST_SHORT_SEARCH_MAXIMA
    is_simple = has_few_maxima and sample.rows <= _MOST_SHORT_SEARCH_ROWS
    if is_simple and (found := batch.search_together(tasks, _REPLICATE)):
        runs, is_hard = found
        tasks = tasks[is_hard[tasks]]
    runs += optimize(batch.objective, starts.for_each(tasks), _REPLICATE, runs.best_so_far(len(values)))
    return runs.winners()


def _search_one(batch: Strategy[Objective], task: int) -> Runs:
    """Return the best maximum of one of the batch's data sets, from a whole search of its own."""
    sample = batch.objective.sample.only(np.array([task]))
    if sample.weights is not None:
        sample = sample.take(np.flatnonzero(sample.row_weights), sample.row_weights[sample.row_weights > 0])
    best = search(batch.on(sample)).best
    return replace(best, tasks=best.tasks + task)


def search_together(strategies: Sequence[Strategy[Objective]]) -> list[Search | None]:
    """Return the search of each small data set, or None for one that needs a search of its own.

    The objectives must differ only in their rows, and have no covariates.
    """
    samples = [strategy.objective.sample for strategy in strategies]
    count, rows = len(samples), max(sample.rows for sample in samples)
    values, weights = np.empty((count, samples[0].values.shape[1], rows)), np.zeros((count, rows))
    for task, sample in enumerate(samples):
        values[task] = sample.values[0, :, :1]  # weightless copies of a row pad the shorter sets
        values[task, :, : sample.rows], weights[task, : sample.rows] = sample.values[0], sample.row_weights
    sharpest = min(sample.sharpest for sample in samples)
    batch = strategies[0].on(replace(samples[0], values=values, weights=weights, sharpest=sharpest))
    if (found := batch.search_together(np.arange(count), ROUGH)) is None:
        return [None] * count
    runs, is_hard = found
    starts = np.bincount(runs.tasks, minlength=count).tolist()
    runs = polished(batch.objective, batch.objective.distinct(runs[~is_hard[runs.tasks]]))
    is_hard[runs.tasks[runs.status != Status.CONVERGED]] = True
    maxima, none = batch.objective.distinct(runs), runs[:0]
    each = (maxima[maxima.tasks == task] for task in range(count))
    return [
        None if hard else Search(replace(own, tasks=np.zeros_like(own.tasks)), none, none, tried)
        for own, hard, tried in zip(each, is_hard, starts, strict=True)
    ]
