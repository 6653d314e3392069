"""This module rotates linear constraints so that they can be met one coordinate at a time (Genz 1992)."""

from dataclasses import dataclass

import numpy as np

from skewfit.numerics.arrays import Floats
from skewfit.numerics.special import normal_hazard

# A row that keeps less than this fraction of its length after a step nearly repeats that step's row.
# The value is a judgement.
_NEARLY_DEPENDENT = 0.2


@dataclass(frozen=True, eq=False)
class Staircase:
    """These are the constraints `matrix` x <= bounds.

    Those in `steps[k]` involve x[k] and no later coordinate.
    """

    matrix: Floats
    steps: list[list[int]]

    def limits(self, earlier: list[Floats], bounds: list[Floats]) -> tuple[Floats, Floats]:
        """Return the interval that is left for the next coordinate, given the earlier ones."""
        k = len(earlier)
        low, high = np.array(-np.inf), np.array(np.inf)
        for row in self.steps[k]:
            used = sum(weight * x for weight, x in zip(self.matrix[row], earlier, strict=False))
            limit = (bounds[row] - used) / self.matrix[row, k]
            if self.matrix[row, k] > 0:
                high = np.minimum(high, limit)
            else:
                low = np.maximum(low, limit)
        return low, high

    def rows_at(self, x: list[Floats]) -> Floats:
        """Return `matrix` x, along a new last axis."""
        return np.stack(np.broadcast_arrays(*x), axis=-1) @ self.matrix.T


def build_staircase(factor: Floats, bounds: Floats, merge: bool = False) -> Staircase:
    """Return the staircase of a square `factor` of full rank, taking the tightest constraint first.

    A constraint that nearly depends on earlier ones would be a cliff in the integrand. With `merge`,
    its small free part comes first, unconstrained, and it shares the step of the last row it depends on.
    Working on the factor, not on its square, keeps that part accurate when it is 1e-12 long.
    """
    residual, room = factor.copy(), bounds.astype(float)
    waiting = list(range(len(factor)))
    columns: list[Floats] = []
    steps: list[list[int]] = []

    def take(row: int) -> Floats:
        """Project one row's direction out of all the rows; twice, as once leaves rounding errors behind."""
        direction, column = residual[row] / np.linalg.norm(residual[row]), np.zeros(len(factor))
        for _ in range(2):
            column += (part := residual @ direction)
            residual[:] -= np.outer(part, direction)
        residual[row] = 0
        waiting.remove(row)
        return column

    while waiting:
        choices = _unpaired(residual, waiting) if merge else waiting
        tightness = room[choices] / np.linalg.norm(residual[choices], axis=1)
        row = choices[int(np.argmin(tightness))]
        column = take(row)
        room -= column * -normal_hazard(tightness.min())
        is_dependent = np.linalg.norm(residual, axis=1) < _NEARLY_DEPENDENT * np.abs(column)
        shared = [other for other in waiting if merge and is_dependent[other]]
        columns = [*map(take, shared), *columns, column]
        steps = [*([] for _ in shared), *steps, [row, *shared]]
    return Staircase(np.column_stack(columns), steps)


def _unpaired(residual: Floats, waiting: list[int]) -> list[int]:
    """Return the rows with no nearly parallel partner, if there are any.

    A pair merges best when it is last.
    """
    unit = residual[waiting] / np.linalg.norm(residual[waiting], axis=1, keepdims=True)
    partners = ((unit @ unit.T) ** 2 * (1 + _NEARLY_DEPENDENT**2) > 1).sum(axis=1) - 1
    return [row for row, count in zip(waiting, partners, strict=True) if not count] or waiting
