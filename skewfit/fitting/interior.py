"""Newton runs at finite alpha."""

from dataclasses import dataclass

import numpy as np

from skewfit.fitting.objective import Objective, Runs
from skewfit.fitting.sample import LARGE_SAMPLE
from skewfit.numerics.arrays import Floats, Integers
from skewfit.numerics.newton import Ascent, Quadratic, Status, maximize

_MOST_STEPS = 200


@dataclass(frozen=True)
class _Climb:
    objective: Objective
    tasks: Integers
    records: Floats  # the best maximum so far, for each task

    def expand(self, points: Floats, members: Integers) -> Quadratic:
        return self.objective.expand(points, self.tasks[members])

    def move(self, points: Floats, steps: Floats, members: Integers) -> Floats:
        return self.objective.move(points, steps, self.tasks[members])

    def review(self, ascent: Ascent, members: Integers) -> Integers:
        points, tasks, values = ascent.points[members], self.tasks[members], ascent.local.value
        verdict = np.full(len(members), Status.RUNNING)
        done = ascent.status == Status.CONVERGED
        np.maximum.at(self.records, self.tasks[done], values[done])
        if ascent.steps >= (8 if self.objective.sample.rows < LARGE_SAMPLE else 2):
            # The quadratic sees only part of a long climb, so the hope is generous.
            hope = values[members] + 20 * ascent.remaining[members] + 5 + self.objective.slack
            verdict[hope < self.records[tasks]] = Status.ABANDONED
        if self.objective.has_frontier:
            # With L > 0 in every row a larger alpha is always better, so no maximum lies ahead.
            verdict[self.objective.slants(points, tasks).min(axis=1) > 0] = Status.DIVERTED
        verdict[self.objective.at_pole(points)] = Status.DIVERGED
        return verdict


def climb_interior(
    objective: Objective, starts: Floats, tasks: Integers, tolerance: float, records: Floats
) -> Runs:
    """Runs that head for the frontier end as DIVERTED, and those that head for a pole as DIVERGED."""
    if not len(starts):
        return Runs.none(starts)
    with np.errstate(all="ignore"):
        starts = objective.settle(starts, tasks)
    ascent = maximize(_Climb(objective, tasks, records.copy()), starts, tolerance, _MOST_STEPS)
    return Runs(
        ascent.points,
        tasks,
        ascent.local.value,
        ascent.remaining,
        ascent.status,
        np.zeros(len(tasks), dtype=bool),
    )
