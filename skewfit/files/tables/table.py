"""A table that has been read: columns by name, and rows that know their place in the file."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from skewfit.errors import InputError, quoted, suggestion
from skewfit.files.streams import source_name
from skewfit.files.tables.column import Column, Labels, ParsedNumbers, tidy
from skewfit.files.tables.dates import Reading
from skewfit.files.tables.options import NumberFormat
from skewfit.frozen import frozen
from skewfit.numerics.arrays import Floats, Integers, Mask

if TYPE_CHECKING:
    import pandas as pd


@lru_cache(maxsize=4096)
def _folded(name: str) -> str:
    """Return a name without the letter case, spaces and underscores in which users' spellings differ."""
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", tidy(name)).casefold())


@frozen
class Wanted:
    """The rows that --where keeps. The others stay in the table, as earlier values for lags."""

    rows: Mask  # among all the source's
    pinned: tuple[str, ...]  # the condition's columns that have one value in those rows
    note: str


@dataclass
class Contents:
    """The columns of every row of a source, as the reader of its format hands them over."""

    columns: Sequence[Column]
    lines: Integers  # (rows,): where each row starts, counted from 1
    notes: list[str]  # the guesses about the file as a whole
    unit: str = "line"  # what `lines` counts
    make_frame: "Callable[[], pd.DataFrame] | None" = None  # only for data in memory
    row_count: int | None = None  # where a last row of totals is left out
    used: dict[str, tuple[str, ...]] = field(default_factory=dict)  # the notes on columns read as numbers
    aliases: Sequence[str] = ()  # another name for each column, such as `Close AAPL` for a lone `Close`
    index: Sequence[Column] = ()  # a data frame's, which can be named and may give the order in time
    ever_true: dict[str, bool] = field(default_factory=dict)  # whether any row meets each condition
    wanted: Wanted | None = None

    @cached_property
    def by_name(self) -> dict[str, list[Column]]:
        found = defaultdict(list)
        for column in self.columns:
            found[_folded(column.name)].append(column)
        others = [*zip(self.aliases, self.columns, strict=False), *((one.name, one) for one in self.index)]
        return {_folded(name): [column] for name, column in others if name} | found

    def __getstate__(self) -> dict[str, object]:
        """Leave the caller's own objects out of a pickle, since any of them may refuse to go in."""
        return vars(self) | {"make_frame": None}


