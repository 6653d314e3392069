"""This sibling of `orthant.py` gives the bivariate skew t's distribution function, from line integrals.

A point takes under 1 ms, where the cubature of three dimensions takes 40 ms and gives fewer digits.

In whitened variables, the probability beyond the radius r has a closed form for each unit of angle:

    S = (K T(L sqrt((ν + 2)/(ν + r²))) + δ T(-sqrt((r² + L²)(ν + 2)/ν))) / π.

Here K = (1 + r²/ν)^(-ν/2), L is the slant term alpha'z, δ = L / sqrt(r² + L²), and T is Student's
distribution function on ν + 2 degrees of freedom. So the probability of a quadrant is 1 if it holds the
origin, plus the integral of S over the angle of each edge that faces the origin, less that of each other.
"""

import math

import numpy as np

from skewfit.numerics import student
from skewfit.numerics.arrays import Floats, Integers
from skewfit.numerics.quadrature import log_integrals
from skewfit.numerics.special import EPSILON, log_cosh, log_sum, soft_log_square

_TOLERANCE = 1e-11  # This is each integral's relative error. It leaves room for their sum to cancel.
# A point of an edge at the distance h from the origin has r = h cosh(u). The angle past this u is 1e-17.
_LONGEST_U = 40.0
_KNOTS = np.array([0.0, 1.5, 4.0, 12.0])
# Nearer to 0, a bound's size changes nothing. Further out, the squares could overflow.
_LEAST_BOUND, _LARGEST_BOUND = 1e-30, 1e30


def log_quadrants(bounds: Floats, cholesky: Floats, slant: Floats, nu: float) -> tuple[Floats, Floats]:
    """Return the logs of P(Z <= bounds) at each row of `bounds` (n, 2), and of its error.

    `cholesky` is the factor of Z's correlation matrix, and `slant` is alpha in the whitened variables. Where
    the terms cancel, as they do deep in a thin tail, the error is large or the answer is NaN.
    """
    h = np.copysign(np.abs(bounds).clip(_LEAST_BOUND, _LARGEST_BOUND), bounds)
    cosine, sine = cholesky[1]
    # The rows of `cholesky` are the edges' normals. Each edge runs from the vertex along its tangent.
    tangents = np.array([[0.0, -1.0], [-sine, cosine]])
    starts = np.arcsinh((cosine * h - h[:, ::-1]) / sine / np.abs(h))
    across, along = np.sign(h) * (cholesky @ slant), np.broadcast_to(tangents @ slant, h.shape)
    with np.errstate(all="ignore"):
        edges = _edge_integrals(np.abs(h).ravel(), starts.ravel(), across.ravel(), along.ravel(), nu)
        # The terms are (n, 5): the origin's, and then two for each edge.
        origin = np.where((h > 0).all(axis=1), 0.0, -np.inf)
        logs, errors = (part.reshape(-1, 4) for part in edges)
        logs = np.c_[origin, logs]
        signs = np.c_[np.ones(len(h)), (np.sign(h)[:, :, None] * [-1, 1]).reshape(-1, 4)]
        top = logs.max(axis=1)
        value = top + np.log((signs * np.exp(logs - top[:, None])).sum(axis=1))
        rounding = top + np.log(_TOLERANCE + 16 * EPSILON * np.abs(top))
        error = log_sum(np.c_[errors, rounding])
    return np.where((np.abs(bounds) <= _LARGEST_BOUND).all(axis=1), value, np.nan), error


def _edge_integrals(
    h: Floats, starts: Floats, across: Floats, along: Floats, nu: float
) -> tuple[Floats, Floats]:
    """Return the logs (edges, 2) of the integrals of S + F and of F along each edge, and of their errors.

    F is the first term of S. Where L is far below 0 the second all but cancels it, so S itself would be noise
    that no quadrature could resolve. On an edge, L = h (across + along sinh u) for u from `starts` upwards.
    """

    def integrand(u: Floats, which: Integers) -> Floats:
        edge, is_sum = which // 2, which % 2 == 0
        radius = h[edge, None] * np.cosh(u)
        linear = h[edge, None] * (across[edge, None] + along[edge, None] * np.sinh(u))
        values = student.log_t_cdf(student.skewing_argument(linear, radius, np.ones(1), nu, 2), nu + 2)
        values -= soft_log_square(radius, 1.0, 1 / nu) / 2
        length = np.hypot(radius[is_sum], linear[is_sum])
        log_ratio = student.log_t_cdf(-length * math.sqrt(1 + 2 / nu), nu + 2) - values[is_sum]
        values[is_sum] += np.log(2 + linear[is_sum] / length * np.exp(np.fmin(log_ratio, 0)))
        return values - log_cosh(u) - math.log(math.pi)

    low, nearest = np.maximum(starts, -_LONGEST_U), np.maximum(starts, 0)
    high = nearest + _LONGEST_U
    # The integrand can peak where r is least, where r² + L² is least, or at the cliff where L is 0.
    peaks = np.arcsinh(np.nan_to_num(np.c_[-across / (along + 1 / along), -across / along]))
    knots = np.c_[low, high, peaks, nearest[:, None] + _KNOTS, nearest[:, None] - _KNOTS]
    knots = np.sort(knots.clip(low[:, None], high[:, None]), axis=1)
    values, errors = log_integrals(integrand, knots.repeat(2, axis=0), _TOLERANCE)
    # What lies past both ends is at most their angle times K.
    cut_off = 2 - high - soft_log_square(h * np.cosh(high), 1.0, 1 / nu) / 2
    return values.reshape(-1, 2), np.logaddexp(errors.reshape(-1, 2), cut_off[:, None])
