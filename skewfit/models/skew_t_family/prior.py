"""The prior of `--method bayes`, which no linear change of the responses or covariates affects.

It is flat in beta, and |Omega|^(-(d + 1)/2) in Omega. The constants of the shapes' prior were chosen for the
coverage of intervals in small samples. nu stays above a floor that keeps the posterior clear of every pole.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skewfit.cautions import TIES_REMEDY, Caution
from skewfit.errors import FitError
from skewfit.frozen import frozen
from skewfit.models.likelihood import Posterior
from skewfit.models.specification import Specification
from skewfit.numerics.arrays import Floats, median
from skewfit.numerics.newton import Jet

# These five were chosen together, for coverage with 30 rows. `benchmarks/posterior_study.py` measures it.
_SCALAR_ALPHA = 0.5, 3.3  # the degrees of freedom and the width, for one response
_VECTOR_ALPHA = 1.0, 2.4  # and for several
_SHRINKAGE = 3.0  # of that width as tau grows
_SPIKE_HEIGHT, _SPIKE_WIDTH = 6.0, 0.03  # of the extra density near tau = 0

_LEAST_FLOOR = 0.4  # of nu, for data that have no pole
_MARGIN = 1.5  # of the floor over a pole's bound
_FIXED_MARGIN = 1.05  # of a fixed nu over that bound
_HIGHEST_FLOOR = 3.0  # past this the tied rows, and not the tails, would decide nu
_NEAR_FLOOR = 1.15  # a median of nu within this factor of the floor was decided by the floor


def alpha_prior(d: int, tau: Floats) -> tuple[float, Floats]:
    """Return df and w in the slant's prior, which is proportional to (1 + alpha*²/w²)^(-(d + df)/2).

    That is a d-variate t distribution with df degrees of freedom and the scale w/sqrt(df). The width w is
    smaller under heavy tails, which mimic skew. Several responses offer many edges that fit by chance, so
    they get a lighter tail, and a width that gives alpha* about the same distribution for every d.
    """
    df, width = _SCALAR_ALPHA if d == 1 else _VECTOR_ALPHA
    return df, width / np.sqrt(d) / (1 + _SHRINKAGE * tau)


def log_alpha_density(square: Floats, d: int, tau: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the slant's log prior, up to a constant, and its derivatives in `square` = alpha*² and tau."""
    df, width = alpha_prior(d, tau)
    in_square = -(d + df) / 2 / (width**2 + square)
    value = -(d + df) / 2 * np.log1p(square / width**2) - d * np.log(width)
    return value, in_square, (d + 2 * square * in_square) * _SHRINKAGE / (1 + _SHRINKAGE * tau)


def log_tau_density(tau: Floats) -> tuple[Floats, Floats]:
    """Return the log prior of tau = 1/nu, and its derivative.

    It is (1 + tau)^-2, raised near 0 so that nearly normal tails are not ruled out.
    """
    spike = _SPIKE_HEIGHT / (1 + tau / _SPIKE_WIDTH) ** 2
    slope = -2 * spike / ((1 + spike) * (_SPIKE_WIDTH + tau)) - 2 / (1 + tau)
    return np.log1p(spike) - 2 * np.log1p(tau), slope


