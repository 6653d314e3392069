"""Scalar skew t laws as arrays, where each row has parameters of its own."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from skewfit.distributions.moments import skew_t_moments
from skewfit.numerics import skew_t_batch, wedge
from skewfit.numerics.arrays import Floats, Integers
from skewfit.numerics.log_t import log_t
from skewfit.numerics.special import LOG_2

_BLOCK_VALUES = 16_384


@dataclass(frozen=True)
class RowLaws:
    """The parameters broadcast to (members, rows), and nu is (members, 1). So do the methods' arguments."""

    xi: Floats
    omega: Floats
    alpha: Floats
    nu: Floats
    nodes: int = wedge.FINE

    def take(self, rows: Integers) -> "RowLaws":
        xi, omega, alpha = (v if v.shape[1] == 1 else v[:, rows] for v in (self.xi, self.omega, self.alpha))
        return RowLaws(xi, omega, alpha, self.nu, self.nodes)

    def _standard(self, values: Floats) -> Floats:
        return ((values - self.xi) / self.omega).clip(-1e140, 1e140)

    def logpdf(self, values: Floats) -> Floats:
        z, nu = self._standard(values), np.minimum(self.nu, skew_t_batch.LARGEST_NU)
        t = self.alpha * z * np.sqrt((nu + 1) / (nu + z * z))
        skewing, together = np.empty_like(t), max(1, _BLOCK_VALUES // max(t.shape[1], 1))
        for some in (slice(first, first + together) for first in range(0, len(t), together)):
            skewing[some] = log_t(t[some].clip(-1e50, 1e50), 1 / (nu[some] + 1)).value
        constant = LOG_2 - special.betaln(nu / 2, 0.5) - np.log(nu) / 2
        return constant - (nu + 1) / 2 * np.log1p(z * z / nu) + skewing - np.log(self.omega)

    def log_odds(self, values: Floats) -> Floats:
        odds = skew_t_batch.log_odds(self._standard(values), self.alpha, self.nu, self.nodes)
        return np.where(np.isinf(values), values, odds)

    def log_value(self, name: str, values: Floats) -> Floats:
        """The log of one of `density`'s functions."""
        if "pdf" in name:
            return self.logpdf(values)
        return special.log_expit(self.log_odds(values) * (-1 if "sf" in name else 1))

    def quantile(self, odds: Floats | float) -> Floats:
        return self.xi + self.omega * skew_t_batch.quantile(np.asarray(odds), self.alpha, self.nu, self.nodes)

    def mean(self) -> Floats:
        return self.xi + self.omega * skew_t_moments(1.0, self.alpha / np.hypot(1, self.alpha), self.nu)[0]

    def draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
        z, nu = rng.standard_normal(shape), np.minimum(self.nu, skew_t_batch.LARGEST_NU)
        z *= np.where(self.alpha * z < rng.standard_normal(shape), -1, 1)
        with np.errstate(divide="ignore", over="ignore"):
            return self.xi + self.omega * z / np.sqrt(rng.chisquare(nu, shape) / nu)
