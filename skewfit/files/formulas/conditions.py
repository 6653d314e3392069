"""The conditions of `--where`, `--below` and `--above`.

A condition is a column of yes and no, a comparison of text or of numbers, or several of those joined by
`and`, `or` and `not`. Its value in each row is 1 or 0, or NaN where a missing number leaves it unknown.
"""

import re
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from skewfit import limits
from skewfit.cautions import Caution, Mistake
from skewfit.errors import InputError, quoted, suggestion
from skewfit.files.formulas.derived import inputs_of, with_derived
from skewfit.files.formulas.factors import parse_atom
from skewfit.files.formulas.syntax import Arithmetic, split_outside_brackets
from skewfit.files.tables.column import find_level
from skewfit.files.tables.table import Table, Wanted
from skewfit.models.observations import stand_ins
from skewfit.numerics.arrays import Floats

_Test = Callable[[Table], Floats]

_TRUTHS = dict.fromkeys(("true", "t", "yes", "y"), 1.0) | dict.fromkeys(("false", "f", "no", "n"), 0.0)
# Each operator has Python's spelling and R's. The loosest comes first.
_JOINERS = {"or": r"\bor\b|\|\|?", "and": r"\band\b|&&?"}
_NOT = re.compile(r"(?:!(?!=)|not\b)\s*(.+)", re.DOTALL | re.IGNORECASE)
_IN = re.compile(
    r"(?P<left>.+?)\s*(?P<not>\bnot\s+)?(?:\bin|%in%)\s*c?[(\[](?P<items>.*)[)\]]", re.DOTALL | re.I
)
_LABEL = r"""(?P<label>'[^']*'|"[^"]*"|TRUE|FALSE|True|False|true|false)"""
_EQUALS = [
    re.compile(rf"{a}\s*(?P<sign>[=!])=\s*{b}", re.DOTALL)
    for a, b in [("(?P<left>.+?)", _LABEL), (_LABEL, "(?P<left>.+)")]
]
_MOST_CODES, _MOST_BLANK = 5, 0.2  # in a column that gives every row its status
_EXAMPLES = "A condition looks like \"status == 1\", \"status == 'alive'\" or \"code in ('U', 'UJ')\"."


