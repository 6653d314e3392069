"""The skew t of Azzalini and Capitanio (2003), its cases with a fixed alpha or nu, and the Pearson VII."""

import math
from typing import ClassVar

import numpy as np

from skewfit.distributions import keys as read
from skewfit.distributions.base import Distribution, Moments, Tails
from skewfit.distributions.extended import conditional, log_selected_orthant
from skewfit.distributions.frame import Frame, read_frame
from skewfit.distributions.moments import skew_t_moments
from skewfit.distributions.slant import SkewElliptical, Slant, read_slant
from skewfit.errors import InputError
from skewfit.jsonable import Document, jsonable
from skewfit.numerics import skew_t, skew_t_table, student
from skewfit.numerics.arrays import Floats
from skewfit.numerics.orthant import log_orthant, log_quadrants
from skewfit.numerics.special import LOG_2

FIXED_NU = {"sn": math.inf, "normal": math.inf, "sc": 1.0, "cauchy": 1.0}
# Past this α*, the skewing factor rises from 0 to 1 within a thousandth of a scale.
NEAR_FRONTIER = 1e4
_TITLES = {"st": "Skew t", "sn": "Skew normal", "sc": "Skew Cauchy", "t": "Student's t"}
# For each symmetric family, the one that frees its alpha.
SYMMETRIC = {"t": "st", "normal": "sn", "cauchy": "sc"}
# A quadrant with a larger relative error goes to the cubature, which aims at this one.
_QUADRANT_ERROR = 1e-5


class SkewT(SkewElliptical):
    """The skew t has the density 2 t_d(z; ν) T(α'z sqrt((ν + d)/(ν + Q)); ν + d)."""

    shape_keys: ClassVar[tuple[str, ...]] = ("alpha", "nu")

    def __init__(self, family: str, slant: Slant, nu: float) -> None:
        super().__init__(family, slant)
        self.nu, self.tail_indices = nu, (nu, nu)
        self.is_near_frontier = slant.size > NEAR_FRONTIER

    @classmethod
    def from_keys(cls, family: str, keys: read.Keys) -> Distribution:
        slant, free_family = _read_alpha(family, keys), "t" if family in SYMMETRIC else "st"
        return cls(family, slant, read.family_nu(keys, family, FIXED_NU.get(family), free_family))

    def _shape(self) -> Document:
        alpha = {} if self.family in SYMMETRIC else {"alpha": self.alpha.tolist()}
        return alpha | ({} if self.family in FIXED_NU else {"nu": jsonable(self.nu)})

    def _with_slant(self, slant: Slant) -> Distribution:
        return SkewT(self.family, slant, self.nu)

    def _given(self, known: list[int], z: Floats) -> Distribution:
        if self.family not in SYMMETRIC:
            return conditional(self.slant, 0.0, self.nu, known, z)
        frame = self.frame.given(known, z, self.frame.inflation(known, z, self.nu))
        family = "normal" if self.family == "normal" else "t"
        return SkewT(family, Slant(frame, np.zeros(frame.d)), self.nu + len(known))

    @property
    def title(self) -> str:
        return _TITLES.get(self.family, super().title)

    def _logpdf(self, z: Floats) -> Floats:
        linear, radius, size = self._reduce(z)
        spherical = skew_t.log_density(radius**2, linear if self.slant.size else None, self.nu, self.d, size)
        return spherical - self.frame.half_log_determinant

    def _skewing_argument(self, linear: Floats, radius: Floats, size: Floats) -> Floats:
        return student.skewing_argument(linear, radius, size, self.nu, self.d)

    def _log_skewing(self, w: Floats) -> Floats:
        return student.log_t_cdf(w, self.nu + self.d)

    def _tails(self, z: Floats) -> Tails:
        return Tails.from_smaller(*skew_t_table.smaller_log_tail(z, self.slant.alpha[0], self.nu))

    def _orthant(self, z: Floats, sign: int) -> tuple[float, float]:
        if not self.slant.size:
            return log_orthant(self.frame.cholesky, sign * z, self.nu)
        return log_selected_orthant(self.slant.joint_factor, np.zeros(1), -LOG_2, z, sign, self.nu)

    def _orthants(self, z: Floats, sign: int) -> tuple[Floats, Floats]:
        if self.d != 2:
            return super()._orthants(z, sign)
        value, error = log_quadrants(sign * z, self.frame.cholesky, sign * self.slant.whitened, self.nu)
        inexact = ~(error < value + math.log(_QUADRANT_ERROR))
        value[inexact], error[inexact] = super()._orthants(z[inexact], sign)
        return value, error

    def _draw_stretch(self, rng: np.random.Generator, normals: Floats) -> Floats:
        return student.draw_inverse_divisor(rng, len(normals), self.nu)

    def _draw_threshold(self, rng: np.random.Generator, n: int) -> Floats:
        return rng.standard_normal(n) * student.draw_inverse_divisor(rng, n, self.nu + self.d)

    def _compute_moments(self) -> Moments:
        mean, _, skewness, kurtosis = skew_t_moments(1.0, self.slant.delta, self.nu)
        inflation = 1 / (1 - 2 / self.nu) if self.nu > 2 else math.nan
        return Moments(mean, inflation * self.frame.correlation - np.outer(mean, mean), skewness, kurtosis)

    def _joint_entropy(self) -> float:
        """Return the t's entropy less what the skew takes off, which depends only on α* and ν + d."""
        from scipy.stats import multivariate_t

        skewed, symmetric = (
            SkewT.from_keys("st", {"alpha": alpha, "nu": self.nu + self.d - 1}).entropy()
            for alpha in (self.slant.size, 0)
        )
        standard = multivariate_t(shape=np.eye(self.d), df=self.nu).entropy()
        return float(
            standard + self.frame.half_log_determinant + np.log(self._scale).sum() + skewed - symmetric
        )

    def _mode(self) -> Floats:
        distance = skew_t.mode_distance(np.array([[self.slant.size]]), np.array([[self.nu]]), self.d)
        return distance[0] * self.slant.axis


