"""Predicted quantiles, along the one covariate or else along the rows."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from skewfit import limits
from skewfit.files.csv_out import Columns
from skewfit.numerics.arrays import Floats
from skewfit.numerics.weighted import thinned
from skewfit.reports.figures.pieces import draw_band, percent
from skewfit.reports.figures.style import add_caption, house_style, new_figure, series_style

_MOST_ROWS = 1_000


@house_style()
def prediction_figure(
    predictions: Mapping[str, Floats],
    names: Sequence[str],
    probabilities: Sequence[float],
    covariates: Columns,
    level: float | None,
) -> Figure:
    """`level` is that of the intervals among the `predictions`, if there are any."""
    limits.PLOTTED_VARIABLES.check(len(names))
    figure, grid = new_figure(len(names), 1, panel=(5.2, 3.4 if len(names) == 1 else 2.4), sharex=True)
    label, x = "row", np.arange(1.0, len(next(iter(predictions.values()))) + 1)
    is_curve = len(covariates) == 1 and next(iter(covariates.values())).dtype.kind in "iuf"
    if is_curve:
        ((label, x),) = covariates.items()
    rows = np.argsort(x, kind="stable")[thinned(len(x), _MOST_ROWS)]
    marks = {} if is_curve and len(x) > 1 else {"linestyle": "none", "marker": "o", "markersize": 3}
    for axes, name in zip(grid[:, 0], names, strict=True):
        suffix = f"[{name}]" * (len(names) > 1)
        for index, share in enumerate(sorted(probabilities, reverse=True)):
            style, column = series_style(index) | marks, f"quantile_{share}{suffix}"
            axes.plot(x[rows], predictions[column][rows], label=percent(share), **style)
            if level:
                ends = np.array([predictions[f"{column}_{end}"][rows] for end in ("lower", "upper")])
                if marks:
                    axes.vlines(x[rows], ends[0], ends[1], color=style["color"], linewidth=0.8)
                else:
                    draw_band(axes, x[rows], ends, index)
        axes.set_ylabel(name)
    grid[-1, 0].set_xlabel(label)
    grid[-1, 0].locator_params(axis="x", nbins=6, integer=not is_curve, min_n_ticks=1)
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside right upper", title="quantile")
    add_caption(figure, f"Each quantile has its {percent(level)} interval." if level else "")
    return figure
