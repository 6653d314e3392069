"""Columns whose source declares their type, as Parquet files and data frames do.

A value keeps its meaning: an integer keeps all its digits as a label, and a single-precision number stands
for the decimal that it prints as. So the results are those of the same table written as CSV.
"""

from collections.abc import Sequence
from decimal import Decimal
from functools import cached_property
from numbers import Integral
from typing import SupportsFloat

import numpy as np

from skewfit.files.tables.column import EXACT_INTEGERS, Column, Context
from skewfit.files.tables.dates import Reading
from skewfit.files.tables.values import CELLS_WORTH_IMPORT, Values, arrow_of, floats_of
from skewfit.numerics.arrays import Floats, Integers, Mask


class CategoryColumn(Column):
    """A column of declared categories. Labels that are numbers can also serve as numbers.

    `codes` (rows,) index `texts`, with -1 for a missing value. A text of None is a missing value too.
    """

    is_declared = is_text = True
    is_numeric = False

    def __init__(
        self,
        name: str,
        context: Context,
        texts: Sequence[str | None],
        codes: Integers,
        numbers: Floats | None = None,
    ) -> None:
        is_missing = np.array([*(text is None for text in texts), True])
        self._texts, self._codes = [text or "" for text in texts], np.where(is_missing[codes], -1, codes)
        values = None if numbers is None else Values.stored(numbers)
        super().__init__(name, context, None, values)

    def _coded(self) -> tuple[list[str], Integers]:
        return self._texts, self._codes


class NumberColumn(Column):
    """A column of numbers that come in binary, so that no decimal mark applies to them.

    `stored` (rows,) has any integer or float type, or is the result of `stored_numbers`. It is copied. A
    missing value is NaN, or is marked in `missing` (rows,).
    """

    def __init__(self, name: str, context: Context, stored: np.ndarray, missing: Mask | None = None) -> None:
        super().__init__(name, context, None)
        self._stored, self._missing = stored.copy(), missing
        self.is_converted = True

    @cached_property
    def values(self) -> Values:
        numbers = as_float64(self._stored)
        np.add(numbers, 0.0, out=numbers)  # -0 becomes 0, as in every other form
        if self._missing is not None:
            numbers[self._missing] = np.nan
        return Values.stored(numbers)

    def _coded(self) -> tuple[list[str], Integers]:
        numbers = self.values.numbers
        present, codes = ~np.isnan(numbers), np.full(len(numbers), -1)
        exact = self._stored if self._stored.dtype.kind in "iuO" else numbers
        distinct, codes[present] = np.unique(exact[present], return_inverse=True)
        return [repr(value).removesuffix(".0") for value in distinct.tolist()], codes


class DurationColumn(NumberColumn):
    """A column of durations, of any timedelta64 type. They are in days, as a difference of dates is."""

    def __init__(self, name: str, context: Context, durations: np.ndarray) -> None:
        super().__init__(name, context, durations / np.timedelta64(1, "D"))

    def _notes(self, mark: str | None, is_assumed: bool) -> tuple[str, ...]:
        return ("durations are read in days",)


class DateColumn(Column):
    """A column of moments that come in binary. `moments` (rows,) has any datetime64 type."""

    is_declared = is_text = True
    is_numeric = False

    def __init__(self, name: str, context: Context, moments: np.ndarray) -> None:
        super().__init__(name, context, None)
        self._moments = moments.astype("datetime64[us]")

    @cached_property
    def dates(self) -> list[Reading]:
        days = (self._moments - np.datetime64("1970-01-01")) / np.timedelta64(1, "D")
        return [Reading(days, "year-month-day")]

    def _coded(self) -> tuple[list[str], Integers]:
        texts = np.where(np.isnat(self._moments), "", np.datetime_as_string(self._moments, "auto"))
        return texts.tolist(), np.arange(len(texts))


def stored_numbers(cells: Sequence[SupportsFloat | None]) -> np.ndarray:
    """Return Python's numbers as floats, or as objects if some are integers that a float would round."""
    cells = [Decimal(str(cell)) if isinstance(cell, np.float32 | np.float16) else cell for cell in cells]
    numbers = np.array([np.nan if cell is None else float(cell) for cell in cells])
    large = np.flatnonzero(np.isfinite(numbers) & (np.abs(numbers) >= EXACT_INTEGERS)).tolist()
    stored = numbers.astype(object) if large else numbers
    for row in large:
        if isinstance(cell := cells[row], Integral | Decimal):
            stored[row] = int(cell)
    return stored


def as_float64(stored: np.ndarray) -> Floats:
    """Return the numbers in double precision, where a narrower float becomes its shortest decimal.

    Plain widening would turn a single-precision 0.1 into 0.10000000149, which is not `<= 0.1`.
    """
    with np.errstate(all="ignore"):
        if stored.dtype.kind != "f" or stored.itemsize >= 8:
            return stored.astype(np.float64, copy=False)
        if stored.dtype == np.float32 and len(stored) > CELLS_WORTH_IMPORT:
            return floats_of(arrow_of(stored).cast("large_string").cast("float64"))
        return stored.astype(str).astype(np.float64)
