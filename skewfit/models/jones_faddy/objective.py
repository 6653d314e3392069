"""The likelihood of Jones and Faddy's (2003) skew t, for one response.

A point is (beta, root, u, v), the shape of a skew t's for d = 1, with a = 1/u² and b = 1/v². Light tails
send a or b to infinity, which is then an ordinary maximum at u = 0 or v = 0. Since xi and omega run off with
them, beta and 1/root are normally those of the *centred* law, whose location and scale stay put.
"""

from dataclasses import dataclass

import numpy as np

from skewfit.models.likelihood import Likelihood
from skewfit.models.rival_fits import RIVAL_TAU, rival_fits
from skewfit.models.symmetric_fits import SymmetricFit, robust_weights
from skewfit.numerics.arrays import Floats, Integers, Mask
from skewfit.numerics.logit_beta import log_logit_beta_density
from skewfit.numerics.newton import Quadratic
from skewfit.search.optimize import ROUGH, optimize
from skewfit.search.runs import Runs, Starts

LARGEST_SHAPE = 1e8
LEAST_UV = 3e-4  # a step in logs cannot leave 0
_SMALLEST_SHAPE = 0.01
# (u, v): light and heavy tails, in balance and to either side.
_SHAPE_STARTS = np.array([[0.3, 0.3], [0.05, 0.5], [0.5, 0.05], [1.0, 1.0], [0.3, 1.3], [1.3, 0.3]])
_BLOCK_VALUES = 8_192
# Derivatives in u and v are central differences on these offsets; those in beta and root are exact.
_STEP = 1e-4
_OFFSETS = _STEP * np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1], [1, 1], [-1, -1]])


def shapes(uv: Floats) -> tuple[Floats, Floats]:
    """a and b, from the last axis."""
    both = 1 / (1 / LARGEST_SHAPE + uv * uv)
    return both[..., 0], both[..., 1]


