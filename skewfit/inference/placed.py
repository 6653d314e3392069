"""Where each row lies in its fitted distribution, which is what the checks of a fit examine."""

from dataclasses import dataclass

import numpy as np

from skewfit.inference.fit import Fit
from skewfit.models.residuals import DistanceDistribution, normal_scores
from skewfit.numerics.arrays import Floats, Integers

_MOST_UNITS = 5_000_000  # for the sake of memory; past this, a unit stands for several occurrences


@dataclass(frozen=True)
class Placed:
    """The squared distance of each *unit* from the fitted model.

    A unit is usually a row. But a censored row is placed at random in its interval, so where such rows have
    weights there is a unit for each time that a row occurs.
    """

    rows: Integers  # (units,): among the observations
    weights: Floats | None  # (units,)
    Q: Floats  # (units,)
    distribution: DistanceDistribution  # of Q, if the model is true
    known_scores: Floats | None  # (units,): the quantile residuals, where Q is their square

    @classmethod
    def of(cls, fit: Fit, seed: int) -> "Placed":
        """Return the fit's rows, with the censored ones placed by the `seed`."""
        data, rng = fit.observations, np.random.default_rng(seed)
        found, rows = fit.model.residuals(fit.keys, data, rng), np.arange(len(data.y))
        if data.bounds is None or data.weights is None or found.odds is None:
            return cls(rows, data.weights, found.Q, found.distribution, found.scores)
        counts = np.ceil(data.weights * min(1, _MOST_UNITS / data.total_weight)).astype(int)
        rows = rows.repeat(counts)
        scores = normal_scores(found.odds[:, rows], rng)
        return cls(rows, data.weights[rows] / counts[rows], scores**2, found.distribution, scores)

    def scores(self, fit: Fit) -> Floats:
        """Return each response's quantile residuals (units, d), which under the model are standard normal."""
        if self.known_scores is not None:
            return self.known_scores[:, None]
        residuals = (fit.observations.y - fit.observations.x @ fit.beta).T
        marginals = map(fit.errors.marginal, range(len(residuals)))
        odds = [each.logcdf(own) - each.logsf(own) for each, own in zip(marginals, residuals, strict=True)]
        return np.column_stack([normal_scores(own[None], None) for own in odds])
