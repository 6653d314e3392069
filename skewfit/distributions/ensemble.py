"""The array-valued distribution, which is how a fitted model answers for any rows.

An `Ensemble` has a *member* for each set of parameters: one for a single model, one for each row of a table
of distributions, and one for each draw of a posterior. `at` gives it rows of covariates, and every answer
then has the shape (members, rows). So a caller need not know the family, nor what the covariates move.

`LoopedEnsemble` asks each member in turn, and so serves any family. `skew_t_ensemble.py` is the fast method,
which holds the parameters as arrays. A `Regression` shifts and scales either of those for each row.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from skewfit.distributions.base import Distribution, UnsupportedError
from skewfit.numerics.arrays import Floats, Integers, Mask, patterns_of

if TYPE_CHECKING:
    from skewfit.distributions.moving import Moving

# A pilot has every so-manyth member. At 8 it costs an eighth of a pass over them all, and usually saves one.
PILOT_STEP = 8


class LogValues(NamedTuple):
    """The logs of densities or probabilities, and the logs of their absolute errors where those are known."""

    value: Floats
    error: Floats | None = None


class Ensemble(ABC):
    """Distributions of the same d variables, one for each member and perhaps for each row.

    Points are (members or 1, rows, d), and may be infinite, or NaN where they are missing. The methods for
    one variable broadcast their argument against (members, rows). The defaults suit a model without
    covariates, which is the same in every row and is its own `errors`.
    """

    xi: Floats  # (members, d): the location of each member's errors
    omega: Floats  # (members, d): their scale, which is (members, rows) if it depends on the row
    # The names of the columns that `at` takes, under "location" and then under each of the `parts`.
    terms: Mapping[str, tuple[str, ...]] = {}
    # The coefficients (members, terms) of log omega under "scale" and of alpha under "skew", if they vary.
    parts: Mapping[str, Floats] = {}
    is_centred = False  # whether a scale that varies leaves the mean where it is, in place of xi
    # A copula has an ensemble for each response, which takes its own columns of x. Its points may have gaps.
    margins: Sequence["Ensemble"] = ()
    columns: Sequence[slice] = ()
    moving: "Moving | None" = None  # how a copula's correlations follow the earlier rows, if they do

    @staticmethod
    def of(distribution: Distribution) -> "Ensemble":
        """Return the ensemble whose one member is this distribution."""
        return LoopedEnsemble([distribution])

    def __len__(self) -> int:
        return len(self.xi)

    @property
    def d(self) -> int:
        """The number of variables."""
        return self.xi.shape[1]

    @property
    def is_one_shape(self) -> bool:
        """Whether covariates do no more than shift and scale the responses."""
        return "skew" not in self.parts and not self.moving

    def at(self, x: Floats) -> Self:
        """Return each member's distribution in each row of covariates x (rows, terms)."""
        return self

    def has_covariates(self, x: Floats) -> Mask:
        """Return whether each row of x has the covariates that each response needs, as (rows, d)."""
        return np.transpose(
            [np.isfinite(x[:, own]).all(axis=1) for own in self.columns or [slice(None)] * self.d]
        )

    def with_states(self, x: Floats, y: Floats, order: Integers) -> Floats:
        """Return x with what else `at` needs of the earlier rows, given their responses y and `order`."""
        return x

    def take_rows(self, rows: Integers) -> Self:
        """Return the distributions of the rows at these increasing positions."""
        return self

    @property
    def errors(self) -> "Ensemble":
        """The distributions of the responses, less what the covariates add to them or multiply them by."""
        return self

    def errors_at(self, points: Floats) -> Floats:
        """Return the errors that give these responses, which without a varying scale are the residuals."""
        return points

    def response_at(self, errors: Floats) -> Floats:
        """Return a single response at some values of its error, such as a quantile."""
        return errors

    def varying(self) -> dict[str, Floats]:
        """Return by name the parameters (members, rows) that depend on the row, beside the location."""
        return {}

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
        """Return each member's distribution of `shift` + `matrix` errors. The shift may be (members, d)."""

    @abstractmethod
    def given(self, values: Mapping[str, float], names: Sequence[str]) -> "Ensemble":
        """Return each member's conditional distribution, when the errors of some `names` are known."""

    def weighted(self, weights: Floats) -> "Ensemble":
        """Return each member's distribution of a weighted sum of the responses, if that has a formula."""
        return self.affine(weights[None], np.zeros(1))

    def with_alpha(self, alpha: Floats) -> "Ensemble":
        """Return these members of one variable with an `alpha` (members or 1, rows) for each row."""
        raise NotImplementedError("Only the skew t has an alpha that can depend on covariates.")

    def centres(self, members: Integers | None = None) -> Floats:
        """Return the mean less xi (members, rows or 1), or (1, rows) for one of the `members` in each row."""
        raise NotImplementedError("Only the skew t can be centred on its mean.")

    @abstractmethod
    def logpdf(self, points: Floats) -> Floats:
        """Return the log density at the points."""

    def marginal_logpdfs(self, points: Floats) -> Callable[[list[int]], Floats]:
        """Return a function that gives the log density of the points' variables at some positions."""
        return lambda kept: self.marginal(kept).logpdf(points[:, :, kept])

    def logpdf_of_present(self, points: Floats) -> Floats:
        """Return the log density of whichever variables each row of points (1, rows, d) has, if any."""
        patterns, places = patterns_of(~np.isnan(points[0]))
        values = np.full((len(self), len(places)), np.nan)
        for place, kept in enumerate(np.flatnonzero(each).tolist() for each in patterns):
            if kept:
                rows = np.flatnonzero(places == place)
                values[:, rows] = self.take_rows(rows).marginal_logpdfs(points[:, rows])(kept)
        return values

    @abstractmethod
    def log_probability(self, points: Floats, upper: bool) -> LogValues:
        """Return the log probability that every variable is below its point, or above it if `upper`."""

    def log_odds(self, values: Floats) -> Floats:
        """Return log P(Y <= y) - log P(Y > y) for one variable, which keeps the digits of both tails."""
        below, above = (self.log_probability(values[:, :, None], upper).value for upper in (False, True))
        return below - above

    def log_memberships(self, points: Floats) -> Floats:
        """Return the log probability (members, rows, components) of each component. Most have none."""
        return np.empty((len(self), points.shape[1], 0))

    def average_tail(self, values: Floats, upper: bool, scale: Floats | None = None) -> tuple[Floats, Floats]:
        """Return the members' average probability below `values`, or above them if `upper`.

        With it comes their average density, each divided by any `scale` (members, rows). Both are (rows,).
        They serve Newton's method, so they need only five digits, and are NaN where there is no fast method.
        """
        return np.full(values.shape[1], np.nan), np.full(values.shape[1], np.nan)

    def quantiles(self, probabilities: Floats, upper: bool = False) -> Floats:
        """Return the values of one variable with these probabilities below them, or above if `upper`."""
        return self._remembered(self._find_quantiles, probabilities, upper)

    def _remembered(self, find: Callable[..., Floats], probabilities: Floats, upper: bool) -> Floats:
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
    def _find_quantiles(self, probabilities: Floats, upper: bool) -> Floats: ...

    @abstractmethod
    def shortfalls(self, probabilities: Floats, upper: bool) -> Floats:
        """Return the mean of one variable in its lower or `upper` tail, or NaN where that has no mean."""

    @abstractmethod
    def statistic(self, name: str) -> Floats:
        """Return for each member what the `Distribution` method of that name gives, such as "mean".

        There is an axis of variables even for one. What does not exist, or the family lacks, is NaN. At rows
        of covariates, ask a `marginal` for its moments, and the axis is that of the rows.
        """

    @abstractmethod
    def draw(self, members: Integers, rng: np.random.Generator, method: str | None = None) -> Floats:
        """Return (len(members), d): one draw from each of the `members`, which may repeat.

        The draws run through any rows, and a single member's go round again if there are more. `method` is
        one of the family's `sampling_methods`. The fast method always uses "sign-flip".
        """

    def parameter_values(self) -> Floats | None:
        """Return a row of the errors' parameters for each member, in a fit's order, if that is known."""
        return None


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
        return type(self)([each.affine(matrix, own[0]) for each, own in self._paired_with(shift, axis=-2)])

    def given(self, values: Mapping[str, float], names: Sequence[str]) -> Ensemble:
        # A conditional distribution may be of another family, which a subclass would not serve.
        return LoopedEnsemble([each.given(values) for each in self.distributions])

    def _paired_with(self, argument: Floats, axis: int) -> Iterator[tuple[Distribution, Floats]]:
        """Yield each distribution with its own slice of an argument, whose `axis` broadcasts over members."""
        shape = np.broadcast_shapes(argument.shape, (len(self),) + (1,) * (-axis - 1))
        slices = np.split(np.broadcast_to(argument, shape), len(self), axis)
        return zip(self.distributions, slices, strict=True)

    def logpdf(self, points: Floats) -> Floats:
        pairs = self._paired_with(points, axis=-3)
        return np.vstack([np.reshape(each.logpdf(own), own.shape[:2]) for each, own in pairs])

    def log_probability(self, points: Floats, upper: bool) -> LogValues:
        pairs = self._paired_with(points, axis=-3)
        found = [np.reshape(each.log_probability(own, upper), (2, *own.shape[:2])) for each, own in pairs]
        return LogValues(*np.hstack(found))

    def log_memberships(self, points: Floats) -> Floats:
        pairs = self._paired_with(points[:, :, 0] if self.d == 1 else points, axis=-2 if self.d == 1 else -3)
        return np.vstack([each.log_memberships(own) for each, own in pairs])

    def _find_quantiles(self, probabilities: Floats, upper: bool) -> Floats:
        pairs = self._paired_with(probabilities, axis=-2)
        return np.concatenate([each.isf(own) if upper else each.ppf(own) for each, own in pairs], axis=-2)

    def shortfalls(self, probabilities: Floats, upper: bool) -> Floats:
        pairs = self._paired_with(probabilities, axis=-2)
        return np.concatenate([each.expected_shortfall(own, upper) for each, own in pairs], axis=-2)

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


