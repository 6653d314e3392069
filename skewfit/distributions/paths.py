"""Simulated futures of a model, in which each row's scale, correlations and lags follow the rows before it.

All paths move a row at a time, in single precision, which Monte Carlo error hides. Arrays (paths, d) are
kept in column order, since NumPy is slow along a short axis.

In each row the latent variables are (λ|H| + N) / S, as in `moving.py`. The `Drivers` are S and the part of N
that lies along a portfolio. They nearly decide how a path ends, so many are drawn, and the ordinary ones are
thinned out.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skewfit.distributions.base import Distribution, UnsupportedError
from skewfit.distributions.copula import Joined
from skewfit.distributions.ensemble import Ensemble, Regression
from skewfit.distributions.moving import FALL_HALF_LIFE, Moving, noise_and_slants
from skewfit.numerics import scipy_special as special
from skewfit.numerics import skew_t
from skewfit.numerics.arrays import Floats

Lag = tuple[int, int]  # a term that is the response at this place, so many rows earlier

_SINGLE = np.float32
_SCORES = 2 * np.sinh(np.linspace(-2.05, 2.05, 161))  # at which quantiles are found
# A table has a value at each of these latent values x, which are evenly spaced in x / (1 + |x|).
_CELLS = 4096
_EVEN = np.linspace(-1, 1, _CELLS + 2)[1:-1]
_TABULATED = np.arcsinh(_EVEN / (1 - np.abs(_EVEN)))
_THINNING = 4  # the depth of a kept path in its tail grows as this power of its number
# The half-lives of --volatility's averages, of three sizes and of the signed value, and the share of the
# third in its first term. `files/formulas/formula.py` has the same for rows that exist.
_HALF_LIVES, _SLOW_SHARE = np.array([1, 12, 60, 6.0]), 0.1


class Drivers(NamedTuple):
    """For each row and path a standard normal value and a divisor, and the probability of each path."""

    normals: Floats  # (horizon, paths)
    divisors: Floats  # (horizon, paths)
    probabilities: Floats  # (paths,)

    @classmethod
    def drawn(cls, horizon: int, nu: float, count: int, kept: int, rng: np.random.Generator) -> "Drivers":
        """Draw `count`, and keep about so many, among which are all the most extreme."""
        nu = min(nu, skew_t.LARGEST_NU)
        if kept < count:
            ratios, probabilities = _thinned(horizon, nu, count, kept, rng)
        else:
            ratios, probabilities = rng.standard_t(nu, (horizon, count)), np.full(count, 1 / count)
        divisors = np.sqrt(rng.chisquare(nu + 1, ratios.shape) / (nu + ratios**2))  # given the ratios
        return cls((ratios * divisors).astype(_SINGLE), divisors.astype(_SINGLE), probabilities)


def _quantiles_at_scores(slants: Floats, nu: float) -> Floats:
    """Return the standard skew t's quantiles at the `_SCORES`."""
    return skew_t.quantile(special.log_ndtr(_SCORES) - special.log_ndtr(-_SCORES), slants, np.array(nu))


