"""`skewfit predict`: the location, mean and quantiles of each response, for new rows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import click

from skewfit.cli.model_options import ModelChoice, model_options
from skewfit.cli.options import examples, is_typed, list_option, reader_options
from skewfit.cli.session import Session, session_options
from skewfit.cli.values import PROBABILITIES, InputPath
from skewfit.errors import InputError, quoted
from skewfit.files.csv_out import beside

if TYPE_CHECKING:
    from skewfit.distributions.base import Distribution
    from skewfit.files.tables.options import ReadOptions
    from skewfit.numerics.arrays import Floats

_DEFAULT_QUANTILES = (0.05, 0.5, 0.95)


@click.command(
    short_help="Location, mean and quantiles for new rows.",
    epilog=examples(
        "skewfit predict fit.json new_months.csv --quantiles 0.05,0.95",
        "skewfit fit marietta.csv -y marietta -x CRSP | skewfit predict - new_months.csv",
    ),
)
@list_option("--quantiles", type=PROBABILITIES, help="Their probabilities. The default is 0.05,0.5,0.95.")
@session_options("csv")
@model_options
@click.argument("data", type=InputPath(), required=False)
@reader_options
def predict(
    data: str | None,
    quantiles: tuple[float, ...],
    session: Session,
    choice: ModelChoice,
    reading: "ReadOptions",
) -> None:
    """Predict from MODEL for each row of covariates in DATA.

    MODEL is a saved fit, a model file, '-' for standard input, or flags. The quantiles take its parameters
    as known.
    """
    import numpy as np

    if data is None and is_typed("model"):
        # A lone file is the data if the model is given elsewhere: in the config, or wholly by flags.
        configured = (click.get_current_context().default_map or {}).get("model")
        if configured or {"terms", "beta"} <= choice.keys.keys():
            data, choice = choice.path, replace(choice, path=configured)
    model = choice.load(session)

    xi: Floats = np.zeros((1, model.law.d))
    inputs = {}
    if data is not None:
        from skewfit.cli.model_tables import echoed, locations
        from skewfit.files.tables.reader import read_table

        table = read_table(data, reading)
        if model.regression:
            xi = locations(model, table, session)[0]
        else:
            xi = np.zeros((table.n_rows, model.law.d))
            session.note(*table.notes, "The model has no covariates, so every row gets the same prediction.")
        inputs = echoed(table, table.names)
    elif model.regression:
        raise InputError(
            f"The model is a regression with the terms {quoted(model.regression.terms)}. "
            "Name a table of new covariates after it: skewfit predict MODEL DATA."
        )
    if model.fit and (model.fit.get("options") or {}).get("formula"):
        session.note(f"The predictions are of {quoted(model.law.names)}, as the formula has it.")
    predictions = _predictions(model.law, xi, quantiles or _DEFAULT_QUANTILES, session)
    session.deliver_rows([beside(inputs, predictions)], len(xi))


def _predictions(
    law: "Distribution", shifts: "Floats", probabilities: Sequence[float], session: Session
) -> dict[str, "Floats"]:
    """Covariates only shift the law, so each summary is worked out once."""
    import numpy as np

    means = np.atleast_1d(law.mean())
    if np.isnan(means).any():
        session.note("The tails are too heavy for a mean to exist, so it is empty. Use the 0.5 quantile.")
    columns: dict[str, Floats] = {}
    for i, name in enumerate(law.names):
        quantiles = zip(probabilities, law.marginal(i).ppf(probabilities), strict=True)
        summaries = {"location": law.frame.xi[i], "mean": means[i]}
        summaries |= {f"quantile_{probability}": value for probability, value in quantiles}
        suffix = f"[{name}]" if law.d > 1 else ""
        columns |= {label + suffix: shifts[:, i] + value for label, value in summaries.items()}
    return columns
