"""The estimates of many fits side by side, with their intervals."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from skewfit import limits
from skewfit.inference.estimates import Estimate
from skewfit.reports.figures.labels import fitted
from skewfit.reports.figures.profile import symbol
from skewfit.reports.figures.style import BLUE, add_caption, house_style, new_figure

_MOST_NAMED = 40


@house_style()
def estimates_figure(fits: Mapping[str, Mapping[str, Estimate]], label: str | None) -> Figure:
    """A panel for each parameter, and in it a row for each fit."""
    names = list(dict.fromkeys(name for estimates in fits.values() for name in estimates))
    limits.PANELS.check(len(names))
    columns, height = min(len(names), 4), 1.2 + 0.17 * min(len(fits), _MOST_NAMED)
    figure, grid = new_figure(-(-len(names) // columns), columns, panel=(2.1, height), sharey=True)
    rows, absent = np.arange(len(fits)), Estimate.from_dict(None)
    for axes, name in zip(grid.ravel(), names, strict=False):
        found = [estimates.get(name, absent) for estimates in fits.values()]
        at, lower, upper = np.array([[each.estimate, each.lower, each.upper] for each in found]).T
        shown = ~np.isnan(lower) & np.isfinite(at)
        axes.plot(at[shown], rows[shown], "o", color=BLUE, markersize=3)
        ends = np.array([lower, upper])[:, shown]
        axes.hlines(rows[shown], *np.where(np.isinf(ends), at[shown], ends), color=BLUE)
        edges = axes.set_xlim(axes.get_xlim())
        for end, edge, marker in zip(ends, edges, "<>", strict=True):
            if not len(open_rows := rows[shown][np.isinf(end)]):
                continue
            axes.hlines(open_rows, at[open_rows], edge, color=BLUE)
            axes.plot(0 * open_rows + edge, open_rows, marker, color=BLUE, markersize=4, clip_on=False)
        axes.set(xlabel=symbol(name), ylim=(len(fits) - 0.5, -0.5))
        axes.set_yticks(
            *((rows, [fitted(title, 24) for title in fits]) if len(fits) <= _MOST_NAMED else ([],))
        )
    for unused in grid.ravel()[len(names) :]:
        unused.remove()
    grid[0, 0].set_ylabel(label or "")
    add_caption(
        figure,
        "Estimates with their intervals. An arrow is an open end. An estimate that is infinite or has no "
        "interval is left out.",
    )
    return figure
