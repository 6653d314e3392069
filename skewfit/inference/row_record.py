"""The compact record of a fit's rows that a saved fit keeps, so that later commands can allow for misfit.

It holds each response's distribution function as the rows show it. `misfit.py` makes intervals from it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from skewfit.inference.clusters import design_effect
from skewfit.jsonable import Document
from skewfit.models.model import Keys, Model, location_and_scale
from skewfit.models.observations import Observations
from skewfit.numerics.arrays import Floats, Integers
from skewfit.numerics.empirical import masses_of
from skewfit.numerics.p_values import normal_scores

# With more distinct values than this, only these are kept: so many at either end, then every so many times
# further in, and the quantiles at these probabilities. Straight lines between them are then out by far less
# than the width of an interval.
_MOST_VALUES, _AT_EACH_END, _GROWTH = 400, 30, 1.2
_KEPT_PROBABILITIES = np.r_[1e-4, 1e-3, np.arange(1, 200) / 200, 1 - 1e-3, 1 - 1e-4]
_MOST_CENSORED_ROWS = 20_000  # bounds the time of Turnbull's iteration; a random subset stands for more
_ROUNDING = 1e-12  # so that 5% of 100 rows is exactly five

# What the recorded values are: the responses themselves; their errors, (y - location)/scale with the scale
# only if it varies; or, where the skew varies, quantile residuals.
Recorded = Literal["values", "errors", "scores"]


@dataclass(frozen=True)
class OrderedRows:
    """One response's rows in order. Each array is (kept,), with an entry for each value that is kept."""

    values: Floats
    upper: Floats  # the same, except where censored rows only show an interval from `values` to here
    below: Floats  # the fraction of the rows that lie below each value
    through: Floats  # the fraction at or below it
    worth: Floats  # how many independent rows bear on those fractions
    smallest: float  # of the response itself

    def quantile(self, probabilities: Floats, upper_end: bool = False) -> Floats:
        """Return the smallest value with at least that fraction of the rows at or below it."""
        values, wanted = self.upper if upper_end else self.values, probabilities - _ROUNDING
        after = np.searchsorted(self.through, wanted).clip(max=len(values) - 1)
        before = (after - 1).clip(min=0)
        is_between = (
            (wanted < self.below[after]) & (after > 0) & np.isfinite(values[[before, after]]).all(axis=0)
        )
        with np.errstate(invalid="ignore", divide="ignore"):
            along = (probabilities - self.through[before]) / (self.below[after] - self.through[before])
            return np.where(
                is_between, values[before] + along * (values[after] - values[before]), values[after]
            )

    def fraction_through(self, points: Floats, surely: bool) -> Floats:
        """Return the fraction of the rows that are `surely`, or else possibly, at or below each point."""
        values = (self.upper if surely else self.values).clip(-1e300, 1e300)
        knots = np.column_stack([self.below, self.through]).ravel()
        return np.interp(points, values.repeat(2), knots, left=0.0, right=1.0)

    def worth_at(self, probabilities: Floats) -> Floats:
        """Return how many independent rows bear on the quantiles at these probabilities."""
        return self.worth[
            np.searchsorted(self.through, probabilities - _ROUNDING).clip(max=len(self.worth) - 1)
        ]

    def to_dict(self, n: float) -> Document:
        """Return the saved form for `n` rows. It leaves out each array that has its plain value."""
        ranks, counts = (
            np.round(n * fractions, 6) for fractions in (self.through, self.through - self.below)
        )
        saved: Document = {"smallest": self.smallest, "values": self.values.tolist()}
        optional = {
            "upper": (self.upper, self.values),
            "counts": (counts, 1.0),
            "ranks": (ranks, counts.cumsum()),
            "worth": (self.worth.round(2), round(n, 2)),
        }
        return saved | {key: own.tolist() for key, (own, plain) in optional.items() if (own != plain).any()}

    @classmethod
    def from_dict(cls, saved: Document, n: float) -> "OrderedRows":
        """Invert `to_dict`, or raise `ValueError` if the arrays do not belong together."""
        values = np.array(saved["values"], dtype=float)

        def array(key: str, plain: Floats | float) -> Floats:
            return np.broadcast_to(np.array(saved.get(key, plain), dtype=float), values.shape)

        counts = array("counts", 1.0)
        through = array("ranks", counts.cumsum()) / n
        rows = cls(
            values,
            array("upper", values),
            through - counts / n,
            through,
            array("worth", n),
            float(saved["smallest"]),
        )
        is_in_order = values.ndim == 1 and (values[1:] >= values[:-1]).all() and (np.diff(through) >= 0).all()
        if not (is_in_order and abs(through[-1] - 1) < 1e-3 and (rows.worth >= 0).all()):
            raise ValueError("The recorded rows are not in order.")
        return rows


