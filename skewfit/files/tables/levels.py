"""Column names that take several rows, as pandas writes prices above their tickers.

Each row is a level. Below them may stand a row that names only the index, such as `Date,,,`.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from skewfit.files.tables.labels import tidy
from skewfit.files.tables.records import Record, filled_width

_MOST_LEVELS = 3


class Heading(NamedTuple):
    """The names that some records give. `rows` are the places of those records."""

    fields: list[str]
    rows: range


def joined_name(parts: Sequence[str]) -> str:
    """Return one name for a column's levels, such as `Close AAPL`."""
    return " ".join(dict.fromkeys(filter(None, map(tidy, parts))))


def join_levels(records: Sequence[Record], place: int) -> Heading | None:
    """Return the names of a header of several levels around the record at `place`, or None if it has one.

    Only a name that is blank or repeated in that record is lengthened, so a row of units changes nothing.
    """
    for count in range(2, _MOST_LEVELS + 1):
        for first in range(place, max(place - count, -1), -1):
            if heading := _heading(records, range(first, first + count), place):
                return heading
    return None


def _heading(records: Sequence[Record], rows: range, place: int) -> Heading | None:
    """Return the names from the levels in `rows`, if those tell every column apart."""
    if rows.stop >= len(records):
        return None
    width, below = len(records[rows.stop].fields), records[rows.stop]
    index = below.filled if _names_index(below) else []
    levels = [records[row].fields[:width] for row in rows]
    if any(len(level) < width or not any(level[max(len(index), 1) :]) for level in levels):
        return None
    # A level of numbers, such as years, could be a row of data, unless the name of the index follows.
    if not index and any(records[row].has_number() for row in rows):
        return None
    if not index and not any(_repeats(records[row].filled) for row in rows):
        return None
    # A spreadsheet merges the equal cells of an upper level, and keeps the text in the first.
    for level in levels[:-1]:
        for k in range(1, width):
            level[k] = level[k].strip() or level[k - 1]
    joined = [*index, *map(joined_name, list(zip(*levels, strict=True))[len(index) :])]
    own = [tidy(cell) for cell in levels[place - rows.start]]
    if not own[0] and not index and place == rows.start:
        joined[0] = ""  # a unit is no name for an unnamed index
    names = [
        long if k < len(index) or not short or own.count(short) > 1 else short
        for k, (short, long) in enumerate(zip(own, joined, strict=True))
    ]
    if _repeats(names) or (not index and names == list(map(tidy, records[place].fields))):
        return None
    return Heading(names, range(rows.start, rows.stop + bool(index)))


def _repeats(names: Sequence[str]) -> bool:
    return len(set(names)) < len(names)


def _names_index(record: Record) -> bool:
    """Return whether a record has words in its first cells alone, as `Date,,,` has."""
    width = filled_width(record.fields)
    is_leading = 0 < len(record.filled) == width <= len(record.fields) / 2
    return is_leading and not re.search(r"(?<![^\W\d]|_)\d", " ".join(record.filled))
