"""The function `backtest`, which judges a model by rows that it has not seen."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from itertools import chain
from typing import Unpack

import numpy as np

from skewfit import limits
from skewfit.api.doubts import remarks_on_shortfalls
from skewfit.api.echoed_columns import SourceFrame, echoed
from skewfit.api.job import Job, job_for
from skewfit.api.journal import Journal, Listener, called, for_fits, listening, said_once
from skewfit.api.own_scale import OwnScale, own_scales
from skewfit.api.result import Findings, Plot, Result
from skewfit.api.splits import TRY_FOLDS, Splits
from skewfit.api.sums import sum_for
from skewfit.api.types import DataSource, Names, Numbers, RefitKeywords, Weights, with_shared_keywords
from skewfit.cautions import Caution
from skewfit.errors import FitError, InputError, plural, quoted
from skewfit.files.dataset import Dataset
from skewfit.files.saved_fits import SavedFit
from skewfit.files.selection import columns_named
from skewfit.files.writers import Columns, beside, columns_of, end_to_end, rows_of
from skewfit.inference.backtest import Forecast, Forecaster, Forecasts, QuantileTest, Refit
from skewfit.inference.compare import log_jacobians
from skewfit.inference.parallel import Workers, counting
from skewfit.jsonable import Document
from skewfit.models.core import per_response
from skewfit.models.observations import PARTS
from skewfit.numerics.arrays import Floats, Integers, blocks
from skewfit.options import Options
from skewfit.reports.text.diagnostics import backtest_summary
from skewfit.reports.text.fit import heading
from skewfit.reports.text.layout import paragraphs, printable

_DEFAULT_QUANTILES = (0.01, 0.05, 0.95, 0.99)
# Successive refits go to a worker together, so that each can start from the last. The parcels' size is fixed,
# so that no result depends on --jobs.
_PARCEL, _BAYES_PARCEL, _PREPARED_AT_ONCE = 25, 12, 400
_FEW_LACKING = 0.05  # the fraction of the rows that may go without a forecast

# For each split: the places of the rows forecast, and their forecast or the reason that they have none.
_Outcomes = list[tuple[Integers, Forecast | str]]


class Backtest(Findings):
    """A model's forecasts of rows that it had not seen. `table()` has a row for each.

    Attributes
    ----------
    log_score : float
        The mean log density of those rows, in the units of the column itself. Higher is better.
    quantiles : list of QuantileTest
        The tests of each quantile.
    shortfalls : list of dict
        The `expected` and the `observed` mean of each lower tail, with its `p_value`.
    forecasts, refits : int
        The numbers of rows that were forecast, and of the fits behind them.
    """

    def __init__(self, splits: Splits, outcomes: _Outcomes, forecaster: Forecaster, journal: Journal) -> None:
        super().__init__(journal)
        self._splits, dataset = splits, splits.dataset
        self._rows, self._found, self._scores = _gathered(splits, outcomes, forecaster, journal)
        data, rows = self._found.data, dataset.observations
        self._scales = [] if forecaster.sum else own_scales(dataset, data.names)
        self._scores += sum(map(self._log_jacobians, self._scales))
        if data.bounds is not None:
            journal.note("A censored or rounded row scores the log of its probability, not of a density.")
        counted = data.row_weights > 0
        self.log_score: float = float(np.average(self._scores[counted], weights=data.row_weights[counted]))
        self.quantiles: list[QuantileTest] = list(self._found.tests())
        self.shortfalls: list[Document] = list(self._found.shortfalls())
        journal.warn(*map(_shortfall_warning, (each for each in self.shortfalls if each["passed"] is False)))
        for test in self.quantiles:
            journal.note(*self._verdicts(test))
        self.forecasts: int = int(counted.sum()) if data.is_survey else round(data.row_weights.sum())
        self.refits: int = len(outcomes)
        forecast = dataset.kept.take(self._rows)
        self._inputs = echoed(forecast, forecast.names)
        self._source = SourceFrame.of(forecast, self._inputs)
        keys = {"names": rows.names} | _terms_of(dataset)[0]
        keys |= {"terms": keys.pop("location", ())} | {
            name: {"terms": keys[name]} for name in PARTS if name in keys
        }
        columns = {scale.response: scale.column for scale in self._scales}
        self._document = {
            "title": heading(keys, forecaster.model, "backtest"),
            "settings": splits.settings | ({"horizon": forecaster.sum.horizon} if forecaster.sum else {}),
            "forecasts": self.forecasts,
            "refits": self.refits,
            "failed": sum(isinstance(found, str) for _, found in outcomes),
            "log_score": self.log_score,
            "units": [columns.get(name, name) for name in rows.names],
            "quantiles": list(map(asdict, self.quantiles)),
            "shortfalls": self.shortfalls,
        }

    def _log_jacobians(self, scale: OwnScale) -> Floats:
        """Return what takes each row's score to the units of the column."""
        column = self._splits.dataset.kept.bounds(scale.column)[:, 0]
        values = column[self._rows]
        slopes = np.where(np.isnan(values), 0.0, log_jacobians(self._found.data, scale.inverse, values))
        for value in np.unique(values[np.isnan(slopes)]):
            slope, step = scale.inverse.log_secant(value, column)
            slopes[np.isnan(slopes) & (values == value)] = slope
            self._journal.note(
                f"{scale.response} gives {scale.column!r} no finite log density at {value:g}, so such rows "
                f"are scored as if rounded to {step:g}, the gap to the next value. If that is a limit, mark "
                "them with --below or --above."
            )
        return slopes

    def _verdicts(self, test: QuantileTest) -> Iterator[str]:
        """Yield a warning for each of a quantile's p-values that is too small, or a note if it has none."""
        rows, fails_below = test.expected / test.probability, self._found.fails_below
        seen, expected, side = test.observed, test.expected, "fell below"
        if test.probability > 0.5:
            seen, expected, side = rows - seen, rows - expected, "rose above"
        beyond = f"{side} the forecast {100 * test.probability:g}% quantile of {test.response!r}"
        first_remedy = f"{TRY_FOLDS} " if self._splits.may_lack_an_order else ""
        if test.p_rate is None:
            yield f"Censoring or rounding hides which rows {beyond}, so that quantile cannot be tested."
        elif test.p_rate < fails_below:
            yield Caution(
                "backtest-rate",
                f"{seen:,.0f} of {rows:,.0f} rows {beyond}, where {expected:,.1f} were expected "
                f"(p = {test.p_rate:.2g}). {first_remedy}Look for a better model with skewfit report.",
            )
        if test.p_independence is not None and test.p_independence < fails_below:
            yield Caution(
                "backtest-runs",
                f"The rows that {beyond} come in runs (p = {test.p_independence:.2g}). "
                f"{first_remedy}{self._remedy_for_runs()}",
            )

    def _remedy_for_runs(self) -> str:
        data, model = self._found.data, self._found.forecaster.model
        can_vary = model.margin.takes_parts and data.bounds is None
        if can_vary and not self._splits.dataset.selection.volatility:
            return "If they are returns, add --volatility. Otherwise regress on earlier rows, with lag()."
        return (
            "The model misses some dependence on the rows before, so its risk is understated in bad spells."
        )

    def summary(self) -> str:
        return backtest_summary(self.to_dict() | {"log_score": self.log_score})

    def columns(self) -> Columns:
        found, data = self._found, self._found.data
        results = dict(found.columns)
        for scale in self._scales:
            results |= scale.columns(found.columns, sorted(map(scale.source, found.forecaster.probabilities)))
        observed = np.where(data.is_exact[:, None], data.y, np.nan)
        results |= dict(zip(per_response("observed", data), observed.T, strict=True))
        return beside(self._inputs, results | {"log_score": self._scores})

    def _captions(self) -> None:
        return None

    def _figure(self) -> Plot:
        from skewfit.api.fit_figure import along_time
        from skewfit.reports.figures.series import Along, Series, series_figure

        found, data, probabilities = self._found, self._found.data, self._found.forecaster.probabilities
        if "folds" in self._splits.settings:
            along = Along("rows, in order of their forecasts", np.arange(1.0, len(data.y) + 1))
            shown = np.argsort(found.column(f"quantile_{probabilities[0]}", 0), kind="stable")
        else:
            along, shown = along_time(self._splits.dataset, self._rows), np.arange(len(data.y))
        series, bounds = [], None if data.bounds is None else data.bounds[shown]
        for place, name in enumerate(data.names):
            quantiles = {p: found.column(f"quantile_{p}", place)[shown] for p in probabilities}
            series.append(Series(name, data.y[shown, place], quantiles, bounds))
        return series_figure(series, along, self._document["title"])


