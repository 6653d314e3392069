"""Variables that each have a distribution of their own, and depend on each other as a skew t's do.

Each variable is an increasing function of one variable of a *latent* skew t: the two have the same log odds.
So probabilities, draws and conditional distributions are the latent ones, carried through those functions.
`Joined` does that for any rows of covariates, and `Copula` is the one distribution that has none.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial
from itertools import combinations, pairwise, zip_longest
from typing import Self

import numpy as np

from skewfit import limits
from skewfit.distributions.base import Distribution, Moments, Tails, UnsupportedError, public
from skewfit.distributions.conditional import Conditional
from skewfit.distributions.ensemble import Ensemble, LogValues, LoopedEnsemble
from skewfit.distributions.frame import Frame
from skewfit.distributions.moments import shape_from_raw
from skewfit.distributions.moving import Moving, noise_and_slants, row_terms
from skewfit.distributions.skew_t import SkewT
from skewfit.distributions.skew_t_ensemble import SkewTEnsemble
from skewfit.distributions.slant import Slant
from skewfit.jsonable import Document
from skewfit.numerics import scipy_special as special
from skewfit.numerics import skew_t
from skewfit.numerics.arrays import Floats, Integers, blocks
from skewfit.numerics.interpolation import LazyInterpolant

_FURTHEST = 1e140  # a latent value is cut off here, so that its square is still a float
# A normal score is cut off here, so that one wild value does not decide how all the others go together.
_FURTHEST_SCORE = 8.0
_TABLE_ERROR = 1e-10  # in asinh of a standardised value
_CONDITIONED_ROWS = 500  # whose nodes then fit the processor's cache
_MATRIX_VALUES = 1_000_000  # of rows times d², which bounds the memory for the rows' own matrices
_RANK_RULE = np.polynomial.legendre.leggauss(24)  # gives a rank correlation to about 1e-4


Table = Callable[[Floats], Floats]


def _tabulated(function: Table, run: int = 20) -> Table:
    """Return a costly increasing function as a table, which is even in asinh of its argument and value."""
    table = LazyInterpolant(lambda t: np.arcsinh(function(np.sinh(t))), -325, 325, _TABLE_ERROR, run)

    def looked_up(x: Floats) -> Floats:
        is_finite, found = np.isfinite(x), x.copy()
        with np.errstate(over="ignore"):
            found[is_finite] = np.sinh(table(np.arcsinh(x[is_finite])))
        return found

    return looked_up


@lru_cache(maxsize=256)
def _latent_margin(alpha: float, nu: float) -> tuple[Distribution, Table, Table]:
    """Return a standard skew t of one variable, its quantiles by their log odds, and the reverse."""
    margin = SkewT.from_keys("st", {"alpha": alpha, "nu": nu})
    return margin, _tabulated(margin._at_log_odds), _tabulated(margin._log_odds)


class Link:
    """The increasing function from one latent variable to the errors of its margin."""

    def __init__(self, latent: SkewT, place: int, errors: Distribution) -> None:
        alpha = latent.slant.marginal([place]).alpha[0]
        self.latent, self.latent_at, self.odds_at = _latent_margin(alpha, latent.nu)
        self.errors = errors
        self._standard_at = _tabulated(lambda x: errors._at_log_odds(self.latent._log_odds(x)), run=100)

    def rank_at(self, x: Floats) -> Floats:
        """Return the probability below the latent values x."""
        return special.expit(self.odds_at(x))

    def response_at(self, margin: Ensemble, x: Floats) -> Floats:
        """Return the responses (any, rows) of a margin at its rows, where the latent variable is x."""
        if "skew" not in margin.parts:
            return margin.response_at(self.errors._unstandardise(self._standard_at(x)))
        odds, nu = self.odds_at(x), np.array(self.errors.tail_indices[0])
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
        return x, self.latent.given(values), self._joined.logpdf(points).item()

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
        rules = [replace(joined.conditional(x, place), value_at=np.asarray).nodes() for place in self._free]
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
    """One copula whose margins may have covariates. Until `at` gives it rows, it answers for the errors.

    Its x has a column of ones, those of each margin that is a regression, and any state of `moving`.
    """

    margins: Sequence[Ensemble] = ()
    columns: Sequence[slice] = ()
    moving: Moving | None = None
    rows: int = 1
    states: Floats | None = None  # (rows, any): those of `moving`, once there are rows
    kept: Sequence[int] | slice = field(default_factory=lambda: slice(None))  # of the variables of `moving`

    @classmethod
    def of(
        cls, errors: Distribution, regressions: Sequence[Ensemble | None] = (), moving: Moving | None = None
    ) -> "Joined":
        """Return a copula with its margins' regressions. A skew t is a copula of its own margins."""
        if isinstance(errors, SkewT):
            errors = Copula([errors.marginal(place) for place in range(errors.d)], errors)
        if not isinstance(errors, Copula):
            raise UnsupportedError(
                f"The family {errors.family!r} is neither a skew t nor a copula. Fit with --copula st."
            )
        margins = [own or Ensemble.of(margin) for margin, own in zip_longest(errors.margins, regressions)]
        ends = np.cumsum([1, *(sum(map(len, margin.terms.values())) for margin in margins)]).tolist()
        columns = [slice(start, stop) if stop > start else slice(1) for start, stop in pairwise(ends)]
        return cls([errors], margins, columns, moving)

    @classmethod
    def like(cls, model: Ensemble, errors: Distribution | None = None) -> "Joined":
        """Return a model of several responses as a copula of its margins. A skew t must give its `errors`."""
        if isinstance(model, Joined):
            return model
        assert errors
        if len((joined := cls.of(errors)).margins) > errors.d:
            raise UnsupportedError("This copula has values given already. Give the one that has none.")
        margins = [model.marginal([place]) for place in range(errors.d)]
        return replace(joined, margins=margins, columns=[slice(None)] * errors.d)

    def __post_init__(self) -> None:
        super().__post_init__()
        (copula,) = self.distributions
        assert isinstance(copula, Copula)
        self.copula = copula
        self.parts = {name: each for margin in self.margins for name, each in margin.parts.items()}
        self.terms = {name: each for margin in self.margins for name, each in margin.terms.items()}

    def at(self, x: Floats) -> Self:
        margins = [margin.at(x[:, own]) for margin, own in zip(self.margins, self.columns, strict=True)]
        states = x[:, -1 - self.moving.latent.d**2 :] if self.moving else None
        return replace(self, margins=margins, rows=len(x), states=states)

    def with_states(self, x: Floats, y: Floats, order: Integers) -> Floats:
        if not self.moving:
            return x
        limits.MOVING_CORRELATIONS.check(len(x) * self.d**2)
        scores = replace(self, moving=None).at(x).scores(y)
        return np.c_[x, self.moving.states(self.moving.innovations(scores[order]))[np.argsort(order)]]

    def take_rows(self, rows: Integers) -> Self:
        margins = [margin.take_rows(rows) for margin in self.margins]
        return replace(
            self, margins=margins, rows=len(rows), states=None if self.states is None else self.states[rows]
        )

    def take(self, members: Integers) -> Self:
        return self

    def marginal(self, kept: Sequence[int]) -> Ensemble:
        if len(kept) == 1:
            return self.margins[kept[0]]
        margins, columns = [self.margins[place] for place in kept], [self.columns[place] for place in kept]
        of_moving = np.arange(self.d) if isinstance(self.kept, slice) else np.array(self.kept)
        own = [self.copula.marginal(kept)]
        return replace(
            self, distributions=own, margins=margins, columns=columns, kept=of_moving[kept].tolist()
        )

    @cached_property
    def _noise(self) -> tuple[Floats, Floats]:
        """Ψ (rows or 1, d, d) and λ, as `moving.py` has them."""
        usual, slants = noise_and_slants(self.copula.latent)
        if self.moving is None or self.states is None:
            return usual[None], slants
        return self.moving.noise(self.states)[:, self.kept][:, :, self.kept], slants

    @cached_property
    def _shapes(self) -> tuple[Floats, Floats]:
        """The latent correlations and alpha, which have a first axis of rows if they move."""
        if self.states is None:
            return self.copula.latent.frame.correlation, self.copula.latent.alpha
        return skew_t.Omega_and_alpha(*self._noise)

    @property
    def latent(self) -> Ensemble:
        """The latent distribution, which has a member for each row if the correlations move."""
        if self.states is None:
            return Ensemble.of(self.copula.latent)
        (Omega, alpha), latent = self._shapes, self.copula.latent
        return SkewTEnsemble(latent.family, 0 * alpha, Omega, alpha, np.full(len(alpha), latent.nu), False)

    def errors_at(self, points: Floats) -> Floats:
        return np.dstack([margin.errors_at(points[:, :, [k]]) for k, margin in enumerate(self.margins)])

    def response(self, place: int, x: Floats) -> Floats:
        """Return one response where its latent variable is x, whose last axis is that of any rows."""
        return self.copula.links[place].response_at(self.margins[place], np.atleast_2d(x)).reshape(x.shape)

    def _log_odds(self, points: Floats) -> Floats:
        return np.dstack([margin.log_odds(points[:, :, k]) for k, margin in enumerate(self.margins)])

    def scores(self, y: Floats) -> Floats:
        """Return the normal scores of the responses y (rows, d)."""
        odds = self._log_odds(y[None])[0]
        return np.copysign(np.minimum(-special.ndtri(special.expit(-np.abs(odds))), _FURTHEST_SCORE), odds)

    def _latent_at_odds(self, odds: Floats) -> Floats:
        x = np.stack([link.latent_at(odds[..., k]) for k, link in enumerate(self.copula.links)], axis=-1)
        return x.clip(-_FURTHEST, _FURTHEST)

    def latent_of_scores(self, scores: Floats) -> Floats:
        """Return the latent values that have these normal scores (rows, d)."""
        return self._latent_at_odds(special.log_ndtr(scores) - special.log_ndtr(-scores))

    def latent_at(self, points: Floats) -> Floats:
        """Return the latent values that give the responses `points` (any, rows, d)."""
        return np.where(np.isinf(points), points, self._latent_at_odds(self._log_odds(points)))

    def log_slopes(self, points: Floats, x: Floats) -> Floats:
        """Return the log of each latent value's derivative in its response."""
        own = np.dstack([margin.logpdf(points[:, :, [k]]) for k, margin in enumerate(self.margins)])
        latent = np.dstack([link.latent.logpdf(x[:, :, k]) for k, link in enumerate(self.copula.links)])
        return own - np.where(np.isinf(x), 0.0, latent)

    def log_slopes_at(self, x: Floats) -> Floats:
        """Return `log_slopes` at latent values (any, d), in one row. They may be NaN far out."""
        with np.errstate(all="ignore"):
            points = np.dstack([self.response(place, x[:, place]) for place in range(x.shape[1])])
            return self.log_slopes(points, x[None])[0]

    def latent_terms(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the log density and the squared distance Q of the latent values in each row of x."""
        (noise, slants), nu = self._noise, self.copula.latent.nu
        some = blocks(max(len(x), 1), _MATRIX_VALUES // self.d**2)
        values, Q = np.hstack(
            [row_terms(noise[each] if len(noise) > 1 else noise, slants, nu, x[each]) for each in some]
        )
        return values, Q

    def marginal_logpdfs(self, points: Floats) -> Callable[[list[int]], Floats]:
        slopes = self.log_slopes(points, x := self.latent_at(points))
        if self.states is None:
            latent = self.latent.marginal_logpdfs(x)
            return lambda kept: latent(kept) + slopes[:, :, kept].sum(axis=2)
        return lambda kept: self._of_present(np.where(np.isin(range(self.d), kept), x, np.nan), slopes)

    def _of_present(self, x: Floats, slopes: Floats) -> Floats:
        latent = self.latent_terms(x[0].clip(-_FURTHEST, _FURTHEST))[0]
        return latent + np.where(np.isnan(x), 0.0, slopes).sum(axis=2)

    def logpdf(self, points: Floats) -> Floats:
        """Return the log density of whichever responses each row has."""
        if self.states is None and not np.isnan(self.errors_at(points)).any():
            return self.marginal_logpdfs(points)(list(range(len(self.margins))))
        return self._of_present(x := self.latent_at(points), self.log_slopes(points, x))

    logpdf_of_present = logpdf

    def log_probability(self, points: Floats, upper: bool) -> LogValues:
        x = np.nan_to_num(
            self.latent_at(points), nan=-np.inf if upper else np.inf, posinf=np.inf, neginf=-np.inf
        )
        if self.states is None:
            return self.latent.log_probability(x, upper)
        return LogValues(self.latent.log_probability(x.swapaxes(0, 1), upper).value.T)

    def conditional(self, x: Floats, place: int) -> Conditional:
        """Return one response's distribution in each row, given the other latent values x (rows, d)."""
        latent = Conditional.of(*self._shapes, self.copula.latent.nu, x, place)
        return replace(latent, value_at=partial(self.response, place))

    def conditionals(self, x: Floats, place: int, rows: Integers) -> Iterator[tuple[Integers, Conditional]]:
        """Yield `conditional` for blocks of the `rows`, after their places. A block has equally many gaps."""
        gaps = np.isnan(np.delete(x[rows], place, axis=1)).sum(axis=1)
        for alike in (rows[gaps == count] for count in np.unique(gaps)):
            for some in (alike[block] for block in blocks(len(alike), _CONDITIONED_ROWS)):
                yield some, self.take_rows(some).conditional(x[some], place)

    def dependence(self, first: int, second: int, tail: float) -> tuple[float, float, float]:
        """Return two responses' rank correlation, and the chances that if one is in a `tail`, both are.

        Those are for the lower tails, and then the upper. Each is a mean over the first response's ranks.
        """
        pair = self.copula.latent.slant.marginal([first, second])
        links, (nodes, weights) = self.copula.links, _RANK_RULE

        def given(odds: Floats) -> Conditional:
            x = np.c_[links[first].latent_at(odds), np.full(len(odds), np.nan)]
            return Conditional.of(pair.frame.correlation, pair.alpha, self.copula.latent.nu, x, 1)

        means = replace(given(special.logit((1 + nodes) / 2)), value_at=links[second].rank_at).mean()
        # Squaring draws the nodes towards the corner, where the chance changes fastest.
        depths, signs = (1 + nodes) / 2, np.repeat([1, -1], len(nodes))
        edges = links[second].latent_at(signs * special.logit(tail))
        _, below, above = given(signs * special.logit(tail * np.tile(depths, 2) ** 2)).logs_at(edges)
        lower, upper = np.exp(np.where(signs > 0, below, above)).reshape(2, -1) @ (weights * depths)
        return float(3 * weights @ (nodes * means)), float(lower), float(upper)

    def draw_latent(self, count: int, rng: np.random.Generator, method: str | None = None) -> Floats:
        """Return draws (count, d) of the latent variables, which run through any rows."""
        if self.states is None:
            return self.copula.latent.rvs(count, rng, method)
        return self.latent.draw(np.arange(count) % self.rows, rng)

    def draw(self, members: Integers, rng: np.random.Generator, method: str | None = None) -> Floats:
        x = self.draw_latent(len(members), rng, method).T.reshape(self.d, -1, max(self.rows, 1))
        return np.column_stack([self.response(place, own).ravel() for place, own in enumerate(x)])
