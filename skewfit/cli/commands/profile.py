"""`skewfit profile`: the deviance profile of one or two parameters."""

from typing import Any

import click

from skewfit.cli.options.data import DataChoice, data_options
from skewfit.cli.options.shared import examples, list_option, plot_option, reader_options
from skewfit.cli.options.values import ListValue
from skewfit.cli.session import Session, session_options
from skewfit.files.option_values import counts, ends


@click.command(
    short_help="Likelihood intervals and regions.",
    epilog=examples(
        "skewfit profile glass.csv --param alpha",
        "skewfit profile glass.csv --param alpha --param log_nu --plot profile.png",
        "skewfit profile fit.json --param 'beta[CRSP]' --range 0.5,2 --points 31",
    ),
)
@session_options("json")
@data_options()
@list_option("--param", help="A name in the fit's estimates, or log_nu or log_omega. Give one or two.")
@list_option("--range", "ranges", type=ListValue("low,high", ends), help="For each parameter in turn.")
@list_option(
    "--points", type=ListValue("counts", counts), help="Grid points for each parameter. The default is 51."
)
@plot_option
@reader_options
def profile(
    plot: str | None,
    ranges: tuple[float, ...],
    session: Session,
    choice: DataChoice,
    reading: dict[str, Any],
    **options: Any,
) -> None:
    """Maximise the likelihood of DATA with one or two parameters held at each point of a grid.

    One parameter gets a likelihood interval, and two get confidence regions. DATA is a table or a saved fit.
    """
    from skewfit.api.profile import profile as call

    session.deliver(call(**choice.keywords(reading), range=ranges, **options), plot)
