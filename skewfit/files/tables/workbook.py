"""The reader of Excel workbooks (xlsx), which turns a sheet into records of text and finds the table in it.

The XML is read here, in one pass, and openpyxl supplies only its rules for dates and cell addresses. Its own
reader does not tell of merged cells or uncalculated formulas, and issues warnings about styles and extensions
that can be silenced only through the filters of the whole process.
"""

import datetime
import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import pairwise
from xml.etree.ElementTree import Element, fromstring, iterparse

import numpy as np
from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format, is_timedelta_format
from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel, from_ISO8601

from skewfit import limits
from skewfit.cautions import Caution, Mistake
from skewfit.errors import InputError, quoted, suggestion
from skewfit.files.tables.column import Column, Context
from skewfit.files.tables.extent import (
    Part,
    Shape,
    chosen_table,
    doubt_from,
    first_table,
    has_table,
    table_end,
)
from skewfit.files.tables.header import SAMPLED_RECORDS, find_header, title_note
from skewfit.files.tables.options import ReadOptions
from skewfit.files.tables.records import Record, filled_width
from skewfit.files.tables.source import Source
from skewfit.files.tables.spelling import Kind
from skewfit.files.tables.table import Contents
from skewfit.files.tables.values import Cells, read_values
from skewfit.options import shell_quoted

_LONGEST_PREAMBLE = 1_000  # rows that are searched for the start of a table
_WIDEST_GAP = 50  # beyond so many empty columns, a cell is a stray and no part of the table
_ESCAPED_CONTROL = re.compile(r"_x(00[01][0-9A-Fa-f])_")  # such as _x000D_ for a carriage return

_Grid = dict[int, dict[int, str]]  # the text of cells by row and then by column, both counted from 1


class StoredNumber(str):
    """The text of a number that the workbook holds in binary, so that no decimal mark applies to it."""


class Uncalculated(StoredNumber):
    """A formula whose value is not in the file. It counts as a number, so that the table keeps its shape."""


@dataclass(frozen=True)
class Sheet:
    """A tab of a workbook, which holds cells or else a chart."""

    title: str
    is_visible: bool
    is_chart: bool
    path: str  # of its XML in the archive