@dataclass(eq=False)
class Regression(Ensemble):
    """The model y = beta'x + scale * error. Until `at` gives it rows, it answers for the errors."""

    base: Ensemble  # the errors, with xi = 0, and with omega = 1 or alpha = 0 where that is in `parts`
    beta: Floats  # (members, terms, d)
    parts: Mapping[str, Floats] = field(default_factory=dict)
    terms: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    x: Floats | None = None  # (rows, terms): the covariates of the location, and then those of each part
    is_centred: bool = False

    def __post_init__(self) -> None:
        self.xi = self.base.xi

    def at(self, x: Floats) -> Self:
        return replace(self, x=x)

    def take_rows(self, rows: Integers) -> Self:
        return self if self.x is None or len(rows) == len(self.x) else self.at(self.x[rows])

    def take(self, members: Integers) -> Self:
        parts = {name: coefficients[members] for name, coefficients in self.parts.items()}
        return replace(self, base=self.base.take(members), beta=self.beta[members], parts=parts)

    @cached_property
    def pilot(self) -> Self:
        # The base's own pilot keeps its tables from one block of rows to the next.
        parts = {name: coefficients[::PILOT_STEP] for name, coefficients in self.parts.items()}
        return replace(self, base=self.base.pilot, beta=self.beta[::PILOT_STEP], parts=parts)

    def marginal(self, kept: Sequence[int]) -> Ensemble:
        return replace(self, base=self.base.marginal(kept), beta=self.beta[:, :, list(kept)])

    def affine(self, matrix: Floats, shift: Floats) -> Ensemble:
        return self.base.affine(matrix, shift)

    def given(self, values: Mapping[str, float], names: Sequence[str]) -> Ensemble:
        return self.base.given(values, names)

    def weighted(self, weights: Floats) -> Ensemble:
        parts = {name: own * np.sign(weights) if name == "skew" else own for name, own in self.parts.items()}
        return replace(self, base=self.base.weighted(weights), beta=self.beta @ weights[:, None], parts=parts)

    def parameter_values(self) -> Floats | None:
        return self.base.parameter_values()

    @cached_property
    def _columns(self) -> dict[str, Floats]:
        """The columns of x for the location, and those for each part."""
        if self.x is None:
            return {}
        widths = [coefficients.shape[1] for coefficients in (self.beta, *self.parts.values())]
        columns = np.split(self.x, np.cumsum(widths[:-1], dtype=int), axis=1)
        return dict(zip(("location", *self.parts), columns, strict=True))

    def covariates(self, part: str) -> Floats:
        """Return the columns of x for the "location", or for one of the `parts`."""
        return self._columns[part]

    @cached_property
    def _location(self) -> Floats:
        # This is one large product, where x @ beta would be a small one for each member. It also leaves each
        # row's members side by side in memory, where they are sorted and averaged.
        location = np.tensordot(self._columns["location"], self.beta, (1, 1)).swapaxes(0, 1)
        if self.is_centred and self._scale is not None:
            return location - (self._scale * self.errors.centres())[:, :, None]
        return location

    def _linear(self, part: str) -> Floats | None:
        """Return log omega or alpha, (members, rows), if that part varies."""
        return (self._columns[part] @ self.parts[part].T).T if part in self._columns else None

    @cached_property
    def _scale(self) -> Floats | None:
        with np.errstate(over="ignore"):
            return None if (log_scale := self._linear("scale")) is None else np.exp(log_scale)

    @cached_property
    def omega(self) -> Floats:  # type: ignore[override]
        return self.base.omega if self._scale is None else self._scale * self.base.omega

    @cached_property
    def errors(self) -> Ensemble:
        return self.base if (alpha := self._linear("skew")) is None else self.base.with_alpha(alpha)

    def varying(self) -> dict[str, Floats]:
        scale = {} if self._scale is None else {"omega": self.omega}
        return scale if (alpha := self._linear("skew")) is None else scale | {"alpha": alpha}

    def errors_at(self, points: Floats) -> Floats:
        residuals = points if self.x is None else points - self._location
        return residuals if self._scale is None else residuals / self._scale[:, :, None]

    def response_at(self, errors: Floats) -> Floats:
        scaled = errors if self._scale is None else self._scale * errors
        return scaled if self.x is None else self._location[:, :, 0] + scaled

    def logpdf(self, points: Floats) -> Floats:
        values = self.errors.logpdf(self.errors_at(points))
        return values if self._scale is None else values - np.log(self._scale)

    def log_probability(self, points: Floats, upper: bool) -> LogValues:
        return self.errors.log_probability(self.errors_at(points), upper)

    def log_odds(self, values: Floats) -> Floats:
        return self.errors.log_odds(self.errors_at(values[:, :, None])[:, :, 0])

    def log_memberships(self, points: Floats) -> Floats:
        return self.errors.log_memberships(self.errors_at(points))

    def average_tail(self, values: Floats, upper: bool, scale: Floats | None = None) -> tuple[Floats, Floats]:
        return self.errors.average_tail(self.errors_at(values[:, :, None])[:, :, 0], upper, self._scale)

    def _find_quantiles(self, probabilities: Floats, upper: bool) -> Floats:
        return self.response_at(self.errors.quantiles(probabilities, upper))

    def shortfalls(self, probabilities: Floats, upper: bool) -> Floats:
        return self.response_at(self.errors.shortfalls(probabilities, upper))

    def statistic(self, name: str) -> Floats:
        found = self.errors.statistic(name)
        if name == "std" and self._scale is not None:
            return self._scale * found
        return self.response_at(found) if name in ("mean", "mode") else found

    def draw(self, members: Integers, rng: np.random.Generator, method: str | None = None) -> Floats:
        if self.x is None or not len(members):
            return self.base.draw(members, rng, method)
        if len(self) == 1:
            errors, location, scale = self.errors, self._location[0], self._scale
        else:
            errors, location, scale = self._one_member_in_each_row(members)
        draws = errors.draw(members, rng, method).reshape(-1, *location.shape)
        with np.errstate(over="ignore"):
            return (location + (draws if scale is None else scale[:, :, None] * draws)).reshape(-1, self.d)

    def _one_member_in_each_row(self, members: Integers) -> tuple[Ensemble, Floats, Floats | None]:
        """Return the errors, the location (rows, d) and any scale (1, rows), without every member's own."""
        linear = {
            name: (own[members] * self._columns[name]).sum(axis=1)[None] for name, own in self.parts.items()
        }
        # One term at a time, since the chosen coefficients together would be (rows, terms, d).
        location = np.zeros((len(members), self.d))
        for term, values in enumerate(self._columns["location"].T):
            location += values[:, None] * self.beta[members, term]
        with np.errstate(over="ignore"):
            scale = np.exp(linear["scale"]) if "scale" in linear else None
        errors = self.base.with_alpha(linear["skew"]) if "skew" in linear else self.base
        if self.is_centred and scale is not None:
            location -= (scale * errors.centres(members)).T
        return errors, location, scale
