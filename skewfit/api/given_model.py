"""The model that `density`, `simulate`, `describe` and `predict` work on: a file, a fit, a law, or keys."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from skewfit.api.journal import Journal
from skewfit.api.result import Result
from skewfit.cautions import Caution
from skewfit.distributions.base import Distribution
from skewfit.distributions.registry import load_model
from skewfit.distributions.regression import Regression
from skewfit.errors import InputError
from skewfit.files.model_files import ModelFile, SavedFit, model_in, read_model, with_keys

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
        return replace(self, law=law, regression=regression)

    def law_without_covariates(self, errors: bool, journal: Journal) -> Distribution:
        """`law`, with a warning if it is that of a regression's errors and `errors` did not ask for it."""
        if self.regression and not errors:
            journal.warn(_ERRORS_ONLY)
        return self.law


def given_model(model: Any, keys: Mapping[str, Any], journal: Journal) -> GivenModel:
    """`keys` are a model file's, and replace those of `model`."""
    if isinstance(model, Distribution) and not keys:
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
    fit = found.fit if found else None
    return (
        GivenModel(loaded.errors, loaded, fit)
        if isinstance(loaded, Regression)
        else GivenModel(loaded, None, fit)
    )


def _model_file(model: Any, journal: Journal) -> ModelFile:
    if isinstance(model, str | os.PathLike):
        model = read_model(os.fspath(model))
    if isinstance(model, Result):
        journal.protect(*model._journal.inputs)
        model = getattr(model, "_saved", None) or model.to_dict()
    if isinstance(model, SavedFit):
        return ModelFile(model.document["model"], model, None)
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
