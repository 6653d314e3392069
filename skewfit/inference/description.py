"""A law's summaries, with the medians and intervals that its variation gives them."""

from typing import Any

import numpy as np

from skewfit.inference.variation import Scale, Variation, with_ends
from skewfit.jsonable import jsonable
from skewfit.numerics.arrays import Floats

# Each summary's method, its scale, and what it counts as in a draw where it does not exist.
_STATISTICS: dict[str, tuple[str, Scale, float | None]] = {
    "mean": ("mean", "plain", None),
    "sd": ("std", "positive", np.inf),
    "covariance": ("cov", "plain", None),
    "skewness": ("skewness", "plain", None),
    "kurtosis": ("kurtosis", "plain", np.inf),
    "mode": ("mode", "plain", None),
    "delta": ("delta", "plain", None),
    "alpha_star": ("alpha_star", "positive", None),
}


def varied_summary(summary: dict[str, Any], variation: Variation | None, intervals: bool) -> dict[str, Any]:
    """`summary` is the central law's. Without a `variation`, its intervals are empty."""
    reasons = dict(summary["reasons"])

    def revised(
        key: str, centre: Any, values: Floats | None, scale: Scale, missing: float | None
    ) -> dict[str, Any]:
        centre, ends = np.array(centre, dtype=float), None
        if variation and values is not None:
            centre = variation.median(values, missing) if variation.is_posterior else centre
            if intervals and not np.isnan(centre).any():
                ends = variation.interval(centre, values, scale, missing)
                ends = ends.clip(-1, 1) if key == "delta" else ends
        found = {key: None if np.isnan(centre).any() else centre}
        bounds = dict.fromkeys(with_ends(key, np.zeros(2))) if ends is None else with_ends(key, ends)
        return jsonable(found | bounds if intervals else found)

    result = {key: summary[key] for key in ("model", "names")}
    for key, (method, scale, missing) in _STATISTICS.items():
        values = variation.members.statistic(method) if variation else None
        values = values[:, 0] if values is not None and key == "alpha_star" else values
        result |= revised(key, summary[key], values, scale, missing)
    margins = [variation.members.marginal([k]) for k in range(len(summary["names"]))] if variation else []

    def by_variable(method: str, shares: list[float], upper: bool) -> Floats | None:
        parts = [getattr(margin, method)(np.array(shares), upper) for margin in margins]
        return np.stack(parts, axis=-1) if parts else None

    quantiles, shortfall = summary["quantiles"], summary["expected_shortfall"]
    values = by_variable("quantiles", quantiles["probabilities"], False)
    result["quantiles"] = quantiles | revised("values", quantiles["values"], values, "plain", None)
    for tail, missing in (("lower", -np.inf), ("upper", np.inf)):
        values = by_variable("shortfalls", shortfall["levels"], tail == "upper")
        shortfall = shortfall | revised(tail, shortfall[tail], values, "plain", missing)
    result["expected_shortfall"] = shortfall

    if variation and variation.is_posterior:
        present = {key: result[key] for key in _STATISTICS} | {"expected_shortfall": shortfall["lower"]}
        absent = "The tails are too heavy for it in most of the draws."
        reasons = {key: reasons.get(key, absent) for key, value in present.items() if value is None}
    return result | {"reasons": reasons}
