"""Where a table begins and ends among the records of a file or a sheet.

A table is a run of rows of one shape. It reaches up to its heading, and down to the next heading or to the
text that follows its last row. Whatever lies between those is its own, so a bad row is never skipped.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby

from skewfit.files.tables.records import Record, filled_width
from skewfit.files.tables.spelling import CENSORED, Kind, kind_of

_MOST_HEADING_ROWS = 8
_FEWEST_ROWS = 5, 30  # of a table that is not the longest: with a heading, and without
_LONGEST_GAP = 300  # records after which the rows are taken not to resume
# What stands in for a number in a row of data: <0.5, 12 kg, about 5, #DIV/0!
_FAILED_NUMBER = re.compile(r"[<>≤≥~#]|[-+]?[.,]?\d|.* [-+]?[\d.,]+$")
# A line under the names, or the width and type of a field, as in 14n.
_RULE = re.compile(r"[-=_:+]{2,}|\d*[sdn]")


def _pattern(cell: str) -> str:
    return re.sub(r"\d+", "0", re.sub(r"[^\W\d]+(?: [^\W\d]+)*", "a", cell.strip()))


def _has_number(record: Record) -> bool:
    return any(kind_of(field) > Kind.WORD for field in record.fields)


def is_apart(earlier: Record, later: Record) -> bool:
    return later.line > earlier.line + earlier.span


@dataclass(frozen=True)
class Shape:
    width: int
    numeric: tuple[int, ...]  # the places that hold numbers
    labels: dict[int, set[str]]  # the patterns of the cells in each other place, such as 0-0-0 for dates
    na: Sequence[str]
    seen: set[tuple[int, str]]  # the place and text of words in rows that have a number, so are no headings

    @classmethod
    def of(cls, rows: Sequence[Record], na: Sequence[str], around: Sequence[Record] = ()) -> "Shape":
        width = Counter(len(row.fields) for row in reversed(rows)).most_common(1)[0][0]
        numeric, labels = [], {}
        for place, cells in enumerate(
            zip(*(row.fields for row in rows[-60:] if len(row.fields) == width), strict=True)
        ):
            kinds = [Kind.MISSING if cell.strip() in na else kind_of(cell) for cell in cells]
            if sum(kind > Kind.WORD for kind in kinds) >= max(1, kinds.count(Kind.WORD) / 2):
                numeric.append(place)
            else:
                labels[place] = set(map(_pattern, cells))
        numbered = (row.fields for row in around or rows if len(row.fields) == width and _has_number(row))
        seen = {(place, fields[place].strip()) for fields in numbered for place in numeric}
        return cls(
            width, tuple(numeric), labels, na, {pair for pair in seen if kind_of(pair[1]) is Kind.WORD}
        )

    def _cells(self, record: Record, kind: Kind) -> list[str]:
        """Those of that kind where the numbers go. Any kind of number counts as NEUTRAL."""
        cells = (record.fields[place].strip() for place in self.numeric if place < len(record.fields))
        return [cell for cell in cells if cell not in self.na and min(kind_of(cell), Kind.NEUTRAL) == kind]

    def fits(self, record: Record) -> bool:
        return filled_width(record.fields) <= self.width <= len(record.fields)

    def has_numbers(self, record: Record) -> bool:
        return bool(self._cells(record, Kind.NEUTRAL))

    def holds(self, record: Record) -> bool:
        return self.fits(record) and self.has_numbers(record)

    def has_words(self, record: Record) -> bool:
        return bool(self._cells(record, Kind.WORD))

    def is_gap(self, record: Record) -> bool:
        """Whether it is a row whose numbers are missing."""
        fields = enumerate(map(str.strip, record.fields))
        return self.fits(record) and not (self.has_words(record) and self.seen.isdisjoint(fields))

    def has_odd_label(self, record: Record) -> bool:
        """Such as `Ticker` among dates."""
        cells = (
            (record.fields[place], known)
            for place, known in self.labels.items()
            if place < len(record.fields)
        )
        return any(_pattern(cell) not in known for cell, known in cells)

    def is_heading(self, record: Record, is_expected: bool) -> bool:
        """Whether it is names or units, and not a row whose numbers are words such as ND.

        Where a heading `is_expected`, after a gap or another heading, less evidence will do.
        """
        if _has_number(record) or not self.seen.isdisjoint(enumerate(map(str.strip, record.fields))):
            return False
        words, filled = (
            self._cells(record, Kind.WORD),
            [cell.strip() for cell in record.fields if cell.strip()],
        )
        if len(filled) > 1 and all(map(_RULE.fullmatch, filled)):
            return is_expected
        if not words or all(_FAILED_NUMBER.match(word) or CENSORED.fullmatch(word) for word in words):
            return False
        if len(set(words)) > 1 and len(words) == len(self.numeric):
            return True
        return is_expected and (not self.labels or self.has_odd_label(record) or len(words) > 1)


def runs(records: Sequence[Record]) -> list[range]:
    """The places of each stretch of records that have one width, and a number in each."""

    def key(place: int) -> int:
        return len(records[place].fields) * _has_number(records[place])

    stretches = ((width, list(places)) for width, places in groupby(range(len(records)), key))
    return [range(places[0], places[-1] + 1) for width, places in stretches if width]


def is_table(rows: Sequence[Record]) -> bool:
    """Whether a run is data, and not remarks that happen to hold a number each."""
    kinds = [kind for row in rows for field in row.fields if (kind := kind_of(field)) != Kind.MISSING]
    return len(rows) > 2 and (len(rows) > 10 or kinds.count(Kind.WORD) <= len(kinds) / 2)


def first_table(records: Sequence[Record], na: Sequence[str]) -> tuple[Record, Record | None] | None:
    """Its first record with any heading and title, and the first record after it.

    Short runs before it, such as a station's coordinates, are a preamble. None where there are no numbers.
    """
    found = runs(records)
    longest = max(map(len, found), default=0)
    for run in found:
        if len(run) < longest and (len(run) < _FEWEST_ROWS[0] or not is_table(records[run.start : run.stop])):
            continue
        shape = Shape.of(records[run.start : run.stop], na, records)
        top, has_heading = _top(records, run.start, shape)
        if len(run) >= min(longest, _FEWEST_ROWS[not has_heading]):
            return records[top], table_end(records[run.stop :], records[run.stop - 1], shape, ())
    return None


def _top(records: Sequence[Record], start: int, shape: Shape) -> tuple[int, bool]:
    """Walk up from a run, through any bad rows, to its heading. Also says whether there is one."""
    top, has_heading = start, False
    for place in reversed(range(start)):
        record, above = records[place], records[place - 1] if place else None
        is_first = above is None or is_apart(above, record) or not shape.fits(above)
        is_wide_enough = len(record.fields) >= shape.width - 1 and filled_width(record.fields) <= shape.width
        if has_heading := is_wide_enough and shape.is_heading(
            record, is_first or shape.has_odd_label(record)
        ):
            # Words below a heading and some rows are a bad row of that table, or end it.
            if is_first or not _follows_heading(records, place, shape):
                top = place
                break
        elif not shape.fits(record) and is_apart(record, records[place + 1]):
            break
        elif shape.holds(record) or Kind.WORD not in map(kind_of, record.fields) or shape.is_gap(record):
            top = place
    least = max(top - _MOST_HEADING_ROWS, 0)
    while top > least:
        above = records[top - 1]
        if (is_apart(above, records[top]) and _has_number(above)) or (has_heading and shape.holds(above)):
            break
        top -= 1
    return top, has_heading


def _follows_heading(records: Sequence[Record], place: int, shape: Shape) -> bool:
    """Whether only rows lie between it and a full row of names."""
    above = next((row for row in reversed(records[:place]) if not shape.holds(row)), None)
    is_full = (
        above is not None
        and shape.fits(above)
        and all(cell.strip() for cell in above.fields[1 : shape.width])
    )
    return is_full and above is not records[place - 1] and shape.is_heading(above, True)  # type: ignore[arg-type]


def table_end(records: Iterable[Record], last: Record, shape: Shape, names: Sequence[str]) -> Record | None:
    """The first of the `records` that is no longer the table's, whose row `last` they follow."""
    gap: list[tuple[Record, bool]] = []  # since the last row, each with whether it is set apart

    def begins(place: int) -> Record:
        """With the titles above a heading. Rows that only lack their numbers stay in the table."""
        while place and _is_text(gap[place - 1][0], shape):
            place -= 1
        return gap[place][0]

    for record in records:
        is_set_apart, last = is_apart(last, record), record
        if shape.holds(record):
            gap = []
            continue
        gap.append((record, is_set_apart))
        follows_text = len(gap) > 1 and _is_text(gap[-2][0], shape)
        repeats = bool(names) and all(record.fields[k : k + 1] == [names[k]] for k in shape.numeric[-2:])
        if repeats or (shape.fits(record) and shape.is_heading(record, is_set_apart or follows_text)):
            return begins(len(gap) - 1)
        if len(gap) > _LONGEST_GAP and not shape.fits(record):
            break
    # The rows never resume. Text after them is a footer, but a row that is cut short is a fault.
    for record, is_set_apart in gap:
        if _is_text(record, shape) or (is_set_apart and not shape.fits(record)):
            return record
        if not shape.fits(record):
            break
    return None


def _is_text(record: Record, shape: Shape) -> bool:
    """Whether it is a title or a remark, even if separators pad it to the table's width."""
    filled = [cell.strip() for cell in record.fields if cell.strip()]
    if not shape.fits(record):
        # A row that is cut short or overlong still starts as the rows do.
        first, known = record.fields[0], shape.labels.get(0)
        starts_alike = kind_of(first) > Kind.WORD if known is None else _pattern(first) in known
        return not starts_alike or (_pattern(first) == "a" and not shape.has_numbers(record))
    is_phrase = len(filled) == 1 and len(re.findall(r"[^\W\d]{2,}", filled[0])) > 1
    return (
        is_phrase
        and not shape.has_numbers(record)
        and (shape.has_words(record) or shape.has_odd_label(record))
    )
