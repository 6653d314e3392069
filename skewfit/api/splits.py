"""The ways in which `backtest` splits a fit's rows into those that are fitted and those that are forecast."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skewfit.api.journal import Journal
from skewfit.errors import InputError, plural
from skewfit.files.dataset import Dataset, build_dataset
from skewfit.files.formulas.recipe import Recipe
from skewfit.files.selection import choose_columns
from skewfit.files.time_order import time_order
from skewfit.inference.backtest.refits import Refit
from skewfit.models.observations import Observations
from skewfit.numerics.arrays import Integers

_USUAL_REFITS = 50  # a judgement: more hardly change the forecasts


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

    @classmethod
    def in_time(
        cls, dataset: Dataset, start: int | None, every: int | None, window: int | None, journal: Journal
    ) -> "Splits":
        """Return the splits forward in time. All three numbers count the table's rows, dropped ones too."""
        table, selection = dataset.table, dataset.selection
        whole = table.order or time_order(table, selection.time)
        journal.note(*whole.notes)
        rows = table.n_rows
        start = (window or rows // 2) if start is None else start
        every = max(1, (rows - start) // _USUAL_REFITS) if every is None else every
        if min(start, every, 1 if window is None else window) < 1 or start >= rows:
            raise InputError(
                f"--start, --every and --window count rows from 1 up, and --start must leave some of the "
                f"{plural(rows, 'row')} to forecast. Try --start {rows // 2}."
            )
        # How many of the rows in use come before each of the table's.
        before = np.r_[0, np.cumsum(dataset.is_kept[whole.order])]
        each, last = [], 0
        for first in range(start, rows, every):
            oldest, newest, end = before[[max(first - (window or first), 0), first, min(first + every, rows)]]
            if newest < end:
                each.append(
                    Split(
                        slice(oldest, newest),
                        np.arange(newest, end),
                        (newest - last) / max(newest - oldest, 1),
                    )
                )
                last = newest
        if not each:
            raise InputError(f"No row after the first {start:,} is complete. Give a smaller --start.")
        return cls(
            dataset,
            whole.take(dataset.is_kept).order,
            each,
            {"start": start, "every": every, "window": window},
        )

    @classmethod
    def in_folds(cls, dataset: Dataset, folds: int, seed: int) -> "Splits":
        """Return the splits into random folds of about equal size, each of whole clusters."""
        data = dataset.observations
        if dataset.table.order:
            raise InputError(
                "The model looks at earlier rows, so --folds would let it learn from the rows that it is "
                "judged by. Leave --folds out, to forecast forward in time."
            )
        units = np.arange(len(data.y)) if data.clusters is None else data.clusters
        if not 2 <= folds <= (count := units.max() + 1):
            noun = "rows" if data.clusters is None else "clusters"
            raise InputError(
                f"--folds must be from 2 to the number of {noun}, which is {count:,}. Try --folds "
                f"{min(5, count)}."
            )
        fold_of = np.random.default_rng(seed).permutation(count)[units] % folds
        each = [
            Split(np.flatnonzero(fold_of != fold), np.flatnonzero(fold_of == fold)) for fold in range(folds)
        ]
        return cls(dataset, np.arange(len(data.y)), each, {"folds": folds, "seed": seed})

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
        if not self._learns:
            return split.unseen, Refit(
                self._data.take(split.fitted), self._data.take(split.unseen), split.changed
            )
        try:
            return self._with_own_terms(split)
        except InputError as error:
            return split.unseen[:0], str(error)

    def _with_own_terms(self, split: Split) -> tuple[Integers, Refit]:
        kept = self.dataset.kept
        learned = build_dataset(kept.take(self.order[split.fitted]), self.dataset.selection)
        recipes = {
            name: Recipe.from_dict(design)
            for name, design in ({"": learned.design} | learned.part_designs).items()
        }
        reached = np.concatenate([split.unseen[:0], *self._reached(split.unseen, list(recipes.values()))])
        table, own = kept.take(self.order[reached]), learned.observations
        if not len(reached):
            raise InputError(
                "Every row to forecast has a level, or a value beyond a curve, that the fitted rows lack."
            )
        parts = {name: replace(part, x=recipes[name].matrix(table)) for name, part in own.parts.items()}
        unseen = replace(self._data.take(reached), x=recipes[""].matrix(table), terms=own.terms, parts=parts)
        return reached, Refit(own, unseen, np.inf)

    def _reached(self, rows: Integers, recipes: list[Recipe]) -> Iterator[Integers]:
        """Yield runs of the rows that the recipes accept. One with a new level, say, is found by halving."""
        with suppress(InputError):
            for recipe in recipes:
                recipe.matrix(self.dataset.kept.take(self.order[rows]))
            yield rows
            return
        for half in np.array_split(rows, 2) if len(rows) > 1 else ():
            yield from self._reached(half, recipes)
