"""The standard skew t's log density, and the scalar one's tails and quantiles.

Arguments broadcast against each other, so every element may have an alpha and a nu of its own, and nu may be
infinite. `skew_t_table.py` has faster tails for many points of one shape, and tails with derivatives.
"""

import math
from collections.abc import Callable
from types import EllipsisType

import numpy as np

from skewfit.numerics import scipy_special as special
from skewfit.numerics.arrays import Floats, Integers, blocks, correlations
from skewfit.numerics.log_t import log_constant, log_t_value
from skewfit.numerics.roots import solve_increasing
from skewfit.numerics.special import (
    LOG_2,
    LOG_2PI,
    NORMAL_BEYOND,
    log_complement,
    log_gamma_ratio,
    soft_log_square,
)
from skewfit.numerics.wedge import QUICK, ROUGH, log_wedge

LARGEST_NU = 1e10  # It stands for ∞ in the tails, where it changes a log by about z⁴/4e10.
_LARGEST_POSITION = 340.0  # The bound on asinh z, so that z² is still a float.
_LAST_TAU = 0.8  # the 1/nu past which `centre` is no longer the mean, which is infinite at 1
_BLOCK_VALUES = 16_384  # A few arrays of this size fit the processor's cache.


def Omega_and_alpha(Psi: Floats, slants: Floats) -> tuple[Floats, Floats]:
    """Return the correlations (..., d, d) and alpha (..., d) of λ|H| + N, where N has the covariance Ψ."""
    Omega, scales = correlations(Psi + np.outer(slants, slants))
    solved = np.linalg.solve(Psi, slants)
    return Omega, scales * solved / np.sqrt(1 + solved @ slants)[..., None]


def log_density(
    Q: Floats, L: Floats | None, nu: Floats | float, d: int = 1, scale: Floats | float = 1.0
) -> Floats:
    """Return log 2 t_d(Q; nu) T(L sqrt((nu + d)/(nu + Q)); nu + d), the log density where |Omega| is 1.

    Q is a point's squared Mahalanobis distance, and L its slant term alpha'z, or None for the symmetric t.
    Where Q or L might overflow, give those of the point divided by `scale`.
    """

    def kernel(Q: Floats, tau: Floats, scale: Floats, L: Floats | None = None) -> Floats:
        radius, inflation = np.sqrt(Q), 1 + d * tau
        value = -inflation / 2 * soft_log_square(scale, radius, tau)
        if L is None:
            return value
        t = L * np.sqrt(inflation) / np.hypot(1 / scale, radius * np.sqrt(tau))
        return value + LOG_2 + log_t_value(t, tau / inflation)

    tau = np.where(np.greater(nu, NORMAL_BEYOND), 0.0, np.divide(1, nu))
    if tau.ndim:
        constant = log_constant(tau.ravel(), d)[:, 0].reshape(tau.shape)
    else:  # For one nu this form is the faster, which a call for a few points would notice.
        constant = np.array(log_gamma_ratio(float(nu) / 2, d / 2) - d / 2 * LOG_2PI)
    arguments = [Q, tau, scale] if L is None else [Q, tau, scale, L]
    with np.errstate(over="ignore", under="ignore", divide="ignore"):
        return constant + _in_blocks(kernel, [np.asarray(each, dtype=float) for each in arguments])


def scalar_log_density(z: Floats, alpha: Floats, nu: Floats) -> Floats:
    """Return the log density of one variable, at a z whose square is still a float."""
    return log_density(z * z, alpha * z if alpha.any() else None, nu)


def centre(alpha: Floats, tau: Floats) -> Floats:
    """Return the mean of one variable, for tau = 1/nu (members, 1). It stays finite in the heaviest tails."""
    return alpha / np.hypot(1, alpha) * half_t_mean(tau)[0]


def half_t_mean(tau: Floats) -> tuple[Floats, Floats, Floats]:
    """Return E|T| = 2 t(0) / (1 - tau), and its two derivatives in tau = 1/nu (members, 1).

    Below nu = 1.25, a parabola takes over from 1 / (1 - tau). A search can then pass through any nu.
    """
    log_peak, first, second = log_constant(tau[:, 0], 1).T[:, :, None]
    pole, past = 1 / (1 - np.minimum(tau, _LAST_TAU)), np.maximum(tau - _LAST_TAU, 0)
    growth = pole + pole**2 * past + pole**3 * past**2
    slope, peak = pole**2 + 2 * pole**3 * past, 2 * np.exp(log_peak)
    bend = (second + first**2) * growth + 2 * first * slope + 2 * pole**3
    return peak * growth, peak * (first * growth + slope), peak * bend


