"""Fitted models over their data."""

import numpy as np
from matplotlib.figure import Figure

from skewfit.inference.views.fit import FitView
from skewfit.reports.figures.density import caption, density_figure, draw_marginal
from skewfit.reports.figures.pieces import draw_band, draw_points
from skewfit.reports.figures.style import add_caption, house_style, new_figure, series_style
from skewfit.reports.figures.titles import title_of


def overlay_figure(view: FitView) -> Figure:
    """Draw the densities of several fits over the same data."""
    return density_figure(view.densities, view.data, view.weights)


@house_style()
def fit_figure(view: FitView) -> Figure:
    """Draw one fit's density over its data. A regression of one response also gets its line."""
    ((label, density),) = view.densities.items()
    title, scatter = title_of(view.distributions[label], view.variation), view.scatter
    if scatter is None:
        return density_figure({title: density}, view.data, view.weights)
    figure, ((left, right),) = new_figure(1, 2, panel=(3.7, 3.4))
    draw_points(left, scatter.x, scatter.y)
    ends = np.array([scatter.x.min(), scatter.x.max()])
    for index, (name, (intercept, slope)) in enumerate(scatter.lines.items()):
        left.plot(ends, intercept + slope * ends, label=name, **series_style(index))
    if scatter.band is not None:
        draw_band(left, scatter.band[0], scatter.band[1:])
    left.set(xlabel=scatter.x_name, ylabel=scatter.y_name)
    left.locator_params(axis="x", nbins=5)
    left.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0.2, columnspacing=1.2)
    draw_marginal(right, view.densities, 0, view.data, view.weights)
    right.set(xlabel=density.names[0], ylabel="density")
    figure.suptitle(title)
    add_caption(figure, caption(density, view.data))
    return figure
