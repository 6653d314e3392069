"""The checks of a fit: of its location, spread, shape and tails, and of how rows or responses go together.

They work on quantile residuals, which under the model are independent and standard normal whatever the
covariates are. Fitting makes residuals look more like that than true errors do, so the p-values err upwards.

A check fails only if its fault is both beyond chance and large enough to matter. No real column is exactly a
skew t, so with enough rows a p-value alone would fail every fit. benchmarks/checks_study.py measures what the
constants here catch, and how often they fail real columns. Every fit gets the checks, so on a skew t they
import nothing of SciPy.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from skewfit.frozen import frozen
from skewfit.inference.clusters import design_effect
from skewfit.models.model import Keys, Model
from skewfit.models.observations import Observations
from skewfit.numerics.arrays import Floats, Integers, median, weighted_quantiles
from skewfit.numerics.p_values import beta_cdf, binomial_test, chi_square_tail, distance_cdf, normal_scores

if TYPE_CHECKING:
    from skewfit.distributions.copula import Joined

FAILS_BELOW = 0.005  # so that a right model fails any of the five well under 5% of the time
FEWEST_ROWS = 15  # with fewer, no test has any power

Status = Literal["passed", "failed", "caution", "untested"]
Ends = tuple[float, float]  # of a stretch of a covariate, or its levels with the least and most residuals
# Each kind of finding has its own measure of size, and matters from the value given here.
Kind = Literal["location", "levels", "stretch", "spread", "shape", "tails", "values", "sizes", "pair"]
SMALLEST_THAT_MATTERS: dict[Kind, float] = {
    "location": 0.25,  # the range of a trend in the residuals, in standard deviations
    "levels": 0.25,  # the range of their means or middles among a covariate's levels
    "stretch": 0.35,  # how far their mean in one stretch of a covariate is from that of the rest
    "spread": 1.25,  # their largest scale over their smallest
    "shape": 0.04,  # the largest error in a probability
    "tails": 1.5,  # the factor between the rows seen and expected beyond a quantile
    "values": 0.1,  # the correlation of a residual with the one before
    "sizes": 0.06,  # the mean correlation of its size with the last few
    "pair": 1.5,  # the factor between the rows seen and expected in two responses' bands at once
}


@frozen
class Covariate:
    """A variable along which the residuals should show no trend."""

    name: str | None  # None for the fitted location
    values: Floats  # for each observation; codes, if it is categorical
    is_categorical: bool = False
    is_in_location: bool = True  # whether the model's location has a term in it
    labels: Sequence[str] = ()  # of the codes


class Tail(NamedTuple):
    """The rows that lie beyond one fitted quantile, on the side away from the median."""

    probability: float
    observed: float  # the fraction of the rows
    is_near: bool  # whether the rows' own quantile is so close to it that their count does not matter


class Cell(NamedTuple):
    """The rows in which a response is in one of its `BANDS`, while an `other` is in one of its own."""

    other: str
    bands: tuple[str, str]
    observed: float  # the fraction of the rows that have both
    expected: float


class Finding(NamedTuple):
    """The result of one of a check's tests."""

    kind: Kind
    p_value: float
    response: str  # empty for all of them together
    size: float
    covariate: Covariate | None = None
    tail: Tail | None = None
    where: Ends | None = None
    cell: Cell | None = None

    @property
    def is_beyond_chance(self) -> bool:
        return self.p_value < FAILS_BELOW

    @property
    def excess(self) -> float:
        """The log of how many times larger the fault is than the smallest that matters."""
        size, least = abs(self.size), SMALLEST_THAT_MATTERS[self.kind]
        is_factor = self.kind in ("spread", "tails", "pair")  # which is no fault at 1
        return math.log(math.log(size) / math.log(least) if is_factor else size / least)

    @property
    def matters(self) -> bool:
        is_large = abs(self.size) >= SMALLEST_THAT_MATTERS[self.kind]
        return self.is_beyond_chance and is_large and not (self.tail and self.tail.is_near)


