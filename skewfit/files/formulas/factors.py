"""A factor is what a term multiplies together. It is an `Atom` until it is settled on the kept rows.

That gives it the levels, means and knots with which it can be worked out on any rows. It reads some `columns`
of a table, in which no value may be missing, and gives one or more `parts`, each with a value for every row.
"""

import ast
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from skewfit import limits
from skewfit.errors import InputError, quoted, suggestion
from skewfit.files.formulas.derived import (
    arithmetic_of,
    day_of,
    ewma_settings,
    finite_numbers,
    require_finite,
    source_of,
)
from skewfit.files.formulas.syntax import DERIVING_FUNCTIONS, Arithmetic, called, variables_in, written
from skewfit.files.tables.column import find_level
from skewfit.files.tables.table import Table
from skewfit.files.time_order import holds_dates
from skewfit.frozen import frozen
from skewfit.numerics.arrays import Floats
from skewfit.numerics.expression import CONSTANTS, parse_expression, parse_syntax, piece

_MEASUREMENT = re.compile(r"[<>~]?\s*[-+]?\d[\d.,]*\s*[^\d\s]{1,8}")
_STATEFUL = ("center", "scale", "standardize")
# Each basis's default degree, and the names of its arguments after the first.
_BASES = {"poly": (1, ("degree",)), "bs": (3, ("df", "knots", "degree", "lower_bound", "upper_bound"))}
_MOST_LEVELS_WITH_UNITS = 20  # a few labels such as "5 mg" are doses, and more are measurements


@frozen
class Factor:
    """A column of numbers as it stands. The other kinds of factor are its subclasses."""

    kind: ClassVar[str] = "column"  # its name in a saved fit
    is_categorical: ClassVar[bool] = False
    name: str

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.name,)

    @property
    def part_names(self) -> list[str]:
        return [self.name]

    @property
    def is_difference(self) -> bool:
        return len(self.columns) > 1 and "diff" in map(called, ast.walk(parse_syntax(self.name)))

    def parts(self, table: Table) -> list[Floats]:
        """Return each part's value in every row of the table."""
        return [finite_numbers(table, self.name)]


@frozen
class Categorical(Factor):
    """An indicator for each level of a column. The first level is the baseline."""

    kind, is_categorical = "categorical", True
    levels: tuple[str, ...]

    def __post_init__(self) -> None:
        if len(set(self.levels)) < len(self.levels):
            raise ValueError("A level is repeated.")

    @property
    def part_names(self) -> list[str]:
        return [f"{self.name}={level}" for level in self.levels]

    def parts(self, table: Table) -> list[Floats]:
        labels = table.labels(self.name)
        codes = labels.places_in(self.levels)
        if (unseen := codes < 0).any():
            row = int(unseen.argmax())
            level = labels.levels[labels.codes[row]]
            raise InputError(
                f"{table.place(row, self.name)}: the model has no level {level!r}. "
                f"{suggestion(level, self.levels)}"
            )
        return [(codes == code).astype(float) for code in range(len(self.levels))]


@frozen
class Transformed(Factor):
    """Arithmetic on columns.

    The means and standard deviations of `center` and `scale` are written into the expression as numbers.
    """

    kind = "expression"
    expression: str

    @cached_property
    def _checked(self) -> Arithmetic:
        return arithmetic_of(self.expression)

    @property
    def columns(self) -> tuple[str, ...]:
        return self._checked.columns

    def at(self, columns: Mapping[str, Floats]) -> Floats:
        """Return the expression at any values of its columns, with no check of the result."""
        return self._checked.at(columns)

    def values(self, table: Table) -> Floats:
        """Return the expression in each row of the table, and refuse a row where it is not finite."""
        values = self.at({column: finite_numbers(table, column) for column in self.columns})
        return require_finite(np.broadcast_to(values, table.n_rows), self.name, table, self.columns)

    def parts(self, table: Table) -> list[Floats]:
        return [self.values(table)]


@dataclass(frozen=True)
class BasisSettings:
    """The arguments of `poly` or `bs` after the first. `poly` has only the degree."""

    degree: int
    df: int | None = None
    knots: tuple[float, ...] | None = None
    lower_bound: float | None = None
    upper_bound: float | None = None


