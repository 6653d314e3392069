"""How far each term moves the median of a response, and a test of each term of the formula.

With skewed errors a likelihood follows the steep edge of the data, so the effects come from a median
regression, which assumes no shape. The model supplies them only where censoring hides the median.

An interval holds the values at which the residuals' signs stay balanced, along the line on which the other
coefficients adjust. Unlike Wald's, it needs the density only roughly, and is longer on a skewed side.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import TYPE_CHECKING, Literal, NamedTuple, TypedDict

import numpy as np

from skewfit.inference.clusters import degrees_of_freedom, design_effect, rare_terms
from skewfit.inference.estimates import Estimate, critical_value
from skewfit.models.core import Parameter
from skewfit.models.model import Keys, Model
from skewfit.models.observations import Observations
from skewfit.numerics.arrays import Floats, blocks, weighted_quantiles
from skewfit.numerics.median_regression import (
    MANY_LEVELS,
    Gram,
    distinct_rows,
    median_regression,
    typical_size,
)
from skewfit.numerics.p_values import beta_cdf, chi_square_tail

if TYPE_CHECKING:
    from skewfit.distributions.ensemble import Ensemble

Terms = Mapping[str, list[int]]  # the columns of x in each term of the formula, without the intercept

# benchmarks/effects_study.py measures the coverage that these give.
_BANDWIDTH = 2.0  # in standard errors of a row's fitted median
# The bandwidths and the standard errors are found from each other, in fewer rounds where those are costly.
_ROUNDS, _FEW_ROUNDS, _MOST_ROUND_WORK = 4, 2, 1e6
_NARROWEST, _WIDEST = 0.62, 2.5  # times Wald's, between which each side of an interval is kept
_STEADIER = 3  # times Satterthwaite's degrees of freedom, for a sum of signs
_MOST_TURNING = 0.7  # standard errors of score, from the rows that a line passes through
_GRID = np.linspace(-6, 6, 48)  # the standard errors from an effect at which the signs are counted
_WALD_DF = 10_000  # with more, the densities are sound, and Wald's intervals and tests are quicker
_HIDDEN_BIAS = 0.5  # the standard errors by which rows of unknown sign may move a median
_MODEL_ROWS, _MODEL_DRAWS = 1_000, 400  # at which a model's medians are worked out


@dataclass(frozen=True)
class TermTest:
    """The test that all `df` effects of a term are 0. Its `p_value` is NaN where the clusters are too few."""

    df: int
    p_value: float


class Effects(TypedDict):
    """The fields of a saved fit that hold its effects."""

    effects: dict[str, Estimate]
    effects_from: Literal["rows", "model"]
    term_tests: dict[str, TermTest]


class FittedModel(NamedTuple):
    """A model with the uncertainty of its estimates, which is that of any `draws` (draws, estimates)."""

    model: Model
    keys: Keys
    estimates: dict[str, Estimate]
    covariance: Floats
    draws: Floats | None


class Slopes(NamedTuple):
    """The coefficients of one response's median, with their covariance and each one's degrees of freedom."""

    estimates: list[Estimate]
    covariance: Floats
    df: Floats

    @classmethod
    def wald(cls, values: Floats, covariance: Floats, df: Floats, level: float) -> "Slopes":
        estimates = []
        for value, variance, own in zip(values.tolist(), covariance.diagonal(), df.tolist(), strict=True):
            se = math.sqrt(variance) or math.nan
            # The last digits are the solver's noise, which would make a tie's 0 look like something else.
            value = round(value, 7 - math.floor(math.log10(se))) + 0.0 if se > 0 else value
            estimates.append(Estimate.wald(value, se, level, Parameter("effect", slope=True), own))
        return cls(estimates, covariance, df)

    def test(self, columns: list[int]) -> float:
        """Return the p-value of Wald's test that these coefficients are 0, by Hotelling's distribution."""
        covariance, q, df = self.covariance[np.ix_(columns, columns)], len(columns), self.df[columns].min()
        if df < q or np.isnan(covariance).any():
            return math.nan
        values = [self.estimates[column].estimate for column in columns]
        statistic = float(((_whitening(covariance) @ values) ** 2).sum())
        if df == math.inf:
            return chi_square_tail(statistic, q)
        return beta_cdf(df / (df + statistic), (df - q + 1) / 2, q / 2)


def effects_of(data: Observations, terms: Terms, level: float, fitted: FittedModel) -> Effects:
    """Return the effects on each response, and the tests of the `terms`."""
    data = data if data.weights is None or data.weights.all() else data.take(data.weights > 0)
    design, rare, by_response = Design(data, terms), rare_terms(data), {}
    for response, name in enumerate(data.names):
        fit = MedianFit(design, response)
        is_hidden = fit.is_hidden()  # only a lone response can be censored
        slopes = _slopes_of_model(data, fitted, level) if is_hidden else fit.slopes(level)
        estimates, p_values = slopes.estimates, {}
        for column in rare:
            estimates[column] = replace(estimates[column], lower=np.nan, upper=np.nan).tested(np.nan)
        for term, columns in terms.items():
            if len(columns) == 1:
                p_value = estimates[columns[0]].p_value  # which a model without a covariance lacks
                p_values[term] = math.nan if p_value is None else p_value
            elif is_hidden or slopes.df[columns].min() > _WALD_DF + 200 * len(columns):
                p_values[term] = slopes.test(columns)
            else:
                others = Design(data, {other: terms[other] for other in terms if other != term})
                p_values[term] = MedianFit(others, response).score_test(columns)
        by_response[f",{name}" if len(data.names) > 1 else ""] = estimates, p_values
    return Effects(
        effects={
            data.terms[column] + suffix: estimates[column]
            for column in range(data.has_intercept, len(data.terms))
            for suffix, (estimates, _) in by_response.items()
        },
        effects_from="model" if is_hidden else "rows",
        term_tests={
            term + suffix: TermTest(len(columns), float(p_values[term]))
            for term, columns in terms.items()
            for suffix, (_, p_values) in by_response.items()
        },
    )


def differs(effect: Estimate, slope: Estimate, among: int) -> bool:
    """Return whether a slope is further from its effect than chance would put any `among` so many."""
    return abs(slope.estimate - effect.estimate) > critical_value(1 - 0.05 / among) * effect.se


def _inverted(wald: Estimate, z: Floats, level: float, df: float) -> Estimate:
    """Return the estimate with the interval and the test from statistics `z` at the points of the grid."""
    # Beyond the grid, the statistic grows in proportion.
    z, values = (np.r_[1e12 * each[0], each, 1e12 * each[-1]] for each in (z, wald.se * _GRID))
    lower, upper = wald.estimate + np.interp(np.array([-1, 1]) * critical_value(level, df), z, values)
    at_zero = -float(np.interp(-wald.estimate, values, z)) if wald.estimate else 0.0
    return replace(wald, lower=float(lower), upper=float(upper)).tested(at_zero, float(df))


def _whitening(matrix: Floats) -> Floats:
    """Return the lower triangular W such that W matrix W' is the identity, in all directions that vary."""
    scales = np.sqrt(matrix.diagonal()) + 1e-300
    factor = np.linalg.cholesky(matrix / scales / scales[:, None] + 1e-12 * np.eye(len(matrix)))
    return np.linalg.inv(factor.T).T / scales


