"""Many laws of the same variables at once: draws from a posterior, or steps around an estimate."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from skewfit.distributions.base import Distribution
from skewfit.distributions.probabilities import UnsupportedError
from skewfit.numerics.arrays import Floats


class Ensemble(ABC):
    """Each answer has a first axis of members. Points are finite, and (members or 1, rows, d)."""

    xi: Floats  # (members, d)

    @abstractmethod
    def marginal(self, kept: Sequence[int]) -> "Ensemble": ...

    @abstractmethod
    def affine(self, matrix: Floats, shift: Floats) -> "Ensemble": ...

    @abstractmethod
    def given(self, values: dict[str, float], names: Sequence[str]) -> "Ensemble": ...

    @abstractmethod
    def logpdf(self, points: Floats) -> Floats: ...

    @abstractmethod
    def log_probability(self, points: Floats, upper: bool) -> Floats: ...

    @abstractmethod
    def quantiles(self, shares: Floats, upper: bool = False) -> Floats:
        """For one variable."""

    @abstractmethod
    def shortfalls(self, shares: Floats, upper: bool) -> Floats:
        """For one variable. NaN where the tail has no mean."""

    @abstractmethod
    def statistic(self, name: str) -> Floats:
        """What the `Distribution` method of that name gives, with an axis of variables even for one."""


@dataclass
class Laws(Ensemble):
    """The plain method, for a few laws of any family."""

    laws: Sequence[Distribution]

    def __post_init__(self) -> None:
        self.xi = np.array([law.frame.xi for law in self.laws])

    def marginal(self, kept: Sequence[int]) -> "Laws":
        return Laws([law.marginal(kept) for law in self.laws])

    def affine(self, matrix: Floats, shift: Floats) -> "Laws":
        return Laws([law.affine(matrix, shift) for law in self.laws])

    def given(self, values: dict[str, float], names: Sequence[str]) -> "Laws":
        return Laws([law.given(values) for law in self.laws])

    def _at(self, points: Floats, function: Callable[[Distribution, Floats], Any]) -> Floats:
        points = np.broadcast_to(points, (len(self.laws), *points.shape[1:]))
        return np.array([np.ravel(function(law, own)) for law, own in zip(self.laws, points, strict=True)])

    def logpdf(self, points: Floats) -> Floats:
        return self._at(points, lambda law, own: law.logpdf(own))

    def log_probability(self, points: Floats, upper: bool) -> Floats:
        return self._at(points, lambda law, own: law.log_probability(own, upper)[0])

    def quantiles(self, shares: Floats, upper: bool = False) -> Floats:
        return np.array([law.isf(shares) if upper else law.ppf(shares) for law in self.laws])

    def shortfalls(self, shares: Floats, upper: bool) -> Floats:
        return np.array([law.expected_shortfall(shares, upper) for law in self.laws])

    def statistic(self, name: str) -> Floats:
        try:
            return np.array([np.atleast_1d(getattr(law, name)()) for law in self.laws])
        except UnsupportedError:
            return np.full((len(self.laws), 1), np.nan)
