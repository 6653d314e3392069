"""The starts are symmetric fits to the intervals and the scale's terms, which are then skewed.

A *skew* here is a row of alpha's coefficients a. Its length is the root mean square of the rows' alphas.
"""

from dataclasses import replace
from typing import Self

import numpy as np

from skewfit.models.scalar.objective import ScalarObjective
from skewfit.models.skew_t_family.specification import MANY_COEFFICIENTS, VERY_HEAVY_TAU
from skewfit.models.symmetric_fits import SymmetricFit, rival_fits
from skewfit.numerics import skew_t
from skewfit.numerics.arrays import Floats, Mask, lengths
from skewfit.numerics.newton import Status
from skewfit.numerics.wedge import QUICK
from skewfit.search.objective import ROUGH, Precision, optimize
from skewfit.search.runs import Runs, Starts
from skewfit.search.stages import Strategy, first_stage

_SEED_PRECISION = Precision(1e-2, 1e-2)  # a symmetric fit is only a start
# The lengths of the starts' skews: constant ones, and those along a term.
_SLIGHT, _MODERATE, _STRONG, _ALONG_A_TERM = 1.2, 3, 6, 2
_WITH_MANY_TERMS = 1.5  # the one length that is tried where steps are expensive
_ROWS_PER_COEFFICIENT = 5  # with fewer, a first fit's residuals do not show the errors' shape
_MOST_SKEW_TERMS = 4  # that get starts of their own
_QUARTILE_ODDS = np.log([[1 / 3], [1.0], [3.0]])


def has_many_terms(objective: ScalarObjective) -> bool:
    """Return whether steps are expensive, and the rows enough that a few starts will do."""
    return MANY_COEFFICIENTS < objective.size < objective.sample.rows / _ROWS_PER_COEFFICIENT


def standard_starts(objective: ScalarObjective) -> Starts:
    """Return the heaviest-tailed symmetric fit as it is, and each symmetric fit skewed in several ways."""
    seeds = _symmetric_seeds(objective)
    if not objective.model.skewed:
        return Starts.of(seeds)
    constant, terms = np.split(directions(objective), [2])
    if has_many_terms(objective):
        return Starts.of(reshaped(objective, seeds[0], _WITH_MANY_TERMS * constant))
    usual = np.r_[_SLIGHT * constant, _STRONG * constant, _ALONG_A_TERM * terms]
    skews = (usual, usual, _MODERATE * constant)  # the very heavy tail gets fewer
    return Starts.of(seeds[-1:], *(reshaped(objective, *pair) for pair in zip(seeds, skews, strict=False)))


def rival_starts(objective: ScalarObjective) -> list[Floats]:
    """Return batches of points with other slopes, which only heavy tails can make into maxima."""
    points = []
    for fit in rival_fits(objective.sample, objective.model.fixed_nu):
        points.append(_symmetric_point(objective, fit))
        if objective.model.skewed:
            points.append(reshaped(objective, points[-1][0], _MODERATE * directions(objective)[:2]))
    return points


def edge_starts(objective: ScalarObjective, points: Floats, alpha: float) -> Floats:
    """Return each point with a constant skew of ±`alpha`, and slid until its edge touches the rows."""
    layout, sample, skews = objective.layout, objective.sample, alpha * directions(objective)[:2]
    points = np.concatenate([reshaped(objective, point, skews) for point in points])
    extents = sample.values[0, -1] if layout.is_censored else np.zeros(sample.rows)
    for point in points:
        side = np.sign(point[layout.a] @ layout.skew.constant) or 1.0
        # Each row moves by about its own scale, or if that would move some backwards, all move alike.
        direction = shift_map(objective, point).sum(axis=1)
        if not (direction @ sample.x).min() > 0:
            direction = sample.constant
        rates, is_bounded = direction @ sample.x, side * extents < np.inf
        depths = side * layout.residuals(point[None], sample.values[:1])[0]
        if rates.min() > 0 and is_bounded.any():
            point[layout.beta] += side * (depths / rates)[is_bounded].min() * direction
    return points