class BacktestBatch(Result):
    """The backtests of each group or response, titled as the fits of a batch are.

    Attributes
    ----------
    backtests : dict of Backtest
        Those that could be made, by title.
    failures : dict of str
        The reason for each other one's failure, by title.
    """

    def __init__(self, members: Sequence[tuple[SavedFit, Backtest | str]], journal: Journal) -> None:
        self._members = members
        self.backtests: dict[str, Backtest] = {
            each.title: own for each, own in members if not isinstance(own, str)
        }
        self.failures: dict[str, str] = {each.title: own for each, own in members if isinstance(own, str)}
        reasons = (
            f"There is no backtest of {quoted(self.failures, 5)}. The first: {own}"
            for own in self.failures.values()
        )
        super().__init__(journal, next(reasons, None))

    def to_dict(self) -> list[Document]:
        """Return each backtest's JSON after its labels, or for a failure its `error`."""
        return [
            each.labels | ({"error": own} if isinstance(own, str) else own.to_dict())
            for each, own in self._members
        ]

    def summary(self) -> str:
        return paragraphs(*(f"{printable(title)}\n{own.summary()}" for title, own in self.backtests.items()))

    def columns(self) -> Columns:
        tables = [(each.labels, own.columns()) for each, own in self._members if not isinstance(own, str)]
        return columns_of(
            [labels | dict(zip(own, row, strict=True)) for labels, own in tables for row in rows_of(own)]
        )

    def _figure(self) -> Plot:
        raise InputError("A batch has too many backtests for one figure. Choose one, with -y or --where.")


