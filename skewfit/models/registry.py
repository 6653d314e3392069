"""The families that can be fitted, by name."""

from collections.abc import Sequence
from typing import Literal

from skewfit.errors import InputError, suggestion
from skewfit.limits import COMPONENTS
from skewfit.models.copula.model import CopulaModel
from skewfit.models.jones_faddy.model import JonesFaddyModel
from skewfit.models.mixture.model import MixtureModel
from skewfit.models.model import Keys, Model
from skewfit.models.skew_t_family.specification import FAMILIES
from skewfit.models.skew_t_model import SkewTModel

MODELS: dict[str, type[Model]] = {**dict.fromkeys(FAMILIES, SkewTModel), "jones-faddy": JonesFaddyModel}
METHODS = ("mle", "mple", "bayes")
_USUALLY_COMPARED = ("normal", "t", "sn", "st")


def register(family: str, model: type[Model]) -> None:
    """Add a family, which every command then accepts by its name.

    To use ``jobs``, define its classes in a module that worker processes can import, and not in a notebook or
    the main script.

    Parameters
    ----------
    family : str
        The name, as ``family=``, ``--family`` and model files give it. A second call with the same name
        replaces the first, but skewfit's own families cannot be replaced.
    model : type
        The subclass of ``skewfit.models.model.Model`` that fits it. Its attribute ``distribution`` is the
        subclass of ``skewfit.distributions.base.Distribution`` that a fit's keys describe.

    Examples
    --------
    The file ``examples/logistic.py`` defines a family in full, and registers it like this.

    >>> skewfit.register("logistic", LogisticModel)  # doctest: +SKIP
    >>> skewfit.fit("sample_data/glass.csv", family="logistic")  # doctest: +SKIP
    """
    from skewfit.distributions.registry import register_family

    if not isinstance(family, str) or not family or "," in family:
        raise InputError(f"A family's name must be text without commas, and is {family!r}.")
    if not (isinstance(model, type) and issubclass(model, Model)):
        raise InputError(f"The family {family!r} needs a subclass of Model, and got {model!r}.")
    if model.distribution is None:
        raise InputError(f"{model.__name__} has no distribution. Set that attribute to a Distribution class.")
    register_family(family, model.distribution)
    MODELS[family] = model


def model_for(
    family: str | Model = "st",
    nu: float | None = None,
    method: str = "mle",
    components: int | Literal["auto"] | None = None,
    copula: str | None = None,
) -> Model:
    """Return the model of that family and options. A `Model` in place of a name stands for itself."""
    if copula:
        return CopulaModel.of(model_for(family, nu, method, components), copula)
    if family == "copula":
        raise InputError("To fit a copula, give --copula st, t or normal. --family is that of each margin.")
    if isinstance(family, Model):
        if components in (None, family.components):
            return family
        return MixtureModel(family.family, family.nu, family.method, components=components)
    if family == "mixture":
        raise InputError("To fit a mixture, give --components 2 or auto. --family is that of each component.")
    if not isinstance(family, str) or family not in MODELS:
        raise InputError(f"Cannot fit the family {family!r}. {suggestion(str(family), MODELS)}")
    if method not in METHODS:
        raise InputError(f"Unknown method {method!r}. {suggestion('', METHODS)}")
    if components is not None:
        return MixtureModel(family, nu, method, components=components)
    return MODELS[family](family, nu, method)


def model_of(keys: Keys) -> Model:
    """Return a model that can read the keys of a fit, which say nothing of how it was made."""
    if "margins" in keys:
        return CopulaModel.of(model_of(keys["margins"][0]), keys["copula"].get("family", "st"))
    if "components" in keys:
        return model_for(keys["components"][0].get("family", "st"), components=len(keys["components"]))
    return model_for(keys.get("family", "st"))


def models_to_compare(families: Sequence[str | Model], nu: float | None, method: str) -> list[Model]:
    """Return the models of a comparison: one family joins the usual four, and several stand alone.

    `nu` is for the families that have it free, and `method` for those that have a penalty.
    """
    chosen = families if len(families) > 1 else [*_USUALLY_COMPARED, *families]
    return [model_for(name, own, method if name in FAMILIES else "mle") for name, own in _with_nu(chosen, nu)]


def mixtures_to_compare(
    families: Sequence[str | Model], nu: float | None, counts: Sequence[int | Literal["auto"]]
) -> list[Model]:
    """Return each family's mixture with each number of components.

    One number of one family joins all smaller numbers and the next larger one.
    """
    if len(families) == len(counts) == 1 and isinstance(counts[0], int):
        counts = range(1, min(counts[0] + 1, COMPONENTS.most) + 1)
    counts = list(dict.fromkeys(counts))
    return [model_for(name, own, components=k) for name, own in _with_nu(families, nu) for k in counts]


def _with_nu(families: Sequence[str | Model], nu: float | None) -> list[tuple[str | Model, float | None]]:
    """Return each distinct family of a comparison, with `nu` if the family has it free."""
    if nu is not None and not {"t", "st"} & set(families):
        raise InputError("--nu fixes nu in the families t and st, and neither is compared. Leave it out.")
    return [(name, nu if name in ("t", "st") else None) for name in dict.fromkeys(families)]
