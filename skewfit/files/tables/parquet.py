"""Parquet files."""

from functools import partial

import numpy as np

from skewfit.errors import InputError
from skewfit.files.tables.column import Column, Context
from skewfit.files.tables.header import column_names
from skewfit.files.tables.options import ReadOptions
from skewfit.files.tables.source import Source
from skewfit.files.tables.table import Contents
from skewfit.files.tables.typed import arrow_cells, arrow_column


def read_parquet(source: Source, options: ReadOptions) -> Contents:
    import pyarrow as pa
    from pyarrow import parquet

    with source.opened() as stream:
        content = stream.read()
    try:
        table = parquet.ParquetFile(pa.BufferReader(content)).read(use_threads=False)
        table.validate(full=True)
        names = column_names(table.column_names)
        # Parquet has no categories of numbers, so pandas notes them beside the schema.
        frame = table.schema.pandas_metadata or {}
        noted, indexes = frame.get("columns", []), frame.get("index_columns", [])
        categories = {
            column.get("field_name") for column in noted if column.get("pandas_type") == "categorical"
        }
    except (pa.ArrowException, OSError, ValueError) as error:
        reason = " ".join(str(error).split())[:200]
        raise InputError(
            f"{source.name} is not a readable Parquet file ({reason}). Write it again."
        ) from None

    context = Context(options)
    for name, field, column in zip(names, table.schema, table.columns, strict=True):
        extension = (
            getattr(field.type, "extension_name", None)
            or (field.metadata or {}).get(b"ARROW:extension:name", b"").decode()
        )
        if extension.startswith("pandas.") and extension[7:] in ("period", "interval"):
            import pandas as pd

            # Only pandas knows how to spell these, and it must be imported before they are read.
            values = pd.read_parquet(pa.BufferReader(content), columns=[field.name]).reset_index()[field.name]
            column = pa.chunked_array(
                [pa.array(values.astype(str).where(values.notna()), pa.string(), from_pandas=True)]
            )
        typed = arrow_column(
            name, column, context, field.name in categories or extension.startswith("pandas.")
        )
        context.columns.append(typed or Column(name, context, partial(arrow_cells, column)))
        context.columns[-1].is_index = field.name in indexes
    return Contents(context.columns, np.arange(1, table.num_rows + 1), [], unit="row")
