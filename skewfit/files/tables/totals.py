"""The row of totals that spreadsheets put below the data, and that would pass for an outlier."""

import re
from dataclasses import replace

import numpy as np

from skewfit.files.tables.column import Column
from skewfit.files.tables.spelling import Kind
from skewfit.files.tables.table import Table

_SUMMARY = re.compile(
    r"((grand |sub)?totals?|sum|summe|gesamt|totale|totaal|somme|suma|mean|average|avg|all)\s*:?",
    re.IGNORECASE,
)
_ROUNDING = 1e-3  # relative: a printed total adds up the values before they were rounded


def without_totals(table: Table) -> Table:
    """Drop a last row that is labelled as a summary and is one. Where only the label says so, note it."""
    columns, last = table.contents.columns, table.n_rows - 1
    if last < 2:
        return table
    label = next(filter(None, (_summary_label(column, last) for column in columns)), None)
    where = f"{table.contents.unit} {table.lines[last]}"
    if label is None:
        return table
    if any(_sums_up(column) for column in columns if column.is_numeric):
        table.contents.notes.append(f"Left out {where} ({label!r}), which sums up the rows above it.")
        return replace(table, chosen=slice(0, last))
    table.contents.notes.append(f"The last row, on {where}, is read as data despite its label {label!r}.")
    return table


def _summary_label(column: Column, last: int) -> str | None:
    """The last cell, if it is a word such as Total that no other row of the column has."""
    if column.is_converted and column.values.kinds[last] != Kind.WORD:
        return None
    if not _SUMMARY.fullmatch(label := column.text(last)):
        return None
    codes = column.labels.codes
    return label if np.count_nonzero(codes == codes[last]) == 1 else None


def _sums_up(column: Column) -> bool:
    above, last = column.reading.numbers[:-1], column.reading.numbers[-1]
    above = above[~np.isnan(above)]
    with np.errstate(all="ignore"):
        summaries = np.array([above.sum(), above.sum() / len(above)])
        return bool(last != 0 and (np.abs(summaries - last) <= _ROUNDING * abs(last)).any())
