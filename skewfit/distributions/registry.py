"""From a model's keys to its distribution. A new family is one more entry in `FAMILIES`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from skewfit.distributions import keys as read
from skewfit.distributions.base import Distribution
from skewfit.distributions.extended import Extended
from skewfit.distributions.frame import FRAME_KEYS
from skewfit.distributions.jones_faddy import JonesFaddy
from skewfit.distributions.pearson2 import Pearson2
from skewfit.distributions.pearson7 import Pearson7
from skewfit.distributions.perturbed import Perturbed
from skewfit.distributions.regression import Regression
from skewfit.distributions.skew_t import SkewT
from skewfit.distributions.sun import Sun
from skewfit.distributions.varying import Linear, split_parts
from skewfit.errors import InputError, suggestion
from skewfit.limits import TERMS

FAMILIES: dict[str, type[Distribution]] = {
    "st": SkewT,
    "sn": SkewT,
    "sc": SkewT,
    "t": SkewT,
    "normal": SkewT,
    "cauchy": SkewT,
    "jones-faddy": JonesFaddy,
    "esn": Extended,
    "est": Extended,
    "pearson7": Pearson7,
    "pearson2": Pearson2,
    "sun": Sun,
    "perturbed": Perturbed,
}
_BUILT_IN = frozenset(FAMILIES)


def register_family(family: str, kind: type[Distribution]) -> None:
    """Make `family` a name that `distribution`, model files and saved fits may use, in this process.

    `kind.from_keys` builds its members. `ScalarDistribution` is the shortest way to write such a class.
    A name may be registered again, as when a notebook's cell is rerun, unless it is one of skewfit's own.
    """
    if not (isinstance(kind, type) and issubclass(kind, Distribution)):
        raise InputError(f"The family {family!r} needs a subclass of Distribution, and got {kind!r}.")
    if family in _BUILT_IN:
        raise InputError(f"{family!r} is one of skewfit's own families. Choose another name.")
    FAMILIES[family] = kind


def distribution(family: str = "st", **keys: Any) -> Distribution:
    """The distribution with a model file's keys. xi defaults to 0, and the scale to 1.

    >>> law = distribution("st", xi=0, omega=1, alpha=3, nu=4)
    >>> round(float(law.cdf(0.5)), 4)
    0.3694
    """
    return from_model({"family": family, **keys})


def from_model(model: read.Keys) -> Distribution:
    """The distribution that a mapping of keys describes. A regression is refused."""
    model, parts = _split(model)
    if parts:
        raise InputError(
            f"The model's {' and '.join(parts)} depends on covariates, so it is no single law. Use predict."
        )
    if _is_regression(model):
        raise InputError(
            "The model is a regression ('terms' and 'beta'), so its location depends on covariates. "
            "Supply them, or give 'xi' in place of those two keys."
        )
    family = "st" if model.get("family") is None else model["family"]
    if not isinstance(family, str) or family not in FAMILIES:
        raise InputError(f"Unknown 'family' {family!r}. {suggestion(str(family), FAMILIES)}")
    kind = FAMILIES[family]
    read.refuse_unknown(model, ("family", *FRAME_KEYS, *kind.shape_keys), f"the family {family!r}")
    if empty := [key for key in ("xi", "Omega", "omega") if key in model and model[key] is None]:
        raise InputError(
            f"The key {empty[0]!r} has no value. Give one, or leave the key out for its default."
        )
    return kind.from_keys(family, model)


def load_model(model: read.Keys) -> Distribution | Regression:
    """The distribution or the regression that a mapping of keys describes."""
    model, parts = _split(model)
    if not _is_regression(model):
        return from_model(model)
    if model.get("xi") is not None:
        raise InputError(
            "The model has 'xi' as well as 'terms' or 'beta', which replace it. Remove one kind."
        )
    terms = read.labels(read.required(model, "terms"), "terms")
    TERMS.check(len(terms), "'terms'")
    beta = np.atleast_1d(read.numbers(read.required(model, "beta"), "beta"))
    errors = from_model({key: value for key, value in model.items() if key not in ("terms", "beta")})
    if beta.ndim == 1:
        beta = beta[:, None]
    if beta.shape != (len(terms), errors.d):
        raise InputError(
            f"'beta' needs a row per term and a column per response, {len(terms)} by {errors.d}, "
            f"and is {' by '.join(map(str, beta.shape))}. Make the lengths agree."
        )
    if parts and errors.d > 1:
        raise InputError("'scale' and 'skew' are for one response. Give 'Omega' and 'alpha' for several.")
    return Regression(terms, beta, errors, parts)


def _split(model: Any) -> tuple[dict[str, Any], dict[str, Linear]]:
    if not isinstance(model, Mapping):
        raise InputError(
            "A model must be a mapping of keys to values, such as family, xi, omega, alpha and nu."
        )
    return split_parts(model)


def _is_regression(model: read.Keys) -> bool:
    return "terms" in model or "beta" in model
