"""A copula whose correlations follow the earlier rows.

The latent variables are (λ|H| + N) / sqrt(χ²/ν), and only the correlations of the normal N move. So each
variable keeps its margin. With z a row's normal scores and Ψ the usual correlations, N's are those of

    (1 - weight) Ψ + weight E(z z') + max(-leverage E(u), 0) v v'.

E is a moving average of the earlier rows. u is a row's score along the main axis v of Ψ, so the last term
draws the variables together after they have all fallen. A row's *state* holds its two averages.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skewfit.distributions import keys as read
from skewfit.distributions.skew_t import SkewT
from skewfit.errors import InputError
from skewfit.jsonable import Document
from skewfit.numerics import skew_t
from skewfit.numerics.arrays import (
    Floats,
    blocks,
    correlations,
    inverses_within,
    patterns_of,
    symmetric_eigen,
    times_own,
)

FALL_HALF_LIFE = 10.0  # rows, of E(u). Fitting it gained nothing on real panels.
_AVERAGED_AT_ONCE = 32  # rows, by one product of matrices


def noise_and_slants(latent: SkewT) -> tuple[Floats, Floats]:
    """Return Ψ and λ."""
    noise, scales = correlations(latent.slant.residual @ latent.slant.residual.T)
    return noise, latent.slant.delta / scales


class Innovations(NamedTuple):
    """What each row adds to the averages. One with fewer than two scores is passed over."""

    products: Floats  # (rows that count, d²)
    along: Floats  # (rows that count, 1): u
    before: np.ndarray  # (rows + 1,): how many of those come before each row, and before the next


@dataclass(frozen=True)
class Moving:
    """The way in which the correlations of a `latent` skew t move."""

    latent: SkewT
    weight: float
    half_life: float
    leverage: float

    @classmethod
    def from_keys(cls, latent: SkewT, keys: object) -> "Moving":
        if not isinstance(keys, dict):
            raise InputError("'moving' takes keys, like {weight: 0.4, half_life: 30, leverage: 1}.")
        read.refuse_unknown(keys, names := ("weight", "half_life", "leverage"), "'moving'")
        moving = cls(latent, *(read.number(read.required({"leverage": 0} | keys, key), key) for key in names))
        if not (0 <= moving.weight < 1 and moving.half_life > 0):
            raise InputError("'moving' needs a weight from 0 to below 1, and a positive half_life.")
        return moving

    def to_dict(self) -> Document:
        return {key: float(value) for key, value in vars(self).items() if isinstance(value, int | float)}

    @cached_property
    def usual(self) -> tuple[Floats, Floats]:
        """Ψ and λ."""
        return noise_and_slants(self.latent)

    @cached_property
    def axis(self) -> Floats:
        """v, whose entries are the correlations of N with its first principal component."""
        variances, axes = symmetric_eigen(self.usual[0])
        return axes[:, -1] * np.copysign(np.sqrt(variances[-1]), axes[:, -1].sum())

    @cached_property
    def _of_scores(self) -> Floats:
        """The correlations of the normal scores, roughly. The variance of |H| is 1 - 2/π."""
        noise, slants = self.usual
        return correlations(noise + (1 - 2 / np.pi) * np.outer(slants, slants))[0]

    @cached_property
    def to_noise(self) -> Floats:
        """The matrix that takes rows of scores to rows with the correlations Ψ. It is I without slants."""
        return _power(self._of_scores, -0.5) @ _power(self.usual[0], 0.5)

    def innovations(self, scores: Floats) -> Innovations:
        """Return those of `scores` (rows, d) in order of time. A gap adds what the row's others suggest."""
        counts = np.count_nonzero(~np.isnan(scores), axis=1) > 1
        patterns, places = patterns_of(~np.isnan(scores[counts]))
        slopes = inverses_within(self._of_scores, patterns)[0] @ self._of_scores
        z = times_own(np.nan_to_num(scores[counts]), slopes, places) @ self.to_noise
        unknown = self.to_noise.T @ (self._of_scores - self._of_scores @ slopes) @ self.to_noise
        products = (z[:, :, None] * z[:, None] + unknown[places]).reshape(len(z), scores.shape[1] ** 2)
        return Innovations(
            products, z @ self.axis[:, None] / (self.axis @ self.axis), np.r_[0, counts.cumsum()]
        )

    def states(self, innovations: Innovations) -> Floats:
        """Return the state (rows + 1, d² + 1) of each row, and that of the row after the last."""
        products = _averages(innovations.products, self.usual[0].ravel(), self.half_life)
        return np.c_[products, _averages(innovations.along, np.zeros(1), FALL_HALF_LIFE)][innovations.before]

    def noise(self, states: Floats) -> Floats:
        """Return the correlations (rows, d, d) of N in rows that have these states."""
        usual, pull = self.usual[0], np.maximum(-self.leverage * states[:, -1], 0)[:, None, None]
        recent = states[:, :-1].reshape(-1, *usual.shape)
        return correlations(
            self.weight * recent + (pull * np.outer(self.axis, self.axis) + (1 - self.weight) * usual)
        )[0]


def row_terms(noise: Floats, slants: Floats, nu: float, x: Floats) -> tuple[Floats, Floats]:
    """Return the log density and the squared distance Q of the latent values that each row of x has.

    `noise` is (rows or 1, d, d), and x is (rows, d) on the scale 1, with NaN in its gaps.
    """
    is_present, secants, d = ~np.isnan(x), np.hypot(1, slants), x.shape[1]
    if not is_present.all():
        noise = np.where(is_present[:, :, None] & is_present[:, None], noise, np.eye(d))
    factor, white = np.linalg.cholesky(noise), np.array([np.nan_to_num(x) * secants, is_present * slants])
    for k in range(d):  # NumPy has no solver for many triangular matrices
        white[:, :, k] -= np.einsum("...j,...j", factor[:, k, :k], white[:, :, :k])
        white[:, :, k] /= factor[:, k, k]
    secant = np.sqrt(1 + (white[1] ** 2).sum(axis=1))
    L = (white[0] * white[1]).sum(axis=1) / secant
    Q, counts = np.maximum((white[0] ** 2).sum(axis=1) - L * L, 0), is_present.sum(axis=1)
    values = is_present @ np.log(secants) - np.log(np.einsum("nkk->nk", factor)).sum(axis=1) - np.log(secant)
    for count in np.unique(counts):
        rows = counts == count
        values[rows] += skew_t.log_density(Q[rows], L[rows] if slants.any() else None, nu, count)
    return np.where(counts > 0, values, np.nan), Q


def _power(matrix: Floats, power: float) -> Floats:
    values, vectors = symmetric_eigen(matrix)
    return vectors * values**power @ vectors.T


def _averages(values: Floats, start: Floats, half_life: float) -> Floats:
    """Return the moving average (rows + 1, columns) before each row of `values`, and after the last."""
    decay, steps = 0.5 ** (1 / half_life), np.arange(_AVERAGED_AT_ONCE)
    weights, averages = (1 - decay) * np.tril(decay ** np.abs(steps[:, None] - steps)), [start[None]]
    for block in (values[rows] for rows in blocks(len(values), _AVERAGED_AT_ONCE)):
        count = len(block)
        averages.append(
            weights[:count, :count] @ block + np.outer(decay ** (1 + steps[:count]), averages[-1][-1])
        )
    return np.concatenate(averages)
