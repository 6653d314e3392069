"""The design matrix of any rows, from a recipe that a saved fit can record.

A hand-written model has no recipe, so one is worked out from the names of its terms.
"""

import itertools
import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from skewfit import limits
from skewfit.cautions import Caution
from skewfit.errors import InputError, quoted, suggestion
from skewfit.files.formulas.derived import DerivedTable, inputs_of, is_average, require_finite, with_derived
from skewfit.files.formulas.factors import Atom, Categorical, Factor, Polynomial, Spline, parse_atom, settle
from skewfit.files.formulas.formula import Coding
from skewfit.files.tables.column import find_level
from skewfit.files.tables.table import Table
from skewfit.frozen import frozen
from skewfit.inference.row_record import Axis
from skewfit.models.observations import INTERCEPT, PARTS
from skewfit.numerics.arrays import Floats, Mask

# From so many rows, arrays are shared in place of copied, and so are read-only.
VAST_ROWS = 1_000_000

Term = tuple[tuple[int, int], ...]  # a product: the place of each factor, and of its part

_CROSSED_PART = re.compile(r"(?:`[^`]*`|[^:])+")


def columns_of(factors: Iterable[Factor | Atom]) -> dict[str, bool]:
    """Return the columns that the factors or atoms read, and whether each is read only as categories."""
    columns: dict[str, bool] = {}
    for factor in factors:
        for column in factor.columns:
            columns[column] = columns.get(column, True) and factor.is_categorical
    return columns


