"""This module decides which categorical factors of a formula's terms lose their baseline level.

A factor with an indicator for every level spans the constant. So the term `a:b` spans four *pieces*: the
constant, the contrasts of `a`, those of `b`, and their product. Each term adds only the pieces that no
earlier term has, which keeps the design of full rank. The columns are those of patsy and formulaic.
"""

from collections.abc import Collection, Sequence
from itertools import product

from skewfit.files.formulas.algebra import Term

# A product of factors: the number of each, and whether it loses its baseline.
Coding = tuple[tuple[int, bool], ...]


def codings_of(terms: Sequence[Term], categorical: Collection[int]) -> list[Coding]:
    """Return the products of factors that span the terms. The constant, if it is among them, comes first."""
    spanned: set[frozenset[tuple[int, bool]]] = set()
    codings: list[Coding] = []
    for term in terms:
        new = [piece for piece in _pieces(term, categorical) if frozenset(piece) not in spanned]
        spanned.update(map(frozenset, new))
        codings += _merged(new)
    return sorted(codings, key=bool)


def _pieces(term: Term, categorical: Collection[int]) -> list[Coding]:
    """Return the pieces of a term. Each has all its numeric factors, and the contrasts of some others."""
    choices = [[(factor, True), None] if factor in categorical else [(factor, False)] for factor in term]
    return [tuple(filter(None, chosen)) for chosen in product(*choices)]


def _merged(pieces: Sequence[Coding]) -> list[Coding]:
    """Join two pieces that differ only by one factor's contrasts, by giving that factor all its levels."""
    done: list[Coding] = []
    for piece in sorted(pieces, key=len):
        for smaller in done:
            extra = set(piece) - set(smaller)
            if len(piece) == len(smaller) + 1 and len(extra) == 1 and min(extra)[1]:
                joined = tuple((part[0], False) if part in extra else part for part in piece)
                done = _merged([*(other for other in done if other != smaller), joined])
                break
        else:
            done.append(piece)
    return done
