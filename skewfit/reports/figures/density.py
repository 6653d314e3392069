"""Densities over observations: a curve for one variable, contours for two, and a matrix for more."""

from collections.abc import Mapping

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from skewfit.inference.views.density import DensityView
from skewfit.numerics.arrays import Floats
from skewfit.reports.figures.labels import percent
from skewfit.reports.figures.pieces import draw_contours, draw_curve, draw_histogram, draw_points
from skewfit.reports.figures.style import (
    add_caption,
    component_marker,
    component_style,
    house_style,
    new_figure,
    series_style,
)
from skewfit.reports.text.layout import listed

# Past this many variables, the panels are too small for labels on their contours.
_MOST_LABELLED = 4


@house_style()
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
        figure.legend(
            handles=handles,
            title="component",
            loc="upper right" if has_empty_corner else "outside right center",
        )


def draw_marginal(
    axes: Axes, views: Mapping[str, DensityView], variable: int, data: Floats | None, weights: Floats | None
) -> None:
    """Draw the histogram of one column of `data`, under each distribution's curve for that variable."""
    first = next(iter(views.values()))
    span = first.spans[variable]
    if data is not None:
        draw_histogram(axes, data[:, variable], span, weights, first.likeliest)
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
    figure, grid = new_figure(d, d, panel=(side, side))
    for row in range(d):
        for column, axes in enumerate(grid[row]):
            if column > row:
                axes.remove()
                continue
            if column == row:
                draw_marginal(axes, views, row, data, weights)
                # The row's scale is that of its variable, which a density's ticks would contradict.
                axes.set_yticks([])
                axes.spines["left"].set_visible(row == 0)
            else:
                _draw_pair(axes, views, (column, row), data, 6 if d <= _MOST_LABELLED else None)
                axes.yaxis.set_major_locator(MaxNLocator(4))
            axes.xaxis.set_major_locator(MaxNLocator(4))
            axes.tick_params(labelbottom=row == d - 1, labelleft=column == 0)
        grid[row, 0].set_ylabel(names[row] if row else "density")
        grid[-1, row].set_xlabel(names[row])
    figure.align_labels()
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
