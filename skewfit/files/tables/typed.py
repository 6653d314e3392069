"""Columns whose source says what they are, as Parquet files and data frames do."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from skewfit.files.tables.arrow_records import floats_of
from skewfit.files.tables.cells import Cells
from skewfit.files.tables.column import Column, Context, Labels
from skewfit.files.tables.values import Values
from skewfit.numerics.arrays import Floats, Integers

_ROWS_A_RUN = 100_000


class CategoryColumn(Column):
    """`codes` index `texts`, with -1 for a missing value. Labels that are numbers can serve as such."""

    is_declared = is_text = True
    is_numeric = False

    def __init__(
        self,
        name: str,
        context: Context,
        texts: Sequence[str],
        codes: Integers,
        numbers: Floats | None = None,
    ) -> None:
        super().__init__(
            name,
            context,
            partial(coded_cells, texts, codes),
            None if numbers is None else Values.stored(numbers),
        )
        self._texts, self._codes = texts, codes

    @cached_property
    def labels(self) -> Labels:
        return self._labelled(self._texts, self._codes, frozenset(self._context.options.na))


def number_column(name: str, context: Context, numbers: Floats) -> Column:
    """Takes `numbers` over."""
    np.add(numbers, 0.0, out=numbers)  # -0 becomes 0, as in every other form
    return Column(name, context, partial(_number_cells, numbers), Values.stored(numbers))


def arrow_column(name: str, column: Any, context: Context, is_category: bool = False) -> Column | None:
    """None where it is neither numbers nor categories."""
    import pyarrow as pa

    if isinstance(column, pa.Array):
        column = pa.chunked_array([column])
    if is_category or pa.types.is_dictionary(column.type):
        coded = (
            column if pa.types.is_dictionary(column.type) else column.dictionary_encode()
        ).combine_chunks()
        codes = np.nan_to_num(floats_of(pa.chunked_array([coded.indices.cast(pa.float64())])), nan=-1)
        return CategoryColumn(name, context, list(map(str, coded.dictionary.to_pylist())), codes.astype(int))
    if pa.types.is_decimal(column.type) or pa.types.is_float32(column.type):
        column = column.cast(pa.string())  # 0.1 in single precision means 0.1, as it would in a CSV file
    elif not (pa.types.is_integer(column.type) or pa.types.is_floating(column.type)):
        return None
    elif pa.types.is_integer(column.type):
        # Identifiers can have more digits than a float holds, so their text comes from the integers.
        numbers = floats_of(column.cast(pa.float64(), safe=False))
        return Column(name, context, partial(arrow_cells, column), Values.stored(numbers))
    return number_column(name, context, floats_of(column.cast(pa.float64(), safe=False)))


def coded_cells(texts: Sequence[str], codes: Integers) -> list[Cells]:
    return [Cells.of([texts[code] if code >= 0 else "" for code in codes.tolist()])]


def _number_cells(numbers: Floats) -> list[Cells]:
    return [
        Cells.of([repr(value).removesuffix(".0") if value == value else "" for value in numbers.tolist()])
    ]


def arrow_cells(column: Any) -> list[Cells]:
    import pyarrow as pa

    runs = []
    for start in range(0, len(column), _ROWS_A_RUN):
        part = column.slice(start, _ROWS_A_RUN)
        try:
            if isinstance(part.type, pa.BaseExtensionType) or pa.types.is_fixed_size_binary(part.type):
                raise pa.ArrowNotImplementedError
            texts = pa.concat_arrays(part.cast(pa.string()).chunks)
        except pa.ArrowException:  # lists, structures and identifiers have no text, but must stay distinct
            runs.append(Cells.of(["" if cell is None else _spelled(cell) for cell in part.to_pylist()]))
            continue
        if texts.null_count:
            runs.append(Cells.of([text or "" for text in texts.to_pylist()]))
        else:
            runs.append(Cells.of_arrow(texts))
    return runs


def _spelled(cell: object) -> str:
    return f"0x{cell.hex()}" if isinstance(cell, bytes) else str(cell)
