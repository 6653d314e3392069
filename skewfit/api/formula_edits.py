"""A fit's formula and scale, taken apart so that a cure can replace or add a term."""

from collections.abc import Mapping
from dataclasses import dataclass

from skewfit.files.dataset import Dataset
from skewfit.files.formulas.formula_text import Token, column_term, right_side, split_formula
from skewfit.options.values import split_names


@dataclass(frozen=True)
class TermList:
    """The terms of a location or a scale, as the tokens of a formula's right side."""

    tokens: list[Token]

    @classmethod
    def of_location(cls, dataset: Dataset) -> "TermList":
        """Return the terms that --formula or -x gave."""
        selection = dataset.selection
        if selection.formula:
            return cls(split_formula(selection.formula)[1])
        return cls(right_side(" + ".join(map(column_term, selection.x)) or "1", "-x"))

    @classmethod
    def of_scale(cls, dataset: Dataset) -> "TermList":
        """Return the terms that --scale gave, which may be a list of columns."""
        text, table = dataset.selection.scale, dataset.table
        if text is None or text.strip() == "1":
            return cls([])
        names = [text] if table.has(text) or "`" in text else split_names(text)
        terms = [column_term(name) if table.has(name) else name for name in names]
        return cls(right_side(" + ".join(terms), "--scale"))

    def __str__(self) -> str:
        return " ".join(token.text for token in self.tokens).replace(" : ", ":")

    @property
    def is_plain_sum(self) -> bool:
        """Whether there are several terms, and none is an interaction."""
        texts = {token.text for token in self.tokens}
        return bool({"+", "."} & texts) and not {"^", ":", "*"} & texts

    def mentions(self, text: str) -> bool:
        """Return whether any term holds this text, which is a column's term or a call."""
        return any(text in token.text for token in self.tokens)

    def plus(self, *terms: str) -> str:
        """Return the text of these terms with some more."""
        return " + ".join(terms if str(self) in ("", "1") else [str(self), *terms])

    def with_term_for(self, column: str, term: str) -> str | None:
        """Return the text with `term` in place of a column or its curve, or None if that is no step on."""
        written = column_term(column)
        plain = [token for token in self.tokens if token.text in (column, f"`{column}`")]
        curves = self._starting(f"bs({written},", f"poly({written},")
        if Token(term, True) in self.tokens:
            return None
        if curves and not (term.startswith("bs(") and all(_degrees(c.text) < _degrees(term) for c in curves)):
            return None
        if plain or curves:
            # A curve takes in the column's powers too, which would make the terms dependent.
            return self._replacing(plain + curves + self._starting(f"I({written}^", f"I({written}**"), term)
        if self.mentions(written):
            transforms = [token for token in self.tokens if token.text.endswith(f"({written})")]
            return self._replacing(transforms, term) if transforms else None
        return f"{self} - {written} + {term}" if Token(".") in self.tokens else self.plus(term)

    def _starting(self, *starts: str) -> list[Token]:
        bare = tuple(start.replace(" ", "") for start in starts)
        return [token for token in self.tokens if token.text.replace(" ", "").startswith(bare)]

    def _replacing(self, old: list[Token], term: str) -> str:
        text = str(TermList([Token(term) if token in old else token for token in self.tokens]))
        return " + ".join(dict.fromkeys(text.split(" + "))) if len(old) > 1 else text


@dataclass(frozen=True)
class WrittenModel:
    """A fit's responses and terms as a formula has them, whether or not the user wrote one."""

    responses: dict[str, str]  # the text of each, by its name in the fit
    location: TermList
    scale: TermList

    @classmethod
    def of(cls, dataset: Dataset) -> "WrittenModel":
        selection = dataset.selection
        left = split_formula(selection.formula)[0] if selection.formula else []
        written = {" ".join(text.split()) for text in left}
        texts = [name if name in written else column_term(name) for name in selection.y]
        responses = dict(zip(dataset.observations.names, texts, strict=True))
        return cls(responses, TermList.of_location(dataset), TermList.of_scale(dataset))

    def formula(self, responses: Mapping[str, str] | None = None, terms: str | None = None) -> str:
        """Return the formula with the text of some `responses` replaced, or with other `terms`."""
        left = self.responses | dict(responses or {})
        return f"{' + '.join(left.values())} ~ {terms or self.location}"


def _degrees(term: str) -> int:
    """Return the last whole number in a curve's term, which is its degree or its degrees of freedom."""
    digits = term.rstrip(") ").rpartition(",")[2].rpartition("=")[2].strip()
    return int(digits) if digits.isdecimal() else 0
