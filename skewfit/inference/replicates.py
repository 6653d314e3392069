"""Drawing bootstrap replicates in batches whose make-up depends on the seed and the sizes alone."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from skewfit import limits
from skewfit.cautions import Caution
from skewfit.errors import FitError, InputError
from skewfit.inference.fit import Fit, maximize
from skewfit.inference.parallel import Workers, counting
from skewfit.models.likelihood import Likelihood
from skewfit.models.model import Keys, Model
from skewfit.models.observations import Observations
from skewfit.numerics.arrays import Floats
from skewfit.search.refit import refit
from skewfit.search.runs import Runs, Starts
from skewfit.search.stages import Search

Outcome = TypeVar("Outcome")
_MOST_EXPANDED_ROWS = 5_000_000
_PILOT_TRIES = 20


@dataclass(frozen=True)
class Batch:
    count: int
    seed: tuple[int, ...]

    @property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)


@dataclass(frozen=True)
class Resampling:
    """How many replicates, from which seed, and where they run."""

    replicates: int
    seed: int
    workers: Workers = Workers()  # noqa: RUF009 (it is frozen)
    progress: Callable[[int], object] | None = None

    def __post_init__(self) -> None:
        limits.REPLICATES.check(self.replicates)

    def to_dict(self) -> dict[str, int]:
        return {"replicates": self.replicates, "seed": self.seed}

    def reporting_to(self, progress: Callable[[int], object]) -> "Resampling":
        """`progress` receives the number of replicates just finished."""
        return replace(self, progress=progress)

    def run(self, function: Callable[[Batch], Outcome], data: Observations, stream: int = 0) -> list[Outcome]:
        """`function` of each batch, in order. Different `stream`s draw different numbers."""
        size = int(np.clip(32_000 // data.y.size, 1, max(50, min((self.replicates + 1) // 2, 500))))
        counts = [min(size, self.replicates - start) for start in range(0, self.replicates, size)]
        batches = [Batch(count, (self.seed, stream, index)) for index, count in enumerate(counts)]
        return self.workers.map(function, batches, counting(self.progress, counts))

    def failure_warnings(self, failed: int, of: str) -> list[Caution]:
        if failed == self.replicates:
            raise FitError(
                f"None of the {failed:,} bootstrap replicates {of} could be fitted. Leave out --bootstrap, "
                "or fit a smaller model."
            )
        if not failed:
            return []
        text = (
            f"{failed:,} of {self.replicates:,} bootstrap replicates {of} had no proper maximum or lost a "
            "covariate, and are left out. If they are many, distrust the result and fit a smaller model."
        )
        return [Caution("failed-replicates", text)]


def can_repeat_rows(weights: Floats) -> bool:
    """Whether the weights are whole numbers, and few enough in all."""
    return not (weights % 1).any() and bool(weights.sum() <= _MOST_EXPANDED_ROWS)


def _one_row_each(data: Observations) -> Observations | None:
    """The rows repeated by their weights, or None where those are fractions or too many."""
    if data.weights is None:
        return data
    if not can_repeat_rows(data.weights):
        return None
    return replace(data.take(np.repeat(np.arange(len(data.y)), data.weights.astype(int))), weights=None)


@dataclass(frozen=True)
class Simulator:
    """New responses from a fitted model, at the same covariates."""

    design: Observations
    model: Model
    keys: Keys

    @classmethod
    def of(cls, fit: Fit, data: Observations | None = None) -> "Simulator":
        """`data` may have parts that this fit ignores, for the sake of larger models."""
        if (design := _one_row_each(data or fit.observations)) is None:
            raise InputError(
                f"Simulating a sample needs weights that are whole numbers and add up to at most "
                f"{_MOST_EXPANDED_ROWS:,}. Round the weights, or leave out --bootstrap."
            )
        return cls(design, fit.model, fit.keys)

    def draw(self, batch: Batch) -> Floats:
        """(replicates, rows, d), or for censored rows their bounds."""
        return self.model.simulate(self.keys, self.design, batch.count, batch.rng)


@dataclass(frozen=True)
class Refitter:
    """Fits one model to samples like one that has been searched, which supplies units and starts."""

    likelihood: Likelihood
    maxima: Runs
    starts: Starts

    @classmethod
    def of(cls, likelihood: Likelihood, found: Search) -> "Refitter":
        return cls(likelihood, found.maxima, likelihood.similar_starts(found.maxima))

    @classmethod
    def piloted(cls, simulator: Simulator, model: Model) -> "Refitter":
        for attempt in range(_PILOT_TRIES):
            pilot = simulator.design.with_responses(simulator.draw(Batch(1, (attempt,)))[0])
            with suppress(FitError):
                likelihood, found = maximize(pilot, model)
                if len(found.maxima):
                    return cls.of(likelihood, found)
        raise FitError(
            f"The family {model.family!r} has no proper maximum on samples simulated from the fit. "
            "Leave out --bootstrap, or fit a smaller model."
        )

    def fit(self, y: Floats) -> Runs:
        """Values are the objective in the user's units, and tasks number the samples that had a maximum."""
        values, log_jacobians = self.likelihood.standardized(y)
        runs = self.fit_standardized(values, None)
        return replace(runs, values=runs.values + log_jacobians[runs.tasks])

    def fit_standardized(self, values: Floats, weights: Floats | None) -> Runs:
        return refit(self.likelihood, self.maxima, self.starts, values, weights)


def simulated_p_value(observed: float, simulated: Floats) -> float:
    """Counts the observed sample as one of the draws, so that it is never 0."""
    return float((1 + (simulated >= observed - 1e-6).sum()) / (1 + len(simulated)))


def percentile_interval(values: Floats, level: float) -> Floats:
    """(2, ...): order statistics along the first axis, and so safe with infinite values."""
    rank = max(1, int((len(values) + 1) * (1 - level) / 2 + 1e-9))
    return np.sort(values, axis=0)[[rank - 1, -rank]]
