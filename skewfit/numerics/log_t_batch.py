"""This sibling of `log_t` serves the samplers, whose members each have their own kappa, to about 1e-6.

On 16,000 values it takes 0.16 ms where `log_t` takes 1.3 ms.

The argument is the score z = sign(t) sqrt(log(1 + kappa t²)/kappa), in which log T is nearly log Φ for every
kappa. It is cubic in z on each cell of a grid, with coefficients that are Chebyshev series in kappa.
"""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from skewfit.numerics.arrays import Floats
from skewfit.numerics.interpolation import evaluate, evaluate_with_slope, locate
from skewfit.numerics.log_t import log_t

# The grid ends at z = 7, where log T is 0 to 1e-11. The width and the degree in kappa give about 1e-6.
_LOWEST, _WIDTH, _CELLS = -16.0, 0.25, 92
_DEGREE = 15


@cache
def _series() -> tuple[Floats, Floats]:
    """Return the series in kappa of each cell's cubic, and of a line through its derivative in kappa.

    They are (4, kappa term, cells) and (2, kappa term, cells), the lowest power first.
    """
    nodes = (1 + chebyshev.chebpts1(4)) / 2
    z = _LOWEST + _WIDTH * (np.arange(_CELLS) + nodes[:, None]).reshape(1, -1)
    places = chebyshev.chebpts1(_DEGREE + 1)
    kappa = (1 + places[:, None]) / 2
    t = np.sign(z) * np.sqrt(np.expm1(kappa * z * z) / kappa)
    values = log_t(t, kappa).value.reshape(len(kappa), 4, _CELLS)
    cubics = np.linalg.inv(np.vander(nodes, increasing=True)) @ values
    # The first cell is continued outwards, where log T is -z²/2 and a slowly changing rest. The last is 0.
    cubics[:, 2, 0], cubics[:, 3, 0], cubics[:, :, -1] = -(_WIDTH**2) / 2, 0.0, 0.0
    series = chebyshev.chebfit(places, cubics.reshape(len(kappa), -1), _DEGREE).reshape(-1, 4, _CELLS)
    slopes = np.concatenate([2 * chebyshev.chebder(series), np.zeros((1, 4, _CELLS))])
    lines = np.stack([slopes[:, 0], slopes[:, 1:].sum(axis=1)])
    return np.ascontiguousarray(series.transpose(1, 0, 2)), lines


def log_t_of_score(z: Floats, kappa: Floats, slopes: bool) -> tuple[Floats, ...]:
    """Return log T, and with `slopes` its derivatives in z and in kappa, each (members, rows) as z is.

    kappa is (members,), and at most 1.
    """
    basis = np.cos(np.arccos(2 * kappa[:, None] - 1) * np.arange(_DEGREE + 1))
    cells, u = locate((z - _LOWEST) / _WIDTH, _CELLS)
    cells += _CELLS * np.arange(len(kappa))[:, None]
    series, lines = _series()
    cubics = (basis @ series).reshape(4, -1)[::-1]
    if not slopes:
        return (evaluate(cubics, cells, u),)
    value, slope = evaluate_with_slope(cubics, cells, u)
    start, rise = (part.take(cells) for part in basis @ lines)
    return value, slope / _WIDTH, start + rise * u
