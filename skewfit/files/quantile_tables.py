"""The quantiles that `match` is given: in its options, in a column for each, or in a row for each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skewfit import limits
from skewfit.errors import InputError, quoted
from skewfit.files.formulas.syntax import column_term
from skewfit.files.tables.header import probability_in
from skewfit.files.tables.table import Table
from skewfit.numerics.arrays import Floats, Mask
from skewfit.options import values, where_flag


@dataclass(frozen=True)
class QuantileSets:
    """The sets of quantiles to match, each of which gets a distribution."""

    probabilities: Floats  # (quantiles,), rising
    values: Floats  # (sets, quantiles), with NaN for none
    table: Table | None  # with a row for each set, if they came from one
    names: Sequence[str]  # its columns that describe the sets
    is_complete: Mask | None = None  # in a long table, whether each set has all the values that it lists


def numbers_for(option: str, value: object, table: Table | None) -> Floats:
    """Return an option's value for each row. A column's name wins over a number that is spelled like it."""
    if table is not None and isinstance(value, str) and table.has(value):
        return table.numbers(value)
    try:
        number = values.number(value)
    except ValueError:
        if table is not None and isinstance(value, str):
            table.resolve(value)  # raises the error that suggests a column
        raise InputError(
            f"{option} has {str(value)[:40]!r}, which is no number. To name a column, give its table too."
        ) from None
    if not math.isfinite(number):
        raise InputError(f"{option} has {number}. Give finite numbers.")
    return np.full(1 if table is None else table.n_rows, number)


def named_by_probability(table: Table) -> list[tuple[float, str]]:
    """Return the columns with names such as 0.05 or 5%, each after its probability, in rising order."""
    return sorted((probability, name) for name in table.names if (probability := probability_in(name)))


def names_itself(probability: float, value: object) -> bool:
    """Return whether a pair is like 0.05=0.05, and so most likely means a column of that name."""
    return probability_in(str(value)) == round(probability, 12)


def wide_sets(pairs: Sequence[tuple[float, object]], table: Table | None) -> QuantileSets:
    """Return one set, or one for each row, from rising probabilities with their quantiles or columns."""
    given = [value for _, value in pairs]
    if table is not None:
        # The file may spell 0.05 as 0.050, and a data frame's column may be named by the number itself.
        named = dict(named_by_probability(table))
        for place, (probability, value) in enumerate(pairs):
            if names_itself(probability, value) and not (isinstance(value, str) and table.has(value)):
                given[place] = named.get(round(probability, 12), value)
    numbers = np.column_stack([numbers_for("--quantiles", value, table) for value in given])
    if table is not None and not any(isinstance(value, str) and table.has(value) for value in given):
        raise InputError(
            f"--quantiles names no column of {table.name}, which has {quoted(table.names)}. Name them as in "
            "0.05=COLUMN, and give --header if the first row holds their names."
        )
    return QuantileSets(np.array([p for p, _ in pairs]), numbers, table, table.names if table else ())


def long_sets(table: Table, probability: str, value: str, fewest: int) -> QuantileSets:
    """Return the sets in a table with a row for each quantile, in the order in which they first appear.

    The other columns tell the sets apart. Some set must have the `fewest` quantiles that can be matched.
    """
    probability, value = table.resolve(probability), table.resolve(value)
    if probability == value:
        raise InputError(f"--probability and --value both name {value!r}. Give each its own column.")
    names = [name for name in table.names if name not in (probability, value)]
    for name in list(filter(table.is_row_index, names)):
        if len(table.labels(name).levels) == table.n_rows:  # an unnamed first column may repeat its labels
            names.remove(name)
    table, of_rows = _with_probabilities(table, probability)
    probabilities, places = np.unique(of_rows, return_inverse=True)
    limits.PROBABILITIES.check(len(probabilities), f"column {probability!r}")
    keys = np.column_stack([np.zeros(table.n_rows, int), *(table.labels(name).codes for name in names)])
    _, firsts, sets = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    firsts, sets = np.unique(firsts[sets.ravel()], return_inverse=True)  # numbered as they first appear
    sizes = np.bincount(sets)
    if sizes.max() < fewest <= len(probabilities):
        finest = max(names, key=lambda name: len(table.labels(name).levels))
        raise InputError(
            f"No set in {table.name} has the {fewest} quantiles that are needed. Rows are one set only if "
            f"they agree in {quoted(names)}. Remove any column that varies within a set, as {finest!r} may."
        )
    cells = sets * len(probabilities) + places
    if (repeats := np.delete(np.arange(len(cells)), np.unique(cells, return_index=True)[1])).size:
        row = int(repeats[0])
        raise InputError(
            f"{table.place(row)}: the probability {of_rows[row]:g} is already on {table.unit} "
            f"{table.lines[(cells == cells[row]).argmax()]}. Remove one, or add a column that tells their "
            "sets apart."
        )
    numbers = np.full((len(firsts), len(probabilities)), np.nan)
    numbers[sets, places] = table.numbers(value)
    is_complete = np.isfinite(numbers).sum(axis=1) == sizes
    return QuantileSets(probabilities, numbers, table.take(firsts), names, is_complete)


def _with_probabilities(table: Table, name: str) -> tuple[Table, Floats]:
    """Return the rows that have a probability, as those of a point forecast do not, and each one's."""
    labels = table.labels(name)
    known = [probability_in(level) for level in labels.levels]
    if None in known:
        text = labels.levels[code := known.index(None)]
        # A forecast hub's file has a column that says which kind of forecast each row is.
        kinds = (other for other in table.names if "quantile" in table.labels(other).levels)
        tests = [
            *(f"{column_term(kind)} == 'quantile'" for kind in kinds),
            f"{column_term(name)} != {text!r}",
        ]
        raise InputError(
            f"{table.place(int((labels.codes == code).argmax()), name)}: {text!r} is not a probability "
            f"between 0 and 1. Write it like 0.05 or 5%, or leave such rows out with {where_flag(tests[0])}."
        )
    if not known:
        raise InputError(f"The column {name!r} of {table.name} is empty. Name another with --probability.")
    is_kept = labels.codes >= 0
    if not is_kept.all():
        table.contents.notes.append(
            f"Left out the rows without a probability: {np.count_nonzero(~is_kept):,} of {len(is_kept):,}."
        )
    return table.take(is_kept), np.array(known)[labels.codes[is_kept]]
