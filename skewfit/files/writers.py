"""Results as text, JSON or CSV, by where they go. Numbers keep their full precision.

JSON is strict: infinity is "inf" or "-inf", and NaN is null. CSV has an empty cell for what does not exist,
and no text that a spreadsheet would run as a formula.
"""

import csv
import json
import math
import os
import re
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, BinaryIO, Literal, TypeAlias

import numpy as np

from skewfit.errors import InputError, suggestion
from skewfit.files.outputs import is_standard_output
from skewfit.files.tables.values import arrow_of
from skewfit.frozen import frozen
from skewfit.jsonable import jsonable

if TYPE_CHECKING:
    import pyarrow


PipeFormat = Literal["json", "csv", "html"]
FORMATS = ("table", "json", "csv")

_JSON_LINES = (".jsonl", ".ndjson")
_SUFFIX_FORMATS = {".csv": "csv", ".tsv": "csv", ".json": "json"} | dict.fromkeys(_JSON_LINES, "json")
# Text under one of these names would be a file that nothing opens.
_FOREIGN_SUFFIXES = (".png", ".pdf", ".svg", ".xlsx", ".xls", ".parquet", ".gz", ".zip")

ColumnValues: TypeAlias = Any  # an array or a list, whose cells are of any plain type
Columns = Mapping[str, ColumnValues]  # of equal length, by name

# Only the speed and the memory depend on these sizes.
_CELLS_WORTH_ARROW = 30_000  # below this, importing pyarrow takes longer than Python needs for the cells
_ROWS_AT_ONCE = 8192  # that are turned into Python's objects
_ROWS_A_BATCH = 32_768  # that a thread formats
_FORMATTING_THREADS = 2
_FORMULA_START = re.compile(r"[\t\r\n]|\s*[-=+@＝＋－＠]")
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")


@frozen
class Destination:
    """The format of an output, and the suffix of its path, which tells variants such as .tsv apart."""

    format: str
    suffix: str

    @classmethod
    def of(
        cls, path: str, format: str | None, pipe_format: PipeFormat, on_terminal: bool = False
    ) -> "Destination":
        """Return the destination for `path`. The `format` asked for comes first, and then the suffix.

        A terminal gets a table, and a pipe or an unknown suffix gets the result's own `pipe_format`.
        """
        suffix = os.path.splitext(path)[1].lower()
        if format is not None:
            if format not in (*FORMATS, pipe_format):
                raise InputError(f"There is no format {format!r}. {suggestion(str(format), FORMATS)}")
            return cls(format, suffix)
        if is_standard_output(path):
            return cls("table" if on_terminal else pipe_format, suffix)
        if suffix in _FOREIGN_SUFFIXES:
            html, dot_html = ("HTML, ", ".html, ") if pipe_format == "html" else ("", "")
            raise InputError(
                f"--output writes {html}JSON, CSV or text, not {suffix}. "
                f"End the name in {dot_html}.json or .csv. A figure goes to --plot."
            )
        is_report = suffix == ".txt" and pipe_format != "csv"
        return cls("table" if is_report else _SUFFIX_FORMATS.get(suffix, pipe_format), suffix)

    @property
    def separator(self) -> str:
        return "\t" if self.suffix == ".tsv" else ","

    @property
    def is_json_lines(self) -> bool:
        return self.suffix in _JSON_LINES


def write_text(text: str, stream: BinaryIO) -> None:
    """Write text as UTF-8, with one line feed at its end."""
    stream.write(text.rstrip("\n").encode(errors="replace") + b"\n")


def write_json(document: object, stream: BinaryIO) -> None:
    """Write an indented document. A list of plain values takes one line, so that a matrix looks like one."""
    stream.write(_indented(jsonable(document), "\n").encode() + b"\n")


def write_json_lines(documents: Iterable[object], stream: BinaryIO) -> None:
    for document in documents:
        stream.write(_compact(jsonable(document)).encode() + b"\n")


