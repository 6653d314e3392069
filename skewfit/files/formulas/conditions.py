"""The conditions of `--below` and `--above`: a column of yes and no, a comparison with a label, or
arithmetic.
"""

import re
from dataclasses import dataclass

import numpy as np

from skewfit.errors import InputError, quoted, suggestion
from skewfit.files.formulas.atoms import parse_atom
from skewfit.files.formulas.factors import Transformed
from skewfit.files.formulas.lags import source_of
from skewfit.files.tables.table import Table
from skewfit.numerics.arrays import Floats

_TRUTHS = dict.fromkeys(("true", "t", "yes", "y"), 1.0) | dict.fromkeys(("false", "f", "no", "n"), 0.0)
_NEGATED = re.compile(r"(?:!(?!=)|not\s)\s*(.+)", re.DOTALL)
_LABELLED = re.compile(r"""(.+?)\s*([=!])=\s*(?:'([^']*)'|"([^"]*)"|(TRUE|FALSE|True|False))""", re.DOTALL)


@dataclass(frozen=True)
class Condition:
    option: str
    columns: tuple[str, ...]
    expression: Transformed | None = None
    label: str | None = None
    is_negated: bool = False

    def values(self, table: Table) -> Floats:
        """1 or 0 for each row, and NaN where that is not known."""
        if self.expression:
            found = self.expression.at({name: table.limits(name)[0] for name in self.columns})
        elif self.label is not None:
            found = self._matches(table)
        else:
            found = self._flags(table)
        if (odd := (found != 0) & (found != 1) & ~np.isnan(found)).any():
            raise InputError(
                f"{table.place(int(odd.argmax()))}: {self.option} must be true or false, or 1 or 0, and is "
                f"{found[odd][0]:g}. Write a comparison, like '{self.columns[0]} == {found[odd][0]:g}'."
            )
        return 1 - found if self.is_negated else found

    def _matches(self, table: Table) -> Floats:
        labels, known = table.labels(self.columns[0]), table.whole().labels(self.columns[0]).levels
        wanted = str(self.label)
        if wanted.casefold() in ("true", "false"):
            return np.abs(self._flags(table) - (wanted.casefold() == "false"))
        if wanted not in known:
            raise InputError(
                f"{self.option}: {self.columns[0]!r} is never {wanted!r}. {suggestion(wanted, known)}"
            )
        return np.array([*(level == wanted for level in labels.levels), np.nan])[labels.codes]

    def _flags(self, table: Table) -> Floats:
        (name,) = self.columns
        if table.has_numbers(name):
            return table.numbers(name)
        labels = table.labels(name)
        if not all(level.casefold() in _TRUTHS for level in labels.levels):
            raise InputError(
                f"{self.option} must be true or false, and {name!r} holds {quoted(labels.levels, 4)}. Write "
                "a "
                f'comparison, like "{name} == {labels.levels[0]!r}".'
            )
        return np.array([*(_TRUTHS[level.casefold()] for level in labels.levels), np.nan])[labels.codes]


def parse_condition(option: str, text: str, table: Table) -> Condition:
    text, is_negated = text.strip(), False
    if not table.has(text) and (found := _NEGATED.fullmatch(text)):
        text, is_negated = found[1], True
    if table.has(text):
        return Condition(option, (table.resolve(text),), is_negated=is_negated)
    if found := _LABELLED.fullmatch(text):
        label = next(part for part in found.groups()[2:] if part is not None)
        return Condition(
            option, (table.resolve(found[1].strip("`")),), None, label, is_negated != (found[2] == "!")
        )
    try:
        atom = parse_atom(text, table)
    except InputError as error:
        raise InputError(
            f"In {option}: {error} A condition looks like 'status == 1', or \"status == 'alive'\"."
        ) from None
    if (
        atom.learns
        or not atom.columns
        or any(source_of(name)[1] and not table.has(name) for name in atom.columns)
    ):
        raise InputError(f"{option} takes a column, or plain arithmetic on columns, like 'status == 1'.")
    expression = None if atom.expression is None else Transformed(atom.name, atom.expression)
    return Condition(option, atom.columns, expression, is_negated=is_negated)
