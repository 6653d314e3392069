"""A profiled parameter: its name, and the scales on which it is shown, held and searched."""

import re
from dataclasses import dataclass

import numpy as np

from skewfit.errors import InputError, suggestion
from skewfit.fitting.names import per_response
from skewfit.fitting.options import SMALLEST_NU
from skewfit.fitting.result import FitResult
from skewfit.fitting.surface import Scalar
from skewfit.numerics.arrays import Floats


@dataclass(frozen=True)
class Axis:
    """*Values* are the user's. The *parameter* is the estimate behind them, such as nu for log_nu.

    *Positions* are on a scale where even steps suit the likelihood: the log of a positive parameter, and
    asinh of an alpha.
    """

    name: str
    scalar: Scalar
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
        return even_scale(self.scalar, parameters)

    def at(self, positions: Floats) -> Floats:
        """The parameter at each position."""
        if self.scalar.positive:
            return np.exp(positions)
        return np.sinh(positions) if self.scalar.shape else positions

    def ends(self, fit: FitResult) -> tuple[float, float]:
        """The furthest positions tried. Beyond them the profile has reached its limit, or a pole."""
        estimate = fit.estimates[self.scalar.name].estimate
        if not self.scalar.shape:
            centre = np.log(estimate) if self.scalar.positive else 0.0
            return (centre - 30, centre + 30) if self.scalar.positive else (-np.inf, np.inf)
        largest = max(1e4, 100 * fit.n, 10 * abs(estimate) * (not fit.boundary))
        if self.scalar.positive:
            return np.log(SMALLEST_NU), np.log(largest)
        return -np.arcsinh(largest), np.arcsinh(largest)


def even_scale(scalar: Scalar, parameters: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return (
            np.log(parameters) if scalar.positive else np.arcsinh(parameters) if scalar.shape else parameters
        )


def choose_axes(fit: FitResult, names: list[str]) -> list[Axis]:
    """With no name given, the first shape parameter, or else the first of all."""
    offered = _offered(fit)
    if not names:
        return [next((axis for axis in offered.values() if axis.scalar.shape), next(iter(offered.values())))]
    if len(names) > 2:
        raise InputError(f"A profile has one or two parameters, but {len(names)} are named. Choose two.")
    axes = [_find(name, offered, fit) for name in names]
    if len({axis.index for axis in axes}) < len(axes):
        raise InputError(f"{names[0]} and {names[1]} are the same parameter. Name two different ones.")
    return axes


def _offered(fit: FitResult) -> dict[str, Axis]:
    axes = [Axis(scalar.name, scalar, index) for index, scalar in enumerate(fit.surface.scalars)]
    positive = [axis for axis in axes if axis.scalar.positive]
    if len(fit.observations.names) > 1:
        diagonal, positive = (
            [a for a in positive if not a.scalar.shape],
            [a for a in positive if a.scalar.shape],
        )
        labels = per_response("omega", fit.observations)
        scales = [Axis(name, a.scalar, a.index, power=2.0) for name, a in zip(labels, diagonal, strict=True)]
        axes, positive = axes + scales, scales + positive
    axes += [Axis(f"log_{a.name}", a.scalar, a.index, logged=True, power=a.power) for a in positive]
    return {axis.name: axis for axis in axes}


def _find(name: str, offered: dict[str, Axis], fit: FitResult) -> Axis:
    def plain(text: str) -> str:
        return re.sub(r"\s+", "", text)

    spellings = {plain(key): axis for key, axis in offered.items()}
    mirrored = re.sub(r"^Omega\[(.*),(.*)\]$", r"Omega[\2,\1]", plain(name))
    if axis := offered.get(name) or spellings.get(plain(name)) or spellings.get(mirrored):
        return axis
    if name.removeprefix("log_") in ("nu", "alpha") and not any(key.startswith(name) for key in offered):
        raise InputError(f"This fit has no free {name}. Use --family st without --nu, or another --param.")
    alike = [key for key in offered if key.startswith(f"{name}[")]
    advice = suggestion("", alike) if alike else suggestion(name, offered)
    raise InputError(f"The {fit.options.family} fit has no parameter {name!r}. {advice}")
