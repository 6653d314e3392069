"""Undoing a transform that is known only by its values."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from skewfit.numerics.arrays import Floats

_SIZES = 2.0 ** np.arange(-1020, 1020, 0.25)
_LADDER = np.r_[-_SIZES[::-1], 0.0, _SIZES]


@dataclass(frozen=True)
class Inverse:
    """Of a function on the widest stretch where it is monotone.

    Beyond its values there, that stretch's end.
    """

    function: Callable[[Floats], Floats]
    sign: int
    stretch: tuple[float, float]

    @classmethod
    def of(cls, function: Callable[[Floats], Floats], span: tuple[float, float] | None) -> "Inverse | None":
        """None unless it is monotone over all of `span`, or without one wherever it is finite."""
        finite = _LADDER[np.isfinite(function(_LADDER))]
        within = finite if span is None else np.linspace(*span, 1000)
        within = within[np.isfinite(function(within))]
        with np.errstate(over="ignore"):
            steps = np.sign(np.diff(function(within)))
        if not steps.any() or steps.min() < 0 < steps.max() or (span and np.abs(steps).mean() < 0.9):
            return None
        sign = int(np.sign(steps.sum()))
        ends = [_end(lambda x: sign * function(x), within[place], side) for place, side in ((0, -1), (-1, 1))]
        return cls(function, sign, (ends[0], ends[1]))

    def __call__(self, values: Floats) -> Floats:
        """By bisection on the floats' own order, which takes 64 steps whatever their size."""
        low, high = (np.full(values.shape, _rank(np.array(end))) for end in self.stretch)
        for _ in range(64):
            middle = (low >> 1) + (high >> 1) + (low & high & 1)
            is_below = self.sign * self.function(_rank(middle)) < self.sign * values
            low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
        found = _rank(high)
        found = np.where(np.abs(found) > 1e300, np.copysign(np.inf, found), found * (np.abs(found) > 1e-300))
        return np.where(np.isnan(values), np.nan, found)


def _rank(values: np.ndarray) -> np.ndarray:
    """Floats as integers in the same order, and such integers as the floats again."""
    if values.dtype.kind == "f":
        return np.abs(values).view(np.int64) * np.where(values < 0, -1, 1)
    return np.abs(values).view(np.float64) * np.where(values < 0, -1, 1)


def _end(rising: Callable[[Floats], Floats], start: float, side: int) -> float:
    """How far from `start` the function goes on rising with its argument."""
    points = np.r_[start, _LADDER[side * _LADDER > side * start][::side]]
    for _ in range(12):
        with np.errstate(all="ignore"):
            broken = np.flatnonzero(~(side * np.diff(rising(points)) >= 0))
        if not broken.size:
            break
        start = points[broken[0]]
        points = np.linspace(points[max(broken[0] - 1, 0)], points[broken[0] + 1], 64)
    return float(start if broken.size else points[-1])
