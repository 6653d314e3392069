"""This module estimates a distribution function from censored rows, with no model."""

import numpy as np

from skewfit.numerics.arrays import Floats, Mask

# Turnbull's iteration converges slowly, so its rounds are bounded, and more tightly for many rows. It stops
# sooner once no mass would grow by more than this factor. All of these are judgements.
_LEAST_ROUNDS, _MOST_ROUNDS, _MOST_ROW_ROUNDS = 100, 3_000, 30_000_000
_CONVERGED_GAIN = 1 + 1e-7
_NO_MASS = 1e-9  # less than this is rounding error, or is still on its way to 0


def kaplan_meier(values: Floats, is_event: Mask, weights: Floats) -> tuple[Floats, Floats]:
    """Return the distinct values of the events, and Kaplan and Meier's probability of lying above each.

    The arguments are (rows,). A row that is no event is known only to lie above its value.
    """
    distinct, places = np.unique(values, return_inverse=True)
    events = np.bincount(places, weights * is_event)
    at_risk = np.cumsum(np.bincount(places, weights)[::-1])[::-1]
    seen = events > 0
    return distinct[seen], np.cumprod(np.maximum(1 - events[seen] / at_risk[seen], 0.0), dtype=float)


def turnbull(bounds: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the intervals (k, 2) that hold the mass of Turnbull's (1976) estimate, and its value after each.

    Each row of `bounds` (rows, 2) is (lower, upper], or one point. Rows that are all exact or right-censored
    give Kaplan and Meier's estimate.
    """
    # Rounding in a transform can leave a point's lower end just above its upper one.
    lower, upper = bounds[:, 0], bounds.max(axis=1)
    is_exact = lower == upper
    if (is_exact | np.isinf(upper)).all():
        at, above = kaplan_meier(lower, is_exact, weights)
        return np.c_[at, at], 1 - above
    # Tied ends sort as the start of a point, then any end, then the start of an interval.
    ends, ranks = np.r_[lower, upper], np.r_[np.where(is_exact, 0, 2), np.ones(len(upper))]
    order = np.lexsort((ranks, ends))
    is_start = order < len(lower)
    inner = np.flatnonzero(is_start[:-1] & ~is_start[1:])
    first, last = np.searchsorted(inner, np.argsort(order)).reshape(2, -1)
    masses, fractions = np.full(len(inner), 1 / len(inner)), weights / weights.sum()
    for _ in range(min(_MOST_ROUNDS, max(_LEAST_ROUNDS, _MOST_ROW_ROUNDS // len(lower)))):
        running = np.r_[0.0, np.cumsum(masses)]
        ratios = fractions / np.maximum(running[last] - running[first], 1e-300)
        changes = np.bincount(first, ratios, len(running)) - np.bincount(last, ratios, len(running))
        gains = np.cumsum(changes)[:-1]
        masses *= np.maximum(gains, 0.0)
        if gains.max() < _CONVERGED_GAIN:
            break
    return np.c_[ends[order[inner]], ends[order[inner + 1]]], np.cumsum(masses)


def masses_of(bounds: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the intervals (k, 2) that hold the mass of Turnbull's estimate, and the mass in each.

    The masses add up to 1, since what is left beyond the last limit gets an open interval of its own.
    """
    is_exact, is_below = bounds[:, 0] == bounds[:, 1], np.isneginf(bounds[:, 0])
    if is_below.any() and (is_exact | is_below).all():
        # In a mirror, these rows take Kaplan and Meier's formula and need no iteration.
        intervals, masses = masses_of(-bounds[:, ::-1], weights)
        return -intervals[::-1, ::-1], masses[::-1]
    intervals, after = turnbull(bounds, weights)
    intervals = np.r_[intervals, [[bounds[np.isfinite(bounds)].max(), np.inf]]]
    masses = np.diff(after, prepend=0.0, append=1.0)
    return intervals[masses > _NO_MASS], masses[masses > _NO_MASS]
