"""This module has the skew Pearson type VII, which is a skew t under other parameters."""

import math

from skewfit.distributions import keys as read
from skewfit.distributions.base import Distribution
from skewfit.distributions.skew_t import SkewT
from skewfit.distributions.slant import Slant, read_slant
from skewfit.errors import InputError
from skewfit.jsonable import Document


class Pearson7(SkewT):
    """The parent of this family, in d + 1 dimensions, has the generator (1 + x/ν)^(-M).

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
        return {"alpha": self.slant.alpha.tolist(), "M": self.M, "nu": self.generator_nu}

    def _with_slant(self, slant: Slant) -> Distribution:
        return Pearson7(slant, self.M - (self.d - slant.frame.d) / 2, self.generator_nu)