@frozen
class Recipe:
    """The factors of a linear predictor, and the product of their parts that each term is."""

    factors: tuple[Factor, ...]
    terms: tuple[Term, ...]

    def __post_init__(self) -> None:
        # Anybody may have edited a saved recipe. Every part is worked out, even one that no term uses.
        sizes = [len(factor.part_names) for factor in self.factors]
        limits.TERMS.check(max(len(self.terms), len(sizes), sum(sizes) - len(sizes)), "the model")
        if not all(place >= 0 and 0 <= part < sizes[place] for term in self.terms for place, part in term):
            raise ValueError("A term points to a factor or a part that does not exist.")

    @classmethod
    def crossing(cls, factors: Sequence[Factor], products: Sequence[Coding]) -> "Recipe":
        """Return a term for each combination of parts in each product. The first varies fastest, as in R."""
        sizes = [len(factor.part_names) for factor in factors]
        choices = [
            [[(place, part) for part in range(reduced, sizes[place])] for place, reduced in product]
            for product in products
        ]
        limits.TERMS.check(min(sum(math.prod(map(len, parts)) for parts in choices), 10**18), "the model")
        terms = [term[::-1] for parts in choices for term in itertools.product(*reversed(parts))]
        recipe = cls(tuple(factors), tuple(terms))
        # Elsewhere the name alone tells a fit that its first column is constant.
        names = [INTERCEPT, *(name for name, term in zip(recipe.names, terms, strict=True) if term)]
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            raise InputError(f"The name {repeated[0]!r} would stand for two terms. Rename the column.")
        return recipe

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the terms, such as `intercept` and `BMI:sex=male`."""
        parts = [factor.part_names for factor in self.factors]
        return tuple(":".join(parts[place][part] for place, part in term) or INTERCEPT for term in self.terms)

    @property
    def columns(self) -> dict[str, bool]:
        """The columns that the recipe reads, with whether each is read only as categories."""
        return columns_of(self.factors)

    def matrix(self, table: Table) -> Floats:
        """Return the design matrix (rows, terms) of a table whose rows are complete."""
        if not self.factors and table.n_rows >= VAST_ROWS:
            return np.broadcast_to(1.0, (table.n_rows, len(self.terms)))
        parts = [factor.parts(table) for factor in self.factors]
        x = np.ones((table.n_rows, len(self.terms)))
        for column, term, name in zip(x.T, self.terms, self.names, strict=True):
            with np.errstate(all="ignore"):
                for place, part in term:
                    column *= parts[place][part]
            if len(term) > 1:
                require_finite(column, name, table, ())
        return x


def axes_of(location: Recipe, parts: Mapping[str, Recipe]) -> list[Axis]:
    """Return an axis for each covariate with terms of its own, in the location or else in a part."""
    axes, offset = dict[tuple[str, ...], Axis](), 0
    for recipe in [location, *(parts[name] for name in PARTS if name in parts and parts[name].factors)]:
        for place, factor in enumerate(recipe.factors):
            if own := [k for k, term in enumerate(recipe.terms) if len(term) == 1 and term[0][0] == place]:
                # This sum numbers a factor's levels, and rises with the argument of a spline.
                weights = [1] if isinstance(factor, Polynomial) else list(range(1, len(own) + 1))
                axes.setdefault(factor.columns, Axis(offset + own[0], weights, factor.is_categorical))
        offset += len(recipe.terms)
    return list(axes.values())


@frozen
class DesignMatrix:
    """The design matrix of new rows, with what a caller needs to report on it."""

    x: Floats  # a row for every row of the table: all NaN where a covariate is missing or beyond a spline
    complete: Mask
    columns: tuple[str, ...]  # those of the table that were used, as it spells them
    notes: tuple[str, ...]  # the table's own included


def recipe_for(design: Recipe | None, table: Table, terms: Sequence[str] | None) -> tuple[Recipe, list[str]]:
    """Return a saved fit's `design`, or the recipe of a hand-written model's `terms`, and any notes."""
    if design is None:
        return _recipe_from_names(terms or (), table)
    if terms is not None and design.names != tuple(terms):
        raise InputError(
            f"The saved fit's 'design' makes the terms {quoted(design.names)}, but its model has "
            f"{quoted(terms)}. Fit the model again, or remove 'design' to go by the model's terms."
        )
    return design, []


def design_matrix(design: Recipe | None, table: Table, terms: Sequence[str] | None = None) -> DesignMatrix:
    """Return the design matrix from a saved fit's `design`, which must agree with `terms` if given.

    For a hand-written model, `design` is `None` and the names in `terms` say what to do. The table may
    already have the derived columns.
    """
    source = table.source if isinstance(table, DerivedTable) else table
    recipe, notes = recipe_for(design, source, terms)
    columns = tuple(dict.fromkeys(own for name in recipe.columns for own, _ in inputs_of(name, source)))
    table, about_lags = with_derived(table, recipe.columns)
    notes += about_lags
    complete, gaps = complete_rows(table, recipe.columns)
    if missing := np.count_nonzero(~complete):
        notes.append(f"A covariate is missing in {missing:,} of {table.n_rows:,} rows ({gaps}).")
    for curve in (factor for factor in recipe.factors if isinstance(factor, Polynomial | Spline)):
        places = np.flatnonzero(complete)
        values = curve.values(table.take(places))
        if (is_outside := (values < curve.reach[0]) | (values > curve.reach[-1])).any():
            first, count = is_outside.argmax(), f"{is_outside.sum():,} of {table.n_rows:,} rows"
            text = f"{table.place(places[first])}: {values[first]:g} is {curve.when_outside(count)}"
            notes.append(Caution("out-of-range", text))
            complete[places[is_outside]] = isinstance(curve, Polynomial)  # which still has a value there
    if complete.all():
        x = recipe.matrix(table)
    else:
        x = np.full((table.n_rows, len(recipe.terms)), np.nan)
        if complete.any():
            x[complete] = recipe.matrix(table.take(complete))
    return DesignMatrix(x, complete, columns, (*table.notes, *notes))


def complete_rows(
    table: Table, columns: Mapping[str, bool], known: Mapping[str, Mask] | None = None
) -> tuple[Mask, str]:
    """Return a mask of the complete rows, and words for a message on where the gaps are.

    `columns` tells for each column whether it is read as categories. `known` has the missing rows of
    further columns.
    """
    complete = np.ones(table.n_rows, bool)
    counts = []
    found = {
        column: table.labels(column).codes < 0 if is_categorical else np.isnan(table.numbers(column))
        for column, is_categorical in columns.items()
    }
    for column, missing in (known or {}).items():
        found[column] = missing | found.get(column, False)
    # A moving average's name is long, and it is missing only while it starts.
    starting = [found.pop(name) for name in list(found) if is_average(name, table)]
    for column, missing in found.items():
        if missing.any():
            complete &= ~missing
            counts.append(f"{np.count_nonzero(missing):,} in {table.resolve(column)!r}")
    if count := np.count_nonzero(is_starting := np.any(starting, axis=0) & complete):
        complete &= ~is_starting
        counts.append(f"{count:,} that only start the moving averages")
    lines = table.lines[~complete]
    listed = ", ".join(map(str, lines[:5].tolist())) + (", ..." if len(lines) > 5 else "")
    gaps = ", ".join(counts[:8]) + (", ..." if len(counts) > 8 else "")
    unit = table.unit + ("s" if len(lines) > 1 else "")
    return complete, f"{gaps}; {unit} {listed}"


def _recipe_from_names(terms: Sequence[str], table: Table) -> tuple[Recipe, list[str]]:
    """Return the recipe of terms such as `BMI`, `sex=male`, `log(Fe)` and `BMI:sex=male`, and any notes."""
    limits.TERMS.check(len(terms), "the model")
    products = [[_column_and_level(part, table) or part for part in _parts(term, table)] for term in terms]
    parts, notes = dict.fromkeys(itertools.chain.from_iterable(products)), list[str]()
    numeric, levels = [p for p in parts if isinstance(p, str)], [p for p in parts if not isinstance(p, str)]
    factors = [_numeric_factor(part, table) for part in numeric]
    places: dict[object, tuple[int, int]] = {part: (place, 0) for place, part in enumerate(numeric)}
    for column in dict(levels):
        factor = _with_baseline(column, [level for own, level in levels if own == column], table, notes)
        places |= {(column, level): (len(factors), part) for part, level in enumerate(factor.levels)}
        factors.append(factor)
    return Recipe(tuple(factors), tuple(tuple(places[part] for part in each) for each in products)), notes


def _parts(term: str, table: Table) -> list[str]:
    """Split a term at its colons, except at one that belongs to a column's name or to a level."""
    if term == INTERCEPT:
        return []
    if table.has(term):
        return [term]
    parts: list[str] = []
    for part in _CROSSED_PART.findall(term) or [term]:
        stands_alone = table.has(part) or "=" in part or "(" in part
        level = _column_and_level(parts[-1], table) if parts and not stands_alone else None
        if level and any(seen.startswith(f"{level[1]}:{part}") for seen in table.labels(level[0]).levels):
            parts[-1] += f":{part}"
        else:
            parts.append(part)
    return parts


