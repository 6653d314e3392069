"""Parquet files."""

from functools import partial
from typing import Any

import numpy as np

from skewfit.errors import InputError
from skewfit.files.tables.arrow_records import floats_of
from skewfit.files.tables.cells import Cells
from skewfit.files.tables.column import Column, Context
from skewfit.files.tables.header import column_names
from skewfit.files.tables.options import ReadOptions
from skewfit.files.tables.source import Source
from skewfit.files.tables.table import Contents
from skewfit.files.tables.values import Values
from skewfit.numerics.arrays import Floats

_ROWS_A_RUN = 100_000


def read_parquet(source: Source, options: ReadOptions) -> Contents:
    import pyarrow as pa
    from pyarrow import parquet

    with source.opened() as stream:
        content = stream.read()
    try:
        table = parquet.ParquetFile(pa.BufferReader(content)).read(use_threads=False)
        table.validate(full=True)
        names = column_names(table.column_names)
    except (pa.ArrowException, OSError, ValueError) as error:
        reason = " ".join(str(error).split())[:200]
        raise InputError(
            f"{source.name} is not a readable Parquet file ({reason}). Write it again."
        ) from None

    context = Context(options)
    for name, column in zip(names, table.columns, strict=True):
        is_numeric = pa.types.is_integer(column.type) or pa.types.is_floating(column.type)
        values = Values.stored(_floats(column)) if is_numeric or pa.types.is_decimal(column.type) else None
        context.columns.append(Column(name, context, partial(_cells, column), values))
    return Contents(context.columns, np.arange(1, table.num_rows + 1), [], unit="row")


def _floats(column: Any) -> Floats:
    import pyarrow as pa

    if pa.types.is_decimal(column.type) or pa.types.is_float32(column.type):
        column = column.cast(pa.string())  # 0.1 in single precision means 0.1, as it would in a CSV file
    numbers = floats_of(column.cast(pa.float64(), safe=False))
    return np.add(numbers, 0.0, out=numbers)  # -0 becomes 0, as in every other form


def _cells(column: Any) -> list[Cells]:
    import pyarrow as pa

    runs = []
    for start in range(0, len(column), _ROWS_A_RUN):
        part = column.slice(start, _ROWS_A_RUN)
        try:
            texts = pa.concat_arrays(part.cast(pa.string()).chunks)
        except pa.ArrowException:  # lists, structures and raw bytes have no text, and are no numbers either
            runs.append(Cells.of([f"<{column.type}>"] * len(part)))
            continue
        if texts.null_count:
            runs.append(Cells.of([text or "" for text in texts.to_pylist()]))
        else:
            runs.append(Cells.of_arrow(texts))
    return runs
