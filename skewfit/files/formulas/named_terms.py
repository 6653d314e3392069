"""This module works out the recipe of a hand-written model from the names of its terms."""

import re
from collections.abc import Sequence

from skewfit.errors import InputError, quoted, suggestion
from skewfit.files.formulas.atoms import parse_atom, settle
from skewfit.files.formulas.factors import Categorical, Factor, Numeric
from skewfit.files.formulas.recipe import Recipe
from skewfit.files.tables.labels import find_level
from skewfit.files.tables.table import Table
from skewfit.models.observations import INTERCEPT

_CROSSED_PART = re.compile(r"(?:`[^`]*`|[^:])+")


def recipe_from_names(terms: Sequence[str], table: Table) -> tuple[Recipe, list[str]]:
    """Return the recipe of terms such as `BMI`, `sex=male`, `log(Fe)` and `BMI:sex=male`, and any notes."""
    numeric: dict[str, Factor] = {}
    levels: dict[str, list[str]] = {}
    products = []
    for term in terms:
        product: list[tuple[str, str | None]] = []
        for part in _parts(term, table):
            if level := _column_and_level(part, table):
                levels.setdefault(level[0], []).append(level[1])
                product.append(level)
            else:
                numeric[part] = _numeric_factor(part, table)
                product.append((part, None))
        products.append(product)

    categorical, notes = {}, list[str]()
    for column, named in levels.items():
        categorical[column] = _with_baseline(column, list(dict.fromkeys(named)), table, notes)
    factors = (*numeric.values(), *categorical.values())

    def place(name: str, level: str | None) -> tuple[int, int]:
        if level is None:
            return list(numeric).index(name), 0
        return len(numeric) + list(categorical).index(name), categorical[name].levels.index(level)

    return Recipe(factors, tuple(tuple(place(*part) for part in product) for product in products)), notes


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
        return Numeric(table.resolve(part if table.has(part) else part.partition("=")[0]))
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
