"""This module fixes functions of the parameters while the rest are maximised, as a profile does."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from itertools import product
from typing import ClassVar

import numpy as np

from skewfit.numerics.arrays import Floats, Integers
from skewfit.numerics.jet import Jet
from skewfit.numerics.newton import Quadratic, along_constraints

# Near the cube root and the fourth root of rounding error, as first and second central differences need.
_FIRST_STEP, _SECOND_STEP = 1e-4, 1e-3
# Judgements. A step of 1 is a large one, and together these cross any range that a profile covers.
_LONGEST_STEP, _MOST_STEPS = 0.6, 150


@dataclass(frozen=True, kw_only=True)
class Constraints(ABC):
    """Every run of an objective must meet the equations `values(points) == targets[task]`.

    Derivatives are in the coordinates of the objective's steps. They are central differences, unless a model
    overrides `linearized` and `jets` with exact ones.
    """

    targets: Floats = field(repr=False)  # (tasks, constraints)
    size: int  # the number of coordinates of a step

    tolerance: ClassVar[float] = 1e-12  # how far from the constraints a point may lie, as a step's length
    curved: ClassVar[slice] = slice(None)  # the coordinates in which `values` is not linear

    @abstractmethod
    def values(self, points: Floats) -> Floats:
        """Return the constrained functions at each point, as (points, constraints)."""

    @abstractmethod
    def move(self, points: Floats, steps: Floats) -> Floats:
        """Return each point after its step, as the objective moves it."""

    def linearized(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the `values` and their gradients (points, constraints, size), which are the *normals*."""
        steps = _FIRST_STEP * np.eye(self.size)
        differences = self._values_after(points, steps) - self._values_after(points, -steps)
        return self.values(points), differences.transpose(1, 2, 0) / (2 * _FIRST_STEP)

    def jets(self, points: Floats) -> list[Jet]:
        """Return each constrained function with its gradient and Hessian."""
        steps = _SECOND_STEP * np.eye(self.size)[self.curved]
        corners = np.array([i + j * sign for sign in (1, -1) for i, j in product(steps, steps)])
        sums = self._values_after(points, corners) + self._values_after(points, -corners)
        along, across = sums.reshape(2, len(steps), len(steps), len(points), -1)
        hessians = np.zeros((self.targets.shape[1], len(points), self.size, self.size))
        hessians[:, :, self.curved, self.curved] = (along - across).T / (2 * _SECOND_STEP) ** 2
        values, normals = self.linearized(points)
        return list(map(Jet, values.T, normals.swapaxes(0, 1), hessians))

    def directions(self, points: Floats, normals: Floats) -> Floats:
        """Return the direction in which to move to meet each constraint, in the shape of `normals`.

        A model may shorten the coordinates that the data determine closely, so that the others do the work.
        """
        return normals

    def restrict(self, local: Quadratic, points: Floats) -> Quadratic:
        """Return the objective's expansion `local` on the surface where the constraints hold."""
        return along_constraints(local, self.jets(points))

    def restore(self, points: Floats, tasks: Integers) -> Floats:
        """Return nearby points that meet their tasks' targets, or NaN where Newton's method finds none."""
        points, members = points.copy(), np.arange(len(points))
        for _ in range(_MOST_STEPS if len(points) else 0):
            here = points[members]
            values, normals = self.linearized(here)
            lengths = np.linalg.norm(normals, axis=2)
            misses = (self.targets[tasks[members]] - values) / lengths
            is_off = np.abs(misses).max(axis=1) > self.tolerance
            if not is_off.any():
                return points
            members, here, normals = members[is_off], here[is_off], (normals / lengths[..., None])[is_off]
            directions = self.directions(here, normals)
            gram = normals @ directions.mT * (1 + 1e-12 * np.eye(misses.shape[1]))
            steps = (directions.mT @ np.linalg.solve(gram, misses[is_off, :, None]))[:, :, 0]
            steps *= np.minimum(1, _LONGEST_STEP / np.linalg.norm(steps, axis=1))[:, None]
            points[members] = self.move(here, steps)
        points[members] = np.nan
        return points

    def _values_after(self, points: Floats, steps: Floats) -> Floats:
        """Return the values after each of the same steps from every point: (steps, points, constraints)."""
        moved = self.move(np.tile(points, (len(steps), 1)), np.repeat(steps, len(points), axis=0))
        return self.values(moved).reshape(len(steps), len(points), -1)
