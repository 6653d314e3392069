"""Where the runs of a search begin and end."""

from dataclasses import replace
from typing import Self

import numpy as np

from skewfit.frozen import frozen
from skewfit.numerics.arrays import Floats, Integers, Mask
from skewfit.numerics.newton import Status


@frozen
class _PerRun:
    """Every field has a row for each run. Indexing selects runs, and `+` joins two sets of them."""

    points: Floats
    tasks: Integers

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, members: Integers | Mask | slice | list[int]) -> Self:
        return type(self)(*(part[members] for part in vars(self).values()))

    def __add__(self, other: Self) -> Self:
        return type(self)(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))


@frozen
class Runs(_PerRun):
    """The ends of some runs."""

    values: Floats  # the objective; on the frontier, its limit
    remaining: Floats  # the estimated gain still to be had
    status: Integers  # of `Status`
    on_frontier: Mask

    @classmethod
    def at(cls, points: Floats) -> "Runs":
        """Return interior points that no run has reached, as runs whose values are NaN."""
        unknown, zeros = np.full(len(points), np.nan), np.zeros(len(points), dtype=int)
        return cls(points, zeros, unknown, unknown, zeros, np.zeros(len(points), dtype=bool))

    def with_status(self, status: Status) -> "Runs":
        return self[self.status == status]

    def accepting_stalls(self, remaining: float) -> "Runs":
        """Return the runs with those counted as converged that stalled with less than this left to gain."""
        is_near_enough = (self.status == Status.STALLED) & (self.remaining < remaining)
        return replace(self, status=np.where(is_near_enough, Status.CONVERGED, self.status))

    def best_so_far(self, tasks: int) -> Floats:
        """Return the best converged value of each task, or -∞."""
        best_so_far, done = np.full(tasks, -np.inf), self.with_status(Status.CONVERGED)
        np.maximum.at(best_so_far, done.tasks, done.values)
        return best_so_far

    def winners(self) -> "Runs":
        """Return the best converged run of each task that has one, in the order of the tasks."""
        done = self.with_status(Status.CONVERGED)
        order = np.lexsort((-done.values, done.tasks))
        return done[order[np.unique(done.tasks[order], return_index=True)[1]]]


@frozen
class Starts(_PerRun):
    """The beginnings of some runs."""

    on_frontier: Mask

    @classmethod
    def of(cls, *points: Floats, on_frontier: bool = False) -> "Starts":
        """Return the arrays of points as starts for a single task."""
        joined = np.concatenate(points)
        return cls(joined, np.zeros(len(joined), dtype=int), np.full(len(joined), on_frontier))

    @classmethod
    def inside(cls, points: Floats, tasks: Integers) -> "Starts":
        return cls(points, tasks, np.zeros(len(points), dtype=bool))

    @classmethod
    def resuming(cls, runs: Runs) -> "Starts":
        return cls(runs.points, runs.tasks, runs.on_frontier)

    def for_each(self, tasks: Integers) -> "Starts":
        return replace(self[np.tile(np.arange(len(self)), len(tasks))], tasks=np.repeat(tasks, len(self)))
