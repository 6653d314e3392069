"""Judging a model by rows that it has not seen: it is fitted to some and forecasts others, many times over.

The *hits* of a forecast quantile are the rows that fell below it. Their tests are exact, since a year has two
or three rows beyond a 1% quantile, far too few for the chi-square distributions of Kupiec's and
Christoffersen's tests.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from skewfit.errors import FitError, InputError
from skewfit.inference.answers import Sampling
from skewfit.inference.clusters import design_effect, rows_in_order
from skewfit.inference.fit import Fit
from skewfit.inference.importance import effective_count, resample
from skewfit.inference.methods import answering, fit_by_method, fit_margin
from skewfit.inference.prediction import Predictor
from skewfit.inference.variation import Variation
from skewfit.jsonable import Document
from skewfit.models.core import per_response
from skewfit.models.model import Keys, Model
from skewfit.models.observations import Observations
from skewfit.numerics import scipy_special as special
from skewfit.numerics.arrays import Floats, Integers, Mask, with_gaps
from skewfit.numerics.newton import Status
from skewfit.numerics.p_values import binomial_test
from skewfit.search.objective import FINE, optimize
from skewfit.search.runs import Starts

if TYPE_CHECKING:
    from skewfit.inference.sums import Sum

# A refit only follows the last maximum, and makes no whole search, if that was of so many rows and no other
# came within so much of its log-likelihood, and if the rows have changed by no more than this fraction since
# the last whole search. A test holds the result to that of whole searches.
_ROWS_TO_FOLLOW, _CLEAR_LEAD, _MOST_CHANGE = 300, 10.0, 0.5
_REWEIGHTED_DRAWS = 800  # which give a quantile to about 0.2%


@dataclass(frozen=True)
class Refit:
    """The rows to fit, and those to forecast."""

    fitted: Observations
    unseen: Observations
    changed: float  # the fraction of `fitted` that the refit before lacked; infinite if the terms differ
    totals: Floats | None = None  # (unseen rows, sums): those of the period that a row begins, or else NaN


@dataclass(frozen=True)
class Forecast:
    """The outcome of one refit, for its unseen rows."""

    columns: dict[str, Floats]  # those of `predict`
    # (rows, d, probabilities): 1 below a quantile and 0 above, or a probability if censoring hides which.
    hits: Floats
    cdfs: Floats  # (rows, d): the probability below each exact value, if any shortfall is to be tested
    is_near_edge: bool  # whether it is that of a maximum at or near the frontier
    has_draws: bool  # whether it is a posterior's


@dataclass(frozen=True)
class Forecaster:
    """A model with what is to be forecast. It travels to the workers."""

    model: Model
    sampling: Sampling
    level: float
    probabilities: Sequence[float]
    shortfall_levels: Sequence[float]
    sum: "Sum | None" = None  # what is forecast in place of the responses

    def __call__(self, refits: Sequence[Refit]) -> list[Forecast | str]:
        """Return the forecast of each of some successive refits, or the reason that it has none."""
        outcomes, model, keys = list[Forecast | str](), self.model, None
        # Whoever names the number of draws gets so many new ones in every refit.
        may_reweight = model.method == "bayes" and self.sampling.draws is None and not model.copula
        kind = _Reweighter if may_reweight else _Follower
        followers = defaultdict[int, _Follower](
            partial(kind, self._fit_margin if model.copula else self._fit)
        )
        for refit in refits:
            try:
                data, fit = model.taken(refit.fitted.as_a_sample()), None
                if model.copula:
                    from skewfit.inference.copula import joined_keys

                    keys = joined_keys(data, model, partial(_each, followers, refit.changed), keys)[0]
                else:
                    keys = (fit := followers[0].fit(data, refit.changed)).keys
                outcomes.append(self._forecast(keys, fit, refit))
            except (FitError, InputError) as error:
                outcomes.append(str(error))
                followers.clear()
        return outcomes

    def _fit(self, data: Observations) -> Fit:
        """Return the fit that speaks for new rows. Only a posterior's forecasts depend on the clusters."""
        if self.model.method == "bayes":
            return fit_by_method(data, self.model, self.level, self.sampling, profile_intervals=False)
        independent = replace(data, clusters=None, is_survey=False)
        fit = fit_by_method(independent, self.model, self.level, self.sampling, profile_intervals=False)
        return answering(replace(fit, observations=data), self.sampling)

    def _fit_margin(self, data: Observations) -> Fit:
        independent = replace(data, clusters=None, is_survey=False)
        return fit_margin(self.model.margin, self.level, self.sampling, False, independent)

    def _forecast(self, keys: Keys, fit: Fit | None, refit: Refit) -> Forecast:
        """Return the forecasts of `keys` for the unseen rows, averaged over any draws of `fit`."""
        model, data, variation = self.model, refit.unseen, None
        if fit and fit.posterior:
            variation = Variation.of_draws(model, keys, list(fit.estimates), fit.posterior.values, self.level)
        central, x = model.central(keys, data), model.design(keys, data, refit.fitted)
        predictor = Predictor(
            data.names, central, variation, False, self.probabilities, self.shortfall_levels
        )
        if data.bounds is not None:
            columns = predictor.summaries(x) | predictor.censored_scores(x, data.bounds, ["logpdf"])[0]
            is_open = np.isinf(data.bounds)
            ends = np.where(is_open, data.y, data.bounds)
            cdfs = [predictor.scores(x, ends[:, [side]], ["cdf"])[0]["cdf"] for side in (0, 1)]
            lower, upper = np.where(is_open.T, [[0], [1]], cdfs)[:, :, None, None]
            hits = ((np.array(self.probabilities) - lower) / np.maximum(upper - lower, 1e-300)).clip(0, 1)
            below = np.full(data.y.shape, np.nan)
        else:
            columns, y, below = self._summaries(predictor, keys, x, refit)
            quantiles = [
                [own for key, own in columns.items() if key.partition("[")[0] == f"quantile_{p}"]
                for p in self.probabilities
            ]
            hits = np.where(np.isnan(y[:, :, None]), np.nan, y[:, :, None] < np.transpose(quantiles))
            columns |= predictor.scores(x, data.y, ["logpdf"])[0]
        return Forecast(columns, hits, below, bool(fit and _stops_at_an_edge(fit)), variation is not None)

    def _summaries(
        self, predictor: Predictor, keys: Keys, x: Floats, refit: Refit
    ) -> tuple[dict[str, Floats], Floats, Floats]:
        """Return the columns for exact rows, the values that they forecast, and the `cdfs` of those."""
        y = refit.unseen.y
        if not (self.sum and refit.totals is not None):
            scores = predictor.scores(x, y, ["z"])[0] if self.shortfall_levels else {}
            return (
                predictor.summaries(x),
                y,
                special.ndtr(np.transpose([*scores.values()])) if scores else y * np.nan,
            )
        from skewfit.inference.sums import ROUGH, sum_columns

        begins = ~np.isnan(refit.totals[:, 0])
        found = sum_columns(
            self.sum, predictor, self.model.errors(keys), x[begins], ROUGH, refit.totals[begins]
        )
        columns = {key: with_gaps(values, begins) for key, values in found.items()}
        cdfs = [columns.pop(key) for key in found if key.startswith("cdf")]
        return columns, refit.totals, np.transpose(cdfs)


