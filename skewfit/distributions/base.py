"""The interface that every family has."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from skewfit.distributions import keys as read
from skewfit.distributions.frame import Frame
from skewfit.distributions.probabilities import Probabilities, UnsupportedError
from skewfit.errors import InputError, quoted, suggestion
from skewfit.numerics.arrays import Floats
from skewfit.numerics.quadrature import log_integrals

SAMPLING_METHODS = ("conditioning", "transformation", "sign-flip", "polar", "maximum")

_DRAWS_PER_BLOCK = 32_768


class Moments(NamedTuple):
    """Moments of the standardised law, NaN where they do not exist. The last two are marginal."""

    mean: Floats
    covariance: Floats
    skewness: Floats
    kurtosis: Floats


class Distribution(Probabilities):
    """A law in `d` dimensions. Make one with `skewfit.distribution`.

    A summary with one value per variable is a float for d = 1 and an array otherwise.
    An operation that the family lacks raises `UnsupportedError`, which is an `InputError`.
    """

    family: str
    # The family's own keys, beside names, xi and Omega.
    shape_keys: ClassVar[tuple[str, ...]]
    # Lower where the density is costly.
    _level_draws = 65_536

    @classmethod
    @abstractmethod
    def from_keys(cls, family: str, keys: read.Keys) -> "Distribution":
        """Check the values of a model's keys, and build the law."""

    @abstractmethod
    def _shape(self) -> dict[str, Any]:
        """The family's own keys, as plain values."""

    @property
    @abstractmethod
    def sampling_methods(self) -> tuple[str, ...]:
        """The constructions that `rvs` offers for this law, the default first."""

    @abstractmethod
    def _draw(self, rng: np.random.Generator, n: int, method: str) -> Floats:
        """n standardised rows."""

    @abstractmethod
    def _compute_moments(self) -> Moments: ...

    @abstractmethod
    def _mode(self) -> Floats: ...

    @property
    def tail_indices(self) -> tuple[float, float]:
        """For the lower and the upper tail, the order from which moments are infinite."""
        return math.inf, math.inf

    def _marginal(self, kept: list[int]) -> "Distribution":
        raise self._lacks("marginal distributions", "Simulate from it instead.")

    def _affine(self, frame: Frame, matrix: Floats) -> "Distribution":
        """The law in `frame` of `matrix` times the standardised variables."""
        raise self._lacks("closed form for a + AY", "Simulate from it, and transform the draws.")

    def _given(self, known: list[int], z: Floats) -> "Distribution":
        raise self._lacks(
            "conditional distributions", "Conditioning is closed for sn, esn, sun, normal, t and cauchy."
        )

    def _lacks(self, what: str, remedy: str) -> UnsupportedError:
        return UnsupportedError(f"The family {self.family!r} has no {what}. {remedy}")

    def to_model(self) -> dict[str, Any]:
        """The keys of a model file for this law, as strict JSON holds them."""
        return {"family": self.family, **self.frame.to_keys(), **self._shape()}

    def __repr__(self) -> str:
        return f"<{self.family} distribution of {', '.join(self.names)}>"

    def rvs(
        self, size: int | Sequence[int] | None = None, random_state: Any = None, method: str | None = None
    ) -> Any:
        """Draws of shape `size`, with a last axis of variables for d > 1.

        `random_state` is a seed or a NumPy generator, and `method` one of `sampling_methods`.
        """
        method = self._sampling_method(method)
        shape, rng = _draw_shape(size), _generator(random_state)
        draws = np.empty((math.prod(shape), self.d))
        for start in range(0, len(draws), _DRAWS_PER_BLOCK):
            block = draws[start : start + _DRAWS_PER_BLOCK]
            block[:] = self._unstandardise(self._draw(rng, len(block), method))
        return draws.reshape(shape if self.d == 1 else (*shape, self.d))[()]

    def _sampling_method(self, method: str | None) -> str:
        offered = self.sampling_methods
        if method is None or method in offered:
            return method or offered[0]
        if method not in SAMPLING_METHODS:
            raise InputError(f"There is no sampling method {method!r}. {suggestion(str(method), offered)}")
        where = f" for {self.d} variables" if method == "maximum" and self.d > 1 else ""
        raise self._lacks(f"sampling method {method!r}{where}", f"Choose from {quoted(offered)}.")

    @cached_property
    def _moments(self) -> Moments:
        return self._compute_moments()

    def _per_variable(self, values: Floats) -> Any:
        return values[0] if self.d == 1 else values.copy()

    def mean(self) -> Any:
        """The mean; NaN where it does not exist, as for every moment."""
        return self._per_variable(self._unstandardise(self._moments.mean))

    def cov(self) -> Floats:
        """The d by d covariance matrix."""
        return self._moments.covariance * np.outer(self._scale, self._scale)

    def var(self) -> Any:
        """The variance of each variable."""
        return self._per_variable(np.diag(self.cov()))

    def std(self) -> Any:
        """The standard deviation of each variable."""
        return np.sqrt(self.var())

    def skewness(self) -> Any:
        """The skewness of each variable."""
        return self._per_variable(self._moments.skewness)

    def kurtosis(self) -> Any:
        """The excess kurtosis of each variable."""
        return self._per_variable(self._moments.kurtosis)

    def mode(self) -> Any:
        """The highest point of the joint density."""
        return self._per_variable(self._unstandardise(self._mode()))

    def delta(self) -> Any:
        """The paper's δ: the correlation of each variable with the hidden one."""
        raise self._lacks("delta", "It belongs to the families that have alpha.")

    def alpha_star(self) -> float:
        """sqrt(α'Ω̄α), the one number that measures a law's skewness."""
        raise self._lacks("alpha*", "It belongs to the families that have alpha.")

    def expected_shortfall(self, q: ArrayLike, upper: bool = False) -> Any:
        """The mean of the lowest share q of a scalar law, or of the highest if `upper`.

        It is on the scale of Y, with no change of sign, and NaN where that tail has no mean.
        """
        self._require_scalar("Expected shortfalls")
        sign = -1 if upper else 1
        edges = self._quantiles(q, sign)
        shares = np.asarray(q, dtype=float)
        if not ((shares > 0) & (shares < 1)).all():
            raise InputError("An expected shortfall needs a probability strictly between 0 and 1.")
        means = np.full(edges.shape, np.nan)
        if self.tail_indices[upper] > 1:
            for at, edge in np.ndenumerate(edges):
                means[at] = edge - sign * self._mean_excess(float(edge), float(shares[at]), upper)
        return self._unstandardise(means[()])

    def _mean_excess(self, edge: float, share: float, upper: bool) -> float:
        """The integral of the tail probability beyond `edge`, over `share`, by the log of the distance."""
        sign = -1 if upper else 1
        spread, reach = np.abs(self._quantiles([share / 2, max(share * 1e-40, 1e-320)], sign) - edge)
        if not 0 < spread < math.inf:
            return spread

        def integrand(t: Floats, _: Any = None) -> Floats:
            return t + self._tails(edge - sign * np.exp(t.ravel()))[upper].reshape(t.shape)

        steps = math.log(spread) + np.array([[-36.0, -12, -4, 0, 2, 5, 12, 30, 100]])
        knots = np.minimum(steps, min(math.log(reach), 709))
        within = log_integrals(integrand, knots)[0][0]
        # Past the last knot the tail is a power, which for an index near 1 still holds much of the mean.
        beyond = integrand(knots[0, -1:])[0] - math.log(self.tail_indices[upper] - 1)
        return math.exp(np.logaddexp(within, beyond) - math.log(share))

    def density_levels(self, probabilities: ArrayLike) -> Floats:
        """The heights of the density whose contours enclose these probabilities, to about 0.002.

        They come from a fixed sample, so they are the same in every run.
        """
        enclosed = read.vector(probabilities, "probabilities")
        if not ((enclosed > 0) & (enclosed < 1)).all():
            raise InputError("A contour must enclose a probability strictly between 0 and 1.")
        return np.quantile(
            self.pdf(self.rvs(self._level_draws, random_state=0)), 1 - enclosed, method="nearest"
        )

    def marginal(self, variables: str | int | Sequence[str | int]) -> "Distribution":
        """The law of some variables, given by name or by position from 0, in the order given."""
        kept = self.frame.indices(variables)
        return self if kept == list(range(self.d)) else self._marginal(kept)

    def affine(
        self, A: ArrayLike, a: ArrayLike | None = None, names: Sequence[str] | None = None
    ) -> "Distribution":
        """The law of a + AY. A flat `A` is one row: the weights of a portfolio."""
        return self._affine(*self.frame.transform(A, a, names))

    def given(self, values: Mapping[Any, float]) -> "Distribution":
        """The law of the other variables when those named in `values` are known."""
        if not isinstance(values, Mapping):
            raise InputError("Give the known values as a mapping from names to numbers.")
        known = self.frame.indices(list(values))
        if len(known) == self.d:
            raise InputError("Every variable is given, so none is left to describe. Leave at least one out.")
        y = np.array([read.number(value, str(name)) for name, value in values.items()])
        return self._given(known, (y - self.frame.xi[known]) / self._scale[known])


def _draw_shape(size: Any) -> tuple[int, ...]:
    shape = () if size is None else tuple(size) if np.iterable(size) else (size,)
    if not all(isinstance(n, int | np.integer) and not isinstance(n, bool) and n >= 0 for n in shape):
        raise InputError(f"'size' must be a whole number from 0 up, or a tuple of them, and is {size!r}.")
    return tuple(int(n) for n in shape)


def _generator(random_state: Any) -> np.random.Generator:
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31 - 1, size=4)
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError):
        raise InputError(
            f"'random_state' must be a whole number from 0 up or a NumPy generator, and is {random_state!r}."
        ) from None
