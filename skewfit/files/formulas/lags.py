"""`lag()` and `diff()`: earlier values of a column, as columns of their own with names like `lag(x, 1)`."""

import re
from collections.abc import Iterable

import numpy as np

from skewfit.cautions import Caution
from skewfit.files.tables.table import Table
from skewfit.files.tables.times import Times, times_in
from skewfit.numerics.arrays import Integers

_LAGGED = re.compile(r"lag\((.+), ([0-9]{1,9})\)")
_SHORTEST_GAP = 7.0  # days; weekends and holidays are no gaps


def source_of(name: str) -> tuple[str, int]:
    """The column that `name` lags, and by how many rows."""
    found = _LAGGED.fullmatch(name)
    return (found[1], int(found[2])) if found else (name, 0)


def lagged(name: str, rows: int) -> str:
    column, before = source_of(name)
    return f"lag({column}, {before + rows})"


def with_lags(table: Table, names: Iterable[str], by: str | None = None) -> tuple[Table, list[str]]:
    """The table with the lagged columns among `names`, each missing where it would reach across a gap."""
    if not (
        wanted := {name: source_of(name) for name in names if source_of(name)[1] and not table.has(name)}
    ):
        return table, []
    groups = table.labels(by).codes if by and table.has(by) else np.zeros(table.n_rows, dtype=int)
    order, stretches, notes = _in_time_order(table, groups)
    columns, places = {}, table.rows[order] - 1
    for name, (source, rows) in wanted.items():
        values, column = table.numbers(source)[order], np.full(len(table.contents.lines), np.nan)
        gaps = stretches + np.cumsum(np.isnan(values))
        # The row's own value may be missing, as when it is the one to be predicted.
        earlier = np.maximum(np.arange(len(values)) - rows, 0)
        is_whole = (np.arange(len(values)) >= rows) & (gaps - np.isnan(values) == gaps[earlier])
        column[places[is_whole]] = values[earlier[is_whole]]
        columns[name] = column
    return table.with_numbers(columns), notes


def _in_time_order(table: Table, groups: Integers) -> tuple[Integers, Integers, list[str]]:
    """The rows group by group with the oldest first, and for each the number of its unbroken stretch."""
    order = np.argsort(groups, kind="stable")
    times, notes = _times(table, order, groups[order][1:] == groups[order][:-1])
    if times:
        direction = (
            -1 if times.values[order[0]] > times.values[order[groups[order] == groups[order[0]]][-1]] else 1
        )
        order = np.lexsort((direction * np.arange(table.n_rows), times.values, groups))
    breaks = groups[order][1:] != groups[order][:-1]
    if times and times.in_days and not breaks.all():
        steps = np.diff(times.values[order])
        holes = ~breaks & (steps > max(_SHORTEST_GAP, 1.5 * np.quantile(steps[~breaks], 0.9)))
        if holes.any():
            notes.append(f"No lag reaches across the {holes.sum():,} long gap(s) in {times.column!r}.")
        breaks |= holes
    elif len(table.names) == 1 and table.n_rows > 1:
        # In a lone column a blank line is how a missing value looks.
        breaks |= np.diff(table.lines) > np.diff(table.lines).min()
    return order, np.r_[0, np.cumsum(breaks)], notes


def _times(table: Table, order: Integers, in_group: np.ndarray) -> tuple[Times | None, list[str]]:
    found = list(times_in(table))
    for times in found:
        steps = np.diff(times.values[order])[in_group]
        if steps.any() and (steps.min() >= 0 or steps.max() <= 0):
            if times.in_days and not steps.all() and len({each.column for each in found}) == 1:
                break
            newest = f"The newest {times.column!r} comes first, so lags look down the file, at earlier rows."
            return times, [newest] if steps.max() <= 0 else []
    for times in (each for each in found if each.in_days):
        starts = np.r_[0, np.cumsum(~in_group)]
        if (
            len(np.unique(np.c_[starts, times.values[order]], axis=0)) == len(order)
            and not times.is_ambiguous
        ):
            return times, [f"For lags, the rows are put in the order of {times.column!r}."]
        text = (
            f"The dates in {times.column!r} repeat or are out of order, so lags follow the file's own order "
            "and may mix series. Give --by for several series, or sort the rows with the oldest first."
        )
        return None, [Caution("time-order", text)]
    return None, ["No column of dates orders the rows, so lags take the first row to be the oldest."]
