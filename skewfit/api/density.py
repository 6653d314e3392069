"""`density`: densities, probabilities and quantiles of a model, and its figure."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from skewfit import limits
from skewfit.api.distribution_table import Answer, DistributionTable, model_or_table
from skewfit.api.doubts import rows_quantiles, warn_if_ruled_out
from skewfit.api.echoed_columns import SourceFrame
from skewfit.api.given_model import GivenModel, ModelSource
from skewfit.api.journal import Journal, called
from skewfit.api.own_scale import own_scales
from skewfit.api.result import Plot, Rows
from skewfit.api.types import ModelKeys, Names, Numbers, TableSource, with_shared_keywords
from skewfit.cautions import Caution
from skewfit.distributions.base import Distribution
from skewfit.distributions.ensemble import Ensemble
from skewfit.distributions.keys import by_name
from skewfit.errors import InputError, plural, quoted
from skewfit.files.saved_fits import SavedFit
from skewfit.files.tables.options import ReadOptions
from skewfit.files.tables.table import Table
from skewfit.files.writers import Columns, beside
from skewfit.inference.evaluation import (
    LOG_TAILS,
    check_functions,
    evaluate,
    rows_per_block,
    with_ends,
    z_columns,
)
from skewfit.inference.own_units import OwnUnits
from skewfit.numerics.arrays import Floats, Integers
from skewfit.numerics.roots import Inverse
from skewfit.options import Options
from skewfit.options import values as option_values

_OVERFLOW = Caution("overflow", "Some quantiles are too large for a float, and are given as infinite.")
_NO_WAY_BACK = Caution(
    "overflow",
    "Some quantiles are given as infinite, since the model has values there that no value of the column "
    "transforms to, or that overflow. If the column is positive, fit its log.",
)


@dataclass(frozen=True)
class Grid:
    """Every combination of the values on some axes, the last changing fastest. It is never held whole."""

    axes: Sequence[Floats]

    def __len__(self) -> int:
        return math.prod(map(len, self.axes))

    def __getitem__(self, rows: slice) -> Floats:
        """Return some of the points, as (rows, 1, d)."""
        places = np.unravel_index(np.arange(*rows.indices(len(self))), [len(axis) for axis in self.axes])
        return np.column_stack([axis[own] for axis, own in zip(self.axes, places, strict=True)])[:, None]


@with_shared_keywords
def density(
    model: ModelSource | None = None,
    *,
    what: Names | None = None,
    at: Numbers | None = None,
    points: TableSource | None = None,
    grid: Names | None = None,
    quantiles: Numbers | None = None,
    upper: bool = False,
    marginal: Names | None = None,
    data: TableSource | None = None,
    errors: bool = False,
    own_scale: bool = False,
    intervals: bool = False,
    level: float | None = None,
    **shared: Unpack[ModelKeys],
) -> Rows:
    """Evaluate a model at some points, or find its quantiles.

    Give one of `at`, `points`, `grid` and `quantiles`. With none, the result has only a plot.

    Parameters
    ----------
    at
        Values of one variable, or rows of several. For a table of distributions, it may name columns.
    grid
        Evenly spaced points, as "LOW:HIGH:COUNT" or "COUNT", once for all variables or once for each.

    Returns
    -------
    Rows
        A row for each point or probability. Its `table()` is a data frame, and its `plot()` a figure.

    Examples
    --------
    >>> found = skewfit.density(alpha=3, nu=4, at=[0, 0.5], what="pdf,cdf")
    >>> found.columns()["cdf"].round(4)
    array([0.1024, 0.3694])
    """
    with called("density", locals()) as (options, journal):
        check_functions(options["what"])
        if len(wanted := [name for name in ("at", "points", "grid", "quantiles") if name in options]) > 1:
            raise InputError(f"--{' and --'.join(wanted)} cannot be used together. Choose one.")
        if options["upper"] and "quantiles" not in options:
            raise InputError("--upper belongs to --quantiles. For an upper tail probability, use --what sf.")
        source = model_or_table(options, journal)
        if isinstance(source, DistributionTable):
            return _for_table(source, options)
        given = _chosen_variables(source, options, journal)
        journal.check_figure(limits.PLOTTED_VARIABLES, given.distribution.d)
        observed = weights = None
        if data is not None:
            from skewfit.api.model_tables import read_observed

            observed, weights = read_observed(data, given, options.fill(ReadOptions), journal)
            observed = given.own.from_model(observed) if given.own else observed
        listed = _table_of_points(options, given.fit, journal)
        question = _Question(given, options, journal, listed, None)
        figure = partial(distribution_figure, given, observed, weights)
        frame = None if listed is None else SourceFrame.of(listed, ())
        return Rows(journal, question.blocks, len(question.arguments), figure, frame)


def _for_table(table: DistributionTable, options: Options) -> Rows:
    if "data" in options or (isinstance(options["points"], str) and options["points"] == "-"):
        raise InputError(
            "A table of distributions takes no --data, and reads --points only from a file. Use --at."
        )
    own = named_points(options["at"], table.table)
    listed = _table_of_points(options, table.fit, table.journal)

    def answer(given: GivenModel, rows: Integers, journal: Journal) -> Answer:
        given = _chosen_variables(given, options, journal)
        question = _Question(given, options, journal, listed, None if own is None else own[rows])
        if own is None:
            limits.GRID_POINTS.check(len(question.arguments) * table.table.n_rows, "all the distributions")
        blocks = list(question.answers())
        return {name: np.hstack([block[name] for block in blocks]) for name in blocks[0]}

    is_derived = any(options[name] for name in ("marginal", "intervals", "own_scale"))
    is_plain = not (is_derived or options.keys() & {"points", "grid"})
    return table.answered(answer, is_plain)


def _chosen_variables(given: GivenModel, options: Options, journal: Journal) -> GivenModel:
    """Return the model after --marginal, once it is known to have one distribution for every row."""
    given = given.marginal(options["marginal"]) if options["marginal"] else given
    given.check_without_covariates(options["errors"], journal)
    given.check_intervals(options["intervals"])
    return given.in_units(options["own_scale"], True, journal)


def _table_of_points(options: Options, fit: SavedFit | None, journal: Journal) -> Table | None:
    if "points" not in options:
        return None
    from skewfit.api.model_tables import table_for_fit

    return table_for_fit(options["points"], fit, options.fill(ReadOptions), journal, "y")


class _Question:
    """What `density` is asked of a model.

    `listed` is the table of --points. `own` (members, values) has each member's own points, from the columns
    that --at names. The `arguments` are points, (count, members or 1, d) or a grid, or else probabilities.
    """

    def __init__(
        self, given: GivenModel, options: Options, journal: Journal, listed: Table | None, own: Floats | None
    ) -> None:
        self.given, self.journal, self.intervals = given, journal, options["intervals"]
        model = given.distribution
        self.upper = options["upper"] if "quantiles" in options else None
        self.what = options["what"] or (() if "quantiles" in options else ("pdf",))
        self.arguments: Floats | Grid
        if "quantiles" in options:
            self.arguments = np.array(options["quantiles"])
        elif own is not None:
            self.arguments = listed_points(own, model).reshape(len(own), -1, model.d).swapaxes(0, 1)
        elif listed is not None:
            from skewfit.api.model_tables import read_points

            self.arguments = read_points(listed, given.names, journal)[:, None]
        elif "grid" in options:
            self.arguments = grid_points(options["grid"], model, given.own)
        else:
            at = options.get("at", np.empty((0, model.d)))
            self.arguments = listed_points(at, model, given.own)[:, None]

    def blocks(self) -> Iterator[Columns]:
        """Yield the answers of a single model as columns."""
        for answer in self.answers():
            yield {name: values[0] for name, values in answer.items()}

    def answers(self) -> Iterator[Answer]:
        """Yield the answers of every member, for a block of the arguments at a time."""
        if self.upper is not None:
            yield self._at_quantiles(self.arguments[:], self.upper)
            return
        ensemble, names = self.given.ensemble, self.given.names
        size = rows_per_block(ensemble.d, self.what, self.given.variation)
        for start in range(0, max(len(self.arguments), 1), size):
            points = self.arguments[start : start + size].swapaxes(0, 1)
            coordinates = np.broadcast_to(points, (len(ensemble), *points.shape[1:])).transpose(2, 0, 1)
            yield beside(dict(zip(names, coordinates, strict=True)), self._scores(points))

    def _at_quantiles(self, probabilities: Floats, upper: bool) -> Answer:
        distribution, variation = self.given.distribution, self.given.variation
        if distribution.d > 1:
            raise InputError(
                f"--quantiles needs a scalar distribution, and this one has {distribution.d} variables. "
                f"Choose one, as in --marginal {distribution.names[0]}."
            )
        given, label = self.given, "probability_above" if upper else "probability"
        # The upper tail of a column is the lower one of a response that falls as it rises.
        inverse = given.own.scales[0].inverse if given.own else Inverse.identity()
        upper = upper == (inverse.sign > 0)
        found = given.ensemble.quantiles(probabilities, upper)
        below = 1 - probabilities if upper else probabilities
        shown = inverse(found)
        if np.isinf(shown[:, (probabilities > 0) & (probabilities < 1)]).any():
            self.journal.warn(_OVERFLOW if np.array_equal(np.isinf(shown), np.isinf(found)) else _NO_WAY_BACK)
        own = rows_quantiles(given, found.T, below, self.journal)
        answer = {label: np.broadcast_to(probabilities, found.shape), "quantile": shown}
        if self.intervals:
            ends = None
            if variation is not None:
                ends = variation.interval(found[0], variation.members.quantiles(probabilities, upper))
                ends = inverse(variation.quantile_ends(ends, found[0], below))[:: inverse.sign]
            answer |= with_ends("quantile", ends, found)
        answer |= self._scores(shown[:, :, None])
        return answer if own is None else answer | {"sample_quantile": inverse(own.T)}

    def _scores(self, points: Floats) -> Answer:
        """Return all that --what asks at points that are in the units of the answers."""
        if "z" in self.what and self.given.ensemble.d > 1:
            raise InputError(f"z is for one variable. Choose one, as in --marginal {self.given.names[0]}.")
        columns = self._functions(points, [name for name in self.what if name not in ("z", "typicality")])
        if "typicality" in self.what:
            columns["typicality"] = self._typicality(points)
        return columns | z_columns("z", self._functions(points, LOG_TAILS)) if "z" in self.what else columns

    def _typicality(self, points: Floats) -> Floats:
        from skewfit.inference.typicality import typicality

        given, x = self.given, np.ones((points.shape[1], 1))
        if given.own:
            raise InputError(
                "Which rows have a lower density depends on the units, so typicality is in those of the "
                "fit. Leave out --own-scale."
            )
        if given.many is None:
            draws = (
                given.variation.members.errors if given.variation and given.variation.is_posterior else None
            )
            return typicality(Ensemble.of(given.distribution), draws, x, points[0])[None]
        own = np.broadcast_to(points, (len(given.many), *points.shape[1:]))
        return np.array(
            [typicality(given.many.take(np.array([k])), None, x, each) for k, each in enumerate(own)]
        )

    def _functions(self, points: Floats, what: Sequence[str]) -> Answer:
        given = self.given
        in_model = given.own.to_model(points) if given.own else points

        def evaluated(what: Sequence[str]) -> Answer:
            columns, warnings = evaluate(given.ensemble, in_model, what, given.variation, self.intervals)
            self.journal.warn(*warnings)
            tail = next((name for name in what if "pdf" not in name), None)
            if tail and given.record and given.ensemble.d == 1:
                values = np.exp(columns[tail][0]) if tail.startswith("log") else columns[tail][0]
                below = 1 - values if "sf" in tail else values
                warn_if_ruled_out(given, 0, in_model[0, :, 0], below, self.journal)
            elif tail and given.record and self.intervals:
                self.journal.note(
                    "The intervals of a joint probability take the model as right. See --marginal."
                )
            return columns

        return given.own.functions(evaluated, what, points) if given.own else evaluated(what)


def distribution_figure(
    given: GivenModel, observed: Floats | None = None, weights: Floats | None = None, _: Rows | None = None
) -> Plot:
    """Draw a model's density, over any `observed` rows (n, d), which for a regression are residuals.

    The rows are in the units of the answers.
    """
    from skewfit.inference.density_views import own_scale_view, varied_view
    from skewfit.reports.figures.density import density_figure, title_of
    from skewfit.reports.figures.style import with_own_axes

    # Residuals are from the central model's location, which the other members do not share.
    variation = None if given.regression and observed is not None else given.variation
    title, distribution = title_of(given.distribution, variation), given.distribution
    if given.regression:
        title += " (regression errors)"
    if given.own and distribution.d == 1:
        view = own_scale_view(distribution, variation, given.own.scales[0].inverse, given.names[0], observed)
        return density_figure({f"{title}, in {distribution.names[0]}": view}, observed, weights)
    if given.own and observed is not None:
        observed = given.own.to_model(observed)
    figure = density_figure({title: varied_view(distribution, variation, observed)}, observed, weights)
    return with_own_axes(figure, [] if given.regression else own_scales(given.fit, distribution.names))


def named_points(at: object, table: Table) -> Floats | None:
    """Return the columns (rows, names) of a table of distributions that `at` names, or None for numbers."""
    parts = [at] if isinstance(at, str) else list(at) if isinstance(at, list | tuple) else []
    if not any(isinstance(part, str) for part in parts):
        return None
    if not all(isinstance(part, str) for part in parts):
        raise InputError("--at takes numbers or the names of columns, not both. Run it once for each.")
    names = [name for part in parts for name in ([part] if table.has(part) else option_values.names(part))]
    return np.column_stack([table.numbers(name) for name in names])


def listed_points(at: ArrayLike, distribution: Distribution, own: OwnUnits | None = None) -> Floats:
    """Return the points (count, d) in `at`: any number of values of one variable, or rows of several."""
    at = by_name(at, own.names if own else distribution.names, "'at'", are_points=True)
    items = list(at) if isinstance(at, list | tuple) else [at]
    is_rows = bool(items) and all(isinstance(row, list | tuple) for row in items)
    try:
        arrays = [np.array(row, dtype=float, ndmin=2) for row in (items if is_rows else [at])]
    except (TypeError, ValueError):
        if words := [row for row in items if isinstance(row, str)]:
            raise InputError(
                f"In --at, {words[0]!r} is not a number. Only a table of distributions has columns to name; "
                "otherwise use --points."
            ) from None
        raise InputError("at takes numbers, in rows of equal length. For a table, use points.") from None
    for array in arrays:
        if distribution.d > 1 and array.shape[-1] != distribution.d:
            raise InputError(
                f"A point in --at has {plural(array.shape[-1], 'value')}, and the model has {distribution.d} "
                f"variables ({quoted(distribution.names)}). Give one value each, and repeat --at for "
                "more points."
            )
    return np.concatenate([array.reshape(-1, distribution.d) for array in arrays])


def grid_points(
    specifications: Sequence[str], distribution: Distribution, own: OwnUnits | None = None
) -> Grid:
    from skewfit.inference.density_views import central_spans, own_span

    if len(specifications) not in (1, distribution.d):
        raise InputError(
            f"--grid has {len(specifications)} ranges, for a model of {plural(distribution.d, 'variable')}. "
            "Write LOW:HIGH:COUNT, such as -3:3:61, once for all variables or once for each."
        )
    parsed = [_axis(text) for text in specifications] * (distribution.d // len(specifications))
    limits.GRID_POINTS.check(math.prod(float(count) for _, count in parsed), "--grid")
    automatic = [] if all(span for span, _ in parsed) else central_spans(distribution)
    if own and automatic:
        automatic = [own_span(distribution.marginal(k), scale.inverse) for k, scale in enumerate(own.scales)]
    return Grid([_spaced(*(span or automatic[i]), count) for i, (span, count) in enumerate(parsed)])


def _axis(text: str) -> tuple[tuple[float, float] | None, int]:
    """Return the ends, if it gives any, and the count of one specification."""
    remedy = "Write LOW:HIGH:COUNT, such as -3:3:61, or COUNT alone to leave out only the far tails."
    try:
        *ends, count = map(option_values.number, text.split(":"))
    except ValueError:
        ends, count = [], math.nan
    if len(ends) not in (0, 2) or not (count >= 2 and count.is_integer()):
        raise InputError(f"Cannot read --grid {text!r}. {remedy} COUNT is a whole number from 2 up.")
    if ends and not -1e300 < ends[0] < ends[1] < 1e300:
        raise InputError(f"--grid {text!r} needs finite ends, the lower first. {remedy}")
    return (ends[0], ends[1]) if ends else None, int(count)


def _spaced(low: float, high: float, count: int) -> Floats:
    """Return evenly spaced values, with 0.3 on -3:3:61 where adding steps gives 0.30000000000000027."""
    steps = np.arange(count)
    spaced = (low * steps[::-1] + high * steps) / (count - 1)
    spaced[[0, -1]] = low, high
    return spaced
