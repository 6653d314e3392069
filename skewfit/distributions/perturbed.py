"""This module has any density 2 f(z) G(w(z)), as in Proposition 1 of Azzalini and Capitanio (2003).

It also has their marginals, which leave the family.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from skewfit.distributions import keys as read
from skewfit.distributions.base import Distribution, Moments
from skewfit.distributions.moments import shape_from_raw
from skewfit.distributions.perturbation import Perturbation, read_perturbed
from skewfit.distributions.probabilities import Tails, UnsupportedError
from skewfit.distributions.symmetric import Bounded, Symmetric
from skewfit.jsonable import Document
from skewfit.numerics import scipy_special as special
from skewfit.numerics.arrays import Floats
from skewfit.numerics.cubature import sobol_points
from skewfit.numerics.cumulative import CumulativeIntegral
from skewfit.numerics.special import LOG_2, log_sum

# The search for a mode starts from the highest few of many draws. Both numbers are judgements.
_MODE_DRAWS, _MODE_STARTS = 16_384, 8
_BLOCK_POINTS = 65_536  # w is evaluated at so many points at once, to bound the memory.


class SkewSymmetric(Distribution):
    """This is a density 2 f(z) π(z), where the `base` f is symmetric and π(z) + π(-z) = 1."""

    shape_keys = ("f", "G", "w", "constants")
    title = "Perturbed symmetric density"
    family = "perturbed"

    def __init__(self, base: Symmetric) -> None:
        super().__init__(base.frame)
        self.base = base

    @classmethod
    def from_keys(cls, family: str, keys: read.Keys) -> Distribution:
        return Perturbed(*read_perturbed(keys))

    @abstractmethod
    def _log_factor(self, z: Floats) -> Floats:
        """Return log π at the rows of z (n, d)."""

    @property
    def tail_indices(self) -> tuple[float, float]:
        return self.base.tail_index, self.base.tail_index

    def _support(self) -> tuple[float, float]:
        return (-1.0, 1.0) if isinstance(self.base, Bounded) else super()._support()

    def _logpdf(self, z: Floats) -> Floats:
        result = self.base.logpdf(z)
        inside = result > -np.inf
        factor = self._log_factor(z[inside])
        with np.errstate(over="ignore"):
            result[inside] = LOG_2 + np.where(factor > -np.inf, result[inside], 0) + factor
        return result

    def _scalar_integral(self, power: int = 0) -> CumulativeIntegral:
        """Return the integral of |z|^power times the scalar density."""

        def log_density(t: Floats) -> Floats:
            z = self.base.scalar_point(t)
            with np.errstate(over="ignore"):
                density = LOG_2 + self.base.scalar_log_density(t) + self._log_factor(z[:, None])
            return density + special.xlogy(power, np.abs(z))

        knots = np.maximum(self.base.scalar_coordinate(self._lower_knots()), -600)
        return CumulativeIntegral(log_density, np.append(knots, -knots))

    def _lower_knots(self) -> Floats:
        """Return the points at which to divide the negative half line for integration."""
        return self.base.scalar_quantile(np.array([1e-9, 1e-3, 0.1, 0.3]))

    @cached_property
    def _cumulative(self) -> CumulativeIntegral:
        return self._scalar_integral()

    def _tails(self, z: Floats) -> Tails:
        return Tails.from_smaller(*self._cumulative.smaller_tail(self.base.scalar_coordinate(z)))

    @property
    def sampling_methods(self) -> tuple[str, ...]:
        return ("sign-flip",)

    def _odd_moment(self, order: int) -> float:
        """Return E Z^order for one variable, or NaN if it does not exist."""
        if self.base.tail_index <= order:
            return math.nan
        integral = self._scalar_integral(order)
        above, below = (math.exp(integral.tail(np.zeros(1), upper)[0, 0]) for upper in (True, False))
        return above - below

    def _compute_moments(self) -> Moments:
        # Even moments are those of f, by Azzalini and Capitanio's Proposition 2.
        second, fourth = self.base.even_moments()
        margins = [self if self.d == 1 else self._marginal([j]) for j in range(self.d)]
        first, third = np.array([[margin._odd_moment(order) for margin in margins] for order in (1, 3)])
        mean, _, skewness, kurtosis = shape_from_raw(np.array([first, np.diag(second), third, fourth]))
        return Moments(mean, second - np.outer(mean, mean), skewness, kurtosis)

    @abstractmethod
    def _marginal(self, kept: list[int]) -> "SkewSymmetric": ...

    def _mode(self) -> Floats:
        """Return the best of several local maxima, since there may be many peaks."""
        from scipy.optimize import minimize

        if self.base.is_unbounded:
            raise self._lacks("mode with this f", "Its density is infinite on the edge of its support.")
        draws = self._draw(np.random.default_rng(0), min(_MODE_DRAWS, self._level_draws), "sign-flip")
        draws = draws[np.isfinite(draws).all(axis=1)]
        runs = [
            minimize(
                lambda z: min(-self._logpdf(z[None, :])[0], 1e300),
                start,
                method="Nelder-Mead",
                options={"xatol": 1e-8, "fatol": 1e-13, "maxfev": 1000 * self.d, "adaptive": self.d > 2},
            )
            for start in draws[np.argsort(-self._logpdf(draws))[:_MODE_STARTS]]
        ]
        best = min(runs, key=lambda run: run.fun)
        if not best.success:
            raise self._lacks("mode that could be found", "The search for it did not settle.")
        return best.x


class Perturbed(SkewSymmetric):
    """This is the distribution that a model file gives, with π(z) = G(w(z))."""

    def __init__(self, base: Symmetric, perturbation: Perturbation, keys: Document) -> None:
        super().__init__(base)
        self.perturbation, self._keys = perturbation, keys
        self._margins: dict[tuple[int, ...], SkewSymmetric] = {}

    def _shape(self) -> Document:
        return {key: dict(value) if isinstance(value, dict) else value for key, value in self._keys.items()}

    def _log_factor(self, z: Floats) -> Floats:
        return self.perturbation.log_factor(z)

    def _orthant(self, z: Floats, sign: int) -> tuple[float, float]:
        return self.base.log_orthant(sign * z, lambda points: self._log_factor(sign * points))

    def _draw(self, rng: np.random.Generator, n: int, method: str) -> Floats:
        z = self.base.draw(rng, n)
        keep = -rng.standard_exponential(n) < self._log_factor(z)
        return np.where(keep[:, None], z, -z)

    def _marginal(self, kept: list[int]) -> SkewSymmetric:
        if tuple(kept) not in self._margins:
            self._margins[tuple(kept)] = (ScalarMargin if len(kept) == 1 else Margin)(self, kept)
        return self._margins[tuple(kept)]


class Margin(SkewSymmetric):
    """This is the distribution of some variables of a perturbed one. π is G(w) averaged over the others."""

    _nodes = 512  # They are used for every point, so this trades accuracy for time.
    _level_draws = 16_384

    def __init__(self, parent: Perturbed, kept: list[int]) -> None:
        super().__init__(parent.base.marginal(kept))
        self._parent, self._kept = parent, kept
        self._others = parent.frame.others(kept)

    def to_model(self) -> Document:
        raise UnsupportedError(
            "A marginal of a perturbed distribution is not of the form 2 f(y) G(w(y)) with a known w, "
            "so it has no model file. Keep the whole model, and choose the marginal where it is used."
        )

    def _shape(self) -> Document:
        return self._parent._shape()

    @cached_property
    def _innovations(self) -> Floats:
        """These are the fixed nodes (nodes, others) of that average."""
        return self._parent.base.innovations(self._kept, sobol_points(len(self._others), self._nodes))

    def _w(self, z: Floats) -> Floats:
        """Return w (n, nodes) at each row of z (n, d), completed by each node."""
        points = np.empty((len(z), self._nodes if self._others else 1, self._parent.d))
        points[..., self._kept] = z[:, None, :]
        if self._others:
            points[..., self._others] = self._parent.base.fill_in(self._kept, z, self._innovations)
        return self._parent.perturbation.w(points)

    def _blocks(self, z: Floats) -> list[Floats]:
        return np.array_split(z, 1 + len(z) * self._nodes // _BLOCK_POINTS)

    def _log_factor(self, z: Floats) -> Floats:
        terms = (self._parent.perturbation.log_link(self._w(block)) for block in self._blocks(z))
        return np.concatenate([log_sum(term) - math.log(term.shape[1]) for term in terms])

    def _orthant(self, z: Floats, sign: int) -> tuple[float, float]:
        padded = np.full(self._parent.d, sign * np.inf)
        padded[self._kept] = z
        return self._parent._orthant(padded, sign)

    def _draw(self, rng: np.random.Generator, n: int, method: str) -> Floats:
        return self._parent._draw(rng, n, method)[:, self._kept]

    def _marginal(self, kept: list[int]) -> SkewSymmetric:
        return self._parent._marginal([self._kept[j] for j in kept])


class ScalarMargin(Margin):
    """This is one variable of a perturbed distribution.

    π is tabulated, as quantiles ask for it many times.
    """

    _nodes = 4_096  # They are used only to fill the table, so there can be more.

    @cached_property
    def _table(self) -> tuple[Callable[[Floats], Floats], Floats, Floats]:
        """These are π as a function, the grid's lower half, and the error of the tail below each point.

        The interpolant is monotone between uneven points, because π may have cliffs that a polynomial would
        overshoot. The error is judged from four quarters of the nodes, and from a grid half as fine.
        """
        from scipy.interpolate import PchipInterpolator

        # The steps are even in probability for the bulk, and in its logit for the tails.
        p = np.unique(np.append(np.arange(1, 256) / 512, special.expit(np.linspace(-23, -0.05, 256))))
        z, first = np.unique(np.clip(self.base.scalar_quantile(p), -1e100, -1e-100), return_index=True)
        link = self._parent.perturbation.log_link
        w = np.vstack([self._w(rows) for rows in self._blocks(z[:, None])])
        quarters = np.exp(link(w)).reshape(len(z), 4, -1).mean(axis=2)
        mirrored = np.exp(link(-w)).mean(axis=1)
        factor = quarters.mean(axis=1)
        grid = np.arcsinh(np.concatenate([z, [0], -z[::-1]]))
        values = np.concatenate([factor, [0.5], mirrored[::-1]])
        # A piece may be flat to within the smallest float, and PCHIP divides by its slope.
        with np.errstate(over="ignore", divide="ignore"):
            curve, coarse = PchipInterpolator(grid, values), PchipInterpolator(grid[::2], values[::2])
        missed = np.abs(coarse(grid[: len(z)]) - factor) + np.ptp(quarters, axis=1)
        errors = 2 * (p[0] + np.cumsum(missed * np.diff(np.append(p[first], 0.5))))
        return lambda x: np.clip(curve(np.clip(np.arcsinh(x), grid[0], grid[-1])), 0, 1), z, errors

    def _lower_knots(self) -> Floats:
        return self._table[1]

    def _log_factor(self, z: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(self._table[0](z[:, 0]))

    def _tails(self, z: Floats) -> Tails:
        tails = super()._tails(z)
        _, grid, errors = self._table
        beyond = np.abs(z) >= self._support()[1]
        tabulation = np.where(beyond, -np.inf, np.log(np.interp(-np.abs(z), grid, errors)))
        return tails._replace(error=np.logaddexp(tails.error, tabulation))
