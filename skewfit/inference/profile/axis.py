"""A profiled parameter: its name, and the scales on which it is shown, held and searched."""

import re
from dataclasses import dataclass

import numpy as np

from skewfit.errors import InputError, suggestion
from skewfit.inference.fit import Fit
from skewfit.limits import SMALLEST_NU
from skewfit.models.likelihood import Parameter
from skewfit.models.names import per_response
from skewfit.numerics.arrays import Floats


@dataclass(frozen=True)
class Axis:
    """*Values* are the user's. The *parameter* is the estimate behind them, such as nu for log_nu.

    *Positions* are on a scale where even steps suit the likelihood: the log of a positive parameter, and
    asinh of an alpha.
    """

    name: str
    parameter: Parameter
    index: int
    logged: bool = False
    power: float = 1.0  # the parameter is the (unlogged) value to this power

    def parameters(self, values: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return (np.exp(values) if self.logged else values) ** self.power

    def values(self, parameters: Floats) -> Floats:
        plain = parameters ** (1 / self.power)
        with np.errstate(divide="ignore"):
            return np.log(plain) if self.logged else plain

    def positions(self, parameters: Floats) -> Floats:
        return self.parameter.even_scale(parameters)

    def at(self, positions: Floats) -> Floats:
        """The parameter at each position."""
        return self.parameter.from_even_scale(positions)

    def ends(self, fit: Fit) -> tuple[float, float]:
        """The furthest positions tried. Beyond them the profile has reached its limit, or a pole."""
        estimate = fit.estimates[self.parameter.name].estimate
        if not self.parameter.shape:
            centre = np.log(estimate) if self.parameter.positive else 0.0
            return (centre - 30, centre + 30) if self.parameter.positive else (-np.inf, np.inf)
        largest = max(1e4, 100 * fit.n, 10 * abs(estimate) * (not fit.boundary))
        if self.parameter.positive:
            return np.log(SMALLEST_NU), np.log(largest)
        return -np.arcsinh(largest), np.arcsinh(largest)


def choose_axes(fit: Fit, names: list[str]) -> list[Axis]:
    """With no name given, the first shape parameter, or else the first of all."""
    offered = _offered(fit)
    if not names:
        return [
            next((axis for axis in offered.values() if axis.parameter.shape), next(iter(offered.values())))
        ]
    if len(names) > 2:
        raise InputError(f"A profile has one or two parameters, but {len(names)} are named. Choose two.")
    axes = [_find(name, offered, fit) for name in names]
    if len({axis.index for axis in axes}) < len(axes):
        raise InputError(f"{names[0]} and {names[1]} are the same parameter. Name two different ones.")
    return axes


def _offered(fit: Fit) -> dict[str, Axis]:
    axes = [
        Axis(parameter.name, parameter, index) for index, parameter in enumerate(fit.likelihood.parameters)
    ]
    positive = [axis for axis in axes if axis.parameter.positive]
    if len(fit.observations.names) > 1:
        diagonal, positive = (
            [a for a in positive if not a.parameter.shape],
            [a for a in positive if a.parameter.shape],
        )
        labels = per_response("omega", fit.observations)
        scales = [
            Axis(name, a.parameter, a.index, power=2.0) for name, a in zip(labels, diagonal, strict=True)
        ]
        axes, positive = axes + scales, scales + positive
    axes += [Axis(f"log_{a.name}", a.parameter, a.index, logged=True, power=a.power) for a in positive]
    return {axis.name: axis for axis in axes}


def _find(name: str, offered: dict[str, Axis], fit: Fit) -> Axis:
    def plain(text: str) -> str:
        return re.sub(r"\s+", "", text)

    spellings = {plain(key): axis for key, axis in offered.items()}
    mirrored = re.sub(r"^Omega\[(.*),(.*)\]$", r"Omega[\2,\1]", plain(name))
    if axis := offered.get(name) or spellings.get(plain(name)) or spellings.get(mirrored):
        return axis
    if (
        name.removeprefix("log_") in ("nu", "alpha")
        and not any(key.startswith(name) for key in offered)
        and not (name == "alpha" and "skew" in fit.keys)
    ):
        raise InputError(f"This fit has no free {name}. Use --family st without --nu, or another --param.")
    if (part := {"omega": "scale", "alpha": "skew"}.get(name.removeprefix("log_"))) in fit.keys:
        name = str(part)
    alike = [key for key in offered if key.startswith(f"{name}[")]
    advice = suggestion("", alike) if alike else suggestion(name, offered)
    raise InputError(f"The {fit.model.family} fit has no parameter {name!r}. {advice}")
