"""Several models of the same rows: information criteria, and tests between those that are nested."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from itertools import permutations

import numpy as np

from skewfit.cautions import Caution, warning_fields
from skewfit.errors import FitError, InputError
from skewfit.inference.answers import Sampling
from skewfit.inference.clusters import degrees_of_freedom, design_effect
from skewfit.inference.estimates import critical_value
from skewfit.inference.fit import Fit, fit_at, fit_observations, search_candidates
from skewfit.inference.methods import fit_by_method
from skewfit.inference.nesting import added_terms, score_test
from skewfit.inference.parallel import HERE, Workers
from skewfit.inference.replicates import Refitter, Replicates, Resampling, Simulator, simulated_p_value
from skewfit.jsonable import Document
from skewfit.models.model import Model
from skewfit.models.observations import INTERCEPT, Observations
from skewfit.models.specification import chi_square
from skewfit.numerics import scipy_special as special
from skewfit.numerics.arrays import Floats, blocks
from skewfit.numerics.roots import Inverse

SCORE_TEST = "score test"
_INVERTED = -0.01  # a ratio below this is more than the error of the two searches
# A test that needs it is simulated in these rounds, unasked, until so many ratios have passed its own. Its
# p-value is then above 0.05 however the rest would fall (Besag and Clifford 1991).
_ROUNDS, _CLEARLY_OFTEN = (49, 50, 100), 10
_MOST_FAILED = 0.1  # if a larger share of those replicates fails, the rest could mislead
# In the units of `_work`. The first is up to ten seconds of one core, if no test stops early.
_MOST_WORK, _PARCEL_WORK = 5e6, 1e6


@dataclass(frozen=True)
class Candidate:
    """A model to compare, and its observations. All candidates share their rows, weights and clusters."""

    model: Model
    data: Observations
    name: str = ""  # of its formula or its saved fit, where those differ
    is_named_alone: bool = False  # whether that name needs no family beside it
    log_slopes: Floats | float = 0.0  # each row's `log_jacobians`, where the responses differ
    earlier: Fit | None = None  # a fit of the same model and observations, whose search will do

    def label(self, model: Model) -> str:
        """Return the label of its fit by `model`, which is its own unless BIC chooses among several."""
        return (
            self.name if self.is_named_alone else f"{self.name} [{model.label}]" if self.name else model.label
        )


@dataclass(frozen=True)
class RatioTest:
    """A test between two nested models, given by their labels."""

    null: str
    alternative: str
    statistic: float  # the likelihood ratio, over any design effect unless p is from the score test
    null_law: str  # the name of the null distribution, under its key in the output
    p_value: float | None  # None where the large-sample one is too small, and nothing was simulated
    bootstrap_p_value: float | None = None
    bootstrap_failed: int = 0


@dataclass
class Comparison:
    """The fits of several models, by their labels, and the tests between them."""

    fits: dict[str, Fit]
    failures: dict[str, str]  # the reason, for each family that has no proper maximum
    tests: list[RatioTest]
    fit_warnings: list[Caution]
    doubts: dict[tuple[str, str], str]  # why a null and an alternative have no large-sample p-value
    candidates: dict[str, Candidate]  # the one behind each fit
    design_effect: float = 1.0  # how many rows are worth one independent row, in telling the fits apart

    @property
    def data(self) -> Observations:
        """The first candidate's observations, whose weights and clusters are those of all."""
        return next(iter(self.candidates.values())).data

    @property
    def has_names(self) -> bool:
        """Whether formulas or saved fits are compared, and not just families."""
        return any(each.name for each in self.candidates.values())

    @cached_property
    def row_logliks(self) -> dict[str, Floats]:
        return {
            label: _row_logliks(fit) + self.candidates[label].log_slopes for label, fit in self.fits.items()
        }

    def change_of_units(self, label: str) -> float:
        """Return what takes a fit's log-likelihood to the units in which the fits are compared."""
        return float(np.sum(self.data.row_weights * self.candidates[label].log_slopes))

    def loglik(self, label: str) -> float:
        return self.fits[label].loglik + self.change_of_units(label)

    def refitter(self, null: str, label: str) -> Refitter:
        """Return the refitter of one fit, with its own terms, for samples from the fit `null`."""
        source = self.simulator(null)
        design = Simulator.of(self.fits[label], self.candidates[label].data).design
        return Refitter.piloted(
            _Redesigned(design, source.model, source.keys, source), self.fits[label].model
        )

    def simulator(self, null: str) -> Simulator:
        return Simulator.of(self.fits[null], self.candidates[null].data)

    @property
    def warnings(self) -> list[Caution]:
        """Those of the fits, and one for each reason why p-values are empty."""
        empty: dict[str, list[str]] = {}
        for test in self.tests:
            if test.p_value is None:
                pair = test.null, test.alternative
                empty.setdefault(self.doubts[pair], []).append(" against ".join(pair))
        remedy = (
            "Add --bootstrap 999."
            if self.data.clusters is None
            else "Rows that are clustered or unevenly weighted count for fewer. Go by the intervals of fit."
        )
        opening = "The p-value is left empty for {}, since the large-sample one is too small: {}. {}"
        return self.fit_warnings + [
            Caution("uncalibrated", opening.format(", ".join(pairs), doubt, remedy))
            for doubt, pairs in empty.items()
        ]

    def criteria(self, family: str) -> dict[str, float]:
        """Return a fit's `aic` and `bic`. A design effect raises their penalties, as in the quasi-AIC."""
        fit, effect = self.fits[family], self.design_effect
        size = effect * fit.free_parameters
        penalties = {"aic": 2.0, "bic": float(np.log(fit.n / effect))}
        return {name: penalty * size - 2 * self.loglik(family) for name, penalty in penalties.items()}

    def best(self, criterion: str) -> str:
        """Return the family with the least `aic` or `bic`."""
        return min(self.fits, key=lambda family: self.criteria(family)[criterion])

    def is_simulated(self, test: RatioTest) -> bool:
        """Return whether the test's `p_value` comes from simulation."""
        return test.p_value is not None and (test.null, test.alternative) in self.doubts

    @property
    def nulls(self) -> list[str]:
        """The families that are the null of some test."""
        return list(dict.fromkeys(test.null for test in self.tests))

    def to_dict(self) -> Document:
        fits = [
            {
                "family": family,
                **({"components": fit.model.components} if fit.model.components else {}),
                "parameters": fit.free_parameters,
                "loglik": self.loglik(family),
                **self.criteria(family),
            }
            | (
                {}
                if fit.penalized_loglik is None
                else {"penalized_loglik": fit.penalized_loglik + self.change_of_units(family)}
            )
            | {"boundary": fit.boundary, "model": fit.keys}
            for family, fit in self.fits.items()
        ]
        return {
            "n": next(iter(self.fits.values())).n,
            **({} if self.data.clusters is None else {"design_effect": self.design_effect}),
            "method": "mple" if any(fit.model.method == "mple" for fit in self.fits.values()) else "mle",
            "fits": fits + [{"family": family, "error": reason} for family, reason in self.failures.items()],
            "tests": [asdict(test) for test in self.tests],
            "best": {criterion: self.best(criterion) for criterion in ("aic", "bic")},
            **warning_fields(self.warnings),
        }


