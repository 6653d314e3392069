"""The likelihood of a skew-t copula on the margins' normal scores, with its gradient, and its maximum.

The latent variables are Y = (λ|H| + N) / sqrt(χ²/ν), where H is standard normal, and N is normal with the
correlations Ψ. That is the paper's transformation method. It needs no constraint, each margin's slant is its
own λ, and a row with gaps just leaves out their rows of λ and Ψ.

A row's Y are quantiles, which move with λ and ν. They are found only at a few fixed scores, and interpolated
with weights that never change. So the margins' part of the density costs nothing for each row.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import minimize

from skewfit.models.specification import Keys
from skewfit.numerics import scipy_special as special
from skewfit.numerics import skew_t
from skewfit.numerics.arrays import (
    Floats,
    Integers,
    Mask,
    blocks,
    correlations,
    inverses_within,
    patterns_of,
    times_own,
    unit_vectors,
)
from skewfit.numerics.log_t import log_constant, log_t, soft_log
from skewfit.numerics.skew_t_table import outer_tail
from skewfit.numerics.special import LOG_2
from skewfit.numerics.wedge import ROUGH

_SPACING = 0.06  # of the nodes, in asinh(score / 2). Cubics then give a quantile to about 1e-5.
_TO_CUBIC = np.linalg.inv(np.vander([-1.0, 0, 1, 2]))
_BLOCK_VALUES = 400_000  # of rows times d², which bounds the memory for the rows' own matrices
_SEARCHED_ROWS = 2_000  # the starts are tried on about so many, and only the best goes on to all
_FIRST_TAU = 0.1
_FIRST_DELTA = 0.85  # from a milder slant, more starts slide to one maximum and miss a higher one
_HALF_NORMAL_SD = np.sqrt(1 - 2 / np.pi)
_SLANT_UNIT = 3.0  # the likelihood is about so many times as flat in a slant as in a correlation
# A run ends once a step gains less than this in the log-likelihood.
_ROUGH_GAIN, _FINE_GAIN = 1e-3, 1e-8
# Of Newton's steps to the nodes' quantiles. The last leaves its square, and a longer one means a bad start.
_MOST_STEPS, _LAST_STEP, _LONGEST_STEP = 10, 1e-4, 1.0
_NOISE = 1e-11  # that the quantiles leave in the mean over the rows


class Latent(NamedTuple):
    """The copula's parameters, or the derivatives in them."""

    Psi: Floats  # (d, d)
    slants: Floats  # (d,): λ
    tau: float  # 1/ν, from 0 to 1

    def keys(self, family: str) -> Keys:
        """Return the keys of the same skew t, with its variables on the scale 1."""
        Omega, alpha = skew_t.Omega_and_alpha(self.Psi, self.slants)
        keys: Keys = {"family": family, "Omega": Omega.tolist()}
        if family == "st":
            keys["alpha"] = alpha.tolist()
        return keys if family == "normal" else keys | {"nu": 1 / float(self.tau) if self.tau else np.inf}


class Block(NamedTuple):
    """Rows that have equally many responses."""

    interpolation: sparse.csr_array  # from the nodes of all the margins to the rows' cells
    weights: Floats  # (rows,)
    patterns: Mask  # (patterns, d): which responses are present
    places: Integers  # (rows,): each row's pattern


