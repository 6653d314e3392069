"""The Jones-Faddy likelihood with some parameters held, as a profile needs it."""

from dataclasses import dataclass, field
from itertools import product

import numpy as np

from skewfit.fitting.jones_faddy import JonesFaddyObjective
from skewfit.numerics.arrays import Floats, Integers
from skewfit.numerics.jet import Jet
from skewfit.numerics.newton import Quadratic, along_constraints

_STEP = 1e-4
_LEAST_UV = 3e-4  # a step in logs cannot leave 0


@dataclass(frozen=True, kw_only=True)
class PinnedJonesFaddy(JonesFaddyObjective):
    """Holds `held @ (beta, -log omega, log a, log b)` at a row of `targets` for each task."""

    held: Floats
    targets: Floats = field(repr=False)

    @property
    def tasks(self) -> int:
        return len(self.targets)

    def moved_shapes(self, uv: Floats, steps: Floats) -> Floats:
        # omega follows 1/a, so the surface that a pin leaves is flat only in logs.
        return uv * np.exp(steps)

    def _pinned(self, points: Floats, steps: Floats) -> Floats:
        """(steps, members, pins), after each of the same steps from every point."""
        moved = self.step(np.tile(points, (len(steps), 1)), np.repeat(steps, len(points), axis=0))
        plain = self.plain(moved)
        plain[:, -3:] = np.log(plain[:, -3:])
        return (plain @ self.held.T).reshape(len(steps), len(points), -1)

    def _normals(self, points: Floats) -> Floats:
        steps = _STEP * np.eye(points.shape[1])
        return (self._pinned(points, steps) - self._pinned(points, -steps)).transpose(1, 2, 0) / (2 * _STEP)

    def expand(self, points: Floats, tasks: Integers) -> Quadratic:
        local, size = super().expand(points, tasks), points.shape[1]
        last = 10 * _STEP * np.eye(size)[-3:]  # the pins are linear in beta
        corners = np.array([i + j * sign for sign in (1, -1) for i, j in product(last, last)])
        sums = (self._pinned(points, corners) + self._pinned(points, -corners)).reshape(
            2, 3, 3, len(points), -1
        )
        hessians = np.zeros((len(self.held), len(points), size, size))
        hessians[:, :, -3:, -3:] = (sums[0] - sums[1]).transpose(3, 2, 0, 1) / (20 * _STEP) ** 2
        normals = self._normals(points)
        pins = [Jet(local.value, normals[:, k], hessian) for k, hessian in enumerate(hessians)]
        return along_constraints(local, pins)

    def settle(self, points: Floats, tasks: Integers) -> Floats:
        """The data fix the centred location and scale, so a pin is met by the tails as far as it can be."""
        points, members = points.copy(), np.arange(len(points))
        points[:, -2:] = np.maximum(points[:, -2:], _LEAST_UV / 10)
        for _ in range(100):
            misses = (
                self.targets[tasks[members]]
                - self._pinned(points[members], np.zeros((1, points.shape[1])))[0]
            )
            off = np.abs(misses).max(axis=1) > 1e-9
            if not off.any():
                return points
            members, normals = members[off], self._normals(points[members[off]])
            ease = np.ones_like(points[members])
            ease[:, -2:] = 1 / np.maximum(points[members, -2:], _LEAST_UV) ** 2
            paths = normals * np.minimum(ease, 1e4)[:, None]
            gram = normals @ paths.mT + 1e-14 * np.eye(len(self.held))
            steps = (paths.mT @ np.linalg.solve(gram, misses[off, :, None]))[:, :, 0]
            points[members] = self.step(
                points[members], steps / np.maximum(np.abs(steps).max(axis=1), 1)[:, None]
            )
        points[members] = np.nan
        return points
