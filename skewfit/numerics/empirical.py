"""The distribution function that censored rows show by themselves."""

import numpy as np

from skewfit.numerics.arrays import Floats, Mask

_MOST_ROUNDS = 3_000


def kaplan_meier(values: Floats, is_event: Mask, weights: Floats) -> tuple[Floats, Floats]:
    """The distinct values of the events, and the chance of lying above each.

    The other rows lie above theirs.
    """
    distinct, places = np.unique(values, return_inverse=True)
    events = np.bincount(places, weights * is_event)
    at_risk = np.cumsum(np.bincount(places, weights)[::-1])[::-1]
    seen = events > 0
    return distinct[seen], np.cumprod(np.maximum(1 - events[seen] / at_risk[seen], 0.0), dtype=float)


def turnbull(bounds: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Turnbull's (1976) estimate: the intervals (k, 2) that hold its mass, and its value after each.

    A row is (lower, upper], or one point. Rows censored on one side give Kaplan and Meier's estimate.
    """
    lower, upper = bounds.T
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
    masses, shares = np.full(len(inner), 1 / len(inner)), weights / weights.sum()
    for _ in range(min(_MOST_ROUNDS, max(100, 30_000_000 // len(lower)))):
        running = np.r_[0.0, np.cumsum(masses)]
        pulls = shares / np.maximum(running[last] - running[first], 1e-300)
        gains = np.cumsum(np.bincount(first, pulls, len(running)) - np.bincount(last, pulls, len(running)))[
            :-1
        ]
        masses *= np.maximum(gains, 0.0)
        if gains.max() < 1 + 1e-7:
            break
    return np.c_[ends[order[inner]], ends[order[inner + 1]]], np.cumsum(masses)
