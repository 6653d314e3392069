"""The families nested in the skew t: which shapes each has, their scales, and which family contains which."""

import math
from dataclasses import dataclass

from skewfit.errors import InputError
from skewfit.frozen import frozen
from skewfit.limits import SMALLEST_NU
from skewfit.models.model import Model
from skewfit.models.specification import NullDistribution, Specification, chi_square, largest_skewness

# A step of 1 changes tau by `TAU_UNIT` + tau: by an amount near tau = 0, and by a factor when tau is large.
TAU_UNIT = 0.3
# A run that has gone below nu = 1/40 while its scale collapses is on its way to a pole.
LARGEST_TAU = 40.0
# The starts that can follow a single cluster of rows have this tau.
VERY_HEAVY_TAU = 1.2
# Past this many coefficients a Newton step is so expensive that a search has few starts.
MANY_COEFFICIENTS = 200


@frozen
class Family:
    """A family is the skew t with alpha fixed at 0, nu fixed at some value, both or neither."""

    title: str
    skewed: bool
    nu: float | None  # None where it is a parameter


FAMILIES = {
    "st": Family("skew t", True, None),
    "sn": Family("skew normal", True, math.inf),
    "sc": Family("skew Cauchy", True, 1.0),
    "t": Family("t", False, None),
    "normal": Family("normal", False, math.inf),
    "cauchy": Family("Cauchy", False, 1.0),
}


@dataclass(frozen=True)
class FamilyModel(Model):
    """What the models of one skew t and of a mixture of them have in common."""

    tail_shapes = ("nu",)

    def __post_init__(self) -> None:
        if self.nu is None:
            return
        if not self.nu >= SMALLEST_NU:
            raise InputError(f"nu must be at least {SMALLEST_NU}, or inf, but it is {self.nu}.")
        if (own := FAMILIES[self.family].nu) not in (None, self.nu):
            free = "st" if self.skewed else "t"
            raise InputError(
                f"The family {self.family!r} has nu = {own:g}, not {self.nu:g}. "
                f"Leave out --nu, or use --family {free}."
            )

    @property
    def title(self) -> str:
        return FAMILIES[self.family].title

    @property
    def skewed(self) -> bool:
        return FAMILIES[self.family].skewed

    @property
    def fixed_nu(self) -> float | None:
        return FAMILIES[self.family].nu or self.nu

    @property
    def penalized(self) -> bool:
        """Whether a penalty on alpha is subtracted: that of `mple`, or the prior's under `bayes`."""
        return self.method != "mle" and self.skewed

    def null_distribution(self, null: Specification, d: int, has_constant: bool) -> NullDistribution | None:
        """Return the likelihood ratio's distribution if `null` is strictly nested in this model, or None."""
        if not isinstance(null, FamilyModel) or null.skewed > self.skewed:
            return None
        adds_alpha, frees_nu = self.skewed > null.skewed, self.fixed_nu != null.fixed_nu
        if (frees_nu and self.fixed_nu) or not (adds_alpha or frees_nu):
            return None
        if null.fixed_nu != math.inf:
            return chi_square(d * adds_alpha + frees_nu)
        # Without a constant among the terms, the location cannot mimic a small alpha.
        if adds_alpha and has_constant and d > 1:
            return largest_skewness(d, with_boundary=frees_nu)
        return chi_square(d * adds_alpha, with_boundary=frees_nu)
