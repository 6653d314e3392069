"""The interface that every family shares, with its methods named as SciPy names them.

It deals with shapes, infinities and NaN. A family supplies the underscored methods, which see only finite
standardised points z = (y - xi) / scale.
"""

import inspect
import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, wraps
from itertools import pairwise
from typing import ClassVar, NamedTuple, ParamSpec, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from skewfit.cautions import Caution, tell
from skewfit.distributions import keys as read
from skewfit.distributions.frame import Frame
from skewfit.errors import AccuracyWarning, InputError, quoted, suggestion
from skewfit.jsonable import Document, jsonable
from skewfit.numerics.arrays import FloatOrArray, Floats, Integers, blocks
from skewfit.numerics.error_state import default_error_state
from skewfit.numerics.quadrature import CumulativeIntegral, log_integrals
from skewfit.numerics.roots import invert_increasing
from skewfit.numerics.special import EPSILON, log_complement, log_cosh

_P = ParamSpec("_P")
_R = TypeVar("_R")
RandomState = int | Sequence[int] | np.random.Generator | np.random.RandomState | np.random.SeedSequence

SAMPLING_METHODS = ("conditioning", "transformation", "sign-flip", "polar", "maximum")
# Blocks bound the memory of a large sample. Changing their size would change seeded draws.
_DRAWS_PER_BLOCK = 32_768
# An expected shortfall's integral is divided at these log distances. The unit is what halves the tail.
_EXCESS_KNOTS = np.array([[-36.0, -12, -4, 0, 2, 5, 12, 30, 100]])
_STEP = 1e-5  # of the central differences that lead to a mode, near the cube root of rounding error
# An expectation is divided at these tail probabilities, of which the first two are kept within these values
# of asinh z. It has no limit if more than this fraction of it lies between those two.
_EXPECTATION_TAILS = np.array([1e-300, 1e-290, 1e-100, 1e-30, 1e-9, 1e-3, 0.1, 0.4])
_FURTHEST, _DIVERGENT = np.array([700, 680]), 1e-4
DOUBTFUL = 0.01  # This relative error earns a warning.
_TAIL_ROUNDING = 1e-13  # The best tails have about this relative error against mpmath.

# What `help` says of several methods.
_POINTS = """
Parameters
----------
x : array_like
    The points. For d > 1 the last axis runs over the variables.
"""
_AT_POINTS = f"""{_POINTS}
Returns
-------
float or ndarray
    A value for each point.
"""
_WITH_ERROR = f"""{_POINTS}
Returns
-------
value, error : float or ndarray
    Each has a value for each point.
"""
_PER_VARIABLE = """
Returns
-------
float or ndarray
    A float for one variable, and otherwise a value for each.
"""
_MOMENT = _PER_VARIABLE + "    It is NaN where the moment does not exist.\n"
_DERIVED = """
Returns
-------
Distribution
    A new distribution. `to_model` gives its keys.
"""
_QUANTILES = """
Parameters
----------
q : array_like
    The probabilities.

Returns
-------
float or ndarray
    It is NaN for q outside [0, 1], and infinite where it lies past the largest float.

Raises
------
InputError
    If there are several variables. Take a `marginal` first.
"""
# The distributions that the methods' examples use.
_EXAMPLES = {
    "st": 'skewfit.distribution("st", alpha=3, nu=5)',
    "pair": 'skewfit.distribution("sn", names=["a", "b"], Omega=[[4, 1], [1, 1]], alpha=[3, -1])',
}


