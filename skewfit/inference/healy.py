"""Healy's (1968) check: the ordered distances Q against their law, and each response against its marginal."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from skewfit.cautions import Caution
from skewfit.inference.fit import Fit
from skewfit.inference.placed import Placed
from skewfit.inference.replicates import (
    Batch,
    Refitter,
    Resampling,
    Simulator,
    can_repeat_rows,
    percentile_interval,
    simulated_p_value,
)
from skewfit.models.residuals import DistanceDistribution
from skewfit.numerics.arrays import Floats, Integers
from skewfit.numerics.weighted import thinned

_MOST_POINTS = 10_000
_MOST_QUANTILES = 2_000


@dataclass(frozen=True)
class Outlier:
    index: int  # among the observations
    Q: float
    tail_probability: float
    nominal: float
    observed: float


@dataclass(frozen=True)
class Panel:
    """Ordered values beside what the model expects, with a pointwise band."""

    nominal: Floats
    observed: Floats
    lower: Floats
    upper: Floats

    def to_dict(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in ("nominal", "observed", "lower", "upper")}


@dataclass(frozen=True)
class DistancePanel(Panel):
    """In probabilities for the kind `pp`, and in Q for `qq`. `max_gap` is in probability for both."""

    family: str
    title: str
    max_gap: float
    anderson_darling: float
    outliers: list[Outlier]
    p_value: float | None = None
    failed: int = 0


@dataclass(frozen=True)
class Healy:
    kind: str
    level: float
    panels: list[DistancePanel]
    marginals: dict[str, Panel]
    replicates: int = 0
    warnings: list[Caution] = field(default_factory=list)
    is_plain: bool = True  # or else the residuals are quantile residuals

    def to_dict(self, lines: Integers, rows: Integers) -> dict[str, Any]:
        """`lines` and `rows` give each observation's place in its file."""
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
            panels.append(
                {
                    "family": panel.family,
                    "max_gap": panel.max_gap,
                    "anderson_darling": panel.anderson_darling,
                    **tested,
                    "outliers": outliers,
                }
                | panel.to_dict()
            )
        marginals = [{"name": name} | panel.to_dict() for name, panel in self.marginals.items()]
        return {
            "kind": self.kind,
            "level": self.level,
            "panels": panels,
            "marginals": marginals,
        }


def healy(
    fits: list[Fit],
    kind: str,
    outliers: int,
    marginals: bool,
    resampling: Resampling | None = None,
    seed: int = 0,
) -> Healy:
    """A panel for each fit of the same data. The marginals are those of the last.

    The `seed` places each censored row within its interval.
    """
    panels, warnings = [], []
    for stream, fit in enumerate(fits):
        panels.append(_distance_panel(fit, Placed.of(fit, seed), kind, outliers, resampling, stream))
        if resampling:
            warnings += resampling.failure_warnings(panels[-1].failed, f"of {fit.model.family!r}")
    each = _marginal_panels(fits[-1], seed) if marginals else {}
    return Healy(
        kind,
        fits[-1].level,
        panels,
        each,
        resampling.replicates if resampling else 0,
        warnings,
        fits[-1].observations.is_plain,
    )


def _ordered(values: Floats, given: Floats | None) -> tuple[Integers, Floats]:
    """The rows in order, each as often as its weight where that can be done, and the weights left."""
    order = np.argsort(values, kind="stable")
    weights = np.ones(len(order)) if given is None else given[order]
    if given is not None and can_repeat_rows(given):
        order = np.repeat(order, weights.astype(int))
        weights = np.ones(len(order))
    return order[weights > 0], weights[weights > 0]


def _positions(weights: Floats) -> Floats:
    """(i - 1/2)/n, for unit weights."""
    return (np.cumsum(weights) - weights / 2) / weights.sum()


def _band(positions: Floats, n: float, level: float) -> Floats:
    """(2, points): where a uniform order statistic lies, with the model taken as known."""
    rank = positions * n + 0.5
    return special.betaincinv(rank, n + 1 - rank, np.array([[1 - level], [1 + level]]) / 2)


