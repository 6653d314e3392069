"""Holding functions of the parameters at set values while the rest are maximised, as a profile does."""

from dataclasses import dataclass, replace

import numpy as np

from skewfit.models.skew_t.parametrization import Parametrization
from skewfit.models.skew_t.quantities import Quantity
from skewfit.models.skew_t_family.shapes import lengths
from skewfit.numerics.arrays import Floats, Integers
from skewfit.numerics.jet import Jet

_LONGEST_STEP = 0.6


@dataclass(frozen=True)
class Pins:
    quantities: tuple[Quantity, ...]
    targets: Floats  # (members, quantities)
    # Whether an alpha is among them. The frontier, where alpha is infinite, is then out of reach.
    hold_alpha: bool

    def take(self, members: Integers) -> "Pins":
        return replace(self, targets=self.targets[members])

    def value_gradient_hessian(self, parametrization: Parametrization, points: Floats) -> list[Jet]:
        """Each quantity, with derivatives in the chart's steps."""
        at = parametrization.unpack(points)
        slant = at.slant()
        return [
            parametrization.for_steps(quantity(parametrization, at), slant, at.tau)
            for quantity in self.quantities
        ]

    def restore(self, parametrization: Parametrization, points: Floats) -> Floats:
        """Nearby points that meet the targets, or NaN where none is found."""
        points, members = points.copy(), np.arange(len(points))
        for _ in range(150 if len(points) else 0):
            at = parametrization.unpack(points[members])
            jets = [quantity(parametrization, at) for quantity in self.quantities]
            misses = self.targets[members] - np.stack([jet.value for jet in jets], axis=1)
            slant = at.slant()
            normals = (
                np.stack([jet.gradient for jet in jets], axis=1)
                * parametrization.units(slant, at.tau)[:, None]
            )
            sizes = lengths(normals)
            misses, normals = misses / sizes, normals / sizes[:, :, None]
            off = np.flatnonzero(np.abs(misses).max(axis=1) > 1e-12)
            if not off.size:
                return points
            members, normals = members[off], normals[off]
            paths = _gentle(parametrization, normals, slant[off])
            gram = normals @ paths.mT
            gram *= 1 + 1e-12 * np.eye(len(jets))
            steps = (paths.mT @ np.linalg.solve(gram, misses[off, :, None]))[:, :, 0]
            steps *= np.minimum(1, _LONGEST_STEP / lengths(steps))[:, None]
            points[members] = parametrization.move(points[members], steps)
        points[members] = np.nan
        return points


def _gentle(parametrization: Parametrization, normals: Floats, slant: Floats) -> Floats:
    """Directions that change the quantities while disturbing L, and the scale, as little as they can."""
    members, count, _ = normals.shape
    slack = 1 / (1 + np.minimum(lengths(slant), 1e4)[:, None, None] ** 2)
    unit = slant / np.maximum(lengths(slant), 1e-300)[:, None]
    along = unit[:, :, None] * unit[:, None]
    across = np.eye(parametrization.d) - along
    paths = normals.copy()
    shifts = normals[:, :, parametrization.B].reshape(members, count * parametrization.p, parametrization.d)
    paths[:, :, parametrization.B] = (shifts @ (across + slack * along)).reshape(members, count, -1)
    paths[:, :, parametrization.h] = normals[:, :, parametrization.h] @ (along + slack * across)
    paths[:, :, parametrization.S] *= 0.01
    return paths
