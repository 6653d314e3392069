"""Where a fit's rows lie under their own distributions, which is what the checks examine."""

from dataclasses import dataclass

import numpy as np

from skewfit.inference.clusters import design_effect
from skewfit.models.model import Keys, Model
from skewfit.models.observations import Observations
from skewfit.numerics.arrays import Floats, Integers
from skewfit.numerics.p_values import normal_scores

# So many rows show any fault that is large enough to matter, so a random subset stands for more.
MOST_UNITS = 20_000


@dataclass(frozen=True)
class Units:
    """Some of a fit's rows, with the fitted probability of a smaller value in each.

    A *unit* is usually a row. But a censored row is placed at random in its interval, so where such rows
    have weights there is a unit for each time that a row occurs.
    """

    rows: Integers  # (units,): their places among all the observations
    data: Observations  # with a row for each unit
    weights: Floats  # (units,): how many independent rows each is worth
    probabilities: Floats  # (d, units): even between 0 and 1 under the model
    scores: Floats  # (d, units): the quantile residuals, which are then standard normal

    @property
    def n(self) -> float:
        return float(self.weights.sum())

    @classmethod
    def sampled(cls, model: Model, keys: Keys, data: Observations, seed: int) -> "Units":
        """Return all the rows, or a subset of very many. The `seed` places the censored ones."""
        weights, count = data.weights, len(data.y)
        if weights is not None and (data.bounds is not None or count > MOST_UNITS):
            total = min(data.total_weight, MOST_UNITS)
            # Evenly spaced occurrences, of which a row gets as many as its weight is worth.
            occurrences = (np.arange(np.ceil(total)) + 0.5) * data.total_weight / np.ceil(total)
            rows = np.searchsorted(np.cumsum(weights), occurrences)
            return cls.at(model, keys, data, rows, np.full(len(rows), total / len(rows)), seed)
        rows = np.arange(count)
        if count > MOST_UNITS:
            rows = np.sort(np.random.default_rng(0).choice(count, MOST_UNITS, replace=False))
        return cls.at(model, keys, data, rows, np.ones(len(rows)) if weights is None else weights, seed)

    @classmethod
    def at(
        cls, model: Model, keys: Keys, data: Observations, rows: Integers, weights: Floats, seed: int
    ) -> "Units":
        """Return the units of these `rows`, which have these `weights`."""
        data = data.take(rows)
        if data.bounds is None:
            probabilities = np.array(
                [model.rough_cdf(keys, data, y[None], k)[0] for k, y in enumerate(data.y.T)]
            )
        else:
            is_open = np.isinf(data.bounds.T)
            ends = model.rough_cdf(keys, data, np.where(is_open, data.y.T, data.bounds.T), 0)
            lower, upper = np.where(is_open, [[0.0], [1.0]], ends)
            probabilities = (lower + np.random.default_rng(seed).uniform(size=len(rows)) * (upper - lower))[
                None
            ]
        # One wild row, or one on the fitted edge, must not decide a test.
        furthest = 0.5 / max(weights.sum(), 1.0)
        probabilities = probabilities.clip(furthest, 1 - furthest)
        scores = normal_scores(probabilities)
        if data.clusters is not None:
            weights = weights / max(
                design_effect(own, weights, data.clusters) for own in (*scores, *abs(scores))
            )
        return cls(rows, data, weights, probabilities, scores)
