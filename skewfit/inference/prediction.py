"""A model's summaries, and its scores of observed responses, for rows of covariates."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skewfit.cautions import Caution
from skewfit.distributions.ensemble import Ensemble
from skewfit.distributions.predictive import log_average, predictive_quantiles, predictive_shortfalls
from skewfit.inference.description import WHEN_MISSING
from skewfit.inference.evaluation import (
    LOG_TAILS,
    Scores,
    function_columns,
    log_functions,
    with_ends,
    z_columns,
)
from skewfit.inference.row_record import Recorded
from skewfit.inference.variation import Variation
from skewfit.models.model import normal_scores
from skewfit.models.observations import stand_ins
from skewfit.numerics import scipy_special as special
from skewfit.numerics.arrays import Floats, with_gaps
from skewfit.numerics.special import log_sum

# Where alpha varies, each draw's quantile is a root to find in every row, so only so many draws are used.
_DRAWS_WITH_VARYING_SKEW = 500
_TAILS = ("lower", "upper")  # the kinds of shortfall


@dataclass(frozen=True)
class Predictor:
    """The predictions of one model, whatever its family and whichever of its parts vary.

    Its methods take covariates x (rows, terms), and return columns by name. Rows with NaN get NaN.
    """

    names: Sequence[str]  # of the responses
    central: Ensemble  # the model's own parameters, as an ensemble of one
    # A posterior's draws are averaged in place of `central`. Any other only gives the intervals.
    variation: Variation | None
    intervals: bool  # whether each column gets the ends of an interval, which are empty without a variation
    probabilities: Sequence[float]  # of the quantiles
    # The tail probabilities of the expected shortfalls, strictly between 0 and 1. Each has a lower and an
    # upper tail's mean. A posterior gives the median over its draws, unless that is short of the quantile,
    # since the average of the draws has no mean at all if one draw has nu <= 1.
    shortfall_levels: Sequence[float] = ()
    of_margins: Sequence[Variation | None] = ()  # a copula's variations, which are for one response each
    is_margin: bool = False  # whether its one response is among several, and so is named in each column

    @cached_property
    def _members(self) -> Ensemble | None:
        if self.variation is None:
            return None
        members, count = self.variation.members, len(self.variation.members)
        if self.variation.are_draws and "skew" in members.parts:
            return members.take(np.arange(0, count, math.ceil(count / _DRAWS_WITH_VARYING_SKEW)))
        return members

    @cached_property
    def _margins(self) -> list[tuple[Ensemble, Ensemble | None]]:
        """Each response's central model and members. They keep their quantiles and tables between blocks."""
        return [
            (self.central.marginal([k]), self._members and self._members.marginal([k]))
            for k in range(len(self.names))
        ]

    @cached_property
    def alone(self) -> list[tuple["Predictor", slice]]:
        """The predictor of each response by itself, with the columns of x that it takes."""
        variation, places = self.variation, range(len(self.names))
        variations = self.of_margins or [variation and variation.marginal([k]) for k in places]
        predictors = (
            replace(
                self,
                names=[name],
                central=central,
                variation=own,
                of_margins=(),
                is_margin=len(self.names) > 1,
            )
            for name, (central, _), own in zip(self.names, self._margins, variations, strict=True)
        )
        return list(zip(predictors, self.central.columns or [slice(None)] * len(places), strict=True))

    def _key(self, label: str, response: str) -> str:
        return f"{label}[{response}]" if len(self.names) > 1 or self.is_margin else label

    def summaries(self, x: Floats) -> dict[str, Floats]:
        """Return each response's location, mean, quantiles and shortfalls, and any varying omega or alpha."""
        if self.central.margins:
            return {key: own for each, used in self.alone for key, own in each.summaries(x[:, used]).items()}
        complete = np.asarray(np.isfinite(x).all(axis=1))
        x, places = x[complete], np.arange(np.count_nonzero(complete))
        if self.variation or "skew" in self.central.parts:
            # Each row is then costly, and dummies make many rows alike.
            x, places = np.unique(x, axis=0, return_inverse=True)
        # The kind and the probability of each summary that has one, by its label.
        wanted = {f"quantile_{p}": ("quantile", p) for p in self.probabilities}
        wanted |= {f"shortfall_{tail}_{p}": (tail, p) for tail in _TAILS for p in self.shortfall_levels}
        columns: dict[str, Floats] = {}
        for place, (name, (central, members)) in enumerate(zip(self.names, self._margins, strict=True)):
            central, members = central.at(x), members and members.at(x)
            for label in ["location", "mean", *wanted, *central.varying()]:
                key = self._key(label, name)
                kind, probability = wanted.get(label, (label, math.nan))
                value, ends = self._estimate(kind, probability, place, x, central, members)
                columns[key] = value
                if self.intervals:
                    columns |= with_ends(key, ends, value)
        # A model without covariates has answered once for all rows.
        return {
            key: with_gaps(np.broadcast_to(values, len(x))[places], complete)
            for key, values in columns.items()
        }

    def recorded_quantiles(self, response: int, of: Recorded) -> Floats:
        """Return the central model's quantiles (probabilities,) on the scale of a record `of` that kind."""
        # In the shape that `_summary` asks for, they are remembered.
        levels, errors = np.array(self.probabilities)[:, None, None], self._margins[response][0].errors
        return (special.ndtri(levels) if of == "scores" else errors.quantiles(levels)).ravel()

    def _recorded(self, x: Floats, points: Floats) -> Floats | None:
        """Return the points (1, rows, 1) of one response on the scale of the fit's record, if it has one."""
        if not (self.intervals and self.variation and self.variation.record and len(self.names) == 1):
            return None
        central = self.central.at(x)
        if self.variation.record.of == "scores":
            return normal_scores(central.log_odds(points[:, :, 0]), None)
        return central.errors_at(points)[0, :, 0]

    def _estimate(
        self,
        kind: str,
        probability: float,
        response: int,
        x: Floats,
        central: Ensemble,
        members: Ensemble | None,
    ) -> tuple[Floats, Floats | None]:
        """Return one summary of one response, (rows,), and its interval (2, rows) if it has one."""
        if (variation := self.variation) is None or members is None:
            return self._summary(kind, probability, central)[0], None
        in_members, missing = self._summary(kind, probability, members), WHEN_MISSING.get(kind)
        if not variation.is_posterior:
            value = self._summary(kind, probability, central)[0]
        elif kind == "quantile":
            value = predictive_quantiles(members, in_members, probability)
        else:
            value = variation.median(in_members, missing)
            if kind in _TAILS:
                value = predictive_shortfalls(members, value, probability, kind == "upper")
        if not self.intervals:
            return value, None
        variation = replace(variation, x=x)
        ends = variation.interval(value, in_members, "positive" if kind == "omega" else "plain", missing)
        if kind == "quantile":
            ends = variation.quantile_ends(ends, value, np.array([probability]), response, central)
        elif kind in _TAILS and variation.record:
            held = central.response_at(variation.shortfall_bounds([probability], kind == "upper", response))
            ends = variation.allowing_for_misfit(ends, value, held)
        return value, ends

    def _summary(self, kind: str, probability: float, rows: Ensemble) -> Floats:
        """Return one summary of one response, (members, rows or 1)."""
        if kind == "quantile":
            # They are found together the first time, and the errors remember them.
            quantiles = rows.errors.quantiles(np.array(self.probabilities)[:, None, None])
            return rows.response_at(quantiles[self.probabilities.index(probability)])
        if kind in _TAILS:
            return rows.shortfalls(np.array([probability]), kind == "upper")
        if kind == "location":
            return rows.response_at(rows.xi)
        return rows.statistic(kind) if kind == "mean" else rows.varying()[kind]

    def scores(self, x: Floats, y: Floats, what: Sequence[str]) -> Scores:
        """Return `density`'s functions at the observed responses y (rows, d), which are joint for several.

        A joint probability has no normal score that means anything, so each response gets its own `z`.
        """
        joint = [name for name in what if name not in ("z", "typicality")]
        columns, warnings = self._functions(x, y, joint) if joint else ({}, [])
        for place, name in enumerate(self.names if "z" in what else ()):
            predictor, used = self.alone[place]
            tails, more = predictor._functions(x[:, used], y[:, [place]], LOG_TAILS)
            columns, warnings = columns | z_columns(self._key("z", name), tails), warnings + more
        if "typicality" in what:
            from skewfit.inference.typicality import typicality

            draws = self.variation.members if self.variation and self.variation.is_posterior else None
            columns["typicality"] = typicality(self.central, draws, x, y)
        return columns, warnings

    def _functions(self, x: Floats, y: Floats, what: Sequence[str]) -> Scores:
        complete = np.asarray(np.isfinite(np.c_[x, y]).all(axis=1))
        if self.central.margins:  # a copula scores whichever responses a row has, with their covariates
            y = np.where(self.central.has_covariates(x), y, np.nan)
            x, complete = np.nan_to_num(x), np.asarray(np.isfinite(y).any(axis=1))
        x, points, variation = x[complete], y[None, complete], self.variation
        in_members = {} if self._members is None else log_functions(self._members.at(x), points, what)
        if variation and variation.is_posterior:
            # Only a joint probability reports the error of its average.
            joint = [name for name in what if "pdf" not in name and len(self.names) > 1]
            logs = {name: log_average(in_members[name].value, with_error=name in joint) for name in what}
        else:
            logs = log_functions(self.central.at(x), points, what)
        found, warnings = function_columns(len(self.names), logs)
        columns = {key: values.ravel() for key, values in found.items()}
        recorded = self._recorded(x, points)
        for name in what if self.intervals else ():
            value, ends = columns[name], None
            if variation:
                ends = replace(variation, x=x).function_interval(
                    name, value, in_members[name].value, recorded
                )
            columns |= with_ends(name, ends, value)
        return {name: with_gaps(values, complete) for name, values in columns.items()}, warnings

    def memberships(self, x: Floats, y: Floats) -> dict[str, np.ndarray]:
        """Return each row's likeliest `component`, counted from 1, and its `probability[k]` of each.

        The responses y are (rows, d). A row that lacks one gets empty cells.
        """
        (logs,), ends = self.central.at(x).log_memberships(y[None]), None
        is_known, likeliest = ~np.isnan(logs).any(axis=1), logs.argmax(axis=1) + 1
        columns = {
            "component": likeliest if is_known.all() else np.where(is_known, likeliest, np.array(None))
        }
        if self.intervals and self.variation:
            in_members = self.variation.members.at(x).log_memberships(y[None])
            odds = np.array([_against_the_rest(own) for own in in_members])
            ends = special.expit(self.variation.interval(_against_the_rest(logs), odds))
        for k, probabilities in enumerate(np.exp(logs.T)):
            columns[name := f"probability[{k + 1}]"] = probabilities
            if self.intervals:
                columns |= with_ends(name, None if ends is None else ends[:, :, k], probabilities)
        return columns

    def censored_scores(self, x: Floats, bounds: Floats, what: Sequence[str]) -> Scores:
        """Return `scores` for one response that is only known to lie within `bounds` (rows, 2).

        The "density" of a censored row is its probability, which gets no interval. cdf and z are taken at the
        upper bound and sf at the lower, or each at the only finite one.
        """
        ends = np.where(np.isinf(bounds), stand_ins(bounds)[:, None], bounds)
        columns, warnings = dict[str, Floats](), list[Caution]()
        for name in what:
            found, more = self.scores(x, ends[:, :1] if "sf" in name else ends[:, 1:], [name])
            columns, warnings = columns | found, warnings + more
        is_censored = bounds[:, 0] < bounds[:, 1]
        if "typicality" in what:
            columns["typicality"][is_censored] = np.nan
        if (densities := [name for name in what if "pdf" in name]) and is_censored.any():
            logs = self._log_probability_within(x[is_censored], bounds[is_censored], ends[is_censored])
            for name in densities:
                columns[name][is_censored] = logs if name == "logpdf" else np.exp(logs)
                for key in (f"{name}_lower", f"{name}_upper") if self.intervals else ():
                    columns[key][is_censored] = np.nan
        return columns, warnings

    def _log_probability_within(self, x: Floats, bounds: Floats, ends: Floats) -> Floats:
        """Return the log probability between the bounds, whose finite stand-ins are the `ends`."""
        tails = (self.scores(x, ends[:, [k]], ["logcdf", "logsf"])[0] for k in (0, 1))
        odds = [each["logcdf"] - each["logsf"] for each in tails]
        lower, upper = np.where(np.isinf(bounds.T), bounds.T, odds)
        # As a product, the difference of two probabilities keeps its digits in either tail.
        with np.errstate(divide="ignore", invalid="ignore"):
            log_share = np.log(-np.expm1(np.minimum(lower - upper, 0.0)))
        return special.log_expit(upper) + special.log_expit(-lower) + log_share


def _against_the_rest(logs: Floats) -> Floats:
    """Return the log odds of components from their log probabilities (rows, components)."""
    # The sum over the other components keeps its digits where a probability rounds to 1.
    return logs - log_sum(np.where(np.eye(logs.shape[1], dtype=bool), -np.inf, logs[:, None]))
