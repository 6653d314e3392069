"""What a figure shows of a law through given quantiles, and of a table of laws."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from skewfit.distributions.base import Distribution
from skewfit.distributions.ensemble import Ensemble
from skewfit.inference.views.density import Curve, density_views
from skewfit.numerics.arrays import Floats, Integers

COVERAGES = (0.9, 0.7, 0.5)


@dataclass(frozen=True)
class Marked:
    curve: Curve
    cdf: Floats  # at the curve's nodes
    probabilities: Floats
    values: Floats
    heights: Floats  # of the density, at those values


def marked_view(law: Distribution, quantiles: Mapping[float, float]) -> Marked:
    shares, values = np.array(list(quantiles.items())).T
    (curve,) = density_views({"": law}, values[:, None])[""].curves
    return Marked(curve, law.cdf(curve.x), shares, values, law.pdf(values))


@dataclass(frozen=True)
class Fan:
    """The rows are in the order of their `places`. One without a law has NaN."""

    places: Floats
    labels: Sequence[str]
    name: str
    is_series: bool  # or else the rows have no order, and are not joined
    median: Floats
    bands: Floats  # (coverages, 2, rows)
    outcomes: tuple[str, Floats] | None

    @classmethod
    def of(
        cls,
        laws: Ensemble,
        rows: Integers,
        places: Floats,
        labels: Sequence[str],
        name: str,
        is_series: bool,
        outcomes: tuple[str, Floats] | None,
    ) -> "Fan":
        shares = np.r_[0.5, (0.5 + np.outer(COVERAGES, [-0.5, 0.5])).ravel()]
        quantiles, order = np.full((len(shares), len(places)), np.nan), np.argsort(places, kind="stable")
        quantiles[:, rows] = laws.quantiles(shares).T
        median, bands = quantiles[0, order], quantiles[1:, order].reshape(len(COVERAGES), 2, -1)
        outcomes = outcomes and (outcomes[0], outcomes[1][order])
        return cls(places[order], [labels[row] for row in order], name, is_series, median, bands, outcomes)
