"""The fast method for an `Ensemble`: thousands of skew t distributions as arrays."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from skewfit.distributions.conditional import ConditionedDraws
from skewfit.distributions.ensemble import Ensemble, LogValues, LoopedEnsemble
from skewfit.distributions.keys import Keys
from skewfit.distributions.moments import skew_t_moments
from skewfit.distributions.skew_t import FIXED_NU, NEAR_FRONTIER, SYMMETRIC, SkewT
from skewfit.numerics import scipy_special as special
from skewfit.numerics import skew_t, wedge
from skewfit.numerics.arrays import Floats, Integers, Mask, blocks
from skewfit.numerics.log_t import log_t_value
from skewfit.numerics.skew_t_table import MemberFunction, MemberTable
from skewfit.numerics.special import EPSILON, LOG_2, log_expit, log_sum

# Members times rows whose distances are found at once. The temporaries then stay in the cache.
_BLOCK_VALUES = 16_384
# A member's table costs up to 259 values, so it has paid for itself once about so many points are asked.
_TABULATE_AFTER = 200
# From so many rows, a draw's quantiles and shortfalls are interpolated along alpha, to about 1e-5. The unit
# spreads a table's cells out to an alpha of 40,000, so that only a few dozen are usually needed.
_MANY_ALPHAS, _ALPHA_UNIT = 60, 1e3
# Standardised values are cut off here, so that their squares are still floats.
_LARGEST_Z = 1e140
_SHORTFALL_ERROR = 1e-7  # the relative error from rounding that the closed form may have
# A Korobov lattice has a prime number of points. It can be small, as its errors average out over members.
_LATTICE_POINTS, _LATTICE_MULTIPLIER = 509, 151
# Beyond this, the χ² divisor is 1 to three digits, which is all that the lattice gives.
_LARGEST_LATTICE_NU = 1e6


@dataclass(eq=False)
class SkewTEnsemble(Ensemble):
    """Skew t distributions of one family, with a leading axis of members on every parameter."""

    family: str
    xi: Floats  # (members, d)
    Omega: Floats  # (members, d, d)
    eta: Floats  # (members, d): alpha / omega
    nu: Floats  # (members,)
    # Whether the members are draws, whose answers are only averaged or ranked. Their Monte Carlo error then
    # hides that of a coarser quadrature and of tables. Otherwise each member counts by itself.
    is_sample: bool = True
    nodes: int | None = None  # of the quadrature rule for the tails, where `is_sample` is not to decide them
    row_alpha: Floats | None = None  # (members or 1, rows): for one variable, it takes the place of `eta`

    def __post_init__(self) -> None:
        self.omega = np.sqrt(np.diagonal(self.Omega, axis1=1, axis2=2))
        correlation = self.Omega / self.omega[:, None] / self.omega[:, :, None]
        self._cholesky = self.omega[:, :, None] * np.linalg.cholesky(correlation)
        # The slant is the alpha of the whitened variables, and its length is alpha*.
        if self.row_alpha is None:
            self._slant = (self.eta[:, None] @ self._cholesky)[:, 0]
            self._alpha_star = np.sqrt((self._slant**2).sum(axis=1, keepdims=True))
        else:
            self._slant, self._alpha_star = self.row_alpha, np.abs(self.row_alpha)
        self._finite_nu = np.minimum(self.nu, skew_t.LARGEST_NU)[:, None]
        self._nodes = self.nodes or (wedge.ROUGH if self.is_sample else wedge.FINE)
        self._standard_log_odds = partial(skew_t.log_odds, nodes=self._nodes)
        self._points_asked = Counter[MemberFunction]()
        self._tables: dict[MemberFunction, MemberTable] = {}
        self._along_alpha: dict[tuple[str, float, bool], MemberTable] = {}

    def take(self, members: Integers) -> Self:
        return replace(
            self, xi=self.xi[members], Omega=self.Omega[members], eta=self.eta[members], nu=self.nu[members]
        )

    def with_alpha(self, alpha: Floats) -> Ensemble:
        varied = replace(self, row_alpha=alpha)
        varied._along_alpha = self._along_alpha  # which then outlive a block of rows
        return varied

    def centres(self, members: Integers | None = None) -> Floats:
        if members is None:
            return self.omega * skew_t.centre(self._slant, 1 / self.nu[:, None])
        alpha = self._slant[members] if self.row_alpha is None else self.row_alpha.T
        return (self.omega[members] * skew_t.centre(alpha, 1 / self.nu[members, None])).T

    def marginal(self, kept: Sequence[int]) -> Ensemble:
        if list(kept) == list(range(self.d)):
            return self
        return self.affine(np.eye(self.d)[list(kept)], np.zeros(len(kept)))

    def affine(self, matrix: Floats, shift: Floats) -> Ensemble:
        factor = matrix @ self._cholesky
        basis, triangle = np.linalg.qr(factor.mT)
        along = basis.mT @ self._slant[:, :, None]
        # What is left of the slant outside the new variables acts as noise, which weakens their skew.
        weakening = np.sqrt(1 + ((self._slant[:, :, None] - basis @ along) ** 2).sum(axis=1))
        eta = np.linalg.solve(triangle, along)[:, :, 0] / weakening
        return replace(self, xi=shift + self.xi @ matrix.T, Omega=factor @ factor.mT, eta=eta)

    def given(self, values: Mapping[str, float], names: Sequence[str]) -> Ensemble:
        # A conditional distribution may be of another family, so this goes over to the plain method.
        members = [
            SkewT.from_keys(self.family, {"names": names, "xi": xi, "Omega": Omega, "alpha": alpha, "nu": nu})
            for xi, Omega, alpha, nu in zip(self.xi, self.Omega, self.eta * self.omega, self.nu, strict=True)
        ]
        return (ConditionedDraws if self.is_sample else LoopedEnsemble)(
            [each.given(values) for each in members]
        )

    def logpdf(self, points: Floats) -> Floats:
        if self.d == 1:
            values = self._scalar(skew_t.scalar_log_density, points[:, :, 0], (-np.inf, -np.inf))
        else:
            values = self._whitened_logpdf(np.nan_to_num(points, posinf=0.0, neginf=0.0))
            if not np.isfinite(points).all():
                values = np.where(np.isinf(points).any(axis=2), -np.inf, values)
                values = np.where(np.isnan(points).any(axis=2), np.nan, values)
        values -= np.log(np.diagonal(self._cholesky, axis1=1, axis2=2)).sum(axis=1, keepdims=True)
        return values

    def _whitened_logpdf(self, points: Floats) -> Floats:
        """Return the log density of the whitened variables that correspond to finite points, for d > 1."""
        whitener = np.linalg.inv(self._cholesky / self.omega[:, :, None]) / self.omega[:, None]
        values = np.empty((len(self), points.shape[1]))
        for some in blocks(len(self), _BLOCK_VALUES // max(points.shape[1], 1)):
            deviations = (points[some] if len(points) > 1 else points) - self.xi[some, None]
            z = (deviations @ whitener[some].mT).clip(-_LARGEST_Z, _LARGEST_Z)
            linear = (z @ self._slant[some, :, None])[:, :, 0] if self._alpha_star.any() else None
            Q = np.einsum("mnk,mnk->mn", z, z)
            values[some] = skew_t.log_density(Q, linear, self._finite_nu[some], self.d)
        return values

    def _scalar(self, function: MemberFunction, values: Floats, limits: tuple[float, float]) -> Floats:
        """Return a function of the one standardised variable, whose `limits` at -∞ and ∞ are given."""

        def computed(values: Floats, xi: Floats, omega: Floats, alpha: Floats, nu: Floats) -> Floats:
            z = (values - xi) / omega
            found = function(np.nan_to_num(z).clip(-_LARGEST_Z, _LARGEST_Z), alpha, nu)
            if (np.abs(z) > _LARGEST_Z).any():  # out there the tails are plain powers
                power = nu + (function is skew_t.scalar_log_density)
                fall = power * np.log((np.abs(z) / _LARGEST_Z).clip(1))
                found = found + np.copysign(fall, np.where(z < 0, *limits))
            return np.select([np.isnan(z), z == -np.inf, z == np.inf], [np.nan, *limits], found)

        parameters = self.xi, self.omega, self._slant, self._finite_nu
        if not (table := self._table(function, values.shape[1])):
            return computed(values, *parameters)
        found = table(values := np.broadcast_to(values, (len(self), values.shape[1])))
        if (outside := np.isnan(found)).any():
            members = np.nonzero(outside)[0]
            found[outside] = computed(values[outside], *(part[members, 0] for part in parameters))
        return found

    def _table(self, function: MemberFunction, points: int) -> MemberTable | None:
        """Return a table of the function, if one may be used and these further `points` pay for it."""
        self._points_asked[function] += points
        may_tabulate = self.is_sample and self.row_alpha is None
        if may_tabulate and function not in self._tables and self._points_asked[function] > _TABULATE_AFTER:
            self._tables[function] = MemberTable(function, self.xi, self.omega, self._slant, self._finite_nu)
        return self._tables.get(function)

    def log_odds(self, values: Floats) -> Floats:
        return self._scalar(self._standard_log_odds, values, (-np.inf, np.inf))

    def average_tail(self, values: Floats, upper: bool, scale: Floats | None = None) -> tuple[Floats, Floats]:
        if table := self._table(self._standard_log_odds, values.shape[1]):
            return table.average_tail(np.broadcast_to(values, (len(self), values.shape[1])), upper, scale)
        densities = np.exp(self.logpdf(values[:, :, None])) / (1 if scale is None else scale)
        return np.exp(self.log_probability(values[:, :, None], upper).value).mean(axis=0), densities.mean(
            axis=0
        )

    def log_probability(self, points: Floats, upper: bool) -> LogValues:
        sign = -1 if upper else 1
        if self.d == 1:
            odds = self.log_odds(points[:, :, 0])
            return LogValues(log_expit(np.negative(odds, out=odds) if upper else odds))
        bounds = sign * (points - self.xi[:, None]).clip(-_LARGEST_Z, _LARGEST_Z)
        values = [self._log_orthant(bounds[:, row], sign) for row in range(points.shape[1])]
        return LogValues(np.reshape(values, (-1, len(self))).T)

    def _log_orthant(self, bounds: Floats, sign: int) -> Floats:
        """Return log P(sign (Y - xi) <= bounds) for each member, whose bounds are a row of (members, d).

        This is Genz's (1992) sequential conditioning, with the hidden variable last.
        """
        divisors, uniforms = self._lattice
        totals, normals = np.full(divisors.shape, LOG_2), np.zeros((*divisors.shape, self.d))
        for k in range(self.d):
            centre = (normals @ self._cholesky[:, k, :, None])[:, :, 0]
            step = special.log_ndtr((bounds[:, k, None] * divisors - centre) / self._cholesky[:, k, k, None])
            normals[:, :, k] = special.ndtri_exp(step + np.log(uniforms[:, :, k]))
            totals += step
        totals += special.log_ndtr(sign * (normals @ self._slant[:, :, None])[:, :, 0])
        return np.minimum(log_sum(totals) - np.log(_LATTICE_POINTS), 0.0)

    @cached_property
    def _lattice(self) -> tuple[Floats, Floats]:
        """The t's divisors sqrt(χ²/ν), (members, points), and uniform values, (members or 1, points, d).

        Each draw of a sample shifts the lattice in its own way, so that the errors average out. Other
        members share one shift, so that the errors cancel in their differences.
        """
        powers = [pow(_LATTICE_MULTIPLIER, k, _LATTICE_POINTS) for k in range(self.d + 1)]
        lattice = np.arange(_LATTICE_POINTS)[:, None] * (np.array(powers) / _LATTICE_POINTS)
        shifts = np.random.default_rng(0).random((len(self) if self.is_sample else 1, 1, self.d + 1))
        # Folding the cube (the baker's transformation) makes the integrand periodic.
        cube = np.abs(2 * ((lattice + shifts) % 1) - 1).clip(1e-15, 1 - 1e-15)
        half = np.minimum(self._finite_nu, _LARGEST_LATTICE_NU) / 2
        return np.sqrt(special.gammaincinv(half, cube[:, :, 0]) / half), cube[:, :, 1:]

    def _standard_quantiles(self, probabilities: Floats, upper: bool) -> Floats:
        odds = special.logit(probabilities)
        return skew_t.quantile(-odds if upper else odds, self._slant, self._finite_nu, self._nodes)

    def _find_quantiles(self, probabilities: Floats, upper: bool) -> Floats:
        if (found := self._interpolated("quantiles", probabilities, upper)) is not None:
            return found
        return self.xi + self.omega * self._standard_quantiles(probabilities, upper)

    def _interpolated(self, name: str, probabilities: Floats, upper: bool) -> Floats | None:
        """Return the method of that `name` from tables along alpha, for draws whose alpha has many values."""
        alpha, is_shared = self.row_alpha, probabilities.shape[-2:] in ((1,), (1, 1))
        if (
            alpha is None
            or alpha.shape[1] < _MANY_ALPHAS
            or not (self.is_sample and is_shared and len(alpha) == len(self))
        ):
            return None

        def at_nodes(level: float, fractions: Floats, *_: Floats) -> Floats:
            exact = replace(self, row_alpha=fractions * _ALPHA_UNIT, is_sample=False, nodes=self._nodes)
            return np.arcsinh((getattr(exact, name)(np.array([level]), upper) - self.xi) / self.omega)

        found, unit = np.empty((probabilities.size, *alpha.shape)), np.full_like(self.xi, _ALPHA_UNIT)
        for place, level in enumerate(probabilities.ravel().tolist()):
            if (key := (name, level, upper)) not in self._along_alpha:
                self._along_alpha[key] = MemberTable(partial(at_nodes, level), 0 * unit, unit, unit, unit)
            with np.errstate(invalid="ignore"):
                found[place] = self._along_alpha[key](alpha)
        # A table also has NaN beyond its end and beside infinite values, where the plain method must serve.
        if np.isnan(found[:, (self.nu > 1) | (name == "quantiles")]).any():
            return None
        return self.xi + self.omega * np.sinh(found).reshape(*probabilities.shape[:-2], *alpha.shape)

    def shortfalls(self, probabilities: Floats, upper: bool) -> Floats:
        if (found := self._interpolated("shortfalls", probabilities, upper)) is not None:
            return found
        z = self._remembered(self._standard_quantiles, probabilities, upper)
        return self.tail_means(z, np.log(probabilities), upper)

    def tail_means(self, z: Floats, log_tail: Floats, upper: bool) -> Floats:
        """Return the mean below each standardised z, or above if `upper`. That tail has `log_tail`."""
        # By parts, the integral of z f(z) over a tail has a closed form. Its terms are taken in logs.
        sign, nu, near = -1 if upper else 1, self._finite_nu, z.clip(-_LARGEST_Z, _LARGEST_Z)
        power = np.where(nu > 1, nu - 1, np.nan)
        stretched = (sign * near * np.hypot(1, self._alpha_star)).clip(-_LARGEST_Z, _LARGEST_Z)
        log_beyond = log_t_value(stretched * np.sqrt(1 + 1 / nu), 1 / (nu + 1))
        mean = skew_t_moments(np.ones_like(nu), self._delta, nu)[0]
        log_edge = np.log((nu + near * near) / power) + skew_t.scalar_log_density(near, self._slant, nu)
        with np.errstate(over="ignore", invalid="ignore"):
            edge = np.exp(log_edge - log_tail)
            means = mean * np.exp(log_beyond - log_tail) - sign * edge
            # Further out the tail is a plain power.
            means = np.where(sign * z < -_LARGEST_Z, z * (nu / power), means)
            # Beside a steep edge the terms cancel, and the plain method must serve.
            rounding = EPSILON * (100 - log_tail) * edge
            is_lost = (rounding > _SHORTFALL_ERROR * (np.abs(z) + np.abs(means))) & (np.abs(z) < _LARGEST_Z)
            tail, alpha, nu = np.broadcast_arrays(np.exp(log_tail), self._slant, nu, means)[:3]
            for at in zip(*np.nonzero(is_lost & (tail > 0) & (tail < 1)), strict=True):
                member = SkewT.from_keys("st", {"alpha": alpha[at], "nu": nu[at]})
                means[at] = member.expected_shortfall(tail[at], upper)
            return self.xi + self.omega * means

    @cached_property
    def _delta(self) -> Floats:
        if self.d == 1:
            return self._slant / np.hypot(1, self._alpha_star)
        covariance = (self._cholesky @ self._slant[:, :, None])[:, :, 0]
        return covariance / (self.omega * np.hypot(1, self._alpha_star))

    @cached_property
    def _moments(self) -> tuple[Floats, Floats, Floats, Floats]:
        return skew_t_moments(self.omega, self._delta, self.nu[:, None])

    def statistic(self, name: str) -> Floats:
        if name in ("delta", "alpha_star"):
            return self._delta if name == "delta" else self._alpha_star
        if name == "mode":
            size = np.maximum(self._alpha_star, 1e-300)
            axis = self._delta * np.hypot(1, size) / size
            return self.xi + self.omega * axis * skew_t.mode_distance(size, self.nu[:, None], self.d)
        nu = self.nu[:, None]
        mean, std, skewness, kurtosis = self._moments
        if name == "cov":
            second_moment = self.Omega / np.where(nu > 2, 1 - 2 / nu, np.nan)[:, None]
            return second_moment - mean[:, None] * mean[:, :, None]
        return {"mean": self.xi + mean, "std": std, "skewness": skewness, "kurtosis": kurtosis}[name]

    def parameter_values(self) -> Floats:
        columns = [self.xi, self.omega if self.d == 1 else self.Omega[:, *np.triu_indices(self.d)]]
        if self.family not in SYMMETRIC:
            columns.append(self.eta * self.omega)
        if self.family not in FIXED_NU:
            columns.append(self.nu[:, None])
        return np.concatenate(columns, axis=1)

    def draw(self, members: Integers, rng: np.random.Generator, method: str | None = None) -> Floats:
        z, nu = rng.standard_normal((len(members), self.d)), self._finite_nu[members]
        slant = self._slant[members] if self.row_alpha is None else np.resize(self.row_alpha, z.shape)
        z *= np.where((z * slant).sum(axis=1) < rng.standard_normal(len(z)), -1, 1)[:, None]
        with np.errstate(divide="ignore", over="ignore"):
            z /= np.sqrt(rng.chisquare(nu) / nu)
        draws = self.xi[members]
        for k in range(self.d):
            draws = draws + self._cholesky[members, :, k] * z[:, k, None]
        return draws


def skew_t_ensemble(
    xi: Floats, omega: Floats, alpha: Floats, nu: Floats, nodes: int | None = None
) -> SkewTEnsemble:
    """Return skew t distributions of one variable that each count by themselves, from arrays (members,)."""
    Omega, eta = omega[:, None, None] ** 2, (alpha / omega)[:, None]
    return SkewTEnsemble("st", xi[:, None], Omega, eta, nu, is_sample=False, nodes=nodes)


def read_together(models: Sequence[Keys]) -> tuple[Ensemble, Mask] | None:
    """Return the models with these keys as one ensemble, and which of them are near the frontier.

    Unless each is plainly a skew t of the same one variable, None leaves them to be read one by one, and so
    checked and perhaps refused, in the usual way.
    """
    parameters = [_scalar_parameters(keys) for keys in models]
    if None in parameters or len({str(keys.get("names")) for keys in models}) > 1:
        return None
    xi, omega, alpha, nu = np.array(parameters).T
    return skew_t_ensemble(xi, omega, alpha, nu), np.abs(alpha) > NEAR_FRONTIER


def _scalar_parameters(keys: Keys) -> tuple[float, float, float, float] | None:
    """Return xi, omega, alpha and nu, or None unless the keys are those of a valid and moderate skew t."""
    family = keys.get("family") or "st"
    if family not in ("st", *SYMMETRIC, *FIXED_NU):
        return None
    # NaN stands for a key that the family needs, and fails the tests below.
    defaults = {"xi": 0.0, "omega": 1.0, "alpha": 0.0 if family in SYMMETRIC else math.nan}
    defaults["nu"] = FIXED_NU.get(family, math.nan)
    if keys.keys() - {"family", "names", "Omega", *defaults}:
        return None
    try:
        if "Omega" in keys:
            ((square,),) = keys["Omega"]
            defaults["omega"] = math.sqrt(square)
        found = (keys.get(key, default) for key, default in defaults.items())
        xi, omega, alpha, nu = (float(*v) if isinstance(v, list | tuple) else float(v) for v in found)
    except (TypeError, ValueError):
        return None
    is_of_family = nu == FIXED_NU.get(family, nu) and not (alpha and family in SYMMETRIC)
    # The arrays hold squares, which must neither overflow nor vanish.
    is_moderate = abs(xi) < 1e150 and 1e-150 < omega < 1e150 and abs(alpha) < 1e100 and nu >= 0.01
    return (xi, omega, alpha, nu) if is_of_family and is_moderate else None
