"""Rows along time, between the quantiles that a model gives each of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from skewfit.numerics.arrays import Floats
from skewfit.reports.figures.labels import fitted, percent
from skewfit.reports.figures.pieces import draw_points
from skewfit.reports.figures.style import BLUE, DATA_GREY, VERMILION, add_caption, house_style, new_figure
from skewfit.reports.text.layout import listed

# Of a longer series only the end is drawn, since its rows could not be told apart.
_MOST_ROWS = 10_000
_TITLE_LETTERS = 90  # that fit across the figure


@dataclass(frozen=True)
class Series:
    """One response's values, and its quantiles by their probabilities. Each array is (rows,)."""

    name: str
    values: Floats
    quantiles: Mapping[float, Floats]
    bounds: Floats | None = None  # (rows, 2), if any row is censored


@dataclass(frozen=True)
class Along:
    """The place of each row along the axis, in increasing order."""

    name: str
    places: Floats
    are_dates: bool = False  # the places are then days since 1970


@house_style()
def series_figure(series: Sequence[Series], along: Along, title: str) -> Figure:
    """Draw a panel for each response. The rows beyond the outermost quantile on either side stand out."""
    figure, grid = new_figure(len(series), 1, panel=(7.6, 3.6 if len(series) == 1 else 2.4), sharex=True)
    for axes, own in zip(grid[:, 0], series, strict=True):
        _draw(axes, own, along.places)
    axes.set_xlabel(along.name)
    if along.are_dates:
        axes.xaxis.set_major_locator(locator := AutoDateLocator())
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    figure.suptitle(fitted(title, _TITLE_LETTERS, lines=2))
    probabilities = sorted(series[0].quantiles)
    caption = (
        f"Lines are each row's quantiles at {listed(map(percent, probabilities))}. Orange rows lie beyond "
        "the outermost."
    )
    if series[0].bounds is not None and np.isinf(series[0].bounds).any():
        caption += " A triangle is a limit, and points towards the real value."
    if len(along.places) > _MOST_ROWS:
        caption += f" These are the last {_MOST_ROWS:,} of {len(along.places):,} rows."
    add_caption(figure, caption)
    return figure


def _draw(axes: Axes, series: Series, places: Floats) -> None:
    x, y = places[-_MOST_ROWS:], series.values[-_MOST_ROWS:]
    curves = {probability: own[-_MOST_ROWS:] for probability, own in sorted(series.quantiles.items())}
    lowest, highest = min(curves), max(curves)
    least, most = (y, y) if series.bounds is None else series.bounds[-_MOST_ROWS:].T
    is_outside = ((most < curves[lowest]) & (lowest < 0.5)) | ((least > curves[highest]) & (highest > 0.5))
    for probability, curve in curves.items():
        axes.plot(
            x, curve, "-", color=BLUE, linewidth=0.8, alpha=1 if probability in (lowest, highest) else 0.45
        )
    if lowest < 0.5 < highest:
        axes.fill_between(x, curves[lowest], curves[highest], color=BLUE, alpha=0.08, linewidth=0)
    is_closed = np.isfinite(least) & np.isfinite(most)
    draw_points(axes, x[is_closed & ~is_outside], y[is_closed & ~is_outside])
    for marker, rows in {"v": np.isinf(least), "^": np.isinf(most)}.items():
        axes.plot(
            x[rows], y[rows], marker, color=DATA_GREY, markersize=4, fillstyle="none", markeredgewidth=0.6
        )
    axes.plot(x[is_outside], y[is_outside], "o", color=VERMILION, markersize=3, markeredgewidth=0, zorder=3)
    # A heavy tail's outer quantile must not squeeze the rows.
    low, high, margin = np.nanmin(y), np.nanmax(y), 0.08 * (np.nanmax(y) - np.nanmin(y)) or 1.0
    bottom, top = (extreme(np.r_[y, *curves.values()]) for extreme in (np.nanmin, np.nanmax))
    axes.set(
        ylabel=series.name,
        ylim=(max(bottom, low - 4 * margin) - margin / 2, min(top, high + 4 * margin) + margin / 2),
    )
