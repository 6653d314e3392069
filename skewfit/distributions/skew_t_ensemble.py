"""Thousands of skew t laws as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from skewfit.distributions.ensemble import Ensemble, Laws
from skewfit.distributions.moments import skew_t_moments
from skewfit.distributions.registry import from_model
from skewfit.distributions.skew_t import FIXED_NU, SYMMETRIC
from skewfit.numerics import skew_t_batch, wedge
from skewfit.numerics.arrays import Floats, Integers
from skewfit.numerics.log_t import log_t
from skewfit.numerics.roots import solve_increasing
from skewfit.numerics.skew_t_batch import LARGEST_NU
from skewfit.numerics.special import LOG_2, log_sum

_BLOCK_VALUES = 16_384
_TABULATE_AFTER = 300  # points for each law, by when a table has paid for itself
_LATTICE_POINTS = 509


@dataclass
class SkewTEnsemble(Ensemble):
    family: str
    xi: Floats
    Omega: Floats  # (members, d, d)
    eta: Floats  # alpha / omega
    nu: Floats
    is_sample: bool = True  # or else each law counts by itself, and must be free of noise

    def __post_init__(self) -> None:
        self.d, self._points_seen = self.xi.shape[1], 0
        self.omega = np.sqrt(np.diagonal(self.Omega, axis1=1, axis2=2))
        correlation = self.Omega / self.omega[:, None] / self.omega[:, :, None]
        self._factor = self.omega[:, :, None] * np.linalg.cholesky(correlation)
        self._slant = (self.eta[:, None] @ self._factor)[:, 0]  # alpha, whitened
        self._size = np.sqrt((self._slant**2).sum(axis=1, keepdims=True))
        self._nu = np.minimum(self.nu, LARGEST_NU)[:, None]
        self._nodes = wedge.ROUGH if self.is_sample else wedge.FINE

    def take(self, members: Integers) -> "SkewTEnsemble":
        return replace(
            self, xi=self.xi[members], Omega=self.Omega[members], eta=self.eta[members], nu=self.nu[members]
        )

    def thinned(self, most: int) -> "SkewTEnsemble":
        return self.take(np.linspace(0, len(self.nu) - 1, min(most, len(self.nu))).astype(int))

    def marginal(self, kept: Sequence[int]) -> "SkewTEnsemble":
        is_whole = list(kept) == list(range(self.d))
        return self if is_whole else self.affine(np.eye(self.d)[list(kept)], np.zeros(len(kept)))

    def affine(self, matrix: Floats, shift: Floats) -> "SkewTEnsemble":
        factor = matrix @ self._factor
        basis, triangle = np.linalg.qr(factor.mT)
        along = basis.mT @ self._slant[:, :, None]
        # What is left of the slant outside the new variables only blurs their skew.
        blur = np.sqrt(1 + ((self._slant[:, :, None] - basis @ along) ** 2).sum(axis=1))
        eta = np.linalg.solve(triangle, along)[:, :, 0] / blur
        return replace(self, xi=shift + self.xi @ matrix.T, Omega=factor @ factor.mT, eta=eta)

    def given(self, values: dict[str, float], names: Sequence[str]) -> Laws:
        models = (
            {"family": self.family, "names": names, "xi": xi, "Omega": Omega, "alpha": alpha, "nu": nu}
            for xi, Omega, alpha, nu in zip(self.xi, self.Omega, self.eta * self.omega, self.nu, strict=True)
        )
        return Laws([from_model(model).given(values) for model in models])

    def logpdf(self, points: Floats) -> Floats:
        d, members, rows = self.d, len(self.nu), points.shape[1]
        whiten = np.linalg.inv(self._factor / self.omega[:, :, None]) / self.omega[:, None]
        log_volume = np.log(np.diagonal(self._factor, axis1=1, axis2=2)).sum(axis=1, keepdims=True)
        values = np.empty((members, rows))
        constant = (
            special.gammaln(d / 2) - special.betaln(self._nu / 2, d / 2) - d / 2 * np.log(np.pi * self._nu)
        )
        together = max(1, _BLOCK_VALUES // max(rows, 1))
        for some in (slice(first, first + together) for first in range(0, members, together)):
            gaps = (points[some] if len(points) > 1 else points) - self.xi[some, None]
            z, nu = (gaps @ whiten[some].mT).clip(-1e140, 1e140), self._nu[some]
            Q = np.einsum("mnk,mnk->mn", z, z)
            values[some] = -(nu + d) / 2 * np.log1p(Q / nu)
            if self._size.any():
                t = (z @ self._slant[some, :, None])[:, :, 0] * np.sqrt((nu + d) / (nu + Q))
                values[some] += LOG_2 + log_t(t, 1 / (nu + d)).value
        return values + constant - log_volume

    @cached_property
    def _table(self) -> skew_t_batch.LogOddsTable:
        return skew_t_batch.LogOddsTable(self._slant[:, 0], self.nu)

    def log_odds(self, values: Floats) -> Floats:
        """Of a scalar law, at (members or 1, rows)."""
        z = (values - self.xi) / self.omega
        self._points_seen += z.shape[1]
        return (
            self._table(z)
            if self.is_sample and self._points_seen > _TABULATE_AFTER
            else skew_t_batch.log_odds(z, self._slant, self._nu, self._nodes)
        )

    def log_probability(self, points: Floats, upper: bool) -> Floats:
        if self.d == 1:
            return special.log_expit(self.log_odds(points[:, :, 0]) * (-1 if upper else 1))
        sign, gaps = -1 if upper else 1, points - self.xi[:, None]
        return (
            np.array([self._log_orthant(sign * gaps[:, row], sign) for row in range(points.shape[1])])
            .reshape(-1, len(gaps))
            .T
        )

    def _log_orthant(self, bounds: Floats, sign: int) -> Floats:
        """Genz's (1992) sequential conditioning, with the hidden variable last.

        Each member shifts a small lattice in its own way, so the errors average out over the members.
        """
        d, (divisors, lattice) = self.d, self._lattice
        totals, noise = np.full(divisors.shape, LOG_2), np.zeros((*divisors.shape, d))
        for k in range(d):
            centre = (noise @ self._factor[:, k, :, None])[:, :, 0]
            step = special.log_ndtr((bounds[:, k, None] * divisors - centre) / self._factor[:, k, k, None])
            noise[:, :, k] = special.ndtri_exp(step + np.log(lattice[:, :, k]))
            totals += step
        totals += special.log_ndtr(sign * (noise @ self._slant[:, :, None])[:, :, 0])
        return np.minimum(log_sum(totals) - np.log(_LATTICE_POINTS), 0.0)

    @cached_property
    def _lattice(self) -> tuple[Floats, Floats]:
        generator = np.array([pow(151, k, _LATTICE_POINTS) for k in range(self.d + 1)]) / _LATTICE_POINTS
        shifts = np.random.default_rng(0).random((len(self.nu) if self.is_sample else 1, 1, self.d + 1))
        cube = np.abs(2 * ((np.arange(_LATTICE_POINTS)[:, None] * generator + shifts) % 1) - 1).clip(
            1e-15, 1 - 1e-15
        )
        half = np.minimum(self._nu, 1e6) / 2
        return np.sqrt(special.gammaincinv(half, cube[:, :, 0]) / half), cube[:, :, 1:]

    def _standard_quantiles(self, shares: Floats, upper: bool) -> Floats:
        return skew_t_batch.quantile(
            special.logit(shares) * (-1 if upper else 1), self._slant, self._nu, self._nodes
        )

    def quantiles(self, shares: Floats, upper: bool = False) -> Floats:
        return self.xi + self.omega * self._standard_quantiles(shares, upper)

    def shortfalls(self, shares: Floats, upper: bool) -> Floats:
        """By parts, the integral of z f(z) has a closed form."""
        sign, nu, z = -1 if upper else 1, self._nu, self._standard_quantiles(shares, upper)
        density = np.exp(self.logpdf((self.xi + self.omega * z)[:, :, None])) * self.omega
        beyond = special.stdtr(nu + 1, sign * z * np.hypot(1, self._size) * np.sqrt(1 + 1 / nu))
        mean = self.statistic("mean") - self.xi
        edge = (nu + z * z) / np.where(nu > 1, nu - 1, np.nan) * density
        return self.xi + (mean * beyond - sign * self.omega * edge) / shares

    @cached_property
    def _delta(self) -> Floats:
        return (self._factor @ self._slant[:, :, None])[:, :, 0] / (self.omega * np.hypot(1, self._size))

    def statistic(self, name: str) -> Floats:
        if name in ("delta", "alpha_star"):
            return self._delta if name == "delta" else self._size
        if name == "mode":
            return self.xi + self._mode_ratio() * self.omega * self._delta
        nu = self.nu[:, None]
        mean, std, skewness, kurtosis = skew_t_moments(self.omega, self._delta, nu)
        if name == "cov":
            return (
                self.Omega / np.where(nu > 2, 1 - 2 / nu, np.nan)[:, None] - mean[:, None] * mean[:, :, None]
            )
        return {"mean": self.xi + mean, "std": std, "skewness": skewness, "kurtosis": kurtosis}[name]

    def _mode_ratio(self) -> Floats:
        """The mode lies along delta, where the slopes of the symmetric and the skewing factor balance."""
        size, nu, d = np.maximum(self._size, 1e-100), self._nu, self.d

        def imbalance(log_distance: Floats, which: Integers) -> Floats:
            own, distance = nu[which], np.exp(log_distance.clip(-300, 10))[:, None]
            t = size[which] * distance * np.sqrt((own + d) / (own + distance**2))
            rise = size[which] * log_t(t, 1 / (own + d)).t * own / np.sqrt((own + d) * (own + distance**2))
            return log_distance - np.log(rise[:, 0] + 1e-300)

        guesses = np.log(size / (1 + size**2))[:, 0]
        return (
            np.exp(solve_increasing(imbalance, guesses, np.ones(len(nu)), 1e-10))[:, None]
            * np.hypot(1, size)
            / size
        )

    def values(self) -> Floats:
        """A row of estimates for each member: xi, the scale, then any alpha and nu that the family has."""
        scale = self.omega if self.d == 1 else self.Omega[:, *np.triu_indices(self.d)]
        shapes = [self.eta * self.omega] * (self.family not in SYMMETRIC) + [self.nu[:, None]] * (
            self.family not in FIXED_NU
        )
        return np.concatenate([self.xi, scale, *shapes], axis=1)

    def draw(self, members: Integers, rng: np.random.Generator) -> Floats:
        """One row from each of those members."""
        z, nu = rng.standard_normal((len(members), self.d)), self._nu[members]
        z *= np.where((z * self._slant[members]).sum(axis=1) < rng.standard_normal(len(z)), -1, 1)[:, None]
        with np.errstate(divide="ignore"):
            z /= np.sqrt(rng.chisquare(nu) / nu)
        rows = self.xi[members]
        for k in range(self.d):
            rows = rows + self._factor[members, :, k] * z[:, k, None]
        return rows