def write_json_rows(blocks: Iterable[Columns], stream: BinaryIO, lines: bool) -> None:
    """Write an object for each row, as one array or as JSON Lines."""
    records = (dict(zip(block, row, strict=True)) for block in blocks for row in rows_of(block))
    if lines:
        write_json_lines(records, stream)
        return
    stream.write(b"[")
    for index, record in enumerate(records):
        stream.write((b",\n  " if index else b"\n  ") + _compact(jsonable(record)).encode())
    stream.write(b"\n]\n")


# ASCII with escapes survives a pipe through any shell, whatever its code page.
_compact = json.JSONEncoder(allow_nan=False).encode


def _indented(value: object, newline: str) -> str:
    """Return the JSON of `value`, where `newline` is a line break with the indentation of its level."""
    inner = newline + "  "
    if isinstance(value, dict) and value:
        entries = (f"{_compact(key)}: {_indented(item, inner)}" for key, item in value.items())
        return "{" + inner + f",{inner}".join(entries) + newline + "}"
    if isinstance(value, list) and not {dict, list}.isdisjoint(map(type, value)):
        return "[" + inner + f",{inner}".join(_indented(item, inner) for item in value) + newline + "]"
    return _compact(value)


def columns_of(records: Sequence[Mapping[str, object]]) -> dict[str, ColumnValues]:
    """Return rows as columns. A key that a row lacks is an empty cell."""
    names = {name: None for record in records for name in record}
    return {name: [record.get(name) for record in records] for name in names}


def end_to_end(blocks: Sequence[Columns]) -> dict[str, np.ndarray]:
    """Return one table of the rows of several, which have the same columns."""
    return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}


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
    from concurrent.futures import Future, ThreadPoolExecutor

    # The csv module quotes only the line breaks that are in its terminator, so both are put there.
    lines = SimpleNamespace(write=lambda line: stream.write(line[:-2].encode(errors="replace") + b"\n"))
    writer = csv.writer(lines, delimiter=separator, lineterminator="\r\n")
    # Arrow turns numbers into text without Python's lock, so it can do so while the next block is made.
    with ThreadPoolExecutor(_FORMATTING_THREADS) as pool:
        waiting: deque[Future[pyarrow.Buffer]] = deque()

        def write_waiting(leave: int = 0) -> None:
            while len(waiting) > leave:
                stream.write(waiting.popleft().result())

        for index, block in enumerate(blocks):
            if index == 0:
                writer.writerow(map(_cell, block))
            if _suits_arrow(block):
                for start in range(0, length_of(block), _ROWS_A_BATCH):
                    batch = [column[start : start + _ROWS_A_BATCH] for column in block.values()]
                    waiting.append(pool.submit(_arrow_text, batch, separator))
                    write_waiting(leave=_FORMATTING_THREADS)
            else:
                write_waiting()
                writer.writerows(map(_cell, row) for row in rows_of(block))
        write_waiting()


def length_of(block: Columns) -> int:
    return max(map(len, block.values()), default=0)


def _cell(value: object) -> object:
    """Return what to write for a value. An apostrophe stops a spreadsheet running text as a formula."""
    if isinstance(value, float):
        return None if math.isnan(value) else float(value)
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str) and _FORMULA_START.match(value) and not _NUMBER.fullmatch(value):
        return "'" + value
    return value


def _suits_arrow(block: Columns) -> bool:
    """Return whether the block is large and all numbers, so that Arrow writes it faster and as correctly."""
    columns = list(block.values())
    if length_of(block) * len(columns) < _CELLS_WORTH_ARROW:
        return False
    if not all(hasattr(column, "dtype") and column.dtype.kind in "fiu" for column in columns):
        return False
    # Arrow would write a lone empty cell as a blank line, which readers skip.
    return len(columns) > 1 or not (columns[0] != columns[0]).any()


def _arrow_text(columns: list[np.ndarray], separator: str) -> "pyarrow.Buffer":
    import pyarrow.csv

    table = pyarrow.Table.from_arrays(list(map(arrow_of, columns)), names=[""] * len(columns))
    sink = pyarrow.BufferOutputStream()
    pyarrow.csv.write_csv(table, sink, pyarrow.csv.WriteOptions(include_header=False, delimiter=separator))
    return sink.getvalue()
