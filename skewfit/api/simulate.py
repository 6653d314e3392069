"""`simulate`: random draws from a model."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Unpack

import numpy as np

from skewfit.api.distribution_table import Answer, DistributionTable, model_or_table
from skewfit.api.doubts import warn_if_impossible
from skewfit.api.echoed_columns import SourceFrame, echoed
from skewfit.api.given_model import GivenModel, ModelSource
from skewfit.api.journal import Journal, called
from skewfit.api.own_scale import note_transforms
from skewfit.api.result import Plot, Rows
from skewfit.api.types import Assignments, ModelKeys, TableSource, with_shared_keywords
from skewfit.cautions import Caution
from skewfit.errors import InputError, plural
from skewfit.files.tables.options import ReadOptions
from skewfit.files.writers import Columns, beside
from skewfit.numerics.arrays import Floats, Integers, blocks
from skewfit.options import Options

if TYPE_CHECKING:
    from skewfit.distributions.paths import Paths

_DEFAULT_ROWS = 1000  # unless -n or --data says how many
# Seeded draws depend on this size, so it must stay as it is.
_DRAWS_PER_BLOCK = 32_768
# The methods that arrays of skew t distributions can draw by.
_ARRAY_METHODS = (None, "sign-flip")
_OVERFLOW = Caution(
    "overflow", "Some draws are too large for a float, and are written as infinite. Raise nu."
)


@dataclass(frozen=True)
class IfNeeded:
    """The path of a config's table, which may be there for another command, and so need not be used."""

    path: str


@with_shared_keywords
def simulate(
    model: ModelSource | None = None,
    n: int | None = None,
    *,
    seed: int | None = None,
    method: str | None = None,
    data: TableSource | None = None,
    given: Assignments | None = None,
    horizon: int | None = None,
    errors: bool = False,
    own_scale: bool = False,
    **shared: Unpack[ModelKeys],
) -> Rows:
    """Draw random rows from a model, or `n` from each of a table of distributions or a batch of fits.

    Parameters
    ----------
    method
        The construction to draw by: one of the distribution's `sampling_methods`.

    Returns
    -------
    Rows
        The draws, beside any covariates. They are made a block at a time, when they are wanted.

    Examples
    --------
    >>> draws = skewfit.simulate(alpha=3, nu=4, n=500, seed=1).table()
    >>> draws.shape
    (500, 1)
    """
    with called("simulate", locals()) as (options, journal):
        source = model_or_table(options, journal)
        if "horizon" in options:
            return _paths(source, options, journal)
        if isinstance(source, DistributionTable):
            return _for_table(source, options)
        source = _to_draw_from(source, options, journal)
        count, x, inputs, frame = options["n"], None, {}, None
        if _needs_covariates(source, options, journal):
            from skewfit.api.model_tables import covariates, has_lagged_terms, of_other_groups, table_for_fit

            path_or_table = data.path if isinstance(data, IfNeeded) else data
            rows = table_for_fit(path_or_table, source.fit, options.fill(ReadOptions), journal)
            x, used = covariates(source, rows, journal)
            x = np.where(of_other_groups(source, rows, journal)[:, None], np.nan, x)
            if has_lagged_terms(source, rows):
                journal.note(
                    "Each draw is one step on from the table's own earlier rows. They are not a path."
                )
            inputs = echoed(rows, used)
            frame, count = SourceFrame.of(rows, inputs), len(x) if count is None else count
            if count != len(x):
                use = "used in turn, over and over" if count > len(x) else f"cut to the first {count:,}"
                journal.note(f"The covariates have {plural(len(x), 'row')}, and are {use}.")
        count = _DEFAULT_ROWS if count is None else count
        draws = _Draws(source, count, journal.seed(options["seed"]), options["method"], journal, x, inputs)
        return Rows(journal, draws.blocks, count, draws.figure, frame)


def _to_draw_from(given: GivenModel, options: Options, journal: Journal) -> GivenModel:
    """Return the model after --given and --own-scale."""
    if options["given"] and given.regression and not options["errors"]:
        raise InputError(
            "--given is for a model without covariates. Use 'skewfit predict --conditional' on a table of "
            "the covariates and the known responses, or add --errors."
        )
    given = given.conditioned(options["given"]) if options["given"] else given
    return given.in_units(options["own_scale"], options["errors"], journal)


