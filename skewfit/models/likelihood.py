"""A likelihood is a model on its data. It must supply a few hooks, and may override the other methods.

The defaults suit a model whose maxima are regular. `best` is always a single run, the highest maximum.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, Self

import numpy as np

from skewfit.cautions import Caution
from skewfit.errors import InputError
from skewfit.models.core import Parameter, locations, per_response
from skewfit.models.observations import Observations
from skewfit.models.specification import Keys, NullDistribution, Specification
from skewfit.models.standardize import Units, standardize
from skewfit.numerics.arrays import Floats, blocks
from skewfit.numerics.newton import Quadratic
from skewfit.search.objective import ROUGH, Constraints, Objective, optimize
from skewfit.search.runs import Runs, Starts
from skewfit.search.sample import Sample
from skewfit.search.stages import Search, Strategy

# Where a fixed shape is vast, the noise in central differences stalls runs at the maximum with 1e-6 to 1e-4
# still predicted. Jones and Faddy's a = ∞ on sample_data/glass.csv shows it.
_NOISE_OF_DIFFERENCES = 1e-4
_MOMENTS = ("mean", "sd", "skewness", "kurtosis")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FixedParameters(Constraints):
    """Constraints on any model's estimates, each on a scale where 1 is a large change."""

    objective: "Likelihood"
    indices: list[int]  # into the likelihood's parameters

    tolerance = 1e-9  # estimates are rounded more coarsely than a point is

    def values(self, points: Floats) -> Floats:
        return self.scaled(self.objective.estimates(points)[:, self.indices])

    def scaled(self, estimates: Floats) -> Floats:
        """Return values (any, indices) of the fixed parameters, on the scale of the constraints."""
        parameters, units, columns = self.objective.parameters, self.objective.units, []
        for index, column in zip(self.indices, estimates.T, strict=True):
            unit = 1.0
            if index < units.offset.size:
                term, response = units.location_weights(index)
                unit = np.abs(term).max() * np.abs(response).max()
            columns.append(parameters[index].even_scale(column) / unit)
        return np.column_stack(columns)

    @classmethod
    def at(cls, likelihood: "Likelihood", indices: list[int], targets: Floats) -> "FixedParameters":
        """Return the constraints for `targets` (tasks, indices), which are given as in `estimates`."""
        unscaled = cls(targets=targets, objective=likelihood, indices=indices)
        return replace(unscaled, targets=unscaled.scaled(targets))