class Design:
    """Any intercept and some terms, made orthonormal as `x` (columns, rows)."""

    def __init__(self, data: Observations, terms: Terms) -> None:
        self.data, self.weights, self.total = data, data.row_weights, data.total_weight
        # The widest term goes first, and is not centred, so that a factor's dummies keep their zeros.
        widest, *others = sorted(terms.values(), key=len, reverse=True) or [[]]
        first, others = (widest, others) if len(widest) > MANY_LEVELS else ([], [widest, *others])
        order = [*first, *[0] * data.has_intercept, *chain(*others)]
        centres = self.weights @ data.x / self.total * data.has_intercept
        centres[[0, *first]] = 0
        self.x = np.empty((len(order), len(data.x)))
        for rows in blocks(len(data.x)):
            self.x[:, rows] = data.x[rows].T[order] - centres[order, None]
        whitening = _whitening(Gram(self.x)(self.weights) / self.total)
        for rows in blocks(len(data.x)):
            self.x[:, rows] = whitening @ self.x[:, rows]
        self.to_terms = np.zeros((len(centres), len(order)))  # takes coefficients of `x` to the user's
        self.to_terms[order] = whitening.T
        self.to_terms[0] -= centres @ self.to_terms
        self.leverages = np.einsum("kn,kn->n", self.x, self.x) / self.total


