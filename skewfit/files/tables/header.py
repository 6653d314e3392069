"""Which of a table's first records name its columns, and where its rows begin.

The names may take several rows, or *levels*, as pandas writes prices above their tickers. Below those may
stand a row that names only the index, such as `Date,,,`.
"""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from skewfit.errors import quoted
from skewfit.files.tables.column import joined_name, tidy
from skewfit.files.tables.extent import Shape
from skewfit.files.tables.options import ReadOptions
from skewfit.files.tables.records import Record, filled_width, usual_width
from skewfit.files.tables.spelling import MISSING_WORDS, Kind, is_number, limit_in
from skewfit.files.tables.values import Cells, read_values
from skewfit.frozen import frozen

SAMPLED_RECORDS = 200  # so many show a table's separator, header and types

_FEWEST_RISING_ROWS = 5  # fewer rise by chance more often than once in 32
_ROW_NAMES = "row.names"  # R's name for an unnamed first column
_SHOWN_CHARACTERS = 40  # of a skipped line, in a note
# A probability as the name of a quantile: 0.05, 5%, q0.05, or quantile_0.05 as `predict` writes it.
_PROBABILITY = re.compile(r"(?:(?:quantile|[qp])[ _]?)?(\d*[.,]?\d+(?:e-\d+)?) ?(%?)", re.IGNORECASE)
_LEVELS = (2, 3)  # more rows of words above a table are more likely its titles

_Heading = tuple[list[str], list[str], range]  # the names, each in full, and the places of their records


@frozen
class Header:
    """The names of a table's columns, where its rows begin, and the guesses that led there."""

    names: tuple[str, ...]
    line: int | None  # `None` where the file has no header
    first_data_line: int
    notes: list[str]
    start: int  # the line of the header, or else of the first row
    has_row_names: bool = False  # the header is one field short, as R writes it
    aliases: Sequence[str] = ()  # under several rows of names, each column's with all of them


