"""Finds the jump that a share split leaves in prices that were not adjusted for it."""

import numpy as np

from skewfit.cautions import Caution, Mistake
from skewfit.files.tables.table import Table
from skewfit.files.time_order import TimeOrder
from skewfit.numerics.arrays import Floats, Mask

_SPLITS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 100, 1000])
_NEARBY = 30  # so many returns on each side of a jump give their usual size
_WIDEST_MISS = 0.25  # in the log. With more room than this, any jump is near some ratio.


def split_notes(table: Table, column: str, order: TimeOrder, matters: Mask) -> list[str]:
    """Refuse a jump that is a split's ratio but for an ordinary day's change, on a calm market.

    A crash seldom lands on such a ratio, and wild days come with it. A nearer miss is a warning.
    """
    is_known = ~np.isnan(values := table.numbers(column)[order.order])
    rows, groups, values = order.order[is_known], order.groups[is_known], values[is_known]
    if not (np.isfinite(values) & (values > 0)).all():
        return []
    is_step = np.diff(groups) == 0
    rows, before, after = rows[1:][is_step], values[:-1][is_step], values[1:][is_step]
    sizes, signs, found = np.abs(np.log(after / before)), np.sign(after - before), []
    if len(sizes) < _NEARBY or not (typical := np.median(sizes)):
        return []
    for place in np.flatnonzero(matters[rows] & (sizes > max(0.3, 10 * typical))).tolist():
        nearby, adjacent = _around(sizes, place, _NEARBY), _around(sizes, place, 5)
        # A price both rises and falls, unlike sorted values or a running sum, and a spike is no new level.
        is_price = abs(_around(signs, place, _NEARBY).mean()) < 0.6
        if not is_price or sizes[place] < 2 * adjacent.max():
            continue
        # The standard deviation, with little weight for any other jump.
        sd = 1.25 * np.minimum(nearby, 6 * max(np.median(nearby), typical)).mean()
        misses = np.abs(sizes[place] - np.log(_SPLITS))
        if sizes[place] > 10 * sd and misses.min() < 4 * sd < _WIDEST_MISS:
            is_clear = sizes[place] > 20 * sd and misses.min() < 3 * sd and adjacent.mean() < 1.75 * sd
            found.append((is_clear, place, _SPLITS[misses.argmin()]))
    if not found:
        return []
    is_clear, place, ratio = max(found)
    row, operation = int(rows[place]), "divide" if after[place] < before[place] else "multiply"
    others = f" (there are {len(found)} such jumps)" if len(found) > 1 else ""
    text = (
        f"{table.place(row, column)}: the value goes from {before[place]:g} to "
        f"{after[place]:g}, by a factor of about {ratio:g}, as at a share split{others}. That "
        f"would count as a real change. Use adjusted prices, or {operation} the earlier ones by {ratio:g}."
    )
    return [(Mistake if is_clear else Caution)("share-split", text)]


def _around(values: Floats, place: int, reach: int) -> Floats:
    return np.r_[values[max(place - reach, 0) : place], values[place + 1 : place + 1 + reach]]
