"""Where a table begins and ends among the records of a file or a sheet, and which of several is read.

A run is a stretch of records that have one width and a number in each. A table is a run, extended up to its
heading, and down to the next heading or to the text that follows its last row. Every record between those
belongs to the table, so a bad row is refused and never skipped.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from itertools import groupby

from skewfit.cautions import Caution, Mistake
from skewfit.errors import InputError, plural
from skewfit.files.tables.options import ReadOptions
from skewfit.files.tables.records import Record, filled_width, usual_width
from skewfit.files.tables.spelling import Kind, is_censored_result, kind_of, seems_censored
from skewfit.files.tables.table import Contents

_MOST_HEADING_ROWS = 8  # of titles and units, above the rows
# A shorter run than these, above a longer one, is a preamble.
_FEWEST_ROWS_WITH_HEADING = 5
_FEWEST_ROWS_WITHOUT_HEADING = 30
_LONG_TABLE = 10  # rows; a shorter one with other names may only sum up the first
_MOST_REMARKS = 10  # a longer run is data, however many words it has
_ROWS_FOR_SHAPE = 60  # enough to show what each column holds
_LONGEST_GAP = 300  # records without numbers, after which the rows are taken not to resume
# What stands in for a number in a row of data: <0.5, 12 kg, about 5, #DIV/0!
_FAILED_NUMBER = re.compile(r"[<>≤≥~#]|[-+]?[.,]?\d|.* [-+]?[\d.,]+$")
# A line under the names, or the width and type of a field, as in 14n.
_RULE = re.compile(r"[-=_:+]{2,}|\d*[sdn]")

Part = tuple[Contents, int | None]  # one table, and the line at which anything else begins


def _pattern(cell: str) -> str:
    """Return a cell with 0 for each run of digits and a for each phrase, such as 0-a-0 for 12-May-2020."""
    return re.sub(r"\d+", "0", re.sub(r"[^\W\d]+(?: [^\W\d]+)*", "a", cell.strip()))


class Shape:
    """What the `rows` of a table look like, so that other records can be told from them."""

    def __init__(
        self, rows: Sequence[Record], na: Sequence[str], around: Sequence[Record] = (), width: int = 0
    ) -> None:
        usual = usual_width(rows)
        self.width, self.na = width or usual, na
        self.numeric: list[int] = []  # the places that hold numbers
        self.patterns: dict[int, set[str]] = {}  # of the cells in each other place
        sample = (row.fields for row in rows[-_ROWS_FOR_SHAPE:] if len(row.fields) == usual)
        for place, cells in enumerate(zip(*sample, strict=True)):
            kinds = [kind_of(cell, na) for cell in cells]
            # A column of laboratory results may have more words, such as ND, than numbers.
            if 2 * sum(kind > Kind.WORD for kind in kinds) >= max(1, kinds.count(Kind.WORD)):
                self.numeric.append(place)
            else:
                self.patterns[place] = set(map(_pattern, cells))
        # The words that stand for a number in rows of data, here or in the records `around`, by place.
        data = (row.fields for row in around or rows if len(row.fields) == usual and row.has_number)
        found = {(place, fields[place].strip()) for fields in data for place in self.numeric}
        self._data_words = {(place, cell) for place, cell in found if kind_of(cell) is Kind.WORD}

    def numeric_cells(self, record: Record) -> list[str]:
        return [record.fields[place].strip() for place in self.numeric if place < len(record.fields)]

    def words(self, record: Record) -> list[str]:
        """Return the words that the record has where the numbers go."""
        return [cell for cell in self.numeric_cells(record) if kind_of(cell, self.na) is Kind.WORD]

    def has_numbers(self, record: Record) -> bool:
        """Return whether the record has a number where the numbers go."""
        return any(kind_of(cell, self.na) > Kind.WORD for cell in self.numeric_cells(record))

    def is_row(self, record: Record) -> bool:
        return record.fits(self.width) and self.has_numbers(record)

    def has_odd_label(self, record: Record) -> bool:
        """Return whether a label is unlike those of its column, as `Ticker` is among dates."""
        labels = ((place, cell) for place, cell in enumerate(record.fields) if place in self.patterns)
        return any(_pattern(cell) not in self.patterns[place] for place, cell in labels)

    def is_heading(self, record: Record, is_expected: bool) -> bool:
        """Return whether the record is names or units, and not a row whose numbers are words such as ND.

        Where a heading `is_expected`, after a blank line or another heading, less evidence will do.
        """
        if record.has_number or self._data_words.intersection(enumerate(map(str.strip, record.fields))):
            return False
        if len(record.filled) > 1 and all(map(_RULE.fullmatch, record.filled)):
            return is_expected
        words = self.words(record)
        if all(_FAILED_NUMBER.match(word) or seems_censored(word) for word in words):
            return False
        if len(set(words)) > 1 and len(words) == len(self.numeric):
            return True
        return is_expected and (not self.patterns or self.has_odd_label(record) or len(words) > 1)

    def is_text(self, record: Record) -> bool:
        """Return whether the record is a title or a remark, even if separators pad it to the full width."""
        if not record.fits(self.width):
            # A row that is cut short or overlong still starts as the rows do.
            first, known = record.fields[0], self.patterns.get(0)
            starts_alike = kind_of(first) > Kind.WORD if known is None else _pattern(first) in known
            return not starts_alike or (_pattern(first) == "a" and not self.has_numbers(record))
        is_phrase = len(record.filled) == 1 and len(re.findall(r"[^\W\d]{2,}", record.filled[0])) > 1
        words = self.words(record)
        is_result = self.has_numbers(record) or any(map(is_censored_result, words))
        return is_phrase and not is_result and (bool(words) or self.has_odd_label(record))


def runs(records: Sequence[Record]) -> list[range]:
    """Return the places of each run among the records."""
    widths = [len(record.fields) if record.has_number else 0 for record in records]
    stretches = (list(places) for width, places in groupby(range(len(records)), widths.__getitem__) if width)
    return [range(places[0], places[-1] + 1) for places in stretches]


def _is_data(run: Sequence[Record]) -> bool:
    """Return whether a run is data, and not a few remarks that happen to hold a number each."""
    if len(run) > _MOST_REMARKS:
        return True
    kinds = [kind for row in run for kind in row.kinds() if kind is not Kind.MISSING]
    return len(run) > 2 and kinds.count(Kind.WORD) <= len(kinds) / 2


def has_table(records: Sequence[Record]) -> bool:
    """Return whether there are rows of data among the records, as there are not in a footer."""
    return any(_is_data(records[run.start : run.stop]) for run in runs(records))


def first_table(records: Sequence[Record], na: Sequence[str]) -> tuple[int, int | None]:
    """Return the line of the first table's top, which may be a title, and that of anything after the table.

    Short runs before it, such as a station's coordinates, are a preamble. Without numbers, nothing is.
    """
    found = runs(records)
    longest = max(map(len, found), default=0)
    for run in found:
        rows = records[run.start : run.stop]
        if len(rows) < longest and (len(rows) < _FEWEST_ROWS_WITH_HEADING or not _is_data(rows)):
            continue
        shape = Shape(rows, na, records)
        top, has_heading = _top(records, run.start, shape)
        if has_heading or len(rows) >= min(longest, _FEWEST_ROWS_WITHOUT_HEADING):
            return records[top].line, table_end(records[run.stop :], rows[-1], shape, ())
    return 1, None


def _top(records: Sequence[Record], start: int, shape: Shape) -> tuple[int, bool]:
    """Return the place of the top of the table whose run begins at `start`, and whether it has a heading."""
    top, has_heading = start, False
    # Walk up through any bad rows to the heading.
    for place in reversed(range(start)):
        record, above = records[place], records[place - 1] if place else None
        is_first = above is None or record.gap_after(above) > 0 or not above.fits(shape.width)
        is_wide_enough = len(record.fields) >= shape.width - 1 and filled_width(record.fields) <= shape.width
        has_heading = is_wide_enough and shape.is_heading(record, is_first or shape.has_odd_label(record))
        if has_heading:
            # Words below a heading and some rows are a bad row of that table, or end it.
            if is_first or not _follows_heading(records, place, shape):
                top = place
                break
        elif not record.fits(shape.width) and records[place + 1].gap_after(record):
            break
        elif record.fits(shape.width) or Kind.WORD not in record.kinds():
            top = place
    # Then take in the titles and names above it.
    highest = max(top - _MOST_HEADING_ROWS, 0)
    while top > highest:
        above = records[top - 1]
        if (records[top].gap_after(above) and above.has_number) or (has_heading and shape.is_row(above)):
            break
        top -= 1
    return top, has_heading


def _follows_heading(records: Sequence[Record], place: int, shape: Shape) -> bool:
    """Return whether some rows, and nothing else, lie between the record at `place` and a full heading."""
    above = next((row for row in reversed(records[:place]) if not shape.is_row(row)), None)
    if above is None or above is records[place - 1] or not above.fits(shape.width):
        return False
    return all(cell.strip() for cell in above.fields[1 : shape.width]) and shape.is_heading(above, True)


def table_end(records: Iterable[Record], last: Record, shape: Shape, names: Sequence[str]) -> int | None:
    """Return the line of the first of the `records` that is not the table's. They follow its row `last`."""
    pending: list[tuple[Record, bool]] = []  # since the last row, each with whether a gap sets it apart
    for record in records:
        is_set_apart, last = record.gap_after(last) > 0, record
        if shape.is_row(record):
            pending = []
            continue
        is_expected = is_set_apart or (bool(pending) and shape.is_text(pending[-1][0]))
        pairs = enumerate(zip(record.fields, names, strict=False))
        alike = {place for place, (field, name) in pairs if field == name}
        repeats = bool(names) and alike.issuperset(shape.numeric[-2:])
        if repeats or (record.fits(shape.width) and shape.is_heading(record, is_expected)):
            # The next table begins with its titles. Rows that only lack their numbers stay in this one.
            while pending and shape.is_text(pending[-1][0]):
                record, _ = pending.pop()
            return record.line
        pending.append((record, is_set_apart))
        if len(pending) > _LONGEST_GAP and not record.fits(shape.width):
            break
    # The rows never resume. Text after them is a footer, but a row that is cut short is a fault.
    for record, is_set_apart in pending:
        if shape.is_text(record) or (is_set_apart and not record.fits(shape.width)):
            return record.line
        if not record.fits(shape.width):
            break
    return None


