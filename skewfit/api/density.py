"""`density`: densities, probabilities and quantiles of a model, and its figure."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from skewfit import limits
from skewfit.api.given_model import GivenModel, given_model
from skewfit.api.journal import Journal
from skewfit.api.law_table import holds_several, law_table, several
from skewfit.api.points import Points, grid_points, listed_points
from skewfit.api.result import Rows
from skewfit.api.tables import read_options
from skewfit.cautions import Caution
from skewfit.errors import InputError
from skewfit.files import option_values as values
from skewfit.files.csv_out import Columns, beside
from skewfit.inference.evaluation import check_functions, evaluate, rows_per_block
from skewfit.numerics.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def density(
    model: Any = None,
    *,
    what: Any = (),
    at: Any = None,
    points: Any = None,
    grid: Any = None,
    quantiles: Any = None,
    upper: bool = False,
    marginal: Any = (),
    data: Any = None,
    errors: bool = False,
    intervals: bool = False,
    level: float | None = None,
    **options: Any,
) -> Rows:
    """Evaluate a model at some points, or find its quantiles. With neither, the result has only a plot.

    `model` is a fit, a path, a law or a mapping. The keywords are the options of `skewfit density`.
    """
    what, marginal = (
        values.checked("what", values.names, what),
        values.checked("marginal", values.names, marginal),
    )
    check_functions(what)
    rivals = {"at": at, "points": points, "grid": grid, "quantiles": quantiles}
    if len(wanted := [name for name, value in rivals.items() if value is not None]) > 1:
        raise InputError(f"{' and '.join(wanted)} cannot be used together. Choose one.")
    if upper and quantiles is None:
        raise InputError("--upper belongs to --quantiles. For an upper tail probability, use --what sf.")
    with Journal(options).recording() as journal:
        reading = read_options(options)
        if holds_several(model := several(model, journal)):
            from skewfit.api.law_answers import densities

            if data is not None or points == "-":
                raise InputError(
                    "A table of laws takes no --data, and reads --points only from a file. Use --at."
                )
            rest = {"marginal": marginal, "errors": errors, "intervals": intervals, "level": level}
            is_plain = points is None and grid is None and not (marginal or intervals)
            laws = law_table(model, options, reading, journal)
            return densities(laws, density, what, rivals | rest | {"upper": upper}, is_plain)
        given = given_model(model, options, journal, intervals, level)
        given = given.marginal(marginal) if marginal else given
        law = given.law_without_covariates(errors, journal)
        journal.check_figure(limits.PLOTTED_VARIABLES, law.d)
        observed: tuple[Floats | None, ...] = ()
        if data is not None:
            from skewfit.api.model_tables import read_observed

            observed = read_observed(data, given, reading, journal)

        def figure(_: Rows) -> "Figure":
            return distribution_figure(given, *observed)

        if quantiles is not None:
            shares = values.checked("quantiles", values.probabilities, quantiles)
            return Rows(
                journal,
                partial(_quantiles, given, shares, upper, what, intervals, journal),
                len(shares),
                figure,
            )
        if points is not None:
            from skewfit.api.model_tables import read_points

            chosen = Points.of(read_points(points, law.names, reading, journal))
        elif grid is not None:
            chosen = grid_points(values.checked("grid", values.names, grid), law)
        else:
            chosen = Points.of(np.empty((0, law.d))) if at is None else listed_points(at, law)
        return Rows(
            journal,
            partial(_blocks, given, chosen, what or ("pdf",), intervals, journal),
            chosen.count,
            figure,
        )


def distribution_figure(
    given: GivenModel, observed: Floats | None = None, weights: Floats | None = None
) -> "Figure":
    from skewfit.inference.views.density import varied_view
    from skewfit.reports.figures.density import density_figure, title_of

    # Residuals are from the central model's location, which the other members do not share.
    variation = None if given.regression and observed is not None else given.variation
    title = title_of(given.law, variation) + " (regression errors)" * bool(given.regression)
    return density_figure({title: varied_view(given.law, variation, observed)}, observed, weights)


def _quantiles(
    given: GivenModel,
    probabilities: Sequence[float],
    upper: bool,
    what: Sequence[str],
    intervals: bool,
    journal: Journal,
) -> Iterator[Columns]:
    law, variation = given.predictive, given.variation
    if law.d > 1:
        raise InputError(
            f"--quantiles needs a scalar law, and this one has {law.d} variables. "
            f"Choose one, as in --marginal {law.names[0]}."
        )
    shares = np.array(probabilities)
    found = law.isf(shares) if upper else law.ppf(shares)
    if np.isinf(found[(shares > 0) & (shares < 1)]).any():
        journal.warn(
            Caution("overflow", "Some quantiles are too large for a float, and are given as infinite.")
        )
    columns = {"probability_above" if upper else "probability": shares, "quantile": found}
    if intervals:
        empty = np.full((2, len(found)), np.nan)
        ends = variation.interval(found, variation.members.quantiles(shares, upper)) if variation else empty
        columns |= {"quantile_lower": ends[0], "quantile_upper": ends[1]}
    functions, warnings = evaluate(law, found[:, None], what, variation, intervals)
    journal.warn(*warnings)
    yield columns | functions


def _blocks(
    given: GivenModel, points: Points, what: Sequence[str], intervals: bool, journal: Journal
) -> Iterator[Columns]:
    law = given.predictive
    size = rows_per_block(law.d, what, given.variation)
    for start in range(0, max(points.count, 1), size):
        rows = points.rows(start, min(start + size, points.count))
        columns, warnings = evaluate(law, rows, what, given.variation, intervals)
        journal.warn(*warnings)
        yield beside(dict(zip(law.names, rows.T, strict=True)), columns)
