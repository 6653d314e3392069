"""Where the runs of a search begin and end."""

from dataclasses import dataclass

import numpy as np

from skewfit.numerics.arrays import Floats, Integers, Mask
from skewfit.numerics.newton import Status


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

    @classmethod
    def at(cls, points: Floats) -> "Runs":
        """Interior points that no climb has reached, and which have no value."""
        unknown, zeros = np.full(len(points), np.nan), np.zeros(len(points), dtype=int)
        return cls(points, zeros, unknown, unknown, zeros, np.zeros(len(points), dtype=bool))

    def with_status(self, status: Status) -> "Runs":
        return self[self.status == status]

    def best_so_far(self, tasks: int) -> Floats:
        """The best converged value of each task, or -∞."""
        best_so_far, done = np.full(tasks, -np.inf), self.with_status(Status.CONVERGED)
        np.maximum.at(best_so_far, done.tasks, done.values)
        return best_so_far

    def winners(self) -> "Runs":
        """The best converged run of each task that has one, in the order of the tasks."""
        done = self.with_status(Status.CONVERGED)
        order = np.lexsort((-done.values, done.tasks))
        return done[order[np.unique(done.tasks[order], return_index=True)[1]]]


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
