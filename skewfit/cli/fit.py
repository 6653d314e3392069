"""`skewfit fit`: maximum likelihood for one data set, or for each group or response."""

from typing import TYPE_CHECKING, Any

import click

from skewfit.cli.data_options import DataChoice, bootstrap_option, data_options, resampling_for
from skewfit.cli.options import examples, parallel_options, plot_option, reader_options, seed_option
from skewfit.cli.session import Session, session_options
from skewfit.cli.values import OutputPath
from skewfit.errors import InputError

if TYPE_CHECKING:
    from skewfit.diagnostics.parallel import Workers
    from skewfit.files.dataset import Dataset
    from skewfit.files.tables.options import ReadOptions
    from skewfit.fitting.result import FitResult


@click.command(
    short_help="Fit a skew t, or a relative, to a table.",
    epilog=examples(
        "skewfit fit glass.csv",
        "skewfit fit marietta.csv -y marietta -x CRSP -o fit.json --plot fit.pdf",
        "skewfit fit ais.csv --formula 'log(Fe) ~ BMI + sex' --bootstrap 1000 --seed 1 --jobs 2",
        "skewfit fit ais.csv -y BMI --by sport -o by_sport.csv",
    ),
)
@session_options("json")
@data_options()
@plot_option
@click.option(
    "--residuals", type=OutputPath(), help="Write each row's fitted value, residual, Q and probability."
)
@bootstrap_option("Add percentile intervals from N resamples of the rows.")
@seed_option
@click.option("--by", metavar="COLUMN", help="Fit each group of rows on its own.")
@click.option("--each", is_flag=True, help="Fit each response on its own.")
@parallel_options
@reader_options
def fit(
    plot: str | None,
    residuals: str | None,
    bootstrap: int,
    seed: int | None,
    by: str | None,
    each: bool,
    session: Session,
    choice: DataChoice,
    workers: "Workers",
    reading: "ReadOptions",
) -> None:
    """Fit y ~ St(beta'x, Omega, alpha, nu) to DATA by maximum likelihood.

    DATA is a table (CSV, xlsx or Parquet), '-' for standard input, or a saved fit to repeat.
    """
    from skewfit.cli.fit_report import estimate_columns, fit_summary
    from skewfit.files.saved_data import provenance, with_sections

    if (by or each) and (plot or residuals):
        raise InputError(
            "--plot and --residuals are for a single fit. Leave them out, or drop --by and --each."
        )
    job = choice.load(session, reading)
    resampling = resampling_for(bootstrap, seed, workers, session)
    if by or each:
        from skewfit.cli.fit_batch import fit_batch

        fit_batch(job, by, each, resampling, workers, session)
        return

    dataset = job.dataset(session)
    result = job.fit(dataset)
    session.warn(*result.warnings)
    if plot:
        from skewfit.diagnostics.fit_view import fit_view
        from skewfit.plots.fit import fit_figure

        session.add_figure(plot, fit_figure(fit_view(result)))
    if residuals:
        session.add_csv(residuals, _residual_columns(result, dataset))
    if resampling:
        from skewfit.diagnostics.bootstrap import bootstrap as resample

        with session.progress(bootstrap, "Bootstrap") as advance:
            result = resample(result, resampling.reporting_to(advance))
        session.warn(*result.warnings)
    saved = with_sections(result.to_dict(), provenance(job.table, dataset, job.reading))
    session.deliver(table=lambda: fit_summary(saved), json=lambda: saved, csv=lambda: estimate_columns(saved))


def _residual_columns(result: "FitResult", dataset: "Dataset") -> dict[str, Any]:
    from skewfit.diagnostics.residuals import Residuals
    from skewfit.fitting.names import per_response

    found, data = Residuals.of(result.model, result.observations), result.observations
    columns: dict[str, Any] = {"row": dataset.rows, "line": dataset.lines}
    for symbol, values in (("observed", data.y), ("fitted", found.fitted), ("residual", found.residuals)):
        columns |= dict(zip(per_response(symbol, data), values.T, strict=True))
    return columns | {"Q": found.Q, "probability": found.law.cdf(found.Q)}