@frozen
class Table:
    """All the rows of a source or some of them.

    The whole source settles a column's type and decimal mark. A bad cell raises `InputError` only when its
    column is asked for, and only if its row is among those chosen and wanted.
    """

    path: str | None  # None for a table in memory
    sha256: str | None  # of the raw bytes
    contents: Contents
    chosen: Integers | slice = field(default_factory=lambda: slice(None))  # places among the contents' rows

    @property
    def name(self) -> str:
        return source_name(self.path)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(column.name for column in self.contents.columns)

    @property
    def index_names(self) -> tuple[str, ...]:
        """The levels of a data frame's index that may hold times. They are not among `names`."""
        return tuple(column.name for column in self.contents.index)

    @property
    def unit(self) -> str:
        return self.contents.unit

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
    def is_wanted(self) -> Mask:
        """Whether each row meets any --where."""
        wanted = self.contents.wanted
        return wanted.rows[self.chosen] if wanted else np.ones(self.n_rows, bool)

    @property
    def pinned(self) -> tuple[str, ...]:
        return self.contents.wanted.pinned if self.contents.wanted else ()

    @property
    def notes(self) -> tuple[str, ...]:
        """The guesses about the file, and about those columns that have been read as numbers so far."""
        columns_of = defaultdict(list)
        for name, notes in self.contents.used.items():
            for note in notes:
                columns_of[note].append(name)
        about_columns = [
            f"In {'columns' if len(names) > 1 else 'column'} {quoted(names)}, {note}."
            for note, names in columns_of.items()
        ]
        on_rows = [self.contents.wanted.note] if self.contents.wanted else []
        return (*self.contents.notes, *on_rows, *about_columns)

    @property
    def number_format(self) -> NumberFormat | None:
        """The format of the file's columns that have been read as numbers so far, if they show just one."""
        used = (column for column in self.contents.columns if column.name in self.contents.used)
        formats = {column.number_format for column in used if self.path} - {None}
        return formats.pop() if len(formats) == 1 else None

    def take(self, rows: Integers | Mask) -> "Table":
        """Return the table of those rows, given by place (from 0) or by mask."""
        places = np.flatnonzero(rows) if rows.dtype == bool else rows.astype(np.intp)
        return replace(self, chosen=places if isinstance(self.chosen, slice) else self.chosen[places])

    def wanted(self) -> "Table":
        return self.take(self.is_wanted) if self.contents.wanted else self

    def whole(self) -> "Table":
        """Return the table of all the source's data rows."""
        return replace(self, chosen=slice(self.contents.row_count))

    def original_frame(self) -> "pd.DataFrame | None":
        """Return these rows of the caller's columns, with their own types and their pandas index.

        The result is None for a file, and for a table that has been through a pickle.
        """
        return self.contents.make_frame().iloc[self.chosen].copy() if self.contents.make_frame else None

    def has(self, name: str) -> bool:
        """Return whether some column goes by `name`, spelled as loosely as `resolve` allows."""
        return _folded(name) in self.contents.by_name

    def resolve(self, name: str) -> str:
        """Return the source's spelling of `name`, which may differ in letter case, spaces and underscores."""
        return self.column(name).name

    def is_numeric(self, name: str) -> bool:
        """Return whether the column is mainly numbers. `numbers` refuses the words that remain."""
        return any(column.is_numeric for column in self._matches(name))

    def is_text(self, name: str) -> bool:
        """Return whether the column has words and no numbers, or its source declares it categories."""
        return self.column(name).is_text

    def has_numbers(self, name: str) -> bool:
        """Return whether any cell of the column, in any row of the source, is a number."""
        return self.column(name).values.number_count > 0

    def is_row_index(self, name: str) -> bool:
        return self.column(name).is_row_index

    def numbers(self, name: str) -> Floats:
        """Return the column as read-only floats (rows,), with NaN for a missing value. Infinities stay."""
        column = self._usable(name)
        parsed = self._checked(column)
        self.contents.used[column.name] = parsed.notes
        return parsed.numbers[self.chosen]

    def keep_numbers_in(self, name: str, copy: Floats) -> None:
        """Let a whole column use this `copy` of its numbers, which nobody may change, and free its own."""
        if isinstance(self.chosen, slice) and len(copy) == len(self.contents.lines):
            self.column(name).keep_numbers_in(copy)

    def has_limits(self, name: str) -> bool:
        """Return whether any cell of the column, in any row of the source, is like <0.5 or 20-24."""
        return self.column(name).banded is not None

    def bounds(self, name: str) -> Floats:
        """Return the ends (rows, 2) of each cell. They are equal for a number, and infinite where open."""
        banded = self._usable(name).banded
        if banded is None:
            return np.column_stack([self.numbers(name)] * 2)
        notes = self._checked(banded).notes
        bounds, step = banded.bounds
        if step:
            note = f"each band reaches up to the start of the next, which is {step:g} beyond its last value"
            notes = (*notes, note)
        self.contents.used[banded.name], bounds = notes, bounds[self.chosen]
        if (falling := bounds[:, 0] > bounds[:, 1]).any():
            row = int(falling.argmax())
            raise InputError(
                f"{self.place(row, banded.name)}: the band {self.text(name)[row]!r} ends below its start. "
                "Write the lower end first."
            )
        return bounds

    def dates(self, name: str) -> list[Reading]:
        """Return the ways in which the column can be read as dates. All the source's rows decide them."""
        return [replace(each, days=each.days[self.chosen]) for each in self._usable(name).dates]

    def _checked(self, column: Column) -> ParsedNumbers:
        """Return a column's numbers, or refuse its first bad cell among the chosen and wanted rows."""
        parsed, lines = column.parsed, self.contents.lines
        if parsed.faults is None:
            return parsed
        # A banded column has two numbers for each row.
        faults = parsed.faults.reshape(-1, len(lines))[:, self.chosen]
        if (refused := faults & self.is_wanted).any():
            place, end = np.argwhere(refused.T)[0]
            cell = int(self.rows[place] - 1 + end * len(lines))
            cell, explanation = column.explain_fault(cell, np.tile(lines, len(faults)))
            everything = replace(self, chosen=slice(None))
            raise InputError(f"{everything.place(cell % len(lines), column.name)}: {explanation}")
        if faults.any():
            return replace(parsed, numbers=np.where(parsed.faults, np.nan, parsed.numbers))
        return parsed

    def labels(self, name: str) -> Labels:
        """Return the column as categories, whether it holds words or numbers."""
        return self._usable(name).labels.take(self.chosen)

    def text(self, name: str) -> list[str | None]:
        """Return each row's label, or None where it is missing."""
        labels = self.labels(name)
        levels = [*labels.levels, None]
        return [levels[code] for code in labels.codes.tolist()]

    def place(self, row: int, column: str | None = None) -> str:
        """Return where a row (counted from 0) or one of its cells is, to open a message."""
        return f"{self.name}, {self.unit} {self.lines[row]}" + (f", column {column!r}" if column else "")

    def _usable(self, name: str) -> Column:
        column = self.column(name)
        if column.fault:
            raise InputError(column.fault)
        return column

    def _matches(self, name: str) -> list[Column]:
        """Return the columns that `name` could mean. An exact spelling hides the looser ones."""
        alike = self.contents.by_name.get(_folded(name), [])
        exact = [column for column in alike if column.name == name]
        return exact or [column for column in alike if column.name == tidy(name)] or alike

    def column(self, name: str) -> Column:
        """Return the one column that `name` means, with all the source's rows, or say why there is none."""
        matches = self._matches(name)
        if len(matches) == 1:
            return matches[0]
        if not matches:
            # A wrong guess about the header or the encoding is a likely cause, so the guesses come along.
            hints = [suggestion(name, self.names), *self.contents.notes]
            raise InputError(f"{self.name} has no column {name!r}. {' '.join(hints)}")
        if len({column.name for column in matches}) > 1:
            spellings = quoted(column.name for column in matches)
            raise InputError(f"{name!r} could mean any of {spellings} in {self.name}. Spell it exactly.")
        places = " and ".join(str(self.contents.columns.index(column) + 1) for column in matches[:5])
        raise InputError(
            f"{self.name} has a duplicated column name: {matches[0].name!r} heads columns {places}. "
            "Give each its own name."
        )
