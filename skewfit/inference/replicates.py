"""The bootstrap: samples like the data, each fitted again from the maxima of a search that was made once.

A fit's intervals resample its rows, or whole clusters of them, and a test simulates from the fitted model.
Replicates are drawn in groups that depend on the seed and the sizes alone, and so not on where they run.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from skewfit import limits
from skewfit.cautions import Caution
from skewfit.errors import FitError, InputError
from skewfit.inference.answers import Sampling
from skewfit.inference.clusters import resampled_estimates, resampled_weights
from skewfit.inference.fit import Fit, maximize
from skewfit.inference.methods import fit_by_method
from skewfit.inference.parallel import HERE, Workers, counting
from skewfit.models.likelihood import Likelihood
from skewfit.models.model import Model
from skewfit.models.observations import Observations
from skewfit.models.specification import Keys
from skewfit.numerics.arrays import Floats
from skewfit.search.runs import Runs, Starts
from skewfit.search.stages import Search, refit

Outcome = TypeVar("Outcome")
KEPT_AVERAGES = "The simulated samples keep the real series' moving averages, which holds for a long series."
_MOST_EXPANDED_ROWS = 5_000_000  # that weights may stand for in a simulated sample, which bounds its memory
_PILOT_TRIES = 20  # a family that fails on this many simulated samples would fail on most replicates
# A group holds about this many values, but where the sets are tiny the work is still split in two or more.
# Each group has its own seed, so a change to these numbers changes the draws.
_GROUP_VALUES, _SMALL_GROUP, _LARGEST_GROUP = 32_000, 50, 500


@dataclass(frozen=True)
class Replicates:
    """Some replicates that are drawn from one seed and fitted together."""

    count: int
    seed: tuple[int, ...]

    @property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)


@dataclass(frozen=True)
class Resampling:
    """How many replicates to draw, from which seed, and where they run."""

    replicates: int
    seed: int
    workers: Workers = HERE
    progress: Callable[[int], object] | None = None

    def __post_init__(self) -> None:
        limits.REPLICATES.check(self.replicates)

    def to_dict(self) -> dict[str, int]:
        return {"replicates": self.replicates, "seed": self.seed}

    def reporting_to(self, progress: Callable[[int], object]) -> "Resampling":
        """Return this resampling with `progress`, which receives the number of replicates just finished."""
        return replace(self, progress=progress)

    def run(
        self, function: Callable[[Replicates], Outcome], data: Observations, stream: int = 0
    ) -> list[Outcome]:
        """Return `function` of each group, in order. Different `stream`s draw different numbers."""
        most = np.clip((self.replicates + 1) // 2, _SMALL_GROUP, _LARGEST_GROUP)
        size = int(np.clip(_GROUP_VALUES // data.y.size, 1, most))
        counts = [min(size, self.replicates - start) for start in range(0, self.replicates, size)]
        groups = [Replicates(count, (self.seed, stream, index)) for index, count in enumerate(counts)]
        return self.workers.map(function, groups, counting(self.progress, counts))

    def failure_warnings(self, failed: int, of: str) -> list[Caution]:
        """Warn that some replicates `of` a kind could not be fitted, or raise `FitError` if none could."""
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
    """Return whether the weights are whole numbers, and few enough in all."""
    return not (weights % 1).any() and bool(weights.sum() <= _MOST_EXPANDED_ROWS)


def check_independent(data: Observations) -> None:
    """Refuse to simulate samples like these, if their rows are clustered or are those of a survey."""
    if data.clusters is not None:
        raise InputError(
            "--bootstrap simulates independent rows of equal weight here, so with --cluster or sampling "
            "weights its p-values would be too small. Leave out --bootstrap: the result then allows for them."
        )


@dataclass(frozen=True)
class Simulator:
    """New responses from a fitted model, at the same covariates."""

    design: Observations
    model: Model
    keys: Keys

    @classmethod
    def of(cls, fit: Fit, data: Observations | None = None) -> "Simulator":
        """Return the fit's simulator. `data` may have parts that only larger models use."""
        design = data or fit.observations
        if design.weights is not None:
            if not can_repeat_rows(design.weights):
                raise InputError(
                    f"Simulating a sample needs weights that are whole numbers and add up to at most "
                    f"{_MOST_EXPANDED_ROWS:,}. Leave out --bootstrap."
                )
            rows = np.repeat(np.arange(len(design.y)), design.weights.astype(int))
            design = replace(design.take(rows), weights=None)
        return cls(design, fit.model, fit.keys)

    def draw(self, replicates: Replicates) -> Floats:
        """Return new responses (replicates, rows, d), or for censored rows their bounds."""
        return self.model.simulate(self.keys, self.design, replicates.count, replicates.rng)


