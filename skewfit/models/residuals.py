"""This module holds each row's distance from a fitted model, and the distribution of those distances."""

from dataclasses import dataclass

import numpy as np

from skewfit.numerics import scipy_special as special
from skewfit.numerics.arrays import Floats


@dataclass(frozen=True)
class DistanceDistribution:
    """The distribution of a squared distance Q, such that Q/d is F(d, nu)."""

    d: int
    nu: float

    @property
    def _is_chi_square(self) -> bool:
        # Past this F is chi-square to every digit that matters, and its own functions lose theirs.
        return self.nu > 1e9

    def cdf(self, Q: Floats) -> Floats:
        return special.chdtr(self.d, Q) if self._is_chi_square else special.fdtr(self.d, self.nu, Q / self.d)

    def sf(self, Q: Floats) -> Floats:
        if self._is_chi_square:
            return special.chdtrc(self.d, Q)
        return special.fdtrc(self.d, self.nu, Q / self.d)

    def ppf(self, probabilities: Floats) -> Floats:
        if self._is_chi_square:
            return 2 * special.gammaincinv(self.d / 2, probabilities)
        return self.d * special.fdtri(self.d, self.nu, probabilities)


@dataclass(frozen=True)
class Residuals:
    """The residuals of a model's rows, and their squared distances."""

    fitted: Floats  # (n, d): the location beta'x, which is not the mean
    residuals: Floats  # (n, d)
    Q: Floats  # (n,)
    distribution: DistanceDistribution  # of Q, if the model is true
    # Where Q is the square of a quantile residual: that, and the log odds at its row's value or two bounds.
    scores: Floats | None = None
    odds: Floats | None = None


def normal_scores(odds: Floats, rng: np.random.Generator | None) -> Floats:
    """Return quantile residuals (Dunn and Smyth 1996) from log odds (1 or 2, rows).

    Between the two log odds of a censored row, the probability is drawn evenly.
    """
    below, above = special.log_expit(odds), special.log_expit(-odds)
    if len(odds) > 1:
        fraction = (rng or np.random.default_rng(0)).uniform(1e-16, 1, odds.shape[1])
        log_fractions = np.array([np.log1p(-fraction), np.log(fraction)])
        below, above = (np.logaddexp(*(tail + log_fractions))[None] for tail in (below, above))
    return np.copysign(special.ndtri_exp(np.maximum(np.minimum(below, above), -1e300)), below - above)[0]