@dataclass
class _Follower:
    """Fits to successive sets of rows. Where it is safe, each follows the last maximum, with no search."""

    search: Callable[[Observations], Fit]
    last: Fit | None = None
    changed: float = 0.0  # the fraction of the rows that are new since the last search

    def fit(self, data: Observations, changed: float) -> Fit:
        """Return the fit of the rows. One that was followed has only its keys and its maximum up to date."""
        self.changed += changed
        if self.last and self.changed <= _MOST_CHANGE and (followed := _followed(self.last, data)):
            self.last = followed
            return followed
        fit, self.changed = self.search(data), 0.0
        self.last = fit if _can_be_followed(fit) else None
        return fit


class _Reweighter(_Follower):
    """Posteriors of successive sets of rows. The last draws are reweighted while they are worth enough."""

    def fit(self, data: Observations, changed: float) -> Fit:
        """Return the fit of the rows. One that was reweighted has only its draws up to date."""
        self.changed += changed * len(data.y)  # which here counts rows
        is_exact = data.bounds is None and data.weights is None and data.clusters is None
        if self.last and self.last.posterior and is_exact and self.changed < len(data.y):
            last, values, kept = self.last, self.last.posterior.values, len(data.y) - round(self.changed)
            members = last.model.ensemble(last.keys, list(last.estimates), values, is_sample=True)
            gained, lost = (
                members.at(last.model.design(last.keys, rows)).logpdf(rows.y[None]).sum(axis=1)
                for rows in (data.take(slice(kept, None)), last.observations.take(slice(-kept)))
            )
            if effective_count(weights := special.softmax(gained - lost)) >= _REWEIGHTED_DRAWS:
                chosen = resample(weights, _REWEIGHTED_DRAWS, np.random.default_rng(0))
                return replace(last, posterior=replace(self.last.posterior, values=values[chosen]))
        self.last, self.changed = self.search(data), 0.0
        return self.last


