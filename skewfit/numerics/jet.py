"""A batch of function values that carry their gradients and Hessians through arithmetic."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skewfit.numerics.arrays import Floats, Integers, Mask


@dataclass
class Jet:
    """The values of a function of k variables at a batch of points, with two orders of derivatives."""

    value: Floats  # (members,)
    gradient: Floats  # (members, k)
    hessian: Floats  # (members, k, k)

    @classmethod
    def constant(cls, value: Floats, k: int) -> "Jet":
        """Return values that depend on none of the k variables."""
        return cls(value, np.zeros((len(value), k)), np.zeros((len(value), k, k)))

    def __sub__(self, other: "Jet") -> "Jet":
        return Jet(self.value - other.value, self.gradient - other.gradient, self.hessian - other.hessian)

    def __mul__(self, other: "Jet") -> "Jet":
        mine, theirs = self.value[:, None], other.value[:, None]
        cross = self.gradient[:, :, None] * other.gradient[:, None]
        return Jet(
            self.value * other.value,
            self.gradient * theirs + other.gradient * mine,
            self.hessian * theirs[:, None] + other.hessian * mine[:, None] + cross + cross.mT,
        )

    def through(self, value: Floats, first: Floats, second: Floats) -> "Jet":
        """Apply the chain rule, given an outer function's value and derivatives at `self.value`."""
        square = self.gradient[:, :, None] * self.gradient[:, None]
        hessian = self.hessian * first[:, None, None] + square * second[:, None, None]
        return Jet(value, self.gradient * first[:, None], hessian)

    def take(self, members: Integers) -> Self:
        """Return a copy of some members of the batch."""
        return type(self)(*(part[members] for part in vars(self).values()))

    def put(self, members: Integers, other: Self) -> None:
        """Overwrite some members of the batch in place."""
        for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True):
            mine[members] = theirs

    def is_finite(self) -> Mask:
        """Return for each member whether its value and all its derivatives are finite."""
        return np.isfinite(self.value + self.gradient.sum(axis=1) + self.hessian.sum(axis=(1, 2)))
