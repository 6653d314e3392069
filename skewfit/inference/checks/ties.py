"""How much a lump of tied rows changes a fit's answers."""

from dataclasses import replace

import numpy as np

from skewfit.errors import FitError, InputError
from skewfit.inference.fit import fit_observations
from skewfit.models.model import Keys, Model, coefficients
from skewfit.models.observations import Observations
from skewfit.numerics.arrays import Floats

# The zeros of holidays move the 1% quantile of daily returns by under 2% in nine series of ten.
MATTERS_FROM = 0.05
_PROBABILITIES = np.array([0.01, 0.5, 0.99])
_MOST_ROWS = 10_000  # that are refitted; both fits are then of the same subset
_COMPARED_ROWS = 25  # at whose covariates the quantiles are compared


def effect_of_ties(model: Model, keys: Keys, data: Observations, response: int, value: float) -> float:
    """Return how far the fit's 1% or 99% quantile is from that of a model which allows for a tied `value`.

    That model has a point mass there, and is fitted to the other rows. The distance is a fraction of the
    quantile's own from the median. It is infinite if the other rows cannot be fitted.
    """
    is_subset, is_posterior = len(data.y) > _MOST_ROWS, model.method == "bayes"
    if is_subset:
        data = data.take(np.random.default_rng(0).choice(len(data.y), _MOST_ROWS, replace=False))
    data, model = replace(data, clusters=None), replace(model, method="mle") if is_posterior else model
    is_tied = data.is_exact & (data.y[:, response] == value)
    try:
        if is_subset or is_posterior:
            keys = fit_observations(data, model, profile_intervals=False).keys
        untied = fit_observations(data.take(~is_tied), model, profile_intervals=False).keys
    except (FitError, InputError):
        return np.inf
    mass = np.average(is_tied, weights=data.weights)
    rows = data.take(np.linspace(0, len(data.y) - 1, _COMPARED_ROWS, dtype=int))
    fitted = _quantiles(model, keys, rows, response, _PROBABILITIES)
    # A quantile of the other model is that of the other rows, on whichever side of the mass it lies.
    if_above, if_below = (
        _quantiles(
            model, untied, rows, response, ((_PROBABILITIES - below) / (1 - mass)).clip(1e-9, 1 - 1e-9)
        )
        for below in (mass, 0.0)
    )
    allowed = np.where(
        if_below < value,
        if_below,
        np.where((if_above > value) & (mass < _PROBABILITIES[:, None]), if_above, value),
    )
    return float(np.median(np.abs(allowed - fitted)[::2] / np.abs(fitted[::2] - fitted[1]), axis=1).max())


def _quantiles(model: Model, keys: Keys, rows: Observations, response: int, probabilities: Floats) -> Floats:
    """Return one response's quantiles, as (probabilities, rows)."""
    if not rows.is_plain:
        return model.quantiles(keys, rows, probabilities)
    errors = model.errors(keys).marginal(response).ppf(probabilities)
    return rows.x @ coefficients(keys)[:, response] + errors[:, None]
