"""This module has what follows from selecting normal variables U by hidden ones, U₀ + τ > 0."""

from collections.abc import Callable

import numpy as np

from skewfit.distributions.base import Moments
from skewfit.errors import InputError
from skewfit.numerics.arrays import Floats
from skewfit.numerics.cumulative import CumulativeIntegral
from skewfit.numerics.orthant import TruncatedNormal, log_orthant
from skewfit.numerics.quadrature import TOLERANCE
from skewfit.numerics.special import EPSILON, log_cosh

# The log density is a difference of terms of size τ²/2, so this keeps ten digits of the density.
LOWEST_TAU = -1000.0


def log_selected_orthant(
    joint_factor: Floats, tau: Floats, log_selected: float, z: Floats, sign: int, nu: float
) -> tuple[float, float]:
    """Return the logs of P(sign U/S <= sign z) given selection, and of its error, where S² is χ²/ν.

    `joint_factor` (m + d, m + d) takes uncorrelated variables to (U₀, U). tau is (m,), z is (d,), and
    `log_selected` is the log probability of selection.
    """
    m = len(tau)
    signs = np.concatenate([np.full(m, -1), np.full(len(z), sign)])
    bounds, offsets = np.append(np.zeros(m), sign * z), np.append(tau, np.zeros(len(z)))
    return log_orthant(signs[:, None] * joint_factor, bounds, nu, offsets, log_scale=-log_selected)


def hidden_moments(hidden: TruncatedNormal, loadings: Floats, residual: Floats) -> Moments:
    """Return the moments of `loadings` X + `residual` W, for X from `hidden` and an independent normal W.

    `loadings` is (d, m), and `residual` is (d, d).
    """
    points, weights = hidden.nodes()
    mean = weights @ points
    centred = points - mean
    carried = loadings @ (centred.T * weights) @ centred @ loadings.T
    covariance = carried + residual @ residual.T
    # The normal part adds nothing to the third and fourth cumulants.
    third, fourth = np.array([[weights @ (centred @ row) ** k for row in loadings] for k in (3, 4)])
    variance = np.diag(covariance)
    kurtosis = (fourth - 3 * np.diag(carried) ** 2) / variance**2
    return Moments(loadings @ mean, covariance, third / variance**1.5, kurtosis)


def check_tau(tau: Floats) -> Floats:
    """Return the tau of a conditional distribution, or refuse one that is too low.

    A very high one is lowered to the limit, where its constraint has long ceased to bind.
    """
    if tau.min() < LOWEST_TAU:
        raise InputError(
            f"The given values are all but impossible under the model: they lead to tau = {tau.min():.4g}, "
            f"and the limit is {LOWEST_TAU:g}. Check them and their units."
        )
    return np.minimum(tau, -LOWEST_TAU)


def scalar_integral(
    logpdf: Callable[[Floats], Floats], normal: Moments, log_selected: float
) -> CumulativeIntegral:
    """Return the integral of a density over asinh(z), with knots around the mean of the normal case."""
    bulk = normal.mean[0] + np.sqrt(normal.covariance[0, 0]) * np.array([-8, -3, -1, 0, 1, 3, 8])
    tolerance = TOLERANCE - 16 * EPSILON * log_selected
    return CumulativeIntegral(
        lambda t: logpdf(np.sinh(t)[:, None]) + log_cosh(t), np.arcsinh(bulk), tolerance
    )