def chosen_table(
    read_from: Callable[[int], Part], has_table: Callable[[int], bool], options: ReadOptions, name: str
) -> Contents:
    """Return the table that --skip and --table choose.

    `read_from` reads the first table at or after a line, and `has_table` says whether there is one.
    """
    contents, end = read_from((options.skip or 0) + 1)
    for count in range(1, options.table or 1):
        if end is None or not has_table(end):
            raise InputError(f"{name} has only {plural(count, 'table')}. Lower --table.")
        contents, end = read_from(end)
    if end is None:
        return contents
    where = f"{contents.unit} {end}"
    if not has_table(end):
        contents.notes.append(f"Skipped the text from {where} on as a footer.")
    elif options.table is None:
        text = (
            f"Another table begins at {where}, and only the first is read. Give --table 1 to confirm that, "
            "or --table 2 for the next. If they are one table, remove the heading between them."
        )
        kind = Caution
        with suppress(InputError):
            kind = doubt_from(read_from(end)[0], contents) or Caution
        contents.notes.append(kind("more-tables", text))
    return contents


def doubt_from(other: Contents, first: Contents) -> type[Caution] | None:
    """Return the kind of warning if the `other` table may be the data or more of them, unlike some notes."""
    if not any(column.is_numeric and not column.is_row_index for column in other.columns):
        return None
    names = {column.name for column in first.columns}
    if 2 * sum(column.name in names for column in other.columns) > len(other.columns):
        return Mistake
    if len(other.lines) < min(_LONG_TABLE, len(first.lines)):
        return None
    numeric = sum(column.is_numeric for column in other.columns)
    return Mistake if 2 * numeric >= len(other.columns) else Caution