@frozen
class Check:
    """The tests for one kind of fault."""

    name: str  # location, spread, shape, tails, serial or dependence
    findings: tuple[Finding, ...] = ()  # the most telling first, with p-values that allow for their number
    obstacle: str | None = None  # why there are none: few, constant, weighted, sorted or clustered
    is_decisive: bool = True  # or else a failure may come from how the file happens to be sorted

    @classmethod
    def of(cls, name: str, findings: Iterable[Finding], obstacle: str | None = None) -> "Check":
        """Return a check with Bonferroni's correction, or with the `obstacle` if there are no findings."""
        listed = list(findings)
        ranked = _corrected(listed, len(listed))
        return cls(name, ranked, None if ranked else obstacle)

    @classmethod
    def across(cls, checks: Sequence["Check"]) -> "Check":
        """Return one check for the same ones of several responses, with Bonferroni's correction."""
        ranked = _corrected((each for own in checks for each in own.findings), len(checks))
        return replace(checks[0], findings=ranked, obstacle=None if ranked else checks[0].obstacle)

    @property
    def faults(self) -> list[Finding]:
        """The findings that matter."""
        return [finding for finding in self.findings if finding.matters]

    @property
    def status(self) -> Status:
        if not self.findings:
            return "untested"
        if not self.faults:
            return "passed"
        return "failed" if self.is_decisive else "caution"


def _corrected(findings: Iterable[Finding], tests: int) -> tuple[Finding, ...]:
    """Return findings with Bonferroni's correction for so many tests, and those that matter first."""
    adjusted = [each._replace(p_value=min(1.0, each.p_value * tests)) for each in findings]
    return tuple(sorted(adjusted, key=lambda finding: (not finding.matters, finding.p_value)))


def severity(checks: Iterable[Check]) -> float:
    """Return how far a model is from passing: the sum, over failed checks, of their worst fault's excess."""
    return sum(1 + max(each.excess for each in check.faults) for check in checks if check.status == "failed")


# So many rows show any fault that is large enough to matter, so a random subset stands for more.
_MOST_UNITS = 20_000
_ON_THE_EDGE = 0.01  # of the usual distance from the location


def fitted_probabilities(model: Model, keys: Keys, data: Observations, response: int) -> Floats:
    """Return the fitted probability (1 or 2, rows) below each row's value, or below each of its bounds."""
    values = data.y[None, :, response]
    ends = values if data.bounds is None else data.bounds.T
    found = model.rough_cdf(keys, data, np.where(np.isinf(ends), values, ends), response)
    return np.where(np.isinf(ends), ends > 0, found)


@frozen
class Units:
    """Some of a fit's rows, with the fitted probability of a smaller value in each.

    A *unit* is usually a row. But a censored row is placed at random in its interval, so where such rows
    have weights there is a unit for each time that a row occurs.
    """

    rows: Integers  # (units,): their places among all the observations
    data: Observations  # with a row for each unit
    weights: Floats  # (units,): how many independent rows each is worth
    probabilities: Floats  # (d, units): even between 0 and 1 under the model
    scores: Floats  # (d, units): the quantile residuals, which are then standard normal

    @property
    def n(self) -> float:
        return float(self.weights.sum())

    @classmethod
    def sampled(cls, model: Model, keys: Keys, data: Observations, seed: int) -> "Units":
        """Return all the rows, or a subset of very many. The `seed` places the censored ones."""
        weights, count = data.weights, len(data.y)
        if weights is not None and (data.bounds is not None or count > _MOST_UNITS):
            total = min(data.total_weight, _MOST_UNITS)
            # Evenly spaced occurrences, of which a row gets as many as its weight is worth.
            occurrences = (np.arange(np.ceil(total)) + 0.5) * data.total_weight / np.ceil(total)
            rows = np.searchsorted(np.cumsum(weights), occurrences)
            return cls.at(model, keys, data, rows, np.full(len(rows), total / len(rows)), seed)
        rows = np.arange(count)
        if count > _MOST_UNITS:
            rows = np.sort(np.random.default_rng(0).choice(count, _MOST_UNITS, replace=False))
        return cls.at(model, keys, data, rows, np.ones(len(rows)) if weights is None else weights, seed)

    @classmethod
    def at(
        cls, model: Model, keys: Keys, data: Observations, rows: Integers, weights: Floats, seed: int
    ) -> "Units":
        """Return the units of these `rows`, which have these `weights`."""
        data = data.take(rows)
        ends = np.array([fitted_probabilities(model, keys, data, k) for k in range(len(data.names))])
        along = 0.0 if data.bounds is None else np.random.default_rng(seed).uniform(size=len(rows))
        probabilities = ends[:, 0] + along * (ends[:, -1] - ends[:, 0])
        # One wild row, or one on the fitted edge, must not decide a test.
        furthest = 0.5 / max(weights.sum(), 1.0)
        is_outermost = np.abs(probabilities[0] - 0.5) > 0.5 - furthest
        probabilities = probabilities.clip(furthest, 1 - furthest)
        # At infinite alpha each term pins a row to the edge, where it says nothing of the model. The others
        # then share an error of about the fraction that is pinned, and so are worth fewer.
        distances = np.abs(data.y - model.location(keys, data))[:, 0]
        pinned = np.flatnonzero(is_outermost & (distances < _ON_THE_EDGE * median(distances)))
        pinned = pinned[: len(data.terms) - 1]
        weights = weights / (1 + len(pinned) ** 2 / weights.sum())
        weights[pinned] = 0.0
        scores = normal_scores(probabilities)
        if data.clusters is not None:
            effects = [design_effect(own, weights, data.clusters) for own in (*scores, *abs(scores))]
            weights = weights / max(effects)
        return cls(rows, data, weights, probabilities, scores)