@frozen
class Polynomial(Transformed):
    """R's orthonormal polynomials, kept as the coefficients of their recurrence."""

    kind = "poly"
    centres: tuple[float, ...]
    norms: tuple[float, ...]  # squared; one more than the degree
    reach: tuple[float, ...] = (-np.inf, np.inf)  # beyond which a value is far from all that were fitted

    def __post_init__(self) -> None:
        if not self.centres or len(self.norms) != len(self.centres) + 1 or len(self.reach) != 2:
            raise ValueError("There must be one norm more than there are centres, and two ends.")
        limits.DEGREE.check(len(self.centres))
        if not all(0 < norm < np.inf for norm in self.norms):
            raise InputError(
                f"{self.name} overflows or vanishes. Lower the degree, or use scale() inside it."
            )

    @property
    def part_names(self) -> list[str]:
        return [f"{self.name}[{power + 1}]" for power in range(len(self.centres))]

    def when_outside(self, rows: str) -> str:
        return (
            f"far outside the range in which {self.name} was fitted (in all, {rows}). The curve is only a "
            "guess there. Check the units, or fit rows that reach so far."
        )

    def parts(self, table: Table) -> list[Floats]:
        values = self.values(table)
        powers: list[Floats] = [np.ones(table.n_rows)]
        with np.errstate(all="ignore"):
            for centre in self.centres:
                powers.append(_next_polynomial(values, powers, centre, self.norms))
            basis = np.array(powers[1:]) / np.sqrt(self.norms[1:])[:, None]
        return [require_finite(part, self.name, table, self.columns) for part in basis]


def _next_polynomial(values: Floats, powers: list[Floats], centre: float, norms: Sequence[float]) -> Floats:
    """Return the monic orthogonal polynomial that follows `powers`, by Forsythe's (1957) recurrence."""
    degree = len(powers) - 1
    following = (values - centre) * powers[degree]
    return following - norms[degree] / norms[degree - 1] * powers[degree - 1] if degree else following


@frozen
class Spline(Transformed):
    """A basis of B-splines without the first, as R's `bs` gives them."""

    kind = "bs"
    degree: int
    knots: tuple[float, ...]  # from the lower bound to the upper

    def __post_init__(self) -> None:
        if not 0 < self.degree <= limits.DEGREE.most or not np.isfinite(self.knots).all():
            raise ValueError("The degree or a knot is out of range.")
        steps = np.diff(self.knots)
        if steps.min() < 0 or not (steps[0] and steps[-1]):
            raise InputError(
                f"The knots of {self.name} must lie inside the range of the data. Use fewer knots or others."
            )

    @property
    def part_names(self) -> list[str]:
        return [f"{self.name}[{place}]" for place in range(1, len(self.knots) + self.degree - 1)]

    @property
    def reach(self) -> tuple[float, ...]:
        return self.knots[0], self.knots[-1]

    def when_outside(self, rows: str) -> str:
        return (
            f"outside the range of {self.name}, {self.knots[0]:g} to {self.knots[-1]:g}, so there is no "
            f"result (in all, {rows}). Check the units, or fit rows that reach so far."
        )

    def parts(self, table: Table) -> list[Floats]:
        from scipy.interpolate import BSpline

        values, lower, upper = self.values(table), self.knots[0], self.knots[-1]
        if (outside := (values < lower) | (values > upper)).any():
            row = int(outside.argmax())
            raise InputError(
                f"{table.place(row)}: {values[row]:g} is outside the range of {self.name}, {lower:g} to "
                f"{upper:g}. Leave the row out with --where, or widen lower_bound and upper_bound."
            )
        padded = np.pad(self.knots, self.degree, mode="edge")
        return list(BSpline.design_matrix(np.array(values), padded, self.degree).toarray().T[1:])


KINDS = {factor.kind: factor for factor in (Factor, Categorical, Transformed, Polynomial, Spline)}


@dataclass(frozen=True)
class Atom:
    """A factor as the user asked for it, checked against a table's columns but not its rows."""

    name: str
    columns: tuple[str, ...]
    is_categorical: bool = False
    baseline: str | None = None
    expression: str | None = None  # checked arithmetic, unless the atom is a column as it stands
    basis: str | None = None  # poly or bs
    settings: BasisSettings | None = None

    @property
    def identity(self) -> object:
        """A key that is equal for two spellings of one factor."""
        return self.columns, self.is_categorical, self.expression, self.basis, self.settings

    @property
    def learns(self) -> bool:
        """Tell whether the atom's values depend on the rows on which it is settled."""
        nodes = ast.walk(parse_syntax(self.expression)) if self.expression else ()
        return self.basis is not None or any(called(node) in _STATEFUL for node in nodes)


