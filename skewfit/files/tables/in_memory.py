"""Tables from Python objects: arrays, lists, mappings, pandas, Polars and Arrow.

Their types are taken at their word. Numbers are numbers, and text is categories even if it spells numbers.
Only a column that mixes the two is read as a file's would be. A column that is none of these is refused
only when it is used. No library is imported unless the data come from it.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Set
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from skewfit.errors import InputError
from skewfit.files.tables.column import EXACT_INTEGERS, Column, Context, joined_name
from skewfit.files.tables.dates import looks_like_a_date
from skewfit.files.tables.options import ReadOptions
from skewfit.files.tables.table import Contents, Table
from skewfit.files.tables.typed import (
    CategoryColumn,
    DateColumn,
    DurationColumn,
    NumberColumn,
    as_float64,
    stored_numbers,
)
from skewfit.files.tables.values import Cells

if TYPE_CHECKING:
    import pandas as pd

Data: TypeAlias = Any  # a caller's table, column or cell, from any library
Named = list[tuple[str, Data]]  # columns with their names

_LIBRARIES = ("pandas", "polars", "pyarrow")
_MISSING_TYPES = ("NoneType", "NAType", "NaTType")  # by name, because two of them are pandas'
_NOT_VALUES = (complex, np.complexfloating, list, tuple, dict, set, np.ndarray)
_NOT_NUMBERS = (str, np.datetime64)  # NumPy's strings and dates have `__float__` all the same
_POLARS_ONLY_TYPES = ("Object", "Int128", "UInt128")  # Arrow has nothing to hold these


def is_table(data: Data) -> bool:
    """Return whether `data` brings the names of its columns."""
    has_fields = getattr(getattr(data, "dtype", None), "names", None)
    is_frame = any(hasattr(type(data), key) for key in ("columns", "column_names", "read_all"))
    return isinstance(data, Mapping) or is_frame or bool(has_fields)


def named_columns(data: Data, stem: str) -> Named:
    """Return the columns of a table or an array. Unnamed ones are called `stem`, or `stem` with a number."""
    found = _table_columns(data, stem) if is_table(data) else _array_columns(data, stem)
    pairs = [(_name_of(name), column) for name, column in found]
    for name, count in Counter(name for name, _ in pairs).items():
        if count > 1:
            raise InputError(f"{stem} has {count} columns named {name!r}. Rename or drop one.")
    if not pairs:
        raise InputError(f"{stem} has no columns. Check its shape.")
    return pairs


def _name_of(label: object) -> str:
    """Return a column's name. The levels of a MultiIndex are joined as a file's rows of names are."""
    return joined_name(list(map(str, label))) if isinstance(label, tuple) else str(label)


def _table_columns(data: Data, stem: str) -> Iterable[tuple[object, Data]]:
    if hasattr(data, "items"):
        return data.items()
    if isinstance(data, np.ndarray):
        return [(name, data[name]) for name in data.dtype.names or ()]
    if hasattr(type(data), "get_columns") and _library(data) == "polars":
        return [(column.name, column) for column in data.get_columns()]
    if not hasattr(type(data), "__arrow_c_stream__"):
        raise InputError(f"Cannot read {stem}, a {type(data).__name__}. Collect it into a data frame first.")
    import pyarrow as pa

    table = pa.table(data)
    return zip(table.column_names, table.columns, strict=True)


def _array_columns(data: Data, stem: str) -> Named:
    if _library(data):
        name = getattr(data, "name", None)
        return [(stem if name is None or str(name) == "" else name, data)]
    try:
        array = _array(data)
    except ValueError:
        raise InputError(f"The rows of {stem} differ in length. Give each row the same columns.") from None
    if array.ndim not in (1, 2):
        raise InputError(f"{stem} must be one column or a table of rows, but its shape is {array.shape}.")
    if array.ndim == 1 or array.shape[1] == 1:
        return [(getattr(data, "name", None) or stem, array.reshape(-1))]
    return [(f"{stem}{k + 1}", column) for k, column in enumerate(array.T)]


def table_of(columns: Named, options: ReadOptions | None = None, flags_are_numbers: bool = False) -> Table:
    """Return the table of `columns`, whose values are copied.

    True and false are categories, as in a file, unless `flags_are_numbers`.
    """
    options = options or ReadOptions()
    if given := [key for key, value in vars(options).items() if value not in (None, ()) and key != "na"]:
        raise InputError(f"{given[0]} says how to read a file, and these data are in memory. Leave it out.")
    rows = _count_rows(columns)
    _check_alignment(columns)
    context = Context(replace(options, decimal="."))
    for name, values in columns:
        try:
            column = _column(name, values, context, flags_are_numbers)
        except MemoryError:
            raise
        except Exception as error:  # the cells are the caller's objects, whose methods may raise anything
            column, reason = CategoryColumn(name, context, [], np.full(rows, -1)), str(error).rstrip(".")
            column.fault = (
                f"The column {name!r} cannot be used: {reason}. Give a real number or a label a row."
            )
        context.columns.append(column)
    make_frame, index = partial(_frame_of, list(columns)), list(_index_columns(columns, context))
    lines = np.arange(1, rows + 1)
    return Table(None, None, Contents(context.columns, lines, [], "row", make_frame, index=index))


def _index_columns(columns: Named, context: Context) -> Iterator[Column]:
    """Yield the levels of a pandas index that may give the rows' order in time: dates, and named numbers."""
    for _, index in _indexes(columns)[:1]:
        for level in map(index.get_level_values, range(index.nlevels)):
            name = "index" if level.name is None else str(level.name)
            while any(name == taken for taken, _ in columns):
                name += " (index)"
            if hasattr(level, "asfreq"):
                yield DateColumn(name, context, level.asfreq("s", how="start").asi8.view("datetime64[s]"))
            elif hasattr(level, "tz_convert"):
                yield DateColumn(name, context, (level.tz_convert(None) if level.tz else level).to_numpy())
            elif level.name is not None or looks_like_a_date(str(level[0])):
                with suppress(TypeError, ValueError):
                    yield _column(name, level, context, flags_are_numbers=False)


