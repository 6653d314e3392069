"""Densities over observations: a curve for one variable, contours for two, and a matrix for more."""

import textwrap
from collections.abc import Iterator, Mapping
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullLocator

from skewfit.distributions.base import Distribution
from skewfit.errors import InputError
from skewfit.inference.density_views import DensityView, Marked
from skewfit.inference.variation import Variation
from skewfit.models.model import Keys, Model
from skewfit.models.observations import INTERCEPT, PARTS
from skewfit.numerics.arrays import Floats
from skewfit.reports.figures.pieces import draw_contours, draw_curve, draw_histogram, draw_points
from skewfit.reports.figures.style import (
    BLUE,
    VERMILION,
    add_caption,
    blank_figure,
    component_marker,
    component_style,
    new_figure,
    number,
    percent,
    series_style,
    symbol,
)
from skewfit.reports.text.layout import capitalized, listed

# Past this many variables, the panels are too small for labels on their contours.
_MOST_LABELLED = 4
_MOST_MEASURED = 6  # past this, fixed margins replace a layout that would take as long as the drawing
_MOST_LABELLED_QUANTILES = 9  # with more, their labels would touch


def density_figure(
    views: Mapping[str, DensityView], data: Floats | None = None, weights: Floats | None = None
) -> Figure:
    """Draw one or more distributions, by their labels, over any (n, d) data. The views share their spans."""
    first = next(iter(views.values()))
    d = len(first.names)
    if d == 1:
        figure, grid = new_figure()
        draw_marginal(grid[0, 0], views, 0, data, weights)
        grid[0, 0].set(xlabel=first.names[0], ylabel="density")
    elif d == 2:
        figure, grid = new_figure(panel=(4.8, 4.4))
        _draw_pair(grid[0, 0], views, (0, 1), data, font_size=7.5)
        grid[0, 0].set(xlabel=first.names[0], ylabel=first.names[1])
    else:
        figure = _matrix(views, data, weights)

    if len(views) > 1:
        handles = [Line2D([], [], label=label, **series_style(index)) for index, label in enumerate(views)]
        figure.legend(handles=handles, loc="outside upper center", ncols=min(len(views), 4))
    else:
        figure.suptitle(next(iter(views)))
        _add_component_legend(figure, first)
    add_caption(figure, caption(first, data))
    return figure


def _add_component_legend(figure: Figure, view: DensityView) -> None:
    """Name the components of a mixture, if the figure has their curves or their rows."""
    has_rows = view.likeliest is not None and bool(view.contours)
    handles = []
    for component, proportion in enumerate(view.proportions if view.curves or has_rows else ()):
        line = Line2D([], [], label=f"{component + 1}: {100 * proportion:.3g}%", **component_style(component))
        if has_rows:
            line.set(marker=component_marker(component), markersize=4)
        if not view.curves:
            line.set(linestyle="none")
        handles.append(line)
    if handles:
        has_empty_corner = len(view.names) > 2
        place: Any = "upper right" if has_empty_corner else "outside right center"
        figure.legend(handles=handles, title="component", loc=place)


def draw_marginal(
    axes: Axes, views: Mapping[str, DensityView], variable: int, data: Floats | None, weights: Floats | None
) -> None:
    """Draw the histogram of one column of `data`, under each distribution's curve for that variable."""
    first = next(iter(views.values()))
    span = first.spans[variable]
    if data is not None:
        rows = ~np.isnan(data[:, variable])
        draw_histogram(
            axes, data[rows, variable], span, None if weights is None else weights[rows], first.likeliest
        )
    for index, (label, view) in enumerate(views.items()):
        draw_curve(axes, view.curves[variable], index, label)
    axes.set_xlim(span)
    axes.set_ylim(bottom=0)


def _draw_pair(
    axes: Axes,
    views: Mapping[str, DensityView],
    pair: tuple[int, int],
    data: Floats | None,
    font_size: float | None,
) -> None:
    """Draw two columns of `data` under each distribution's contours, of which the first's are labelled."""
    first, (across, up) = next(iter(views.values())), pair
    spans = first.spans
    if data is not None:
        draw_points(axes, data[:, across], data[:, up], (spans[across], spans[up]), first.likeliest)
    axes.set(xlim=spans[across], ylim=spans[up])
    for index, view in enumerate(views.values()):
        draw_contours(axes, view.contours[pair], index, font_size if index == 0 else None)


