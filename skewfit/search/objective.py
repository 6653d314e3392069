"""This module defines the function that is maximised, and the two optional parts that each run consults."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from skewfit.numerics.arrays import Floats, Integers, Mask
from skewfit.numerics.newton import Quadratic, Status
from skewfit.search.constraints import Constraints
from skewfit.search.runs import Runs, Starts
from skewfit.search.sample import Sample

# Maxima closer than this in value count as one. It is twice the accuracy that a fit promises.
_SAME_VALUE = 2e-3

ObjectiveT = TypeVar("ObjectiveT", bound="Objective", covariant=True)


@dataclass(frozen=True, kw_only=True)
class Objective(ABC):
    """An objective is a function of the rows of a sample, for a batch of tasks.

    The search swaps `sample` for subsamples and replicates with `dataclasses.replace`, so no other field may
    depend on the rows. For the same reason a part is a property, made afresh from the current objective.
    """

    sample: Sample
    constraints: Constraints | None = None  # the optimiser applies them, so the hooks need not
    slack: float = 0.0  # how far behind the best a maximum may be and still be wanted
    rival_slack: float = 0.0  # how much further, for an interior one that may have other slopes

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of coordinates of a step."""

    @abstractmethod
    def value_gradient_hessian(self, points: Floats, tasks: Integers) -> Quadratic:
        """Return the value at each point for its task, with derivatives in the steps of `move`."""

    @abstractmethod
    def starts(self) -> Starts:
        """Return points from which runs reach every maximum of the first task."""

    def move(self, points: Floats, steps: Floats) -> Floats:
        """Return each point after its step. A step of 1 should be a large one, in every coordinate."""
        return points + steps

    def settle(self, points: Floats, tasks: Integers) -> Floats:
        """Return the points in the form that steps need. The optimiser calls this before every evaluation."""
        return points

    def at_pole(self, points: Floats) -> Mask:
        """Return whether each point is on its way to a pole."""
        return np.zeros(len(points), dtype=bool)

    @property
    def frontier(self) -> "Frontier[Objective]":
        """The part that finishes runs on a frontier."""
        return Frontier(self)

    @property
    def duplicates(self) -> "Duplicates[Objective]":
        """The part that tells which runs lead to the same maximum."""
        return Duplicates(self)

    # The rest is not for overriding.

    @property
    def tasks(self) -> int:
        """The number of tasks: one for each row of the constraints' targets, or else for each data set."""
        return len(self.sample.values if self.constraints is None else self.constraints.targets)

    def owners(self, tasks: Integers) -> Integers:
        """Return the index of each task's data set."""
        return tasks if len(self.sample.values) > 1 else np.zeros_like(tasks)

    def feasible(self, points: Floats, tasks: Integers) -> Floats:
        """Return the points settled and brought to their tasks' constraints, or NaN where that fails."""
        points = self.settle(points, tasks)
        return points if self.constraints is None else self.constraints.restore(points, tasks)

    def restricted(self, local: Quadratic, points: Floats) -> Quadratic:
        """Return the expansion `local` on the surface where the constraints hold, if there are any."""
        return local if self.constraints is None else self.constraints.restrict(local, points)

    def distinct(self, runs: Runs) -> Runs:
        """Return one converged run for each maximum of each task, the best first."""
        done = runs.with_status(Status.CONVERGED)
        done = done[np.argsort(-done.values, kind="stable")]
        alike = np.abs(done.values[:, None] - done.values) < _SAME_VALUE
        alike &= done.tasks[:, None] == done.tasks
        alike &= done.on_frontier[:, None] == done.on_frontier
        alike &= self.duplicates.may_coincide(done.points)
        return done[np.tril(alike, -1).sum(axis=1) == 0]


@dataclass(frozen=True)
class Frontier(Generic[ObjectiveT]):
    """This part takes runs to an objective's frontier. The default is for an objective that has none."""

    objective: ObjectiveT

    def is_ahead(self, points: Floats, tasks: Integers) -> Mask:
        """Return which points are heading for the frontier, so that `optimize` should take them over."""
        return np.zeros(len(points), dtype=bool)

    def optimize(self, starts: Starts, tolerance: float, best_so_far: Floats, softness: float) -> Runs:
        """Return the runs from one or more starts on the frontier.

        A run may be abandoned if it cannot reach `best_so_far` (tasks,). Less `softness` keeps it nearer to
        its start.
        """
        raise NotImplementedError

    def marked(self, runs: Runs) -> Runs:
        """Return the runs with `on_frontier` set, for an objective that can tell only where they end."""
        return runs


@dataclass(frozen=True)
class Duplicates(Generic[ObjectiveT]):
    """This part tells which runs lead to the same maximum. The default compares only their final values."""

    objective: ObjectiveT

    def places(self, points: Floats) -> Floats | None:
        """Return coordinates (points, any) in which two maxima always differ by more than a tenth.

        A run that comes closer than that to a higher one is abandoned, which saves its remaining steps.
        """
        return None

    def may_coincide(self, points: Floats) -> Mask:
        """Return a mask (points, points) that is False for maxima that differ even if their values agree."""
        return np.ones((len(points), len(points)), dtype=bool)
