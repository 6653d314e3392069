"""What the record of a fit's rows says of a quantile, a tail or a shortfall.

No real column is exactly a skew t, and with many rows the misfit outweighs the noise that a model's own
interval allows for. So each interval is stretched to hold a shorter one that assumes no model: for a
quantile, that between two order statistics. These intervals are on the record's scale, allow for not knowing
where in its cell a row lies, and have NaN for an end that the rows do not reach.
"""

from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from skewfit.inference.estimates import critical_value
from skewfit.inference.row_record import OrderedRows
from skewfit.numerics import scipy_special as special
from skewfit.numerics.arrays import Floats
from skewfit.numerics.roots import Inverse

# The rows' own interval is this much shorter in standard errors, which makes it one of 85% beside 95%. On
# real columns, benchmarks/coverage_study.py finds that the two together then hold the truth 95% of the time.
_SHORTER = 1.44 / 1.96
# The rows rule out an answer that lies outside their interval with this probability on either side.
_RULED_OUT = 2.5e-4
# A warning needs only the checks' level, since the grid hides about a row's worth of evidence.
_DOUBTED = 2.5e-3
_SMALLEST_ERROR = 0.02  # of a tail's probability; millions of rows rule out less, to no purpose
_ROWS_FOR_A_SHORTFALL = 5  # so many must lie in a tail for their mean to have an error


def stretched(ends: Floats, held: Floats) -> Floats:
    """Return the interval `ends` (2, ...), widened to reach each end of `held` (2, ...) that exists."""
    widened = np.array([np.fmin(ends[0], held[0]), np.fmax(ends[1], held[1])])
    return np.where(np.isnan(ends), ends, widened)


def sample_quantiles(rows: OrderedRows, probabilities: Floats) -> Floats:
    """Return the rows' own quantiles, or NaN where they do not reach so far or censoring hides one."""
    is_reached = rows.worth_at(probabilities) * np.minimum(probabilities, 1 - probabilities) > 1 - 1e-9
    is_known = is_reached & ~rows.is_censored[rows.place_of(probabilities)]
    lowest, highest = (
        np.where(is_known, rows.quantile(probabilities, high), np.nan) for high in (False, True)
    )
    return lowest / 2 + highest / 2


def _order_positions(rows: OrderedRows, probabilities: Floats, tail: float) -> Floats:
    """Return the two order statistics (2, probabilities) that enclose each quantile, as fractions of n.

    Each lies on the wrong side with probability `tail` at most. One that does not exist is 0 or above 1.
    """
    n = np.maximum(np.round(rows.worth_at(probabilities)), 1)
    # The binomial quantile is found from its continuous form, which may leave it one too high or too low.
    levels = np.array([[tail], [1 - tail]])
    counts = np.ceil(np.nan_to_num(special.bdtrik(levels, n, probabilities))).clip(0, n)
    counts += _binomial_cdf(counts, n, probabilities) < levels
    counts -= (counts > 0) & (_binomial_cdf(counts - 1, n, probabilities) >= levels)
    return (counts + np.array([[0], [1]])) / n


def _binomial_cdf(counts: Floats, n: Floats, probabilities: Floats) -> Floats:
    below = special.betainc(np.maximum(n - counts, 1), np.maximum(counts, 0) + 1, 1 - probabilities)
    return np.where(counts >= n, 1.0, below)


def quantile_limits(rows: OrderedRows, probabilities: Floats) -> Floats:
    """Return the values (2, probabilities) beyond which the rows rule out each quantile.

    A record without a grid is from a format whose intervals had no such limits.
    """
    first, last = _order_positions(rows, probabilities, _RULED_OUT)
    has_grid = len(rows.edges) > 0
    lowest = np.where(has_grid & (first > 0), rows.quantile(first), -np.inf)
    highest = np.where(has_grid & (last <= 1), rows.quantile(last.clip(max=1), high=True), np.inf)
    return np.array([lowest, highest])


def _exact_interval(fractions: Floats, n: Floats, tail: float) -> Floats:
    """Return Clopper and Pearson's interval (2, ...) for a probability, from a fraction of n rows."""
    counts, n = fractions * n, np.maximum(n, 1e-9)
    lower = special.betaincinv(np.maximum(counts, 1e-9), n - counts + 1, tail)
    upper = special.betaincinv(counts + 1, np.maximum(n - counts, 1e-9), 1 - tail)
    return np.array([lower, upper])


