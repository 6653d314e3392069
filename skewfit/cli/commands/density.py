"""`skewfit density`: densities, probabilities and quantiles of a model, and its figure."""

from typing import Any

import click

from skewfit.cli.options.model import ModelChoice, errors_option, interval_options, model_options
from skewfit.cli.options.shared import examples, is_typed, list_option, only_one, plot_option, reader_options
from skewfit.cli.options.values import PROBABILITIES, InputPath, ListValue
from skewfit.cli.session import Session, session_options
from skewfit.errors import InputError
from skewfit.files.option_values import points_or_names


@click.command(
    short_help="Densities, probabilities and quantiles of a model.",
    epilog=examples(
        "skewfit density --family st --xi 0 --omega 1 --alpha 3 --nu 4 --at 0.5 --what pdf,cdf",
        "skewfit density model.yaml --points points.csv --what logpdf",
        "skewfit density model.yaml --quantiles 0.01,0.5,0.99",
        "skewfit density fit.json --data glass.csv --plot density.pdf",
    ),
)
@list_option("--what", help="Any of pdf, logpdf, cdf, sf, logcdf, logsf. The default is pdf.")
@click.option(
    "--at",
    type=ListValue("points", points_or_names),
    multiple=True,
    metavar="NUMBERS",
    help="Values, or one point, or a column of a table of laws. Repeatable.",
)
@click.option("--points", type=InputPath(), help="A table of points, with a column for each variable.")
@list_option("--grid", metavar="LOW:HIGH:COUNT", help="Evenly spaced points, for all variables or for each.")
@list_option("--quantiles", type=PROBABILITIES, help="Find the quantiles of a scalar law.")
@click.option("--upper", is_flag=True, help="Take --quantiles as probabilities above, not below.")
@list_option("--marginal", help="Use the law of these variables only.")
@plot_option
@click.option("--data", type=InputPath(), help="Observations to lay over the figure.")
@errors_option
@interval_options
@session_options("csv")
@model_options
@reader_options
def density(
    plot: str | None,
    data: str | None,
    upper: bool,
    session: Session,
    choice: ModelChoice,
    reading: dict[str, Any],
    **options: Any,
) -> None:
    """Evaluate or draw MODEL: a model file, a saved fit, a table of laws, '-' for standard input, or flags.

    For several variables, cdf and sf come with an estimate of their error, and sf is the probability that
    every variable exceeds its value.
    """
    from skewfit.api.density import density as call

    rivals = {name: options.pop(name) for name in ("at", "points", "grid", "quantiles")}
    if wanted := only_one(**rivals):
        options[wanted] = rivals[wanted]
    elif not plot or session.has_output or is_typed("what"):
        raise InputError("No points are given. Add --at, --points, --grid or --quantiles, or only --plot.")
    if is_typed("data") and not plot:
        raise InputError(
            "--data lays observations over a figure. Add --plot, or evaluate them with --points."
        )
    # A config may hold these for another run.
    options |= {
        "data": data if plot else None,
        "upper": upper and (is_typed("upper") or wanted == "quantiles"),
    }
    session.deliver(call(**choice.keywords(session), **reading, **options), plot, numbers=bool(wanted))
