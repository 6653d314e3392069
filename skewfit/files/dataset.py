"""From a table and a selection of its columns to the arrays that a fit works on."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from skewfit import limits
from skewfit.errors import InputError, quoted
from skewfit.files.formulas.atoms import settle
from skewfit.files.formulas.complete_rows import complete_rows
from skewfit.files.formulas.factors import Categorical, Factor, finite_numbers
from skewfit.files.formulas.lags import with_lags
from skewfit.files.formulas.recipe import Recipe
from skewfit.files.screening import dropped_non_detects, lump, missing_codes
from skewfit.files.selection import Selection, choose_columns
from skewfit.files.tables.table import Table
from skewfit.models.observations import Observations
from skewfit.numerics.arrays import Floats, Integers

__all__ = ["Dataset", "Selection", "build_dataset"]


@dataclass(frozen=True)
class Dataset:
    observations: Observations
    lines: Integers  # the line in the file of each kept row
    rows: Integers  # its number among the file's data rows, from 1
    rows_read: int
    rows_dropped: int
    notes: tuple[str, ...]  # the table's own included; some are warnings
    selection: Selection  # resolved: building from it again gives the same observations
    design: dict[str, Any]  # strict JSON, for `files.design.design_matrix`


def build_dataset(table: Table, selection: Selection) -> Dataset:
    """Rows with a missing value in a used column are dropped. The fit checks counts, rank and variation."""
    choice = choose_columns(table, selection)
    selection, notes = choice.selection, list(choice.notes)
    limits.RESPONSES.check(len(choice.responses))

    columns = {} if selection.weights is None else {selection.weights: False}
    saved = None if selection.design is None else Recipe.from_dict(selection.design)
    for atom in (*choice.responses, *choice.terms.atoms):
        columns |= {column: columns.get(column, True) and atom.is_categorical for column in atom.columns}
    for column, is_categorical in saved.columns.items() if saved else ():
        columns[column] = columns.get(column, True) and is_categorical
    measured = [name for name, is_label in columns.items() if not is_label and table.has(name)]
    table, about_lags = with_lags(table, columns, next(iter(selection.reserved), None))
    notes += about_lags
    complete, gaps = complete_rows(table, columns)
    kept = table if complete.all() else table.take(complete)
    dropped = table.n_rows - kept.n_rows
    if not kept.n_rows:
        if table.n_rows < table.whole().n_rows:
            raise InputError(f"Every row of this group has a missing value ({gaps}). Leave the group out.")
        raise InputError(
            f"Every row of {table.name} has a missing value ({gaps}). Leave out the columns with most gaps."
        )
    if dropped:
        notes.append(f"Dropped {dropped:,} of {table.n_rows:,} rows for a missing value ({gaps}).")

    y = np.empty((kept.n_rows, len(choice.responses)))
    for place, atom in enumerate(choice.responses):
        y[:, place] = settle(atom, kept).parts(kept)[0]
    recipe = saved or Recipe.crossing(
        [settle(atom, kept) for atom in choice.terms.atoms], choice.terms.products
    )
    weights = None if selection.weights is None else _weights(kept, selection.weights)
    names = tuple(selection.aliases.get(name, name) for name in selection.y)
    observations = Observations(y, recipe.matrix(kept), names, recipe.names, weights)
    notes += _notes_on_levels(recipe.factors)
    in_responses = {column for atom in choice.responses for column in atom.columns}
    for column in measured:
        notes += dropped_non_detects(table, column)
        notes += missing_codes(column, kept.numbers(column), column in in_responses)
    if not any(getattr(note, "code", None) == "missing-code" for note in notes):
        notes += [
            caution
            for name, values in zip(names, y.T, strict=True)
            for caution in lump(name, values, weights)
        ]
    return Dataset(
        observations,
        kept.lines,
        kept.rows,
        table.n_rows,
        dropped,
        (*table.notes, *notes),
        selection,
        recipe.to_dict(),
    )


def _weights(table: Table, column: str) -> Floats:
    weights = finite_numbers(table, column)
    if (negative := weights < 0).any():
        row = int(negative.argmax())
        raise InputError(
            f"{table.place(row, column)}: the weight {weights[row]:g} is negative. "
            "Weights count how often a row occurs, so give 0 or more."
        )
    return weights.copy()


def _notes_on_levels(factors: Sequence[Factor]) -> list[str]:
    notes = []
    for factor in factors:
        if isinstance(factor, Categorical):
            notes.append(
                f"The covariate {factor.name!r} is read as {len(factor.levels)} categories: "
                f"{quoted(factor.levels, 5)}."
            )
            notes += lookalike_notes(factor.name, factor.levels)
    return notes


def lookalike_notes(column: str, levels: Sequence[str]) -> list[str]:
    """A note if two levels differ only in case, width or a full stop, which is usually a slip."""
    seen: dict[str, str] = {}
    for level in levels:
        if (
            first := seen.setdefault(unicodedata.normalize("NFKC", level).casefold().rstrip("."), level)
        ) != level:
            return [
                f"{first!r} and {level!r} in {column!r} are kept apart. If they are one, spell them alike."
            ]
    return []
