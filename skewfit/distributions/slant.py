"""This module has the geometry of the slant vector alpha.

A fit on the *frontier*, where alpha is infinite and the density stops at a plane, has alpha near 1e12. There
1 - δ'Ω̄⁻¹δ is lost to rounding. So nothing here subtracts: that quantity is always 1 / (1 + α*²).
"""

import math
from functools import cached_property

import numpy as np

from skewfit.distributions import keys as read
from skewfit.distributions.frame import Frame, read_frame
from skewfit.numerics.arrays import Floats


class Slant:
    """This is alpha (d,) within a frame.

    `whitened` (d,) is alpha for uncorrelated variables, `size` is its length α*, and `secant` is
    sqrt(1 + α*²).
    """

    def __init__(self, frame: Frame, alpha: Floats) -> None:
        self.frame, self.alpha = frame, alpha
        self.whitened = frame.cholesky.T @ alpha
        self.size = math.hypot(*self.whitened)
        self.secant = math.hypot(1, self.size)
        self.delta = np.clip(frame.correlation @ alpha / self.secant, -1, 1)
        # This is the standardised point at unit distance along the axis of skewness, on which the mode lies.
        self.axis = frame.correlation @ alpha / (self.size or 1)

    @cached_property
    def residual(self) -> Floats:
        """This is a matrix B (d, d) with BB' = Ω̄ - δδ'."""
        rotation = np.linalg.qr(self.whitened[:, None], mode="complete").Q
        rotation[:, 0] /= self.secant
        return self.frame.cholesky @ rotation

    @cached_property
    def joint_factor(self) -> Floats:
        """This matrix (d + 1, d + 1) takes uncorrelated variables to the hidden U₀ and the seen U."""
        factor = np.zeros((self.frame.d + 1, self.frame.d + 1))
        factor[0] = np.append(1, self.whitened) / self.secant
        factor[1:, 1:] = self.frame.cholesky
        return factor

    def split(self, known: list[int]) -> tuple[Floats, float]:
        """Return the slopes and the residual scale of α'Z, as a regression on the `known` variables."""
        slopes, residual = self.frame.regress(known)
        rest = self.alpha[self.frame.others(known)]
        return self.alpha[known] + rest @ slopes, math.hypot(*(rest @ residual))

    def marginal(self, kept: list[int]) -> "Slant":
        """Return the slant of the variables at these positions."""
        slopes, lost = self.split(kept)
        return Slant(self.frame.select(kept), slopes / math.hypot(1, lost))

    def affine(self, frame: Frame, matrix: Floats) -> "Slant":
        """Return the slant of `matrix` times the standardised variables, whose frame is `frame`."""
        rotation, triangle = np.linalg.qr((matrix @ self.frame.cholesky).T, mode="complete")
        seen, lost = np.split(rotation.T @ self.whitened, [frame.d])
        return Slant(frame, np.linalg.solve(triangle[: frame.d], seen) / math.hypot(1, *lost))


def read_slant(keys: read.Keys) -> Slant:
    """Return the frame and alpha in a model's keys."""
    value = read.required(keys, "alpha")
    frame = read_frame(keys, implied=len(read.vector(value, "alpha")))
    return Slant(frame, read.vector(value, "alpha", frame.d, read.LARGEST_SHAPE))
