"""This module has the large-sample distributions of the likelihood ratio between nested families.

Two things make most of them other than chi-square. nu = ∞ is on a boundary, so half of that statistic's mass
is at 0 (Self and Liang 1987). And the skew normal is singular at alpha = 0, where the data speak only through
their third moments: the ratio is the largest squared standardised skewness over all directions. For d = 1
that is still chi-square(1); for d > 1 it is well above chi-square(d).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from skewfit.numerics.arrays import Floats

Tail = Callable[[Floats], Floats]


@dataclass(frozen=True)
class NullDistribution:
    """This is the distribution of twice the log-likelihood ratio, where the smaller model is true."""

    name: str
    tail: Tail  # the probability of exceeding each value

    def p_value(self, statistic: float) -> float:
        """Return the p-value. A statistic within the search's error of 0 is 0, where there may be an atom."""
        return float(self.tail(np.array([statistic]))[0]) if statistic > 1e-6 else 1.0


def chi_square(df: int, with_boundary: bool = False) -> NullDistribution:
    """Return chi-square. `with_boundary` adds one more parameter, whose null value ends its range."""
    if with_boundary:
        return NullDistribution(f"chi2({df}:{df + 1})", partial(_even_mixture, df))
    return NullDistribution(f"chi2({df})", partial(special.chdtrc, df))


def largest_skewness(d: int, with_boundary: bool) -> NullDistribution:
    """Return the distribution for alpha = 0 in d dimensions, and if `with_boundary` for nu = ∞ too."""
    name, tail = f"max skewness({d})", partial(largest_skewness_tail, d)
    if with_boundary:
        return NullDistribution(f"{name} + chi2(0:1)", partial(_plus_half_chi_square, tail))
    return NullDistribution(name, tail)


def _even_mixture(low: int, x: Floats) -> Floats:
    """Return the tail of an equal mixture of chi-squares with `low` and `low` + 1 degrees of freedom."""
    return ((special.chdtrc(low, x) if low else 0.0) + special.chdtrc(low + 1, x)) / 2


def largest_skewness_tail(d: int, x: Floats) -> Floats:
    """Return P(max Z(u)² > x), for the Gaussian field on the unit sphere with covariance (u'v)³.

    This is the expected Euler characteristic of the set above the level (Adler and Taylor 2007), which is
    exact as the tail shrinks. It means nothing below its last peak, where the probability is near 1.
    """
    grid = np.linspace(0.0, 2 * math.sqrt(d) + 2, 400)
    euler = _euler_characteristic(d, grid)
    peak = grid[np.flatnonzero(np.r_[True, np.diff(euler) > 0])[-1]]
    z = np.sqrt(x)
    return np.where(z > peak, np.minimum(_euler_characteristic(d, np.maximum(z, peak)), 1.0), 1.0)


def _euler_characteristic(d: int, z: Floats) -> Floats:
    """Return the expected Euler characteristic of the set where that field exceeds each level z."""
    total = np.zeros_like(z)
    for j in range(d - 1, -1, -2):
        # The sphere's intrinsic volumes, at the field's own radius of sqrt(3).
        log_volume = j / 2 * math.log(3 * math.pi) + math.lgamma((d - j) / 2) - math.lgamma(d / 2)
        volume = 2 * math.comb(d - 1, j) * math.exp(log_volume)
        if j == 0:
            total += volume * special.ndtr(-z)
        else:
            density = special.eval_hermitenorm(j - 1, z) * np.exp(-z * z / 2) / (2 * math.pi) ** ((j + 1) / 2)
            total += volume * density
    return total


def _plus_half_chi_square(tail: Tail, x: Floats) -> Floats:
    """Return the tail of a variable with this `tail` plus max(Z, 0)², for an independent normal Z."""
    nodes, weights = np.polynomial.legendre.leggauss(96)
    end = np.sqrt(x)[:, None]
    z = end * (nodes + 1) / 2
    between = (tail(x[:, None] - z * z) * np.exp(-z * z / 2) * end / 2) @ weights / math.sqrt(2 * math.pi)
    return tail(x) / 2 + between + special.ndtr(-end[:, 0])
