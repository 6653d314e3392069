"""This module gives the distribution function of the non-central t, with log tails that never underflow."""

import math

import numpy as np

from skewfit.numerics import scipy_special as special
from skewfit.numerics.arrays import Floats, Integers
from skewfit.numerics.interpolation import LazyInterpolant
from skewfit.numerics.quadrature import knots_around, log_integrals
from skewfit.numerics.roots import solve_between
from skewfit.numerics.special import normal_hazard
from skewfit.numerics.student import log_divisor_density


class NoncentralT:
    """The distribution of (N - offset)/S, for standard normal N and S² = χ²/df, with 1 <= df < ∞."""

    def __init__(self, df: float, offset: float) -> None:
        self._df, self._offset = df, offset
        self._negative = LazyInterpolant(lambda log_x: self._integrate(-np.exp(log_x)), -300, 320)
        self._positive = LazyInterpolant(lambda log_x: self._integrate(np.exp(log_x)), -300, 320)
        # Below this size x changes nothing.
        self._least = 1e-18 / (1 + abs(offset))

    def logcdf(self, x: Floats) -> Floats:
        """Return the log of the distribution function, E Φ(offset + xS), from a table for each sign of x."""
        log_size = np.log(np.maximum(np.abs(x), self._least))
        result = np.empty_like(log_size)
        result[x < 0] = self._negative(log_size[x < 0])
        result[x >= 0] = self._positive(log_size[x >= 0])
        return result

    def _integrate(self, x: Floats) -> Floats:
        """Return `logcdf` as an integral over t = log S, whose integrand has a single peak."""
        df, offset = self._df, self._offset

        def minus_slope(t: Floats, which: Integers) -> Floats:
            term = x[which] * np.exp(t)
            with np.errstate(over="ignore"):
                slope = -df * np.expm1(2 * t) + term * normal_hazard(offset + term)
            return -np.arcsinh(slope / math.sqrt(df))

        low = -np.log1p(np.abs(x) * (1 + abs(offset))) - 5
        high = np.full(len(x), math.log(20 + abs(offset)))
        peak = solve_between(minus_slope, low, high, 1e-3)

        def integrand(t: Floats, which: Integers) -> Floats:
            return log_divisor_density(t, df) + special.log_ndtr(offset + x[which, None] * np.exp(t))

        width = 1 / np.sqrt(df * (1 + np.exp(2 * peak)))
        return log_integrals(integrand, knots_around(peak, width, peak - 45, np.maximum(peak, 0) + 4))[0]