def _needs_covariates(given: GivenModel, options: Options, journal: Journal) -> bool:
    """Check the options against a model, and return whether it is to be drawn at the rows of --data."""
    method, data = options["method"], options["data"]
    # This refuses a method that the family lacks, before a seed is announced.
    given.predictive.rvs(0, random_state=0, method=method)
    regression = None if options["errors"] else given.regression
    if regression and regression.parts and method not in _ARRAY_METHODS:
        raise InputError(
            "Where the scale or the skew varies, rows are drawn by sign-flip. Leave --method out."
        )
    if options["errors"]:
        given.check_without_covariates(True, journal)
    if given.saved.censoring:
        journal.note("The draws are of the real values: none is censored or rounded.")
    if regression and data is None:
        raise InputError(
            "The model is a regression, so each draw needs covariates. Give a table of them with --data, or "
            "draw the errors alone with --errors."
        )
    if not regression and data is not None and not isinstance(data, IfNeeded):
        reason = "--errors leaves them out" if given.regression else "this model has none"
        raise InputError(f"--data supplies covariates, and {reason}. Leave --data out.")
    return regression is not None


@dataclass(frozen=True)
class _Draws:
    """A seeded sample of `count` rows from each member of a model."""

    given: GivenModel
    count: int
    seed: int
    method: str | None
    journal: Journal
    x: Floats | None = None  # a regression's covariates, (rows, terms)
    inputs: Columns = field(default_factory=dict)  # the table's columns that they came from

    def responses(self, members: Integers, rng: np.random.Generator) -> Iterator[tuple[Integers, Floats]]:
        """Yield blocks of draws (members, rows, d), each after the places of the covariates that it used."""
        given, x = self.given, self.x
        for start in range(0, max(self.count, 1), _DRAWS_PER_BLOCK):
            rows = np.arange(start, min(start + _DRAWS_PER_BLOCK, self.count))
            if x is None or given.regression is None:
                block = given.ensemble.draw(members.repeat(len(rows)), rng, self.method)
            else:
                rows %= len(x)
                model = given.variation.members if given.variation else given.regression
                block = model.at(x[rows]).draw(rng.integers(len(model), size=len(rows)), rng, self.method)
            if given.own:
                block = given.own.from_model(block)
            elif (
                given.record and len(block) and (x is not None or given.regression is None)
            ):  # and not errors
                lowest = np.quantile(np.where(np.isnan(block), np.inf, block), [0.01], 0, method="higher")
                warn_if_impossible(given, lowest, "Over 1% of the draws", self.journal)
            # A row that lacks a covariate has no draw, and has had its note.
            if not np.isfinite(block if x is None else block[np.isfinite(x[rows]).all(axis=1)]).all():
                self.journal.warn(_OVERFLOW)
            yield rows, block.reshape(len(members), len(rows), given.distribution.d)

    def of_single_model(self) -> Iterator[tuple[Integers, Floats]]:
        """Yield the `responses` of an ensemble of one, from the start of the seed's stream."""
        return self.responses(np.zeros(1, dtype=int), np.random.default_rng(self.seed))

    def named(self, block: Floats) -> Answer:
        """Return a block of draws as a column (members, rows) for each variable."""
        return dict(zip(self.given.names, block.transpose(2, 0, 1), strict=True))

    def blocks(self) -> Iterator[Columns]:
        """Yield a single model's draws, beside their covariates."""
        for rows, block in self.of_single_model():
            inputs = {name: column[rows] for name, column in self.inputs.items()}
            yield beside(inputs, {name: values[0] for name, values in self.named(block).items()})

    def figure(self, _: Rows) -> Plot:
        """Draw a single model's density over its draws, or a regression's over their errors."""
        from skewfit.api.density import distribution_figure

        regression, x = self.given.regression, self.x
        if x is None or regression is None:
            blocks = [block[0] for _, block in self.of_single_model()]
        elif regression.parts or self.given.own:
            raise InputError("These draws have no single distribution to lie under. Use predict's figure.")
        else:
            blocks = [regression.at(x[rows]).errors_at(block)[0] for rows, block in self.of_single_model()]
        return distribution_figure(self.given, np.concatenate(blocks) if self.count else None)


def _paths(given: GivenModel | DistributionTable, options: Options, journal: Journal) -> Rows:
    """Return `n` paths of the rows to come, each as `horizon` rows in turn."""
    from skewfit.api.model_tables import history_for, next_covariates
    from skewfit.api.sums import sum_for
    from skewfit.distributions.paths import Paths

    if isinstance(given, DistributionTable) or options["errors"] or options["method"] or options["given"]:
        raise InputError(
            "--horizon is for the responses of one model, and takes no --errors, --given or --method. "
            "Leave it out."
        )
    asked = sum_for(options, given.names, given.terms, journal)
    x: Floats = np.ones((1, 1))
    if given.regression:
        options["data"] = data.path if isinstance(data := options["data"], IfNeeded) else data
        if (table := history_for(options["model"], given.fit, options, journal)) is None:
            raise InputError("The paths go on from a table's last row. Name that table with --data.")
        x = next_covariates(given, table, journal)[0]
    given = given.in_units(options["own_scale"], False, journal)
    paths, horizon = Paths(given.central, given.distribution, asked.lags if asked else ()), options["horizon"]
    count, seed = options.get("n", _DEFAULT_ROWS), journal.seed(options["seed"])
    return Rows(
        journal, partial(_path_blocks, given, paths, x, count, horizon, seed), count * horizon, _no_figure
    )


