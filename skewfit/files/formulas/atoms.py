"""This module reads one factor of a formula, and settles its levels, means and knots on the kept rows."""

import ast
import re
from dataclasses import dataclass

import numpy as np

from skewfit import limits
from skewfit.errors import InputError, quoted, suggestion
from skewfit.files.formulas.factors import (
    BasisSettings,
    Categorical,
    Factor,
    Numeric,
    Polynomial,
    Spline,
    Transformed,
    variables_in,
)
from skewfit.files.formulas.lags import lagged
from skewfit.files.tables.labels import find_level
from skewfit.files.tables.table import Table
from skewfit.numerics.expression import CONSTANTS, parse_expression, parse_syntax, piece

_MEASUREMENT = re.compile(r"[<>~]?\s*[-+]?\d[\d.,]*\s*[^\d\s]{1,8}")
_STATEFUL = ("center", "scale", "standardize")
# Each basis's default degree, and the names of its arguments after the first.
_BASES = {"poly": (1, ("degree",)), "bs": (3, ("df", "knots", "degree", "lower_bound", "upper_bound"))}
_MOST_LEVELS_WITH_UNITS = 20  # a few labels such as "5 mg" are doses, and more are measurements


@dataclass(frozen=True)
class Atom:
    """An atom is a factor as the user asked for it, checked against a table's columns but not yet its
    rows.
    """

    name: str
    columns: tuple[str, ...]
    is_categorical: bool = False
    baseline: str | None = None
    expression: str | None = None  # checked arithmetic, unless the atom is a column as it stands
    basis: str | None = None  # poly or bs
    settings: BasisSettings | None = None

    @property
    def identity(self) -> object:
        """This value is equal for two spellings of one factor."""
        return self.columns, self.is_categorical, self.expression, self.basis, self.settings

    @property
    def learns(self) -> bool:
        """Tell whether the atom's values depend on the rows on which it is settled."""
        nodes = ast.walk(parse_syntax(self.expression)) if self.expression else ()
        return self.basis is not None or any(_called(node) in _STATEFUL for node in nodes)


def column_atom(name: str, table: Table) -> Atom:
    """Return the atom of a column. Only a column without a single number is taken for categories."""
    column = table.resolve(name)
    return Atom(column, (column,), table.is_text(column))


def parse_atom(text: str, table: Table) -> Atom:
    """Return the atom that the text of one factor stands for, checked against the whitelist."""
    tree, name = parse_syntax(text), " ".join(text.split())
    if isinstance(tree, ast.Name):
        return column_atom(tree.id, table)
    basis, settings = None, None
    if isinstance(tree, ast.Call) and tree.args:
        if _called(tree) in ("C", "factor", "as.factor"):
            return _categorical_atom(tree, table)
        if (called := _called(tree)) in _BASES:
            basis, settings, tree = called, _settings(tree, called), tree.args[0]
    tree = _Resolver(table).visit(tree)
    columns = tuple(dict.fromkeys(node.id for node in variables_in(tree)))
    expression = _written(tree)
    parse_expression(_Learner(name, None).written_out(expression), columns)
    return Atom(name, columns, expression=expression, basis=basis, settings=settings)


def settle(atom: Atom, table: Table) -> Factor:
    """Return the factor that `atom` becomes on the complete rows in `table`."""
    if atom.is_categorical:
        return Categorical(atom.name, _levels(atom, table))
    if atom.expression is None:
        return Numeric(atom.name)
    factor = Transformed(atom.name, _Learner(atom.name, table).written_out(atom.expression))
    if atom.settings is None:
        return factor
    if atom.basis == "poly":
        return Polynomial.orthogonal_on(factor, factor.values(table), atom.settings.degree)
    return Spline.spanning(factor, factor.values(table), atom.settings)


def _called(node: ast.AST) -> str | None:
    """Return the name of the function that a node calls, if it is a call."""
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def _written(tree: ast.expr) -> str:
    """Return a syntax tree as text, with its columns in backquotes."""
    variables = variables_in(tree)
    for node in variables:
        node.id = f"`{node.id}`"
    try:
        return ast.unparse(tree)
    except (RecursionError, ValueError):
        raise InputError(
            "A factor of the formula is nested too deeply or has a vast number. Simplify it."
        ) from None
    finally:
        for node in variables:
            node.id = node.id[1:-1]


class _Resolver(ast.NodeTransformer):
    """This pass spells columns as the file does, takes off each `I()`, and writes out lags."""

    def __init__(self, table: Table) -> None:
        self.table = table

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id in CONSTANTS and node.id not in self.table.names:
            return ast.Constant(CONSTANTS[node.id])
        return ast.Name(self.table.resolve(node.id), ast.Load())

    def visit_Call(self, node: ast.Call) -> ast.expr:
        called = _called(node)
        if called in (*_BASES, "C"):
            raise InputError(
                f"{piece(node)} cannot be used here. Write {called}(column) as a term of its own."
            )
        if called is None or node.keywords:
            raise InputError(f"{piece(node)} is not allowed in a formula. Use plain calls such as log(x).")
        node.args = [self.visit(argument) for argument in node.args]
        if called in ("lag", "diff"):
            return _shifted(node, called)
        return node.args[0] if called == "I" and len(node.args) == 1 else node


def _shifted(call: ast.Call, called: str) -> ast.expr:
    """Write out `lag` or `diff`. The lag of an expression is that expression of lagged columns."""
    match call.args:
        case [now]:
            rows = 1
        case [now, ast.Constant(value=int() as rows)] if 0 < rows < 10**6:
            pass
        case _:
            raise InputError(
                f"{piece(call)} is not allowed. Write {called}(x), or {called}(x, 5) for 5 rows."
            )
    earlier = parse_syntax(_written(now))
    for variable in variables_in(earlier):
        variable.id = lagged(variable.id, rows)
    return earlier if called == "lag" else ast.BinOp(now, ast.Sub(), earlier)


