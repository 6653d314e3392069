"""This module gives the multivariate normal distribution function at many points."""

import math

import numpy as np

from skewfit.numerics import cubature
from skewfit.numerics import scipy_special as special
from skewfit.numerics.arrays import Floats, Integers, blocks
from skewfit.numerics.orthant import draw_within, log_orthant
from skewfit.numerics.quadrature import knots_around, log_integrals
from skewfit.numerics.roots import solve_between
from skewfit.numerics.special import LOG_2PI, normal_hazard
from skewfit.numerics.staircase import build_staircase

_POINTS_PER_BLOCK = 64  # Each point takes a whole product rule, so this bounds the memory.


def log_normal_cdf(points: Floats, factor: Floats) -> Floats:
    """Return log P(`factor` W <= point) for each of `points` (n, m), where `factor` is lower triangular."""
    m = len(factor)
    points = np.clip(points, -1e100, 1e100)
    if not np.tril(factor, -1).any():
        return special.log_ndtr(points / np.diag(factor)).sum(axis=1)
    if m == 2:
        first, second = (points / np.diag(factor)).T
        return _bivariate(first, second, -factor[1, 0] / factor[1, 1])
    values = np.full(len(points), np.nan)
    if m == 3:
        for block in blocks(len(points), _POINTS_PER_BLOCK):
            values[block] = _trivariate(points[block], factor)
    for row in np.flatnonzero(np.isnan(values)):
        values[row] = log_orthant(factor, points[row])[0]
    return values


def _bivariate(limit: Floats, offset: Floats, slope: float) -> Floats:
    """Return the log of the integral of φ(x) Φ(offset + slope x) up to `limit`.

    The integrand's log curves at least as much as φ's, so nothing counts beyond 10 from its peak.
    """

    def minus_slope(x: Floats, which: Integers) -> Floats:
        return x - slope * normal_hazard(offset[which] + slope * x)

    every = np.arange(len(limit))
    origin = np.zeros(len(limit))
    beyond = -2 * minus_slope(origin, every)
    peak = np.minimum(solve_between(minus_slope, np.minimum(beyond, 0), np.maximum(beyond, 0), 1e-3), limit)
    width = 1 / (1 + np.abs(minus_slope(peak, every)))

    # Steps are measured from the peak, so that a distant one still has distinct points around it.
    def integrand(step: Floats, which: Integers) -> Floats:
        x = peak[which, None] + step
        return special.log_ndtr(offset[which, None] + slope * x) - (x**2 + LOG_2PI) / 2

    return log_integrals(integrand, knots_around(origin, width, -10, np.minimum(limit - peak, 10)))[0]


def _trivariate(points: Floats, factor: Floats) -> Floats:
    """Return `log_normal_cdf` by one untilted product rule for all the points, with NaN where that fails."""
    stairs = build_staircase(factor, np.zeros(3))
    bounds = list(points.T[:, :, None, None])
    value, error = cubature.product_mean(
        lambda log_u: draw_within(stairs, bounds, np.zeros(3), log_u)[1], 2, 1 / 8
    )
    return np.where(error < value + math.log(1e-6), value, np.nan)
