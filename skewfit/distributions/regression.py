"""A model whose location is a linear function of covariates."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skewfit.distributions.base import Distribution
from skewfit.distributions.skew_t import SkewT
from skewfit.distributions.varying import Linear, Varying
from skewfit.errors import InputError, quoted
from skewfit.numerics.arrays import Floats


@dataclass(frozen=True, eq=False)
class Regression:
    """Y = x'beta + error. `beta` has a row per term and a column per response; `errors` has xi = 0."""

    terms: tuple[str, ...]
    beta: Floats
    errors: Distribution
    # Where the scale or the skew varies, `errors` has omega = 1 or alpha = 0 in its place.
    parts: Mapping[str, Linear] = field(default_factory=dict)

    @property
    def varying(self) -> Varying:
        """For a skew t of one response."""
        law = self.errors
        assert isinstance(law, SkewT)
        scale, skew = (
            self.parts[name].coefficients[None] if name in self.parts else None for name in ("scale", "skew")
        )
        return Varying(self.beta.T, scale, skew, law.frame.omega, law.slant.alpha, np.array([law.nu]))

    def location(self, x: ArrayLike) -> Floats:
        """xi, of shape (n, d), for a design matrix with a column per term, the intercept included."""
        design = np.atleast_2d(np.asarray(x, dtype=float))
        if design.shape[-1] != len(self.terms):
            raise InputError(
                f"The covariates have {design.shape[-1]} columns, and the model has {len(self.terms)} terms. "
                f"Give a column for each of {quoted(self.terms)}."
            )
        return design @ self.beta

    def to_model(self) -> dict[str, Any]:
        """The keys of a model file, with `terms` and `beta` in place of `xi`."""
        keys = self.errors.to_model()
        del keys["xi"]
        head = {"family": keys.pop("family"), "names": keys.pop("names")}
        return head | {"terms": list(self.terms), "beta": self.beta.tolist()} | keys
