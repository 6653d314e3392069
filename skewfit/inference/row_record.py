"""The record of its rows that a fit keeps, from which intervals allow for misfit.

The record counts the rows in the cells of a grid, so that no row's value can be rebuilt from it.

A regression may fit worse at some covariates than over all. So its record also has `Strata`: the same counts
for each level of a factor, or each band of a number, along which the errors differ.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from skewfit.errors import InputError
from skewfit.frozen import frozen
from skewfit.inference.checks import fitted_probabilities
from skewfit.inference.clusters import design_effect
from skewfit.jsonable import Document, jsonable
from skewfit.models.model import Keys, Model, coefficients
from skewfit.models.observations import Observations
from skewfit.numerics.arrays import Floats, Integers, Mask, median, sorted_distinct
from skewfit.numerics.empirical import masses_of
from skewfit.numerics.p_values import normal_scores

# A cell is this fraction of the rows' spread wide at their centre, and of its distance from there far out.
_CELL_WIDTH = 0.2
# It is halved only if each half keeps so many rows, and so many standard errors of the count below it.
_LEAST_ROWS, _LEAST_ERRORS = 5, 0.3
_ROWS_FOR_FINEST = 2_000  # more rows make the cells no finer, which holds them to a few hundred
_MOST_HALVINGS, _MOST_LOPSIDED = 12, 5
# Rows are taken to be evenly spread over their cell, to within this fraction of it. With that, intervals on
# real columns cover as often as those from the rows' own values.
_UNEVENNESS = 0.2
_EVEN_PROBABILITIES = (np.arange(1000) + 0.5) / 1000
_MOST_CENSORED_ROWS = 20_000  # bounds the time of Turnbull's iteration; a random subset stands for more
_ROUNDING = 1e-12  # so that 5% of 100 rows is exactly five

_FEWEST_IN_A_STRATUM = 10  # the grid of fewer rows would tell too much of each
_MOST_BANDS = 12  # of a numeric covariate
_MOST_AXES = 4  # for each response, which bounds the time and the file
_COMPARED_AT = (0.1, 0.3, 0.7, 0.9)  # the strata are compared by their counts between these quantiles
_FURTHEST = 2  # the line through the outer two strata is followed for so many times their distance

# What the recorded values are: the responses themselves; their errors, (y - location)/scale with the scale
# only if it varies; or, where the skew varies, quantile residuals.
Recorded = Literal["values", "errors", "scores"]


@frozen
class OrderedRows:
    """One response's rows in order, as entries that each hold some rows between two values.

    An entry is a cell of the grid, or for censored rows a run of cells. The third format has no grid, and
    its entries are the rows' own values, with straight lines between them.
    """

    values: Floats  # where each entry begins
    upper: Floats  # and ends
    below: Floats  # the fraction of the rows that lie below each entry
    through: Floats  # the fraction in or below it
    worth: Floats  # how many independent rows bear on those fractions
    sign: int  # of the smallest value of the response itself
    edges: Floats  # of the grid
    lumps: Integers  # the cells whose rows are tied or bunched, and so not evenly spread
    strata: tuple["Strata", ...] = ()  # of a regression

    @classmethod
    def on_grid(
        cls, edges: Floats, lumps: Integers, cells: Integers, counts: Floats, worth: Floats, sign: int
    ) -> "OrderedRows":
        """Return entries with `counts`, and first and last `cells` (2, entries). Cell 0 lies below all."""
        ends, through = np.r_[-np.inf, edges, np.inf], np.cumsum(counts) / counts.sum()
        below = np.r_[0, through[:-1]]
        return cls(ends[cells[0]], ends[cells[1] + 1], below, through, worth, sign, edges, lumps)

    def _cells(self) -> tuple[Integers, Integers]:
        """Return the first and the last cell of each entry."""
        return np.searchsorted(self.edges, self.values, "right"), np.searchsorted(self.edges, self.upper)

    @property
    def is_censored(self) -> Mask:
        """Whether each entry is wider than the grid alone would make it."""
        return np.less(*self._cells()) if len(self.edges) else self.values < self.upper

    def place_of(self, probabilities: Floats) -> Integers:
        """Return the entry that holds each quantile."""
        return np.searchsorted(self.through, probabilities - _ROUNDING).clip(max=len(self.through) - 1)

    def _curve(self, high: bool, cautious: bool) -> Floats:
        """Return the lowest or the highest values that the entries' first and last rows may have, in turn.

        Unless `cautious`, a censored entry is taken at its other end, which the rows leave no doubt of.
        """
        first, last = self._cells()
        inner = self.values, self.upper
        if len(self.edges):
            ends = np.r_[-np.inf, self.edges, np.inf]
            after_first = np.where(first > 0, ends[first + 1], -np.inf)
            inner = after_first, np.where(last < len(self.edges), ends[last], np.inf)
        of_censored = (self.upper if high else self.values) if cautious else inner[not high]
        with np.errstate(invalid="ignore"):
            slack = np.where(np.isin(first, self.lumps), 1.0, _UNEVENNESS) * (self.upper - self.values)
            plain = [self.values + slack, self.upper] if high else [self.values, self.upper - slack]
        return np.maximum.accumulate(np.where(self.is_censored, of_censored, plain).T.ravel())

    @property
    def fractions(self) -> Floats:
        """The fractions of the rows before and after each entry, in turn."""
        return np.column_stack([self.below, self.through]).ravel()

    @property
    def likeliest(self) -> Floats:
        """The values at those `fractions`, which mean nothing for a censored entry."""
        with np.errstate(invalid="ignore"):
            return self._curve(False, True) / 2 + self._curve(True, True) / 2

    def quantile(self, probabilities: Floats, high: bool = False, cautious: bool = True) -> Floats:
        """Return the lowest or the highest that the row may be which has that fraction at or below it."""
        values, fractions = self._curve(high, cautious), self.fractions
        if len(self.edges):  # a row lies in the middle of its share of a cell
            probabilities = probabilities - 0.5 / np.maximum(self.worth.max(), 1)
        after = np.searchsorted(np.maximum.accumulate(fractions), probabilities - _ROUNDING)
        after = after.clip(max=len(values) - 1)
        before = (after - 1).clip(min=0)
        with np.errstate(invalid="ignore", divide="ignore"):
            along = (probabilities - fractions[before]) / (fractions[after] - fractions[before])
            between = values[before] + along.clip(0, 1) * (values[after] - values[before])
        return np.where(np.isfinite(between), between, values[after])

    def fraction_through(self, points: Floats, surely: bool, cautious: bool = True) -> Floats:
        """Return the fraction of the rows that are `surely`, or else possibly, at or below each point."""
        values = self._curve(surely, cautious).clip(-1e300, 1e300)
        return np.interp(points, values, self.fractions, left=0.0, right=1.0)

    def worth_at(self, probabilities: Floats) -> Floats:
        """Return how many independent rows bear on the quantiles at these probabilities."""
        return self.worth[self.place_of(probabilities)]

    def to_dict(self, n: float) -> Document:
        """Return the saved form for `n` rows. It leaves out each array that has its plain value."""
        if not len(self.edges):  # the rows' own values, from the third format, are spread no further
            rows = _censored(np.c_[self.values, self.upper], n * np.diff(self.through, prepend=0), self.sign)
            return replace(rows, worth=self.worth_at(rows.through)).to_dict(n)
        counts, worth = np.round(n * (self.through - self.below), 6), self.worth.round(2)
        first, last = self._cells()
        saved = {"sign": self.sign, "edges": self.edges, "cells": first, "counts": counts}
        if (counts % 1 == 0).all():
            saved["counts"] = counts.astype(int)
        if len(self.lumps):
            saved["lumps"] = self.lumps
        if (first != last).any():
            saved["last_cells"] = last
        if self.strata:
            saved["strata"] = [each.to_dict() for each in self.strata]
        return jsonable(saved | ({"worth": worth} if (worth != round(n, 2)).any() else {}))

    @classmethod
    def from_dict(cls, saved: Document, n: float) -> "OrderedRows":
        """Invert `to_dict`, or raise `ValueError` if the arrays do not belong together."""
        listed = np.array(saved["cells" if "edges" in saved else "values"], dtype=float)

        def array(key: str, plain: Floats | float) -> Floats:
            return np.broadcast_to(np.array(saved.get(key, plain), dtype=float), listed.shape)

        counts, worth = array("counts", 1.0), array("worth", n)
        through = array("ranks", counts.cumsum()) / n
        if "edges" in saved:
            edges, lumps = np.array(saved["edges"], dtype=float), np.array(saved.get("lumps", ()), dtype=int)
            cells = np.array([listed, array("last_cells", listed)], dtype=int)
            rows = cls.on_grid(edges, lumps, cells, counts, worth, int(saved["sign"]))
        else:
            sign, no_grid = int(np.sign(float(saved["smallest"]))), (np.empty(0), np.empty(0, dtype=int))
            rows = cls(listed, array("upper", listed), through - counts / n, through, worth, sign, *no_grid)
        is_in_order = listed.ndim == 1 and (rows.values[1:] >= rows.values[:-1]).all()
        if not (is_in_order and (np.diff(through) >= 0).all() and abs(through[-1] - 1) < 1e-3):
            raise ValueError("The recorded rows are not in order.")
        if (worth < 0).any():
            raise ValueError("The recorded rows have no worth.")
        return replace(rows, strata=tuple(map(Strata.from_dict, saved.get("strata", ()))))


class Axis(NamedTuple):
    """A covariate or a linear predictor, as a weighted sum of the design's columns from the `first` on."""

    first: int
    weights: Sequence[float]
    is_categorical: bool = False

    def at(self, x: Floats) -> Floats:
        if (columns := x[:, self.first : self.first + len(self.weights)]).shape[1] != len(self.weights):
            raise InputError("The fit's 'sample' is damaged, or not of its model. Fit the data again.")
        return np.einsum("ij,j->i", columns, self.weights)  # unlike BLAS, this rounds equal rows equally


