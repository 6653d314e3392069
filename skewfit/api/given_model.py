"""The model that `density`, `simulate`, `describe` and `predict` work on: a file, a fit, a law, or keys."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from skewfit.api.journal import Journal
from skewfit.api.result import Result, Rows
from skewfit.cautions import Caution
from skewfit.distributions.base import Distribution
from skewfit.distributions.registry import load_model
from skewfit.distributions.regression import Regression
from skewfit.distributions.skew_t import SkewT
from skewfit.errors import InputError
from skewfit.files import option_values as values
from skewfit.files.law_tables import Records, read_models
from skewfit.files.model_files import ModelFile, SavedFit, TableFile, model_in, with_keys

if TYPE_CHECKING:
    from skewfit.inference.variation import Variation

STANDS_FOR_INFINITY = 1e4  # an alpha* so large, in a file that says no more of it
AT_FRONTIER = Caution(
    "frontier-model",
    "The model is at or near infinite alpha: its density stops at an edge, so it gives values beyond that "
    "almost no probability, and its tail there is too short. If it was fitted to rows, use --method bayes.",
)
_ERRORS_ONLY = Caution(
    "regression-errors",
    "The model is a regression, so these results are for its errors, with xi = 0. Use 'skewfit predict' for "
    "the response at given covariates, or add --errors to confirm.",
)


@dataclass(frozen=True)
class GivenModel:
    """`law` is the distribution itself, or for a `regression` that of its errors."""

    law: Distribution
    regression: Regression | None = None
    fit: SavedFit | None = None
    variation: "Variation | None" = None  # always for draws, and from a covariance only for intervals

    @property
    def predictive(self) -> Distribution:
        """The law of a new row, or of its error."""
        return self.variation.law(self.law) if self.variation else self.law

    def saved(self, key: str) -> Any:
        """A section of the fit that the model came from, if it did."""
        return self.fit.document.get(key) if self.fit else None

    def marginal(self, names: Sequence[str]) -> "GivenModel":
        """The model of some of the variables."""
        law, regression = self.law.marginal(names), self.regression
        if regression:
            regression = replace(
                regression, beta=regression.beta[:, self.law.frame.indices(names)], errors=law
            )
        variation = self.variation and self.variation.marginal(self.law.frame.indices(names))
        return replace(self, law=law, regression=regression, variation=variation)

    def law_without_covariates(self, errors: bool, journal: Journal) -> Distribution:
        """`law`, with a warning if it is that of a regression's errors and `errors` did not ask for it."""
        if self.regression and (parts := list(self.regression.parts)) and ("skew" in parts or not errors):
            otherwise = "" if "skew" in parts else ", or add --errors for the law of (y - xi)/omega"
            raise InputError(
                f"The model's {parts[-1]} depends on covariates, so it is no single law. Use 'skewfit "
                f"predict' for quantiles and probabilities at given covariates{otherwise}."
            )
        if self.regression and not errors:
            journal.warn(_ERRORS_ONLY)
        return self.law


def given_model(
    model: Any, keys: Mapping[str, Any], journal: Journal, intervals: Any = False, level: Any = None
) -> GivenModel:
    """`keys` are a model file's, and replace those of `model`."""
    intervals = values.checked("intervals", values.flag, intervals)
    if isinstance(model, Distribution) and not keys and not intervals:
        return GivenModel(model)
    if model is None and not keys:
        raise InputError(
            "No model is given. Name a model file or a saved fit, or use flags such as "
            "--xi 0 --omega 1 --alpha 3 --nu 4."
        )
    found = None if model is None else _model_file(model, journal)
    if found and keys:
        journal.note(f"Flags replace {', '.join(keys)} in the model from {found.name}.")
    try:
        loaded = load_model(with_keys(found.model if found else {}, keys))
    except InputError as error:
        raise (InputError(f"In {found.name}: {error}") if found else error) from None
    law, regression = (loaded.errors, loaded) if isinstance(loaded, Regression) else (loaded, None)
    if found and not keys.keys() & {"alpha", "family"} and _is_at_frontier(found, law):
        journal.warn(AT_FRONTIER)
    variation = _variation(found, bool(keys.keys() - {"names"}), intervals, level, journal)
    return GivenModel(law, regression, found.fit if found else None, variation)


def _is_at_frontier(found: ModelFile, law: Distribution) -> bool:
    def lists(key: str, *items: str) -> bool:
        return isinstance(listed := found.result.get(key), list) and any(item in listed for item in items)

    if "draws" in found.result:
        return False
    if (found.fit and "boundary" in found.result) or lists("boundary", "alpha"):
        return lists("boundary", "alpha") or lists("warning_codes", "near-frontier")
    return lists("warning_codes", "frontier-model") or (
        isinstance(law, SkewT) and law.alpha_star() > STANDS_FOR_INFINITY
    )


def _variation(
    found: ModelFile | None, is_altered: bool, intervals: bool, level: Any, journal: Journal
) -> "Variation | None":
    result = found.result if found else {}
    if is_altered and (intervals or "draws" in result) and result.keys() & {"draws", "covariance"}:
        raise InputError(
            "Flags cannot change a model whose draws or covariance are in use. Fit again with that choice, "
            "or give only the fit's 'model'."
        )
    if not intervals and "draws" not in result:
        return None
    if found is None or not result.keys() & {"draws", "covariance"}:
        raise InputError(
            "--intervals needs a fit, and this model has only values. Give the result of 'skewfit fit'."
        )
    from skewfit.api.uncertainty import variation_in
    from skewfit.inference.estimates import check_level

    recorded = result.get("level") or (
        result["options"].get("level") if found.fit and result.get("options") else None
    )
    check_level(
        level := values.checked("level", values.number, (recorded or 0.95) if level is None else level)
    )
    return variation_in(result, found.name, level, journal)


def _model_file(model: Any, journal: Journal) -> ModelFile:
    if isinstance(model, str | os.PathLike):
        model = read_models(os.fspath(model))
    if isinstance(model, Records | TableFile | Rows) or hasattr(model, "fits"):
        raise InputError(
            "This holds several models, and one is needed here. Pick a line of a batch, as with 'head -n 1', "
            "or give the table to density, describe or simulate."
        )
    if isinstance(model, Result):
        journal.protect(*model._journal.inputs)
        model = getattr(model, "_saved", None) or model.to_dict()
    if isinstance(model, SavedFit):
        return ModelFile(model.document["model"], model, None, model.document)
    if isinstance(model, Distribution):
        model = model.to_model()
    if isinstance(model, Mapping):
        return model_in(dict(model), None)
    if not isinstance(model, ModelFile):
        raise InputError(
            f"A {type(model).__name__} is not a model. Give one fit, a path, a law or a mapping of keys."
        )
    journal.protect(*filter(None, [model.path]), *(model.fit.data_paths() if model.fit else ()))
    return model
