"""Healy's (1968) check: the ordered squared distances Q against their distribution under the model.

Q cannot see the direction of a skew, so each response can also be set against its marginal distribution.
"""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from skewfit.cautions import Caution
from skewfit.inference.clusters import design_effect
from skewfit.inference.fit import Fit
from skewfit.inference.replicates import (
    Refitter,
    Replicates,
    Resampling,
    Simulator,
    can_repeat_rows,
    percentile_interval,
    simulated_p_value,
)
from skewfit.inference.typicality import typicality
from skewfit.jsonable import Document
from skewfit.models.model import DistanceDistribution, normal_scores
from skewfit.numerics import scipy_special as special
from skewfit.numerics.arrays import Floats, Integers, thinned

_MOST_UNITS = 5_000_000  # for the sake of memory; past this, a unit stands for several occurrences
_SCREENED = 5  # times as many outliers as are listed, by their Q, where each row's typicality is costly


@dataclass(frozen=True)
class Placed:
    """The squared distance of each *unit* from the fitted model.

    A unit is usually a row. But a censored row is placed at random in its interval, so where such rows have
    weights there is a unit for each time that a row occurs.
    """

    rows: Integers  # (units,): among the observations
    weights: Floats | None  # (units,)
    Q: Floats  # (units,)
    distribution: DistanceDistribution  # of Q, if the model is true
    scores: Floats | None  # (units,): the quantile residuals, where Q is their square

    @classmethod
    def of(cls, fit: Fit, seed: int) -> "Placed":
        """Return the fit's rows, with the censored ones placed by the `seed`."""
        data, rng = fit.observations, np.random.default_rng(seed)
        found, rows = fit.model.residuals(fit.keys, data, rng), np.arange(len(data.y))
        if data.bounds is None or data.weights is None or found.odds is None:
            return cls(rows, data.weights, found.Q, found.distribution, found.scores)
        counts = np.ceil(data.weights * min(1, _MOST_UNITS / data.total_weight)).astype(int)
        rows = rows.repeat(counts)
        scores = normal_scores(found.odds[:, rows], rng)
        return cls(rows, data.weights[rows] / counts[rows], scores**2, found.distribution, scores)


def _least_likely(fit: Fit, count: int) -> tuple[Integers, Floats]:
    """Return the `count` rows that the model finds least likely, and its probability of one as extreme.

    Q alone would not do, since it takes a row in the short tail for as likely as its mirror image.
    """
    rows = np.flatnonzero(fit.observations.row_weights)
    model, data = fit.model, fit.observations.take(rows)
    has_one_mode = not fit.errors.components
    # At infinite alpha the density falls with Q too, and the rows on the edge are there by construction.
    if data.is_plain and has_one_mode and not fit.margins and (fit.on_frontier or not model.skewed):
        found = model.residuals(fit.keys, data)
        first = np.argsort(-found.Q, kind="stable")[:count]
        return rows[first], found.distribution.sf(found.Q[first])
    if not has_one_mode or len(data.names) > 1:
        central, x = model.central(fit.keys, data), model.design(fit.keys, data)
        some = np.arange(len(rows))
        if not central.is_one_shape:
            some = np.argsort(-model.residuals(fit.keys, data).Q)[: _SCREENED * count]
        tails = typicality(central, None, x[some], data.y[some])
        first = np.argsort(tails, kind="stable")[:count]
        return rows[some[first]], tails[first]
    if data.is_plain and len(rows) > 2 * count > 0:  # only the outermost can qualify
        order = np.argsort((data.y - model.location(fit.keys, data))[:, 0], kind="stable")
        outer = order[np.r_[:count, -count:0]]
        rows, data = rows[outer], data.take(outer)
    # A censored row is no more extreme than the likeliest value that it allows.
    odds = model.at(fit.keys, data).log_odds(data.y.T if data.bounds is None else data.bounds.T)
    smaller = np.minimum(odds[-1], -odds[0])
    first = np.argsort(smaller, kind="stable")[:count]
    return rows[first], np.minimum(2 * special.expit(smaller[first]), 1.0)


# A panel is thinned to this many points, which a figure cannot tell from all. Its statistics use every row.
_MOST_POINTS = 10_000
_MOST_QUANTILES = 2_000  # in a marginal panel, where each point costs three quantiles


@dataclass(frozen=True)
class Outlier:
    """One of the rows that the model finds least likely."""

    index: int  # among the observations
    Q: float
    tail_probability: float  # of a row as extreme, on any side
    nominal: float  # this and the next are its place in the panel
    observed: float


