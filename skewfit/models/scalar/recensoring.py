"""This module censors simulated responses as the real ones were censored.

This is the conditional bootstrap of Davison and Hinkley (1997).
"""

import numpy as np

from skewfit.numerics.arrays import Floats
from skewfit.numerics.empirical import kaplan_meier


def recensored(bounds: Floats, y: Floats, rng: np.random.Generator) -> Floats:
    """Return bounds (sets, rows, 2) for new responses (sets, rows), from the real rows' `bounds`."""
    lower, upper = _binned(bounds, y, rng)
    ceiling, floor = _upper_limits(bounds, y.shape, rng), -_upper_limits(-bounds[:, ::-1], y.shape, rng)
    lower, upper = np.maximum(lower, floor), np.minimum(upper, ceiling)
    lower, upper = np.where(y > ceiling, ceiling, lower), np.where(y > ceiling, np.inf, upper)
    return np.stack([np.where(y < floor, -np.inf, lower), np.where(y < floor, floor, upper)], axis=-1)


def _binned(bounds: Floats, y: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Return the lower and upper ends of the bin of each new response, or the response if it is exact.

    Bins that do not overlap serve every row, and others only their own. Either is repeated to fill gaps.
    """
    widths = bounds[:, 1] - bounds[:, 0]
    is_open, is_bin = np.isinf(widths), np.isfinite(widths) & (widths > 0)
    if not is_bin.any():
        return y, y
    # A row with an open end would have been recorded as one of the others was.
    like = np.where(is_open, rng.choice(np.flatnonzero(~is_open), y.shape), np.arange(len(bounds)))
    bins, ceiling = np.unique(bounds[is_bin], axis=0), np.full(y.shape, np.inf)
    if (bins[1:, 0] >= bins[:-1, 1] - 1e-6 * np.diff(bins[1:])[:, 0]).all():
        after = np.searchsorted(bins[:, 0], y, side="right")
        own, ceiling = bins[np.maximum(after - 1, 0)], np.r_[bins[:, 0], np.inf][after]
    else:
        own = bounds[like]
    width = np.where(is_bin[like], own[..., 1] - own[..., 0], 1.0)
    lower = own[..., 0] + np.floor((y - own[..., 0]) / width) * width
    return np.where(is_bin[like], lower, y), np.where(is_bin[like], np.minimum(lower + width, ceiling), y)


def _upper_limits(bounds: Floats, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """Return the limit (sets, rows) above which each new response is censored, or ∞ if there is none.

    A censored row keeps its own. Any other draws one of those above its value, from the Kaplan-Meier estimate
    of the limits' distribution.
    """
    lower, upper = bounds.T
    is_above = np.isinf(upper)
    if not is_above.any():
        return np.full(shape, np.inf)
    known = np.where(is_above, lower, np.nextafter(upper, -np.inf))
    limits, survival = kaplan_meier(known, is_above, np.ones(len(known)))
    chances = np.r_[1.0, survival][np.searchsorted(limits, known)] * (1 - rng.random(shape))
    drawn = np.r_[limits, np.inf][np.searchsorted(-survival, -chances, side="right")]
    return np.where(is_above, lower, drawn)
