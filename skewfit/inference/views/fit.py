"""What a figure of one fit, or of several, shows."""

from dataclasses import dataclass, replace

import numpy as np

from skewfit.distributions.base import Distribution
from skewfit.inference.fit import Fit
from skewfit.inference.variation import Variation
from skewfit.inference.views.density import DensityView, density_views, varied_view
from skewfit.numerics.arrays import Floats


@dataclass(frozen=True)
class Scatter:
    """A single response against its one covariate, or else against its fitted centre."""

    x: Floats
    y: Floats
    x_name: str
    y_name: str
    lines: dict[str, tuple[float, float]]  # intercept and slope, by label
    band: Floats | None = None  # (3, nodes): x, and the ends around the first line


@dataclass(frozen=True)
class FitView:
    """Fitted densities over the responses or, for a regression, over the residuals."""

    laws: dict[str, Distribution]
    densities: dict[str, DensityView]
    data: Floats
    weights: Floats | None
    scatter: Scatter | None = None
    variation: Variation | None = None


def overlay_view(fits: list[Fit], reference: Fit) -> FitView:
    view = _laws_over_data(fits, reference)
    return replace(view, densities=density_views(view.laws, view.data))


def _laws_over_data(fits: list[Fit], reference: Fit) -> FitView:
    """Residuals are those of `reference`. Each other law is shifted by its mean difference in location."""
    observations = reference.observations
    centre = np.average(observations.x, axis=0, weights=observations.weights)
    origin = reference.beta * observations.is_regression
    names = [f"{name} residual" if observations.is_regression else name for name in observations.names]
    laws = {
        fit.model.title: fit.errors.affine(np.eye(len(names)), centre @ (fit.beta - origin), names)
        for fit in fits
    }
    return FitView(laws, {}, observations.y - observations.x @ origin, observations.weights)


def fit_view(fit: Fit) -> FitView:
    view, data, variation = _laws_over_data([fit], fit), fit.observations, None
    if fit.posterior and fit.model.method == "bayes":
        variation = Variation.of_draws(
            fit.model, fit.keys, list(fit.estimates), fit.posterior.values, fit.level
        )
    scatter = _scatter(fit, variation) if data.is_regression and len(data.names) == 1 else None
    if variation and variation.beta is not None:
        shifts = np.average(data.x, axis=0, weights=data.weights) @ (variation.beta - fit.beta)
        variation = variation.affine(np.eye(len(data.names)), shifts)
    densities = {title: varied_view(law, variation, view.data) for title, law in view.laws.items()}
    return replace(view, densities=densities, scatter=scatter, variation=variation)


def _scatter(fit: Fit, variation: Variation | None) -> Scatter:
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
    band = None
    if variation and variation.beta is not None:
        members, nodes = variation.members, np.linspace(x.min(), x.max(), 50)
        own = members.statistic("mean") if centre == "mean" else members.quantiles(np.array([0.5]))
        own = own + variation.beta[:, 0] * data.has_intercept + variation.beta[:, -1] * nodes
        band = np.r_[nodes[None], variation.interval(nodes, own)]
    return Scatter(x, y, data.terms[-1], data.names[0], lines, band)
