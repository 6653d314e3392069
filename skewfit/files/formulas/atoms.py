"""The factors that a user asks for, before the kept rows have settled their levels, means and knots."""

import ast
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from skewfit import limits
from skewfit.errors import InputError, quoted, suggestion
from skewfit.files.formulas.factors import (
    Categorical,
    Factor,
    Numeric,
    Polynomial,
    Spline,
    Transformed,
    variables_in,
)
from skewfit.files.formulas.lags import lagged
from skewfit.files.tables.table import Table
from skewfit.numerics.arrays import Floats
from skewfit.numerics.expression import CONSTANTS, parse_expression, parse_syntax, piece

_MEASUREMENT = re.compile(r"[<>~]?\s*[-+]?\d[\d.,]*\s*[^\d\s]{1,8}")
_STATEFUL = ("center", "scale", "standardize")
# The arguments after the first, in order, with their defaults.
_SETTINGS: dict[str, dict[str, Any]] = {
    "poly": {"degree": 1},
    "bs": {"df": None, "knots": None, "degree": 3, "lower_bound": None, "upper_bound": None},
}


@dataclass(frozen=True)
class Atom:
    name: str
    columns: tuple[str, ...]
    is_categorical: bool = False
    baseline: str | None = None
    expression: str | None = None  # checked arithmetic, unless the atom is a column as it stands
    basis: str | None = None  # poly or bs
    settings: tuple[tuple[str, Any], ...] = ()

    @property
    def identity(self) -> object:
        """Equal for two spellings of one factor."""
        return self.columns, self.is_categorical, self.expression, self.basis, self.settings

    @property
    def learns(self) -> bool:
        """Whether its values depend on the rows that it was first given."""
        nodes = ast.walk(parse_syntax(self.expression)) if self.expression else ()
        return self.basis is not None or any(_called(node) in _STATEFUL for node in nodes)


def column_atom(name: str, table: Table) -> Atom:
    """A covariate by name. Only a column without a single number is taken for categories."""
    column = table.resolve(name)
    return Atom(column, (column,), table.is_text(column))


def parse_atom(text: str, table: Table) -> Atom:
    """One factor of a formula, checked against the whitelist."""
    tree, name = parse_syntax(text), " ".join(text.split())
    if isinstance(tree, ast.Name):
        return column_atom(tree.id, table)
    basis, settings = None, {}
    if isinstance(tree, ast.Call) and tree.args:
        if _called(tree) in ("C", "factor", "as.factor"):
            return _categorical_atom(tree, table)
        if (called := _called(tree)) in _SETTINGS:
            basis, settings, tree = called, _settings(tree, _SETTINGS[called]), tree.args[0]
    tree = _Resolver(table).visit(tree)
    columns = tuple(dict.fromkeys(node.id for node in variables_in(tree)))
    expression = _written(tree)
    parse_expression(_Learner(name, None).written_out(expression), columns)
    return Atom(name, columns, expression=expression, basis=basis, settings=tuple(settings.items()))


def settle(atom: Atom, table: Table) -> Factor:
    """The factor that `atom` becomes on the complete rows in `table`."""
    if atom.is_categorical:
        return Categorical(atom.name, _levels(atom, table))
    if atom.expression is None:
        return Numeric(atom.name)
    factor = Transformed(atom.name, _Learner(atom.name, table).written_out(atom.expression))
    if atom.basis is None:
        return factor
    build = _polynomial if atom.basis == "poly" else _spline
    return build(factor, factor.values(table), **dict(atom.settings))


