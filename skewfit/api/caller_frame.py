"""The index and column types of the caller's data frame, which a result's `table()` gives back."""

import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa


@dataclass(frozen=True)
class CallerFrame:
    """A copy of what the caller's frame has and a command's CSV lacks.

    Attributes
    ----------
    index
        The frame's row labels, if it has any.
    columns
        The columns that the result repeats, with their own types, by their position in the result.
    """

    index: "pd.Index | None"
    columns: "dict[int, pd.Series | pa.ChunkedArray]"

    @classmethod
    def of(cls, data: object, repeated: Iterable[str]) -> "CallerFrame":
        """Copy from `data` the columns that lead the result, which has one row for each of its rows.

        `repeated` has their names in the result's order. A path or an array has nothing to copy.
        """
        typed = _typed_columns(data)
        index = next((column.index for column in typed.values() if _is_series(column)), None)
        columns = {place: typed[name] for place, name in enumerate(repeated) if name in typed}
        # Arrow's columns cannot change, but the caller may go on to change those of pandas.
        return cls(index, {place: c.copy() if _is_series(c) else c for place, c in columns.items()})

    def restore(self, table: "pd.DataFrame") -> "pd.DataFrame":
        """Put the caller's columns and index into `table`, and return it."""
        for place, column in self.columns.items():
            series = column if _is_series(column) else column.to_pandas()
            table.isetitem(place, series.set_axis(table.index).copy())
        return table if self.index is None else table.set_axis(self.index)


def _is_series(value: object) -> bool:
    # Only a caller who has imported pandas can hold a Series.
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].Series)


def _typed_columns(data: object) -> "dict[str, pd.Series | pa.ChunkedArray]":
    """Return by name the columns of a pandas, Polars or Arrow table, or the Series among a mapping's."""
    if _is_series(data):
        return {str(getattr(data, "name", None)): data}
    if isinstance(data, Mapping) or hasattr(data, "items"):
        return {str(name): column for name, column in data.items() if _is_series(column)}
    # A table has a shape. A stream has none, and has been used up by now.
    if hasattr(data, "__arrow_c_stream__") and len(getattr(data, "shape", ())) == 2:
        import pyarrow as pa

        table = pa.table(data)
        return dict(zip(table.column_names, table.columns, strict=True))
    return {}
