"""Densities, probabilities and quantiles with SciPy's names and shapes.

This half of the interface deals with shapes, infinities and NaN. A family supplies the
underscored methods, which see only finite standardised points z = (y - xi) / scale.
"""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from skewfit.cautions import Caution, overheard
from skewfit.distributions.frame import Frame
from skewfit.errors import AccuracyWarning, InputError
from skewfit.numerics.arrays import Floats
from skewfit.numerics.roots import invert_increasing
from skewfit.numerics.special import EPSILON, log_complement

_BLOCK = 16_384
DOUBTFUL = 0.01


class UnsupportedError(InputError):
    """An operation that this family, or this dimension, does not have."""


class Tails(NamedTuple):
    """The logs of both tail probabilities of a scalar law, and of their common absolute error."""

    lower: Floats
    upper: Floats
    error: Floats

    @classmethod
    def from_smaller(cls, lower: Floats, upper: Floats, error: Floats | float = -np.inf) -> "Tails":
        """Recompute the larger argument from the smaller, which holds the digits, and allow for rounding."""
        smaller = np.minimum(lower, upper)
        larger = log_complement(smaller)
        rounding = smaller + np.log(1e-13 + 8 * EPSILON * np.minimum(np.abs(smaller), 1e3))
        is_lower = lower < upper
        return cls(
            np.where(is_lower, smaller, larger),
            np.where(is_lower, larger, smaller),
            np.maximum(error, rounding),
        )


class Probabilities(ABC):
    """For d = 1 an argument may have any shape. For d > 1 its last axis runs over the variables."""

    # How closely a quantile's log odds are worth matching, where the tails are less exact than rounding.
    _coarseness = 0.0

    def __init__(self, frame: Frame) -> None:
        self.frame = frame
        self.d, self.names = frame.d, frame.names
        self._scale = frame.omega

    @abstractmethod
    def _logpdf(self, z: Floats) -> Floats:
        """The log density of the standardised law at the rows of z."""

    @abstractmethod
    def _tails(self, z: Floats) -> Tails:
        """Both tails at each element of z; called only for d = 1."""

    def _orthant(self, z: Floats, sign: int) -> tuple[float, float]:
        """The logs of P(sign Z <= sign z) at one point and of its error; called only for d > 1."""
        raise UnsupportedError("This distribution has no joint distribution function. Take a marginal.")

    @abstractmethod
    def marginal(self, variables: str | int | Sequence[str | int]) -> "Probabilities": ...

    def _support(self) -> tuple[float, float]:
        """The least and greatest value of a standardised scalar law."""
        return -math.inf, math.inf

    def logpdf(self, x: ArrayLike) -> Any:
        """The log density."""
        z, shape = self._standardise(x)
        result = np.where(np.isnan(z).any(axis=1), np.nan, -np.inf)
        for rows in _blocks(np.isfinite(z).all(axis=1)):
            result[rows] = self._logpdf(z[rows]) - np.log(self._scale).sum()
        return result.reshape(shape)[()]

    def pdf(self, x: ArrayLike) -> Any:
        """The density."""
        with np.errstate(over="ignore"):
            return np.exp(self.logpdf(x))

    def logcdf(self, x: ArrayLike) -> Any:
        """log P(Y <= x), in every coordinate for d > 1."""
        return _warn_if_doubtful(*self.log_probability(x))

    def logsf(self, x: ArrayLike) -> Any:
        """log P(Y > x), in every coordinate for d > 1."""
        return _warn_if_doubtful(*self.log_probability(x, upper=True))

    def cdf(self, x: ArrayLike) -> Any:
        """P(Y <= x), in every coordinate for d > 1."""
        return np.exp(self.logcdf(x))

    def sf(self, x: ArrayLike) -> Any:
        """P(Y > x). For d > 1 every coordinate must exceed its own, so this is not 1 - cdf."""
        return np.exp(self.logsf(x))

    def cdf_with_error(self, x: ArrayLike) -> tuple[Any, Any]:
        """`cdf`, and an estimate of its absolute error."""
        return _exponentiate(*self.log_probability(x))

    def sf_with_error(self, x: ArrayLike) -> tuple[Any, Any]:
        """`sf`, and an estimate of its absolute error."""
        return _exponentiate(*self.log_probability(x, upper=True))

    def log_probability(self, x: ArrayLike, upper: bool = False) -> tuple[Any, Any]:
        """The log of `cdf`, or of `sf` if `upper`, and the log of its estimated absolute error."""
        z, shape = self._standardise(x)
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
            points = np.asarray(x, dtype=float).reshape(z.shape)
            for row in np.flatnonzero(wanted):
                if binding[row].all():
                    value[row], error[row] = self._orthant(z[row], sign)
                else:
                    law = self.marginal(np.flatnonzero(binding[row]).tolist())
                    value[row], error[row] = np.ravel(law.log_probability(points[row, binding[row]], upper))
        return np.minimum(value, 0.0).reshape(shape)[()], error.reshape(shape)[()]

    def ppf(self, q: ArrayLike) -> Any:
        """The quantile with probability q below it; NaN outside [0, 1]. Scalar laws only."""
        return self._checked_quantiles(q, 1)

    def isf(self, q: ArrayLike) -> Any:
        """The quantile with probability q above it; NaN outside [0, 1]. Scalar laws only."""
        return self._checked_quantiles(q, -1)

    def _checked_quantiles(self, q: ArrayLike, sign: int) -> Any:
        z = self._quantiles(q, sign)
        shares = np.ravel(np.asarray(q, dtype=float))
        for rows in _blocks((shares > 0) & (shares < 1) & np.isfinite(z).ravel()):
            smaller = np.minimum(shares[rows], 1 - shares[rows])
            _warn_if_doubtful(np.log(smaller), self._tails(z.ravel()[rows]).error)
        return self._unstandardise(z)

    def _quantiles(self, q: ArrayLike, sign: int) -> Floats:
        self._require_scalar("Quantiles")
        probabilities = _floats(q, "probabilities")
        with np.errstate(divide="ignore", invalid="ignore"):
            log_odds = sign * (np.log(probabilities) - np.log1p(-probabilities)).ravel()
        z = log_odds.copy()
        for rows in _blocks(np.isfinite(log_odds)):
            z[rows] = invert_increasing(self._log_odds, log_odds[rows], self._coarseness)
        return np.clip(z, *self._support()).reshape(probabilities.shape)

    def _log_odds(self, z: Floats) -> Floats:
        tails = self._tails(z)
        return tails.lower - tails.upper

    def _require_scalar(self, what: str) -> None:
        if self.d > 1:
            raise UnsupportedError(
                f"{what} need a scalar law, and this one has {self.d} variables. "
                f"Take a marginal first, such as {self.names[0]!r}."
            )

    def _standardise(self, x: ArrayLike) -> tuple[Floats, tuple[int, ...]]:
        """Standardised points as rows, and the shape of an answer."""
        points = _floats(x, "points")
        if self.d > 1 and points.shape[-1:] != (self.d,):
            found = points.shape[-1] if points.ndim else 1
            raise InputError(
                f"The model has {self.d} variables, and a point has {found}. Give one value each."
            )
        with np.errstate(over="ignore"):
            z = (points.reshape(-1, self.d) - self.frame.xi) / self._scale
        return z, points.shape if self.d == 1 else points.shape[:-1]

    def _unstandardise(self, z: Floats) -> Any:
        with np.errstate(over="ignore"):
            if self.d == 1:
                return self.frame.xi[0] + self._scale[0] * z
            return self.frame.xi + self._scale * z


