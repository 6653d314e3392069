"""A fit of one response whose rows are censored, or whose scale or skew varies."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from skewfit.inference.views.scalar import CENTILES, Centiles, ScalarView
from skewfit.models.observations import stand_ins
from skewfit.numerics.weighted import thinned
from skewfit.reports.figures.labels import fitted
from skewfit.reports.figures.pieces import draw_histogram, draw_points, percent
from skewfit.reports.figures.style import (
    BLUE,
    DATA_GREY,
    VERMILION,
    add_caption,
    house_style,
    new_figure,
    series_style,
)

_MOST_MARKS = 1_000


@house_style()
def scalar_figure(view: ScalarView, response: str, title: str) -> Figure:
    figure, (grid,) = new_figure(1, 2, panel=(3.9, 3.6)) if view.centiles else new_figure(panel=(5.2, 3.7))
    remarks = _draw_centiles(grid[0], view.centiles, response) if view.centiles else []
    axes = grid[-1]
    if view.scores is not None:
        draw_histogram(axes, view.scores, view.span, view.weights)
    for index, (label, steps) in enumerate(view.staircases.items()):
        style = series_style(index + 1) if label else {"color": DATA_GREY, "linestyle": "-"}
        axes.plot(steps.x, steps.probability, label=label or steps.method, linewidth=1.0, **style)
    for index, (label, curve) in enumerate(view.curves.items()):
        axes.plot(curve.x, curve.density, label=label, **series_style(index))
    if view.scores is None:
        axes.set(xlabel=view.name, ylabel="probability below", xlim=view.span, ylim=(-0.01, 1.01))
        axes.legend(loc="upper left" if len(view.curves) + len(view.staircases) <= 3 else "lower right")
    else:
        axes.set(xlabel="quantile residual", ylabel="density", xlim=view.span)
        remarks.append("Under a right model the quantile residuals follow the standard normal curve.")
    methods = {steps.method for steps in view.staircases.values()}
    if "Turnbull" in methods:
        remarks.append("Turnbull's estimate is drawn straight across each interval that holds its mass.")
    if len(view.staircases) > 1:
        remarks.append("Each model's quantile residuals should follow the standard normal curve.")
    figure.suptitle(title)
    add_caption(figure, " ".join(remarks))
    return figure


def _draw_centiles(axes: Axes, view: Centiles, response: str) -> list[str]:
    along, x, (lower, upper) = view.along, view.x, view.bounds.T
    if along and along.levels:
        x = x + np.random.default_rng(0).uniform(-0.25, 0.25, len(x))
        axes.set_xticks(along.nodes, [fitted(level, 60 // len(along.levels)) for level in along.levels])
    if (is_exact := lower == upper).any():
        draw_points(axes, x[is_exact], lower[is_exact])
    remarks, middles = [], stand_ins(view.bounds)
    for rows, marker, side in ((np.isinf(lower), "v", "below"), (np.isinf(upper), "^", "above")):
        if len(shown := np.flatnonzero(rows)[thinned(rows.sum(), _MOST_MARKS)]):
            axes.plot(
                x[shown],
                middles[shown],
                marker,
                color=VERMILION,
                markersize=3,
                markeredgewidth=0.6,
                fillstyle="none",
            )
            remarks.append(f"{'▽' if side == 'below' else '△'} marks a limit that the value is {side}.")
    if len(bins := np.flatnonzero(np.isfinite(upper - lower) & ~is_exact)):
        shown = bins[thinned(len(bins), _MOST_MARKS)]
        axes.vlines(x[shown], lower[shown], upper[shown], color=DATA_GREY, linewidth=0.7, alpha=0.6, zorder=1)
    axes.set(xlabel=along.name if along else "fitted median", ylabel=response)
    if along is None:
        axes.plot([x.min(), x.max()], [x.min(), x.max()], color=BLUE)
        return ["The line is that of equality.", *remarks]
    low, high = middles.min(), middles.max()
    for share, curve in zip(CENTILES, view.curves, strict=True):
        style = {
            "color": BLUE,
            "linewidth": 1.5 if share == 0.5 else 0.9,
            "linestyles": "-" if 0.05 < share < 0.95 else "--",
        }
        if along.levels:
            axes.hlines(curve, along.nodes - 0.35, along.nodes + 0.35, **style)  # type: ignore[arg-type]
        else:
            axes.plot(along.nodes, curve, linestyle=style.pop("linestyles"), **style)  # type: ignore[arg-type]
    # A heavy tail's outer centile must not squeeze the rows.
    bottom, top = axes.get_ylim()
    axes.set_ylim(max(bottom, low - 0.5 * (high - low)), min(top, high + 0.5 * (high - low)))
    return [f"Lines are the fitted centiles: {', '.join(map(percent, CENTILES))}.", *remarks]
