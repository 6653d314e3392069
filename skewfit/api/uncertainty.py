"""What a saved fit says of its own uncertainty: its draws, or its covariance and how far to trust that."""

from dataclasses import replace

import numpy as np

from skewfit.api.journal import Journal
from skewfit.cautions import Caution
from skewfit.errors import InputError
from skewfit.inference.estimates import Estimate
from skewfit.inference.variation import Variation
from skewfit.jsonable import Document
from skewfit.models.registry import model_of

# Below these, the simulation study finds that the delta method covers too seldom.
_ROWS_FOR_SHAPES = 500
_ROWS_PER_PARAMETER = 15
_ROWS_PER_ALPHA = 40
# Another maximum within this of the log-likelihood is at least a twentieth as likely. It is a judgement.
_CLOSE_RIVAL = 3.0


def variation_in(document: Document, where: str, level: float, journal: Journal) -> Variation | None:
    """Return the variation in a saved result, or None, with a warning, if a maximum has no covariance.

    `where` names its source in messages.
    """
    keys = document["model"]
    try:
        model = model_of(keys)
        if "draws" in document:
            values = np.array(document["draws"]["values"], dtype=float)
            return Variation.of_draws(model, keys, document["draws"]["names"], values, level)
        estimates = {name: Estimate.from_dict(saved) for name, saved in document["estimates"].items()}
        covariance = np.array(document["covariance"]["matrix"], dtype=float)
        remedy = "Fit with --method bayes." if model.has_posterior else "Use --family st with --method bayes."
        remedy = model.remedies.get("wald", remedy)
        if not covariance.size:
            remedy = "It has too many parameters for one. Fit only the responses that you need."
        if not covariance.size or np.isnan(covariance[0, 0]):
            journal.warn(Caution("wald", f"The fit has no covariance, so the intervals are empty. {remedy}"))
            return None
        if doubt := _doubt(document, estimates, model.tail_shapes):
            text = f"These intervals come from the fit's covariance, and may be too short: {doubt}. {remedy}"
            journal.warn(Caution("wald", text))
        centre = {name: estimate.estimate for name, estimate in estimates.items()}
        variation = Variation.of_covariance(model, keys, centre, covariance, level)
        return replace(variation, df=document["clusters"] - 1) if document.get("clusters") else variation
    except (KeyError, TypeError, ValueError, IndexError):
        part = "'draws'" if "draws" in document else "'estimates' or the 'covariance'"
        raise InputError(
            f"The {part} in {where} are damaged, or not of its model. Fit the data again."
        ) from None


def _doubt(document: Document, estimates: dict[str, Estimate], tail_shapes: tuple[str, ...]) -> str | None:
    """Return the first reason why intervals from this fit's covariance may be too short, if there is one."""
    n, d, censoring = document["n"], len(document["model"]["names"]), document.get("censoring") or {}
    shapes = {
        name: value
        for name, value in estimates.items()
        if name.partition("[")[0] in ("alpha", "skew", *tail_shapes)
    }
    least_rows = _ROWS_FOR_SHAPES if shapes else 0
    alpha = max(
        (abs(value.estimate) for name, value in shapes.items() if name.startswith("alpha")), default=0.0
    )
    key = "penalized_loglik" if "penalized_loglik" in document else "loglik"
    rivals = [other.get(key, other.get("loglik")) for other in document["convergence"]["other_maxima"]]
    if n < max(least_rows, _ROWS_PER_PARAMETER * len(estimates) / d):
        return f"{n:,} rows are too few for it"
    if n - censoring.get("below", 0) - censoring.get("above", 0) < least_rows:
        return "too few of the rows are uncensored for it"
    if document["boundary"]:
        return f"it takes the infinite {' and '.join(document['boundary'])} as known"
    if n < _ROWS_PER_ALPHA * alpha * d:
        return "alpha is so large that few rows decide the thin tail"
    if rivals and document[key] - rivals[0] < _CLOSE_RIVAL:
        return "it ignores another maximum that is nearly as high"
    # A failed check is carried on by itself, and another method would not mend it.
    codes = document.get("warning_codes") or document["warnings"]
    return "the fit itself drew a warning" if any(not code.startswith("check-") for code in codes) else None
