"""This module names a profiled parameter, and has the scales on which it is shown, fixed and searched."""

import re
from dataclasses import dataclass, replace

import numpy as np

from skewfit.errors import InputError, suggestion
from skewfit.inference.fit import Fit
from skewfit.limits import SMALLEST_NU
from skewfit.models.core import Parameter
from skewfit.models.names import per_response
from skewfit.numerics.arrays import Floats

_LOG_SCALE_RANGE = 30  # a scale is followed this far each way in its log, which is a factor of 1e13
# A shape is followed up to the largest of these: a number, and multiples of the rows and of its estimate.
_LARGEST_SHAPE, _SHAPE_PER_ROW, _SHAPE_PER_ESTIMATE = 1e4, 100, 10


@dataclass(frozen=True)
class Axis:
    """An axis is one parameter of a profile, on three scales.

    *Values* are the user's. The *parameter* is the estimate behind them, such as nu for log_nu.

    *Positions* are on a scale where even steps suit the likelihood: the log of a positive parameter, and
    asinh of an alpha.
    """

    name: str
    parameter: Parameter
    index: int  # among the likelihood's parameters
    logged: bool = False
    power: float = 1.0  # the parameter is the (unlogged) value to this power

    def parameters(self, values: Floats) -> Floats:
        """Return the parameter at each of the user's values."""
        with np.errstate(over="ignore"):
            return (np.exp(values) if self.logged else values) ** self.power

    def values(self, parameters: Floats) -> Floats:
        """Return the user's value at each parameter."""
        plain = parameters ** (1 / self.power)
        with np.errstate(divide="ignore"):
            return np.log(plain) if self.logged else plain

    def positions(self, parameters: Floats) -> Floats:
        """Return the position of each parameter."""
        return self.parameter.even_scale(parameters)

    def at(self, positions: Floats) -> Floats:
        """Return the parameter at each position."""
        return self.parameter.from_even_scale(positions)

    def ends(self, fit: Fit) -> tuple[float, float]:
        """Return the furthest positions to try. Beyond them the profile has reached its limit, or a pole."""
        estimate = fit.estimates[self.parameter.name].estimate
        if not self.parameter.shape:
            if not self.parameter.positive:
                return -np.inf, np.inf
            return np.log(estimate) - _LOG_SCALE_RANGE, np.log(estimate) + _LOG_SCALE_RANGE
        size = 0.0 if fit.boundary else abs(estimate)
        largest = max(_LARGEST_SHAPE, _SHAPE_PER_ROW * fit.n, _SHAPE_PER_ESTIMATE * size)
        if self.parameter.positive:
            return np.log(SMALLEST_NU), np.log(largest)
        return -np.arcsinh(largest), np.arcsinh(largest)


def choose_axes(fit: Fit, names: list[str]) -> list[Axis]:
    """Return an axis for each name, or with none for the first shape parameter, or else the first of all."""
    offered = _offered(fit)
    if not names:
        return [max(offered.values(), key=lambda axis: axis.parameter.shape)]
    if len(names) > 2:
        raise InputError(f"A profile has one or two parameters, but {len(names)} are named. Choose two.")
    axes = [_find(name, offered, fit) for name in names]
    if len({axis.index for axis in axes}) < len(axes):
        raise InputError(f"{names[0]} and {names[1]} are the same parameter. Name two different ones.")
    return axes


def _offered(fit: Fit) -> dict[str, Axis]:
    """Return every axis by name: each parameter, each omega, and the log of each that is positive."""
    axes = [Axis(each.name, each, index) for index, each in enumerate(fit.likelihood.parameters)]
    positive = [axis for axis in axes if axis.parameter.positive]
    diagonal = [axis for axis in positive if axis.name.startswith("Omega[")]
    # With several responses the parameters are Omega's entries, and each omega is a square root.
    labels = per_response("omega", fit.observations)
    scales = [replace(axis, name=name, power=2.0) for name, axis in zip(labels, diagonal, strict=False)]
    positive = scales + [axis for axis in positive if axis not in diagonal]
    logs = [replace(axis, name=f"log_{axis.name}", logged=True) for axis in positive]
    return {axis.name: axis for axis in axes + scales + logs}


def _find(name: str, offered: dict[str, Axis], fit: Fit) -> Axis:
    """Return the named axis, ignoring spaces and the order of Omega's indices, or suggest another."""

    def plain(text: str) -> str:
        return re.sub(r"\s+", "", text)

    spellings = {plain(key): axis for key, axis in offered.items()}
    mirrored = re.sub(r"^Omega\[(.*),(.*)\]$", r"Omega[\2,\1]", plain(name))
    if axis := offered.get(name) or spellings.get(plain(name)) or spellings.get(mirrored):
        return axis
    stem = name.removeprefix("log_")
    # A parameter that varies between rows has given way to the coefficients of its part.
    if (part := {"omega": "scale", "alpha": "skew"}.get(stem)) and part in fit.keys:
        name = part
    elif stem in ("nu", "alpha") and not any(key.startswith(name) for key in offered):
        raise InputError(f"This fit has no free {name}. Use --family st without --nu, or another --param.")
    alike = [key for key in offered if key.startswith(f"{name}[")]
    advice = suggestion("", alike) if alike else suggestion(name, offered)
    raise InputError(f"The {fit.model.family} fit has no parameter {name!r}. {advice}")