def _called(node: ast.AST) -> str | None:
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def _written(tree: ast.expr) -> str:
    """The tree as text, with its columns in backquotes."""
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
    """Spells columns as the file does, and takes off each `I()`."""

    def __init__(self, table: Table) -> None:
        self.table = table

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id in CONSTANTS and node.id not in self.table.names:
            return ast.Constant(CONSTANTS[node.id])
        return ast.Name(self.table.resolve(node.id), ast.Load())

    def visit_Call(self, node: ast.Call) -> ast.expr:
        called = _called(node)
        if called in (*_SETTINGS, "C"):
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
    """All arithmetic is row by row, so the lag of an expression is that expression of lagged columns."""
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
    """Writes out `center` and `scale` with the mean and standard deviation of `table`, or else 0 and 1."""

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
    column, *rest = [*call.args, *(keyword.value for keyword in call.keywords)]
    match rest:
        case [ast.Call(func=ast.Name(id="Treatment" | "contr.treatment"), args=args, keywords=keywords)]:
            rest = [*args, *(keyword.value for keyword in keywords)]
    match column, rest:
        case ast.Name(id=name), []:
            baseline = None
        case ast.Name(id=name), [ast.Constant(value=str() | int() | float() as level)]:
            baseline = str(level)
        case _:
            raise InputError(
                f"{piece(call)} is not allowed. Write C(column), or C(column, 'level') to set the baseline."
            )
    return Atom(table.resolve(name), (table.resolve(name),), is_categorical=True, baseline=baseline)


def _levels(atom: Atom, table: Table) -> tuple[str, ...]:
    levels = table.labels(atom.name).levels
    is_guessed = table.is_text(atom.name) and not table.is_declared(atom.name)
    if len(levels) > 20 and all(map(_MEASUREMENT.fullmatch, levels)) and is_guessed:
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
    if atom.baseline not in levels:
        hint = suggestion(atom.baseline, levels)
        raise InputError(f"Column {atom.name!r} has no level {atom.baseline!r} for a baseline. {hint}")
    return (atom.baseline, *(level for level in levels if level != atom.baseline))


def _settings(call: ast.Call, defaults: dict[str, Any]) -> dict[str, Any]:
    given: dict[str | None, ast.expr] = dict(zip(defaults, call.args[1:], strict=False))
    given |= {keyword.arg: keyword.value for keyword in call.keywords}
    if len(given) != len(call.args) - 1 + len(call.keywords) or not set(given) <= set(defaults):
        raise InputError(f"{piece(call)} has an unknown or repeated argument. Use {quoted(defaults)}.")
    settings = dict(defaults)
    for key, node in given.items():
        if key != "knots":
            settings[str(key)] = _number(node)
        elif isinstance(node, ast.List | ast.Tuple):
            settings[key] = tuple(map(_number, node.elts))
        else:
            is_vector = isinstance(node, ast.Call) and _called(node) == "c"
            settings[key] = tuple(map(_number, getattr(node, "args", []) if is_vector else [node]))
    for key, limit in [("degree", limits.DEGREE), ("df", limits.TERMS)]:
        if (count := settings.get(key)) is not None:
            if count < 1 or count != int(count):
                raise InputError(f"The {key} in {piece(call)} is {count:g}. Give a whole number from 1 up.")
            limit.check(count, piece(call))
            settings[key] = int(count)
    return settings


def _number(node: ast.expr) -> float:
    number = float(parse_expression(_written(node), ())({}))
    if not np.isfinite(number):
        raise InputError(f"{piece(node)} is not a finite number. Correct the formula.")
    return number


def _polynomial(factor: Transformed, values: Floats, degree: int) -> Polynomial:
    from formulaic.transforms import poly

    if len(np.unique(values)) <= degree:
        raise InputError(f"{factor.name} needs more than {degree} distinct values. Lower the degree.")
    state: dict[str, dict[int, float]] = {}
    with np.errstate(all="ignore"):
        poly(values, degree=degree, _state=state)
    centres, norms = (tuple(float(v) for _, v in sorted(state[key].items())) for key in ("alpha", "norms2"))
    return Polynomial(factor.name, factor.expression, centres, norms)


def _spline(
    factor: Transformed,
    values: Floats,
    df: int | None,
    knots: tuple[float, ...] | None,
    degree: int,
    lower_bound: float | None,
    upper_bound: float | None,
) -> Spline:
    if df is not None:
        if knots is not None or df < degree:
            raise InputError(
                f"{factor.name} needs either knots, or a df of at least {degree}. Give just one."
            )
        knots = tuple(np.quantile(values, np.linspace(0, 1, df - degree + 2)[1:-1]).tolist())
    lower = float(values.min()) if lower_bound is None else lower_bound
    upper = float(values.max()) if upper_bound is None else upper_bound
    return Spline(factor.name, factor.expression, degree, (lower, *sorted(knots or ()), upper))
