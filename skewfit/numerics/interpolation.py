"""A costly smooth function, replaced by polynomial pieces that are built when first needed."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from skewfit.numerics.arrays import Floats

_WIDTH = 0.25
_NODES = chebyshev.chebpts1(13)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))


class LazyInterpolant:
    """Matches `function` to about 1e-13, and calls it directly in a cell where a polynomial cannot.

    The function is taken to be constant beyond the whole numbers `lowest` and `highest`.
    The cells are fixed, so a value never depends on which other values were asked for.
    """

    def __init__(self, function: Callable[[Floats], Floats], lowest: float, highest: float) -> None:
        self._function = function
        self._lowest, self._highest = lowest, highest
        cells = int((highest - lowest) / _WIDTH) + 1
        self._coefficients = np.zeros((len(_NODES), cells))
        self._built = np.zeros(cells, dtype=bool)
        self._rough = np.zeros(cells, dtype=bool)

    def __call__(self, x: Floats) -> Floats:
        position = np.clip(x, self._lowest, self._highest) / _WIDTH
        start = np.floor(position)
        cell = (start - self._lowest / _WIDTH).astype(np.intp)
        for missing in np.unique(cell[~self._built[cell]]):
            self._build(missing)
        values = np.asarray(
            chebyshev.chebval(2 * (position - start) - 1, self._coefficients[:, cell], False), float
        )
        rough = self._rough[cell]
        if rough.any():
            values[rough] = self._function(position[rough] * _WIDTH)
        return values

    def _build(self, cell: int) -> None:
        values = self._function(self._lowest + _WIDTH * (cell + (_NODES + 1) / 2))
        # Fitting the variation alone keeps a large common value out of the rounding errors.
        self._coefficients[:, cell] = _TO_COEFFICIENTS @ (values - values[0])
        self._coefficients[0, cell] += values[0]
        unresolved = np.abs(self._coefficients[-2:, cell]).max()
        self._rough[cell] = unresolved > 1e-12 + 1e-14 * np.abs(values).min()
        self._built[cell] = True
