"""This sibling of `log_t` serves many rows at one kappa, from polynomial pieces in asinh(t).

On 16,000 rows it takes 0.39 ms where `log_t` takes 1.3 ms, once the table is built.
"""

import numpy as np

from skewfit.numerics.arrays import Floats
from skewfit.numerics.interpolation import evaluate
from skewfit.numerics.log_t import LogT, log_t

_CELL_WIDTH = 1 / 96  # It is in asinh(t). The tests hold the table to `log_t` at this width.
_NODES = (1 + np.polynomial.chebyshev.chebpts1(6)) / 2
# Values are summed over millions of rows and compared; second derivatives only steer.
_DEGREES = {"value": 5, "t": 4, "tt": 2, "k": 4, "tk": 2, "kk": 2}
_FITTERS = [np.linalg.pinv(np.vander(_NODES, _DEGREES[part] + 1)) for part in LogT._fields]


class LogTTable:
    """This is a table of log T and its derivatives.

    It assumes |t| <= `largest_t`, and does not check that.
    """

    def __init__(self, kappa: float, largest_t: float) -> None:
        self._half = int(np.arcsinh(largest_t) / _CELL_WIDTH) + 2
        t = np.sinh((np.arange(-self._half, self._half) + _NODES[:, None]) * _CELL_WIDTH)
        exact = log_t(t.reshape(1, -1), np.array([[kappa]]))
        self._pieces = [fitter @ part.reshape(t.shape) for fitter, part in zip(_FITTERS, exact, strict=True)]

    def __call__(self, t: Floats) -> LogT:
        position = np.arcsinh(t) / _CELL_WIDTH
        floor = np.floor(position)
        position -= floor
        cell = floor.astype(np.intp) + self._half
        return LogT(*(evaluate(piece, cell, position) for piece in self._pieces))