def directions(objective: ScalarObjective) -> Floats:
    """Return skews of length 1, each followed by its opposite: first a constant one, then one for a term."""
    constant = objective.layout.skew.constant
    axes = np.linalg.qr(np.c_[constant, np.eye(len(constant))])[0].T[: 1 + _MOST_SKEW_TERMS]
    return np.stack([axes, -axes], axis=1).reshape(-1, len(constant))


def reshaped(objective: ScalarObjective, point: Floats, skews: Floats, tau: float | None = None) -> Floats:
    """Return a point for each of the `skews`, with about the medians and interquartile range of `point`."""
    layout, points = objective.layout, np.tile(point, (1 + len(skews), 1))
    points[1:, layout.a], points[1:, -1] = skews, point[-1] if tau is None else tau
    sizes, nu = lengths(points[:, layout.a]), 1 / np.maximum(points[:, -1], 1e-9)
    low, middle, high = skew_t.quantile(_QUARTILE_ODDS, sizes, nu, QUICK)
    stretch = (high - low)[0] / (high - low) if layout.scale.spans_constant else np.ones(len(points))
    # A row's median is taken to be proportional to its delta = alpha / sqrt(1 + alpha²).
    alphas = layout.skew.at(points[:, layout.a], objective.sample.values[:1])
    deltas = alphas / np.hypot(1, alphas) * np.hypot(1, sizes)[:, None] / np.maximum(sizes, 1e-300)[:, None]
    medians = np.broadcast_to(deltas * (middle * stretch)[:, None], (len(points), objective.sample.rows))
    if not layout.is_volatility:
        points[:, layout.beta] += (medians[0] - medians) @ shift_map(objective, point).T
    points[:, layout.gamma] += np.log(stretch)[:, None] * layout.scale.constant
    return points[1:]


def softened(objective: ScalarObjective, points: Floats, largest: float) -> Floats:
    """Return the points with no skew longer than `largest`, so that a row beyond the edge does less harm."""
    points, skew = points.copy(), objective.layout.a
    points[:, skew] *= largest / np.maximum(lengths(points[:, skew]), largest)[:, None]
    return points


def shift_map(objective: ScalarObjective, point: Floats) -> Floats:
    """Return the map (p, rows) from shifts of the rows' xi, in omegas, to the nearest change of beta."""
    sample = objective.sample
    x = sample.x / np.exp(objective.layout.log_scales(point[None], sample.values[:1]))
    weighted = x * sample.row_weights
    gram = weighted @ x.T
    return np.linalg.solve(gram + np.diag(1e-12 * np.diag(gram) + 1e-300), weighted)


def _symmetric_seeds(objective: ScalarObjective) -> Floats:
    """Return a symmetric fit for each weight of tail. One that meets a pole gives way to its start."""
    fits = SymmetricFit.preliminary(objective.sample, objective.model.fixed_nu)
    if has_many_terms(objective):
        fits = fits[-1:]
    elif objective.model.fixed_nu is None:
        fits.append(replace(fits[-1], tau=VERY_HEAVY_TAU))
    points = np.concatenate([_symmetric_point(objective, fit) for fit in fits])
    # With any nu fixed, each run keeps the tau that it starts with. As separate tasks they do not compete.
    symmetric = replace(objective.with_options(family="t", nu=1.0), constraints=None)
    alone = Starts.inside(points, np.arange(len(points)))
    runs = optimize(symmetric, alone, _SEED_PRECISION, np.full(len(points), -np.inf))
    return np.where((runs.status == Status.CONVERGED)[:, None], runs.points, points)


def _symmetric_point(objective: ScalarObjective, fit: SymmetricFit) -> Floats:
    """Return a point (1, size) with the fit's location, its scale in every row, and no skew."""
    layout = objective.layout
    point = np.zeros((1, layout.size))
    point[0, layout.beta], point[0, -1] = fit.beta[:, 0], fit.tau
    point[0, layout.gamma] = (layout.log_unit - np.log(fit.whitener[0, 0])) * layout.scale.constant
    return point


# Which starts the search tries at each stage.

