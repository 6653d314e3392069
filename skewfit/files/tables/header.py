"""Where the data begin in the first records of a file or a sheet, and what the columns are called."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, takewhile

from skewfit.errors import quoted
from skewfit.files.tables.extent import Shape
from skewfit.files.tables.labels import tidy
from skewfit.files.tables.options import ReadOptions
from skewfit.files.tables.records import Record, filled_width
from skewfit.files.tables.spelling import MISSING_WORDS, Kind, is_number, kind_of, limit_in

SAMPLED_RECORDS = 200
ROW_NAMES = "row.names"


@dataclass(frozen=True)
class Header:
    names: tuple[str, ...]
    line: int | None  # `None` where the file has no header
    first_data_line: int
    notes: tuple[str, ...]
    start: int  # the line of the header, or else of the first row
    has_row_names: bool = False  # the header is one field short, as R writes it


def usual_width(records: Sequence[Record]) -> int:
    """The commonest number of fields. Later records win a tie, because titles come first."""
    return Counter(len(record.fields) for record in reversed(records)).most_common(1)[0][0]


def find_header(records: Sequence[Record], options: ReadOptions, unit: str = "line") -> Header:
    """`records` are the first of a table, at least one, with any titles but no blank rows or comments."""
    sample = _Sample(records, options.na)
    place = None if options.header is False else sample.row_of_names()
    notes = []
    if place is None:
        place = sample.first_after_titles()
        is_header = sample.has_numbers_for_names(place) if options.header is None else options.header
    else:
        is_header = True
    top = records[place]

    if not is_header:
        width = min(sample.width, max(filled_width(record.fields) for record in records[place:]))
        names = column_names([""] * max(width, 1))
        if options.header is None:
            notes.append(
                f"There seems to be no header, so {unit} {top.line} is read as data, under the "
                f"name{'s' * (len(names) > 1)} {quoted(names, 4)} (--header and --skip override this)."
            )
        return Header(names, None, top.line, tuple(notes), top.line)

    if options.header is None and any(re.match(r"\s*[<>~]?\s*[-+]?\.?\d", name) for name in top.fields):
        notes.append(
            f"{unit.capitalize()} {top.line} is read as the header, although it has numbers for names "
            "(--no-header overrides this)."
        )
    body = records[place + 1 :]
    extra = _further_headings(body, options.na) if sample.numeric else 0
    if extra:
        shown = tidy(" ".join(body[0].fields))[:40]
        more = f" to {body[extra - 1].line}" * (extra > 1)
        notes.append(
            f"Skipped {unit}{'s' * (extra > 1)} {body[0].line}{more} as more of the header ({shown!r})."
        )
    last, body = records[place + extra], body[extra:]
    fields, has_row_names = top.fields, _has_row_names(top, body)
    if has_row_names:
        fields = ["", *fields]
        notes.append("The header is one name short, so the first field of each row is read as its name.")
    elif body and len(fields) == usual_width(body) + 1 and fields[0].endswith(":"):
        fields = fields[1:]  # a label for the line, as in `Data:  y  x`
    width = min(len(fields), max(1, *(filled_width(record.fields) for record in body), filled_width(fields)))
    names = column_names(fields[:width], first_is_index=width > 1)
    return Header(names, top.line, last.line + last.span, tuple(notes), top.line, has_row_names)


def _further_headings(body: Sequence[Record], na: Sequence[str]) -> int:
    """How many rows of units, tickers or field widths lie below the names. A word that recurs is data."""
    if len(body) < 2:
        return 0
    shape = Shape.of(body[len(body) // 2 :], na, body)
    first = next((place for place, row in enumerate(body) if shape.holds(row)), 0)
    later = {cell.strip() for row in body[first:] for cell in row.fields}
    for count, record in enumerate(body):
        is_bare = count and not shape.has_numbers(record) and shape.has_odd_label(record)
        is_other = not shape.fits(record) and not any(map(is_number, record.fields))
        words = {record.fields[place].strip() for place in shape.numeric if place < len(record.fields)}
        recurs = words & later - MISSING_WORDS
        if not (is_bare or is_other or (shape.is_heading(record, True) and not recurs)):
            return count
    return 0


def column_names(fields: Sequence[str], first_is_index: bool = False) -> tuple[str, ...]:
    """Tidy names, with V1, V2, ... for the columns that have none."""
    names = [tidy(field) or f"V{place + 1}" for place, field in enumerate(fields)]
    if first_is_index and not fields[0].strip():
        names[0] = ROW_NAMES
    return tuple(names)


def _has_row_names(header: Record, body: Sequence[Record]) -> bool:
    """Whether each row starts with an extra field that names it. If not, an extra field is a ragged row."""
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


class _Sample:
    """The first records, with the kind of each cell."""

    def __init__(self, records: Sequence[Record], na: Sequence[str]) -> None:
        self.records = records
        self.width = usual_width(records)
        self.kinds = [
            [Kind.MISSING if field.strip() in na else kind_of(field) for field in record.fields]
            for record in records
        ]
        regular = [kinds for kinds in self.kinds if len(kinds) == self.width]
        self.numeric = [
            place
            for place, kinds in enumerate(zip(*regular[len(regular) // 2 :], strict=True))
            if sum(kind > Kind.WORD for kind in kinds) >= max(1, kinds.count(Kind.WORD))
        ]
        self.filled = max(
            self._filled(row) for row, kinds in enumerate(self.kinds) if len(kinds) == self.width
        )

    def _filled(self, row: int) -> int:
        return sum(bool(field.strip()) for field in self.records[row].fields)

    def _has_number(self, row: int) -> bool:
        return max(self.kinds[row]) > Kind.WORD

    def _is_data(self, row: int) -> bool:
        """Whether it is plainly data. Details such as `Year,2020,` leave a numeric column empty."""
        fields = self.records[row].fields
        is_whole = len(fields) >= self.width and all(fields[place].strip() for place in self.numeric)
        has_words = is_whole and any(self.kinds[row][place] is Kind.WORD for place in self.numeric)
        return is_whole and not has_words and self._has_number(row) and self._fills_most(row)

    def _fills_most(self, row: int) -> bool:
        return self._filled(row) > self.filled / 2

    def _could_be_names(self, row: int) -> bool:
        """Whether it has words where the numbers go. In a row of another length, any word will do."""
        kinds = self.kinds[row]
        if self._has_number(row) or Kind.WORD not in kinds:
            return False
        if len(kinds) != self.width:
            return len(kinds) >= min(2, self.width - 1)
        return not self.numeric or any(kinds[place] is Kind.WORD for place in self.numeric)

    def _fitness(self, row: int) -> tuple[bool, int]:
        """Whether it has room in the table, and how many columns it names. An index needs no name."""
        record = self.records[row]
        fields = record.fields
        unnamed_index = not fields[0].strip() or (
            len(fields) == self.width - 1 and _has_row_names(record, self.records[row + 1 :])
        )
        # A sentence can have as many words as the table has columns, and tickers repeat.
        is_sentence = bool(re.search(r"[a-z]{2}[.:]$", fields[-1].strip())) and self.width > 2
        named = len({field.strip() for field in fields} - {""}) + unnamed_index - is_sentence
        return filled_width(fields) <= self.width, named

    def row_of_names(self) -> int | None:
        """The row of words above the data that names the most columns."""
        above = list(takewhile(lambda row: not self._is_data(row), range(len(self.records))))
        candidates = [row for row in above if self._could_be_names(row)]
        if not candidates:
            return None
        best = candidates[0]
        for row in candidates[1:]:
            if not self.numeric and self._fills_most(best) and len(self.kinds[best]) >= self.width:
                break  # in a table of words, every row could be names
            gain, held = self._fitness(row), self._fitness(best)
            if gain > held or (gain == held and self._follows_title(best, row)):
                best = row
        fits, named = self._fitness(best)
        named = max(named, self._filled(best))
        is_title = self._filled(best) == 1 or self._is_set_apart(best)
        return None if self.numeric and is_title and not (fits and named >= self.filled) else best

    def _is_set_apart(self, row: int) -> bool:
        """Whether a blank line or a comment follows it, and not the next row as well."""
        gaps = [b.line - a.line - a.span for a, b in pairwise(self.records[row : row + 3])]
        return len(gaps) == 2 and gaps[0] > gaps[1]

    def _follows_title(self, title: int, row: int) -> bool:
        """Of two equally good rows the second is usually units or a stray word, and must not be hidden."""
        text = " ".join(self.records[row].fields)
        if not self.numeric or not re.search(r"[^\W\d]", text):
            return False
        if self._is_set_apart(row - 1) and not re.search(r"(?<!\w)\d", text):
            return True
        is_phrase = len(self.records[title].fields[0].split()) > 1
        return self.width == 1 and is_phrase and not re.search(r"\d", text)

    def first_after_titles(self) -> int:
        """Where the table starts if it has no row of names. A short row of numbers is ragged, not a title."""
        for row, kinds in enumerate(self.kinds):
            looks_like_title = Kind.WORD in kinds and (len(kinds) != self.width or not self._has_number(row))
            is_sparse_data = len(kinds) == self.width and (self.filled == 1 or self._has_number(row))
            if not looks_like_title or is_sparse_data:
                return row
        return 0

    def _has_measurement(self, row: int) -> bool:
        """Whether it has a number that is not whole."""
        return max(self.kinds[row]) > Kind.NEUTRAL

    def has_numbers_for_names(self, row: int) -> bool:
        """Whether a row with numbers is a header all the same: `id,2019,2020`, or pandas' `0,1,2`."""
        kinds, fields = self.kinds[row], [field.strip() for field in self.records[row].fields]
        if len(fields) > 1 and all(map(limit_in, fields)):
            return not any(limit_in(field) for record in self.records[row + 1 :] for field in record.fields)
        if self._has_measurement(row) or not self._has_number(row):
            return False
        if len(kinds) == self.width and any(kinds[place] is Kind.WORD for place in self.numeric):
            return True
        numbers = [field for field, kind in zip(fields, kinds, strict=True) if kind > Kind.WORD]
        if numbers == [str(place) for place in range(len(numbers))]:
            following = [record.fields[0].strip() for record in self.records[row + 1 : row + 3]]
            measured = all(min(kinds) > Kind.NEUTRAL for kinds in self.kinds[row + 1 : row + 6])
            return (not fields[0] and following == ["0", "1"]) or (measured and len(numbers) > 1)
        is_year = re.compile(r"(19|20)\d\d").fullmatch
        later_cells = [field.strip() for record in self.records[row + 1 :] for field in record.fields]
        return (
            len(fields) > 1
            and all(map(is_year, numbers))
            and numbers == sorted(set(numbers))
            and sum(bool(is_year(cell)) for cell in later_cells) < len(later_cells) / (10 * len(fields))
        )


def preamble_note(first: Record, header: Header, unit: str) -> tuple[str, ...]:
    """`first` is the first record of the file, or of what is left of it."""
    if first.line >= header.start:
        return ()
    shown = tidy(" ".join(first.fields))[:40]
    return (
        f"Skipped the text above {unit} {header.start} as a title ({shown!r}). --skip N sets where to begin.",
    )
