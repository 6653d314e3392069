"""The one whitelist of arithmetic, for formulas and a perturbed distribution's `w`.

Text is parsed, checked, and evaluated by walking its tree. Nothing reaches `eval`, and every number is a
float, so an expression can neither run code nor spend hours on an enormous integer.
"""

import ast
import functools
import math
import re
import sys
from collections.abc import Callable, Collection, Mapping
from dataclasses import field

import numpy as np
from numpy.typing import ArrayLike

from skewfit import limits
from skewfit.errors import InputError, suggestion
from skewfit.frozen import frozen
from skewfit.numerics.arrays import Floats

Operation = Callable[..., Floats]


def _indicator(compare: np.ufunc) -> Operation:
    """Return a comparison that gives 0 or 1. NaN stays NaN, where NumPy would quietly answer false."""
    return lambda left, right: np.where(np.isnan(left) | np.isnan(right), np.nan, compare(left, right))


def _choose(condition: Floats, if_true: Floats, if_false: Floats) -> Floats:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, if_true, if_false))


_OF_ONE_ARGUMENT = "sin cos tan sinh cosh tanh exp expm1 log log1p log2 log10 sqrt cbrt abs sign floor ceil"
_WITH_INVERSES = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
FUNCTIONS: dict[str, Operation] = {
    **{name: getattr(np, name) for name in _OF_ONE_ARGUMENT.split()},
    **{arc + name: getattr(np, "arc" + name) for arc in ("a", "arc") for name in _WITH_INVERSES},
    "min": lambda *values: functools.reduce(np.minimum, values),
    "max": lambda *values: functools.reduce(np.maximum, values),
    "where": _choose,
}
_ARGUMENTS = {"min": (2, math.inf), "max": (2, math.inf), "where": (3, 3)}  # fewest and most, if not one
CONSTANTS = {"pi": math.pi, "e": math.e}
_OPERATORS: dict[type, Operation] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: _indicator(np.less),
    ast.LtE: _indicator(np.less_equal),
    ast.Gt: _indicator(np.greater),
    ast.GtE: _indicator(np.greater_equal),
    ast.Eq: _indicator(np.equal),
    ast.NotEq: _indicator(np.not_equal),
}
_SPELLINGS = {"^": "**", "−": "-", "#": "?"}  # "?" is a syntax error, where "#" would hide what follows it
_TOKEN = re.compile(
    r"""(?P<string>'[^']*'|"[^"]*")|`(?P<quoted>(?:[^`]|``)*)`|(?<![\w.])(?P<name>[^\W\d][\w.]*)|[\^−#]|\s+"""
    r"|(?P<glued>(?<=[\w.])(?:and|or|not|i[fns]|else|for))"  # as in 1or, of which Python's parser would warn
)


@frozen
class Expression:
    """An expression is checked arithmetic. Call it with an array for each name in `variables`."""

    text: str
    variables: tuple[str, ...]  # those that the text really uses
    constants: Mapping[str, float]
    tree: ast.expr = field(compare=False, repr=False)

    def __call__(self, values: Mapping[str, ArrayLike]) -> Floats:
        """Return the value, broadcast over all of `values`. It may be NaN or infinite."""
        arrays = {name: np.asarray(value, dtype=np.float64) for name, value in values.items()}
        known: dict[str, ArrayLike] = {**self.constants, **{name: arrays[name] for name in self.variables}}
        with np.errstate(all="ignore"):
            result = _evaluate(self.tree, known.__getitem__)
        shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
        return np.array(np.broadcast_to(result, shape), dtype=np.float64)

    def __reduce__(self) -> tuple[object, ...]:
        # Worker processes get the text, because a deep tree is too much for pickle's recursion.
        return parse_expression, (self.text, self.variables, self.constants)


def parse_expression(
    text: str, variables: Collection[str], constants: Mapping[str, float] | None = None
) -> Expression:
    """Check `text` against the whitelist. Variables hide constants, and both hide `pi` and `e`."""
    tree, numbers, used = parse_syntax(text), {**CONSTANTS, **(constants or {})}, []

    def checked(name: str) -> float:
        if name in variables:
            used.append(name)
        elif name not in numbers:
            if name in FUNCTIONS:
                raise InputError(f"{name!r} is a function. Give it an argument, as in {name}(x).")
            hint = suggestion(name, [*variables, *numbers])
            raise InputError(f"The expression uses the unknown name {_shortened(name)}. {hint}")
        return math.nan

    with np.errstate(all="ignore"):
        _evaluate(tree, checked)  # a dry run meets every node
    return Expression(text, tuple(dict.fromkeys(used)), numbers, tree)


