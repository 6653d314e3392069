"""Excel workbooks (xlsx)."""

import datetime
import io
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from skewfit import limits
from skewfit.errors import InputError, quoted, suggestion
from skewfit.files.tables.cells import Cells
from skewfit.files.tables.column import Column, Context
from skewfit.files.tables.extent import Shape, first_table, is_table, runs, table_end
from skewfit.files.tables.header import SAMPLED_RECORDS, Header, find_header, preamble_note
from skewfit.files.tables.options import ReadOptions
from skewfit.files.tables.records import Record, filled_width
from skewfit.files.tables.sheet_markup import awaits_calculation, read_markup
from skewfit.files.tables.source import Source
from skewfit.files.tables.spelling import Kind, is_number
from skewfit.files.tables.stacks import Part, chosen_table
from skewfit.files.tables.table import Contents
from skewfit.files.tables.values import Values, read_values

_MOST_PREAMBLE = 1_000  # rows
_UNCALCULATED = (
    "the cell is a formula that was never calculated, so the file does not hold its value. Open the workbook "
    "in a spreadsheet program, recalculate it and save it."
)
_WIDEST_GAP = 50  # empty columns, beyond which a cell is no part of the table


class _StoredNumber(str):
    """The text of a number that the workbook holds in binary, so that no decimal mark applies to it."""


class _Uncalculated(_StoredNumber):
    """A formula whose value is not in the file. It counts as a number, so that the table keeps its shape."""


def read_workbook(source: Source, options: ReadOptions) -> Contents:
    records, notes = _load(source, options.sheet)

    def from_row(start: int) -> list[Record]:
        return _squared([record for record in records if record.line >= start], source.name)

    def has_table(start: int) -> bool:
        rest = from_row(start)[:_MOST_PREAMBLE]
        return any(is_table(rest[run.start : run.stop]) for run in runs(rest))

    def read_from(start: int) -> Part:
        if not (rest := from_row(start)):
            raise InputError(f"The sheet in {source.name} is empty. Choose another with --sheet.")
        first = rest[0]
        top, end = first_table(rest[:_MOST_PREAMBLE], options.na) or (first, None)
        top = first if options.skip is not None and options.header is not None else top
        # Without the other tables, this one may have a wider margin.
        own = _squared(
            [row for row in rest if top.line <= row.line and not (end and row.line >= end.line)], source.name
        )
        header = find_header(own[:SAMPLED_RECORDS], options, unit="row")
        body = [record for record in own if record.line >= header.first_data_line]
        if runs(body[:SAMPLED_RECORDS]):
            end = (
                table_end(body[1:], body[0], Shape.of(body[:SAMPLED_RECORDS], options.na), header.names)
                or end
            )
        contents = _contents(
            [row for row in body if not (end and row.line >= end.line)], header, options, source.name
        )
        contents.notes += [*notes, *preamble_note(first, header, "row"), *header.notes]
        return Part(contents, end.line if end else None)

    return chosen_table(read_from, has_table, options, source.name)


def _squared(records: list[Record], name: str) -> list[Record]:
    """All of one width, without an empty margin."""
    width = max((filled_width(record.fields) for record in records), default=0)
    limits.SHEET_CELLS.check(width * len(records), name)
    margin = min(
        (next(at for at, cell in enumerate(row.fields) if cell.strip()) for row in records), default=0
    )
    return [Record(line, (cells + [""] * width)[margin:width]) for line, cells, *_ in records]


def _contents(body: list[Record], header: Header, options: ReadOptions, source: str) -> Contents:
    context = Context(options)
    for place, name in enumerate(header.names):
        texts = [record.fields[place] for record in body]
        cells = Cells.of(texts)
        context.columns.append(
            column := Column(name, context, [cells].copy, _values(texts, cells, options.na))
        )
        if (
            row := next((k for k, text in enumerate(texts) if isinstance(text, _Uncalculated)), None)
        ) is not None:
            column.fault = f"{source}, row {body[row].line}, column {name!r}: {_UNCALCULATED}"
    return Contents(context.columns, np.array([record.line for record in body], dtype=int), [], unit="row")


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
            read = partial(_records, name=source.name, awaits_calculation=awaits_calculation(content))
            if wanted is not None:
                return read(_named_sheet(sheets, str(wanted), source.name)), []
            return _first_sheet(sheets, read)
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


def _first_sheet(
    sheets: Sequence[Any], read: Callable[[Any], list[Record]]
) -> tuple[list[Record], list[str]]:
    """The first visible sheet with rows of numbers, which passes over a cover sheet."""
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or list(sheets)
    for sheet in visible:
        records = read(sheet)
        if sum(any(map(is_number, record.fields)) for record in records[:SAMPLED_RECORDS]) > 1:
            break
    else:
        sheet = visible[0]
        records = read(sheet)
    others = [other.title for other in sheets if other is not sheet]
    note = f"Read the sheet {sheet.title!r}. --sheet chooses another: {quoted(others)}."
    return records, [note] if others else []


def _records(sheet: Any, name: str, awaits_calculation: bool) -> list[Record]:
    sheet.reset_dimensions()  # some programs record a wrong size, which would cut the table short
    with sheet._get_source() as stream:
        markup = read_markup(stream, awaits_calculation, _WIDEST_GAP)
    limits.SHEET_CELLS.check(markup.rows * markup.columns, name)
    cells = (
        sheet.iter_rows(max_row=markup.rows, max_col=markup.columns, values_only=True)
        if markup.columns
        else ()
    )
    rows = [[_text(value) for value in row] for row in cells]
    for row, column in markup.uncalculated:
        if column < markup.columns:
            rows[row][column] = _Uncalculated("0.5")
    # A merged cell holds its value at the top, and means it for every row that has anything else.
    for first, last, column in markup.merged:
        for below in rows[first + 1 : last + 1] if column < markup.columns else ():
            below[column] = rows[first][column] if any(below) else ""
    filled = (Record(line, row[: filled_width(row)]) for line, row in enumerate(rows, start=1))
    return [record for record in filled if record.fields and not record.fields[0].startswith("# ")]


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
    # The format spells control characters out, as _x000D_ for a carriage return.
    return re.sub(r"_x(00[01][0-9A-Fa-f])_", lambda code: chr(int(code[1], 16)), str(value))
