"""This module computes the figures of a distribution through given quantiles, and of a table of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skewfit.distributions.base import Distribution
from skewfit.distributions.ensemble import Ensemble
from skewfit.inference.views.density import Curve, density_views
from skewfit.numerics.arrays import Floats, Integers

# The probabilities inside a fan chart's bands, the widest first.
COVERAGES = (0.9, 0.7, 0.5)


@dataclass(frozen=True)
class Marked:
    """A density and its distribution function, with some quantiles to mark on them."""

    curve: Curve
    cdf: Floats  # (nodes,), at the curve's nodes
    probabilities: Floats  # (quantiles,)
    values: Floats  # (quantiles,)
    heights: Floats  # (quantiles,): the density at the values


def marked_view(distribution: Distribution, quantiles: Mapping[float, float]) -> Marked:
    """Return the view of a scalar distribution and of `quantiles`, which maps probabilities to values."""
    probabilities, values = np.array(list(quantiles.items())).T
    (curve,) = density_views({"": distribution}, values[:, None])[""].curves
    return Marked(curve, distribution.cdf(curve.x), probabilities, values, distribution.pdf(values))


class Outcomes(NamedTuple):
    """The column of what was observed, to draw over the forecasts of it."""

    name: str
    values: Floats  # (rows,)


@dataclass(frozen=True)
class Fan:
    """The bands of a table's rows, sorted by position. A row without a distribution has NaN."""

    positions: Floats  # (rows,), on the x axis
    labels: Sequence[str]
    name: str  # of the x axis
    is_series: bool  # or else the rows have no order, and are not joined
    median: Floats  # (rows,)
    bands: Floats  # (coverages, 2, rows)
    outcomes: Outcomes | None


def fan_view(
    ensemble: Ensemble,
    rows: Integers,
    positions: Floats | None,
    labels: Sequence[str],
    name: str,
    outcomes: Outcomes | None,
) -> Fan:
    """Return the fan of a table whose `rows` have the members of `ensemble`.

    `positions`, `labels` and `outcomes` are for every row. Without `positions` the rows are no series.
    """
    x = np.arange(len(labels), dtype=float) if positions is None else positions
    order = np.argsort(x, kind="stable")
    probabilities = np.r_[0.5, (0.5 + np.outer(COVERAGES, [-0.5, 0.5])).ravel()]
    quantiles = np.full((len(probabilities), len(x)), np.nan)
    quantiles[:, rows] = ensemble.quantiles(probabilities).T
    median, bands = quantiles[0, order], quantiles[1:, order].reshape(len(COVERAGES), 2, -1)
    outcomes = outcomes and outcomes._replace(values=outcomes.values[order])
    return Fan(x[order], [labels[row] for row in order], name, positions is not None, median, bands, outcomes)