class Workbook:
    """An opened workbook. A damaged one raises whatever the zip and XML parsers do."""

    def __init__(self, content: bytes, name: str) -> None:
        self._name = name
        self.hidden_rows: dict[Sheet, list[int]] = {}  # of the sheets that have been read
        self._archive = zipfile.ZipFile(io.BytesIO(content))
        parts = self._xml("[Content_Types].xml").iterfind("{*}Override")
        paths = {part.attrib["ContentType"].rpartition(".")[2]: part.attrib["PartName"][1:] for part in parts}
        path = paths.get("main+xml", "xl/workbook.xml")
        book = self._xml(path)
        self.sheets = list(self._sheets(book, path))
        self._epoch = MAC_EPOCH if _is_set(book, "workbookPr", "date1904") else WINDOWS_EPOCH
        # Libraries that write formulas cannot work them out, so they store 0 and ask the next program to.
        self._awaits_calculation = _is_set(book, "calcPr", "fullCalcOnLoad")
        self._date_formats = self._read_date_formats()
        strings = self._elements(paths["sharedStrings+xml"], "si") if "sharedStrings+xml" in paths else ()
        self._strings = [_plain_text(item).replace("x005F_", "") for item in strings]  # _x005F_ is _

    def _xml(self, path: str) -> Element:
        return fromstring(self._archive.read(path))

    def _elements(self, path: str, *tags: str) -> Iterator[Element]:
        """Yield the elements with those tags from a large part, and free each one afterwards."""
        with self._archive.open(path) as stream:
            for _, element in iterparse(stream):
                if _tag(element) in tags:
                    yield element
                    element.clear()

    def _sheets(self, book: Element, book_path: str) -> Iterator[Sheet]:
        """Yield the sheets in the order of their tabs."""
        folder, file = posixpath.split(book_path)
        links = {link.get("Id"): link for link in self._xml(posixpath.join(folder, "_rels", f"{file}.rels"))}
        for sheet in book.iterfind("{*}sheets/{*}sheet"):
            link = links.get(next((value for key, value in sheet.items() if key.endswith("}id")), ""))
            if link is None:
                continue
            path = posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/")
            if path in self._archive.namelist():
                is_visible = sheet.get("state", "visible") == "visible"
                yield Sheet(sheet.attrib["name"], is_visible, "chartsheet" in link.attrib["Type"], path)

    def _read_date_formats(self) -> dict[int, str]:
        """Return the number format of each cell style that shows a number as a date or a time."""
        if "xl/styles.xml" not in self._archive.namelist():
            return {}
        styles = self._xml("xl/styles.xml")
        custom = styles.iterfind("{*}numFmts/{*}numFmt")
        known = BUILTIN_FORMATS | {int(one.attrib["numFmtId"]): one.get("formatCode") for one in custom}
        formats = (known.get(int(style.get("numFmtId", 0))) for style in styles.iterfind("{*}cellXfs/{*}xf"))
        return {style: code for style, code in enumerate(formats) if is_date_format(code)}

    def records(self, sheet: Sheet) -> list[Record]:
        """Return the rows of a sheet that are neither empty nor comments."""
        grid, merged = self._read_cells(sheet)
        used = sorted({column for cells in grid.values() for column in cells})
        width = next((a for a, b in pairwise(used) if b - a > _WIDEST_GAP), max(used, default=0))
        height = max(grid, default=0)
        limits.SHEET_CELLS.check(height * width, self._name)
        rows = {row: [grid[row].get(k + 1, "") for k in range(width)] for row in sorted(grid)}
        # A merged cell holds its value at the top, and means it for every row that has anything else.
        for column, top, _, bottom in map(range_boundaries, merged):
            for row in range(top + 1, min(bottom, height) + 1):
                if column <= width and any(rows.get(row, ())):
                    rows[row][column - 1] = rows[top][column - 1] if top in rows else ""
        filled = (Record(row, cells[: filled_width(cells)]) for row, cells in rows.items())
        return [record for record in filled if record.fields and not record.fields[0].startswith("# ")]

    def _read_cells(self, sheet: Sheet) -> tuple[_Grid, list[str]]:
        """Return the cells that hold anything, and the merged ranges, such as A3:A8."""
        grid: _Grid = {}
        hidden = self.hidden_rows[sheet] = []
        merged, zero_results, has_results, row, count = [], [], False, 0, 0
        for element in self._elements(sheet.path, "row", "mergeCell"):
            if _tag(element) == "mergeCell":
                merged.append(element.attrib["ref"])
                continue
            row, column = int(float(element.get("r", row + 1))), 0
            if element.get("hidden") in ("1", "true"):
                hidden.append(row)
            for cell in element:
                column = coordinate_to_tuple(cell.attrib["r"])[1] if "r" in cell.attrib else column + 1
                if not (parts := {_tag(part): part for part in cell}):
                    continue
                value = parts["v"].text if "v" in parts else None
                text = _plain_text(parts["is"]) if "is" in parts else self._text(cell, value)
                if "f" in parts and value == "0":
                    zero_results.append((row, column))
                elif "f" in parts and not value and cell.get("t") != "str":
                    text = Uncalculated("0.5")
                elif "f" in parts:
                    has_results = True
                grid.setdefault(row, {})[column] = text
            count += len(grid.get(row, ()))
            limits.SHEET_CELLS.check(count, self._name)
        if self._awaits_calculation and not has_results:
            for row, column in zero_results:
                grid[row][column] = Uncalculated("0.5")
        return grid, merged

    def _text(self, cell: Element, value: str | None) -> str:
        """Return the text of a cell from its stored `value`, by the cell's type and style."""
        if not value:
            return ""
        match cell.get("t", "n"):
            case "s":
                return self._strings[int(value)]
            case "b":
                return "TRUE" if int(value) else "FALSE"
            case "d":
                return _time_text(from_ISO8601(value))
            case "n":
                number = float(value) if re.search("[.eE]", value) else int(value)
                if not (code := self._date_formats.get(int(cell.get("s") or 0))):
                    return StoredNumber(repr(number))
                try:
                    return _time_text(from_excel(number, self._epoch, is_timedelta_format(code)))
                except (OverflowError, ValueError):
                    return "#VALUE!"
        return _unescaped(value)


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _is_set(book: Element, tag: str, flag: str) -> bool:
    return any(element.get(flag) in ("1", "true") for element in book.iterfind("{*}" + tag))


def _plain_text(item: Element) -> str:
    """Return a string without its formatting, and without the phonetic guide that it may have."""
    runs = (part for child in item for part in (child if _tag(child) == "r" else [child]))
    return _unescaped("".join(part.text or "" for part in runs if _tag(part) == "t"))


def _unescaped(text: str) -> str:
    return _ESCAPED_CONTROL.sub(lambda code: chr(int(code[1], 16)), text)


def _time_text(time: object) -> str:
    return str(time).removesuffix(" 00:00:00") if isinstance(time, datetime.datetime) else str(time)


def read_workbook(source: Source, options: ReadOptions) -> Contents:
    content, name, wanted = source.read(), source.name, options.sheet
    with _damage_refused(name):
        book = Workbook(content, name)
        sheets = [sheet for sheet in book.sheets if not sheet.is_chart]
        if not sheets:
            raise ValueError("it has no sheet of cells")
        visible = [sheet for sheet in sheets if sheet.is_visible] or sheets
        # Unless one is named, the first with rows of numbers is read, which passes over a cover sheet.
        choices = [*visible, visible[0]] if wanted is None else [_named_sheet(book.sheets, str(wanted), name)]
        for sheet in choices:
            records = book.records(sheet)
            if sum(record.has_number for record in records[:SAMPLED_RECORDS]) > 1:
                break
    contents = _table_in(records, options, name)
    if hidden := np.count_nonzero(np.isin(contents.lines, book.hidden_rows[sheet])):
        contents.notes.append(
            f"The sheet hides {hidden:,} of its {len(contents.lines):,} rows, as a filter does, and they are "
            "read too. To leave them out, copy the visible rows to a sheet of their own."
        )
    if wanted is None:
        contents.notes += _other_data(book, sheet, visible[visible.index(sheet) + 1 :], contents, name)
    others = [other.title for other in sheets if other is not sheet]
    if others and (wanted is None or str(wanted).isdecimal()):
        contents.notes.insert(
            0, f"Read the sheet {sheet.title!r}. --sheet chooses another: {quoted(others)}."
        )
    return contents


