"""Tests of what Healy's distance cannot see.

All work on quantile residuals, which under the model are independent and standard normal whatever the
covariates are. Fitting makes residuals look more like that than true errors do, so the p-values err upwards.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import special

from skewfit.inference.fit import Fit
from skewfit.inference.placed import Placed
from skewfit.models.observations import Observations
from skewfit.numerics.arrays import Floats, Integers

FAILS_BELOW = 0.005  # so that a right model fails any of the four well under 5% of the time
# The rest are judgements. benchmarks/checks_study.py measures how often the checks then fail.
FEWEST_ROWS = 15
_ROWS_PER_LEVEL = 8  # fewer are fitted too closely to show a scale
_LOCATION_DEGREE, _SCALE_DEGREE = 3, 2  # of the polynomials that look for a trend
_SHAPE_TERMS = 8  # of Neyman's smooth test: enough to see a second mode
_LAGS, _ROWS_PER_LAG = 5, 10  # over which the residuals' sizes are correlated
_LARGEST_SIZE = 3.0  # a residual's size is capped at this, so that no one row decides a test
_SORTED_FRACTION = 0.8  # with more of their steps going one way, the rows have been sorted


@dataclass(frozen=True)
class Covariate:
    """A variable along which the residuals should show no trend."""

    name: str | None  # None for the fitted location
    values: Floats  # for each observation; codes, if it is categorical
    is_categorical: bool = False
    is_in_location: bool = True  # whether the model's location has a term in it


class Finding(NamedTuple):
    """The result of one of a check's tests. `size` is the effect, as its check measures it."""

    p_value: float
    response: str  # empty for all of them together
    size: float
    covariate: Covariate | None = None
    is_of_sizes: bool = False  # whether a serial correlation is that of the residuals' sizes


@dataclass(frozen=True)
class Check:
    """The tests for one kind of fault."""

    name: str  # location, spread, shape or serial
    findings: list[Finding]  # the most telling first, with p-values that allow for their number
    obstacle: str | None = None  # why there are none: few, constant, saturated, weighted or sorted

    @property
    def p_value(self) -> float | None:
        """Return the p-value of the F test of a trend of this `degree` against one of the degree `beyond`."""
        return self.findings[0].p_value if self.findings else None

    @property
    def has_failed(self) -> bool:
        return self.p_value is not None and self.p_value < FAILS_BELOW


def run_checks(fit: Fit, covariates: Sequence[Covariate], seed: int) -> list[Check]:
    """Return the checks of the location, the scale, the shape and serial dependence.

    The `seed` places each censored row within its interval.
    """
    data, placed = fit.observations, Placed.of(fit, seed)
    weights = np.ones(len(placed.rows)) if placed.weights is None else placed.weights
    if (n := weights.sum()) < FEWEST_ROWS:
        return [Check(name, [], "few") for name in ("location", "spread", "shape", "serial")]
    # One wild row, or one on the fitted edge, must not decide a test.
    largest = -special.ndtri(0.5 / n)
    scores = dict(zip(data.names, np.clip(placed.scores(fit), -largest, largest).T, strict=True))

    location, scale = list[Finding](), list[Finding]()
    for place, (name, own) in enumerate(scores.items()):
        fitted = data.x @ fit.beta[:, place]
        below = np.average((data.y[:, place] < fitted)[placed.rows], weights=weights)
        distances = _from_the_location(own, below)
        # With several covariates, the fitted location stands for their combination.
        for covariate in [*covariates, Covariate(None, fitted)] if len(covariates) > 1 else covariates:
            if (trends := _Trends.along(covariate, placed.rows, weights)) is None:
                continue
            # With skewed errors, a trend of a kind that the location has already comes from the scale.
            known = int(covariate.is_in_location)
            if trends.terms(_LOCATION_DEGREE) > trends.terms(known):
                p_value = trends.p_value(own, _LOCATION_DEGREE, known)
                location.append(Finding(p_value, name, trends.swing(own, known), covariate))
            for sizes in (np.abs(own - trends.fitted(own, _LOCATION_DEGREE)), distances):
                p_value = trends.p_value(sizes, _SCALE_DEGREE, 0)
                scale.append(Finding(p_value, name, trends.ratio(sizes), covariate))

    probabilities = {name: special.ndtr(own) for name, own in scores.items()}
    if len(scores) > 1:
        probabilities[""] = placed.distribution.cdf(placed.Q)
    lacking = "few" if covariates else "constant"
    return [
        _check("location", location, "saturated" if scale else lacking),
        _check("spread", scale, lacking),
        _check("shape", [_unevenness(name, own, weights) for name, own in probabilities.items()]),
        _serial_check(scores, data),
    ]


def _serial_check(scores: dict[str, Floats], data: Observations) -> Check:
    """Return the check of dependence between neighbouring rows, unless their order means nothing."""
    if data.weights is not None:
        return Check("serial", [], "weighted")
    if any(map(_is_sorted, scores.values(), data.y.T)):
        return Check("serial", [], "sorted")
    return _check("serial", [finding for name, own in scores.items() for finding in _dependence(name, own)])


def _check(name: str, findings: Iterable[Finding], obstacle: str | None = None) -> Check:
    """Return a check with Bonferroni's correction, or with the `obstacle` if there are no findings."""
    ranked = sorted(findings, key=lambda finding: finding.p_value)
    adjusted = [finding._replace(p_value=min(1.0, finding.p_value * len(ranked))) for finding in ranked]
    return Check(name, adjusted, None if ranked else obstacle)


