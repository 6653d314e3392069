"""This module gives probabilities of orthants for the Pearson type II, whose support is a ball."""

import math
from functools import partial

import numpy as np

from skewfit.numerics import cubature
from skewfit.numerics import scipy_special as special
from skewfit.numerics.arrays import Floats
from skewfit.numerics.orthant import LogFactor
from skewfit.numerics.staircase import Staircase, build_staircase
from skewfit.numerics.symmetric_beta import beta_quantile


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
