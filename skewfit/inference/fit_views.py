"""What a figure of one fit, or of several, shows over the data."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skewfit.distributions.base import Distribution
from skewfit.distributions.copula import Joined
from skewfit.distributions.ensemble import Ensemble
from skewfit.distributions.registry import from_model
from skewfit.inference.density_views import DATA_FENCE, Curve, DensityView, Span, density_views, varied_view
from skewfit.inference.fit import Fit
from skewfit.inference.variation import Variation
from skewfit.models.model import normal_scores
from skewfit.models.observations import Observations
from skewfit.numerics import scipy_special as special
from skewfit.numerics.arrays import Floats, weighted_quantiles
from skewfit.numerics.empirical import turnbull

# A band about a straight line is smooth with so many nodes.
_BAND_NODES = 50


@dataclass(frozen=True)
class Scatter:
    """A single response against its one covariate, or else against its fitted centre."""

    x: Floats  # (rows,)
    y: Floats  # (rows,)
    x_name: str
    y_name: str
    lines: dict[str, Floats]  # by label, the heights (2,) at the least and the greatest x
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
    if fit.margins:
        return _copula_view(fit)
    (distributions, values), data = _on_common_origin([fit], fit), fit.observations
    variation = None
    if fit.posterior and fit.model.method == "bayes":
        draws = fit.posterior.values
        variation = Variation.of_draws(fit.model, fit.keys, list(fit.estimates), draws, fit.level)
    scatter = _scatter(fit, variation) if data.is_regression and len(data.names) == 1 else None
    if variation and data.is_regression:
        # The residuals are from the central line, so each draw is shifted by its mean distance from that.
        centre = np.average(data.x, axis=0, weights=data.weights)[None]
        central, zeros = fit.model.central(fit.keys, data), np.zeros((1, 1, len(data.names)))
        shifts = central.at(centre).errors_at(zeros) - variation.members.at(centre).errors_at(zeros)
        variation = variation.affine(np.eye(len(data.names)), shifts[:, 0])
    densities = {title: varied_view(own, variation, values) for title, own in distributions.items()}
    return FitView(distributions, densities, values, data.weights, scatter, variation)


def _copula_view(fit: Fit) -> FitView:
    """Return the view of a copula over its responses, or with covariates over their normal scores."""
    data, keys = fit.observations, fit.keys
    rows, values = Joined.like(fit.model.at(keys, data)), data.y
    if rows.terms:
        names, values = [f"z of {name}" for name in data.names], rows.scores(data.y)
        keys = {
            "family": "copula",
            "names": names,
            "margins": [{"family": "normal"}] * rows.d,
            "copula": keys["copula"],
        }
    distributions = {fit.model.title: from_model(keys)}
    return FitView(distributions, density_views(distributions, values), values, data.weights)


def _on_common_origin(fits: list[Fit], reference: Fit) -> tuple[dict[str, Distribution], Floats]:
    """Return each fit's distribution, and the (rows, d) responses or residuals that all are drawn over.

    The residuals are those of `reference`, and each distribution is shifted by its mean distance from that.
    """
    data = reference.observations
    origin = reference.model.location(reference.keys, data) if data.is_regression else 0.0
    names, distributions = [f"{name} residual" if data.is_regression else name for name in data.names], {}
    for fit in fits:
        distances = fit.model.location(fit.keys, data) - origin
        shift = np.average(distances, axis=0, weights=data.weights) if data.is_regression else distances[0]
        # Mixtures of one family share a title, and only their labels tell them apart.
        title = fit.model.label if fit.errors.components else fit.model.title
        distributions[title] = fit.errors.affine(np.eye(len(names)), shift, names)
    return distributions, data.y - origin


def _scatter(fit: Fit, variation: Variation | None) -> Scatter:
    """Return the rows and the line of their fitted means, or else of their medians."""
    data, central = fit.observations, fit.model.central(fit.keys, fit.observations)
    y, centre = data.y[:, 0], "mean" if np.isfinite(fit.errors.mean()) else "median"

    def centres(rows: Ensemble) -> Floats:
        return rows.statistic("mean") if centre == "mean" else rows.quantiles(np.array([0.5]))

    if len(data.terms) - data.has_intercept > 1:
        x = centres(central.at(data.x))[0]
        return Scatter(x, y, f"fitted {centre}", data.names[0], {"equality": np.array([x.min(), x.max()])})
    x = data.x[:, -1]
    nodes = np.linspace(x.min(), x.max(), _BAND_NODES)
    design = np.vander(nodes, 2, increasing=True)[:, -len(data.terms) :]
    x_mean, y_mean = np.average([x, y], axis=1, weights=data.weights) if data.has_intercept else (0.0, 0.0)
    weighted = (x - x_mean) * data.row_weights
    slope = weighted @ (y - y_mean) / (weighted @ (x - x_mean))
    lines = {
        f"{fit.model.title}, {centre}-adjusted": centres(central.at(design))[0, [0, -1]],
        "least squares": y_mean + slope * (nodes[[0, -1]] - x_mean),
    }
    band = None
    if variation:
        band = np.r_[nodes[None], variation.interval(nodes, centres(variation.members.at(design)))]
    return Scatter(x, y, data.terms[-1], data.names[0], lines, band)


# Fits whose rows are censored, or whose scale or skew varies.

CENTILES = (0.03, 0.1, 0.5, 0.9, 0.97)  # those of a growth chart
# A random subset of so many rows looks the same as more would, and bounds the cost of their probabilities.
_MOST_ROWS = 20_000
# A distribution function is smooth with so many nodes.
_NODES = 400
# The axis of the quantile residuals goes at least and at most so far from 0.
_NEAREST_SCORE, _FURTHEST_SCORE = 3.0, 5.0


@dataclass(frozen=True)
class Along:
    """The one covariate of a model: its value in each row, and the design at some of its values."""

    name: str
    values: Floats  # (rows,)
    nodes: Floats  # (nodes,)
    design: Observations  # a row for each node
    levels: Sequence[str] = ()  # where the values number categories


@dataclass(frozen=True)
class Centiles:
    """The rows against the one covariate, under the centiles, or else against their fitted medians."""

    along: Along | None
    x: Floats  # (rows,)
    bounds: Floats  # (rows, 2)
    curves: Floats  # (centiles, nodes)


@dataclass(frozen=True)
class Staircase:
    """An estimate of the distribution function from the rows alone. `x` is NaN where it is not defined."""

    x: Floats  # (corners,)
    probability: Floats  # (corners,)
    method: str


@dataclass(frozen=True)
class ScalarView:
    """Curves and staircases by their labels, of the response or, with covariates, the quantile residuals."""

    name: str
    span: Span
    curves: dict[str, Curve]
    staircases: dict[str, Staircase]
    centiles: Centiles | None = None
    # Where every row is exact, a histogram of these (rows,) quantile residuals stands for the staircase.
    scores: Floats | None = None
    weights: Floats | None = None


def scalar_view(fits: Sequence[Fit], data: Observations, along: Along | None = None) -> ScalarView:
    """Return the view of fits to `data`, which have every part that any fit uses. One fit gets centiles."""
    kept = np.flatnonzero(data.row_weights)
    if len(kept) > _MOST_ROWS:
        kept = np.random.default_rng(0).choice(kept, _MOST_ROWS, replace=False)
    data, (name,) = data.take(kept), data.names
    weights = data.row_weights
    titled = {fit.model.title + fit.model.label.removeprefix(fit.model.family): fit for fit in fits}
    if not data.is_regression and all(len(part.terms) == 1 for part in data.parts.values()):
        span = _span(data)
        x = np.linspace(*span, _NODES)
        alike = data.take(np.zeros(_NODES, dtype=int))  # since every row has the same distribution
        odds = {title: fit.model.at(fit.keys, alike).log_odds(x[None])[0] for title, fit in titled.items()}
        curves = {title: Curve(x, special.expit(own)) for title, own in odds.items()}
        return ScalarView(name, span, curves, {"": _staircase(data.ends, weights, span)})

    centiles, model, keys = None, fits[0].model, fits[0].keys
    if len(fits) == 1 and along:
        lines = model.at(keys, along.design).quantiles(np.array(CENTILES)[:, None])
        centiles = Centiles(along, along.values[kept], data.ends, lines)
    elif len(fits) == 1:
        medians = model.at(keys, data).quantiles(np.array([[0.5]]))[0]
        centiles = Centiles(None, medians, data.ends, np.empty((0, 0)))
    scores = {"" if centiles else title: _scores_of_ends(fit, data) for title, fit in titled.items()}
    finite = np.concatenate([own[np.isfinite(own)] for own in scores.values()])
    below, above = np.clip([0.2 - finite.min(), 0.2 + finite.max()], _NEAREST_SCORE, _FURTHEST_SCORE)
    span, x = (-below, above), np.linspace(-below, above, _NODES)
    if data.bounds is None and centiles:
        curves = {"standard normal": Curve(x, np.exp(-x * x / 2) / np.sqrt(2 * np.pi))}
        return ScalarView(name, span, curves, {}, centiles, scores[""][:, 0], data.weights)
    curves = {"standard normal": Curve(x, special.ndtr(x))}
    staircases = {title: _staircase(own, weights, span) for title, own in scores.items()}
    return ScalarView("quantile residual", span, curves, staircases, centiles)


def _scores_of_ends(fit: Fit, data: Observations) -> Floats:
    """Return the (rows, 2) quantile residuals of each row's two ends."""
    odds = fit.model.at(fit.keys, data).log_odds(np.where(np.isinf(data.ends), data.y, data.ends).T)
    scores = normal_scores(odds.reshape(1, -1), None).reshape(2, -1).T
    scores[data.is_exact, 1] = scores[data.is_exact, 0]  # or rounding could tell a point's two ends apart
    return np.where(np.isinf(data.ends), data.ends, scores)


