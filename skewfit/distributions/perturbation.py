"""This module reads and checks the three parts of a perturbed density 2 f(z) G(w(z))."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from skewfit.distributions import keys as read
from skewfit.distributions.frame import read_frame
from skewfit.distributions.symmetric import Ball, BetaProduct, Student, Symmetric
from skewfit.errors import InputError, suggestion
from skewfit.jsonable import Document, Json, jsonable
from skewfit.numerics.arrays import Floats
from skewfit.numerics.expression import Expression, parse_expression
from skewfit.numerics.student import log_t_cdf

# These are the choices for f and for G, each with the key of its parameter.
_DENSITIES = {"normal": None, "t": "nu", "cauchy": None, "pearson2": "nu", "beta": "shape"}
_LINKS = {"normal": None, "logistic": None, "t": "nu", "cauchy": None, "uniform": None}
_FIXED_NU = {"normal": math.inf, "cauchy": 1.0}
_PROBES = 8_192  # w is tried at this many points. The number is a judgement.


@dataclass(frozen=True)
class Perturbation:
    """This is the factor G(w(z)). `link` names G, and `nu` is its own if it is a t, a normal or a Cauchy."""

    link: str
    nu: float
    expression: Expression

    def w(self, z: Floats) -> Floats:
        """Return w at points (..., d), with NaN where the expression has no value."""
        return self.expression({"y": z[..., 0]} | {f"y{j + 1}": z[..., j] for j in range(z.shape[-1])})

    def log_link(self, w: Floats) -> Floats:
        """Return log G(w). An isolated 0/0 in w counts as 0, the one value that keeps w odd."""
        w = np.where(np.isnan(w), 0.0, w)
        if self.link == "logistic":
            return -np.logaddexp(0, -w)
        if self.link == "uniform":
            with np.errstate(divide="ignore"):
                return np.log((1 + np.clip(w, -1, 1)) / 2)
        return log_t_cdf(w.ravel(), self.nu).reshape(w.shape)

    def log_factor(self, z: Floats) -> Floats:
        """Return log G(w(z)) at points (..., d)."""
        return self.log_link(self.w(z))


def read_perturbed(keys: read.Keys) -> tuple[Symmetric, Perturbation, Document]:
    """Return f, G(w), and their keys as strict JSON holds them."""
    text = read.required(keys, "w")
    if not isinstance(text, str):
        text = repr(read.number(text, "w"))
    last_variable = max(map(int, re.findall(r"\by([1-9]\d{0,5})\b", text)), default=1)
    base, f_keys = _read_density(keys, last_variable)
    link, value = _read_choice(keys, "G", _LINKS)
    nu = read.degrees_of_freedom(value, "G.nu") if link == "t" else _FIXED_NU.get(link, math.nan)
    variables = [f"y{j + 1}" for j in range(base.frame.d)]
    if base.frame.d == 1:
        variables.append("y")
    constants = _read_constants(keys.get("constants"), variables)
    try:
        perturbation = Perturbation(link, nu, parse_expression(text, variables, constants))
    except InputError as error:
        raise InputError(f"In 'w': {error}") from None
    _require_odd(base, perturbation)
    G_keys = {"family": link, "nu": jsonable(nu)} if link == "t" else link
    plain_keys = {"f": f_keys, "G": G_keys, "w": text}
    if constants:
        plain_keys["constants"] = constants
    return base, perturbation, plain_keys


def _read_choice(keys: read.Keys, key: str, choices: Mapping[str, str | None]) -> tuple[str, Json]:
    """Return the name and the parameter under `key`, which is a bare name or a mapping with `family`."""
    value = read.required(keys, key)
    spec = value if isinstance(value, Mapping) else {"family": value}
    if "family" not in spec:
        raise InputError(f"{key!r} has no 'family'. Write it like {key}: {{family: t, nu: 4}}.")
    name = spec["family"]
    if not isinstance(name, str) or name not in choices:
        raise InputError(f"{key!r} cannot be {name!r}. {suggestion(str(name), choices)}")
    parameter = choices[name]
    read.refuse_unknown(spec, filter(None, ["family", parameter]), f"{key!r} = {name}")
    if parameter and spec.get(parameter) is None:
        raise InputError(
            f"{key!r} = {name} needs {parameter!r}. Write {key}: {{family: {name}, {parameter}: 4}}."
        )
    return name, spec.get(parameter)


def _read_density(keys: read.Keys, implied: int) -> tuple[Symmetric, Json]:
    """Return f and the value of its key. `implied` is the dimension where no key gives it."""
    name, value = _read_choice(keys, "f", _DENSITIES)
    if name == "beta":
        listed = read.vector(value, "f.shape")
        shapes = np.array([read.positive_shape(a, "f.shape", read.LARGEST_BETA_SHAPE) for a in listed])
        frame = read_frame(keys, len(shapes) if len(shapes) > 1 else implied)
        shapes = np.full(frame.d, shapes[0]) if len(shapes) == 1 else read.vector(shapes, "f.shape", frame.d)
        if np.tril(frame.correlation, -1).any():
            raise InputError("A product of betas has independent variables. Make 'Omega' diagonal.")
        return BetaProduct(frame, shapes), {"family": name, "shape": shapes.tolist()}
    frame = read_frame(keys, implied)
    if name in _FIXED_NU:
        return Student(frame, _FIXED_NU[name]), name
    if name == "t":
        nu = read.degrees_of_freedom(value, "f.nu")
        return Student(frame, nu), {"family": name, "nu": jsonable(nu)}
    nu = read.ball_exponent(value, "f.nu")
    return Ball(frame, nu), {"family": name, "nu": nu}


def _read_constants(value: object, variables: list[str]) -> dict[str, float]:
    """Return the named numbers that w may use."""
    if value is None:
        return {}
    if not isinstance(value, Mapping):
        raise InputError("'constants' must map names to numbers, like {p1: 2, q1: 0.5}.")
    for name in value:
        if not isinstance(name, str) or name in variables:
            raise InputError(
                f"'constants' cannot have the name {name!r}. Use text that is not a variable's name."
            )
    return {name: read.number(constant, f"constants.{name}") for name, constant in value.items()}


def _require_odd(base: Symmetric, perturbation: Perturbation) -> None:
    """Refuse a w that is undefined or not odd, at fixed draws from f or further out if f has light tails.

    The draws are sorted so that a refusal names a point of ordinary size.
    """
    z = np.clip(base.draw(np.random.default_rng(0), _PROBES), -1e100, 1e100)
    z = z[np.argsort(np.abs(np.abs(z).max(axis=1) - 0.5))]
    if isinstance(base, Student) and base.nu > 4:
        z = np.vstack([z, 4 * z])
    ahead, behind = perturbation.w(z), perturbation.w(-z)
    for points, values in ((z, ahead), (-z, behind)):
        if np.isnan(values).any():
            raise InputError(
                f"'w' has no value at y = {_point(points[np.isnan(values)][0])}. "
                "Write it so that it is defined, and does not overflow, wherever f is positive."
            )
    with np.errstate(invalid="ignore", over="ignore"):
        # Rounding may break the symmetry a little, where w is huge or its terms cancel.
        odd = (ahead == -behind) | (np.abs(ahead + behind) < 1e-9 + 1e-6 * np.abs(ahead - behind))
    if not odd.all():
        at = int(np.argmin(odd))
        raise InputError(
            f"'w' is not odd: at y = {_point(z[at])}, w(y) = {ahead[at]:.8g} but w(-y) = {behind[at]:.8g}. "
            "2 f(y) G(w(y)) is a density only if w(-y) = -w(y), so remove the even terms."
        )


def _point(z: Floats) -> str:
    return "(" + ", ".join(f"{value:.6g}" for value in z) + ")"