@dataclass(frozen=True)
class RowRecord:
    """How the `n` rows of a fit lie, for each of its responses."""

    of: Recorded
    n: float
    responses: tuple[OrderedRows, ...]

    @classmethod
    def made(cls, model: Model, keys: Keys, data: Observations) -> "RowRecord":
        """Return the record of the rows under the fitted `keys`."""
        if data.weights is not None and not data.weights.all():
            data = data.take(data.weights > 0)
        varying = {name for name, part in data.parts.items() if name in keys and part.terms != ("intercept",)}
        of: Recorded = (
            "scores" if "skew" in varying else "errors" if varying or data.is_regression else "values"
        )
        responses = []
        for place in range(len(data.names)):
            ends = data.y[None, :, place] if data.bounds is None else data.bounds.T
            smallest = float(data.y[:, place].min())
            if of == "scores":
                probabilities = model.rough_cdf(keys, data, np.where(np.isinf(ends), data.y.T, ends), place)
                ends = np.where(np.isinf(ends), ends, normal_scores(probabilities))
            elif of == "errors":
                location, scale = location_and_scale(keys, data, place)
                ends = (ends - location) / scale
            responses.append(_ordered(ends, data, smallest))
        return cls(of, data.total_weight, tuple(responses))

    def marginal(self, kept: Sequence[int]) -> "RowRecord":
        """Return the record of the responses at these positions."""
        return replace(self, responses=tuple(self.responses[place] for place in kept))

    def to_dict(self) -> Document:
        return {"of": self.of, "n": self.n, "responses": [rows.to_dict(self.n) for rows in self.responses]}

    @classmethod
    def from_dict(cls, saved: Document) -> "RowRecord":
        """Invert `to_dict`. Damage raises `KeyError`, `TypeError`, `IndexError` or `ValueError`."""
        if saved["of"] not in ("values", "errors", "scores") or not (n := float(saved["n"])) > 0:
            raise ValueError("The record is of an unknown kind.")
        return cls(saved["of"], n, tuple(OrderedRows.from_dict(each, n) for each in saved["responses"]))


def _ordered(ends: Floats, data: Observations, smallest: float) -> OrderedRows:
    """Return the record of one response, from its values (1, rows) or its bounds (2, rows)."""
    if len(ends) == 2:
        rows = _censored(ends.T, data.weights, smallest)
    elif data.weights is None:
        rows = _exact(np.sort(ends[0]), None, smallest)
    else:
        order = np.argsort(ends[0])
        rows = _exact(ends[0, order], np.cumsum(data.weights[order]), smallest)
    if data.clusters is None:
        return rows
    # The rows of a cluster tend to lie on the same side of a quantile, and so count for fewer.
    weights, probabilities = data.row_weights, [0.05, 0.5, 0.95]
    effects = [
        design_effect(1.0 * (ends[-1] <= cut), weights, data.clusters)
        for cut in rows.quantile(np.array(probabilities), True)
    ]
    return replace(rows, worth=rows.worth / np.interp(rows.through, probabilities, effects))


def _exact(ordered: Floats, running: Floats | None, smallest: float) -> OrderedRows:
    """Return the record of sorted values, whose weights have these `running` totals if they have any."""
    n = float(len(ordered) if running is None else running[-1])
    is_new = np.r_[True, ordered[1:] != ordered[:-1]]
    values = (
        ordered[is_new]
        if np.count_nonzero(is_new) <= _MOST_VALUES
        else np.unique(ordered[_kept(len(ordered), running)])
    )
    below, through = (np.searchsorted(ordered, values, side) for side in ("left", "right"))
    if running is not None:
        below, through = (np.where(rank > 0, running[rank - 1], 0) for rank in (below, through))
    return OrderedRows(values, values, below / n, through / n, np.full(len(values), n), smallest)


def _kept(count: int, running: Floats | None) -> Integers:
    """Return the places of the values to keep, among `count` sorted ones with any `running` weights."""
    further = _AT_EACH_END * _GROWTH ** np.arange(
        np.log(max(0.05 * count / _AT_EACH_END, 1)) / np.log(_GROWTH)
    )
    from_an_end = np.r_[np.arange(_AT_EACH_END), further].astype(int)
    if running is None:
        at_quantiles = np.ceil(count * (_KEPT_PROBABILITIES - _ROUNDING)).astype(int) - 1
    else:
        at_quantiles = np.searchsorted(running, running[-1] * (_KEPT_PROBABILITIES - _ROUNDING))
    return np.unique(np.r_[from_an_end, at_quantiles, count - 1 - from_an_end].clip(0, count - 1))


def _censored(bounds: Floats, weights: Floats | None, smallest: float) -> OrderedRows:
    """Return the record of rows within `bounds` (rows, 2), by Turnbull's estimate."""
    bounds, places = np.unique(bounds, axis=0, return_inverse=True)
    counts = np.bincount(places.ravel(), weights).astype(float)
    if len(bounds) > _MOST_CENSORED_ROWS:
        counts = (
            np.random.default_rng(0).multinomial(_MOST_CENSORED_ROWS, counts / counts.sum()).astype(float)
        )
        bounds, counts = bounds[counts > 0], counts[counts > 0]
    intervals, masses = masses_of(bounds, counts)
    through = np.cumsum(masses) / masses.sum()
    kept = _kept(len(masses), through) if len(masses) > _MOST_VALUES else np.arange(len(masses))
    (values, upper), through = intervals[kept].T, through[kept]
    # A row bears on a value unless its interval reaches both below and above it.
    is_interval = bounds[:, 0] < bounds[:, 1]
    worth = [
        counts.sum() - counts @ (is_interval & (bounds[:, 0] < end) & (bounds[:, 1] > end)) for end in upper
    ]
    return OrderedRows(
        values, upper, through - masses[kept] / masses.sum(), through, np.array(worth), smallest
    )