def find_header(records: Sequence[Record], options: ReadOptions, unit: str = "line") -> Header:
    """Return the header among a table's first records, which may include titles but no comments."""
    width = usual_width(records)
    regular = [record for record in records if len(record.fields) == width]
    later = regular[len(regular) // 2 :]  # which are clear of the headings
    shape = Shape(later, options.na, records)
    most_filled = max(len(record.filled) for record in regular)
    place = None if options.header is False else _row_of_names(records, shape, most_filled)
    notes, is_header = [], place is not None or options.header
    if place is None:
        place = next((at for at, row in enumerate(records) if not _is_title(row, shape, most_filled)), 0)
        if is_header is None:
            is_header = _has_numbers_for_names(records[place:], shape)
    top = records[place]

    if not is_header:
        width = min(width, max(filled_width(record.fields) for record in records[place:]))
        names = column_names([""] * max(width, 1))
        if options.header is None:
            notes.append(
                f"There seems to be no header, so {unit} {top.line} is read as data, under the "
                f"{'names' if len(names) > 1 else 'name'} {quoted(names, 4)} "
                "(--header and --skip override this)."
            )
        return Header(names, None, top.line, notes, top.line)

    if options.header is None and any(re.match(r"\s*[<>~]?\s*[-+]?\.?\d", name) for name in top.fields):
        notes.append(
            f"{unit.capitalize()} {top.line} is read as the header, although it has numbers for names "
            "(--no-header overrides this)."
        )
    fields, start, aliases = top.fields, top.line, list[str]()
    spans = (range(place - up, place - up + size) for size in _LEVELS for up in range(min(size, place + 1)))
    headings = (_joined_levels(records, rows, place) for rows in spans if shape.numeric)
    if heading := next(filter(None, headings), None):
        fields, aliases, rows = heading
        start, place = records[rows.start].line, rows[-1]
        notes.append(f"The names come from {unit}s {start} to {records[place].line}: {quoted(fields, 4)}.")
    body = records[place + 1 :]
    extra = _further_headings(body, shape) if shape.numeric and len(body) > 1 else 0
    if extra:
        lines = f"{unit}s {body[0].line} to {body[extra - 1].line}" if extra > 1 else f"{unit} {body[0].line}"
        notes.append(
            f"Skipped {lines} as more of the header ({_shown(body[0])}). If the names are there, give "
            f"--skip {body[0].line - 1}."
        )
    last, body = records[place + extra], body[extra:]
    has_row_names = _has_row_names(top, body)
    if has_row_names:
        fields = ["", *fields]
        notes.append("The header is one name short, so the first field of each row is read as its name.")
    elif body and len(fields) == usual_width(body) + 1 and fields[0].endswith(":"):
        fields = fields[1:]  # a label for the line, as in `Data:  y  x`
    width = min(len(fields), max(1, *(filled_width(record.fields) for record in body), filled_width(fields)))
    names = column_names(fields[:width], first_is_index=width > 1)
    return Header(names, top.line, last.line + last.span, notes, start, has_row_names, aliases)


def _further_headings(body: Sequence[Record], shape: Shape) -> int:
    """Return how many rows of units, tickers or field widths lie below the names.

    A row is data if one of its words recurs among the later rows.
    """
    first = next((place for place, row in enumerate(body) if shape.is_row(row)), 0)
    # The shape knows only the words that stand beside a number, and a lone column has none.
    later = {cell for row in body[first:] for cell in row.filled} - MISSING_WORDS
    for place, record in enumerate(body):
        is_bare = place and not shape.has_numbers(record) and shape.has_odd_label(record)
        is_other = not record.fits(shape.width) and not record.has_number
        is_heading = shape.is_heading(record, True) and later.isdisjoint(shape.numeric_cells(record))
        if not (is_bare or is_other or is_heading):
            return place
    return 0


def column_names(fields: Sequence[str], first_is_index: bool = False) -> tuple[str, ...]:
    """Return tidy names, with V1, V2, ... for the columns that have none."""
    names = [tidy(field) or f"V{place + 1}" for place, field in enumerate(fields)]
    if first_is_index and not fields[0].strip():
        names[0] = _ROW_NAMES
    return tuple(names)


def probability_in(name: str) -> float | None:
    """Return the probability that a name such as 0.05 or 5% stands for, or None for any other name."""
    if not (found := _PROBABILITY.fullmatch(name.strip())):
        return None
    # Rounding makes one probability of 0.15 and a program's 0.15000000000000002.
    probability = round(float(found[1].replace(",", ".")) / (100 if found[2] else 1), 12)
    return probability if 0 < probability < 1 else None


def _has_row_names(header: Record, body: Sequence[Record]) -> bool:
    """Return whether each row starts with an extra field that names it, and so is not ragged."""
    if not body or usual_width(body) != len(header.fields) + 1:
        return False
    if max(filled_width(record.fields) for record in body) <= filled_width(header.fields):
        return False
    firsts = [record.fields[0].strip() for record in body]
    if len(set(firsts)) < len(firsts):
        return False
    if all(record.quoted for record in body) or not any(map(is_number, firsts)):
        return True
    counts = [int(first) for first in firsts if re.fullmatch("[0-9]{1,15}", first)]
    return len(counts) == len(firsts) and all(earlier < later for earlier, later in pairwise(counts))


def _row_of_names(records: Sequence[Record], shape: Shape, most_filled: int) -> int | None:
    """Return the place of the words above the data that name the most columns, unless they are a title."""
    best, best_score = None, (False, -1)
    for place, record in enumerate(records):
        fields, filled = record.fields, record.filled
        if record.has_number:
            # Details such as `Year,2020,` leave a numeric cell empty, and are not yet the data.
            is_whole = len(fields) >= shape.width and all(shape.numeric_cells(record))
            if is_whole and not shape.words(record) and len(filled) > most_filled / 2:
                break
            continue
        # Names stand where the numbers go. In a row of another width, any words will do.
        if len(fields) == shape.width:
            is_names = not shape.numeric or bool(shape.words(record))
        else:
            is_names = len(fields) >= min(2, shape.width - 1)
        if not is_names or Kind.WORD not in record.kinds(shape.na):
            continue
        has_index = not fields[0].strip() or _has_row_names(record, records[place + 1 :])
        # A sentence can have as many words as the table has columns, and tickers repeat.
        is_sentence = bool(re.search(r"[a-z]{2}[.:]$", fields[-1].strip())) and shape.width > 2
        score = filled_width(fields) <= shape.width, len(set(filled)) + has_index - is_sentence
        if (
            best is None
            or score > best_score
            or (score == best_score and _follows_title(records, best, place))
        ):
            best, best_score = place, score
        if (
            not shape.numeric
            and best == place
            and len(filled) > most_filled / 2
            and len(fields) >= shape.width
        ):
            break  # in a table of words, every row could be names
    if best is None or not shape.numeric:
        return best
    names, (has_room, named) = records[best], best_score
    names_all = has_room and max(named, len(names.filled) + (not names.fields[0].strip())) >= most_filled
    return best if names_all or (len(names.filled) > 1 and not _is_set_apart(records, best)) else None


def _is_title(record: Record, shape: Shape, most_filled: int) -> bool:
    """Return whether a record above unnamed columns is a title. A short row of numbers is only ragged."""
    is_sparse_data = len(record.fields) == shape.width and (most_filled == 1 or record.has_number)
    return Kind.WORD in record.kinds(shape.na) and not is_sparse_data


def _is_set_apart(records: Sequence[Record], place: int) -> bool:
    """Return whether more blank lines and comments follow a record than follow the next."""
    gaps = [later.gap_after(earlier) for earlier, later in pairwise(records[place : place + 3])]
    return len(gaps) == 2 and gaps[0] > gaps[1]


def _follows_title(records: Sequence[Record], title: int, place: int) -> bool:
    """Return whether the first of two equally good rows of names is a title.

    Usually it is not: the second is units or a stray word, which must not become the header.
    """
    text, upper = " ".join(records[place].fields), records[title].fields
    if not re.search(r"[^\W\d]", text) or re.search(r"(?<!\w)\d", text):
        return False
    is_lone_phrase = len(upper) == 1 and len(upper[0].split()) > 1
    return _is_set_apart(records, place - 1) or (is_lone_phrase and not re.search(r"\d", text))


def _has_numbers_for_names(records: Sequence[Record], shape: Shape) -> bool:
    """Return whether the first record is names despite numbers, as `id,2019,2020` and pandas' `0,1,2` are."""
    top, *below = records
    fields, kinds = [field.strip() for field in top.fields], top.kinds(shape.na)
    numbers = [field for field, kind in zip(fields, kinds, strict=True) if kind > Kind.WORD]
    later_cells = [field.strip() for record in below for field in record.fields]
    if len(fields) > 1 and all(map(limit_in, fields)):
        return not any(map(limit_in, later_cells))
    has_word = len(fields) == shape.width and bool(shape.words(top))

    # Rising probabilities head columns of quantiles, as 0.05,0.5,0.95 do.
    named = list(map(probability_in, numbers))
    rising = sorted(set(filter(None, named)))
    if len(fields) == shape.width and len(rising) > 1 and rising == named:
        # Alone they could be data. But data are seldom symmetric about 0.5, above rows that all rise.
        is_symmetric = len(rising) > 2 and rising == [round(1 - p, 12) for p in reversed(rising)]
        rows = [record.fields for record in below if len(record.fields) == shape.width]
        low, high = (
            read_values(Cells.of([row[fields.index(numbers[k])] for row in rows])).numbers for k in (0, -1)
        )
        return has_word or (is_symmetric and len(rows) >= _FEWEST_RISING_ROWS and not (low > high).any())
    # Any other name may be a whole number, but has no decimal mark.
    if max(kinds) != Kind.NEUTRAL:
        return False
    if has_word:
        return True
    if numbers == [str(place) for place in range(len(numbers))]:
        following = [record.fields[0].strip() for record in below[:2]]
        measured = all(min(record.kinds(shape.na)) > Kind.NEUTRAL for record in below[:5])
        return (not fields[0] and following == ["0", "1"]) or (measured and len(numbers) > 1)
    # Years in order are names if the rows below hold hardly any.
    is_year = re.compile(r"(19|20)\d\d").fullmatch
    are_rare = sum(bool(is_year(cell)) for cell in later_cells) < len(later_cells) / (10 * len(fields))
    return len(fields) > 1 and all(map(is_year, numbers)) and numbers == sorted(set(numbers)) and are_rare


def title_note(first: Record, header: Header, unit: str) -> str:
    where = f"{unit} {header.start}"
    return f"Skipped the text above {where} as a title ({_shown(first)}). --skip N sets where to begin."


def _shown(record: Record) -> str:
    return repr(tidy(" ".join(record.fields))[:_SHOWN_CHARACTERS])


def _joined_levels(records: Sequence[Record], rows: range, place: int) -> _Heading | None:
    """Return the names from the levels in `rows`, if those tell every column apart.

    Only a name that is blank or repeated at `place` is lengthened, so a row of units changes nothing.
    """
    if rows.stop + 1 >= len(records) or any(records[row].has_number for row in rows[:-1]):
        return None
    width, below = len(records[rows.stop].fields), records[rows.stop]
    index = below.filled if _names_index(below) else []
    levels = [records[row].fields[:width] for row in rows]
    if any(len(level) < width or not any(level[max(len(index), 1) :]) for level in levels):
        return None
    if not _are_levels(records[rows.start : rows.stop], records[rows.stop + 1] if index else None):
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
    return names, joined, range(rows.start, rows.stop + bool(index))


def _are_levels(levels: Sequence[Record], after_index: Record | None) -> bool:
    """Return whether the records cross one another as levels do, and are not a title, units or data.

    `after_index` is the row that follows the name of the index, if there seems to be such a name.
    """
    *upper, last = levels
    counts = Counter(filter(None, map(str.strip, last.fields[1:])))
    is_cycle = len(counts) > 1 and sum(times > 1 for times in counts.values()) > len(counts) / 2
    is_crossed = is_cycle or any(_repeats(level.filled) for level in upper)
    if last.has_number:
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
