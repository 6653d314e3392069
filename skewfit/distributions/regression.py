"""A model whose location is a linear function of covariates."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from skewfit.distributions.base import Distribution
from skewfit.distributions.looped_ensemble import LoopedEnsemble
from skewfit.distributions.regression_ensemble import RegressionEnsemble
from skewfit.distributions.skew_t import SkewT
from skewfit.distributions.skew_t_ensemble import SkewTEnsemble
from skewfit.distributions.varying import Linear
from skewfit.errors import InputError, quoted
from skewfit.jsonable import Document
from skewfit.numerics.arrays import Floats


@dataclass(frozen=True, eq=False)
class Regression:
    """The model Y = x'beta + error.

    Attributes
    ----------
    terms
        The names of the location's terms.
    beta
        The coefficients, (terms, d).
    errors
        The distribution of the error, with xi = 0. It has omega = 1 or alpha = 0 where that varies.
    parts
        The terms and coefficients of a "scale" or a "skew" that depends on covariates.
    """

    terms: tuple[str, ...]
    beta: Floats
    errors: Distribution
    parts: Mapping[str, Linear] = field(default_factory=dict)

    def ensemble(self) -> RegressionEnsemble:
        """Return the model as a batch of one, by the fast method only where a part varies."""
        if self.parts:
            return self.skew_t_ensemble()
        return RegressionEnsemble(LoopedEnsemble([self.errors]), self.beta[None])

    def skew_t_ensemble(self, nodes: int | None = None) -> RegressionEnsemble:
        """Return a skew t model of one response as a batch of one, with a quadrature of so many `nodes`."""
        assert isinstance(self.errors, SkewT)
        frame, alpha, nu = self.errors.frame, self.errors.slant.alpha, np.array([self.errors.nu])
        errors = SkewTEnsemble.of_scalars(frame.xi, frame.omega, alpha, nu, nodes)
        parts = {name: part.coefficients[None] for name, part in self.parts.items()}
        return RegressionEnsemble(errors, self.beta[None], parts)

    def location(self, x: ArrayLike) -> Floats:
        """Return xi, of shape (n, d), for a design matrix with a column per term, the intercept included."""
        design = np.atleast_2d(np.asarray(x, dtype=float))
        if design.shape[-1] != len(self.terms):
            raise InputError(
                f"The covariates have {design.shape[-1]} columns, and the model has {len(self.terms)} terms. "
                f"Give a column for each of {quoted(self.terms)}."
            )
        return design @ self.beta

    def to_model(self) -> Document:
        """Return the keys of a model file, with `terms` and `beta` in place of `xi`."""
        keys = self.errors.to_model()
        del keys["xi"]
        head = {"family": keys.pop("family"), "names": keys.pop("names")}
        return head | {"terms": list(self.terms), "beta": self.beta.tolist()} | keys