def _anderson_darling(law: DistanceDistribution, Q: Floats, weights: Floats) -> float:
    """Of the ordered Q. It weighs the tails, where these families differ and the largest gap is blind."""
    below, above = np.log(np.maximum([law.cdf(Q), law.sf(Q)], 1e-300))
    positions = _positions(weights)
    return float(-weights @ (1 + 2 * (positions * below + (1 - positions) * above)))


def _distance_panel(
    fit: Fit, placed: Placed, kind: str, count: int, resampling: Resampling | None, stream: int
) -> DistancePanel:
    law, (order, weights) = placed.law, _ordered(placed.Q, placed.weights)
    Q, positions, order = placed.Q[order], _positions(weights), placed.rows[order]
    probabilities, shown = law.cdf(Q), thinned(len(order), _MOST_POINTS)
    max_gap = float(np.abs(probabilities - positions).max())
    statistic = _anderson_darling(law, Q, weights)

    band, p_value, failed = _band(positions[shown], fit.n, fit.level), None, 0
    if resampling:
        simulator = Simulator.of(fit)
        work = partial(_simulated_gaps, simulator, Refitter.piloted(simulator, fit.model), shown)
        simulated = np.concatenate(resampling.run(work, simulator.design, stream))
        failed = resampling.replicates - len(simulated)
        if len(simulated):
            band, p_value = (
                percentile_interval(simulated[:, 1:], fit.level),
                simulated_p_value(statistic, simulated[:, 0]),
            )

    scale, observed = (law.ppf, Q) if kind == "qq" else (np.asarray, probabilities)
    lasts = len(order) - 1 - np.sort(np.unique(order[::-1], return_index=True)[1])[:count]
    outliers = [
        Outlier(
            int(order[k]), float(Q[k]), float(law.sf(Q[k])), float(scale(positions[k])), float(observed[k])
        )
        for k in lasts
    ]
    lower, upper = scale(band)
    return DistancePanel(
        scale(positions[shown]),
        observed[shown],
        lower,
        upper,
        fit.model.family,
        fit.model.title,
        max_gap,
        statistic,
        outliers,
        p_value,
        failed,
    )


def _simulated_gaps(simulator: Simulator, refitter: Refitter, shown: Integers, batch: Batch) -> Floats:
    """A row for each replicate: its statistic, then its ordered probabilities at `shown`."""
    samples = simulator.draw(batch)
    runs, n = refitter.fit(samples), samples.shape[1]
    rng = np.random.default_rng([*batch.seed, 1])
    rows = np.empty((len(runs), 1 + len(shown)))
    for row, point, task in zip(rows, runs.points, runs.tasks, strict=True):
        distances = simulator.model.residuals(
            refitter.likelihood.keys(point[None]), simulator.design.with_responses(samples[task]), rng
        )
        Q = np.sort(distances.Q)
        row[0], row[1:] = _anderson_darling(distances.law, Q, np.ones(n)), distances.law.cdf(Q[shown])
    return rows


def _marginal_panels(fit: Fit, seed: int) -> dict[str, Panel]:
    """Residuals against the errors' law, or where rows have no one such law, quantile residuals."""
    data, panels = fit.observations, {}
    values: Floats
    for index, name in enumerate(data.names):
        if data.is_plain:
            values, given, ppf = (
                (data.y - data.x @ fit.beta)[:, index],
                data.weights,
                fit.errors.marginal(index).ppf,
            )
        else:
            placed = Placed.of(fit, seed)
            values, given, ppf = placed.scores(fit)[:, 0], placed.weights, special.ndtri
        order, weights = _ordered(values, given)
        positions, shown = _positions(weights), thinned(len(order), _MOST_QUANTILES)
        lower, upper = ppf(_band(positions[shown], fit.n, fit.level))
        panels[name] = Panel(ppf(positions[shown]), values[order[shown]], lower, upper)
    return panels
