"""A formula's text as tokens, each factor's text as a syntax tree, and checked arithmetic on columns."""

import ast
import keyword
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from skewfit import limits
from skewfit.errors import InputError
from skewfit.numerics.arrays import Floats
from skewfit.numerics.expression import parse_expression, parse_syntax

_TOKEN = re.compile(
    r"""\s*(?: (?P<factor>(?:`[^`]*`)+) | (?P<call>[^\W\d][\w.]*\s*\( | \{) | (?P<name>[^\W\d][\w.]*)
    | (?P<number>\d[\w.]*) | (?P<operator>\*\*|%in%|[-−+*/:^()~.]) | (?P<other>\S) )""",
    re.VERBOSE,
)
_ENCLOSING = r"""`[^`]*`|'[^']*'|"[^"]*"|[(){}\[\]]"""
_DEPTHS = dict.fromkeys("({[", 1) | dict.fromkeys(")}]", -1)

# A call of one of these is a column of its own. See `derived.py`.
DERIVING_FUNCTIONS = ("coalesce", "days", "ewma", "traded")


@dataclass(frozen=True)
class Token:
    """An operator, a bracket or a number, or else the whole text of a factor such as `log(x)`."""

    text: str
    is_factor: bool = False


def column_term(column: str) -> str:
    """Return a column's name as a formula needs it."""
    return column if column.isidentifier() and not keyword.iskeyword(column) else backquoted(column)


def split_formula(formula: str) -> tuple[list[str], list[Token]]:
    """Return the text of each response, and the tokens to the right of the tilde."""
    limits.EXPRESSION_CHARACTERS.check(len(formula), "the formula")
    tokens = list(_tokens(formula))
    tildes = [place for place, token in enumerate(tokens) if token == Token("~")]
    if len(tildes) != 1 or tildes[0] == len(tokens) - 1:
        raise InputError(
            f"The formula {formula[:80]!r} needs one ~ with the covariates after it. "
            "Write it like 'y ~ x + z', or 'y ~ 1' for no covariates."
        )
    left, right = tokens[: tildes[0]], tokens[tildes[0] + 1 :]
    are_responses = all(token.is_factor or token.text == "." for token in left[::2])
    is_sum = are_responses and set(left[1::2]) <= {Token("+")}
    if left and not (is_sum and len(left) % 2):
        raise InputError(
            "Left of the ~, a formula takes only responses joined by +. Put arithmetic inside I(), as in "
            "I(a - b), and put backquotes around a name with spaces, signs or a leading digit."
        )
    responses = []
    for token in left[::2]:
        bound = re.fullmatch(r"cbind\s*\((.*).", token.text, re.DOTALL)  # R's way to list them
        responses += split_outside_brackets(bound[1], ",") if bound else [token.text]
    return list(map(str.strip, responses)), right


def with_column(text: str, column: str) -> str:
    """Return a response's text with a column in place of each dot that stands alone."""
    return re.sub(
        rf"{_ENCLOSING}|(?<![\w.])\.(?![\w.])",
        lambda found: column_term(column) if found[0] == "." else found[0],
        text,
    )


def right_side(text: str, option: str) -> list[Token]:
    """Return the tokens of an option that takes a formula's right side, with or without the tilde."""
    limits.EXPRESSION_CHARACTERS.check(len(text), option)
    tokens = list(_tokens(text.strip().removeprefix("~")))
    if not tokens or Token("~") in tokens:
        raise InputError(f"It takes the right side of a formula, like 'age + sex' or 1, not {text[:80]!r}.")
    return tokens


def _tokens(formula: str) -> Iterator[Token]:
    """Yield the tokens of a formula. A call is one token, whatever its arguments hold."""
    at = 0
    while found := _TOKEN.match(formula, at):
        kind, at = str(found.lastgroup), found.end()
        if found[kind] == "|":
            raise InputError(
                "A formula has no random effects, such as (1|firm). Give --cluster firm for errors that "
                "allow for the groups, or write C(firm) for a fixed effect of each."
            )
        if kind == "other":
            raise InputError(
                f"{found[kind]!r} is not allowed in a formula (character {at}). The operators are "
                "+ - * / : ^ and %in%. Put backquotes around a name that holds other signs."
            )
        if kind == "call":
            at = _end_of_call(formula, at)
            text = formula[found.start(kind) : at]
            yield Token(f"I({text[1:-1]})" if text[0] + text[-1] == "{}" else text, is_factor=True)
        elif found[kind] == "−":
            yield Token("-")
        else:
            yield Token(found[kind], is_factor=kind in ("factor", "name"))


def _end_of_call(text: str, start: int) -> int:
    """Return where the call ends whose bracket opens just before `start`."""
    depth = 1
    for found in re.compile(_ENCLOSING).finditer(text, start):
        if not (depth := depth + _DEPTHS.get(found[0], 0)):
            return found.end()
    raise InputError(f"The bracket at character {start} of the formula is never closed. Close it.")


def split_outside_brackets(text: str, separator: str) -> list[str]:
    """Split text at each match of `separator` that is outside all brackets and quotes."""
    parts, depth, start = [], 0, 0
    for found in re.finditer(f"{_ENCLOSING}|(?P<separator>{separator})", text, re.IGNORECASE):
        depth += _DEPTHS.get(found[0], 0)
        if found["separator"] and depth == 0:
            parts.append(text[start : found.start()])
            start = found.end()
    return [*parts, text[start:]]


def called(node: ast.AST) -> str | None:
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def variables_in(tree: ast.AST) -> list[ast.Name]:
    """Return the names in a syntax tree that stand for values rather than functions."""
    functions = {node.func for node in ast.walk(tree) if isinstance(node, ast.Call)}
    return [node for node in ast.walk(tree) if isinstance(node, ast.Name) and node not in functions]


def backquoted(name: str) -> str:
    """Return a name between backquotes, with any of its own doubled."""
    return f"`{name.replace('`', '``')}`"


def written(tree: ast.expr, is_for_people: bool = False) -> str:
    """Return a syntax tree as text. All columns are in backquotes, or for people only those that must be."""
    names = {node: node.id for node in variables_in(tree)}
    for node, name in names.items():
        node.id = column_term(name) if is_for_people else backquoted(name)
    try:
        return ast.unparse(tree)
    except (RecursionError, ValueError):
        raise InputError(
            "A factor of the formula is nested too deeply or has a vast number. Simplify it."
        ) from None
    finally:
        for node, name in names.items():
            node.id = name


class Arithmetic(ast.NodeTransformer):
    """Checked arithmetic on columns, among which is each call of a deriving function."""

    def __init__(self, text: str) -> None:
        # Each column gets a name that can be written out, since a derived one's may hold backquotes.
        self._renamed: dict[str, str] = {}
        self._expression = parse_expression(written(self.visit(parse_syntax(text))), self._renamed.values())
        self.columns = tuple(self._renamed)

    def at(self, columns: Mapping[str, Floats]) -> Floats:
        """Return the result at any values of the columns, with no check of it."""
        return self._expression({self._renamed[name]: columns[name] for name in self.columns})

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return ast.Name(self._renamed.setdefault(node.id, node.id.replace("`", "\N{PRIME}")), ast.Load())

    def visit_Call(self, node: ast.Call) -> ast.expr:
        if called(node) in DERIVING_FUNCTIONS:
            return self.visit_Name(ast.Name(written(node, is_for_people=True)))
        node.args = [self.visit(argument) for argument in node.args]
        return node