class MedianFit:
    """The median regression of one response."""

    def __init__(self, design: Design, response: int) -> None:
        self.design, data = design, design.data
        step = len(data.y) // 5_000 + 1  # some rows are enough to set the scale of the arithmetic
        some, weights = data.y[::step, response], design.weights[::step]
        self.centre = float(weighted_quantiles(some[None], weights, 0.5)[0]) * data.has_intercept
        self.noise = 1e-7 * typical_size(some - self.centre, weights)
        self.y = data.y[:, response] - self.centre
        self.is_open, self.half_widths = np.zeros(len(self.y), dtype=bool), np.zeros(len(self.y))
        if data.bounds is not None:
            self.is_open[:] = np.isinf(data.bounds).any(axis=1)  # such a row stands at its limit
            self.half_widths = np.where(self.is_open, 0.0, np.ptp(data.bounds, axis=1) / 2)
        self.beta, self.signs = median_regression(design.x, self.y, design.weights, self.half_widths)
        self.residuals = self.y - self.beta @ design.x

    @cached_property
    def spread(self) -> float:
        return typical_size(self.residuals, self.design.weights, self.noise)

    def is_hidden(self) -> bool:
        """Return whether enough rows to move the median have it past their limit, or in a wide bin."""
        if (bounds := self.design.data.bounds) is None:
            return False
        lower, upper = bounds.T - (self.y + self.centre - self.residuals)
        is_wide = self.is_open | (self.half_widths > self.spread)
        is_unknown = is_wide & (lower < self.noise) & (upper > -self.noise)
        return bool((self.design.weights * np.sqrt(self.design.leverages)) @ is_unknown > _HIDDEN_BIAS)

    def _bread(self, middle: Floats, ties: float) -> Floats:
        """Return the sandwich's outer matrix, from the density of the residuals at 0.

        A row's kernel is as wide as its fitted median is uncertain (Brown and Wang 2005), and so it follows
        each group's own size and spread. `middle` is the covariance of independent rows' sum of signs.
        """
        design, x, data = self.design, self.design.x, self.design.data
        clusters = data.clusters if data.is_clustered else None
        repeats = 1.0 if clusters is None else design_effect(self.signs, design.weights, clusters)
        pooled = 1 / (3.7 * self.spread)  # the density of normal residuals with that spread
        gram, densities, covariance = Gram(x), np.empty(len(self.y)), None
        for _ in range(_ROUNDS if design.total * len(x) ** 2 < _MOST_ROUND_WORK else _FEW_ROUNDS):
            for rows in blocks(len(self.y)):
                leverages = design.leverages[rows] + 1e-300
                if covariance is None:
                    variances = leverages / (2 * pooled) ** 2
                else:
                    variances = np.einsum("kn,kn->n", covariance @ x[:, rows], x[:, rows])
                # A kernel must not outgrow a small group, but must reach past the ties at the median.
                widths = np.sqrt(np.abs(variances) * np.minimum(_BANDWIDTH**2 * repeats, 0.25 / leverages))
                widths = np.maximum(widths, self.half_widths[rows] + (1.5 * ties + 1e-7) * self.spread)
                squares = np.minimum((self.residuals[rows] / widths) ** 2, 50)
                kernels = np.exp(-0.5 * squares) / widths * ~self.is_open[rows] / math.sqrt(2 * math.pi)
                # A level with a row or two shows no spread of its own, and borrows that of all the rows.
                densities[rows] = (kernels + (pooled - kernels) * leverages**2) * design.weights[rows]
            bread = np.linalg.inv(2 * gram(densities))
            covariance = bread @ middle @ bread
        return bread

    def slopes(self, level: float) -> Slopes:
        """Return the coefficients, with the sandwich's covariance and Satterthwaite's degrees of freedom."""
        design, data, weights = self.design, self.design.data, self.design.weights
        values = design.to_terms @ self.beta
        values[0] += self.centre
        counts = weights**2 if data.is_survey else weights
        if data.bounds is not None:  # the sign of a row that is spread evenly about the median varies less
            counts = counts * np.where(np.abs(self.residuals) < self.half_widths, 1 / 3, 1)
        middle = design.total * np.eye(len(values)) if counts is weights else Gram(design.x)(counts)
        tied = np.flatnonzero(np.abs(self.residuals) <= self.noise - self.half_widths)
        ties = max(weights[tied].sum() - len(values), 0) / design.total
        pulls = design.to_terms @ self._bread(middle, ties)  # times x, each sign's influence on each slope
        covariance = pulls @ middle @ pulls.T
        relative = pulls / np.sqrt(covariance.diagonal())[:, None]
        fourth_powers = sum(
            np.square(np.square(relative @ design.x[:, rows])) @ counts[rows] ** (1 + data.is_survey)
            for rows in blocks(len(weights))
        )
        df = np.where(fourth_powers > 1e-7, 2 / fourth_powers, np.inf)  # twice the rows behind each slope
        is_small = df < _WALD_DF
        if data.is_clustered:
            shares = _by_unit((relative @ design.x) ** 2, data)[0]
            shares /= shares.sum(axis=1, keepdims=True)
            # A cluster pulls the fit towards itself, and so shrinks its own sum of signs.
            sums = pulls @ _by_unit(design.x * self.signs, data)[0] / np.sqrt(1 - np.minimum(shares, 0.5))
            covariance, df = sums @ sums.T, 1 / (shares**2).sum(axis=1)

        # A median that sticks at a tied value might be at the next one, unless many rows would have to move.
        places, codes = distinct_rows(design.x[:, tied])
        rows, sizes = tied[places], np.bincount(codes, weights[tied])
        errors_to_next = sizes * (1 - np.abs(self.signs[rows])) * np.sqrt(design.leverages[rows])
        half_steps = pulls @ design.x[:, rows] * (sizes - 1).clip(0) * np.exp(-((errors_to_next / 3) ** 4))
        half_steps *= max(len(rows) / len(values), 1) ** 0.25  # points on one line partly step together
        slopes = Slopes.wald(values, covariance + half_steps @ half_steps.T, df, level)
        columns = np.flatnonzero(is_small & (covariance.diagonal() > 0))
        # A sum of signs varies less from sample to sample than a density does, so its tails are lighter.
        of_signs = np.minimum(_STEADIER * df, degrees_of_freedom(data))
        for column, influences in zip(columns, pulls[columns] @ design.x, strict=True):
            wald, error = slopes.estimates[column], math.sqrt(covariance[column, column])
            moves = influences / (pulls[column] @ design.to_terms[column])
            # The line passes through a row for each term, but a refitted one would leave only a few of them.
            turning = _MOST_TURNING * error / (weights[tied] @ np.abs(influences[tied]) + 1e-300)
            influences[tied] *= np.clip(turning, ties / (ties + len(values) / design.total), 1)
            scores = self._scores(wald.se * _GRID, moves, influences) / error
            least_error = math.sqrt(wald.se**2 - (1 - _NARROWEST**2) * error**2)
            sizes = np.clip(np.abs(scores), np.abs(_GRID) / _WIDEST, np.abs(_GRID) * wald.se / least_error)
            slopes.estimates[column] = _inverted(wald, np.copysign(sizes, _GRID), level, of_signs[column])
        return slopes

    def _scores(self, changes: Floats, moves: Floats, influences: Floats) -> Floats:
        """Return the influence of the signs that turn, as each of the `changes` `moves` the rows' medians."""
        widths, scores = self.half_widths + self.noise, np.zeros(len(changes))
        near = np.flatnonzero(np.abs(self.residuals) < changes[-1] * np.abs(moves) + widths)
        for rows in (near[some] for some in blocks(len(near))):
            signs = ((self.residuals[rows] - np.outer(changes, moves[rows])) / widths[rows]).clip(-1, 1)
            scores += (self.signs[rows] - signs) @ (self.design.weights[rows] * influences[rows])
        return scores

    def score_test(self, columns: list[int]) -> float:
        """Return the p-value of the rank-score test, which asks if the signs follow the omitted columns.

        It needs no density, which small levels could not supply.
        """
        design = self.design
        tested = design.data.x.T[columns]
        tested -= tested @ (design.x * design.weights / design.total).T @ design.x
        return flip_test(tested * self.signs, design.data, len(design.x))