@frozen
class Strata:
    """One response's rows in each level or band of an axis. Those with very few rows are left out."""

    axis: Axis
    centres: Floats  # the mean of each on the axis, in increasing order
    # How much of each one's difference from all the rows to take as real, from 0 to 1.
    credibility: Floats
    sizes: Floats
    rows: tuple[OrderedRows, ...]

    def bounds_at(
        self, x: Floats, overall: Floats, bounds: Callable[[OrderedRows, Integers], Floats]
    ) -> Floats:
        """Return an interval (2, rows) at covariates x, between the strata's own and the `overall` one.

        `bounds` gives a stratum's own for some of the rows of x. A number lies on the line through the two
        nearest strata.
        """
        values, centres = self.axis.at(x), self.centres
        before = (np.searchsorted(centres, values) - 1).clip(0, len(centres) - 2)
        along = (
            ((values - centres[before]) / np.diff(centres)[before]).clip(-_FURTHEST, 1 + _FURTHEST).round(9)
        )
        is_between = (along != 0) & (along != 1)
        places, shares = np.array([before, before + 1]), np.array([1 - along, along])
        credibility = (shares.clip(0, 1) * self.credibility[places]).sum(axis=0)
        credibility[is_between & self.axis.is_categorical] = 0  # a level that was left out
        is_used, ends = (shares != 0) & (credibility > 0), np.zeros((2, 3, len(x)))
        for place in np.unique(places[is_used]):
            sides, rows = np.nonzero(is_used & (places == place))
            ends[:, sides, rows] = bounds(self.rows[place], rows)
        ends[:, 2] = np.where(np.isnan(overall), ends[:, shares.argmax(axis=0), np.arange(len(x))], overall)
        # The middles are averaged, and the distances to the ends add as independent errors do.
        middles = np.fmin(*ends) / 2 + np.fmax(*ends) / 2
        middle = (np.vstack([credibility * shares, 1 - credibility]) * middles).sum(axis=0)
        # Where the misfit is plain, the model's interval is no help, and between bands the line is not quite
        # straight. benchmarks/prediction_study.py finds that this allowance restores the level.
        allowance = 1 + credibility**6 * np.where(is_between, 2.5, 0.7)
        distances, weights = ends - middles, np.vstack([credibility * shares**2 * allowance, 1 - credibility])
        squares = (weights * distances * np.abs(distances)).sum(axis=1)
        return np.where(credibility > 0, middle + np.sign(squares) * np.sqrt(np.abs(squares)), np.nan)

    def to_dict(self) -> Document:
        rows = [each.to_dict(n) for each, n in zip(self.rows, self.sizes, strict=True)]
        return jsonable(vars(self) | {"axis": self.axis._asdict(), "rows": rows})

    @classmethod
    def from_dict(cls, saved: Document) -> "Strata":
        axis = Axis(**saved["axis"])
        arrays = np.array([saved[key] for key in ("centres", "credibility", "sizes")], dtype=float)
        rows = tuple(OrderedRows.from_dict(*pair) for pair in zip(saved["rows"], arrays[2], strict=True))
        if not (np.diff(arrays[0]).min() > 0 and np.isfinite([*axis.weights, *arrays.flat]).all()):
            raise ValueError("The strata are not in order.")
        return cls(axis._replace(first=int(axis.first)), arrays[0], arrays[1].clip(0, 1), arrays[2], rows)


