"""The standard scalar skew t where every element has an alpha and a nu of its own, by quadrature.

`student.py` is exact, but sets up a table for each shape. Arguments here broadcast against each other.
"""

import numpy as np
from scipy import special

from skewfit.numerics.arrays import Floats, Integers
from skewfit.numerics.roots import solve_increasing
from skewfit.numerics.special import LOG_2, log_complement
from skewfit.numerics.wedge import ROUGH, log_wedge

LARGEST_NU = 1e10  # stands for ∞
_LARGEST_POSITION = 340.0  # of asinh z, so that z² is still a float


def log_odds(z: Floats, alpha: Floats, nu: Floats, nodes: int = ROUGH) -> Floats:
    """log P(Z <= z) - log P(Z > z), which holds the digits of both tails."""
    shape = np.broadcast_shapes(z.shape, alpha.shape, nu.shape)
    z, alpha, nu = (np.broadcast_to(part, shape).ravel() for part in (z, alpha, np.minimum(nu, LARGEST_NU)))
    # Mirror each law, if need be, so that its thin tail is the lower one.
    side, h = np.where(alpha < 0, -1.0, 1.0), np.abs(z)
    tail = log_wedge(h, np.abs(alpha), 1 / nu, nodes)[0]
    odds = tail - log_complement(tail)
    right = np.flatnonzero(side * z > 0)
    h, nu, thin = h[right], nu[right], tail[right]
    both = 2 * special.stdtr(nu, -h)
    log_both, tiny = np.log(np.maximum(both, 1e-300)), both < 1e-290
    log_both[tiny] = LOG_2 + log_wedge(h[tiny], 0 * h[tiny], 1 / nu[tiny], nodes)[0]
    odds[right] = (
        np.log(1 - both + np.exp(thin)) - log_both - np.log1p(-np.exp(np.minimum(thin - log_both, -LOG_2)))
    )
    return (side * odds).reshape(shape)


def quantile(
    odds: Floats, alpha: Floats, nu: Floats, nodes: int = ROUGH, near: Floats | None = None
) -> Floats:
    """Where `log_odds` is `odds`, which may be known to be `near` some values.

    It is infinite past about 1e147.
    """
    shape = np.broadcast_shapes(odds.shape, alpha.shape, nu.shape)
    odds, alpha, nu = (np.broadcast_to(part, shape).ravel() for part in (odds, alpha, nu))
    rows, z = np.flatnonzero(np.isfinite(odds)), odds.astype(float)
    wanted, alpha, nu, secant = np.arcsinh(odds[rows]), alpha[rows], nu[rows], np.hypot(1, alpha[rows])

    def miss(x: Floats, which: Integers) -> Floats:
        found = np.arcsinh(
            log_odds(
                np.sinh(x.clip(-_LARGEST_POSITION, _LARGEST_POSITION)) / secant[which],
                alpha[which],
                nu[which],
                nodes,
            )
        )
        return np.where(np.abs(x) > _LARGEST_POSITION, x, found - wanted[which])

    # A rough guess: the half normal on the thick side, and a narrow normal on the thin one.
    score = odds[rows] / (1.6 + np.sqrt(np.abs(odds[rows])) / 6)
    guesses = np.arcsinh(
        score
        + 0.7 * alpha * np.exp(np.minimum(0.9 * score * np.sign(alpha), 0))
        + (secant - 1) * score * 0.6 * (score * alpha > 0)
    )
    widths = np.full(len(rows), 0.4)
    if near is not None:
        known = np.isfinite(own := np.arcsinh(near.ravel()[rows] * secant))
        guesses[known], widths[known] = own[known], 0.01
    x = solve_increasing(miss, guesses, widths, 1e-8 if nodes == ROUGH else 1e-12)
    z[rows] = np.where(np.abs(x) < _LARGEST_POSITION - 1e-6, np.sinh(x) / secant, np.copysign(np.inf, x))
    return z.reshape(shape)


class LogOddsTable:
    """The fast sibling of `log_odds`, for many points of each of a few laws. It is good to about 1e-4."""

    _CELLS = 256

    def __init__(self, alpha: Floats, nu: Floats) -> None:
        self._alpha, self._nu = alpha[:, None], nu[:, None]
        self._secant = np.hypot(1, self._alpha)
        self._width = 2 * np.arcsinh(40 * self._secant) / self._CELLS
        nodes = self._width * (np.arange(-1, self._CELLS + 2) - self._CELLS / 2)
        values = log_odds(np.sinh(nodes) / self._secant, self._alpha, self._nu)
        stencils = np.lib.stride_tricks.sliding_window_view(values, 4, axis=1)
        self._cubics = np.moveaxis(stencils @ np.linalg.inv(np.vander([-1.0, 0, 1, 2])).T, 2, 0).copy()

    def __call__(self, z: Floats) -> Floats:
        """z is (laws, points)."""
        u = np.arcsinh(z * self._secant) / self._width + self._CELLS / 2
        floor = np.floor(np.fmin(np.fmax(u, 0), self._CELLS - 1))
        u -= floor
        outside = ~((u >= 0) & (u <= 1))
        u[outside] = 0.0
        cells = floor.astype(np.intp) + self._CELLS * np.arange(len(z))[:, None]
        odds = self._cubics[0].take(cells)
        for coefficients in self._cubics[1:]:
            odds = odds * u + coefficients.take(cells)
        laws = np.nonzero(outside)[0]
        odds[outside] = log_odds(z[outside], self._alpha[laws, 0], self._nu[laws, 0])
        return odds