@dataclass(frozen=True)
class Panel:
    """Ordered values beside what the model expects, with a pointwise band. Each array is (points,)."""

    nominal: Floats
    observed: Floats
    lower: Floats
    upper: Floats

    def to_dict(self) -> Document:
        return {key: getattr(self, key) for key in ("nominal", "observed", "lower", "upper")}


@dataclass(frozen=True)
class DistancePanel(Panel):
    """The panel of Q: in probabilities for the kind `pp`, and in Q for `qq`. `max_gap` is a probability."""

    family: str
    title: str
    max_gap: float
    anderson_darling: float
    outliers: list[Outlier]
    p_value: float | None = None  # of that statistic, from the bootstrap
    failed: int = 0  # replicates that could not be refitted


@dataclass(frozen=True)
class Healy:
    """The whole check: a panel of Q for each fit, and one for each response if those were asked for."""

    kind: str  # pp or qq
    level: float
    panels: list[DistancePanel]
    marginals: dict[str, Panel]
    replicates: int = 0
    warnings: list[Caution] = field(default_factory=list)
    errors: str | None = None  # the title of the marginal panels' family, or None for quantile residuals
    can_be_simulated: bool = True

    def to_dict(self, lines: Integers, rows: Integers) -> Document:
        """Return the check as JSON has it. `lines` and `rows` give each observation's place in its file."""
        panels = []
        for panel in self.panels:
            outliers = [
                {
                    "line": int(lines[outlier.index]),
                    "row": int(rows[outlier.index]),
                    "Q": outlier.Q,
                    "tail_probability": outlier.tail_probability,
                }
                for outlier in panel.outliers
            ]
            tested = {"p_value": panel.p_value, "failed": panel.failed} if self.replicates else {}
            statistics = {key: getattr(panel, key) for key in ("family", "max_gap", "anderson_darling")}
            panels.append(statistics | tested | {"outliers": outliers} | panel.to_dict())
        marginals = [{"name": name} | panel.to_dict() for name, panel in self.marginals.items()]
        return {"kind": self.kind, "level": self.level, "panels": panels, "marginals": marginals}


def healy(
    fits: list[Fit],
    kind: str,
    outliers: int,
    marginals: bool,
    resampling: Resampling | None = None,
    seed: int = 0,
) -> Healy:
    """Return a panel for each fit of the same data, and if `marginals` the marginal panels of the last.

    Each panel lists `outliers` rows. With `resampling` its band allows for the fitting, and it has a p-value.
    The `seed` places each censored row within its interval.
    """
    panels, warnings = [], []
    for stream, fit in enumerate(fits):
        panels.append(_distance_panel(fit, Placed.of(fit, seed), kind, outliers, resampling, stream))
        if resampling:
            warnings += resampling.failure_warnings(panels[-1].failed, f"of {fit.model.family!r}")
    last, replicates = fits[-1], resampling.replicates if resampling else 0
    each, data = _marginal_panels(last, seed) if marginals else {}, last.observations
    margin = last.margins[0] if last.margins else last
    return Healy(
        kind,
        last.level,
        panels,
        each,
        replicates,
        warnings,
        margin.model.title if margin.observations.is_plain else None,
        data.clusters is None and not last.margins,
    )


def _ordered(values: Floats, given: Floats | None) -> tuple[Integers, Floats]:
    """Return the indices that sort the values, and their weights. Whole weights become repeated indices."""
    order = np.argsort(values, kind="stable")
    weights = np.ones(len(order)) if given is None else given[order]
    if given is not None and can_repeat_rows(given):
        order = np.repeat(order, weights.astype(int))
        weights = np.ones(len(order))
    return order[weights > 0], weights[weights > 0]


def _positions(weights: Floats) -> Floats:
    """Return the plotting positions, which for unit weights are (i - 1/2)/n."""
    return (np.cumsum(weights) - weights / 2) / weights.sum()


def _band(fit: Fit, rows: Integers, weights: Floats, shown: Integers) -> Floats:
    """Return the intervals (2, shown) of uniform order statistics, which take the model as known.

    The `rows` and their `weights` are in the order of the values that are plotted.
    """
    positions, n = _positions(weights), fit.n
    if (clusters := fit.observations.clusters) is not None:
        n /= max(design_effect(1.0 * (positions < cut), weights, clusters[rows]) for cut in (0.1, 0.5, 0.9))
    rank = positions[shown] * n + 0.5
    return special.betaincinv(rank, n + 1 - rank, np.array([[1 - fit.level], [1 + fit.level]]) / 2)