def public(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Make a function work under `np.errstate(all="raise")`, and suggest a name for a mistyped keyword."""
    parameters = inspect.signature(function).parameters
    takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    names = [name for name in parameters if name != "self"]

    @wraps(function)
    def wrapper(*arguments: _P.args, **keywords: _P.kwargs) -> _R:
        if not takes_any and (unknown := [name for name in keywords if name not in names]):
            remedy = suggestion(unknown[0], names) if names else "It takes no arguments."
            raise TypeError(f"{function.__name__}() has no keyword {unknown[0]!r}. {remedy}")
        with default_error_state():
            return function(*arguments, **keywords)

    return wrapper


def explained(sections: str = "") -> Callable[[Callable[_P, _R]], Callable[_P, _R]]:
    """Make a method `public`, and complete its docstring with shared `sections` and its example's set-up."""

    def decorate(method: Callable[_P, _R]) -> Callable[_P, _R]:
        text, prompt, example = inspect.cleandoc(method.__doc__ or "").partition(">>> ")
        text = re.sub(r"(?=\nRaises\n)|\Z", sections, text.rstrip() + "\n", count=1)
        made = "".join(f">>> {name} = {call}\n" for name, call in _EXAMPLES.items() if f"{name}." in example)
        method.__doc__ = f"{text}\nExamples\n--------\n>>> import skewfit\n{made}{prompt}{example}"
        return public(method)

    return decorate


class UnsupportedError(InputError):
    """The family lacks this operation, at least in this dimension."""


class Tails(NamedTuple):
    """The logs of both tail probabilities at some points, and of their common absolute error."""

    lower: Floats
    upper: Floats
    error: Floats

    @classmethod
    def from_smaller(cls, lower: Floats, upper: Floats, error: Floats | float = -np.inf) -> "Tails":
        """Recompute the larger argument from the smaller, which holds the digits, and allow for rounding."""
        smaller = np.minimum(lower, upper)
        larger = log_complement(smaller)
        rounding = smaller + np.log(_TAIL_ROUNDING + 8 * EPSILON * np.minimum(np.abs(smaller), 1e3))
        is_lower, error = lower < upper, np.maximum(error, rounding)
        return cls(np.where(is_lower, smaller, larger), np.where(is_lower, larger, smaller), error)


class Moments(NamedTuple):
    """The moments of the standardised variables, with NaN for those that do not exist."""

    mean: Floats  # (d,)
    covariance: Floats  # (d, d)
    skewness: Floats  # (d,)
    kurtosis: Floats  # (d,), in excess of the normal's


class Distribution(ABC):
    """A probability distribution of `d` variables. Make one with `skewfit.distribution`.

    For d = 1 points may have any shape. For d > 1 their last axis runs over the variables. A data frame, a
    series or a mapping is matched to them by name. An operation that the family lacks raises
    `UnsupportedError`, which is an `InputError`. A distribution can be pickled, and shared between threads.

    Attributes
    ----------
    family : str
        The family's name, as in a model file.
    d : int
        The number of variables.
    names : tuple of str
        The variables' names.
    components, proportions
        The distributions in a mixture, and the probability of each. Other families have none.
    tail_indices : tuple of float
        The orders from which moments are infinite, in the lower and in the upper tail.

    Notes
    -----
    A family defines `shape_keys`, `from_keys`, `_logpdf`, `_draw`, `_compute_moments` and `_mode`, which all
    work on standardised variables. `sampling_methods`, `_shape`, `_tails`, `_orthant`, `_marginal`, `_affine`
    and `_given` are optional. For one variable, `ScalarDistribution` needs only `_logpdf`.
    """

    family: str
    components: tuple["Distribution", ...] = ()
    proportions: Floats = np.empty(0)
    tail_indices: tuple[float, float] = (math.inf, math.inf)
    # Whether alpha is so large that the density all but stops at a plane, the *frontier*.
    is_near_frontier = False
    # The family's own keys, beside names, xi and Omega.
    shape_keys: ClassVar[tuple[str, ...]] = ()
    # Messages write the least of the `tail_indices` in this way.
    tail_index_formula: ClassVar[str] = "nu"
    # `density_levels` takes this many draws, for a standard error of 0.002. An expensive density takes fewer.
    _level_draws = 65_536
    # A quantile's log odds are matched only to within this. A family sets it where its tails are inexact.
    _coarseness = 0.0

    def __init__(self, frame: Frame) -> None:
        self.frame = frame
        self.d, self.names = frame.d, frame.names
        self._scale = frame.omega

    @classmethod
    def from_keys(cls, family: str, keys: read.Keys) -> "Distribution":
        """Return the member of the family that a model's keys describe, after checking their values."""
        raise NotImplementedError(f"{cls.__name__} is not made from keys.")

    @abstractmethod
    def _logpdf(self, z: Floats) -> Floats:
        """Return the log density (n,) of the standardised variables, at the rows of z (n, d)."""

    @abstractmethod
    def _draw(self, rng: np.random.Generator, n: int, method: str) -> Floats:
        """Return standardised draws (n, d), by one of the `sampling_methods`."""

    @abstractmethod
    def _compute_moments(self) -> Moments:
        """Return the moments of the standardised variables. The answer is cached."""

    @abstractmethod
    def _mode(self) -> Floats:
        """Return the mode (d,) of the standardised variables."""

    @property
    def sampling_methods(self) -> tuple[str, ...]:
        """The values of `method` that `rvs` takes, the default first."""
        return ("transformation",)

    @property
    def title(self) -> str:
        """The family's name in words, as a figure gives it."""
        return self.family.capitalize()

    def _shape(self) -> Document:
        """Return the values of the family's own keys, as strict JSON holds them."""
        return {key: jsonable(getattr(self, key)) for key in self.shape_keys}

    def _log_density_of_asinh(self, t: Floats) -> Floats:
        """Return the log density of asinh(Z), in which even a power tail decays exponentially."""
        with np.errstate(over="ignore"):
            return self._logpdf(np.sinh(t)[:, None]) + log_cosh(t)

    @cached_property
    def _cumulative(self) -> CumulativeIntegral:
        return CumulativeIntegral(self._log_density_of_asinh)

    def _tails(self, z: Floats) -> Tails:
        """Return both tails at each element of z (n,). This is called only for d = 1."""
        return Tails.from_smaller(*self._cumulative.smaller_tail(np.arcsinh(z)))

    def _orthant(self, z: Floats, sign: int) -> tuple[float, float]:
        """Return the logs of P(sign Z <= sign z) at one point (d,) and of its error, for d > 1."""
        raise UnsupportedError("This distribution has no joint distribution function. Take a marginal.")

    def _orthants(self, z: Floats, sign: int) -> tuple[Floats, Floats]:
        """Return `_orthant` at each row of z (n, d). A family may have a faster way than one at a time."""
        value, error = np.reshape([self._orthant(point, sign) for point in z], (-1, 2)).T
        return value, error

    def _support(self) -> tuple[float, float]:
        """Return the least and the greatest value of the standardised variable, for d = 1."""
        return -math.inf, math.inf

    def _marginal(self, kept: list[int]) -> "Distribution":
        """Return the distribution of the variables at these positions."""
        raise self._lacks("marginal distributions", "Simulate from it instead.")

    def _affine(self, frame: Frame, matrix: Floats) -> "Distribution":
        """Return the distribution of `matrix` (m, d) times the standardised variables, placed in `frame`."""
        raise self._lacks("closed form for a + AY", "Simulate from it, and transform the draws.")

    def _given(self, known: list[int], z: Floats) -> "Distribution":
        """Return the distribution of the others, when the standardised variables at `known` equal z."""
        raise self._lacks("conditional distributions", "Use the skew t, a family within it, or a copula.")

    def _peak_near(self, start: Floats, frame: Frame) -> Floats:
        """Return the local maximum (d,) of the density that is uphill from `start`, on `frame`'s scale."""
        from scipy.optimize import minimize

        axes = frame.cholesky.T * frame.omega
        stencil = _STEP * np.r_[np.zeros((1, self.d)), np.eye(self.d), -np.eye(self.d)]

        def value_and_gradient(position: Floats) -> tuple[float, Floats]:
            values = -np.ravel(self.logpdf(start + (position + stencil) @ axes))
            return values[0], (values[1 : self.d + 1] - values[self.d + 1 :]) / (2 * _STEP)

        with np.errstate(invalid="ignore"):  # a step may leave a bounded support
            found = minimize(value_and_gradient, np.zeros(self.d), jac=True, tol=1e-9).x
        return start + found @ axes if np.isfinite(found).all() else start

    def _lacks(self, what: str, remedy: str) -> UnsupportedError:
        return UnsupportedError(f"The family {self.family!r} has no {what}. {remedy}")

    @explained()
    def to_model(self) -> Document:
        """Return the keys of a model file for this distribution.

        Returns
        -------
        dict
            Its values are those of strict JSON, so an infinite nu is the text "inf".

        >>> st.to_model()
        {'family': 'st', 'names': ['y'], 'xi': [0.0], 'Omega': [[1.0]], 'alpha': [3.0], 'nu': 5.0}
        """
        frame = {"names": list(self.names), "xi": self.frame.xi.tolist(), "Omega": self.frame.Omega.tolist()}
        return {"family": self.family, **frame, **self._shape()}

    def __getstate__(self) -> dict[str, object]:
        """Leave cached tables out of a pickle. They hold closures, and are rebuilt when next needed."""
        return {
            name: value
            for name, value in vars(self).items()
            if not isinstance(getattr(type(self), name, None), cached_property)
        }

    def __repr__(self) -> str:
        return f"<{self.family} distribution of {', '.join(self.names)}>"

    @explained(_AT_POINTS)
    def logpdf(self, x: ArrayLike) -> FloatOrArray:
        """Return the log of the density.

        >>> st.logpdf([0, 1]).round(4).tolist()
        [-0.9686, -0.8345]
        """
        z, shape = self._standardise(x)
        result = np.where(np.isnan(z).any(axis=1), np.nan, -np.inf)
        for rows in _blocks(np.isfinite(z).all(axis=1)):
            result[rows] = self._logpdf(z[rows]) - np.log(self._scale).sum()
        return result.reshape(shape)[()]

    @explained(_AT_POINTS)
    def pdf(self, x: ArrayLike) -> FloatOrArray:
        """Return the density.

        >>> st.pdf([0, 1]).round(4).tolist()
        [0.3796, 0.4341]
        """
        with np.errstate(over="ignore"):
            return np.exp(self.logpdf(x))

    @explained(_AT_POINTS)
    def logcdf(self, x: ArrayLike) -> FloatOrArray:
        """Return the log of `cdf`, which stays accurate where that underflows.

        >>> st.logcdf(-1e100).round(4).tolist()
        -1157.0741
        """
        return _warn_if_doubtful(*self.log_probability(x))

    @explained(_AT_POINTS)
    def logsf(self, x: ArrayLike) -> FloatOrArray:
        """Return the log of `sf`, which stays accurate where that underflows.

        >>> st.logsf(1e100).round(4).tolist()
        -1148.3493
        """
        return _warn_if_doubtful(*self.log_probability(x, upper=True))

    @explained(_AT_POINTS)
    def cdf(self, x: ArrayLike) -> FloatOrArray:
        """Return P(Y <= x), in every coordinate for d > 1.

        An estimated error above 1% of a probability gives an `AccuracyWarning`.

        >>> st.cdf([0, 1]).round(4).tolist()
        [0.1024, 0.6382]
        """
        return np.exp(self.logcdf(x))

    @explained(_AT_POINTS)
    def sf(self, x: ArrayLike) -> FloatOrArray:
        """Return P(Y > x). For d > 1 every coordinate must exceed its own, so this is not 1 - `cdf`.

        An estimated error above 1% of a probability gives an `AccuracyWarning`.

        >>> st.sf([0, 1]).round(4).tolist()
        [0.8976, 0.3618]
        """
        return np.exp(self.logsf(x))

    @explained(_WITH_ERROR)
    def cdf_with_error(self, x: ArrayLike) -> tuple[FloatOrArray, FloatOrArray]:
        """Return `cdf` with an estimate of its absolute error, and no warning.

        >>> value, error = pair.cdf_with_error([1, 0])
        >>> round(float(value), 4), bool(error < 1e-5)
        (0.281, True)
        """
        return _exponentiate(*self.log_probability(x))

    @explained(_WITH_ERROR)
    def sf_with_error(self, x: ArrayLike) -> tuple[FloatOrArray, FloatOrArray]:
        """Return `sf` with an estimate of its absolute error, and no warning.

        >>> value, error = pair.sf_with_error([1, 0])
        >>> round(float(value), 4), bool(error < 1e-5)
        (0.4252, True)
        """
        return _exponentiate(*self.log_probability(x, upper=True))

    @explained()
    def log_probability(self, x: ArrayLike, upper: bool = False) -> tuple[FloatOrArray, FloatOrArray]:
        """Return the log of `cdf` or `sf`, and the log of that probability's estimated absolute error.

        Parameters
        ----------
        x : array_like
            The points. For d > 1 the last axis runs over the variables.
        upper : bool, default False
            Whether to give `sf`.

        Returns
        -------
        log_value, log_error : float or ndarray
            Each has a value for each point.

        >>> st.log_probability(10, upper=True)[0].round(4).tolist()
        -8.6743
        """
        z, shape = self._standardise(x := self._points(x))
        sign = -1 if upper else 1
        missing, impossible = np.isnan(z).any(axis=1), (sign * z == -np.inf).any(axis=1)
        value = np.select([missing, impossible], [np.nan, -np.inf], 0.0)
        error = np.where(missing, np.nan, -np.inf)
        binding = np.isfinite(z)
        wanted = binding.any(axis=1) & ~missing & ~impossible
        if self.d == 1:
            for rows in _blocks(wanted):
                tails = self._tails(z[rows, 0])
                value[rows], error[rows] = tails.upper if upper else tails.lower, tails.error
        else:
            points = np.reshape(x, z.shape)
            for rows in _blocks(binding.all(axis=1)):
                value[rows], error[rows] = self._orthants(z[rows], sign)
            for row in np.flatnonzero(wanted & ~binding.all(axis=1)):
                marginal = self.marginal(np.flatnonzero(binding[row]).tolist())
                value[row], error[row] = np.ravel(marginal.log_probability(points[row, binding[row]], upper))
        return np.minimum(value, 0.0).reshape(shape)[()], error.reshape(shape)[()]

    @explained(_QUANTILES)
    def ppf(self, q: ArrayLike) -> FloatOrArray:
        """Return the quantile that has the probability q below it.

        >>> st.ppf([0.05, 0.5]).round(4).tolist()
        [-0.1769, 0.719]
        """
        return self._checked_quantiles(q, 1)

    @explained(_QUANTILES)
    def isf(self, q: ArrayLike) -> FloatOrArray:
        """Return the quantile that has the probability q above it.

        >>> st.isf(1e-20).round(4).tolist()
        18015.5139
        """
        return self._checked_quantiles(q, -1)

    def _checked_quantiles(self, q: ArrayLike, sign: int) -> FloatOrArray:
        """Return quantiles in the user's units, with a warning if the tails there are inaccurate."""
        z = self._quantiles(q, sign)
        probabilities = np.ravel(np.asarray(q, dtype=float))
        for rows in _blocks((probabilities > 0) & (probabilities < 1) & np.isfinite(z).ravel()):
            smaller = np.minimum(probabilities[rows], 1 - probabilities[rows])
            _warn_if_doubtful(np.log(smaller), self._tails(z.ravel()[rows]).error)
        return self._unstandardise(z)

    def _quantiles(self, q: ArrayLike, sign: int, wanted: str = "Quantiles") -> Floats:
        """Return standardised quantiles shaped like q, from below for sign 1 and from above for -1."""
        if self.d > 1:
            raise UnsupportedError(
                f"{wanted} need a distribution of one variable, and this one has {self.d} variables. "
                f"Take a marginal first, such as {self.names[0]!r}."
            )
        probabilities = _floats(q, "probabilities")
        with np.errstate(divide="ignore", invalid="ignore"):
            log_odds = sign * (np.log(probabilities) - np.log1p(-probabilities)).ravel()
        return self._at_log_odds(log_odds).reshape(probabilities.shape)

    def _at_log_odds(self, log_odds: Floats) -> Floats:
        z = log_odds.copy()
        for rows in _blocks(np.isfinite(log_odds)):
            z[rows] = invert_increasing(self._log_odds, log_odds[rows], self._coarseness)
        return np.clip(z, *self._support())

    def _log_odds(self, z: Floats) -> Floats:
        tails = self._tails(z)
        return tails.lower - tails.upper

    def _points(self, x: ArrayLike) -> Floats:
        """Return the user's points as an array, with any labelled variables in this distribution's order."""
        ordered = read.by_name(x, self.names, "the points", are_points=True)
        points = _floats(ordered, "points")
        # One variable has no axis of its own, unless the points came as just its column.
        is_picked = self.d == 1 and ordered is not x and getattr(x, "shape", None) != points.shape
        return points[..., 0] if is_picked else points

    def _standardise(self, x: ArrayLike) -> tuple[Floats, tuple[int, ...]]:
        """Return the standardised points as rows (n, d), and the shape that an answer must have."""
        points = self._points(x)
        if self.d > 1 and points.shape[-1:] != (self.d,):
            found = points.shape[-1] if points.ndim else 1
            raise InputError(
                f"The model has {self.d} variables, and a point has {found}. Give one value each."
            )
        with np.errstate(over="ignore"):
            z = (points.reshape(-1, self.d) - self.frame.xi) / self._scale
        return z, points.shape if self.d == 1 else points.shape[:-1]

    def _unstandardise(self, z: Floats) -> FloatOrArray:
        with np.errstate(over="ignore"):
            if self.d == 1:
                return self.frame.xi[0] + self._scale[0] * z
            return self.frame.xi + self._scale * z

    @explained()
    def rvs(
        self,
        size: int | Sequence[int] | None = None,
        random_state: RandomState | None = None,
        method: str | None = None,
    ) -> FloatOrArray:
        """Return random draws.

        Parameters
        ----------
        size : int or tuple of int, optional
            The shape of the sample. The default is one draw.
        random_state : int or numpy.random.Generator, optional
            A seed, or a generator to draw from.
        method : str, optional
            One of `sampling_methods`. The default is the first.

        Returns
        -------
        float or ndarray
            Its shape is `size`, with a last axis of variables for d > 1.

        >>> pair.rvs(100, random_state=1).shape
        (100, 2)
        """
        method = self._sampling_method(method)
        shape, rng = _draw_shape(size), _generator(random_state)
        draws = np.empty((math.prod(shape), self.d))
        for rows in blocks(len(draws), _DRAWS_PER_BLOCK):
            draws[rows] = self._unstandardise(self._draw(rng, len(draws[rows]), method))
        return draws.reshape(shape if self.d == 1 else (*shape, self.d))[()]

    def _sampling_method(self, method: str | None) -> str:
        """Return the method that the user's choice stands for, or refuse it."""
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

    def _per_variable(self, values: Floats) -> FloatOrArray:
        return values[0] if self.d == 1 else values.copy()

    @explained(_MOMENT)
    def mean(self) -> FloatOrArray:
        """Return the mean of each variable.

        >>> st.mean().round(4).tolist()
        0.9003
        """
        return self._per_variable(self._unstandardise(self._moments.mean))

    @explained()
    def cov(self) -> Floats:
        """Return the covariance matrix.

        Returns
        -------
        ndarray of shape (d, d)
            It is NaN where the variances do not exist.

        >>> pair.cov().round(4).tolist()
        [[2.0106, 0.8011], [0.8011, 0.9801]]
        """
        return self._moments.covariance * np.outer(self._scale, self._scale)

    @explained(_MOMENT)
    def var(self) -> FloatOrArray:
        """Return the variance of each variable.

        >>> st.var().round(4).tolist()
        0.8561
        """
        return self._per_variable(np.diag(self.cov()))

    @explained(_MOMENT)
    def std(self) -> FloatOrArray:
        """Return the standard deviation of each variable.

        >>> st.std().round(4).tolist()
        0.9253
        """
        return np.sqrt(self.var())

    @explained(_MOMENT)
    def skewness(self) -> FloatOrArray:
        """Return the skewness of each variable.

        >>> st.skewness().round(4).tolist()
        2.1268
        """
        return self._per_variable(self._moments.skewness)

    @explained(_MOMENT)
    def kurtosis(self) -> FloatOrArray:
        """Return the excess kurtosis of each variable, which is 0 for a normal one.

        >>> st.kurtosis().round(4).tolist()
        16.2559
        """
        return self._per_variable(self._moments.kurtosis)

    @explained()
    def stats(self, moments: str = "mv") -> FloatOrArray | tuple[FloatOrArray, ...]:
        """Return the mean, variance, skewness and excess kurtosis, or those whose initials are in `moments`.

        >>> [round(float(each), 4) for each in st.stats("mvs")]
        [0.9003, 0.8561, 2.1268]
        """
        methods = {"m": self.mean, "v": self.var, "s": self.skewness, "k": self.kurtosis}
        if not (isinstance(moments, str) and set(moments) <= set(methods)):
            raise InputError(f"'moments' takes some of the letters 'mvsk', and is {moments!r}.")
        found = tuple(method() for letter, method in methods.items() if letter in moments)
        return found[0] if len(found) == 1 else found

    @explained(_PER_VARIABLE)
    def median(self) -> FloatOrArray:
        """Return the median of each variable.

        >>> st.median().round(4).tolist()
        0.719
        """
        return self._of_each_variable(lambda alone: alone.ppf(0.5))

    @explained()
    def interval(self, confidence: ArrayLike) -> tuple[FloatOrArray, FloatOrArray]:
        """Return the ends of each variable's interval that has this probability, and equal tails beside it.

        >>> [round(float(end), 4) for end in st.interval(0.9)]
        [-0.1769, 2.5702]
        """
        tail = (1 - _floats(confidence, "probabilities")) / 2
        if ((tail < 0) | (tail > 0.5)).any():
            raise InputError("'confidence' must be a probability from 0 to 1, such as 0.95.")
        return self._of_each_variable(lambda y: y.ppf(tail)), self._of_each_variable(lambda y: y.isf(tail))

    @explained()
    def support(self) -> tuple[FloatOrArray, FloatOrArray]:
        """Return the least and the greatest value of each variable.

        >>> [float(end) for end in st.support()]
        [-inf, inf]
        """
        return self.interval(1)

    def _of_each_variable(self, summary: Callable[["Distribution"], FloatOrArray]) -> FloatOrArray:
        found = [summary(self.marginal(k)) for k in range(self.d)]
        return found[0] if self.d == 1 else np.stack(found, axis=-1)

    @explained()
    def entropy(self) -> float:
        """Return the mean of minus the log density. Of several variables, only the skew t's is known.

        >>> round(st.entropy(), 4)
        1.1738
        """
        return self.expect(lambda y: -self.logpdf(y)) if self.d == 1 else self._joint_entropy()

    def _joint_entropy(self) -> float:
        raise self._lacks("formula for its joint entropy", "Average -logpdf over draws from rvs.")

    @explained()
    def expect(
        self,
        func: Callable[[float], FloatOrArray] | None = None,
        lb: float | None = None,
        ub: float | None = None,
        conditional: bool = False,
    ) -> float:
        """Return the integral of a function times the density of one variable, or NaN if it has no limit.

        Parameters
        ----------
        func : callable, optional
            It takes one number. The default returns it, for the mean.
        lb, ub : float, optional
            The ends of the integral. The default is the `support`.
        conditional : bool, default False
            Whether to divide by the probability between those ends.

        >>> round(st.expect(lambda y: max(y - 1, 0)), 4)
        0.2954
        """
        from scipy.integrate import quad

        # The integral is over asinh z, in pieces that end at the quantiles of the whole and of any component.
        parts = [self._quantiles(_EXPECTATION_TAILS, sign, "Expectations") for sign in (1, -1)]
        (first, second), (last, last_but_one) = np.arcsinh(parts)[:, :2].clip(-_FURTHEST, _FURTHEST)
        parts += [self._standardise(own.ppf([1e-9, 0.01, 0.5, 0.99, 1 - 1e-9]))[0] for own in self.components]
        bounds = [-np.inf if lb is None else lb, np.inf if ub is None else ub]
        low, high = np.arcsinh(self._standardise(bounds)[0][:, 0]).clip(first, last)
        if not low <= high:
            raise InputError(f"'lb' must be a number no greater than 'ub', and they are {lb} and {ub}.")
        knots = np.r_[np.arcsinh(np.concatenate(parts, axis=None)), second, last_but_one, 0]
        knots = np.unique(knots.clip(low, high))

        def integrand(t: float) -> FloatOrArray:
            density, y = np.exp(self._log_density_of_asinh(np.array([t]))[0]), self._unstandardise(np.sinh(t))
            return density and density * (func(np.float64(y)) if func else y)

        with np.errstate(all="ignore"):
            least = 1e-12 * max(
                (abs(integrand((a + b) / 2)) * min(b - a, 1) for a, b in pairwise(knots)), default=0
            )
            pieces = np.array(
                [quad(integrand, a, b, full_output=1, epsabs=least)[0] for a, b in pairwise(knots)]
            )
            is_outermost = (knots[1:] <= second) | (knots[:-1] >= last_but_one)
            if not np.abs(pieces[is_outermost]).sum() <= _DIVERGENT * np.abs(pieces).sum() < np.inf:
                return math.nan
            return float(pieces.sum() / np.float64(self.expect(np.ones_like, lb, ub) if conditional else 1))

    @explained(_PER_VARIABLE)
    def mode(self) -> FloatOrArray:
        """Return the highest point of the joint density.

        Raises
        ------
        InputError
            If the density has no single highest point, or the search for it fails.

        >>> st.mode().round(4).tolist()
        0.4318
        """
        return self._per_variable(self._unstandardise(self._mode()))

    @explained(_PER_VARIABLE)
    def delta(self) -> FloatOrArray:
        """Return δ, the correlation of each variable with the hidden one whose sign causes the skew.

        Raises
        ------
        InputError
            If the family has no alpha.

        >>> st.delta().round(4).tolist()
        0.9487
        """
        raise self._lacks("delta", "It belongs to the families that have alpha.")

    @explained()
    def alpha_star(self) -> float:
        """Return α* = sqrt(α'Ω̄α), the one number that measures the skew of all the variables.

        Returns
        -------
        float
            It is 0 for a symmetric distribution.

        Raises
        ------
        InputError
            If the family has no alpha.

        >>> round(pair.alpha_star(), 4)
        2.6458
        """
        raise self._lacks("alpha*", "It belongs to the families that have alpha.")

    @explained()
    def expected_shortfall(self, q: ArrayLike, upper: bool = False) -> FloatOrArray:
        """Return the mean of the lower tail that has the probability q, or of the upper one.

        Parameters
        ----------
        q : array_like
            The probabilities, strictly between 0 and 1.
        upper : bool, default False
            Whether to take the upper tail.

        Returns
        -------
        float or ndarray
            It is on the scale of Y, with no change of sign, and NaN where that tail has no mean.

        Raises
        ------
        InputError
            If there are several variables. Take a `marginal` or an `affine` combination first.

        >>> st.expected_shortfall(0.05).round(4).tolist()
        -0.4028
        """
        sign = -1 if upper else 1
        edges = self._quantiles(q, sign, "Expected shortfalls")
        probabilities = np.asarray(q, dtype=float)
        if not ((probabilities > 0) & (probabilities < 1)).all():
            raise InputError("An expected shortfall needs a probability strictly between 0 and 1.")
        means = np.full(edges.shape, np.nan)
        if self.tail_indices[upper] > 1:
            for at, edge in np.ndenumerate(edges):
                log_tail = math.log(probabilities[at])
                excess = self._mean_excess(float(edge), log_tail, upper) if math.isfinite(edge) else 0.0
                means[at] = float(edge) - sign * excess
        return self._unstandardise(means[()])

    def _mean_excess(self, edge: float, log_tail: float, upper: bool) -> float:
        """Return the mean distance past `edge`, a standardised point with `log_tail` beyond it.

        That is the integral of the tail probability, taken here over the log of the distance.
        """
        sign = -1 if upper else 1
        if -sign * edge > 1e250:  # the integral would pass the largest float, and the tail is a plain power
            return abs(edge) / (self.tail_indices[upper] - 1)
        smaller = log_tail + np.log([0.5, 1e-40])
        nearest, furthest = np.abs(self._at_log_odds(sign * (smaller - log_complement(smaller))) - edge)
        if not 0 < nearest < math.inf:
            return float(nearest)

        def integrand(t: Floats, _: Integers | None = None) -> Floats:
            return t + self._tails(edge - sign * np.exp(t.ravel()))[upper].reshape(t.shape)

        steps = math.log(nearest) + _EXCESS_KNOTS
        knots = np.minimum(steps, min(math.log(furthest), 709))
        within = log_integrals(integrand, knots)[0][0]
        # Past the last knot the tail is a power, which for an index near 1 still holds much of the mean.
        beyond = integrand(knots[0, -1:])[0] - math.log(self.tail_indices[upper] - 1)
        with np.errstate(over="ignore"):
            return float(np.exp(np.logaddexp(within, beyond) - log_tail))

    @explained()
    def density_levels(self, probabilities: ArrayLike) -> Floats:
        """Return the heights of the density whose contours enclose these probabilities.

        They come from a fixed sample, so they are the same in every run, and right to about 0.002 in
        probability.

        Parameters
        ----------
        probabilities : array_like
            Each is strictly between 0 and 1.

        Returns
        -------
        ndarray
            A height for each probability.

        >>> pair.density_levels([0.5, 0.9]).round(2).tolist()
        [0.07, 0.01]
        """
        enclosed = read.vector(probabilities, "probabilities")
        if not ((enclosed > 0) & (enclosed < 1)).all():
            raise InputError("A contour must enclose a probability strictly between 0 and 1.")
        heights = self.pdf(self.rvs(self._level_draws, random_state=0))
        return np.quantile(heights, 1 - enclosed, method="nearest")

    @explained()
    def log_memberships(self, x: ArrayLike) -> Floats:
        """Return the log of the probability that each point came from each of a mixture's components.

        Parameters
        ----------
        x : array_like
            The points. For d > 1 the last axis runs over the variables.

        Returns
        -------
        ndarray
            Its last axis runs over the components. It is NaN where a point is missing or has no density.

        >>> import numpy as np
        >>> parts = [{"family": "normal", "xi": 0}, {"family": "normal", "xi": 4}]
        >>> two = skewfit.distribution("mixture", proportions=[0.25, 0.75], components=parts)
        >>> np.exp(two.log_memberships(2)).round(4).tolist()
        [0.25, 0.75]
        """
        return np.empty((*self._standardise(x)[1], 0))

    @explained(_DERIVED)
    def marginal(self, variables: str | int | Sequence[str | int]) -> "Distribution":
        """Return the distribution of some of the variables.

        Parameters
        ----------
        variables : str, int or sequence of them
            Their names, or their positions from 0, in the order wanted.

        >>> pair.marginal("b")
        <sn distribution of b>
        """
        kept = self.frame.indices(variables)
        return self if kept == list(range(self.d)) else self._marginal(kept)

    @explained(_DERIVED)
    def affine(
        self, A: ArrayLike, a: ArrayLike | None = None, names: Sequence[str] | None = None
    ) -> "Distribution":
        """Return the distribution of a + AY.

        Parameters
        ----------
        A : array_like of shape (m, d) or (d,)
            A flat one is a single row, such as the weights of a portfolio. Labelled weights go by name.
        a : array_like of shape (m,), optional
            The shift, whose labels, if any, are the new names. The default is 0.
        names : sequence of str, optional
            The names of the new variables. The default is any labels of the rows of `A`.

        Raises
        ------
        InputError
            If the rows of `A` are linearly dependent, or the family is not closed under such maps.

        >>> pair.affine([0.6, 0.4], names=["portfolio"])
        <sn distribution of portfolio>
        """
        return self._affine(*self.frame.transform(A, a, names))

    @explained(_DERIVED)
    def given(
        self, values: Mapping[str, float] | Mapping[int, float] | Mapping[str | int, float]
    ) -> "Distribution":
        """Return the conditional distribution of the other variables when some are known.

        Parameters
        ----------
        values : mapping, series, or data frame of one row
            The known values, by name or by position from 0.

        Raises
        ------
        InputError
            If the family has no formula for it, as pearson2 and perturbed have none.

        >>> pair.given({"b": 1})
        <esn distribution of a>
        """
        if not (labels := read.labels_of(values)) and not isinstance(values, Mapping):
            raise InputError("Give the known values as a mapping from names to numbers.")
        known = self.frame.indices(labels)
        if len(known) == self.d:
            raise InputError("Every variable is given, so none is left to describe. Leave at least one out.")
        y = np.array([read.number(values[label], str(label)) for label in labels])
        return self._given(known, (y - self.frame.xi[known]) / self._scale[known])


def _draw_shape(size: int | Sequence[int] | None) -> tuple[int, ...]:
    if size is None:
        return ()
    shape = tuple(size) if np.iterable(size) else (size,)
    if not all(isinstance(n, int | np.integer) and not isinstance(n, bool) and n >= 0 for n in shape):
        raise InputError(f"'size' must be a whole number from 0 up, or a tuple of them, and is {size!r}.")
    return tuple(int(n) for n in shape)


def _generator(random_state: RandomState | None) -> np.random.Generator:
    """Return a generator from a seed, a generator or a legacy `RandomState`."""
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31 - 1, size=4).tolist()
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError):
        raise InputError(
            f"'random_state' must be a whole number from 0 up or a NumPy generator, and is {random_state!r}."
        ) from None


