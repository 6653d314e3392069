"""The numbers in a run of cells, as far as they can be read before the decimal mark is settled."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from skewfit.files.tables.cells import Cells
from skewfit.files.tables.spelling import TO_SHAPE, Kind, Spelling, spelling_of
from skewfit.numerics.arrays import Floats, Integers

_GROWTH = 6  # a judgement: spare room costs no memory until it is written, so large leaps save copying


@dataclass(frozen=True)
class Values:
    """The number and the kind of each cell. An ambiguous mark is read as the decimal mark for now."""

    numbers: Floats  # (rows,): NaN for a missing value or a word
    kinds: NDArray[np.uint8]  # (rows,): a `Kind` for each cell
    units: dict[str, int] = field(default_factory=dict)  # the first row with each sign, or with none ("")
    grouped: bool = False  # some cell has thousands separators
    accounting: bool = False  # some cell's minus is a pair of brackets, or comes last

    @classmethod
    def stored(cls, numbers: Floats, kind: Kind = Kind.NEUTRAL) -> "Values":
        """Return the values of numbers that come without their spelling."""
        kinds = np.full(len(numbers), kind, np.uint8)
        kinds[np.isnan(numbers)] = Kind.MISSING
        return cls(numbers, kinds)

    def count(self, *kinds: Kind) -> int:
        return sum(int(np.count_nonzero(self.kinds == kind.value)) for kind in kinds)

    @property
    def number_count(self) -> int:
        return int(np.count_nonzero(self.kinds > Kind.WORD.value))


class GrowingArray:
    """An array that is built by appending runs.

    On a file of 3 million rows and 5 columns, keeping the runs and concatenating them at the end took a
    quarter more memory, and more time.
    """

    def __init__(self, dtype: type) -> None:
        self._room: np.ndarray = np.empty(0, dtype)
        self.size = 0

    def add(self, run: np.ndarray) -> None:
        end = self.size + len(run)
        if end > len(self._room):
            filled, self._room = self.array(), np.empty(_GROWTH * end, self._room.dtype)
            self._room[: self.size] = filled
        np.add(run, 0, out=self._room[self.size : end])  # -0 becomes 0, since not every form keeps them apart
        self.size = end

    def array(self) -> np.ndarray:
        return self._room[: self.size]


class GrowingValues:
    """The values of a column, built by appending those of its runs."""

    def __init__(self) -> None:
        self._numbers, self._kinds = GrowingArray(np.float64), GrowingArray(np.uint8)
        self.units: dict[str, int] = {}
        self._grouped = self._accounting = False

    def add(self, run: Values) -> None:
        for unit, row in run.units.items():
            self.units.setdefault(unit, self._kinds.size + row)
        self._numbers.add(run.numbers)
        self._kinds.add(run.kinds)
        self._grouped |= run.grouped
        self._accounting |= run.accounting

    def values(self) -> Values:
        kinds = self._kinds.array()
        if len(kinds) and kinds.min() == kinds.max():
            kinds = np.broadcast_to(kinds[0], len(kinds))  # which takes no memory
        return Values(self._numbers.array(), kinds, self.units, self._grouped, self._accounting)


def read_values(cells: Cells, na: Sequence[str] = ()) -> Values:
    """Return the values of a run of cells. Each distinct shape is judged once."""
    codes, shapes = replace(cells, data=cells.data.translate(TO_SHAPE)).distinct()
    spellings = [spelling_of(shape) for shape in shapes]
    kinds = np.array([spelling.kind for spelling in spellings], np.uint8).take(codes)
    if all(spelling.plain for spelling in spellings):
        numbers = cells.floats()
    else:
        numbers = _respelled_numbers(cells, codes, spellings)

    for ambiguous, certain in [(Kind.POINT_OR_THOUSANDS, Kind.POINT), (Kind.COMMA_OR_THOUSANDS, Kind.COMMA)]:
        if any(spelling.kind is ambiguous for spelling in spellings):
            kinds[(kinds == ambiguous.value) & (np.abs(numbers) < 1)] = certain  # nobody writes 0,123 for 123
    if na:
        missing = _rows_spelled_as(na, cells, codes, shapes)
        kinds[missing] = Kind.MISSING
        numbers = np.where(kinds == Kind.MISSING.value, np.nan, numbers)
    grouped, accounting = any(each.grouped for each in spellings), any(each.accounting for each in spellings)
    return Values(numbers, kinds, _first_row_of_each_unit(numbers, codes, spellings), grouped, accounting)


def _respelled_numbers(cells: Cells, codes: Integers, spellings: Sequence[Spelling]) -> Floats:
    """Return the numbers in cells of any spelling, where `codes` (rows,) index `spellings`.

    Cells of one shape have their digits in the same places, so they are rewritten as one matrix of bytes.
    """
    numbers = np.full(len(cells), np.nan)
    data = np.frombuffer(cells.data, np.uint8)
    order = np.argsort(codes.astype(np.min_scalar_type(len(spellings))), kind="stable")
    bounds = [0, *np.cumsum(np.bincount(codes)).tolist()]
    for code, spelling in enumerate(spellings):
        if spelling.kept:
            rows = order[bounds[code] : bounds[code + 1]]
            whole = sliding_window_view(data, spelling.kept[-1] + 1)[cells.offsets[rows]]
            digits = whole.take(spelling.kept, axis=1)
            if spelling.mark is not None:
                digits[:, spelling.mark] = ord(".")
            offsets = np.arange(0, digits.size + 1, len(spelling.kept), dtype=np.int32)
            sizes = replace(cells, data=digits.tobytes(), offsets=offsets).floats()
            numbers[rows] = -sizes if spelling.negative else sizes
    return numbers


def _rows_spelled_as(words: Sequence[str], cells: Cells, codes: Integers, shapes: list[bytes]) -> Integers:
    """Return the rows whose text is one of `words`. Only cells of the right shape are looked at."""
    wanted = {word.encode(errors="replace").translate(TO_SHAPE) for word in words}
    alike = np.array([shape.decode().strip().encode() in wanted for shape in shapes], bool)
    rows = np.flatnonzero(alike[codes])
    return rows[np.array([cells[row].strip() in words for row in rows.tolist()], bool)]


def _first_row_of_each_unit(
    numbers: Floats, codes: Integers, spellings: Sequence[Spelling]
) -> dict[str, int]:
    """Return the first row with each percent or currency sign, or with none, that is not zero."""
    units = sorted({spelling.unit for spelling in spellings if spelling.kept})
    first_rows = {}
    telling = np.abs(numbers) > 0  # zero is the same in any unit
    for unit in units:
        rows = telling
        if len(units) > 1:
            rows = telling & np.array([spelling.unit == unit for spelling in spellings])[codes]
        if rows.any():
            first_rows[unit] = int(rows.argmax())
    return first_rows
