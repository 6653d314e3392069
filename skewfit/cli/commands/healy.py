"""`skewfit healy`: does the model fit?"""

from typing import Any

import click

from skewfit.cli.options.data import DataChoice, bootstrap_option, data_options, draws_option
from skewfit.cli.options.shared import examples, parallel_options, plot_option, reader_options, seed_option
from skewfit.cli.options.values import WHOLE_NUMBER
from skewfit.cli.session import Session, session_options


@click.command(
    short_help="Check a fit, with Healy's plot and four tests.",
    epilog=examples(
        "skewfit healy fit.json --plot healy.png",
        "skewfit healy ais.csv -y BMI,LBM --kind qq --marginals --bootstrap 999 --seed 1 --plot healy.pdf",
    ),
)
@session_options("json")
@data_options()
@click.option(
    "--kind",
    type=click.Choice(["pp", "qq"], case_sensitive=False),
    default="pp",
    help="Compare probabilities (the default), or quantiles, which show the tails.",
)
@click.option("--marginals", is_flag=True, help="Add a QQ plot of each response's residuals.")
@click.option(
    "--outliers", type=WHOLE_NUMBER, default=3, metavar="N", help="Name the N furthest rows; 3 by default."
)
@bootstrap_option("Simulate and refit N samples, for an envelope and a p-value.")
@draws_option
@seed_option
@plot_option
@parallel_options
@reader_options
def healy(
    plot: str | None,
    session: Session,
    choice: DataChoice,
    reading: dict[str, Any],
    workers: dict[str, Any],
    **options: Any,
) -> None:
    """Compare each row's distance Q with its law, for the normal fit and for the chosen family.

    Then test the residuals' location, spread, shape and order. DATA is a table or a saved fit.
    """
    from skewfit.api.healy import healy as call

    session.deliver(call(**choice.keywords(reading), **workers, **options), plot)