def _count_rows(columns: Named) -> int:
    first, expected = columns[0]
    for name, values in columns:
        is_sequence = hasattr(values, "__len__") and not isinstance(values, str | bytes | Mapping | Set)
        if not is_sequence or getattr(values, "ndim", 1) == 0:
            raise InputError(f"{name!r} must be one column of values, but it is a {type(values).__name__}.")
        if len(values) != len(expected):
            raise InputError(
                f"{first!r} has {len(expected)} rows but {name!r} has {len(values)}. Give them the same rows."
            )
    if not len(expected):
        raise InputError("The data have no rows. Check the step that made them.")
    return len(expected)


def _indexes(columns: Named) -> "list[tuple[str, pd.Index]]":
    return [(name, values.index) for name, values in columns if hasattr(values, "reindex_like")]


def _check_alignment(columns: Named) -> None:
    """Refuse pandas columns that have the same rows in different orders."""
    indexes = _indexes(columns)
    for name, index in indexes[1:]:
        first, expected = indexes[0]
        if not index.equals(expected) and index.isin(expected).all():
            raise InputError(
                f"{first!r} and {name!r} have the same index in different orders, and rows are matched by "
                "position. Align them first, as with x.loc[y.index]."
            )


def _library(values: Data) -> str | None:
    """Return which of the data frame libraries `values` comes from, without importing any."""
    packages = (kind.__module__.partition(".")[0] for kind in type(values).__mro__)
    return next((package for package in packages if package in _LIBRARIES), None)


def _without_polars(values: Data) -> Data:
    """Return a Polars column as an Arrow array or a list, and any other column as it is."""
    if _library(values) != "polars":
        return values
    return values.to_list() if str(values.dtype) in _POLARS_ONLY_TYPES else values.to_arrow()


def _column(name: str, values: Data, context: Context, flags_are_numbers: bool) -> Column:
    """Convert one column of any library. Raise an exception if it has neither numbers nor labels."""
    if is_table(values):
        raise ValueError("it must be one column of values, but it is a table")
    values = _without_polars(values)
    if _library(values) == "pyarrow":
        from skewfit.files.tables.parquet import arrow_column

        if column := arrow_column(name, values, context):
            return column
        values = values.to_pylist()
    elif _library(values) == "pandas":
        import pandas as pd

        series = pd.Series(values, copy=False)
        if series.dtype.name == "category":
            levels = series.cat.categories
            levels = as_float64(levels.to_numpy()).tolist() if levels.dtype.kind == "f" else levels
            return CategoryColumn(name, context, list(map(str, levels)), series.cat.codes.to_numpy())
        if series.dtype.kind not in "iuf":
            values = np.where(series.isna(), None, series.to_numpy(dtype=object))
        elif not isinstance(series.dtype, np.dtype):
            # Only without its gaps does a nullable column convert to its own type.
            present, missing = series.dropna().to_numpy(), series.isna().to_numpy()
            values = np.ma.array(np.zeros(len(series), present.dtype), mask=missing)
            values.data[~missing] = present
    array = _array(values)
    if array.ndim != 1:
        raise ValueError(f"it must be one column of values, but its shape is {array.shape}")
    if array.dtype.kind in "iuf" or (array.dtype.kind == "b" and flags_are_numbers):
        missing = np.ma.getmaskarray(array).copy() if np.ma.isMaskedArray(array) else None
        return NumberColumn(name, context, np.asarray(array), missing)
    if array.dtype.kind == "m":
        return DurationColumn(name, context, np.ma.filled(array, np.timedelta64("NaT")))
    if array.dtype.kind == "M":
        array = np.ma.array(array.astype(str), mask=np.isnat(array))
    return _object_column(name, array.tolist(), context, flags_are_numbers)