def _from_the_location(scores: Floats, fraction_below: float) -> Floats:
    """Return how far each row is from xi, as the size of a standard normal variable.

    The scale of a skewed distribution multiplies that distance, and not the distance from the median.
    """
    below, above = special.ndtr(scores), 1 - special.ndtr(scores)
    left, right = below / max(fraction_below, 1e-9), above / max(1 - fraction_below, 1e-9)
    beyond = np.where(below < fraction_below, left, right)
    return np.minimum(-special.ndtri(np.clip(beyond, 1e-9, 1) / 2), _LARGEST_SIZE)


@dataclass(frozen=True)
class _Trends:
    """Least squares along a covariate: a mean for each level, or a polynomial in the ranks.

    In ranks no row has much leverage, and the covariate's units and skew do not matter.
    """

    codes: Integers  # (units,): the rank of each one's value among the distinct values
    counts: Floats  # (codes,): their total weights, or 0 for a level that is left out
    weights: Floats  # (units,)
    powers: Floats | None  # (codes, degree + 1): Legendre polynomials in the ranks; None for levels

    @classmethod
    def along(cls, covariate: Covariate, rows: Integers, weights: Floats) -> "_Trends | None":
        """Return the trends along a covariate, or None if it has too few rows or values for any."""
        codes = np.unique(covariate.values[rows], return_inverse=True)[1]
        counts, powers = np.bincount(codes, weights).astype(float), None
        if covariate.is_categorical or np.count_nonzero(counts) <= 2:
            counts[counts < _ROWS_PER_LEVEL] = 0.0
        else:
            powers = legvander((2 * np.cumsum(counts) - counts) / counts.sum() - 1, _LOCATION_DEGREE)
        is_enough = np.count_nonzero(counts) > 1 and counts.sum() >= FEWEST_ROWS
        return cls(codes, counts, np.where(counts[codes] > 0, weights, 0.0), powers) if is_enough else None

    def terms(self, degree: int) -> int:
        """Return how many terms a trend of this degree has beside its constant."""
        most = int(np.count_nonzero(self.counts)) - 1
        return most if degree and self.powers is None else min(degree, most)

    def fitted(self, values: Floats, degree: int) -> Floats:
        """Return each unit's value on the least-squares trend of this degree."""
        sums = np.bincount(self.codes, self.weights * values)
        if not degree:
            return np.full(len(values), sums.sum() / self.counts.sum())
        if self.powers is None:
            return (sums / np.maximum(self.counts, 1e-300))[self.codes]
        basis = self.powers[:, : self.terms(degree) + 1]
        return (basis @ np.linalg.lstsq((basis.T * self.counts) @ basis, sums @ basis)[0])[self.codes]

    def p_value(self, values: Floats, degree: int, beyond: int) -> float:
        """Of the F test."""
        curve = self.fitted(values, degree)
        gained = self.weights @ (curve - self.fitted(values, beyond)) ** 2
        left = self.weights @ (values - curve) ** 2
        if not gained > 1e-20:
            return 1.0
        residual_df, added_df = (
            self.counts.sum() - self.terms(degree) - 1,
            self.terms(degree) - self.terms(beyond),
        )
        return float(special.betainc(residual_df / 2, added_df / 2, left / (left + gained)))

    def swing(self, values: Floats, beyond: int) -> float:
        """Return the range of what the location's trend adds to one of the degree `beyond`."""
        added = self.fitted(values, _LOCATION_DEGREE) - self.fitted(values, beyond)
        return float(np.ptp(added[self.weights > 0]))

    def ratio(self, sizes: Floats) -> float:
        """Return the largest fitted size over the smallest, up to 100."""
        widths = self.fitted(sizes, _SCALE_DEGREE)[self.weights > 0]
        return float(widths.max() / max(widths.min(), widths.max() / 100, 1e-300))


def _unevenness(name: str, probabilities: Floats, weights: Floats) -> Finding:
    """Return Neyman's smooth test that the probabilities are uniform, with the largest gap as its size."""
    n, order = weights.sum(), np.argsort(probabilities)
    sums = (weights @ legvander(2 * probabilities - 1, _SHAPE_TERMS))[1:]
    statistic = sums**2 @ (2 * np.arange(1, _SHAPE_TERMS + 1) + 1) / n
    gaps = (np.cumsum(weights[order]) - weights[order] / 2) / n - probabilities[order]
    return Finding(float(special.chdtrc(_SHAPE_TERMS, statistic)), name, float(np.abs(gaps).max()))


def _is_sorted(scores: Floats, y: Floats) -> bool:
    """Return whether the rows are sorted by the response, wholly or in long stretches."""

    def one_way_fraction(values: Floats) -> float:
        """Return the fraction of the steps that go the commoner way, which is 1/2 for independent rows."""
        steps = np.sign(np.diff(values))
        return float((1 + abs(steps.sum()) / max(np.count_nonzero(steps), 1)) / 2)

    return one_way_fraction(y) == 1 or one_way_fraction(scores) > _SORTED_FRACTION


def _dependence(name: str, scores: Floats) -> Iterator[Finding]:
    """Yield tests of correlation with the row before, and of the residuals' sizes with the last few."""
    n = len(scores)
    for is_of_sizes, values, lags in (
        (False, scores, 1),
        (True, np.abs(scores), min(_LAGS, n // _ROWS_PER_LAG)),
    ):
        centred = values - values.mean()
        if (total := centred @ centred) < 1e-20:
            continue
        # Centring makes each correlation about -1/n by itself.
        correlation = np.mean([centred[k:] @ centred[:-k] / total for k in range(1, lags + 1)])
        z = (correlation + 1 / n) * np.sqrt(n * lags)
        yield Finding(float(2 * special.ndtr(-abs(z))), name, float(correlation), None, is_of_sizes)
