"""This module gathers one column of a large text table, block by block.

The first rows are read with every care. Once they have shown that the column holds plain numbers under one
decimal mark, Arrow may hand over floats, and nobody looks at the spelling of those cells.
"""

import numpy as np

from skewfit.files.tables.arrow_records import WHOLE
from skewfit.files.tables.cells import Cells
from skewfit.files.tables.decimal_mark import AMBIGUOUS, CERTAIN, OTHER
from skewfit.files.tables.options import ReadOptions
from skewfit.files.tables.spelling import Kind
from skewfit.files.tables.values import GrowingValues, Values, read_values
from skewfit.numerics.arrays import Floats


class NumberCollector:
    """A collector holds a numeric column's values so far, and the kinds of cell `seen` as text."""

    def __init__(self, options: ReadOptions, sep: str) -> None:
        self._options = options
        self._sep = sep
        self._grown = GrowingValues()
        self._is_plain = True
        self._assumed: set[Kind] = set()  # the kinds given to cells that were not looked at
        self.seen: set[Kind] = set()

    @property
    def form(self) -> str | None:
        """What Arrow may take the next cells for: a decimal mark, `WHOLE`, or None for text."""
        marks = [mark for mark in ".," if self.seen & {CERTAIN[mark], AMBIGUOUS[mark]}]
        if not self._is_plain or len(marks) > 1:
            return None
        if not marks:
            return WHOLE
        mark, given = marks[0], self._options.decimal
        is_settled = CERTAIN[mark] in self.seen or (mark == "." and self._sep == ",")
        return mark if (mark == given if given else is_settled) else None

    def add(self, run: Cells | Floats) -> None:
        """Append a run of text, or of floats that Arrow has read under the present `form`."""
        if isinstance(run, Cells):
            values = read_values(run, self._options.na)
            self.seen.update(kind for kind in Kind if values.count(kind))
            self._is_plain = not (
                values.count(Kind.WORD) or values.grouped or values.accounting or any(values.units)
            )
        else:
            mark = self.form or WHOLE
            kind = next((k for k in (CERTAIN.get(mark), AMBIGUOUS.get(mark)) if k in self.seen), None)
            self._assumed.update([kind] if kind else [])
            values = Values.stored(run, kind or Kind.NEUTRAL)
            if "" not in self._grown.units and (nonzero := np.abs(run) > 0).any():
                values.units[""] = int(nonzero.argmax())
        self._grown.add(values)

    def finish(self, seen_in_table: set[Kind]) -> Values | None:
        """Return the values, or None if later cells have made the spelling of the others matter after all."""
        for mark in ".,":
            rivals = {CERTAIN[OTHER[mark]], AMBIGUOUS[OTHER[mark]]}
            if self._assumed & {CERTAIN[mark], AMBIGUOUS[mark]} and self.seen & rivals:
                return None
            # Another column may look to this one for its decimal mark.
            is_unproven = AMBIGUOUS[mark] in self._assumed and CERTAIN[mark] not in self.seen
            if is_unproven and not self._options.decimal and rivals & seen_in_table:
                return None
        return self._grown.values()
