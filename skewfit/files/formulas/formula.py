"""The right side of a formula, the columns of -x, or the terms of --volatility, as products of atoms.

The operators have R's precedence and meaning, and work on numbered factors. What remains is to decide which
categorical factors lose their baseline. One with an indicator for every level spans the constant, so the term
`a:b` spans four *pieces*: the constant, the contrasts of `a`, those of `b`, and their product. Each term adds
only the pieces that no earlier term has, which keeps the design of full rank. The columns are those of patsy
and formulaic.
"""

from collections.abc import Callable, Sequence
from itertools import chain, product

import numpy as np

from skewfit import limits
from skewfit.cautions import Caution, Mistake
from skewfit.errors import InputError
from skewfit.files.formulas.factors import Atom, column_atom, parse_atom
from skewfit.files.formulas.syntax import Arithmetic, Token
from skewfit.files.tables.table import Table
from skewfit.frozen import frozen
from skewfit.numerics.arrays import Floats

Term = tuple[int, ...]  # the numbers of the factors that it multiplies
Word = str | list[Term]  # an operator, a bracket or a number; or the terms that a factor or a dot stands for

_LEVELS = (("+", "-"), ("*", "/"), ("%in%",), (":",))  # of precedence, from the lowest
_OPERATIONS: dict[str, Callable[[list[Term], list[Term]], list[Term]]] = {
    "+": lambda left, right: left + right,
    ":": lambda left, right: [one + other for one in left for other in right],
    "*": lambda left, right: left + right + _OPERATIONS[":"](left, right),
    "/": lambda left, right: left + [sum(left, ()) + term for term in right],
    "%in%": lambda left, right: [term + sum(right, ()) for term in left],
}
_DEEPEST = 40  # brackets within brackets; far below the depth at which Python's stack overflows
_UNREADABLE = (
    "Cannot read the right side of the formula. Check that its brackets pair up and that an operator stands "
    "between every two terms. Put backquotes around a name with spaces."
)

# A product of factors: the number of each, and whether it loses its baseline.
Coding = tuple[tuple[int, bool], ...]

# For --volatility.
STARTING_ROWS = 20  # these only start the averages
FEWEST_ROWS = 100  # in all: ten rows for each of the eight parameters, after the starting ones.
VOLATILITY_TERMS = {
    "vol_fast": "log(ewma(abs({r}), 1, {start}) + 0.1 * ewma(abs({r}), 60, {start}))",
    "vol_medium": "log(ewma(abs({r}), 12, {start}))",
    "vol_slow": "log(ewma(abs({r}), 60, {start}))",
    "vol_sign": "ewma({r}, 6, {start}) / ewma(abs({r}), 12, {start})",
}
_ONE_SIGN = 0.95  # with so large a fraction of one sign, a response is a level and not a change
_PERSISTENT = 0.75  # so it is with this autocorrelation, which 100 steps of a random walk nearly always have
_MANY_ZEROS = 0.1  # of the returns. Holidays account for about 0.04.


@frozen
class Terms:
    """The terms of one linear predictor, before any rows have been seen."""

    atoms: tuple[Atom, ...]
    products: tuple[Coding, ...]  # the intercept, if any, is the empty product and comes first


def plain_terms(columns: Sequence[str], intercept: bool, table: Table) -> Terms:
    """Return the terms of -x. Without an intercept, the first text covariate keeps all its levels."""
    atoms = [column_atom(column, table) for column in columns]
    return _coded([(place,) for place in range(len(atoms))], intercept, atoms)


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
    parser = _Parser(words)
    terms = sorted(parser.operation(0), key=len)
    if parser.waiting:
        raise InputError(_UNREADABLE)
    listed = [atom for _, atom in atoms.values()]
    for term in terms:
        limits.CROSSED.check(sum(listed[place].is_categorical for place in term), "one interaction")
    _refuse_where_r_differs(terms, listed)
    return _coded(terms, parser.intercept and intercept, listed)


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