@dataclass(frozen=True)
class _Redesigned(Simulator):
    """The samples of the simulator `source`, beside a design that has more terms."""

    source: Simulator

    def draw(self, replicates: Replicates) -> Floats:
        return self.source.draw(replicates)


def compare(observations: Observations, models: list[Model], done: Iterable[Fit] = ()) -> Comparison:
    """Compare models of the same observations, and the largest of them with each part held constant.

    The fits that are `done` on those observations spare their models a search.
    """
    earlier = {fit.model: fit for fit in done if observations.clusters is None}
    models = models + _constant_versions(observations, models)
    return compare_candidates(
        [Candidate(model, observations, earlier=earlier.get(model)) for model in models]
    )


def compare_candidates(candidates: list[Candidate]) -> Comparison:
    """Fit every candidate, and test each against every other that contains it."""
    fits, failures, behind = dict[str, Fit](), {}, dict[str, Candidate]()
    for each in candidates:
        try:
            for fit in _fits_of(each):
                fits[label := each.label(fit.model)], behind[label] = fit, each
        except FitError as error:
            failures[each.label(each.model)] = str(error)
    if not fits:
        raise FitError(next(iter(failures.values())))
    found = Comparison(fits, failures, [], [], {}, behind)
    if found.data.clusters is not None:
        highest = found.row_logliks[max(fits, key=found.loglik)]
        effects = (_design_effect(highest - own, found.data) for own in found.row_logliks.values())
        found.design_effect = max(effects)
    heard = list(fits)
    if all(each.model.components for each in candidates):
        # Mixtures have no tests, and are ranked. That a loser has components to spare needs no warning.
        heard.sort(key=lambda label: found.criteria(label)["bic"])
        found.fits, heard = {label: fits[label] for label in heard}, heard[:1]
    found.fit_warnings.extend(warning.about(label) for label in heard for warning in fits[label].warnings)
    found.tests.extend(filter(None, (_test(found, *labels) for labels in permutations(fits, 2))))
    return found


