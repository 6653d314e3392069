"""Runs from given starts, each finished by the method that suits where it goes."""

from dataclasses import dataclass

import numpy as np

from skewfit.fitting.frontier import FRONTIER_TOLERANCE, climb_frontier
from skewfit.fitting.interior import climb_interior
from skewfit.fitting.objective import Objective, Runs
from skewfit.numerics.arrays import Floats, Integers, Mask
from skewfit.numerics.newton import Status


@dataclass(frozen=True)
class Precision:
    """How much log-likelihood a run may leave behind."""

    interior: float
    frontier: float


ROUGH = Precision(1e-6, 1e-2)  # enough to rank the maxima
FINE = Precision(1e-8, FRONTIER_TOLERANCE)


@dataclass(frozen=True)
class Starts:
    points: Floats
    tasks: Integers
    on_frontier: Mask

    @classmethod
    def of(cls, *points: Floats, on_frontier: bool = False) -> "Starts":
        """Starts for a single task."""
        joined = np.concatenate(points)
        return cls(joined, np.zeros(len(joined), dtype=int), np.full(len(joined), on_frontier))

    @classmethod
    def resuming(cls, runs: Runs) -> "Starts":
        return cls(runs.points, runs.tasks, runs.on_frontier)

    def __add__(self, other: "Starts") -> "Starts":
        return Starts(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))

    def __getitem__(self, members: Integers | Mask) -> "Starts":
        return Starts(*(part[members] for part in vars(self).values()))

    def for_each(self, tasks: Integers) -> "Starts":
        """Every start, for every one of the tasks."""
        count = len(tasks)
        return Starts(
            np.tile(self.points, (count, 1)),
            np.repeat(tasks, len(self.points)),
            np.tile(self.on_frontier, count),
        )


def climb(
    objective: Objective,
    starts: Starts,
    precision: Precision,
    records: Floats | None = None,
    softness: float = 0.1,
) -> Runs:
    """Runs that cannot hope to reach their task's record, or each other, are abandoned."""
    if records is None:
        records = np.full(objective.tasks, -np.inf)
    inside, edge = ~starts.on_frontier, starts.on_frontier
    runs = climb_interior(objective, starts.points[inside], starts.tasks[inside], precision.interior, records)
    diverted = runs.with_status(Status.DIVERTED)
    points = np.concatenate([starts.points[edge], diverted.points])
    tasks = np.concatenate([starts.tasks[edge], diverted.tasks])
    records = np.maximum(records, runs.records(len(records)))
    finished = climb_frontier(objective, points, tasks, precision.frontier, records, softness)
    return runs[runs.status != Status.DIVERTED] + finished
