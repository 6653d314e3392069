"""`predict`: the location, mean and quantiles of each response for new rows, and scores of observed ones."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import chain, groupby
from typing import Unpack, cast

import numpy as np

from skewfit import limits
from skewfit.api.doubts import remarks_on_shortfalls, rows_quantiles, warn_if_impossible, warn_if_ruled_out
from skewfit.api.echoed_columns import SourceFrame, echoed
from skewfit.api.given_model import GivenModel, ModelSource, given_model
from skewfit.api.journal import Journal, Listener, called, listening, said_once
from skewfit.api.model_tables import (
    NewRows,
    history_for,
    next_covariates,
    rows_of_groups,
    table_for_fit,
    without_table,
)
from skewfit.api.own_scale import own_scales, way_back
from skewfit.api.result import Plot, Rows
from skewfit.api.sums import sum_for
from skewfit.api.types import PredictKeywords, TableSource, with_shared_keywords
from skewfit.cautions import Caution
from skewfit.distributions.copula import Joined
from skewfit.errors import InputError, quoted
from skewfit.files.model_files import Records, read_models
from skewfit.files.saved_fits import SavedFit, batch_in
from skewfit.files.tables.options import ReadOptions
from skewfit.files.tables.table import Table
from skewfit.files.writers import Columns, beside, columns_of, end_to_end
from skewfit.inference.conditioning import conditional_columns
from skewfit.inference.evaluation import check_functions, rows_per_block
from skewfit.inference.parallel import Workers
from skewfit.inference.prediction import Predictor
from skewfit.inference.sums import PRECISE, ROUGH, Sum, sum_columns
from skewfit.numerics.arrays import Floats, Integers, blocks
from skewfit.options import READING, Options

_DEFAULT_QUANTILES = (0.05, 0.5, 0.95)
_STEPS_IN_A_PARCEL = 2_500  # rows times the horizon, which take a second or two to simulate
_END_OF_A_LABEL = re.compile(r"(_lower|_upper)?$")


@with_shared_keywords
def predict(
    model: ModelSource | None = None, data: TableSource | None = None, **shared: Unpack[PredictKeywords]
) -> Rows:
    """Predict from a model for each row of covariates.

    Where a fit answers from its posterior, the quantiles allow for the parameters' uncertainty. Otherwise
    they take the parameters as known.

    Parameters
    ----------
    model
        A fit, the path of a model file or a saved fit, a distribution, or a mapping of keys. A batch of
        fits gives each row its own group's fit. With `next`, or without `data`, it gets a row for each fit.
    data
        The new rows: a path, a data frame or a mapping of columns. A model without covariates needs none,
        and `next` takes the fit's own by default.

    Returns
    -------
    Rows
        The columns of `data`, and then each response's location, mean and quantiles. A mixture gives
        each row's likeliest `component` and its `probability[1]`, ... of each, and the rest only with
        `quantiles` or `shortfall`. For a data frame, `table()` keeps its index and the types of its columns.

    Examples
    --------
    >>> line = {"terms": ["intercept", "dose"], "beta": [1, 2], "alpha": 3, "nu": 5}
    >>> doses = pd.DataFrame({"dose": [0.5, 1.0]}, index=["low", "high"])
    >>> skewfit.predict(line, doses, quantiles=[0.9]).table().round(2)
          dose  location  mean  quantile_0.9
    low    0.5       2.0   2.9          4.01
    high   1.0       3.0   3.9          5.01
    """
    with called("predict", locals()) as (options, journal):
        check_functions(options["what"])
        if not all(0 < level < 1 for level in options["shortfall"]):
            raise InputError("An expected shortfall needs a probability strictly between 0 and 1.")
        if options["next"] and options["what"]:
            raise InputError(
                "--what scores observed responses, and the next row has none. Leave one of them out."
            )
        if options["conditional"] and (options["next"] or options["intervals"] or options["data"] is None):
            raise InputError(
                "--conditional needs a table with some of each row's responses, and takes the parameters as "
                "known. Name that table, and leave out --next and --intervals."
            )
        if options.keys() & {"portfolio", "horizon"} and (options["what"] or options["conditional"]):
            raise InputError(
                "--portfolio and --horizon forecast a sum, and --what and --conditional look at the observed "
                "responses. Leave one out. To score the forecasts of a sum, use 'skewfit backtest'."
            )
        journal.note(*remarks_on_shortfalls(options["shortfall"]))
        if isinstance(model, str | os.PathLike):
            options["model"] = read_models(os.fspath(model))
        if members := _members(options["model"], journal):
            return _predict_batch(members, options, journal)
        given = given_model(options["model"], options, journal)
        journal.check_figure(limits.PLOTTED_VARIABLES, 1 if "portfolio" in options else given.distribution.d)
        table = _table(options["model"], given.fit, options, journal)
        rows, frame = _new_rows(given, table, options, journal), None
        if table is not None and not options["next"]:
            rows = replace(rows, inputs=echoed(table, table.names))
            frame = SourceFrame.of(table, rows.inputs)
            if not (given.regression or options["conditional"] or options["what"] or rows.y is not None):
                journal.note("The model has no covariates, so every row gets the same prediction.")
        prediction = Prediction(given, rows, options, journal)
        figure = partial(_figure, [(prediction, np.arange(len(rows.x)))], rows.inputs)
        return Rows(journal, prediction.blocks, len(rows.x), _no_figure if options["next"] else figure, frame)


def _table(model: object, fit: SavedFit | None, options: Options, journal: Journal) -> Table | None:
    """Return the table that is given, or else for --next the fit's own, with the rows of every group."""
    if options["next"]:
        return history_for(model, fit, options, journal)
    return (
        table_for_fit(options["data"], fit, options.fill(ReadOptions), journal) if "data" in options else None
    )


