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
from skewfit.numerics.arrays import Floats, Integers

FAILS_BELOW = 0.005  # so that a right model fails any of the four well under 5% of the time
FEWEST_ROWS = 15
_ROWS_PER_LEVEL = 8  # fewer are fitted too closely to show a spread
_SHAPE_TERMS = 8
_LAGS = 5
_SORTED_SHARE = 0.8


@dataclass(frozen=True)
class Covariate:
    name: str | None  # None for the fitted location
    values: Floats  # for each observation; codes, if it is categorical
    is_categorical: bool = False
    is_in_location: bool = True


class Finding(NamedTuple):
    """One of a check's tests. `size` is the effect, as its check measures it."""

    p_value: float
    response: str  # empty for all of them together
    size: float
    covariate: Covariate | None = None
    is_of_sizes: bool = False


@dataclass(frozen=True)
class Check:
    name: str  # location, spread, shape or serial
    findings: list[Finding]  # the most telling first, with p-values that allow for their number
    obstacle: str | None = None  # why there are none: few, constant, saturated, weighted or sorted

    @property
    def p_value(self) -> float | None:
        return self.findings[0].p_value if self.findings else None

    @property
    def has_failed(self) -> bool:
        return self.p_value is not None and self.p_value < FAILS_BELOW


def run_checks(fit: Fit, covariates: Sequence[Covariate], seed: int) -> list[Check]:
    """The `seed` places each censored row within its interval."""
    data, placed = fit.observations, Placed.of(fit, seed)
    weights = np.ones(len(placed.rows)) if placed.weights is None else placed.weights
    if (n := weights.sum()) < FEWEST_ROWS:
        return [Check(name, [], "few") for name in ("location", "spread", "shape", "serial")]
    # One wild row, or one on the fitted edge, must not decide a test.
    reach = -special.ndtri(0.5 / n)
    scores = dict(zip(data.names, np.clip(placed.scores(fit), -reach, reach).T, strict=True))

    location, spread = list[Finding](), list[Finding]()
    for place, (name, own) in enumerate(scores.items()):
        fitted = data.x @ fit.beta[:, place]
        reaches = _from_the_location(
            own, np.average((data.y[:, place] < fitted)[placed.rows], weights=weights)
        )
        for covariate in (*covariates, *[Covariate(None, fitted)] * (len(covariates) > 1)):
            if (trends := _Trends.along(covariate, placed.rows, weights)) is None:
                continue
            centres = trends.fitted(own, 3)
            # With skewed errors, a trend of a kind that the location has already comes of the spread.
            known = int(covariate.is_in_location)
            if trends.terms(3) > trends.terms(known):
                location.append(
                    Finding(trends.p_value(own, 3, known), name, trends.swing(own, known), covariate)
                )
            for sizes in (np.abs(own - centres), reaches):
                spread.append(Finding(trends.p_value(sizes, 2, 0), name, trends.ratio(sizes), covariate))
    shares = {name: special.ndtr(own) for name, own in scores.items()}
    if len(scores) > 1:
        shares[""] = placed.law.cdf(placed.Q)
    shape = [_unevenness(name, own, weights) for name, own in shares.items()]

    serial, obstacle = list[Finding](), "weighted" if data.weights is not None else None
    if not obstacle and any(_is_sorted(own, y) for own, y in zip(scores.values(), data.y.T, strict=True)):
        obstacle = "sorted"
    if not obstacle:
        serial = [finding for name, own in scores.items() for finding in _dependence(name, own)]
    lacking = "few" if covariates else "constant"
    return [
        _check("location", location, "saturated" if spread else lacking),
        _check("spread", spread, lacking),
        _check("shape", shape, None),
        _check("serial", serial, obstacle),
    ]


def _check(name: str, findings: Iterable[Finding], obstacle: str | None) -> Check:
    """With Bonferroni's allowance."""
    ranked = sorted(findings, key=lambda finding: finding.p_value)
    adjusted = [finding._replace(p_value=min(1.0, finding.p_value * len(ranked))) for finding in ranked]
    return Check(name, adjusted, None if ranked else obstacle)