@frozen
class RowRecord:
    """How the `n` rows of a fit lie, for each of its responses."""

    of: Recorded
    n: float
    responses: tuple[OrderedRows, ...]

    @classmethod
    def made(cls, model: Model, keys: Keys, data: Observations, axes: Sequence[Axis] = ()) -> "RowRecord":
        """Return the record of the rows under the fitted `keys`. `axes` has one for each covariate."""
        if data.weights is not None and not data.weights.all():
            data = data.take(data.weights > 0)
        varying = {name for name, part in data.parts.items() if name in keys and part.terms != ("intercept",)}
        of: Recorded = (
            "scores" if "skew" in varying else "errors" if varying or data.is_regression else "values"
        )
        responses, x = [], model.design(keys, data)
        axes = [axis for axis in axes if axis.first < x.shape[1]]  # the model may ignore a skew's terms
        for place in range(len(data.names)):
            ends = data.y[None, :, place] if data.bounds is None else data.bounds.T
            sign = int(np.sign(data.y[:, place].min()))
            if of == "scores":
                probabilities = fitted_probabilities(model, keys, data, place)
                ends = np.where(np.isinf(ends), ends, normal_scores(probabilities))
            elif of == "errors":
                ends = model.errors_at(keys, data, ends, place)
            # The misfits of several covariates add up along the fitted location and scale.
            sums = [Axis(0, coefficients(keys)[:, place].tolist())] if data.is_regression else []
            sums += [Axis(len(data.terms), keys["scale"]["coefficients"])] if "scale" in varying else []
            rows = _ordered(ends, data, sign)
            strata = _strata([*axes, *sums] if len(axes) != 1 else axes, x, ends, data, rows)
            responses.append(replace(rows, strata=tuple(strata)))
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


