"""A few weighted rows that stand for many."""

from dataclasses import replace

import numpy as np

from skewfit.numerics.arrays import Floats, Integers
from skewfit.search.sample import Sample

_POOL_ROWS = 200_000
_GOLDEN = (np.sqrt(5) - 1) / 2


def subsamples(sample: Sample, sizes: list[int]) -> list[Sample]:
    if not sizes:
        return []
    extremes = _extreme_rows(sample)
    return [_subsample(sample, size, extremes) for size in sizes]


def _extreme_rows(sample: Sample) -> Integers:
    """Rows that an even draw would miss: they decide the frontier, the tails and the rare levels."""
    picks = [sample.values[0].argmin(axis=1), sample.values[0].argmax(axis=1)]
    for part in (sample.x, sample.y) if sample.p > 1 else (sample.y,):
        count = min(10 * len(part), sample.rows // 20)
        picks.append(np.argpartition(np.einsum("kn,kn->n", part, part), -count)[-count:])
    return np.unique(np.concatenate(picks))


def _subsample(sample: Sample, size: int, extremes: Integers) -> Sample:
    """The extreme rows, and `size` evenly spaced quantiles of the rest. The weights add up to `size`."""
    pooled = np.full(sample.rows, sample.rows <= max(_POOL_ROWS, 4 * size))
    # Unlike a fixed stride, the golden ratio falls in step with no period in the file.
    pooled[(np.arange(max(_POOL_ROWS, 2 * size)) * _GOLDEN % 1 * sample.rows).astype(int)] = True
    pooled[extremes] = False
    pool = np.flatnonzero(pooled)
    pool = pool[np.argsort(_sort_key(sample.y[:, pool]))]
    weights, total = sample.row_weights, sample.total_weights[0]
    running = np.cumsum(weights[pool])
    drawn = pool[np.searchsorted(running, (np.arange(size) + 0.5) / size * running[-1])]
    rows, counts = np.unique(drawn, return_counts=True)
    own = weights[extremes] * (size / total)
    shares = np.concatenate([counts * (1 - own.sum() / size), own])
    values = np.ascontiguousarray(sample.values[:, :, np.concatenate([rows, extremes])])
    return replace(sample, values=values, weights=shares[None])


def _sort_key(y: Floats) -> Floats:
    """Distance from the centre, signed so that a single response is simply sorted."""
    return np.copysign(np.einsum("kn,kn->n", y, y), y[0])