def flip_test(scores: Floats, data: Observations, fitted_terms: int) -> float:
    """Return the score test's p-value from each row's `scores` (any, rows), or NaN if units are too few.

    Its reference is the beta distribution with the mean and the variance that the statistic has when each
    independent unit's scores are flipped in sign at random. That holds with few units, or many scores.
    """
    if len(scores) >= degrees_of_freedom(data):
        return math.nan
    scores, counts = _by_unit(scores, data)
    scores = _whitening(Gram(scores)(counts)) @ scores
    squares, n = np.einsum("kn,kn->n", scores, scores), counts.sum()
    mean, variance = squares @ counts / n, 2 * (squares * (1 - squares)) @ counts / n**2
    if not variance * n**2 > 1e-6:
        return math.nan
    # Fitting the other terms shrinks the scores of independent rows.
    fraction = ((scores @ counts) ** 2).sum() / n * (1 if data.is_clustered else 1 - (fitted_terms - 1) / n)
    if n > 1e7:
        return chi_square_tail(float(fraction * n), len(scores))
    size = mean * (1 - mean) / variance - 1
    return beta_cdf(float(1 - fraction), (1 - mean) * size, mean * size)


def _by_unit(values: Floats, data: Observations) -> tuple[Floats, Floats]:
    """Return each independent unit's sum of `values` (any, rows), and how many times each unit counts."""
    weights = data.row_weights
    if data.clusters is None:
        return values, weights
    sums = np.array([np.bincount(data.clusters, weights * each) for each in values], dtype=float)
    return sums, 1.0 * (np.bincount(data.clusters, weights) > 0)


