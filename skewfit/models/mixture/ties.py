"""This module finds the cell of each tied value, which no component may be much narrower than.

A component that shrinks onto tied rows gains likelihood without end, but ties say only that the values were
rounded, or heaped on a round number or a limit. A value's cell is as wide as the distance within which other
rows are as numerous as its own repeats. For rounded values that is the step of the rounding. For a lump it is
the room that so many rows take up among their neighbours. A value that occurs once has no cell.
"""

import numpy as np

from skewfit.numerics.arrays import Floats

_BISECTIONS = 12  # of the log of a width, which leave it right to about 1% whatever the range of the gaps


def cell_widths(values: Floats, weights: Floats | None) -> Floats:
    """Return the width (rows,) of the cell of each of one response's values."""
    distinct, places = np.unique(values, return_inverse=True)
    counts, widths = np.bincount(places, weights), np.zeros(len(distinct))
    tied = np.flatnonzero(counts > 1)
    running = np.r_[0.0, np.cumsum(counts)]
    # A lump of most of the rows outnumbers all the others, and so is measured against half of them.
    wanted = np.minimum(counts[tied] - 1, (running[-1] - counts[tied]) / 2)

    def within(reach: Floats) -> tuple[Floats, Floats]:
        """Return the weight of the other rows within `reach`, and the distance to the furthest of them."""
        first = np.searchsorted(distinct, distinct[tied] - reach, side="left")
        stop = np.searchsorted(distinct, distinct[tied] + reach, side="right")
        furthest = np.maximum(distinct[tied] - distinct[first], distinct[stop - 1] - distinct[tied])
        return running[stop] - running[first] - counts[tied], furthest

    low = np.full(len(tied), np.log(np.diff(distinct).min() / 2))
    high = np.full(len(tied), np.log(2 * np.ptp(distinct)))
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_enough = within(np.exp(middle))[0] >= wanted
        low, high = np.where(is_enough, low, middle), np.where(is_enough, middle, high)
    widths[tied] = within(np.exp(high))[1]
    return widths[places]