def _floats(values: ArrayLike, what: str) -> Floats:
    """Return the user's numbers as an array. `what` names them in a refusal."""
    try:
        if np.iscomplexobj(values):
            raise TypeError
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"The {what} must be real numbers, in rows of equal length.") from None


def _blocks(chosen: ArrayLike) -> list[Integers]:
    """Return the numbers of the chosen rows, in groups small enough for the processor's cache."""
    rows = np.flatnonzero(chosen)
    return [rows[block] for block in blocks(len(rows))]


def _exponentiate(log_value: FloatOrArray, log_error: FloatOrArray) -> tuple[FloatOrArray, FloatOrArray]:
    """Return a probability and its error from their logs, allowing for the rounding of exp."""
    value = np.exp(log_value)
    return value, np.minimum(np.exp(log_error) + EPSILON * value, 1.0)


def is_doubtful(log_value: FloatOrArray, log_error: FloatOrArray) -> FloatOrArray:
    """Return whether each probability may be off by more than the fraction `DOUBTFUL` of itself."""
    # Far beyond underflow the log is the answer, and it is sound if its own leading digits are.
    allowed = math.log(DOUBTFUL) + 1e-6 * np.abs(np.nan_to_num(log_value, neginf=0.0))
    return log_error > log_value + allowed


def _warn_if_doubtful(log_value: FloatOrArray, log_error: FloatOrArray) -> FloatOrArray:
    """Return `log_value`, after warning of doubtful ones: to a command's journal if one is listening."""
    doubtful = np.count_nonzero(is_doubtful(log_value, log_error))
    if doubtful:
        text = (
            f"{doubtful} of {np.size(log_value)} probabilities may be off by more than {DOUBTFUL:.0%}. "
            "Read them with their error estimates."
        )
        tell(Caution("inaccurate", text), AccuracyWarning)
    return log_value
