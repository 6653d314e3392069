"""What to fit: a family, and how."""

import math
from dataclasses import dataclass

from skewfit.errors import InputError, suggestion

JONES_FADDY = "jones-faddy"
METHODS = ("mle", "mple")
# Below this the likelihood has a pole on all but the largest samples.
SMALLEST_NU = 0.05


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
    JONES_FADDY: Family("Jones-Faddy skew t", True, None),
}


@dataclass(frozen=True)
class FitOptions:
    family: str = "st"
    nu: float | None = None
    method: str = "mle"

    def __post_init__(self) -> None:
        if self.family not in FAMILIES:
            raise InputError(
                f"Cannot fit the family {self.family!r}. {suggestion(str(self.family), FAMILIES)}"
            )
        if self.method not in METHODS:
            raise InputError(f"Unknown method {self.method!r}. Choose 'mle' or 'mple'.")
        if self.family == JONES_FADDY and (self.nu is not None or self.method != "mle"):
            raise InputError(
                "The family 'jones-faddy' has no nu to fix and no penalised estimate. "
                "Leave out --nu and --method, or use --family st."
            )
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
        return self.method == "mple" and self.skewed

    def parameter_count(self, p: int, d: int) -> int:
        return p * d + d * (d + 1) // 2 + d * self.skewed + (self.fixed_nu is None)