def _from_the_location(scores: Floats, share_below: float) -> Floats:
    """How far each row is from xi, as the size of a normal. A skewed law's scale acts on that distance."""
    shares = special.ndtr(scores)
    beyond = np.where(
        shares < share_below, shares / max(share_below, 1e-9), (1 - shares) / max(1 - share_below, 1e-9)
    )
    return np.minimum(-special.ndtri(np.clip(beyond, 1e-9, 1) / 2), 3.0)


@dataclass(frozen=True)
class _Trends:
    """Least squares along a covariate: a mean for each level, or a polynomial in the ranks.

    In ranks no row has much leverage, and the covariate's units and skew do not matter.
    """

    codes: Integers
    counts: Floats  # for each code
    weights: Floats  # for each row
    powers: Floats | None  # (codes, 4); None for levels

    @classmethod
    def along(cls, covariate: Covariate, rows: Integers, weights: Floats) -> "_Trends | None":
        codes = np.unique(covariate.values[rows], return_inverse=True)[1]
        counts, powers = np.bincount(codes, weights).astype(float), None
        if covariate.is_categorical or np.count_nonzero(counts) <= 2:
            counts *= counts >= _ROWS_PER_LEVEL
        else:
            powers = legvander((2 * np.cumsum(counts) - counts) / counts.sum() - 1, 3)
        is_enough = np.count_nonzero(counts) > 1 and counts.sum() >= FEWEST_ROWS
        return cls(codes, counts, weights * (counts > 0)[codes], powers) if is_enough else None

    def terms(self, degree: int) -> int:
        most = int(np.count_nonzero(self.counts)) - 1
        return most * bool(degree) if self.powers is None else min(degree, most)

    def fitted(self, values: Floats, degree: int) -> Floats:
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
        gained, left = (
            self.weights @ (curve - self.fitted(values, beyond)) ** 2,
            self.weights @ (values - curve) ** 2,
        )
        freedom, added = self.counts.sum() - self.terms(degree) - 1, self.terms(degree) - self.terms(beyond)
        return (
            float(special.betainc(freedom / 2, added / 2, left / (left + gained))) if gained > 1e-20 else 1.0
        )

    def swing(self, values: Floats, beyond: int) -> float:
        return float(np.ptp((self.fitted(values, 3) - self.fitted(values, beyond))[self.weights > 0]))

    def ratio(self, sizes: Floats) -> float:
        widths = self.fitted(sizes, 2)[self.weights > 0]
        return float(widths.max() / max(widths.min(), widths.max() / 100, 1e-300))


def _unevenness(name: str, shares: Floats, weights: Floats) -> Finding:
    """Neyman's smooth test that the shares are uniform, and the largest gap in their distribution."""
    n, order = weights.sum(), np.argsort(shares)
    sums = (weights @ legvander(2 * shares - 1, _SHAPE_TERMS))[1:]
    statistic = sums**2 @ (2 * np.arange(1, _SHAPE_TERMS + 1) + 1) / n
    gaps = (np.cumsum(weights[order]) - weights[order] / 2) / n - shares[order]
    return Finding(float(special.chdtrc(_SHAPE_TERMS, statistic)), name, float(np.abs(gaps).max()))


def _is_sorted(scores: Floats, y: Floats) -> bool:
    """By the response, or in long sorted stretches. Independent rows go up and down equally often."""

    def one_way_share(values: Floats) -> float:
        steps = np.sign(np.diff(values))
        return float((1 + abs(steps.sum()) / max(np.count_nonzero(steps), 1)) / 2)

    return one_way_share(y) == 1 or one_way_share(scores) > _SORTED_SHARE


def _dependence(name: str, scores: Floats) -> Iterator[Finding]:
    """Correlation with the row before, and of the residuals' sizes with those of the last few rows."""
    n = len(scores)
    for is_of_sizes, values, lags in ((False, scores, 1), (True, np.abs(scores), min(_LAGS, n // 10))):
        centred = values - values.mean()
        if (total := centred @ centred) < 1e-20:
            continue
        # Centring makes each correlation about -1/n by itself.
        correlation = np.mean([centred[k:] @ centred[:-k] / total for k in range(1, lags + 1)])
        z = (correlation + 1 / n) * np.sqrt(n * lags)
        yield Finding(float(2 * special.ndtr(-abs(z))), name, float(correlation), None, is_of_sizes)
