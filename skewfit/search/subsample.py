"""This module chooses a few weighted rows to stand for many in the early stages of a search."""

import numpy as np

from skewfit.numerics.arrays import Floats, Integers, blocks
from skewfit.search.objective import Objective
from skewfit.search.sample import Sample

# The first stage's rows, at least and for each parameter, and their growth from one stage to the next. These
# are judgements: fewer rows mislead more often, and more cost time.
_FIRST_ROWS, _FIRST_ROWS_PER_PARAMETER, _GROWTH = 1_000, 8, 12
_EXTREMES_PER_COLUMN, _ROWS_PER_EXTREME = 10, 20  # how many outlying rows are kept, but one in 20 at most
_POOL_ROWS = 200_000  # the most that are sorted to take quantiles from, which bounds the cost
_GOLDEN = (np.sqrt(5) - 1) / 2


def stage_sizes(objective: Objective) -> list[int]:
    """Return the number of rows of each stage before the last, which has them all."""
    first, rows = max(_FIRST_ROWS, _FIRST_ROWS_PER_PARAMETER * objective.size), objective.sample.rows
    if rows <= 2 * first:
        return []
    count = max(1, round(np.log(rows / first) / np.log(_GROWTH)))
    return [int(size) for size in np.geomspace(first, rows, count + 1)[:-1]]


def first_stage(objective: Objective) -> Sample:
    """Return the rows on which many starts can be afforded."""
    return (subsamples(objective.sample, stage_sizes(objective)[:1]) or [objective.sample])[0]


def subsamples(sample: Sample, sizes: list[int]) -> list[Sample]:
    """Return a subsample of about each size. They depend on the rows alone, and on no random numbers."""
    if not sizes:
        return []
    extremes = _extreme_rows(sample)
    return [_subsample(sample, size, extremes) for size in sizes]


def _extreme_rows(sample: Sample) -> Integers:
    """Return the rows that an even draw would miss: they decide the frontier, the tails and rare levels."""
    picks = [sample.values[0].argmin(axis=1), sample.values[0].argmax(axis=1)]
    for part in (sample.x, sample.y) if sample.p > 1 else (sample.y,):
        count = min(_EXTREMES_PER_COLUMN * len(part), sample.rows // _ROWS_PER_EXTREME)
        each = [rows.start + _longest(part[:, rows], count) for rows in blocks(sample.rows, _POOL_ROWS)]
        candidates = np.concatenate(each)
        picks.append(candidates[_longest(part[:, candidates], count)])
    return np.unique(np.concatenate(picks))


def _longest(vectors: Floats, count: int) -> Integers:
    """Return the places of the `count` longest of the vectors (any, rows), or of all if they are fewer."""
    count = min(count, vectors.shape[1])
    return np.argpartition(np.einsum("kn,kn->n", vectors, vectors), -count)[-count:]


def _subsample(sample: Sample, size: int, extremes: Integers) -> Sample:
    """Return the extreme rows and `size` evenly spaced quantiles of the rest, with `size` in weight."""
    pooled = np.full(sample.rows, sample.rows <= max(_POOL_ROWS, 4 * size))
    # Unlike a fixed stride, the golden ratio falls in step with no period in the file.
    count = max(_POOL_ROWS, 2 * size)
    for some in blocks(count):
        pooled[(np.arange(*some.indices(count)) * _GOLDEN % 1 * sample.rows).astype(int)] = True
    pooled[extremes] = False
    pool = np.flatnonzero(pooled)
    keys = np.concatenate([_sort_key(sample.y[:, pool[some]]) for some in blocks(len(pool))])
    pool = pool[np.argsort(keys)]
    running = np.cumsum(sample.row_weights[pool])
    drawn = pool[np.searchsorted(running, (np.arange(size) + 0.5) / size * running[-1])]
    rows, counts = np.unique(drawn, return_counts=True)
    extreme_weights = sample.row_weights[extremes] * (size / sample.total_weights[0])
    weights = np.concatenate([counts * (1 - extreme_weights.sum() / size), extreme_weights])
    return sample.take(np.concatenate([rows, extremes]), weights)


def _sort_key(y: Floats) -> Floats:
    """Return each row's squared distance from the centre, signed so that one response is simply sorted."""
    return np.copysign(np.einsum("kn,kn->n", y, y), y[0])
