"""The figure of a fit over its data."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from skewfit.files.dataset import Dataset
from skewfit.files.formulas.recipe import Recipe
from skewfit.files.tables.in_memory import table_of
from skewfit.files.tables.table import Table
from skewfit.inference.fit import Fit
from skewfit.inference.views.fit import fit_view
from skewfit.inference.views.scalar import Along, scalar_view
from skewfit.models.observations import Part
from skewfit.reports.figures.fit import fit_figure
from skewfit.reports.figures.scalar import scalar_figure
from skewfit.reports.text.fit import shape_title

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NODES = 150
_MOST_LEVELS = 15


def figure_of(fit: Fit, dataset: Dataset, table: Table) -> "Figure":
    data = fit.observations
    if data.is_plain:
        return fit_figure(fit_view(fit))
    view = scalar_view([fit], data, _along(dataset, table))
    return scalar_figure(view, data.names[0], shape_title(fit.keys, fit.model))


def _along(dataset: Dataset, table: Table) -> Along | None:
    """None unless one column of the table is behind every term."""
    if len(dataset.covariates) != 1 or not table.has(name := next(iter(dataset.covariates))):
        return None
    data, rows = dataset.observations, table.whole().take(dataset.rows - 1)
    if dataset.covariates[name]:
        labels = rows.labels(name)
        firsts, places = (
            np.unique(labels.codes, return_index=True)[1],
            np.arange(len(labels.levels), dtype=float),
        )
        along = Along(name, labels.codes.astype(float), places, data.take(firsts), labels.levels)
        return along if len(places) <= _MOST_LEVELS else None
    values = rows.numbers(name)
    distinct, firsts = np.unique(values, return_index=True)
    recipes = {
        key: Recipe.from_dict(design) for key, design in ({"": dataset.design} | dataset.part_designs).items()
    }
    if len(distinct) < 3 or any(
        factor.kind == "categorical" for own in recipes.values() for factor in own.factors
    ):
        return Along(name, values, distinct, data.take(firsts))
    nodes = np.linspace(distinct[0], distinct[-1], _NODES)
    grid = table_of([(name, nodes)])
    parts = {key: Part(recipes[key].matrix(grid), part.terms) for key, part in data.parts.items()}
    return Along(
        name,
        values,
        nodes,
        replace(data.take(np.zeros(_NODES, dtype=int)), x=recipes[""].matrix(grid), parts=parts),
    )
