"""`skewfit fit`: maximum likelihood for one data set, or for each group or response."""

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
from skewfit.errors import InputError


@click.command(
    short_help="Fit a skew t, or a relative, to a table.",
    epilog=examples(
        "skewfit fit glass.csv",
        "skewfit fit glass.csv --method bayes -o fit.json",
        "skewfit fit marietta.csv -y marietta -x CRSP -o fit.json --plot fit.pdf",
        "skewfit fit ais.csv --formula 'log(Fe) ~ BMI + sex' --bootstrap 1000 --seed 1 --jobs 2",
        "skewfit fit ais.csv -y BMI --by sport -o by_sport.csv",
    ),
)
@session_options("json")
@data_options()
@plot_option
@residuals_option
@bootstrap_option("Add percentile intervals from N resamples of the rows.")
@draws_option
@seed_option
@click.option("--by", metavar="COLUMN", help="Fit each group of rows on its own.")
@click.option("--each", is_flag=True, help="Fit each response on its own.")
@parallel_options
@reader_options
def fit(
    plot: str | None,
    residuals: str | None,
    session: Session,
    choice: DataChoice,
    reading: dict[str, Any],
    workers: dict[str, Any],
    **options: Any,
) -> None:
    """Fit y ~ St(beta'x, Omega, alpha, nu) to DATA.

    DATA is a table (CSV, xlsx or Parquet), '-' for standard input, or a saved fit to repeat.
    """
    from skewfit.api.fit import fit as call
    from skewfit.api.fit_result import FitResult

    if (options["by"] or options["each"]) and (plot or residuals):
        raise InputError(
            "--plot and --residuals are for a single fit. Leave them out, or drop --by and --each."
        )
    result = call(**choice.keywords(reading), **workers, **options)
    if residuals and isinstance(result, FitResult):
        session.add_csv(residuals, result.residual_columns())
    session.deliver(result, plot)
