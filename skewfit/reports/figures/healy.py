"""Healy's plots, and QQ plots of each response's residuals."""

import math
import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from skewfit import limits
from skewfit.inference.healy import DistancePanel, Healy, Panel
from skewfit.numerics.arrays import Integers, thinned
from skewfit.reports.figures.style import (
    BLUE,
    DATA_GREY,
    FILL_GREY,
    VERMILION,
    add_caption,
    new_figure,
    percent,
    stretch,
)
from skewfit.reports.text.layout import capitalized

# More markers than this would merge into a line, and only make the file larger.
_MOST_MARKERS = 600
# More line numbers than this would make the key cover the points.
_MOST_NAMED = 8
# A QQ plot of Q whose largest value is this many medians gets asinh scales, since its body would otherwise
# shrink into one corner. The value was chosen by eye.
_STRETCHED_FROM = 300


def healy_figure(healy: Healy, lines: Integers) -> Figure:
    """Draw a panel for each fit's distances and each response. `lines` has each row's line in the file."""
    count = len(healy.panels) + len(healy.marginals)
    limits.PANELS.check(count)
    columns = count if count <= 3 else 2 if count <= 6 else 4
    side = 3.4 if columns <= 2 else 2.7
    figure, grid = new_figure(math.ceil(count / columns), columns, panel=(side, side + 0.15))
    places = iter(grid.ravel())
    for panel in healy.panels:
        _draw_distances(next(places), panel, healy.kind, lines)
    kind, reference = ("residuals", healy.errors) if healy.errors else ("quantile residuals", "normal")
    for name, marginal in healy.marginals.items():
        axes = next(places)
        _draw_panel(axes, marginal)
        axes.set(title=f"{name} {kind}", xlabel=f"{reference} quantile", ylabel="observed quantile")
    for unused in places:
        unused.remove()
    add_caption(figure, _caption(healy))
    return figure


def _caption(healy: Healy) -> str:
    shaded = f"Shaded: pointwise {percent(healy.level)}"
    if not healy.replicates:
        return f"{shaded} band, for a known model."
    rest = "; for residuals, a known model" if healy.marginals else ""
    return (
        f"{shaded} envelope of {healy.replicates:,} refitted simulations{rest}.\n"
        "p is for the Anderson–Darling statistic."
    )


def _draw_panel(axes: Axes, panel: Panel) -> None:
    """Draw the observed values against the nominal ones, over the line of equality and the band."""
    shown = thinned(len(panel.nominal), _MOST_MARKERS)
    x, y = panel.nominal[shown], panel.observed[shown]
    axes.plot(x, y, "o", color=BLUE, markersize=2.8 if len(x) <= 250 else 1.8, markeredgewidth=0, zorder=3)
    axes.plot(x[[0, -1]], x[[0, -1]], color=DATA_GREY, linestyle="-", linewidth=0.7)
    # In a heavy tail the band flares far beyond the data, which should set the limits.
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
    axes.fill_between(x, panel.lower[shown], panel.upper[shown], color=FILL_GREY, linewidth=0)


def _draw_distances(axes: Axes, panel: DistancePanel, kind: str, lines: Integers) -> None:
    """Draw one fit's PP or QQ plot of the distances Q, and mark the least likely rows."""
    quantity = "quantile of Q" if kind == "qq" else "probability"
    axes.set(xlabel=f"nominal {quantity}", ylabel=f"observed {quantity}")
    largest = max(panel.observed[-1], panel.nominal[-1])
    if kind == "qq" and largest > _STRETCHED_FROM * np.median(panel.nominal):
        stretch(axes, "x", "asinh", (0, panel.nominal[-1]))
        stretch(axes, "y", "asinh", (0, largest))
    _draw_panel(axes, panel)
    tested = "" if panel.p_value is None else f", p = {panel.p_value:.2g}"
    axes.set_title(f"{capitalized(panel.title)}: largest gap {panel.max_gap:.2g}{tested}")
    named = panel.outliers[:_MOST_NAMED]
    if named:
        # Such rows often crowd into one corner, so a key names them and no label covers another.
        numbers = ", ".join(str(lines[outlier.index]) for outlier in named)
        label = textwrap.fill(f"least likely: {'lines' if len(named) > 1 else 'line'} {numbers}", 30)
        x, y = zip(*((outlier.nominal, outlier.observed) for outlier in named), strict=True)
        axes.plot(x, y, "D", color=VERMILION, markersize=3.2, markeredgewidth=0, zorder=4, label=label)
        axes.legend(loc="upper left", handletextpad=0.1, borderaxespad=0.2)
