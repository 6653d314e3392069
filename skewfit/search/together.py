"""Searching many small data sets as one batch, where their model offers a way."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from skewfit.numerics.newton import Status
from skewfit.search.objective import Objective
from skewfit.search.optimize import ROUGH
from skewfit.search.runs import Runs
from skewfit.search.stages import Search, polished


def search_together(objectives: Sequence[Objective]) -> list[Search | None]:
    """None for each that needs a search of its own.

    They differ only in their rows, and have no covariates.
    """
    samples = [objective.sample for objective in objectives]
    rows = max(sample.rows for sample in samples)
    values, weights = (
        np.empty((len(samples), len(samples[0].values[0]), rows)),
        np.zeros((len(samples), rows)),
    )
    for place, sample in enumerate(samples):
        # Weightless copies of a row fill the rest.
        values[place] = sample.values[0, :, :1]
        values[place, :, : sample.rows], weights[place, : sample.rows] = sample.values[0], sample.row_weights
    sharpest = min(sample.sharpest for sample in samples)
    batch = replace(
        objectives[0], sample=replace(samples[0], values=values, weights=weights, sharpest=sharpest)
    )
    if (found := batch.search_together(np.arange(len(samples)), ROUGH)) is None:
        return [None] * len(samples)
    runs, is_hard = found
    counts, runs = np.bincount(runs.tasks, minlength=len(samples)), runs[~is_hard[runs.tasks]]
    runs = polished(batch, batch.distinct(runs))
    is_hard[runs.tasks[runs.status != Status.CONVERGED]] = True
    maxima, none = batch.distinct(runs), Runs.none(runs.points)
    each = (maxima[maxima.tasks == task] for task in range(len(samples)))
    return [
        None if hard else Search(replace(own, tasks=0 * own.tasks), none, none, int(count))
        for own, hard, count in zip(each, is_hard, counts, strict=True)
    ]
