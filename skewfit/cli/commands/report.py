"""`skewfit report`: one page that says whether the model fits, and what it gives."""

from typing import Any

import click

from skewfit.cli.options.data import (
    DataChoice,
    bootstrap_option,
    data_options,
    draws_option,
    residuals_option,
)
from skewfit.cli.options.shared import examples, parallel_options, plot_option, reader_options, seed_option
from skewfit.cli.session import Session, session_options


@click.command(
    short_help="Fit, check and compare, on one web page.",
    epilog=examples(
        "skewfit report glass.csv -o report.html",
        "skewfit report gag.csv --formula 'log(GAG) ~ bs(Age, df=5)' --scale Age --strict -o report.html",
    ),
)
@session_options("html")
@data_options()
@plot_option
@residuals_option
@bootstrap_option("Add percentile intervals, and calibrate the comparison, with N replicates.")
@draws_option
@seed_option
@click.option("--by", hidden=True)
@click.option("--each", is_flag=True, hidden=True)
@parallel_options
@reader_options
def report(
    plot: str | None,
    residuals: str | None,
    session: Session,
    choice: DataChoice,
    reading: dict[str, Any],
    workers: dict[str, Any],
    **options: Any,
) -> None:
    """Write a page with a verdict, the estimates, tail quantiles, rival families and the checks.

    DATA is a table or a saved fit. Under --strict, a failed check ends in status 3.
    """
    from skewfit.api.report import report as call

    result = call(**choice.keywords(reading), **workers, **options)
    if residuals:
        session.add_csv(residuals, result.fit.residual_columns())
    session.deliver(result, plot)
