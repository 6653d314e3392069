"""This module has weighted least squares on standardised rows, from which every family makes its starts."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skewfit.numerics.arrays import Floats
from skewfit.search.sample import Sample

_ROBUST_TAU = 0.3  # 1/nu of the robust fit, where nu is free; a judgement


@dataclass(frozen=True)
class SymmetricFit:
    """This is a weighted least-squares fit of the responses, with the scatter of its residuals."""

    sample: Sample
    weights: Floats  # (rows,), adding up to 1
    beta: Floats  # (p, d)
    whitener: Floats  # (d, d): the inverse of the scatter's Cholesky factor
    z: Floats  # (d, rows): whitened residuals
    tau: float  # 1/nu, of the tails that go with the weights

    @classmethod
    def weighted(cls, sample: Sample, weights: Floats, tau: float = 0.0) -> Self:
        """Return the fit with these weights (rows,), which need not add up to 1."""
        x, y, weights = sample.x, sample.y, weights / weights.sum()
        gram = (x * weights) @ x.T
        # The ridge matters only where a subsample has lost a rare level.
        beta = np.linalg.solve(gram + np.diag(1e-12 * np.diag(gram) + 1e-15), (x * weights) @ y.T)
        residuals = y - beta.T @ x
        scatter = (residuals * weights) @ residuals.T
        whitener = np.linalg.inv(np.linalg.cholesky(scatter + np.diag(1e-12 * np.diag(scatter) + 1e-18)))
        return cls(sample, weights, beta, whitener, whitener @ residuals, tau)

    @classmethod
    def preliminary(cls, sample: Sample, fixed_nu: float | None = None) -> list[Self]:
        """Return least squares for light tails, and then a robust fit for heavy ones, unless nu = ∞.

        The robust weights are those of the t regression with nu = 2 that standardised the sample.
        """
        light, heavy = (0.0, _ROBUST_TAU) if fixed_nu is None else (1 / fixed_nu, 1 / fixed_nu)
        fits = [cls.weighted(sample, sample.row_weights, light)]
        if heavy:
            fits.append(cls.weighted(sample, sample.row_weights / (2 + (sample.y**2).sum(axis=0)), heavy))
        return fits
