"""A model's parameters, and the names of its estimates as saved fits and `profile --param` spell them."""

from dataclasses import dataclass

import numpy as np

from skewfit.models.observations import Observations
from skewfit.numerics.arrays import Floats


@dataclass(frozen=True)
class Parameter:
    """A free parameter, as the user sees it."""

    name: str
    positive: bool = False
    shape: bool = False  # it has no units, and may be infinite
    slope: bool = False  # it is tested against 0
    fraction: bool = False  # it lies between 0 and 1

    def even_scale(self, values: Floats) -> Floats:
        """Return the values on a scale where even steps suit the likelihood: log, asinh or their own."""
        if self.positive:
            with np.errstate(divide="ignore"):
                return np.log(values)
        return np.arcsinh(values) if self.shape else values

    def from_even_scale(self, positions: Floats) -> Floats:
        """Invert `even_scale`."""
        if self.positive:
            return np.exp(positions)
        return np.sinh(positions) if self.shape else positions


def per_response(symbol: str, observations: Observations) -> list[str]:
    """Return the symbol alone for one response, and else with each response's name in brackets."""
    names = observations.names
    return [symbol] if len(names) == 1 else [f"{symbol}[{name}]" for name in names]


def of_response(label: str, response: str) -> str:
    """Return the label that one response's estimate, such as nu or beta[age], has among several."""
    return f"{label[:-1]},{response}]" if label.endswith("]") else f"{label}[{response}]"


def locations(observations: Observations) -> list[str]:
    """Return the names of xi or beta, in the order of beta's rows."""
    if not observations.is_regression:
        return per_response("xi", observations)
    if len(observations.names) == 1:
        return [f"beta[{term}]" for term in observations.terms]
    return [f"beta[{term},{name}]" for term in observations.terms for name in observations.names]


def dispersions(observations: Observations) -> list[str]:
    """Return the name omega, or those of Omega's upper triangle, by rows."""
    names = observations.names
    if len(names) == 1:
        return ["omega"]
    return [f"Omega[{first},{second}]" for k, first in enumerate(names) for second in names[k:]]
