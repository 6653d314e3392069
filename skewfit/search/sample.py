"""Standardised rows, laid out for the likelihood, and the subsamples of a search's early stages."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from skewfit.frozen import frozen
from skewfit.numerics.arrays import Floats, Integers, Mask, blocks, combined
from skewfit.numerics.newton import Jet

# With more rows than this the likelihood is close to quadratic, and each pass over them is expensive.
LARGE_SAMPLE = 5_000


@frozen
class Sample:
    """A sample is one data set, or several replicates of one shape. A point's *owner* is its data set."""

    values: Floats  # (sets, p + d + extras, rows): the covariates, the responses, and what else a row has
    weights: Floats | None  # (sets, rows)
    p: int  # the number of terms
    constant: Floats  # (p,): c such that c'x is 1 in every row or, without an intercept, as near as can be
    sharpest: float  # a scale of less than 1/sharpest has collapsed onto rows that are fitted exactly
    extras: int = 0  # the number of further columns, which only the model understands
    slim: bool = False  # whether steps leave out coordinates that hardly matter

    @property
    def d(self) -> int:
        """The number of responses."""
        return self.values.shape[1] - self.p - self.extras

    @property
    def rows(self) -> int:
        return self.values.shape[2]

    @property
    def x(self) -> Floats:
        """The covariates (p, rows) of the first set."""
        return self.values[0, : self.p]

    @property
    def y(self) -> Floats:
        """The responses (d, rows) of the first set."""
        return self.values[0, self.p : self.p + self.d]

    @property
    def row_weights(self) -> Floats:
        """The weights (rows,) of the first set."""
        return np.broadcast_to(1.0, self.rows) if self.weights is None else self.weights[0]

    @cached_property
    def total_weights(self) -> Floats:
        """The sum of each set's weights."""
        if self.weights is None:
            return np.full(len(self.values), float(self.rows))
        return self.weights.sum(axis=1)

    @cached_property
    def spans_constant(self) -> bool:
        """Whether there is an intercept, or terms that add up to one."""
        return all(np.abs(self.constant @ self.x[:, rows] - 1).max() < 1e-6 for rows in blocks(self.rows))

    @cached_property
    def extent(self) -> Floats:
        """The largest absolute value of each column."""
        return np.maximum(self.values.max(axis=(0, 2)), -self.values.min(axis=(0, 2)))

    @cached_property
    def remembered(self) -> dict[bytes, Jet]:
        """A place where a likelihood may keep an expensive evaluation on these rows, under its point."""
        return {}

    def has_full_rank(self, columns: slice) -> Mask:
        """Return for each set whether those columns are independent, on the rows that have weight."""
        values = self.values[:, columns] * (1 if self.weights is None else self.weights[:, None] > 0)
        spectra = np.linalg.svd(values, compute_uv=False)
        return spectra[:, -1] > 1e-12 * spectra[:, 0]

    def block(self, owners: Integers, rows: slice = slice(None)) -> tuple[Floats, Floats | None]:
        """Return some rows' values and weights, with a leading axis that broadcasts against `owners`."""
        sets = slice(None) if len(self.values) == 1 else owners
        return self.values[sets, :, rows], None if self.weights is None else self.weights[sets, rows]

    def only(self, owners: Integers) -> "Sample":
        values, weights = self.block(owners)
        return replace(self, values=values, weights=weights)

    def take(self, rows: Integers, weights: Floats | None) -> "Sample":
        """Return those rows of a single data set, with new `weights` (rows,)."""
        values = np.ascontiguousarray(self.values[:, :, rows])
        return replace(self, values=values, weights=None if weights is None else weights[None])

    def project(self, maps: Floats, owners: Integers, rows: slice = slice(None)) -> Floats:
        """Return each member's linear function of the columns at its owner's rows, as (members, rows)."""
        return combined(maps, self.values[slice(None) if len(self.values) == 1 else owners, :, rows])


# A subsample is a few weighted rows that stand for many.

_EXTREMES_PER_COLUMN, _ROWS_PER_EXTREME = 10, 20  # how many outlying rows are kept, but one in 20 at most
_POOL_ROWS = 200_000  # the most that are sorted to take quantiles from, which bounds the cost
_GOLDEN = (np.sqrt(5) - 1) / 2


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
    # The key is the squared distance from the centre, signed so that one response is simply sorted.
    parts = (sample.y[:, pool[some]] for some in blocks(len(pool)))
    keys = np.concatenate([np.copysign(np.einsum("kn,kn->n", y, y), y[0]) for y in parts])
    pool = pool[np.argsort(keys)]
    running = np.cumsum(sample.row_weights[pool])
    drawn = pool[np.searchsorted(running, (np.arange(size) + 0.5) / size * running[-1])]
    rows, counts = np.unique(drawn, return_counts=True)
    extreme_weights = sample.row_weights[extremes] * (size / sample.total_weights[0])
    weights = np.concatenate([counts * (1 - extreme_weights.sum() / size), extreme_weights])
    return sample.take(np.concatenate([rows, extremes]), weights)
