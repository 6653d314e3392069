"""Warnings that a regression's slopes are those of only a part of the rows."""

import numpy as np

from skewfit.cautions import Caution
from skewfit.models.likelihood import Likelihood
from skewfit.models.model import Keys, Model, coefficients
from skewfit.models.observations import Observations
from skewfit.numerics.arrays import Floats
from skewfit.numerics.weighted import weighted_quantiles
from skewfit.search.runs import Runs

_SAMPLED_ROWS = 20_000
_FAR = 10.0  # scales from the line. A Cauchy law has 6% of its rows that far out.
_LARGE_SHARE = 0.12


def slope_warnings(likelihood: Likelihood, keys: Keys, maxima: Runs) -> list[Caution]:
    """`keys` are those of the first of the `maxima`."""
    data, n = likelihood.observations, likelihood.observations.total_weight
    if not data.is_regression:
        return []
    if len(data.y) > (most := _SAMPLED_ROWS if data.is_plain else _SAMPLED_ROWS // 10):
        data = data.take(np.random.default_rng(0).integers(len(data.y), size=most))
    beta, weights = coefficients(keys), np.ones(len(data.y)) if data.weights is None else data.weights
    if not weights.any():
        return []
    distances, scales = _distances(likelihood.model, keys, data, weights)
    if not scales.all():
        return []
    warnings, centred = [], data.x - np.average(data.x, axis=0, weights=weights) * data.has_intercept
    for point, value in zip(maxima.points[1:], maxima.values[1:], strict=True):
        change, gap = coefficients(likelihood.keys(point[None])) - beta, maxima.values[0] - value
        # How far the lines part, in scales: by more than a slope's error, and by enough to matter.
        parting = np.sqrt(weights @ (centred @ change / scales.T) ** 2 / weights.sum()).max()
        if gap < likelihood.rival_margin and parting > max(0.5, 6 / np.sqrt(n)):
            index = int((np.abs(change) * centred.std(axis=0)[:, None] / scales.mean(axis=1)).argmax())
            text = (
                f"Another maximum, only {gap:.3g} lower, has clearly different slopes: "
                f"{likelihood.parameters[index].name} is {(beta + change).flat[index]:.4g} there, and "
                f"{beta.flat[index]:.4g} here. The rows may follow more than one line, which the intervals "
                "ignore. Look at --plot, and add the covariate that tells them apart or fit them with --by."
            )
            warnings.append(Caution("rival-slopes", text))
            break
    share = float(((distances > _FAR * scales) @ weights).max() / weights.sum())
    if share > _LARGE_SHARE + 1 / np.sqrt(n) / 3:
        text = (
            f"{share:.0%} of the rows lie over {_FAR:g} scales from the line, so the fit describes the "
            "others and treats these as outliers. Look at --residuals for codes, other units or a second "
            "group, or transform the response if its spread grows."
        )
        warnings.append(Caution("many-outliers", text))
    return warnings


def _distances(model: Model, keys: Keys, data: Observations, weights: Floats) -> tuple[Floats, Floats]:
    """(d, rows): how far each row is from the middle of its law, and (d, rows or 1) that law's scale."""
    if not data.is_plain:
        low, middle, high = model.quantiles(keys, data, np.array([0.375, 0.5, 0.625]))
        distances = np.maximum(data.ends[:, 0] - middle, middle - data.ends[:, 1]).clip(0)[None]
        return distances, (high - low)[None] / 2 / np.tan(np.pi / 8)
    residuals = (data.y - data.x @ coefficients(keys)).T
    distances = np.abs(residuals - weighted_quantiles(residuals, weights, 0.5)[:, None])
    # The closest quarter of the rows sets the scale, as it would for a Cauchy law.
    return distances, weighted_quantiles(distances, weights, 0.25)[:, None] / np.tan(np.pi / 8)
