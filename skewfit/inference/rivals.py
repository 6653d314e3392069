"""This module warns where a regression's slopes are those of only a part of the rows."""

import numpy as np

from skewfit.cautions import Caution
from skewfit.models.likelihood import Likelihood
from skewfit.models.model import Model, coefficients
from skewfit.models.observations import Observations
from skewfit.models.specification import Keys
from skewfit.numerics.arrays import Floats
from skewfit.numerics.weighted import weighted_quantiles
from skewfit.search.runs import Runs

# These values are judgements, and `tests/models/skew_t/test_rival_slopes.py` checks for false alarms.
# So many rows are looked at. They give a fraction to about 0.002, or 0.007 where each needs quantiles.
_SAMPLED_ROWS, _SAMPLED_ROWS_IF_VARYING = 20_000, 2_000
_FAR = 10.0  # scales from the line. A Cauchy distribution has 6% of its rows that far out.
_MANY_FAR = 0.12  # twice that fraction
# Two lines differ if they part by enough scales to matter, and by several times a slope's error, 1/√n.
_LEAST_PARTING, _LEAST_PARTING_ERRORS = 0.5, 6
_CAUCHY_CENTRAL_QUARTER = np.tan(np.pi / 8)  # a quarter of its rows lie within this many scales of its median


def slope_warnings(model: Model, likelihood: Likelihood, keys: Keys, maxima: Runs) -> list[Caution]:
    """Warn of a close maximum with other slopes, and of many outliers. `keys` are the best maximum's."""
    data, n = likelihood.observations, likelihood.observations.total_weight
    if not data.is_regression:
        return []
    if len(data.y) > (most := _SAMPLED_ROWS if data.is_plain else _SAMPLED_ROWS_IF_VARYING):
        data = data.take(np.random.default_rng(0).integers(len(data.y), size=most))
    beta, weights = coefficients(keys), data.row_weights
    if not weights.any():
        return []
    distances, scales = _distances_and_scales(model, keys, data, weights)
    if not scales.all():
        return []
    centred = data.x - np.average(data.x, axis=0, weights=weights) if data.has_intercept else data.x
    warnings, least_parting = [], max(_LEAST_PARTING, _LEAST_PARTING_ERRORS / np.sqrt(n))
    for point, value in zip(maxima.points[1:], maxima.values[1:], strict=True):
        change, gap = coefficients(likelihood.keys(point[None])) - beta, maxima.values[0] - value
        parting = np.sqrt(weights @ (centred @ change / scales.T) ** 2 / weights.sum()).max()
        if gap < likelihood.strategy.rival_margin and parting > least_parting:
            index = int((np.abs(change) * centred.std(axis=0)[:, None] / scales.mean(axis=1)).argmax())
            text = (
                f"Another maximum, only {gap:.3g} lower, has clearly different slopes: "
                f"{likelihood.parameters[index].name} is {(beta + change).flat[index]:.4g} there, and "
                f"{beta.flat[index]:.4g} here. The rows may follow more than one line, which the intervals "
                "ignore. Look at --plot, and add the covariate that tells them apart or fit them with --by."
            )
            warnings.append(Caution("rival-slopes", text))
            break
    fraction = float(((distances > _FAR * scales) @ weights).max() / weights.sum())
    if fraction > _MANY_FAR + 1 / np.sqrt(n) / 3:  # the allowance is that fraction's standard error
        text = (
            f"{fraction:.0%} of the rows lie over {_FAR:g} scales from the line, so the fit describes the "
            "others and treats these as outliers. Look at --residuals for codes, other units or a second "
            "group, or transform the response if its spread grows."
        )
        warnings.append(Caution("many-outliers", text))
    return warnings


def _distances_and_scales(
    model: Model, keys: Keys, data: Observations, weights: Floats
) -> tuple[Floats, Floats]:
    """Return each row's distance (d, rows) from its median, and its distribution's scale (d, rows or 1).

    The scale is that of a Cauchy distribution with the same central quarter, which outliers do not affect.
    """
    if not data.is_plain:
        low, middle, high = model.quantiles(keys, data, np.array([0.375, 0.5, 0.625]))
        distances = np.maximum(data.ends[:, 0] - middle, middle - data.ends[:, 1]).clip(0)[None]
        return distances, (high - low)[None] / 2 / _CAUCHY_CENTRAL_QUARTER
    residuals = (data.y - data.x @ coefficients(keys)).T
    distances = np.abs(residuals - weighted_quantiles(residuals, weights, 0.5)[:, None])
    return distances, weighted_quantiles(distances, weights, 0.25)[:, None] / _CAUCHY_CENTRAL_QUARTER