def _span(data: Observations) -> Span:
    """Return an axis that shows the rows, but not those so far out that they would squeeze the rest."""
    finite = np.where(np.isinf(data.ends), data.y, data.ends)
    first, third = weighted_quantiles(finite.T, data.row_weights, np.array([0.25, 0.75]))
    fence = DATA_FENCE * (third - first) or np.inf
    low, high = max(finite.min(), first - fence), min(finite.max(), third + fence)
    return low - 0.08 * (high - low), high + 0.08 * (high - low)


def _staircase(bounds: Floats, weights: Floats, span: Span) -> Staircase:
    """Return Turnbull's estimate, which is Kaplan and Meier's where the limits are all on one side."""
    is_exact, (is_below, is_above) = bounds[:, 0] == bounds[:, 1], np.isinf(bounds).T
    method = "Kaplan–Meier" if (is_exact | is_above).all() or (is_exact | is_below).all() else "Turnbull"
    if (is_exact | is_below).all() and is_below.any():
        mirrored = _staircase(-bounds[:, ::-1], weights, (-span[1], -span[0]))
        return Staircase(-mirrored.x[::-1], 1 - mirrored.probability[::-1], method)
    intervals, after = turnbull(bounds, weights)
    # Beyond the last limit, the rows say nothing of what is left.
    end = span[1] if after.size and after[-1] > 1 - 1e-9 else bounds[np.isfinite(bounds)].max()
    x, heights = np.r_[span[0], intervals.ravel(), end], np.r_[0.0, after].repeat(2)
    x = np.where(np.isinf(x), np.nan, x)
    x[0] = min(x[0], x[1]) if np.isfinite(x[1]) else np.nan
    return Staircase(x, heights, "rows" if is_exact.all() else method)
