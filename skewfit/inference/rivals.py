"""Warnings that a regression's slopes are those of only a part of the rows."""

import numpy as np

from skewfit.cautions import Caution
from skewfit.models.likelihood import Likelihood
from skewfit.models.model import Keys, coefficients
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
    if len(data.y) > _SAMPLED_ROWS:
        data = data.take(np.random.default_rng(0).integers(len(data.y), size=_SAMPLED_ROWS))
    beta, weights = coefficients(keys), np.ones(len(data.y)) if data.weights is None else data.weights
    if not weights.any():
        return []
    residuals = (data.y - data.x @ beta).T
    distances = np.abs(residuals - weighted_quantiles(residuals, weights, 0.5)[:, None])
    # The closest quarter of the rows sets the scale, as it would for a Cauchy law.
    scales = weighted_quantiles(distances, weights, 0.25) / np.tan(np.pi / 8)
    if not scales.all():
        return []
    warnings, centred = [], data.x - np.average(data.x, axis=0, weights=weights) * data.has_intercept
    for point, value in zip(maxima.points[1:], maxima.values[1:], strict=True):
        change, gap = coefficients(likelihood.keys(point[None])) - beta, maxima.values[0] - value
        # How far the lines part, in scales: by more than a slope's error, and by enough to matter.
        parting = np.sqrt(weights @ (centred @ change / scales) ** 2 / weights.sum()).max()
        if gap < likelihood.rival_margin and parting > max(0.5, 6 / np.sqrt(n)):
            index = int((np.abs(change) * centred.std(axis=0)[:, None] / scales).argmax())
            text = (
                f"Another maximum, only {gap:.3g} lower, has clearly different slopes: "
                f"{likelihood.parameters[index].name} is {(beta + change).flat[index]:.4g} there, and "
                f"{beta.flat[index]:.4g} here. The rows may follow more than one line, which the intervals "
                "ignore. Look at --plot, and add the covariate that tells them apart or fit them with --by."
            )
            warnings.append(Caution("rival-slopes", text))
            break
    share = float(((distances > _FAR * scales[:, None]) @ weights).max() / weights.sum())
    if share > _LARGE_SHARE + 1 / np.sqrt(n) / 3:
        text = (
            f"{share:.0%} of the rows lie over {_FAR:g} scales from the line, so the fit describes the "
            "others and treats these as outliers. Look at --residuals for codes, other units or a second "
            "group, or transform the response if its spread grows."
        )
        warnings.append(Caution("many-outliers", text))
    return warnings
