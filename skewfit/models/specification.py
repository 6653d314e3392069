"""The user's choice of what to fit, and the distributions of the likelihood ratio between such choices."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np

from skewfit.frozen import frozen
from skewfit.numerics import scipy_special as special
from skewfit.numerics.arrays import Floats
from skewfit.numerics.p_values import chi_square_tail

# The keys of a model file: a model with values for its parameters. Each family has its own, of any JSON type.
Keys = dict[str, Any]
NO_LIKELIHOOD = (
    "A copula is fitted after its margins, so it has no one likelihood to work from. Choose one response "
    "with -y, or use 'skewfit fit --bootstrap 199' for the copula's intervals."
)


@dataclass(frozen=True)
class Specification:
    """A family, and the options of its fit. `Model` adds what the family can do."""

    family: str
    nu: float | None = None  # where the user fixes it
    method: str = "mle"
    constant: tuple[str, ...] = ()  # the parts whose terms it ignores, as the null model of a test
    # Those of a mixture, which may be 1. It takes no covariates, censoring or parts, and has no posterior.
    components: int | Literal["auto"] | None = None
    copula: str | None = None  # the family whose copula joins the responses. The rest is then of each margin.

    @property
    def label(self) -> str:
        """The name that tells this model from the others in a comparison."""
        return self.family + "".join(f" (constant {part})" for part in self.constant)

    @property
    def skewed(self) -> bool:
        """Whether the distribution can be asymmetric."""
        return True

    @property
    def fixed_nu(self) -> float | None:
        """The value of nu that the family or the user has fixed, or None where nu is estimated."""
        return self.nu

    @property
    def penalized(self) -> bool:
        """Whether what is maximised differs from the likelihood."""
        return False

    @property
    def is_least_squares(self) -> bool:
        """Whether the errors are normal, so that the fit is that of any program for regression."""
        return self.family == "normal"

    def null_distribution(
        self, null: "Specification", d: int, has_constant: bool
    ) -> "NullDistribution | None":
        """Return the likelihood ratio's distribution if `null` is strictly nested in this model, else None.

        There are `d` responses, and `has_constant` says whether the terms include or add up to an intercept.
        """
        return None


# The large-sample distributions of the likelihood ratio between nested families.
#
# Two things make most of them other than chi-square. nu = ∞ is on a boundary, so half of that statistic's
# mass is at 0 (Self and Liang 1987). And the skew normal is singular at alpha = 0, where the data speak only
# through their third moments: the ratio is the largest squared standardised skewness over all directions. For
# d = 1 that is still chi-square(1); for d > 1 it is well above chi-square(d).


@frozen
class NullDistribution:
    """The distribution of twice the log-likelihood ratio, where the smaller model is true."""

    name: str
    tail: Callable[[float], float | Floats]  # the probability of exceeding each value

    def p_value(self, statistic: float) -> float:
        """Return the p-value. A statistic within the search's error of 0 is 0, where there may be an atom."""
        return float(self.tail(statistic)) if statistic > 1e-6 else 1.0


def chi_square(df: int, with_boundary: bool = False) -> NullDistribution:
    """Return chi-square. `with_boundary` adds one more parameter, whose null value ends its range."""
    dfs = (df, df + 1) if with_boundary else (df,)  # an equal mixture
    name = f"chi2({':'.join(map(str, dfs))})"
    return NullDistribution(name, lambda x: sum(chi_square_tail(x, each) for each in dfs) / len(dfs))


def largest_skewness(d: int, with_boundary: bool) -> NullDistribution:
    """Return the distribution for alpha = 0 in d dimensions, and if `with_boundary` for nu = ∞ too."""
    if with_boundary:
        return NullDistribution(f"max skewness({d}) + chi2(0:1)", partial(_plus_half_chi_square, d))
    return NullDistribution(f"max skewness({d})", partial(largest_skewness_tail, d))


def largest_skewness_tail(d: int, x: Floats | float) -> Floats:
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


def _plus_half_chi_square(d: int, x: float) -> Floats:
    """Return the tail of the largest squared skewness plus max(Z, 0)², for an independent normal Z."""
    nodes, weights = np.polynomial.legendre.leggauss(96)
    z = math.sqrt(x) * (nodes + 1) / 2
    between = (largest_skewness_tail(d, x - z * z) * np.exp(-z * z / 2)) @ weights
    return (
        largest_skewness_tail(d, x) / 2 + between * math.sqrt(x / (8 * math.pi)) + special.ndtr(-math.sqrt(x))
    )
