"""This module finds the rows that have a value in every column that is used."""

from collections.abc import Mapping

import numpy as np

from skewfit.files.tables.table import Table
from skewfit.numerics.arrays import Mask


def complete_rows(
    table: Table, columns: Mapping[str, bool], known: Mapping[str, Mask] | None = None
) -> tuple[Mask, str]:
    """Return a mask of the complete rows, and words for a message on where the gaps are.

    `columns` tells for each column whether it is read as categories. `known` has the missing rows of
    further columns.
    """
    complete = np.ones(table.n_rows, bool)
    counts = []
    found = {
        column: table.labels(column).codes < 0 if is_categorical else np.isnan(table.numbers(column))
        for column, is_categorical in columns.items()
    }
    for column, missing in (known or {}).items():
        found[column] = missing | found.get(column, False)
    # A moving average's name is long, and it is missing only while it starts.
    starting = [found.pop(name) for name in list(found) if name.startswith("ewma(") and table.has(name)]
    for column, missing in found.items():
        if missing.any():
            complete &= ~missing
            counts.append(f"{np.count_nonzero(missing):,} in {table.resolve(column)!r}")
    if count := np.count_nonzero(is_starting := np.any(starting, axis=0) & complete):
        complete &= ~is_starting
        counts.append(f"{count:,} that only start the moving averages")
    lines = table.lines[~complete]
    listed = ", ".join(map(str, lines[:5].tolist())) + (", ..." if len(lines) > 5 else "")
    gaps = ", ".join(counts[:8]) + (", ..." if len(counts) > 8 else "")
    unit = table.unit + ("s" if len(lines) > 1 else "")
    return complete, f"{gaps}; {unit} {listed}"