def _column_and_level(part: str, table: Table) -> tuple[str, str] | None:
    """Return the column and the level in a part such as `sex=male`, or None for another kind of part."""
    if table.has(part):
        return None
    for sign in re.finditer("=", part):
        if table.has(column := part[: sign.start()]):
            return table.resolve(column), part[sign.end() :].strip()
    return None


def _numeric_factor(part: str, table: Table) -> Factor:
    """Return the factor of a column or of arithmetic, which must not depend on the fitted rows."""
    if table.has(part) or "(" not in part.partition("=")[0]:
        return Factor(table.resolve(part if table.has(part) else part.partition("=")[0]))
    if part.endswith("]") or (atom := parse_atom(part, table)).learns or atom.is_categorical:
        raise InputError(
            f"The term {part!r} depends on the data that were fitted. Give the whole saved fit, or write the "
            "term out, as in I(x - 3.5) or sex=male."
        )
    return settle(atom, table)


def _with_baseline(column: str, named: list[str], table: Table, notes: list[str]) -> Categorical:
    """Return a categorical factor whose baseline is the one level in the data that no term names."""
    others = [level for level in table.labels(column).levels if find_level(level, named) < 0]
    for other in others:
        if other.casefold() in map(str.casefold, named):
            raise InputError(f"The model has no level {other!r} of {column!r}. {suggestion(other, named)}")
    if len(others) > 1:
        raise InputError(
            f"Column {column!r} has the levels {quoted(others)}, which the model's terms do not name. "
            "Only one can be the baseline, so correct the data or add a term for each of the others."
        )
    notes += [f"{other!r} is taken for the baseline of {column!r}, as no term names it." for other in others]
    return Categorical(column, (*others, *named))
