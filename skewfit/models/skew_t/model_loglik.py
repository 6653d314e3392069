"""The log-likelihood of a model's own rounded numbers on the user's own rows, which is what a fit reports."""

from typing import Any

import numpy as np

from skewfit.models.model import coefficients
from skewfit.models.observations import Observations
from skewfit.models.skew_t_family.row_terms import log_constant, skewing_for
from skewfit.numerics.arrays import Floats

_BLOCK_ROWS = 16_384


def model_loglik(model: dict[str, Any], observations: Observations) -> float:
    """`model` has a model file's keys and a `nu`. The answer is -∞ where its Omega is singular as rounded."""
    Omega, tau, d = np.array(model["Omega"]), 1 / model["nu"], len(model["Omega"])
    beta = coefficients(model)
    omega = np.sqrt(np.diag(Omega))
    try:
        lower = np.linalg.cholesky(Omega / np.outer(omega, omega))
    except np.linalg.LinAlgError:
        return -np.inf
    whiten, n = np.linalg.inv(lower), len(observations.y)
    blocks = [slice(start, start + _BLOCK_ROWS) for start in range(0, n, _BLOCK_ROWS)]
    kernel, t = np.empty(n), np.zeros(n)
    for rows in blocks:
        scaled: Floats = (observations.y[rows].T - beta.T @ observations.x[rows].T) / omega[:, None]
        Q = ((whiten @ scaled) ** 2).sum(axis=0)
        kernel[rows] = -(1 + d * tau) / 2 * (np.log1p(tau * Q) / tau if tau else Q)
        if "alpha" in model:
            t[rows] = np.array(model["alpha"]) @ scaled * np.sqrt((1 + d * tau) / (1 + tau * Q))
    skewing = skewing_for(tau / (1 + d * tau), n, np.abs(t).max())
    for rows in blocks if "alpha" in model else []:
        kernel[rows] += np.log(2) + skewing(t[None, rows]).value[0]
    constant = log_constant(np.array([tau]), d)[0, 0] - np.log(np.diag(lower) * omega).sum()
    total = kernel.sum() if observations.weights is None else kernel @ observations.weights
    return float(total + constant * observations.total_weight)
