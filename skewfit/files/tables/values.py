"""A run of cells as numbers: first with any ambiguous mark taken for the decimal one, and then settled.

The cells' text is packed in one buffer. Long runs lend their loops to Arrow, and short ones spare its import.
Arrow is reached through raw buffers only, because its conversions to and from NumPy import pandas.
"""

import sys
from collections.abc import Callable, Sequence
from dataclasses import field
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from skewfit.files.tables.options import NumberFormat
from skewfit.files.tables.spelling import TO_SHAPE, Kind, Spelling, spelling_of
from skewfit.frozen import frozen
from skewfit.numerics.arrays import Floats, Integers, Mask

if TYPE_CHECKING:
    import pyarrow as pa

# How long a run must be for Arrow to repay its import, and once imported the cost of a call.
CELLS_WORTH_IMPORT = 20_000
_CELLS_WORTH_CALL = 250  # more than the sample of a table, since the first call imports more of Arrow
_NUMPY_NAMES = {"double": "float64", "float": "float32", "halffloat": "float16"}  # integers are named alike

CERTAIN = {".": Kind.POINT, ",": Kind.COMMA}
AMBIGUOUS = {".": Kind.POINT_OR_THOUSANDS, ",": Kind.COMMA_OR_THOUSANDS}
OTHER = {".": ",", ",": "."}
_USUAL_SEPARATORS = {".": ",", ",": ";"}  # of the files that have each decimal mark
_POINT_CURRENCIES = {"$", "US$", "£", "¥", "￥", "₹"}  # whose users group thousands with a comma


@frozen
class Cells:
    """A run of consecutive cells of one column, laid out as an Arrow array of large strings is."""

    data: bytes  # UTF-8
    offsets: Integers  # (cells + 1,): cell i is data[offsets[i]:offsets[i + 1]]

    @classmethod
    def of(cls, texts: Sequence[str]) -> "Cells":
        encoded = [text.encode(errors="replace") for text in texts]
        return cls(b"".join(encoded), np.cumsum([0, *map(len, encoded)], dtype=np.int64))

    @classmethod
    def of_arrow(cls, array: "pa.Array") -> "Cells":
        """Return the cells of an Arrow array of type `large_string` or `large_binary`."""
        _, offsets, data = array.buffers()
        ends = np.frombuffer(offsets, np.int64, len(array) + 1, 8 * array.offset)
        return cls(bytes(memoryview(data or b"")[ends[0] : ends[-1]]), ends - ends[0])

    @classmethod
    def joined(cls, runs: Sequence["Cells"]) -> "Cells":
        sizes = [np.zeros(1, np.int64), *(np.diff(run.offsets) for run in runs)]
        return cls(b"".join(run.data for run in runs), np.concatenate(sizes).cumsum())

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, row: int) -> str:
        return self.data[self.offsets[row] : self.offsets[row + 1]].decode()

    def distinct(self) -> tuple[Integers, list[bytes]]:
        """Return each cell's place in the list of distinct cells, and that list in order of appearance."""
        if self._uses_arrow:
            encoded = self._as_arrow().dictionary_encode()
            codes = np.frombuffer(encoded.indices.buffers()[1], np.int32, len(self))
            return codes, Cells.of_arrow(encoded.dictionary)._split()
        places: dict[bytes, int] = {}
        return np.array([places.setdefault(cell, len(places)) for cell in self._split()], np.int32), [*places]

    def floats(self) -> Floats:
        """Return the correctly rounded value of each cell. All must be plain numbers."""
        if self._uses_arrow:
            return np.frombuffer(self._as_arrow().cast("float64").buffers()[1], np.float64, len(self))
        return np.array([float(cell) for cell in self._split()], np.float64)

    @property
    def _uses_arrow(self) -> bool:
        return len(self) > (_CELLS_WORTH_CALL if "pyarrow" in sys.modules else CELLS_WORTH_IMPORT)

    def _split(self) -> list[bytes]:
        return [self.data[start:end] for start, end in pairwise(self.offsets.tolist())]

    def _as_arrow(self) -> "pa.Array":
        import pyarrow as pa

        buffers = [None, pa.py_buffer(self.offsets), pa.py_buffer(self.data)]
        return pa.Array.from_buffers(pa.large_string(), len(self), buffers)


def arrow_of(numbers: np.ndarray) -> "pa.Array":
    """Return numbers as an Arrow array, with null for NaN."""
    import pyarrow as pa

    is_present = np.packbits(numbers == numbers, bitorder="little")
    buffers = [pa.py_buffer(is_present), pa.py_buffer(np.ascontiguousarray(numbers))]
    return pa.Array.from_buffers(pa.from_numpy_dtype(numbers.dtype), len(numbers), buffers)


def stored_in(array: "pa.Array") -> tuple[np.ndarray, Mask]:
    """Return a view of the numbers in an Arrow array that is not empty, and which of them are null."""
    validity, data = array.buffers()
    dtype = np.dtype(_NUMPY_NAMES.get(str(array.type), str(array.type)))
    stored = np.frombuffer(data, dtype, len(array), dtype.itemsize * array.offset)
    if not array.null_count:
        return stored, np.zeros(len(array), bool)
    bits = np.unpackbits(np.frombuffer(validity, np.uint8), bitorder="little")
    return stored, bits[array.offset : array.offset + len(array)] == 0