CHECKS = ("location", "spread", "shape", "tails", "serial")
_SHAPE_TERMS = 8  # of Neyman's smooth test: enough to see a second mode
_TAIL_PROBABILITIES = (0.01, 0.05, 0.95, 0.99)
# A fitted quantile is near enough within so many interquartile ranges of the rows' own. In a normal tail,
# that is about the step from 1% to 2%.
_NEAR = 0.2


def run_checks(
    model: Model,
    keys: Keys,
    data: Observations,
    covariates: Sequence[Covariate],
    order: Integers | None,
    seed: int,
) -> list[Check]:
    """Return each of the `CHECKS` of the fitted `keys`.

    `order` has the rows from the oldest, or is None if that is not known. The `seed` places each censored
    row within its interval.
    """
    units = Units.sampled(model, keys, data, seed)
    if units.n < FEWEST_ROWS:
        return [Check(name, obstacle="few") for name in CHECKS]
    if not covariates and len(data.terms) > 1:
        covariates = [Covariate(None, model.location(keys, data)[:, 0])]
    probabilities = dict(zip(data.names, units.probabilities, strict=True))
    if len(data.names) > 1:
        found = model.residuals(keys, units.data, np.random.default_rng(seed))
        probabilities[""] = distance_cdf(found.Q, found.distribution.d, float(found.distribution.nu))
    tails = (finding for place in range(len(data.names)) for finding in _tails(model, keys, units, place))
    return [
        *_trend_checks(model, keys, units, covariates),
        Check.of("shape", [_unevenness(name, own, units.weights) for name, own in probabilities.items()]),
        Check.of("tails", tails),
        replace(_serial_check(model, keys, data, units, order, seed), is_decisive=order is not None),
    ]


def _unevenness(name: str, probabilities: Floats, weights: Floats) -> Finding:
    """Return Neyman's smooth test that the probabilities are uniform, with the largest gap as its size."""
    n = weights.sum()
    sums = (weights @ legvander(2 * probabilities - 1, _SHAPE_TERMS))[1:]
    statistic = sums**2 @ (2 * np.arange(1, _SHAPE_TERMS + 1) + 1) / n
    # Tied rows share their middle position, so that rounding is no gap in itself.
    distinct, places = np.unique(probabilities, return_inverse=True)
    counts = np.bincount(places, weights)
    gaps = (np.cumsum(counts) - counts / 2) / n - distinct
    return Finding("shape", chi_square_tail(float(statistic), _SHAPE_TERMS), name, float(np.abs(gaps).max()))


def _tails(model: Model, keys: Keys, units: Units, place: int) -> Iterator[Finding]:
    """Yield binomial tests of the rows beyond some fitted quantiles, which the smooth test hardly weighs."""
    probabilities, n = units.probabilities[place], units.n
    for probability in _TAIL_PROBABILITIES:
        is_beyond = probabilities <= probability if probability < 0.5 else probabilities >= probability
        count, expected = float(units.weights @ is_beyond), min(probability, 1 - probability)
        # Half a row stands for none, so that the factor is finite.
        factor = max(count, 0.5) / (n * expected)
        tail = Tail(probability, count / n, is_near=False)
        p_value, size = binomial_test(count, n, expected), max(factor, 1 / factor)
        finding = Finding("tails", p_value, units.data.names[place], size, tail=tail)
        if finding.matters and _is_near(model, keys, units, place, probability):
            finding = finding._replace(tail=tail._replace(is_near=True))
        yield finding


