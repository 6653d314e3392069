"""Several families on the same data: information criteria, and likelihood-ratio tests between nested ones."""

from collections import defaultdict
from dataclasses import asdict, dataclass, replace
from functools import partial
from itertools import permutations

import numpy as np

from skewfit.cautions import Caution, warning_fields
from skewfit.errors import FitError
from skewfit.inference.fit import Fit, fit_at, fit_observations, search_candidates
from skewfit.inference.replicates import Batch, Refitter, Resampling, Simulator, simulated_p_value
from skewfit.jsonable import Document
from skewfit.models.model import Model
from skewfit.models.observations import INTERCEPT, Observations
from skewfit.numerics.arrays import Floats

_INVERTED = -0.01  # a ratio below this is more than the error of the two searches


@dataclass(frozen=True)
class RatioTest:
    """A likelihood-ratio test between two families, given by their labels."""

    null: str
    alternative: str
    statistic: float
    null_law: str  # the name of the null distribution, under its key in the output
    p_value: float
    bootstrap_p_value: float | None = None
    bootstrap_failed: int = 0


@dataclass(frozen=True)
class Comparison:
    """The fits of several families, by their labels, and the tests between them."""

    fits: dict[str, Fit]
    failures: dict[str, str]  # the reason, for each family that has no proper maximum
    tests: list[RatioTest]
    warnings: list[Caution]
    data: Observations

    def best(self, criterion: str) -> str:
        """Return the family with the least `aic` or `bic`."""
        return min(self.fits, key=lambda family: getattr(self.fits[family], criterion))

    @property
    def nulls(self) -> list[str]:
        """The families that are the null of some test."""
        return list(dict.fromkeys(test.null for test in self.tests))

    def to_dict(self) -> Document:
        fits = [
            {
                "family": family,
                **({"components": fit.model.components} if fit.model.components else {}),
                "parameters": fit.likelihood.free_parameters,
                "loglik": fit.loglik,
                "aic": fit.aic,
                "bic": fit.bic,
            }
            | ({} if fit.penalized_loglik is None else {"penalized_loglik": fit.penalized_loglik})
            | {"boundary": fit.boundary, "model": fit.keys}
            for family, fit in self.fits.items()
        ]
        return {
            "n": next(iter(self.fits.values())).n,
            "method": "mple" if any(fit.model.method == "mple" for fit in self.fits.values()) else "mle",
            "fits": fits + [{"family": family, "error": reason} for family, reason in self.failures.items()],
            "tests": [asdict(test) for test in self.tests],
            "best": {criterion: self.best(criterion) for criterion in ("aic", "bic")},
            **warning_fields(self.warnings),
        }


def compare(observations: Observations, candidates: list[Model]) -> Comparison:
    """Fit every candidate, and test each against every other that contains it."""
    fits, failures = dict[str, Fit](), {}
    for model in candidates + _constant_versions(observations, candidates):
        try:
            fits |= {fit.model.label: fit for fit in _fits_of(observations, model)}
        except FitError as error:
            failures[model.label] = str(error)
    if not fits:
        raise FitError(next(iter(failures.values())))
    heard = list(fits.items())
    if all(model.components for model in candidates):
        # Mixtures have no tests, and are ranked. That a loser has components to spare needs no warning.
        fits = dict(sorted(heard, key=lambda item: item[1].bic))
        heard = list(fits.items())[:1]
    warnings = [warning.about(family) for family, fit in heard for warning in fit.warnings]

    tests, doubts = [], defaultdict(list)
    for null, alternative in permutations(fits.values(), 2):
        # A model that is held constant lacks terms that all the others have, and so contains none of them.
        if null.model.components or alternative.model.constant:
            continue
        if reference := alternative.likelihood.tests.null_distribution(null.likelihood):
            names = null.model.label, alternative.model.label
            statistic = 2 * (_objective(alternative) - _objective(null))
            if statistic < _INVERTED:
                text = (
                    f"{names[1]} contains {names[0]}, yet its best proper maximum is lower: from that fit "
                    "its likelihood rises to a pole. The test between them means nothing; fix --nu."
                )
                warnings.append(Caution("inverted-test", text))
            if doubt := alternative.likelihood.tests.doubt(null.model, null.keys, alternative.search.best):
                doubts[doubt].append(" against ".join(names))
            tests.append(RatioTest(*names, max(statistic, 0.0), reference.name, reference.p_value(statistic)))
    for doubt, pairs in doubts.items():
        text = f"The large-sample p-value is too small for {', '.join(pairs)}: {doubt}. Add --bootstrap 999."
        warnings.append(Caution("uncalibrated", text))
    return Comparison(fits, failures, tests, warnings, observations)


def _fits_of(observations: Observations, model: Model) -> list[Fit]:
    """Return the model's fit, or that of each of its candidates that a choice by BIC would try."""
    if len(model.candidates()) == 1:
        return [fit_observations(observations, model, profile_intervals=False)]
    tried = search_candidates(observations, model)
    return [fit_at(each.model, each.likelihood, each.found, 0.95, profile_intervals=False) for each in tried]


def _constant_versions(data: Observations, candidates: list[Model]) -> list[Model]:
    """Return the largest model with each part that varies made constant in turn."""
    largest = max(candidates, key=lambda model: model.size(model.taken(data)))
    parts = largest.taken(data).parts
    return [replace(largest, constant=(name,)) for name, part in parts.items() if part.terms != (INTERCEPT,)]


def _objective(fit: Fit) -> float:
    """Return what the fit maximised.

    The penalty is 0 at alpha = 0 and bounded in n, so a penalised ratio has the same null distribution.
    """
    return fit.loglik if fit.penalized_loglik is None else fit.penalized_loglik


def calibrated(comparison: Comparison, resampling: Resampling) -> Comparison:
    """Return the comparison with each test's p-value also found by simulating from its null family's fit."""
    tests = list(comparison.tests)
    warnings = [warning for warning in comparison.warnings if warning.code != "uncalibrated"]
    for stream, null in enumerate(comparison.nulls):
        places = [place for place, test in enumerate(tests) if test.null == null]
        simulator = Simulator.of(comparison.fits[null], comparison.data)
        families = [null] + [tests[place].alternative for place in places]
        refitters = [Refitter.piloted(simulator, comparison.fits[family].model) for family in families]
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
    """Return each later family's ratio to the first, as (replicates, alternatives). A failure is NaN."""
    samples = simulator.draw(batch)
    values = np.full((batch.count, len(refitters)), np.nan)
    for column, refitter in enumerate(refitters):
        runs = refitter.fit(samples)
        values[runs.tasks, column] = runs.values
    return np.maximum(2 * (values[:, 1:] - values[:, :1]), 0.0)
