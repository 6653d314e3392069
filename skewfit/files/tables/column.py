"""One column of a file, as numbers or as labels. Nothing is judged until somebody asks for it."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from skewfit.files.tables.cells import Cells
from skewfit.files.tables.decimal_mark import AMBIGUOUS, CERTAIN, OTHER, Verdict, choose_mark, mark_shown
from skewfit.files.tables.limits import with_limits
from skewfit.files.tables.options import ReadOptions
from skewfit.files.tables.spelling import CENSORED, MISSING_WORDS, Kind, is_plain_number, limit_in
from skewfit.files.tables.values import GrowingValues, Values, read_values
from skewfit.numerics.arrays import Floats, Integers, Mask

_PERCENT_SIGNS = {"%", "‰", "％"}
_MARK_NAMES = {".": "point", ",": "comma"}
_SAMPLED_CELLS = 500
_GUARD = re.compile(r"^\s*'+(?=\s*[-=+@＝＋－＠])")
# What R, readr, pandas and spreadsheet users call a column of row numbers.
_INDEX_NAMES = re.compile(r"unnamed: ?0(\.\d+)?|\.\.\.1|__index_level_\d+__|row[._ ]?names?", re.IGNORECASE)
_IDENTIFIER_NAMES = re.compile(r"id|index|row|obs|#", re.IGNORECASE)


@dataclass
class Context:
    """What the columns of one file share."""

    options: ReadOptions
    sep: str | None = None
    columns: list["Column"] = field(default_factory=list)

    @cached_property
    def marks_shown(self) -> set[str]:
        return {mark for column in self.columns if column.is_numeric and (mark := mark_shown(column.values))}


@dataclass(frozen=True)
class Labels:
    """A column as categories."""

    codes: Integers  # a place in `levels`, or -1 for a missing value
    levels: tuple[str, ...]  # sorted: by value where all are numbers

    def take(self, rows: Integers | Mask | slice) -> "Labels":
        """Those rows, and only the levels that they hold."""
        codes = self.codes[rows]
        present = np.unique(codes[codes >= 0])
        renumbered = np.where(codes >= 0, np.searchsorted(present, codes), -1)
        return Labels(renumbered, tuple(self.levels[code] for code in present.tolist()))


@dataclass(frozen=True)
class ParsedNumbers:
    """A column as numbers."""

    numbers: Floats
    faults: Mask | None  # the cells that cannot be read
    mark: str | None
    notes: tuple[str, ...]  # each completes "In column x, ..."


def tidy(text: str) -> str:
    """Text without the differences that nobody can see, or the quote that guards it from a spreadsheet."""
    text = _GUARD.sub("", text) if "'" in text else text
    return " ".join((text if text.isascii() else unicodedata.normalize("NFC", text)).split())


def mostly_words(runs: Sequence[Cells]) -> bool:
    """A quick look at evenly spaced cells, which spares reading a million names as numbers."""
    step = max(1, sum(map(len, runs)) // _SAMPLED_CELLS)
    sample = [run[row].strip() for run in runs for row in range(0, len(run), step)]
    return sum(cell not in MISSING_WORDS and not is_plain_number(cell) for cell in sample) > 0.9 * len(sample)


class Column:
    """`load_cells` may read the file again: the text of a large numeric column is too big to keep."""

    is_declared = False  # to be categories, by its source
    is_index = False  # of the data frame that it came from
    fault: tuple[int, str] | None = None  # a row, and why it makes the whole column unusable

    def __init__(
        self, name: str, context: Context, load_cells: Callable[[], list[Cells]], values: Values | None = None
    ) -> None:
        self.name = name
        self._context = context
        self._load_cells = load_cells
        self._values = values

    @cached_property
    def _cells(self) -> list[Cells]:
        return self._load_cells()

    @property
    def values(self) -> Values:
        if self._values is None:
            grown = GrowingValues()
            for run in self._cells:
                grown.add(read_values(run, self._context.options.na))
            self._values = grown.values()
        return self._values

    @property
    def is_converted(self) -> bool:
        """Whether `values` are at hand, in which case the text may not be."""
        return self._values is not None

    def text(self, row: int) -> str:
        for run in self._cells:
            if row < len(run):
                return run[row].strip()
            row -= len(run)
        raise IndexError(row)

    @cached_property
    def dropped_as_censored(self) -> list[str]:
        words = [word for word in self._context.options.na if CENSORED.fullmatch(word) or limit_in(word)]
        present = {
            cell.decode().strip() for run in (self._cells if words else ()) for cell in run.distinct()[1]
        }
        return [word for word in words if word in present]

    @cached_property
    def limited(self) -> "tuple[Column, np.ndarray] | None":
        """The column with the limit of each cell such as <0.5 for its number, and each row's side."""
        if not (found := with_limits(self.values, lambda: self._cells)):
            return None
        return Column(self.name, self._context, lambda: self._cells, found[0]), found[1]

    @cached_property
    def is_numeric(self) -> bool:
        """Whether it has numbers, and no fewer of them than words."""
        if not self.is_converted and not self._context.options.na and mostly_words(self._cells):
            return False
        return self.values.number_count >= max(1, self.values.count(Kind.WORD))

    @cached_property
    def is_text(self) -> bool:
        """Whether it has words and not one number."""
        return not self.values.number_count and self.values.count(Kind.WORD) > 0

    @cached_property
    def is_row_index(self) -> bool:
        if self.is_index or _INDEX_NAMES.fullmatch(self.name):
            return True
        numbers = self.values.numbers
        if numbers[0] not in (0, 1) and not _IDENTIFIER_NAMES.fullmatch(self.name):
            return False
        numbers = numbers[~np.isnan(numbers)]
        if _IDENTIFIER_NAMES.fullmatch(self.name) and (numbers == np.floor(numbers)).all():
            return len(np.unique(numbers)) == len(numbers)
        return len(numbers) > 2 and numbers[0] in (0, 1) and bool((numbers[1:] == numbers[:-1] + 1).all())

    @cached_property
    def parsed(self) -> ParsedNumbers:
        values, options = self.values, self._context.options
        if options.decimal:
            verdict = Verdict(options.decimal)
        else:
            verdict = choose_mark(values, self._context.sep, lambda: self._context.marks_shown)
        numbers, faults = values.numbers, values.kinds == Kind.WORD.value
        if verdict.mark is None:
            expected = mark_shown(values) or ("." if values.count(Kind.COMMA_OR_THOUSANDS) else ",")
            faults |= np.isin(values.kinds, [AMBIGUOUS[OTHER[expected]], CERTAIN[OTHER[expected]]])
        else:
            faults |= values.kinds == CERTAIN[OTHER[verdict.mark]].value
            numbers = _under_mark(values, verdict.mark)
            if options.na:
                codes = _under_mark(read_values(Cells.of(options.na)), verdict.mark)
                numbers = np.where(np.isin(numbers, codes), np.nan, numbers)
        if self._clashing_units:
            faults |= values.kinds > Kind.WORD.value
        numbers.flags.writeable = False
        return ParsedNumbers(numbers, faults if faults.any() else None, verdict.mark, self._notes(verdict))

    @property
    def _clashing_units(self) -> list[str]:
        """A currency sign may be left off some cells, but 12% beside 0.12 cannot be reconciled."""
        units = sorted(self.values.units, key=self.values.units.__getitem__)
        if not _PERCENT_SIGNS.intersection(units):
            units = [unit for unit in units if unit]
        return units[:2] if len(units) > 1 else []

    def _notes(self, verdict: Verdict) -> tuple[str, ...]:
        values, notes = self.values, []
        if verdict.mark and not self._context.options.decimal:
            other = OTHER[verdict.mark]
            if verdict.mark == "," and values.count(Kind.COMMA, Kind.COMMA_OR_THOUSANDS):
                notes.append("the comma is read as the decimal mark (--decimal overrides this)")
            if values.count(AMBIGUOUS[other]):
                notes.append(f"1{other}234 is read as 1234 (--decimal {other} overrides this)")
            elif values.grouped:
                notes.append("thousands separators are ignored")
            if verdict.doubtful:
                notes.append("the point is read as the decimal mark (if 1.234 means 1234, give --decimal ,)")
        for unit in filter(None, values.units):
            notes.append(f"the sign {unit} is ignored, so 12{unit} is read as 12")
        if values.accounting:
            notes.append("a number in brackets or with a minus after it is read as negative")
        return tuple(notes)

    def explain_fault(self, row: int, lines: Integers) -> tuple[int, str]:
        """The row to blame for the fault at `row`, and a sentence that starts with that cell's text."""
        kind, mark = self.values.kinds[row], self.parsed.mark
        text = repr(self.text(row)[:60])
        if kind == Kind.WORD:
            remedy = f"Correct it, or give --na {text} if it marks a missing value."
            if limit_in(self.text(row)):
                remedy = (
                    "It is a censored value, which only the single response of a fit can hold. Fit this "
                    "column alone with -y, or each with --each. Dropping such rows would bias the fit."
                )
            elif CENSORED.fullmatch(self.text(row)):
                remedy = (
                    "It looks like a value beyond a limit of detection, but gives no limit that can be "
                    "read. Write the limit in the cell, like <0.5 or ND<0.5, with no unit. Dropping such "
                    "rows with --na would bias the fit."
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

    @cached_property
    def labels(self) -> Labels:
        places: dict[bytes, int] = {}
        runs = []
        for run in self._cells:
            codes, distinct = run.distinct()
            runs.append(
                np.array([places.setdefault(cell, len(places)) for cell in distinct], np.int32)[codes]
            )
        missing = MISSING_WORDS.union(self._context.options.na)
        return self._labelled([cell.decode() for cell in places], np.concatenate(runs), missing)

    def _labelled(self, texts: Sequence[str], codes: Integers, missing: frozenset[str]) -> Labels:
        """`codes` index `texts`, or are -1."""
        texts = list(map(tidy, texts))
        if all(text in missing or is_plain_number(text) for text in texts):
            # A table with gaps often comes back from other programs with 1.0 for 1.
            texts = [re.sub(r"^(-?\d+)[.,]00?$", r"\1", text) for text in texts]
            levels = sorted(set(texts) - missing)
            mark = None if self.is_declared else self.parsed.mark
            sizes = _under_mark(read_values(Cells.of(levels)), mark or ".")
            levels = [levels[place] for place in np.argsort(sizes, kind="stable")]
        else:
            levels = sorted(set(texts) - missing)
        code_of = {level: code for code, level in enumerate(levels)}
        return Labels(
            np.array([*(code_of.get(text, -1) for text in texts), -1], np.int32)[codes], tuple(levels)
        )


def _under_mark(values: Values, mark: str) -> Floats:
    """The numbers, given the decimal mark. A cell such as 1,234 was read as 1.234, so rounding is exact."""
    thousands = values.kinds == AMBIGUOUS[OTHER[mark]].value
    if not thousands.any():
        return values.numbers
    numbers = values.numbers.copy()
    numbers[thousands] = np.rint(numbers[thousands] * 1000)
    return numbers