class _Learner(ast.NodeTransformer):
    """This pass writes out `center` and `scale`, with the mean and standard deviation in `table`.

    Without a table it uses 0 and 1, which is enough to check the expression.
    """

    def __init__(self, name: str, table: Table | None) -> None:
        self.name = name
        self.table = table

    def written_out(self, expression: str) -> str:
        return _written(self.visit(parse_syntax(expression)))

    def visit_Call(self, node: ast.Call) -> ast.expr:
        node.args = [self.visit(argument) for argument in node.args]
        if _called(node) not in _STATEFUL:
            return node
        if len(node.args) != 1:
            raise InputError(f"{_called(node)} takes one argument, in {self.name}. Remove the others.")
        mean, sd = 0.0, 1.0
        if self.table is not None:
            values = Transformed(self.name, _written(node.args[0])).values(self.table)
            with np.errstate(all="ignore"):
                mean, sd = float(values.mean()), float(values.std(ddof=min(1, len(values) - 1)))
            if not np.isfinite(sd) or np.ptp(values) == 0:
                raise InputError(f"{self.name} is applied to constant or enormous values. Leave it out.")
        centred = ast.BinOp(node.args[0], ast.Sub(), ast.Constant(mean))
        return centred if _called(node) == "center" else ast.BinOp(centred, ast.Div(), ast.Constant(sd))


def _categorical_atom(call: ast.Call, table: Table) -> Atom:
    """Return the atom of `C(column)`, or of `C(column, 'level')` in any of its usual spellings."""
    column, *rest = [*call.args, *(keyword.value for keyword in call.keywords)]
    match rest:
        case [ast.Call(func=ast.Name(id="Treatment" | "contr.treatment"), args=args, keywords=keywords)]:
            rest = [*args, *(keyword.value for keyword in keywords)]
    match column, rest:
        case ast.Name(id=name), []:
            baseline = None
        case ast.Name(id=name), [ast.Constant(value=str() | int() | float() as level)]:
            baseline = str(level)
        case ast.Name(id=name), [ast.Name(id=truth)] if truth.lower() in ("true", "false"):
            baseline = truth
        case _:
            raise InputError(
                f"{piece(call)} is not allowed. Write C(column), or C(column, 'level') to set the baseline."
            )
    return Atom(table.resolve(name), (table.resolve(name),), is_categorical=True, baseline=baseline)


def _levels(atom: Atom, table: Table) -> tuple[str, ...]:
    """Return the levels of a categorical atom in the table, with its baseline first."""
    levels = table.labels(atom.name).levels
    is_guessed = table.is_text(atom.name) and not table.is_declared(atom.name)
    if len(levels) > _MOST_LEVELS_WITH_UNITS and all(map(_MEASUREMENT.fullmatch, levels)) and is_guessed:
        raise InputError(
            f"Column {atom.name!r} holds numbers with units, such as {quoted(levels[:2])}, which would "
            f"become {len(levels)} categories. Remove the units, or start each label with a letter."
        )
    limits.LEVELS.check(len(levels), f"column {atom.name!r}")
    if len(levels) < 2:
        raise InputError(
            f"The covariate {atom.name!r} is {quoted(levels)} in every row used, so it has no effect to "
            "estimate. Leave it out."
        )
    if atom.baseline is None:
        return levels
    if (baseline := find_level(atom.baseline, levels)) < 0:
        hint = suggestion(atom.baseline, levels)
        raise InputError(f"Column {atom.name!r} has no level {atom.baseline!r} for a baseline. {hint}")
    return (levels[baseline], *levels[:baseline], *levels[baseline + 1 :])


def _settings(call: ast.Call, basis: str) -> BasisSettings:
    """Return the checked arguments of a call to `poly` or `bs`."""
    degree, names = _BASES[basis]
    given: dict[str | None, ast.expr] = dict(zip(names, call.args[1:], strict=False))
    given |= {keyword.arg: keyword.value for keyword in call.keywords}
    if len(given) != len(call.args) - 1 + len(call.keywords) or not set(given) <= set(names):
        raise InputError(f"{piece(call)} has an unknown or repeated argument. Use {quoted(names)}.")

    def count(name: str, limit: limits.Limit) -> int | None:
        if name not in given:
            return None
        if (value := _number(given[name])) < 1 or value != int(value):
            raise InputError(f"The {name} in {piece(call)} is {value:g}. Give a whole number from 1 up.")
        limit.check(int(value), piece(call))
        return int(value)

    knots = _numbers(given["knots"]) if "knots" in given else None
    lower, upper = (
        _number(given[name]) if name in given else None for name in ("lower_bound", "upper_bound")
    )
    return BasisSettings(
        count("degree", limits.DEGREE) or degree, count("df", limits.TERMS), knots, lower, upper
    )


def _numbers(node: ast.expr) -> tuple[float, ...]:
    """Return the numbers in `[1, 2]`, `(1, 2)`, R's `c(1, 2)` or a lone `1`."""
    match node:
        case ast.List(elts=items) | ast.Tuple(elts=items) | ast.Call(func=ast.Name(id="c"), args=items):
            return tuple(map(_number, items))
    return (_number(node),)


def _number(node: ast.expr) -> float:
    number = float(parse_expression(_written(node), ())({}))
    if not np.isfinite(number):
        raise InputError(f"{piece(node)} is not a finite number. Correct the formula.")
    return number
