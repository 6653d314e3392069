"""This module integrates many positive functions adaptively, in logs so that nothing underflows."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from skewfit.numerics.arrays import Floats, Integers, blocks
from skewfit.numerics.special import EPSILON

# It gives the log integrand at points (panels, nodes), given the integral (panels,) that each belongs to.
LogIntegrand = Callable[[Floats, Integers], Floats]

TOLERANCE = 1e-13  # This relative error is about the least that rounding allows.
# These bound the work on one integral, which then reports its larger error. They are judgements.
_MOST_PANELS = 2_000
_MOST_HALVINGS = 120
_PANELS_PER_BLOCK = 4_096  # This bounds the memory.

# Clenshaw-Curtis includes the ends of a panel, so a cliff cannot hide between an end and a node.
_NODES = chebyshev.chebpts2(25)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
_WEIGHTS = np.array([1 / (1 - k * k) if k % 2 == 0 else 0 for k in range(len(_NODES))]) @ _TO_SERIES


def log_integrals(
    integrand: LogIntegrand, knots: Floats, tolerance: float = TOLERANCE, log_floor: float = -np.inf
) -> tuple[Floats, Floats]:
    """Return the log of each integral and the log of its estimated error, each (integrals,).

    Row i of `knots` increases from the lower to the upper limit of integral i. Every narrow peak
    must be at a knot; cliffs and kinks are found wherever they are. An error is small enough if it
    is within `tolerance` of the integral, or its log is below `log_floor`.
    """
    values, errors = np.empty((2, len(knots)))
    for block in blocks(len(knots), _PANELS_PER_BLOCK // (2 * knots.shape[1])):
        values[block], errors[block] = _bisect(integrand, knots[block], block.start, tolerance, log_floor)
    return values, errors


def _bisect(
    integrand: LogIntegrand, knots: Floats, first: int, tolerance: float, log_floor: float
) -> tuple[Floats, Floats]:
    """Return `log_integrals` for a block of integrals numbered from `first`, by halving unresolved panels."""
    count = len(knots)
    low, high = knots[:, :-1].ravel(), knots[:, 1:].ravel()
    owner = np.repeat(np.arange(count), knots.shape[1] - 1)
    low, high, owner = low[high > low], high[high > low], owner[high > low]
    totals, errors = np.full((2, count), -np.inf)
    for halvings in range(_MOST_HALVINGS + 1):
        if not len(owner):
            break
        parts = blocks(len(owner), _PANELS_PER_BLOCK)
        panels = [_panels(integrand, low[part], high[part], owner[part] + first) for part in parts]
        value, error, rounding = np.hstack(panels)
        estimate = totals.copy()
        np.logaddexp.at(estimate, owner, value)
        done = error <= np.maximum(estimate[owner] + np.log(tolerance), np.maximum(rounding, log_floor))
        done |= (np.bincount(owner)[owner] > _MOST_PANELS) | (halvings == _MOST_HALVINGS)
        np.logaddexp.at(totals, owner[done], value[done])
        np.logaddexp.at(errors, owner[done], error[done])
        low, high, owner = low[~done], high[~done], np.tile(owner[~done], 2)
        middle = (low + high) / 2
        low, high = np.concatenate([low, middle]), np.concatenate([middle, high])
    return totals, errors


def _panels(integrand: LogIntegrand, low: Floats, high: Floats, owner: Integers) -> tuple[Floats, ...]:
    """Return the logs of each panel's integral, its error, and the error that rounding alone would cause."""
    width = high - low
    logs = integrand(low[:, None] + width[:, None] * (_NODES + 1) / 2, owner)
    top = logs.max(axis=1)
    top = np.where(np.isfinite(top), top, 0.0)
    heights = np.exp(logs - top[:, None])
    mean = heights @ _WEIGHTS
    unresolved = np.abs(heights @ _TO_SERIES[-3:].T).max(axis=1)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        jitter = np.ptp(heights, axis=1) * np.maximum(np.abs(low), np.abs(high)) / width
        noise = EPSILON * (16 * np.abs(top) * mean + 2 * np.nan_to_num(jitter))
        size = top + np.log(width)
        return size + np.log(mean), size + np.log(unresolved), size + np.log(noise)


def knots_around(centre: Floats, width: Floats, below: Floats | float, above: Floats | float) -> Floats:
    """Return knots (peaks, 9) from each `centre`, in units of `width`, to the limits of its integral."""
    steps = np.array([-np.inf, -60, -12, -4, 0, 4, 12, 60, np.inf])
    knots = centre[:, None] + width[:, None] * steps
    return np.clip(knots, np.asarray(below)[..., None], np.asarray(above)[..., None])