@with_shared_keywords
def backtest(
    data: DataSource | None = None,
    *,
    start: int | None = None,
    every: int | None = None,
    window: int | None = None,
    folds: int | None = None,
    quantiles: Numbers | None = None,
    shortfall: Numbers | None = None,
    portfolio: Weights | None = None,
    horizon: int | None = None,
    by: Names | None = None,
    each: bool = False,
    **shared: Unpack[RefitKeywords],
) -> "Backtest | BacktestBatch":
    """Fit a model to some rows, forecast the others, and test how often its quantiles were passed.

    By default the forecasts go forward in time, one row ahead. Nothing is learned from a later row.

    A fold keeps each cluster whole. Unless a method is named, a refit at or near infinite alpha forecasts
    from its posterior. `level` is the probability that a right model passes all the tests, and a failed test
    is a warning.

    Parameters
    ----------
    start
        The number of rows in the first fit. The default is `window`, or else half of them.

    Returns
    -------
    Backtest or BacktestBatch
        The log score and the tests. Its `table()` has a row for each forecast. `by` or `each` gives a batch.

    Examples
    --------
    >>> plain, logged = (
    ...     skewfit.backtest("sample_data/ais.csv", formula=formula, family="normal", folds=5)
    ...     for formula in ("Fe ~ sex", "log(Fe) ~ sex")
    ... )
    >>> logged.log_score > plain.log_score
    True
    """
    with called("backtest", locals()) as (options, journal):
        if "folds" in options and options.keys() & {"start", "every", "window"}:
            raise InputError(
                "--folds is for rows in no order, and --start, --every and --window for a series. Choose one."
            )
        levels = options["shortfall"]
        probabilities = tuple(sorted({*(options["quantiles"] or _DEFAULT_QUANTILES), *levels}))
        if not all(0 < probability < 1 for probability in probabilities):
            raise InputError("A backtest needs probabilities strictly between 0 and 1. Write 1% as 0.01.")
        journal.note(*remarks_on_shortfalls(levels))
        job = job_for(data, options, journal)
        # A saved fit's knots, centres and levels were learned from all its rows.
        job = replace(job, selection=replace(job.selection, design=None, part_designs={}))
        workers = Workers.of(options["jobs"], options["scheduler"])
        if by or each:
            return _batch(job, probabilities, options, workers, journal)
        splits, forecaster = _prepared(job, probabilities, options, journal)
        (outcomes,) = _outcomes([splits], forecaster, workers, journal)
        return Backtest(splits, outcomes, forecaster, journal)