def _path_blocks(
    given: GivenModel, paths: "Paths", x: Floats, count: int, horizon: int, seed: int
) -> Iterator[Columns]:
    from skewfit.distributions.paths import Drivers

    rng, d = np.random.default_rng(seed), given.distribution.d
    for numbers in (
        np.arange(count)[block] + 1 for block in blocks(max(count, 1), _DRAWS_PER_BLOCK // horizon)
    ):
        drivers = Drivers.drawn(horizon, paths.nu, max(len(numbers), 1), count + 1, rng)
        steps = list(paths.steps(x, paths.scales(x)[0], np.eye(d)[0], drivers, rng))
        values: Floats = np.stack(steps, axis=1)[: len(numbers)] + paths.locations(x)
        values = given.own.from_model(values) if given.own else values
        labels = {"path": numbers.repeat(horizon), "step": np.tile(np.arange(1, horizon + 1), len(numbers))}
        yield beside(labels, dict(zip(given.names, values.reshape(-1, d).T, strict=True)))


def _no_figure(_: Rows) -> Plot:
    raise InputError("Paths have no figure. Draw the quantiles of 'skewfit predict --horizon'.")


def _for_table(table: DistributionTable, options: Options) -> Rows:
    """Return the draws from each distribution in a table, which are made a block at a time."""
    if "data" in options and not isinstance(options["data"], IfNeeded):
        raise InputError("--data is for one regression, and this is a table of distributions. Leave it out.")
    count, method = options.get("n", _DEFAULT_ROWS), options["method"]
    seed = table.journal.seed(options["seed"])

    def own_draws(given: GivenModel, rows: Integers, journal: Journal) -> _Draws:
        given = _to_draw_from(given, options, journal)
        _needs_covariates(given, Options("simulate", options | {"data": None}), journal)
        own_seed = int(np.random.default_rng([seed, int(rows[0])]).integers(2**62))
        return _Draws(given, count, own_seed, method, table.journal)

    if method in _ARRAY_METHODS and not (options["own_scale"] or options["given"]) and table.together:
        note_transforms(table.fit, table.together.names, table.journal)
        blocks = partial(_blocks_together, table, _Draws(table.together, count, seed, method, table.journal))
    else:
        blocks = partial(_blocks_one_by_one, table, [draws for _, draws in table.one_by_one(own_draws)])
    return table.result(blocks, count * table.table.n_rows, count)


def _spans(table: DistributionTable, count: int) -> Iterator[tuple[range, Integers]]:
    """Yield as many of the table's rows as fill a block, and the places of their models among all models."""
    step = max(1, _DRAWS_PER_BLOCK // max(count, 1))
    for first in range(0, table.table.n_rows, step):
        span = range(first, min(first + step, table.table.n_rows))
        yield span, np.arange(*np.searchsorted(table.rows, [span.start, span.stop]))


def _blocks_together(table: DistributionTable, draws: _Draws) -> Iterator[Columns]:
    """Yield the draws from a table whose distributions are one ensemble."""
    rng = np.random.default_rng(draws.seed)
    for span, members in _spans(table, draws.count):
        for _, block in draws.responses(members, rng):
            yield table.laid_out([(table.rows[members], draws.named(block))], span)[0]


def _blocks_one_by_one(table: DistributionTable, each: list[_Draws]) -> Iterator[Columns]:
    """Yield the draws from a table where `each` model has its own seed, and perhaps its own variables."""
    count = each[0].count
    names = dict.fromkeys(name for draws in each for name in draws.given.names)
    for span, members in _spans(table, count):
        streams = {member: each[member].of_single_model() for member in members.tolist()}
        for start in range(0, max(count, 1), _DRAWS_PER_BLOCK):
            # An answer for no row gives every block the same columns, and a row without a model its length.
            empty = np.empty((0, min(_DRAWS_PER_BLOCK, count - start)))
            answers: list[tuple[Integers, Answer]] = [(table.rows[:0], dict.fromkeys(names, empty))]
            for member, stream in streams.items():
                answers.append((table.rows[[member]], each[member].named(next(stream)[1])))
            yield table.laid_out(answers, span)[0]
