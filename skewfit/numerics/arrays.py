"""The array types that annotations use, and small operations on vectors, matrices and weighted rows."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
# A float where the argument was one number, and otherwise an array. A union would need narrowing.
FloatOrArray: TypeAlias = Any


def blocks(count: int, size: int = 16_384) -> list[slice]:
    """Return slices that cover `count` items, each of `size` but at least 1. The default suits the cache."""
    size = max(size, 1)
    return [slice(start, start + size) for start in range(0, count, size)]


def lengths(vectors: Floats) -> Floats:
    """Return the Euclidean length along the last axis."""
    return np.sqrt((vectors * vectors).sum(axis=-1))


def unit_vectors(vectors: Floats) -> Floats:
    """Return the vectors along the last axis scaled to length 1. A zero vector stays as it is."""
    return vectors / np.maximum(lengths(vectors), 1e-300)[..., None]


def combined(coefficients: Floats, terms: Floats) -> Floats:
    """Return (members, rows), from coefficients (members, terms) and terms (1 or members, terms, rows)."""
    return coefficients @ terms[0] if len(terms) == 1 else (coefficients[:, None] @ terms)[:, 0]


def correlations(covariances: Floats) -> tuple[Floats, Floats]:
    """Return the correlations (..., d, d) of covariance matrices, and their scales (..., d)."""
    scales = np.sqrt(np.einsum("...kk->...k", covariances))
    return covariances / (scales[..., None] * scales[..., None, :]), scales


def with_gaps(values: Floats, is_present: Mask) -> Floats:
    """Return the `values` in the rows that are present, and NaN in the others."""
    if is_present.all():
        return values
    spread = np.full((len(is_present), *values.shape[1:]), np.nan)
    spread[is_present] = values
    return spread


def patterns_of(is_present: Mask) -> tuple[Mask, Integers]:
    """Return the distinct rows of a mask (rows, d), and the place of each row among them."""
    # Sorting a row as one string of bytes is ten times as fast as `unique` along an axis.
    packed = np.ascontiguousarray(np.packbits(is_present, axis=1))
    _, first, places = np.unique(packed.view(f"S{packed.shape[1]}")[:, 0], True, True)
    return is_present[first], places


def inverses_within(matrix: Floats, patterns: Mask) -> tuple[Floats, Floats]:
    """Return the inverse (patterns, d, d) of each pattern's part of a matrix, and its log determinant.

    There may be a matrix for each pattern. An inverse is 0 in the rows and columns that its pattern lacks.
    """
    is_within = patterns[:, :, None] & patterns[:, None]
    padded = np.where(is_within, matrix, np.eye(patterns.shape[1]))
    return np.linalg.inv(padded) * is_within, np.linalg.slogdet(padded)[1]


def times_own(vectors: Floats, matrices: Floats, places: Integers) -> Floats:
    """Return each of the vectors (rows, d) times the one of the matrices (any, d, d) at its place."""
    return vectors @ matrices[0] if len(matrices) == 1 else np.einsum("ni,nij->nj", vectors, matrices[places])


def symmetric_eigen(matrices: Floats) -> tuple[Floats, Floats]:
    """Return `numpy.linalg.eigh` of matrices (..., k, k), by a slower method where that one fails.

    Its divide-and-conquer method now and then fails on a sound matrix.
    """
    try:
        return np.linalg.eigh(matrices)
    except np.linalg.LinAlgError:
        from scipy.linalg import eigh

        each = [eigh(matrix, driver="ev") for matrix in matrices.reshape(-1, *matrices.shape[-2:])]
        values, vectors = map(np.array, zip(*each, strict=True))
        return values.reshape(matrices.shape[:-1]), vectors.reshape(matrices.shape)


# NumPy's own `median`, `quantile` and `unique` import `numpy.ma`, which takes a twentieth of a small fit's
# time, and are several times as slow on a few values. These serve what every fit does. None takes NaN.


def median(values: Floats) -> FloatOrArray:
    """Return the median along the first axis."""
    middle = [(len(values) - 1) // 2, len(values) // 2]
    return np.partition(values, middle, axis=0)[middle].sum(axis=0) / 2


def linear_quantiles(values: Floats, probabilities: ArrayLike) -> FloatOrArray:
    return np.interp(np.multiply(probabilities, len(values) - 1), np.arange(len(values)), np.sort(values))


def sorted_distinct(values: Floats) -> Floats:
    ordered = np.sort(values)
    return np.concatenate([ordered[:1], ordered[1:][ordered[1:] > ordered[:-1]]])


# Summaries of many weighted rows, which lie along the last axis.

_BLOCK_VALUES = 200_000  # This bounds the copies that a QR decomposition makes.
_SYMMETRIC_FROM = 48  # With fewer features, the halved arithmetic does not pay for the extra passes.


def weighted_quantiles(values: Floats, weights: Floats, probabilities: Floats | float) -> Floats:
    """Return one quantile of each series in `values` (series, rows), as if each row stood `weights` times."""
    order = np.argsort(values, axis=1)
    running = np.cumsum(weights[order], axis=1)
    wanted = np.reshape(probabilities, (-1, 1)) * running[:, -1:]
    series, last = np.arange(len(values)), values.shape[1] - 1
    # Take the mean of the two sides of a tie, so that reversing the sign reverses the quantile.
    below = (running < wanted * (1 - 1e-12)).sum(axis=1)
    above = np.minimum((running <= wanted * (1 + 1e-12)).sum(axis=1), last)
    return (values[series, order[series, below]] + values[series, order[series, above]]) / 2


def triangular_factor(columns: Floats, weights: Floats) -> Floats:
    """Return the upper Cholesky factor (m, m) of the weighted mean of v v', for v in `columns` (m, rows).

    It comes from a QR decomposition, so v is never squared.
    """
    m, n = columns.shape
    factor: Floats = np.zeros((m, m))
    for rows in blocks(n, max(4 * m, _BLOCK_VALUES // m)):
        stacked = np.hstack([factor.T, columns[:, rows] * np.sqrt(weights[rows])]).T
        factor = np.asarray(np.linalg.qr(stacked, mode="r"))
    return factor * np.where(np.diag(factor) < 0, -1.0, 1.0)[:, None] / np.sqrt(weights.sum())


def cross_product(features: Floats, factors: Floats) -> Floats:
    """Return the sum (members, k, k) of factor f f' over the rows.

    `features` is (members or 1, k, rows), and `factors` is (members, rows).
    """
    if features.shape[1] < _SYMMETRIC_FROM:
        return (features * factors[:, None]) @ features.mT
    products = np.empty((len(factors), features.shape[1], features.shape[1]))
    for member, weights in enumerate(factors):
        # A A' is half the work of A B'. The rows of the rarer sign are then taken off twice.
        sign = 1.0 if (weights >= 0).sum() > len(weights) / 2 else -1.0
        scaled = features[member % len(features)] * np.sqrt(np.abs(weights))
        rare = scaled[:, sign * weights < 0]
        products[member] = sign * (scaled @ scaled.T - 2 * (rare @ rare.T))
    return products


def thinned(count: int, most: int) -> Integers:
    """Return which of `count` sorted values to keep: all near either end, and even steps between."""
    if count <= most:
        return np.arange(count)
    from_an_end = np.geomspace(1, count / 2, most // 4).astype(np.intp) - 1
    even = np.linspace(0, count - 1, most // 2).astype(np.intp)
    return np.unique(np.concatenate([from_an_end, even, count - 1 - from_an_end]))
