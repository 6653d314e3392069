"""This module has the beta distribution with two equal shapes, on (-1, 1), and its relative in a ball."""

import math

import numpy as np

from skewfit.numerics import scipy_special as special
from skewfit.numerics.arrays import Floats
from skewfit.numerics.special import log_gamma_ratio
from skewfit.numerics.student import draw_log_gamma, log_t_cdf


def log_ball_constant(exponent: float, d: int) -> float:
    """Return the log of the constant that makes (1 - |x|²)^exponent a density in the unit ball."""
    return log_gamma_ratio(exponent + 1, d / 2) + d / 2 * math.log((exponent + 1) / math.pi)


def log_ball_density(radius: Floats, exponent: float, d: int) -> Floats:
    """Return the log of the density proportional to (1 - |x|²)^exponent, at |x| = `radius`."""
    inside = np.minimum(radius, 1.0)
    # Near the centre 1 - r² is best left to log1p, and near the edge to its two factors.
    central: Floats = special.xlog1py(exponent, -(inside**2))
    kernel = np.where(inside < 0.5, central, special.xlogy(exponent, (1 - inside) * (1 + inside)))
    return np.where(radius <= 1, log_ball_constant(exponent, d) + kernel, -np.inf)


def log_beta_cdf(x: Floats, shape: float) -> Floats:
    """Return log P(X <= x), through the t variable X sqrt(2 shape / (1 - X²))."""
    x = np.clip(x, -1, 1)
    with np.errstate(divide="ignore"):
        return log_t_cdf(x * np.sqrt(2 * shape / ((1 - x) * (1 + x))), 2 * shape)


def beta_quantile(p: Floats, shape: float) -> Floats:
    """Return the x with P(X <= x) = p."""
    return 2 * special.betaincinv(shape, shape, p) - 1


def draw_beta(rng: np.random.Generator, n: int, shape: float) -> Floats:
    """Return n draws of X."""
    return np.tanh((draw_log_gamma(rng, n, shape) - draw_log_gamma(rng, n, shape)) / 2)


def stretch_into_ball(rng: np.random.Generator, normals: Floats, exponent: float) -> Floats:
    """Return factors (n,) that turn standard normals (n, d) into draws from (1 - |x|²)^exponent."""
    return 1 / np.sqrt((normals**2).sum(axis=1) + 2 * rng.standard_gamma(exponent + 1, len(normals)))


def unbounded_coordinate(x: Floats) -> Floats:
    """Return atanh(x), which is infinite from the ends of the interval outwards."""
    with np.errstate(divide="ignore"):
        return np.arctanh(np.clip(x, -1, 1))
