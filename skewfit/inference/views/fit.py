"""This module computes what a figure of one fit, or of several, shows."""

from dataclasses import dataclass

import numpy as np

from skewfit.distributions.base import Distribution
from skewfit.inference.fit import Fit
from skewfit.inference.variation import Variation
from skewfit.inference.views.density import DensityView, density_views, varied_view
from skewfit.numerics.arrays import Floats

# A band about a straight line is smooth with so many nodes.
_BAND_NODES = 50


@dataclass(frozen=True)
class Scatter:
    """A single response against its one covariate, or else against its fitted centre."""

    x: Floats  # (rows,)
    y: Floats  # (rows,)
    x_name: str
    y_name: str
    lines: dict[str, tuple[float, float]]  # intercept and slope, by label
    band: Floats | None = None  # (3, nodes): x, and the ends of the interval around the first line


@dataclass(frozen=True)
class FitView:
    """Fitted densities, by their models' titles, over the responses or a regression's residuals."""

    distributions: dict[str, Distribution]
    densities: dict[str, DensityView]
    data: Floats  # (rows, d)
    weights: Floats | None  # (rows,)
    scatter: Scatter | None = None
    variation: Variation | None = None


def overlay_view(fits: list[Fit], reference: Fit) -> FitView:
    """Return the view of several fits to the same data. Any residuals are those of `reference`."""
    distributions, values = _on_common_origin(fits, reference)
    densities = density_views(distributions, values)
    return FitView(distributions, densities, values, reference.observations.weights)


def fit_view(fit: Fit) -> FitView:
    """Return the view of one fit, with its posterior's bands under the method bayes."""
    (distributions, values), data = _on_common_origin([fit], fit), fit.observations
    variation = None
    if fit.posterior and fit.model.method == "bayes":
        draws = fit.posterior.values
        variation = Variation.of_draws(fit.model, fit.keys, list(fit.estimates), draws, fit.level)
    scatter = _scatter(fit, variation) if data.is_regression and len(data.names) == 1 else None
    if variation and variation.beta is not None:
        # The residuals are from the central line, so each draw is shifted by its mean distance from that.
        shifts = np.average(data.x, axis=0, weights=data.weights) @ (variation.beta - fit.beta)
        variation = variation.affine(np.eye(len(data.names)), shifts)
    densities = {title: varied_view(own, variation, values) for title, own in distributions.items()}
    return FitView(distributions, densities, values, data.weights, scatter, variation)


def _on_common_origin(fits: list[Fit], reference: Fit) -> tuple[dict[str, Distribution], Floats]:
    """Return each fit's distribution, and the (rows, d) responses or residuals that all are drawn over.

    The residuals are those of `reference`, and each distribution is shifted by its mean distance from that.
    """
    data = reference.observations
    centre = np.average(data.x, axis=0, weights=data.weights)
    origin = reference.beta if data.is_regression else np.zeros_like(reference.beta)
    names = [f"{name} residual" if data.is_regression else name for name in data.names]
    # Mixtures of one family share a title, and only their labels tell them apart.
    titles = [fit.model.label if fit.model.components else fit.model.title for fit in fits]
    distributions = {
        title: fit.errors.affine(np.eye(len(names)), centre @ (fit.beta - origin), names)
        for title, fit in zip(titles, fits, strict=True)
    }
    return distributions, data.y - data.x @ origin


def _scatter(fit: Fit, variation: Variation | None) -> Scatter:
    """Return the rows and the fitted line, which is moved to the errors' mean, or else to their median."""
    data, beta, errors = fit.observations, fit.beta[:, 0], fit.errors
    mean = float(errors.mean())
    centre, shift = ("mean", mean) if np.isfinite(mean) else ("median", float(errors.ppf(0.5)))
    y, title = data.y[:, 0], fit.model.title
    if len(data.terms) - data.has_intercept > 1:
        return Scatter(data.x @ beta + shift, y, f"fitted {centre}", data.names[0], {"equality": (0.0, 1.0)})
    x = data.x[:, -1]
    lines = {
        f"{title}, {centre}-adjusted": (beta[0] + shift if data.has_intercept else shift, beta[-1]),
        "least squares": _least_squares(x, y, data.weights, data.has_intercept),
    }
    band = None
    if variation and variation.beta is not None:
        members, nodes = variation.members, np.linspace(x.min(), x.max(), _BAND_NODES)
        shifts = members.statistic("mean") if centre == "mean" else members.quantiles(np.array([0.5]))
        intercepts = shifts + variation.beta[:, 0] if data.has_intercept else shifts  # (draws, 1)
        band = np.r_[nodes[None], variation.interval(nodes, intercepts + variation.beta[:, -1] * nodes)]
    return Scatter(x, y, data.terms[-1], data.names[0], lines, band)


def _least_squares(x: Floats, y: Floats, weights: Floats | None, has_intercept: bool) -> tuple[float, float]:
    """Return the intercept and the slope of the least-squares line."""
    x_mean, y_mean = np.average([x, y], axis=1, weights=weights) if has_intercept else (0.0, 0.0)
    weighted = (x - x_mean) * (1.0 if weights is None else weights)
    slope = weighted @ (y - y_mean) / (weighted @ (x - x_mean))
    return float(y_mean - slope * x_mean), float(slope)