def _new_rows(given: GivenModel, table: Table | None, options: Options, journal: Journal) -> NewRows:
    if table is None:
        return without_table(given, options["what"])
    if options["next"]:
        return NewRows(*next_covariates(given, table, journal))
    return NewRows.of(table, given, bool(options["what"] or options["conditional"]), journal)


class Prediction:
    """The output of `predict` for one model."""

    def __init__(
        self, given: GivenModel, rows: NewRows, options: Options, journal: Journal, mark: str = ""
    ) -> None:
        """`mark`, such as "[BMI]", tells its columns from those of other fits to the same rows."""
        self.given, self.rows, self.journal, self.mark = given, rows, journal, mark
        # A mixture's summaries are the same in every row, and would bury the rows' components.
        is_placed = (
            bool(given.distribution.components)
            and rows.y is not None
            and not options.keys() & {"portfolio", "horizon"}
        )
        self.has_summaries = bool(options["quantiles"] or options["shortfall"]) or not is_placed
        self.probabilities, self.what = options["quantiles"] or _DEFAULT_QUANTILES, options["what"]
        self.sum = sum_for(options, given.names, given.terms, journal)
        self.is_one_row, self.workers = options["next"], Workers.of(options["jobs"], options["scheduler"])
        self.names = list(self.sum.weights(given.names)) if self.sum else given.names
        self.scales = [] if self.sum else own_scales(given.fit, given.names)
        journal.note(*self._notes(options))
        # A quantile on a column's own scale comes from the opposite one where the transform decreases.
        sources = (scale.source(p) for scale in self.scales for p in self.probabilities)
        needed = list(dict.fromkeys([*self.probabilities, *sources]))
        self.predictor = given.predictor(options["intervals"], needed, options["shortfall"])
        self.joined = self._as_joined() if options["conditional"] else None

    def _as_joined(self) -> Joined:
        """Return the model for --conditional."""
        given = self.given
        if len(given.names) == 1:
            raise InputError(
                "--conditional predicts a response from the others, and the model has only one. Leave it out."
            )
        if given.variation:
            self.journal.note("--conditional answers from the posterior's central model.")
        return Joined.like(given.central, given.distribution)

    def _notes(self, options: Options) -> Iterator[str]:
        """Say what the predictions are of, and why any will be empty."""
        given, y = self.given, self.rows.y
        if not all(map(given.saved.is_column, given.names)):
            yield f"The predictions are of {quoted(given.names)}, as the formula has it."
        if y is not None and (gaps := np.count_nonzero(~np.isfinite(y).all(axis=1))):
            is_partial = given.margins or options["conditional"] or options["what"] == ("typicality",)
            outcome = "each is answered from those that it has" if is_partial else "their scores are empty"
            yield f"{gaps:,} of {len(y):,} rows lack a finite response, so {outcome}."
        if given.margins and options["intervals"] and set(options["what"]) - {"z"}:
            yield "Of a copula, only each margin has intervals, so those of the joint scores are empty."
        if not self.has_summaries:
            yield "For the mixture's own mean and quantiles too, give --quantiles."
            return
        if any(np.isnan(each.distribution.mean()).any() for each in given.margins or [given]):
            yield (
                "The tails are too heavy for a mean to exist, so it is empty, as any shortfall is. Use the "
                "0.5 quantile."
            )
        for scale in self.scales:
            yield f"The columns quantile_P[{scale.column}] are on the scale of {scale.column!r} itself."
        if self.sum and self.sum.horizon > 1 and given.variation:
            yield "The paths of --horizon are drawn from the posterior's central model."
        for name in () if self.sum else given.names:
            if (saved := given.saved.transforms.get(name)) and not way_back(given.fit, name):
                column = saved["column"]
                yield f"{name} is not known to be monotone, so there are no quantiles of {column!r} itself."
        if options["shortfall"] and self.scales:
            yield (
                f"The shortfalls are means of {quoted(scale.response for scale in self.scales)}, and cannot "
                "be transformed back as quantiles can. Without covariates, describe --own-scale gives the "
                "column's."
            )
        if options["shortfall"] and options["intervals"] and given.record and given.record.of == "scores":
            yield "Where the skew varies, the intervals of a shortfall take the model as right."

    def blocks(self) -> Iterator[Columns]:
        """Yield the table's columns and the predictions, a block of rows at a time."""
        size = rows_per_block(len(self.given.names), self.what, self.given.variation)
        for block in blocks(len(self.rows.x), size):
            yield beside({name: own[block] for name, own in self.rows.inputs.items()}, self.columns(block))

    def columns(self, block: slice) -> dict[str, np.ndarray]:
        """Return the predictions for some of the rows."""
        if self.joined:
            found = self._conditionals(self.joined, self.rows.x[block], cast(Floats, self.rows.y)[block])
        elif self.sum:
            found = self._sums(self.sum, self.rows.x[block])
        else:
            found = self._summaries(self.rows.x[block]) if self.has_summaries else {}
        # A column's name goes on with a variable in brackets or the end of an interval, or with nothing.
        extra = set(self.predictor.probabilities) - set(self.probabilities)
        unasked = tuple(f"quantile_{probability}{mark}" for probability in extra for mark in "[_")
        asked = (key for key in found if not f"{key}_".removeprefix("sample_").startswith(unasked))
        columns = {key: found[key] for key in asked} | self._scores(block) | self._memberships(block)
        columns = {
            _END_OF_A_LABEL.sub(lambda end: self.mark + end[0], key, 1): own for key, own in columns.items()
        }
        for scale in self.scales:
            columns |= scale.columns(found, self.probabilities)
        return columns

    def _sums(self, asked: Sum, x: Floats) -> dict[str, Floats]:
        work = partial(sum_columns, asked, self.predictor, self.given.distribution)
        if self.is_one_row or not (self.given.central.parts or asked.lags):  # one simulation serves all rows
            return work(x, PRECISE)
        parcels = [x[some] for some in blocks(len(x), _STEPS_IN_A_PARCEL // asked.horizon)]
        return end_to_end(self.workers.map(partial(work, effort=ROUGH), parcels))

    def _summaries(self, x: Floats) -> dict[str, Floats]:
        """Return the predictor's summaries and any sample quantiles, and warn of what the rows rule out."""
        if not self.given.margins:
            return self._checked_summaries(self.given, self.predictor, x)
        pairs = zip(self.given.margins, self.predictor.alone, strict=True)
        each = (self._checked_summaries(margin, predictor, x[:, used]) for margin, (predictor, used) in pairs)
        return {key: column for found in each for key, column in found.items()}

    def _conditionals(self, joined: Joined, x: Floats, y: Floats) -> dict[str, Floats]:
        predictor, what = self.predictor, [name for name in self.what if name != "typicality"]
        return conditional_columns(
            joined, predictor.names, x, y, predictor.probabilities, predictor.shortfall_levels, what
        )

    def _checked_summaries(self, given: GivenModel, predictor: Predictor, x: Floats) -> dict[str, Floats]:
        found, record, journal = predictor.summaries(x), given.record, self.journal
        if record is None:
            return found
        probabilities = np.array(predictor.probabilities)
        marks = [f"[{name}]" for name in given.names] if len(self.given.names) > 1 else [""]
        keys = [[f"quantile_{p}{mark}" for p in predictor.probabilities] for mark in marks]
        lowest = np.array([[np.fmin.reduce(found[key], initial=np.inf) for key in own] for own in keys]).T
        if given.regression:
            # With covariates, the rows speak only of the errors, and so of the average over rows.
            for place in range(len(marks)):
                recorded = predictor.recorded_quantiles(place, record.of)
                warn_if_ruled_out(given, place, recorded, probabilities, journal)
            warn_if_impossible(given, lowest, "A quantile", journal)
        elif (sample := rows_quantiles(given, lowest, probabilities, journal)) is not None:
            for key, value in zip(chain(*keys), sample.T.flat, strict=True):
                found[f"sample_{key}"] = np.full(len(x), value)
        return found

    def _scores(self, block: slice) -> dict[str, Floats]:
        rows, what = self.rows, [name for name in self.what if name == "typicality" or not self.joined]
        if rows.y is None or not what:
            return {}
        if rows.bounds is None:
            scores, warnings = self.predictor.scores(rows.x[block], rows.y[block], what)
        else:
            scores, warnings = self.predictor.censored_scores(rows.x[block], rows.bounds[block], what)
        self.journal.warn(*warnings)
        return scores

    def _memberships(self, block: slice) -> dict[str, np.ndarray]:
        rows = self.rows
        if rows.y is None or not self.given.distribution.components:
            return {}
        y = rows.y[block]
        if rows.bounds is not None:  # a censored row's stand-in is not its value
            y = np.where(rows.bounds[block, :1] == rows.bounds[block, 1:], y, np.nan)
        return self.predictor.memberships(rows.x[block], y)


def _members(batch: object, journal: Journal) -> list[tuple[object, SavedFit]]:
    """Return each fit of a batch as it was given and as it is saved, failures too. One model has none."""
    if isinstance(batch, Records):
        journal.protect(batch.path)
        return [(fit, fit) for fit in batch_in(batch.records, batch.path) if fit.is_fit or fit.error]
    fits = getattr(batch, "fits", {})
    return [(fits.get(saved.title), saved) for saved in getattr(batch, "_members", ())]


def _predict_batch(members: Sequence[tuple[object, SavedFit]], options: Options, journal: Journal) -> Rows:
    """Return each row's prediction by its own group's fit, or else a row for each fit, beside its labels."""
    pairs = [(model, fit) for model, fit in members if not fit.error]
    fits, is_by_row = [fit for _, fit in pairs], options["data"] is not None and not options["next"]
    if not fits:
        raise InputError("Every fit of the batch failed, so none can predict. See why in its output.")
    tables = list(_own_tables(pairs, options, journal))
    if is_by_row:
        whole = cast(Table, tables[0]).whole()
        places = [cast(Table, table).rows - 1 for table in tables]
        _check_cover(whole, fits, places, {fit.response for _, fit in members}, journal)
        inputs: Columns = echoed(whole, whole.names)
        count, frame = whole.n_rows, SourceFrame.of(whole, inputs)
    else:
        if failed := [fit.title for _, fit in members if fit.error]:
            journal.warn(Caution("no-fit", f"There is no row for {quoted(failed, 5)}, whose fits failed."))
        inputs = {
            name: np.array(own, object) for name, own in columns_of([fit.labels for fit in fits]).items()
        }
        count, frame, places = len(fits), None, list(np.arange(len(fits))[:, None])

    drawn = []
    for (model, fit), table, own_places in zip(pairs, tables, places, strict=True):
        if len(own_places):
            with _naming(fit), listening(Listener()), Journal().recording() as own:
                given = given_model(model, options, own)
                rows, mark = _new_rows(given, table, options, own), f"[{fit.response}]"
                prediction = Prediction(given, rows, options, own, mark * bool(is_by_row and fit.response))
            drawn.append((prediction, own_places))

    workers = Workers.of(options["jobs"], options["scheduler"])
    with journal.progress(len(drawn), "Fits") as advance:
        answers = workers.map(_answer, [prediction for prediction, _ in drawn], advance)
    results, titles_of = dict[str, np.ndarray](), defaultdict(list)
    for (prediction, own_places), (columns, own) in zip(drawn, answers, strict=True):
        for name, values in columns.items():
            if name not in results:
                results[name] = np.full(count, np.nan if values.dtype.kind == "f" else None)
            results[name][own_places] = values
        journal.protect(*set(own.inputs).difference(journal.inputs))
        for remark in (*own.notes, *own.warnings):
            titles_of[remark].append(prediction.given.saved.title)
    # What holds for every fit needs no names.
    journal.note(*(remark for remark, titles in titles_of.items() if len(titles) == len(drawn)))
    journal.note(*said_once({remark: own for remark, own in titles_of.items() if len(own) < len(drawn)}))
    figure = _no_figure if options["next"] else partial(_figure, drawn, inputs)
    return Rows(journal, partial(iter, [beside(inputs, results)]), count, figure, frame)


def _answer(prediction: Prediction) -> tuple[dict[str, np.ndarray], Journal]:
    """Return one fit's columns, and what it has to say. This may run in a worker."""
    with _naming(prediction.given.saved), prediction.journal.recording() as journal:
        return end_to_end(list(prediction.blocks())), journal


@contextmanager
def _naming(fit: SavedFit) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"For {fit.title!r}: {error}" if fit.title else str(error)) from None


def _own_tables(
    pairs: Sequence[tuple[object, SavedFit]], options: Options, journal: Journal
) -> Iterator[Table | None]:
    """Yield each fit's own rows. A table is read and split only once, though fits may be of several."""

    def source(pair: tuple[object, SavedFit]) -> object:
        own = pair[1].options
        return own["by"], options["data"] is None and (pair[1].data.sha256, own.under(READING))

    table = None
    for _, run in groupby(pairs, source):
        models, fits = zip(*run, strict=True)
        if table is None or options["data"] is None:
            table = _table(models[0], fits[0], options, journal)
        yield from [None] * len(fits) if table is None else map(table.take, rows_of_groups(table, fits))


def _check_cover(
    table: Table,
    fits: Sequence[SavedFit],
    places: Sequence[Integers],
    responses: set[str | None],
    journal: Journal,
) -> None:
    """Refuse rows that have two fits of one response, and warn of those that lack one."""
    counts = {response: np.zeros(table.n_rows, dtype=int) for response in responses}
    for fit, rows in zip(fits, places, strict=True):
        counts[fit.response][rows] += 1
    if np.max(list(counts.values())) > 1:
        raise InputError(
            "These are several fits for the same rows, and not one batch of --by or --each. Pick one line, "
            "as with 'head -n 1'."
        )
    if (is_lacking := np.min(list(counts.values()), axis=0) == 0).any():
        first = table.take(is_lacking.nonzero()[0][:1])
        labels = "".join(
            f", where {name!r} is {first.text(name)[0] or ''!r}" for name in fits[0].options["by"]
        )
        text = (
            f"The batch has no fit for {is_lacking.sum():,} of {table.n_rows:,} rows, from {first.place(0)}"
            f"{labels}. Their group is missing or new, or its fit failed."
        )
        if not any(map(len, places)):
            raise InputError(f"{text} Its fits are of {quoted([fit.title for fit in fits], 5)}.")
        journal.warn(Caution("no-fit", f"{text} Those results are empty."))


def _figure(drawn: Sequence[tuple[Prediction, Integers]], inputs: Columns, result: Rows) -> Plot:
    """Draw each prediction's quantiles in its own rows, along the one covariate or else along the rows."""
    from skewfit.reports.figures.series import prediction_figure

    first, panels = drawn[0][0], {}
    if not first.has_summaries:
        raise InputError("The figure is of quantiles, which a mixture gives only if asked. Add --quantiles.")
    # Groups that are too many for a panel each share one, in which their rows are not joined.
    is_shared = len(drawn) > 1 and (
        not first.rows.used or len(drawn) * len(first.names) > limits.PLOTTED_VARIABLES.most
    )
    for prediction, rows in drawn:
        names, group = prediction.names, prediction.given.saved.group
        for name in names:
            label = name if is_shared or group is None or len(drawn) == 1 else f"{name}, {group}"
            panels[label] = (
                f"[{name}]" if len(names) > 1 else prediction.mark,
                np.arange(result.count) if is_shared else rows,
            )
    used = {} if is_shared else {name: inputs[name] for name in first.rows.used}
    level = first.given.variation.level if first.given.variation and first.predictor.intervals else None
    return prediction_figure(result.columns(), panels, first.probabilities, used, level)


def _no_figure(_: Rows) -> Plot:
    raise InputError(
        "--next has only one row to draw. Leave --plot out, or draw the series with 'skewfit fit --plot'."
    )
