"""How the search is steered: which starts it tries at each stage, and which runs are duplicates."""

from dataclasses import replace
from typing import Self

import numpy as np

from skewfit.models.scalar.objective import ScalarObjective
from skewfit.models.scalar.starts import (
    directions,
    edge_starts,
    has_many_terms,
    reshaped,
    rival_starts,
    softened,
)
from skewfit.models.skew_t_family.parts import FamilyDuplicates, FamilyStrategy
from skewfit.models.skew_t_family.shapes import TAU_UNIT, lengths
from skewfit.numerics.arrays import Floats, Mask
from skewfit.search.optimize import ROUGH, optimize
from skewfit.search.runs import Runs, Starts
from skewfit.search.sample import LARGE_SAMPLE
from skewfit.search.subsample import first_stage

# Most of these are lengths of a skew. At and just inside the frontier there are often several maxima, so a
# best run is tried again with others.
_EDGE, _SHARP_EDGE = 40.0, 400.0  # for starts whose edge touches the rows
_SKEWED, _STEEPER = 2, 6  # a best run past the first is tried this many times as steep, unless it is `_STEEP`
_STEEP, _GENTLER = 50, np.array([8.0, 30.0])  # one past this gets these, at the same medians
_VERY_STEEP, _SOFTER = 200, (25.0, 100.0)  # one past this also gets these, at the same edge
# With few rows, skews of this length change their sign at each of these values of a standardised term.
_FEW_ROWS, _TURNING, _TURNING_POINTS = 200, 20, np.linspace(-1.5, 1.5, 7)
_CLEAR = 5
_MOST_CARRIED = 4  # maxima, from a subsample
_CARRIED_PER_ROW = 10  # a subsample of n rows shows no alpha beyond about n over this
_LIGHT_TAU, _SLIGHT, _REVERSED = 0.05, 1.5, 0.6  # a fit within the first two is also tried on the other side
_HOPPING = 20.0  # the most skew for a hop
_SCALE_HOPS = (-1.5, -0.5, 0.5, 1.5)  # in log omega's slopes
_FRESH, _FRESH_IF_LIGHT = 2, 5  # for the fresh starts of a replicate or a profile


class ScalarStrategy(FamilyStrategy[ScalarObjective]):
    """A search from moderate starts, and then from steep ones beside the best."""

    def explore(self) -> Runs:
        own = self.objective
        runs = optimize(own, Starts.of(own.starts().points, *rival_starts(own)), ROUGH)
        best = own.distinct(runs)[:2]
        if not own.model.skewed or own.model.method == "bayes" or not len(best):
            return runs
        if has_many_terms(own) and own.slack:
            return runs  # these rows are a subsample, whose frontier says little of the whole sample's
        steep = Starts.of(*self._steep_starts(best.points))
        return runs + optimize(replace(own, rival_slack=0.0), steep, ROUGH, runs.best_so_far(1))

    def _steep_starts(self, best: Floats) -> list[Floats]:
        """Return batches of points for the maxima near the frontier, which no moderate start reaches."""
        own, point, axes = self.objective, best[0], directions(self.objective)
        points = [edge_starts(own, best, _EDGE), edge_starts(own, best[:1], _SHARP_EDGE)]
        size = lengths(a := point[own.layout.a])
        if size > _SKEWED:
            sizes = _GENTLER if size > _STEEP else np.array([_STEEPER * size])
            points.append(reshaped(own, point, a / size * sizes[:, None]))
        if size > _VERY_STEEP:
            points += [softened(own, best[:1], largest) for largest in _SOFTER]
        if len(axes) > 2 and own.sample.rows <= _FEW_ROWS:
            # An infinite skew may change its sign between any two rows. The first two terms are tried.
            turned = axes[2:6, None] + _TURNING_POINTS[:, None] * axes[0]
            points.append(reshaped(own, point, _TURNING * turned.reshape(-1, len(a))))
        return points

    def carried(self, found: Runs, earlier: Self) -> Starts:
        own, few = self.objective, earlier.objective
        close = super().carried(found, earlier).points[:_MOST_CARRIED]
        a = close[:, own.layout.a]
        # Few rows flatter the frontier. A steep maximum is dropped if a better one has an alpha above 5 in
        # its direction, since the run from that can get there by itself.
        is_covered = np.tril(a @ a.T > _CLEAR * lengths(a)[:, None], -1).any(axis=1) & (lengths(a) > _STEEP)
        points = [softened(own, close[~is_covered], few.sample.rows / _CARRIED_PER_ROW)]
        if own.model.skewed and close[0, -1] < _LIGHT_TAU and lengths(a[0]) < _SLIGHT:
            # The sign of a slight skew is that of these very rows, which fewer rows cannot show.
            sides = _REVERSED * directions(own)[:2]
            points.append(reshaped(own, close[0], sides[sides @ a[0] < 0.1]))
        return Starts.of(*points)

    def neighbours(self, best: Runs) -> Starts:
        """Return hops along the slopes of the location and the scale, where outlying rows hold maxima."""
        own = self.objective
        inside = Runs.at(softened(own, best.points, _HOPPING))
        found = super().neighbours(inside)
        if not (own.layout.scale.columns and self.has_heavy_tails(best) and own.sample.rows <= LARGE_SAMPLE):
            return found
        slopes = np.eye(own.size)[own.layout.gamma][1:3]
        return found + Starts.of(*[inside.points + size * slopes for size in _SCALE_HOPS])

    def similar_starts(self, maxima: Runs) -> Starts:
        """Return the usual ones inside the frontier, since other data have another edge."""
        return Starts.of(softened(self.objective, super().similar_starts(maxima).points, _STEEP))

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


class ScalarDuplicates(FamilyDuplicates[ScalarObjective]):
    """Runs are told apart by their parameters, and always by the sign of their skew."""

    def places(self, points: Floats) -> Floats:
        layout, places, a = self.objective.layout, points.copy(), points[:, self.objective.layout.a]
        # Under heavy tails, and at an edge, single rows can hold maxima of their own.
        sharpness = np.exp(-layout.typical_log_scale(points)) * np.hypot(1, lengths(a)) * (1 + points[:, -1])
        places[:, layout.beta] *= sharpness[:, None]
        places[:, layout.a], places[:, -1] = np.arcsinh(a), np.log(TAU_UNIT + points[:, -1])
        return np.c_[places, np.sign(a @ layout.skew.constant)]
