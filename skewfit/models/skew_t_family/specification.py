"""The skew t and the families nested in it: which shapes each one has, and which contains which."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from skewfit.errors import InputError
from skewfit.limits import SMALLEST_NU
from skewfit.models.model import Model
from skewfit.models.observations import INTERCEPT, Observations

if TYPE_CHECKING:
    from skewfit.models.null_distributions import NullDistribution


@dataclass(frozen=True)
class Family:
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
class SkewTSpecification(Model):
    """All that a likelihood needs to know of its model. `SkewTModel` adds the choice of likelihood."""

    has_posterior = True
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
    def skewed(self) -> bool:
        return FAMILIES[self.family].skewed

    @property
    def fixed_nu(self) -> float | None:
        return FAMILIES[self.family].nu or self.nu

    @property
    def penalized(self) -> bool:
        return self.method != "mle" and self.skewed

    def parameter_count(self, p: int, d: int) -> int:
        return p * d + d * (d + 1) // 2 + d * self.skewed + (self.fixed_nu is None)

    @property
    def title(self) -> str:
        return FAMILIES[self.family].title

    def taken(self, data: Observations) -> Observations:
        unused = self.constant + ("skew",) * (not self.skewed)
        parts = {name: part for name, part in data.parts.items() if name not in unused}
        if self.method == "mple" and "skew" in parts and parts["skew"].terms != (INTERCEPT,):
            raise InputError(
                "The penalty of --method mple is for one alpha, and --skew gives each row its own. Use "
                "--method bayes, or leave out --skew."
            )
        return replace(data, parts=parts)

    def null_distribution(self, null: Model, d: int, has_constant: bool) -> "NullDistribution | None":
        from skewfit.models import null_distributions

        if not isinstance(null, SkewTSpecification) or null.skewed > self.skewed:
            return None
        adds_alpha, frees_nu = self.skewed > null.skewed, self.fixed_nu != null.fixed_nu
        if (frees_nu and self.fixed_nu) or not (adds_alpha or frees_nu):
            return None
        if null.fixed_nu != math.inf:
            return null_distributions.chi_square(d * adds_alpha + frees_nu)
        # Without a constant among the terms, the location cannot mimic a small alpha.
        if adds_alpha and has_constant and d > 1:
            return null_distributions.largest_skewness(d, with_boundary=frees_nu)
        return null_distributions.chi_square(d * adds_alpha, with_boundary=frees_nu)
