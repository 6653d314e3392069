"""A model on its data: what the search climbs, and how inference reads a point."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from skewfit.cautions import Caution
from skewfit.errors import InputError
from skewfit.models import names
from skewfit.models.model import Keys, Model
from skewfit.models.observations import Observations
from skewfit.models.posterior import Posterior
from skewfit.models.standardize import Units, standardize
from skewfit.numerics.arrays import Floats
from skewfit.numerics.newton import Quadratic
from skewfit.search.constrained import Constrained
from skewfit.search.objective import Objective
from skewfit.search.optimize import ROUGH, optimize
from skewfit.search.runs import Runs, Starts
from skewfit.search.stages import Search, first_stage

if TYPE_CHECKING:
    from skewfit.models.null_distributions import NullDistribution

_MOMENTS = ("mean", "sd", "skewness", "kurtosis")
_HOPS = np.array([0.06, 0.15, 0.35, 0.8])
_HOPPING_ROWS = 8, 30_000  # the fewest for a term, and the most
_THOROUGH_UP_TO = 300  # rows; larger samples have fewer maxima, and warm starts reach them


@dataclass(frozen=True)
class Parameter:
    name: str
    positive: bool = False
    shape: bool = False  # it has no units, and may be infinite
    slope: bool = False

    def even_scale(self, values: Floats) -> Floats:
        """Where even steps suit the likelihood: the log if it is positive, and asinh of another shape."""
        with np.errstate(divide="ignore"):
            return np.log(values) if self.positive else np.arcsinh(values) if self.shape else values

    def from_even_scale(self, positions: Floats) -> Floats:
        return np.exp(positions) if self.positive else np.sinh(positions) if self.shape else positions


@dataclass(frozen=True, kw_only=True)
class Likelihood(Objective):
    """Callers treat points as opaque. Runs' values are for the standardised rows, and lack `log_jacobian`."""

    model: Model
    observations: Observations
    units: Units

    @classmethod
    def of(cls, model: Model, observations: Observations) -> Self:
        sample, units = standardize(observations)
        return cls(sample=sample, model=model, observations=observations, units=units)

    @property
    def log_jacobian(self) -> float:
        return self.units.log_jacobian * self.observations.total_weight

    def standardized(self, samples: Floats) -> tuple[Floats, Floats]:
        """The values of a `Sample` for what `Model.simulate` gives, and each set's `log_jacobian`."""
        return self.units.standardized(self.observations.x, samples), np.full(len(samples), self.log_jacobian)

    @property
    def rival_margin(self) -> float:
        """Other slopes suit other rows, so the gap to them is as noisy as any sum over the rows."""
        has_slopes = self.sample.p > self.sample.spans_constant
        return float(max(3, np.sqrt(self.sample.rows))) * has_slopes

    def has_heavy_tails(self, best: Runs) -> bool:
        """Whether they can set groups of rows aside. If so, steps must begin with beta's, in scales."""
        return False

    def neighbours(self, best: Runs) -> Starts:
        """Each cluster of rows at high leverage can hold a maximum, a little way along its slope."""
        sample = self.sample
        if not (
            self.rival_margin
            and _HOPPING_ROWS[0] * sample.p <= sample.rows <= _HOPPING_ROWS[1]
            and self.has_heavy_tails(best)
        ):
            return super().neighbours(best)
        terms = np.argsort(-np.ptp(sample.x**2, axis=1), kind="stable")[: sample.p - sample.spans_constant]
        places = (terms[:, None] * sample.d + np.arange(sample.d)).ravel()[:3]
        steps = (np.eye(self.size)[places] * np.r_[_HOPS, -_HOPS][:, None, None]).reshape(-1, self.size)
        points = self.move(best.points.repeat(len(steps), axis=0), steps, np.zeros(len(steps), dtype=int))
        return Starts.of(points, on_frontier=bool(best.on_frontier[0]))

    # Reading a point

    @property
    @abstractmethod
    def parameters(self) -> list[Parameter]:
        """The free ones, with `location_parameters` first."""

    @abstractmethod
    def estimates(self, points: Floats) -> Floats:
        """(points, parameters), with the locations less `offsets`, so that differences keep their digits."""

    @abstractmethod
    def error_moments(self, points: Floats) -> Floats:
        """(points, 4, d): the errors' mean, standard deviation, skewness and excess kurtosis."""

    @abstractmethod
    def shape_keys(self, point: Floats) -> Keys:
        """A model file's keys from the scale on, for one point (1, size)."""

    def varied(self, point: Floats, steps: Floats) -> Floats:
        """One point after each of the steps, which are in the coordinates of `information`."""
        return self.move(point.repeat(len(steps), axis=0), steps, np.zeros(len(steps), dtype=int))

    @property
    def is_wide(self) -> bool:
        """Whether `information` leaves coordinates out, and there is no covariance matrix."""
        return False

    def left_out_variances(self, point: Floats) -> Floats | float:
        """What those coordinates add to the variance of each estimate, and then of each moment."""
        return 0.0

    def has_doubtful_errors(self, best: Runs) -> bool:
        """Whether standard errors, though they exist, are known to be too small."""
        return False

    def profile_intervals(self, best: Runs, values: Floats, errors: Floats, reach: float) -> Floats | None:
        """Each end and z, for the first few parameters, where `reach` times their `errors` would mislead."""
        return None

    def location_parameters(self) -> list[Parameter]:
        data = self.observations
        first = len(data.names) * data.has_intercept
        return [Parameter(name, slope=k >= first) for k, name in enumerate(names.locations(data))]

    @property
    def offsets(self) -> Floats:
        offsets = np.zeros(len(self.parameters))
        offsets[: self.units.offset.size] = self.units.offset.ravel()
        return offsets

    def keys(self, point: Floats) -> Keys:
        data, offset = self.observations, self.units.offset
        beta = (self.estimates(point)[0, : offset.size].reshape(offset.shape) + offset).tolist()
        location = {"terms": list(data.terms), "beta": beta} if data.is_regression else {"xi": beta[0]}
        return {"family": self.model.family, "names": list(data.names)} | location | self.shape_keys(point)

    def moments(self, points: Floats) -> Floats:
        """The errors' moments, then the intercept plus their mean. Without covariates, that is the mean.

        Like the estimates, they lack the offsets that `moment_labels` gives.
        """
        data, moments = self.observations, self.error_moments(points)
        centre = moments[:, :1] + self.estimates(points)[:, None, : len(data.names)]
        if not data.is_regression:
            moments[:, :1] = centre
        elif data.has_intercept:
            moments = np.concatenate([moments, centre], axis=1)
        return moments.reshape(len(points), -1)

    def moment_labels(self) -> tuple[list[str], Floats]:
        data = self.observations
        kinds = _MOMENTS + ("adjusted_intercept",) * (data.is_regression and data.has_intercept)
        shifts = np.zeros((len(kinds), len(data.names)))
        if data.has_intercept:
            shifts[-1 if data.is_regression else 0] = self.units.offset[0]
        return [label for kind in kinds for label in names.per_response(kind, data)], shifts.ravel()

    def reported(self, best: Runs) -> tuple[Floats, float]:
        """The point as a saved fit gives it, and its log-likelihood on the user's own numbers."""
        return best.points, float(best.values[0]) + self.log_jacobian

    def penalty(self, point: Floats) -> float | None:
        """What the objective takes off the log-likelihood, where the method has a penalty."""
        return None

    # Limits and poles

    def limits(self, runs: Runs) -> Floats:
        """The runs' estimates in full, with an infinite shape given as such."""
        return self.estimates(runs.points) + self.offsets

    def boundary(self, run: Runs) -> list[str]:
        """The shapes that are infinite at a maximum."""
        return []

    def is_on_frontier(self, run: Runs) -> bool:
        """Whether the fitted density stops at an edge through the data, where no usual theory holds."""
        return bool(run.on_frontier[0])

    def information(self, best: Runs) -> tuple[Quadratic, list[str]]:
        """The expansion at a maximum, holding what is at a limit, and the names that get no error."""
        return self.value_gradient_hessian(best.points, best.tasks), []

    def limit_warnings(self, best: Runs) -> list[Caution]:
        return []

    def pole(self, found: Search) -> str | None:
        """Why the likelihood is unbounded, where a run met a pole or the data plainly allow one."""
        return "the scale can shrink onto rows that are fitted exactly" if len(found.poles) else None

    def check_maximum(self, found: Search) -> None:
        """Raises `FitError` where the model knows better than `pole` why there is no finite maximum."""

    def is_left_over(self, found: Search) -> bool:
        """Whether the best maximum is no estimate, because the better fits all climbed on to a pole."""
        return False

    def null_distribution(self, null: "Likelihood") -> "NullDistribution | None":
        """That of the likelihood ratio, where `null` is strictly nested in this one."""
        return self.model.null_distribution(null.model, self.sample.d, null.sample.spans_constant)

    def test_doubt(self, null: Model, keys: Keys, best: Runs) -> str | None:
        """Why `Model.null_law` would reject that fit of a nested model over 10% of the time, if it would."""
        # An edge through the outermost rows has p + d - 1 parameters, and few rows fit one by chance.
        needed = self.rows_per_edge_parameter * (self.sample.p + self.sample.d - 1)
        return f"this model needs {needed:,} rows for it" if self.observations.total_weight < needed else None

    @property
    def rows_per_edge_parameter(self) -> int:
        """The fewest with which the simulation study finds the tests to hold their size."""
        return 60

    def posterior(self, found: Search) -> Posterior:
        """Raises `FitError` where the poles that were `found` leave no proper one."""
        raise InputError(f"The family {self.model.family!r} has no posterior. Leave out --method bayes.")

    # Similar problems: replicates, and the points of a profile

    def similar_starts(self, maxima: Runs) -> Starts:
        """The maxima that a similar problem could put first, and the usual starts."""
        close = maxima[maxima.values > maxima.values[0] - 25][:6]
        return Starts.resuming(close) + self.fresh_starts(maxima[:1], self.sample.rows <= _THOROUGH_UP_TO)

    def fresh_starts(self, best: Runs, thorough: bool) -> Starts:
        starts = replace(self, sample=first_stage(self)).starts()
        return starts if thorough else starts[np.arange(1)]

    def pinned(self, indices: list[int], targets: Floats, starts: Starts) -> Runs:
        """Runs with those parameters held. Each row of `targets` is a task, given as in `estimates`."""
        return optimize(self.holding(indices, targets), starts, ROUGH)

    def plateau(self, indices: list[int], starts: Starts) -> Runs:
        """The best limit, if there is any, that can be approached whatever values those parameters hold."""
        return Runs.none(starts.points)

    def holding(self, indices: list[int], targets: Floats) -> Constrained:
        def unit(index: int) -> float:
            if index >= self.units.offset.size:
                return 1.0
            term, response = self.units.location_weights(index)
            return float(np.abs(term).max() * np.abs(response).max())

        def evenly(values: Floats) -> Floats:
            return (
                np.column_stack([held.even_scale(v) for held, v in zip(chosen, values.T, strict=True)])
                / sizes
            )

        chosen, sizes = [self.parameters[index] for index in indices], list(map(unit, indices))
        return Constrained(
            sample=self.sample,
            free=self,
            held=lambda points: evenly(self.estimates(points)[:, indices]),
            targets=evenly(targets),
            curved=slice(None),
            ease=lambda points: np.ones((len(points), self.size)),
        )
