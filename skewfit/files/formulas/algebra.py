"""This module applies a formula's operators, with R's precedence and meaning, to numbered factors."""

from collections.abc import Callable, Sequence

from skewfit import limits
from skewfit.errors import InputError

Term = tuple[int, ...]  # the numbers of the factors that it multiplies
Word = str | list[Term]  # an operator, a bracket or a number; or the terms that a factor or a dot stands for

_LEVELS = (("+", "-"), ("*", "/"), ("%in%",), (":",))  # of precedence, from the lowest
_DEEPEST = 40  # brackets within brackets; far below the depth at which Python's stack overflows
_UNREADABLE = (
    "Cannot read the right side of the formula. Check that its brackets pair up and that an operator stands "
    "between every two terms. Put backquotes around a name with spaces."
)


def expand_terms(words: Sequence[Word]) -> tuple[list[Term], bool]:
    """Return the terms of a right side, those of lower order first, and whether it has an intercept."""
    parser = _Parser(words)
    terms = parser.operation(0)
    if parser.waiting:
        raise InputError(_UNREADABLE)
    return sorted(terms, key=len), parser.intercept


def _distinct(terms: Sequence[Term]) -> list[Term]:
    """Return the terms without repeats. The order of a term's factors does not tell it from another."""
    found: dict[frozenset[int], Term] = {}
    for term in terms:
        found.setdefault(frozenset(term), tuple(dict.fromkeys(term)))
    limits.TERMS.check(len(found), "the formula")
    return list(found.values())


class _Parser:
    """This is a recursive-descent parser of the right side of a formula.

    A 1 or a 0 is no term. Wherever it stands, it sets the intercept of the whole model.
    """

    def __init__(self, words: Sequence[Word]) -> None:
        self.waiting, self.intercept = list(reversed(words)), True
        self._is_removing, self._products, self._depth = False, 0, 0

    def _takes(self, *operators: str) -> str | None:
        """Remove and return the next word if it is one of the operators."""
        word = self.waiting[-1] if self.waiting else None
        return str(self.waiting.pop()) if word in operators else None

    def operation(self, level: int) -> list[Term]:
        """Parse a run of operands joined by the operators of that level of precedence."""
        if level == len(_LEVELS):
            return self._signed()
        terms = self.operation(level + 1)
        while operator := self._takes(*_LEVELS[level]):
            if operator == "-":
                removed = set(map(frozenset, self._removed(lambda: self.operation(level + 1))))
                terms = [term for term in terms if frozenset(term) not in removed]
            else:
                terms = _distinct(self._joined(terms, operator, self.operation(level + 1)))
        return terms

    def _removed(self, operand: Callable[[], list[Term]]) -> list[Term]:
        """Parse what follows a minus sign, where 1 and 0 swap their meanings."""
        self._is_removing = not self._is_removing
        terms = operand()
        self._is_removing = not self._is_removing
        return terms

    def _joined(self, left: list[Term], operator: str, right: list[Term]) -> list[Term]:
        """Return the terms of `left operator right`."""
        if operator == "+":
            return left + right
        if not (left and right):
            raise InputError(
                f"One side of a {operator} in the formula has no terms, as 1 or a - a has none. "
                "Write the terms out, joined by +."
            )
        self._products += len(left) * len(right)
        limits.PRODUCTS.check(self._products, "the formula")
        if operator == "%in%":
            return [term + sum(right, ()) for term in left]
        if operator == "/":
            return left + [sum(left, ()) + term for term in right]
        products = [one + other for one in left for other in right]
        return left + right + products if operator == "*" else products

    def _signed(self) -> list[Term]:
        """Parse an operand with any signs before it."""
        self._depth += 1
        if self._depth > _DEEPEST:
            raise InputError(f"The formula is nested over {_DEEPEST} deep. Write it with fewer brackets.")
        if (sign := self._takes("+", "-")) == "-":
            self._removed(self._signed)
            terms = []
        else:
            terms = self._signed() if sign else self._power()
        self._depth -= 1
        return terms

    def _power(self) -> list[Term]:
        """Parse an operand, and cross it with itself if a power follows."""
        terms = base = self._operand()
        if operator := self._takes("^", "**"):
            order = self.waiting.pop() if self.waiting else ""
            # R reads x^2 as x crossed with itself, which is x, and says nothing.
            if len(base) < 2 or not (isinstance(order, str) and order.isdecimal() and 0 < float(order) < 100):
                raise InputError(
                    f"In a formula, {operator} only crosses a sum with itself, as in (a + b + c){operator}2. "
                    f"For a power, write I(x{operator}2)."
                )
            for _ in range(int(order) - 1):
                terms = _distinct(self._joined(terms, ":", base))
        return terms

    def _operand(self) -> list[Term]:
        """Parse a factor, a 0 or 1, or a formula in brackets."""
        word = self.waiting.pop() if self.waiting else ""
        if isinstance(word, list):
            return word
        if word in ("0", "1"):
            self.intercept = (word == "1") != self._is_removing
            return []
        if word[:1].isdigit():
            raise InputError(
                f"The number {word[:20]} cannot be a term. Put arithmetic inside I(), as in I(2*x), and put "
                "backquotes around a name that starts with a digit."
            )
        if word == "(":
            terms = self.operation(0)
            if self._takes(")"):
                return terms
        raise InputError(_UNREADABLE)
