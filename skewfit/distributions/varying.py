"""The keys `scale` and `skew` of a model file, which make log omega or alpha linear in their own terms.

Each of the two is called a *part* of the model, beside its location.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from skewfit.distributions import keys as read
from skewfit.errors import InputError
from skewfit.jsonable import Document
from skewfit.limits import TERMS
from skewfit.numerics.arrays import Floats

# The keys that each part replaces.
_REPLACED = {"scale": ("Omega", "omega"), "skew": ("alpha",)}
# The families that can have each part.
_FAMILIES = {"scale": ("st", "sn", "sc", "t", "normal", "cauchy"), "skew": ("st", "sn", "sc")}
_LARGEST_LOG = 700  # of omega, so that omega is still a float


@dataclass(frozen=True)
class Linear:
    """The names of a part's terms, and a coefficient for each."""

    terms: tuple[str, ...]
    coefficients: Floats


def split_parts(model: read.Keys) -> tuple[Document, dict[str, Linear]]:
    """Return the model's keys with omega = 1 or alpha = 0 for each part that varies, and those parts.

    A part with only an intercept becomes its plain key.
    """
    keys, parts = dict(model), {}
    for name in (name for name in _REPLACED if name in model):
        part = _read_part(name, keys)
        value = 0.0 if part.terms != ("intercept",) else float(part.coefficients[0])
        if name == "scale":
            keys["omega"] = float(np.exp(np.clip(value, -_LARGEST_LOG, _LARGEST_LOG)))
        else:
            keys["alpha"] = [value]
        if part.terms != ("intercept",):
            parts[name] = part
    if parts and not keys.keys() & {"terms", "beta"}:
        keys |= {"terms": ["intercept"], "beta": [[read.number(keys.pop("xi", 0.0), "xi")]]}
    return keys, parts


def _read_part(name: str, keys: Document) -> Linear:
    """Remove a part from the `keys`, check it against the rest, and return it."""
    part = keys.pop(name)
    if not isinstance(part, Mapping):
        raise InputError(
            f"{name!r} takes terms and coefficients, like "
            f"{{terms: [intercept, age], coefficients: [1.4, 0.04]}}. For a constant one, give "
            f"{_REPLACED[name][-1]!r}."
        )
    if (keys.get("family") or "st") not in _FAMILIES[name]:
        raise InputError(f"The family {keys['family']!r} has no {name!r}. Use the family 'st'.")
    if clash := [key for key in _REPLACED[name] if key in keys]:
        raise InputError(f"The model has both {name!r} and {clash[0]!r}, which it replaces. Remove one.")
    read.refuse_unknown(part, ("terms", "coefficients"), repr(name))
    terms = read.labels(read.required(part, "terms"), f"{name}: terms")
    TERMS.check(len(terms), repr(name))
    coefficients = read.required(part, "coefficients")
    return Linear(terms, read.vector(coefficients, f"{name}: coefficients", len(terms)))
