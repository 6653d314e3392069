"""Sets of a regression's parameters, and the distribution that each set gives to each row of covariates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from skewfit.distributions.ensemble import PILOT_STEP, Batch, Ensemble, LogValues
from skewfit.numerics.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class RowBatch(Batch):
    """The distributions of y = location + scale * error, for each member and each row.

    Attributes
    ----------
    base
        The members' errors, apart from an alpha that depends on the row.
    location
        (members, rows, d).
    scale, alpha
        (members, rows), where a single response's depend on covariates, and otherwise None.
    """

    base: Ensemble
    location: Floats
    scale: Floats | None = None
    alpha: Floats | None = None

    @cached_property
    def errors(self) -> Ensemble:
        """The distributions of (y - location) / scale."""
        return self.base if self.alpha is None else self.base.with_alpha(self.alpha)

    @property
    def omega(self) -> Floats:
        """The whole scale of a single response, (members, rows or 1)."""
        return self.base.omega if self.scale is None else self.scale * self.base.omega

    def take_rows(self, rows: Integers) -> "RowBatch":
        """Return the distributions of the rows at these increasing positions."""
        if len(rows) == self.location.shape[1]:
            return self
        scale, alpha = (None if part is None else part[:, rows] for part in (self.scale, self.alpha))
        return RowBatch(self.base, self.location[:, rows], scale, alpha)

    @property
    def pilot(self) -> "RowBatch":
        """The same rows under the members of `Ensemble.pilot`."""
        scale, alpha = (None if part is None else part[::PILOT_STEP] for part in (self.scale, self.alpha))
        return RowBatch(self.base.pilot, self.location[::PILOT_STEP], scale, alpha)

    def response_at(self, errors: Floats) -> Floats:
        """Return the single response at some values of its error, such as the mean or a quantile."""
        return self.location[:, :, 0] + (errors if self.scale is None else self.scale * errors)

    def _errors_at(self, points: Floats) -> Floats:
        residuals = points - self.location
        return residuals if self.scale is None else residuals / self.scale[:, :, None]

    def logpdf(self, points: Floats) -> Floats:
        values = self.errors.logpdf(self._errors_at(points))
        return values if self.scale is None else values - np.log(self.scale)

    def log_probability(self, points: Floats, upper: bool) -> LogValues:
        return self.errors.log_probability(self._errors_at(points), upper)

    def log_odds(self, values: Floats) -> Floats:
        return self.errors.log_odds(self._errors_at(values[..., None])[:, :, 0])

    def average_tail(self, values: Floats, upper: bool) -> tuple[Floats, Floats]:
        """Return `Ensemble.average_tail` of a single response, at a value (rows,) for each row."""
        return self.errors.average_tail(self._errors_at(values[:, None])[:, :, 0], upper, self.scale)

    def quantiles(self, probabilities: Floats, upper: bool = False) -> Floats:
        return self.response_at(self.errors.quantiles(probabilities, upper))

    def draw(self, members: Integers, rng: np.random.Generator, method: str | None = None) -> Floats:
        """Return (count, rows, d) responses, whose errors are drawn from the `members` (count, rows)."""
        errors = self.errors.draw(members.ravel(), rng, method).reshape(*members.shape, self.base.d)
        with np.errstate(over="ignore"):
            return self.location + (errors if self.scale is None else self.scale[:, :, None] * errors)


@dataclass(frozen=True, eq=False)
class RegressionEnsemble:
    """A regression's parameters for each member of an ensemble.

    The covariates x of its methods are (rows, terms). Their columns are the terms of the location, and then
    those of the scale and of the skew where these vary.

    Attributes
    ----------
    errors
        The members' errors, with omega = 1 where the scale varies.
    beta
        (members, terms, d).
    parts
        The coefficients (members, terms) of log omega under "scale", and of alpha under "skew", in that
        order. Only the parts that vary are present.
    """

    errors: Ensemble
    beta: Floats
    parts: Mapping[str, Floats] = field(default_factory=dict)

    @classmethod
    def without_covariates(cls, members: Ensemble) -> "RegressionEnsemble":
        """Return the `members` as a regression on one term, whose coefficients are zero."""
        return cls(members, np.zeros((len(members), 1, members.d)))

    def take(self, members: Integers) -> "RegressionEnsemble":
        """Return the members at these positions."""
        parts = {name: coefficients[members] for name, coefficients in self.parts.items()}
        return RegressionEnsemble(self.errors.take(members), self.beta[members], parts)

    def marginal(self, kept: Sequence[int]) -> "RegressionEnsemble":
        """Return the regression of the responses at these positions."""
        return replace(self, errors=self.errors.marginal(kept), beta=self.beta[:, :, list(kept)])

    def at(self, x: Floats) -> RowBatch:
        """Return every member's distribution at every row of x."""
        location, terms = self._split(x)
        # This is one large product, where x @ beta would be a small one for each member. It also leaves each
        # row's members side by side in memory, where they are sorted and averaged.
        locations = np.tensordot(location, self.beta, (1, 1)).swapaxes(0, 1)
        return self._batch(locations, {name: (own @ self.parts[name].T).T for name, own in terms.items()})

    def draw(self, x: Floats, rng: np.random.Generator, method: str | None = None) -> Floats:
        """Return (rows, d): a response for each row of x, each from a member chosen at random."""
        members = rng.integers(len(self.beta), size=len(x))
        if len(self.beta) == 1:
            return self.at(x).draw(members[None], rng, method)[0]
        location, terms = self._split(x)
        linear = {name: (self.parts[name][members] * own).sum(axis=1)[None] for name, own in terms.items()}
        # One term at a time, since the chosen coefficients together would be (rows, terms, d).
        locations = np.zeros((1, len(x), self.errors.d))
        for term, values in enumerate(location.T):
            locations += values[:, None] * self.beta[members, term]
        return self._batch(locations, linear).draw(members[None], rng, method)[0]

    def _split(self, x: Floats) -> tuple[Floats, dict[str, Floats]]:
        """Return the columns of x for the location, and those for each part."""
        widths = [coefficients.shape[1] for coefficients in (self.beta, *self.parts.values())]
        location, *others = np.split(x, np.cumsum(widths[:-1], dtype=int), axis=1)
        return location, dict(zip(self.parts, others, strict=True))

    def _batch(self, location: Floats, linear: Mapping[str, Floats]) -> RowBatch:
        """Return the distributions with this location, and these linear predictors of the parts."""
        with np.errstate(over="ignore"):
            scale = np.exp(linear["scale"]) if "scale" in linear else None
        return RowBatch(self.errors, location, scale, linear.get("skew"))
