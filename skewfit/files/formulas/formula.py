"""This module turns the right side of a formula, or the columns of -x, into products of atoms."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from skewfit import limits
from skewfit.errors import InputError
from skewfit.files.formulas.algebra import Term, Word, expand_terms
from skewfit.files.formulas.atoms import Atom, column_atom, parse_atom
from skewfit.files.formulas.contrasts import Coding, codings_of
from skewfit.files.formulas.formula_text import Token
from skewfit.files.tables.table import Table


@dataclass(frozen=True)
class Terms:
    """These are the terms of one linear predictor, before any rows have been seen."""

    atoms: tuple[Atom, ...]
    products: tuple[Coding, ...]  # the intercept, if any, is the empty product and comes first


def plain_terms(columns: Sequence[str], intercept: bool, table: Table) -> Terms:
    """Return the terms of -x. Without an intercept, the first text covariate keeps all its levels."""
    atoms = tuple(column_atom(column, table) for column in columns)
    categorical = [place for place, atom in enumerate(atoms) if atom.is_categorical]
    reduced = categorical if intercept else categorical[1:]
    products = [((place, place in reduced),) for place in range(len(atoms))]
    return Terms(atoms, ((), *products) if intercept else tuple(products))


def formula_terms(
    tokens: Sequence[Token], intercept: bool, table: Table, other_columns: Callable[[], list[str]]
) -> Terms:
    """Return the terms right of the tilde. `other_columns` gives what a dot stands for."""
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
        elif token.text == ".":
            words.append([term_of(column_atom(name, table)) for name in other_columns()])
        else:
            words.append(token.text)
    terms, has_intercept = expand_terms(words)
    listed = [atom for _, atom in atoms.values()]
    for term in terms:
        limits.CROSSED.check(sum(listed[place].is_categorical for place in term), "one interaction")
    _refuse_where_r_differs(terms, listed)
    if has_intercept and intercept:
        terms.insert(0, ())
    # An atom that the formula only removes is left out, so the others are numbered again.
    used = list(dict.fromkeys(place for term in terms for place in term))
    categorical = {number for number, place in enumerate(used) if listed[place].is_categorical}
    products = codings_of([tuple(map(used.index, term)) for term in terms], categorical)
    return Terms(tuple(listed[place] for place in used), tuple(products))


def _refuse_where_r_differs(terms: list[Term], atoms: list[Atom]) -> None:
    """Refuse an interaction that R and other programs code differently.

    R drops a baseline wherever the rest of the term lies inside an earlier one, even if that is a slope.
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
