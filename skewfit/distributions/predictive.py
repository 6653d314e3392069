"""The posterior predictive distribution, which is the average of the distributions in a posterior's draws."""

from collections.abc import Callable, Sequence

import numpy as np

from skewfit.distributions.base import Distribution, Moments, Tails
from skewfit.distributions.ensemble import PILOT_STEP, Ensemble, LogValues
from skewfit.distributions.frame import Frame
from skewfit.jsonable import Document
from skewfit.numerics import scipy_special as special
from skewfit.numerics.arrays import Floats, Integers, blocks
from skewfit.numerics.roots import solve_increasing
from skewfit.numerics.special import EPSILON, log_expit, log_sum

# Members times points that are evaluated at once. Each temporary is then about 3 MB.
_BLOCK_VALUES = 400_000
# The search for a mixture's quantile, in units of omega. The first step is about as far as the
# members' quantiles are from their median, and the tolerance is far below the Monte Carlo error.
_FIRST_STEP, _TOLERANCE = 0.1, 1e-6
_FURTHEST = 700.0  # in asinh of those units; a quantile beyond it is infinite
# Newton's method ends with a step below this, both in the log odds and beside the members' scale. It leaves
# an error of a fraction of its square. A row that needs more than so many steps is better bracketed.
_LAST_STEP, _MOST_NEWTON_STEPS = 0.01, 4


def log_mean(log_values: Floats) -> Floats:
    """Return the log of the mean over the members, from logs (members, rows)."""
    return log_sum(log_values.T) - np.log(len(log_values))