def _batch(
    job: Job, probabilities: Sequence[float], options: Options, workers: Workers, journal: Journal
) -> BacktestBatch:
    """Return the backtest of each group or response. What several have to say is said once."""
    from skewfit.api.fit_batch import parts_of

    if options["each"] and ("portfolio" in options or options.get("copula", "none") != "none"):
        raise InputError(
            "--portfolio and --copula join the responses, and --each keeps them apart. Leave one out."
        )
    parts = list(
        parts_of(job, tuple(columns_named(options["by"], job.table, "--by")), options["each"], journal)
    )
    with listening(Listener()):
        journals = [Journal(allow=journal.accepted) for _ in parts]
    found: dict[int, Backtest | str] = {}
    prepared, titles_of = {}, defaultdict(list)
    for place, (_, part) in enumerate(parts):
        try:
            prepared[place] = _prepared(part, probabilities, options, journals[place])
        except InputError as error:
            found[place] = str(error)
    if not prepared:
        raise InputError(f"{for_fits([parts[0][0].title])}: {found[0]}")
    all_splits, (forecaster, *_) = zip(*prepared.values(), strict=True)
    for place, splits, outcomes in zip(
        prepared, all_splits, _outcomes(all_splits, forecaster, workers, journal), strict=True
    ):
        try:
            found[place] = Backtest(splits, outcomes, forecaster, journals[place])
        except FitError as error:
            found[place] = str(error)
        journal.protect(*journals[place].inputs)
        for remark in (*journals[place].notes, *journals[place].warnings):
            titles_of[remark].append(parts[place][0].title)
    journal.note(*said_once(titles_of))
    return BacktestBatch([(labels, found[place]) for place, (labels, _) in enumerate(parts)], journal)


def _prepared(
    job: Job, probabilities: Sequence[float], options: Options, journal: Journal
) -> tuple[Splits, Forecaster]:
    dataset = job.dataset(journal)
    names = dataset.observations.names
    journal.check_figure(limits.PLOTTED_VARIABLES, 1 if "portfolio" in options else len(names))
    job.model.taken(dataset.observations)
    if "folds" in options:
        splits = Splits.in_folds(dataset, options["folds"], job.seed)
    else:
        splits = Splits.in_time(dataset, options["start"], options["every"], options["window"], journal)
    if asked := sum_for(options, names, _terms_of(dataset), journal):
        splits = splits.with_periods(np.array([*asked.weights(names).values()]), asked.horizon)
    return splits, Forecaster(job.model, job.sampling, job.level, probabilities, options["shortfall"], asked)


def _terms_of(dataset: Dataset) -> list[Document]:
    """Return the terms of the location and of each part, for the model or else for each of its margins."""
    each = (own.observations for own in dataset.margins or [dataset])
    return [
        {"location": data.terms} | {name: part.terms for name, part in data.parts.items()} for data in each
    ]


def _shortfall_warning(test: Document) -> Caution:
    return Caution(
        "backtest-shortfall",
        f"The rows in the lowest {100 * test['probability']:g}% of {test['response']!r} are too many or too "
        f"few, or too deep or too shallow in it, for its forecast shortfall (p = {test['p_value']:.2g}). "
        "Look for a better model with skewfit report.",
    )


def _outcomes(
    backtests: Sequence[Splits], forecaster: Forecaster, workers: Workers, journal: Journal
) -> list[_Outcomes]:
    """Return the outcomes of the splits of each of some backtests."""
    outcomes, parcels = [_Outcomes() for _ in backtests], []
    for place, splits in enumerate(backtests):
        size = (_BAYES_PARCEL if forecaster.model.method == "bayes" else _PARCEL) if splits.is_chained else 1
        parcels += [(place, splits.each[block]) for block in blocks(len(splits.each), size)]
    at_once = _PREPARED_AT_ONCE // max(len(parcel) for _, parcel in parcels)
    with journal.progress(sum(len(splits.each) for splits in backtests), "Refits") as advance:
        for some in (parcels[block] for block in blocks(len(parcels), at_once)):
            prepared = [list(map(backtests[place].refit, parcel)) for place, parcel in some]
            refits = [[refit for _, refit in own if isinstance(refit, Refit)] for own in prepared]
            found = chain(*workers.map(forecaster, refits, counting(advance, map(len, prepared))))
            for (place, _), own in zip(some, prepared, strict=True):
                outcomes[place] += [
                    (rows, next(found) if isinstance(refit, Refit) else refit) for rows, refit in own
                ]
    return outcomes


