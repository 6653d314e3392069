"""A distribution through given quantiles, and the fan chart of a table of distributions."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from skewfit.inference.views.fan import COVERAGES, Fan, Marked
from skewfit.reports.figures.labels import fitted, percent
from skewfit.reports.figures.pieces import draw_curve
from skewfit.reports.figures.style import BLUE, VERMILION, add_caption, house_style, new_figure

# One for each of COVERAGES, the widest band being the palest.
_SHADES = ("#D3E6F3", "#A3CAE5", "#6FABD3")
# These limits were chosen by eye, to keep labels from touching.
_MOST_LABELLED_QUANTILES = 9
_MOST_NAMED_ROWS = 30
_TICKS_OF_A_SERIES = 7
_LETTERS_ACROSS = 95


@house_style()
def marked_figure(view: Marked, title: str) -> Figure:
    """Draw a density and its distribution function, and mark on both the quantiles that were given."""
    figure, ((left, right),) = new_figure(1, 2, panel=(3.7, 3.3))
    draw_curve(left, view.curve)
    left.vlines(view.values, 0, view.heights, color=VERMILION, linewidth=0.9, linestyles=":")
    left.plot(view.values, view.heights, "o", color=VERMILION, markersize=3.5)
    right.plot(view.curve.x, view.cdf, color=BLUE)
    right.plot(view.values, view.probabilities, "o", color=VERMILION, markersize=4)
    if len(view.values) <= _MOST_LABELLED_QUANTILES:
        for value, probability in zip(view.values, view.probabilities, strict=True):
            offset, side = ((-5, 3), "right") if probability < 0.5 else ((5, -9), "left")
            text, point = percent(probability), (value, probability)
            right.annotate(text, point, offset, textcoords="offset points", ha=side, size=7.5, c=VERMILION)
    span = view.curve.x[[0, -1]]
    left.set(xlabel="value", ylabel="density", xlim=span, ylim=(0, None))
    right.set(xlabel="value", ylabel="probability below", xlim=span, ylim=(-0.01, 1.01))
    figure.suptitle(title)
    add_caption(
        figure, "Dots are the given quantiles. Where they are matched, they lie on the curve at the right."
    )
    return figure


@house_style()
def fan_figure(fan: Fan) -> Figure:
    """Draw each row's central intervals, as joined bands for a series and otherwise as bars."""
    figure, ((axes,),) = new_figure(panel=(7.2, 3.9))
    x, is_joined = fan.positions, fan.is_series and len(fan.positions) > 1
    for coverage, (lower, upper), shade in zip(COVERAGES, fan.bands, _SHADES, strict=True):
        if is_joined:
            axes.fill_between(x, lower, upper, color=shade, linewidth=0, label=percent(coverage))
        else:
            axes.bar(x, upper - lower, 0.7, lower, color=shade, label=percent(coverage))
    if is_joined:
        axes.plot(x, fan.median, color=BLUE, linewidth=1.0, label="median")
        # A row between two gaps has no band to belong to, and so gets a line of its own.
        is_present = np.pad(np.isfinite(fan.median), 1)
        is_alone = is_present[1:-1] & ~is_present[:-2] & ~is_present[2:]
        axes.vlines(x[is_alone], *fan.bands[0][:, is_alone], color=_SHADES[-1])
    else:
        axes.hlines(fan.median, x - 0.35, x + 0.35, color=BLUE, label="median")
    axes.use_sticky_edges = False
    if fan.outcomes:
        # The space keeps a name that starts with an underscore in the legend.
        label, size = f" {fitted(fan.outcomes.name, 24)}", 3 if len(x) <= 100 else 2.2
        axes.plot(x, fan.outcomes.values, "o", color=VERMILION, ms=size, markeredgewidth=0, label=label)
    _label_rows(axes, fan)
    axes.set(xlabel=fan.name, ylabel="value")
    axes.margins(x=0.01)
    figure.legend(loc="outside upper center", ncols=5)
    add_caption(
        figure, "Each band holds that much of the row's probability, with equal tails on either side."
    )
    return figure


def _label_rows(axes: Axes, fan: Fan) -> None:
    """Name each of a few unordered rows on the x axis, or else some rows that are evenly spaced."""
    x = fan.positions
    count = len(x) if not fan.is_series and len(x) <= _MOST_NAMED_ROWS else min(len(x), _TICKS_OF_A_SERIES)
    # The targets are nudged down, so that rounding cannot carry one past its row.
    ticks = np.unique(np.searchsorted(x, np.linspace(x[0], x[-1], count) - 1e-9 * np.ptp(x)))
    labels = [fitted(fan.labels[row], 16) for row in ticks]
    if len(ticks) * (2 + max(map(len, labels))) > _LETTERS_ACROSS:
        axes.set_xticks(x[ticks], labels, rotation=45, ha="right")
    else:
        axes.set_xticks(x[ticks], labels)