def _anderson_darling(distribution: DistanceDistribution, Q: Floats, weights: Floats) -> float:
    """Return the Anderson-Darling statistic of the ordered Q.

    It weighs the tails, where these families differ and the largest gap is blind.
    """
    below, above = np.log(np.maximum([distribution.cdf(Q), distribution.sf(Q)], 1e-300))
    positions = _positions(weights)
    return float(-weights @ (1 + 2 * (positions * below + (1 - positions) * above)))


def _distance_panel(
    fit: Fit, placed: Placed, kind: str, count: int, resampling: Resampling | None, stream: int
) -> DistancePanel:
    """Return one fit's panel with `count` outliers. Its replicates come from the random `stream`."""
    distribution, (order, weights) = placed.distribution, _ordered(placed.Q, placed.weights)
    Q, positions, rows = placed.Q[order], _positions(weights), placed.rows[order]
    probabilities, shown = distribution.cdf(Q), thinned(len(Q), _MOST_POINTS)
    statistic = _anderson_darling(distribution, Q, weights)

    band, p_value, failed = _band(fit, rows, weights, shown), None, 0
    if resampling:
        simulator = Simulator.of(fit)
        work = partial(_replicates, simulator, Refitter.piloted(simulator, fit.model), shown)
        simulated = np.concatenate(resampling.run(work, simulator.design, stream))
        failed = resampling.replicates - len(simulated)
        if len(simulated):
            band = percentile_interval(simulated[:, 1:], fit.level)
            p_value = simulated_p_value(statistic, simulated[:, 0])

    scale, observed = (distribution.ppf, Q) if kind == "qq" else (np.asarray, probabilities)
    # A row that is repeated for its weight is listed once, at its last place.
    places = np.empty(len(fit.observations.y), dtype=int)
    places[rows] = np.arange(len(rows))
    unlikely, tails = _least_likely(fit, count)
    outliers = [
        Outlier(int(rows[k]), *map(float, (Q[k], tail, scale(positions[k]), observed[k])))
        for k, tail in zip(places[unlikely], tails, strict=True)
    ]
    lower, upper = scale(band)
    return DistancePanel(
        nominal=scale(positions[shown]),
        observed=observed[shown],
        lower=lower,
        upper=upper,
        family=fit.model.family,
        title=fit.model.title,
        max_gap=float(np.abs(probabilities - positions).max()),
        anderson_darling=statistic,
        outliers=outliers,
        p_value=p_value,
        failed=failed,
    )


def _replicates(simulator: Simulator, refitter: Refitter, shown: Integers, drawn: Replicates) -> Floats:
    """Return a row for each refitted replicate: its statistic, then its ordered probabilities at `shown`."""
    samples = simulator.draw(drawn)
    runs, n = refitter.fit(samples), samples.shape[1]
    rng = np.random.default_rng([*drawn.seed, 1])
    rows = np.empty((len(runs), 1 + len(shown)))
    for row, point, task in zip(rows, runs.points, runs.tasks, strict=True):
        data = simulator.design.with_responses(samples[task])
        found = simulator.model.residuals(refitter.likelihood.keys(point[None]), data, rng)
        Q, distribution = np.sort(found.Q), found.distribution
        row[0], row[1:] = _anderson_darling(distribution, Q, np.ones(n)), distribution.cdf(Q[shown])
    return rows


def _marginal_panels(fit: Fit, seed: int) -> dict[str, Panel]:
    """Return the residuals against the errors' distribution, or quantile residuals if rows' differ."""
    if fit.margins:
        return {name: panel for each in fit.margins for name, panel in _marginal_panels(each, seed).items()}
    data, panels = fit.observations, {}
    values: Floats
    rows: Integers
    for index, name in enumerate(data.names):
        if data.is_plain:
            values, given = (data.y - fit.model.location(fit.keys, data))[:, index], data.weights
            ppf, rows = fit.errors.marginal(index).ppf, np.arange(len(values))
        else:
            placed = Placed.of(fit, seed)
            assert placed.scores is not None
            values, given, ppf, rows = placed.scores, placed.weights, special.ndtri, placed.rows
        order, weights = _ordered(values, given)
        positions, shown = _positions(weights), thinned(len(order), _MOST_QUANTILES)
        lower, upper = ppf(_band(fit, rows[order], weights, shown))
        panels[name] = Panel(ppf(positions[shown]), values[order[shown]], lower, upper)
    return panels