@dataclass(frozen=True)
class Refitter:
    """Fits of a model to samples like one that has been searched, which supplies units and starts."""

    likelihood: Likelihood
    maxima: Runs
    starts: Starts

    @classmethod
    def of(cls, likelihood: Likelihood, found: Search) -> "Refitter":
        """Return the refitter for samples like that of `likelihood`."""
        return cls(likelihood, found.maxima, likelihood.strategy.similar_starts(found.maxima))

    @classmethod
    def piloted(cls, simulator: Simulator, model: Model) -> "Refitter":
        """Return the model's refitter for the simulator's samples, from a whole search of one of them."""
        for attempt in range(_PILOT_TRIES):
            pilot = simulator.design.with_responses(simulator.draw(Replicates(1, (attempt,)))[0])
            with suppress(FitError):
                likelihood, found = maximize(pilot, model)
                if len(found.maxima):
                    return cls.of(likelihood, found)
        raise FitError(
            f"The family {model.family!r} has no proper maximum on samples simulated from the fit. "
            "Leave out --bootstrap, or fit a smaller model."
        )

    def fit(self, y: Floats) -> Runs:
        """Return the maximum of each simulated sample that has one, with its value in the user's units."""
        values, log_jacobians = self.likelihood.standardized(y)
        runs = self.fit_standardized(values, None)
        return replace(runs, values=runs.values + log_jacobians[runs.tasks])

    def fit_standardized(self, values: Floats, weights: Floats | None) -> Runs:
        """Return the maximum of each set of a `Sample` that has one. The runs' tasks number the sets."""
        return refit(self.likelihood.strategy, self.maxima, self.starts, values, weights)


def simulated_p_value(observed: float, simulated: Floats) -> float:
    """Return the Monte Carlo p-value. It counts the observed sample as a draw, and so is never 0."""
    return float((1 + (simulated >= observed - 1e-6).sum()) / (1 + len(simulated)))


def percentile_interval(values: Floats, level: float) -> Floats:
    """Return the ends (2, ...) as order statistics along the first axis, which allows infinite values."""
    rank = max(1, int((len(values) + 1) * (1 - level) / 2 + 1e-9))
    return np.sort(values, axis=0)[[rank - 1, -rank]]


# A fit's intervals.


def bootstrap(fit: Fit, resampling: Resampling) -> Fit:
    """Return the fit with its `bootstrap` filled in."""
    if fit.margins:
        work = partial(_copula_estimates, replace(fit, margins=()))
    else:
        work = partial(replicate_estimates, Refitter.of(fit.likelihood, fit.search))
    estimates, names = (
        np.concatenate(resampling.run(work, fit.observations)),
        [*fit.estimates, *fit.dependence],
    )
    failed = resampling.replicates - len(estimates)
    warnings = resampling.failure_warnings(failed, "of the rows")
    if (len(estimates) + 1) * (1 - fit.level) < 2 - 1e-9:
        text = (
            f"{len(estimates)} replicates are too few for a {100 * fit.level:g}% interval, so these are the "
            "smallest and largest values seen. Use --bootstrap 1000."
        )
        warnings.append(Caution("few-replicates", text))
    ends = percentile_interval(estimates, fit.level).T.tolist()
    if fit.on_frontier:
        verdict = "are too short. Go by the posterior's."
        if fit.answers.automatic:
            ends = [[np.nan, np.nan]] * len(ends)
            verdict = "would be too short, and are empty. Go by the posterior's, or insist with --method mle."
        cause = "Resampled rows never fall outside the fitted edge"
        text = f"{cause}, so at infinite alpha the bootstrap intervals {verdict}"
        warnings.append(Caution("frontier-bootstrap", text))
    infinite = dict(zip(names, np.isinf(estimates).sum(axis=0).tolist(), strict=True))
    shapes = [name for name in names if infinite[name]] if fit.margins else []
    shapes += [each.name for each in fit.likelihood.parameters if each.shape] if fit.maximum else []
    summary = {
        "method": "percentile",
        **resampling.to_dict(),
        "failed": failed,
        "infinite": {name: infinite[name] for name in shapes},
        "intervals": {name: {"lower": a, "upper": b} for name, (a, b) in zip(names, ends, strict=True)},
    }
    return replace(fit, bootstrap=summary, warnings=fit.warnings + warnings)


def replicate_estimates(refitter: Refitter, drawn: Replicates) -> Floats:
    """Return the estimates (replicates, parameters) of those replicates that have a proper maximum."""
    return resampled_estimates(refitter.likelihood, refitter.maxima, refitter.starts, drawn.count, drawn.rng)


def _copula_estimates(fit: Fit, drawn: Replicates) -> Floats:
    """Return what `replicate_estimates` does, and the `dependence`. Each replicate has its own margins."""
    data, names, found = fit.observations, [*fit.estimates, *fit.dependence], []
    for weights in resampled_weights(data.row_weights, data.clusters, drawn.count, drawn.rng):
        rows = replace(data, weights=weights, clusters=None, is_survey=False).take(weights > 0)
        with suppress(FitError, InputError, KeyError):  # BIC may choose a margin with other parameters
            own = fit_by_method(rows, fit.model, fit.level, Sampling(draws=0), near=fit.keys)
            found.append([(own.estimates | own.dependence)[name].estimate for name in names])
    return np.reshape(found, (-1, len(names)))