def log_average(log_values: Floats, with_error: bool) -> LogValues:
    """Return `log_mean`, and if asked the log of that mean's Monte Carlo standard error."""
    if not with_error:
        return LogValues(log_mean(log_values))
    top = log_values.max(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        error = top + np.log(np.exp(log_values - top).std(axis=0) / np.sqrt(len(log_values)))
    return LogValues(log_mean(log_values), np.nan_to_num(error, nan=-np.inf, neginf=-np.inf))


def predictive_quantiles(members: Ensemble, own_quantiles: Floats, probability: float) -> Floats:
    """Return for each row the quantile of the average of the members' distributions of one response.

    `own_quantiles` (members, rows) are each member's for that probability. Newton's method settles most rows
    in one pass over the members, where `bracketed_quantiles` takes about six. That takes any rows left over.
    """
    if not 0 < probability < 1:
        return np.median(own_quantiles, axis=0)
    with np.errstate(all="ignore"):
        # The quantile is as far from the mean of the members' own as it is among a few of them, or nearly.
        pilot, pilot_mean = members.pilot, own_quantiles[::PILOT_STEP].mean(axis=0)
        quantiles = own_quantiles.mean(axis=0) + _newton_step(pilot, pilot_mean, probability)[0]
        origins = pilot.response_at(np.zeros((1, 1))).mean(axis=0)
        units = np.median(pilot.omega, axis=0) + np.abs(pilot_mean - origins)
        is_settled = np.zeros(len(quantiles), dtype=bool)
        for _ in range(_MOST_NEWTON_STEPS):
            if not len(rows := np.flatnonzero(~is_settled & np.isfinite(quantiles))):
                break
            step, miss = _newton_step(members.take_rows(rows), quantiles[rows], probability)
            quantiles[rows] += step
            is_settled[rows] = np.maximum(np.abs(miss), np.abs(step) / units[rows]) < _LAST_STEP
    if len(rows := np.flatnonzero(~is_settled)):
        quantiles[rows] = bracketed_quantiles(members.take_rows(rows), own_quantiles[:, rows], probability)
    return quantiles


def _newton_step(members: Ensemble, values: Floats, probability: float) -> tuple[Floats, Floats]:
    """Return the step from `values` (rows,) towards the quantile, and their error in the log odds."""
    upper = probability > 0.5
    tail, density = members.average_tail(values[None], upper)
    miss = (-1 if upper else 1) * special.logit(tail) - special.logit(probability)
    return -miss * tail * (1 - tail) / density, miss


def bracketed_quantiles(
    members: Ensemble, own_quantiles: Floats, probability: float, upper: bool = False
) -> Floats:
    """Return `predictive_quantiles` by the plain method, which searches outwards from the members' median."""
    quantiles = np.median(own_quantiles, axis=0)
    units = np.broadcast_to(np.median(members.omega, axis=0), quantiles.shape)
    usable = np.flatnonzero(np.isfinite(quantiles))
    wanted = (-1 if upper else 1) * np.arcsinh(special.logit(probability))

    # With asinh on both axes the function is nearly straight, however heavy or light the tails are.
    def miss(x: Floats, which: Integers) -> Floats:
        rows = usable[which]
        steps = units[rows] * np.sinh(x.clip(-_FURTHEST, _FURTHEST))
        odds = members.take_rows(rows).log_odds((quantiles[rows] + steps)[None])
        found = np.arcsinh(log_mean(log_expit(odds)) - log_mean(log_expit(-odds)))
        return np.where(np.abs(x) > _FURTHEST, x, found - wanted)

    with np.errstate(over="ignore"):
        roots = solve_increasing(miss, np.zeros(len(usable)), np.full(len(usable), _FIRST_STEP), _TOLERANCE)
        roots = np.where(np.abs(roots) < _FURTHEST - 1, roots, 2 * roots)
        quantiles[usable] += units[usable] * np.sinh(roots)
    return quantiles


def predictive_shortfalls(members: Ensemble, medians: Floats, probability: float, upper: bool) -> Floats:
    """Return each row's median of the members' shortfalls, unless it is short of their average's quantile.

    Far out, the few heaviest members hold most of the tail. The average's own shortfall then takes the
    median's place. That leaves out any members without a mean, and is NaN if they hold most of the tail.
    """
    sign, shortfalls = -1 if upper else 1, medians.copy()
    is_short = log_mean(log_expit(sign * members.log_odds(medians[None]))) > np.log(probability)
    if len(rows := np.flatnonzero(is_short)):
        members = members.take_rows(rows)
        edges = bracketed_quantiles(members, medians[None, rows], probability, upper)
        log_tails = log_expit(sign * members.log_odds(edges[None]))
        tails = np.exp(log_tails).clip(np.finfo(float).smallest_subnormal, 1 - EPSILON)
        means = members.shortfalls(tails, upper)
        with np.errstate(invalid="ignore"):
            shares = np.where(np.isnan(means), 0.0, special.softmax(log_tails, axis=0))
            total = shares.sum(axis=0)
            shortfalls[rows] = np.where(shares == 0, 0.0, shares * means).sum(axis=0) / total
        shortfalls[rows[total < 0.5]] = np.nan
    return shortfalls


class Predictive(Distribution):
    """The average of the `members`, as a distribution in its own right.

    `central` is one distribution from among or near them, which lends its names and its scale.
    """

    sampling_methods = ("sign-flip",)
    # The members' tails come from a coarse quadrature, so a quantile is not worth finding more closely.
    _coarseness = 1e-8
    # Each density is an average over the members, so contours are placed with fewer draws than usual.
    _level_draws = 8_192

    def __init__(self, central: Distribution, members: Ensemble) -> None:
        super().__init__(central.frame)
        self.central, self.members, self.family = central, members, central.family
        self.tail_indices = central.tail_indices

    def _shape(self) -> Document:
        raise self._lacks("keys for its predictive distribution", "Use the saved fit.")

    def _sampling_method(self, method: str | None) -> str:
        if method not in (None, "sign-flip"):
            raise self._lacks(
                f"method {method!r} for a predictive distribution",
                "All give the same distribution, so leave --method out.",
            )
        return "sign-flip"

    def _in_blocks(self, function: Callable[[Floats], Sequence[Floats]], z: Floats) -> Floats:
        """Return (results, rows), from a `function` of points (1, rows, d) that gives a list of results."""
        parts = blocks(len(z), _BLOCK_VALUES // len(self.members))
        return np.hstack([function(self._unstandardise(z[None, rows])) for rows in parts])

    def _logpdf(self, z: Floats) -> Floats:
        (values,) = self._in_blocks(lambda points: [log_mean(self.members.logpdf(points))], z)
        return values + np.log(self._scale).sum()

    def _tails(self, z: Floats) -> Tails:
        def both(points: Floats) -> list[Floats]:
            odds = self.members.log_odds(points[:, :, 0].clip(-1e200, 1e200))
            return [log_mean(special.log_expit(odds)), log_mean(special.log_expit(-odds))]

        with np.errstate(over="ignore"):
            return Tails.from_smaller(*self._in_blocks(both, z[:, None]))

    def _orthant(self, z: Floats, sign: int) -> tuple[float, float]:
        in_members = self.members.log_probability(self._unstandardise(z)[None, None], upper=sign < 0)
        value, error = log_average(in_members.value, with_error=True)
        return value.item(), -np.inf if error is None else error.item()

    def _draw(self, rng: np.random.Generator, n: int, method: str) -> Floats:
        draws = self.members.draw(rng.integers(len(self.members), size=n), rng)
        return (draws - self.frame.xi) / self._scale

    def _compute_moments(self) -> Moments:
        from skewfit.distributions.mixture import pooled_moments

        return pooled_moments(self, np.full(len(self.members), 1 / len(self.members)), self.members)

    def _mode(self) -> Floats:
        return (self._peak_near(np.atleast_1d(self.central.mode()), self.frame) - self.frame.xi) / self._scale

    def _affine(self, frame: Frame, matrix: Floats) -> Distribution:
        A = frame.omega[:, None] * matrix / self._scale
        shift = frame.xi - A @ self.frame.xi
        return Predictive(self.central.affine(A, shift, frame.names), self.members.affine(A, shift))

    def _marginal(self, kept: list[int]) -> Distribution:
        return Predictive(self.central.marginal(kept), self.members.marginal(kept))
