"""What a figure of one fit, or of several, shows."""

from dataclasses import dataclass, replace

import numpy as np

from skewfit.distributions.base import Distribution
from skewfit.inference.fit import Fit
from skewfit.inference.views.density import DensityView, density_views
from skewfit.numerics.arrays import Floats


@dataclass(frozen=True)
class Scatter:
    """A single response against its one covariate, or else against its fitted centre."""

    x: Floats
    y: Floats
    x_name: str
    y_name: str
    lines: dict[str, tuple[float, float]]  # intercept and slope, by label


@dataclass(frozen=True)
class FitView:
    """Fitted densities over the responses or, for a regression, over the residuals."""

    laws: dict[str, Distribution]
    densities: dict[str, DensityView]
    data: Floats
    weights: Floats | None
    scatter: Scatter | None = None


def overlay_view(fits: list[Fit], reference: Fit) -> FitView:
    """Residuals are those of `reference`. Each other law is shifted by its mean difference in location."""
    observations = reference.observations
    centre = np.average(observations.x, axis=0, weights=observations.weights)
    origin = reference.beta * observations.is_regression
    data = observations.y - observations.x @ origin
    names = [f"{name} residual" if observations.is_regression else name for name in observations.names]
    laws = {
        fit.model.title: fit.errors.affine(np.eye(len(names)), centre @ (fit.beta - origin), names)
        for fit in fits
    }
    return FitView(laws, density_views(laws, data), data, observations.weights)


def fit_view(fit: Fit) -> FitView:
    view, data = overlay_view([fit], fit), fit.observations
    return replace(view, scatter=_scatter(fit)) if data.is_regression and len(data.names) == 1 else view


def _scatter(fit: Fit) -> Scatter:
    data, beta, errors = fit.observations, fit.beta[:, 0], fit.errors
    mean = float(errors.mean())
    centre, shift = ("mean", mean) if np.isfinite(mean) else ("median", float(errors.ppf(0.5)))
    y, title = data.y[:, 0], fit.model.title
    if len(data.terms) - data.has_intercept > 1:
        return Scatter(data.x @ beta + shift, y, f"fitted {centre}", data.names[0], {"equality": (0.0, 1.0)})
    x = data.x[:, -1]
    x_mean, y_mean = (np.average(v, weights=data.weights) * data.has_intercept for v in (x, y))
    pull = (x - x_mean) * (1.0 if data.weights is None else data.weights)
    slope = pull @ (y - y_mean) / (pull @ (x - x_mean))
    lines = {
        f"{title}, {centre}-adjusted": (beta[0] * data.has_intercept + shift, beta[-1]),
        "least squares": (y_mean - slope * x_mean, slope),
    }
    return Scatter(x, y, data.terms[-1], data.names[0], lines)
