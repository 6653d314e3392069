"""The ways in which `backtest` splits a fit's rows into those that are fitted and those that are forecast."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skewfit.api.journal import Journal
from skewfit.errors import InputError, plural
from skewfit.files.dataset import Dataset, build_dataset
from skewfit.files.formulas.formula import FEWEST_ROWS
from skewfit.files.formulas.recipe import Recipe
from skewfit.files.selection import choose_columns
from skewfit.files.time_order import time_order
from skewfit.inference.backtest import Refit, dealt_counts, random_folds
from skewfit.models.observations import Observations
from skewfit.numerics.arrays import Floats, Integers, with_gaps

_USUAL_REFITS = 50  # more hardly change the forecasts
TRY_FOLDS = "If the rows are not a series in time, give --folds 5."


@dataclass(frozen=True)
class Split:
    """One refit's rows, as places in the `Splits`' order. A slice of them takes no memory of its own."""

    fitted: slice | Integers
    unseen: Integers
    changed: float = np.inf  # the fraction of those fitted that the split before lacked


@dataclass(frozen=True)
class Splits:
    """All the refits of a backtest. `order` has the dataset's rows from the oldest, or as they stand."""

    dataset: Dataset
    order: Integers
    each: list[Split]
    settings: dict[str, int | None]  # as the JSON gives them
    is_series: bool = False  # whether each row follows the one before it in time
    may_lack_an_order: bool = False  # whether the file's own order had to be taken for that of time
    totals: Floats | None = None  # (rows in that order, sums): as a `Refit` has them

    @classmethod
    def in_time(
        cls, dataset: Dataset, start: int | None, every: int | None, window: int | None, journal: Journal
    ) -> "Splits":
        """Return the splits forward in time. All three numbers count the table's rows, dropped ones too."""
        table, selection = dataset.table, dataset.selection
        whole = table.order or time_order(table, selection.time)
        rows, fewest = table.n_rows, FEWEST_ROWS if selection.volatility else 1
        start = (window or max(rows // 2, fewest)) if start is None else start
        every = max(1, (rows - start) // _USUAL_REFITS) if every is None else every
        shortest = min(start, start if window is None else window)
        if min(shortest, every) < 1 or start >= rows > fewest:
            raise InputError(
                f"--start, --every and --window count rows from 1 up, and --start must leave some of the "
                f"{plural(rows, 'row')} to forecast. Try --start {max(rows // 2, fewest)}."
            )
        if shortest < fewest or start >= rows:
            raise InputError(
                f"--volatility needs {fewest} rows in every refit, and some more to forecast. Give a --start "
                f"and any --window of at least {fewest}, or a longer series."
            )
        cuts, is_series = np.arange(rows + 1), whole.is_one_series and not whole.groups.any()
        if not is_series and whole.times is not None and not np.isnan(whole.times).any():
            journal.note("Many rows share a time, so each refit ends where the time changes.")
            times, whole = np.sort(whole.times), replace(whole, order=np.argsort(whole.times, kind="stable"))
            cuts[:-1] = np.searchsorted(times, times)
        else:
            journal.note(*whole.notes)
        if may_lack_an_order := whole.times is None and not table.order:
            journal.note(TRY_FOLDS)
        # How many of the rows in use come before the cut at each of the table's.
        before = np.r_[0, np.cumsum(dataset.is_kept[whole.order])][cuts]
        each, last = [], 0
        for first in range(start, rows, every):
            oldest, newest, end = before[[max(first - (window or first), 0), first, min(first + every, rows)]]
            if newest < end:
                changed = (newest - last) / max(newest - oldest, 1)
                each.append(Split(slice(oldest, newest), np.arange(newest, end), changed))
                last = newest
        if not each:
            raise InputError(f"No row after the first {start:,} is complete. Give a smaller --start.")
        settings = {"start": start, "every": every, "window": window}
        return cls(dataset, whole.take(dataset.is_kept).order, each, settings, is_series, may_lack_an_order)

    @classmethod
    def in_folds(cls, dataset: Dataset, folds: int, seed: int) -> "Splits":
        """Return the splits into random folds of about equal size, each of whole clusters."""
        data, rng, order = dataset.observations, np.random.default_rng(seed), dataset.table.order
        # Lags that stay within clusters stay within folds too.
        if order and not (data.is_clustered and order.groups.any()):
            raise InputError(
                "The model looks at earlier rows, so --folds would let it learn from the rows that it is "
                "judged by. Leave --folds out, to forecast forward in time."
            )
        fold_of = random_folds(data, folds, rng)
        if data.weights is not None and data.clusters is None:  # a survey's rows are clusters
            rows, fold_of, weights = dealt_counts(data.weights, fold_of, rng)
            table = dataset.table.take(np.flatnonzero(dataset.is_kept)[rows])
            data = replace(data.take(rows), weights=weights)
            dataset = replace(dataset, observations=data, table=table, is_kept=np.ones(len(rows), bool))
        each = [
            Split(np.flatnonzero(fold_of != fold), np.flatnonzero(fold_of == fold)) for fold in range(folds)
        ]
        return cls(dataset, np.arange(len(fold_of)), each, {"folds": folds, "seed": seed})

    def with_periods(self, weights: Floats, horizon: int) -> "Splits":
        """Return the splits with the sums that have these `weights` (sums, d), over periods of so many rows.

        A period begins at a row that has all its responses. After that, a gap is a holiday and adds nothing.
        """
        data, held = self._data, weights.any(axis=0)
        if data.bounds is not None or (horizon > 1 and not (self.is_series and data.weights is None)):
            raise InputError(
                "A sum needs exact values, and --horizon needs one series in time without weights. Leave it "
                "out, or give --by for several series."
            )
        values, totals = np.nan_to_num(data.y) @ weights.T, np.full((len(data.y), len(weights)), np.nan)
        first = free = min(split.unseen[0] for split in self.each)
        for row in np.flatnonzero(~np.isnan(data.y[:, held]).any(axis=1)):
            if free <= row <= len(values) - horizon:
                totals[row], free = values[row : row + horizon].sum(axis=0), row + horizon
        if free == first:
            raise InputError("No whole period is left to forecast. Give a smaller --start or --horizon.")
        return replace(self, totals=totals)

    @cached_property
    def _data(self) -> Observations:
        return self.dataset.observations.take(self.order)

    @cached_property
    def _learns(self) -> bool:
        """Whether any term depends on the rows that are fitted, as knots, centres and levels do."""
        choice = choose_columns(self.dataset.table.source, self.dataset.selection)
        if learning := [atom.name for atom in choice.responses if atom.learns]:
            raise InputError(
                f"{learning[0]} would be centred or scaled anew in every refit, so its forecasts could not "
                "be compared. Leave center() and scale() out of the response."
            )
        atoms = (atom for terms in (choice.terms, *choice.parts.values()) for atom in terms.atoms)
        return any(atom.learns or atom.is_categorical for atom in atoms)

    @property
    def is_chained(self) -> bool:
        """Whether each refit has the terms of the one before, and nearly its rows."""
        return not self._learns and "folds" not in self.settings

    def refit(self, split: Split) -> tuple[Integers, Refit | str]:
        """Return the unseen rows that a split's terms reach, and its refit or why it has none."""
        rows, fitted, unseen = split.unseen, self._data.take(split.fitted), None
        if self._learns:
            try:
                rows, fitted, unseen = self._with_own_terms(split, fitted)
            except InputError as error:
                return rows[:0], str(error)
        totals = None if self.totals is None else self.totals[rows]
        return rows, Refit(
            fitted, unseen or self._data.take(rows), np.inf if self._learns else split.changed, totals
        )

    def _with_own_terms(
        self, split: Split, fitted: Observations
    ) -> tuple[Integers, Observations, Observations]:
        """Return the rows reached, and the fitted and the unseen ones with the terms that the fitted give."""
        kept = self.dataset.kept
        learned = build_dataset(kept.take(self.order[split.fitted]), self.dataset.selection)
        each = [{"": own.design} | own.part_designs for own in learned.margins or [learned]]
        reached = np.concatenate([split.unseen[:0], *self._reached(split.unseen, each)])
        if not len(reached):
            raise InputError(
                "Every row to forecast has a level, or a value beyond a curve, that the fitted rows lack."
            )
        data, designs = learned.observations, self._coded(reached, each)
        unseen = [
            replace(
                own,
                y=x[""],
                x=x[""],
                parts={name: replace(part, x=x[name]) for name, part in own.parts.items()},
            )
            for own, x in zip(data.designs or [data], designs, strict=True)
        ]
        coded = (
            {"designs": tuple(unseen)}
            if data.designs
            else {key: getattr(unseen[0], key) for key in ("x", "terms", "parts")}
        )
        fitted = replace(data, weights=fitted.weights, clusters=fitted.clusters, times=fitted.times)
        return reached, fitted, replace(self._data.take(reached), **coded)

    def _coded(self, rows: Integers, each: list[dict[str, Recipe]]) -> list[dict[str, Floats]]:
        """Return the matrices of each margin's recipes, or of the model's, with NaN where it has a gap."""
        found = []
        for recipes, y in zip(each, self._data.y[rows].T, strict=False):
            table = self.dataset.kept.take(self.order[rows[~np.isnan(y)]])
            found.append({name: with_gaps(own.matrix(table), ~np.isnan(y)) for name, own in recipes.items()})
        return found

    def _reached(self, rows: Integers, recipes: list[dict[str, Recipe]]) -> Iterator[Integers]:
        """Yield runs of the rows that the recipes accept. One with a new level, say, is found by halving."""
        with suppress(InputError):
            self._coded(rows, recipes)
            yield rows
            return
        for half in np.array_split(rows, 2) if len(rows) > 1 else ():
            yield from self._reached(half, recipes)