def _test(found: Comparison, *labels: str) -> RatioTest | None:
    """Return the test of the first fit against the second, if that contains it, and record any doubts."""
    (null, alternative), data = (found.fits[label] for label in labels), found.data
    # A model that is held constant lacks terms that all the others have, and so contains none of them.
    if null.model.components or alternative.model.components or alternative.model.constant:
        return None
    if null.margins or alternative.margins:  # a ratio of fits in two stages has no known distribution
        return None
    if null.model.skewed and null.model.penalized != alternative.model.penalized:
        return None
    inner, outer = (found.candidates[label].data for label in labels)
    added = {} if inner is outer else added_terms(null.observations, alternative.observations)
    if added is None:
        return None
    statistic, likelihood = 2 * (_objective(alternative) - _objective(null)), alternative.likelihood
    extra = likelihood.free_parameters - null.likelihood.free_parameters
    if added and (null.model.title, null.model.fixed_nu) == (
        alternative.model.title,
        alternative.model.fixed_nu,
    ):
        test = RatioTest(labels[0], labels[1], max(statistic, 0.0), f"{SCORE_TEST}({extra})", None)
        if not np.isnan(by_scores := score_test(null, inner, added)):
            return replace(test, p_value=float(by_scores))
        found.doubts[labels[0], labels[1]] = "too few rows or clusters bear on the added terms"
        return test
    if not added:
        reference = likelihood.null_distribution(null.likelihood)
    elif reference := alternative.model.null_distribution(null.model, len(data.names), True):
        on_boundary = null.model.fixed_nu == np.inf and alternative.model.fixed_nu is None
        reference = chi_square(extra - on_boundary, on_boundary)
    if not reference:
        return None
    if statistic < _INVERTED and not null.model.constant:  # which --volatility penalises
        text = (
            f"{labels[1]} contains {labels[0]}, yet its best proper maximum is lower: from that fit "
            "its likelihood rises to a pole. The test between them means nothing; fix --nu."
        )
        found.fit_warnings.append(Caution("inverted-test", text))
    if data.clusters is not None:
        gains = found.row_logliks[labels[1]] - found.row_logliks[labels[0]]
        effect = _design_effect(gains, data)
        statistic /= 1 + (effect - 1) * _widening(gains, data) ** 2
        fewer = replace(likelihood.observations, weights=data.row_weights / effect)
        likelihood = replace(likelihood, observations=fewer)
    doubt = likelihood.doubt_of_test(null.model, null.keys, alternative.search.best)
    if added and alternative.model.skewed and (alternative.on_frontier or len(data.names) > 1):
        doubt = doubt or "the fits differ in both family and terms"
    if is_doubted := bool(doubt and statistic > 1e-6):
        found.doubts[labels[0], labels[1]] = str(doubt)
    p_value = None if is_doubted else reference.p_value(statistic)
    return RatioTest(labels[0], labels[1], max(float(statistic), 0.0), reference.name, p_value)


