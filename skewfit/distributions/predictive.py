"""The law of a new row, which is the average of the laws in a posterior's draws."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import special

from skewfit.distributions.base import Distribution, Moments
from skewfit.distributions.keys import Keys
from skewfit.distributions.probabilities import Tails
from skewfit.distributions.skew_t_ensemble import SkewTEnsemble
from skewfit.numerics.arrays import Floats, Integers
from skewfit.numerics.roots import solve_increasing
from skewfit.numerics.special import log_sum

BLOCK_VALUES = 400_000  # of members times rows


def log_mean(log_values: Floats) -> Floats:
    """Over the members."""
    return log_sum(log_values.T) - np.log(len(log_values))


def log_error_of_mean(log_values: Floats) -> Floats:
    """The log of its standard error."""
    top = log_values.max(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.nan_to_num(
            top + np.log(np.exp(log_values - top).std(axis=0) / np.sqrt(len(log_values))),
            nan=-np.inf,
            neginf=-np.inf,
        )


def mixture_quantiles(
    log_odds: Callable[[Floats, Integers], Floats], own: Floats, units: Floats | float, share: float
) -> Floats:
    """For each row, of the average of scalar laws. `log_odds` gives each member's, at a value for some rows.

    `own` (members, rows) holds each member's quantile, and so says where to look.
    """
    centres, unit = np.median(own, axis=0), np.broadcast_to(units, own.shape[1])
    if not 0 < share < 1:
        return centres
    usable, wanted = np.flatnonzero(np.isfinite(centres)), np.arcsinh(special.logit(share))

    def miss(x: Floats, which: Integers) -> Floats:
        rows = usable[which]
        odds = log_odds(centres[rows] + unit[rows] * np.sinh(x.clip(-700, 700)), rows)
        with np.errstate(divide="ignore"):
            return (
                np.arcsinh(np.log(special.expit(odds).sum(axis=0)) - np.log(special.expit(-odds).sum(axis=0)))
                - wanted
            )

    roots = solve_increasing(miss, np.zeros(len(usable)), np.full(len(usable), 0.1), 1e-6)
    centres[usable] += unit[usable] * np.sinh(roots)
    return centres


class Predictive(Distribution):
    """`central` is one law from the middle of the `members`, which lends its names and scale."""

    _coarseness = 1e-8
    _level_draws = 8_192

    def __init__(self, central: Distribution, members: SkewTEnsemble) -> None:
        super().__init__(central.frame)
        self.central, self.members, self.family = central, members, central.family

    def thinned(self, most: int) -> "Predictive":
        return Predictive(self.central, self.members.thinned(most))

    @classmethod
    def from_keys(cls, family: str, keys: Keys) -> Distribution:
        raise NotImplementedError("A predictive law has draws, not keys.")

    def _shape(self) -> dict[str, Any]:
        raise self._lacks("keys for its predictive law", "Use the saved fit.")

    @property
    def sampling_methods(self) -> tuple[str, ...]:
        return ("sign-flip",)

    def _sampling_method(self, method: str | None) -> str:
        if method not in (None, "sign-flip"):
            raise self._lacks(
                f"method {method!r} for a predictive law", "All give the same law, so leave --method out."
            )
        return "sign-flip"

    @property
    def tail_indices(self) -> tuple[float, float]:
        return self.central.tail_indices

    def _points(self, z: Floats) -> Floats:
        return self.frame.xi + self._scale * z

    def _in_blocks(self, function: Callable[[Floats], Sequence[Floats]], z: Floats) -> Floats:
        size = max(1, BLOCK_VALUES // len(self.members.nu))
        return np.hstack([function(self._points(z[None, k : k + size])) for k in range(0, len(z), size)])

    def _logpdf(self, z: Floats) -> Floats:
        return (
            self._in_blocks(lambda points: [log_mean(self.members.logpdf(points))], z)[0]
            + np.log(self._scale).sum()
        )

    def _tails(self, z: Floats) -> Tails:
        def both(points: Floats) -> list[Floats]:
            odds = self.members.log_odds(points[:, :, 0].clip(-1e200, 1e200))
            return [log_mean(special.log_expit(odds)), log_mean(special.log_expit(-odds))]

        with np.errstate(over="ignore"):
            return Tails.from_smaller(*self._in_blocks(both, z[:, None]))

    def _orthant(self, z: Floats, sign: int) -> tuple[float, float]:
        values = self.members.log_probability(self._points(z)[None, None], upper=sign < 0)
        return float(log_mean(values)[0]), float(log_error_of_mean(values)[0])

    def _draw(self, rng: np.random.Generator, n: int, method: str) -> Floats:
        return (
            self.members.draw(rng.integers(len(self.members.nu), size=n), rng) - self.frame.xi
        ) / self._scale

    def _compute_moments(self) -> Moments:
        raise self._lacks("moments for its predictive law", "Use describe, for their medians.")

    def _mode(self) -> Floats:
        raise self._lacks("mode for its predictive law", "Use describe, for its median.")

    def _marginal(self, kept: list[int]) -> Distribution:
        return Predictive(self.central.marginal(kept), self.members.marginal(kept))