_BLOCK_VALUES = 24_000  # of members times rows, which then fit the processor's cache


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Posterior(ABC):
    """What --method bayes needs of a model.

    A *position* holds the parameters in unconstrained coordinates, in which the density is nearly normal.
    The samplers may swap `sample` for a few weighted rows that stand for it.
    """

    sample: Sample

    @abstractmethod
    def positions(self, points: Floats) -> Floats:
        """Return the position of each point of the likelihood."""

    @abstractmethod
    def points(self, positions: Floats) -> Floats:
        """Return the likelihood's point for each position."""

    @abstractmethod
    def log_prior(self, positions: Floats) -> tuple[Floats, Floats]:
        """Return the log prior, with the Jacobian of the coordinates, and its gradient."""

    @abstractmethod
    def row_terms(
        self, positions: Floats, rows: slice, weights: Floats | None
    ) -> tuple[Floats, Floats | None]:
        """Return each row's log-likelihood (members, rows), and given `weights` their sum's gradient."""

    def on(self, sample: Sample) -> Self:
        """Return the posterior in the same coordinates, on other rows laid out as the likelihood's."""
        return replace(self, sample=sample)

    def leap(self, positions: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return proposals for moves that the gradient makes slowly, and their log Hastings ratios."""
        return positions, np.zeros(len(positions))

    def has_collapsed(self, positions: Floats) -> bool:
        """Return whether any of the positions is on its way into a pole."""
        return False

    def narrowed(self) -> "Posterior":
        """Return the posterior with a prior further from the poles, or raise `FitError` if there is none."""
        raise NotImplementedError

    def warnings(self, positions: Floats) -> list[Caution]:
        """Return warnings of where the prior, and not the data, has decided something."""
        return []

    def prior_keys(self) -> dict[str, float]:
        """Return what a saved fit records of the prior."""
        return {}

    def log_density(self, positions: Floats) -> Floats:
        """Return the log density up to a constant, or -∞ where it cannot be computed."""
        return self._evaluate(positions, False)[0]

    def with_gradient(self, positions: Floats) -> tuple[Floats, Floats]:
        """Return `log_density` and its gradient."""
        return self._evaluate(positions, True)

    def _evaluate(self, positions: Floats, with_gradient: bool) -> tuple[Floats, Floats]:
        weights, n = np.ascontiguousarray(self.sample.row_weights), self.sample.rows
        groups = blocks(len(positions), _BLOCK_VALUES // n)
        with np.errstate(all="ignore"):
            value, gradient = self.log_prior(positions)
            for group, rows in product(groups, blocks(n, _BLOCK_VALUES)):
                own = weights[rows] if with_gradient else None
                terms, slopes = self.row_terms(positions[group], rows, own)
                value[group] += terms @ weights[rows]
                if slopes is not None:
                    gradient[group] += slopes
            failed = ~np.isfinite(value + gradient.sum(axis=1))
        value[failed], gradient[failed] = -np.inf, 0.0
        return value, gradient


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Likelihood(Objective):
    """The class that a model subclasses. It must supply these four hooks, and `Objective`'s three.

    The search works on standardised rows, so a run's value lacks `log_jacobian`, and only these hooks know
    what the numbers of a point mean.
    """

    model: Specification
    observations: Observations
    units: Units

    @property
    @abstractmethod
    def parameters(self) -> list[Parameter]:
        """The free parameters, with `location_parameters` first."""

    @abstractmethod
    def estimates(self, points: Floats) -> Floats:
        """Return the parameters in the user's units, as (points, parameters).

        The locations lack `offsets`, so that differences between points keep their digits.
        """

    @abstractmethod
    def error_moments(self, points: Floats) -> Floats:
        """Return the errors' mean, standard deviation, skewness and excess kurtosis, as (points, 4, d)."""

    @abstractmethod
    def shape_keys(self, point: Floats) -> Keys:
        """Return a model file's keys other than the family, names and location, for a batch of one point."""

    # The rest follows from those, for a model of the form y = beta'x + error.

    @classmethod
    def of(cls, model: Specification, observations: Observations) -> Self:
        """Return the model on these observations, standardised."""
        sample, units = standardize(observations)
        return cls(sample=sample, model=model, observations=observations, units=units)

    def with_options(self, **options: Any) -> Self:
        """Return the likelihood of the same rows, under a model that differs in these fields."""
        return replace(self, model=replace(self.model, **options))

    @property
    def free_parameters(self) -> int:
        """The number of parameters that AIC and BIC count."""
        return len(self.parameters)

    @property
    def log_jacobian(self) -> float:
        """What the change to the user's units adds to the log-likelihood."""
        return self.units.log_jacobian * self.observations.total_weight

    def standardized(self, samples: Floats) -> tuple[Floats, Floats]:
        """Return the values of a `Sample` for what `Model.simulate` gives, and each set's `log_jacobian`."""
        return self.units.standardized(self.observations.x, samples), np.full(len(samples), self.log_jacobian)

    def penalty(self, point: Floats) -> float | None:
        """Return what the objective takes off the log-likelihood, or None if the method has no penalty."""
        return None

    def location_parameters(self) -> list[Parameter]:
        """Return the parameters xi or beta, in the order of beta's rows."""
        data = self.observations
        intercepts = len(data.names) if data.has_intercept else 0
        return [Parameter(name, slope=k >= intercepts) for k, name in enumerate(locations(data))]

    @property
    def offsets(self) -> Floats:
        """What `estimates` leaves out of each parameter."""
        offsets = np.zeros(len(self.parameters))
        offsets[: self.units.offset.size] = self.units.offset.ravel()
        return offsets

    def keys(self, point: Floats) -> Keys:
        """Return all the keys of a model file, for a batch of one point."""
        data, offset = self.observations, self.units.offset
        beta = (self.estimates(point)[0, : offset.size].reshape(offset.shape) + offset).tolist()
        location = {"terms": list(data.terms), "beta": beta} if data.is_regression else {"xi": beta[0]}
        return {"family": self.model.family, "names": list(data.names)} | location | self.shape_keys(point)

    def moments(self, points: Floats) -> Floats:
        """Return the moments that a fit reports, as (points, moments), less the offsets of `moment_labels`.

        Without covariates they are the response's. With them they are the errors', followed by the intercept
        plus the errors' mean.
        """
        data, moments = self.observations, self.error_moments(points)
        centre = moments[:, :1] + self.estimates(points)[:, None, : len(data.names)]
        if not data.is_regression:
            moments[:, :1] = centre
        elif data.has_intercept:
            moments = np.concatenate([moments, centre], axis=1)
        return moments.reshape(len(points), -1)

    def moment_labels(self) -> tuple[list[str], Floats]:
        """Return the name and the offset of each column of `moments`."""
        data = self.observations
        kinds = (*_MOMENTS, "adjusted_intercept") if data.is_regression and data.has_intercept else _MOMENTS
        offsets = np.zeros((len(kinds), len(data.names)))
        if data.has_intercept:
            offsets[-1 if data.is_regression else 0] = self.units.offset[0]
        return [label for kind in kinds for label in per_response(kind, data)], offsets.ravel()

    @property
    def strategy(self) -> Strategy["Likelihood"]:
        """What steers the search."""
        return Strategy(self)

    @property
    def brief_strategy(self) -> Strategy["Likelihood"] | None:
        """What steers a far shorter search, if there is one, which serves to rule the model out."""
        return None

    def posterior(self, found: Search) -> Posterior:
        """Return the posterior density. Raise `FitError` if the poles that were `found` make it improper."""
        raise InputError(f"The family {self.model.family!r} has no posterior. Leave out --method bayes.")

    # What a fit says where a shape is infinite at the maximum, or the likelihood has a pole.

    def estimates_at(self, runs: Runs) -> Floats:
        """Return the runs' estimates (runs, parameters) with their offsets, and infinite shapes as such."""
        return self.estimates(runs.points) + self.offsets

    def relabelled(self, runs: Runs, like: Runs | None = None) -> Runs:
        """Return the runs with any interchangeable parts in their standard order, or in that of `like`."""
        return runs

    def reported(self, best: Runs) -> tuple[Floats, float]:
        """Return the finite point that a saved fit gives, and its log-likelihood on the user's numbers."""
        return best.points, float(best.values[0]) + self.log_jacobian

    def boundary(self, run: Runs) -> list[str]:
        """Return the names of the shapes that are infinite at a maximum."""
        return []

    def is_on_frontier(self, run: Runs) -> bool:
        """Return whether the density stops at an edge through the data, where no usual theory holds."""
        return bool(run.on_frontier[0])

    def is_near_frontier(self, run: Runs) -> bool:
        """Return whether the density all but stops at such an edge, and so predicts new rows badly."""
        return self.is_on_frontier(run)

    def warnings(self, best: Runs) -> list[Caution]:
        """Return the warnings for a maximum at or near a limit."""
        return []

    def pole(self, found: Search) -> str | None:
        """Return why the likelihood is unbounded, if a run met a pole or the data plainly allow one."""
        return "the scale can shrink onto rows that are fitted exactly" if len(found.poles) else None

    def check_maximum(self, found: Search) -> None:
        """Raise `FitError` if the model knows better than `pole` why there is no finite maximum."""

    def is_left_over(self, found: Search) -> bool:
        """Return whether the best maximum is no estimate, because all the better fits ran on to a pole."""
        return False

    # The observed information at a maximum, from which standard errors and intervals are made.

    def information_at(self, best: Runs) -> tuple[Quadratic, list[str]]:
        """Return the expansion at `best`, with what is at a limit fixed, and the names that get no error."""
        return self.value_gradient_hessian(best.points, best.tasks), []

    def varied(self, point: Floats, steps: Floats) -> Floats:
        """Return one point after each of the steps, which are in the coordinates of that expansion."""
        return self.move(point.repeat(len(steps), axis=0), steps)

    @property
    def is_wide(self) -> bool:
        """Whether the expansion leaves coordinates out, so that there is no covariance matrix."""
        return False

    def left_out_variances(self, point: Floats) -> Floats | float:
        """Return what those coordinates add to the variance of each estimate, and then of each moment."""
        return 0.0

    def is_doubtful(self, best: Runs) -> bool:
        """Return whether the standard errors, though they exist, are known to be too small."""
        return False

    def profile_intervals(
        self, best: Runs, values: Floats, errors: Floats, critical_value: float
    ) -> Floats | None:
        """Return better intervals where `values` ± `critical_value` × `errors` would mislead, or else None.

        Each row holds the lower end, the upper end and the z statistic of one of the first few parameters.
        """
        return None

    # The likelihood-ratio tests of smaller models against this one, on the same data.

    def null_distribution(self, null: "Likelihood") -> NullDistribution | None:
        """Return the ratio's distribution if `null` is strictly nested in this likelihood, or else None."""
        return self.model.null_distribution(null.model, self.sample.d, null.sample.spans_constant)

    def doubt_of_test(self, null: Specification, keys: Keys, best: Runs) -> str | None:
        """Return why a 5% test would reject a true `null`, fitted as `keys`, over 10% of the time."""
        # An edge through the outermost rows has p + d - 1 parameters, and few rows fit one by chance.
        needed = self.rows_per_edge_parameter * (self.sample.p + self.sample.d - 1)
        return f"this model needs {needed:,} rows for it" if self.observations.total_weight < needed else None

    @property
    def rows_per_edge_parameter(self) -> int:
        """The fewest rows with which benchmarks/likelihood_study.py finds the tests to keep their size."""
        return 60

    # Maximising with some parameters fixed. `indices` are their places among `parameters`.

    def constrained(self, indices: list[int], targets: Floats) -> Self:
        """Return the likelihood with a task for each row of `targets`, which are given as in `estimates`."""
        return replace(self, constraints=FixedParameters.at(self, indices, targets))

    def profile(self, indices: list[int], targets: Floats, starts: Starts) -> Runs:
        """Return the runs of the constrained likelihood from `starts`."""
        runs = optimize(self.constrained(indices, targets), starts, ROUGH)
        return runs.accepting_stalls(_NOISE_OF_DIFFERENCES)

    def plateau(self, indices: list[int], starts: Starts) -> Runs:
        """Return the best limit, if there is one, that is in reach whatever values those parameters have."""
        return Runs.at(starts.points[:0])