@frozen
class Floor:
    """The floor is the least nu that the prior allows. Below a pole's bound the posterior is improper."""

    nu: float
    cause: str | None = None  # the pole, where there is one to speak of

    @classmethod
    def above(cls, bound: float, cause: str | None, fixed_nu: float | None) -> Self:
        """Return a floor safely above `bound`, the nu below which the likelihood is known to be unbounded.

        Raises `FitError` where no useful floor, or the fixed nu, is high enough.
        """
        if fixed_nu <= _FIXED_MARGIN * bound if fixed_nu else _MARGIN * bound > _HIGHEST_FLOOR:
            raise FitError(
                f"No proper posterior: {cause or 'many rows can be fitted exactly'}. {TIES_REMEDY} "
                "Otherwise model the tied rows separately, fix a larger --nu, or use --family sn."
            )
        return cls(max(_LEAST_FLOOR, _MARGIN * bound), cause)

    def raised(self, fixed_nu: float | None) -> Self:
        """Return a higher floor, for use after the draws have found a pole that the search did not."""
        cause = self.cause or "the scale can shrink onto rows that are fitted exactly"
        return self.above(fixed_nu or self.nu, cause, fixed_nu)

    def warnings(self, nu: Floats | None) -> list[Caution]:
        """Return a warning if there is a pole, or if the draws of a free `nu` crowd against the floor."""
        if self.cause:
            kept = "" if nu is None else f" The prior keeps nu above {self.nu:.3g}, clear of it."
            remedy = f"{TIES_REMEDY} Otherwise check that a continuous model suits these data."
            text = f"The likelihood has a pole: {self.cause}.{kept} {remedy}"
            return [Caution("pole", text)]
        if nu is None or median(nu) > _NEAR_FLOOR * self.nu:
            return []
        text = (
            f"The draws of nu press on the prior's floor of {self.nu:.3g}, so the tails may be heavier than "
            "they say. Look for outliers or codes, transform the response, or fix a smaller --nu."
        )
        return [Caution("nu-floor", text)]


# The penalties c1 log(1 + c2 alpha*²), which keep alpha finite in a search.

# c1 = 1/(4 e2) and c2 = e2/e1, with e1 = (nu + 2)(nu + 3)/(3 (nu + 1)²) and
# e2 = 0.2854166 (1 + 4/(nu + 0.57721)). Each is a constant times powers of the factors (1 + rate tau).
_RATES = np.array([4.57721, 0.57721, 1.0, 2.0, 3.0])
_C1 = 1 / (4 * 0.2854166), np.array([-1.0, 1.0, 0.0, 0.0, 0.0])
_C2 = 3 * 0.2854166, np.array([1.0, -1.0, 2.0, -1.0, -1.0])
# The prior's scale is taken at this tau. The modes only start the samplers, so it can be rough.
_TYPICAL_TAU = 0.3


def penalty_of(square: Jet, tau: Jet, slants: int, method: str) -> Jet:
    """Return the penalty, given alpha*² and tau with their derivatives in the caller's own coordinates.

    For "mple" it is that of Azzalini and Arellano-Valle (2013). For "bayes" it is minus the log of the prior
    of alpha, which has `slants` components: the maxima then start the samplers near the posterior's modes.
    """
    if method == "bayes":
        df, width = alpha_prior(slants, np.full(len(tau.value), _TYPICAL_TAU))
        constants = np.full(len(width), (slants + df) / 2), width**-2
        c1, c2 = (Jet.constant(c, tau.gradient.shape[1]) for c in constants)
    else:
        c1, c2 = _coefficient(tau, *_C1), _coefficient(tau, *_C2)
    size = c2 * square
    return c1 * size.through(np.log1p(size.value), 1 / (1 + size.value), -1 / (1 + size.value) ** 2)


def _coefficient(tau: Jet, constant: float, powers: Floats) -> Jet:
    factors = 1 + tau.value[:, None] * _RATES
    slopes = _RATES / factors
    value, rate = constant * np.exp(np.log(factors) @ powers), slopes @ powers
    return tau.through(value, value * rate, value * (rate**2 - slopes**2 @ powers))


# The coordinates of the shapes, which both posteriors of the skew t use.
#
# The slant points along the coordinates b, with alpha* = sinh |b|. Where nu is free the last coordinate is s:
# tau = 1/nu is exponential in s near 0, then linear, and levels off at its cap, which is 1 over nu's floor.