def parse_syntax(text: str) -> ast.expr:
    """Return the syntax tree of `text`, of bounded size but not yet checked against the whitelist.

    Names are hidden from Python's parser, so `lambda`, `Sepal.Length` and anything in backquotes are
    names.
    """
    limits.EXPRESSION_CHARACTERS.check(len(text), "the expression")
    names: dict[str, str] = {}

    def hide(token: re.Match[str]) -> str:
        if token.lastgroup in ("quoted", "name"):
            names[placeholder := f"_{len(names)}"] = token[token.lastgroup].replace("``", "`")
            return f" {placeholder} "
        if token["string"]:
            # A lone backslash stands for itself, and Python's parser would warn of it.
            return repr(token["string"][1:-1].replace("\\\\", "\\"))
        return "?" if token["glued"] else _SPELLINGS.get(token[0], " ")

    try:
        tree = ast.parse(_TOKEN.sub(hide, text).strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        if not isinstance(error, SyntaxError | ValueError) or "too many nested" in str(error):
            raise InputError(
                f"Too many nested operations in {_shortened(text)}. {limits.EXPRESSION_DEPTH.remedy}"
            ) from None
        raise InputError(
            f"Cannot read the expression {_shortened(text)}. Check that its brackets pair up and that "
            "an operator stands between every two values, as in 2*x."
        ) from None
    limits.EXPRESSION_DEPTH.check(_depth(tree), "the expression")
    for node in ast.walk(tree):
        for slot in ("id", "arg", "attr"):
            if getattr(node, slot, None) in names:
                setattr(node, slot, names[getattr(node, slot)])
    return tree


def _depth(tree: ast.AST) -> int:
    """Return how deeply the operations of a tree are nested, without recursion."""
    depth, level = 0, [tree]
    while level:
        depth += any(isinstance(node, ast.expr) for node in level)
        level = [child for node in level for child in ast.iter_child_nodes(node)]
    return depth - 1


def _shortened(text: str) -> str:
    return repr(text if len(text) <= 80 else text[:77] + "...")


def piece(node: ast.AST) -> str:
    """Return a part of an expression, in quotes, for a message."""
    try:
        return _shortened(ast.unparse(node))
    except (ValueError, RecursionError):
        return "a part of the expression"


def _evaluate(node: ast.expr, value_of: Callable[[str], ArrayLike]) -> Floats:
    """Return a syntax tree's value, given that of each name. Refuse whatever is not on the whitelist."""
    match node:
        case ast.Constant(value=int() | float() as number):
            if not abs(number) <= sys.float_info.max:
                raise InputError("A number in the expression is too large. Keep numbers below 1e308.")
            return np.array(float(number))
        case ast.Name(id=name):
            return np.asarray(value_of(name), dtype=np.float64)
        case ast.UnaryOp(op=operator, operand=operand) if type(operator) in _OPERATORS:
            apply, operands = _OPERATORS[type(operator)], [operand]
        case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _OPERATORS:
            apply, operands = _OPERATORS[type(operator)], [left, right]
        case ast.Compare(left=left, ops=[test], comparators=[right]) if type(test) in _OPERATORS:
            apply, operands = _OPERATORS[type(test)], [left, right]
        case ast.Call(func=ast.Name(id=name), args=operands, keywords=[]):
            apply = _function(name, node)
        case _:
            raise InputError(
                f"{piece(node)} is not allowed in an expression. Use numbers, names, + - * / ^, "
                "one comparison at a time, and functions such as log(x)."
            )
    return apply(*[_evaluate(operand, value_of) for operand in operands])


def _function(name: str, call: ast.Call) -> Operation:
    if (known := name.removeprefix("np.")) not in FUNCTIONS:
        raise InputError(f"{_shortened(name)} is not an allowed function. {suggestion(name, FUNCTIONS)}")
    fewest, most = _ARGUMENTS.get(known, (1, 1))
    if not fewest <= len(call.args) <= most:
        count = f"{fewest}{' or more' if most > fewest else ''}"
        raise InputError(f"{piece(call)} has the wrong number of arguments. Give {name} {count}.")
    return FUNCTIONS[known]
