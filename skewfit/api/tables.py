"""The table at a path or in memory.

In memory, an option that names columns in the shell may hold the values themselves. Those become columns of
the table, and the option then names them. So everything that follows sees only a table and names.
"""

import os
from typing import TypeGuard

import numpy as np

from skewfit.api.journal import Journal
from skewfit.errors import InputError
from skewfit.files.formulas.conditions import marked
from skewfit.files.formulas.syntax import backquoted
from skewfit.files.model_files import TableFile
from skewfit.files.tables.in_memory import Named, is_table, named_columns, table_of
from skewfit.files.tables.options import ReadOptions
from skewfit.files.tables.table import Table
from skewfit.options import SELECTION, Options, declared
from skewfit.options.option import COLUMNS, TERMS
from skewfit.options.values import Value


def table_for(data: object, reading: ReadOptions, journal: Journal, stem: str = "x") -> Table:
    """Return the table in a file or in memory. Columns without names are called after `stem`."""
    from skewfit.files.tables.reader import read_table

    if isinstance(data, str | os.PathLike):
        data = TableFile(os.fspath(data), None)
    if not isinstance(data, TableFile):
        return table_of(named_columns(data, stem), reading)
    journal.protect(data.path)
    return read_table(data.path, reading, data.content)


def wanted_rows(data: object, options: Options, reading: ReadOptions, journal: Journal) -> Table:
    """Return the rows of a table that meet any `where`, for a command that has no use for the others."""
    has_frame = is_table(data) and "where" in options
    table = table_from_frame(data, options, reading) if has_frame else table_for(data, reading, journal)
    where = declared(options.command)["where"].parsed(options["where"]) if "where" in options else None
    return marked(table, where).wanted()


def table_from_frame(frame: object, options: Options, reading: ReadOptions) -> Table:
    """Return the table of a data frame, with the columns that `options` hold, which it revises."""
    columns = named_columns(frame, "data")
    _take_values(options, columns)
    return table_of(columns, reading)


def table_from_arrays(options: Options, reading: ReadOptions) -> tuple[Table, dict[str, str]]:
    """Return the table of the values in `y`, `x` and the other `options`, which it revises.

    Their names may clash, so the second result gives each response's own name by that of its column.
    """
    has_names = "formula" in options or any(isinstance(options[name], str) for name in ("y", "x", "weights"))
    if "y" not in options or has_names:
        raise InputError(
            "No data are given. Give a table or a path as data=, with the names of its columns or a formula, "
            "or give the values themselves as y and x."
        )
    covariates = named_columns(options["x"], "x") if "x" in options else []
    columns = list(covariates)
    aliases = {
        _append(name, column, "response", columns): name for name, column in named_columns(options["y"], "y")
    }
    options |= {"y": tuple(aliases), "x": tuple(name for name, _ in covariates)}
    # The responses lead, as the messages about lengths expect.
    columns = columns[len(covariates) :] + covariates
    _take_values(options, columns)
    return table_of(columns, reading, flags_are_numbers=True), aliases


def names_columns_of(frame: object, value: object) -> bool:
    """Return whether `value` is the name of a column of `frame`, or a list of such names."""
    listed = [value] if isinstance(value, str) else value
    return _is_list_of_text(listed) and set(listed) <= {name for name, _ in named_columns(frame, "data")}


def _is_list_of_text(value: Value) -> TypeGuard[list[str]]:
    if is_table(value) or not hasattr(value, "__len__") or getattr(value, "ndim", 1) != 1:
        return False
    return all(isinstance(item, str) for item in value)


def _are_terms(value: Value, columns: Named) -> bool:
    """Return whether `value` lists terms or conditions, as against holding a category for each row."""
    if not _is_list_of_text(value):
        return False
    return len(value) != len(columns[0][1]) or set(value) <= {name for name, _ in columns}


def _take_values(options: Options, columns: Named) -> None:
    """Append to `columns` the values that options other than `y` and `x` hold, and name them instead."""
    for name, value in options.under(SELECTION).items():
        option = declared(options.command)[name]
        if option.python != "raw" or option.kind is COLUMNS or isinstance(value, str | int):
            continue
        if option.repeats in ("all", "either") and _are_terms(value, columns):
            options[name] = option.parsed(list(value))
        elif option.kind is not TERMS:
            found = named_columns(value, name)
            if len(found) > 1:
                raise InputError(f"{name} must be one column. Check its shape.")
            options[name] = _append(*found[0], name, columns)
        elif not _are_terms(value, columns):
            terms = [_find_or_append(*column, name, columns) for column in named_columns(value, name)]
            options[name] = " + ".join(map(backquoted, terms))


def _find_or_append(name: str, column: Value, role: str, columns: Named) -> str:
    """Return the name of `column` among `columns`, to which it is appended unless it is there already."""
    if any(name == taken and np.array_equal(column, other) for taken, other in columns):
        return name
    return _append(name, column, role, columns)


def _append(name: str, column: object, role: str, columns: Named) -> str:
    """Append `column` and return its name, which gains its `role` if another column has that name."""
    while any(name == taken for taken, _ in columns):
        name += f" ({role})"
    columns.append((name, column))
    return name
