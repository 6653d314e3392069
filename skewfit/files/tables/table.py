"""A table that has been read: columns by name, and rows that know their place in the file."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from skewfit.errors import InputError, quoted, suggestion
from skewfit.files.streams import source_name
from skewfit.files.tables.column import Column, Labels, tidy
from skewfit.numerics.arrays import Floats, Integers, Mask


def _folded(name: str) -> str:
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", tidy(name)).casefold())


@dataclass
class Contents:
    """Every row of a file, as a format's reader hands them over."""

    columns: Sequence[Column]
    lines: Integers
    notes: list[str]
    unit: str = "line"  # what `lines` counts
    row_count: int | None = None  # where a last row of totals is left out
    used: dict[str, tuple[str, ...]] = field(default_factory=dict)  # the notes on columns read as numbers

    @cached_property
    def by_name(self) -> dict[str, list[Column]]:
        """Columns under their folded names."""
        found = defaultdict(list)
        for column in self.columns:
            found[_folded(column.name)].append(column)
        return dict(found)


@dataclass(frozen=True)
class Table:
    """All the rows of a file or some of them. The whole file settles a column's type and decimal mark."""

    path: str | None  # None for a table in memory
    sha256: str | None  # of the raw bytes
    contents: Contents
    chosen: Integers | slice = field(default_factory=lambda: slice(None))

    @property
    def name(self) -> str:
        """The source, as messages call it."""
        return source_name(self.path)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(column.name for column in self.contents.columns)

    @property
    def lines(self) -> Integers:
        """The line of the file, or row of the sheet, on which each row starts."""
        return self.contents.lines[self.chosen]

    @property
    def rows(self) -> Integers:
        """Each row's number among the file's data rows, from 1."""
        if isinstance(self.chosen, slice):
            return np.arange(1, self.n_rows + 1)
        return self.chosen + 1

    @property
    def n_rows(self) -> int:
        return len(self.lines)

    @property
    def notes(self) -> tuple[str, ...]:
        """The guesses about the file, and about those columns that have been read as numbers so far."""
        columns_of = defaultdict(list)
        for name, notes in self.contents.used.items():
            for note in notes:
                columns_of[note].append(name)
        about_columns = [
            f"In column{'s' * (len(names) > 1)} {quoted(names)}, {note}."
            for note, names in columns_of.items()
        ]
        return (*self.contents.notes, *about_columns)

    def take(self, rows: Integers | Mask) -> "Table":
        """The table of those rows, given by place (from 0) or by mask."""
        places = np.flatnonzero(rows) if rows.dtype == bool else rows.astype(np.intp)
        return replace(self, chosen=places if isinstance(self.chosen, slice) else self.chosen[places])

    def whole(self) -> "Table":
        return replace(self, chosen=slice(self.contents.row_count))

    def has(self, name: str) -> bool:
        return _folded(name) in self.contents.by_name

    def resolve(self, name: str) -> str:
        """The file's own spelling of `name`, which may differ in letter case, spaces and underscores."""
        return self._column(name).name

    def is_numeric(self, name: str) -> bool:
        """Whether the column is mainly numbers. `numbers` refuses the words that remain."""
        return any(column.is_numeric for column in self._matches(name))

    def is_text(self, name: str) -> bool:
        """Whether the column has words and no numbers, or its source says that it is categories."""
        return self._column(name).is_text

    def is_declared(self, name: str) -> bool:
        """Whether its source says that the column is categories."""
        return self._column(name).is_declared

    def has_numbers(self, name: str) -> bool:
        return self._column(name).values.number_count > 0

    def is_row_index(self, name: str) -> bool:
        """Whether a numeric column, by its name or by its values, only counts or identifies the rows."""
        return self._column(name).is_row_index

    def numbers(self, name: str) -> Floats:
        """The column as floats, read-only, with NaN for a missing value. Infinities are kept."""
        return self._numbers(self._usable(name))

    def has_limits(self, name: str) -> bool:
        """Whether any cell, in any row of the file, is like <0.5."""
        return self._column(name).limited is not None

    def limits(self, name: str) -> tuple[Floats, np.ndarray]:
        """`numbers`, with the limit of each cell such as <0.5, and -1, 0 or 1 for below, exact or above."""
        column = self._usable(name)
        if column.limited is None:
            return self._numbers(column), np.zeros(self.n_rows, np.int8)
        return self._numbers(column.limited[0]), column.limited[1][self.chosen]

    def _numbers(self, column: Column) -> Floats:
        parsed = column.parsed
        if parsed.faults is not None and (faults := parsed.faults[self.chosen]).any():
            row, explanation = column.explain_fault(int(self.rows[faults.argmax()]) - 1, self.contents.lines)
            raise InputError(f"{self._place(int(self.contents.lines[row]), column.name)}: {explanation}")
        self.contents.used[column.name] = parsed.notes
        return parsed.numbers[self.chosen]

    def labels(self, name: str) -> Labels:
        """The column as categories, whether it holds words or numbers."""
        return self._usable(name).labels.take(self.chosen)

    def text(self, name: str) -> list[str | None]:
        """Each row's label, or `None` where it is missing."""
        labels = self.labels(name)
        levels = [*labels.levels, None]
        return [levels[code] for code in labels.codes.tolist()]

    def place(self, row: int, column: str | None = None) -> str:
        """Where a row (counted from 0) or one of its cells is, to open a message."""
        return self._place(int(self.lines[row]), column)

    def _place(self, line: int, column: str | None) -> str:
        return f"{self.name}, {self.contents.unit} {line}" + (f", column {column!r}" if column else "")

    def dropped_as_censored(self, name: str) -> list[str]:
        """Cells such as <0.5, anywhere in the file's column, that --na has made missing."""
        return self._column(name).dropped_as_censored

    def with_columns(self, columns: Sequence[Column]) -> "Table":
        return replace(self, contents=replace(self.contents, columns=[*self.contents.columns, *columns]))

    def _usable(self, name: str) -> Column:
        column = self._column(name)
        if column.fault:
            raise InputError(
                f"{self._place(int(self.contents.lines[column.fault[0]]), column.name)}: {column.fault[1]}"
            )
        return column

    def _matches(self, name: str) -> list[Column]:
        alike = self.contents.by_name.get(_folded(name), [])
        exact = [column for column in alike if column.name == name]
        return exact or [column for column in alike if column.name == tidy(name)] or alike

    def _column(self, name: str) -> Column:
        matches = self._matches(name)
        if len(matches) == 1:
            return matches[0]
        if not matches:
            # A wrong guess about the header or the encoding is a likely cause, so the guesses come along.
            parts = [
                f"{self.name} has no column {name!r}.",
                suggestion(name, self.names),
                *self.contents.notes,
            ]
            raise InputError(" ".join(parts))
        if len({column.name for column in matches}) > 1:
            spellings = quoted(column.name for column in matches)
            raise InputError(f"{name!r} could mean any of {spellings} in {self.name}. Spell it exactly.")
        places = " and ".join(str(self.contents.columns.index(column) + 1) for column in matches[:5])
        raise InputError(
            f"{self.name} has a duplicated column name: {matches[0].name!r} heads columns {places}. "
            "Give each its own name."
        )