def _floats(values: ArrayLike, what: str) -> Floats:
    try:
        if np.iscomplexobj(values):
            raise TypeError
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"The {what} must be real numbers, in rows of equal length.") from None


def _blocks(chosen: Any) -> list[Any]:
    """The chosen row numbers, in groups small enough for the processor's cache."""
    rows = np.flatnonzero(chosen)
    return [rows[start : start + _BLOCK] for start in range(0, len(rows), _BLOCK)]


def _exponentiate(log_value: Any, log_error: Any) -> tuple[Any, Any]:
    value = np.exp(log_value)
    return value, np.minimum(np.exp(log_error) + EPSILON * value, 1.0)


def is_doubtful(log_value: Any, log_error: Any) -> Any:
    """Whether each probability may be off by more than the share `DOUBTFUL`."""
    # Far beyond underflow the log is the answer, and it is sound if its own leading digits are.
    allowed = math.log(DOUBTFUL) + 1e-6 * np.abs(np.nan_to_num(log_value, neginf=0.0))
    return log_error > log_value + allowed


def _warn_if_doubtful(log_value: Any, log_error: Any) -> Any:
    doubtful = np.count_nonzero(is_doubtful(log_value, log_error))
    if doubtful:
        text = (
            f"{doubtful} of {np.size(log_value)} probabilities may be off by more than {DOUBTFUL:.0%}. "
            "Read them with their error estimates."
        )
        if listener := overheard.get():
            listener(Caution("inaccurate", text))
        else:
            warnings.warn(text, AccuracyWarning, stacklevel=3)
    return log_value
