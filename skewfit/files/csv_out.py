"""The writer of CSV: full precision, an empty cell for what does not exist, and no text that is a formula."""

import csv
import io
import math
import re
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, BinaryIO, TypeAlias

import numpy as np

if TYPE_CHECKING:
    import pyarrow

ColumnValues: TypeAlias = Any  # an array or a list, whose cells are of any plain type
Columns = Mapping[str, ColumnValues]  # of equal length, by name

# These are judgements, and only the speed and the memory depend on them.
_CELLS_WORTH_ARROW = 30_000  # below this, importing pyarrow takes longer than Python needs for the cells
_ROWS_AT_ONCE = 8192  # that are turned into Python's objects
_ROWS_A_BATCH = 32_768  # that a thread formats
_FORMATTING_THREADS = 2
_FORMULA_START = re.compile(r"[\t\r\n]|\s*[-=+@＝＋－＠]")
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")


def columns_of(records: Sequence[Mapping[str, object]]) -> dict[str, ColumnValues]:
    """Return rows as columns. A key that a row lacks is an empty cell."""
    names = {name: None for record in records for name in record}
    return {name: [record.get(name) for record in records] for name in names}


def beside(inputs: Columns, results: Columns) -> dict[str, ColumnValues]:
    """Return one table of both. An input that has the name of a result is renamed, and never lost."""
    table: dict[str, ColumnValues] = {}
    for name, column in inputs.items():
        free = name
        while free in results or free in table or (free != name and free in inputs):
            free += "_input"
        table[free] = column
    return {**table, **results}


def rows_of(block: Columns) -> Iterator[tuple[object, ...]]:
    """Yield the rows of `block` as Python values."""
    for start in range(0, length_of(block), _ROWS_AT_ONCE):
        pieces = (column[start : start + _ROWS_AT_ONCE] for column in block.values())
        yield from zip(*(p.tolist() if hasattr(p, "tolist") else p for p in pieces), strict=True)


def write_csv(blocks: Iterable[Columns], stream: BinaryIO, separator: str = ",") -> None:
    """Write the first block's names, and then every block's rows."""
    # Arrow turns numbers into text without Python's lock, so it can do so while the next block is made.
    with ThreadPoolExecutor(_FORMATTING_THREADS) as pool:
        waiting: deque[Future[pyarrow.Buffer]] = deque()

        def write_waiting(leave: int = 0) -> None:
            while len(waiting) > leave:
                stream.write(waiting.popleft().result())

        for index, block in enumerate(blocks):
            if index == 0:
                _write_rows([list(block)], stream, separator)
            if _suits_arrow(block):
                for batch in _arrow_batches(block):
                    waiting.append(pool.submit(_arrow_text, batch, separator))
                    write_waiting(leave=_FORMATTING_THREADS)
            else:
                write_waiting()
                write = _write_floats if _is_several_floats(block) else _write_rows
                write(rows_of(block), stream, separator)
        write_waiting()


def length_of(block: Columns) -> int:
    """Return the number of rows in `block`."""
    return max(map(len, block.values()), default=0)


def _write_rows(rows: Iterable[Sequence[object]], stream: BinaryIO, separator: str) -> None:
    """Write rows of any values, one line at a time."""
    line = io.StringIO()
    # The csv module quotes only the line breaks that are in its terminator, so both are put there.
    writer = csv.writer(line, delimiter=separator, lineterminator="\r\n")
    for row in rows:
        writer.writerow(map(_cell, row))
        stream.write(line.getvalue()[:-2].encode(errors="replace") + b"\n")
        line.seek(0)
        line.truncate()


def _write_floats(rows: Iterable[Sequence[object]], stream: BinaryIO, separator: str) -> None:
    """Write what `_write_rows` would for rows of several floats, which need no quotes, in half the time."""
    for row in rows:
        stream.write(separator.join(map(repr, row)).replace("nan", "").encode() + b"\n")


def _cell(value: object) -> object:
    """Return what to write for a value. An apostrophe stops a spreadsheet running text as a formula."""
    if isinstance(value, float):
        return None if math.isnan(value) else float(value)
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str) and _FORMULA_START.match(value) and not _NUMBER.fullmatch(value):
        return "'" + value
    return value


def _is_several_floats(block: Columns) -> bool:
    return len(block) > 1 and all(getattr(column, "dtype", None) == "float64" for column in block.values())


def _suits_arrow(block: Columns) -> bool:
    """Return whether the block is large and all numbers, so that Arrow writes it faster and as correctly."""
    columns = list(block.values())
    if length_of(block) * len(columns) < _CELLS_WORTH_ARROW:
        return False
    if not all(hasattr(column, "dtype") and column.dtype.kind in "fiu" for column in columns):
        return False
    # Arrow would write a lone empty cell as a blank line, which readers skip.
    return len(columns) > 1 or not (columns[0] != columns[0]).any()


def _arrow_batches(block: Columns) -> "list[pyarrow.RecordBatch]":
    import pyarrow

    arrays = [_arrow_array(column) for column in block.values()]
    table = pyarrow.Table.from_arrays(arrays, names=[str(place) for place in range(len(arrays))])
    return table.to_batches(max_chunksize=_ROWS_A_BATCH)


def _arrow_text(batch: "pyarrow.RecordBatch", separator: str) -> "pyarrow.Buffer":
    import pyarrow.csv

    sink = pyarrow.BufferOutputStream()
    pyarrow.csv.write_csv(batch, sink, pyarrow.csv.WriteOptions(include_header=False, delimiter=separator))
    return sink.getvalue()


def _arrow_array(column: np.ndarray) -> "pyarrow.Array":
    """Return an Arrow array with null for NaN. It is built from buffers: `pyarrow.array` loads pandas."""
    import pyarrow

    values = np.ascontiguousarray(column)
    present = values == values
    validity = None if present.all() else pyarrow.py_buffer(np.packbits(present, bitorder="little"))
    buffers = [validity, pyarrow.py_buffer(values)]
    return pyarrow.Array.from_buffers(pyarrow.from_numpy_dtype(values.dtype), len(values), buffers)
