"""The model that `density`, `simulate`, `describe` and `predict` work on: a file, `-`, or flags."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import click

from skewfit.cli.options.shared import bundle, is_typed
from skewfit.cli.options.values import ASSIGNMENTS, FAMILY, MATRIX, NAMES, NUMBER, NUMBERS, InputPath
from skewfit.cli.session import Session
from skewfit.files.law_tables import read_models
from skewfit.files.model_files import ModelFile, with_keys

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


@dataclass(frozen=True)
class ModelChoice:
    """What the command line and the config say of the model. `typed` are the keys given as flags."""

    path: str | None
    keys: dict[str, Any]
    typed: frozenset[str]

    def keywords(self, session: Session) -> dict[str, Any]:
        """Those of the call to `api`."""
        flags = {key: value for key, value in self.keys.items() if key in self.typed}
        if self.path is None:
            return with_keys(self.keys, flags)
        found = read_models(self.path)
        if not isinstance(found, ModelFile):
            return {"model": found, **flags}
        # A config's `family` and `nu` are most likely there for `fit`, and must not alter its result.
        if unused := [
            key for key in self.keys if key not in flags and self.keys[key] != found.model.get(key)
        ]:
            session.note(f"The model comes from {found.name}, not the config's {', '.join(unused)}.")
        return {"model": found, **flags}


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


def interval_options(command: Callable[..., Any]) -> Callable[..., Any]:
    click.option("--level", type=NUMBER, help="Of the intervals. The default is the fit's.")(command)
    return click.option(
        "--intervals", is_flag=True, help="Add NAME_lower and NAME_upper, from a fit's draws or covariance."
    )(command)