def _gathered(
    splits: Splits, outcomes: _Outcomes, forecaster: Forecaster, journal: Journal
) -> tuple[Integers, Forecasts, Floats]:
    """Return the dataset's rows that have forecasts, those, and their log scores. Warn of failed refits."""
    made = {number: found for number, (_, found) in enumerate(outcomes) if isinstance(found, Forecast)}
    failures = [found for _, found in outcomes if isinstance(found, str)]
    if not made:
        text = f"None of the {plural(len(outcomes), 'refit')} succeeded. The first: {failures[0]}"
        raise FitError(f"{text} {TRY_FOLDS}" if splits.may_lack_an_order else text)
    places = np.concatenate([outcomes[number][0] for number in made])
    lacking = sum(len(split.unseen) for split in splits.each) - len(places)
    if failures:
        text = (
            f"{len(failures):,} of {plural(len(outcomes), 'refit')} failed, so {plural(lacking, 'row')} had "
            f"no forecast and the results are for the others. The first: {failures[0]}"
        )
        journal.warn(Caution("failed-refits", text))
    elif lacking:
        text = (
            f"No forecast reaches {plural(lacking, 'row')} with a level, or a value beyond a curve, that "
            "the fitted rows lacked."
        )
        remedy = (
            "So the log score is not comparable with another model's. Use poly() in place of bs(), or merge "
            "rare levels."
        )
        is_minor = lacking <= _FEW_LACKING * len(places)
        journal.note(text if is_minor else Caution("failed-refits", f"{text} {remedy}"))
    forecasts, ranked = list(made.values()), np.argsort(places)
    each = [found.columns | {"refit": np.full(len(outcomes[k][0]), k + 1)} for k, found in made.items()]
    columns = {name: column[ranked] for name, column in end_to_end(each).items()}
    hits, cdfs = (
        np.concatenate([getattr(found, key) for found in forecasts])[ranked] for key in ("hits", "cdfs")
    )
    _remark_on_edges(forecasts, forecaster, journal)
    rows, scores = splits.order[places[ranked]], columns["logpdf"].copy()
    data = splits.dataset.observations.take(rows)
    if forecaster.sum and splits.totals is not None:
        # A period is judged by its sum, and scores the mean of its rows' joint log densities.
        totals, names = splits.totals[places[ranked]], tuple(forecaster.sum.weights(data.names))
        begins = np.flatnonzero(~np.isnan(totals[:, 0]))
        scores = np.array([scores[first : first + forecaster.sum.horizon].mean() for first in begins])
        rows, hits, cdfs = rows[begins], hits[begins], cdfs[begins]
        columns = {name: values[begins] for name, values in columns.items() if name != "logpdf"}
        data = replace(data.take(begins), y=totals[begins], names=names)
    return rows, Forecasts(data, columns, hits, cdfs, forecaster, splits.is_series), scores


def _remark_on_edges(made: Sequence[Forecast], forecaster: Forecaster, journal: Journal) -> None:
    """Say how many refits were at or near the frontier, and warn of those that had no posterior."""
    if forecaster.model.method != "bayes" and (count := sum(found.has_draws for found in made)):
        journal.note(
            f"{count:,} of {plural(len(made), 'refit')} ended at or near infinite alpha, and forecast from "
            "the posterior."
        )
    if count := sum(found.is_near_edge for found in made):
        has_posterior = forecaster.model.has_posterior
        remedy = "Give neither --method nor --draws 0." if has_posterior else "Try the response's log."
        text = (
            f"{count:,} of {plural(len(made), 'refit')} ended at or near infinite alpha. A new row past such "
            f"a fit's edge gets almost no density, which ruins the log score. {remedy}"
        )
        journal.warn(Caution("frontier-model", text))
