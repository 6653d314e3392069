"""An estimate with its interval, from a standard error or from draws."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from statistics import NormalDist

import numpy as np

from skewfit.errors import InputError
from skewfit.jsonable import Document
from skewfit.models.core import Parameter
from skewfit.numerics.arrays import Floats, linear_quantiles
from skewfit.numerics.p_values import beta_cdf

_TAU_UNIT = 0.3  # the standard error of 1/nu grows about as this plus 1/nu does
_LARGE_SHAPE = 10.0  # past this alpha, the density is hard to tell from that at infinity
_ONE_SD = [0.1587, 0.8413]  # the probabilities of a normal variable's mean less and plus one deviation


@dataclass(frozen=True)
class Estimate:
    """An estimate with its standard error and interval.

    NaN stands for what does not exist. Only a slope has `z` and `p_value`, which test it against 0.
    """

    estimate: float
    se: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    z: float | None = None
    p_value: float | None = None

    @classmethod
    def from_dict(cls, saved: Document | None) -> "Estimate":
        """Return the estimate that a saved fit holds, where null stands for NaN."""
        values = saved or {"estimate": None}
        return cls(**{key: math.nan if value is None else float(value) for key, value in values.items()})

    @classmethod
    def wald(
        cls, estimate: float, se: float, level: float, parameter: Parameter, df: float = math.inf
    ) -> "Estimate":
        """Return the estimate with its Wald interval, which for a positive parameter is symmetric in its log.

        Where that interval, or a large alpha's, would say nothing, the data cannot tell the parameter from ∞.
        The interval is then made for its reciprocal, and is usually open on that side. `df` are the degrees
        of freedom of the standard error.
        """
        margins = critical_value(level, df) * se * np.array([-1.0, 1.0])
        is_large = parameter.shape and "[" not in parameter.name and abs(estimate) > _LARGE_SHAPE
        may_be_infinite = se > estimate if parameter.positive else is_large and margins[1] > abs(estimate)
        with np.errstate(all="ignore"):
            if parameter.fraction:  # symmetric in its log odds
                in_log_odds = margins / max(estimate * (1 - estimate), 1e-300)
                ends = 1 / (1 + (1 / estimate - 1) * np.exp(-in_log_odds))
            elif not may_be_infinite:
                ends = estimate * np.exp(margins / estimate) if parameter.positive else estimate + margins
            elif parameter.positive and parameter.shape:
                base = _TAU_UNIT + 1 / estimate
                ends = 1 / np.maximum(base * np.exp(-margins / (base * estimate**2)) - _TAU_UNIT, 0.0)
            else:
                ends = np.sort(estimate / np.maximum(1 + margins / abs(estimate), 0.0))
        found = cls(float(estimate), float(se), *ends.tolist())
        return found.tested(found.estimate / found.se, df) if parameter.slope else found

    def tested(self, z: float, df: float = math.inf) -> "Estimate":
        """Return the estimate with the two-sided test that has this z statistic, or t for a finite `df`."""
        if df < math.inf and not math.isnan(z):
            return replace(self, z=z, p_value=beta_cdf(df / (df + z * z), df / 2, 0.5))
        return replace(self, z=z, p_value=math.erfc(abs(z) / math.sqrt(2)))

    @classmethod
    def of_draws(cls, draws: Floats, offset: float, level: float, parameter: Parameter) -> "Estimate":
        """Return the median, the standard deviation and the central interval of `draws` plus `offset`."""
        probabilities = [0.5, (1 - level) / 2, (1 + level) / 2, 1 - level, *_ONE_SD]
        median, lower, upper, bound, below, above = linear_quantiles(draws, probabilities).tolist()
        median, lower, upper = (float(each + offset) for each in (median, lower, upper))
        # A shape's posterior has so long a tail that its standard deviation does not exist.
        se = (above - below) / 2 if parameter.shape else float(draws.std(ddof=1))
        if parameter.positive and parameter.shape:
            # No draw is infinite, so the interval is opened where that makes it shorter in 1/nu.
            lower, upper = (bound, math.inf) if 1 / bound <= 1 / lower - 1 / upper else (lower, upper)
        if not parameter.slope:
            return cls(median, se, lower, upper)
        beyond = min(np.count_nonzero(draws + offset > 0), np.count_nonzero(draws + offset < 0))
        return cls(median, se, lower, upper, median / se, min(1.0, 2 * (beyond + 1) / (len(draws) + 1)))

    @classmethod
    def of_moment(cls, draws: Floats, level: float, is_even: bool) -> "Estimate":
        """Summarise a moment's draws, which are NaN where it does not exist. An even one is then infinite."""
        probabilities = [0.5, (1 - level) / 2, (1 + level) / 2, *_ONE_SD]
        missing = math.inf if is_even else None
        median, lower, upper, below, above = quantiles_of(draws, probabilities, missing).tolist()
        if not math.isfinite(median):
            return cls(math.nan)
        return cls(median, (above - below) / 2 if above < math.inf else math.nan, lower, upper)

    def to_dict(self) -> dict[str, float] | None:
        """Return the fields that apply, or None for a moment that does not exist."""
        if math.isnan(self.estimate):
            return None
        return {key: value for key, value in vars(self).items() if value is not None}


def quantiles_of(draws: Floats, probabilities: list[float], missing: float | None = None) -> Floats:
    """Return quantiles along the first axis as order statistics, which are safe with infinite values.

    A draw in which the quantity does not exist counts as `missing`. Where that is None it is left out, and
    the answer is NaN if most are.
    """
    if len(draws) and len(probabilities) <= 2 and not np.isnan(draws.min(initial=0)):
        # Selecting a rank takes a third of the time of a sort, if NumPy is asked for one at a time.
        ordered, found = draws.copy(order="K"), []
        for probability in probabilities:
            rank = round(probability * (len(draws) - 1))
            ordered.partition(rank, axis=0)
            found.append(ordered[rank].copy())
        return np.array(found, dtype=float)
    ordered = np.sort(draws if missing is None else np.where(np.isnan(draws), missing, draws), axis=0)
    counts = np.count_nonzero(~np.isnan(ordered), axis=0)
    ranks = np.multiply.outer(probabilities, np.maximum(counts - 1, 0)).round().astype(int)
    return np.where(2 * counts > len(draws), np.take_along_axis(ordered, ranks, axis=0), np.nan)


@lru_cache(maxsize=64)
def critical_value(level: float, df: float = math.inf) -> float:
    """Return the half-width of the central interval of a standard normal, or of a t for a finite `df`."""
    t = NormalDist().inv_cdf((1 + level) / 2)
    t += (t**3 + t) / (4 * df)
    # Newton's method, since importing SciPy for this would take longer than a small regression does.
    for _ in range(100 if df < 1e5 else 0):
        log_peak = math.lgamma((df + 1) / 2) - math.lgamma(df / 2) - math.log(df * math.pi) / 2
        density = math.exp(log_peak - (df + 1) / 2 * math.log1p(t * t / df))
        t += (step := (beta_cdf(df / (df + t * t), df / 2, 0.5) - (1 - level)) / (2 * density))
        if abs(step) < 1e-8 * t:
            break
    return float(t)


def check_level(level: float) -> None:
    """Raise `InputError` for a confidence level that is no probability."""
    if not 0 < level < 1:
        raise InputError(f"The confidence level must lie between 0 and 1, such as 0.95, but it is {level:g}.")
