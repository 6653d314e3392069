"""The mean of a positive function over the unit cube, in logs and with an error estimate."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from skewfit.numerics.arrays import Floats, Integers
from skewfit.numerics.special import EPSILON, log_sum

# It takes the log of each coordinate, as arrays that broadcast together, and gives the log of the function.
LogFunction = Callable[[list[Floats]], Floats]

# Sobol' points are added until the error is within both of these.
ABSOLUTE_GOAL, RELATIVE_GOAL = 5e-6, 2e-4

# Each dimension has the steps of the product rules to try, and the relative error that they must reach.
# Only a smooth function gets that far; in few dimensions the bar is higher, lest a rough one pass by chance.
_PRODUCT_RULES = {
    1: ((1 / 16, 1 / 64), 2e-9),
    2: ((1 / 8, 1 / 16, 1 / 32), 1e-7),
    3: ((1 / 5, 1 / 10), 1e-5),
    4: ((1 / 5,), 1e-5),
}
# The error is judged from so many shifted copies of the points, whose number doubles from first to most.
_SHIFTS, _FIRST_POINTS, _MOST_POINTS = 16, 512, 32_768
# Student's t on 15 degrees of freedom passes 4 about once in a thousand; the rest allows for skewness.
_STANDARD_ERRORS = 4.5
# A kink that runs across the axes can leave the coarser rules in agreement by chance.
_KINK_ALLOWANCE = 100
_BITS = 30  # Points with so many binary digits fit 32-bit integers.
# The first candidate is kept if its pilot's relative error is within this.
_GOOD_PILOT = 0.003
# This is the relative error that rounding can leave in steeply tilted weights.
_ROUNDING = 1e-9


def product_rule(dimensions: int, step: float) -> tuple[list[Floats], Floats]:
    """Return the log coordinates and log weights of a tanh-sinh rule, which comes within 1e-16 of each face.

    Each coordinate varies along its own axis, and the weights have all of those axes.
    """
    t = step * np.arange(-2 * (half := math.ceil(1.6 / step)), 2 * half + 1)
    logit = math.pi * np.sinh(t)
    log_u, log_rest = -np.logaddexp(0, -logit), -np.logaddexp(0, logit)
    log_weight = np.log(np.cosh(t)) + log_u + log_rest
    log_weight -= log_sum(log_weight)
    axes = np.meshgrid(*[log_weight] * dimensions, indexing="ij", sparse=True)
    return list(np.meshgrid(*[log_u] * dimensions, indexing="ij", sparse=True)), np.asarray(sum(axes))


def _product_mean(function: LogFunction, dimensions: int, step: float, smooth: bool) -> tuple[float, float]:
    """Return the logs of the mean and of its error, which is what dropping every other node changes."""
    log_u, log_weights = product_rule(dimensions, step)
    terms = function(log_u) + log_weights
    if not math.isfinite(mean := float(log_sum(terms.ravel()))):
        return mean, math.inf
    fractions = np.exp(terms - mean)
    signs = np.meshgrid(*[(-1.0) ** np.arange(terms.shape[-1])] * dimensions, indexing="ij", sparse=True)
    change = sum(abs((fractions * sign).sum()) for sign in [*signs, math.prod(signs)])
    change = change if smooth else _KINK_ALLOWANCE * change
    return mean, mean + math.log(change + _ROUNDING + 8 * EPSILON * abs(mean))


def sobol_points(dimensions: int, count: int) -> Floats:
    """Return the first points (dimensions, count) of a fixed scrambled Sobol' sequence."""
    return _shifted(_sobol(dimensions, max(count, _MOST_POINTS))[:, :count], 0)


@lru_cache(maxsize=8)
def _sobol(dimensions: int, count: int) -> Integers:
    """Return Sobol' points (dimensions, count) as integers of `_BITS` digits."""
    from scipy.stats import qmc

    points = qmc.Sobol(dimensions, bits=_BITS, seed=2003).random(count)
    return np.ascontiguousarray((points.T * 2**_BITS).astype(np.int32))


def _shifted(points: Integers, shift: int) -> Floats:
    """Return the points in the unit cube, randomised by a digital shift that keeps their balance."""
    digits = np.random.default_rng(shift).integers(2**_BITS, size=(len(points), 1), dtype=np.int32)
    return ((points ^ digits) + 0.5) / 2**_BITS


def log_mean(
    candidates: list[LogFunction], dimensions: int, log_ceiling: float, smooth: bool = False
) -> tuple[float, float]:
    """Return the logs of a mean and of its error, by whichever of several functions with that mean does best.

    The first is preferred. `log_ceiling` is about the largest value that they take: it bounds
    what the nodes may have missed when few of them carry any weight. `smooth` promises no kinks.
    """
    steps, allowed = _PRODUCT_RULES.get(dimensions, ((), 0.0))
    for step in steps:
        for function in candidates:
            value, error = _product_mean(function, dimensions, step, smooth)
            if error < value + math.log(allowed):
                return value, error

    count = _FIRST_POINTS
    pilots = [_shift_sums(function, dimensions, 0, count) for function in candidates]
    noise = [error - value if value > -math.inf else math.inf for value, error in map(_pool, pilots)]
    best = 0 if noise[0] < math.log(_GOOD_PILOT) else int(np.argmin(noise))
    sums = pilots[best]
    while True:
        value, error = _pool(sums - math.log(count))
        # A sliver along a face of the cube can hold no node, and the function may change there.
        error = float(np.logaddexp(error, value - math.log(_SHIFTS * count)))
        if error < min(math.log(ABSOLUTE_GOAL), value + math.log(RELATIVE_GOAL)) or count == _MOST_POINTS:
            break
        sums = np.logaddexp(sums, _shift_sums(candidates[best], dimensions, count, 2 * count))
        count *= 2
    if not error < value + math.log(0.1):
        error = max(error, log_ceiling + math.log(5 / (_SHIFTS * count)))
    return value, error


def _shift_sums(function: LogFunction, dimensions: int, start: int, stop: int) -> Floats:
    """Return the log of the function's sum over some of the points, for each shift."""
    points = _sobol(dimensions, _MOST_POINTS)[:, start:stop]
    return np.array([log_sum(function(list(np.log(_shifted(points, shift))))) for shift in range(_SHIFTS)])


def _pool(log_estimates: Floats) -> tuple[float, float]:
    """Return the logs of the mean of the shifts' estimates, and of its error."""
    value = float(log_sum(log_estimates)) - math.log(_SHIFTS)
    if value == -math.inf:
        return value, value
    deviation = float(np.std(np.exp(log_estimates - value), ddof=1))
    return value, value + math.log(_STANDARD_ERRORS * deviation / math.sqrt(_SHIFTS) + _ROUNDING)
