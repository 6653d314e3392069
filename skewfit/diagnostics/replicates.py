"""Drawing bootstrap replicates in batches whose make-up depends on the seed and the sizes alone."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from skewfit import limits
from skewfit.diagnostics.parallel import Workers
from skewfit.distributions.base import Distribution
from skewfit.errors import FitError, InputError
from skewfit.fitting.climb import Starts
from skewfit.fitting.fit import find_surface
from skewfit.fitting.objective import Runs
from skewfit.fitting.observations import Observations
from skewfit.fitting.options import FitOptions
from skewfit.fitting.replicates import refit, similar_starts
from skewfit.fitting.result import FitResult
from skewfit.fitting.surface import Surface
from skewfit.numerics.arrays import Floats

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

    def reporting_to(self, progress: Callable[[int], object]) -> "Resampling":
        """`progress` receives the number of replicates just finished."""
        return replace(self, progress=progress)

    def run(self, function: Callable[[Batch], Outcome], data: Observations, stream: int = 0) -> list[Outcome]:
        """`function` of each batch, in order. Different `stream`s draw different numbers."""
        size = int(np.clip(20_000 // data.y.size, 1, 50))
        counts = [min(size, self.replicates - start) for start in range(0, self.replicates, size)]
        waiting = iter(counts)

        def advance(batches: int) -> None:
            if self.progress:
                self.progress(sum(next(waiting) for _ in range(batches)))

        batches = [Batch(count, (self.seed, stream, index)) for index, count in enumerate(counts)]
        return self.workers.map(function, batches, advance)

    def failure_warnings(self, failed: int, of: str) -> list[str]:
        if failed == self.replicates:
            raise FitError(
                f"None of the {failed:,} bootstrap replicates {of} could be fitted. Leave out --bootstrap, "
                "or fit a smaller model."
            )
        if not failed:
            return []
        return [
            f"{failed:,} of {self.replicates:,} bootstrap replicates {of} had no proper maximum or lost a "
            "covariate, and are left out. If they are many, distrust the result and fit a smaller model."
        ]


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
    location: Floats
    errors: Distribution

    @classmethod
    def of(cls, fit: FitResult) -> "Simulator":
        if (design := _one_row_each(fit.observations)) is None:
            raise InputError(
                f"Simulating a sample needs weights that are whole numbers and add up to at most "
                f"{_MOST_EXPANDED_ROWS:,}. Round the weights, or leave out --bootstrap."
            )
        return cls(design, design.x @ fit.beta, fit.errors)

    def draw(self, batch: Batch) -> Floats:
        """(replicates, rows, d)."""
        errors = self.errors.rvs(batch.count * len(self.location), random_state=batch.rng)
        return self.location + errors.reshape(batch.count, *self.location.shape)


@dataclass(frozen=True)
class Refitter:
    """Fits one family to simulated samples. A pilot sample from the same source supplies units and starts."""

    surface: Surface
    starts: Starts

    @classmethod
    def piloted(cls, simulator: Simulator, options: FitOptions) -> "Refitter":
        for attempt in range(_PILOT_TRIES):
            surface = find_surface(
                replace(simulator.design, y=simulator.draw(Batch(1, (attempt,)))[0]), options
            )
            if len(surface.search.maxima):
                return cls(surface, similar_starts(surface))
        raise FitError(
            f"The family {options.family!r} has no proper maximum on samples simulated from the fit. "
            "Leave out --bootstrap, or fit a smaller model."
        )

    def fit(self, y: Floats) -> Runs:
        """Values are the objective in the user's units, and tasks number the samples that had a maximum."""
        runs = refit(
            self.surface, self.starts, self.surface.frame.standardized(self.surface.observations.x, y), None
        )
        return replace(runs, values=runs.values + self.surface.log_jacobian)


def simulated_p_value(observed: float, simulated: Floats) -> float:
    """Counts the observed sample as one of the draws, so that it is never 0."""
    return float((1 + (simulated >= observed - 1e-6).sum()) / (1 + len(simulated)))


def percentile_interval(values: Floats, level: float) -> Floats:
    """(2, ...): order statistics along the first axis, and so safe with infinite values."""
    rank = max(1, int((len(values) + 1) * (1 - level) / 2 + 1e-9))
    return np.sort(values, axis=0)[[rank - 1, -rank]]
