"""`skewfit compare`: are the skewness and the heavy tails needed?"""

from typing import Any

import click

from skewfit.cli.options.data import DataChoice, bootstrap_option, data_options
from skewfit.cli.options.shared import (
    examples,
    list_option,
    parallel_options,
    plot_option,
    reader_options,
    seed_option,
)
from skewfit.cli.session import Session, session_options


@click.command(
    short_help="Compare families by AIC, BIC and tests.",
    epilog=examples(
        "skewfit compare glass.csv --bootstrap 999 --seed 1",
        "skewfit compare glass.csv --family st,jones-faddy --plot both.pdf",
    ),
)
@session_options("json")
@data_options(
    list_option("--family", help="One family joins normal, t, sn and st. Several, like t,st, stand alone.")
)
@bootstrap_option("Calibrate each test on N samples simulated from its null fit.")
@seed_option
@plot_option
@parallel_options
@reader_options
def compare(
    plot: str | None,
    session: Session,
    choice: DataChoice,
    reading: dict[str, Any],
    workers: dict[str, Any],
    **options: Any,
) -> None:
    """Fit several families to DATA, and test each against those that contain it.

    DATA is a table or a saved fit.
    """
    from skewfit.api.compare import compare as call

    session.deliver(call(**choice.keywords(reading), **workers, **options), plot)
