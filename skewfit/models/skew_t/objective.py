"""The skew t's likelihood as the search sees it."""

from dataclasses import dataclass

import numpy as np

from skewfit.models.skew_t import carry, explore, frontier
from skewfit.models.skew_t.chart import Chart, chart_of, lengths
from skewfit.models.skew_t.derivatives import log_likelihood
from skewfit.models.skew_t.judging import JudgedLikelihood
from skewfit.models.skew_t.penalty import penalty
from skewfit.models.skew_t.pins import Pins
from skewfit.numerics.arrays import Floats, Integers, Mask
from skewfit.numerics.jet import Jet
from skewfit.numerics.newton import Quadratic, along_constraints
from skewfit.search.objective import Objective
from skewfit.search.runs import Runs, Starts

LARGEST_TAU = 40.0


@dataclass(frozen=True, kw_only=True)
class SkewTObjective(JudgedLikelihood):
    pins: Pins | None = None  # a row of targets for each task

    @property
    def chart(self) -> Chart:
        return chart_of(self.sample)

    @property
    def size(self) -> int:
        return self.chart.size

    @property
    def tasks(self) -> int:
        return len(self.sample.values if self.pins is None else self.pins.targets)

    @property
    def has_frontier(self) -> bool:
        held = self.pins is not None and self.pins.hold_alpha
        return self.model.skewed and not self.model.penalized and not held

    def expand(self, points: Floats, tasks: Integers) -> Quadratic:
        jet = log_likelihood(self.sample, points, self.owners(tasks), self.model.skewed)
        if self.model.penalized:
            jet -= penalty(self.chart, self.chart.unpack(points), self.model.method)
        return self.constrained(jet, points)

    def constrained(self, jet: Jet, points: Floats, hold_alpha_star: bool = False) -> Quadratic:
        """Derivatives in the chart's steps, with all that the options and pins hold fixed."""
        chart = self.chart
        at = chart.unpack(points)
        slant = at.slant()
        jets = [chart.for_steps(jet, slant, at.tau)]
        jets += [] if self.pins is None else self.pins.expand(chart, points)
        if (fixed := self.fixed_coordinates()).size:
            for each in jets:
                each.gradient[:, fixed] = each.hessian[:, fixed] = each.hessian[:, :, fixed] = 0.0
            jets[0].hessian[:, fixed, fixed] = -1.0
        normals = np.zeros((len(points), int(hold_alpha_star), chart.size))
        normals[:, :, chart.h] = slant[:, None]
        local = Quadratic(**vars(jets[0]), normals=normals, room=at.tau / chart.units(slant, at.tau)[:, -1])
        return local if self.pins is None else along_constraints(local, jets[1:])

    def fixed_coordinates(self) -> Integers:
        chart = self.chart
        fixed = [] if self.model.skewed else list(range(chart.h.start, chart.h.stop))
        return np.array(fixed + [chart.size - 1] * (self.model.fixed_nu is not None), dtype=int)

    def move(self, points: Floats, steps: Floats, tasks: Integers) -> Floats:
        steps[:, self.fixed_coordinates()] = 0.0
        return self.settle(self.chart.move(points, steps), tasks)

    def settle(self, points: Floats, tasks: Integers) -> Floats:
        """The points, brought to their tasks' pinned values."""
        return points if self.pins is None else self.pins.take(tasks).restore(self.chart, points)

    def slants(self, points: Floats, tasks: Integers) -> Floats:
        """L in every row: (members, rows)."""
        return self.sample.project(self.chart.unpack(points).residual_maps()[:, -1], self.owners(tasks))

    def at_pole(self, points: Floats) -> Mask:
        at = self.chart.unpack(points)
        sharpness = lengths(at.root).max(axis=1)
        # A start far too wide for the data also sends nu down for a while, and is no pole.
        return (sharpness > self.sample.sharpest) | ((at.tau > LARGEST_TAU) & (sharpness > 100))

    def heads_for_frontier(self, points: Floats, tasks: Integers) -> Mask:
        if not self.has_frontier:
            return np.zeros(len(points), dtype=bool)
        # With L > 0 in every row a larger alpha is always better, so no maximum lies ahead.
        return self.slants(points, tasks).min(axis=1) > 0

    def climb_frontier(self, starts: Starts, tolerance: float, records: Floats, softness: float) -> Runs:
        if not len(starts.tasks):
            return Runs.none(starts.points)
        with np.errstate(all="ignore"):
            return frontier.climb_frontier(
                self, starts.points, starts.tasks, tolerance, records.copy(), softness
            )

    def starts(self) -> Starts:
        return explore.standard_starts(self)

    def explore(self) -> Runs:
        return explore.explore(self)

    def carried(self, found: Runs, earlier: Objective) -> Starts:
        return carry.carried_starts(self, found, earlier)

    def improved(self, runs: Runs) -> Runs:
        if self.model.penalized and self.model.method == "mple":
            return explore.sharpened(self, runs)
        has_faces = self.chart.d > 1 and self.distinct(runs).on_frontier[:1].any()
        return explore.hop_faces(self, runs) if has_faces else runs

    def shares_starts(self, maxima: Runs) -> bool:
        # Each replicate has a hull of its own, whose faces no shared start can know.
        return self.chart.d == 1 or not (maxima.on_frontier & (maxima.values > maxima.values[0] - 10)).any()

    def may_coincide(self, points: Floats) -> Mask:
        # Mirror images have one value too.
        eta = self.chart.unpack(points).eta
        return eta @ eta.T > -1