def _table_in(records: list[Record], options: ReadOptions, name: str) -> Contents:
    return chosen_table(
        lambda start: _read_first(_rectangular(records, start, None, name), options, name),
        lambda start: has_table(_rectangular(records, start, None, name)[:_LONGEST_PREAMBLE]),
        options,
        name,
    )


def _other_data(
    book: Workbook, sheet: Sheet, later: list[Sheet], contents: Contents, name: str
) -> Iterator[Caution]:
    """Object to each of the `later` sheets that may hold the data as well as the `sheet` that was read."""
    for other in later:
        kind = None
        with suppress(InputError), _damage_refused(name):
            kind = doubt_from(_table_in(book.records(other), ReadOptions(table=1), name), contents)
        if kind:
            text = (
                f"The sheet {other.title!r} holds data too, and only {sheet.title!r} is read. Give --sheet "
                f"{shell_quoted(sheet.title)} to confirm that, or name another. If they are one table, put "
                "them on one sheet."
            )
            yield kind("more-tables", text)
        if kind is Mistake:
            return


def _read_first(records: list[Record], options: ReadOptions, name: str) -> Part:
    if not records:
        raise InputError(f"The sheet in {name} is empty. Choose another with --sheet.")
    top, end = first_table(records[:_LONGEST_PREAMBLE], options.na)
    # Without the other tables, this one may have a wider margin.
    own = _rectangular(records, 1 if options.fixes_start else top, end, name)
    header = find_header(own[:SAMPLED_RECORDS], options, unit="row")
    body = [record for record in own if record.line >= header.first_data_line]
    if any(record.has_number for record in body[:SAMPLED_RECORDS]):
        end = table_end(body[1:], body[0], Shape(body[:SAMPLED_RECORDS], options.na), header.names) or end
    body = [record for record in body if end is None or record.line < end]

    context = Context(options)
    context.columns += [_column(body, place, head, context, name) for place, head in enumerate(header.names)]
    lines = np.array([record.line for record in body], dtype=int)
    if records[0].line < header.start:
        header.notes.insert(0, title_note(records[0], header, "row"))
    return Contents(context.columns, lines, header.notes, unit="row", aliases=header.aliases), end


def _rectangular(records: list[Record], start: int, end: int | None, name: str) -> list[Record]:
    """Return the records from row `start` to before `end`, of one width and without an empty left margin."""
    records = [record for record in records if start <= record.line < (end or np.inf)]
    width = max((filled_width(record.fields) for record in records), default=0)
    limits.SHEET_CELLS.check(width * len(records), name)
    indents = (next(at for at, cell in enumerate(row.fields) if cell.strip()) for row in records)
    margin = min(indents, default=0)
    return [Record(line, (cells + [""] * width)[margin:width]) for line, cells, *_ in records]


def _column(body: list[Record], place: int, name: str, context: Context, source_name: str) -> Column:
    """Return the column at `place`. Only its cells of text can have a decimal mark."""
    texts = [record.fields[place] for record in body]
    cells = Cells.of(texts)
    values = read_values(cells, context.options.na)
    is_stored = np.array([isinstance(text, StoredNumber) for text in texts], bool)
    values.kinds[is_stored & (values.kinds > Kind.WORD)] = Kind.NEUTRAL
    column = Column(name, context, cells, values)
    if row := next((row for row in body if isinstance(row.fields[place], Uncalculated)), None):
        column.fault = (
            f"{source_name}, row {row.line}, column {name!r}: the cell is a formula that was never "
            "calculated, so the file does not hold its value. Open the workbook in a spreadsheet program, "
            "recalculate it and save it."
        )
    return column


@contextmanager
def _damage_refused(name: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # damage shows as any of the errors of the zip and XML parsers, and more
        raise InputError(
            f"{name} is a zip archive but not a readable xlsx workbook ({error}). "
            "Unpack it, or save the table again as xlsx or CSV."
        ) from None


def _named_sheet(sheets: list[Sheet], wanted: str, name: str) -> Sheet:
    """Return the sheet with that title, or else with that number among all the tabs, counted from 1."""
    titles = [sheet.title for sheet in sheets if not sheet.is_chart]
    found = [sheet for sheet in sheets if sheet.title.strip().casefold() == wanted.strip().casefold()]
    found += [sheet for number, sheet in enumerate(sheets, 1) if wanted.isdecimal() and int(wanted) == number]
    if not found:
        raise InputError(f"{name} has no sheet {wanted!r}. {suggestion(wanted, titles)}")
    if found[0].is_chart:
        raise InputError(f"The sheet {found[0].title!r} of {name} is a chart. Choose from {quoted(titles)}.")
    return found[0]
