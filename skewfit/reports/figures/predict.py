"""Predicted quantiles, along the one covariate or else along the rows."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from skewfit import limits
from skewfit.files.csv_out import Columns
from skewfit.numerics.arrays import Floats
from skewfit.numerics.weighted import thinned
from skewfit.reports.figures.labels import percent
from skewfit.reports.figures.pieces import draw_band
from skewfit.reports.figures.style import add_caption, house_style, new_figure, series_style

# More rows than this cannot be told apart across a figure.
_MOST_ROWS = 1_000


@house_style()
def prediction_figure(
    predictions: Mapping[str, Floats],
    names: Sequence[str],
    probabilities: Sequence[float],
    covariates: Columns,
    level: float | None,
) -> Figure:
    """Draw a panel for each response. `level` is that of the intervals among the `predictions`, if any."""
    limits.PLOTTED_VARIABLES.check(len(names))
    figure, grid = new_figure(len(names), 1, panel=(5.2, 3.4 if len(names) == 1 else 2.4), sharex=True)
    label, x = "row", np.arange(1.0, len(next(iter(predictions.values()))) + 1)
    is_curve = len(covariates) == 1 and next(iter(covariates.values())).dtype.kind in "iuf"
    if is_curve:
        ((label, x),) = covariates.items()
    rows = np.argsort(x, kind="stable")[thinned(len(x), _MOST_ROWS)]
    is_joined = is_curve and len(x) > 1
    for axes, name in zip(grid[:, 0], names, strict=True):
        suffix = f"[{name}]" if len(names) > 1 else ""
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
