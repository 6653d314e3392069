"""This module has the five ways in which Azzalini and Capitanio (2003) draw from a skew elliptical family."""

from abc import abstractmethod

import numpy as np

from skewfit.distributions.base import SAMPLING_METHODS
from skewfit.distributions.slanted import Slanted
from skewfit.numerics.arrays import Floats


class SkewElliptical(Slanted):
    """This is the distribution of U given U₀ > 0, where (U₀, U) is elliptical.

    Its density is 2 f(z) G(w(z)), for an elliptical density f and a symmetric distribution function G.
    """

    @abstractmethod
    def _draw_stretch(self, rng: np.random.Generator, normals: Floats) -> Floats:
        """Return factors (n,) that turn standard normals (n, d + 1) into the family's spherical draws."""

    @abstractmethod
    def _skewing_argument(self, linear: Floats, radius: Floats, size: Floats) -> Floats:
        """Return w(z), where α'z is size * linear and sqrt(Q) is size * radius."""

    @abstractmethod
    def _log_skewing(self, w: Floats) -> Floats:
        """Return log G(w)."""

    @abstractmethod
    def _draw_threshold(self, rng: np.random.Generator, n: int) -> Floats:
        """Return n draws from G."""

    @property
    def sampling_methods(self) -> tuple[str, ...]:
        return tuple(method for method in SAMPLING_METHODS if method != "maximum" or self.d == 1)

    def _draw(self, rng: np.random.Generator, n: int, method: str) -> Floats:
        # The stretch goes on last: for a tiny nu it can be infinite, and must not meet a subtraction.
        normals = rng.standard_normal((n, self.d + 1))
        stretch = self._draw_stretch(rng, normals)
        slant, hidden, visible = self.slant, normals[:, :1], normals[:, 1:]
        if method == "conditioning":
            joint = normals @ slant.joint_factor.T
            z: Floats = joint[:, 1:] * np.copysign(1.0, joint[:, :1])
        elif method == "transformation":
            z = np.abs(hidden) * slant.delta + visible @ slant.residual.T
        elif method == "maximum":
            pair = visible / slant.secant + hidden * slant.delta * [1, -1]
            z = (np.max if slant.alpha[0] >= 0 else np.min)(pair, axis=1, keepdims=True)
        else:
            z = self._flip(rng, visible, np.minimum(stretch, 1e100), method) @ self.frame.cholesky.T
        with np.errstate(over="ignore"):
            return z * stretch[:, None]

    def _flip(self, rng: np.random.Generator, normals: Floats, stretch: Floats, method: str) -> Floats:
        """Return `normals` (n, d) with each row reversed in sign, with the probability 1 - G(w).

        The sign-flip method compares w with a draw from G. The polar method keeps the radius and draws a
        direction given it.
        """
        radius = np.linalg.norm(normals, axis=1)
        w = self._skewing_argument(normals @ self.slant.whitened, radius, stretch)
        if method == "sign-flip":
            keep = self._draw_threshold(rng, len(w)) < w
        else:
            keep = -rng.standard_exponential(len(w)) < self._log_skewing(w)
        return np.where(keep[:, None], normals, -normals)
