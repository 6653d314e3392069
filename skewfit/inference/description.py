"""The numbers that describe a distribution, as strict JSON holds them.

Each is also found for every member of a `Variation`, which gives a posterior's medians and the intervals.
Those of the column behind a transformed response, such as y for log(y), are integrals of its quantiles.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from skewfit.distributions.base import Distribution, UnsupportedError
from skewfit.distributions.ensemble import Ensemble
from skewfit.errors import InputError
from skewfit.inference.evaluation import with_ends
from skewfit.jsonable import Document, Json, jsonable
from skewfit.numerics.arrays import Floats
from skewfit.numerics.roots import Inverse

if TYPE_CHECKING:
    from skewfit.inference.variation import Scale, Variation

# The probabilities that `describe` takes unless it is given others.
PROBABILITIES = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
SHORTFALL_LEVELS = (0.01, 0.05)
# The method of `Distribution` that gives each statistic, under its key in `describe`'s JSON.
_METHODS = {
    "mean": "mean",
    "sd": "std",
    "covariance": "cov",
    "skewness": "skewness",
    "kurtosis": "kurtosis",
    "mode": "mode",
    "delta": "delta",
    "alpha_star": "alpha_star",
}
# The order of the moment that each summary needs.
_ORDERS = {"mean": 1, "expected_shortfall": 1, "sd": 2, "covariance": 2, "skewness": 3, "kurtosis": 4}
# What a summary counts as in a draw whose tails are too heavy for it. Others leave that draw out.
WHEN_MISSING = {"sd": np.inf, "kurtosis": np.inf, "lower": -np.inf, "upper": np.inf}
_OWN_SCALE_DRAWS = 200  # each needs hundreds of quantiles, so this weighs time against noise
_TOO_HEAVY_ON_OWN_SCALE = (
    "In the column's own units, the model has too heavy a tail for that to exist. That is always "
    "so for the log of a column with a finite nu, though not under --family sn. Use the quantiles."
)
# A tail's mean is an integral of its quantiles. The nodes are fractions exp(-exp(t - exp(-t))) of the tail's
# probability, down to 1e-96, which suits even a power of it. The error is about 1e-8.
_STEPS = np.arange(-3.2, 5.45, 0.1)
_DEPTHS = np.exp(_STEPS - np.exp(-_STEPS))
_FRACTIONS = np.exp(-_DEPTHS)
_WEIGHTS = 0.1 * _FRACTIONS * _DEPTHS * (1 + np.exp(-_STEPS))
_NEGLIGIBLE = 1e-5  # of a sum; if its last term is more, the integral has not converged
_FAR = np.array([1e10, 1e20])  # scales from the centre, between which the column's growth is measured


def summarise(
    distribution: Distribution,
    probabilities: Sequence[float] = PROBABILITIES,
    shortfall_levels: Sequence[float] = SHORTFALL_LEVELS,
) -> Document:
    """Return a distribution's summary. What does not exist is None, and `reasons` says why by its key.

    `mean`, `sd`, `skewness`, `kurtosis` (excess), `mode` and `delta` have an entry per variable.
    `quantiles` holds `probabilities` and `values`; `expected_shortfall` holds `levels`, `lower` and
    `upper`. Those tables have a row per probability and a column per variable.
    """
    if not all(0 <= p <= 1 for p in probabilities):
        raise InputError("A quantile needs a probability from 0 to 1. Write 5% as 0.05.")
    reasons: dict[str, str] = {}

    def attempt(key: str, compute: Callable[[], ArrayLike | Document]) -> Json:
        """Return a value, or else None with a reason."""
        try:
            value = compute()
        except UnsupportedError as error:
            reasons[key] = str(error)
            return None
        if isinstance(value, dict):
            return value
        if np.isnan(value).any():
            order, index = _ORDERS.get(key, 0), distribution.tail_index_formula
            least = min(distribution.tail_indices)
            reasons[key] = f"It exists only for {index} > {order}, and {index} is {least:g}."
            return None
        return _plain(value if key == "alpha_star" else np.atleast_1d(value))

    margins = [distribution.marginal(i) for i in range(distribution.d)]

    def shortfall(upper: bool) -> Floats:
        return np.column_stack([one.expected_shortfall(shortfall_levels, upper) for one in margins])

    return {
        "model": attempt("model", distribution.to_model),
        "names": list(distribution.names),
        **{key: attempt(key, getattr(distribution, method)) for key, method in _METHODS.items()},
        "quantiles": {
            "probabilities": _plain(probabilities),
            "values": _plain(np.column_stack([one.ppf(probabilities) for one in margins])),
        },
        "expected_shortfall": {
            "levels": _plain(shortfall_levels),
            "lower": attempt("expected_shortfall", lambda: shortfall(upper=False)),
            "upper": attempt("expected_shortfall", lambda: shortfall(upper=True)),
        },
        "reasons": reasons,
    }


def simulated_summary(
    name: str, found: Mapping[str, Floats], probabilities: Sequence[float], levels: Sequence[float]
) -> Document:
    """Return the summary of a variable of which only `predict`'s columns have been `found`."""
    tails = {tail: np.array([found[f"shortfall_{tail}_{p}"] for p in levels]) for tail in ("lower", "upper")}
    summary = {"model": None, "names": [name], **dict.fromkeys(_METHODS), "mean": found["mean"]}
    reasons = {
        key: "The sum is simulated, and has no formula." for key, value in summary.items() if value is None
    }
    quantiles = {"probabilities": probabilities, "values": [found[f"quantile_{p}"] for p in probabilities]}
    shortfall = {"levels": levels, **tails}
    return jsonable(summary | {"quantiles": quantiles, "expected_shortfall": shortfall, "reasons": reasons})