def _read_alpha(family: str, keys: read.Keys) -> Slant:
    """Return the frame and alpha in a model's keys. A symmetric family accepts only an alpha of zeros."""
    if family not in SYMMETRIC:
        return read_slant(keys)
    if keys.get("alpha") is not None:
        if read.numbers(keys["alpha"], "alpha").any():
            raise InputError(
                f"The family {family!r} fixes 'alpha' at 0. Leave it out, or use {SYMMETRIC[family]!r}."
            )
        if np.ndim(keys["alpha"]):
            return read_slant(keys)
    frame = read_frame(keys)
    return Slant(frame, np.zeros(frame.d))


class Pearson7(SkewT):
    """The skew Pearson type VII, whose parent in d + 1 dimensions has the generator (1 + x/ν)^(-M).

    That is a skew t with 2M - d - 1 degrees of freedom, and Omega multiplied by ν over that number. The
    attribute `nu` is the skew t's, and `generator_nu` is the key's.
    """

    shape_keys = ("alpha", "M", "nu")
    title = "Skew Pearson VII"
    tail_index_formula = "2M - d - 1"

    def __init__(self, slant: Slant, M: float, generator_nu: float) -> None:
        super().__init__("pearson7", slant, 2 * M - slant.frame.d - 1)
        self.M, self.generator_nu = M, generator_nu
        self._scale = self.frame.omega * math.sqrt(generator_nu / self.nu)

    @classmethod
    def from_keys(cls, family: str, keys: read.Keys) -> Distribution:
        slant = read_slant(keys)
        M, least = read.number(read.required(keys, "M"), "M"), (slant.frame.d + 1) / 2
        if least + read.SMALLEST_SHAPE > M:
            raise InputError(f"'M' must be greater than (d + 1)/2 = {least:g}, and is {M:g}. Raise it.")
        return cls(slant, M, read.positive_shape(read.required(keys, "nu"), "nu"))

    def _shape(self) -> Document:
        return {"alpha": self.alpha.tolist(), "M": self.M, "nu": self.generator_nu}

    def _with_slant(self, slant: Slant) -> Distribution:
        return Pearson7(slant, self.M - (self.d - slant.frame.d) / 2, self.generator_nu)

    def _given(self, known: list[int], z: Floats) -> Distribution:
        frame = Frame(self.names, self.frame.xi, self.frame.Omega * self.generator_nu / self.nu)
        return conditional(Slant(frame, self.alpha), 0.0, self.nu, known, z)