def _is_near(model: Model, keys: Keys, units: Units, place: int, probability: float) -> bool:
    """Return whether a fitted quantile is close to the rows' own. By a steep edge, a hair changes a count."""
    data, probabilities = units.data, units.probabilities[place]
    own = weighted_quantiles(probabilities[None], units.weights, probability)[0]
    row = data.take(np.abs(probabilities - own).argmin(keepdims=True))
    residuals = (data.y - model.location(keys, data))[:, place]
    quartiles = weighted_quantiles(np.array([residuals] * 2), units.weights, np.array([0.25, 0.75]))
    around = row.y[:, place] + _NEAR * np.ptp(quartiles) * np.array([[-1.0], [1.0]])
    below, above = model.rough_cdf(keys, row, around, place)[:, 0]
    return bool(below <= probability <= above)


# Location and spread: the residuals should show no trend along any covariate.

_ROWS_PER_LEVEL = 8  # fewer are fitted too closely to show a scale
_LOCATION_DEGREE, _SCALE_DEGREE = 3, 2  # of the polynomials that look for a trend
_LARGEST_SIZE = 3.0  # a residual's size is capped at this, so that no one row decides a test
FEWEST_FOR_A_CURVE = 8  # distinct values of a covariate; fewer are taken as levels
# The stretches in which a local bend is looked for, as fractions of the rows: from a quarter of them down
# to a 32nd, each in steps of a quarter of its length.
_SPANS = np.array([(step / n, (step + 4) / n) for n in (16, 32, 64, 128) for step in range(n - 3)])
_QUARTILE = 0.674  # scores that are cut off here move half as far as their middle does
_FITTED_SHARE = 0.9  # of the pull that is taken off. With all of it, a normal fit would leave only rounding.


def _trend_checks(model: Model, keys: Keys, units: Units, covariates: Sequence[Covariate]) -> list[Check]:
    """Return the checks `location` and `spread`."""
    of_location, scale, location = list[Finding](), list[Finding](), model.location(keys, units.data)
    weighing = units.weights, units.data.clusters
    along = [(each, Trends.along(each, each.values[units.rows], *weighing)) for each in covariates]
    for place, name in enumerate(units.data.names if covariates else ()):
        scores, fitted = units.scores[place], location[:, place]
        below = np.average(units.data.y[:, place] < fitted, weights=units.weights)
        distances = _from_the_location(units.probabilities[place], float(below))
        unfitted = _without_the_pull(model, keys, units, place)
        # With several covariates, the fitted location stands for their combination.
        combined = Covariate(None, fitted)
        more = [(combined, Trends.along(combined, fitted, *weighing))] if len(covariates) > 1 else []
        for covariate, trends in along + more:
            if trends is None:
                continue
            # With skewed errors, a slope that is left where the location has one comes from the scale.
            known = int(covariate.is_in_location)
            if trends.terms(_LOCATION_DEGREE) > trends.terms(known):
                p_value = trends.p_value(scores, _LOCATION_DEGREE, known)
                of_location.append(Finding("location", p_value, name, trends.swing(scores, known), covariate))
            if trends.powers is None or len(trends.counts) < FEWEST_FOR_A_CURVE:
                # A fit that follows the steep edge misses the levels' middles by more than their means.
                tested, middles = unfitted if known else scores, 2 * scores.clip(-_QUARTILE, _QUARTILE)
                p_value, size, where = max(trends.levels_apart(own, tested) for own in (scores, middles))
                of_location.append(Finding("levels", p_value, name, size, covariate, where=where))
            elif covariate.name and (worst := trends.worst_stretch(scores, known)):
                of_location.append(Finding("stretch", worst[0], name, worst[1], covariate, where=worst[2]))
            for sizes in (np.abs(scores - trends.fitted(scores, _LOCATION_DEGREE)), distances):
                p_value = trends.p_value(sizes, _SCALE_DEGREE, 0)
                scale.append(Finding("spread", p_value, name, trends.ratio(sizes), covariate))
    lacking = "few" if covariates else "constant"
    return [Check.of("location", of_location, lacking), Check.of("spread", scale, lacking)]


