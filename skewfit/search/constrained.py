"""Any objective with some functions of its parameters held, as a profile needs it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import product

import numpy as np

from skewfit.numerics.arrays import Floats, Integers, Mask
from skewfit.numerics.jet import Jet
from skewfit.numerics.newton import Quadratic, along_constraints
from skewfit.search.objective import Objective
from skewfit.search.runs import Starts

_STEP = 1e-4


@dataclass(frozen=True, kw_only=True)
class Constrained(Objective):
    """Holds `held(points)` at a row of `targets` for each task. Its derivatives are central differences."""

    free: Objective
    held: Callable[[Floats], Floats]  # (members, pins), on scales where 1 is a large change
    targets: Floats = field(repr=False)
    curved: slice  # the coordinates in which `held` is not linear
    ease: Callable[[Floats], Floats]  # how freely each coordinate of a point moves to meet a pin

    @property
    def tasks(self) -> int:
        return len(self.targets)

    @property
    def size(self) -> int:
        return self.free.size

    def starts(self) -> Starts:
        return self.free.starts()

    def at_pole(self, points: Floats) -> Mask:
        return self.free.at_pole(points)

    def move(self, points: Floats, steps: Floats, tasks: Integers) -> Floats:
        return self.settle(self.free.move(points, steps, tasks), tasks)

    def _after(self, points: Floats, steps: Floats) -> Floats:
        """(steps, members, pins), after each of the same steps from every point."""
        tiled = np.tile(points, (len(steps), 1))
        moved = self.free.move(tiled, np.repeat(steps, len(points), axis=0), np.zeros(len(tiled), dtype=int))
        return self.held(moved).reshape(len(steps), len(points), -1)

    def _normals(self, points: Floats) -> Floats:
        steps = _STEP * np.eye(self.size)
        return (self._after(points, steps) - self._after(points, -steps)).transpose(1, 2, 0) / (2 * _STEP)

    def value_gradient_hessian(self, points: Floats, tasks: Integers) -> Quadratic:
        local, steps = (
            self.free.value_gradient_hessian(points, tasks),
            10 * _STEP * np.eye(self.size)[self.curved],
        )
        corners = np.array([i + j * sign for sign in (1, -1) for i, j in product(steps, steps)])
        sums = self._after(points, corners) + self._after(points, -corners)
        sums = sums.reshape(2, len(steps), len(steps), len(points), -1)
        hessians = np.zeros((self.targets.shape[1], len(points), self.size, self.size))
        hessians[:, :, self.curved, self.curved] = (sums[0] - sums[1]).transpose(3, 2, 0, 1) / (
            20 * _STEP
        ) ** 2
        normals = self._normals(points)
        pins = [Jet(local.value, normals[:, k], hessian) for k, hessian in enumerate(hessians)]
        return along_constraints(local, pins)

    def settle(self, points: Floats, tasks: Integers) -> Floats:
        points, members = self.free.settle(points, tasks).copy(), np.arange(len(points))
        for _ in range(100):
            misses = self.targets[tasks[members]] - self.held(points[members])
            off = np.abs(misses).max(axis=1) > 1e-9
            if not off.any():
                return points
            members, normals = members[off], self._normals(points[members[off]])
            paths = normals * self.ease(points[members])[:, None]
            gram = normals @ paths.mT + 1e-14 * np.eye(self.targets.shape[1])
            steps = (paths.mT @ np.linalg.solve(gram, misses[off, :, None]))[:, :, 0]
            steps /= np.maximum(np.abs(steps).max(axis=1), 1)[:, None]
            points[members] = self.free.move(points[members], steps, tasks[members])
        points[members] = np.nan
        return points
