"""The numbers that describe a distribution, as strict JSON holds them."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from skewfit.distributions.base import Distribution
from skewfit.distributions.probabilities import UnsupportedError
from skewfit.errors import InputError
from skewfit.jsonable import jsonable

PROBABILITIES = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
SHORTFALL_LEVELS = (0.01, 0.05)


def summarise(
    law: Distribution,
    probabilities: Sequence[float] = PROBABILITIES,
    shortfall_levels: Sequence[float] = SHORTFALL_LEVELS,
) -> dict[str, Any]:
    """A plain dict. What does not exist is None, and `reasons` says why under the same key.

    `mean`, `sd`, `skewness`, `kurtosis` (excess), `mode` and `delta` have an entry per variable.
    `quantiles` holds `probabilities` and `values`; `expected_shortfall` holds `levels`, `lower` and
    `upper`. Those tables have a row per probability and a column per variable.
    """
    if not all(0 <= p <= 1 for p in probabilities):
        raise InputError("A quantile needs a probability from 0 to 1. Write 5% as 0.05.")
    reasons: dict[str, str] = {}

    def attempt(key: str, compute: Callable[[], Any], order: int = 0) -> Any:
        try:
            value = compute()
        except UnsupportedError as error:
            reasons[key] = str(error)
            return None
        if isinstance(value, dict):
            return value
        if np.isnan(value).any():
            reasons[key] = _missing_moment(law, order)
            return None
        return _plain(value)

    def vector(key: str, compute: Callable[[], Any], order: int = 0) -> Any:
        return attempt(key, lambda: np.atleast_1d(compute()), order)

    margins = [law.marginal(i) for i in range(law.d)]

    def shortfall(upper: bool) -> Any:
        return attempt(
            "expected_shortfall",
            lambda: np.column_stack([one.expected_shortfall(shortfall_levels, upper) for one in margins]),
            order=1,
        )

    return {
        "model": attempt("model", law.to_model),
        "names": list(law.names),
        "mean": vector("mean", law.mean, 1),
        "sd": vector("sd", law.std, 2),
        "covariance": attempt("covariance", law.cov, 2),
        "skewness": vector("skewness", law.skewness, 3),
        "kurtosis": vector("kurtosis", law.kurtosis, 4),
        "mode": vector("mode", law.mode),
        "delta": vector("delta", law.delta),
        "alpha_star": attempt("alpha_star", law.alpha_star),
        "quantiles": {
            "probabilities": _plain(probabilities),
            "values": _plain(np.column_stack([one.ppf(probabilities) for one in margins])),
        },
        "expected_shortfall": {
            "levels": _plain(shortfall_levels),
            "lower": shortfall(upper=False),
            "upper": shortfall(upper=True),
        },
        "reasons": reasons,
    }


def _missing_moment(law: Distribution, order: int) -> str:
    index = {"jones-faddy": "2 min(a, b)", "pearson7": "2M - d - 1"}.get(law.family, "nu")
    return f"It exists only for {index} > {order}, and {index} is {min(law.tail_indices):g}."


def _plain(values: Any) -> Any:
    return jsonable(np.asarray(values, dtype=float))
