"""The data and the model that `fit`, `profile`, `healy` and `compare` work on: a table, or a saved fit."""

from dataclasses import dataclass
from typing import Any

import click

from skewfit.cli.options.shared import Decorator, bundle, is_typed, list_option
from skewfit.cli.options.values import NUMBER, TERMS, WHOLE_NUMBER, InputPath, ListValue, OutputPath
from skewfit.errors import InputError
from skewfit.files.model_files import SavedFit, read_fit_or_table
from skewfit.files.option_values import columns

_COLUMNS = ListValue("columns", columns)


@dataclass(frozen=True)
class DataChoice:
    """What the command line and the config say."""

    data: str | None
    settings: dict[str, Any]

    def keywords(self, reading: dict[str, Any]) -> dict[str, Any]:
        """Those of the call to `api`. A flag wins over a saved fit's options, and those over a config."""
        from skewfit.api.job import overridden

        if self.data is None:
            raise InputError("No data are given. Name a table or a saved fit, or '-' for standard input.")
        data = read_fit_or_table(self.data)
        given = {key: value for key, value in (self.settings | reading).items() if value not in (None, ())}
        flags = {key: value for key, value in given.items() if is_typed(key)}
        if isinstance(data, SavedFit):
            recorded = data.document.get("options") or {}
            given = {key: value for key, value in given.items() if key in reading and key not in recorded}
        return {"data": data, **overridden(given, flags)}


def data_options(family: Decorator | None = None) -> Decorator:
    """Passes `choice: DataChoice`. `family` replaces the option for one family."""
    return bundle(
        "choice",
        lambda data, **settings: DataChoice(data, settings),
        data=click.argument("data", type=InputPath(), required=False),
        y=list_option(
            "-y", type=_COLUMNS, help="Responses, like BMI,LBM. By default, every other numeric column."
        ),
        x=list_option("-x", type=_COLUMNS, help="Covariates. Text columns become treatment dummies."),
        formula=click.option("--formula", help="In place of -y and -x, like 'log(Fe) ~ BMI + sex'."),
        intercept=click.option(
            "--intercept/--no-intercept", default=True, help="Fit a constant term (the default)."
        ),
        weights=click.option("--weights", metavar="COLUMN", help="How many times each row occurs."),
        below=click.option(
            "--below",
            metavar="CONDITION",
            help="Where the real value is below the one given, like 'wage == 0'.",
        ),
        above=click.option("--above", metavar="CONDITION", help="Where it is above, like 'status == 1'."),
        up_to=click.option(
            "--up-to", metavar="COLUMN", help="Upper ends of intervals. An empty end is open."
        ),
        rounded=click.option(
            "--rounded", type=NUMBER, metavar="STEP", help="The response is rounded to this step."
        ),
        scale=click.option("--scale", type=TERMS, help="Let log omega be linear in these, like age."),
        skew=click.option("--skew", type=TERMS, help="Let alpha be linear in these."),
        family=family
        or click.option(
            "--family", metavar="NAME", help="st (the default), sn, sc, t, normal, cauchy or jones-faddy."
        ),
        nu=click.option("--nu", type=NUMBER, help="Hold the degrees of freedom at this value, or inf."),
        method=click.option(
            "--method",
            type=click.Choice(["mle", "mple", "bayes"], case_sensitive=False),
            default="mle",
            help="Maximum likelihood (the default), its penalised form, or the average over the posterior.",
        ),
        level=click.option(
            "--level", type=NUMBER, default=0.95, help="Of intervals and bands. The default is 0.95."
        ),
    )


draws_option = click.option(
    "--draws",
    type=WHOLE_NUMBER,
    metavar="N",
    help="Draws from the posterior: 2000 by default, and 0 for none.",
)


residuals_option = click.option(
    "--residuals", type=OutputPath(), help="Write each row's fitted value, residual, Q and probability."
)


def bootstrap_option(help: str) -> Decorator:
    return click.option("--bootstrap", type=WHOLE_NUMBER, default=0, metavar="N", help=help)