# Most of these values are lengths of a skew.
_EDGE, _SHARP_EDGE = 40.0, 400.0  # of the starts whose edge touches the rows
_STEEP = 50  # past this, a skew is as good as on the frontier
_CLEAR = 5  # past this, a skew's direction means something
# With so few rows, starts with this skew change its sign at each of these values of a standardised term.
_FEW_ROWS, _TURNING, _TURNING_POINTS = 200, 20, np.linspace(-1.5, 1.5, 7)
_LONG_SERIES = 500  # rows
_MOST_CARRIED = 4  # the maxima of a subsample that go on to more rows
_ROWS_PER_ALPHA = 10  # a subsample of n rows shows no alpha beyond about n over this
_STEEPEST_HOP = 20.0  # a hop moves rows across the edge, so it starts from no more skew than this
# The skew of the fresh starts of a replicate or a profile, and the skew and tau of those with light tails.
_FRESH, _FRESH_IF_LIGHT, _LIGHT_TAU = 2, 5, 0.05


class ScalarStrategy(Strategy[ScalarObjective]):
    """The search runs from moderate starts, and then from steep ones beside the best."""

    def explore(self) -> Runs:
        own = self.objective
        runs = optimize(own, Starts.of(own.starts().points, *rival_starts(own)), ROUGH)
        best = own.distinct(runs)[:2]
        if not own.model.skewed or own.model.method == "bayes" or not len(best):
            return runs
        if has_many_terms(own) and own.slack:
            return runs  # these rows are a subsample, whose frontier says little of the whole sample's
        if (
            own.layout.is_volatility
            and own.sample.rows >= _LONG_SERIES
            and lengths(best.points[:1, own.layout.a])[0] < _MODERATE
        ):
            return runs  # so many returns lie on both sides of the centre that an edge cannot win
        steep = Starts.of(*self._steep_starts(best.points))
        return runs + optimize(replace(own, rival_slack=0.0), steep, ROUGH, runs.best_so_far(1))

    def _steep_starts(self, best: Floats) -> list[Floats]:
        """Return batches of points for the maxima near the frontier, which no moderate start reaches."""
        own, point, axes = self.objective, best[0], directions(self.objective)
        points = [edge_starts(own, best, _EDGE), edge_starts(own, best[:1], _SHARP_EDGE)]
        if len(axes) > 2 and own.sample.rows <= _FEW_ROWS:
            # An infinite skew may change its sign between any two rows. The first two terms are tried.
            turned = axes[2:6, None] + _TURNING_POINTS[:, None] * axes[0]
            points.append(reshaped(own, point, _TURNING * turned.reshape(-1, axes.shape[1])))
        return points

    def carried(self, found: Runs, earlier: Self) -> Starts:
        own, few = self.objective, earlier.objective
        close = super().carried(found, earlier).points[:_MOST_CARRIED]
        a = close[:, own.layout.a]
        # Few rows flatter the frontier. A steep maximum is dropped if a better one is clearly skewed in its
        # direction, since the run from that can get there by itself.
        is_covered = np.tril(a @ a.T > _CLEAR * lengths(a)[:, None], -1).any(axis=1) & (lengths(a) > _STEEP)
        return Starts.of(softened(own, close[~is_covered], few.sample.rows / _ROWS_PER_ALPHA))

    def neighbours(self, best: Runs) -> Starts:
        return super().neighbours(Runs.at(softened(self.objective, best.points, _STEEPEST_HOP)))

    def fresh_starts(self, best: Runs, thorough: bool) -> Starts:
        """Return the best fit skewed both ways, and if `thorough` also with light tails and at each edge."""
        few = replace(self.objective, sample=first_stage(self.objective))
        if not few.model.skewed:
            return few.starts() if thorough else Starts.resuming(best[:0])
        point, sides = softened(few, best.points, _STEEP), directions(few)[:2]
        moderate = reshaped(few, point[0], _FRESH * sides)
        if not thorough:
            return Starts.of(moderate)
        light = reshaped(few, point[0], _FRESH_IF_LIGHT * sides, None if few.model.fixed_nu else _LIGHT_TAU)
        return Starts.of(moderate, light, edge_starts(few, point, _EDGE))

    def is_identified(self) -> Mask:
        layout = self.objective.layout
        blocks = [slice(layout.p + 1), layout.scale.columns, layout.skew.columns]
        return np.all([self.objective.sample.has_full_rank(block) for block in blocks if block], axis=0)