def _not_allowed(node: ast.AST, remedy: str) -> InputError:
    return InputError(f"{piece(node)} is not allowed. {remedy}")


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
        if called(tree) in ("C", "factor", "as.factor"):
            return _categorical_atom(tree, table)
        if (function := called(tree)) in _BASES:
            basis, settings, tree = function, _settings(tree, function), tree.args[0]
    expression = written(_Resolver(table).visit(tree))
    columns = Arithmetic(_Learner(name, None).written_out(expression)).columns
    return Atom(name, columns, expression=expression, basis=basis, settings=settings)


def settle(atom: Atom, table: Table) -> Factor:
    """Return the factor that `atom` becomes on the complete rows in `table`."""
    if atom.is_categorical:
        return Categorical(atom.name, _levels(atom, table))
    if atom.expression is None:
        return Factor(atom.name)
    factor = Transformed(atom.name, _Learner(atom.name, table).written_out(atom.expression))
    if atom.settings is None:
        return factor
    return (_polynomial if atom.basis == "poly" else _spline)(factor, factor.values(table), atom.settings)


def _polynomial(factor: Transformed, values: Floats, settings: BasisSettings) -> Factor:
    """Return the polynomials in `factor` that are orthonormal over these values of it."""
    if len(np.unique(values)) <= (degree := settings.degree):
        raise InputError(f"{factor.name} needs more than {degree} distinct values. Lower the degree.")
    powers: list[Floats] = [np.ones(len(values))]
    centres, norms = [], [float(len(values))]
    with np.errstate(all="ignore"):
        for _ in range(degree):
            centres.append(float(np.sum(values * powers[-1] ** 2) / norms[-1]))
            powers.append(_next_polynomial(values, powers, centres[-1], norms))
            norms.append(float(np.sum(powers[-1] ** 2)))
    # Far is a quarter of the range beyond it, rounded outwards so as to tell of no row's value.
    margin = np.ptp(values) / 4
    step = 2 ** np.floor(np.log2(margin / 2))
    reach = step * np.floor((values.min() - margin) / step), step * np.ceil((values.max() + margin) / step)
    return Polynomial(factor.name, factor.expression, tuple(centres), tuple(norms), tuple(map(float, reach)))


def _spline(factor: Transformed, values: Floats, settings: BasisSettings) -> Factor:
    """Return the splines in `factor`. Knots and bounds that are not set come from these values of it."""
    knots, degree = settings.knots, settings.degree
    if settings.df is not None:
        if knots is not None or settings.df < degree:
            raise InputError(
                f"{factor.name} needs either knots, or a df of at least {degree}. Give just one."
            )
        knots = tuple(np.quantile(values, np.linspace(0, 1, settings.df - degree + 2)[1:-1]).tolist())
    lower = float(values.min()) if settings.lower_bound is None else settings.lower_bound
    upper = float(values.max()) if settings.upper_bound is None else settings.upper_bound
    return Spline(factor.name, factor.expression, degree, (lower, *sorted(knots or ()), upper))


@dataclass
class _Resolver(ast.NodeTransformer):
    """A pass that spells columns as the file does, takes off each `I()`, and marks lags and dates."""

    table: Table

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id in CONSTANTS and node.id not in self.table.names:
            return ast.Constant(CONSTANTS[node.id])
        return ast.Name(self.table.resolve(node.id), ast.Load())

    def visit_Call(self, node: ast.Call) -> ast.expr:
        function = called(node)
        if function in (*_BASES, "C"):
            raise _not_allowed(node, f"Write {function}(column) as a term of its own.")
        if function is None or node.keywords:
            raise InputError(f"{piece(node)} is not allowed in a formula. Use plain calls such as log(x).")
        node.args = [self.visit(argument) for argument in node.args]
        if function in ("lag", "diff"):
            return self._in_days(_shifted(node, function))
        if function in DERIVING_FUNCTIONS and any(called(part) in _STATEFUL for part in ast.walk(node)):
            raise _not_allowed(node, f"Put center() or scale() outside {function}().")
        if function == "coalesce" and len(node.args) < 2:
            raise _not_allowed(node, "Write coalesce(a, b): a, or b where a is missing.")
        if function == "ewma":
            ewma_settings(node)
        if function == "traded" and len(node.args) != 1:
            raise _not_allowed(node, "Write traded(x), where x is a return.")
        if function == "days" and not (len(node.args) == 1 and called(node.args[0]) == "days"):
            raise InputError(f"{piece(node)} is not a difference of dates. Write one like end - start.")
        return node.args[0] if function in ("I", "days") and len(node.args) == 1 else node

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        return self._in_days(node)

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        self.generic_visit(node)
        if len(node.ops) > 1 or not (self._is_date(node.left) and self._is_date(node.comparators[0])):
            return node
        difference = self._in_days(ast.BinOp(node.left, ast.Sub(), node.comparators[0]))
        return ast.Compare(difference, node.ops, [ast.Constant(0)])

    def _in_days(self, node: ast.expr) -> ast.expr:
        """Wrap a difference of dates in `days()`, and leave anything else as it is."""
        match node:
            case ast.BinOp(left, ast.Sub(), right) if self._is_date(left) and self._is_date(right):
                return ast.Call(ast.Name("days", ast.Load()), [node], [])
        return node

    def _is_date(self, node: ast.expr) -> bool:
        """Tell whether a node is a column of dates, a date in quotes, or a choice among those."""
        match node:
            case ast.Constant(value=str() as text):
                return day_of(text) is not None
            case ast.Name(id=name):
                name = name if self.table.has(name) else source_of(name)[0]
                return holds_dates(self.table, name)
            case ast.Call(func=ast.Name(id="coalesce" | "min" | "max"), args=choices):
                return any(map(self._is_date, choices))
        return False


