"""Each row's distance from a fitted model: Q/d has the F(d, nu) law, whatever alpha is."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from skewfit.distributions.registry import from_model
from skewfit.fitting.observations import Observations
from skewfit.fitting.options import FAMILIES, JONES_FADDY
from skewfit.fitting.result import coefficients
from skewfit.numerics.arrays import Floats


@dataclass(frozen=True)
class DistanceLaw:
    """The law of Q."""

    d: int
    nu: float

    @classmethod
    def of(cls, model: dict[str, Any]) -> "DistanceLaw":
        return cls(len(model["names"]), model.get("nu") or FAMILIES[model["family"]].nu or np.inf)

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
    law: DistanceLaw

    @classmethod
    def of(cls, model: dict[str, Any], data: Observations) -> "Residuals":
        fitted = data.x @ coefficients(model)
        residuals = data.y - fitted
        Omega = np.array(model["Omega"])
        omega = np.sqrt(np.diag(Omega))
        if model["family"] == JONES_FADDY:
            # This family has no Q of its own. The squared normal score plays its part.
            standard = from_model(
                {"family": JONES_FADDY, "xi": 0, "omega": 1, "a": model["a"], "b": model["b"]}
            )
            z = residuals[:, 0] / omega
            Q = special.ndtri_exp(np.minimum(standard.logcdf(z), standard.logsf(z))) ** 2
        else:
            whiten = np.linalg.inv(np.linalg.cholesky(Omega / np.outer(omega, omega))) / omega
            Q = ((whiten @ residuals.T) ** 2).sum(axis=0)
        return cls(fitted, residuals, Q, DistanceLaw.of(model))
