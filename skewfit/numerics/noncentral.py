"""The distribution function of the non-central t, with log tails that never underflow."""

import math

import numpy as np
from scipy import special

from skewfit.numerics.arrays import Floats, Integers
from skewfit.numerics.interpolation import LazyInterpolant
from skewfit.numerics.quadrature import knots_around, log_integrals
from skewfit.numerics.roots import solve_bracketed
from skewfit.numerics.special import normal_hazard
from skewfit.numerics.student import log_divisor_density


class NoncentralT:
    """The law of (N - offset)/S, for N standard normal and S² a χ²/df with finite df of at least 1."""

    def __init__(self, df: float, offset: float) -> None:
        self._df, self._offset = df, offset
        self._negative = LazyInterpolant(lambda log_x: self._integrate(-np.exp(log_x)), -300, 320)
        self._positive = LazyInterpolant(lambda log_x: self._integrate(np.exp(log_x)), -300, 320)
        # Below this size x changes nothing.
        self._least = 1e-18 / (1 + abs(offset))

    def logcdf(self, x: Floats) -> Floats:
        """log E Φ(offset + xS)."""
        log_size = np.log(np.maximum(np.abs(x), self._least))
        result = np.empty_like(log_size)
        result[x < 0] = self._negative(log_size[x < 0])
        result[x >= 0] = self._positive(log_size[x >= 0])
        return result

    def _integrate(self, x: Floats) -> Floats:
        """The integral over t = log S, whose integrand has a single peak."""
        df, offset = self._df, self._offset

        def descent(t: Floats, which: Integers) -> Floats:
            term = x[which] * np.exp(t)
            with np.errstate(over="ignore"):
                slope = -df * np.expm1(2 * t) + term * normal_hazard(offset + term)
            return -np.arcsinh(slope / math.sqrt(df))

        every = np.arange(len(x))
        low = -np.log1p(np.abs(x) * (1 + abs(offset))) - 5
        high = np.full(len(x), math.log(20 + abs(offset)))
        peak = solve_bracketed(
            descent, (low, descent(low, every)), (high, descent(high, every)), np.full(len(x), 1e-3)
        )

        def integrand(t: Floats, which: Integers) -> Floats:
            return log_divisor_density(t, df) + special.log_ndtr(offset + x[which, None] * np.exp(t))

        width = 1 / np.sqrt(df * (1 + np.exp(2 * peak)))
        return log_integrals(integrand, knots_around(peak, width, peak - 45, np.maximum(peak, 0) + 4))[0]