def _matrix(views: Mapping[str, DensityView], data: Floats | None, weights: Floats | None) -> Figure:
    """Draw each variable on the diagonal of a matrix of panels, and each pair below it."""
    names = next(iter(views.values())).names
    d = len(names)
    side = max(7.2 / d, 1.3)  # inches: the width of a page, until the panels would be too small to read
    figure = blank_figure(d * side, d * side)
    grid = figure.add_gridspec(d, d)
    if d > _MOST_MEASURED:
        figure.set_layout_engine(None)
        inch = 1 / (d * side)
        grid.update(left=inch, bottom=inch, right=1 - inch / 4, top=1 - inch / 1.5, wspace=0.08, hspace=0.08)
    for column, row in combinations_with_replacement(range(d), 2):
        axes = figure.add_subplot(grid[row, column])
        if column == row:
            draw_marginal(axes, views, row, data, weights)
            axes.spines["left"].set_visible(row == 0)
        else:
            _draw_pair(axes, views, (column, row), data, 6 if d <= _MOST_LABELLED else None)
        # Ticks take most of the drawing's time, so only the outer panels have them. A row's scale is that
        # of its variable, which a density's ticks would contradict.
        axes.xaxis.set_major_locator(MaxNLocator(4) if row == d - 1 else NullLocator())
        axes.yaxis.set_major_locator(MaxNLocator(4) if column == 0 < row else NullLocator())
        if column == 0:
            axes.set_ylabel(names[row] if row else "density")
            if d > _MOST_MEASURED:
                axes.yaxis.set_label_coords(-0.55, 0.5)
        if row == d - 1:
            axes.set_xlabel(names[column])
    if d <= _MOST_MEASURED:
        figure.align_labels()
    return figure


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


def caption(view: DensityView, data: Floats | None) -> str:
    """Return a caption that says what the contours enclose, and how many rows the axes leave out."""
    sentences = []
    enclosed = {contours.probabilities for contours in view.contours.values()}
    if len(enclosed) == 1:
        sentences.append(f"Contours enclose {listed(map(percent, enclosed.pop()))} of the probability.")
    if view.likeliest is not None and view.contours:
        sentences.append("Each row has the colour of its likeliest component.")
    if view.level:
        sentences.append(f"Coloured bands are pointwise {percent(view.level)} intervals.")
    if data is not None:
        low, high = zip(*view.spans, strict=True)
        if outside := ((data < low) | (data > high)).any(axis=1).sum():
            sentences.append(f"Outside the axes: {outside:,} of {len(data):,} rows.")
    return "\n".join(sentences)


# Titles, which name a distribution and give its shape.

# The shape parameters that a title gives, in this order.
_SHAPES = ("alpha", "tau", "M", "nu", "a", "b")
# A longer line would not fit above a figure of one panel.
_LETTERS_PER_LINE = 60


def title_of(distribution: Distribution, variation: Variation | None = None) -> str:
    """Return the family's name, with those shape parameters that are single numbers."""
    name = distribution.title
    if variation and variation.is_posterior:
        return f"{name}, averaged over the posterior"
    try:
        keys = distribution.to_model()
    except InputError:  # a marginal that is found numerically has no keys
        return name
    nested = list(_nested_numbers(keys))
    title = ", ".join([name, *_shapes(keys), *nested])
    return textwrap.fill(title, _LETTERS_PER_LINE) if nested else title


def varying_title(keys: Keys, model: Model) -> str:
    """Return a title such as "Skew t with a varying scale, α = 2.1, ν = 5.3"."""
    name = capitalized(model.title)
    if varying := [part for part in PARTS if part in keys and set(keys[part]["terms"]) - {INTERCEPT}]:
        name += f" with a varying {' and '.join(varying)}"
    title = ", ".join([name, *_shapes(keys)])
    return f"{title}: the posterior's central model" if model.method == "bayes" else title


def _shapes(keys: Keys) -> list[str]:
    values = {key: np.ravel(keys[key]) for key in _SHAPES if key in keys}
    return [f"{symbol(key)} = {number(float(v[0]), 3)}" for key, v in values.items() if len(v) == 1]


def _nested_numbers(keys: Keys) -> Iterator[str]:
    """Yield the shapes of a symmetric density f and the constants of its perturbation, if there are any."""
    density = keys["f"] if isinstance(keys.get("f"), dict) else {}
    for key, values in (density | keys.get("constants", {})).items():
        if key != "family":
            text = ", ".join(number(value, 3) for value in np.ravel(values))
            # Unbreakable spaces keep each name on one line with its value.
            yield (f"{key} = ({text})" if np.size(values) > 1 else f"{key} = {text}").replace(" ", "\u00a0")
