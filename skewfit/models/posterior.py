"""This module defines a model's posterior density, as the samplers see it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from itertools import product
from typing import Self

import numpy as np

from skewfit.cautions import Caution
from skewfit.numerics.arrays import Floats, blocks
from skewfit.search.sample import Sample

_BLOCK_VALUES = 12_000  # of members times rows, which then fit the processor's cache; a judgement


@dataclass(frozen=True, kw_only=True)
class Posterior(ABC):
    """This is the optional part of a model that --method bayes needs.

    A *position* holds the parameters in unconstrained coordinates, in which the density is nearly normal.
    The samplers may swap `sample` for a few weighted rows that stand for it.
    """

    sample: Sample

    @abstractmethod
    def positions(self, points: Floats) -> Floats:
        """Return the position of each point of the likelihood."""

    @abstractmethod
    def points(self, positions: Floats) -> Floats:
        """Return the likelihood's point for each position."""

    @abstractmethod
    def log_prior(self, positions: Floats) -> tuple[Floats, Floats]:
        """Return the log prior, with the Jacobian of the coordinates, and its gradient."""

    @abstractmethod
    def row_terms(
        self, positions: Floats, rows: slice, weights: Floats | None
    ) -> tuple[Floats, Floats | None]:
        """Return each row's log-likelihood (members, rows), and given `weights` their sum's gradient."""

    def on(self, sample: Sample) -> Self:
        """Return the posterior in the same coordinates, on other rows laid out as the likelihood's."""
        return replace(self, sample=sample)

    def leap(self, positions: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return proposals for moves that the gradient makes slowly, and their log Hastings ratios."""
        return positions, np.zeros(len(positions))

    def has_collapsed(self, positions: Floats) -> bool:
        """Return whether any of the positions is on its way into a pole."""
        return False

    def narrowed(self) -> "Posterior":
        """Return the posterior with a prior further from the poles, or raise `FitError` if there is none."""
        raise NotImplementedError

    def warnings(self, positions: Floats) -> list[Caution]:
        """Return warnings of where the prior, and not the data, has decided something."""
        return []

    def prior_keys(self) -> dict[str, float]:
        """Return what a saved fit records of the prior."""
        return {}

    def log_density(self, positions: Floats) -> Floats:
        """Return the log density up to a constant, or -∞ where it cannot be computed."""
        return self._evaluate(positions, False)[0]

    def with_gradient(self, positions: Floats) -> tuple[Floats, Floats]:
        """Return `log_density` and its gradient."""
        return self._evaluate(positions, True)

    def _evaluate(self, positions: Floats, with_gradient: bool) -> tuple[Floats, Floats]:
        weights, n = np.ascontiguousarray(self.sample.row_weights), self.sample.rows
        groups = blocks(len(positions), _BLOCK_VALUES // n)
        with np.errstate(all="ignore"):
            value, gradient = self.log_prior(positions)
            for group, rows in product(groups, blocks(n, _BLOCK_VALUES)):
                own = weights[rows] if with_gradient else None
                terms, slopes = self.row_terms(positions[group], rows, own)
                value[group] += terms @ weights[rows]
                if slopes is not None:
                    gradient[group] += slopes
            failed = ~np.isfinite(value + gradient.sum(axis=1))
        value[failed], gradient[failed] = -np.inf, 0.0
        return value, gradient
