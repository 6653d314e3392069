"""The factors that terms multiply together. Each holds all it needs to be worked out again on new rows.

`parts(table)` assumes that no row lacks a value in the factor's `columns`.
"""

import ast
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from skewfit.errors import InputError, suggestion
from skewfit.files.tables.column import tidy
from skewfit.files.tables.table import Table
from skewfit.models.observations import treatment_dummies
from skewfit.numerics.arrays import Floats
from skewfit.numerics.expression import Expression, parse_expression, parse_syntax


def finite_numbers(table: Table, column: str) -> Floats:
    """A column with NaN for its missing values, and no infinite ones."""
    numbers = table.numbers(column)
    if (infinite := np.isinf(numbers)).any():
        raise InputError(
            f"{table.place(int(infinite.argmax()), table.resolve(column))}: the value is infinite. "
            "Correct it, or give --na inf --na=-inf to drop such rows."
        )
    return numbers


def require_finite(values: Floats, name: str, table: Table, columns: tuple[str, ...]) -> Floats:
    """Refuse a row that a transform has ruined. Dropping it would bias the fit without a word."""
    ruined = ~np.isfinite(values)
    if ruined.any():
        row = int(ruined.argmax())
        inputs = " and ".join(f"{column} is {table.numbers(column)[row]:g}" for column in columns)
        raise InputError(
            f"{table.place(row)}: {name} is {'undefined' if np.isnan(values[row]) else 'infinite'}"
            f"{' where ' + inputs if inputs else ''} (in all, {ruined.sum():,} of {len(values):,} rows). "
            "Change the transform, or remove those rows."
        )
    return values


def variables_in(tree: ast.AST) -> list[ast.Name]:
    """The names in a tree that stand for values rather than functions."""
    functions = {node.func for node in ast.walk(tree) if isinstance(node, ast.Call)}
    return [node for node in ast.walk(tree) if isinstance(node, ast.Name) and node not in functions]


@dataclass(frozen=True)
class Numeric:
    """A column as it stands."""

    kind: ClassVar[str] = "column"
    name: str

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.name,)

    @property
    def part_names(self) -> list[str]:
        return [self.name]

    def parts(self, table: Table) -> list[Floats]:
        return [finite_numbers(table, self.name)]


@dataclass(frozen=True)
class Categorical:
    """An indicator for each level. The first level is the baseline."""

    kind: ClassVar[str] = "categorical"
    name: str
    levels: tuple[str, ...]

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.name,)

    @property
    def part_names(self) -> list[str]:
        return list(treatment_dummies(self.name, np.zeros(0, int), self.levels, drop_first=False))

    def parts(self, table: Table) -> list[Floats]:
        labels = table.labels(self.name)
        code_of = {tidy(level): code for code, level in enumerate(self.levels)}
        codes = np.array([code_of.get(level, -1) for level in labels.levels], int)[labels.codes]
        if (unseen := codes < 0).any():
            row = int(unseen.argmax())
            level = labels.levels[labels.codes[row]]
            raise InputError(
                f"{table.place(row, self.name)}: the model has no level {level!r}. "
                f"{suggestion(level, self.levels)}"
            )
        return list(treatment_dummies(self.name, codes, self.levels, drop_first=False).values())


@dataclass(frozen=True)
class Transformed:
    """Arithmetic on columns. What `center` and `scale` learnt is written into the expression as numbers."""

    kind: ClassVar[str] = "expression"
    name: str
    expression: str

    @cached_property
    def _checked(self) -> Expression:
        names = {node.id for node in variables_in(parse_syntax(self.expression))}
        return parse_expression(self.expression, names)

    @property
    def columns(self) -> tuple[str, ...]:
        return self._checked.variables

    @property
    def part_names(self) -> list[str]:
        return [self.name]

    def at(self, columns: Mapping[str, Floats]) -> Floats:
        """At any values, with no check of the result."""
        return self._checked(columns)

    def values(self, table: Table) -> Floats:
        values = self.at({column: finite_numbers(table, column) for column in self.columns})
        return require_finite(np.broadcast_to(values, table.n_rows), self.name, table, self.columns)

    def parts(self, table: Table) -> list[Floats]:
        return [self.values(table)]


@dataclass(frozen=True)
class Polynomial(Transformed):
    """R's orthonormal polynomials, kept as the coefficients of their three-term recurrence."""

    kind: ClassVar[str] = "poly"
    centres: tuple[float, ...]
    norms: tuple[float, ...]  # squared; one more than the degree

    def __post_init__(self) -> None:
        if not self.centres or len(self.norms) != len(self.centres) + 1:
            raise InputError(f"{self.name} needs one norm more than it has centres. Fit the model again.")
        if not all(0 < norm < np.inf for norm in self.norms):
            raise InputError(
                f"{self.name} overflows or vanishes. Lower the degree, or use scale() inside it."
            )

    @property
    def part_names(self) -> list[str]:
        return [f"{self.name}[{power + 1}]" for power in range(len(self.centres))]

    def parts(self, table: Table) -> list[Floats]:
        from formulaic.transforms import poly

        state = {"alpha": dict(enumerate(self.centres)), "norms2": dict(enumerate(self.norms))}
        with np.errstate(all="ignore"):
            basis = np.asarray(poly(self.values(table), degree=len(self.centres), _state=state))
        return [require_finite(part, self.name, table, self.columns) for part in basis.T]


@dataclass(frozen=True)
class Spline(Transformed):
    """B-splines without the first, as R's `bs` gives them."""

    kind: ClassVar[str] = "bs"
    degree: int
    knots: tuple[float, ...]  # from the lower bound to the upper

    def __post_init__(self) -> None:
        inner = self.knots[1:-1]
        is_ordered = len(self.knots) > 1 and list(self.knots) == sorted(self.knots)
        if not is_ordered or self.knots[0] in (*inner, self.knots[-1]) or self.knots[-1] in inner:
            raise InputError(
                f"The knots of {self.name} must lie inside the range of the data. Use fewer knots or others."
            )

    @property
    def part_names(self) -> list[str]:
        return [f"{self.name}[{place}]" for place in range(1, len(self.knots) + self.degree - 1)]

    def parts(self, table: Table) -> list[Floats]:
        from scipy.interpolate import BSpline

        values, lower, upper = self.values(table), self.knots[0], self.knots[-1]
        if (outside := (values < lower) | (values > upper)).any():
            row = int(outside.argmax())
            raise InputError(
                f"{table.place(row)}: {values[row]:g} is outside the range of {self.name}, {lower:g} to "
                f"{upper:g}. Remove the row, or fit with a wider lower_bound and upper_bound."
            )
        padded = np.pad(self.knots, self.degree, mode="edge")
        return list(BSpline.design_matrix(np.array(values), padded, self.degree).toarray().T[1:])


Factor = Numeric | Categorical | Transformed
KINDS: dict[str, Any] = {kind.kind: kind for kind in (Numeric, Categorical, Transformed, Polynomial, Spline)}
