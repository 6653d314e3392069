"""The distribution of a portfolio, or of the sum of the next few rows.

One row of a family that is closed under sums has a formula. Everything else is simulated, as are the
holdings' contributions to a shortfall.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from skewfit.cautions import Caution, tell
from skewfit.distributions.base import Distribution, UnsupportedError
from skewfit.distributions.paths import Drivers, Lag, Paths
from skewfit.inference.prediction import Predictor
from skewfit.numerics.arrays import Floats

PORTFOLIO = "portfolio"


class Effort(NamedTuple):
    """How much to simulate. benchmarks/several.py measures the errors."""

    in_a_tail: int  # the drivers that are drawn beyond the most extreme probability
    most_drivers: int  # times the horizon
    most_paths: int
    most_values: int  # of paths times responses times the horizon


PRECISE = Effort(20_000, 20_000_000, 200_000, 10_000_000)  # for one row
ROUGH = Effort(2_000, 2_000_000, 3_000, 600_000)  # for each of many
_FEWEST_PATHS = 2_000
_INACCURATE = Caution(
    "inaccurate",
    "Too few simulated paths lie so far out, so the most extreme figures may be off by several percent. Ask "
    "for a probability further from 0 or 1, or a shorter --horizon.",
)


@dataclass(frozen=True)
class Sum:
    """What is added up: any `holdings` by their weights, or else each response alone, over `horizon` rows."""

    holdings: Mapping[str, tuple[int, float]] = field(default_factory=dict)  # each one's place and weight
    horizon: int = 1
    lags: Sequence[Lag | None] = ()  # what each term of the location is, where the horizon needs that
    seed: int = 0

    def weights(self, names: Sequence[str]) -> dict[str, Floats]:
        """Return the weights (d,) of each sum, by its name."""
        if not self.holdings:
            return dict(zip(names, np.eye(len(names)), strict=True))
        places, weights = zip(*self.holdings.values(), strict=True)
        return {PORTFOLIO: np.array(weights) @ np.eye(len(names))[list(places)]}


def sum_columns(
    asked: Sum,
    predictor: Predictor,
    errors: Distribution,
    x: Floats,
    effort: Effort,
    totals: Floats | None = None,
) -> dict[str, Floats]:
    """Return the `predictor`'s columns for each sum, with the `cdf` of any observed `totals` (rows, sums).

    The model's `errors` go with its central parameters, which any simulation uses.
    """
    columns, sums = dict[str, Floats](), asked.weights(predictor.names)
    for number, (name, weights) in enumerate(sums.items()):
        own, used, held = predictor, slice(None), np.flatnonzero(weights)
        if is_alone := len(held) == 1 and not any(asked.lags):
            (own, used), weights = predictor.alone[held[0]], weights[held]
        total = _Total(asked, own, Paths(own.central, errors, asked.lags), weights, effort)
        found = total.columns(x[:, used], None if totals is None else totals[:, number])
        for level in predictor.shortfall_levels:
            parts = found.pop(f"parts_{level}")
            for holding, (place, weight) in asked.holdings.items():
                found[f"contribution_{level}[{holding}]"] = parts[:, 0 if is_alone else place] * bool(weight)
        columns |= {key + f"[{name}]" * (len(sums) > 1): values for key, values in found.items()}
    return columns


@lru_cache(maxsize=1)  # they take most of the time, and are alike for every fit of one response
def _seeded_drivers(horizon: int, nu: float, count: int, paths: int, seed: int) -> Drivers:
    return Drivers.drawn(horizon, nu, count, paths, np.random.default_rng([seed, 0]))


@dataclass(frozen=True)
class _Total:
    """One sum, of all the responses of its `predictor`."""

    asked: Sum
    predictor: Predictor
    paths: Paths
    weights: Floats
    effort: Effort

    def columns(self, x: Floats, totals: Floats | None) -> dict[str, Floats]:
        """Return the summaries by name, and as "parts_P" the responses' shares (rows, d) of a shortfall."""
        levels, exact = self.predictor.shortfall_levels, self._exact()
        if exact is None:
            if self.predictor.intervals:
                raise UnsupportedError("This sum is simulated, and has no intervals. Leave out --intervals.")
            return self._simulated(x, totals)
        found = exact.summaries(x) | ({} if totals is None else exact.scores(x, totals[:, None], ["cdf"])[0])
        simulated = self._simulated(x, None) if levels and len(self.weights) > 1 else {}
        for level in levels:
            shortfall = found[f"shortfall_lower_{level}"][:, None]
            parts = simulated.get(f"parts_{level}", shortfall)
            # The simulation's small error is shared out, so that the parts add up to the exact figure.
            sizes = np.abs(parts - self.weights * self.paths.locations(x)) + 1e-300
            error = shortfall - parts.sum(axis=1, keepdims=True)
            found[f"parts_{level}"] = parts + error * sizes / sizes.sum(axis=1, keepdims=True)
        return found

    def _exact(self) -> Predictor | None:
        """Return the predictor of the sum, if that has a formula."""
        predictor, variation = (
            replace(self.predictor, names=[PORTFOLIO], is_margin=False),
            self.predictor.variation,
        )
        if self.asked.horizon == 1 and self.weights.tolist() == [1]:
            return predictor
        with suppress(UnsupportedError):
            if self.asked.horizon == 1 and not predictor.central.margins:
                varied = variation and replace(
                    variation, members=variation.members.weighted(self.weights), record=None
                )
                return replace(predictor, central=predictor.central.weighted(self.weights), variation=varied)
        return None

    @cached_property
    def _drivers(self) -> Drivers:
        effort, horizon, asked = self.effort, self.asked.horizon, self.predictor
        tail = min(0.01, *(min(p, 1 - p) for p in (*asked.probabilities, *asked.shortfall_levels)))
        count = int(min(effort.in_a_tail / max(tail, 1e-9), effort.most_drivers / horizon))
        paths = max(
            _FEWEST_PATHS, min(effort.most_paths, effort.most_values // (horizon * len(self.weights)))
        )
        if not self.paths.has_drivers:
            count = paths = min(count, 10 * paths)
        if count * tail < effort.in_a_tail / 20:
            tell(_INACCURATE)
        return _seeded_drivers(horizon, self.paths.nu, count, paths, self.asked.seed)

    def _simulated(self, x: Floats, totals: Floats | None) -> dict[str, Floats]:
        horizon, rows = self.asked.horizon, len(x)
        probabilities, levels = self.predictor.probabilities, self.predictor.shortfall_levels
        shifts = horizon * self.weights * self.paths.locations(x)
        means = self._means(x)
        has_mean, shift = np.isfinite(means), shifts.sum(axis=1)
        found = {"mean": means} | {f"quantile_{p}": np.full(rows, np.nan) for p in probabilities}
        found |= {
            f"shortfall_{tail}_{p}": np.full(rows, np.nan) for tail in ("lower", "upper") for p in levels
        }
        found |= {f"parts_{p}": np.full(shifts.shape, np.nan) for p in levels}
        found |= {} if totals is None else {"cdf": np.full(rows, np.nan)}
        scales = self.paths.scales(np.nan_to_num(x))
        for alike, row in self._alike(x, np.isfinite(shift)):
            rng = np.random.default_rng([self.asked.seed, 1])
            with np.errstate(over="ignore", invalid="ignore"):
                parts = np.nan_to_num(
                    sum(self.paths.steps(row, scales[alike[0]], self.weights, self._drivers, rng))
                )
            order = np.argsort(sums := parts @ self.weights)
            sums, masses = sums[order], self._drivers.probabilities[order]
            below = masses.cumsum() - masses / 2
            for p in probabilities:
                found[f"quantile_{p}"][alike] = shift[alike] + np.interp(p, below, sums)
            for p in levels if has_mean[alike].all() else ():
                lower, upper = ((p + masses / 2 - tail).clip(0, masses) / p for tail in (below, 1 - below))
                in_tail = np.flatnonzero(lower)
                found[f"parts_{p}"][alike] = shifts[alike] + self.weights * (
                    lower[in_tail] @ parts[order[in_tail]]
                )
                found[f"shortfall_lower_{p}"][alike] = found[f"parts_{p}"][alike].sum(axis=1)
                found[f"shortfall_upper_{p}"][alike] = shift[alike] + upper @ sums
            if horizon > 1 and (any(self.asked.lags) or not self._holds_its_mean):
                means[alike] = np.where(has_mean[alike], shift[alike] + masses @ sums, np.nan)
            if totals is not None:
                found["cdf"][alike] = np.interp(totals[alike] - shift[alike], sums, below)
        return found

    @property
    def _holds_its_mean(self) -> bool:
        model = self.paths.model
        return all(each.is_centred or not each.parts for each in model.margins or [model])

    def _means(self, x: Floats) -> Floats:
        """Return the sum's mean if all the rows to come had the first one's."""
        rows = self.paths.model.at(x)
        each = (
            self.weights[k] * rows.marginal([k]).statistic("mean")[0]
            for k in np.flatnonzero(self.weights).tolist()
        )
        return np.zeros(len(x)) + self.asked.horizon * sum(each)

    def _alike(self, x: Floats, is_known: np.ndarray) -> Iterator[tuple[np.ndarray, Floats]]:
        """Yield the rows that differ only in their location, with covariates (1, terms) for them all."""
        rows = np.flatnonzero(is_known)
        if not (self.paths.model.parts or any(self.asked.lags)):
            yield from [(rows, np.zeros_like(x[:1]))] if len(rows) else ()
        else:
            yield from ((rows[[k]], np.nan_to_num(x[rows[[k]]])) for k in range(len(rows)))
