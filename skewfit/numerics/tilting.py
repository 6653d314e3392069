"""This module finds Botev's (2017) minimax tilt, the shift of each normal that makes a rare region common.

Λ(w) is the hazard φ(w)/Φ(w). `unit` (n, n) is the constraints' lower triangular matrix, scaled to a unit
diagonal, and `limits` (n,) are their bounds, scaled alike.
"""

from typing import NamedTuple

import numpy as np

from skewfit.numerics import scipy_special as special
from skewfit.numerics.arrays import Floats
from skewfit.numerics.special import LOG_2PI, normal_hazard
from skewfit.numerics.staircase import Staircase

_MOST_STEPS, _MOST_HALVINGS = 100, 40  # These only stop a search that has gone wrong.
# A constraint is first given this least width, which then shrinks by this factor until the constraint's
# hazard is negligible. All three are judgements.
_FIRST_SOFTNESS, _HARDENING, _NEGLIGIBLE_HAZARD = 0.03, 30, 0.05


class Tilt(NamedTuple):
    """A tilt has each constraint's Lagrange multiplier, and the log of a bound on the importance weights."""

    multipliers: Floats
    log_ceiling: float

    def shifts(self, stairs: Staircase) -> Floats:
        """Return each coordinate's shift, from the constraints that it does not itself enforce."""
        terms = stairs.matrix * self.multipliers[:, None]
        for k, rows in enumerate(stairs.steps):
            terms[rows, k] = 0
        return -terms.sum(axis=0)


def minimax_tilt(stairs: Staircase, bounds: Floats) -> Tilt:
    """Return the tilt for a staircase with one constraint per step.

    The unknown is w, each coordinate's limit less its shift, which minimises the convex dual of
    Botev's saddle point problem. The ceiling holds for any w, so stopping early is never wrong.
    """
    order = [rows[0] for rows in stairs.steps]
    matrix, bounds = stairs.matrix[order], bounds[order]
    diagonal = np.diag(matrix)

    def scaled(widths: Floats) -> tuple[Floats, Floats]:
        return np.tril(matrix, -1) / widths[:, None] + np.eye(len(widths)), bounds / widths

    # A nearly dependent constraint is a wall that Newton's method cannot see coming.
    # So it starts soft, and hardens by stages for as long as its softness matters.
    softness = _FIRST_SOFTNESS
    widths = np.maximum(diagonal, softness)
    w = np.maximum(bounds / widths, bounds)
    with np.errstate(all="ignore"):
        settled = False
        while not settled:
            w = _minimise(*scaled(widths), w)
            hazard, soft = normal_hazard(w), widths > diagonal
            settled = bool((hazard[soft] < _NEGLIGIBLE_HAZARD).all())
            softness = 0.0 if settled else softness / _HARDENING
            harder = np.maximum(diagonal, softness)
            w, widths = np.where(soft, _with_hazard(hazard * harder / widths, w), w), harder
        ceiling = _dual(*scaled(diagonal), w)
    multipliers = np.empty(len(w))
    multipliers[order] = normal_hazard(w) / diagonal
    return Tilt(multipliers, ceiling)


def _dual(unit: Floats, limits: Floats, w: Floats) -> float:
    """Return the dual objective at w, which is the log of a bound on the importance weights."""
    hazard, gap, _ = _truncated_normal(w)
    # This is log Φ(w) - wΛ - Λ²/2, which for negative w is a small difference of large terms.
    below = -np.log(hazard) - (LOG_2PI + gap**2) / 2
    own = np.where(w < 0, below, special.log_ndtr(w) - hazard * (w + hazard / 2))
    return float(limits @ hazard + np.sum((hazard @ unit) ** 2) / 2 + own.sum())


def _minimise(unit: Floats, limits: Floats, w: Floats) -> Floats:
    """Return the w that minimises `_dual`, by Newton steps that are straight in w or else in Λ(w).

    In a thin wedge the hazards are huge and nearly cancel, and only a straight line keeps them so.
    """
    value = _dual(unit, limits, w)
    for _ in range(_MOST_STEPS):
        step = _newton_step(unit, limits, w)
        last = (np.abs(step) < 1e-4 * (1 + np.abs(w))).all()
        hazard, gap = _truncated_normal(w)[:2]
        growth = np.where(hazard > 0, -gap * step, 0)
        for fraction in 0.5 ** np.arange(1 if last else _MOST_HALVINGS):
            moved = w + fraction * step
            if (trial := _dual(unit, limits, moved)) < value:
                break
            moved = _with_hazard(hazard * (1 + fraction * growth), moved)
            if (trial := _dual(unit, limits, moved)) < value:
                break
        else:
            break
        value, w = trial, moved
        if last:
            break
    return w


def _with_hazard(goal: Floats, otherwise: Floats) -> Floats:
    """Return the w at which Λ(w) equals `goal`, or `otherwise` where that is not positive."""
    w = np.where(goal > 0.3, -goal, np.sqrt(-2 * np.log(goal) - LOG_2PI))
    for _ in range(6):
        hazard, gap = _truncated_normal(w)[:2]
        w = w + np.log(hazard / goal) / gap
    return np.where(goal > 1e-200, w, otherwise)


def _newton_step(unit: Floats, limits: Floats, w: Floats) -> Floats:
    """Return Newton's step in w for `_dual`."""
    hazard, gap, variance = _truncated_normal(w)
    weights = np.sqrt(hazard * gap)
    position = hazard @ unit
    # Use least squares, because the normal equations would square a condition number that can be 1e12.
    design = np.vstack([unit.T * weights, np.diag(np.sqrt(variance))])
    target = np.concatenate([position, weights * (limits - gap) / np.sqrt(variance)])
    if not np.isfinite(target).all():
        return np.zeros(len(w))
    rotation, triangle = np.linalg.qr(design)
    scaled = np.linalg.solve(triangle, rotation.T @ target)
    slack = limits - gap + unit @ (position - (weights * scaled) @ unit)
    # A constraint that exerts no force drops out of the least squares problem, and follows from the rest.
    binding = weights * np.abs(unit).max(axis=1) > 1e-3
    return np.nan_to_num(np.where(binding, scaled / weights, slack / variance), posinf=0, neginf=0)


def _truncated_normal(w: Floats) -> tuple[Floats, Floats, Floats]:
    """Return -E X, w - E X and var X, for a standard normal X given X <= w."""
    hazard = normal_hazard(w)
    far, square = w < -50, 1 / np.minimum(w, -50) ** 2
    gap = np.where(far, np.sqrt(square) * (1 - square * (2 - square * (10 - 74 * square))), w + hazard)
    return hazard, gap, np.where(far, square * (1 - square * (6 - 50 * square)), 1 - hazard * gap)