def _plain(values: ArrayLike) -> Json:
    return jsonable(np.asarray(values, dtype=float))


def member_summaries(
    ensemble: Ensemble, probabilities: Sequence[float], levels: Sequence[float]
) -> dict[str, Floats]:
    """Return what `summarise` does, with a leading axis of members.

    Beside the statistics, "values" has the quantiles (members, probabilities, d), and "lower" and "upper"
    the expected shortfalls (members, levels, d).
    """
    found = {key: ensemble.statistic(method) for key, method in _METHODS.items()}
    found["alpha_star"] = found["alpha_star"][:, 0]
    margins = [ensemble.marginal([k]) for k in range(ensemble.d)]
    found["values"] = np.stack([margin.quantiles(np.array(probabilities)) for margin in margins], axis=-1)
    for tail in ("lower", "upper"):
        shortfalls = [margin.shortfalls(np.array(levels), tail == "upper") for margin in margins]
        found[tail] = np.stack(shortfalls, axis=-1)
    return found


def varied_summary(summary: Document, variation: "Variation | None", intervals: bool) -> Document:
    """Return the central distribution's `summary`, with a posterior's medians and any intervals.

    Without a `variation`, the intervals are empty.
    """
    quantiles, shortfall = summary["quantiles"], summary["expected_shortfall"]
    probabilities, levels = quantiles["probabilities"], shortfall["levels"]
    in_members = member_summaries(variation.members, probabilities, levels) if variation else {}

    def revised(holder: Document, key: str) -> Document:
        """Return the new value of one summary, and the ends of its interval."""
        centre, ends = np.array(holder[key], dtype=float), None
        if variation and variation.is_posterior:
            centre = variation.median(in_members[key], WHEN_MISSING.get(key))
        exists = not np.isnan(centre).any()
        if variation and intervals and exists:
            scale: Scale = "positive" if key in ("sd", "alpha_star") else "plain"
            ends = variation.interval(centre, in_members[key], scale, WHEN_MISSING.get(key))
            ends = ends.clip(-1, 1) if key == "delta" else ends
            for k in range(centre.shape[1]) if key == "values" else ():
                ends[..., k] = variation.quantile_ends(ends[..., k], centre[:, k], np.array(probabilities), k)
            if key in ("lower", "upper"):
                held = [variation.shortfall_bounds(levels, key == "upper", k) for k in range(centre.shape[1])]
                ends = variation.allowing_for_misfit(ends, centre, np.stack(held, axis=-1))
        found = {key: centre if exists else None}
        if intervals:
            found[f"{key}_lower"], found[f"{key}_upper"] = (None, None) if ends is None else ends
        return jsonable(found)

    result = {key: summary[key] for key in ("model", "names")}
    for key in _METHODS:
        result |= revised(summary, key)
    result["quantiles"] = quantiles | revised(quantiles, "values")
    result["expected_shortfall"] = shortfall | revised(shortfall, "lower") | revised(shortfall, "upper")

    reasons = summary["reasons"]
    if variation and variation.is_posterior:
        values = {key: result[key] for key in _METHODS}
        values["expected_shortfall"] = result["expected_shortfall"]["lower"]
        too_heavy = "The tails are too heavy for it in most of the draws."
        reasons = {key: reasons.get(key, too_heavy) for key, value in values.items() if value is None}
    return result | {"reasons": reasons}


def own_scale_quantiles(
    found: Document, inverses: Sequence[Inverse], probabilities: Sequence[float]
) -> Document:
    """Return the columns' quantiles. Those `found` are the responses', and then any at the opposite ones."""
    count, is_falling = len(probabilities), np.array([inverse.sign < 0 for inverse in inverses])
    opposite = {"values_lower": "values_upper", "values_upper": "values_lower"}
    quantiles = found | {"probabilities": list(probabilities)}
    for key, values in found.items():
        if key != "probabilities" and values is not None:
            rising = np.array(values[:count], dtype=float)
            falling = np.array(found[opposite.get(key, key)][-count:], dtype=float)
            columns = zip(inverses, np.where(is_falling, falling, rising).T, strict=True)
            quantiles[key] = jsonable(np.transpose([inverse(own) for inverse, own in columns]))
    return quantiles


