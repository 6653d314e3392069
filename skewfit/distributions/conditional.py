"""One variable of a skew t given some of the others, in many rows at once.

In each row it is an extended skew t with parameters of its own. Its density is integrated on panels that
follow the row's edge, so that one set of nodes gives the tails, the quantiles and any mean, to about 1e-5.
`extended.py` has the exact distribution of a single row.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from skewfit.distributions.ensemble import LoopedEnsemble
from skewfit.numerics.arrays import Floats, Integers, inverses_within, patterns_of, times_own
from skewfit.numerics.log_t import log_t_value
from skewfit.numerics.special import log_sum, soft_log_square

# Panels end at these standardised values, whatever the row is.
_OUTWARDS = np.array([1, 2, 3, 4.5, 7, 12, 40, 300, 1e4, 1e7, 1e12, 1e20])
_FIXED_KNOTS = np.r_[-_OUTWARDS, 0, _OUTWARDS]
# More end at the edge plus these multiples of its width, and of the distance over which the density falls.
_ACROSS_EDGE, _PAST_EDGE = np.array([-100, -15, -4, -1.3, 1.3, 4, 15, 100]), np.array([1, 3, 8, 20])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_NEGLIGIBLE = -100.0  # the log of a node's probability, below which its value is not worked out
_MOST_STEPS, _LAST_MISS = 30, 1e-4  # the step from so small a miss leaves about its square
_LEAST_TAIL = 1e-5  # of a posterior's draws that are integrated in this way
_ALL = slice(None)


@dataclass(frozen=True)
class Conditional:
    """Increasing functions of `location` + `scale` Z, for an extended skew t Z in each row."""

    location: Floats  # (rows, 1), as the next three are
    scale: Floats
    alpha: Floats
    tau: Floats
    nu: Floats  # (rows or 1, 1)
    value_at: Callable[[Floats], Floats] = np.asarray  # the functions, which take and give (any, rows)

    @classmethod
    def of(cls, correlation: Floats, slant: Floats, nu: float, z: Floats, variable: int) -> "Conditional":
        """Return a standardised skew t's `variable`, given whichever others of z (rows, d) are not NaN.

        Its `correlation` (d, d) and its `slant` alpha (d,) may each have a first axis of rows.
        """
        is_known = ~np.isnan(z) & (np.arange(z.shape[1]) != variable)
        patterns, places = patterns_of(is_known) if correlation.ndim == 2 else (is_known, np.arange(len(z)))
        precisions, z = inverses_within(correlation, patterns)[0], np.where(is_known, z, 0.0)
        # The variable and the skewing sum alpha'Z each have a regression on the known variables.
        residual = (correlation - correlation @ precisions @ correlation) * ~patterns[:, None]
        unknown = slant * ~patterns
        covariances = (unknown[:, None] @ residual)[:, 0]
        spread, lost = np.sqrt(residual[:, variable, variable]), (covariances * unknown).sum(axis=1)
        along = covariances[:, variable] / spread
        alpha = along / np.sqrt(1 + np.maximum(lost - along**2, 0))
        solved, counts = times_own(z, precisions, places), is_known.sum(axis=1)
        fitted = (solved[:, None] @ correlation)[:, 0]
        stretch = np.sqrt((1 + (solved * z).sum(axis=1) / nu) / (1 + counts / nu))
        tau = (fitted * slant).sum(axis=1) / np.sqrt(1 + np.maximum(lost, 0))[places] / stretch
        columns = fitted[:, variable], spread[places] * stretch, alpha[places], tau
        nus = nu + (counts[:1] if (counts == counts[:1]).all() else counts)
        location, scale, alpha, tau, nus = (column[:, None] for column in (*columns, nus))
        return cls(location, scale, alpha, tau, nus)

    def _log_kernel(self, z: Floats, rows: Integers | slice) -> Floats:
        """Return the log density of Z at z (rows, any), up to a constant for each row."""
        alpha, kappa = self.alpha[rows], 1 / self.nu[rows if len(self.nu) > 1 else _ALL]
        t = (self.tau[rows] * np.hypot(1, alpha) + alpha * z) * np.sqrt((1 + kappa) / (1 + kappa * z * z))
        return log_t_value(t, kappa / (1 + kappa)) - (1 + kappa) / 2 * soft_log_square(np.abs(z), 1.0, kappa)

    def _rule(self, knots: Floats, rows: Integers | slice = _ALL) -> tuple[Floats, Floats]:
        """Return the nodes z (rows, panels, 6) between knots in asinh z, and the logs of their masses."""
        half = np.diff(knots)[:, :, None] / 2
        z = np.sinh(knots[:, :-1, None] + half * (1 + _NODES))
        with np.errstate(divide="ignore"):
            log_weights = np.log(half * _WEIGHTS * np.sqrt(1 + z * z))
        return z, log_weights + self._log_kernel(z.reshape(len(z), -1), rows).reshape(z.shape)

    @cached_property
    def _knots(self) -> Floats:
        """The ends (rows, panels + 1) of the panels, in asinh z."""
        secant, kappa = np.hypot(1, self.alpha), 1 / self.nu
        delta, spread = self.alpha / secant, np.sqrt((1 + kappa * self.tau**2) / (1 + kappa))
        width, fall = spread / secant, delta * spread**2 / np.maximum(-self.tau, spread)
        moving = np.hstack([width * _ACROSS_EDGE, fall * _PAST_EDGE]) - delta * self.tau
        fixed = np.broadcast_to(_FIXED_KNOTS, (len(moving), len(_FIXED_KNOTS)))
        return np.arcsinh(np.sort(np.hstack([fixed, moving.clip(-_OUTWARDS[-1], _OUTWARDS[-1])])))

    @cached_property
    def _whole_rule(self) -> tuple[Floats, Floats]:
        return self._rule(self._knots)

    @cached_property
    def _log_masses(self) -> tuple[Floats, Floats]:
        """The logs of the kernel's integral below each knot, and above it."""
        panels = np.pad(log_sum(self._whole_rule[1]), [(0, 0), (1, 1)], constant_values=-np.inf)
        below, above = (np.logaddexp.accumulate(each, 1) for each in (panels[:, :-1], panels[:, :0:-1]))
        return below, above[:, ::-1]

    def _log_tail(self, position: Floats, upper: bool, rows: Integers) -> Floats:
        """Return the log probability below each position (rows,) in asinh z, or above it if `upper`."""
        end = (self._knots[rows, 1:-1] <= position[:, None]).sum(axis=1) + upper
        part = log_sum(self._rule(np.sort(np.c_[position, self._knots[rows, end]]), rows)[1])[:, 0]
        return np.logaddexp(self._log_masses[upper][rows, end], part) - self._log_masses[1][rows, 0]

    def _position(self, probability: Floats | float, upper: bool) -> Floats:
        """Return asinh of the quantile of Z that has this probability below it, or above it if `upper`."""
        if np.all(probability > 0.5):
            return self._position(1 - probability, not upper)
        sign, rows = -1 if upper else 1, np.arange(len(self._knots))
        target = np.broadcast_to(np.log(probability), rows.shape)
        tails = self._log_masses[upper] - self._log_masses[1][:, :1]
        panel = (sign * (tails[:, 1:-1] - target[:, None]) < 0).sum(axis=1)

        # The log of a tail is nearly straight within a panel, so Newton's method soon ends.
        left, right = self._knots[rows, panel], self._knots[rows, panel + 1]
        with np.errstate(invalid="ignore", divide="ignore"):
            share = (target - tails[rows, panel]) / (tails[rows, panel + 1] - tails[rows, panel])
        found = left + (right - left) * np.where((share > 0) & (share < 1), share, 0.5)
        for _ in range(_MOST_STEPS):
            tail, z = self._log_tail(at := found[rows], upper, rows), np.sinh(at[:, None])
            density = (self._log_kernel(z, rows) - self._log_masses[1][rows, :1] + np.log1p(z * z) / 2)[:, 0]
            miss = tail - target[rows]
            stepped = at - sign * miss * np.exp(tail - density)
            found[rows] = stepped.clip((at + 9 * left[rows]) / 10, (at + 9 * right[rows]) / 10)
            if not len(rows := rows[(np.abs(miss) > _LAST_MISS) | (found[rows] != stepped)]):
                break
        return found

    def quantile(self, probability: Floats | float) -> Floats:
        """Return each row's quantile (rows,), at one probability strictly between 0 and 1 or at its own."""
        return self.value_at(self.location.T + self.scale.T * np.sinh(self._position(probability, False)))[0]

    def nodes(self, tail: float = 1.0, upper: bool = False) -> tuple[Floats, Floats]:
        """Return values and weights (nodes, rows) for a mean over all of each row, or over a tail of it."""
        if tail == 1:
            z, log_masses = self._whole_rule
        else:
            clipped = np.maximum if upper else np.minimum
            z, log_masses = self._rule(clipped(self._knots, self._position(tail, upper)[:, None]))
        z, log_masses = z.reshape(len(z), -1), log_masses.reshape(len(z), -1)
        log_weights = log_masses - log_sum(log_masses)[:, None]
        counts = log_weights > _NEGLIGIBLE
        values = self.value_at((self.location + self.scale * z * counts).T)
        return values, np.exp(np.where(counts, log_weights, -np.inf)).T

    def mean(self, tail: float = 1.0, upper: bool = False) -> Floats:
        """Return the mean (rows,) that `nodes` give, which the caller must know to exist."""
        values, weights = self.nodes(tail, upper)
        with np.errstate(invalid="ignore", over="ignore"):
            return (values * weights).sum(axis=0)

    def logs_at(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the log density and both log tails at points (rows,) that `value_at` has yet to map."""
        z = ((points[:, None] - self.location) / self.scale).clip(-_OUTWARDS[-1], _OUTWARDS[-1])
        density = self._log_kernel(z, _ALL) - self._log_masses[1][:, :1] - np.log(self.scale)
        rows, position = np.arange(len(z)), np.arcsinh(z[:, 0])
        return density[:, 0], self._log_tail(position, False, rows), self._log_tail(position, True, rows)


class ConditionedDraws(LoopedEnsemble):
    """A posterior's skew t's, given some of their variables. Their quantiles are found all at once."""

    def _each(self, probabilities: Floats, find: Callable[[Conditional, float], Floats]) -> Floats | None:
        """Return what is found (members, probabilities), unless those are too far out for the panels."""
        if probabilities.ndim > 1 or not (np.abs(probabilities - 0.5) <= 0.5 - _LEAST_TAIL).all():
            return None
        keys = [each.to_model() for each in self.distributions]
        shapes = [(own.get("alpha", [0])[0], own.get("tau", 0), own.get("nu", "inf")) for own in keys]
        alpha, tau, nu = np.array(shapes, dtype=float).T[:, :, None]
        members = Conditional(self.xi, self.omega, alpha, tau, nu)
        return np.reshape([find(members, p) for p in probabilities], (-1, len(self))).T

    def _find_quantiles(self, probabilities: Floats, upper: bool) -> Floats:
        found = self._each(1 - probabilities if upper else probabilities, Conditional.quantile)
        return super()._find_quantiles(probabilities, upper) if found is None else found

    def shortfalls(self, probabilities: Floats, upper: bool) -> Floats:
        found = self._each(probabilities, partial(Conditional.mean, upper=upper))
        return super().shortfalls(probabilities, upper) if found is None else found
