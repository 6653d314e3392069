"""Models of one response whose log omega or alpha is linear in terms of its own."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skewfit.distributions import keys as read
from skewfit.distributions.row_laws import RowLaws
from skewfit.errors import InputError
from skewfit.limits import TERMS
from skewfit.numerics import wedge
from skewfit.numerics.arrays import Floats

# The keys that each part replaces.
_REPLACED = {"scale": ("Omega", "omega"), "skew": ("alpha",)}
_FAMILIES = {"scale": ("st", "sn", "sc", "t", "normal", "cauchy"), "skew": ("st", "sn", "sc")}


@dataclass(frozen=True)
class Linear:
    terms: tuple[str, ...]
    coefficients: Floats


def split_parts(model: read.Keys) -> tuple[dict[str, Any], dict[str, Linear]]:
    """Keys in which a part that varies is omega = 1 or alpha = 0, and those parts.

    A part with only an intercept becomes its plain key.
    """
    keys, parts = dict(model), {}
    for name in (name for name in _REPLACED if name in model):
        part = _read_part(name, keys)
        value = 0.0 if part.terms != ("intercept",) else float(part.coefficients[0])
        keys |= {"omega": float(np.exp(np.clip(value, -700, 700)))} if name == "scale" else {"alpha": [value]}
        if part.terms != ("intercept",):
            parts[name] = part
    if parts and not keys.keys() & {"terms", "beta"}:
        keys |= {"terms": ["intercept"], "beta": [[read.number(keys.pop("xi", 0.0), "xi")]]}
    return keys, parts


def _read_part(name: str, keys: dict[str, Any]) -> Linear:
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
    return Linear(
        terms, read.vector(read.required(part, "coefficients"), f"{name}: coefficients", len(terms))
    )


@dataclass(frozen=True)
class Varying:
    """Some sets of such a model's parameters. A part that is None is constant, at `omega` or `alpha`."""

    beta: Floats  # (members, terms), as the two parts are
    scale: Floats | None
    skew: Floats | None
    omega: Floats  # (members,), as the rest are
    alpha: Floats
    nu: Floats

    def take(self, members: Any) -> "Varying":
        return replace(self, **{key: part[members] for key, part in vars(self).items() if part is not None})

    def at(self, x: Floats, nodes: int = wedge.FINE) -> RowLaws:
        """The columns of x are the terms of the location, then of the scale and the skew where they vary."""
        return RowLaws(*self._linear(x, lambda terms, own: own @ terms.T), self.nu[:, None], nodes)

    def paired(self, x: Floats) -> RowLaws:
        """(rows, 1): each row of x under the member in its place, or under the only one."""
        xi, omega, alpha = self._linear(x, lambda terms, own: (own * terms).sum(axis=1, keepdims=True))
        return RowLaws(xi, omega, alpha, self.nu[:, None])

    def _linear(self, x: Floats, combine: Any) -> tuple[Floats, Floats, Floats]:
        widths = [0 if part is None else part.shape[1] for part in (self.beta, self.scale)]
        location, scale, skew = np.split(x, np.cumsum(widths), axis=1)
        with np.errstate(over="ignore"):
            omega = self.omega[:, None] if self.scale is None else np.exp(combine(scale, self.scale))
        return (
            combine(location, self.beta),
            omega,
            self.alpha[:, None] if self.skew is None else combine(skew, self.skew),
        )
