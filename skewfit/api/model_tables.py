"""Tables that go with a model: points to evaluate, observations to draw, and a regression's covariates."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from skewfit.api.given_model import GivenModel
from skewfit.api.journal import Journal
from skewfit.api.tables import table_for
from skewfit.errors import InputError, quoted
from skewfit.files.dataset import Selection, build_dataset
from skewfit.files.design import design_matrix
from skewfit.files.tables.options import ReadOptions
from skewfit.files.tables.table import Table
from skewfit.numerics.arrays import Floats

_PLAIN_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")


def read_points(source: Any, names: Sequence[str], reading: ReadOptions, journal: Journal) -> Floats:
    """A row for every row of the table, with NaN for a missing value."""
    table = table_for(source, reading, journal, "y")
    points = np.column_stack([table.numbers(name) for name in _columns_for(names, table, journal)])
    journal.note(*table.notes)
    if missing := np.count_nonzero(np.isnan(points).any(axis=1)):
        journal.note(
            f"{missing:,} of {len(points):,} points have a missing value, so their results are empty."
        )
    return points


def read_observed(
    source: Any, model: GivenModel, reading: ReadOptions, journal: Journal
) -> tuple[Floats, Floats | None]:
    """The complete observations of the model's variables, and their weights if the fit had any.

    For a regression they are the residuals.
    """
    table = table_for(source, reading, journal, "y")
    options = model.saved("options") or {}
    values = responses(model, table, journal)
    if model.regression:
        values = values - covariates(model, table, journal)[0] @ model.regression.beta
    column = options.get("weights")
    weights = table.numbers(column) if isinstance(column, str) and table.has(column) else None
    journal.note(*table.notes)

    kept = np.asarray(np.isfinite(values).all(axis=1))
    if weights is not None:
        kept &= np.isfinite(weights) & (weights > 0)
    if not kept.any():
        raise InputError(
            f"No row of {table.name} is complete, so there is nothing to draw. Leave --data out."
        )
    if not kept.all():
        journal.note(
            f"{np.count_nonzero(~kept):,} of {len(kept):,} rows lack a finite value and are not drawn."
        )
    return values[kept], None if weights is None else weights[kept]


def responses(model: GivenModel, table: Table, journal: Journal, by_name: bool = False) -> Floats:
    """The model's variables, with NaN where missing. Unless `by_name`, any columns may stand for them."""
    names = model.law.names
    if (model.saved("options") or {}).get("formula"):
        return np.column_stack([_response(name, table, _groups(model, table)) for name in names])
    return np.column_stack(
        [table.numbers(name) for name in (names if by_name else _columns_for(names, table, journal))]
    )


def covariates(model: GivenModel, table: Table, journal: Journal) -> tuple[Floats, tuple[str, ...]]:
    """A regression's x for each row, NaN where a covariate is missing, and the columns that gave it."""
    assert model.regression
    design = design_matrix(model.saved("design"), table, model.regression.terms, _groups(model, table))
    journal.note(*design.notes)
    with np.errstate(over="ignore", invalid="ignore"):
        xi = model.regression.location(design.x)
    if (overflowed := design.complete & ~np.isfinite(xi).all(axis=1)).any():
        place = table.place(int(overflowed.argmax()))
        raise InputError(f"{place}: the location is too large for a float. Check the covariates' units.")
    return design.x, design.columns


def echoed(table: Table, names: Iterable[str]) -> dict[str, Any]:
    """Columns to repeat beside a result, as arrays. Labels such as 007 keep their spelling."""
    columns = {}
    for name in names:
        # A column that cannot be read at all, such as one of two with a name, is left out.
        with suppress(InputError):
            columns[name] = _echoed(table, name)
    return columns


def _echoed(table: Table, name: str) -> Any:
    if table.is_numeric(name):
        # A stray word in a column that the model does not use is no reason to stop.
        with suppress(InputError):
            numbers = table.numbers(name)
            if (numbers > np.floor(numbers)).any():
                return numbers
    labels = table.labels(name)
    if not all(map(_PLAIN_INTEGER.fullmatch, labels.levels)):
        return np.array([*labels.levels, None], dtype=object)[labels.codes]
    integers = [int(level) for level in labels.levels]
    return np.array([*integers, None] if (labels.codes < 0).any() else integers)[labels.codes]


def _columns_for(names: Sequence[str], table: Table, journal: Journal) -> Sequence[str]:
    """The columns with the variables' names, or failing any such, just as many numeric columns in order."""
    if any(map(table.has, names)):
        return names
    numeric = [name for name in table.names if table.is_numeric(name)]
    for columns in ([name for name in numeric if not table.is_row_index(name)], numeric, table.names):
        if len(columns) == len(names):
            if len(table.names) > 1:
                journal.note(f"Took {quoted(columns)} in {table.name} for the model's {quoted(names)}.")
            return columns
    raise InputError(
        f"{table.name} has the columns {quoted(table.names)}, and the model needs {quoted(names)}. "
        "Rename the columns, or give their names with --names."
    )


def _groups(model: GivenModel, table: Table) -> str | None:
    """The column of the fit's --by, within whose groups lags must stay."""
    by = (model.saved("options") or {}).get("by")
    return by if isinstance(by, str) and table.has(by) else None


def _response(name: str, table: Table, by: str | None) -> Floats:
    """A formula's response, which may be a transform such as log(Fe)."""
    if table.has(name):
        return table.numbers(name)
    dataset = build_dataset(table, Selection(formula=f"{name} ~ 1", reserved=(by,) if by else ()))
    values = np.full(table.n_rows, np.nan)
    values[dataset.rows - 1] = dataset.observations.y[:, 0]
    return values
