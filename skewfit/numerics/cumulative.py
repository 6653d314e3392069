"""This module gives both tails of a density that has no closed-form integral."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from skewfit.numerics.arrays import Floats
from skewfit.numerics.quadrature import TOLERANCE, log_integrals

# The knots on either side of 0 thin out as far as 709, where sinh is about to overflow.
_KNOTS = np.array([0, 0.25, 0.5, 0.75, 1, 1.5, 2, 2.5, 3, 4, 6, 8, 12, 20, 32, 64, 128, 256, 512, 700, 709])
# Tails this far past underflow are expensive and rarely wanted, so they are worked out only on request.
_LOG_FLOOR = -800.0


class CumulativeIntegral:
    """This integrates a positive function of t from either end of the real line, in logs.

    t should be a variable such as asinh(x) or atanh(x), in which a power of x decays exponentially:
    beyond |t| = 709 the function is continued that way. `peaks` lists any narrow peaks away from 0.
    """

    def __init__(
        self, log_density: Callable[[Floats], Floats], peaks: ArrayLike = (), tolerance: float = TOLERANCE
    ) -> None:
        self._log_density, self._tolerance = log_density, tolerance
        self._knots = knots = np.unique(np.concatenate([-_KNOTS, _KNOTS, np.asarray(peaks, dtype=float)]))
        parts = np.array(self._integrate(np.column_stack([knots[:-1], knots[1:]]), _LOG_FLOOR))
        ends = log_density(knots[[0, 1, -1, -2]]).reshape(2, 2)
        with np.errstate(invalid="ignore"):
            self._rates = np.fmax((ends[:, 1] - ends[:, 0]) / np.diff(_KNOTS)[-1], 1e-9)
        self._beyond = ends[:, 0] - np.log(self._rates)
        # Row 0 accumulates the integral and row 1 its error.
        below = np.column_stack([[self._beyond[0], -np.inf], parts])
        above = np.column_stack([[self._beyond[1], -np.inf], parts[:, ::-1]])
        self._below = np.logaddexp.accumulate(below, axis=1)
        self._above = np.logaddexp.accumulate(above, axis=1)[:, ::-1]

    def _integrate(self, knots: Floats, log_floor: float = -np.inf) -> tuple[Floats, Floats]:
        return log_integrals(
            lambda t, _: self._log_density(t.ravel()).reshape(t.shape), knots, self._tolerance, log_floor
        )

    def tail(self, t: Floats, upper: bool) -> Floats:
        """Return the logs (2, n) of the integral below each t (n,), or above it, and of its error."""
        knots = self._knots
        inside = np.clip(t, knots[0], knots[-1])
        at = np.searchsorted(knots, inside) if upper else np.searchsorted(knots, inside, side="right") - 1
        last_part = self._integrate(np.sort(np.column_stack([inside, knots[at]])), _LOG_FLOOR)
        result = np.logaddexp((self._above if upper else self._below)[:, at], last_part)
        deep = result[0] < _LOG_FLOOR + 40
        whole_tail = (np.maximum if upper else np.minimum)(knots, inside[deep, None])
        result[:, deep] = self._integrate(whole_tail)
        result[0, deep] = np.logaddexp(result[0, deep], self._beyond[int(upper)])
        result[1] = np.logaddexp(result[1], result[0] + np.log(self._tolerance))
        past = t > inside if upper else t < inside
        result[:, past] -= self._rates[int(upper)] * np.abs(t - inside)[past]
        return result

    def smaller_tail(self, t: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the logs of a probability density's lower tail, its upper tail and their error, each (n,).

        Only the smaller tail is worked out. The other is given as log 1.
        """
        result = np.zeros((3, len(t)))
        upper = np.interp(t, self._knots, np.exp(self._below[0])) > 0.5
        rows = np.arange(len(t))
        # The guess at which tail is smaller can be wrong near the median, or beside a cliff.
        for _ in range(2):
            for side in (0, 1):
                chosen = rows[upper[rows] == side]
                result[side, chosen], result[2, chosen] = self.tail(t[chosen], bool(side))
                result[1 - side, chosen] = 0
            rows = np.flatnonzero(result[:2].sum(axis=0) > np.log(0.5))
            upper = ~upper
        return result[0], result[1], result[2]
