"""Formulas. Formulaic expands the operators and picks the dummies, on stand-in names for checked factors."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from skewfit import limits
from skewfit.errors import InputError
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
    atoms: dict[object, Atom] = {}
    stand_ins: dict[object, str] = {}

    def stand_in(atom: Atom) -> str:
        known = atoms.setdefault(atom.identity, atom)
        if known.baseline != atom.baseline:
            raise InputError(
                f"The formula gives {atom.name!r} two baselines. Write it the same way each time."
            )
        limits.TERMS.check(len(atoms), "the formula")
        return stand_ins.setdefault(atom.identity, f"f{len(stand_ins)}")

    words = []
    for place, token in enumerate(tokens):
        if token.is_factor:
            words.append(stand_in(parse_atom(token.text, table)))
        elif token.text == ".":
            words.append(
                f"({' + '.join(stand_in(column_atom(name, table)) for name in other_columns()) or 1})"
            )
        else:
            _check_number(tokens, place)
            words.append(token.text)
    text = " ".join(words) + ("" if intercept else " - 1")
    by_stand_in = {stand_ins[identity]: atom for identity, atom in atoms.items()}
    return _coded(_expanded(text), by_stand_in)


def _check_number(tokens: Sequence[Token], place: int) -> None:
    text = tokens[place].text
    before, after = (tokens[at].text if 0 <= at < len(tokens) else "+" for at in (place - 1, place + 1))
    # R reads x^2 as x crossed with itself, which is x, and says nothing.
    if text in ("^", "**") and not (before in (")", ".") and re.fullmatch("[1-9][0-9]?", after)):
        raise InputError(
            f"In a formula, {text} only crosses a sum with itself, as in (a + b + c){text}2. "
            f"For a power, write I(x{text}2)."
        )
    is_intercept = text in ("0", "1") and before in "+-(" and after in "+-)"
    if text[0].isdigit() and before not in ("^", "**") and not is_intercept:
        raise InputError(
            f"The number {text[:20]} cannot be a term. Put arithmetic inside I(), as in I(2*x), and put "
            "backquotes around a name that starts with a digit."
        )


def _expanded(text: str) -> Any:
    from formulaic import Formula
    from formulaic.errors import FormulaicError
    from formulaic.parser import DefaultFormulaParser

    try:
        _bound_expansion(DefaultFormulaParser().get_ast(text))
        formula = Formula(text)
    except InputError:
        raise
    # Formulaic meets an operand that has no terms, as in (a - a)/b, with the built-in errors.
    except (FormulaicError, TypeError, ValueError, StopIteration, RecursionError):
        raise InputError(
            "Cannot read the right side of the formula. Check that its brackets pair up and that an operator "
            "stands between every two terms. Put backquotes around a name with spaces."
        ) from None
    limits.TERMS.check(len(formula), "the formula")
    return formula


def _bound_expansion(root: Any) -> None:
    """Count the products from the syntax tree, before any is formed."""
    nodes = [root]
    for node in nodes:
        nodes.extend(getattr(node, "args", ()))
    sizes: dict[int, int] = {}
    work = 0
    for node in reversed(nodes):
        operands = [sizes[id(operand)] for operand in getattr(node, "args", ())]
        symbol = node.operator.symbol if operands else None
        if symbol in ("^", "**"):
            if operands[0] == 1 or not str(getattr(node.args[1], "token", "")).isdigit():
                raise InputError(
                    f"In a formula, {symbol} only crosses a sum. For a power, write I(x{symbol}2)."
                )
            order = int(node.args[1].token)
            work += order * operands[0] ** order
            size = sum(math.comb(operands[0], count) for count in range(1, order + 1))
        elif symbol in ("*", ":"):
            size = math.prod(operands) + (sum(operands) if symbol == "*" else 0)
            work += size
        else:
            size = sum(operands) or 1
        limits.PRODUCTS.check(min(work, 10**18), "the formula")
        limits.TERMS.check(size - 1, "the formula")
        sizes[id(node)] = size


def _coded(formula: Any, atoms: dict[str, Atom]) -> Terms:
    """Which factors of each term lose their baseline. That depends on no data, so two rows serve."""
    import pandas as pd

    for term in formula:
        crossed = [atoms[factor.expr] for factor in term.factors if factor.expr in atoms]
        limits.CROSSED.check(sum(atom.is_categorical for atom in crossed), "one interaction")
    if not len(formula):
        return Terms((), ())
    frame = pd.DataFrame(
        {
            name: pd.Categorical(["a", "b"]) if atom.is_categorical else [1.0, 2.0]
            for name, atom in atoms.items()
        },
        index=range(2),
    )
    places: dict[str, int] = {}
    products = []
    for term, scoped_terms, _ in formula.get_model_matrix(
        frame, context={}, output="numpy"
    ).model_spec.structure:
        for scoped in scoped_terms:
            reduced = {factor.factor.expr: factor.reduced for factor in scoped.factors}
            names = [factor.expr for factor in term.factors if factor.expr in reduced]
            products.append(tuple((places.setdefault(name, len(places)), reduced[name]) for name in names))
    return Terms(tuple(atoms[name] for name in places), tuple(sorted(products, key=bool)))
