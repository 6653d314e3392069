"""Tables from Python objects: arrays, lists, mappings, pandas, Polars and Arrow.

Their types are taken at their word. Numbers are numbers, and text is categories even if it spells numbers.
Only a column that mixes the two is read as a file's would be.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from skewfit.errors import InputError
from skewfit.files.tables.column import Column, Context
from skewfit.files.tables.options import ReadOptions
from skewfit.files.tables.table import Contents, Table
from skewfit.files.tables.typed import CategoryColumn, arrow_column, coded_cells, number_column

Named = list[tuple[str, Any]]


def is_table(data: Any) -> bool:
    """Whether `data` brings the names of its columns."""
    has_fields = getattr(getattr(data, "dtype", None), "names", None)
    is_frame = any(hasattr(type(data), key) for key in ("columns", "column_names", "read_all"))
    return isinstance(data, Mapping) or is_frame or bool(has_fields)


def named_columns(data: Any, stem: str) -> Named:
    """Columns without names are called `stem`, or `stem` with a number."""
    pairs = [(str(name), column) for name, column in (_fields if is_table(data) else _unnamed)(data, stem)]
    for name, count in Counter(name for name, _ in pairs).items():
        if count > 1:
            raise InputError(f"{stem} has {count} columns named {name!r}. Rename or drop one.")
    if not pairs:
        raise InputError(f"{stem} has no columns. Check its shape.")
    return pairs


def _fields(data: Any, stem: str) -> Any:
    if hasattr(data, "items"):
        return data.items()
    if isinstance(data, np.ndarray):
        return [(name, data[name]) for name in data.dtype.names or ()]
    if not hasattr(type(data), "__arrow_c_stream__"):
        raise InputError(f"Cannot read {stem}, a {type(data).__name__}. Collect it into a data frame first.")
    import pyarrow as pa

    table = pa.table(data)
    return zip(table.column_names, table.columns, strict=True)


def _unnamed(data: Any, stem: str) -> Named:
    if _library(data) in ("pandas", "polars", "pyarrow"):
        name = getattr(data, "name", None)
        return [(stem if name is None or str(name) == "" else name, data)]
    array = _array(data, stem)
    if array.ndim not in (1, 2):
        raise InputError(f"{stem} must be one column or a table of rows, but its shape is {array.shape}.")
    if array.ndim == 1 or array.shape[1] == 1:
        return [(getattr(data, "name", None) or stem, array.reshape(-1))]
    return [(f"{stem}{k + 1}", column) for k, column in enumerate(array.T)]


def table_of(columns: Named, options: ReadOptions | None = None, flags_are_numbers: bool = False) -> Table:
    """True and false are categories, as in a file, unless `flags_are_numbers`."""
    options = options or ReadOptions()
    if given := [key for key, value in vars(options).items() if value not in (None, ()) and key != "na"]:
        raise InputError(f"{given[0]} says how to read a file, and these data are in memory. Leave it out.")
    context = Context(replace(options, decimal="."))
    for name, values in columns:
        context.columns.append(_column(name, values, context, flags_are_numbers))
    first, n = columns[0][0], len(columns[0][1])
    for name, values in columns:
        if len(values) != n:
            raise InputError(
                f"{first!r} has {n} rows but {name!r} has {len(values)}. Give them the same rows."
            )
    if not n:
        raise InputError("The data have no rows. Check the step that made them.")
    _check_alignment(columns)
    return Table(None, None, Contents(context.columns, np.arange(1, n + 1), [], unit="row"))


def _check_alignment(columns: Named) -> None:
    indexed = [(name, values.index) for name, values in columns if hasattr(values, "reindex_like")]
    for name, index in indexed[1:]:
        first, expected = indexed[0]
        if not index.equals(expected) and index.isin(expected).all():
            raise InputError(
                f"{first!r} and {name!r} have the same index in different orders, and rows are matched by "
                "position. Align them first, as with x.loc[y.index]."
            )


def _library(values: Any) -> str:
    """Found without importing any."""
    roots = (kind.__module__.partition(".")[0] for kind in type(values).__mro__)
    return next((root for root in roots if root in ("pandas", "polars", "pyarrow")), "")


def _column(name: str, values: Any, context: Context, flags_are_numbers: bool) -> Column:
    library = _library(values) if hasattr(values, "__len__") and not is_table(values) else ""
    if library in ("polars", "pyarrow"):
        values = values.to_arrow() if library == "polars" else values
        if column := arrow_column(name, values, context):
            return column
        values = values.to_pylist()
    elif library == "pandas":
        import pandas as pd

        series = pd.Series(values, copy=False)
        if series.dtype.name == "category":
            return CategoryColumn(
                name, context, list(map(str, series.cat.categories)), series.cat.codes.to_numpy()
            )
        if series.dtype.kind in "iuf":
            values = series.to_numpy(dtype=float, na_value=np.nan)
        else:
            values = np.where(series.isna(), None, series.to_numpy(dtype=object))
    array = _array(values, repr(name))
    if array.ndim != 1:
        raise InputError(f"{name!r} must be one column of values, but its shape is {array.shape}.")
    if array.dtype.kind in "iuf" or (array.dtype.kind == "b" and flags_are_numbers):
        return number_column(name, context, array.astype(np.float64))
    if array.dtype.kind in "mM":
        array = np.where(np.isnat(array), None, array.astype(str))  # type: ignore[call-overload]
    return _object_column(name, array.tolist(), context, flags_are_numbers)


def _array(values: Any, name: str) -> np.ndarray:
    if np.ma.isMaskedArray(values):
        return np.where(np.ma.getmaskarray(values), None, values.data)  # type: ignore[call-overload]
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"The rows of {name} differ in length. Give each row the same columns.") from None
    # NumPy turns a list that mixes words and numbers into words alone.
    return np.asarray(values, dtype=object) if array.dtype.kind in "US" else array


def _object_column(name: str, cells: Sequence[Any], context: Context, flags_are_numbers: bool) -> Column:
    kinds = {kind for kind in map(type, cells) if kind.__name__ not in ("NoneType", "NAType", "NaTType")}
    if odd := [kind for kind in kinds if issubclass(kind, complex | list | tuple | dict | set | np.ndarray)]:
        raise InputError(
            f"The column {name!r} holds a {odd[0].__name__}. Give a real number or a label a row."
        )
    cells = [cell if type(cell) in kinds and cell == cell else None for cell in cells]
    kinds = set(map(type, cells)) - {type(None)}
    numeric = {
        kind for kind in kinds if hasattr(kind, "__float__") and not issubclass(kind, str | np.datetime64)
    }
    if kinds == numeric:
        try:
            numbers = np.array([np.nan if cell is None else float(cell) for cell in cells])
        except (OverflowError, TypeError, ValueError) as error:
            raise InputError(
                f"The column {name!r} has a value that is no float ({error}). Correct it."
            ) from None
        if flags_are_numbers or not kinds or not kinds <= {bool, np.bool_}:
            return number_column(name, context, numbers)
        return CategoryColumn(
            name, context, ["False", "True"], np.nan_to_num(numbers, nan=-1).astype(int), numbers
        )
    places: dict[str, int] = {}
    codes = [-1 if cell is None else places.setdefault(str(cell), len(places)) for cell in cells]
    if numeric:
        return Column(name, context, partial(coded_cells, list(places), np.array(codes)))
    return CategoryColumn(name, context, list(places), np.array(codes))
