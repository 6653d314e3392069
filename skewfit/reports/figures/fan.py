"""A law through given quantiles, and the fan chart of a table of laws."""

import numpy as np
from matplotlib.figure import Figure

from skewfit.inference.views.fan import COVERAGES, Fan, Marked
from skewfit.reports.figures.labels import fitted
from skewfit.reports.figures.pieces import draw_curve, percent
from skewfit.reports.figures.style import BLUE, VERMILION, add_caption, house_style, new_figure

_SHADES = ("#D3E6F3", "#A3CAE5", "#6FABD3")
_MOST_NAMED, _TICKS = 30, 7


@house_style()
def marked_figure(view: Marked, title: str) -> Figure:
    figure, ((left, right),) = new_figure(1, 2, panel=(3.7, 3.3))
    draw_curve(left, view.curve)
    left.vlines(view.values, 0, view.heights, color=VERMILION, linewidth=0.9, linestyles=":")
    left.plot(view.values, view.heights, "o", color=VERMILION, markersize=3.5)
    right.plot(view.curve.x, view.cdf, color=BLUE)
    right.plot(view.values, view.probabilities, "o", color=VERMILION, markersize=4)
    for value, share in zip(view.values, view.probabilities, strict=True) if len(view.values) <= 9 else ():
        is_low = share < 0.5
        right.annotate(
            percent(share),
            (value, share),
            xytext=(-5, 3) if is_low else (5, -9),
            textcoords="offset points",
            ha="right" if is_low else "left",
            size=7.5,
            color=VERMILION,
        )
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
    figure, ((axes,),) = new_figure(panel=(7.2, 3.9))
    x, is_joined = fan.places, fan.is_series and len(fan.places) > 1
    for coverage, (lower, upper), shade in zip(COVERAGES, fan.bands, _SHADES, strict=True):
        if is_joined:
            axes.fill_between(x, lower, upper, color=shade, linewidth=0, label=percent(coverage))
        else:
            axes.bar(x, upper - lower, 0.7, lower, color=shade, label=percent(coverage))
    if is_joined:
        axes.plot(x, fan.median, color=BLUE, linewidth=1.0, label="median")
        # A law between two gaps has no band to belong to.
        alone = np.convolve(np.isfinite(fan.median), [1, 2, 1])[1:-1] * np.isfinite(fan.median) == 2
        axes.vlines(x[alone], *fan.bands[0][:, alone], color=_SHADES[-1])
    else:
        axes.hlines(fan.median, x - 0.35, x + 0.35, color=BLUE, label="median")
    axes.use_sticky_edges = False
    if fan.outcomes:
        axes.plot(
            x,
            fan.outcomes[1],
            "o",
            color=VERMILION,
            markersize=3 if len(x) <= 100 else 2.2,
            markeredgewidth=0,
            label=f" {fitted(fan.outcomes[0], 24)}",
        )
    count = len(x) if not fan.is_series and len(x) <= _MOST_NAMED else min(len(x), _TICKS)
    ticks = np.unique(np.searchsorted(x, np.linspace(x[0], x[-1], count) - 1e-9 * np.ptp(x)))
    labels = [fitted(fan.labels[row], 16) for row in ticks]
    is_crowded = len(ticks) * (2 + max(map(len, labels))) > 95
    axes.set_xticks(x[ticks], labels, rotation=45 * is_crowded, ha="right" if is_crowded else "center")
    axes.set(xlabel=fan.name, ylabel="value")
    axes.margins(x=0.01)
    figure.legend(loc="outside upper center", ncols=5)
    add_caption(
        figure, "Each band holds that share of the row's probability, with equal tails on either side."
    )
    return figure
