"""This module gathers the numbers that describe a distribution, as strict JSON holds them."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from skewfit.distributions.base import Distribution
from skewfit.distributions.probabilities import UnsupportedError
from skewfit.errors import InputError
from skewfit.jsonable import Document, Json, jsonable
from skewfit.numerics.arrays import Floats

# These are the probabilities that `describe` takes unless it is given others.
PROBABILITIES = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
SHORTFALL_LEVELS = (0.01, 0.05)


def summarise(
    distribution: Distribution,
    probabilities: Sequence[float] = PROBABILITIES,
    shortfall_levels: Sequence[float] = SHORTFALL_LEVELS,
) -> Document:
    """Return a distribution's summary. What does not exist is None, and `reasons` says why by its key.

    `mean`, `sd`, `skewness`, `kurtosis` (excess), `mode` and `delta` have an entry per variable.
    `quantiles` holds `probabilities` and `values`; `expected_shortfall` holds `levels`, `lower` and
    `upper`. Those tables have a row per probability and a column per variable.
    """
    if not all(0 <= p <= 1 for p in probabilities):
        raise InputError("A quantile needs a probability from 0 to 1. Write 5% as 0.05.")
    reasons: dict[str, str] = {}

    def attempt(key: str, compute: Callable[[], ArrayLike | Document], order: int = 0) -> Json:
        """Return a value, or else None with a reason. `order` is that of the moment which it needs."""
        try:
            value = compute()
        except UnsupportedError as error:
            reasons[key] = str(error)
            return None
        if isinstance(value, dict):
            return value
        if np.isnan(value).any():
            reasons[key] = _why_missing(distribution, order)
            return None
        return _plain(value)

    def vector(key: str, compute: Callable[[], ArrayLike], order: int = 0) -> Json:
        return attempt(key, lambda: np.atleast_1d(compute()), order)

    margins = [distribution.marginal(i) for i in range(distribution.d)]

    def shortfall(upper: bool) -> Floats:
        return np.column_stack([one.expected_shortfall(shortfall_levels, upper) for one in margins])

    return {
        "model": attempt("model", distribution.to_model),
        "names": list(distribution.names),
        "mean": vector("mean", distribution.mean, 1),
        "sd": vector("sd", distribution.std, 2),
        "covariance": attempt("covariance", distribution.cov, 2),
        "skewness": vector("skewness", distribution.skewness, 3),
        "kurtosis": vector("kurtosis", distribution.kurtosis, 4),
        "mode": vector("mode", distribution.mode),
        "delta": vector("delta", distribution.delta),
        "alpha_star": attempt("alpha_star", distribution.alpha_star),
        "quantiles": {
            "probabilities": _plain(probabilities),
            "values": _plain(np.column_stack([one.ppf(probabilities) for one in margins])),
        },
        "expected_shortfall": {
            "levels": _plain(shortfall_levels),
            "lower": attempt("expected_shortfall", lambda: shortfall(upper=False), 1),
            "upper": attempt("expected_shortfall", lambda: shortfall(upper=True), 1),
        },
        "reasons": reasons,
    }


def _why_missing(distribution: Distribution, order: int) -> str:
    """Return the reason why a moment of this order does not exist."""
    index = distribution.tail_index_formula
    return f"It exists only for {index} > {order}, and {index} is {min(distribution.tail_indices):g}."


def _plain(values: ArrayLike) -> Json:
    return jsonable(np.asarray(values, dtype=float))
