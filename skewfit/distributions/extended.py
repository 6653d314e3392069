"""Normal variables U that are selected by hidden ones, U₀ + τ > 0.

One hidden variable gives the extended skew normal and the two extended skew t's, which differ in whether the
selection comes before the division by sqrt(χ²/ν) or after it. The functions at the end serve any number of
hidden variables, and so `sun.py` too.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from skewfit.distributions import keys as read
from skewfit.distributions.base import Distribution, Moments
from skewfit.distributions.moments import mixing_moment, shape_from_raw
from skewfit.distributions.slant import HiddenTruncation, Slant, read_slant
from skewfit.errors import InputError
from skewfit.jsonable import Document, jsonable
from skewfit.numerics import scipy_special as special
from skewfit.numerics import skew_t, student
from skewfit.numerics.arrays import Floats
from skewfit.numerics.log_t import log_t_value
from skewfit.numerics.orthant import TruncatedNormal, log_orthant
from skewfit.numerics.quadrature import TOLERANCE, CumulativeIntegral
from skewfit.numerics.roots import invert_increasing
from skewfit.numerics.special import EPSILON, NORMAL_BEYOND, normal_hazard
from skewfit.numerics.student import NoncentralT

# From this nu, quadrature replaces a closed form that cancels. Both are accurate near it.
_LIGHT_TAILED_NU = 50
# The log density is a difference of terms of size τ²/2, so this keeps ten digits of the density.
LOWEST_TAU = -1000.0


class Extended(HiddenTruncation):
    """U given U₀ + τ > 0, for normal (U₀, U), divided by an independent sqrt(χ²/ν)."""

    shape_keys = ("alpha", "tau", "nu", "hidden")
    hidden = "normal"  # the distribution of the variable that is compared with tau
    # The two coincide when U₀ is drawn by inversion, which rejects nothing however low tau is.
    sampling_methods = ("conditioning", "transformation")

    def __init__(self, family: str, slant: Slant, tau: float, nu: float) -> None:
        super().__init__(family, slant)
        self.tau, self.nu, self.tail_indices = tau, nu, (nu, nu)
        self._is_normal = nu > NORMAL_BEYOND
        self._alpha_0 = tau * slant.secant
        self._log_selected = float(special.log_ndtr(tau))

    @classmethod
    def from_keys(cls, family: str, keys: read.Keys) -> Distribution:
        tau = read.number(read.required(keys, "tau"), "tau", largest=-LOWEST_TAU)
        nu = read.family_nu(keys, family, math.inf if family == "esn" else None, "est")
        if (hidden := keys.get("hidden") or cls.hidden) not in ("normal", "t"):
            raise InputError(f"'hidden' is normal or t, and not {hidden!r}. Choose one of those.")
        kind = ConditionalT if hidden == "t" and nu <= NORMAL_BEYOND else cls
        return kind(family, read_slant(keys), tau, nu)

    def _shape(self) -> Document:
        nu = {"nu": jsonable(self.nu)} if self.family == "est" else {}
        return {"alpha": self.alpha.tolist(), "tau": self.tau} | nu

    def _with_slant(self, slant: Slant) -> Distribution:
        return type(self)(self.family, slant, self.tau, self.nu)

    def _given(self, known: list[int], z: Floats) -> Distribution:
        if not (self._is_normal or self.hidden == "t"):
            raise self._lacks("conditional distributions with a normal hidden variable", "Give hidden: t.")
        return conditional(self.slant, self.tau, self.nu, known, z)

    @property
    def title(self) -> str:
        return "Extended skew normal" if self.family == "esn" else "Extended skew t"

    @cached_property
    def _noncentral(self) -> NoncentralT:
        return NoncentralT(self.nu + self.d, self._alpha_0)

    def _logpdf(self, z: Floats) -> Floats:
        linear, radius, size = self._reduce(z)
        symmetric = skew_t.log_density(radius**2, None, self.nu, self.d, size)
        skewing = self._log_skewing(linear, radius, size)
        with np.errstate(over="ignore"):
            return symmetric - self.frame.half_log_determinant + (skewing - self._log_selected)

    def _log_skewing(self, linear: Floats, radius: Floats, size: Floats) -> Floats:
        """Return the log probability of selection, at points as `_reduce` gives them."""
        w = student.skewing_argument(linear, radius, size, self.nu, self.d)
        return special.log_ndtr(self._alpha_0 + w) if self._is_normal else self._noncentral.logcdf(w)

    @cached_property
    def _cumulative(self) -> CumulativeIntegral:
        return scalar_integral(self._log_density_of_asinh, self._normal_moments, self._log_selected)

    def _orthant(self, z: Floats, sign: int) -> tuple[float, float]:
        tau = np.array([self.tau])
        return log_selected_orthant(self.slant.joint_factor, tau, self._log_selected, z, sign, self.nu)

    def _draw(self, rng: np.random.Generator, n: int, method: str) -> Floats:
        hidden = -special.ndtri_exp(self._log_selected - rng.standard_exponential((n, 1)))
        z = hidden * self.slant.delta + rng.standard_normal((n, self.d)) @ self.slant.residual.T
        with np.errstate(over="ignore"):
            return z * student.draw_inverse_divisor(rng, n, self.nu)[:, None]

    @cached_property
    def _normal_moments(self) -> Moments:
        """The moments of U given selection, before the division."""
        hidden = TruncatedNormal(np.ones((1, 1)), np.array([self.tau]))
        return hidden_moments(hidden, -self.slant.delta[:, None], self.slant.residual)

    def _compute_moments(self) -> Moments:
        normal, nu = self._normal_moments, self.nu
        if self._is_normal:
            return normal
        # With M = 1/S and μ the normal mean, Y - μ is (M - 1)μ + M(Z - μ): no term is large without cause.
        mixed = [[_mixed_moment(j, i, nu) for i in range(5 - j)] for j in range(5)]
        variance = np.diag(normal.covariance)
        third, fourth = normal.skewness * variance**1.5, (normal.kurtosis + 3) * variance**2
        central: list[Floats | float] = [1, 0, variance, third, fourth]
        raw = [
            sum(math.comb(k, j) * normal.mean**j * mixed[j][k - j] * central[k - j] for j in range(k + 1))
            for k in range(1, 5)
        ]
        excess, _, skewness, kurtosis = shape_from_raw(np.array(raw))
        mixing_variance = mixed[2][0] - mixed[1][0] ** 2
        covariance = mixed[0][2] * normal.covariance + mixing_variance * np.outer(normal.mean, normal.mean)
        return Moments(normal.mean + excess, covariance, skewness, kurtosis)

    def _mode(self) -> Floats:
        size = self.slant.size
        if self._is_normal:

            def imbalance(t: Floats) -> Floats:
                return np.arcsinh(t) - np.arcsinh(size * normal_hazard(self._alpha_0 + size * t))

            with np.errstate(over="ignore"):
                return invert_increasing(imbalance, np.zeros(1)) * self.slant.axis
        return self._highest_along_axis(np.append(0, np.geomspace(1e-8, 1e6, 57)))


def _mixed_moment(j: int, i: int, nu: float) -> float:
    """Return E (M - 1)^j M^i, where M is 1/sqrt(χ²/ν)."""
    if nu < _LIGHT_TAILED_NU:
        return sum((-1) ** (j - k) * math.comb(j, k) * mixing_moment(i + k, nu) for k in range(j + 1))
    # The alternating sum above would cancel, and by now log M is nearly normal.
    t = np.arange(-20, 20.1, 0.25) / math.sqrt(2 * nu)
    weights = np.exp(student.log_divisor_density(t, nu))
    return float(np.average(np.expm1(-t) ** j * np.exp(-i * t), weights=weights))


class ConditionalT(Extended):
    """U given U₀ + τ > 0, where (U₀, U) is a multivariate t (Arellano-Valle and Genton 2010).

    That is what is left of a skew t when some of its variables are known. Given U₀ = h, U is δh plus a t
    with ν + 1 degrees of freedom, whose scale matrix is (Ω̄ - δδ')(ν + h²)/(ν + 1).
    """

    hidden = "t"

    def __init__(self, family: str, slant: Slant, tau: float, nu: float) -> None:
        super().__init__(family, slant, tau, nu)
        self._log_selected = student.log_t_cdf(np.array([tau]), nu).item()

    def _shape(self) -> Document:
        return super()._shape() | {"hidden": self.hidden}

    def _log_skewing(self, linear: Floats, radius: Floats, size: Floats) -> Floats:
        w = student.skewing_argument(linear + self._alpha_0 / size, radius, size, self.nu, self.d)
        return log_t_value(w, np.array(1 / (self.nu + self.d)))

    def _orthant(self, z: Floats, sign: int) -> tuple[float, float]:
        factor = np.append(-1, np.full(self.d, sign))[:, None] * self.slant.joint_factor
        return log_orthant(factor, np.append(self.tau, sign * z), self.nu, log_scale=-self._log_selected)

    def _draw(self, rng: np.random.Generator, n: int, method: str) -> Floats:
        log_tails = self._log_selected - rng.standard_exponential(n)
        hidden = -invert_increasing(partial(student.log_t_cdf, nu=self.nu), log_tails)[:, None]
        noise = rng.standard_normal((n, self.d)) @ self.slant.residual.T
        spread = np.hypot(math.sqrt(self.nu), hidden) / np.sqrt(rng.chisquare(self.nu + 1, (n, 1)))
        return hidden * self.slant.delta + spread * noise

    def _compute_moments(self) -> Moments:
        nu, edge, delta = self.nu, -self.tau, self.slant.delta
        log_density = skew_t.log_density(np.array(edge**2), None, nu)
        # By parts, each moment of the hidden variable follows from the one that is two orders lower.
        at_edge, m = (nu + edge**2) * math.exp(log_density - self._log_selected), [1.0]
        for k in range(1, 5):
            m.append((edge ** (k - 1) * at_edge + (k - 1) * nu * m[k - 2]) / (nu - k) if nu > k else math.nan)
        noise = self.slant.residual @ self.slant.residual.T / (nu - 1 if nu > 1 else math.nan)
        own, fourth = np.diag(noise), 3 * (nu - 1) / (nu - 3) if nu > 3 else math.nan
        raw = [delta**k * m[k] for k in range(1, 5)]
        for k in range(2, 5):
            raw[k - 1] += math.comb(k, 2) * delta ** (k - 2) * own * (nu * m[k - 2] + m[k])
        raw[3] += fourth * own**2 * (nu**2 + 2 * nu * m[2] + m[4])
        mean, _, skewness, kurtosis = shape_from_raw(np.array(raw))
        covariance = np.outer(delta, delta) * (m[2] - m[1] ** 2) + noise * (nu + m[2])
        return Moments(mean, covariance, skewness, kurtosis)


def conditional(slant: Slant, tau: float, nu: float, known: list[int], z: Floats) -> Extended:
    """Return a skew t's conditional distribution, or an extended one's, at standardised `known` values z."""
    rest, inflation = slant.frame.others(known), slant.frame.inflation(known, z, nu)
    frame = slant.frame.given(known, z, inflation)
    slopes, lost = slant.split(known)
    new_tau = float(tau * slant.secant + slopes @ z) / math.hypot(1, lost) / math.sqrt(inflation)
    alpha = slant.alpha[rest] * frame.omega / slant.frame.omega[rest] / math.sqrt(inflation)
    if nu <= NORMAL_BEYOND:
        return ConditionalT("est", Slant(frame, alpha), float(check_tau(np.array(new_tau))), nu + len(known))
    # Where alpha has no part in the others they are normal, and tau has no effect.
    return Extended("esn", Slant(frame, alpha), float(check_tau(np.array(new_tau if lost else 0))), math.inf)


def log_selected_orthant(
    joint_factor: Floats, tau: Floats, log_selected: float, z: Floats, sign: int, nu: float
) -> tuple[float, float]:
    """Return the logs of P(sign U/S <= sign z) given selection, and of its error, where S² is χ²/ν.

    `joint_factor` (m + d, m + d) takes uncorrelated variables to (U₀, U). tau is (m,), z is (d,), and
    `log_selected` is the log probability of selection.
    """
    m = len(tau)
    signs = np.concatenate([np.full(m, -1), np.full(len(z), sign)])
    bounds, offsets = np.append(np.zeros(m), sign * z), np.append(tau, np.zeros(len(z)))
    return log_orthant(signs[:, None] * joint_factor, bounds, nu, offsets, log_scale=-log_selected)


def hidden_moments(hidden: TruncatedNormal, loadings: Floats, residual: Floats) -> Moments:
    """Return the moments of `loadings` X + `residual` W, for X from `hidden` and an independent normal W.

    `loadings` is (d, m), and `residual` is (d, d).
    """
    points, weights = hidden.nodes()
    mean = weights @ points
    centred = points - mean
    carried = loadings @ (centred.T * weights) @ centred @ loadings.T
    covariance = carried + residual @ residual.T
    # The normal part adds nothing to the third and fourth cumulants.
    third, fourth = np.array([[weights @ (centred @ row) ** k for row in loadings] for k in (3, 4)])
    variance = np.diag(covariance)
    kurtosis = (fourth - 3 * np.diag(carried) ** 2) / variance**2
    return Moments(loadings @ mean, covariance, third / variance**1.5, kurtosis)


def check_tau(tau: Floats) -> Floats:
    """Return the tau of a conditional distribution, or refuse one that is too low.

    A very high one is lowered to the limit, where its constraint has long ceased to bind.
    """
    if tau.min() < LOWEST_TAU:
        raise InputError(
            f"The given values are all but impossible under the model: they lead to tau = {tau.min():.4g}, "
            f"and the limit is {LOWEST_TAU:g}. Check them and their units."
        )
    return np.minimum(tau, -LOWEST_TAU)


def scalar_integral(
    log_density: Callable[[Floats], Floats], normal: Moments, log_selected: float
) -> CumulativeIntegral:
    """Return the integral of the density of asinh(Z), with knots around the mean of the normal case."""
    bulk = normal.mean[0] + np.sqrt(normal.covariance[0, 0]) * np.array([-8, -3, -1, 0, 1, 3, 8])
    return CumulativeIntegral(log_density, np.arcsinh(bulk), TOLERANCE - 16 * EPSILON * log_selected)
