"""What both likelihoods of the skew t share: the terms of a row, and the limits, poles and tests of a fit."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from skewfit.cautions import Caution
from skewfit.limits import SAMPLED_PARAMETERS
from skewfit.models.likelihood import Likelihood
from skewfit.models.poles import Ties, pole_bound, pole_cause, worst_ties
from skewfit.models.skew_t_family.prior import Floor
from skewfit.models.specification import Keys, Specification
from skewfit.numerics.arrays import Floats, Integers, Mask
from skewfit.numerics.log_t import LogT, LogTTable, log_t, soft_log
from skewfit.search.objective import ROUGH
from skewfit.search.runs import Runs
from skewfit.search.stages import Search, search

# Each row's log density as a function of Q, L and tau = 1/nu, with two derivatives.
#
# `numerics.skew_t.log_density` has the value alone. Like it, these functions need no model or sample, so a
# caller may weight and sum the rows as it likes. With `numerics.log_t.log_constant`, the whole log density is
#
#     skewed_terms(...).value + log 2 + log_constant(tau, d)[:, :1] - log det(Omega)/2.
#
# Arrays are (members, rows), with one member for each parameter set of a batch, and tau is (members, 1).

TABULATE_FROM = 16_384  # rows; about where a table begins to save more than it costs

Skewing = Callable[[Floats], LogT]  # log T(t; nu + d) with its derivatives, for the batch's nu


@dataclass
class RowTerms:
    """A row's value and partial derivatives, named by their variables, with t for tau."""

    value: Floats
    Q: Floats
    QQ: Floats
    t: Floats
    Qt: Floats
    tt: Floats
    in_L: tuple[Floats, ...] | None = None  # L, LL, QL and Lt, where the family is skewed


def symmetric_terms(Q: Floats, tau: Floats, d: int) -> RowTerms:
    """Return the t density's log kernel, -(nu + d)/2 log(1 + Q/nu), with its derivatives."""
    soft, soft_t, soft_tt = soft_log(Q, tau)
    power = -(1 + d * tau) / 2
    damping = 1 / (1 + tau * Q)
    slope = power * damping
    bend = slope * damping
    return RowTerms(
        value=power * soft,
        Q=slope,
        QQ=-tau * bend,
        t=power * soft_t - d / 2 * soft,
        Qt=-d / 2 * damping - bend * Q,
        tt=power * soft_tt - d * soft_t,
    )


def skewed_terms(Q: Floats, L: Floats, tau: Floats, d: int, skewing: Skewing) -> RowTerms:
    """Return `symmetric_terms` plus log T(L r; nu + d), where r = sqrt((nu + d)/(nu + Q)).

    `skewing` computes log T at kappa = 1/(nu + d): see `skewing_for`.
    """
    terms = symmetric_terms(Q, tau, d)
    shrink = 1 / (1 + d * tau)
    kappa_t, kappa_tt = shrink**2, -2 * d * shrink**3  # of kappa = 1/(nu + d)
    damping = 1 / (1 + tau * Q)
    r = np.sqrt(damping / shrink)
    t = L * r
    F = skewing(t)

    # Q and tau act on t through log r.
    damped = Q * damping
    r_Q = -0.5 * tau * damping
    r_t = 0.5 * (d * shrink - damped)
    first = F.t * t
    curve = F.tt * t + F.t
    mixed = curve * r_t + F.tk * kappa_t  # d/dtau of r F.t, over r
    mixed_t = mixed * t

    terms.value += F.value
    terms.Q += first * r_Q
    terms.QQ += (curve * t + 2 * first) * (r_Q * r_Q)
    terms.t += first * r_t + F.k * kappa_t
    terms.Qt += mixed_t * r_Q - 0.5 * first * (damping * damping)
    terms.tt += (
        (mixed_t + F.tk * kappa_t * t) * r_t
        + 0.5 * first * (damped * damped - (d * shrink) ** 2)
        + F.kk * kappa_t**2
        + F.k * kappa_tt
    )
    terms.in_L = F.t * r, F.tt * r * r, curve * r_Q * r, mixed * r
    return terms


def skewing_for(kappa: float, rows: int, largest: float) -> Skewing:
    """Return the cheaper way to compute log T on so many rows, given that |t| is at most `largest`."""
    if rows >= TABULATE_FROM and largest < 1e30:
        return LogTTable(kappa, largest)
    return partial(log_t, kappa=np.array([[kappa]]))


# The base of the two likelihoods.

