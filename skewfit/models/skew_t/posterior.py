"""The skew t's posterior, in coordinates that keep the mean and variance apart from the skew.

A position is (W, b, s). W takes a row (x, y) to v, which would have mean 0 and covariance I under the skew
normal; its part for y is triangular, with the diagonal in logs. The skew points along b, with alpha* =
sinh |b|, so that delta = b tanh |b| / |b|. With c = sqrt(2/π), k² = 1 - c² delta'delta, t = delta'v, and h =
1 where there is an intercept:

    Q = v'v - c² t² + 2 c k h t + c² h² delta'delta,    L = (k t + c h delta'delta) cosh |b|.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from skewfit.models.skew_t.parametrization import parametrization_of
from skewfit.models.skew_t_family.prior import COLLAPSED, NO_TAU, Floor, ShapePosterior
from skewfit.models.specification import Specification
from skewfit.numerics.arrays import Floats, Integers, lengths
from skewfit.numerics.log_t import log_constant, log_t_of_score
from skewfit.search.sample import Sample

_C = np.sqrt(2 / np.pi)  # c above, which is the mean of the half normal


class _Skew(NamedTuple):
    """Functions of b. Each is (members, 1), except that delta is (members, d)."""

    r: Floats  # |b|
    delta: Floats
    square: Floats  # delta'delta
    k: Floats
    cosh: Floats


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SkewTPosterior(ShapePosterior):
    # `sample` holds the likelihood's responses less origin'x, and then rotated by `turn`.
    origin: Floats
    turn: Floats

    @classmethod
    def around(cls, mode: Floats, sample: Sample, model: Specification, floor: Floor) -> Self:
        """Return the posterior in coordinates about `mode`, a point of the likelihood.

        With the mode's location at 0 and its slant on the last axis, a steep edge is flat in W.
        """
        at = parametrization_of(sample).unpack(mode[None])
        turn = np.linalg.qr(np.c_[at.eta[0], np.eye(sample.d)])[0].T[::-1]
        n = sample.total_weights[0]
        return cls(sample=sample, model=model, floor=floor, n=n, origin=at.beta[0], turn=turn).on(sample)

    def on(self, sample: Sample) -> Self:
        values = np.r_[sample.x, self.turn @ (sample.y - self.origin.T @ sample.x)]
        return replace(self, sample=replace(sample, values=values[None]))

    @cached_property
    def _free(self) -> tuple[Integers, Integers]:
        """The places in the flattened W of a position's first coordinates, and of the leading diagonal."""
        p, d = self.sample.p, self.sample.d
        places = np.arange(d * (p + d)).reshape(d, p + d)
        diagonal = np.diagonal(places[:, p:])
        return np.r_[diagonal, places[:, :p].ravel(), places[:, p:][np.triu_indices(d, 1)]], diagonal

    @cached_property
    def _b(self) -> slice:
        return slice(len(self._free[0]), len(self._free[0]) + self.sample.d * self.model.skewed)

    @cached_property
    def _level(self) -> Floats:
        """The h of each row where there is no intercept: the nearest to 1 that the terms can come."""
        return self.sample.constant @ self.sample.x

    def _maps(self, positions: Floats) -> Floats:
        """Return W: (members, d, p + d)."""
        (free, diagonal), d = self._free, self.sample.d
        W = np.zeros((len(positions), d * (self.sample.p + d)))
        W[:, free] = positions[:, : len(free)]
        W[:, diagonal] = np.exp(positions[:, :d])
        return W.reshape(len(positions), d, -1)

    def _skew(self, positions: Floats) -> _Skew:
        b = positions[:, self._b] if self.model.skewed else np.zeros((len(positions), self.sample.d))
        r = np.sqrt((b * b).sum(axis=1, keepdims=True) + 1e-12)
        size = np.tanh(r)
        return _Skew(r, b * (size / r), size**2, np.sqrt(1 - _C**2 * size**2), np.cosh(r))

    def _squeeze(self, skew: _Skew) -> Floats:
        """Return the matrices that take v, less its shift, to the whitened residual: (members, d, d)."""
        return np.eye(self.sample.d) - (_C**2 / (1 + skew.k) * skew.delta)[:, :, None] * skew.delta[:, None]

    def points(self, positions: Floats) -> Floats:
        p, skew = self.sample.p, self._skew(positions)
        maps = self._squeeze(skew) @ self._maps(positions)
        maps[:, :, :p] += _C * skew.delta[:, :, None] * self.sample.constant
        whitener, tau = maps[:, :, p:] @ self.turn, self._tau(positions)[0][:, 0]
        eta = ((skew.cosh * skew.delta)[:, None] @ whitener)[:, 0]
        beta = self.origin - np.linalg.solve(whitener, maps[:, :, :p]).mT
        return parametrization_of(self.sample).pack(beta, whitener, eta, np.where(tau > NO_TAU, tau, 0.0))

    def positions(self, points: Floats) -> Floats:
        """Return the positions of the likelihood's points. A QR decomposition makes W triangular."""
        p, d, at = self.sample.p, self.sample.d, parametrization_of(self.sample).unpack(points)
        slant = at.slant() + 1e-9
        b = slant * (np.arcsinh(lengths(slant)) / lengths(slant))[:, None]
        positions = np.zeros((len(points), self._b.stop + (self.model.fixed_nu is None)))
        positions[:, self._b] = b[:, : d * self.model.skewed]
        skew, maps = self._skew(positions), at._replace(beta=at.beta - self.origin).residual_maps()[:, :-1]
        maps[:, :, p:] = at.whitener @ self.turn.T
        maps[:, :, :p] -= _C * skew.delta[:, :, None] * self.sample.constant
        W = np.linalg.solve(self._squeeze(skew), maps)
        turn, triangle = np.linalg.qr(W[:, :, p:])
        turn = turn * np.sign(np.diagonal(triangle, axis1=1, axis2=2))[:, None]
        positions[:, : self._b.start] = (turn.mT @ W).reshape(len(points), -1)[:, self._free[0]]
        positions[:, :d] = np.log(positions[:, :d])
        positions[:, self._b] = (b[:, None] @ turn)[:, 0, : d * self.model.skewed]
        if self.model.fixed_nu is None:
            positions[:, -1] = self._tau_positions(at.tau)
        return positions

    def log_prior(self, positions: Floats) -> tuple[Floats, Floats]:
        """Return the log prior and its gradient. That of beta and Omega is a power of W's diagonal."""
        d, gradient = self.sample.d, np.zeros_like(positions)
        gradient[:, :d] = powers = -self.sample.p - np.arange(d)
        value = positions[:, :d] @ powers
        shapes, slopes = super().log_prior(positions)
        return value + shapes, gradient + slopes

    def row_terms(
        self, positions: Floats, rows: slice, weights: Floats | None
    ) -> tuple[Floats, Floats | None]:
        """Return each row's log density (members, rows), and given `weights` the gradient of their sum.

        This is the samplers' inner loop, so it has its own formulas, good to about 1e-6. On 32 members and
        300 rows they take half the time of `numerics.skew_t.log_density`, and with the gradient a quarter of
        that of `derivatives.log_likelihood`.
        """
        d, values, skewed = self.sample.d, self.sample.values[0, :, rows], self.model.skewed
        W, (tau, rate) = self._maps(positions), self._tau(positions)
        v = (W.reshape(-1, len(values)) @ values).reshape(len(W), d, -1)
        Q = v[:, 0] ** 2 if d == 1 else np.einsum("mkn,mkn->mn", v, v)
        lift, constants = 1 + d * tau, log_constant(tau[:, 0], d)
        shared = constants[:, :1] + positions[:, :d].sum(axis=1, keepdims=True)
        if skewed:
            r, delta, square, k, cosh = self._skew(positions)
            h = 1.0 if self.sample.spans_constant else self._level[rows]
            t = delta * v[:, 0] if d == 1 else (delta[:, None] @ v)[:, 0]
            half_slope = _C * k * h - _C**2 / 2 * t
            Q += 2 * half_slope * t + _C**2 * square * h**2
            L = cosh * k * t + (cosh * _C * square * h + 1e-100)
            shared += np.log(2 * k)
        scaled = tau * Q
        log_A, A = np.log1p(scaled), scaled + 1
        terms = log_A * (-lift / (2 * tau)) + shared
        if skewed:
            ratio = L / A
            excess = tau * L * ratio
            z = np.copysign(np.sqrt(np.log1p(excess) * (lift / tau)), L)
            log_T, *slopes = log_t_of_score(z, (tau / lift)[:, 0], weights is not None)
            terms += log_T
        if weights is None:
            return terms, None

        def total(part: Floats) -> Floats:
            return (part @ weights)[:, None]

        n, gradient, in_Q = weights.sum(), np.zeros_like(positions), -lift / 2 / A
        in_tau = (total(log_A) / tau + 2 * total(in_Q * Q)) / (2 * tau) + n * constants[:, 1:2]
        if skewed:
            in_L = slopes[0] * ratio * lift / (z * (1 + excess))
            pull = in_L * ratio
            in_Q -= tau / 2 * pull
            in_tau += (total(pull) - total(slopes[0] * z) / lift) / (2 * tau) + total(slopes[1]) / lift**2
        v *= (2 * weights * in_Q)[:, None]
        in_W = (v.reshape(-1, v.shape[2]) @ values.T).reshape(W.shape)
        if skewed:
            through_t = ((2 * half_slope - _C**2 * t) * in_Q + cosh * k * in_L) * weights @ values.T
            in_W += delta[:, :, None] * through_t[:, None]
            in_delta, b = (W @ through_t[:, :, None])[:, :, 0], positions[:, self._b]
            by_Q, by_L = _C * h * in_Q, cosh * in_L
            in_k = total((2 * by_Q + by_L) * t) + n / k
            in_square = _C * total((by_Q + by_L) * h) - in_k * _C**2 / (2 * k)
            size = np.sqrt(square)
            in_r = size * (2 * in_square / cosh**2 + total(in_L * L))
            in_r += (cosh**-2 - size / r) / r * (b * in_delta).sum(axis=1, keepdims=True)
            gradient[:, self._b] = (size * in_delta + in_r * b) / r
        gradient[:, : self._b.start] = in_W.reshape(len(W), -1)[:, self._free[0]]
        gradient[:, :d] = gradient[:, :d] * np.exp(positions[:, :d]) + n
        if self.model.fixed_nu is None:
            gradient[:, -1:] = in_tau * rate
        return terms, gradient

    def has_collapsed(self, positions: Floats) -> bool:
        return self.model.fixed_nu != np.inf and bool(positions[:, : self.sample.d].max() > np.log(COLLAPSED))