def floats_of(array: "pa.Array") -> Floats:
    """Return an Arrow array of numbers as floats, with NaN for null and 0 for -0."""
    stored, is_null = stored_in(array)
    numbers = stored + 0.0
    numbers[is_null] = np.nan
    return numbers


@frozen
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


def read_values(cells: Cells, na: Sequence[str] = ()) -> Values:
    """Return the values of a run of cells. Each distinct shape is judged once."""
    codes, shapes = Cells(cells.data.translate(TO_SHAPE), cells.offsets).distinct()
    spellings = [spelling_of(shape) for shape in shapes]
    kinds = np.array([spelling.kind for spelling in spellings], np.uint8).take(codes)
    if all(spelling.plain for spelling in spellings):
        numbers = cells.floats()
    else:
        numbers = _respelled_numbers(cells, codes, spellings)
    numbers = numbers + 0.0  # -0 becomes 0, since not every form keeps them apart

    for mark, ambiguous in AMBIGUOUS.items():
        if any(spelling.kind is ambiguous for spelling in spellings):
            kinds[(kinds == ambiguous.value) & (np.abs(numbers) < 1)] = CERTAIN[mark]  # 0,123 is never 123
    # Only the cells that have the shape of a word of `na` are looked at.
    wanted = {word.encode(errors="replace").translate(TO_SHAPE) for word in na}
    if alike := [code for code, shape in enumerate(shapes) if shape.decode().strip().encode() in wanted]:
        missing = [row for row in np.flatnonzero(np.isin(codes, alike)).tolist() if cells[row].strip() in na]
        kinds[missing], numbers[missing] = Kind.MISSING, np.nan

    units, is_telling = {}, np.abs(numbers) > 0  # zero is the same in any unit
    for unit in sorted({spelling.unit for spelling in spellings if spelling.kept}):
        if (rows := is_telling & np.array([each.unit == unit for each in spellings]).take(codes)).any():
            units[unit] = int(rows.argmax())
    grouped, accounting = any(each.grouped for each in spellings), any(each.accounting for each in spellings)
    return Values(numbers, kinds, units, grouped, accounting)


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
            offsets = np.arange(0, digits.size + 1, len(spelling.kept), dtype=np.int64)
            sizes = Cells(digits.tobytes(), offsets).floats()
            numbers[rows] = -sizes if spelling.negative else sizes
    return numbers


def mark_shown(values: Values) -> str | None:
    """Return the mark that most of a column's unambiguous cells use, or None if it has no such cell."""
    points, commas = values.count(Kind.POINT), values.count(Kind.COMMA)
    return None if points + commas == 0 else "." if points >= commas else ","


def choose_mark(
    values: Values, sep: str | None, marks_in_table: Callable[[], set[str]], fitted: NumberFormat | None
) -> tuple[str | None, bool]:
    """Return a column's decimal mark, or None if it is ambiguous, and whether a point is only assumed.

    That of a `fitted` table holds, unless this one plainly has the other. Otherwise it comes from the
    column's own cells, the other columns or the sizes of its numbers. `marks_in_table` converts every column,
    so it is called only when it is needed.
    """
    own, has_currency = mark_shown(values), not _POINT_CURRENCIES.isdisjoint(values.units)
    points, commas = values.count(Kind.POINT_OR_THOUSANDS), values.count(Kind.COMMA_OR_THOUSANDS)
    if fitted and (points or commas) and not has_currency:
        shown, other = {own} if own else marks_in_table(), OTHER[fitted.decimal]
        # A new separator that goes with the other mark leaves it open which of the two to believe.
        if not shown and fitted.sep != sep == _USUAL_SEPARATORS[other] and values.count(AMBIGUOUS[other]):
            return None, False
        if shown != {other}:
            return fitted.decimal, False
    if own:
        return _if_credible(values, own), False
    if points and commas:
        return None, False
    if not commas and (not points or sep == ","):
        # A file of commas can still quote decimal commas, and its points may then group thousands.
        return None if points and marks_in_table() == {","} else ".", False
    if commas and has_currency:
        return ".", False
    if len(elsewhere := marks_in_table()) == 1:
        return _if_credible(values, *elsewhere), False

    # The cells without a mark may go up to the hundreds and no further, as 987 does beside 1,234.
    has_hundreds = bool(
        100 <= np.abs(values.numbers[values.kinds == Kind.NEUTRAL.value]).max(initial=0) < 1000
    )
    if commas:
        return "." if has_hundreds and not elsewhere else None, False
    # Semicolons come from the countries that group thousands with a point.
    if sep == ";":
        return None if elsewhere or has_hundreds else ".", True
    return ".", bool(elsewhere) or has_hundreds


def _if_credible(values: Values, mark: str) -> str | None:
    """Return `mark` if the other one can group thousands. In 1,234 among 1.5 and 1.61 it may be a slip."""
    as_thousands = values.kinds == AMBIGUOUS[OTHER[mark]].value
    if not as_thousands.any():
        return mark
    rest = np.abs(values.numbers[~as_thousands & (values.kinds > Kind.WORD.value)])
    return None if 0 < rest.max(initial=0) < 100 else mark
