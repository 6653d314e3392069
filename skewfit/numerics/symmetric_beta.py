"""The beta distribution with two equal shapes, on (-1, 1), and the Pearson type II in a ball."""

import math
from functools import partial

import numpy as np

from skewfit.numerics import cubature
from skewfit.numerics import scipy_special as special
from skewfit.numerics.arrays import Floats
from skewfit.numerics.orthant import LogFactor, Staircase, build_staircase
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
    return np.tanh((draw_log_gamma(rng, n, shape) - draw_log_gamma(rng, n, shape)) / 2)


def stretch_into_ball(rng: np.random.Generator, normals: Floats, exponent: float) -> Floats:
    """Return factors (n,) that turn standard normals (n, d) into draws from (1 - |x|²)^exponent."""
    return 1 / np.sqrt((normals**2).sum(axis=1) + 2 * rng.standard_gamma(exponent + 1, len(normals)))


def unbounded_coordinate(x: Floats) -> Floats:
    """Return atanh(x), which is infinite from the ends of the interval outwards."""
    with np.errstate(divide="ignore"):
        return np.arctanh(np.clip(x, -1, 1))


def log_ball_orthant(
    factor: Floats, bounds: Floats, exponent: float, log_factor: LogFactor | None = None, log_scale: float = 0
) -> tuple[float, float]:
    """Return what `log_orthant` does, where W has the density (1 - |w|²)^exponent in the unit ball."""
    bounds = np.clip(bounds, -2, 2)
    if _distance(factor, bounds) >= 1:
        return -math.inf, -math.inf
    n = len(bounds)

    def log_weights(stairs: Staircase, log_u: list[Floats]) -> Floats:
        x: list[Floats] = []
        weight, radius = np.array(log_scale), np.array(1.0)
        for k in range(n):
            # Given the earlier coordinates, this one is a symmetric beta across what is left of the ball.
            shape = exponent + (n - k + 1) / 2
            low, high = (np.clip(limit / radius, -1, 1) for limit in stairs.limits(x, list(bounds)))
            mirrored = low > -high
            start, end = (
                special.betainc(shape, shape, (1 + np.where(mirrored, -far, near)) / 2)
                for near, far in ((low, high), (high, low))
            )
            mass = np.maximum(end - start, 0)
            with np.errstate(divide="ignore"):
                weight = weight + np.log(mass)
            if k < len(log_u):
                fraction = np.where(mirrored, -np.expm1(log_u[k]), np.exp(log_u[k]))
                probability = np.minimum(start + fraction * mass, 1)
                across = np.where(mirrored, -1, 1) * beta_quantile(probability, shape)
                x.append(radius * across)
                radius = np.maximum(radius * np.sqrt(1 - across**2), 1e-100)
        return weight if log_factor is None else weight + log_factor(stairs.rows_at(x))

    in_deviations = bounds * math.sqrt(2 * exponent + n + 2)
    plain, merged = (build_staircase(factor, in_deviations, merge) for merge in (False, True))
    plans = [plain] if all(merged.steps) else [merged, plain]
    shape = exponent + (n + 1) / 2
    tightest = special.betainc(shape, shape, (1 + min(bounds.min(), 1)) / 2)
    ceiling = log_scale + math.log(max(tightest, np.finfo(float).tiny))
    dimensions = n - (log_factor is None)
    return cubature.log_mean([partial(log_weights, plan) for plan in plans], dimensions, ceiling)


def _distance(factor: Floats, bounds: Floats) -> float:
    """Return the distance from the origin to the region `factor` w <= `bounds`.

    This is Lawson and Hanson's least distance problem.
    """
    from scipy.optimize import nnls

    target = np.append(np.zeros(len(bounds)), 1.0)
    residual = nnls(-np.vstack([factor.T, bounds]), target, maxiter=100 * len(bounds))[1]
    return math.sqrt(max(1 / max(residual, 1e-100) ** 2 - 1, 0))