def own_scale_summary(
    distribution: Distribution,
    variation: "Variation | None",
    inverses: Sequence[Inverse],
    levels: Sequence[float],
    intervals: bool,
) -> Document:
    """Return the moments and shortfalls of the columns behind transformed variables, with their `reasons`.

    Where only some variables have one, the others' places hold None.
    """
    central, in_members = [], []
    for k, inverse in enumerate(inverses):
        margin = distribution.marginal(k)
        orders = _highest_orders(margin, inverse)
        central.append(_own_summaries(Ensemble.of(margin), inverse, orders, levels))
        if variation:
            members = variation.thinned(_OWN_SCALE_DRAWS).marginal([k])
            in_members.append(_own_summaries(members, inverse, orders, levels))

    def summarised(key: str) -> Document:
        centre, ends = np.stack([own[key][0] for own in central], axis=-1), None
        if variation:
            varied = np.stack([own[key] for own in in_members], axis=-1)
            if variation.is_posterior:
                centre = variation.median(varied, WHEN_MISSING.get(key))
                centre = np.where(np.isinf(centre), np.nan, centre)
            scale: Scale = "plain" if key in ("skewness", "kurtosis") or (centre <= 0).any() else "positive"
            ends = variation.interval(centre, varied, scale, WHEN_MISSING.get(key))
            if intervals and key in ("lower", "upper"):
                bounds = partial(variation.shortfall_bounds, levels, key == "upper")
                held = [bounds(k, inverse) for k, inverse in enumerate(inverses)]
                ends = variation.allowing_for_misfit(ends, centre, np.stack(held, axis=-1))
        values = {key: centre} | (with_ends(key, ends, centre) if intervals else {})
        if np.isnan(centre).any():
            reasons["expected_shortfall" if key in ("lower", "upper") else key] = _TOO_HEAVY_ON_OWN_SCALE
        return {name: None if np.isnan(centre).all() else jsonable(value) for name, value in values.items()}

    reasons: dict[str, str] = {}
    summary: Document = {}
    for key in _METHODS:
        if key in ("mean", "sd", "skewness", "kurtosis"):
            summary |= summarised(key)
        else:
            summary |= dict.fromkeys([key, f"{key}_lower", f"{key}_upper"] if intervals else [key])
            reasons[key] = "That needs the units of the fit: leave out --own-scale."
    summary["expected_shortfall"] = {"levels": list(levels)} | summarised("lower") | summarised("upper")
    return summary | {"reasons": reasons}


def _highest_orders(margin: Distribution, inverse: Inverse) -> Floats:
    """Return the orders (2,) from which the column's moments are infinite, in its lower and its upper tail.

    A tail that falls as a power of the response has no moment at all of its exponential.
    """
    orders = []
    for side, index in zip((-1, 1), margin.tail_indices, strict=True):
        near, far = np.abs(inverse(margin.frame.xi[0] + side * margin.frame.omega[0] * _FAR))
        growth = 0.0
        if np.isinf(far):
            growth = np.inf
        elif far > near > 0:
            growth = np.log(far / near) / np.log(_FAR[1] / _FAR[0])
        orders.append(np.inf if np.isinf(index) or not growth else index / growth)
    return np.array(orders[:: inverse.sign])


def _own_summaries(
    margin: Ensemble, inverse: Inverse, orders: Floats, levels: Sequence[float]
) -> dict[str, Floats]:
    """Return each member's mean, sd, skewness and kurtosis (members,), and its shortfalls (members, levels).

    The shortfalls are under "lower" and "upper". What does not exist, given the `_highest_orders`, is NaN.
    """

    def tail(probability: float, upper: bool) -> Floats:
        """Return the column's values (members, nodes) in one of its tails."""
        if orders[int(upper)] <= 1:
            return np.full((len(margin), len(_FRACTIONS)), np.nan)
        nodes = probability * _FRACTIONS
        return inverse(margin.quantiles(nodes[nodes > 0], upper == (inverse.sign > 0)))

    found = {
        name: np.column_stack([_mean(tail(level, name == "upper")) for level in levels])
        for name in ("lower", "upper")
    }
    halves = np.array([tail(0.5, False), tail(0.5, True)])
    mean = _mean(halves).mean(axis=0)
    with np.errstate(all="ignore"):
        second, third, fourth = (
            _mean((halves - mean[:, None]) ** order).mean(axis=0) * (1 if order < orders.min() else np.nan)
            for order in (2, 3, 4)
        )
        return found | {
            "mean": mean,
            "sd": np.sqrt(second),
            "skewness": third / second**1.5,
            "kurtosis": fourth / second**2 - 3,
        }


def _mean(values: Floats) -> Floats:
    """Return the mean of a tail from its `values` (..., nodes), or NaN where that does not converge."""
    with np.errstate(all="ignore"):
        terms = values * _WEIGHTS[: values.shape[-1]]  # the last nodes of a tiny tail underflow
        has_converged = np.abs(terms[..., -1]) <= _NEGLIGIBLE * np.abs(terms).sum(axis=-1)
        return np.where(has_converged & np.isfinite(terms).all(axis=-1), terms.sum(axis=-1), np.nan)
