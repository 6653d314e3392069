"""Orthant probabilities of the normal and the t, with a small relative error in the tails.

The event is `factor` W <= S `bounds` + `offsets`, where W is standard normal and S² is χ²/ν.
Coordinates are drawn one at a time within their limits (Genz 1992), from shifted normals
(Botev 2017), and the importance weights are averaged over the unit cube.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from skewfit.numerics import cubature, plackett
from skewfit.numerics import scipy_special as special
from skewfit.numerics.arrays import Floats, Integers, blocks
from skewfit.numerics.quadrature import knots_around, log_integrals
from skewfit.numerics.roots import solve_between
from skewfit.numerics.special import (
    EPSILON,
    LOG_2,
    LOG_2PI,
    NORMAL_BEYOND,
    log_complement,
    log_cosh,
    log_sum,
    normal_hazard,
    soft_log_square,
)
from skewfit.numerics.student import log_divisor_density, log_t_cdf, skewing_argument

# A staircase rotates the constraints so that they can be met one coordinate at a time.

# A row that keeps less than this fraction of its length after a step nearly repeats that step's row.
_NEARLY_DEPENDENT = 0.2


@dataclass(frozen=True, eq=False)
class Staircase:
    """The constraints `matrix` x <= bounds. Those in `steps[k]` involve x[k] and no later coordinate."""

    matrix: Floats
    steps: list[list[int]]

    def limits(self, earlier: list[Floats], bounds: list[Floats]) -> tuple[Floats, Floats]:
        """Return the interval that is left for the next coordinate, given the earlier ones."""
        k = len(earlier)
        low, high = np.array(-np.inf), np.array(np.inf)
        for row in self.steps[k]:
            used = sum(weight * x for weight, x in zip(self.matrix[row], earlier, strict=False))
            limit = (bounds[row] - used) / self.matrix[row, k]
            if self.matrix[row, k] > 0:
                high = np.minimum(high, limit)
            else:
                low = np.maximum(low, limit)
        return low, high

    def rows_at(self, x: list[Floats]) -> Floats:
        """Return `matrix` x, along a new last axis."""
        return np.stack(np.broadcast_arrays(*x), axis=-1) @ self.matrix.T


def build_staircase(factor: Floats, bounds: Floats, merge: bool = False) -> Staircase:
    """Return the staircase of a square `factor` of full rank, taking the tightest constraint first.

    A constraint that nearly depends on earlier ones would be a cliff in the integrand. With `merge`,
    its small free part comes first, unconstrained, and it shares the step of the last row it depends on.
    Working on the factor, not on its square, keeps that part accurate when it is 1e-12 long.
    """
    residual, room = factor.copy(), bounds.astype(float)
    waiting = list(range(len(factor)))
    columns: list[Floats] = []
    steps: list[list[int]] = []

    def take(row: int) -> Floats:
        """Project one row's direction out of all the rows; twice, as once leaves rounding errors behind."""
        direction, column = residual[row] / np.linalg.norm(residual[row]), np.zeros(len(factor))
        for _ in range(2):
            column += (part := residual @ direction)
            residual[:] -= np.outer(part, direction)
        residual[row] = 0
        waiting.remove(row)
        return column

    while waiting:
        choices = _unpaired(residual, waiting) if merge else waiting
        tightness = room[choices] / np.linalg.norm(residual[choices], axis=1)
        row = choices[int(np.argmin(tightness))]
        column = take(row)
        room -= column * -normal_hazard(tightness.min())
        is_dependent = np.linalg.norm(residual, axis=1) < _NEARLY_DEPENDENT * np.abs(column)
        shared = [other for other in waiting if merge and is_dependent[other]]
        columns = [*map(take, shared), *columns, column]
        steps = [*([] for _ in shared), *steps, [row, *shared]]
    return Staircase(np.column_stack(columns), steps)


def _unpaired(residual: Floats, waiting: list[int]) -> list[int]:
    """Return the rows with no nearly parallel partner, if there are any.

    A pair merges best when it is last.
    """
    unit = residual[waiting] / np.linalg.norm(residual[waiting], axis=1, keepdims=True)
    partners = ((unit @ unit.T) ** 2 * (1 + _NEARLY_DEPENDENT**2) > 1).sum(axis=1) - 1
    return [row for row, count in zip(waiting, partners, strict=True) if not count] or waiting


