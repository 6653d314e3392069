"""The tables of special functions are piecewise polynomials on a uniform grid.

A table maps its argument to a *position*, measured in cells from the start of its grid. That splits into a
cell and an offset from its start, and `evaluate` sums the cell's polynomial. Tables differ only in their
map, and in when they fit their coefficients.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from skewfit.numerics.arrays import Floats, Integers

# `LazyInterpolant` fits degree 12 in cells of this width. A cell where that is too little is detected.
_WIDTH = 0.25
_NODES = chebyshev.chebpts1(13)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))


def evaluate(coefficients: Floats, cell: Integers, offset: Floats) -> Floats:
    """Return the polynomial of each `cell` at its `offset`, by Horner's rule.

    `coefficients` is (powers, ..., cells), the highest power first. The result is (..., *cell.shape).
    """
    total = coefficients[0].take(cell, axis=-1, mode="clip")
    for coefficient in coefficients[1:]:
        total *= offset
        total += coefficient.take(cell, axis=-1, mode="clip")
    return total


def evaluate_with_slope(coefficients: Floats, cell: Integers, offset: Floats) -> tuple[Floats, Floats]:
    """Return what `evaluate` does, and its derivative in the offset."""
    slope = coefficients[0].take(cell, axis=-1, mode="clip")
    total = slope * offset
    for coefficient in coefficients[1:-1]:
        total += coefficient.take(cell, axis=-1, mode="clip")
        slope *= offset
        slope += total
        total *= offset
    total += coefficients[-1].take(cell, axis=-1, mode="clip")
    return total, slope


def chebyshev_to_powers(terms: int) -> Floats:
    """Return the square matrix that turns Chebyshev coefficients into those of powers, the highest first."""
    powers = np.eye(terms)
    for k in range(2, terms):
        powers[:, k] = 2 * np.roll(powers[:, k - 1], 1) - powers[:, k - 2]
    return powers[::-1]


_TO_POWERS = chebyshev_to_powers(len(_NODES))


class LazyInterpolant:
    """A table of an expensive smooth function, whose cells are fitted when they are first needed.

    It matches `function` to within `error`, and calls it directly in a cell where a polynomial cannot.
    The function is taken to be constant beyond the whole numbers `lowest` and `highest`.
    The cells are fixed, so a value never depends on which other values were asked for. Threads may share
    a table: two that fit the same cell write the same numbers.
    """

    def __init__(
        self,
        function: Callable[[Floats], Floats],
        lowest: float,
        highest: float,
        error: float = 1e-12,
        run: int = 1,
    ) -> None:
        """So long a `run` of cells is fitted at once, where each call of the function is costly."""
        self._function, self._error, self._run = function, error, run
        self._lowest, self._highest = lowest, highest
        cells = int((highest - lowest) / _WIDTH) + 1
        self._coefficients = np.zeros((len(_NODES), cells))
        self._is_fitted = np.zeros(cells, dtype=bool)
        self._is_rough = np.zeros(cells, dtype=bool)

    def __call__(self, x: Floats) -> Floats:
        # Shifting the position before taking its offset would round the offset.
        position = np.clip(x, self._lowest, self._highest) / _WIDTH
        start = np.floor(position)
        cell = (start - self._lowest / _WIDTH).astype(np.intp)
        for first in np.unique(cell[~self._is_fitted[cell]] // self._run) * self._run:
            self._fit(np.arange(first, min(first + self._run, len(self._is_fitted))))
        values = evaluate(self._coefficients, cell, 2 * (position - start) - 1)
        rough = self._is_rough[cell]
        if rough.any():
            values[rough] = self._function(position[rough] * _WIDTH)
        return values

    def _fit(self, cells: Integers) -> None:
        """Fit some cells, and note those whose series has failed to converge."""
        nodes = self._lowest + _WIDTH * (cells[:, None] + (_NODES + 1) / 2)
        for cell, values in zip(cells, self._function(nodes.ravel()).reshape(nodes.shape), strict=True):
            if not np.isfinite(values).all():
                self._is_rough[cell] = True
                continue
            # Fitting the variation alone keeps a large common value out of the rounding errors.
            series = _TO_CHEBYSHEV @ (values - values[0])
            series[0] += values[0]
            self._coefficients[:, cell] = _TO_POWERS @ series
            self._is_rough[cell] = np.abs(series[-2:]).max() > self._error + 1e-14 * np.abs(values).min()
        self._is_fitted[cells] = True
