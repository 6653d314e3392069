"""Densities over observations: a curve for one variable, contours for two, and a matrix for more."""

import textwrap
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from skewfit.distributions.base import Distribution
from skewfit.errors import InputError
from skewfit.inference.variation import Variation
from skewfit.inference.views.density import DensityView
from skewfit.numerics.arrays import Floats
from skewfit.reports.figures.pieces import (
    count_outside,
    draw_contours,
    draw_curve,
    draw_histogram,
    draw_points,
    percent,
)
from skewfit.reports.figures.style import add_caption, house_style, new_figure, series_style

# Past this many variables, the panels are too small for labels on their contours.
_MOST_LABELLED = 4
_FAMILY_TITLES = {
    "st": "Skew t",
    "sn": "Skew normal",
    "sc": "Skew Cauchy",
    "t": "Student's t",
    "jones-faddy": "Jones–Faddy skew t",
    "esn": "Extended skew normal",
    "est": "Extended skew t",
    "pearson7": "Skew Pearson VII",
    "pearson2": "Skew Pearson II",
    "sun": "Unified skew normal",
    "perturbed": "Perturbed symmetric density",
}


def title_of(law: Distribution, variation: Variation | None = None) -> str:
    """The family's name, with those shape parameters that are single numbers."""
    shape = {"alpha": "α", "tau": "τ", "M": "M", "nu": "ν", "a": "a", "b": "b"}
    keys = law.to_model() if shape.keys() & law.shape_keys else {}
    values = {symbol: np.ravel(keys[key]) for key, symbol in shape.items() if key in keys}
    listed = [f"{symbol} = {float(value[0]):.3g}" for symbol, value in values.items() if len(value) == 1]
    name = _FAMILY_TITLES.get(law.family, law.family.capitalize())
    if variation and variation.is_posterior:
        return f"{name}, averaged over the posterior"
    if law.family == "perturbed":
        return textwrap.fill(", ".join([name, *_perturbation(law)]), 60).replace("\u00a0-", "\u00a0−")
    return ", ".join([name, *(text.replace("inf", "∞").replace("= -", "= −") for text in listed)])


def _perturbation(law: Distribution) -> list[str]:
    """The shapes of f and the constants of w. A numerical marginal has no keys to show."""
    try:
        keys = law.to_model()
    except InputError:
        return []
    shapes = (
        {key: value for key, value in keys["f"].items() if key != "family"}
        if isinstance(keys["f"], dict)
        else {}
    )
    listed = (shapes | (keys.get("constants") or {})).items()
    texts = {key: ",\u00a0".join(f"{v:.3g}" for v in np.ravel(value)) for key, value in listed}
    # Unbreakable spaces keep each name on one line with its value.
    return [f"{key}\u00a0=\u00a0" + (f"({text})" if "," in text else text) for key, text in texts.items()]


@house_style()
def density_figure(
    views: Mapping[str, DensityView], data: Floats | None = None, weights: Floats | None = None
) -> Figure:
    """One or more laws by their labels, over any `(n, d)` observations. The views share their spans."""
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
    add_caption(figure, caption(first, data))
    return figure


def draw_marginal(
    axes: Axes,
    views: Mapping[str, DensityView],
    variable: int = 0,
    data: Floats | None = None,
    weights: Floats | None = None,
) -> None:
    """The histogram of one column of `data`, under each law's curve for that variable."""
    span = next(iter(views.values())).spans[variable]
    if data is not None:
        draw_histogram(axes, data[:, variable], span, weights)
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
    spans = next(iter(views.values())).spans
    across, up = pair
    if data is not None:
        draw_points(axes, data[:, across], data[:, up], (spans[across], spans[up]))
    axes.set(xlim=spans[across], ylim=spans[up])
    for index, view in enumerate(views.values()):
        draw_contours(axes, view.contours[pair], index, font_size if index == 0 else None)


def _matrix(views: Mapping[str, DensityView], data: Floats | None, weights: Floats | None) -> Figure:
    names = next(iter(views.values())).names
    d = len(names)
    side = max(7.2 / d, 1.3)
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
    """What the contours enclose, and how many rows the axes leave out."""
    sentences = []
    enclosed = {contours.probabilities for contours in view.contours.values()}
    if len(enclosed) == 1:
        *inner, outer = map(percent, enclosed.pop())
        listed = f"{', '.join(inner)} and {outer}" if inner else outer
        sentences.append(f"Contours enclose {listed} of the probability.")
    if view.level:
        sentences.append(f"Coloured bands are pointwise {percent(view.level)} intervals.")
    if data is not None and (outside := count_outside(data, view.spans)):
        sentences.append(f"Outside the axes: {outside:,} of {len(data):,} rows.")
    return "\n".join(sentences)