# The minimax tilt is the shift of each normal that makes a rare region common.
#
# Λ(w) is the hazard φ(w)/Φ(w). `unit` (n, n) is the constraints' lower triangular matrix, scaled to a unit
# diagonal, and `limits` (n,) are their bounds, scaled alike.

_MOST_STEPS, _MOST_HALVINGS = 100, 40  # These only stop a search that has gone wrong.
# A constraint is first given this least width, which then shrinks by this factor until the constraint's
# hazard is negligible.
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


# The draws and their weights.

# It gives the log of a factor, which is at most 1, at points whose coordinates run along the last axis.
LogFactor = Callable[[Floats], Floats]

_FAR = 1e3  # So many standard deviations out, a normal's tail is exponential to about 1e-6.
_LARGEST_BOUND = 1e100  # Its square is still a float.
# Three or four variables go first to `plackett.py`, which is many times faster, and must be this accurate.
_PLACKETT_ERROR = 1e-6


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

    if len(bounds) in (3, 4) and log_factor is None and not (has_divisor and np.any(offsets)):
        found, error = plackett.orthants(factor, bounds + offsets, nu)
        if error < _PLACKETT_ERROR * found:
            return math.log(found) + log_scale, math.log(error) + log_scale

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
    """The distribution of X = `factor` W given X <= `bounds` (m,), for standard normal W."""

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


# The multivariate normal distribution function at many points.

_POINTS_PER_BLOCK = 64  # Each point takes a whole rule for each pair, so this bounds the memory.


def log_normal_cdf(points: Floats, factor: Floats) -> Floats:
    """Return log P(`factor` W <= point) for each of `points` (n, m), where `factor` is lower triangular."""
    m = len(factor)
    points = np.clip(points, -1e100, 1e100)
    if not np.tril(factor, -1).any():
        return special.log_ndtr(points / np.diag(factor)).sum(axis=1)
    if m == 2:
        first, second = (points / np.diag(factor)).T
        return _bivariate(first, second, -factor[1, 0] / factor[1, 1])
    values = np.full(len(points), np.nan)
    if m == 3:
        for block in blocks(len(points), _POINTS_PER_BLOCK):
            found, error = plackett.orthants(factor, points[block], math.inf)
            values[block] = np.log(np.where(error < _PLACKETT_ERROR * found, found, np.nan))
    for row in np.flatnonzero(np.isnan(values)):
        values[row] = log_orthant(factor, points[row])[0]
    return values


def _bivariate(limit: Floats, offset: Floats, slope: float) -> Floats:
    """Return the log of the integral of φ(x) Φ(offset + slope x) up to `limit`.

    The integrand's log curves at least as much as φ's, so nothing counts beyond 10 from its peak.
    """

    def minus_slope(x: Floats, which: Integers) -> Floats:
        return x - slope * normal_hazard(offset[which] + slope * x)

    every = np.arange(len(limit))
    origin = np.zeros(len(limit))
    beyond = -2 * minus_slope(origin, every)
    peak = np.minimum(solve_between(minus_slope, np.minimum(beyond, 0), np.maximum(beyond, 0), 1e-3), limit)
    width = 1 / (1 + np.abs(minus_slope(peak, every)))

    # Steps are measured from the peak, so that a distant one still has distinct points around it.
    def integrand(step: Floats, which: Integers) -> Floats:
        x = peak[which, None] + step
        return special.log_ndtr(offset[which, None] + slope * x) - (x**2 + LOG_2PI) / 2

    return log_integrals(integrand, knots_around(origin, width, -10, np.minimum(limit - peak, 10)))[0]


# The bivariate skew t's distribution function, from line integrals.
#
# A point takes under 1 ms, and keeps its digits far into the tails, where Plackett's integrals cancel.
#
# In whitened variables, the probability beyond the radius r has a closed form for each unit of angle:
#
#     S = (K T(L sqrt((ν + 2)/(ν + r²))) + δ T(-sqrt((r² + L²)(ν + 2)/ν))) / π.
#
# Here K = (1 + r²/ν)^(-ν/2), L is the slant term alpha'z, δ = L / sqrt(r² + L²), and T is Student's
# distribution function on ν + 2 degrees of freedom. So the probability of a quadrant is 1 if it holds the
# origin, plus the integral of S over the angle of each edge that faces the origin, less that of each other.