NO_TAU = 1e-30  # stands for nu = ∞, which then needs no formulas of its own
COLLAPSED = 1e4  # a draw whose scale is this many times below the robust one is in a pole
_LONGEST_SKEW = 21.0  # |b|: alpha* is then 1e9, and L has few digits left
# A leap adds normal noise of one of these sizes to |b|, or with this probability reverses b.
_LEAP_SIZES, _REVERSAL_PROBABILITY = (0.3, 1.0), 0.2


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ShapePosterior(Posterior):
    """A subclass adds the coordinates of the location and the scale, and the rows' likelihood."""

    model: Specification
    floor: Floor
    n: float  # the weight of all the rows, whatever stands for them

    @property
    @abstractmethod
    def _b(self) -> slice:
        """The places of b in a position, which are none for a symmetric family."""

    def _length_of_b(self, positions: Floats) -> Floats:
        return np.sqrt((positions[:, self._b] ** 2).sum(axis=1) + 1e-12)

    @property
    def _bend(self) -> float:
        """The fraction of its cap, about one standard error, at which tau turns linear in s."""
        return self.floor.nu / np.sqrt(self.n * self.sample.d)

    def _tau(self, positions: Floats) -> tuple[Floats, Floats]:
        """Return tau and its derivative in s, each (members, 1)."""
        if nu := self.model.fixed_nu:
            return np.full((len(positions), 1), max(1 / nu, NO_TAU)), np.zeros((len(positions), 1))
        s = positions[:, -1:]
        soft = np.logaddexp(0, s)
        tau = -np.expm1(-self._bend * soft) / self.floor.nu
        return tau, self._bend / self.floor.nu * np.exp(s - (1 + self._bend) * soft)

    def _tau_positions(self, tau: Floats) -> Floats:
        """Return s for each tau, kept a little inside tau's range, at whose ends s is infinite."""
        fraction = np.clip(tau * self.floor.nu, min(self._bend / 2, 0.1), 1 - min(self._bend, 0.1))
        soft = -np.log1p(-fraction) / self._bend
        return soft + np.log(-np.expm1(-soft))

    def log_prior(self, positions: Floats) -> tuple[Floats, Floats]:
        """Return the log prior of b and s, Jacobians included: (members,), and its gradient in a position."""
        d, value, gradient = self._b.stop - self._b.start, np.zeros(len(positions)), np.zeros_like(positions)
        tau, rate = (part[:, 0] for part in self._tau(positions))
        in_tau: Floats = np.zeros(len(tau))
        if self.model.skewed:
            r = self._length_of_b(positions)
            sinh, cosh = np.sinh(r), np.cosh(r)
            own, in_square, in_tau = log_alpha_density(sinh**2, d, tau)
            value += own + np.log(cosh) + (d - 1) * np.log(sinh / r)
            slope = 2 * sinh * cosh * in_square + sinh / cosh + (d - 1) * (cosh / sinh - 1 / r)
            gradient[:, self._b] = positions[:, self._b] * (slope / r)[:, None]
            value[r > _LONGEST_SKEW] = -np.inf
        if self.model.fixed_nu is None:
            own, slope = log_tau_density(tau)
            value += own + np.log(rate)
            gradient[:, -1] = 1 - (1 + self._bend) / (1 + np.exp(-positions[:, -1])) + (in_tau + slope) * rate
        return value, gradient

    def leap(self, positions: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Propose to change alpha* alone, which near the frontier ranges widely, or to reverse the skew."""
        if not self.model.skewed:
            return super().leap(positions, rng)
        moved, r = positions.copy(), self._length_of_b(positions)
        stretch = 1 + rng.standard_normal(len(r)) * rng.choice(_LEAP_SIZES, len(r)) / r
        stretch[rng.random(len(r)) < _REVERSAL_PROBABILITY] = -1.0
        moved[:, self._b] *= stretch[:, None]
        return moved, (self._b.stop - self._b.start - 1) * np.log(np.abs(stretch))

    def narrowed(self) -> Self:
        return replace(self, floor=self.floor.raised(self.model.fixed_nu))

    def warnings(self, positions: Floats) -> list[Caution]:
        is_free = self.model.fixed_nu is None
        return self.floor.warnings(1 / self._tau(positions)[0][:, 0] if is_free else None)

    def prior_keys(self) -> dict[str, float]:
        return {"nu_floor": self.floor.nu} if self.model.fixed_nu is None else {}
