"""One column of a file, as numbers or as labels. Nothing is judged until somebody asks for it."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from skewfit.files.tables.dates import Reading, looks_like_a_date, readings_of, readings_of_numbers
from skewfit.files.tables.options import ONE_COLUMN, NumberFormat, ReadOptions
from skewfit.files.tables.spelling import (
    MISSING_WORDS,
    Band,
    Kind,
    band_in,
    is_plain_number,
    seems_censored,
    with_gaps_closed,
)
from skewfit.files.tables.values import (
    AMBIGUOUS,
    CERTAIN,
    OTHER,
    Cells,
    Values,
    choose_mark,
    mark_shown,
    read_values,
)
from skewfit.frozen import frozen
from skewfit.numerics.arrays import Floats, Integers, Mask
from skewfit.options import shell_quoted

# The apostrophe that stops a spreadsheet from running a cell as a formula.
_FORMULA_GUARD = re.compile(r"^\s*'+(?=\s*[-=+@＝＋－＠])")
_TIMESTAMP = re.compile(r"(\d{4}-\d\d-\d\d)[ T](\d\d:\d\d:\d\d)(?:\.0+)?")
_WHOLE_DECIMAL = re.compile(r"^(-?\d+)[.,]00?$")

EXACT_INTEGERS = 2**53  # from here on, neighbouring integers become the same float

_PERCENT_SIGNS = {"%", "‰", "％"}
_MARK_NAMES = {".": "point", ",": "comma"}
# A column is plainly words if this fraction of a sample of so many cells is.
_SAMPLED_CELLS = 500
_WORD_FRACTION = 0.9
_SAMPLED_LABELS = 20  # likewise, a column holds no dates unless half of so many labels look like one
# What R, readr, pandas and spreadsheet users call a column of row numbers.
_INDEX_NAMES = re.compile(r"unnamed: ?0(\.\d+)?|\.\.\.1|__index_level_\d+__|row[._ ]?names?", re.IGNORECASE)
_IDENTIFIER_NAMES = re.compile(r"id|index|row|obs|#", re.IGNORECASE)


@frozen
class Labels:
    """A column as categories. The levels are spelled as in the source."""

    codes: Integers  # (rows,): a place in `levels`, or -1 for a missing value
    levels: tuple[str, ...]  # sorted: by value where all are numbers

    def take(self, rows: Integers | Mask | slice) -> "Labels":
        """Return the labels of those rows, with only the levels that occur in them."""
        codes = self.codes[rows]
        present = np.unique(codes[codes >= 0])
        renumbered = np.where(codes >= 0, np.searchsorted(present, codes), -1)
        return Labels(renumbered, tuple(self.levels[code] for code in present.tolist()))

    def places_in(self, levels: Sequence[str]) -> Integers:
        """Return each row's place among a model's `levels`, or -1 if its label is missing or unknown."""
        return np.array([*_find_levels(self.levels, levels), -1])[self.codes]


def tidy(text: str) -> str:
    """Return `text` without the differences that nobody can see, or a spreadsheet's guarding apostrophe."""
    text = _FORMULA_GUARD.sub("", text) if "'" in text else text
    return " ".join((text if text.isascii() else unicodedata.normalize("NFC", text)).split())


def joined_name(parts: Sequence[str]) -> str:
    """Return one name for a column's levels, such as `Close AAPL`."""
    return " ".join(dict.fromkeys(filter(None, map(tidy, parts))))


def find_level(label: str, levels: Sequence[str]) -> int:
    """Return the place of `label` among `levels`, or -1.

    The same spelling is preferred. Failing that, a level matches if it is another source's spelling of the
    same value: pandas writes True, Parquet true and Excel TRUE, and only some give a date its midnight.
    """
    return _find_levels([tidy(label)], levels)[0]


def _find_levels(labels: Sequence[str], levels: Sequence[str]) -> list[int]:
    exact = {tidy(level): place for place, level in enumerate(levels)}
    alike = {_common_spelling(level): place for level, place in reversed(exact.items())}
    return [exact.get(label, alike.get(_common_spelling(label), -1)) for label in labels]


def _common_spelling(label: str) -> str:
    """Return one spelling for all the ways in which sources write a truth value, an integer or a time."""
    if label.lower() in ("true", "false"):
        return label.lower()
    if found := _TIMESTAMP.fullmatch(label):
        return f"{found[1]} {found[2]}".removesuffix(" 00:00:00")
    return _WHOLE_DECIMAL.sub(r"\1", label)


