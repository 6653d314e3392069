"""This module finds the cell of each tied value, which no component may be much narrower than.

A component that shrinks onto tied rows gains likelihood without end, but ties say only that the values were
rounded, or heaped on a round number or a limit. A rounded value's cell is the distance to the next value. A
lump's is the room that as many other rows take up beside it. A value that occurs once has no cell.
"""

from functools import partial

import numpy as np

from skewfit.numerics.arrays import Floats, Integers

# A value is merely rounded if its repeats are at most this many times the rows of its two neighbours. That
# holds for a normal group until the step of the rounding is 2.3 standard deviations.
_LUMP_RATIO = 3.0
_BISECTIONS = 14  # of the log of a distance, which leave it right to 1% whatever the range of the gaps


def cell_widths(values: Floats, weights: Floats | None) -> Floats:
    """Return the width (rows,) of the cell of each of one response's values."""
    distinct, places = np.unique(values, return_inverse=True)
    counts, widths = np.bincount(places, weights).astype(float), np.zeros(len(distinct))
    tied = np.flatnonzero(counts > 1)
    # A lump of most of the rows outnumbers all the others, and so is measured against half of them.
    repeats = np.minimum(counts[tied] - 1, (counts.sum() - counts[tied]) / 2)
    neighbours = np.r_[0.0, counts][tied] + np.r_[counts, 0.0][tied + 1]
    distance_holding = partial(_distance_holding, distinct, counts, tied)
    near = distance_holding(repeats / _LUMP_RATIO)
    # A lump's cell leaves out the empty space around it, and does not stretch from a small group to the next.
    gaps = np.r_[np.inf, np.diff(distinct), np.inf]
    empty = np.minimum(gaps[tied], gaps[tied + 1])
    of_lump = np.minimum(distance_holding(repeats) - empty, _LUMP_RATIO * (near - empty))
    widths[tied] = np.where(_LUMP_RATIO * neighbours >= repeats, near, of_lump)
    return widths[places]


def _distance_holding(distinct: Floats, counts: Floats, chosen: Integers, wanted: Floats) -> Floats:
    """Return the least distance from each chosen value within which the other values have `wanted` rows."""
    running, centres = np.r_[0.0, np.cumsum(counts)], distinct[chosen]

    def within(log_distance: Floats) -> tuple[Integers, Integers]:
        """Return the bounds of the slice of the values that lie so near."""
        distance = np.exp(log_distance)
        return distinct.searchsorted(centres - distance), distinct.searchsorted(centres + distance, "right")

    low = np.full(len(chosen), np.log(np.diff(distinct).min() / 2))
    high = np.full(len(chosen), np.log(2 * np.ptp(distinct)))
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        first, stop = within(middle)
        is_enough = running[stop] - running[first] - counts[chosen] >= wanted
        low, high = np.where(is_enough, low, middle), np.where(is_enough, middle, high)
    first, stop = within(high)
    return np.maximum(centres - distinct[first], distinct[stop - 1] - centres)
