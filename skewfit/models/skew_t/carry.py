"""Which maxima of a subsample go on to more rows."""

from typing import TYPE_CHECKING

import numpy as np

from skewfit.models.skew_t.explore import affordable
from skewfit.models.skew_t.frontier import softened
from skewfit.models.skew_t.parametrization import Parametrization
from skewfit.models.skew_t.starts import seeds
from skewfit.models.skew_t_family.shapes import lengths
from skewfit.numerics.arrays import Floats, Mask
from skewfit.search.objective import Objective
from skewfit.search.runs import Runs, Starts

if TYPE_CHECKING:
    from skewfit.models.skew_t.objective import SkewTObjective


def carried_starts(stage: "SkewTObjective", found: Runs, earlier: Objective) -> Starts:
    sample, parametrization = stage.sample, stage.parametrization
    slack = 2 * parametrization.d + earlier.slack + earlier.rival_slack * ~found.on_frontier
    close = found.values > found.values[0] - slack
    close &= ~_is_shadowed(parametrization, found)
    inside, edge = found[~found.on_frontier & close], found[found.on_frontier & close]
    if not len(inside):
        # Few rows flatter the frontier, so the best interior maximum always goes on.
        inside = found[~found.on_frontier][:1]
    room = max(3, affordable(sample, 2 * parametrization.d + 2, budget=2e10))
    inside, edge = inside[:room], edge[:room]
    starts = Starts.resuming(inside) + Starts.resuming(edge)
    if len(edge):
        # More rows can turn an infinite alpha into a large one.
        starts += Starts.of(
            softened(stage, edge.points, edge.tasks, earlier.sample.rows / (10 * parametrization.d))
        )
    if stage.model.skewed and is_nearly_normal(parametrization, inside.points).any():
        # The maxima then follow the chance skewness of these very rows, which fewer rows cannot show.
        fit = seeds(sample, stage.model)[0]
        directions, skewness = fit.skew_directions()
        rivals = np.flatnonzero(skewness >= 0.7 * skewness[0])[:room]
        nearly = inside[is_nearly_normal(parametrization, inside.points)][:1]
        tau = parametrization.unpack(nearly.points).tau[0]
        matched = Starts.of(fit.matched(directions[rivals], skewness[rivals], tau))
        starts = starts[~is_nearly_normal(parametrization, starts.points)] + Starts.resuming(nearly) + matched
    return starts


def _is_shadowed(parametrization: Parametrization, found: Runs) -> Mask:
    """Frontier runs behind an interior one of the same direction, which can get there by itself."""
    at = parametrization.unpack(found.points)
    slants = at.eta @ at.spread()[0]
    directions = slants / np.maximum(lengths(slants), 1e-300)[:, None]
    shadows = (directions @ directions.T > 0.9) & ~found.on_frontier & (lengths(slants) > 3)
    return found.on_frontier & np.tril(shadows, -1).any(axis=1)


def is_crossed(stage: "SkewTObjective", edges: Starts, runs: Runs) -> Mask:
    """Edges at which a steep interior maximum leaves many rows outside. They were a subsample's luck."""
    parametrization, best = stage.parametrization, runs[~runs.on_frontier].winners()
    if not len(best):
        return np.zeros(len(edges.tasks), dtype=bool)
    at = parametrization.unpack(best.points)
    own, slants = at.slant()[0], parametrization.unpack(edges.points).eta @ at.spread()[0]
    outside = np.count_nonzero(stage.slants(best.points, best.tasks) < 0)
    is_firm = lengths(own) > 10 and outside > 10 + 3 * (parametrization.p + parametrization.d)
    return is_firm & (slants @ own > 0.9 * lengths(slants) * lengths(own))


def is_nearly_normal(parametrization: Parametrization, points: Floats) -> Mask:
    at = parametrization.unpack(points)
    return (at.tau < 0.05) & (lengths(at.slant()) < 1.5)
