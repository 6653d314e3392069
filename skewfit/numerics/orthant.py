"""This module gives orthant probabilities of the normal and the t, with a small relative error in the tails.

The event is `factor` W <= S `bounds` + `offsets`, where W is standard normal and S² is χ²/ν.
Coordinates are drawn one at a time within their limits (Genz 1992), from shifted normals
(Botev 2017), and the importance weights are averaged over the unit cube.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from skewfit.numerics import cubature
from skewfit.numerics import scipy_special as special
from skewfit.numerics.arrays import Floats
from skewfit.numerics.special import LOG_2, LOG_2PI, NORMAL_BEYOND, log_complement, log_sum
from skewfit.numerics.staircase import Staircase, build_staircase
from skewfit.numerics.student import log_divisor_density
from skewfit.numerics.tilting import minimax_tilt

# It gives the log of a factor, which is at most 1, at points whose coordinates run along the last axis.
LogFactor = Callable[[Floats], Floats]

_FAR = 1e3  # So many standard deviations out, a normal's tail is exponential to about 1e-6.
_LARGEST_BOUND = 1e100  # Its square is still a float.


def log_orthant(
    factor: Floats,
    bounds: Floats,
    nu: float = math.inf,
    offsets: Floats | float = 0.0,
    log_factor: LogFactor | None = None,
    log_scale: float = 0.0,
) -> tuple[float, float]:
    """Return the logs of exp(log_scale) times the probability, and of its error.

    `factor` is (n, n), and `bounds` is (n,). With `log_factor`, each outcome is weighted by that factor at
    the point `factor` W / S.
    """
    has_divisor = nu <= NORMAL_BEYOND
    if not has_divisor and (excess := -float(bounds.min()) / 1e50) > 2:
        # So far out, the log probability grows as the square of the distance.
        value = log_orthant(factor, bounds / excess)[0] * excess * excess
        return value, value

    def scaled(log_s: Floats | float) -> list[Floats]:
        """Return each constraint's bound, given log S."""
        with np.errstate(over="ignore", divide="ignore"):
            return [
                np.sign(bound) * np.minimum(np.exp(log_s + np.log(abs(bound))), _LARGEST_BOUND) + offset
                for bound, offset in zip(*np.broadcast_arrays(bounds, offsets), strict=True)
            ]

    centre = _typical_log_divisor(factor, bounds, nu, scaled) if has_divisor else 0.0
    typical = np.array(scaled(centre))
    plain = build_staircase(factor, typical)
    tilt = minimax_tilt(plain, typical)
    ceiling = tilt.log_ceiling + log_scale
    if has_divisor:
        ceiling += float(_draw_divisor(np.array([-LOG_2]), centre, nu)[1][0])
    if ceiling < -1e10:
        # Rounding now swamps the weights, and the ceiling is the log probability to seven digits.
        return ceiling, ceiling

    def log_weights(stairs: Staircase, log_u: list[Floats]) -> Floats:
        log_s, weight = _draw_divisor(log_u[0], centre, nu) if has_divisor else (np.array(0.0), np.array(0.0))
        x, normal_weight = draw_within(stairs, scaled(log_s), tilt.shifts(stairs), log_u[has_divisor:])
        if log_factor is not None:
            with np.errstate(over="ignore"):
                weight = weight + log_factor(stairs.rows_at(x) * np.exp(-np.maximum(log_s, -690))[..., None])
        return weight + normal_weight + log_scale

    plans = [plain]
    merged = build_staircase(factor, typical, merge=True)
    if not all(merged.steps) and np.abs(tilt.shifts(merged)).max() < _FAR:
        plans.insert(0, merged)
    dimensions = len(bounds) + has_divisor - (log_factor is None)
    smooth = len(plans) == 1 and log_factor is None
    return cubature.log_mean([partial(log_weights, stairs) for stairs in plans], dimensions, ceiling, smooth)


def _typical_log_divisor(
    factor: Floats, bounds: Floats, nu: float, scaled: Callable[[float], list[Floats]]
) -> float:
    """Return roughly the most likely log S given the event. A distant event needs a small S."""
    t = math.log(math.sqrt(nu) / math.hypot(math.sqrt(nu), min(bounds.min(), 0)))
    for _ in range(25):
        limits = np.array(scaled(t))
        tilt = minimax_tilt(build_staircase(factor, limits), limits)
        # At the peak, this slope of the log probability in t balances the divisor's own, ν(1 - S²).
        slope = float(tilt.multipliers @ (limits - np.array(scaled(-math.inf))))
        goal = t - math.log(math.exp(2 * t) - slope / nu) / 2 if slope < 0 else math.log1p(slope / nu) / 2
        if abs(goal - t) < 0.1 / math.sqrt(nu + 1):
            return goal
        t = goal if goal < t else (t + goal) / 2
    return t


