"""Variables that each have a distribution of their own, and depend on each other as a skew t's do.

Each variable is an increasing function of one variable of a *latent* skew t: the two have the same log odds.
So probabilities, draws and conditional distributions are the latent ones, carried through those functions.
`Joined` does that for any rows of covariates, and `Copula` is the one distribution that has none.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial
from itertools import combinations
from typing import Self

import numpy as np

from skewfit.distributions.base import Distribution, Moments, Tails, UnsupportedError, public
from skewfit.distributions.conditional import Conditional
from skewfit.distributions.ensemble import Ensemble, LogValues, LoopedEnsemble, Regression
from skewfit.distributions.frame import Frame
from skewfit.distributions.moments import shape_from_raw
from skewfit.distributions.skew_t import SkewT
from skewfit.distributions.slant import Slant
from skewfit.jsonable import Document
from skewfit.numerics import scipy_special as special
from skewfit.numerics import skew_t
from skewfit.numerics.arrays import Floats, Integers, blocks
from skewfit.numerics.interpolation import LazyInterpolant

_FURTHEST = 1e140  # a latent value is cut off here, so that its square is still a float
_TABLE_ERROR = 1e-10  # in asinh of a standardised value
_CONDITIONED_ROWS = 500  # whose nodes then fit the processor's cache
_RANK_RULE = np.polynomial.legendre.leggauss(24)  # gives a rank correlation to about 1e-4


def _tabulated(function: Callable[[Floats], Floats]) -> Callable[[Floats], Floats]:
    """Return a costly increasing function as a table, which is even in asinh of its argument and value."""
    table = LazyInterpolant(lambda t: np.arcsinh(function(np.sinh(t))), -325, 325, _TABLE_ERROR, run=20)

    def looked_up(x: Floats) -> Floats:
        is_finite, found = np.isfinite(x), x.copy()
        with np.errstate(over="ignore"):
            found[is_finite] = np.sinh(table(np.arcsinh(x[is_finite])))
        return found

    return looked_up


@lru_cache(maxsize=256)
def _latent_margin(alpha: float, nu: float) -> tuple[Distribution, Callable[[Floats], Floats]]:
    """Return a standard skew t of one variable, and its quantiles by their log odds."""
    margin = SkewT.from_keys("st", {"alpha": alpha, "nu": nu})
    return margin, _tabulated(margin._at_log_odds)


class Link:
    """The increasing function from one latent variable to the errors of its margin."""

    def __init__(self, latent: SkewT, place: int, errors: Distribution) -> None:
        self.latent, self.latent_at = _latent_margin(latent.slant.marginal([place]).alpha[0], latent.nu)
        self.errors = errors
        self._standard_at = _tabulated(lambda x: errors._at_log_odds(self.latent._log_odds(x)))

    def response_at(self, margin: Ensemble, x: Floats) -> Floats:
        """Return the responses (any, rows) of a margin at its rows, where the latent variable is x."""
        if "skew" not in margin.parts:
            return margin.response_at(self.errors._unstandardise(self._standard_at(x)))
        odds, nu = self.latent._log_odds(x.ravel()).reshape(x.shape), np.array(self.errors.tail_indices[0])
        standard = skew_t.quantile(odds, margin.varying()["alpha"], nu)
        return margin.response_at(self.errors._unstandardise(standard))


class Copula(Distribution):
    """The `margins`, joined by the copula of the `latent` skew t. The `known` ones are conditioned on."""

    family = "copula"
    shape_keys = ("margins", "copula", "given")
    tail_index_formula = "the least nu"

    def __init__(
        self, margins: Sequence[Distribution], latent: SkewT, known: Mapping[str, float] | None = None
    ) -> None:
        correlation, names = latent.frame.correlation, latent.names
        self.margins, self.known = tuple(margins), dict(known or {})
        self.latent = SkewT(
            latent.family, Slant(Frame(names, np.zeros(len(names)), correlation), latent.alpha), latent.nu
        )
        self._free = [place for place, name in enumerate(names) if name not in self.known]
        xi, omega = np.transpose([(each.frame.xi[0], each.frame.omega[0]) for each in margins])
        super().__init__(Frame(names, xi, correlation * np.outer(omega, omega)).select(self._free))
        lower, upper = self.conditional_indices(len(self.known))[self._free].min(axis=0).tolist()
        self.tail_indices = lower, upper
        self.is_near_frontier = any(each.is_near_frontier for each in (latent, *margins))

    def conditional_indices(self, known: int) -> Floats:
        """Return each margin's `tail_indices` (d, 2) when so many others are known, which lightens it."""
        return np.array([each.tail_indices for each in self.margins]) * (1 + known / self.latent.nu)

    @public
    def to_model(self) -> Document:
        def without(keys: Document, *unwanted: str) -> Document:
            return {key: value for key, value in keys.items() if key not in unwanted}

        return {
            "family": self.family,
            "names": list(self.latent.names),
            "margins": [without(each.to_model(), "names") for each in self.margins],
            "copula": without(self.latent.to_model(), "names", "xi"),
        } | ({"given": self.known} if self.known else {})

    @property
    def title(self) -> str:
        return f"{self.latent.title} copula"

    @cached_property
    def links(self) -> list[Link]:
        return [Link(self.latent, place, margin) for place, margin in enumerate(self.margins)]

    @cached_property
    def _joined(self) -> "Joined":
        return Joined.of(self)

    def _points_at(self, z: Floats) -> Floats:
        """Return the points (1, n, all variables) at which the free ones, standardised, are z (n, d)."""
        points = np.tile([self.known.get(name, np.nan) for name in self.latent.names], (1, len(z), 1))
        points[:, :, self._free] = self._unstandardise(z)
        return points

    @cached_property
    def _at_known(self) -> tuple[Floats, Distribution, float]:
        """The known latent values (1, all variables), the others' distribution, and the log divisor."""
        points = self._points_at(np.full((1, self.d), np.nan))
        x = self._joined.latent_at(points)[0]
        if not self.known:
            return x, self.latent, 0.0
        values = {name: x[0, place] for place, name in enumerate(self.latent.names) if name in self.known}
        return x, self.latent.given(values), self._joined.logpdf_of_present(points).item()

    def _logpdf(self, z: Floats) -> Floats:
        return self._joined.logpdf(self._points_at(z))[0] - self._at_known[2] + np.log(self._scale).sum()

    def _orthants(self, z: Floats, sign: int) -> tuple[Floats, Floats]:
        x = self._joined.latent_at(self._points_at(z))[0][:, self._free]
        value, error = np.reshape(self._at_known[1].log_probability(x, sign < 0), (2, -1))
        return value, error

    def _tails(self, z: Floats) -> Tails:
        (lower, error), (upper, _) = (self._orthants(z[:, None], sign) for sign in (1, -1))
        return Tails.from_smaller(lower, upper, error)

    @property
    def sampling_methods(self) -> tuple[str, ...]:
        return self._at_known[1].sampling_methods

    def _draw(self, rng: np.random.Generator, n: int, method: str) -> Floats:
        x = np.reshape(self._at_known[1].rvs(n, rng, method), (n, self.d))
        draws = [self._joined.response(place, own) for place, own in zip(self._free, x.T, strict=True)]
        return (np.transpose(draws) - self.frame.xi) / self._scale

    def _compute_moments(self) -> Moments:
        x, joined, xi, scale = self._at_known[0], self._joined, self.frame.xi, self._scale
        orders = self.conditional_indices(len(self.known))[self._free].min(axis=1)
        rules = [Conditional.of(self.latent.slant, self.latent.nu, x, place).nodes() for place in self._free]
        rules = [(nodes[weights > 0], weights[weights > 0]) for nodes, weights in rules]
        values = [(joined.response(self._free[k], rules[k][0]) - xi[k]) / scale[k] for k in range(self.d)]
        with np.errstate(all="ignore"):  # a moment that does not exist may overflow
            powers = np.arange(1, 5)[:, None]
            raw = np.transpose(
                [own**powers @ weights for own, (_, weights) in zip(values, rules, strict=True)]
            )
            mean, variance, skewness, kurtosis = shape_from_raw(np.where(powers < orders, raw, np.nan))
        if not self.known:
            exact = [np.hstack([np.ravel(moment) for moment in each._moments]) for each in self.margins]
            mean, variance, skewness, kurtosis = np.transpose(exact)
        covariance = np.diag(variance)
        # The mean of a product is that of the first variable times the second's conditional mean.
        for first, second in combinations(range(self.d), 2):
            nodes, weights = rules[first]
            at_nodes = x.repeat(len(nodes), axis=0)
            at_nodes[:, self._free[first]] = nodes
            means = (joined.conditional(at_nodes, self._free[second]).mean() - xi[second]) / scale[second]
            with np.errstate(all="ignore"):
                product = weights @ ((values[first] - mean[first]) * (means - mean[second]))
            covariance[first, second] = covariance[second, first] = (
                product + 0 * variance[[first, second]].sum()
            )
        return Moments(mean, covariance, skewness, kurtosis)

    def _mode(self) -> Floats:
        # A copula's density has poles in the corners, so the joint one can have several peaks.
        starts = self.rvs(1000, random_state=0).reshape(-1, self.d)
        starts = np.vstack([starts, np.hstack([self.margins[place].mode() for place in self._free])])
        peak = self._peak_near(starts[np.argmax(self.logpdf(starts))], self.frame)
        return (peak - self.frame.xi) / self._scale

    def _marginal(self, kept: list[int]) -> Distribution:
        places = [self._free[k] for k in kept] + self.latent.frame.others(self._free)
        if len(places) == 1:
            return self.margins[places[0]]
        latent = SkewT(self.latent.family, self.latent.slant.marginal(places), self.latent.nu)
        return Copula([self.margins[place] for place in places], latent, self.known)

    def _given(self, known: list[int], z: Floats) -> Distribution:
        values = self.frame.xi[known] + self._scale[known] * z
        more = {self.names[k]: value for k, value in zip(known, values.tolist(), strict=True)}
        return Copula(self.margins, self.latent, self.known | more)


