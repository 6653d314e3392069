"""`predict`: the location, mean and quantiles of each response for new rows, and scores of observed ones."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from skewfit import limits
from skewfit.api.given_model import GivenModel, given_model
from skewfit.api.journal import Journal
from skewfit.api.model_tables import covariates, echoed, response_bounds, responses
from skewfit.api.own_scale import own_scales
from skewfit.api.result import Rows
from skewfit.api.tables import read_options, table_for
from skewfit.distributions.regression import Regression
from skewfit.errors import InputError, quoted
from skewfit.files import option_values as values
from skewfit.files.csv_out import Columns, beside
from skewfit.inference.evaluation import check_functions, rows_per_block
from skewfit.inference.prediction import Predictor, interval_scores
from skewfit.inference.varying_prediction import VaryingPredictor
from skewfit.models.observations import stand_ins
from skewfit.numerics.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DEFAULT_QUANTILES = (0.05, 0.5, 0.95)


def predict(
    model: Any = None,
    data: Any = None,
    *,
    quantiles: Any = (),
    what: Any = (),
    intervals: bool = False,
    level: float | None = None,
    **options: Any,
) -> Rows:
    """Predict from a model for each row of covariates in `data`.

    `model` is a fit, a path, a law or a mapping. The keywords are the options of `skewfit predict`.
    """
    shares = values.checked("quantiles", values.probabilities, quantiles) or _DEFAULT_QUANTILES
    check_functions(what := values.checked("what", values.names, what))
    with Journal(options).recording() as journal:
        reading = read_options(options)
        given = given_model(model, options, journal, intervals, level)
        law, regression = given.law, given.regression
        journal.check_figure(limits.PLOTTED_VARIABLES, law.d)
        x: Floats = np.ones((1, 1))
        inputs, used, y, bounds = {}, tuple[str, ...](), None, None
        if data is not None:
            table = table_for(data, reading, journal)
            x, used = covariates(given, table, journal) if regression else (np.ones((table.n_rows, 1)), ())
            if what:
                bounds = response_bounds(given, table, journal)
                y = (
                    responses(given, table, journal, bool(regression))
                    if bounds is None
                    else stand_ins(bounds)[:, None]
                )
            if not regression:
                journal.note(
                    *table.notes, "The model has no covariates, so every row gets the same prediction."
                )
            inputs = echoed(table, table.names)
        elif regression:
            raise InputError(
                f"The model is a regression with the terms {quoted(_terms(regression))}. "
                "Name a table of new covariates after it: skewfit predict MODEL DATA."
            )
        elif what:
            raise InputError(
                "--what scores observed responses. Name a table of them: skewfit predict MODEL DATA."
            )
        if (given.saved("options") or {}).get("formula"):
            journal.note(f"The predictions are of {quoted(law.names)}, as the formula has it.")
        if y is not None and (gaps := np.count_nonzero(~np.isfinite(y).all(axis=1))):
            journal.note(f"{gaps:,} of {len(y):,} rows lack a finite response, so their scores are empty.")
        if np.isnan(law.mean()).any():
            journal.note("The tails are too heavy for a mean to exist, so it is empty. Use the 0.5 quantile.")
        scales = own_scales(given, journal)
        hidden = [
            source for scale in scales for share in shares if (source := scale.source(share)) not in shares
        ]
        predictor = _predictor(given, intervals, [*shares, *dict.fromkeys(hidden)])
        unasked = tuple(f"quantile_{share}{sign}" for share in hidden for sign in "[_")
        size = rows_per_block(law.d, what, given.variation)

        def blocks() -> Iterator[Columns]:
            for rows in (slice(start, start + size) for start in range(0, len(x), size)):
                found = predictor.summaries(x[rows])
                columns = {key: column for key, column in found.items() if not f"{key}_".startswith(unasked)}
                if y is not None:
                    score = partial(predictor.scores, x[rows])
                    scores, warnings = (
                        score(y[rows], what) if bounds is None else interval_scores(score, bounds[rows], what)
                    )
                    journal.warn(*warnings)
                    columns |= scores
                for scale in scales:
                    columns |= scale.columns(found, shares)
                yield beside({name: column[rows] for name, column in inputs.items()}, columns)

        def figure(rows: Rows) -> "Figure":
            from skewfit.reports.figures.predict import prediction_figure

            shown = given.variation.level if given.variation and intervals else None
            return prediction_figure(
                rows.columns(), law.names, shares, {name: inputs[name] for name in used}, shown
            )

        return Rows(journal, blocks, len(x), figure)


def quantiles_at(
    given: GivenModel, x: Floats, shares: Sequence[float], journal: Journal
) -> dict[str, Floats]:
    """The columns that `predict --intervals` gives, for rows of terms and shares that pair up about
    a half.
    """
    found = _predictor(given, True, shares).summaries(x)
    for scale in own_scales(given, journal):
        found |= scale.columns(found, shares)
    return found


def _terms(regression: Regression) -> list[str]:
    return list(
        dict.fromkeys([*regression.terms, *(t for part in regression.parts.values() for t in part.terms)])
    )


def _predictor(given: GivenModel, intervals: bool, shares: Sequence[float]) -> Predictor | VaryingPredictor:
    regression = given.regression
    if regression and regression.parts:
        return VaryingPredictor(regression.varying, given.variation, intervals, shares)
    beta = regression.beta if regression else np.zeros((1, given.law.d))
    return Predictor(given.law, beta, given.variation, intervals, shares)