def _ordered(ends: Floats, data: Observations, sign: int) -> OrderedRows:
    """Return the record of one response, from its values (1, rows) or its bounds (2, rows)."""
    recorded, values = (_censored, ends.T) if len(ends) == 2 else (_exact, ends[0])
    rows = recorded(values, data.weights, sign, data.is_survey)
    if data.clusters is None:
        return rows
    # The rows of a cluster tend to lie on the same side of a quantile, and so count for fewer.
    weights, probabilities = data.row_weights, [0.05, 0.5, 0.95]
    cuts = rows.quantile(np.array(probabilities), high=True)
    effects = [design_effect(1.0 * (ends[-1] <= cut), weights, data.clusters) for cut in cuts]
    return replace(rows, worth=rows.worth / np.interp(rows.through, probabilities, effects))


def _strata(
    axes: Sequence[Axis], x: Floats, ends: Floats, data: Observations, overall: OrderedRows
) -> Iterator[Strata]:
    """Yield the strata of the axes along which the `ends` of the rows differ most, if they differ at all."""
    if not axes:
        return
    # Each row's rank among all of them, which for a censored row is drawn from within its interval.
    ranks, weights = overall.fraction_through(ends, surely=True), data.row_weights
    ranks = ranks[0] + np.random.default_rng(0).random(len(x)) * (ranks[-1] - ranks[0])
    if len(ends) == 2:
        # A binned row takes the value of that rank if it is known, or each stratum would take as long as all.
        is_known = np.isfinite(ends).all(axis=0) & ~overall.is_censored[overall.place_of(ranks)]
        values = np.interp(ranks, overall.fractions, np.c_[overall.values, overall.upper].ravel())
        ends = np.where(is_known, values.clip(*ends), ends)
    effect = 1.0 if data.clusters is None else design_effect(ranks, weights, data.clusters)
    classes, width, found = np.searchsorted(_COMPARED_AT, ranks), len(_COMPARED_AT) + 1, []
    for axis in axes:
        bands = _bands(axis, x, data).astype(np.int16)
        counts = np.bincount(classes + width * bands.astype(int), weights, (bands.max() + 1) * width).reshape(
            -1, width
        )
        real_sizes = np.bincount(bands) if data.is_survey else counts.sum(axis=1)
        if len(kept := np.flatnonzero(real_sizes >= _FEWEST_IN_A_STRATUM)) > 1:
            found.append((_credibility(counts[kept] / effect, len(axes)), axis, bands, kept))
    data = replace(data, x=x[:, :0], parts={})
    for credibility, axis, bands, kept in sorted(found, key=lambda each: -each[0].max())[:_MOST_AXES]:
        if credibility.any():
            each = np.split(np.argsort(bands, kind="stable"), np.bincount(bands).cumsum())
            rows = tuple(_ordered(ends[:, each[band]], data.take(each[band]), overall.sign) for band in kept)
            sizes, sums = (1.0 * np.bincount(bands, own)[kept] for own in (weights, weights * axis.at(x)))
            yield Strata(axis, sums / sizes, credibility, sizes.round(6), rows)


