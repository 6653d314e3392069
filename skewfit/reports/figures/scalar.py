"""A fit of one response whose rows are censored, or whose scale or skew varies."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.typing import LineStyleType

from skewfit.inference.views.scalar import CENTILES, Centiles, ScalarView
from skewfit.models.observations import stand_ins
from skewfit.numerics.arrays import Floats, Integers
from skewfit.numerics.weighted import thinned
from skewfit.reports.figures.labels import fitted, percent
from skewfit.reports.figures.pieces import draw_histogram, draw_points
from skewfit.reports.figures.style import (
    BLUE,
    DATA_GREY,
    VERMILION,
    SeriesStyle,
    add_caption,
    house_style,
    new_figure,
    series_style,
)

# More limits or intervals than this would cover each other.
_MOST_MARKS = 1_000


@house_style()
def scalar_figure(view: ScalarView, response: str, title: str) -> Figure:
    """Draw the fitted distribution against that of the rows, and at its left any centiles."""
    figure, (grid,) = new_figure(1, 2, panel=(3.9, 3.6)) if view.centiles else new_figure(panel=(5.2, 3.7))
    remarks = _draw_centiles(grid[0], view.centiles, response) if view.centiles else []
    axes = grid[-1]
    if view.scores is not None:
        draw_histogram(axes, view.scores, view.span, view.weights)
    for index, (label, steps) in enumerate(view.staircases.items()):
        style = series_style(index + 1) if label else SeriesStyle(color=DATA_GREY, linestyle="-")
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
    """Draw the rows under the fitted centiles, and return the caption's sentences about them."""
    along, x = view.along, view.x
    if along and along.levels:
        x = x + np.random.default_rng(0).uniform(-0.25, 0.25, len(x))  # so that a level's rows stand apart
        axes.set_xticks(along.nodes, [fitted(level, 60 // len(along.levels)) for level in along.levels])
    remarks = _draw_rows(axes, x, view.bounds)
    axes.set(xlabel=along.name if along else "fitted median", ylabel=response)
    if along is None:
        axes.plot([x.min(), x.max()], [x.min(), x.max()], color=BLUE)
        return ["The line is that of equality.", *remarks]
    for probability, curve in zip(CENTILES, view.curves, strict=True):
        width = 1.5 if probability == 0.5 else 0.9
        dashes: LineStyleType = "-" if 0.05 < probability < 0.95 else "--"
        if along.levels:
            axes.hlines(curve, along.nodes - 0.35, along.nodes + 0.35, color=BLUE, lw=width, linestyle=dashes)
        else:
            axes.plot(along.nodes, curve, color=BLUE, linewidth=width, linestyle=dashes)
    # A heavy tail's outer centile must not squeeze the rows.
    values, (bottom, top) = stand_ins(view.bounds), axes.get_ylim()
    margin = 0.5 * np.ptp(values)
    axes.set_ylim(max(bottom, values.min() - margin), min(top, values.max() + margin))
    return [f"Lines are the fitted centiles: {', '.join(map(percent, CENTILES))}.", *remarks]


def _draw_rows(axes: Axes, x: Floats, bounds: Floats) -> list[str]:
    """Draw exact rows as dots, limits as triangles and intervals as lines, and return their key."""
    (lower, upper), remarks = bounds.T, []
    if (is_exact := lower == upper).any():
        draw_points(axes, x[is_exact], lower[is_exact])
    for open_end, limit, marker, key in (
        (lower, upper, "v", "▽ marks a limit that the value is below."),
        (upper, lower, "^", "△ marks a limit that the value is above."),
    ):
        if len(rows := _some_of(np.isinf(open_end))):
            axes.plot(x[rows], limit[rows], marker, color=VERMILION, ms=3, mew=0.6, fillstyle="none")
            remarks.append(key)
    if len(rows := _some_of(np.isfinite(upper - lower) & ~is_exact)):
        axes.vlines(x[rows], lower[rows], upper[rows], color=DATA_GREY, linewidth=0.7, alpha=0.6, zorder=1)
    return remarks


def _some_of(is_wanted: np.ndarray) -> Integers:
    """Return the indices of the wanted rows, thinned to as many as can be seen."""
    return np.flatnonzero(is_wanted)[thinned(is_wanted.sum(), _MOST_MARKS)]
