"""log T(t; 1/kappa) for a batch whose members each have their own kappa, quickly and to about 1e-6.

The argument is the score z = sign(t) sqrt(log(1 + kappa t²)/kappa), in which log T is nearly log Φ for every
kappa. It is cubic in z on each cell of a grid, with coefficients that are Chebyshev series in kappa.
"""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from skewfit.numerics.arrays import Floats
from skewfit.numerics.interpolation import locate
from skewfit.numerics.log_t import log_t

_LOWEST, _WIDTH, _CELLS = -16.0, 0.25, 92
_DEGREE = 15


@cache
def _series() -> tuple[Floats, Floats]:
    """Of the four coefficients of each cell, and of the derivative in kappa of a line through it."""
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
    """For z (members, rows) and kappa (members,) up to 1: the value, then its `slopes` in z and in kappa."""
    basis = np.cos(np.arccos(2 * kappa[:, None] - 1) * np.arange(_DEGREE + 1))
    cells, u = locate((z - _LOWEST) / _WIDTH, _CELLS)
    cells += _CELLS * np.arange(len(kappa))[:, None]
    series, lines = _series()
    constant, linear, square, cube = (part.take(cells) for part in basis @ series)
    cube *= u
    square += cube
    linear += square * u
    constant += linear * u
    if not slopes:
        return (constant,)
    start, rise = (part.take(cells) for part in basis @ lines)
    return constant, (linear + (square + cube) * u) / _WIDTH, start + rise * u
