"""The quantiles that a model gives each of many rows: along time, along a covariate, or as a fan chart."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from skewfit import limits
from skewfit.distributions.ensemble import Ensemble
from skewfit.errors import InputError
from skewfit.files.tables.table import Table
from skewfit.files.time_order import time_order
from skewfit.files.writers import Columns
from skewfit.inference.density_views import COVERAGES, Fan, Outcomes, fan_view
from skewfit.numerics.arrays import Floats, Integers, thinned
from skewfit.reports.figures.pieces import draw_band, draw_points
from skewfit.reports.figures.style import (
    BLUE,
    DATA_GREY,
    VERMILION,
    add_caption,
    fitted,
    new_figure,
    percent,
    series_style,
)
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


def series_figure(series: Sequence[Series], along: Along, title: str) -> Figure:
    """Draw a panel for each response. The rows beyond the outermost quantile on either side stand out."""
    figure, grid = new_figure(len(series), 1, panel=(7.6, 3.6 if len(series) == 1 else 2.4), sharex=True)
    for axes, own in zip(grid[:, 0], series, strict=True):
        _draw_series(axes, own, along.places)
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


def _draw_series(axes: Axes, series: Series, places: Floats) -> None:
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


# Predictions, along the one covariate or else along the rows.

# More rows than this cannot be told apart across a figure.
_MOST_PREDICTED = 1_000


def prediction_figure(
    predictions: Mapping[str, Floats],
    panels: Mapping[str, tuple[str, Integers]],
    probabilities: Sequence[float],
    covariates: Columns,
    level: float | None,
) -> Figure:
    """Draw some `panels`, each of which has by its label the suffix of its columns, and its rows.

    `level` is that of the intervals among the `predictions`, if any.
    """
    limits.PLOTTED_VARIABLES.check(len(panels))
    figure, grid = new_figure(len(panels), 1, panel=(5.2, 3.4 if len(panels) == 1 else 2.4), sharex=True)
    label, x = "row", np.arange(1.0, len(next(iter(predictions.values()))) + 1)
    is_curve = len(covariates) == 1 and next(iter(covariates.values())).dtype.kind in "iuf"
    if is_curve:
        ((label, x),) = covariates.items()
    for axes, (name, (suffix, rows)) in zip(grid[:, 0], panels.items(), strict=True):
        rows = rows[np.argsort(x[rows], kind="stable")[thinned(len(rows), _MOST_PREDICTED)]]
        is_joined = is_curve and len(rows) > 1
        for index, probability in enumerate(sorted(probabilities, reverse=True)):
            style, column = series_style(index), f"quantile_{probability}{suffix}"
            (line,) = axes.plot(x[rows], predictions[column][rows], label=percent(probability), **style)
            if not is_joined:
                line.set(linestyle="none", marker="o", markersize=3)
            if level:
                ends = np.array([predictions[f"{column}_{end}"][rows] for end in ("lower", "upper")])
                if is_joined:
                    draw_band(axes, x[rows], ends, index)
                else:
                    axes.vlines(x[rows], ends[0], ends[1], color=style["color"], linewidth=0.8)
        axes.set_ylabel(name)
    grid[-1, 0].set_xlabel(label)
    grid[-1, 0].locator_params(axis="x", nbins=6, integer=not is_curve, min_n_ticks=1)
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside right upper", title="quantile")
    add_caption(figure, f"Each quantile has its {percent(level)} interval." if level else "")
    return figure


# A table of distributions, along its dates or labels.


def _axis(table: Table, along: str | None) -> tuple[str | None, Floats | None]:
    """Return the column of the x axis, and each row's position on it if the rows form a series.

    Unless `along` names the column, it is the one that gives the order in time, or else the first of labels.
    With neither, the rows are a series in their own order.
    """
    try:
        order = time_order(table, [along] if along else [])
    except InputError:
        order = None  # The column holds labels, or dates that give no one order.
    if order is None or order.times is None:
        labelled = (name for name in table.names if name not in ("family", "note") and table.is_text(name))
        along = along or next(labelled, None)
        return along, None if along else np.arange(table.n_rows, dtype=float)
    along, times = order.columns[0] if order.columns else along, order.times
    if len(order.columns) > 1:
        times = np.argsort(order.order).astype(float)
    is_series = order.is_known and len(np.unique(times[np.isfinite(times)])) == len(times)
    return along, times if is_series else None


# One for each of COVERAGES, the widest band being the palest.
_SHADES = ("#D3E6F3", "#A3CAE5", "#6FABD3")
# These limits were chosen by eye, to keep labels from touching.
_MOST_NAMED_ROWS = 30
_TICKS_OF_A_SERIES = 7
_LETTERS_ACROSS = 95


def fan_chart(
    ensemble: Ensemble, rows: Integers, table: Table, along: str | None, outcomes: Outcomes | None
) -> Figure:
    """Draw the members of `ensemble`, which belong to these `rows` of the table, along one of its columns.

    Each row's central intervals are joined into bands for a series, and are otherwise bars.
    """
    along, positions = _axis(table, along)
    labels = [label or "" for label in table.text(along)] if along else list(map(str, table.rows))
    fan = fan_view(ensemble, rows, positions, labels, along or "row", outcomes)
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