def _without_the_pull(model: Model, keys: Keys, units: Units, place: int) -> Floats:
    """Return one response's scores, less their regression on each row's pull on the location.

    The pull is the slope of the log density, and a fit makes it cancel within each level. So the levels' mean
    scores vary only as what is left does, and a test that took the whole variance would have little power.
    """
    location, row = model.location(keys, units.data)[:, place], len(units.rows) // 2
    quartiles = np.quantile(units.data.y[:, place] - location, [0.25, 0.75])
    offsets = (np.ptp(quartiles) or 1.0) * np.sinh(np.linspace(-5, 5, 101)) / 2
    one = units.data.take(np.array([row]))
    cdf = model.rough_cdf(keys, one, location[row] + offsets[:, None], place)[:, 0]
    # The pull is also the slope of the density against the probability, which stays finite at an edge.
    steps = np.linspace(0, 1, 41)
    density = np.interp(steps[1:-1], (cdf[1:] + cdf[:-1]) / 2, np.diff(cdf) / np.diff(offsets))
    pull = np.interp(units.probabilities[place], (steps[1:] + steps[:-1]) / 2, np.diff(np.pad(density, 1)))
    scores, weighted = units.scores[place], units.weights * pull
    return scores - _FITTED_SHARE * pull * (weighted @ scores) / (weighted @ pull or 1.0)


def _from_the_location(probabilities: Floats, fraction_below: float) -> Floats:
    """Return how far each row is from xi, as the size of a standard normal variable.

    The scale of a skewed distribution multiplies that distance, and not the distance from the median.
    """
    left = probabilities / max(fraction_below, 1e-9)
    right = (1 - probabilities) / max(1 - fraction_below, 1e-9)
    beyond = np.where(probabilities < fraction_below, left, right)
    return np.minimum(-normal_scores(np.minimum(beyond, 1) / 2), _LARGEST_SIZE)


@frozen
class Trends:
    """Least squares along a covariate: a mean for each level, or a polynomial in the ranks.

    In ranks no row has much leverage, and the covariate's units and skew do not matter.
    """

    codes: Integers  # (units,): the rank of each one's value among the distinct values
    distinct: Floats  # (codes,): those values
    counts: Floats  # (codes,): their total weights, or 0 for a level that is left out
    weights: Floats  # (units,)
    powers: Floats | None  # (codes, degree + 1): Legendre polynomials in the ranks; None for levels
    clusters: Integers | None  # (units,)

    @classmethod
    def along(
        cls, covariate: Covariate, values: Floats, weights: Floats, clusters: Integers | None = None
    ) -> "Trends | None":
        """Return the trends along the units' `values` of a covariate, or None if they are too few."""
        distinct, codes = np.unique(values, return_inverse=True)
        counts, powers = np.bincount(codes, weights).astype(float), None
        if covariate.is_categorical or np.count_nonzero(counts) <= 2:
            counts[counts < _ROWS_PER_LEVEL] = 0.0
        else:
            powers = legvander((2 * np.cumsum(counts) - counts) / counts.sum() - 1, _LOCATION_DEGREE)
        is_enough = np.count_nonzero(counts) > 1 and counts.sum() >= FEWEST_ROWS
        used = np.where(counts[codes] > 0, weights, 0.0)
        return cls(codes, distinct, counts, used, powers, clusters) if is_enough else None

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
        """Return the p-value of the F test of a trend of this `degree` against one of the degree `beyond`."""
        curve, base = self.fitted(values, degree), self.fitted(values, beyond)
        return self._f_test(values, curve, base, self.terms(degree), self.terms(beyond))

    def _f_test(self, values: Floats, curve: Floats, base: Floats, terms: int, base_terms: int) -> float:
        gained = self.weights @ (curve - base) ** 2
        if self.clusters is not None:
            # The trend may rest on a few heavy rows or whole clusters, which the usual allowance misses.
            gained /= design_effect((curve - base) * (values - base), self.weights, self.clusters)
        left = self.weights @ (values - curve) ** 2
        if not gained > 1e-20:
            return 1.0
        residual_df = float(self.counts.sum()) - terms - 1
        return beta_cdf(float(left / (left + gained)), residual_df / 2, (terms - base_terms) / 2)

    def swing(self, values: Floats, beyond: int) -> float:
        """Return the range of what the location's trend adds to one of the degree `beyond`."""
        added = self.fitted(values, _LOCATION_DEGREE) - self.fitted(values, beyond)
        return float(np.ptp(added[self.weights > 0]))

    def levels_apart(self, scores: Floats, tested: Floats) -> tuple[float, float, Ends]:
        """Return the p-value that levels differ in `tested`, and their range in `scores` with its ends."""
        levels, used = replace(self, powers=None), np.flatnonzero(self.counts)
        means = np.bincount(self.codes, self.weights * scores)[used] / self.counts[used]
        own, overall = levels.fitted(tested, 1), levels.fitted(tested, 0)
        variance = np.average((tested - own) ** 2, weights=self.weights)
        # A small level must not stand out by chance, nor many levels widen the range by their noise.
        margins = np.sqrt(2 * np.log(len(used)) * variance / self.counts[used])
        low, high = (means + margins).argmin(), (means - margins).argmax()
        noise = (len(used) - 1) * variance / max(float(self.weights @ (own - overall) ** 2), 1e-300)
        size = (means[high] - means[low]) * max(1 - noise, 0.0)
        return levels.p_value(tested, 1, 0), float(size), tuple(self.distinct[used[[low, high]]])

    def worst_stretch(self, scores: Floats, beyond: int) -> tuple[float, float, Ends] | None:
        """Return the p-value, size and ends of the likeliest step off a trend of the degree `beyond`."""
        base, before = self.fitted(scores, beyond), np.r_[0, self.counts.cumsum()]
        n, sums = before[-1], np.r_[0, np.bincount(self.codes, self.weights * (scores - base)).cumsum()]
        ends = np.unique(np.searchsorted(before[1:] - self.counts / 2, n * _SPANS), axis=0)
        inside = np.diff(before[ends])[:, 0]
        if not (is_tested := np.minimum(inside, n - inside) >= FEWEST_ROWS).any():
            return None
        ends, inside = ends[is_tested], inside[is_tested]
        # Bonferroni's correction gives each stretch a share by its length, since short ones are many.
        worst = (np.diff(sums[ends])[:, 0] ** 2 / (inside * (1 - inside / n)) + 2 * np.log(inside)).argmax()
        first, end = ends[worst]
        step = 1.0 * ((self.codes >= first) & (self.codes < end))
        step -= self.fitted(step, beyond)
        size = float((self.weights * step) @ scores / (self.weights @ step**2))
        p_value = self._f_test(scores, base + size * step, base, beyond + 1, beyond)
        return p_value * float(inside.sum() / inside[worst]), size, tuple(self.distinct[[first, end - 1]])

    def ratio(self, sizes: Floats) -> float:
        """Return the largest fitted size over the smallest, up to 100."""
        widths = self.fitted(sizes, _SCALE_DEGREE)[self.weights > 0]
        return float(widths.max() / max(widths.min(), widths.max() / 100, 1e-300))