def _shifted(call: ast.Call, function: str) -> ast.expr:
    """Write out `lag` or `diff`. The lag of an expression is that expression of lagged columns."""
    match call.args:
        case [now]:
            rows = 1
        case [now, ast.Constant(value=int() as rows)] if 0 < rows < 10**6:
            pass
        case _:
            raise _not_allowed(call, f"Write {function}(x), or {function}(x, 5) for 5 rows.")
    earlier = parse_syntax(written(now))
    for variable in variables_in(earlier):
        column, before = source_of(variable.id)
        variable.id = f"lag({column}, {before + rows})"
    return earlier if function == "lag" else ast.BinOp(now, ast.Sub(), earlier)


@dataclass
class _Learner(ast.NodeTransformer):
    """A pass that writes out `center` and `scale`, with the mean and standard deviation in `table`.

    Without a table it uses 0 and 1, which is enough to check the expression.
    """

    name: str
    table: Table | None

    def written_out(self, expression: str) -> str:
        return written(self.visit(parse_syntax(expression)))

    def visit_Call(self, node: ast.Call) -> ast.expr:
        node.args = [self.visit(argument) for argument in node.args]
        if called(node) not in _STATEFUL:
            return node
        if len(node.args) != 1:
            raise InputError(f"{called(node)} takes one argument, in {self.name}. Remove the others.")
        mean, sd = 0.0, 1.0
        if self.table is not None:
            values = Transformed(self.name, written(node.args[0])).values(self.table)
            with np.errstate(all="ignore"):
                mean, sd = float(values.mean()), float(values.std(ddof=min(1, len(values) - 1)))
            if not np.isfinite(sd) or np.ptp(values) == 0:
                raise InputError(f"{self.name} is applied to constant or enormous values. Leave it out.")
        centred = ast.BinOp(node.args[0], ast.Sub(), ast.Constant(mean))
        return centred if called(node) == "center" else ast.BinOp(centred, ast.Div(), ast.Constant(sd))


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
            raise _not_allowed(call, "Write C(column), or C(column, 'level') to set the baseline.")
    return Atom(table.resolve(name), (table.resolve(name),), is_categorical=True, baseline=baseline)


def _levels(atom: Atom, table: Table) -> tuple[str, ...]:
    """Return the levels of a categorical atom in the table, with its baseline first."""
    levels = table.labels(atom.name).levels
    is_guessed = table.is_text(atom.name) and not table.column(atom.name).is_declared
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

    match given.get("knots"):
        case ast.List(elts=items) | ast.Tuple(elts=items) | ast.Call(func=ast.Name(id="c"), args=items):
            knots: tuple[float, ...] | None = tuple(map(_number, items))
        case lone:
            knots = (_number(lone),) if lone else None
    ends = [_number(given[name]) if name in given else None for name in ("lower_bound", "upper_bound")]
    return BasisSettings(count("degree", limits.DEGREE) or degree, count("df", limits.TERMS), knots, *ends)


def _number(node: ast.expr) -> float:
    number = float(parse_expression(written(node), ())({}))
    if not np.isfinite(number):
        raise InputError(f"{piece(node)} is not a finite number. Correct the formula.")
    return number
