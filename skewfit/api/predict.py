"""`predict`: the location, mean and quantiles of each response, for new rows."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from skewfit.api.given_model import given_model
from skewfit.api.journal import Journal
from skewfit.api.model_tables import echoed, locations
from skewfit.api.result import Rows
from skewfit.api.tables import read_options, table_for
from skewfit.distributions.base import Distribution
from skewfit.errors import InputError, quoted
from skewfit.files import option_values as values
from skewfit.files.csv_out import beside
from skewfit.numerics.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DEFAULT_QUANTILES = (0.05, 0.5, 0.95)


def predict(model: Any = None, data: Any = None, *, quantiles: Any = (), **options: Any) -> Rows:
    """Predict from a model for each row of covariates in `data`.

    `model` is a fit, a path, a law or a mapping. The keywords are the options of `skewfit predict`.
    """
    shares = values.checked("quantiles", values.probabilities, quantiles) or _DEFAULT_QUANTILES
    with Journal(options).recording() as journal:
        reading = read_options(options)
        given = given_model(model, options, journal)
        xi: Floats = np.zeros((1, given.law.d))
        inputs, used = {}, tuple[str, ...]()
        if data is not None:
            table = table_for(data, reading, journal)
            if given.regression:
                xi, used = locations(given, table, journal)
            else:
                xi = np.zeros((table.n_rows, given.law.d))
                journal.note(
                    *table.notes, "The model has no covariates, so every row gets the same prediction."
                )
            inputs = echoed(table, table.names)
        elif given.regression:
            raise InputError(
                f"The model is a regression with the terms {quoted(given.regression.terms)}. "
                "Name a table of new covariates after it: skewfit predict MODEL DATA."
            )
        if (given.saved("options") or {}).get("formula"):
            journal.note(f"The predictions are of {quoted(given.law.names)}, as the formula has it.")
        predictions = _predictions(given.law, xi, shares, journal)

        def figure(_: Rows) -> "Figure":
            from skewfit.reports.figures.predict import prediction_figure

            return prediction_figure(
                predictions, given.law.names, shares, {name: inputs[name] for name in used}
            )

        return Rows(journal, lambda: iter([beside(inputs, predictions)]), len(xi), figure)


def _predictions(
    law: Distribution, shifts: Floats, probabilities: Sequence[float], journal: Journal
) -> dict[str, Floats]:
    """Covariates only shift the law, so each summary is worked out once."""
    means = np.atleast_1d(law.mean())
    if np.isnan(means).any():
        journal.note("The tails are too heavy for a mean to exist, so it is empty. Use the 0.5 quantile.")
    columns: dict[str, Floats] = {}
    for i, name in enumerate(law.names):
        quantiles = zip(probabilities, law.marginal(i).ppf(probabilities), strict=True)
        summaries = {"location": law.frame.xi[i], "mean": means[i]}
        summaries |= {f"quantile_{probability}": value for probability, value in quantiles}
        suffix = f"[{name}]" if law.d > 1 else ""
        columns |= {label + suffix: shifts[:, i] + value for label, value in summaries.items()}
    return columns
