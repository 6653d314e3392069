"""CSV, out: full precision, an empty cell for what does not exist, and no text that acts as a formula."""

import csv
import io
import math
import re
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, BinaryIO

# Columns of equal length by name, each an array or a list.
Columns = Mapping[str, Any]

# Below this, importing pyarrow takes longer than Python needs for the cells.
_CELLS_WORTH_ARROW = 30_000
_ROWS_AT_ONCE = 8192
_FORMATTING_THREADS = 2
_FORMULA_START = re.compile(r"[\t\r\n]|\s*[-=+@＝＋－＠]")
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")


def columns_of(records: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    """Rows as columns. A key that a row lacks is an empty cell."""
    names = {name: None for record in records for name in record}
    return {name: [record.get(name) for record in records] for name in names}


def beside(inputs: Columns, results: Columns) -> dict[str, Any]:
    """One table of both. An input that shares its name with a result is renamed, never lost."""
    table: dict[str, Any] = {}
    for name, column in inputs.items():
        free = name
        while free in results or free in table or (free != name and free in inputs):
            free += "_input"
        table[free] = column
    return {**table, **results}


def rows_of(block: Columns) -> Iterator[tuple[Any, ...]]:
    """The rows of `block` as Python values."""
    for start in range(0, length_of(block), _ROWS_AT_ONCE):
        pieces = (column[start : start + _ROWS_AT_ONCE] for column in block.values())
        yield from zip(*(p.tolist() if hasattr(p, "tolist") else p for p in pieces), strict=True)


def write_csv(blocks: Iterable[Columns], stream: BinaryIO, separator: str = ",") -> None:
    """Write the first block's names, and then every block's rows."""
    # Arrow turns numbers into text without Python's lock, so it can do so while the next block is made.
    with ThreadPoolExecutor(_FORMATTING_THREADS) as pool:
        waiting: deque[Future[Any]] = deque()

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
                _write_rows(rows_of(block), stream, separator)
        write_waiting()


def length_of(block: Columns) -> int:
    return max(map(len, block.values()), default=0)


def _write_rows(rows: Iterable[Sequence[Any]], stream: BinaryIO, separator: str) -> None:
    line = io.StringIO()
    # The csv module quotes only the line breaks that are in its terminator, so both are put there.
    writer = csv.writer(line, delimiter=separator, lineterminator="\r\n")
    for row in rows:
        writer.writerow(map(_cell, row))
        stream.write(line.getvalue()[:-2].encode(errors="replace") + b"\n")
        line.seek(0)
        line.truncate()


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return None if math.isnan(value) else float(value)
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str) and _FORMULA_START.match(value) and not _NUMBER.fullmatch(value):
        return "'" + value
    return value


def _suits_arrow(block: Columns) -> bool:
    columns = list(block.values())
    if length_of(block) * len(columns) < _CELLS_WORTH_ARROW:
        return False
    if not all(hasattr(column, "dtype") and column.dtype.kind in "fiu" for column in columns):
        return False
    # Arrow would write a lone empty cell as a blank line, which readers skip.
    return len(columns) > 1 or not (columns[0] != columns[0]).any()


def _arrow_batches(block: Columns) -> list[Any]:
    import pyarrow

    arrays = [_arrow_array(column) for column in block.values()]
    table = pyarrow.Table.from_arrays(arrays, names=[str(place) for place in range(len(arrays))])
    return table.to_batches(max_chunksize=4 * _ROWS_AT_ONCE)


def _arrow_text(batch: Any, separator: str) -> Any:
    import pyarrow.csv

    sink = pyarrow.BufferOutputStream()
    pyarrow.csv.write_csv(batch, sink, pyarrow.csv.WriteOptions(include_header=False, delimiter=separator))
    return sink.getvalue()


def _arrow_array(column: Any) -> Any:
    """Built from buffers, because `pyarrow.array` spends half a second importing pandas."""
    import numpy as np
    import pyarrow

    values = np.ascontiguousarray(column)
    present = values == values
    validity = None if present.all() else pyarrow.py_buffer(np.packbits(present, bitorder="little"))
    buffers = [validity, pyarrow.py_buffer(values)]
    return pyarrow.Array.from_buffers(pyarrow.from_numpy_dtype(values.dtype), len(values), buffers)