@dataclass
class Context:
    """The options, the separator and the sibling columns, which help to read each column of a table."""

    options: ReadOptions
    sep: str | None = None
    columns: list["Column"] = field(default_factory=list)

    @cached_property
    def marks_shown(self) -> set[str]:
        """The decimal marks that the table's numeric columns leave no doubt of."""
        return {mark for column in self.columns if column.is_numeric and (mark := mark_shown(column.values))}


@frozen
class ParsedNumbers:
    """A column as numbers, once its decimal mark is settled."""

    numbers: Floats  # (rows,), read-only
    faults: Mask | None  # (rows,): the cells that cannot be read, if there are any
    mark: str | None  # the decimal mark, or None if it is ambiguous
    notes: tuple[str, ...]  # each completes "In column x, ..."


def mostly_words(cells: Cells) -> bool:
    """Return whether evenly spaced cells are words, which spares reading a million names as numbers."""
    sample = [cells[row].strip() for row in range(0, len(cells), max(1, len(cells) // _SAMPLED_CELLS))]
    words = sum(cell not in MISSING_WORDS and not is_plain_number(cell) for cell in sample)
    return words > _WORD_FRACTION * len(sample)


class Column:
    """A column of text, which is converted to numbers or to labels when either is first asked for.

    `cells` may be a picklable function that reads the file again, because the text of a large numeric column
    is too big to keep. It is None in a subclass that has its own `_coded`. A reader that has the `values`
    already passes them too.
    """

    is_declared = False  # to be categories, by its source
    is_index = False  # of the data frame that it came from
    fault: str | None = None  # the message for whoever uses a column that is wholly unusable

    def __init__(
        self,
        name: str,
        context: Context,
        cells: Cells | Callable[[], Cells] | None,
        values: Values | None = None,
    ) -> None:
        self.name = name
        self._context = context
        self._source = cells
        self.is_converted = values is not None  # so that `values` needs no text, which may be slow to load
        if values is not None:
            self.values = values

    @cached_property
    def _cells(self) -> Cells:
        if self._source is None:
            texts, codes = self._coded()
            return Cells.of([texts[code] if code >= 0 else "" for code in codes.tolist()])
        return self._source() if callable(self._source) else self._source

    @cached_property
    def values(self) -> Values:
        self.is_converted = True
        return read_values(self._cells, self._context.options.na)

    def keep_numbers_in(self, copy: Floats) -> None:
        copy.flags.writeable = False
        if self.values.numbers is self.parsed.numbers:
            self.values = replace(self.values, numbers=copy)
        self.parsed = replace(self.parsed, numbers=copy)

    def text(self, row: int) -> str:
        return self._cells[row].strip()

    @cached_property
    def dropped_as_censored(self) -> list[str]:
        """The values of --na that occur in the column and look like limits, such as <0.5."""
        words = [word for word in self._context.options.na if seems_censored(word)]
        present = {text.strip() for text in self._coded()[0]} if words else set()
        return [word for word in words if word in present]

    @cached_property
    def banded(self) -> "BandedColumn | None":
        """The column as intervals, if any of its cells is a limit or a band."""
        words = np.flatnonzero(self.values.kinds == Kind.WORD.value)
        if not words.size:
            return None
        texts, codes = self._coded()
        distinct, places = np.unique(codes[words], return_inverse=True)
        bands = [band_in(texts[code]) for code in distinct.tolist()]
        # Without a limit beside it, the J of "12 J" is more likely a unit than a laboratory's mark.
        if all(band is None or band.low == band.high for band in bands):
            return None
        return BandedColumn(self, words, places, bands)

    @cached_property
    def dates(self) -> list[Reading]:
        """The ways in which the column can be read as dates, of which there are usually none."""
        if self.is_numeric:
            return readings_of_numbers(self.values.numbers)
        texts = self.labels.levels
        sample = texts[:: len(texts) // _SAMPLED_LABELS + 1]
        if 2 * sum(map(looks_like_a_date, sample)) < max(len(sample), 1):
            return []
        return readings_of(texts, self.labels.codes)

    @cached_property
    def is_numeric(self) -> bool:
        """Whether the column has numbers, and no fewer of them than words."""
        if not self.is_converted and not self._context.options.na and mostly_words(self._cells):
            return False
        return self.values.number_count >= max(1, self.values.count(Kind.WORD))

    @cached_property
    def is_text(self) -> bool:
        return not self.values.number_count and self.values.count(Kind.WORD) > 0

    @cached_property
    def is_row_index(self) -> bool:
        """Whether the column, by its name or by its values, only counts or identifies the rows."""
        if self.is_index or _INDEX_NAMES.fullmatch(self.name):
            return True
        numbers = self.values.numbers
        if numbers[0] not in (0, 1) and not _IDENTIFIER_NAMES.fullmatch(self.name):
            return False
        numbers = numbers[~np.isnan(numbers)]
        if _IDENTIFIER_NAMES.fullmatch(self.name) and (numbers == np.floor(numbers)).all():
            is_rounded = (np.abs(numbers) >= EXACT_INTEGERS).any()
            return len(self.labels.levels if is_rounded else np.unique(numbers)) >= len(numbers)
        return len(numbers) > 2 and numbers[0] in (0, 1) and bool((numbers[1:] == numbers[:-1] + 1).all())

    @cached_property
    def parsed(self) -> ParsedNumbers:
        """The column as numbers, with the cells that cannot be read and the guesses that were made."""
        values, context, options = self.values, self._context, self._context.options
        mark, is_assumed = options.decimal, False
        if not mark:
            mark, is_assumed = choose_mark(
                values, context.sep, lambda: context.marks_shown, options.fitted_format
            )
        numbers, faults = values.numbers, values.kinds == Kind.WORD.value
        if mark is None:
            expected = mark_shown(values) or ("." if values.count(Kind.COMMA_OR_THOUSANDS) else ",")
            faults |= np.isin(values.kinds, [AMBIGUOUS[OTHER[expected]], CERTAIN[OTHER[expected]]])
        else:
            faults |= values.kinds == CERTAIN[OTHER[mark]].value
            numbers = _under_mark(values, mark)
            if options.na:
                codes = _under_mark(read_values(Cells.of(options.na)), mark)
                numbers = np.where(np.isin(numbers, codes), np.nan, numbers)
        if self._clashing_units:
            faults |= values.kinds > Kind.WORD.value
        numbers.flags.writeable = False
        return ParsedNumbers(numbers, faults if faults.any() else None, mark, self._notes(mark, is_assumed))

    @cached_property
    def number_format(self) -> NumberFormat | None:
        """How the numbers were read, if any of them depends on the decimal mark."""
        if self.parsed.mark is None or self.values.kinds.max(initial=0) <= Kind.NEUTRAL:
            return None
        return NumberFormat(self.parsed.mark, None if self._context.sep == ONE_COLUMN else self._context.sep)

    @property
    def _clashing_units(self) -> list[str]:
        """Two units that cannot both be meant, or none. $12 may stand beside 12, but not 12% beside 0.12."""
        units = sorted(self.values.units, key=self.values.units.__getitem__)
        if not _PERCENT_SIGNS.intersection(units):
            units = [unit for unit in units if unit]
        return units[:2] if len(units) > 1 else []

    def _notes(self, mark: str | None, is_assumed: bool) -> tuple[str, ...]:
        values, notes = self.values, []
        if mark and not self._context.options.decimal:
            other = OTHER[mark]
            if mark == "," and values.count(Kind.COMMA, Kind.COMMA_OR_THOUSANDS):
                notes.append("the comma is read as the decimal mark (--decimal overrides this)")
            if values.count(AMBIGUOUS[other]):
                notes.append(f"1{other}234 is read as 1234 (--decimal {other} overrides this)")
            elif values.grouped:
                notes.append("thousands separators are ignored")
            if is_assumed:
                notes.append("the point is read as the decimal mark (if 1.234 means 1234, give --decimal ,)")
        for unit in filter(None, values.units):
            notes.append(f"the sign {unit} is ignored, so 12{unit} is read as 12")
        if values.accounting:
            notes.append("a number in brackets or with a minus after it is read as negative")
        return tuple(notes)

    def explain_fault(self, row: int, lines: Integers) -> tuple[int, str]:
        """Return the row to blame for the fault at `row`, and a sentence that starts with its cell's text."""
        kind, mark = self.values.kinds[row], self.parsed.mark
        text = repr(self.text(row)[:60])
        if kind == Kind.WORD:
            cell = self.text(row)
            remedy = f"Correct it, or give --na {shell_quoted(cell[:60])} if it marks a missing value."
            if (band := band_in(cell)) and band.is_estimate:
                remedy = (
                    "The J marks a detection whose value is estimated. Remove the letter, and keep the "
                    "number."
                )
            elif band and band.low != band.high:
                remedy = (
                    "It is a limit or a band, which only the single response of a fit can hold. Fit this "
                    "column alone with -y, or each with --each. Dropping such rows would bias the fit."
                )
            elif not band and seems_censored(cell):
                remedy = (
                    "It looks like a band or a value beyond a limit of detection, but has no number that "
                    "can be read. Write it like <0.5, ND<0.5 or 20-24, with no unit. Dropping such rows "
                    "would bias the fit."
                )
            elif row == 0:
                remedy += " If the line belongs above the table, see --skip and --header."
            return row, f"{text} is not a number. {remedy}"
        if self._clashing_units:
            first, second = (self.values.units[unit] for unit in self._clashing_units)
            return second, (
                f"{self.text(second)!r} is not in the unit of {self.text(first)!r} on line {lines[first]}. "
                "Write the whole column in one unit."
            )
        if kind in AMBIGUOUS.values():
            shown = "." if kind == Kind.POINT_OR_THOUSANDS else ","
            return row, (
                f"{text} is ambiguous. Give --decimal {shown} if the {_MARK_NAMES[shown]} is the decimal "
                f"mark, or --decimal {OTHER[shown]} if it separates thousands."
            )
        mark = mark or ("," if kind == Kind.POINT else ".")
        origin = "--decimal asks for" if self._context.options.decimal else "other cells of the column have"
        return row, (
            f"{text} is not a number with a decimal {_MARK_NAMES[mark]}, which {origin}. "
            "Use one decimal mark throughout."
        )

    def _coded(self) -> tuple[list[str], Integers]:
        """Return the distinct texts, and each row's place among them or -1 for a null."""
        codes, distinct = self._cells.distinct()
        return [cell.decode() for cell in distinct], codes

    @cached_property
    def labels(self) -> Labels:
        """The column as categories. Among declared categories, NA is a label like any other."""
        texts, codes = self._coded()
        texts, na = list(map(tidy, texts)), self._context.options.na
        missing = frozenset(na) if self.is_declared else MISSING_WORDS.union(na)
        if all(text in missing or is_plain_number(text) for text in texts):
            # A table with gaps often comes back from other programs with 1.0 for 1.
            texts = [_WHOLE_DECIMAL.sub(r"\1", text) for text in texts]
            mark = None if self.is_declared else self.parsed.mark
            levels = _sorted_by_value(list(set(texts) - missing), mark or ".")
        else:
            levels = sorted(set(texts) - missing)
        code_of = {level: code for code, level in enumerate(levels)}
        renumbered = np.array([*(code_of.get(text, -1) for text in texts), -1], np.int32)
        return Labels(renumbered[codes], tuple(levels))


class BandedColumn(Column):
    """A column with limits or bands, as a column of twice the length: the lower ends, and then the upper.

    So both ends are read with one decimal mark. An open end repeats the other, until `bounds` opens it.
    """

    def __init__(
        self, column: Column, rows: Integers, places: Integers, bands: Sequence[Band | None]
    ) -> None:
        """`rows` are the column's words, and `places` says which of the `bands` each of them is."""
        unread = Band("?", "?", False)
        known, own = [band or unread for band in bands], column.values
        ends = read_values(Cells.of([band.ends[side] for side in (0, -1) for band in known]))
        both_rows, both_places = np.r_[rows, rows + len(own.kinds)], np.r_[places, places + len(known)]
        numbers, kinds = np.tile(own.numbers, 2), np.tile(own.kinds, 2)
        numbers[both_rows], kinds[both_rows] = ends.numbers[both_places], ends.kinds[both_places]
        units = {unit: int(both_rows[both_places == place][0]) for unit, place in ends.units.items()}
        values = replace(own, numbers=numbers, kinds=kinds, units=units | own.units)
        super().__init__(column.name, column._context, Cells.joined(2 * [column._cells]), values)
        # For each row: whether it is open below, open above, and has an upper end that is in the band.
        self._flags = np.zeros((len(own.kinds), 3), bool)
        self._flags[rows] = np.array([(b.low is None, b.high is None, b.is_inclusive) for b in known])[places]

    @cached_property
    def bounds(self) -> tuple[Floats, float | None]:
        """The ends (rows, 2) of each cell, and the step by which any inclusive bands were extended."""
        ends = np.where(self._flags[:, :2], [-np.inf, np.inf], self.parsed.numbers.reshape(2, -1).T)
        return with_gaps_closed(ends, self._flags[:, 2])


def _sorted_by_value(levels: list[str], mark: str) -> list[str]:
    """Return labels that are numbers in increasing order. Long integers are compared digit for digit."""
    sizes = _under_mark(read_values(Cells.of(levels)), mark).tolist()
    exact = [
        int(level) if abs(size) >= EXACT_INTEGERS and level.removeprefix("-").isdigit() else size
        for level, size in zip(levels, sizes, strict=True)
    ]
    return [level for _, level in sorted(zip(exact, levels, strict=True))]


def _under_mark(values: Values, mark: str) -> Floats:
    """Return the numbers under a decimal mark. A cell such as 1,234 was read as 1.234, and is rescaled."""
    thousands = values.kinds == AMBIGUOUS[OTHER[mark]].value
    if not thousands.any():
        return values.numbers
    numbers = values.numbers.copy()
    numbers[thousands] = np.rint(numbers[thousands] * 1000)
    return numbers