def _draw_divisor(log_u: Floats, centre: float, nu: float) -> tuple[Floats, Floats]:
    """Return log S and its log importance weight, from a gamma of shape ν for S itself.

    Given the event, S has the density S^(ν - 1) times a log-concave factor. This proposal replaces
    that factor by its tangent at `centre`, so the weights are bounded.
    """
    if nu > 1e6:
        # The gamma quantile is slow and inexact here, and its log is all but normal.
        score = special.ndtri_exp(log_u)
        t = centre + score / math.sqrt(nu)
        return t, log_divisor_density(t, nu) + (score**2 + LOG_2PI - math.log(nu)) / 2
    gamma, low = np.empty_like(log_u), log_u < -1e-3
    gamma[low] = special.gammaincinv(nu, np.exp(log_u[low]))
    gamma[~low] = special.gammainccinv(nu, -np.expm1(log_u[~low]))
    leading_term = (log_u + math.lgamma(nu + 1)) / nu
    step = np.where(gamma > 1e-20, np.log(np.maximum(gamma, 1e-20)), leading_term) - math.log(nu)
    proposal = log_divisor_density(step / 2, 2 * nu) - LOG_2
    return centre + step, log_divisor_density(centre + step, nu) - proposal


def draw_within(
    stairs: Staircase, bounds: list[Floats], shifts: Floats, log_u: list[Floats]
) -> tuple[list[Floats], Floats]:
    """Turn uniforms into normal coordinates that meet the constraints, and give their log weight.

    With one uniform too few, the last coordinate is integrated out and not drawn.
    """
    x: list[Floats] = []
    weight = np.array(0.0)
    for k, shift in enumerate(shifts):
        low, high = stairs.limits(x, bounds)
        u = log_u[k] if k < len(log_u) else None
        if len(stairs.steps[k]) == 1:
            point, part = _draw_below(high, shift, u)
        else:
            point, part = _draw_between(low, high, shift, u)
        x.append(point)
        weight = weight + part
    return x, weight


def _normal_quantile(log_p: Floats) -> Floats:
    """Return Φ⁻¹(p).

    SciPy's loses digits far out, where the weights magnify that, so a Newton step is added.
    """
    x = special.ndtri_exp(log_p)
    far = x < -20
    x[far] += (special.log_ndtr(x[far]) - log_p[far]) / x[far]
    return x


def _draw_below(high: Floats, shift: float, log_u: Floats | None) -> tuple[Floats, Floats]:
    """Return a shifted normal below `high`, and its log weight. With no uniform, only the weight counts."""
    if log_u is None:
        return high, special.log_ndtr(high)
    w = high - shift
    log_mass = special.log_ndtr(w)
    x = shift + _normal_quantile(log_u + log_mass)
    weight = log_mass + shift * (shift / 2 - x)
    if (w < -_FAR).any():
        # So far out the shifted normal is an exponential, and the terms above cancel to noise.
        rate = np.maximum(-w, _FAR)
        x = np.where(w < -_FAR, high + log_u / rate, x)
        weight = np.where(w < -_FAR, -(x**2 + LOG_2PI) / 2 - np.log(rate) - log_u, weight)
    return x, weight


def _draw_between(low: Floats, high: Floats, shift: float, log_u: Floats | None) -> tuple[Floats, Floats]:
    """Return what `_draw_below` does, for a coordinate that is bounded on both sides."""
    shift = 0.0 if log_u is None else shift
    low, high = (np.clip(v - shift, -1e6, 1e6) for v in (low, high))
    # Mirror an interval on the right, where Φ rounds to 1.
    mirrored = low > -high
    start = special.log_ndtr(np.where(mirrored, -high, low))
    end = special.log_ndtr(np.where(mirrored, -low, high))
    log_mass = end + log_complement(start - end)
    if log_u is None:
        return high, log_mass
    level = np.logaddexp(start, np.where(mirrored, log_complement(log_u), log_u) + log_mass)
    x = shift + np.where(mirrored, -1, 1) * _normal_quantile(np.minimum(level, -1e-300))
    return x, log_mass + shift * (shift / 2 - x)


class TruncatedNormal:
    """This is the distribution of X = `factor` W given X <= `bounds` (m,), for standard normal W."""

    def __init__(self, factor: Floats, bounds: Floats) -> None:
        self._bounds = bounds
        self._stairs = build_staircase(factor, bounds)
        self._tilt = minimax_tilt(self._stairs, bounds)

    def _weighted(self, log_u: list[Floats]) -> tuple[Floats, Floats]:
        x, log_weight = draw_within(self._stairs, list(self._bounds), self._tilt.shifts(self._stairs), log_u)
        return self._stairs.rows_at(x), log_weight

    def nodes(self) -> tuple[Floats, Floats]:
        """Return points (nodes, m) and weights (nodes,) that sum to 1, for taking expectations."""
        m = len(self._bounds)
        if m <= 3:
            log_u, log_rule = cubature.product_rule(m, 1 / 10 if m == 3 else 1 / 48)
        else:
            log_u, log_rule = list(np.log(cubature.sobol_points(m, 2**18))), np.array(0.0)
        points, log_weight = self._weighted(log_u)
        log_weight = (log_weight + log_rule).ravel()
        return points.reshape(-1, m), np.exp(log_weight - log_sum(log_weight))

    def draw(self, rng: np.random.Generator, n: int) -> Floats:
        """Return exact draws (n, m). The tilt keeps the acceptance rate high however rare the region is."""
        kept, count = [], 0
        while count < n:
            uniforms = -rng.standard_exponential((len(self._bounds) + 1, max(n - count, 256)))
            points, log_weight = self._weighted(list(uniforms[1:]))
            kept.append(points[uniforms[0] < log_weight - self._tilt.log_ceiling])
            count += len(kept[-1])
        return np.concatenate(kept)[:n]
