"""Botev's (2017) minimax tilt: the shift of each normal coordinate that makes a rare region common."""

from typing import NamedTuple

import numpy as np
from scipy import special

from skewfit.numerics.arrays import Floats
from skewfit.numerics.special import LOG_2PI, normal_hazard
from skewfit.numerics.staircase import Staircase

_MOST_STEPS = 300


class Tilt(NamedTuple):
    """Each constraint's Lagrange multiplier, and the log of a bound on the importance weights."""

    multipliers: Floats
    log_ceiling: float

    def shifts(self, stairs: Staircase) -> Floats:
        """Each coordinate is pulled by the constraints that it does not itself enforce."""
        pulls = stairs.matrix * self.multipliers[:, None]
        for k, rows in enumerate(stairs.steps):
            pulls[rows, k] = 0
        return -pulls.sum(axis=0)


def minimax_tilt(stairs: Staircase, bounds: Floats) -> Tilt:
    """Newton's method on the convex dual of the saddle point problem, for one constraint per step.

    The unknown is w, each coordinate's limit less its shift. The ceiling holds for any w,
    so stopping early costs efficiency and never correctness.
    """
    order = [rows[0] for rows in stairs.steps]
    diagonal = np.diag(stairs.matrix[order])
    unit, limits = stairs.matrix[order] / diagonal[:, None], bounds[order] / diagonal

    def dual(w: Floats) -> float:
        hazard, gap, _ = _truncated_normal(w)
        # log Φ(w) - wΛ - Λ²/2, which for negative w is a small difference of large terms.
        own = np.where(
            w < 0, -np.log(hazard) - (LOG_2PI + gap**2) / 2, special.log_ndtr(w) - hazard * (w + hazard / 2)
        )
        return float(limits @ hazard + np.sum((hazard @ unit) ** 2) / 2 + own.sum())

    w = np.maximum(limits, bounds[order])
    with np.errstate(all="ignore"):
        value = dual(w)
        for _ in range(_MOST_STEPS):
            step = _newton_step(unit, limits, w)
            if not (np.abs(step) > 1e-7 * (1 + np.abs(w))).any():
                break
            while not (trial := dual(w + step)) <= value and (np.abs(step) > 1e-12 * (1 + np.abs(w))).any():
                step /= 2
            if not trial <= value:
                break
            w, value = w + step, trial
    multipliers = np.empty(len(w))
    multipliers[order] = normal_hazard(w) / diagonal
    return Tilt(multipliers, value)


def _newton_step(unit: Floats, limits: Floats, w: Floats) -> Floats:
    hazard, gap, variance = _truncated_normal(w)
    root = np.sqrt(hazard * gap)
    position = hazard @ unit
    # Least squares, because the normal equations would square a condition number that can be 1e12.
    design = np.vstack([unit.T * root, np.diag(np.sqrt(variance))])
    target = np.concatenate([position, root * (limits - gap) / np.sqrt(variance)])
    if not np.isfinite(target).all():
        return np.zeros(len(w))
    rotation, triangle = np.linalg.qr(design)
    scaled = np.linalg.solve(triangle, rotation.T @ target)
    slack = limits - gap + unit @ (position - (root * scaled) @ unit)
    return np.nan_to_num(np.where(variance < 0.5, scaled / root, slack / variance), posinf=0, neginf=0)


def _truncated_normal(w: Floats) -> tuple[Floats, Floats, Floats]:
    """For a standard normal X given X <= w: -E X, w - E X and var X."""
    hazard = normal_hazard(w)
    far, square = w < -50, 1 / np.minimum(w, -50) ** 2
    gap = np.where(far, np.sqrt(square) * np.polyval([-74, 10, -2, 1], square), w + hazard)
    return hazard, gap, np.where(far, square * np.polyval([50, -6, 1], square), 1 - hazard * gap)