# Serial dependence: neither a residual nor its size should depend on the rows before it.

_LAGS, _ROWS_PER_LAG = 5, 10  # over which the residuals' sizes are correlated
_SORTED_FRACTION = 0.8  # with more of their steps going one way, the rows have been sorted
_STRETCHES = 20  # of consecutive rows, which stand for a very long series


def _serial_check(
    model: Model, keys: Keys, data: Observations, units: Units, order: Integers | None, seed: int
) -> Check:
    """Return the check of the rows in this `order`, or else in the file's. `units` may have them all."""
    if data.weights is not None:
        return Check("serial", obstacle="weighted")
    if data.clusters is not None:
        return Check("serial", obstacle="clustered")
    if len(data.y) <= _MOST_UNITS:
        rows = units.rows if order is None else order
        scores = units.scores[:, rows]
    else:
        length = _MOST_UNITS // _STRETCHES
        starts = np.linspace(0, len(data.y) - length, _STRETCHES, dtype=int)
        rows = np.add.outer(starts, np.arange(length)).ravel()
        rows = rows if order is None else order[rows]
        scores = Units.at(model, keys, data, rows, np.ones(len(rows)), seed).scores
    # The rows may be sorted by a response wholly, or in long stretches.
    if 1 in map(_one_way_fraction, data.y[rows].T) or max(map(_one_way_fraction, scores)) > _SORTED_FRACTION:
        return Check("serial", obstacle="sorted")
    pairs = zip(data.names, scores, strict=True)
    return Check.of("serial", [finding for name, own in pairs for finding in _dependence(name, own)], "few")


def _one_way_fraction(values: Floats) -> float:
    """Return the fraction of the steps that go the commoner way, which is 1/2 for independent rows."""
    steps = np.sign(np.diff(values))
    return float((1 + abs(steps.sum()) / max(np.count_nonzero(steps), 1)) / 2)


