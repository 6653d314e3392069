"""A model's summaries and scores for rows of covariates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skewfit.cautions import Caution
from skewfit.distributions.base import Distribution
from skewfit.distributions.predictive import Predictive, log_error_of_mean, log_mean, mixture_quantiles
from skewfit.inference.evaluation import evaluate, function_columns
from skewfit.inference.variation import Variation, with_ends
from skewfit.models.observations import stand_ins
from skewfit.numerics.arrays import Floats, Integers

Scores = tuple[dict[str, Floats], list[Caution]]


@dataclass(frozen=True)
class Predictor:
    """Covariates only shift a law, so each summary is worked out once. Rows with NaN get NaN."""

    law: Distribution  # for a regression, of its errors
    beta: Floats  # (p, d); with no covariates, one row of zeros
    variation: Variation | None
    intervals: bool
    shares: Sequence[float]

    @cached_property
    def _labels(self) -> list[str]:
        return ["location", "mean", *(f"quantile_{share}" for share in self.shares)]

    @cached_property
    def _summaries(self) -> Floats:
        """(d, labels)."""
        law, means = self.law, np.atleast_1d(self.law.mean())
        return np.array(
            [[law.frame.xi[k], means[k], *law.marginal(k).ppf(self.shares)] for k in range(law.d)]
        )

    @cached_property
    def _margins(self) -> list[tuple[Distribution, Floats]]:
        """Each response's law for a new row, and its members' summaries (members, labels)."""
        margins = []
        for k in range(self.law.d) if self.variation else ():
            assert self.variation
            margin = self.variation.marginal([k])
            members = margin.members
            summaries = np.c_[members.xi, members.statistic("mean"), members.quantiles(np.array(self.shares))]
            margins.append((margin.law(self.law.marginal(k)), summaries))
        return margins

    def _shifts(self, x: Floats) -> Floats:
        """(members, rows, d)."""
        assert self.variation
        if self.variation.beta is None:
            return np.zeros((len(self.variation.members.xi), len(x), self.law.d))
        return x @ self.variation.beta

    def summaries(self, x: Floats) -> dict[str, Floats]:
        variation, columns = self.variation, dict[str, Floats]()
        complete = np.asarray(np.isfinite(x).all(axis=1))
        # Dummies make many rows alike, and each distinct row has a mixture to solve.
        distinct, places = (
            np.unique(x[complete], axis=0, return_inverse=True) if variation else (x[complete], slice(None))
        )
        shifts, centres = self._shifts(distinct) if variation else None, distinct @ self.beta
        for k, name in enumerate(self.law.names):
            for place, label in enumerate(self._labels):
                value, ends = centres[:, k] + self._summaries[k, place], np.full((2, len(distinct)), np.nan)
                if variation and shifts is not None:
                    law, summaries = self._margins[k]
                    own = shifts[:, :, k] + summaries[:, place, None]
                    if isinstance(law, Predictive):
                        value = (
                            variation.median(own)
                            if place < 2
                            else _mixed(law, shifts[:, :, k], own, self.shares[place - 2])
                        )
                    ends = variation.interval(value, own) if self.intervals else ends
                label += f"[{name}]" * (self.law.d > 1)
                found = {label: value} | (with_ends(label, ends) if self.intervals else {})
                columns |= {key: placed(values[places], complete) for key, values in found.items()}
        return columns

    def scores(self, x: Floats, y: Floats, what: Sequence[str]) -> Scores:
        """`density`'s functions at the observed responses, which are joint for several."""
        variation, complete = self.variation, np.isfinite(np.c_[x, y]).all(axis=1)
        x, y = x[complete], y[complete]
        if variation is None:
            columns, warnings = evaluate(self.law, y - x @ self.beta, what, None, self.intervals)
        else:
            points, law = y - self._shifts(x), variation.law(self.law)
            in_members = {name: variation.log_values(name, points) for name in what}
            if isinstance(law, Predictive):
                columns, warnings = function_columns(
                    law.d, {name: _averaged(name, v, law.d) for name, v in in_members.items()}
                )
            else:
                columns, warnings = evaluate(law, y - x @ self.beta, what)
            for name in what if self.intervals else ():
                columns |= with_ends(name, variation.function_interval(name, columns[name], in_members[name]))
        return {name: placed(values, complete) for name, values in columns.items()}, warnings


def _mixed(law: Predictive, shifts: Floats, own: Floats, share: float) -> Floats:
    def log_odds(values: Floats, rows: Integers) -> Floats:
        return law.members.log_odds(values - shifts[:, rows])

    return mixture_quantiles(log_odds, own, float(np.median(law.members.omega)), share)


def interval_scores(
    scores: Callable[[Floats, Sequence[str]], Scores], bounds: Floats, what: Sequence[str]
) -> Scores:
    """`scores` for rows that may be intervals. Their "density" is their probability, which gets no interval.

    cdf is taken at the upper end and sf at the lower, or either at the only one.
    """
    ends, is_exact = (
        np.where(np.isinf(bounds), stand_ins(bounds)[:, None], bounds),
        ~(bounds[:, 0] < bounds[:, 1]),
    )
    columns, warnings = dict[str, Floats](), list[Caution]()
    for name in what:
        found, more = scores(ends[:, :1] if "sf" in name else ends[:, 1:], [name])
        columns, warnings = columns | found, warnings + more
    if (densities := [name for name in what if "pdf" in name]) and not is_exact.all():
        (at_lower, _), (at_upper, _) = (scores(ends[:, [k]], ["logcdf", "logsf"]) for k in (0, 1))
        is_high = np.isinf(bounds[:, 1]) | (
            ~np.isinf(bounds[:, 0]) & (at_lower["logsf"] < at_upper["logcdf"])
        )
        whole = np.where(is_high, at_lower["logsf"], at_upper["logcdf"])
        beyond = np.where(
            np.isinf(bounds).any(axis=1), -np.inf, np.where(is_high, at_upper["logsf"], at_lower["logcdf"])
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = whole + np.log(-np.expm1(np.minimum(beyond - whole, 0.0)))
        for name in densities:
            columns[name] = np.where(is_exact, columns[name], logs if name == "logpdf" else np.exp(logs))
            columns |= {
                key: np.where(is_exact, columns[key], np.nan)
                for key in with_ends(name, np.zeros(2))
                if key in columns
            }
    return columns, warnings


def _averaged(name: str, log_values: Floats, d: int) -> tuple[Floats, Floats | None]:
    return log_mean(log_values), None if "pdf" in name or d == 1 else log_error_of_mean(log_values)


def placed(values: Floats, complete: np.ndarray) -> Floats:
    if complete.all():
        return values
    column = np.full(len(complete), np.nan)
    column[complete] = values
    return column