def _each(
    followers: Mapping[int, _Follower], changed: float, margins: Mapping[int, Observations]
) -> dict[int, Fit]:
    return {place: followers[place].fit(rows, changed) for place, rows in margins.items()}


def random_folds(data: Observations, folds: int, rng: np.random.Generator) -> Integers:
    """Return each row's fold. The folds are of about equal size, and each is of whole clusters."""
    units = np.arange(len(data.y)) if data.clusters is None else data.clusters
    if not 2 <= folds <= (count := units.max() + 1):
        noun = "clusters" if data.is_clustered else "rows"
        raise InputError(
            f"--folds must be from 2 to the number of {noun}, which is {count:,}. "
            f"Try --folds {min(5, count)}."
        )
    return rng.permutation(count)[units] % folds


def dealt_counts(
    counts: Floats, fold_of: Integers, rng: np.random.Generator
) -> tuple[Integers, Integers, Floats]:
    """Deal each row's count among the folds, and return the row, the fold and the count of every share.

    A value that occurs many times would otherwise be missing from the very fit that forecasts it. A row's
    first occurrence stays in the fold that it has.
    """
    folds, others = fold_of.max() + 1, np.maximum(counts - 1, 0)
    dealt = rng.multinomial(others.astype(int), np.full(folds, 1 / folds)).astype(float)
    dealt[np.arange(len(counts)), fold_of] += counts - others
    rows, fold_of = np.nonzero(dealt)
    return rows, fold_of, dealt[rows, fold_of]


def _stops_at_an_edge(fit: Fit) -> bool:
    return not fit.posterior and fit.likelihood.is_near_frontier(fit.search.best)


def _can_be_followed(fit: Fit) -> bool:
    """Return whether a few more rows will only move the fit's maximum, and not put another in its place."""
    has_rivals = fit.convergence.poles or fit.n < _ROWS_TO_FOLLOW or fit.errors.components
    if fit.posterior or has_rivals or _stops_at_an_edge(fit):
        return False
    values = fit.search.maxima.values
    return bool(fit.convergence.positive_definite and (values[1:] < values[0] - _CLEAR_LEAD).all())


def _followed(last: Fit, data: Observations) -> Fit | None:
    """Return the fit at any interior maximum of `data` next to the `last`, in the same units."""
    likelihood, best = replace(last.likelihood, observations=data), last.search.best
    values, weights = rows_in_order(likelihood)
    kept = None if data.weights is None else weights[None]
    likelihood = replace(likelihood, sample=replace(likelihood.sample, values=values[None], weights=kept))
    runs = optimize(likelihood, Starts.resuming(best), FINE).with_status(Status.CONVERGED)
    if not len(runs) or likelihood.is_near_frontier(runs):
        return None
    keys = likelihood.keys(likelihood.reported(runs)[0])
    return replace(
        last, keys=keys, observations=data, maximum=(likelihood, replace(last.search, maxima=runs))
    )


