"""These classes hold the shapes that a match may choose from, and what it finds."""

from dataclasses import dataclass

import numpy as np

from skewfit.numerics.arrays import Floats

INFINITE_ALPHA = 1e8  # It stands for that limit, in which the density stops at xi.


@dataclass(frozen=True)
class Shapes:
    """These are the skew t distributions that a match may use. Equal bounds fix nu."""

    family: str
    skewed: bool
    least_nu: float
    most_nu: float

    @property
    def has_free_nu(self) -> bool:
        return self.least_nu < self.most_nu

    @property
    def parameters(self) -> int:
        """This is the number of free parameters, xi and omega included."""
        return 2 + self.skewed + self.has_free_nu

    def nu_at(self, tau: Floats) -> Floats:
        """Return nu = 1/tau. A bound comes back exactly as it was given."""
        with np.errstate(divide="ignore"):
            nu = np.where(tau <= 1 / self.most_nu, self.most_nu, 1 / tau)
        return np.where(tau >= 1 / self.least_nu, self.least_nu, nu)


@dataclass(frozen=True)
class Matches:
    """These are the parameters (rows,) found for each row.

    One with no match is NaN, and its note says why.
    """

    xi: Floats
    omega: Floats
    alpha: Floats
    nu: Floats
    rms_error: Floats
    # These are each row's remarks, by the code of the warning that they belong to.
    notes: list[dict[str, str]]

    @classmethod
    def empty(cls, rows: int) -> "Matches":
        """Return so many rows with no match yet, to be filled in."""
        xi, omega, alpha, nu, rms_error = np.full((5, rows), np.nan)
        return cls(xi, omega, alpha, nu, rms_error, [{} for _ in range(rows)])
