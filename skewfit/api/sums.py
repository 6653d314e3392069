"""--portfolio and --horizon, checked against a model."""

import ast
import math
import os
from collections.abc import Container, Mapping, Sequence
from contextlib import suppress

from skewfit import limits
from skewfit.api.journal import Journal
from skewfit.api.tables import table_for
from skewfit.distributions.paths import Lag
from skewfit.errors import InputError, quoted, suggestion
from skewfit.files.formulas.formula import VOLATILITY_TERMS
from skewfit.files.formulas.syntax import called, variables_in, written
from skewfit.files.tables.options import ReadOptions
from skewfit.files.tables.table import Table
from skewfit.inference.sums import Sum
from skewfit.models.observations import INTERCEPT
from skewfit.numerics.expression import parse_syntax
from skewfit.options import Options


def sum_for(
    options: Options, names: Sequence[str], terms: Sequence[Mapping[str, Sequence[str]]], journal: Journal
) -> Sum | None:
    """Return the sum that the options ask for, if any. The model or its margins have these `terms`."""
    horizon = options.get("horizon", 1)
    if horizon < 1:
        raise InputError("--horizon counts the rows to come, from 1 up. Try --horizon 10.")
    limits.HORIZON.check(horizon)
    if "portfolio" not in options and horizon == 1:
        return None
    holdings = _holdings(options["portfolio"], names, journal) if "portfolio" in options else {}
    return Sum(holdings, horizon, lags_among(terms, names) if horizon > 1 else (), options.get("seed", 0))


def _holdings(given: object, names: Sequence[str], journal: Journal) -> dict[str, tuple[int, float]]:
    """Return the place and the weight of each response that is named, which may be by its one column."""
    columns = list(map(_column_of, names))
    places = {own: k for k, own in enumerate(columns) if columns.count(own) == 1}
    places |= {name: k for k, name in enumerate(names)}
    pairs = _read_weights(given, places, journal) if isinstance(given, str | os.PathLike) else given
    assert isinstance(pairs, Sequence)
    for name, weight in pairs:
        if name not in places:
            raise InputError(
                f"--portfolio names {name!r}, which is no response of the model. {suggestion(name, columns)}"
            )
        if not math.isfinite(weight):
            raise InputError(f"--portfolio has no finite weight for {name!r}. Give one, or leave it out.")
    holdings = {name: (places[name], weight) for name, weight in pairs}
    if len({place for place, _ in holdings.values()}) < len(pairs):
        raise InputError("--portfolio names a response twice. Give each once, with its whole weight.")
    if not any(weight for _, weight in pairs):
        raise InputError("--portfolio has no weight but 0. Write it like AAPL=0.6,XOM=0.4.")
    return holdings


def _read_weights(
    path: str | os.PathLike[str], known: Container[str], journal: Journal
) -> list[tuple[str, float]]:
    """Return the weights in a table that has a name and a number in each row, or one row under the names."""
    table = table_for(path, ReadOptions(), journal)
    numeric = [name for name in table.names if table.is_numeric(name)]
    if table.n_rows == 1 and len(numeric) == len(table.names):
        return [(name, _fractions(table, name)[0]) for name in numeric]
    # Beside the names there may be remarks, but a second column of numbers could be the weights too.
    texts = [name for name in table.names if name not in numeric]
    labels = max(texts, key=lambda name: sum(text in known for text in table.text(name)), default=None)
    others = numeric or [name for name in texts if name != labels]
    if labels is None or len(others) != 1:
        raise InputError(
            f"{table.name} has the columns {quoted(table.names)}, and --portfolio needs the responses' names "
            "and just one column of numbers, their weights. Keep only those two."
        )
    pairs = zip(table.text(labels), _fractions(table, others[0]), strict=True)
    return [(text or "", weight) for text, weight in pairs]


def _fractions(table: Table, column: str) -> list[float]:
    """Return a column's numbers, with 60% as 0.6. A table itself only drops the sign."""
    pairs = zip(table.numbers(column).tolist(), table.text(column), strict=True)
    return [value / 100 if "%" in (text or "") else value for value, text in pairs]


def _column_of(response: str) -> str:
    """Return the one column in a response such as diff(log(AAPL)), or else the response's own name."""
    with suppress(InputError):
        if len(columns := {node.id for node in variables_in(parse_syntax(response))}) == 1:
            return columns.pop()
    return response


def lags_among(terms: Sequence[Mapping[str, Sequence[str]]], names: Sequence[str]) -> list[Lag | None]:
    """Return what each term of the location is, and refuse any term whose future the model does not give."""
    location = list(terms[0].get("location", ()))
    lags = [_lag(term, names) for term in location]
    # A lag comes from the one before it.
    known = [
        term
        for term, lag in zip(location, lags, strict=True)
        if lag and (lag[1] == 1 or (lag[0], lag[1] - 1) in lags)
    ]
    for own in terms:
        scale = [term for term in own.get("scale", ()) if term != INTERCEPT]
        others = [
            *own.get("location", ()),
            *own.get("skew", ()),
            *([] if scale == list(VOLATILITY_TERMS) else scale),
        ]
        if unknown := [term for term in others if term not in (INTERCEPT, *known, *VOLATILITY_TERMS)]:
            raise InputError(
                f"--horizon needs the future values of {quoted(unknown, 3)}, and can only simulate those of "
                "--volatility and of the responses' own successive lags. Fit without that term."
            )
        if list(own.get("location", ())) != location or own.keys() != terms[0].keys():
            raise InputError(
                "--horizon needs margins that all have the same terms. Give each those of the first."
            )
    return lags if known else []


def _lag(term: str, names: Sequence[str]) -> Lag | None:
    """Return the response and the number of rows in a term such as lag(y, 2)."""
    with suppress(InputError):
        if isinstance(call := parse_syntax(term), ast.Call) and called(call) == "lag":
            source, *rows = call.args
            text = source.id if isinstance(source, ast.Name) else written(source, is_for_people=True)
            if text in names and all(isinstance(each, ast.Constant) for each in rows):
                return names.index(text), int(ast.literal_eval(rows[0])) if rows else 1
    return None
