"""A column as categories, and how its labels are matched with the levels of a model."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skewfit.numerics.arrays import Integers, Mask

# The apostrophe that stops a spreadsheet from running a cell as a formula.
_FORMULA_GUARD = re.compile(r"^\s*'+(?=\s*[-=+@＝＋－＠])")
_TIMESTAMP = re.compile(r"(\d{4}-\d\d-\d\d)[ T](\d\d:\d\d:\d\d)(?:\.0+)?")


@dataclass(frozen=True)
class Labels:
    """A column as categories. The levels are spelled as in the source."""

    codes: Integers  # (rows,): a place in `levels`, or -1 for a missing value
    levels: tuple[str, ...]  # sorted: by value where all are numbers

    def take(self, rows: Integers | Mask | slice) -> "Labels":
        """Return the labels of those rows, with only the levels that occur in them."""
        codes = self.codes[rows]
        present = np.unique(codes[codes >= 0])
        renumbered = np.where(codes >= 0, np.searchsorted(present, codes), -1)
        return Labels(renumbered, tuple(self.levels[code] for code in present.tolist()))

    def places_in(self, levels: Sequence[str]) -> Integers:
        """Return each row's place among a model's `levels`, or -1 if its label is missing or unknown."""
        return np.array([*_find_levels(self.levels, levels), -1])[self.codes]


def tidy(text: str) -> str:
    """Return `text` without the differences that nobody can see, or a spreadsheet's guarding apostrophe."""
    text = _FORMULA_GUARD.sub("", text) if "'" in text else text
    return " ".join((text if text.isascii() else unicodedata.normalize("NFC", text)).split())


def find_level(label: str, levels: Sequence[str]) -> int:
    """Return the place of `label` among `levels`, or -1.

    The same spelling is preferred. Failing that, a level matches if it is another source's spelling of the
    same value: pandas writes True, Parquet true and Excel TRUE, and only some give a date its midnight.
    """
    return _find_levels([tidy(label)], levels)[0]


def _find_levels(labels: Sequence[str], levels: Sequence[str]) -> list[int]:
    exact = {tidy(level): place for place, level in enumerate(levels)}
    alike = {_common_spelling(level): place for level, place in reversed(exact.items())}
    return [exact.get(label, alike.get(_common_spelling(label), -1)) for label in labels]


def _common_spelling(label: str) -> str:
    """Return one spelling for all the ways in which sources write a truth value or a whole-second time."""
    if label.lower() in ("true", "false"):
        return label.lower()
    if found := _TIMESTAMP.fullmatch(label):
        return f"{found[1]} {found[2]}".removesuffix(" 00:00:00")
    return label