def centring(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """The centre and spread of the standard law: where its logit's mode lies, and the local scale there."""
    half_log = np.log(a / b) / 2
    return np.sqrt(a + b) * np.sinh(half_log), np.sqrt(a + b) * np.cosh(half_log) * np.sqrt(1 / a + 1 / b) / 2


def log_density(z: Floats, a: Floats, b: Floats, centred: bool) -> tuple[Floats, Floats, Floats]:
    """The log density and its two derivatives in z. `a` and `b` broadcast against `z`."""
    centre, spread = centring(a, b) if centred else (0.0, 1.0)
    rate = spread / np.sqrt(a + b)
    w = centre / np.sqrt(a + b) + rate * z
    root = np.sqrt(1 + w * w)
    value = log_logit_beta_density(2 * np.arcsinh(w) - np.log(a / b), a, b) + np.log(2 * rate / root)
    first = (a - b - (a + b + 1) * w / root) / root
    second = -((a + b + 1) / root**2 + first * w) / root**2
    return value, first * rate, second * rate**2


@dataclass(frozen=True, kw_only=True)
class JonesFaddyObjective(Likelihood):
    centred: bool = True  # which needs an intercept
    in_logs: bool = False  # whether u and v move by factors even when centred

    @property
    def size(self) -> int:
        return self.sample.p + 3

    def starts(self) -> Starts:
        light = SymmetricFit.weighted(self.sample, self.sample.row_weights)
        robust = SymmetricFit.weighted(self.sample, robust_weights(self.sample))
        points = [
            np.r_[fit.beta[:, 0], fit.root[0, 0] * (1 + uv.max()), uv]
            for fit, some in ((light, _SHAPE_STARTS[:3]), (robust, _SHAPE_STARTS))
            for uv in some
        ]
        return Starts.of(np.array(points))

    def explore(self) -> Runs:
        heavy = np.full(2, np.sqrt(2 * RIVAL_TAU))
        rivals = [np.r_[fit.beta[:, 0], fit.root[0, 0], heavy][None] for fit in rival_fits(self.sample)]
        return optimize(self, Starts.of(self.starts().points, *rivals), ROUGH)

    def has_heavy_tails(self, best: Runs) -> bool:
        return bool(np.min(shapes(best.points[:, -2:])) < 1)

    def value_gradient_hessian(self, points: Floats, tasks: Integers) -> Quadratic:
        sample, size, members = self.sample, self.size, len(points)
        value, gradient, hessian = (
            np.zeros(members),
            np.zeros((members, size)),
            np.zeros((members, size, size)),
        )
        together = max(1, _BLOCK_VALUES // sample.rows)
        for first in range(0, members, together):
            group = slice(first, first + together)
            for start in range(0, sample.rows, _BLOCK_VALUES):
                block = sample.block(self.owners(tasks[group]), slice(start, start + _BLOCK_VALUES))
                self._add_block(points[group], *block, value[group], gradient[group], hessian[group])
        n = sample.total_weights[self.owners(tasks)]
        value += n * np.log(points[:, -3])
        gradient[:, -3] += n
        hessian = np.triu(hessian) + np.triu(hessian, 1).mT
        return Quadratic.unconstrained(value, gradient, hessian)

    def _add_block(
        self,
        points: Floats,
        values: Floats,
        weights: Floats | None,
        value: Floats,
        gradient: Floats,
        upper: Floats,
    ) -> None:
        p = self.sample.p
        x = np.broadcast_to(values[:, :p], (len(points), p, values.shape[2]))
        z = points[:, -3, None] * (values[:, p] - (points[:, None, :p] @ x)[:, 0])
        a, b = shapes(self.moved_shapes(points[:, -2:], _OFFSETS[:, None]))
        terms, first, second = log_density(z, a[:, :, None], b[:, :, None], self.centred)
        if weights is not None:
            terms, first, second = terms * weights, first * weights, second * weights
        in_z = np.concatenate([-x, z[:, None]], axis=1)
        totals, slopes = terms.sum(axis=2), (in_z @ first[..., None])[..., 0]
        value += totals[0]
        gradient[:, :-2] += slopes[0]
        upper[:, :-2, :-2] += (in_z * second[0][:, None]) @ in_z.mT
        upper[:, :-2, -3] += slopes[0]  # z's own second derivatives all involve log root
        bends = (totals[1::2] - 2 * totals[0] + totals[2::2]) / _STEP**2
        for k, column in enumerate((-2, -1)):
            gradient[:, column] += (totals[1 + 2 * k] - totals[2 + 2 * k]) / (2 * _STEP)
            upper[:, :-2, column] += (slopes[1 + 2 * k] - slopes[2 + 2 * k]) / (2 * _STEP)
            upper[:, column, column] += bends[k]
        upper[:, -2, -1] += (bends[2] - bends[0] - bends[1]) / 2

    def moved_shapes(self, uv: Floats, steps: Floats) -> Floats:
        if self.centred and not self.in_logs:
            return np.abs(uv + steps * (0.05 + np.hypot(*uv.T))[:, None])
        # Uncentred, omega follows 1/a: a valley that is straight only in logs.
        return uv * np.exp(steps)

    def move(self, points: Floats, steps: Floats, tasks: Integers) -> Floats:
        root = points[:, -3:-2]
        beta, uv = points[:, :-3] + steps[:, :-3] / root, self.moved_shapes(points[:, -2:], steps[:, -2:])
        return np.concatenate([beta, root * np.exp(steps[:, -3:-2]), uv], axis=1)

    def settle(self, points: Floats, tasks: Integers) -> Floats:
        return np.c_[points[:, :-2], np.maximum(points[:, -2:], LEAST_UV / 10)] if self.in_logs else points

    def plain(self, points: Floats) -> Floats:
        """(beta, 1/omega, a, b) of the law as Jones and Faddy write it."""
        a, b = shapes(points[:, -2:])
        centre, spread = centring(a, b) if self.centred else (0.0, 1.0)
        root = points[:, -3] * spread
        return np.column_stack([points[:, :-3] - (centre / root)[:, None] * self.sample.constant, root, a, b])

    def at_pole(self, points: Floats) -> Mask:
        a, b = shapes(points[:, -2:])
        scale = (1.0 if self.centred else centring(a, b)[1]) / points[:, -3]
        return (scale * self.sample.sharpest < 1) | (np.minimum(a, b) < _SMALLEST_SHAPE)