def _design_effect(gains: Floats, data: Observations) -> float:
    """Return Rao and Scott's divisor of a ratio, from each row's gain in log-likelihood.

    The gains are the rows' scores along the step between the fits, so this needs no information matrix, and
    holds where that is singular. With several degrees of freedom it errs on the side of large p-values.
    """
    assert data.clusters is not None
    is_same_fit = np.ptp(gains) < 1e-3  # the gains are then only the errors of the searches
    return 1.0 if is_same_fit else design_effect(gains, data.row_weights, data.clusters)


def _widening(gains: Floats, data: Observations) -> float:
    """Return the allowance for a design effect's own error, as Student's t over the normal at 5%.

    Satterthwaite's degrees of freedom are far fewer than the clusters where a few of them have the gains.
    """
    assert data.clusters is not None
    centred = gains - np.average(gains, weights=data.weights)
    squares = np.bincount(data.clusters, data.row_weights * centred) ** 2
    unevenness = squares.var() * len(squares) / max(squares.sum() ** 2, 1e-300)
    df = min(degrees_of_freedom(data), 2 / max(unevenness, 1e-6))
    return critical_value(0.95, df) / critical_value(0.95)


def _row_logliks(fit: Fit) -> Floats:
    """Return each row's log-likelihood."""
    data, fitted = fit.observations, fit.model.at(fit.keys, fit.observations)
    if data.is_plain:
        terms = fitted.logpdf(data.y[None])[0]
    else:
        # An exact value counts as a narrow interval.
        margins = 1e-3 * np.subtract(*np.quantile(np.unique(data.y), [0.75, 0.25])) * data.is_exact
        lower, upper = fitted.log_odds(data.ends.T + np.array([-margins, margins]))
        with np.errstate(all="ignore"):
            terms = special.log_expit(upper) + special.log_expit(-lower) + np.log(-np.expm1(lower - upper))
            terms -= np.log(np.where(margins > 0, 2 * margins, 1))
    return np.where(np.isfinite(terms), terms, 0.0)  # a row of no weight may lie beyond an edge


def _fits_of(candidate: Candidate) -> list[Fit]:
    """Return the model's fit, or that of each of its candidates that a choice by BIC would try."""
    # Only the errors would differ with clusters, and none are shown.
    model, observations = candidate.model, replace(candidate.data, clusters=None)
    if model.copula:
        return [fit_by_method(observations, model, 0.95, Sampling(draws=0), profile_intervals=False)]
    if earlier := candidate.earlier:
        return [fit_at(model, earlier.likelihood, earlier.search, 0.95, profile_intervals=False)]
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
    tests, warnings = list(comparison.tests), list(comparison.fit_warnings)
    for stream, null in enumerate(comparison.nulls):
        places = [place for place, test in enumerate(tests) if test.null == null]
        simulator = comparison.simulator(null)
        families = [null] + [tests[place].alternative for place in places]
        refitters = [comparison.refitter(null, family) for family in families]
        work = partial(simulated_ratios, simulator, refitters)
        ratios = np.concatenate(resampling.run(work, simulator.design, stream))
        for place, column in zip(places, ratios.T, strict=True):
            test, fitted = tests[place], column[~np.isnan(column)]
            failed = len(column) - len(fitted)
            warnings += resampling.failure_warnings(failed, f"of {null} against {test.alternative}")
            found = _simulated(test, fitted)
            test = found if test.p_value is None else test
            tests[place] = replace(test, bootstrap_p_value=found.p_value, bootstrap_failed=failed)
    return replace(comparison, tests=tests, fit_warnings=warnings)


