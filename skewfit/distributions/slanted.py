"""This module has what the families with a slant vector alpha share."""

from abc import abstractmethod

import numpy as np

from skewfit.distributions.base import Distribution
from skewfit.distributions.frame import Frame
from skewfit.distributions.public import public
from skewfit.distributions.slant import Slant
from skewfit.numerics.arrays import FloatOrArray, Floats
from skewfit.numerics.roots import highest_point


class Slanted(Distribution):
    """This is a distribution of U given one hidden variable U₀.

    Marginals and affine maps change only its slant.
    """

    def __init__(self, family: str, slant: Slant) -> None:
        super().__init__(slant.frame)
        self.family, self.slant = family, slant

    @abstractmethod
    def _with_slant(self, slant: Slant) -> Distribution:
        """Return the member of this family that has the same hidden variable and radius, and this slant."""

    @public
    def delta(self) -> FloatOrArray:
        return self._per_variable(self.slant.delta)

    @public
    def alpha_star(self) -> float:
        return self.slant.size

    def _marginal(self, kept: list[int]) -> Distribution:
        return self._with_slant(self.slant.marginal(kept))

    def _affine(self, frame: Frame, matrix: Floats) -> Distribution:
        return self._with_slant(self.slant.affine(frame, matrix))

    def _reduce(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        """Return α'z and sqrt(Q), each over a common size that keeps them from overflowing, and that size.

        z is (n, d), and each result is (n,).
        """
        size = np.maximum(np.abs(z).max(axis=1), 1.0)
        unit = z / size[:, None]
        return unit @ self.slant.alpha, np.linalg.norm(unit @ self.frame.whitener.T, axis=1), size

    def _highest_along_axis(self, grid: Floats) -> Floats:
        """Return the mode, by refining a grid of distances along the axis of skewness."""
        axis = self.slant.axis
        return highest_point(lambda distances: self._logpdf(distances[:, None] * axis), grid) * axis
