"""Fitting many data sets that resemble one already fitted, as a batch."""

from dataclasses import replace

import numpy as np

from skewfit.fitting.climb import Precision, Starts, climb
from skewfit.fitting.objective import Objective, Runs
from skewfit.fitting.search import search
from skewfit.fitting.surface import Surface
from skewfit.numerics.arrays import Floats

_PRECISION = Precision(1e-6, 1e-3)
_THOROUGH_UP_TO = 300  # rows; larger samples have fewer maxima, and warm starts reach them


def similar_starts(surface: Surface) -> Starts:
    """The maxima that a similar problem could put first, and the usual starts."""
    maxima = surface.search.maxima
    close = maxima[maxima.values > maxima.values[0] - 25][:6]
    return Starts.resuming(close) + surface.starts(thorough=surface.objective.sample.rows <= _THOROUGH_UP_TO)


def refit(surface: Surface, starts: Starts, values: Floats, weights: Floats | None) -> Runs:
    """The best maximum of each standardised set (sets, p + d, rows) that has one. Tasks number the sets."""
    sample, maxima = surface.objective.sample, surface.search.maxima
    objective = replace(surface.objective, sample=replace(sample, values=values, weights=weights))
    # A replicate can lose a rare level, and a run would then keep that coefficient's starting value.
    spectra = np.linalg.svd(values if weights is None else values * (weights[:, None] > 0), compute_uv=False)
    tasks = np.flatnonzero(spectra[:, -1] > 1e-12 * spectra[:, 0])
    if sample.chart.d > 1 and (maxima.on_frontier & (maxima.values > maxima.values[0] - 10)).any():
        # Each replicate has a hull of its own, whose faces no shared start can know.
        return sum((_search_one(objective, task, surface.frame.of_y) for task in tasks.tolist()), maxima[:0])
    return climb(objective, starts.for_each(tasks), _PRECISION).winners()


def _search_one(objective: Objective, task: int, responses: Floats) -> Runs:
    values, weights = objective.sample.block(np.array([task]))
    if weights is not None:
        values, weights = np.ascontiguousarray(values[:, :, weights[0] > 0]), weights[:, weights[0] > 0]
    alone = replace(objective, sample=replace(objective.sample, values=values, weights=weights))
    best = search(alone, responses).maxima[:1]
    return replace(best, tasks=best.tasks + task)
