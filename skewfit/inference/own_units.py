"""Answers for a response such as log(time), in the units of the column behind it.

A monotone transform carries quantiles to quantiles, and swaps the two tails if it falls. Only a density needs
its slope.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from skewfit.errors import InputError
from skewfit.frozen import frozen
from skewfit.numerics.arrays import Floats
from skewfit.numerics.roots import Inverse

_OPPOSITE = {"cdf": "sf", "sf": "cdf", "logcdf": "logsf", "logsf": "logcdf"}


@frozen
class OwnScale:
    """The way back from one `response` to its `column`, by the `inverse` of a monotone transform."""

    response: str
    column: str
    inverse: Inverse

    def source(self, probability: float) -> float:
        """Return the probability of the response's quantile that gives this quantile of the column."""
        return probability if self.inverse.sign > 0 else round(1 - probability, 15)

    def columns(self, found: Mapping[str, Floats], probabilities: Sequence[float]) -> dict[str, Floats]:
        """Return the column's quantiles, with any intervals and sample quantiles, from those `found`."""
        ends = ("", "_lower", "_upper")
        sources = ends if self.inverse.sign > 0 else ("", "_upper", "_lower")
        return {
            f"{stem}_{probability}[{self.column}]{end}": self.inverse(found[key])
            for stem in ("quantile", "sample_quantile")
            for probability in probabilities
            for end, source in zip(ends, sources, strict=True)
            for suffix in ("", f"[{self.response}]")
            if (key := f"{stem}_{self.source(probability)}{suffix}{source}") in found
        }


@frozen
class OwnUnits:
    """The way back for each of a model's variables, for --own-scale. Points have the variables last."""

    scales: tuple[OwnScale, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(scale.column for scale in self.scales)

    def to_model(self, points: Floats) -> Floats:
        """Return points of the columns as those of the responses."""
        return np.stack(
            [scale.inverse.forward(points[..., k]) for k, scale in enumerate(self.scales)], axis=-1
        )

    def from_model(self, points: Floats) -> Floats:
        """Return points of the responses as those of the columns."""
        return np.stack([scale.inverse(points[..., k]) for k, scale in enumerate(self.scales)], axis=-1)

    def functions(
        self, evaluate: Callable[[Sequence[str]], dict[str, Floats]], what: Sequence[str], points: Floats
    ) -> dict[str, Floats]:
        """Return `density`'s functions at `points` of the columns. `evaluate` gives the responses' there."""
        signs = {scale.inverse.sign for scale in self.scales}
        if len(signs) > 1 and _OPPOSITE.keys() & set(what):
            raise InputError(
                "One response falls as its column rises and another does not, so the columns have no joint "
                "probability here. Choose one with --marginal."
            )
        swapped = _OPPOSITE if signs == {-1} else {}
        slopes = sum(scale.inverse.log_slope(points[..., k], np.nan) for k, scale in enumerate(self.scales))
        columns = {}
        for key, values in evaluate([swapped.get(name, name) for name in what]).items():
            name, mark, rest = key.partition("_")
            if "pdf" in name:
                # Where the slope is 0 or infinite, only a density of 0 is known.
                log_jacobian = np.where(values == (-np.inf if name == "logpdf" else 0), 0.0, slopes)
                values = values + log_jacobian if name == "logpdf" else values * np.exp(log_jacobian)
            columns[swapped.get(name, name) + mark + rest] = values
        return columns