@dataclass(eq=False)
class Joined(LoopedEnsemble):
    """One copula whose margins may have covariates. Until `at` gives it rows, it answers for the errors."""

    margins: Sequence[Ensemble] = ()
    terms: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # those of all the margins together
    rows: int = 1

    @classmethod
    def of(cls, errors: Distribution, regressions: Sequence[Ensemble | None] = ()) -> "Joined":
        """Return a copula with its margins' regressions. A skew t is a copula of its own margins."""
        if isinstance(errors, SkewT):
            errors = Copula([errors.marginal(place) for place in range(errors.d)], errors)
        if not isinstance(errors, Copula):
            raise UnsupportedError(
                f"The family {errors.family!r} is neither a skew t nor a copula. Fit with --copula st."
            )
        margins = [Ensemble.of(margin) for margin in errors.margins]
        own = {place: each for place, each in enumerate(regressions) if isinstance(each, Regression)}
        listed = {
            place: [(part, term) for part, terms in each.terms.items() for term in terms]
            for place, each in own.items()
        }
        columns = sorted(
            dict.fromkeys(pair for each in listed.values() for pair in each), key=lambda pair: pair[0]
        )
        for place, regression in own.items():
            margins[place] = replace(regression, used=np.array(list(map(columns.index, listed[place]))))
        terms = {part: tuple(term for owner, term in columns if owner == part) for part, _ in columns}
        return cls([errors], margins, terms)

    def __post_init__(self) -> None:
        super().__post_init__()
        (copula,) = self.distributions
        assert isinstance(copula, Copula)
        self.copula = copula
        self.parts = {name: each for margin in self.margins for name, each in margin.parts.items()}

    def at(self, x: Floats) -> Self:
        return replace(self, margins=[margin.at(x) for margin in self.margins], rows=len(x))

    def take_rows(self, rows: Integers) -> Self:
        return replace(self, margins=[margin.take_rows(rows) for margin in self.margins], rows=len(rows))

    def take(self, members: Integers) -> Self:
        return self

    def marginal(self, kept: Sequence[int]) -> Ensemble:
        margins = [self.margins[place] for place in kept]
        if len(kept) == 1:
            return margins[0]
        return replace(self, distributions=[self.copula.marginal(kept)], margins=margins)

    def errors_at(self, points: Floats) -> Floats:
        return np.dstack([margin.errors_at(points[:, :, [k]]) for k, margin in enumerate(self.margins)])

    def response(self, place: int, x: Floats) -> Floats:
        """Return one response where its latent variable is x, whose last axis is that of any rows."""
        return self.copula.links[place].response_at(self.margins[place], np.atleast_2d(x)).reshape(x.shape)

    def latent_at(self, points: Floats) -> Floats:
        """Return the latent values that give the responses `points` (any, rows, d)."""
        odds = np.dstack([margin.log_odds(points[:, :, k]) for k, margin in enumerate(self.margins)])
        x = np.dstack([link.latent_at(odds[:, :, k]) for k, link in enumerate(self.copula.links)])
        return np.where(np.isinf(points), points, x.clip(-_FURTHEST, _FURTHEST))

    def log_slopes(self, points: Floats, x: Floats) -> Floats:
        """Return the log of each latent value's derivative in its response."""
        own = np.dstack([margin.logpdf(points[:, :, [k]]) for k, margin in enumerate(self.margins)])
        latent = np.dstack([link.latent.logpdf(x[:, :, k]) for k, link in enumerate(self.copula.links)])
        return own - np.where(np.isinf(x), 0.0, latent)

    def marginal_logpdfs(self, points: Floats) -> Callable[[list[int]], Floats]:
        slopes = self.log_slopes(points, x := self.latent_at(points))
        latent = Ensemble.of(self.copula.latent).marginal_logpdfs(x)
        return lambda kept: latent(kept) + slopes[:, :, kept].sum(axis=2)

    def logpdf_of_present(self, points: Floats) -> Floats:
        slopes = np.nansum(self.log_slopes(points, x := self.latent_at(points)), axis=2)
        return Ensemble.of(self.copula.latent).logpdf_of_present(x) + slopes

    def logpdf(self, points: Floats) -> Floats:
        return self.marginal_logpdfs(points)(list(range(len(self.margins))))

    def log_probability(self, points: Floats, upper: bool) -> LogValues:
        return Ensemble.of(self.copula.latent).log_probability(self.latent_at(points), upper)

    def conditional(self, x: Floats, place: int) -> Conditional:
        """Return one response's distribution in each row, given the other latent values x (rows, d)."""
        latent = self.copula.latent
        return replace(
            Conditional.of(latent.slant, latent.nu, x, place), value_at=partial(self.response, place)
        )

    def conditionals(self, x: Floats, place: int) -> Iterator[tuple[Integers, Conditional]]:
        """Yield `conditional` for blocks of rows, after their places. Those with as many gaps are faster."""
        gaps = np.isnan(np.delete(x, place, axis=1)).sum(axis=1)
        for alike in (np.flatnonzero(gaps == count) for count in np.unique(gaps)):
            for rows in (alike[some] for some in blocks(len(alike), _CONDITIONED_ROWS)):
                yield rows, self.take_rows(rows).conditional(x[rows], place)

    def dependence(self, first: int, second: int, tail: float) -> tuple[float, float, float]:
        """Return two responses' rank correlation, and the chances that if one is in a `tail`, both are.

        Those are for the lower tails, and then the upper.
        """
        pair, links = self.copula.latent.marginal([first, second]), self.copula.links
        edges = np.transpose(
            [links[k].latent_at(special.logit(np.array([tail, 1 - tail]))) for k in (first, second)]
        )
        ranks, weights = _RANK_RULE
        x = np.full((len(ranks), 2), np.nan)
        x[:, 0] = links[first].latent_at(special.logit((1 + ranks) / 2))
        others = Conditional.of(
            self.copula.latent.slant.marginal([first, second]), self.copula.latent.nu, x, 1
        )
        means = replace(others, value_at=links[second].latent.cdf).mean()
        return float(3 * weights @ (ranks * means)), pair.cdf(edges[0]) / tail, pair.sf(edges[1]) / tail

    def draw(self, members: Integers, rng: np.random.Generator, method: str | None = None) -> Floats:
        x = self.copula.latent.rvs(len(members), rng, method).T.reshape(self.d, -1, max(self.rows, 1))
        return np.column_stack([self.response(place, own).ravel() for place, own in enumerate(x)])
