"""Where each row lies in its fitted law."""

from dataclasses import dataclass

import numpy as np

from skewfit.inference.fit import Fit
from skewfit.models.residuals import DistanceDistribution, normal_scores
from skewfit.numerics.arrays import Floats, Integers

_MOST_UNITS = 5_000_000


@dataclass(frozen=True)
class Placed:
    """A censored row is placed at random in its interval, and once for each time that it occurs."""

    rows: Integers  # among the observations
    weights: Floats | None
    Q: Floats
    law: DistanceDistribution
    known_scores: Floats | None

    @classmethod
    def of(cls, fit: Fit, seed: int) -> "Placed":
        data, rng = fit.observations, np.random.default_rng(seed)
        found, rows = fit.model.residuals(fit.keys, data, rng), np.arange(len(data.y))
        if data.bounds is None or data.weights is None or found.odds is None:
            return cls(rows, data.weights, found.Q, found.law, found.scores)
        counts = np.ceil(data.weights * min(1, _MOST_UNITS / data.total_weight)).astype(int)
        rows = rows.repeat(counts)
        scores = normal_scores(found.odds[:, rows], rng)
        return cls(rows, data.weights[rows] / counts[rows], scores**2, found.law, scores)

    def scores(self, fit: Fit) -> Floats:
        """(units, d): each response's quantile residual, which is standard normal under the model."""
        if self.known_scores is not None:
            return self.known_scores[:, None]
        data = fit.observations
        laws, residuals = map(fit.errors.marginal, range(len(data.names))), (data.y - data.x @ fit.beta).T
        odds = [law.logcdf(own) - law.logsf(own) for law, own in zip(laws, residuals, strict=True)]
        return np.column_stack([normal_scores(own[None], None) for own in odds])
