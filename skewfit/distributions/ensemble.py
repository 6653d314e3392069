"""The interface for asking many distributions the same question at once.

The distributions are the *members* of a batch. There is one member for a single model, one for each row of a
table of parameters, and one for each draw of a posterior. Three files implement the interface:

- `looped_ensemble.py` is the plain method, which asks each member in turn and so serves any family.
- `skew_t_ensemble.py` is the fast method, which holds skew t distributions as arrays.
- `regression_ensemble.py` shifts and scales either of those for each row of covariates.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from skewfit.numerics.arrays import Floats, Integers

# A pilot has every so-manyth member. At 8 it costs an eighth of a pass over them all, and usually saves one.
PILOT_STEP = 8


class LogValues(NamedTuple):
    """The logs of densities or probabilities, and the logs of their absolute errors where those are known."""

    value: Floats
    error: Floats | None = None


class Batch(ABC):
    """Distributions of the same d variables, which may also differ from one row of data to the next.

    Every answer has the shape (members, rows). Points are (members or 1, rows, d), and may be infinite, or
    NaN where they are missing. The methods for one variable broadcast their argument against (members, rows).
    """

    @abstractmethod
    def logpdf(self, points: Floats) -> Floats:
        """Return the log density at the points."""

    @abstractmethod
    def log_probability(self, points: Floats, upper: bool) -> LogValues:
        """Return the log probability that every variable is below its point, or above it if `upper`."""

    @abstractmethod
    def quantiles(self, probabilities: Floats, upper: bool = False) -> Floats:
        """Return the values of one variable with these probabilities below them, or above if `upper`."""

    def log_odds(self, values: Floats) -> Floats:
        """Return log P(Y <= y) - log P(Y > y) for one variable, which keeps the digits of both tails."""
        below, above = (self.log_probability(values[:, :, None], upper).value for upper in (False, True))
        return below - above


class Ensemble(Batch):
    """A batch whose members do not depend on covariates, and so can be summarised and transformed.

    Attributes
    ----------
    xi, omega
        The location and the scale of each member, both (members, d).
    """

    xi: Floats
    omega: Floats

    def __len__(self) -> int:
        return len(self.xi)

    @property
    def d(self) -> int:
        """The number of variables."""
        return self.xi.shape[1]

    @abstractmethod
    def take(self, members: Integers) -> Self:
        """Return the ensemble of the members at these positions."""

    def thinned(self, most: int) -> Self:
        """Return at most so many members, evenly spaced."""
        return self.take(np.linspace(0, len(self) - 1, min(most, len(self))).astype(int))

    @cached_property
    def pilot(self) -> Self:
        """A few of the members, for a first guess at what all of them give."""
        return self.take(np.arange(0, len(self), PILOT_STEP))

    @abstractmethod
    def marginal(self, kept: Sequence[int]) -> "Ensemble":
        """Return each member's distribution of the variables at these positions."""

    @abstractmethod
    def affine(self, matrix: Floats, shift: Floats) -> "Ensemble":
        """Return each member's distribution of `shift` + `matrix` Y. The shift may differ between members."""

    @abstractmethod
    def given(self, values: Mapping[str, float], names: Sequence[str]) -> "Ensemble":
        """Return each member's conditional distribution, when some of the variables `names` are known."""

    def with_alpha(self, alpha: Floats) -> "Ensemble":
        """Return these members of one variable with an `alpha` (members or 1, rows) for each row."""
        raise NotImplementedError("Only the skew t has an alpha that can depend on covariates.")

    def average_tail(self, values: Floats, upper: bool, scale: Floats | None) -> tuple[Floats, Floats]:
        """Return the members' average probability below `values` (members, rows), or above if `upper`.

        With it comes their average density, each divided by any `scale` (members, rows). Both are (rows,).
        They serve Newton's method, so they need only five digits, and are NaN where there is no fast method.
        """
        return np.full(values.shape[1], np.nan), np.full(values.shape[1], np.nan)

    def quantiles(self, probabilities: Floats, upper: bool = False) -> Floats:
        return self._remembered(self._find_quantiles, probabilities, upper)

    def _remembered(
        self, find: Callable[[Floats, bool], Floats], probabilities: Floats, upper: bool
    ) -> Floats:
        """Return what the method `find` does, calling it only once for the same arguments.

        A prediction asks the same of every block of rows, and each answer is a root to find.
        """
        question = find.__name__, probabilities.shape, probabilities.tobytes(), upper
        if question not in self._answers:
            self._answers[question] = find(probabilities, upper)
            self._answers[question].flags.writeable = False
        return self._answers[question]

    @cached_property
    def _answers(self) -> dict[tuple[str, tuple[int, ...], bytes, bool], Floats]:
        return {}

    @abstractmethod
    def _find_quantiles(self, probabilities: Floats, upper: bool) -> Floats:
        """Compute what `quantiles` returns."""

    @abstractmethod
    def shortfalls(self, probabilities: Floats, upper: bool) -> Floats:
        """Return the mean of one variable in its lower or `upper` tail, or NaN where that has no mean."""

    @abstractmethod
    def statistic(self, name: str) -> Floats:
        """Return for each member what the `Distribution` method of that name gives, such as "mean".

        There is an axis of variables even for one. What does not exist, or the family lacks, is NaN.
        """

    @abstractmethod
    def draw(self, members: Integers, rng: np.random.Generator, method: str | None = None) -> Floats:
        """Return (len(members), d): one draw from each of the `members`, which may repeat.

        `method` is one of the family's `sampling_methods`. The fast method always uses "sign-flip".
        """

    def parameter_values(self) -> Floats | None:
        """Return a row for each member in the order of a fit's estimates, or None if that is not known."""
        return None