def _bands(axis: Axis, x: Floats, data: Observations) -> Integers:
    """Return each row's stratum, counted from 0. A level has its own, as has each of a few numbers."""
    distinct, counts = np.unique(values := axis.at(x), return_counts=True)
    if axis.is_categorical or len(distinct) <= min(_MOST_BANDS, data.total_weight**0.5 / 2):
        return np.searchsorted(distinct, values)
    if data.weights is not None:
        counts = np.bincount(np.searchsorted(distinct, values), data.weights)
    count = np.clip(round(data.total_weight ** (1 / 3) / 2), 2, _MOST_BANDS)
    # The outer bands are the smaller, since a covariate thins out there and a trend strays most.
    bands = np.floor(count * np.arccos(1 - (2 * counts.cumsum() - counts) / counts.sum()) / np.pi)
    return np.searchsorted(distinct[1:][np.diff(bands) > 0], values, "right")


def _credibility(counts: Floats, axes: int) -> Floats:
    """Return James and Stein's weight for each stratum's own rows, from its `counts` (strata, classes).

    It is the share of Pearson's chi-square that chance does not explain. Over all strata, chance is put low,
    since a few rows cannot show that there is no misfit. It is less low where many `axes` each get a try, or
    many strata give the test power. A stratum that stands out from all the rest keeps its own weight.
    """
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    squares = ((counts - expected) ** 2 / expected.clip(min=1e-9)).sum(axis=1).clip(min=1e-9)
    strata, df = len(counts), counts.shape[1] - 1
    # The root of a chi-square has a standard error of 1/sqrt(2).
    errors = np.log(axes * np.clip(strata / 4, 1, 4)) - 1.5
    of_all = (np.sqrt((strata - 1) * df) + errors * np.sqrt(0.5)) ** 2 / squares.sum()
    of_each = (np.sqrt(df) + np.sqrt(np.log(strata * axes))) ** 2 / squares
    return (1 - np.minimum(of_all, of_each)).clip(min=0).round(2)


