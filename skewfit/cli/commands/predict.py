"""`skewfit predict`: the location, mean and quantiles of each response, for new rows."""

from dataclasses import replace
from typing import Any

import click

from skewfit.cli.options.model import ModelChoice, interval_options, model_options
from skewfit.cli.options.shared import examples, is_typed, list_option, plot_option, reader_options
from skewfit.cli.options.values import PROBABILITIES, InputPath
from skewfit.cli.session import Session, session_options


@click.command(
    short_help="Location, mean and quantiles for new rows.",
    epilog=examples(
        "skewfit predict fit.json new_months.csv --quantiles 0.05,0.95",
        "skewfit fit marietta.csv -y marietta -x CRSP | skewfit predict - new_months.csv",
    ),
)
@list_option("--quantiles", type=PROBABILITIES, help="Their probabilities. The default is 0.05,0.5,0.95.")
@list_option("--what", help="Of the observed response: any of pdf, logpdf, cdf, sf, logcdf, logsf.")
@plot_option
@interval_options
@session_options("csv")
@model_options
@click.argument("data", type=InputPath(), required=False)
@reader_options
def predict(
    data: str | None,
    plot: str | None,
    session: Session,
    choice: ModelChoice,
    reading: dict[str, Any],
    **options: Any,
) -> None:
    """Predict from MODEL for each row of covariates in DATA.

    MODEL is a saved fit, a model file, '-' for standard input, or flags. After --method bayes the
    quantiles allow for the parameters' uncertainty; otherwise they take them as known.
    """
    from skewfit.api.predict import predict as call

    if data is None and is_typed("model"):
        # A lone file is the data if the model is given elsewhere: in the config, or wholly by flags.
        configured = (click.get_current_context().default_map or {}).get("model")
        if configured or {"terms", "beta"} <= choice.keys.keys():
            data, choice = choice.path, replace(choice, path=configured)
    session.deliver(call(data=data, **choice.keywords(session), **reading, **options), plot)
