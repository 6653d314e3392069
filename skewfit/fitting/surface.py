"""A likelihood and its maxima, as the standard errors, the profiles and the bootstrap use them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skewfit.fitting import names
from skewfit.fitting.climb import Starts
from skewfit.fitting.objective import Objective, Runs
from skewfit.fitting.observations import Observations
from skewfit.fitting.search import Search
from skewfit.fitting.standardize import Frame
from skewfit.numerics.arrays import Floats
from skewfit.numerics.newton import Quadratic


@dataclass(frozen=True)
class Scalar:
    """One named parameter."""

    name: str
    positive: bool = False
    shape: bool = False  # it has no units, and may be infinite


@dataclass(frozen=True)
class Surface(ABC):
    """Callers treat points as opaque. Runs' values lack `log_jacobian`, so only their differences count."""

    observations: Observations
    objective: Objective
    frame: Frame
    search: Search

    @property
    def best(self) -> Runs:
        return self.search.maxima[:1]

    @property
    def log_jacobian(self) -> float:
        return self.frame.log_jacobian * self.observations.total_weight

    @property
    @abstractmethod
    def scalars(self) -> list[Scalar]:
        """The free parameters, locations first."""

    @abstractmethod
    def estimates(self, points: Floats) -> Floats:
        """(points, scalars), with the locations less `offsets`, so that differences keep their digits."""

    @abstractmethod
    def moments(self, points: Floats) -> Floats:
        """(points, 4, d): the errors' mean, standard deviation, skewness and excess kurtosis."""

    @abstractmethod
    def boundary(self, run: Runs) -> list[str]:
        """The shapes that are infinite at a maximum."""

    @abstractmethod
    def reported(self) -> tuple[Floats, float]:
        """The best point as the saved fit gives it, and its log-likelihood on the user's own numbers."""

    @abstractmethod
    def information(self) -> tuple[Quadratic, list[str]] | None:
        """The expansion at the best maximum, holding what is at a limit, and the names that get no error.

        None where Wald theory fails altogether.
        """

    @abstractmethod
    def starts(self, thorough: bool) -> Starts:
        """Points that between them reach the maxima of a similar problem: many, or just a few."""

    @abstractmethod
    def pinned(self, pinned: list[str], targets: Floats, starts: Starts) -> Runs:
        """Runs with the named parameters held. Each row of `targets` is a task, given as in `estimates`."""

    @abstractmethod
    def _shape_keys(self, estimates: Floats, point: Floats) -> dict[str, Any]:
        """The model's keys from Omega on."""

    @property
    def offsets(self) -> Floats:
        offsets = np.zeros(len(self.scalars))
        offsets[: self.frame.offset.size] = self.frame.offset.ravel()
        return offsets

    def limits(self, runs: Runs) -> Floats:
        """The runs' estimates in full, with an infinite shape given as such."""
        return self.estimates(runs.points) + self.offsets

    def model(self, point: Floats) -> dict[str, Any]:
        """The keys of a model file, for one point (1, size)."""
        estimates, data = self.estimates(point)[0] + self.offsets, self.observations
        beta = estimates[: self.frame.offset.size].reshape(self.frame.offset.shape).tolist()
        location = {"terms": list(data.terms), "beta": beta} if data.is_regression else {"xi": beta[0]}
        family = {"family": self.objective.options.family, "names": list(data.names)}
        return family | location | self._shape_keys(estimates, point)

    def location_scalars(self) -> list[Scalar]:
        return [Scalar(name) for name in names.locations(self.observations)]

    def location_weights(self, index: int) -> tuple[Floats, Floats]:
        """u and v such that the location of that index is u' beta v, for the standardised beta."""
        term, response = divmod(index, len(self.observations.names))
        return self.frame.of_x[term], self.frame.of_y[:, response]

    def with_maximum(self, higher: Runs) -> "Surface":
        return replace(self, search=replace(self.search, maxima=higher + self.search.maxima))