class Condition:
    """The text of one option, checked against a table's columns.

    It is parsed as text and not as tokens, so that a name with spaces needs no backquotes beside a label.
    """

    def __init__(self, option: str, text: str, table: Table) -> None:
        limits.EXPRESSION_CHARACTERS.check(len(text), option)
        self.option, self.text = option, text
        self._marked = "a row to keep" if option == "--where" else "a censored row"
        self.columns: dict[str, None] = {}  # the table's own that it reads
        try:
            self.values = self._test(text, table, 0)
        except InputError as error:
            raise InputError(f"In {option}: {error} {_EXAMPLES}") from None

    def if_never_true(self, table: Table, explained: Collection[str]) -> list[str]:
        """Return a remark if the condition holds in no row of the whole source. One group may well have none.

        That is a mistake where its column gives the rows several codes, and is not among those `explained`,
        which vary for another reason. A column of remarks is mostly blank, and need not have this one.
        """
        known = table.contents.ever_true
        if self.text not in known:
            known[self.text] = (self.values(table) == 1).any() or (self.values(table.whole()) == 1).any()
        if known[self.text]:
            return []
        column = next(iter(self.columns))
        text = f"{self.option} {self.text!r} is never true, so it censors no row."
        labels, is_alone = table.whole().labels(column), len(self.columns) == 1
        if is_alone and np.ptp(labels.codes) == 0:
            return [text]
        text += (
            f" The column {column!r} holds {quoted(labels.levels, 5) or 'nothing'}. Look up which value "
            f"marks a censored row, or leave {self.option} out if none is."
        )
        has_codes = 1 < len(labels.levels) <= _MOST_CODES and np.mean(labels.codes < 0) < _MOST_BLANK
        kind = Mistake if has_codes and is_alone and column not in explained else Caution
        return [kind("never-true", text)]

    def _test(self, text: str, table: Table, depth: int) -> _Test:
        limits.EXPRESSION_DEPTH.check(depth, "the condition")
        inner = partial(self._test, table=table, depth=depth + 1)
        if test := self._on_one_column(text := text.strip(), table):
            return test
        for operator, pattern in _JOINERS.items():
            if len(parts := split_outside_brackets(text, pattern)) > 1:
                return partial(_joined, operator, list(map(inner, parts)))
        if found := _NOT.fullmatch(text):
            return partial(_negated, inner(found[1]))
        # Within one pair of brackets round the whole, nothing stands outside all brackets.
        if text[:1] + text[-1:] == "()" and split_outside_brackets(text, r"\S") == [text]:
            return inner(text[1:-1])
        if found := _IN.fullmatch(text):
            items = [item for item in split_outside_brackets(found["items"], ",") if item.strip()] or [""]
            test = partial(_joined, "or", [inner(f"{found['left']} == {item}") for item in items])
            return partial(_negated, test) if found["not"] else test
        atom = parse_atom(text, table)
        inputs = [each for name in atom.columns for each in inputs_of(name, table)]
        if atom.learns or atom.expression is None or not inputs or any(rows for _, rows in inputs):
            raise InputError("It takes a column, or plain arithmetic on the columns of the same row.")
        self.columns |= dict.fromkeys(name for name, _ in inputs)
        return partial(self._comparison, Arithmetic(atom.expression))

    def _on_one_column(self, text: str, table: Table) -> _Test | None:
        """Return the test of a lone column, or of one that is compared with a label."""
        if column := self._column(text, table):
            return partial(self._flag, column)
        found = next(filter(None, (pattern.fullmatch(text) for pattern in _EQUALS)), None)
        if not found or not (column := self._column(found["left"], table)):
            return None
        label = found["label"][1:-1] if found["label"][0] in "'\"" else found["label"]
        test, is_negated = partial(self._label, column, label.strip()), found["sign"] == "!"
        if label.casefold() in ("true", "false"):
            test, is_negated = partial(self._flag, column), is_negated != (label.casefold() == "false")
        return partial(_negated, test) if is_negated else test

    def _column(self, text: str, table: Table) -> str | None:
        name = text.strip().removeprefix("`").removesuffix("`").replace("``", "`")
        if not table.has(name):
            return None
        self.columns[table.resolve(name)] = None
        return table.resolve(name)

    def _flag(self, column: str, table: Table) -> Floats:
        """A column of yes and no, or of 1 and 0. Where it marks only some rows, a blank means no."""
        found = self._truths(column, table)
        if (
            not np.isnan(found).any()
            or (found == 0).any()
            or (self._truths(column, table.whole()) == 0).any()
        ):
            return found
        return np.nan_to_num(found)

    def _truths(self, column: str, table: Table) -> Floats:
        if table.has_numbers(column):
            return self._checked(table.numbers(column), column, table)
        labels = table.labels(column)
        if not all(level.casefold() in _TRUTHS for level in labels.levels):
            raise InputError(
                f"{self.option} must be true or false, and {column!r} holds {quoted(labels.levels, 4)}. "
                f"Compare it with the label that marks {self._marked}: \"{column} == 'LABEL'\"."
            )
        return np.array([*(_TRUTHS[level.casefold()] for level in labels.levels), np.nan])[labels.codes]

    def _label(self, column: str, label: str, table: Table) -> Floats:
        """Where a text column has the label. A blank cell is the label ''."""
        labels = table.labels(column)
        if find_level(label, labels.levels) < 0 and label.casefold() in map(str.casefold, labels.levels):
            raise InputError(
                f"{self.option}: {column!r} is never {label!r}. {suggestion(label, labels.levels)}"
            )
        return np.where(labels.codes < 0, label == "", labels.places_in([label]) == 0).astype(float)

    def _comparison(self, arithmetic: Arithmetic, table: Table) -> Floats:
        """Arithmetic on numbers or dates. A cell such as <0.5 counts as its limit."""
        table = with_derived(table, arithmetic.columns)[0]
        found = arithmetic.at({name: stand_ins(table.bounds(name)) for name in arithmetic.columns})
        return self._checked(found, arithmetic.columns[0], table)

    def _checked(self, values: Floats, column: str, table: Table) -> Floats:
        """Refuse values other than 0 and 1. Which code marks a censored row, only the data's owner knows."""
        if (odd := (values != 0) & (values != 1) & ~np.isnan(values)).any():
            codes = np.unique(values[~np.isnan(values)])
            listed = ", ".join(f"{code:g}" for code in codes[:5]) + (", ..." if len(codes) > 5 else "")
            raise InputError(
                f"{table.place(int(odd.argmax()))}: {self.option} must be true or false, or 1 or 0, and "
                f"takes the values {listed}. Look up which of them marks {self._marked}"
                f"{', such as a patient who is still alive' * (self.option != '--where')}, and write "
                f'"{column} == CODE" with that code.'
            )
        return values


def marked(table: Table, where: str | None) -> Table:
    """Return the same rows, with those of the source marked as wanted that are known to meet `where`."""
    if table.contents.wanted:
        table = replace(table, contents=replace(table.contents, wanted=None, ever_true={}))
    if where is None:
        return table
    whole = table.whole()
    condition = Condition("--where", where, whole)
    found, rows = condition.values(whole), np.zeros(len(table.contents.lines), bool)
    rows[whole.chosen] = found == 1
    if not rows[table.chosen].any():
        held = (
            f"{name!r} holds {quoted(table.labels(name).levels, 5) or 'nothing'}"
            for name in condition.columns
        )
        raise InputError(
            f"No row of {table.name} meets --where {where!r}. The column {', and '.join(held)}. Correct the "
            "condition. If there are several, a row must meet them all."
        )
    note = f"Kept the {rows.sum():,} of {len(found):,} rows where {where}."
    if unknown := np.count_nonzero(np.isnan(found)):
        note += f" A missing value leaves that unknown in {unknown:,} of the others."
    kept = whole.take(found == 1)
    pinned = tuple(name for name in condition.columns if _is_constant(kept, name))
    return replace(table, contents=replace(table.contents, wanted=Wanted(rows, pinned, note), ever_true={}))


def _is_constant(table: Table, column: str) -> bool:
    with suppress(InputError):  # Numbers are far quicker than labels, where they can be read.
        return bool(np.ptp(table.numbers(column)) == 0)
    return bool(np.ptp(table.labels(column).codes) == 0)


def _negated(test: _Test, table: Table) -> Floats:
    return 1 - test(table)


def _joined(operator: str, parts: Sequence[_Test], table: Table) -> Floats:
    """The `and` or the `or` of other tests. An unknown or unreadable part matters only if it could decide."""
    found, deciding = parts[0](table).copy(), float(operator == "or")
    for part in parts[1:]:
        if (is_open := found != deciding).any():
            own = part(table.take(is_open))  # Short of deciding, it agrees with the others or one is NaN.
            found[is_open] = np.where(own == deciding, deciding, np.maximum(own, found[is_open]))
    return found
