"""From a table and a selection of its columns to the arrays that a fit works on."""

import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from skewfit import limits
from skewfit.errors import InputError, quoted
from skewfit.files.censoring import censored_column, counted, counts_of, rounding_notes, transformed
from skewfit.files.formulas.atoms import Atom, settle
from skewfit.files.formulas.complete_rows import complete_rows
from skewfit.files.formulas.factors import Categorical, Factor, Transformed, finite_numbers
from skewfit.files.formulas.lags import with_lags
from skewfit.files.formulas.recipe import Recipe
from skewfit.files.screening import dropped_non_detects, lump, missing_codes
from skewfit.files.selection import SCALAR_OPTIONS, Choice, Selection, choose_columns
from skewfit.files.tables.table import Table
from skewfit.models.observations import Observations, Part, stand_ins
from skewfit.numerics.arrays import Floats, Integers, Mask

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
    part_designs: dict[str, Any]
    transforms: dict[str, Any]  # of each response that is arithmetic on one column, and the range of that
    censoring: dict[str, float] | None  # how many rows are of each kind
    covariates: Mapping[str, bool]  # the columns behind all the terms, and whether each is categories
    kept: Table  # the rows in use, with any lagged columns

    def covariate(self, name: str) -> Floats:
        """The values of one of `covariates`, or the codes of its categories."""
        return (
            self.kept.labels(name).codes.astype(float) if self.covariates[name] else self.kept.numbers(name)
        )


def build_dataset(table: Table, selection: Selection) -> Dataset:
    """Rows with a missing value in a used column are dropped. The fit checks counts, rank and variation."""
    choice = choose_columns(table, selection)
    selection, notes = choice.selection, list(choice.notes)
    limits.RESPONSES.check(len(choice.responses))
    censored = _censored_column(choice, table)
    designs = ({} if selection.design is None else {"": selection.design}) | dict(selection.part_designs)
    terms, saved = (
        {"": choice.terms, **choice.parts},
        {key: Recipe.from_dict(d) for key, d in designs.items()},
    )
    uses = [
        (column, atom.is_categorical)
        for each in terms.values()
        for atom in each.atoms
        for column in atom.columns
    ]
    covariates = _merged([*uses, *(use for recipe in saved.values() for use in recipe.columns.items())])
    in_responses = [column for atom in choice.responses for column in atom.columns]
    numeric = [*filter(None, [selection.weights]), *(name for name in in_responses if name != censored)]
    columns = _merged([*((name, False) for name in numeric), *covariates.items()])
    measured = [name for name, is_label in columns.items() if not is_label and table.has(name)]
    table, about_lags = with_lags(table, columns, next(iter(selection.reserved), None))
    notes += about_lags
    raw, missing = choice.censoring.bounds(table, censored) if censored else (None, None)
    complete, gaps = complete_rows(table, columns, missing)
    kept = _kept(table, complete, gaps, notes)

    names, raw = (
        tuple(selection.aliases.get(name, name) for name in selection.y),
        None if raw is None else raw[complete],
    )
    y, bounds, transforms = _responses(choice.responses, kept, censored, raw)
    recipes = {
        key: saved.get(key) or Recipe.crossing([settle(atom, kept) for atom in each.atoms], each.products)
        for key, each in terms.items()
    }
    notes += dict.fromkeys(
        _notes_on_levels([factor for recipe in recipes.values() for factor in recipe.factors])
    )
    recipe, weights = (
        recipes.pop(""),
        None if selection.weights is None else _weights(kept, selection.weights),
    )
    parts = {name: Part(own.matrix(kept), own.names) for name, own in recipes.items()}
    observations = Observations(y, recipe.matrix(kept), names, recipe.names, weights, bounds, parts)

    counts = None if raw is None else counts_of(raw, weights)
    for column in measured:
        notes += dropped_non_detects(table, column)
        notes += missing_codes(column, kept.numbers(column), column in in_responses)
    if censored and raw is not None and counts:
        notes += [
            f"The values of {censored!r} are {counted(counts)}.",
            *rounding_notes(raw, selection.rounded),
        ]
        notes += dropped_non_detects(table, censored)
        notes += missing_codes(
            censored, kept.limits(censored)[0][np.isfinite(raw).all(axis=1)], not selection.up_to
        )
    if not any(getattr(note, "code", None) == "missing-code" for note in notes):
        exact = observations if bounds is None else observations.take(observations.is_exact)
        for name, values in zip(names, exact.y.T, strict=True):
            notes += lump(name, values, exact.weights)
    return Dataset(
        observations,
        kept.lines,
        kept.rows,
        table.n_rows,
        table.n_rows - kept.n_rows,
        (*table.notes, *notes),
        selection,
        recipe.to_dict(),
        {name: own.to_dict() for name, own in recipes.items()},
        transforms,
        counts if choice.censoring or bounds is not None else None,
        covariates,
        kept,
    )


def _merged(uses: Iterable[tuple[str, bool]]) -> dict[str, bool]:
    """Each column, and whether it is read only as categories."""
    columns: dict[str, bool] = {}
    for column, is_categorical in uses:
        columns[column] = columns.get(column, True) and is_categorical
    return columns


def _censored_column(choice: Choice, table: Table) -> str | None:
    if len(choice.responses) == 1:
        return censored_column(choice.responses[0], table, choice.censoring)
    if given := [key for key in SCALAR_OPTIONS if getattr(choice.selection, key) is not None]:
        raise InputError(
            f"--{given[0].replace('_', '-')} is for one response, and there are {len(choice.responses)}: "
            f"{quoted(choice.selection.y, 5)}. Choose one with -y, or fit each with --each."
        )
    return None


def _kept(table: Table, complete: Mask, gaps: str, notes: list[str]) -> Table:
    if complete.all() and table.n_rows:
        return table
    if not complete.any():
        if table.n_rows < table.whole().n_rows:
            raise InputError(f"Every row of this group has a missing value ({gaps}). Leave the group out.")
        raise InputError(
            f"Every row of {table.name} has a missing value ({gaps}). Leave out the columns with most gaps."
        )
    notes.append(
        f"Dropped {np.count_nonzero(~complete):,} of {table.n_rows:,} rows for a missing value ({gaps})."
    )
    return table.take(complete)


def _responses(
    atoms: Sequence[Atom], table: Table, censored: str | None, raw: Floats | None
) -> tuple[Floats, Floats | None, dict[str, Any]]:
    """y, its bounds unless every row is exact, and what a saved fit records of each transform."""
    y, bounds, transforms = np.empty((table.n_rows, len(atoms))), None, {}
    for place, atom in enumerate(atoms):
        factor: Factor | None
        if censored and raw is not None:
            bounds, factor = transformed(atom, table, censored, raw)
            y[:, place] = stand_ins(bounds)
        else:
            factor = settle(atom, table)
            y[:, place] = factor.parts(table)[0]
        if isinstance(factor, Transformed) and len(atom.columns) == 1:
            values = table.numbers(atom.columns[0]) if raw is None else stand_ins(raw)
            span = [float(values.min()), float(values.max())]
            transforms[atom.name] = {
                "column": atom.columns[0],
                "expression": factor.expression,
                "range": span,
            }
    return y, bounds if bounds is not None and (bounds[:, 0] < bounds[:, 1]).any() else None, transforms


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
