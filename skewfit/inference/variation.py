"""How far a fitted model's parameters may be from the truth, as an ensemble that gives intervals."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from skewfit.distributions.base import Distribution
from skewfit.distributions.ensemble import Ensemble
from skewfit.distributions.predictive import Predictive
from skewfit.inference.estimates import critical_value, quantiles_of
from skewfit.inference.evidence import Evidence, quantile_limits, stretched
from skewfit.inference.row_record import RowRecord
from skewfit.models.model import Keys, Model
from skewfit.numerics import scipy_special as special
from skewfit.numerics.arrays import Floats, Integers, symmetric_eigen
from skewfit.numerics.roots import Inverse
from skewfit.numerics.special import log_complement

# What a quantity is. The delta method takes it to the whole line, where it is more nearly normal, and back.
Scale = Literal["plain", "positive", "log probability"]
_TRANSFORMS: dict[Scale, tuple[Callable[[Floats], Floats], Callable[[Floats], Floats]]] = {
    "plain": (np.asarray, np.asarray),
    "positive": (np.log, np.exp),
    "log probability": (lambda logs: logs - log_complement(logs), lambda odds: special.log_expit(odds)),
}

# The step of the delta method's central differences, in standard errors. It is small enough that curvature
# does not matter, and large enough that the errors of the quadrature do not.
_STEP = 0.005
# Conditioning makes a separate distribution of each draw, so only so many are kept.
_CONDITIONED_DRAWS = 200


@dataclass(frozen=True)
class Variation:
    """Many sets of a model's parameters. How a quantity varies among them gives its interval."""

    members: Ensemble  # the model under each set of parameters
    # Whether the members are a posterior's draws. Otherwise they are pairs of small steps, forward and back
    # along each axis of the covariance, for the delta method.
    are_draws: bool
    is_posterior: bool  # whether the values come from those draws too, and not only the intervals
    level: float  # the probability that an interval should cover
    df: float = math.inf  # the covariance's degrees of freedom, which are finite where it is that of clusters
    record: RowRecord | None = None  # by which quantiles, probabilities and shortfalls allow for misfit
    is_trusted: bool = True  # whether the members give intervals at all, or else only the rows do
    x: Floats | None = None  # the covariates (rows, terms) at which misfit is allowed for, or else over all

    @classmethod
    def of_draws(
        cls, model: Model, keys: Keys, names: Sequence[str], values: Floats, level: float
    ) -> "Variation":
        """Return the variation in a posterior's draws (draws, parameters), whose columns have `names`."""
        return cls(model.ensemble(keys, names, values, is_sample=True), True, True, level)

    @classmethod
    def of_covariance(
        cls, model: Model, keys: Keys, estimates: dict[str, float], covariance: Floats, level: float
    ) -> "Variation":
        """Return the variation that the estimates' covariance implies. One without a variance is fixed."""
        names, centre = list(estimates), np.array(list(estimates.values()))
        covariance = np.nan_to_num(covariance)
        errors = np.sqrt(np.diag(covariance))
        units = np.where(errors > 0, errors, 1.0)
        variances, axes = symmetric_eigen(covariance / np.outer(units, units))
        steps = _STEP * errors * (axes * np.sqrt(np.maximum(variances, 0))).T
        steps = np.stack([steps, -steps], axis=1).reshape(-1, len(names))
        values, tails = centre + steps, np.isin(names, model.tail_shapes)
        # The distribution is smooth in 1/nu even where nu is huge, so the shape of a tail steps in that.
        values[:, tails] = centre[tails] / np.maximum(1 - steps[:, tails] / centre[tails], 1e-9)
        return cls(model.ensemble(keys, names, values, is_sample=False), False, False, level)

    def predictive(self, central: Distribution) -> Distribution:
        """Return the distribution of a new row: the average of a posterior's draws, or else `central`."""
        return Predictive(central, self.members) if self.is_posterior else central

    def thinned(self, most: int) -> Ensemble:
        """Return at most so many of the draws. The delta method needs all its steps."""
        return self.members.thinned(most) if self.are_draws else self.members

    def marginal(self, kept: Sequence[int]) -> "Variation":
        """Return the variation of the variables at these positions."""
        record = self.record and self.record.marginal(kept)
        return replace(self, members=self.members.marginal(kept), record=record)

    def affine(self, matrix: Floats, shift: Floats) -> "Variation":
        """Return the variation of `shift` + `matrix` Y, where for a regression Y is the error."""
        return replace(self, members=self.members.affine(matrix, shift), record=None)

    def given(self, values: Mapping[str, float], names: Sequence[str]) -> "Variation":
        """Return the variation of the conditional distribution, when some of the variables are known."""
        return replace(self, members=self.thinned(_CONDITIONED_DRAWS).given(values, names), record=None)

    def median(self, values: Floats, missing: float | None = None) -> Floats:
        """Return the median of `values` (draws, ...), or NaN where most draws lack the quantity."""
        medians = quantiles_of(values, [0.5], missing)[0]
        return medians if missing is None else np.where(np.isnan(values).mean(axis=0) < 0.5, medians, np.nan)

    def interval(
        self, centre: Floats, values: Floats, scale: Scale = "plain", missing: float | None = None
    ) -> Floats:
        """Return the ends (2, ...) for a quantity that is `centre` in the model, and `values` in the members.

        A draw in which it does not exist counts as `missing`, or is left out if that is None.
        """
        if not self.is_trusted:
            return np.full((2, *np.shape(centre)), np.nan)
        if self.are_draws:
            ends = quantiles_of(values, [(1 - self.level) / 2, (1 + self.level) / 2], missing)
            # The posterior need not agree with a maximum's value, which its interval must still hold.
            ends = ends if self.is_posterior else stretched(ends, np.array([centre, centre]))
            return np.where(np.isnan(centre), np.nan, ends)
        unbounded, bounded = _TRANSFORMS[scale]
        with np.errstate(all="ignore"):
            middle, stepped = unbounded(np.asarray(centre)), unbounded(values)
            forward, back = stepped[::2], stepped[1::2]
            # Equal infinities do not differ.
            differences = np.where(forward == back, 0.0, forward - back)
            standard_error = np.sqrt((differences**2).sum(axis=0)) / (2 * _STEP)
            half_width = critical_value(self.level, self.df) * standard_error
            ends = np.where(np.isinf(middle), middle, np.array([middle - half_width, middle + half_width]))
            return bounded(ends)

    def _evidence(self, response: int) -> Evidence | None:
        """Return what the rows say of one response. Alone, they cannot allow for a regression's slopes."""
        if self.record is None or not (self.is_trusted or self.record.of == "values"):
            return None
        return Evidence(self.record.responses[response], self.level, not self.is_trusted)

    def _held(self, response: int, bounds: Callable[[Evidence, Integers | slice], Floats]) -> Floats:
        """Return the values (2, ...) that an interval must reach, by all the rows and by those near each x.

        `bounds` gives them from some evidence, for some of the rows of x.
        """
        if (evidence := self._evidence(response)) is None:
            return np.full((2, 1), np.nan)
        held = overall = bounds(evidence, slice(None))
        if (x := self.x) is None:
            return held
        outwards, squares = np.array([[-1], [1]]), np.zeros((2, 1))
        for strata in evidence.rows.strata:
            near = strata.bounds_at(x, overall, lambda rows, at: bounds(replace(evidence, rows=rows), at))
            # The misfits along several axes add up, as independent errors do.
            squares = squares + np.fmax(outwards * (near - overall), 0) ** 2
            held = np.where(np.isnan(overall), near, overall + outwards * np.sqrt(squares))
        return held

    def allowing_for_misfit(self, ends: Floats, centre: Floats, held: Floats) -> Floats:
        """Return the model's interval around `centre`, widened to reach the values `held` by the rows."""
        if self.is_trusted:
            return stretched(ends, held)
        return stretched(np.broadcast_to(held, ends.shape), np.array([centre, centre]))

    def quantile_ends(
        self,
        ends: Floats,
        centre: Floats,
        probabilities: Floats,
        response: int = 0,
        rows: Ensemble | None = None,
    ) -> Floats:
        """Return the model's intervals `ends` (2, probabilities) of quantiles, revised by the fitted rows.

        For one probability the last axis may be that of the central model's new `rows`.
        """
        if self.record is None:
            return ends
        if self.record.of == "values" and not self.are_draws:
            # Where the density is low, as between two humps, the delta method reaches what the rows rule out.
            lowest, highest = quantile_limits(self.record.responses[response], probabilities)
            ends = np.maximum(ends, np.where(lowest < centre, lowest, -np.inf))
            ends = np.minimum(ends, np.where(highest > centre, highest, np.inf))
        held = self._held(response, lambda evidence, _: evidence.quantile_bounds(probabilities))
        if rows and self.record.of == "scores":
            quantiles = rows.quantiles(special.ndtr(np.nan_to_num(held))[:, None])[:, 0]
            held = np.where(np.isnan(held), np.nan, quantiles)
        elif rows:
            held = rows.response_at(held)
        return self.allowing_for_misfit(ends, centre, held)

    def shortfall_bounds(
        self, levels: Sequence[float], upper: bool, response: int = 0, inverse: Inverse | None = None
    ) -> Floats:
        """Return the values (2, levels) that shortfalls' intervals must hold, on any `inverse`'s scale.

        For one level the last axis may be that of the rows of x.
        """
        if self._evidence(response) is None or (self.record and self.record.of == "scores"):
            return np.full((2, len(levels)), np.nan)
        scale = inverse or Inverse.identity()
        return self._held(
            response, lambda rows, _: np.transpose([rows.shortfall_bounds(p, upper, scale) for p in levels])
        )

    def function_interval(
        self, name: str, value: Floats, log_values: Floats, recorded: Floats | None = None
    ) -> Floats:
        """Return the ends (2, rows) for one of `density`'s functions, which has this `value` in the model.

        `log_values` (members, rows) are logs whatever the function is. The ends are on the function's scale.
        For one response, `recorded` (rows,) has the points on the record's scale.
        """
        scale: Scale = "plain" if "pdf" in name else "log probability"
        with np.errstate(divide="ignore", over="ignore"):
            centre = value if name.startswith("log") else np.log(value)
            ends = self.interval(centre, log_values, scale)
            if self._evidence(0) and recorded is not None and "pdf" not in name:
                # Strata are averaged as normal scores, which keeps the result a probability.
                held = self._held(
                    0, lambda rows, at: special.ndtri(rows.probability_bounds(recorded[at], "sf" in name))
                )
                ends = self.allowing_for_misfit(ends, centre, special.log_ndtr(held))
            return ends if name.startswith("log") else np.exp(ends)