@dataclass(frozen=True)
class Evidence:
    """The intervals that the `rows` give, beside a model's at this `level` or else `is_alone`."""

    rows: OrderedRows
    level: float
    is_alone: bool

    @property
    def _critical_value(self) -> float:
        return critical_value(self.level) * (1 if self.is_alone else _SHORTER)

    @property
    def _tail(self) -> float:
        """The probability beyond each end."""
        return NormalDist().cdf(-self._critical_value)

    def quantile_bounds(self, probabilities: Floats) -> Floats:
        """Return the two values (2, probabilities) that the interval of each quantile must reach.

        Beside a model, the outermost row stands in past itself, and far past it the model stands alone.
        Within a censored interval, only the end that the rows leave no doubt of is asked for.
        """
        rows, is_alone = self.rows, self.is_alone
        first, last = _order_positions(rows, probabilities, self._tail)
        bounds = np.array([rows.quantile(first, False, is_alone), rows.quantile(last, True, is_alone)])
        expected_beyond = rows.worth_at(probabilities) * np.minimum(probabilities, 1 - probabilities)
        is_reached = np.array([first > 0, last <= 1]) if is_alone else expected_beyond >= self._tail
        return np.where(is_reached & np.isfinite(bounds), bounds, np.nan)

    def probability_bounds(self, points: Floats, upper: bool) -> Floats:
        """Return the two values (2, points) that the interval of the probability below each point must reach.

        With `upper`, it is the probability above. Past the outermost row, this agrees with `quantile_bounds`:
        beside a model, the interval need only reach as far in as it must at that row.
        """
        for_lowest, for_highest = (
            self.rows.fraction_through(points, surely, self.is_alone) for surely in (True, False)
        )
        n = np.maximum(self.rows.worth_at(np.nan_to_num(for_lowest)), 1)
        if upper:
            for_lowest, for_highest = 1 - for_highest, 1 - for_lowest
        outermost = 0 if self.is_alone else 1 / n
        lowest = _exact_interval(np.maximum(for_lowest, outermost), n, self._tail)[0]
        highest = _exact_interval(np.minimum(for_highest, 1 - outermost), n, self._tail)[1]
        least, most = np.sort([for_lowest, for_highest], axis=0)
        is_reached = self.is_alone | np.array([least < 1, most > 0])
        return np.where(is_reached, [lowest, highest], np.nan)

    def shortfall_bounds(self, probability: float, upper: bool, inverse: Inverse) -> Floats:
        """Return the two values (2,) that the interval of the mean of one tail must reach.

        They come from the mean distance of that tail's rows beyond its quantile, on the scale of `inverse`.
        There are none if the tail has few rows, or any that are censored.
        """
        rows = self.rows
        knots, is_censored = rows.fractions, rows.is_censored.repeat(2)
        values = inverse(rows.likeliest) * (-1 if upper else 1)
        if upper == (inverse.sign > 0):
            knots, values, is_censored = 1 - knots[::-1], values[::-1], is_censored[::-1]
        n, count = rows.worth.min(), np.searchsorted(knots, probability)
        is_known = not is_censored[: count + 1].any() and np.isfinite(values[: count + 1]).all()
        if n * probability < _ROWS_FOR_A_SHORTFALL or not is_known:
            return np.full(2, np.nan)
        quantile = np.interp(probability, knots[: count + 1], values[: count + 1])
        knots, excess = np.r_[knots[:count], probability], np.r_[quantile - values[:count], 0.0]
        mean, square = np.trapezoid(excess, knots), np.trapezoid(excess**2, knots)
        # The mean of a heavy tail is skewed, so its interval is even in the log.
        margin = self._critical_value * np.sqrt(max(square - mean**2, 0) / n) / max(mean, 1e-300)
        bounds = quantile - mean / probability * np.exp([margin, -margin])
        return -bounds[::-1] if upper else bounds


class RuledOut(NamedTuple):
    """How many answers the rows rule out, and the worst of them."""

    answers: int
    point: float
    fitted: float  # the model's probability at or below the point
    seen: float  # the nearest fraction of the rows that may lie there


def ruled_out(rows: OrderedRows, points: Floats, probabilities: Floats) -> RuledOut | None:
    """Return whatever the rows rule out, of the claims that `probabilities` lie at or below `points`."""
    # A point on a tied value may have any part of the ties below it.
    least = rows.fraction_through(np.nextafter(points, -np.inf), True)
    most = rows.fraction_through(points, False)
    n = rows.worth_at(np.nan_to_num(probabilities))
    margin = _SMALLEST_ERROR * np.minimum(probabilities, 1 - probabilities)
    lowest, highest = _exact_interval(least, n, _DOUBTED)[0], _exact_interval(most, n, _DOUBTED)[1]
    lowest, highest = np.minimum(lowest, least - margin), np.maximum(highest, most + margin)
    if not (is_out := (probabilities < lowest) | (probabilities > highest)).any():
        return None
    points, fitted = points[is_out], probabilities[is_out]
    seen = np.clip(fitted, rows.fraction_through(points, True), most[is_out])
    worst = (np.abs(seen - fitted) / np.sqrt(fitted * (1 - fitted) + 1e-300)).argmax()
    return RuledOut(len(points), float(points[worst]), float(fitted[worst]), float(seen[worst]))
