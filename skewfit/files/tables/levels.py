"""This module joins column names that take several rows, as pandas writes prices above their tickers.

Each row is a level. Below them may stand a row that names only the index, such as `Date,,,`.
"""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from skewfit.files.tables.labels import tidy
from skewfit.files.tables.records import Record, filled_width

_MOST_LEVELS = 3  # a judgement: more rows of words above a table are more likely its titles


class Heading(NamedTuple):
    """The names that some records give. `rows` are the places of those records."""

    fields: list[str]
    in_full: list[str]  # each name with all its levels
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
    if rows.stop + 1 >= len(records):
        return None
    width, below = len(records[rows.stop].fields), records[rows.stop]
    index = below.filled if _names_index(below) else []
    levels = [records[row].fields[:width] for row in rows]
    if any(len(level) < width or not any(level[max(len(index), 1) :]) for level in levels):
        return None
    if not _are_levels([records[row] for row in rows], records[rows.stop + 1] if index else None):
        return None
    # A spreadsheet merges the equal cells of an upper level, and keeps the text in the first.
    for level in levels[:-1]:
        for k in range(1, width):
            if levels[-1][k].strip():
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
    return Heading(names, joined, range(rows.start, rows.stop + bool(index)))


def _are_levels(levels: Sequence[Record], after_index: Record | None) -> bool:
    """Return whether the records cross one another as levels do, and are not a title, units or data.

    `after_index` is the row that follows the name of the index, if there seems to be such a name.
    """
    *upper, last = levels
    counts = Counter(filter(None, map(str.strip, last.fields[1:])))
    is_cycle = len(counts) > 1 and sum(count > 1 for count in counts.values()) > len(counts) / 2
    is_crossed = is_cycle or any(_repeats(level.filled) for level in upper)
    if any(level.has_number() for level in upper):
        return False
    if last.has_number():
        # Years could be a row of data, unless the upper level spans them and the name of the index follows.
        is_spanned = _repeats(upper[0].filled) or len(upper[0].filled) < len(last.filled) - 1
        return after_index is not None and is_crossed and is_spanned
    if is_crossed or after_index is None:
        return is_crossed
    # One ticker, or one price. A row such as `Albania,,` is no name of an index, since it stands among words.
    is_single = len(counts) == 1 or len(upper[0].filled) <= 2
    is_named_alike = bool(upper[0].fields[0].strip()) == bool(last.fields[0].strip())
    return is_single and is_named_alike and bool(re.search(r"\d", after_index.fields[0]))


def _repeats(names: Sequence[str]) -> bool:
    return len(set(names)) < len(names)


def _names_index(record: Record) -> bool:
    """Return whether a record has words in its first cells alone, as `Date,,,` has."""
    width = filled_width(record.fields)
    is_leading = 0 < len(record.filled) == width <= len(record.fields) / 2
    return is_leading and not re.search(r"(?<![^\W\d]|_)\d", " ".join(record.filled))