def _grid(ordered: Floats, running: Floats) -> Floats:
    """Return the edges of the cells for sorted values, before each of which lies this `running` weight.

    The grid follows the rows' units, and is placed by averages, so that no edge tells of one row.
    """
    n = running[-1]
    some = ordered[np.searchsorted(running, n * _EVEN_PROBABILITIES).clip(1, len(ordered)) - 1]
    middle = some.clip(*some[[len(some) // 8, -1 - len(some) // 8]])
    centre, gaps = middle.mean(), np.diff(sorted_distinct(some))
    # Rounded values get cells that hold at least two steps, or a count would name its rows' value.
    narrowest = 2 * median(gaps) if len(gaps) else 0
    width = max(_CELL_WIDTH * 1.5 * np.abs(middle - centre).mean(), narrowest)
    width *= width > _ROUNDING * abs(centre)  # or else the rows are tied, but for rounding
    scale = (width or max(np.ptp(ordered), abs(centre), 1.0)) / _CELL_WIDTH
    least, most = np.arcsinh((ordered[[0, -1]] - centre) / scale) / _CELL_WIDTH
    steps = np.arange(np.floor(least - 0.5 - 1e-6), np.ceil(most - 0.5 + 1e-6) + 1) + 0.5
    edges = sorted_distinct(centre + scale * np.sinh(_CELL_WIDTH * steps))
    for halvings in range(_MOST_HALVINGS):
        middles = edges[:-1] / 2 + edges[1:] / 2
        at_edges, at_middles = (running[np.searchsorted(ordered, cuts)] for cuts in (edges, middles))
        errors = np.sqrt(at_middles * (n - at_middles).clip(min=0) / min(n, _ROWS_FOR_FINEST))
        needed = np.maximum(_LEAST_ROWS, _LEAST_ERRORS * errors)  # the rows that each half must keep
        smaller, larger = np.sort([at_middles - at_edges[:-1], at_edges[1:] - at_middles], axis=0)
        # A lopsided cell is halved too, to close in on a common value or on a steep edge beside a crowd.
        half = np.diff(edges) / 2
        before, after = running[np.searchsorted(ordered, [middles - 2 * half, middles + 2 * half])]
        is_at_an_edge = (3 * smaller < larger) & (after - before >= 2 * needed) & (half >= narrowest)
        is_lopsided = is_at_an_edge | ((smaller == 0) & (larger >= needed))
        if not (is_halved := (smaller >= needed) | (is_lopsided & (halvings < _MOST_LOPSIDED))).any():
            break
        edges = sorted_distinct(np.concatenate([edges, middles[is_halved]]))
    return edges


def _lumps(ordered: Floats, running: Floats, edges: Floats) -> Integers:
    """Return the cells whose middle row is tied with enough others, or whose rows are plainly uneven."""
    at_edges = running[np.searchsorted(ordered, edges)]
    halfway = at_edges[:-1] / 2 + at_edges[1:] / 2
    middles = ordered[np.searchsorted(running, halfway).clip(1, len(ordered)) - 1]
    tied = running[np.searchsorted(ordered, middles, "right")] - running[np.searchsorted(ordered, middles)]
    counts = np.diff(at_edges)
    is_tied = np.minimum(tied, counts) >= np.maximum(_LEAST_ROWS, counts / 3)
    off_centre = np.abs((middles - edges[:-1]) / np.diff(edges) - 0.5)
    is_uneven = (off_centre > _UNEVENNESS / 2) & (off_centre * np.sqrt(counts) > 1.5)  # three standard errors
    is_uneven[np.flatnonzero(counts)[[0, -1]]] = True  # the rows end somewhere inside those
    return 1 + np.flatnonzero(is_tied | (is_uneven & (counts >= _LEAST_ROWS)))


def _exact(values: Floats, weights: Floats | None, sign: int, is_survey: bool) -> OrderedRows:
    if weights is None:
        ordered, running = np.sort(values), np.arange(len(values) + 1.0)
    else:
        order = np.argsort(values)
        ordered, running = values[order], np.r_[0, np.cumsum(weights[order])]
    # A large sampling weight is still one row, on which the grid must not close in.
    edges = _grid(ordered, np.arange(len(values) + 1.0) if is_survey else running)
    edges = _never_negative(edges, ordered[0], sign)
    counts = np.diff(np.r_[0, running[np.searchsorted(ordered, edges)], running[-1]])
    cells = np.flatnonzero(counts)
    lumps, worth = _lumps(ordered, running, edges), np.full(len(cells), running[-1])
    return OrderedRows.on_grid(edges, lumps, np.array([cells, cells]), counts[cells], worth, sign)


def _never_negative(edges: Floats, smallest: float, sign: int) -> Floats:
    """Return the edges cut off at 0 if no value is negative, lest an interval reach what cannot be."""
    return sorted_distinct(edges.clip(min=0)) if sign >= 0 and smallest >= 0 else edges


def _censored(bounds: Floats, weights: Floats | None, sign: int, is_survey: bool = False) -> OrderedRows:
    """Return the record of rows within `bounds` (rows, 2), by Turnbull's estimate."""
    bounds, places = np.unique(bounds, axis=0, return_inverse=True)
    counts = np.bincount(places.ravel(), weights).astype(float)
    # How many rows really have each value, where a row with two finite ends is half at each.
    is_end = np.isfinite(bounds)
    rows = np.bincount(places.ravel()) if is_survey else counts
    values, at = np.unique(bounds[is_end], return_inverse=True)
    rows_at = np.bincount(at, (is_end * (rows / is_end.sum(axis=1).clip(min=1))[:, None])[is_end])
    if len(bounds) > _MOST_CENSORED_ROWS:
        counts = 1.0 * np.random.default_rng(0).multinomial(_MOST_CENSORED_ROWS, counts / counts.sum())
        bounds, counts = bounds[counts > 0], counts[counts > 0]
    intervals, masses = masses_of(bounds, counts)
    # Each finite end of an interval takes its share of the interval's rows.
    is_finite = np.isfinite(intervals)
    shares = is_finite * (counts.sum() * masses / is_finite.sum(axis=1).clip(min=1))[:, None]
    ordered, running = intervals[is_finite], np.r_[0, np.cumsum(shares[is_finite])]
    # The estimate can heap many rows on one row's value, on which the grid must not close in.
    real_shares = np.minimum(shares[is_finite], rows_at[np.searchsorted(values, ordered)])
    edges = _never_negative(_grid(ordered, np.r_[0, np.cumsum(real_shares)]), ordered[0], sign)
    cells, entries = np.unique(np.searchsorted(edges, intervals, "right"), axis=0, return_inverse=True)
    # A row bears on a value unless its interval reaches both below and above it.
    is_interval, last_ends = bounds[:, 0] < bounds[:, 1], np.empty(len(cells))
    last_ends[entries.ravel()] = intervals[:, 1]
    worth = [
        counts.sum() - counts @ (is_interval & (bounds[:, 0] < end) & (bounds[:, 1] > end))
        for end in last_ends
    ]
    masses = np.bincount(entries.ravel(), masses).astype(float)
    return OrderedRows.on_grid(edges, _lumps(ordered, running, edges), cells.T, masses, np.array(worth), sign)
