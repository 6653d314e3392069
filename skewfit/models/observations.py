"""The arrays that a fit works on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from skewfit.numerics.arrays import Floats, Integers, Mask

INTERCEPT = "intercept"


@dataclass(frozen=True)
class Observations:
    """Complete rows of responses and covariates. Nothing is checked here: the fit does that."""

    y: Floats  # (n, d)
    x: Floats  # (n, p); a first column of ones where terms[0] is INTERCEPT
    names: tuple[str, ...]  # the d responses
    terms: tuple[str, ...]  # the p columns of x
    weights: Floats | None = None  # (n,) frequencies

    @property
    def has_intercept(self) -> bool:
        return self.terms[:1] == (INTERCEPT,)

    @property
    def is_regression(self) -> bool:
        """Whether the location is `beta` rather than a plain `xi`."""
        return self.terms != (INTERCEPT,)

    @property
    def total_weight(self) -> float:
        return float(len(self.y) if self.weights is None else self.weights.sum())

    def take(self, rows: Integers | Mask) -> "Observations":
        weights = None if self.weights is None else self.weights[rows]
        return replace(self, y=self.y[rows], x=self.x[rows], weights=weights)


def treatment_dummies(
    name: str, codes: Integers, levels: Sequence[str], drop_first: bool
) -> dict[str, Floats]:
    """Indicator columns named `name=level`. `codes` index the sorted `levels`, whose first is the baseline.

    A model without an intercept keeps every level of its first text covariate.
    """
    kept = range(1 if drop_first else 0, len(levels))
    return {f"{name}={levels[code]}": (codes == code).astype(np.float64) for code in kept}