def _array(values: Data) -> np.ndarray:
    """Return `values` as an array, of objects wherever one common type would change some of them."""
    if np.ma.isMaskedArray(values):
        return values
    array = np.asarray(values)
    is_changed = array.dtype.kind in "US"  # numbers among words have become words
    if array.dtype.kind == "f" and isinstance(values, list | tuple):
        cells = values if array.ndim == 1 else np.asarray(values, dtype=object).flat
        is_widened = array.itemsize > 4 and not {np.float32, np.float16}.isdisjoint(map(type, cells))
        is_changed = is_widened or bool((np.abs(array) >= np.float64(EXACT_INTEGERS)).any())
    return np.asarray(values, dtype=object) if is_changed else array


def _object_column(name: str, cells: list[Data], context: Context, flags_are_numbers: bool) -> Column:
    """Convert Python objects to numbers, to categories, or where they mix the two to text like a file's."""
    kinds = {kind for kind in set(map(type, cells)) if kind.__name__ not in _MISSING_TYPES}
    if odd := [kind.__name__ for kind in kinds if issubclass(kind, _NOT_VALUES)]:
        raise ValueError(f"it holds a {min(odd)}")
    cells = [cell if type(cell) in kinds and cell == cell else None for cell in cells]
    kinds = set(map(type, cells)) - {type(None)}
    if kinds and all(issubclass(kind, timedelta) for kind in kinds):
        return DurationColumn(name, context, np.array(cells, "timedelta64[us]"))
    numeric = {kind for kind in kinds if hasattr(kind, "__float__") and not issubclass(kind, _NOT_NUMBERS)}
    if kinds == numeric:
        numbers = stored_numbers(cells)
        if flags_are_numbers or not kinds or not kinds <= {bool, np.bool_}:
            return NumberColumn(name, context, numbers)
        flags = np.nan_to_num(numbers, nan=-1).astype(int)
        return CategoryColumn(name, context, ["False", "True"], flags, numbers)
    if numeric:
        return Column(name, context, Cells.of(["" if cell is None else str(cell) for cell in cells]))
    places: dict[str, int] = {}
    codes = np.array([-1 if cell is None else places.setdefault(str(cell), len(places)) for cell in cells])
    return CategoryColumn(name, context, list(places), codes)


def _frame_of(columns: Named) -> "pd.DataFrame":
    """Return the caller's columns as one frame, with their types and the first pandas index among them."""
    import pandas as pd

    frame = pd.DataFrame({name: _series_of(values).reset_index(drop=True) for name, values in columns})
    if indexes := _indexes(columns):
        frame.index = indexes[0][1]
    return frame


def _series_of(values: Data) -> "pd.Series":
    """Return one column in the pandas type that is nearest to its own, and that changes no value."""
    import pandas as pd

    with suppress(TypeError, ValueError, NotImplementedError):  # what pandas cannot hold stays as objects
        column = _without_polars(values)
        if _library(column) == "pyarrow":
            # Integers with gaps would become floats.
            if not (column.null_count and str(column.type).startswith(("int", "uint"))):
                with suppress(ValueError, NotImplementedError):
                    return column.to_pandas()
            return pd.Series(pd.arrays.ArrowExtensionArray(column))
        if np.ma.isMaskedArray(column) and column.dtype.kind in "iu":
            return pd.Series(pd.arrays.IntegerArray(column.data, np.ma.getmaskarray(column)))
        if hasattr(column, "dtype"):
            return pd.Series(column, dtype=column.dtype if column.dtype == object else None)
    cells = values.to_numpy() if is_table(values) and hasattr(values, "to_numpy") else values
    objects = pd.Series(list(cells), dtype=object)
    try:
        inferred = objects.infer_objects()
    except OverflowError:  # pandas 2 raises this for an integer beyond the range of floats
        return objects
    return objects if inferred.dtype.kind == "f" and (inferred.abs() >= EXACT_INTEGERS).any() else inferred
