"""Several families on the same data: information criteria, and likelihood-ratio tests between nested ones."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import permutations

import numpy as np

from skewfit.diagnostics.null_laws import null_law
from skewfit.diagnostics.replicates import Batch, Refitter, Resampling, Simulator, simulated_p_value
from skewfit.errors import FitError, InputError
from skewfit.fitting.fit import fit_observations
from skewfit.fitting.observations import Observations
from skewfit.fitting.options import JONES_FADDY, FitOptions
from skewfit.fitting.result import FitResult
from skewfit.numerics.arrays import Floats

DEFAULT_FAMILIES = ("normal", "t", "sn", "st")
_UNCALIBRATED = (
    "A fit at infinite alpha makes the large-sample p-value for skewness too small, above all with several "
    "responses. Add --bootstrap 999."
)


@dataclass(frozen=True)
class RatioTest:
    null: str
    alternative: str
    statistic: float
    null_law: str
    p_value: float
    bootstrap_p_value: float | None = None
    bootstrap_failed: int = 0


@dataclass(frozen=True)
class Comparison:
    fits: dict[str, FitResult]
    failures: dict[str, str]  # the reason, for each family that has no proper maximum
    tests: list[RatioTest]
    warnings: list[str]

    def best(self, criterion: str) -> str:
        """The family with the least `aic` or `bic`."""
        return min(self.fits, key=lambda family: getattr(self.fits[family], criterion))

    @property
    def nulls(self) -> list[str]:
        return list(dict.fromkeys(test.null for test in self.tests))


def family_options(families: list[str], nu: float | None, method: str) -> list[FitOptions]:
    """One family joins the usual four, and several stand alone. `nu` is for those that have it free."""
    names = list(dict.fromkeys(families if len(families) > 1 else [*DEFAULT_FAMILIES, *families]))
    if nu is not None and not {"t", "st"} & set(names):
        raise InputError("--nu fixes nu in the families t and st, and neither is compared. Leave it out.")
    return [
        FitOptions(name, nu if name in ("t", "st") else None, "mle" if name == JONES_FADDY else method)
        for name in names
    ]


def compare(observations: Observations, candidates: list[FitOptions]) -> Comparison:
    fits, failures = {}, {}
    for options in candidates:
        try:
            fits[options.family] = fit_observations(observations, options)
        except FitError as error:
            failures[options.family] = str(error)
    if not fits:
        raise FitError(next(iter(failures.values())))
    warnings = [f"{family}: {warning}" for family, fit in fits.items() for warning in fit.warnings]

    tests = []
    for null, alternative in permutations(fits.values(), 2):
        has_constant = null.surface.objective.sample.spans_constant
        if law := null_law(null.options, alternative.options, len(observations.names), has_constant):
            names = null.options.family, alternative.options.family
            statistic = 2 * (_objective(alternative) - _objective(null))
            if statistic < -0.01:
                warnings.append(
                    f"{names[1]} contains {names[0]}, yet its best proper maximum is lower: from that fit "
                    "its likelihood climbs to a pole. The test between them means nothing; fix --nu."
                )
            if "alpha" in alternative.boundary and not null.options.skewed and _UNCALIBRATED not in warnings:
                warnings.append(_UNCALIBRATED)
            tests.append(RatioTest(*names, max(statistic, 0.0), law.name, law.p_value(statistic)))
    return Comparison(fits, failures, tests, warnings)


def _objective(fit: FitResult) -> float:
    """The penalty is 0 at alpha = 0 and bounded in n, so the penalised ratio has the same null laws."""
    return fit.loglik if fit.penalized_loglik is None else fit.penalized_loglik


def calibrated(comparison: Comparison, resampling: Resampling) -> Comparison:
    """With each test's p-value also found by simulating from its null family's fit."""
    tests = list(comparison.tests)
    warnings = [warning for warning in comparison.warnings if warning != _UNCALIBRATED]
    for stream, null in enumerate(comparison.nulls):
        places = [place for place, test in enumerate(tests) if test.null == null]
        simulator = Simulator.of(comparison.fits[null])
        families = [null] + [tests[place].alternative for place in places]
        refitters = [Refitter.piloted(simulator, comparison.fits[family].options) for family in families]
        work = partial(simulated_ratios, simulator, refitters)
        ratios = np.concatenate(resampling.run(work, simulator.design, stream))
        for place, column in zip(places, ratios.T, strict=True):
            test, fitted = tests[place], column[~np.isnan(column)]
            failed = len(column) - len(fitted)
            warnings += resampling.failure_warnings(failed, f"of {null} against {test.alternative}")
            p_value = simulated_p_value(test.statistic, fitted)
            tests[place] = replace(test, bootstrap_p_value=p_value, bootstrap_failed=failed)
    return replace(comparison, tests=tests, warnings=warnings)


def simulated_ratios(simulator: Simulator, refitters: list[Refitter], batch: Batch) -> Floats:
    """(replicates, alternatives): each later family against the first, and NaN where either failed."""
    samples = simulator.draw(batch)
    values = np.full((batch.count, len(refitters)), np.nan)
    for column, refitter in enumerate(refitters):
        runs = refitter.fit(samples)
        values[runs.tasks, column] = runs.values
    return np.maximum(2 * (values[:, 1:] - values[:, :1]), 0.0)
