"""This module finds a column's decimal mark, and so whether 1,234 is about one or about a thousand."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from skewfit.files.tables.options import NumberFormat
from skewfit.files.tables.records import ONE_COLUMN
from skewfit.files.tables.spelling import Kind
from skewfit.files.tables.values import Values

CERTAIN = {".": Kind.POINT, ",": Kind.COMMA}
AMBIGUOUS = {".": Kind.POINT_OR_THOUSANDS, ",": Kind.COMMA_OR_THOUSANDS}
OTHER = {".": ",", ",": "."}
_USUAL_SEPARATORS = {".": ",", ",": ";"}  # of the files that have each decimal mark
_POINT_CURRENCIES = {"$", "US$", "£", "¥", "￥", "₹"}  # whose users group thousands with a comma


@dataclass(frozen=True)
class Verdict:
    """The decimal mark that was chosen for a column."""

    mark: str | None  # None where the column is truly ambiguous
    doubtful: bool = False  # a point was assumed, although it may group thousands


def mark_shown(values: Values) -> str | None:
    """Return the mark that most of a column's unambiguous cells use, or None if it has no such cell."""
    points, commas = values.count(Kind.POINT), values.count(Kind.COMMA)
    return None if points + commas == 0 else "." if points >= commas else ","


def format_shown(values: Values, mark: str | None, sep: str | None) -> NumberFormat | None:
    """Return the format of a column that was read under `mark`, or None if no cell depends on the mark."""
    if mark is None or values.kinds.max(initial=0) <= Kind.NEUTRAL:
        return None
    return NumberFormat(mark, None if sep == ONE_COLUMN else sep)


def choose_mark(
    values: Values,
    sep: str | None,
    marks_in_table: Callable[[], set[str]],
    fitted: NumberFormat | None = None,
) -> Verdict:
    """Return a column's decimal mark. That of a `fitted` table holds, unless this one plainly has the other.

    `marks_in_table` converts every column, so it is called only when it is needed.
    """
    if not fitted or not values.count(*AMBIGUOUS.values()) or _POINT_CURRENCIES.intersection(values.units):
        return _guessed_mark(values, sep, marks_in_table)
    shown = {own} if (own := mark_shown(values)) else marks_in_table()
    if shown == {OTHER[fitted.decimal]}:
        return _guessed_mark(values, sep, marks_in_table)
    # A new separator that goes with the other mark leaves it open which of the two to believe.
    is_in_doubt = not shown and sep != fitted.sep and sep == _USUAL_SEPARATORS[OTHER[fitted.decimal]]
    if is_in_doubt and values.count(AMBIGUOUS[OTHER[fitted.decimal]]):
        return Verdict(None)
    return Verdict(fitted.decimal)


def _guessed_mark(values: Values, sep: str | None, marks_in_table: Callable[[], set[str]]) -> Verdict:
    """Return a column's decimal mark, from its own cells, the other columns or the sizes of its numbers."""
    if mark := mark_shown(values):
        return _if_credible(values, mark)
    points, commas = values.count(Kind.POINT_OR_THOUSANDS), values.count(Kind.COMMA_OR_THOUSANDS)
    if points and commas:
        return Verdict(None)
    if not commas and (not points or sep == ","):
        # A file of commas can still quote decimal commas, and its points may then group thousands.
        return Verdict(None if points and marks_in_table() == {","} else ".")

    if commas and _POINT_CURRENCIES.intersection(values.units):
        return Verdict(".")

    elsewhere = marks_in_table()
    if len(elsewhere) == 1:
        return _if_credible(values, *elsewhere)
    if commas:
        return _if_credible(values, ".") if not elsewhere and _has_bare_hundreds(values) else Verdict(None)
    # Semicolons come from the countries that group thousands with a point.
    if sep == ";" and (elsewhere or _has_bare_hundreds(values)):
        return Verdict(None)
    return Verdict(".", doubtful=sep == ";" or bool(elsewhere) or _has_bare_hundreds(values))


def _has_bare_hundreds(values: Values) -> bool:
    """Return whether the cells without a mark go up to the hundreds and no further, as 987 beside 1,234."""
    bare = np.abs(values.numbers[values.kinds == Kind.NEUTRAL.value])
    return bool(100 <= bare.max(initial=0) < 1000)


def _if_credible(values: Values, mark: str) -> Verdict:
    """Return `mark` if the other one can group thousands. In 1,234 among 1.5 and 1.61 it may be a slip."""
    as_thousands = values.kinds == AMBIGUOUS[OTHER[mark]].value
    if not as_thousands.any():
        return Verdict(mark)
    rest = np.abs(values.numbers[~as_thousands & (values.kinds > Kind.WORD.value)])
    return Verdict(None if 0 < rest.max(initial=0) < 100 else mark)
