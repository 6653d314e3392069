"""This module splits a table by the labels of one column, for `fit --by`."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from skewfit import limits
from skewfit.errors import InputError
from skewfit.files.dataset import lookalike_notes
from skewfit.files.formulas.complete_rows import complete_rows
from skewfit.files.tables.table import Table


@dataclass(frozen=True)
class Groups:
    """The groups iterate as (label, table), sorted by label, or by value where all labels are numbers."""

    column: str
    members: tuple[tuple[str, Table], ...]
    notes: tuple[str, ...]

    def __iter__(self) -> Iterator[tuple[str, Table]]:
        return iter(self.members)

    def __len__(self) -> int:
        return len(self.members)


def groups(table: Table, column: str) -> Groups:
    """Split the table by a column. Each group keeps its rows in the order of the file."""
    column = table.resolve(column)
    labels = table.labels(column)
    limits.GROUPS.check(len(labels.levels), f"column {column!r}")
    if not labels.levels:
        raise InputError(f"The column {column!r} of {table.name} has no labels. Group by another.")
    order = np.argsort(labels.codes, kind="stable")
    unlabelled, *rows = np.split(order, np.searchsorted(labels.codes[order], range(len(labels.levels))))
    notes = lookalike_notes(column, labels.levels)
    if len(unlabelled):
        _, gaps = complete_rows(table, {column: True})
        notes.append(f"Left out {len(unlabelled):,} of {table.n_rows:,} rows that have no group ({gaps}).")
    members = tuple(zip(labels.levels, map(table.take, rows), strict=True))
    return Groups(column, members, tuple(notes))