# The tests of the hits.

_FEWEST_IN_A_TAIL = 5
_FEWEST_HITS = 10  # that show their own dependence within clusters


@dataclass(frozen=True)
class QuantileTest:
    """How often the rows fell below one forecast quantile."""

    response: str
    probability: float
    expected: float  # the number of rows below it
    observed: float  # a censored row on both sides counts by its probability
    p_rate: float | None  # of the binomial test that those agree; None if censoring hides the quantile
    p_independence: float | None  # of the exact test that such rows make no runs; needs exact rows in order
    passed: bool | None  # whether neither is small, given the number of tests; None for a hidden quantile


@dataclass(frozen=True)
class Forecasts:
    """All the forecasts of a backtest, with their rows, in order of time or else of the table."""

    data: Observations
    columns: dict[str, Floats]
    hits: Floats  # (rows, d, probabilities), as in a `Forecast`
    cdfs: Floats  # (rows, d), likewise
    forecaster: Forecaster
    is_series: bool  # whether each row follows the one before it in time

    def column(self, name: str, place: int) -> Floats:
        """Return one of the `columns`, for the response at this place."""
        return self.columns[per_response(name, self.data)[place]]

    @property
    def _has_runs(self) -> bool:
        return self.is_series and self.data.weights is None and self.data.clusters is None

    @property
    def fails_below(self) -> float:
        """Bonferroni's bound on a p-value, by which a right model passes all the tests at the given level."""
        shortfalls = len(self.forecaster.shortfall_levels) * len(self.data.names)
        return (1 - self.forecaster.level) / (self.hits[0].size * (1 + self._has_runs) + shortfalls)

    def _weights(self, place: int) -> Floats:
        """Return the rows' weights, which are 0 in those that lack the response."""
        return self.data.row_weights * ~np.isnan(self.data.y[:, place])

    def tests(self) -> Iterator[QuantileTest]:
        """Yield the test of each response's quantiles."""
        for place, name in enumerate(self.data.names):
            weights = self._weights(place)
            for probability, hits in zip(
                self.forecaster.probabilities, np.nan_to_num(self.hits[:, place].T), strict=True
            ):
                effect = self._design_effect(hits, place, probability)
                p_rate = censored_rate_test(hits, weights / effect, probability, self.fails_below)
                has_runs = self._has_runs and not (hits % 1).any()
                p_runs = independence_test(hits[weights > 0] == 1) if has_runs else None
                least = None if p_rate is None else min(p_rate, 1 if p_runs is None else p_runs)
                passed = None if least is None else least >= self.fails_below
                expected, observed = float(weights.sum()) * probability, float(weights @ hits)
                count = int(observed) if observed.is_integer() else observed
                yield QuantileTest(name, probability, expected, count, p_rate, p_runs, passed)

    def _design_effect(self, hits: Floats, place: int, probability: float) -> float:
        """Return how many rows are worth one independent row, in counting the hits of one quantile."""
        data, weights = self.data, self._weights(place)
        if data.clusters is None:
            return 1.0
        depths = self.column(f"quantile_{probability}", place) - data.y[:, place]
        if min(weights @ hits, weights @ (1 - hits)) < _FEWEST_HITS:
            # So few hits cannot show how they cluster, and the residuals stand in for them.
            hits = 1.0 * (depths > np.nanmedian(depths))
        effect = design_effect(hits, weights, data.clusters)
        if not data.is_survey:
            return effect
        return max(effect, _tail_weight(depths if probability <= 0.5 else -depths, weights))

    def shortfalls(self) -> Iterator[Document]:
        """Yield the mean of the exact rows in each lower tail, that of their shortfalls, and a test."""
        data, forecaster = self.data, self.forecaster
        for level in forecaster.shortfall_levels:
            for place, name in enumerate(data.names):
                hits = np.nan_to_num(self.hits[:, place, forecaster.probabilities.index(level)])
                in_tail = data.row_weights * hits
                # Without the rows that lie below a limit, the others' mean is not the tail's.
                is_cut = data.bounds is not None and in_tail[np.isinf(data.bounds[:, 0])].any()
                weights = in_tail * (data.is_exact & (not is_cut))
                rows, total, used = round(weights.sum()), weights.sum() or np.nan, weights > 0
                worth = self._weights(place) / self._design_effect(hits, place, level)
                p_value = shortfall_test(self.cdfs[:, place], worth, level) if data.bounds is None else None
                yield {
                    "response": name,
                    "probability": level,
                    "rows": rows,
                    "expected": weights[used] @ self.column(f"shortfall_lower_{level}", place)[used] / total,
                    "observed": weights[used] @ data.y[used, place] / total,
                    "p_value": p_value,
                    "passed": None if p_value is None else p_value >= self.fails_below,
                }


