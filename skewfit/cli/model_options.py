"""The model that `density`, `simulate`, `describe` and `predict` work on: a file, `-`, or flags."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import click

from skewfit.cli.options import bundle, is_typed
from skewfit.cli.session import Session
from skewfit.cli.values import ASSIGNMENTS, FAMILY, MATRIX, NAMES, NUMBER, NUMBERS, InputPath
from skewfit.errors import InputError
from skewfit.files.models import data_paths, read_model
from skewfit.files.sources import source_name

if TYPE_CHECKING:
    from skewfit.distributions.base import Distribution
    from skewfit.distributions.regression import Regression

# Each key of a model file is also a flag.
_KEYS: dict[str, tuple[click.ParamType, str]] = {
    "family": (
        click.STRING,
        "st (the default), sn, sc, t, normal, cauchy, jones-faddy, esn, est, pearson7, pearson2, sun or "
        "perturbed.",
    ),
    "names": (NAMES, "The variables' names."),
    "xi": (NUMBERS, "Location, like 0 or 20.2,62."),
    "omega": (NUMBERS, "Scale."),
    "Omega": (MATRIX, "Scale matrix, like '1,0.5;0.5,2'."),
    "alpha": (NUMBERS, "Slant."),
    "nu": (NUMBER, "Degrees of freedom, or inf."),
    "tau": (NUMBERS, "Threshold of esn, est and sun."),
    "a": (NUMBER, "Left-tail parameter of jones-faddy."),
    "b": (NUMBER, "Right-tail parameter of jones-faddy."),
    "M": (NUMBER, "Exponent of pearson7."),
    "Delta": (MATRIX, "Of sun: a row a variable, a column a hidden constraint."),
    "Gamma": (MATRIX, "Of sun: the hidden constraints' correlations."),
    "f": (FAMILY, "Of perturbed: the density, like normal or '{family: t, nu: 4}'."),
    "G": (FAMILY, "Of perturbed: the skewing law, like logistic."),
    "w": (click.STRING, "Of perturbed: an odd expression in y1, y2, ..."),
    "constants": (ASSIGNMENTS, "Of perturbed: the constants in w."),
    "terms": (NAMES, "A regression's terms, like intercept,CRSP."),
    "beta": (MATRIX, "A regression's coefficients, a row a term."),
}
# A flag takes the place of the file's other way of saying the same thing.
_REPLACES = {"omega": ("Omega",), "Omega": ("omega",), "xi": ("terms", "beta"), "beta": ("xi",)}


@dataclass(frozen=True)
class Model:
    """`law` is the distribution itself, or for a `regression` that of its errors."""

    law: "Distribution"
    regression: "Regression | None"
    fit: dict[str, Any] | None

    def marginal(self, names: Sequence[str]) -> "Model":
        """The model of some of the variables."""
        law, regression = self.law.marginal(names), self.regression
        if regression:
            regression = replace(
                regression, beta=regression.beta[:, self.law.frame.indices(names)], errors=law
            )
        return Model(law, regression, self.fit)

    def law_without_covariates(self, errors: bool, session: Session) -> "Distribution":
        """`law`, with a warning if it is that of a regression's errors and `--errors` did not ask for it."""
        if self.regression and not errors:
            session.warn(
                "The model is a regression, so these results are for its errors, with xi = 0. Use 'skewfit "
                "predict' for the response at given covariates, or add --errors to confirm."
            )
        return self.law


@dataclass(frozen=True)
class ModelChoice:
    """What the command line and the config say of the model. `typed` are the keys given as flags."""

    path: str | None
    keys: dict[str, Any]
    typed: frozenset[str]

    def load(self, session: Session) -> Model:
        from skewfit.distributions.registry import load_model
        from skewfit.distributions.regression import Regression

        keys, fit = self._gather(session)
        try:
            loaded = load_model(keys)
        except InputError as error:
            if self.path is None:
                raise
            raise InputError(f"In {source_name(self.path)}: {error}") from None
        if isinstance(loaded, Regression):
            return Model(loaded.errors, loaded, fit)
        return Model(loaded, None, fit)

    def _gather(self, session: Session) -> tuple[dict[str, Any], dict[str, Any] | None]:
        flags = {key: value for key, value in self.keys.items() if key in self.typed}
        if self.path is None:
            if not self.keys:
                raise InputError(
                    "No model is given. Name a model file or a saved fit, or use flags such as "
                    "--xi 0 --omega 1 --alpha 3 --nu 4."
                )
            return _overridden(self.keys, flags), None

        found = read_model(self.path)
        for path in [self.path, *(data_paths(found.fit, self.path) if found.fit else ())]:
            session.protect(path)
        # A config's `family` and `nu` are most likely there for `fit`, and must not alter its result.
        if unused := [
            key for key in self.keys if key not in flags and self.keys[key] != found.model.get(key)
        ]:
            session.note(
                f"The model comes from {source_name(self.path)}, not the config's {', '.join(unused)}."
            )
        if flags:
            session.note(f"Flags replace {', '.join(flags)} in the model from {source_name(self.path)}.")
        return _overridden(found.model, flags), found.fit


def _overridden(keys: dict[str, Any], flags: dict[str, Any]) -> dict[str, Any]:
    replaced = {other for key in flags for other in _REPLACES.get(key, ())}
    return {key: value for key, value in keys.items() if key not in replaced} | flags


def _parameter(key: str) -> str:
    """click's name for a key's flag, which must tell --omega from --Omega without capitals."""
    return f"model_{key.lower()}" + "_upper" * key[0].isupper()


def _choice(model: str | None, **values: Any) -> ModelChoice:
    keys = {key: value for key in _KEYS if (value := values[_parameter(key)]) is not None}
    if "constants" in keys:
        keys["constants"] = dict(keys["constants"])
    return ModelChoice(model, keys, frozenset(key for key in keys if is_typed(_parameter(key))))


# Passes `choice: ModelChoice`.
model_options = bundle(
    "choice",
    _choice,
    model=click.argument("model", type=InputPath(), required=False),
    **{
        _parameter(key): click.option(f"--{key}", _parameter(key), type=kind, help=text)
        for key, (kind, text) in _KEYS.items()
    },
)

errors_option = click.option("--errors", is_flag=True, help="For a regression, use the law of its errors.")
