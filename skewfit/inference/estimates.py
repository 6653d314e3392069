"""An estimate with its interval."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from skewfit.errors import InputError


@dataclass(frozen=True)
class Estimate:
    """NaN stands for what does not exist."""

    estimate: float
    se: float
    lower: float
    upper: float

    @classmethod
    def from_dict(cls, saved: dict[str, Any] | None) -> "Estimate":
        values = [(saved or {}).get(key) for key in ("estimate", "se", "lower", "upper")]
        return cls(*np.array(values, dtype=float).tolist())

    @classmethod
    def wald(cls, estimate: float, se: float, level: float, positive: bool) -> "Estimate":
        """A positive parameter's interval is symmetric in its log, and so stays positive."""
        reach = NormalDist().inv_cdf((1 + level) / 2) * se * np.array([-1.0, 1.0])
        with np.errstate(over="ignore"):
            lower, upper = estimate * np.exp(reach / estimate) if positive else estimate + reach
        return cls(float(estimate), float(se), float(lower), float(upper))


def check_level(level: float) -> None:
    if not 0 < level < 1:
        raise InputError(f"The confidence level must lie between 0 and 1, such as 0.95, but it is {level:g}.")
