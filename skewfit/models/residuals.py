"""Each row's distance from a fitted model."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from skewfit.numerics.arrays import Floats


@dataclass(frozen=True)
class DistanceDistribution:
    """The law of Q, for Q/d that is F(d, nu)."""

    d: int
    nu: float

    @property
    def _is_chi_square(self) -> bool:
        # Past this the F law is the chi-square to every digit that matters, and its functions lose theirs.
        return self.nu > 1e9

    def cdf(self, Q: Floats) -> Floats:
        return special.chdtr(self.d, Q) if self._is_chi_square else special.fdtr(self.d, self.nu, Q / self.d)

    def sf(self, Q: Floats) -> Floats:
        return (
            special.chdtrc(self.d, Q) if self._is_chi_square else special.fdtrc(self.d, self.nu, Q / self.d)
        )

    def ppf(self, probabilities: Floats) -> Floats:
        if self._is_chi_square:
            return 2 * special.gammaincinv(self.d / 2, probabilities)
        return self.d * special.fdtri(self.d, self.nu, probabilities)


@dataclass(frozen=True)
class Residuals:
    fitted: Floats  # (n, d): the location beta'x, which is not the mean
    residuals: Floats  # (n, d)
    Q: Floats
    law: DistanceDistribution
    # Where Q is the square of a quantile residual: that, and the log odds at its row's value or two bounds.
    scores: Floats | None = None
    odds: Floats | None = None


def normal_scores(odds: Floats, rng: np.random.Generator | None) -> Floats:
    """Quantile residuals (Dunn and Smyth 1996). Between two log odds the probability is drawn evenly."""
    below, above = special.log_expit(odds), special.log_expit(-odds)
    if len(odds) > 1:
        share = (rng or np.random.default_rng(0)).uniform(1e-16, 1, odds.shape[1])
        shares = np.array([np.log1p(-share), np.log(share)])
        below, above = (np.logaddexp(*(tail + shares))[None] for tail in (below, above))
    return np.copysign(special.ndtri_exp(np.maximum(np.minimum(below, above), -1e300)), below - above)[0]