def _dependence(name: str, scores: Floats) -> Iterator[Finding]:
    """Yield tests of correlation with the row before, and of the residuals' sizes with the last few."""
    n = len(scores)
    tests: list[tuple[Kind, Floats, int]] = [
        ("values", scores, 1),
        ("sizes", np.abs(scores), min(_LAGS, n // _ROWS_PER_LAG)),
    ]
    for kind, values, lags in tests:
        centred = values - values.sum() / n
        if (total := centred @ centred) < 1e-20:
            continue
        correlation = float(sum(centred[k:] @ centred[:-k] for k in range(1, lags + 1)) / (total * lags))
        # Centring makes each correlation about -1/n by itself.
        z = (correlation + 1 / n) * math.sqrt(n * lags)
        yield Finding(kind, math.erfc(abs(z) / math.sqrt(2)), name, correlation)


# A copula's dependence: as many rows as expected should have each two responses in given bands.

BANDS = {
    "lowest tenth": (0.0, 0.1),
    "lowest third": (0.0, 1 / 3),
    "middle third": (1 / 3, 2 / 3),
    "highest third": (2 / 3, 1.0),
    "highest tenth": (0.9, 1.0),
}
_DRAWS_PER_ROW, _LEAST_DRAWS, _MOST_DRAWS = 20, 20_000, 100_000  # from which the expected fractions come
_FEW_IN_A_CELL = 0.01  # a smaller error in the fraction of the rows does not matter


def dependence_check(model: "Joined", data: Observations, tested: Sequence[int], seed: int) -> Check:
    """Return the check of each pair among the `tested` responses. The `model` is at the rows of `data`."""
    rng, lows, highs = np.random.default_rng(seed), *np.transpose(list(BANDS.values()))
    rows = np.sort(rng.permutation(len(data.y))[: _MOST_DRAWS // _DRAWS_PER_ROW])
    model, data, width = model.take_rows(rows), data.take(rows), len(BANDS)

    edges = np.array([model.copula.links[k].latent.ppf(np.r_[lows, highs]) for k in tested])

    def in_bands(latent: Floats) -> Floats:
        values = latent[:, tested, None]
        return 1.0 * ((values > edges[:, :width]) & (values <= edges[:, width:])).reshape(len(latent), -1)

    count, weights = max(_LEAST_DRAWS, _DRAWS_PER_ROW * len(rows)), data.row_weights
    seen, drawn = in_bands(model.latent_at(data.y[None])[0]), in_bands(model.draw_latent(count, rng))
    has = 1.0 * ~np.isnan(data.y[:, tested]).repeat(width, axis=1)
    n, observed = has.T * weights @ has, seen.T * weights @ seen
    # The margins have checks of their own, so each band is taken to be as full as the rows show it to be.
    fullness = seen.T * weights @ has / n / drawn.mean(axis=0)[:, None]
    expected = ((drawn.T @ drawn + 1) / count * fullness * fullness.T).clip(1e-9, 1 - 1e-9)
    owners, labels = np.repeat(tested, width), list(BANDS) * len(tested)
    is_tested = (owners[:, None] < owners) & (n >= FEWEST_ROWS)
    if not is_tested.any():
        return Check("dependence", obstacle="few" if len(tested) > 1 else "selected")
    is_large = np.abs(observed / n - expected) > np.maximum(
        _FEW_IN_A_CELL, np.minimum(observed / n, expected) / 2
    )
    z = np.abs(np.sqrt(observed) - np.sqrt(n * expected)) * is_tested
    i, j = divmod(int((z * np.where(is_large, 1, 1e-3)).argmax()), len(z))
    both, effect = has[:, i] * has[:, j] * weights, 1.0
    if data.clusters is not None:
        effect = max(
            design_effect(own, both, data.clusters)
            for own in (seen[:, i] * seen[:, j], seen[:, i], seen[:, j])
        )
    p_value = binomial_test(observed[i, j] / effect, n[i, j] / effect, expected[i, j]) * is_tested.sum()
    cell = Cell(data.names[owners[j]], (labels[i], labels[j]), observed[i, j] / n[i, j], expected[i, j])
    factor = max(observed[i, j], 0.5) / (n[i, j] * expected[i, j]) if is_large[i, j] else 1.0
    found = Finding(
        "pair", min(float(p_value), 1.0), data.names[owners[i]], float(max(factor, 1 / factor)), cell=cell
    )
    return Check("dependence", (found,))
