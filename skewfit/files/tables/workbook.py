"""Excel workbooks (xlsx)."""

import datetime
import io
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from skewfit import limits
from skewfit.errors import InputError, quoted, suggestion
from skewfit.files.tables.cells import Cells
from skewfit.files.tables.column import Column, Context
from skewfit.files.tables.header import SAMPLED_RECORDS, find_header
from skewfit.files.tables.options import ReadOptions
from skewfit.files.tables.records import Record, filled_width
from skewfit.files.tables.source import Source
from skewfit.files.tables.spelling import Kind, is_number
from skewfit.files.tables.table import Contents
from skewfit.files.tables.values import Values, read_values


class _StoredNumber(str):
    """The text of a number that the workbook holds in binary, so that no decimal mark applies to it."""


def read_workbook(source: Source, options: ReadOptions) -> Contents:
    records, notes = _load(source, options.sheet)
    if not records:
        raise InputError(f"The sheet in {source.name} is empty. Choose another with --sheet.")
    width = max(len(record.fields) for record in records)
    limits.SHEET_CELLS.check(width * len(records), source.name)
    margin = min(next(at for at, cell in enumerate(record.fields) if cell.strip()) for record in records)
    records = [Record(line, (cells + [""] * width)[margin:width]) for line, cells, *_ in records]

    header = find_header(records[:SAMPLED_RECORDS], options, unit="row")
    body = [record for record in records if record.line >= header.first_data_line]
    context = Context(options)
    for place, name in enumerate(header.names):
        texts = [record.fields[place] for record in body]
        cells = Cells.of(texts)
        context.columns.append(Column(name, context, [cells].copy, _values(texts, cells, options.na)))
    lines = np.array([record.line for record in body], dtype=int)
    return Contents(context.columns, lines, [*notes, *header.notes], unit="row")


def _values(texts: Sequence[str], cells: Cells, na: Sequence[str]) -> Values:
    values = read_values(cells, na)
    stored = np.array([isinstance(text, _StoredNumber) for text in texts], bool)
    values.kinds[stored & (values.kinds > Kind.WORD)] = Kind.NEUTRAL
    return replace(values, numbers=values.numbers + 0.0)


def _load(source: Source, wanted: str | None) -> tuple[list[Record], list[str]]:
    import openpyxl

    with source.opened() as stream:
        content = io.BytesIO(stream.read())
    try:
        with warnings.catch_warnings(
            action="ignore"
        ):  # about styles and extensions, which do not matter here
            sheets = openpyxl.load_workbook(content, read_only=True, data_only=True).worksheets
            if wanted is not None:
                return _records(_named_sheet(sheets, str(wanted), source.name), source.name), []
            return _first_table(sheets, source.name)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(
            f"{source.name} is a zip archive but not a readable xlsx workbook ({error}). "
            "Unpack it, or save the table again as xlsx or CSV."
        ) from None


def _named_sheet(sheets: Sequence[Any], wanted: str, name: str) -> Any:
    for sheet in sheets:
        if sheet.title.strip().casefold() == wanted.strip().casefold():
            return sheet
    if wanted.isdecimal() and 1 <= int(wanted) <= len(sheets):
        return sheets[int(wanted) - 1]
    raise InputError(f"{name} has no sheet {wanted!r}. {suggestion(wanted, [one.title for one in sheets])}")


def _first_table(sheets: Sequence[Any], name: str) -> tuple[list[Record], list[str]]:
    """The first visible sheet with rows of numbers, which passes over a cover sheet."""
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or list(sheets)
    for sheet in visible:
        records = _records(sheet, name)
        if sum(any(map(is_number, record.fields)) for record in records[:SAMPLED_RECORDS]) > 1:
            break
    else:
        sheet = visible[0]
        records = _records(sheet, name)
    others = [other.title for other in sheets if other is not sheet]
    note = f"Read the sheet {sheet.title!r}. --sheet chooses another: {quoted(others)}."
    return records, [note] if others else []


def _records(sheet: Any, name: str) -> list[Record]:
    sheet.reset_dimensions()  # some programs record a wrong size, which would cut the table short
    records, size = [], 0
    for line, row in enumerate(sheet.iter_rows(values_only=True), start=1):
        limits.SHEET_CELLS.check(size := size + len(row) + 1, name)
        fields = [_text(value) for value in row]
        if (width := filled_width(fields)) and not fields[0].startswith("# "):
            records.append(Record(line, fields[:width]))
    return records


def _text(value: object) -> str:
    match value:
        case None:
            return ""
        case bool():
            return str(value).upper()
        case int() | float():
            return _StoredNumber(repr(value))
        case datetime.datetime():
            return value.isoformat(" ").removesuffix(" 00:00:00")
    return str(value)
