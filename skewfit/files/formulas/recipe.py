"""This module makes the design matrix from a table, in a way that a saved fit can record."""

import itertools
import math
import sys
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any, get_args

import numpy as np

from skewfit import limits
from skewfit.errors import InputError
from skewfit.files.formulas.atoms import Atom
from skewfit.files.formulas.contrasts import Coding
from skewfit.files.formulas.factors import KINDS, Factor, require_finite
from skewfit.files.tables.table import Table
from skewfit.models.observations import INTERCEPT
from skewfit.numerics.arrays import Floats

# From so many rows, arrays are shared in place of copied, and so are read-only. It is a judgement.
VAST_ROWS = 1_000_000

Term = tuple[tuple[int, int], ...]  # a product: the place of each factor, and of its part
Design = dict[str, object]  # a recipe as a saved fit holds it


def columns_of(factors: Iterable[Factor | Atom]) -> dict[str, bool]:
    """Return the columns that the factors or atoms read, and whether each is read only as categories."""
    columns: dict[str, bool] = {}
    for factor in factors:
        for column in factor.columns:
            columns[column] = columns.get(column, True) and factor.is_categorical
    return columns


@dataclass(frozen=True)
class Recipe:
    """A recipe lists the factors of a linear predictor, and the product of their parts that each term is."""

    factors: tuple[Factor, ...]
    terms: tuple[Term, ...]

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
        """These are the names of the terms, such as `intercept` and `BMI:sex=male`."""
        parts = [factor.part_names for factor in self.factors]
        return tuple(":".join(parts[place][part] for place, part in term) or INTERCEPT for term in self.terms)

    @property
    def columns(self) -> dict[str, bool]:
        """These are the columns that the recipe reads, with whether each is read only as categories."""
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

    def to_dict(self) -> Design:
        def plain(factor: Factor) -> dict[str, object]:
            return {key: list(v) if isinstance(v, tuple) else v for key, v in asdict(factor).items()}

        return {
            "factors": [{"kind": factor.kind, **plain(factor)} for factor in self.factors],
            "terms": [[list(pair) for pair in term] for term in self.terms],
        }

    @classmethod
    def from_dict(cls, saved: object) -> "Recipe":
        """Return the recipe in a saved fit. Anybody may have edited that, so every part is checked."""
        if not isinstance(saved, dict) or set(saved) != {"factors", "terms"}:
            raise _damaged("it must have the keys 'factors' and 'terms'")
        factors = tuple(map(_factor, _list(saved["factors"], "factors")))
        sizes = [len(factor.part_names) for factor in factors]
        # Every part is worked out, even a baseline that no term uses.
        limits.TERMS.check(sum(sizes) - len(sizes), "the saved design")
        terms = _typed(saved["terms"], tuple[tuple[tuple[int, ...], ...], ...], "terms")
        for pair in itertools.chain.from_iterable(terms):
            if len(pair) != 2 or pair[0] >= len(sizes) or pair[1] >= sizes[pair[0]]:
                raise _damaged("a term points to a factor or a part that does not exist")
        return cls(factors, terms)


def _damaged(reason: str) -> InputError:
    return InputError(f"The 'design' of the saved fit is damaged: {reason}. Fit the model again.")


def _list(value: object, key: str) -> list[object]:
    if not isinstance(value, list) or len(value) > limits.TERMS.most + 2:
        raise _damaged(f"{key!r} must hold lists of at most {limits.TERMS.most:,} items")
    return value


def _typed(value: object, wanted: object, key: str) -> Any:
    """Return a saved value as the type `wanted`: a string, a count, a float or a tuple of one of those."""
    if get_args(wanted):
        return tuple(_typed(item, get_args(wanted)[0], key) for item in _list(value, key))
    if wanted is float and (type(value) is int or type(value) is float) and abs(value) <= sys.float_info.max:
        return float(value)
    if (wanted is str and type(value) is str) or (wanted is int and type(value) is int and value >= 0):
        return value
    raise _damaged(f"{key!r} holds a value of the wrong type")


def _factor(saved: object) -> Factor:
    """Return the factor that a saved mapping describes."""
    if not isinstance(saved, dict) or not isinstance(saved.get("kind"), str) or saved["kind"] not in KINDS:
        raise _damaged("a factor is of an unknown kind")
    kind = KINDS[saved["kind"]]
    types = {field.name: field.type for field in fields(kind)}
    if set(saved) != {"kind", *types}:
        raise _damaged(f"a factor of kind {saved['kind']!r} must have the keys {', '.join(types)}")
    values = {key: _typed(saved[key], wanted, key) for key, wanted in types.items()}
    degree = max(values.get("degree", 0), len(values.get("centres", ())))
    limits.DEGREE.check(min(degree, 10**18), "the saved design")
    if values.get("degree") == 0 or len(set(levels := values.get("levels", ()))) < len(levels):
        raise _damaged("a factor has a degree of 0 or a repeated level")
    return kind(**values)