def quickly_calibrated(comparison: Comparison, seed: int, workers: Workers = HERE) -> Comparison:
    """Return the comparison with its empty p-values simulated, where the fits are small enough."""
    fits, tests = comparison.fits, {(test.null, test.alternative): test for test in comparison.tests}
    alternatives: dict[str, list[str]] = {}
    for null, alternative in comparison.doubts:
        alternatives.setdefault(null, []).append(alternative)
    work = sum(_work(fits[family]) for null, others in alternatives.items() for family in (null, *others))
    rounds = np.count_nonzero(np.cumsum(_ROUNDS) * work <= _MOST_WORK)
    if comparison.data.clusters is not None or rounds < 2:
        return comparison
    for stream, (null, others) in enumerate(alternatives.items()):
        with suppress(FitError, InputError):
            simulator = comparison.simulator(null)
            refitters = {each: comparison.refitter(null, each) for each in (null, *others)}
            ratios = {other: np.empty(0) for other in others}
            for index, count in enumerate(_ROUNDS[:rounds]):
                passes = {other: (ratios[other] >= tests[null, other].statistic).sum() for other in others}
                if not (unsettled := [other for other in others if passes[other] < _CLEARLY_OFTEN]):
                    break
                samples = simulator.draw(Replicates(count, (seed, stream, index)))
                refit = partial(_ratios, [refitters[each] for each in (null, *unsettled)])
                parcels = [samples[some] for some in blocks(count, int(_PARCEL_WORK // work))]
                more = np.concatenate(workers.map(refit, parcels))
                for other, own in zip(unsettled, more.T, strict=True):
                    ratios[other] = np.r_[ratios[other], own]
            for other, own in ratios.items():
                if np.isnan(own).mean() <= _MOST_FAILED:
                    tests[null, other] = _simulated(tests[null, other], own[~np.isnan(own)])
    return replace(comparison, tests=list(tests.values()))


def _work(fit: Fit) -> float:
    """Return the cost of refitting one simulated sample, as measured on up to four responses."""
    data = fit.observations
    by_rows = 12 if data.bounds is not None else 4.5 if data.parts else 1.5 if len(data.names) > 1 else 1
    return by_rows * (1 if fit.model.skewed else 0.1) * fit.free_parameters * (500 + fit.n)


def _simulated(test: RatioTest, ratios: Floats) -> RatioTest:
    p_value = simulated_p_value(test.statistic, ratios)
    return replace(test, null_law=f"simulated({len(ratios)})", p_value=p_value)


def simulated_ratios(simulator: Simulator, refitters: list[Refitter], drawn: Replicates) -> Floats:
    """Return each later family's ratio to the first, as (replicates, alternatives). A failure is NaN."""
    return _ratios(refitters, simulator.draw(drawn))


def _ratios(refitters: list[Refitter], samples: Floats) -> Floats:
    values = np.full((len(samples), len(refitters)), np.nan)
    for column, refitter in enumerate(refitters):
        runs = refitter.fit(samples)
        values[runs.tasks, column] = runs.values
    return np.maximum(2 * (values[:, 1:] - values[:, :1]), 0.0)


def log_jacobians(data: Observations, inverse: Inverse, column: Floats) -> Floats:
    """Return what takes each row's log-likelihood from a transform of a `column` to the column's own units.

    It is NaN where the slope is 0 or infinite, as a root's is at 0. A censored row has a probability, which
    no change of units alters.
    """
    return np.where(data.is_exact, inverse.log_slope(column, np.nan), 0.0)