_TOLERANCE = 1e-11  # This is each integral's relative error. It leaves room for their sum to cancel.
# A point of an edge at the distance h from the origin has r = h cosh(u). The angle past this u is 1e-17.
_LONGEST_U = 40.0
_KNOTS = np.array([0.0, 1.5, 4.0, 12.0])
# Nearer to 0, a bound's size changes nothing. Further out, the squares could overflow.
_LEAST_BOUND, _FURTHEST_BOUND = 1e-30, 1e30


def log_quadrants(bounds: Floats, cholesky: Floats, slant: Floats, nu: float) -> tuple[Floats, Floats]:
    """Return the logs of P(Z <= bounds) at each row of `bounds` (n, 2), and of its error.

    `cholesky` is the factor of Z's correlation matrix, and `slant` is alpha in the whitened variables. Where
    the terms cancel, as they do deep in a thin tail, the error is large or the answer is NaN.
    """
    h = np.copysign(np.abs(bounds).clip(_LEAST_BOUND, _FURTHEST_BOUND), bounds)
    cosine, sine = cholesky[1]
    # The rows of `cholesky` are the edges' normals. Each edge runs from the vertex along its tangent.
    tangents = np.array([[0.0, -1.0], [-sine, cosine]])
    starts = np.arcsinh((cosine * h - h[:, ::-1]) / sine / np.abs(h))
    across, along = np.sign(h) * (cholesky @ slant), np.broadcast_to(tangents @ slant, h.shape)
    with np.errstate(all="ignore"):
        edges = _edge_integrals(np.abs(h).ravel(), starts.ravel(), across.ravel(), along.ravel(), nu)
        # The terms are (n, 5): the origin's, and then two for each edge.
        origin = np.where((h > 0).all(axis=1), 0.0, -np.inf)
        logs, errors = (part.reshape(-1, 4) for part in edges)
        logs = np.c_[origin, logs]
        signs = np.c_[np.ones(len(h)), (np.sign(h)[:, :, None] * [-1, 1]).reshape(-1, 4)]
        top = logs.max(axis=1)
        value = top + np.log((signs * np.exp(logs - top[:, None])).sum(axis=1))
        rounding = top + np.log(_TOLERANCE + 16 * EPSILON * np.abs(top))
        error = log_sum(np.c_[errors, rounding])
    return np.where((np.abs(bounds) <= _FURTHEST_BOUND).all(axis=1), value, np.nan), error


def _edge_integrals(
    h: Floats, starts: Floats, across: Floats, along: Floats, nu: float
) -> tuple[Floats, Floats]:
    """Return the logs (edges, 2) of the integrals of S + F and of F along each edge, and of their errors.

    F is the first term of S. Where L is far below 0 the second all but cancels it, so S itself would be noise
    that no quadrature could resolve. On an edge, L = h (across + along sinh u) for u from `starts` upwards.
    """

    def integrand(u: Floats, which: Integers) -> Floats:
        edge, is_sum = which // 2, which % 2 == 0
        radius = h[edge, None] * np.cosh(u)
        linear = h[edge, None] * (across[edge, None] + along[edge, None] * np.sinh(u))
        values = log_t_cdf(skewing_argument(linear, radius, np.ones(1), nu, 2), nu + 2)
        values -= soft_log_square(radius, 1.0, 1 / nu) / 2
        length = np.hypot(radius[is_sum], linear[is_sum])
        log_ratio = log_t_cdf(-length * math.sqrt(1 + 2 / nu), nu + 2) - values[is_sum]
        values[is_sum] += np.log(2 + linear[is_sum] / length * np.exp(np.fmin(log_ratio, 0)))
        return values - log_cosh(u) - math.log(math.pi)

    low, nearest = np.maximum(starts, -_LONGEST_U), np.maximum(starts, 0)
    high = nearest + _LONGEST_U
    # The integrand can peak where r is least, where r² + L² is least, or at the cliff where L is 0.
    peaks = np.arcsinh(np.nan_to_num(np.c_[-across / (along + 1 / along), -across / along]))
    knots = np.c_[low, high, peaks, nearest[:, None] + _KNOTS, nearest[:, None] - _KNOTS]
    knots = np.sort(knots.clip(low[:, None], high[:, None]), axis=1)
    values, errors = log_integrals(integrand, knots.repeat(2, axis=0), _TOLERANCE)
    # What lies past both ends is at most their angle times K.
    cut_off = 2 - high - soft_log_square(h * np.cosh(high), 1.0, 1 / nu) / 2
    return values.reshape(-1, 2), np.logaddexp(errors.reshape(-1, 2), cut_off[:, None])
