"""These siblings of `skew_t.log_odds` serve many points that share a shape, from tables."""

import math

import numpy as np

from skewfit.numerics import student
from skewfit.numerics.arrays import Floats
from skewfit.numerics.interpolation import evaluate, locate
from skewfit.numerics.skew_t import log_odds
from skewfit.numerics.special import LOG_2, log_complement


def smaller_log_tail(z: Floats, alpha: float, nu: float) -> tuple[Floats, Floats]:
    """Return log P(Z <= z) and log P(Z > z) at z (n,). Only the smaller is exact: the larger may be 0.

    This is what a single distribution uses. It is good to 2e-13 for z of any size, where `log_odds` is good
    to 1e-10 at best, and on 100,000 points it takes 16 ms where that takes 74 ms.
    """
    # Mirror the distribution, if need be, so that its thin tail is the lower one.
    x, h = z if alpha >= 0 else -z, np.abs(z)
    thin = student.tabulated_log_wedge(h, abs(alpha), nu)
    thick = np.zeros_like(thin)
    right = np.flatnonzero(x > 0)
    # The thin tail is at most half of both symmetric tails, so this difference keeps its digits.
    both = LOG_2 + student.log_t_cdf(-h[right], nu)
    with np.errstate(invalid="ignore"):
        thick[right] = both + log_complement(np.fmin(thin[right] - both, -LOG_2))
    inner = right[thick[right] > -LOG_2]
    below = np.where(x > 0, 0.0, thin)
    below[inner] = np.log(student.t_central(h[inner], nu) + np.exp(thin[inner]))
    thick[z == 0] = math.log(math.atan2(1, -abs(alpha)) / math.pi)
    return (below, thick) if alpha >= 0 else (thick, below)


class LogOddsTable:
    """This is a table of `log_odds` for each of many members, whose alpha and nu are (members,).

    It is good to about 1e-4, and on 16,000 values takes 0.26 ms where `log_odds` takes 6 ms.
    """

    # The cells are even in asinh(z sqrt(1 + alpha²)), out to |z| = 40. Both numbers are judgements.
    _CELLS, _LARGEST_Z = 256, 40

    def __init__(self, alpha: Floats, nu: Floats) -> None:
        self._alpha, self._nu = alpha[:, None], nu[:, None]
        self._secant = np.hypot(1, self._alpha)
        self._width = 2 * np.arcsinh(self._LARGEST_Z * self._secant) / self._CELLS
        nodes = self._width * (np.arange(-1, self._CELLS + 2) - self._CELLS / 2)
        values = log_odds(np.sinh(nodes) / self._secant, self._alpha, self._nu)
        stencils = np.lib.stride_tricks.sliding_window_view(values, 4, axis=1)
        self._cubics = np.moveaxis(stencils @ np.linalg.inv(np.vander([-1.0, 0, 1, 2])).T, 2, 0).reshape(
            4, -1
        )

    def __call__(self, z: Floats) -> Floats:
        """Return the log odds at z (members, points). Points off the table are integrated."""
        cells, offsets = locate(np.arcsinh(z * self._secant) / self._width + self._CELLS / 2, self._CELLS)
        outside = ~((offsets >= 0) & (offsets <= 1))
        offsets[outside] = 0.0
        odds = evaluate(self._cubics, cells + self._CELLS * np.arange(len(z))[:, None], offsets)
        members = np.nonzero(outside)[0]
        odds[outside] = log_odds(z[outside], self._alpha[members, 0], self._nu[members, 0])
        return odds
