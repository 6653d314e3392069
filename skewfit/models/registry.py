"""The families that can be fitted, by name. A new one is one more entry in `MODELS`."""

from collections.abc import Sequence

from skewfit.errors import InputError, suggestion
from skewfit.models.jones_faddy.model import JonesFaddyModel
from skewfit.models.model import Model
from skewfit.models.skew_t.model import FAMILIES, SkewTModel

MODELS: dict[str, type[Model]] = {**dict.fromkeys(FAMILIES, SkewTModel), "jones-faddy": JonesFaddyModel}
METHODS = ("mle", "mple", "bayes")
_USUALLY_COMPARED = ("normal", "t", "sn", "st")


def model_for(family: str | Model = "st", nu: float | None = None, method: str = "mle") -> Model:
    """A `Model` in place of a name stands for itself."""
    if isinstance(family, Model):
        return family
    if not isinstance(family, str) or family not in MODELS:
        raise InputError(f"Cannot fit the family {family!r}. {suggestion(str(family), MODELS)}")
    if method not in METHODS:
        raise InputError(f"Unknown method {method!r}. {suggestion('', METHODS)}")
    return MODELS[family](family, nu, method)


def models_to_compare(families: Sequence[str | Model], nu: float | None, method: str) -> list[Model]:
    """One family joins the usual four, and several stand alone. `nu` is for those that have it free."""
    chosen = list(dict.fromkeys(families if len(families) > 1 else [*_USUALLY_COMPARED, *families]))
    if nu is not None and not {"t", "st"} & set(chosen):
        raise InputError("--nu fixes nu in the families t and st, and neither is compared. Leave it out.")
    return [
        model_for(name, nu if name in ("t", "st") else None, method if name in FAMILIES else "mle")
        for name in chosen
    ]
