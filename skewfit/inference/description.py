"""The summaries of each member of an ensemble, and the medians and intervals that they give a description."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from skewfit.distributions.ensemble import Ensemble
from skewfit.jsonable import Document, jsonable
from skewfit.numerics.arrays import Floats

if TYPE_CHECKING:
    from skewfit.inference.variation import Scale, Variation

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
# What a summary counts as in a draw whose tails are too heavy for it. Others leave that draw out.
WHEN_MISSING = {"sd": np.inf, "kurtosis": np.inf, "lower": -np.inf, "upper": np.inf}


def member_summaries(
    ensemble: Ensemble, probabilities: Sequence[float], levels: Sequence[float]
) -> dict[str, Floats]:
    """Return what `distributions.summary.summarise` does, with a leading axis of members.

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
    in_members = {}
    if variation:
        in_members = member_summaries(variation.members, quantiles["probabilities"], shortfall["levels"])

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
