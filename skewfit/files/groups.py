"""This module splits a table by the labels of some columns, for `fit --by`."""

from collections.abc import Mapping, Sequence

import numpy as np

from skewfit import limits
from skewfit.errors import InputError, quoted
from skewfit.files.dataset import lookalike_notes
from skewfit.files.formulas.complete_rows import complete_rows
from skewfit.files.tables.table import Table

Group = Mapping[str, str]  # a group's label in each of the columns


def groups(table: Table, columns: Sequence[str]) -> tuple[list[tuple[Group, Table]], list[str]]:
    """Return the labels and the rows of each combination of the columns, and any notes.

    The groups are sorted by label, or by value where all labels are numbers. Each keeps the file's order.
    """
    labels = {table.resolve(column): table.labels(column) for column in columns}
    is_labelled, gaps = complete_rows(table, dict.fromkeys(labels, True))
    if not is_labelled.any():
        raise InputError(f"No row of {table.name} has labels in {quoted(labels)}. Group by another column.")
    notes = [note for column, own in labels.items() for note in lookalike_notes(column, own.levels)]
    if lost := np.count_nonzero(~is_labelled):
        notes.append(f"Left out {lost:,} of {table.n_rows:,} rows that have no group ({gaps}).")
    codes = np.array([own.codes for own in labels.values()])
    order = np.lexsort(codes[::-1])
    order = order[is_labelled[order]]
    starts = np.flatnonzero(np.diff(codes[:, order]).any(axis=0)) + 1
    limits.GROUPS.check(len(starts) + 1, f"column {quoted(labels)}")
    members: list[tuple[Group, Table]] = [
        ({column: own.levels[own.codes[rows[0]]] for column, own in labels.items()}, table.take(rows))
        for rows in np.split(order, starts)
    ]
    return members, notes


def label_fields(group: Group | None) -> dict[str, str | Group]:
    """Return the keys of a saved fit that say which group it is of."""
    if not group:
        return {}
    title = ", ".join(group.values())
    return {"group": title} if len(group) == 1 else {"group": title, "groups": dict(group)}
