"""Cells such as <0.5, ND<10 and ≥ 2000, which give a limit in place of a value."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from skewfit.files.tables.cells import Cells
from skewfit.files.tables.spelling import Kind, limit_in
from skewfit.files.tables.values import Values, read_values


def with_limits(
    values: Values, load_cells: Callable[[], Sequence[Cells]]
) -> tuple[Values, np.ndarray] | None:
    """Return the values with each limit in place of its word, and each row's side, or None without limits."""
    is_word = values.kinds == Kind.WORD.value
    if not is_word.any():
        return None
    places: dict[str, int] = {}
    rows, codes, start = [], [], 0
    for run in load_cells():
        own = np.flatnonzero(is_word[start : start + len(run)])
        codes += [places.setdefault(run[row], len(places)) for row in own.tolist()]
        rows.append(own + start)
        start += len(run)
    found = [limit_in(text) or (0, text) for text in places]
    if not any(side for side, _ in found):
        return None
    limits, words = read_values(Cells.of([number for _, number in found])), np.concatenate(rows)
    numbers, kinds, sides = values.numbers.copy(), values.kinds.copy(), np.zeros(len(is_word), np.int8)
    numbers[words], kinds[words] = limits.numbers[codes], limits.kinds[codes]
    sides[words] = np.array([side for side, _ in found])[codes]
    units = {unit: int(words[codes.index(place)]) for unit, place in limits.units.items()} | values.units
    return replace(values, numbers=numbers, kinds=kinds, units=units), sides