class _Parser:
    """A recursive-descent parser of the right side of a formula.

    A 1 or a 0 is no term. Wherever it stands, it sets the intercept of the whole model.
    """

    def __init__(self, words: Sequence[Word]) -> None:
        self.waiting, self.intercept = list(reversed(words)), True
        self._is_removing, self._products, self._depth = False, 0, 0

    def _takes(self, *operators: str) -> str | None:
        """Remove and return the next word if it is one of the operators."""
        word = self.waiting[-1] if self.waiting else None
        return str(self.waiting.pop()) if word in operators else None

    def operation(self, level: int) -> list[Term]:
        """Parse a run of operands joined by the operators of that level of precedence."""
        if level == len(_LEVELS):
            return self._signed()
        terms = self.operation(level + 1)
        while operator := self._takes(*_LEVELS[level]):
            if operator == "-":
                removed = set(map(frozenset, self._removed(lambda: self.operation(level + 1))))
                terms = [term for term in terms if frozenset(term) not in removed]
            else:
                terms = self._joined(terms, operator, self.operation(level + 1))
        return terms

    def _removed(self, operand: Callable[[], list[Term]]) -> list[Term]:
        """Parse what follows a minus sign, where 1 and 0 swap their meanings."""
        self._is_removing = not self._is_removing
        terms = operand()
        self._is_removing = not self._is_removing
        return terms

    def _joined(self, left: list[Term], operator: str, right: list[Term]) -> list[Term]:
        """Return the terms of `left operator right`, each once, whatever the order of its factors."""
        if operator != "+":
            if not (left and right):
                raise InputError(
                    f"One side of a {operator} in the formula has no terms, as 1 or a - a has none. "
                    "Write the terms out, joined by +."
                )
            self._products += len(left) * len(right)
            limits.PRODUCTS.check(self._products, "the formula")
        found: dict[frozenset[int], Term] = {}
        for term in _OPERATIONS[operator](left, right):
            found.setdefault(frozenset(term), tuple(dict.fromkeys(term)))
        limits.TERMS.check(len(found), "the formula")
        return list(found.values())

    def _signed(self) -> list[Term]:
        """Parse an operand with any signs before it."""
        self._depth += 1
        if self._depth > _DEEPEST:
            raise InputError(f"The formula is nested over {_DEEPEST} deep. Write it with fewer brackets.")
        if (sign := self._takes("+", "-")) == "-":
            self._removed(self._signed)
            terms = []
        else:
            terms = self._signed() if sign else self._power()
        self._depth -= 1
        return terms

    def _power(self) -> list[Term]:
        """Parse an operand, and cross it with itself if a power follows."""
        terms = base = self._operand()
        if operator := self._takes("^", "**"):
            order = self.waiting.pop() if self.waiting else ""
            # R reads x^2 as x crossed with itself, which is x, and says nothing.
            if len(base) < 2 or not (isinstance(order, str) and order.isdecimal() and 0 < float(order) < 100):
                raise InputError(
                    f"In a formula, {operator} only crosses a sum with itself, as in (a + b + c){operator}2. "
                    f"For a power, write I(x{operator}2)."
                )
            for _ in range(int(order) - 1):
                terms = self._joined(terms, ":", base)
        return terms

    def _operand(self) -> list[Term]:
        """Parse a factor, a 0 or 1, or a formula in brackets."""
        word = self.waiting.pop() if self.waiting else ""
        if isinstance(word, list):
            return word
        if word in ("0", "1"):
            self.intercept = (word == "1") != self._is_removing
            return []
        if word[:1].isdigit():
            raise InputError(
                f"The number {word[:20]} cannot be a term. Put arithmetic inside I(), as in I(2*x), and put "
                "backquotes around a name that starts with a digit."
            )
        if word == "(":
            terms = self.operation(0)
            if self._takes(")"):
                return terms
        raise InputError(_UNREADABLE)