def _thinned(
    horizon: int, nu: float, count: int, kept: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return the drivers' ratios (horizon, paths), which have a t distribution, and the probabilities.

    Each row has the same evenly spaced quantiles, in another order. In the order of their sums the paths
    fall into strata, which widen from one path at either end, and the middle one stands for each.
    """
    nodes = np.arcsinh(_quantiles_at_scores(np.zeros(1), nu))
    scores = special.ndtri((np.arange(count) + 0.5) / count)
    pool = rng.permutation(np.sinh(np.interp(scores, _SCORES, nodes)).astype(_SINGLE))
    offsets = rng.choice(count, horizon, replace=False)
    depths = np.arange(kept // 2 + 1)
    edges = depths + ((count // 2 - depths[-1]) * (depths / depths[-1]) ** _THINNING).astype(int)
    edges = np.r_[edges, count - edges[-2::-1]]
    paths = np.argsort(sum(np.roll(pool, offset) for offset in offsets))[(edges[:-1] + edges[1:]) // 2]
    return pool[paths - offsets[:, None]].astype(float), np.diff(edges) / count


@dataclass(frozen=True)
class Paths:
    """The futures of a `model` that has these `errors`. Its location's terms are `lags`, or else constant."""

    model: Ensemble
    errors: Distribution | None  # which a copula, or a model of one response, need not give
    lags: Sequence[Lag | None] = ()

    @cached_property
    def _joined(self) -> Joined | None:
        """Several responses as a copula of their margins, where they are one."""
        try:
            return Joined.like(self.model, self.errors) if self.errors and self.model.d > 1 else None
        except UnsupportedError:
            if any(self.lags):
                raise
            return None

    @property
    def has_drivers(self) -> bool:
        """Whether paths follow their drivers. Those of any other model are plain draws."""
        return self.model.d == 1 or self._joined is not None

    @property
    def nu(self) -> float:
        """That of the drivers' divisors."""
        return self._joined.copula.latent.nu if self._joined else np.inf

    @cached_property
    def _usual(self) -> tuple[Floats, Floats]:
        return noise_and_slants(self._joined.copula.latent) if self._joined else (np.eye(1), np.zeros(1))

    @cached_property
    def _latent_nodes(self) -> Floats:
        """asinh of each variable's (λ|H| + N) / S at the `_SCORES`."""
        slants, places = np.unique(self._usual[1], return_inverse=True)
        values = _quantiles_at_scores(slants[:, None], self.nu) * np.hypot(1, slants[:, None])
        return np.arcsinh(values)[places]

    def _table(self, values: Sequence[Floats]) -> Floats:
        """Return the table (d times cells,) of functions that have these values at the `_SCORES`."""
        tables = []
        for nodes, own in zip(self._latent_nodes, values, strict=True):
            middle, width = own[len(own) // 2], np.ptp(own[np.abs(_SCORES) < 1])
            tables.append(
                middle + width * np.sinh(np.interp(_TABULATED, nodes, np.arcsinh((own - middle) / width)))
            )
        return np.concatenate(tables).clip(-1e30, 1e30).astype(_SINGLE)

    def _table_of_errors(self, margins: Sequence[Ensemble]) -> Floats:
        return self._table([_deviations(margin.errors) for margin in margins])

    @cached_property
    def _usual_table(self) -> Floats:
        return self._table_of_errors(self._joined.margins if self._joined else [self.model])

    @cached_property
    def _table_of_scores(self) -> Floats:
        return self._table([_SCORES] * self.model.d)

    def steps(
        self, x: Floats, scales: Floats, along: Floats, drivers: Drivers, rng: np.random.Generator
    ) -> Iterator[Floats]:
        """Yield the responses (paths, d) in the row with the covariates x (1, terms), and in those after it.

        They are less the `locations` of that first row, which has these `scales` (d,). The drivers lie
        `along` the sum with those weights.
        """
        horizon, count = drivers.normals.shape
        if not self.has_drivers:
            row = self.model.at(x)
            yield from (row.draw(np.zeros(count, dtype=int), rng) - self.locations(x) for _ in range(horizon))
            return
        joined = self._joined and self._joined.at(x)
        margins = joined.margins if joined else [self.model.at(x)]
        table = self._table_of_errors(margins) if "skew" in self.model.parts else self._usual_table
        rows = _Margins(margins, scales, self.lags if horizon > 1 else (), count)
        noise = _Noise(self._usual[0], joined.moving if joined else None, joined.states if joined else None)
        spreads = np.diff(table.reshape(len(margins), -1)[:, [_CELLS // 4, -_CELLS // 4]])[:, 0]
        along, slants = along * spreads * scales, self._usual[1].astype(_SINGLE)
        for step, (normals, divisors) in enumerate(zip(drivers.normals, drivers.divisors, strict=True)):
            latent = noise.draw(along, normals, rng)
            if slants.any():
                latent += np.abs(rng.standard_normal((count, 1), _SINGLE)) * slants
            latent /= np.abs(latent) + divisors[:, None]
            latent = (latent * (_CELLS / 2 + 0.5) + (_CELLS / 2 - 0.5)).clip(0, _CELLS - 1.001)
            cells = latent.astype(np.int32)
            fractions, cells = latent - cells.astype(_SINGLE), cells + np.arange(len(margins)) * _CELLS
            lower, upper = table.take(cells.T).T, table[1:].take(cells.T).T
            yield (deviations := rows.deviations(lower + fractions * (upper - lower)))
            if step < horizon - 1:
                rows.advance(deviations)
                if noise.moving:
                    noise.advance(self._table_of_scores.take(cells.T).T)

    def scales(self, x: Floats) -> Floats:
        """Return each response's omega (rows, d) where that varies, and else 1."""
        rows = self.model.at(x)
        each = (np.ravel(own.varying().get("omega", 1.0)) for own in rows.margins or [rows])
        return np.column_stack([*each]) * np.ones((len(x), rows.d))

    def locations(self, x: Floats) -> Floats:
        """Return each response's xi (rows, d)."""
        rows = self.model.at(x)
        margins = (rows.marginal([place]) for place in range(rows.d))
        return np.column_stack([np.broadcast_to(each.response_at(each.xi)[0], len(x)) for each in margins])


def _deviations(errors: Ensemble) -> Floats:
    """Return the quantiles of one variable at the `_SCORES`, less its xi."""
    return errors.quantiles(special.ndtr(_SCORES)[:, None, None]).ravel() - errors.xi[0]


class _Margins:
    """The location and the scale of each response on each path. Arrays are (paths or 1, d)."""

    def __init__(
        self, margins: Sequence[Ensemble], scales: Floats, lags: Sequence[Lag | None], count: int
    ) -> None:
        self.margins, self.lags, self.count = margins, lags, count
        self.first_scales = self.scales = scales.astype(_SINGLE)
        self.shifts: Floats = 0 * self.scales
        self.regressions = [each for each in margins if isinstance(each, Regression) and each.x is not None]
        self.terms: Floats | None = None  # (paths, lags): each lag's change since the first row
        self.averages: Sequence[Floats] = ()  # one for each of the `_HALF_LIVES`

    def deviations(self, errors: Floats) -> Floats:
        return self.scales * errors + self.shifts

    @cached_property
    def _first(self) -> Floats:
        return np.array([each.response_at(each.xi).item() for each in self.margins])

    def advance(self, deviations: Floats) -> None:
        """Move on a row, given the last one's responses less the first row's xi."""
        self.shifts = self._shifts_by_lags(deviations) if any(self.lags) else np.zeros(1, _SINGLE)
        if not all("scale" in each.parts for each in self.margins):
            return
        rates, centres, first_terms = self._volatility
        if not self.averages:
            floored, medium, slow = np.exp(first_terms[:3])
            self.averages = floored - _SLOW_SHARE * slow, medium, slow, first_terms[3] * medium
        values, decays = deviations + self._first.astype(_SINGLE), (0.5 ** (1 / _HALF_LIVES)).astype(_SINGLE)
        latest = (sizes := np.abs(values), sizes, sizes, values)
        fast, medium, slow, signed = self.averages = [
            decay * average + (1 - decay) * new
            for decay, average, new in zip(decays, self.averages, latest, strict=True)
        ]
        terms = np.log(fast + _SINGLE(_SLOW_SHARE) * slow), np.log(medium), np.log(slow), signed / medium
        change = sum(
            rate * (term - first) for rate, term, first in zip(rates, terms, first_terms, strict=True)
        )
        self.scales = self.first_scales * np.exp(change)
        self.shifts = self.shifts - centres * (self.scales - self.first_scales)

    @cached_property
    def _volatility(self) -> tuple[Floats, Floats, Floats]:
        """The coefficients (4, d) of its terms, any means (d,) that it holds, and the first row's terms."""
        own = self.regressions
        rates, terms = np.transpose(
            [(each.parts["scale"][0, -4:], each.covariates("scale")[0, -4:]) for each in own], (1, 2, 0)
        )
        centres = np.array([each.errors.centres().item() * each.is_centred for each in own])
        return rates.astype(_SINGLE), centres.astype(_SINGLE), terms.astype(_SINGLE)

    def _shifts_by_lags(self, deviations: Floats) -> Floats:
        first = self.regressions[0].covariates("location")
        before = np.broadcast_to(first, (self.count, first.shape[1])) if self.terms is None else self.terms
        self.terms = before.copy()
        for column, lag in enumerate(self.lags):
            if lag and lag[1] == 1:
                self.terms[:, column] = deviations[:, lag[0]] + self._first[lag[0]]
            elif lag:
                self.terms[:, column] = before[:, self.lags.index((lag[0], lag[1] - 1))]
        return ((self.terms - first) @ np.hstack([each.beta[0] for each in self.regressions])).astype(_SINGLE)


class _Noise:
    """The normal variables N of each path, whose correlations may follow that path's own scores.

    Their matrix is a part that all paths share, plus outer products of a few vectors that are each path's
    own. So a draw is a shared one plus those vectors times normal values, and no path needs a factorisation.
    """

    def __init__(self, usual: Floats, moving: Moving | None, states: Floats | None) -> None:
        self.usual, self.moving, self.earlier = usual, moving, list[Floats]()
        self.squares = np.zeros(1, _SINGLE)  # the moving sum of the `earlier` scores' squares
        if moving and states is not None:
            self.first, self.recent = moving.noise(states)[0], states[0, :-1].reshape(usual.shape)
            self.falls: Floats = states[:, -1:].astype(_SINGLE)

    def advance(self, scores: Floats) -> None:
        """Move on a row, given the last one's normal scores (paths, d)."""
        assert self.moving
        z = (self.moving.to_noise.T.astype(_SINGLE) @ scores.T).T
        axis, decay = self.moving.axis, 0.5 ** (1 / FALL_HALF_LIFE)
        self.earlier.append(z)
        self.falls = decay * self.falls + (1 - decay) * z @ (axis / (axis @ axis)).astype(_SINGLE)[:, None]
        self.squares = self._decay * self.squares + z * z

    @property
    def _decay(self) -> float:
        return 0.5 ** (1 / self.moving.half_life) if self.moving else 0.0

    def draw(self, along: Floats, normals: Floats, rng: np.random.Generator) -> Floats:
        """Return N (paths, d), whose shared part has the values `normals` in the direction `along`."""
        moving, shared = self.moving, self.first if self.moving else self.usual
        if moving and self.earlier:
            remaining = moving.weight * self._decay ** len(self.earlier)
            shared = (1 - moving.weight) * self.usual + remaining * self.recent
        factor = np.linalg.cholesky(shared)
        direction = along @ factor / np.linalg.norm(along @ factor)
        draws: Floats = np.outer((factor @ direction).astype(_SINGLE), normals).T
        if len(along) > 1:
            across = (factor - np.outer(factor @ direction, direction)).T.astype(_SINGLE)
            draws += (across.T @ rng.standard_normal(draws.shape, _SINGLE).T).T
        if not (moving and self.earlier):
            return draws
        share, axis = moving.weight * (1 - self._decay), moving.axis.astype(_SINGLE)
        pull, more = (
            np.maximum(-moving.leverage * self.falls, 0),
            rng.standard_normal((len(self.earlier) + 1, len(draws), 1), _SINGLE),
        )
        draws += np.outer(axis, np.sqrt(pull) * more[-1]).T
        for age, z in enumerate(reversed(self.earlier)):
            draws += z * (more[age] * (share * self._decay**age) ** 0.5)
        return draws / np.sqrt(
            np.diag(shared).astype(_SINGLE) + share * self.squares + np.outer(axis**2, pull).T
        )
