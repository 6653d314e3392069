"""Strict JSON, out: full precision, infinity as "inf" or "-inf", and NaN as null."""

import json
from collections.abc import Iterable
from typing import Any, BinaryIO

from skewfit.files.csv_out import Columns, rows_of
from skewfit.jsonable import jsonable


def write_json(document: Any, stream: BinaryIO) -> None:
    """Indented, with each list of plain values on one line, so that a matrix looks like one."""
    stream.write(_indented(jsonable(document), "\n").encode() + b"\n")


def write_json_lines(documents: Iterable[Any], stream: BinaryIO) -> None:
    for document in documents:
        stream.write(_compact(jsonable(document)).encode() + b"\n")


def write_json_rows(blocks: Iterable[Columns], stream: BinaryIO, lines: bool) -> None:
    """An object for each row, as one array or as JSON Lines."""
    records = (dict(zip(block, row, strict=True)) for block in blocks for row in rows_of(block))
    if lines:
        write_json_lines(records, stream)
        return
    stream.write(b"[")
    for index, record in enumerate(records):
        stream.write(b"," * (index > 0) + b"\n  " + _compact(jsonable(record)).encode())
    stream.write(b"\n]\n")


def _compact(value: Any) -> str:
    # ASCII with escapes survives a pipe through any shell, whatever its code page.
    return json.dumps(value, allow_nan=False)


def _indented(value: Any, newline: str) -> str:
    inner = newline + "  "
    if isinstance(value, dict) and value:
        entries = (f"{_compact(key)}: {_indented(item, inner)}" for key, item in value.items())
        return "{" + inner + f",{inner}".join(entries) + newline + "}"
    if isinstance(value, list) and not {dict, list}.isdisjoint(map(type, value)):
        return "[" + inner + f",{inner}".join(_indented(item, inner) for item in value) + newline + "]"
    return _compact(value)
