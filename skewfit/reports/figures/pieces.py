"""Parts of figures that several commands draw: observations, curves and contours."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, LogNorm

from skewfit.inference.views.density import Contours, Curve, Span
from skewfit.numerics.arrays import Floats
from skewfit.reports.figures.style import DATA_GREY, FILL_GREY, series_style

_MOST_MARKERS = 3000
_CELLS_ACROSS = 140
_MOST_BINS = 80
_CROWDING = LinearSegmentedColormap.from_list("crowding", ["#DADADA", "#8C8C8C"])


def draw_histogram(axes: Axes, values: Floats, span: Span, weights: Floats | None = None) -> None:
    """Bars on the scale of a density. Rows outside `span` count in the total, so the scale stays true."""
    inside = values[(values >= span[0]) & (values <= span[1])]
    if not len(inside):
        return
    total = len(values) if weights is None else weights.sum()
    edges = _bin_edges(inside, span)
    heights = np.histogram(values, edges, weights=weights)[0] / (total * np.diff(edges))
    axes.stairs(heights, edges, fill=True, color=FILL_GREY, linewidth=0, label="data")
    axes.stairs(heights, edges, color="#999999", linewidth=0.5, linestyle="-")


def _bin_edges(values: Floats, span: Span) -> Floats:
    """Freedman and Diaconis's width, as a whole number of steps where the values are rounded."""
    low, high, room = values.min(), values.max(), span[1] - span[0]
    quartiles = np.quantile(values, [0.25, 0.75])
    width = float(np.clip(2 * np.ptp(quartiles) / len(values) ** (1 / 3), room / _MOST_BINS, room / 8))
    # Bins that held one and two possible values in turn would show a comb that is not in the data.
    gaps = np.diff(np.unique(values[:100_000]))
    step = gaps.min() if len(gaps) > 1 else width
    if width / 20 < step < room / 8 and np.allclose(gaps / step, np.round(gaps / step), atol=1e-3):
        width = step * max(1, round(width / step))
    low -= min(step, width) / 2
    return low + width * np.arange(int((high - low) / width) + 2)


def draw_points(axes: Axes, x: Floats, y: Floats, spans: tuple[Span, Span] | None = None) -> None:
    """A marker for each row. Many rows become shaded cells, which keeps every outlier in a small file."""
    if len(x) <= _MOST_MARKERS:
        size = min(_inches(axes)) ** 0.5 * (1.6 if len(x) <= 300 else 0.9)
        axes.plot(x, y, "o", color=DATA_GREY, markersize=size, markeredgewidth=0, alpha=0.6, zorder=1)
        return
    across, up = spans or (_padded_span(x), _padded_span(y))
    columns, rows = (np.floor((v - s[0]) / (s[1] - s[0]) * _CELLS_ACROSS) for v, s in ((x, across), (y, up)))
    inside = (np.minimum(columns, rows) >= 0) & (np.maximum(columns, rows) < _CELLS_ACROSS)
    cells = (rows[inside] * _CELLS_ACROSS + columns[inside]).astype(np.intp)
    counts = np.bincount(cells, minlength=_CELLS_ACROSS**2).reshape(_CELLS_ACROSS, _CELLS_ACROSS)
    axes.imshow(
        np.ma.masked_equal(counts, 0),
        cmap=_CROWDING,
        norm=LogNorm(1, max(2, counts.max())),
        extent=(*across, *up),
        origin="lower",
        aspect="auto",
        interpolation="none",
        zorder=1,
    )


def _padded_span(values: Floats) -> Span:
    margin = 0.03 * np.ptp(values) or 1.0
    return values.min() - margin, values.max() + margin


def draw_curve(axes: Axes, curve: Curve, index: int = 0, label: str | None = None) -> None:
    axes.plot(curve.x, curve.density, label=label, **series_style(index))
    if curve.band is not None:
        draw_band(axes, curve.x, curve.band, index)


def draw_band(axes: Axes, x: Floats, ends: Floats, index: int = 0) -> None:
    axes.fill_between(
        x, ends[0], ends[1], color=series_style(index)["color"], alpha=0.2, linewidth=0, zorder=1.5
    )


def draw_contours(axes: Axes, contours: Contours, index: int = 0, font_size: float | None = 7.5) -> None:
    """Lines of equal density, each labelled by the probability inside it unless `font_size` is None.

    Set the limits of the axes first.
    """
    low, high = contours.density.min(), contours.density.max()
    labels = {
        level: percent(probability)
        for level, probability in zip(contours.levels, contours.probabilities, strict=True)
        if low < level < high
    }
    if not labels:
        return
    style = series_style(index)
    lines = axes.contour(
        contours.x,
        contours.y,
        contours.density,
        levels=sorted(labels),
        colors=style["color"],
        linestyles=[style["linestyle"]],
        linewidths=1.0,
        zorder=2,
    )
    if font_size:
        texts = [labels[level] for level in sorted(labels)]
        label_contours(axes, [path.vertices for path in lines.get_paths()], texts, style["color"], font_size)


def label_contours(axes: Axes, lines: list[Any], texts: list[str], colour: str, font_size: float) -> None:
    """Label each line where it is furthest from the others, if there is room for the label there.

    Matplotlib's own choice is the straightest stretch, which for a large alpha is where all lines meet.
    """
    to_shares = axes.transScale + axes.transLimits
    size = _inches(axes) * 72 / font_size / (2.4, 1.2)  # the axes, in widths and heights of a label
    scaled = [to_shares.transform(line[:: 1 + len(line) // 300]) * size for line in lines]
    placed: list[Floats] = []
    for index, (line, text) in enumerate(zip(scaled, texts, strict=True)):
        others = np.concatenate([np.full((1, 2), np.inf), *scaled[:index], *scaled[index + 1 :]])
        room = np.linalg.norm(line[:, None] - others, axis=2).min(axis=1)
        room[np.minimum(line, size - line).min(axis=1) < 0.5] = 0
        for label in placed:
            room[np.abs(line - label).max(axis=1) < 1] = 0
        if room.max(initial=0) > 0.65:
            placed.append(line[room.argmax()])
            x, y = to_shares.inverted().transform(placed[-1] / size)
            backing = {"facecolor": "white", "edgecolor": "none", "boxstyle": "round,pad=0.1"}
            axes.text(x, y, text, color=colour, size=font_size, ha="center", va="center", bbox=backing)


def _inches(axes: Axes) -> Floats:
    return np.array(axes.bbox.size) / axes.figure.dpi


def percent(probability: float) -> str:
    return f"{100 * probability:g}%"


def count_outside(data: Floats, spans: Sequence[Span]) -> int:
    """How many rows a figure with these limits leaves out."""
    low, high = np.transpose(spans)
    return int(((data < low) | (data > high)).any(axis=1).sum())
