"""`predict`: the location, mean and quantiles of each response for new rows, and scores of observed ones."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from skewfit import limits
from skewfit.api.given_model import given_model
from skewfit.api.journal import Journal
from skewfit.api.model_tables import covariates, echoed, responses
from skewfit.api.result import Rows
from skewfit.api.tables import read_options, table_for
from skewfit.errors import InputError, quoted
from skewfit.files import option_values as values
from skewfit.files.csv_out import Columns, beside
from skewfit.inference.evaluation import check_functions, rows_per_block
from skewfit.inference.prediction import Predictor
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
        inputs, used, y = {}, tuple[str, ...](), None
        if data is not None:
            table = table_for(data, reading, journal)
            x, used = covariates(given, table, journal) if regression else (np.ones((table.n_rows, 1)), ())
            y = responses(given, table, journal, by_name=bool(regression)) if what else None
            if not regression:
                journal.note(
                    *table.notes, "The model has no covariates, so every row gets the same prediction."
                )
            inputs = echoed(table, table.names)
        elif regression:
            raise InputError(
                f"The model is a regression with the terms {quoted(regression.terms)}. "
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
        beta = regression.beta if regression else np.zeros((1, law.d))
        predictor = Predictor(law, beta, given.variation, intervals, shares)
        size = rows_per_block(law.d, what, given.variation)

        def blocks() -> Iterator[Columns]:
            for rows in (slice(start, start + size) for start in range(0, len(x), size)):
                columns = predictor.summaries(x[rows])
                if y is not None:
                    scores, warnings = predictor.scores(x[rows], y[rows], what)
                    journal.warn(*warnings)
                    columns |= scores
                yield beside({name: column[rows] for name, column in inputs.items()}, columns)

        def figure(rows: Rows) -> "Figure":
            from skewfit.reports.figures.predict import prediction_figure

            shown = given.variation.level if given.variation and intervals else None
            return prediction_figure(
                rows.columns(), law.names, shares, {name: inputs[name] for name in used}, shown
            )

        return Rows(journal, blocks, len(x), figure)
