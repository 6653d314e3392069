"""A second scale, in a column's own units, opposite each axis that shows a transform of it."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from skewfit.numerics.arrays import Floats
from skewfit.numerics.inverse import Inverse
from skewfit.reports.figures.labels import fitted, number
from skewfit.reports.figures.style import house_style

# These were chosen by eye. Ticks are at least this fraction of an axis apart, and at 1, 2 and 5 times the
# powers of ten once the column grows by more than this factor along it.
_CLOSEST_TICKS, _WIDE_FACTOR = 0.11, 6
_MOST_PANELS = 2  # in a matrix of small panels there is no room
_LETTERS = 40


@house_style()
def with_own_axes(figure: Figure, scales: Mapping[str, tuple[str, Inverse]]) -> Figure:
    """Return the figure with its second scales.

    `scales` has a column and the way back, by an axis's label.
    """
    for axes in figure.axes if len(figure.axes) <= _MOST_PANELS else ():
        for label, span, is_across in (
            (axes.get_xlabel(), axes.get_xlim(), True),
            (axes.get_ylabel(), axes.get_ylim(), False),
        ):
            if label in scales:
                column, inverse = scales[label]
                second = axes.secondary_xaxis("top") if is_across else axes.secondary_yaxis("right")
                axis, ticks = second.xaxis if is_across else second.yaxis, _ticks(inverse, np.array(span))
                second.set_ticks(
                    inverse.forward(ticks),
                    [f"{tick:,.0f}" if 1e3 <= abs(tick) < 1e7 else number(tick) for tick in ticks],
                )
                axis.set_label_text(fitted(column, _LETTERS))
    return figure


def _ticks(inverse: Inverse, span: Floats) -> Floats:
    """Return round values of the column that lie well apart within the `span` of its transform."""
    reached = inverse(np.linspace(span[0], span[1], 101))
    reached = reached[np.isfinite(reached)]
    low, high = reached.min(), reached.max()
    if high > _WIDE_FACTOR * low >= 0:
        low = reached[reached > 0].min()
        candidates = np.concatenate(
            [LogLocator(subs=[first], numticks=99).tick_values(low, high) for first in (1, 5, 2)]
        )
    else:
        candidates = np.asarray(MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high))
    places = (inverse.forward(candidates) - span[0]) / np.ptp(span)
    kept: list[int] = []
    for index, place in enumerate(places):
        if 0 <= place <= 1 and all(abs(place - places[other]) > _CLOSEST_TICKS for other in kept):
            kept.append(index)
    return np.sort(candidates[kept])
