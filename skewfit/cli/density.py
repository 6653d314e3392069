"""`skewfit density`: densities, probabilities and quantiles of a model, and its figure."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import click

from skewfit.cli.model_options import Model, ModelChoice, errors_option, model_options
from skewfit.cli.options import examples, is_typed, list_option, only_one, plot_option, reader_options
from skewfit.cli.session import Session, session_options
from skewfit.cli.values import MATRIX, PROBABILITIES, InputPath
from skewfit.errors import InputError, suggestion
from skewfit.files.csv_out import Columns, beside

if TYPE_CHECKING:
    from skewfit.cli.points import Points
    from skewfit.distributions.base import Distribution
    from skewfit.files.tables.options import ReadOptions

FUNCTIONS = ("pdf", "logpdf", "cdf", "sf", "logcdf", "logsf")

_ROWS_PER_BLOCK = 65_536
# A joint probability is an integral for each point, so its progress shows only if the blocks are small.
_ROWS_PER_SLOW_BLOCK = 100


@click.command(
    short_help="Densities, probabilities and quantiles of a model.",
    epilog=examples(
        "skewfit density --family st --xi 0 --omega 1 --alpha 3 --nu 4 --at 0.5 --what pdf,cdf",
        "skewfit density model.yaml --points points.csv --what logpdf",
        "skewfit density model.yaml --quantiles 0.01,0.5,0.99",
        "skewfit density fit.json --data glass.csv --plot density.pdf",
    ),
)
@list_option("--what", help=f"Any of {', '.join(FUNCTIONS)}. The default is pdf.")
@click.option("--at", type=MATRIX, multiple=True, metavar="NUMBERS", help="Values, or one point. Repeatable.")
@click.option("--points", type=InputPath(), help="A table of points, with a column for each variable.")
@list_option("--grid", metavar="LOW:HIGH:COUNT", help="Evenly spaced points, for all variables or for each.")
@list_option("--quantiles", type=PROBABILITIES, help="Find the quantiles of a scalar law.")
@click.option("--upper", is_flag=True, help="Take --quantiles as probabilities above, not below.")
@list_option("--marginal", help="Use the law of these variables only.")
@plot_option
@click.option("--data", type=InputPath(), help="Observations to lay over the figure.")
@errors_option
@session_options("csv")
@model_options
@reader_options
def density(
    what: tuple[str, ...],
    at: tuple[tuple[Any, ...], ...],
    points: str | None,
    grid: tuple[str, ...],
    quantiles: tuple[float, ...],
    upper: bool,
    marginal: tuple[str, ...],
    plot: str | None,
    data: str | None,
    errors: bool,
    session: Session,
    choice: ModelChoice,
    reading: "ReadOptions",
) -> None:
    """Evaluate or draw MODEL: a model file, a saved fit, '-' for standard input, or flags.

    For several variables, cdf and sf come with an estimate of their error, and sf is the probability that
    every variable exceeds its value.
    """
    from skewfit.cli.points import Points, grid_points, listed_points

    wanted = only_one(at=at, points=points, grid=grid, quantiles=quantiles)
    _check_request(what, wanted, plot, session)
    model = choice.load(session)
    if marginal:
        model = model.marginal(marginal)
    law = model.law_without_covariates(errors, session)
    if plot:
        _add_figure(plot, model, data, reading, session)

    if wanted is None:
        session.deliver_added()
    elif wanted == "quantiles":
        session.deliver_rows([_quantiles(law, quantiles, upper, what, session)], len(quantiles))
    else:
        if wanted == "points":
            from skewfit.cli.model_tables import read_points

            chosen = Points.of(read_points(str(points), law.names, reading, session))
        else:
            chosen = listed_points(at, law) if wanted == "at" else grid_points(grid, law)
        session.deliver_rows(_blocks(law, chosen, what or ("pdf",), session), chosen.count)


def _check_request(what: Sequence[str], wanted: str | None, plot: str | None, session: Session) -> None:
    for name in what:
        if name not in FUNCTIONS:
            advice = "Use --quantiles." if name in ("ppf", "quantile") else suggestion(name, FUNCTIONS)
            raise InputError(f"--what has no function {name!r}. {advice}")
    if wanted is None and (not plot or session.has_output or is_typed("what")):
        raise InputError("No points are given. Add --at, --points, --grid or --quantiles, or only --plot.")
    if is_typed("data") and not plot:
        raise InputError(
            "--data lays observations over a figure. Add --plot, or evaluate them with --points."
        )
    if is_typed("upper") and wanted != "quantiles":
        raise InputError("--upper belongs to --quantiles. For an upper tail probability, use --what sf.")


def _quantiles(
    law: "Distribution", probabilities: Sequence[float], upper: bool, what: Sequence[str], session: Session
) -> Columns:
    import numpy as np

    from skewfit.diagnostics.evaluation import evaluate

    if law.d > 1:
        raise InputError(
            f"--quantiles needs a scalar law, and this one has {law.d} variables. "
            f"Choose one, as in --marginal {law.names[0]}."
        )
    given = np.array(probabilities)
    found = law.isf(given) if upper else law.ppf(given)
    if np.isinf(found[(given > 0) & (given < 1)]).any():
        session.warn("Some quantiles are too large for a float, and are given as infinite.")
    columns, warnings = evaluate(law, found[:, None], what)
    session.warn(*warnings)
    return {"probability_above" if upper else "probability": given, "quantile": found, **columns}


def _blocks(
    law: "Distribution", points: "Points", what: Sequence[str], session: Session
) -> Iterator[Columns]:
    from skewfit.diagnostics.evaluation import evaluate

    is_slow = law.d > 1 and any(not name.endswith("pdf") for name in what)
    size = _ROWS_PER_SLOW_BLOCK if is_slow else _ROWS_PER_BLOCK
    for start in range(0, max(points.count, 1), size):
        rows = points.rows(start, min(start + size, points.count))
        columns, warnings = evaluate(law, rows, what)
        session.warn(*warnings)
        yield beside(dict(zip(law.names, rows.T, strict=True)), columns)


def _add_figure(path: str, model: Model, data: str | None, reading: "ReadOptions", session: Session) -> None:
    from skewfit.diagnostics.density_view import density_views
    from skewfit.plots.density import density_figure, title_of

    observed = weights = None
    if data is not None:
        from skewfit.cli.model_tables import read_observed

        observed, weights = read_observed(data, model, reading, session)
    title = title_of(model.law) + " (regression errors)" * bool(model.regression)
    session.add_figure(path, density_figure(density_views({title: model.law}, observed), observed, weights))