def _in_blocks(function: Callable[..., Floats], arguments: list[Floats]) -> Floats:
    """Return an elementwise function of arrays that broadcast, evaluated in blocks that fit the cache."""
    shape = np.broadcast_shapes(*(each.shape for each in arguments))
    if math.prod(shape) <= _BLOCK_VALUES:
        return function(*arguments)
    axis = next(axis for axis in range(-len(shape), 0) if shape[axis] > 1)
    result, later_axes = np.empty(shape), [slice(None) for _ in range(-axis - 1)]
    for along in blocks(shape[axis], _BLOCK_VALUES * shape[axis] // math.prod(shape)):
        block: tuple[EllipsisType | slice, ...] = (..., along, *later_axes)
        parts = [each[block] if each.ndim >= -axis and each.shape[axis] > 1 else each for each in arguments]
        result[block] = _in_blocks(function, parts)
    return result


def mode_distance(alpha_star: Floats, nu: Floats, d: int) -> Floats:
    """Return the Mahalanobis distance from xi to the mode, for alpha* and nu of the shape (members, 1).

    The mode lies along delta, where the slopes of the symmetric and the skewing factor balance. A large alpha
    leaves the density itself flat to rounding there.
    """
    size, taus = np.maximum(alpha_star, 1e-300), 1 / nu

    def imbalance(log_distance: Floats, which: Integers) -> Floats:
        tau, distance = taus[which], np.exp(log_distance.clip(-700, 10))[:, None]
        inflation, growth = 1 + d * tau, 1 + tau * distance**2
        t = size[which] * distance * np.sqrt(inflation / growth)
        log_hazard = log_density(t * t, None, nu[which] + d) - log_t_value(t, tau / inflation)
        return log_distance - (np.log(size[which] / np.sqrt(inflation * growth)) + log_hazard)[:, 0]

    guesses = -np.abs(np.log(size[:, 0]))
    return np.exp(solve_increasing(imbalance, guesses, np.ones(len(size)), 1e-15))[:, None]


def log_odds(z: Floats, alpha: Floats, nu: Floats, nodes: int = ROUGH) -> Floats:
    """Return log P(Z <= z) - log P(Z > z), which holds the digits of both tails.

    `nodes` is one of the rules in `wedge.py`, and sets the accuracy.
    """
    shape = np.broadcast_shapes(z.shape, alpha.shape, nu.shape)
    z, alpha, nu = (np.broadcast_to(part, shape).ravel() for part in (z, alpha, np.minimum(nu, LARGEST_NU)))
    # Mirror each distribution, if need be, so that its thin tail is the lower one.
    side, h = np.where(alpha < 0, -1.0, 1.0), np.abs(z)
    tail = log_wedge(h, np.abs(alpha), 1 / nu, nodes)[0]
    odds = tail - log_complement(tail)
    # The thick tail is both symmetric tails less the thin one.
    right = np.flatnonzero(side * z > 0)
    h, nu, thin = h[right], nu[right], tail[right]
    # The quick rule is for starting values, and spares them the import of SciPy.
    both = 2 * (np.exp(log_wedge(h, 0 * h, 1 / nu, nodes)[0]) if nodes == QUICK else special.stdtr(nu, -h))
    log_both, tiny = np.log(np.maximum(both, 1e-300)), both < 1e-290
    log_both[tiny] = LOG_2 + log_wedge(h[tiny], np.zeros_like(h[tiny]), 1 / nu[tiny], nodes)[0]
    log_thin_fraction = np.minimum(thin - log_both, -LOG_2)
    # Just past a steep edge, the quick rule's own error could make that difference negative.
    odds[right] = (
        np.log(np.maximum(1 - both, 0) + np.exp(thin)) - log_both - np.log1p(-np.exp(log_thin_fraction))
    )
    return (side * odds).reshape(shape)


def quantile(
    odds: Floats, alpha: Floats, nu: Floats, nodes: int = ROUGH, near: Floats | None = None
) -> Floats:
    """Return the z at which `log_odds` is `odds`. It is infinite past the largest float.

    `near`, of the result's shape, holds values that are known to be close.
    """
    shape = np.broadcast_shapes(odds.shape, alpha.shape, nu.shape)
    odds, alpha, nu = (np.broadcast_to(part, shape).ravel() for part in (odds, alpha, nu))
    rows, z = np.flatnonzero(np.isfinite(odds)), odds.astype(float)
    wanted, alpha, nu, secant = np.arcsinh(odds[rows]), alpha[rows], nu[rows], np.hypot(1, alpha[rows])

    def miss(x: Floats, which: Integers) -> Floats:
        """Return the error at x = asinh(z sqrt(1 + alpha²)), on a scale where it is nearly linear."""
        at = np.sinh(x.clip(-_LARGEST_POSITION, _LARGEST_POSITION)) / secant[which]
        found = np.arcsinh(log_odds(at, alpha[which], nu[which], nodes))
        return np.where(np.abs(x) > _LARGEST_POSITION, x, found - wanted[which])

    # The first guess is rough: the half normal on the thick side, and a narrow normal on the thin one.
    score = odds[rows] / (1.6 + np.sqrt(np.abs(odds[rows])) / 6)
    shift = 0.7 * alpha * np.exp(np.minimum(0.9 * score * np.sign(alpha), 0))
    guesses = np.arcsinh(score + shift + (secant - 1) * score * 0.6 * (score * alpha > 0))
    # A bracket starts at these widths, by how good each kind of guess is.
    widths = np.full(len(rows), 0.4)
    if near is not None:
        known = np.isfinite(own := np.arcsinh(near.ravel()[rows] * secant))
        guesses[known], widths[known] = own[known], 0.01
    x = solve_increasing(miss, guesses, widths, {QUICK: 1e-4, ROUGH: 1e-8}.get(nodes, 1e-12))
    z[rows] = np.sinh(x) / secant
    if (far := np.abs(x) >= _LARGEST_POSITION - 1e-6).any():  # out there the tail is a plain power
        last, at = z[rows[far]], rows[far]
        left = np.abs(odds[at]) - np.abs(log_odds(last, alpha[far], nu[far], nodes))
        with np.errstate(over="ignore"):
            z[at] = last * np.exp(left / nu[far])
    return z.reshape(shape)
