"""The plain method for an `Ensemble`: ask each distribution in turn."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from skewfit.distributions.base import Distribution
from skewfit.distributions.ensemble import Ensemble, LogValues
from skewfit.distributions.probabilities import UnsupportedError
from skewfit.numerics.arrays import Floats, Integers


@dataclass(eq=False)
class LoopedEnsemble(Ensemble):
    """A few distributions of any family. The answers are their own, with their estimates of error."""

    distributions: Sequence[Distribution]

    def __post_init__(self) -> None:
        self.xi = np.array([each.frame.xi for each in self.distributions])
        self.omega = np.array([each.frame.omega for each in self.distributions])

    def take(self, members: Integers) -> Self:
        return type(self)([self.distributions[member] for member in members])

    def marginal(self, kept: Sequence[int]) -> Ensemble:
        return type(self)([each.marginal(kept) for each in self.distributions])

    def affine(self, matrix: Floats, shift: Floats) -> Ensemble:
        return type(self)([each.affine(matrix, own) for each, own in self._paired_with(shift, axis=-2)])

    def given(self, values: Mapping[str, float], names: Sequence[str]) -> Ensemble:
        # A conditional distribution may be of another family, which a subclass would not serve.
        return LoopedEnsemble([each.given(values) for each in self.distributions])

    def _paired_with(self, argument: Floats, axis: int) -> Iterator[tuple[Distribution, Floats]]:
        """Yield each distribution with its own part of an argument, whose `axis` broadcasts over members."""
        shape = np.broadcast_shapes(argument.shape, (len(self),) + (1,) * (-axis - 1))
        return zip(self.distributions, np.moveaxis(np.broadcast_to(argument, shape), axis, 0), strict=True)

    def logpdf(self, points: Floats) -> Floats:
        return np.array([np.ravel(each.logpdf(own)) for each, own in self._paired_with(points, axis=-3)])

    def log_probability(self, points: Floats, upper: bool) -> LogValues:
        found = [each.log_probability(own, upper) for each, own in self._paired_with(points, axis=-3)]
        values, errors = (np.reshape(part, (len(self), -1)) for part in zip(*found, strict=True))
        return LogValues(values, errors)

    def _find_quantiles(self, probabilities: Floats, upper: bool) -> Floats:
        pairs = self._paired_with(probabilities, axis=-2)
        return np.stack([each.isf(own) if upper else each.ppf(own) for each, own in pairs], axis=-2)

    def shortfalls(self, probabilities: Floats, upper: bool) -> Floats:
        pairs = self._paired_with(probabilities, axis=-2)
        return np.stack([each.expected_shortfall(own, upper) for each, own in pairs], axis=-2)

    def statistic(self, name: str) -> Floats:
        try:
            return np.array([np.atleast_1d(getattr(each, name)()) for each in self.distributions])
        except UnsupportedError:
            return np.full((len(self), 1), np.nan)

    def draw(self, members: Integers, rng: np.random.Generator, method: str | None = None) -> Floats:
        if len(self) == 1:
            return self.distributions[0].rvs(len(members), rng, method).reshape(-1, self.d)
        draws = np.empty((len(members), self.d))
        for member, distribution in enumerate(self.distributions):
            rows = np.flatnonzero(members == member)
            draws[rows] = distribution.rvs(len(rows), rng, method).reshape(-1, self.d)
        return draws
