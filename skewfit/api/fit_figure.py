"""The figure of a fit over its data."""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from skewfit.files.dataset import Dataset
from skewfit.files.formulas.derived import is_average
from skewfit.files.tables.in_memory import table_of
from skewfit.files.tables.table import Table
from skewfit.inference.fit import Fit
from skewfit.inference.fit_views import Along, fit_view, scalar_view
from skewfit.numerics.arrays import Integers
from skewfit.reports.figures import series
from skewfit.reports.figures.density import varying_title
from skewfit.reports.figures.fit import fit_figure, scalar_figure

# A centile curve is smooth with so many nodes.
_NODES = 150
# The names of more levels than this would not fit along the axis.
_MOST_LEVELS = 15
# The quantiles between which a series is drawn.
_BANDS = (0.01, 0.05, 0.95, 0.99)


def figure_of(fit: Fit, dataset: Dataset, table: Table) -> Figure:
    """Draw a fit to the `dataset`, which was made from the `table`."""
    data = fit.observations
    if data.is_plain:
        return fit_figure(fit_view(fit))
    if any(is_average(name, dataset.table) for name in dataset.covariates):
        order = dataset.time_order.order
        bands = fit.model.at(fit.keys, data.take(order)).quantiles(np.array(_BANDS)[:, None])
        rows = series.Series(data.names[0], data.y[order, 0], dict(zip(_BANDS, bands, strict=True)))
        return series.series_figure([rows], along_time(dataset, order), varying_title(fit.keys, fit.model))
    view = scalar_view([fit], data, _along(dataset, table))
    return scalar_figure(view, data.names[0], varying_title(fit.keys, fit.model))


def along_time(dataset: Dataset, rows: Integers) -> series.Along:
    """Return the axis for some of the dataset's `rows`, which are in order of time."""
    order = dataset.time_order
    if order.times is None or len(order.columns) != 1 or np.isnan(order.times[rows]).any():
        return series.Along("row, from the oldest", np.argsort(order.order)[rows] + 1.0)
    return series.Along(order.columns[0], order.times[rows], order.are_dates)


def _along(dataset: Dataset, table: Table) -> Along | None:
    """Return the covariate to draw the centiles along, or None unless one column is behind every term."""
    if len(dataset.covariates) != 1 or not table.has(name := next(iter(dataset.covariates))):
        return None
    data, rows = dataset.observations, table.whole().take(dataset.rows - 1)
    if dataset.covariates[name]:
        labels = rows.labels(name)
        if len(labels.levels) > _MOST_LEVELS:
            return None
        codes, firsts = np.unique(labels.codes, return_index=True)
        return Along(name, labels.codes.astype(float), codes.astype(float), data.take(firsts), labels.levels)
    values = rows.numbers(name)
    distinct, firsts = np.unique(values, return_index=True)
    recipes = {"": dataset.design} | dataset.part_designs
    # A covariate that enters as categories has no design between its own values.
    if len(distinct) < 3 or any(
        factor.kind == "categorical" for own in recipes.values() for factor in own.factors
    ):
        return Along(name, values, distinct, data.take(firsts))
    nodes = np.linspace(distinct[0], distinct[-1], _NODES)
    grid = table_of([(name, nodes)])
    parts = {key: replace(part, x=recipes[key].matrix(grid)) for key, part in data.parts.items()}
    design = replace(data.take(np.zeros(_NODES, dtype=int)), x=recipes[""].matrix(grid), parts=parts)
    return Along(name, values, nodes, design)
