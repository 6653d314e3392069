"""This module repeats a table's own columns beside a result, so that each cell keeps its meaning."""

import re
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from skewfit.errors import InputError
from skewfit.files.tables.table import Table

# An integer that int64 holds and writes back with the same spelling.
_PLAIN_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")
_THOUSANDS = re.compile(r"\d[.,]\d{3}")


def echoed(table: Table, names: Iterable[str]) -> dict[str, np.ndarray]:
    """Return columns to repeat beside a result, as arrays. Labels such as 007 keep their spelling."""
    columns = {}
    for name in names:
        # A column that cannot be read at all, such as one of two with a name, is left out.
        with suppress(InputError):
            columns[name] = _echoed(table, name)
    return columns


def _echoed(table: Table, name: str) -> np.ndarray:
    """Return a column as floats if it has fractions or thousands, as plain integers, or else as text."""
    if table.is_numeric(name):
        # A stray word in a column that the model does not use is no reason to stop.
        with suppress(InputError):
            numbers = table.numbers(name)
            # Beside results with a decimal point, a cell such as 7.000 would no longer mean 7000.
            if (numbers > np.floor(numbers)).any() or any(map(_THOUSANDS.search, table.labels(name).levels)):
                return numbers
    labels = table.labels(name)
    if not all(map(_PLAIN_INTEGER.fullmatch, labels.levels)):
        return np.array([*labels.levels, None], dtype=object)[labels.codes]
    integers = [int(level) for level in labels.levels]
    return np.array([*integers, None] if (labels.codes < 0).any() else integers)[labels.codes]
