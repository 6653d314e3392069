"""What a batch of runs maximises, and where they ended."""

from dataclasses import dataclass

import numpy as np

from skewfit.fitting.chart import Chart, lengths
from skewfit.fitting.likelihood import log_likelihood
from skewfit.fitting.options import FitOptions
from skewfit.fitting.penalty import penalty
from skewfit.fitting.pins import Pins
from skewfit.fitting.sample import Sample
from skewfit.numerics.arrays import Floats, Integers, Mask
from skewfit.numerics.jet import Jet
from skewfit.numerics.newton import Quadratic, Status, along_constraints

_LARGEST_TAU = 40.0
_SAME_VALUE = 2e-3


@dataclass(frozen=True)
class Objective:
    """A batch of *tasks*: one for a fit, one per replicate for a bootstrap, one per point for a profile.

    Each run works on one task, and competes only with the other runs of that task.
    """

    sample: Sample
    options: FitOptions
    pins: Pins | None = None  # a row of targets for each task
    slack: float = 0.0  # how far behind the best a maximum may be and still be wanted

    @property
    def tasks(self) -> int:
        return len(self.sample.values if self.pins is None else self.pins.targets)

    @property
    def has_frontier(self) -> bool:
        held = self.pins is not None and self.pins.hold_alpha
        return self.options.skewed and not self.options.penalized and not held

    def owners(self, tasks: Integers) -> Integers:
        return tasks if len(self.sample.values) > 1 else np.zeros_like(tasks)

    def expand(self, points: Floats, tasks: Integers) -> Quadratic:
        jet = log_likelihood(self.sample, points, self.owners(tasks), self.options.skewed)
        if self.options.penalized:
            jet -= penalty(self.sample.chart, self.sample.chart.unpack(points))
        return self.constrained(jet, points)

    def constrained(self, jet: Jet, points: Floats, hold_alpha_star: bool = False) -> Quadratic:
        """Derivatives in the chart's steps, with all that the options and pins hold fixed."""
        chart = self.sample.chart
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
        chart = self.sample.chart
        fixed = [] if self.options.skewed else list(range(chart.h.start, chart.h.stop))
        return np.array(fixed + [chart.size - 1] * (self.options.fixed_nu is not None), dtype=int)

    def move(self, points: Floats, steps: Floats, tasks: Integers) -> Floats:
        steps[:, self.fixed_coordinates()] = 0.0
        return self.settle(self.sample.chart.move(points, steps), tasks)

    def settle(self, points: Floats, tasks: Integers) -> Floats:
        """The points, brought to their tasks' pinned values."""
        return points if self.pins is None else self.pins.take(tasks).restore(self.sample.chart, points)

    def slants(self, points: Floats, tasks: Integers) -> Floats:
        """L in every row: (members, rows)."""
        return self.sample.project(
            self.sample.chart.unpack(points).residual_maps()[:, -1], self.owners(tasks)
        )

    def at_pole(self, points: Floats) -> Mask:
        at = self.sample.chart.unpack(points)
        sharpness = lengths(at.root).max(axis=1)
        # A start far too wide for the data also sends nu down for a while, and is no pole.
        return (sharpness > self.sample.sharpest) | ((at.tau > _LARGEST_TAU) & (sharpness > 100))


@dataclass(frozen=True)
class Runs:
    points: Floats
    tasks: Integers
    values: Floats  # the objective; on the frontier, its limit
    remaining: Floats  # the estimated gain still to be had
    status: Integers
    on_frontier: Mask

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, members: Integers | Mask | slice | list[int]) -> "Runs":
        return Runs(*(part[members] for part in vars(self).values()))

    def __add__(self, other: "Runs") -> "Runs":
        return Runs(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))

    @classmethod
    def none(cls, points: Floats) -> "Runs":
        empty, counts = np.zeros(0), np.zeros(0, dtype=int)
        return cls(points[:0], counts, empty, empty, counts, np.zeros(0, dtype=bool))

    def with_status(self, status: Status) -> "Runs":
        return self[self.status == status]

    def records(self, tasks: int) -> Floats:
        """The best converged value of each task, or -∞."""
        records, done = np.full(tasks, -np.inf), self.with_status(Status.CONVERGED)
        np.maximum.at(records, done.tasks, done.values)
        return records

    def winners(self) -> "Runs":
        """The best converged run of each task that has one, in the order of the tasks."""
        done = self.with_status(Status.CONVERGED)
        order = np.lexsort((-done.values, done.tasks))
        return done[order[np.unique(done.tasks[order], return_index=True)[1]]]

    def distinct(self, chart: Chart) -> "Runs":
        """One converged run for each maximum of a single task, the best first."""
        done = self.with_status(Status.CONVERGED)
        done = done[np.argsort(-done.values, kind="stable")]
        eta = chart.unpack(done.points).eta
        alike = np.abs(done.values[:, None] - done.values) < _SAME_VALUE
        # Mirror images have one value too.
        alike &= (done.on_frontier[:, None] == done.on_frontier) & (eta @ eta.T > -1)
        return done[np.tril(alike, -1).sum(axis=1) == 0]
