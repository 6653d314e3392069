"""What a figure shows of a fit whose rows are censored, or whose scale or skew varies."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from skewfit.inference.fit import Fit
from skewfit.inference.views.density import Curve, Span
from skewfit.models.observations import Observations, stand_ins
from skewfit.models.residuals import normal_scores
from skewfit.numerics.arrays import Floats
from skewfit.numerics.empirical import turnbull
from skewfit.numerics.weighted import weighted_quantiles

CENTILES = (0.03, 0.1, 0.5, 0.9, 0.97)
_MOST_ROWS = 20_000
_NODES = 400


@dataclass(frozen=True)
class Along:
    """The one covariate of a model: its value in each row, and the design at some `nodes`."""

    name: str
    values: Floats
    nodes: Floats
    design: Observations
    levels: Sequence[str] = ()  # where the values number categories


@dataclass(frozen=True)
class Centiles:
    """The rows against the one covariate with the centiles at its nodes, or else against the fitted
    median.
    """

    along: Along | None
    x: Floats
    bounds: Floats
    curves: Floats  # (centiles, nodes)


@dataclass(frozen=True)
class Staircase:
    """An estimate from the rows alone, which is not defined within the intervals that hold its mass."""

    x: Floats
    probability: Floats
    method: str


@dataclass(frozen=True)
class ScalarView:
    name: str
    centiles: Centiles | None
    # Of the response or, where there are covariates, of the quantile residuals. Both go by their labels.
    curves: dict[str, Curve]
    staircases: dict[str, Staircase]
    span: Span
    scores: Floats | None  # where every row is exact
    weights: Floats | None


def scalar_view(fits: Sequence[Fit], data: Observations, along: Along | None = None) -> ScalarView:
    """One fit gets its centiles too. `data` have every part that any of the fits uses."""
    kept = np.flatnonzero(np.ones(len(data.y)) if data.weights is None else data.weights)
    if len(kept) > _MOST_ROWS:
        kept = np.random.default_rng(0).choice(kept, _MOST_ROWS, replace=False)
    data, (name,) = data.take(kept), data.names
    weights = np.ones(len(kept)) if data.weights is None else data.weights
    titles = [fit.model.title + fit.model.label.removeprefix(fit.model.family) for fit in fits]
    if not data.is_regression and all(len(part.terms) == 1 for part in data.parts.values()):
        span = _span(data.ends, weights)
        x = np.linspace(*span, _NODES)
        curves = {
            t: Curve(x, special.expit(_log_odds_of_first(fit, data, x)))
            for t, fit in zip(titles, fits, strict=True)
        }
        return ScalarView(name, None, curves, {"": _staircase(data.ends, weights, span)}, span, None, None)
    scores = [_scores_of_ends(fit, data) for fit in fits]
    finite = np.concatenate([own[np.isfinite(own)] for own in scores])
    span = max(min(finite.min() - 0.2, -3), -5.0), min(max(finite.max() + 0.2, 3), 5.0)
    x, centiles = (
        np.linspace(*span, _NODES),
        _centiles(fits[0], data, along, kept) if len(fits) == 1 else None,
    )
    if data.bounds is None and centiles:
        curve = Curve(x, np.exp(-x * x / 2) / np.sqrt(2 * np.pi))
        return ScalarView(name, centiles, {"standard normal": curve}, {}, span, scores[0][:, 0], data.weights)
    staircases = {
        t * (len(fits) > 1): _staircase(own, weights, span) for t, own in zip(titles, scores, strict=True)
    }
    return ScalarView(
        "quantile residual",
        centiles,
        {"standard normal": Curve(x, special.ndtr(x))},
        staircases,
        span,
        None,
        None,
    )


def _log_odds_of_first(fit: Fit, data: Observations, values: Floats) -> Floats:
    return fit.model.log_odds(fit.keys, data.take(np.zeros(len(values), dtype=int)), values[None])[0]


def _scores_of_ends(fit: Fit, data: Observations) -> Floats:
    ends = data.ends
    odds = fit.model.log_odds(fit.keys, data, np.where(np.isinf(ends), stand_ins(ends)[:, None], ends).T)
    scores = normal_scores(odds.reshape(1, -1), None).reshape(2, -1).T
    return np.where(np.isinf(ends), ends, scores)


def _span(bounds: Floats, weights: Floats) -> Span:
    finite = np.where(np.isinf(bounds), stand_ins(bounds)[:, None], bounds)
    first, third = weighted_quantiles(finite.T, weights, np.array([0.25, 0.75]))
    reach = 8 * (third - first) or np.inf
    low, high = max(finite.min(), first - reach), min(finite.max(), third + reach)
    return low - 0.08 * (high - low), high + 0.08 * (high - low)


def _staircase(bounds: Floats, weights: Floats, span: Span) -> Staircase:
    is_exact, (is_below, is_above) = bounds[:, 0] == bounds[:, 1], np.isinf(bounds).T
    method = "Kaplan–Meier" if (is_exact | is_above).all() or (is_exact | is_below).all() else "Turnbull"
    if (is_exact | is_below).all() and is_below.any():
        mirrored = _staircase(-bounds[:, ::-1], weights, (-span[1], -span[0]))
        return Staircase(-mirrored.x[::-1], 1 - mirrored.probability[::-1], method)
    holders, after = turnbull(bounds, weights)
    # Beyond the last limit, the rows say nothing of what is left.
    end = span[1] if after.size and after[-1] > 1 - 1e-9 else bounds[np.isfinite(bounds)].max()
    x, heights = np.r_[span[0], holders.ravel(), end], np.r_[0.0, after].repeat(2)
    x = np.where(np.isinf(x), np.nan, x)
    x[0] = min(x[0], x[1]) if np.isfinite(x[1]) else np.nan
    return Staircase(x, heights, "rows" if is_exact.all() else method)


def _centiles(fit: Fit, data: Observations, along: Along | None, kept: np.ndarray) -> Centiles:
    if along is None:
        return Centiles(
            None, fit.model.quantiles(fit.keys, data, np.array([0.5]))[0], data.ends, np.empty((0, 0))
        )
    return Centiles(
        along, along.values[kept], data.ends, fit.model.quantiles(fit.keys, along.design, np.array(CENTILES))
    )