def _slopes_of_model(data: Observations, fitted: FittedModel, level: float) -> Slopes:
    """Return the least-squares slopes of a model's medians: its `beta`, unless the scale or skew varies."""
    (model, keys, estimates, covariance, draws), p = fitted, len(data.terms)
    centre, df = (
        {name: each.estimate for name, each in estimates.items()},
        np.full(p, degrees_of_freedom(data)),
    )
    if data.has_intercept and not data.parts:
        covariance = covariance if draws is None else np.cov(draws.T)
        return Slopes(list(estimates.values()), covariance, df)
    from skewfit.inference.variation import _STEP, Variation

    x = model.design(keys, data)
    places, codes = distinct_rows(x.T)
    step = max(len(places) // max(_MODEL_ROWS, 20 * p), 1)
    x, roots = x[places[::step]], np.sqrt(np.bincount(codes, data.row_weights)[::step])
    to_slopes = np.linalg.pinv(x[:, :p] * roots[:, None]).T * roots[:, None]

    def slopes(members: "Ensemble") -> Floats:
        return members.at(x).quantiles(np.array([[0.5]])).reshape(-1, len(x)) @ to_slopes

    if draws is not None:
        members = Variation.of_draws(model, keys, list(centre), draws, level).thinned(_MODEL_DRAWS)
        covariance = np.atleast_2d(np.cov(slopes(members).T))
    elif not np.isnan(covariance[0, 0]):
        stepped = slopes(Variation.of_covariance(model, keys, centre, covariance, level).members)
        changes = (stepped[::2] - stepped[1::2]) / (2 * _STEP)
        covariance = changes.T @ changes
    return Slopes.wald(slopes(model.central(keys, data))[0], covariance[:p, :p], df, level)