def shortfall_test(cdfs: Floats, weights: Floats, level: float) -> float:
    """Return the two-sided p-value of how deep in a tail the rows lie, summed over all of them.

    A shortfall is the mean of the quantiles in its tail, and a row's depth is the fraction of those that it
    fell below. The number of rows in the tail is binomial, and their depths are even between 0 and 1.
    """
    n, total = max(round(weights.sum()), 1), weights @ np.nan_to_num(1 - cdfs / level).clip(0)
    counts = np.arange(1.0, min(n, n * level + 10 * np.sqrt(n * level) + 50) + 1)
    chances = np.exp(_log_choose(n, counts) + counts * np.log(level) + (n - counts) * np.log1p(-level))
    z = (total - counts / 2) / np.sqrt(counts / 12)
    above, below = chances @ special.ndtr(-z), chances @ special.ndtr(z) + (1 - level) ** n
    return min(1.0, 2 * float(min(above, below) if total else (1 - level) ** n))


def independence_test(is_hit: Mask) -> float:
    """Return the probability that the same hits, in a random order, would make as few runs."""
    is_rare = is_hit if is_hit.mean() <= 0.5 else ~is_hit
    if (count := int(is_rare.sum())) < 2:
        return 1.0
    # k hits make r runs in C(k - 1, r - 1) ways, which fit among the n - k other rows in C(n - k + 1, r).
    runs, n = np.arange(1.0, count - np.count_nonzero(is_rare[1:] & is_rare[:-1]) + 1), len(is_rare)
    log_ways = _log_choose(count - 1, runs - 1) + _log_choose(n - count + 1, runs)
    return min(1.0, float(np.exp(log_ways - _log_choose(n, np.array(count))).sum()))


def _log_choose(n: int, k: Floats) -> Floats:
    return -np.log(n + 1) - special.betaln(n - k + 1, k + 1)


def censored_rate_test(hits: Floats, weights: Floats, probability: float, fails_below: float) -> float | None:
    """Return `binomial_test` of the weighted hits, or None if censoring hides the quantile.

    A row that may lie on either side counts by the model's own probability. Where such rows make up most of
    the tail, the model would be marking itself, so a verdict stands only if it holds wherever they lie.
    """
    beyond, tail = (hits, probability) if probability <= 0.5 else (1 - hits, 1 - probability)
    known, guessed, possible = (float(weights @ each) for each in (beyond == 1, beyond, beyond > 0))
    rows = float(weights.sum())
    p_value = binomial_test(guessed, rows, tail)
    if guessed <= 2 * known:
        return p_value
    if (at_best := binomial_test(np.clip(rows * tail, known, possible), rows, tail)) < fails_below:
        return at_best
    at_worst = min(binomial_test(known, rows, tail), binomial_test(possible, rows, tail))
    return p_value if known and at_worst >= fails_below else None


def _tail_weight(depths: Floats, weights: Floats) -> float:
    """Return the sampling weight that is typical of a tail, given how far into it each row lies.

    A survey may sample a tail thinly, and then no hit at all says little. So the nearest rows count too.
    """
    depths, weights = depths[weights > 0], weights[weights > 0]
    nearest = weights[np.argsort(-depths)[: max(_FEWEST_IN_A_TAIL, np.count_nonzero(depths > 0))]]
    return float(nearest @ nearest / nearest.sum())