_HEAVY_TAU = 0.5  # nu = 2, below which the variance is infinite
_STEEP_ALPHA = 10  # a smaller alpha* is never called near the frontier
_FEW_BEYOND = 4  # up to here the posterior predicts held-out real rows better than the maximum does
_MOST_POLES = 3  # that may raise the prior's floor; the draws reveal any pole that is missed
# Below these the tests are in doubt. `benchmarks/likelihood_study.py` measures their size.
_ROWS_PER_NU_SQUARED = 20
_SYMMETRIC_ROWS_PER_EDGE_PARAMETER = 20
_FRONTIER = (
    "The likelihood is highest at infinite alpha: the fitted density stops at a sharp edge, and the large "
    "alpha shown only stands in for that limit. It has no standard errors, and gives new rows beyond the "
    "edge almost no probability. For a model to work with, use fit {}."
)
_NEAR_FRONTIER = (
    "The penalised estimate is near the frontier, at alpha* = {:.3g}: the density all but stops at an edge "
    "through the outermost rows, which is often chance. Its intervals and tests are then not to be trusted. "
    "For a model to work with, use fit without --method."
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FamilyLikelihood(Likelihood):
    """The base of both likelihoods. Points and steps end with those of alpha, and then tau = 1/nu."""

    @property
    @abstractmethod
    def skew(self) -> slice:
        """The places of alpha's numbers, counted from the end so that they suit both points and steps."""

    @abstractmethod
    def alpha_star(self, run: Runs) -> float:
        """Return the size of the skew at the first of the runs."""

    def is_free(self, points: Floats) -> Mask:
        """Return which coordinates of each point's steps are neither fixed nor at the limit nu = ∞."""
        is_free = np.ones((len(points), self.size), dtype=bool)
        is_free[:, -1] = points[:, -1] > 0
        is_free[:, self.fixed] = False
        return is_free

    @cached_property
    def fixed(self) -> Integers:
        """The coordinates that the family fixes and no step moves: alpha's if it is symmetric, and tau."""
        is_fixed = np.zeros(self.size, dtype=bool)
        is_fixed[self.skew], is_fixed[-1] = not self.model.skewed, self.model.fixed_nu is not None
        return np.flatnonzero(is_fixed)

    @cached_property
    def ties(self) -> Ties | None:
        """The tied rows that make the worst pole. Normal tails have no pole."""
        return None if self.model.fixed_nu == np.inf else worst_ties(self.observations)

    def has_heavy_tails(self, best: Runs) -> bool:
        return bool(best.points[0, -1] > _HEAVY_TAU)

    def may_coincide(self, points: Floats) -> Mask:
        """Return False for opposite skews, which on symmetric data are two maxima with the same value."""
        skews = points[:, self.skew]
        return skews @ skews.T > -1

    # The skew t's limits are infinite alpha, which is the frontier, and infinite nu.

    @abstractmethod
    def collapsed_residuals(self, point: Floats) -> Floats:
        """Return the scaled residuals (d, rows) on the way to a pole, with ∞ in rows that cannot make it."""

    def pole(self, found: Search) -> str | None:
        z = self.collapsed_residuals(found.poles.points[0]) if len(found.poles) else None
        # Around intervals alone the scale can shrink too, but the likelihood then stays bounded.
        is_unbounded = z is not None and np.isfinite(z).any()
        return pole_cause(self.sample, z if is_unbounded else None, self.ties, self.model.fixed_nu)

    def floor(self, found: Search) -> Floor:
        """Return the floor of nu that keeps a posterior clear of the poles that are known."""
        points = found.poles.points[:_MOST_POLES]
        bounds = [pole_bound(self.sample, self.collapsed_residuals(point)) for point in points]
        bounds.append(self.ties.nu if self.ties else 0.0)
        return Floor.above(max(bounds), self.pole(found), self.model.fixed_nu)

    def boundary(self, run: Runs) -> list[str]:
        names = ["alpha"] if self.is_on_frontier(run) else []
        if self.model.fixed_nu is None and run.points[0, -1] == 0:
            names.append("nu")
        return names

    def warnings(self, best: Runs) -> list[Caution]:
        if self.is_on_frontier(best):
            can_be_drawn = len(self.parameters) <= SAMPLED_PARAMETERS.most
            options = "with neither --method nor --draws 0" if can_be_drawn else "with --method mple"
            return [Caution("frontier", _FRONTIER.format(options))]
        if self.model.penalized and self._has_fewer_beyond(1, best):
            return [Caution("near-frontier", _NEAR_FRONTIER.format(self.alpha_star(best)))]
        return []

    def is_near_frontier(self, run: Runs) -> bool:
        return self.is_on_frontier(run) or self._has_fewer_beyond(_FEW_BEYOND, run)

    def _has_fewer_beyond(self, rows: float, run: Runs) -> bool:
        """Return whether the edge is steep, with fewer `rows` beyond it for each number that places it.

        A fraction of about 1/(pi alpha*) lies beyond the edge, and p + d - 1 numbers place one.
        """
        steep = self.observations.total_weight / (np.pi * rows * (self.sample.p + self.sample.d - 1))
        return self.alpha_star(run) >= max(_STEEP_ALPHA, steep)

    def is_left_over(self, found: Search) -> bool:
        """Return whether the ties forced nu = ∞, or the best maximum is beaten by one with normal tails."""
        if self.model.fixed_nu is not None:
            return False
        # With most rows tied the pole draws in every finite nu, so a run left at ∞ says nothing of the tails.
        is_mostly_tied = self.ties and self.ties.fraction >= 0.5 and self.ties.nu >= 1
        if is_mostly_tied and "nu" in self.boundary(found.best):
            return True
        light = self.with_options(nu=np.inf)
        return bool((search(light.strategy).maxima.values > found.best.values[0] + ROUGH.frontier).any())

    # Tests of smaller models.

    @property
    def rows_per_edge_parameter(self) -> int:
        is_skewed = self.model.skewed
        return super().rows_per_edge_parameter if is_skewed else _SYMMETRIC_ROWS_PER_EDGE_PARAMETER

    def doubt_of_test(self, null: Specification, keys: Keys, best: Runs) -> str | None:
        if (doubt := super().doubt_of_test(null, keys, best)) or null.skewed == self.model.skewed:
            return doubt
        if self.is_on_frontier(best):
            return "the skewed fit is at infinite alpha"
        # Chi-square(d) rests on what finite tails add to the third moments, which fades as n/nu² does.
        is_light = self.observations.total_weight < _ROWS_PER_NU_SQUARED * (null.fixed_nu or keys["nu"]) ** 2
        if self.sample.d > 1 and null.fixed_nu != np.inf and is_light:
            return "the tails are too near the normal's, where that test has another distribution"
        return None
