"""Formulas. Formulaic picks the dummies, on stand-in names for checked factors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from skewfit import limits
from skewfit.errors import InputError
from skewfit.files.formulas.algebra import Term, Word, value_gradient_hessian
from skewfit.files.formulas.atoms import Atom, column_atom, parse_atom
from skewfit.files.formulas.formula_text import Token
from skewfit.files.tables.table import Table

# A product of atoms: the place of each, and whether it loses its baseline.
Coding = tuple[tuple[int, bool], ...]


@dataclass(frozen=True)
class Terms:
    atoms: tuple[Atom, ...]
    products: tuple[Coding, ...]  # the intercept, if any, is the empty product and comes first


def plain_terms(columns: Sequence[str], intercept: bool, table: Table) -> Terms:
    """The terms of -x. Without an intercept, the first text covariate keeps all its levels."""
    atoms = tuple(column_atom(column, table) for column in columns)
    categorical = [place for place, atom in enumerate(atoms) if atom.is_categorical]
    reduced = categorical if intercept else categorical[1:]
    products = [((place, place in reduced),) for place in range(len(atoms))]
    return Terms(atoms, ((), *products) if intercept else tuple(products))


def formula_terms(
    tokens: Sequence[Token], intercept: bool, table: Table, other_columns: Callable[[], list[str]]
) -> Terms:
    """The terms right of the tilde. `other_columns` gives what a dot stands for."""
    atoms: dict[object, tuple[int, Atom]] = {}

    def term_of(atom: Atom) -> Term:
        place, known = atoms.setdefault(atom.identity, (len(atoms), atom))
        if known.baseline != atom.baseline:
            raise InputError(
                f"The formula gives {atom.name!r} two baselines. Write it the same way each time."
            )
        limits.TERMS.check(len(atoms), "the formula")
        return (place,)

    words: list[Word] = []
    for token in tokens:
        if token.is_factor:
            words.append([term_of(parse_atom(token.text, table))])
        else:
            words.append(
                [term_of(column_atom(name, table)) for name in other_columns()]
                if token.text == "."
                else token.text
            )
    (terms, has_intercept), listed = value_gradient_hessian(words), [atom for _, atom in atoms.values()]
    for term in terms:
        limits.CROSSED.check(sum(listed[place].is_categorical for place in term), "one interaction")
    _refuse_where_r_differs(terms, listed)
    return _coded([()] * (has_intercept and intercept) + terms, listed)


def _refuse_where_r_differs(terms: list[Term], atoms: list[Atom]) -> None:
    """R drops a baseline wherever the rest of the term lies inside an earlier one, even if that is a slope.

    Its model then lacks columns that the formula seems to ask for.
    """

    def slopes(term: set[int]) -> set[int]:
        return {place for place in term if not atoms[place].is_categorical}

    for count, term in enumerate(terms):
        for rest in (set(term) - {place} for place in term if atoms[place].is_categorical and len(term) > 1):
            holders = [set(earlier) for earlier in terms[:count] if rest <= set(earlier)]
            if holders and not any(slopes(holder) == slopes(rest) for holder in holders):
                whole, margin = (":".join(atoms[k].name for k in term if k in part) for part in (term, rest))
                raise InputError(
                    f"The formula has {whole} without {margin}, and programs disagree on what that means. "
                    f"Write {margin} + {whole} for all its columns."
                )


def _coded(terms: list[Term], atoms: list[Atom]) -> Terms:
    """Which factors of each term lose their baseline. That depends on no data, so two rows serve."""
    used = list(dict.fromkeys(place for term in terms for place in term))
    if not any(atoms[place].is_categorical for place in used):
        products = [tuple((used.index(place), False) for place in term) for term in terms]
        return Terms(tuple(atoms[place] for place in used), tuple(products))
    import pandas as pd
    from formulaic import Formula

    columns = {f"f{k}": pd.Categorical(["a", "b"]) if atoms[k].is_categorical else [1.0, 2.0] for k in used}
    formula = Formula([":".join(f"f{place}" for place in term) or "1" for term in terms])
    matrix, products = formula.get_model_matrix(pd.DataFrame(columns), context={}, output="numpy"), []
    for term, scoped_terms, _ in matrix.model_spec.structure:
        for scoped in scoped_terms:
            reduced = {factor.factor.expr: factor.reduced for factor in scoped.factors}
            names = [factor.expr for factor in term.factors if factor.expr in reduced]
            products.append(tuple((used.index(int(name[1:])), reduced[name]) for name in names))
    return Terms(tuple(atoms[place] for place in used), tuple(sorted(products, key=bool)))