def _coded(terms: list[Term], intercept: bool, atoms: list[Atom]) -> Terms:
    """Return the products of factors that span the terms, and any intercept."""
    # An atom that the formula only removes is left out, so the others are numbered again.
    numbers = {place: number for number, place in enumerate(dict.fromkeys(chain.from_iterable(terms)))}
    spanned: set[frozenset[tuple[int, bool]]] = set()
    codings: list[Coding] = []
    for term in [(), *terms] if intercept else terms:
        # Each piece has all the term's numeric factors, and the contrasts of some of the others.
        ways = [
            [(numbers[k], True), None] if atoms[k].is_categorical else [(numbers[k], False)] for k in term
        ]
        pieces = (tuple(filter(None, chosen)) for chosen in product(*ways))
        new = [piece for piece in pieces if frozenset(piece) not in spanned]
        spanned.update(map(frozenset, new))
        codings += _merged(new)
    return Terms(tuple(atoms[place] for place in numbers), tuple(sorted(codings, key=bool)))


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


def traded(response: Atom) -> str:
    """Return the name of the derived column that holds the response, except in a run of stale prices."""
    if response.learns:
        raise InputError(
            f"{response.name} is centred or scaled by all the rows, later ones too, so --volatility cannot "
            "follow it. Leave out center() and scale(): the fit is the same in any units."
        )
    return Arithmetic(_traded_text(response)).columns[0]


def _traded_text(response: Atom) -> str:
    return f"traded({response.expression or f'`{response.name}`'})"


def with_volatility(terms: Terms | None, response: Atom) -> Terms:
    """Return the terms of the scale, with those of --volatility after any that --scale gave.

    With e(x, H) the mean of the earlier rows at a half-life of H rows, and r the response, log omega is
    linear in

        vol_fast    log(e(|r|, 1) + 0.1 e(|r|, 60))
        vol_medium  log(e(|r|, 12))
        vol_slow    log(e(|r|, 60))
        vol_sign    e(r, 6) / e(|r|, 12)

    A change of units only moves the intercept. These half-lives forecast real series about as well as
    GJR-GARCH does.
    """
    terms = terms or Terms((), ((),))
    if () not in terms.products:
        raise InputError("--volatility needs the scale's intercept. Take the 0 or the - 1 out of --scale.")
    texts = {
        name: form.format(r=_traded_text(response), start=STARTING_ROWS)
        for name, form in VOLATILITY_TERMS.items()
    }
    atoms = [Atom(name, Arithmetic(text).columns, expression=text) for name, text in texts.items()]
    products = [((len(terms.atoms) + place, False),) for place in range(len(atoms))]
    return Terms((*terms.atoms, *atoms), (*terms.products, *products))


def volatility_notes(name: str, values: Floats) -> list[str]:
    """Refuse too short a series, or levels. `values` are in order of time, with NaN in any unusable row."""
    values = values[~np.isnan(values)]
    if len(values) < FEWEST_ROWS:
        raise InputError(
            f"--volatility needs at least {FEWEST_ROWS} rows, of which the first {STARTING_ROWS} only start "
            f"its averages, and {name} has {len(values):,}. Give a longer series, or leave --volatility out."
        )
    fraction = max(np.mean(values > 0), np.mean(values < 0))
    is_persistent = np.mean(np.diff(values) ** 2) < 2 * (1 - _PERSISTENT) * np.var(values)
    signs = [f"{fraction:.0%} of them have one sign"] * bool(fraction >= _ONE_SIGN)
    if signs := signs + ["each is close to the one before"] * bool(is_persistent):
        text = (
            f"--volatility follows the sizes of returns or changes, but the values of {name!r} are like "
            f"prices: {', and '.join(signs)}. Fit the changes, as in --formula 'diff(log(PRICE)) ~ 1'."
        )
        return [(Mistake if len(signs) > 1 else Caution)("not-returns", text)]
    if (zeros := np.mean(values == 0)) < _MANY_ZEROS:
        return []
    text = (
        f"{zeros:.0%} of the values of {name!r} are zero, as when a price is carried over days without "
        "trading. They distort the scale and the tails. Remove those days' rows, or fit weekly returns."
    )
    return [Caution("stale-prices", text)]
