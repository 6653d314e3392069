"""The estimates of many fits side by side, with their intervals."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from skewfit import limits
from skewfit.inference.estimates import Estimate
from skewfit.reports.figures.labels import fitted, symbol
from skewfit.reports.figures.style import BLUE, add_caption, house_style, new_figure

# With more fits than this the figure stops growing, and so has no room for their names.
_MOST_NAMED = 40
_PANELS_ACROSS = 4
# An axis is made longer by this fraction where an interval is open, so that the line is seen to go on
# well past its estimate. The value was chosen by eye.
_ROOM_FOR_ARROW = 0.3


@house_style()
def estimates_figure(fits: Mapping[str, Mapping[str, Estimate]], label: str | None) -> Figure:
    """Draw a panel for each parameter, and in it a row for each fit. `label` says what the fits differ in."""
    names = list(dict.fromkeys(name for estimates in fits.values() for name in estimates))
    limits.PANELS.check(len(names))
    columns, height = min(len(names), _PANELS_ACROSS), 1.2 + 0.17 * min(len(fits), _MOST_NAMED)
    figure, grid = new_figure(math.ceil(len(names) / columns), columns, panel=(2.1, height), sharey=True)
    titles = [fitted(title, 24) for title in fits] if len(fits) <= _MOST_NAMED else []
    for axes, name in zip(grid.ravel(), names, strict=False):
        _draw_intervals(axes, [estimates.get(name, Estimate(math.nan)) for estimates in fits.values()])
        axes.set(xlabel=symbol(name), ylim=(len(fits) - 0.5, -0.5))
        axes.set_yticks(range(len(titles)), titles)
    for unused in grid.ravel()[len(names) :]:
        unused.remove()
    grid[0, 0].set_ylabel(label or "")
    add_caption(
        figure,
        "Estimates with their intervals. An arrow is an open end. An estimate that is infinite or has no "
        "interval is left out.",
    )
    return figure


def _draw_intervals(axes: Axes, estimates: Sequence[Estimate]) -> None:
    """Draw each estimate on its own row. An open end runs to the edge of the axes, and has an arrow."""
    values = np.array([[each.estimate, each.lower, each.upper] for each in estimates])
    rows = np.flatnonzero(np.isfinite(values[:, 0]) & ~np.isnan(values[:, 1]))
    points, ends = values[rows, 0], values[rows, 1:].T  # (rows,) and (2, rows)
    is_open = np.isinf(ends)
    axes.plot(points, rows, "o", color=BLUE, markersize=3)
    axes.update_datalim([(end, 0) for end in ends[~is_open]])
    axes.autoscale_view()
    edges = np.array(axes.get_xlim())
    edges += _ROOM_FOR_ARROW * np.ptp(edges) * np.where(is_open.any(axis=1), [-1, 1], 0)
    axes.set_xlim(*edges)
    axes.hlines(rows, *np.where(is_open, edges[:, None], ends), color=BLUE)
    for edge, open_rows, marker in zip(edges, (rows[side] for side in is_open), "<>", strict=True):
        if len(open_rows):
            axes.plot(np.full(len(open_rows), edge), open_rows, marker, color=BLUE, ms=4, clip_on=False)