@dataclass(frozen=True)
class CopulaLikelihood:
    """The log-likelihood of rows of normal `scores`, less the penalty that keeps alpha finite."""

    scores: Floats  # (rows, d), with NaN in the gaps
    weights: Floats  # (rows,)

    @cached_property
    def _positions(self) -> Floats:
        """The cells' places among the nodes, of which there is one at each whole number."""
        return np.arcsinh(self.scores / 2) / _SPACING

    @cached_property
    def _nodes(self) -> Floats:
        return np.arange(np.floor(np.nanmin(self._positions)) - 1, np.nanmax(self._positions) + 3)

    @cached_property
    def _blocks(self) -> list[Block]:
        is_present, d, found = ~np.isnan(self.scores), self.scores.shape[1], []
        order = np.argsort(patterns_of(is_present)[1], kind="stable")
        counts = is_present[order].sum(axis=1)
        for alike in (order[counts == count] for count in np.unique(counts[counts > 1])):
            for rows in (alike[some] for some in blocks(len(alike), _BLOCK_VALUES // d**2)):
                cells = np.flatnonzero(is_present[rows])
                start, offset = np.divmod(self._positions[rows].ravel()[cells] - self._nodes[0], 1)
                columns = (cells % d * len(self._nodes) + start.astype(int))[:, None] + [-1, 0, 1, 2]
                entries = (np.vander(offset, 4) @ _TO_CUBIC).ravel(), (cells.repeat(4), columns.ravel())
                matrix = sparse.csr_array(entries, shape=(len(rows) * d, d * len(self._nodes)))
                found.append(Block(matrix, self.weights[rows], *patterns_of(is_present[rows])))
        return found

    @cached_property
    def _node_weights(self) -> Floats:
        """The weights (d, nodes) that turn a sum over the cells into one over the nodes."""
        d = self.scores.shape[1]
        return np.sum([block.weights.repeat(d) @ block.interpolation for block in self._blocks], 0).reshape(
            d, -1
        )

    @cached_property
    def _node_scores(self) -> Floats:
        return 2 * np.sinh(self._nodes * _SPACING)

    @cached_property
    def _last_tangents(self) -> Floats:
        """The planes (3, d, nodes) that last touched asinh Y, as a function of the slant and tau."""
        tangents = np.zeros((3, *self._node_weights.shape))
        tangents[0] = np.arcsinh(self._node_scores)
        return tangents

    def _quantiles(self, slants: Floats, tau: float) -> tuple[Floats, Floats, Floats]:
        """Return asinh Y at the nodes (d, nodes), and its derivatives in the margin's slant and in tau.

        A search moves by small steps, so Newton's method from the last tangents usually ends in one or two.
        """
        distinct, first, places = np.unique(slants, return_index=True, return_inverse=True)
        slant, tau, scores = distinct[:, None], max(tau, 1 / skew_t.LARGEST_NU), self._node_scores
        secant, nu = np.hypot(1, slant), np.array(1 / tau)
        below, above = special.log_ndtr([scores, -scores])
        level, in_slant, in_tau = self._last_tangents[:, first]
        x = level + in_slant * slant + in_tau * tau
        for _ in range(_MOST_STEPS):
            z = np.sinh(x) / secant
            log_density = skew_t.scalar_log_density(z, slant, nu) + np.log(np.cosh(x) / secant)  # of x
            outer = outer_tail(z.ravel(), distinct.repeat(len(scores)), np.full(z.size, tau), ROUGH, 1, None)
            log_tail, relative = outer.reshape(2, *z.shape)
            # A quantile moves by minus the change in the distribution function, over the density.
            in_log_tail = np.where(z > 0, 1, -1) * np.exp(log_tail - log_density)
            step = in_log_tail * (log_tail - np.where(z > 0, above, below))
            x, longest = x + step, np.abs(step).max()
            if longest < _LAST_STEP:
                break
            if not longest < _LONGEST_STEP:
                x = np.arcsinh(skew_t.quantile(below - above, slant, nu) * secant)
        in_slant = np.exp(-np.log1p(tau * np.sinh(x) ** 2) / (2 * tau) - log_density) / (np.pi * secant**2)
        in_slant, in_tau = in_slant + np.tanh(x) * slant / secant**2, relative * in_log_tail
        self._last_tangents[:] = np.array([x - in_slant * slant - in_tau * tau, in_slant, in_tau])[:, places]
        return x[places], in_slant[places], in_tau[places]

    def value_and_gradient(self, latent: Latent) -> tuple[float, Latent]:
        """Return the penalised log-likelihood and its derivatives."""
        Psi, slants, tau = latent
        x, x_in_slant, x_in_tau = self._quantiles(slants, tau)
        slant, nodes = slants[:, None], np.sinh(x)
        terms = _log_density(slant**2, slant * nodes, nodes**2, tau, 1)
        own, in_a, in_b, in_c, own_in_tau = -self._node_weights * terms
        value, in_tau, in_Psi = own.sum(), own_in_tau.sum(), np.zeros_like(Psi)
        in_slants = (2 * slant * in_a + nodes * in_b).sum(axis=1)
        in_x = (slant * in_b + 2 * nodes * in_c) * np.cosh(x)
        for interpolation, weights, patterns, places in self._blocks:
            y: Floats = np.sinh(interpolation @ x.ravel()).reshape(len(weights), -1)
            precisions, log_determinants = inverses_within(Psi, patterns)
            p, v = (precisions @ slants)[places], times_own(y, precisions, places)
            terms = _log_density(p @ slants, v @ slants, np.einsum("nk,nk->n", v, y), tau, patterns[0].sum())
            own, in_a, in_b, in_c, own_in_tau = (weights * terms)[:, :, None]
            shares = np.bincount(places, weights) / 2
            value, in_tau = value + own.sum() - shares @ log_determinants, in_tau + own_in_tau.sum()
            in_p, in_v = in_a * p + in_b / 2 * v, in_b / 2 * p + in_c * v
            in_Psi -= np.tensordot(shares, precisions, 1) + p.T @ in_p + v.T @ in_v
            in_slants += 2 * in_p.sum(axis=0)
            in_cells = (2 * in_v * np.sqrt(1 + y * y)).ravel()
            in_x += (in_cells @ interpolation).reshape(x.shape)
        # The penalty is log(1 + d α*²/4), where α*² is λ'Ψ⁻¹λ.
        solved, share = np.linalg.solve(Psi, slants), len(slants) / 4
        rate = share / (1 + share * slants @ solved)
        in_slants += (in_x * x_in_slant).sum(axis=1) - 2 * rate * solved
        gradient = Latent(
            in_Psi + rate * np.outer(solved, solved), in_slants, in_tau + (in_x * x_in_tau).sum()
        )
        return value - np.log1p(share * slants @ solved), gradient

    def climb(self, start: Latent, skewed: bool, has_tau: bool, least_gain: float) -> Latent:
        """Return the maximum that is uphill from `start`, whose slants and tau may stay as they are.

        The data decide the covariance of λ|H| + N far more closely than they divide it between Ψ and λ. So
        the steps move a factor of that covariance, and the slants in the coordinates that it whitens. They
        are then all on one scale, whatever the columns' order is.
        """
        d, total, shifts = len(start.slants), self.weights.sum(), _HALF_NORMAL_SD * start.slants
        first_factor = np.linalg.cholesky(start.Psi + np.outer(shifts, shifts))
        first_delta = np.linalg.solve(first_factor, shifts)
        first_alpha = first_delta / np.sqrt(1 - first_delta @ first_delta)

        def unpacked(steps: Floats) -> tuple[Latent, Floats, Floats, Floats]:
            factor = first_factor @ (np.eye(d) + steps[: d * d].reshape(d, d))
            alpha = first_alpha + _SLANT_UNIT * steps[d * d : -1]
            shifts = factor @ (delta := alpha / np.sqrt(1 + alpha @ alpha))
            Psi, scales = correlations(factor @ factor.T - np.outer(shifts, shifts))
            return Latent(Psi, shifts / scales / _HALF_NORMAL_SD, steps[-1]), factor, delta, scales[:, None]

        def descent(steps: Floats) -> tuple[float, Floats]:
            latent, factor, delta, scales = unpacked(steps)
            value, gradient = self.value_and_gradient(latent)
            in_variances = (gradient.Psi * latent.Psi).sum(axis=1) + gradient.slants * latent.slants / 2
            in_factor = 2 * (gradient.Psi - np.diag(in_variances)) @ (factor / scales) / scales
            in_shifts = gradient.slants / scales[:, 0] / _HALF_NORMAL_SD - in_factor @ delta
            in_factor, in_delta = in_factor + np.outer(in_shifts, delta), in_shifts @ factor
            in_alpha = skewed * (in_delta - in_delta @ delta * delta) * np.sqrt(1 - delta @ delta)
            slopes = np.r_[(first_factor.T @ in_factor).ravel(), _SLANT_UNIT * in_alpha, gradient.tau]
            return -value / total, -slopes / total

        bounds = [(None, None)] * (d * d + d) + [(0, 1) if has_tau else (start.tau, start.tau)]
        options = {"ftol": max(least_gain / total, _NOISE), "gtol": 0, "maxcor": 30}
        with np.errstate(all="ignore"):
            found = minimize(
                descent,
                np.r_[np.zeros(d * d + d), start.tau],
                jac=True,
                method="L-BFGS-B",
                bounds=bounds,
                options=options,
            )
        return unpacked(found.x)[0]


def maximize(scores: Floats, weights: Floats, family: str, near: Latent | None = None) -> Latent:
    """Return the copula of this family that best fits normal `scores`, or the best one `near` another."""
    whole, is_skewed, has_tau = CopulaLikelihood(scores, weights), family == "st", family != "normal"
    if near is None:
        # Rows are taken evenly by their sum, so that neither their order nor the columns' matters.
        rows = np.argsort(np.nansum(scores, axis=1))[:: max(1, len(scores) // _SEARCHED_ROWS)]
        some, filled = CopulaLikelihood(scores[rows], weights[rows]), np.nan_to_num(scores)
        first = Latent(
            correlations(filled.T * weights @ filled)[0], np.zeros(scores.shape[1]), _FIRST_TAU * has_tau
        )
        near = some.climb(first, False, has_tau, _ROUGH_GAIN)
        if is_skewed:
            ends = [some.climb(start, True, True, _ROUGH_GAIN) for start in _skewed(near, filled, weights)]
            near = max(ends, key=lambda end: whole.value_and_gradient(end)[0])
    return whole.climb(near, is_skewed, has_tau, _FINE_GAIN)


def _skewed(symmetric: Latent, scores: Floats, weights: Floats) -> Iterator[Latent]:
    """Yield starts with the same correlations, slanted each way along the scores' skewness and main axis.

    On most real tables, some of these end at a lower maximum than others do.
    """
    variances, axes = np.linalg.eigh(symmetric.Psi)
    white = scores @ axes / np.sqrt(variances)
    skewness = unit_vectors(weights * (white * white).sum(axis=1) @ white)
    for direction in (axes * np.sqrt(variances) @ skewness, axes[:, -1] * np.sqrt(variances[-1])):
        Psi, scales = correlations(symmetric.Psi - _FIRST_DELTA**2 * np.outer(direction, direction))
        slants = _FIRST_DELTA * direction / scales / _HALF_NORMAL_SD
        yield from (Latent(Psi, sign * slants, symmetric.tau) for sign in (1, -1))


def _log_density(a: Floats, b: Floats, c: Floats, tau: float, d: int) -> Floats:
    """Return the log density of d latent variables, apart from |Ψ|, and its derivatives in a, b, c and tau.

    With P the inverse of Ψ, a is λ'Pλ, b is λ'Py and c is y'Py. The five results are along a first axis.
    """
    shape, taus, inflation = c.shape, np.array([[tau]]), 1 + d * tau
    a, b, c = (np.broadcast_to(part, shape).reshape(1, -1) for part in (a, b, c))
    secant = np.sqrt(1 + a)
    L: Floats = b / secant
    Q = np.maximum(c - L * L, 0)
    damping = 1 / (1 + tau * Q)
    root = np.sqrt(inflation * damping)
    (constant, constant_in_tau, _), (soft, soft_in_tau, _) = log_constant(taus[0], d)[0], soft_log(Q, taus)
    value = constant - np.log(secant) - inflation / 2 * soft
    in_Q, in_L = -inflation / 2 * damping, 0.0 * L
    in_tau = constant_in_tau - d / 2 * soft - inflation / 2 * soft_in_tau
    if a.any():
        skewing = log_t(t := L * root, taus / inflation)
        value, in_L, half = value + LOG_2 + skewing.value, skewing.t * root, skewing.t * t / 2
        in_Q -= half * tau * damping
        in_tau += half * (d / inflation - Q * damping) + skewing.k / inflation**2
    in_L -= 2 * L * in_Q
    return np.reshape([value, -(1 + in_L * L) / (2 + 2 * a), in_L / secant, in_Q, in_tau], (5, *shape))
