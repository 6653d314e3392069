"""The writer of strict JSON: full precision, infinity as "inf" or "-inf", and NaN as null."""

import json
from collections.abc import Iterable
from typing import BinaryIO

from skewfit.files.csv_out import Columns, rows_of
from skewfit.jsonable import jsonable


def write_json(document: object, stream: BinaryIO) -> None:
    """Write an indented document. A list of plain values takes one line, so that a matrix looks like one."""
    stream.write(_indented(jsonable(document), "\n").encode() + b"\n")


def write_json_lines(documents: Iterable[object], stream: BinaryIO) -> None:
    """Write each document on a line of its own."""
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


def _compact(value: object) -> str:
    # ASCII with escapes survives a pipe through any shell, whatever its code page.
    return json.dumps(value, allow_nan=False)


def _indented(value: object, newline: str) -> str:
    """Return the JSON of `value`, where `newline` is a line break with the indentation of its level."""
    inner = newline + "  "
    if isinstance(value, dict) and value:
        entries = (f"{_compact(key)}: {_indented(item, inner)}" for key, item in value.items())
        return "{" + inner + f",{inner}".join(entries) + newline + "}"
    if isinstance(value, list) and not {dict, list}.isdisjoint(map(type, value)):
        return "[" + inner + f",{inner}".join(_indented(item, inner) for item in value) + newline + "]"
    return _compact(value)
