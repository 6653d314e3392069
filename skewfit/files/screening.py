"""Values that a fit would take at their word: codes, non-detects, piles at an extreme, and ties."""

import re
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from skewfit.cautions import Caution, Mistake
from skewfit.errors import plural, quoted
from skewfit.files.formulas.derived import DerivedTable, inputs_of, is_average, source_of
from skewfit.files.formulas.factors import Atom
from skewfit.files.formulas.syntax import column_term
from skewfit.files.selection import Choice
from skewfit.files.tables.spelling import is_censored_result
from skewfit.files.tables.table import Table
from skewfit.frozen import frozen
from skewfit.models.observations import Observations
from skewfit.numerics.arrays import Floats, Integers
from skewfit.options import shell_quoted, where_flag

# These are the usual spellings of a missing value: nines, eights, sevens and the ends of machine types.
_CODE = re.compile(
    r"-?(9{2,}[0-8]?|9+\.9+|8{3,}|7{3,}|3276[78]|65535|1e\+\d\d|9\.9\d*e\+\d\d|9{4,}\.?\d*)|-9"
)
_LIMITS = (0, 32767, 65535)  # these codes are also where an instrument's range ends
_SAMPLED_ROWS = 20_000  # a lump that matters has hundreds of rows in a sample of this size
# A lump is this many times as common as rounding explains, and this fraction of all rows.
_LUMP_RATIO, _LUMP_FRACTION = 2.5, 0.03
_PILE_FRACTION = 0.005  # at an extreme, far fewer rows spoil a tail
_MANY_VALUES = 10  # distinct ones; fewer are a scale of grades, of which any may be common or stand apart


def screened(
    table: DerivedTable,
    kept: Table,
    choice: Choice,
    numeric: Sequence[str],
    censored: str | None,
    raw: Floats | None,
    data: Observations,
) -> tuple[list[str], tuple["Lump", ...]]:
    """Return the remarks on the values of the `numeric` and `censored` columns, and any lumps of ties.

    `kept` has the rows of `table` that are in use, and `raw` the censored column's bounds in those.
    """
    in_responses = [column for atom in choice.responses for column in atom.columns]
    is_alone = len(table.names) == 1
    notes: list[str] = []
    values = {column: kept.numbers(column) for column in numeric if column not in table.derived}
    if censored and raw is not None:
        notes += choice.censoring.notes(raw)
        for condition in (conditions := choice.censoring.conditions):
            others = [name for other in conditions if other is not condition for name in other.columns]
            notes += condition.if_never_true(table, [censored, *others])
        lower, upper = kept.bounds(censored).T
        values[censored] = np.where(np.isfinite(raw).all(axis=1) & (lower == upper), lower, np.nan)
    measured = [] if choice.selection.up_to else in_responses  # the ends of bins are tied by design
    for column, numbers in values.items():
        if column not in table.derived:
            # Rows that lack a covariate bias little, and a series with lags cannot be censored.
            notes += _dropped_non_detects(table, column, column in in_responses and not table.order)
        notes += missing_codes(column, numbers, column in measured, is_alone)
    # A code for a missing value is a lump of ties too, and its own warning has the better remedy.
    if any(isinstance(note, Caution) and note.code == "missing-code" for note in notes):
        return notes, ()
    lumps: list[Lump] = []
    for place, atom in enumerate(choice.responses):
        column = atom.columns[0]
        is_own = len(atom.columns) == 1 and column in measured and column not in table.derived
        piles = list(_piles(place, column, values[column], data, is_alone)) if is_own else []
        lumps += piles or _lumps(place, atom, kept, data)
    return notes, tuple(lumps)


def earlier_codes(history: DerivedTable, kept: Table, numeric: Sequence[str]) -> Iterator[Caution]:
    """Object to codes that reach the `kept` rows through lags and averages, from rows left out."""
    lagged = {source_of(name)[0]: kept.numbers(name) for name in numeric if source_of(name)[1]}
    averaged = (
        own for name in numeric if is_average(name, history) for own, _ in inputs_of(name, history.source)
    )
    for column, values in (lagged | {own: history.numbers(own) for own in averaged}).items():
        for caution in missing_codes(column, values, is_response=False):
            yield type(caution)(
                caution.code, f"{caution} Lags are worked out before --where, and so take it up."
            )


def _dropped_non_detects(table: Table, column: str, may_be_censored: bool) -> list[Caution]:
    if not (words := table.column(column).dropped_as_censored) or not np.isnan(table.bounds(column)).any():
        return []
    text = (
        f"--na drops {quoted(words)} from {column!r}. Values beyond a limit of detection are not missing at "
        "random, so leaving them out biases every estimate."
    )
    remedy = (
        "Leave out that --na, and write each such cell with its limit, like <0.5: a response's cells of that "
        "kind are fitted as censored values."
    )
    kind = Mistake if may_be_censored and any(map(is_censored_result, words)) else Caution
    return [kind("non-detects", text, remedy)]


def missing_codes(column: str, values: Floats, is_response: bool, is_alone: bool = True) -> list[Caution]:
    """Object to extreme values that stand far from the rest, and are spelled like codes or are repeated."""
    if not any(
        _CODE.fullmatch(f"{end:.10g}") or (is_response and np.count_nonzero(values == end) > 2)
        for end in (np.fmin.reduce(values), np.fmax.reduce(values))
    ):
        return []
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    is_spelled = {value: bool(_CODE.fullmatch(f"{value:.10g}")) for value in [*distinct[:3], *distinct[-3:]]}
    is_plain = ~np.isin(distinct, [value for value, spelled in is_spelled.items() if spelled])
    codes: dict[float, int] = {}
    is_sure = False
    for value, spelled in is_spelled.items():
        count, is_rest = int(counts[distinct == value][0]), is_plain & (distinct != value)
        rest, kind = distinct[is_rest], None
        if spelled:
            kind = _doubt_of_code(value, count, rest)
        elif is_response and count > 2 and len(rest) >= _MANY_VALUES:
            if value == 0 and _is_far_above_zero(rest, counts[is_rest]):
                kind = Mistake if count >= 5 else Caution
            elif count > np.median(counts) and _lies_apart(value, rest, ranges=2):
                kind = Caution
        if kind:
            codes[value], is_sure = count, is_sure or kind is Mistake
    if not codes:
        return []
    listed = " and ".join(f"{value:.10g} in {plural(count, 'row')}" for value, count in codes.items())
    text = (
        f"The column {column!r} has {listed}, far from its other values. That looks like a code for a "
        f"missing value, which would pass for data. If so, {_as_missing(codes, is_alone)}."
    )
    if is_response and (limit := min(codes)) in _LIMITS:
        text += (
            f" If it is a limit, give {_as_limit(column, limit, limit == distinct[0])} to a fit of that "
            "response alone, with one component."
        )
    return [(Mistake if is_sure else Caution)("missing-code", text)]


def _as_missing(values: Collection[float], is_alone: bool) -> str:
    """Return how to make some values missing. `is_alone` says that the table has no other column."""
    flags = " ".join(f"--na={_exactly(value)}" for value in values)
    if is_alone or 0 not in values:
        return f"give {flags}"
    return f"blank those cells, or give {flags} if no other column in use has real zeros"


def _as_limit(column: str, value: float, is_least: bool) -> str:
    option, sign = ("--below", "<=") if is_least else ("--above", ">=")
    return f"{option} {shell_quoted(f'{column_term(column)} {sign} {_exactly(value)}')}"


def _without(column: str, value: float) -> str:
    return where_flag(f"{column_term(column)} != {_exactly(value)}")


def _exactly(value: float) -> str:
    return repr(float(value) + 0.0).removesuffix(".0")


def _doubt_of_code(value: float, count: int, rest: Floats) -> type[Caution] | None:
    """Return the kind of warning if a value such as 999 or -9 is a code. One 99 or 9.9 may be real."""
    if len(rest) < 2 or (count == 1 and len(f"{abs(value):.10g}".replace(".", "")) <= 2 and value > -99):
        return None
    if value < 0 <= rest[0] and len(rest) > _MANY_VALUES:  # the only negative value
        return Mistake if count > 2 or value <= -99 else Caution
    if _lies_apart(value, rest, ranges=1 if count > 2 else 5) and (count > 1 or len(rest) >= 5):
        return Mistake
    return Caution if _lies_apart(value, rest, ranges=0.5 if count > 1 else 1) else None


def _is_far_above_zero(rest: Floats, counts: Integers) -> bool:
    """Tell whether the sorted `rest` stop well short of 0, rather than thin out towards it."""
    lower, median, upper = rest[np.searchsorted(np.cumsum(counts), counts.sum() * np.arange(1, 4) / 4)]
    return bool(rest[0] > max(upper - lower, median / 4, 3 * np.median(np.diff(rest))))


def _lies_apart(value: float, rest: Floats, ranges: float) -> bool:
    """Tell whether a value is beyond the sorted `rest` by so many times the range of their middle 96%."""
    return max(rest[0] - value, value - rest[-1]) > ranges * np.ptp(np.quantile(rest, [0.02, 0.98]))


@frozen
class Lump:
    """One value of a response that is far commoner than rounding explains."""

    response: int
    value: float  # of the response, as it is fitted
    description: str  # a sentence, in the units of the column behind the response
    without: str | None  # the --where that leaves its rows out, if one can
    # A pile is a lump at an extreme. These are the remedies if it is a limit, and if it is a code.
    as_limit: str | None = None
    as_missing: str | None = None


def _tally(values: Floats, weights: Floats | None) -> tuple[Floats, Floats]:
    """Return the distinct values other than NaN, and how often each occurs, in a sample if they are many."""
    rows: Integers | slice = slice(None)
    if len(values) > _SAMPLED_ROWS:
        rows = np.random.default_rng(0).integers(len(values), size=_SAMPLED_ROWS)
    distinct, places = np.unique(values[rows], return_inverse=True)
    counts = np.bincount(places, None if weights is None else weights[rows]).astype(float)
    return distinct[~np.isnan(distinct)], counts[~np.isnan(distinct)]


def _stands_out(count: float, usual: float, counts: Floats, fraction: float) -> bool:
    """Tell whether one of the `counts` is far above the `usual` one, by this fraction of them all."""
    noise = 3 * np.sqrt(usual) + (2 if np.sort(counts)[-2] > 1 else 0)  # more, where other values tie too
    return bool(count > _LUMP_RATIO * usual + noise and count - usual >= fraction * counts.sum())


def _piles(place: int, column: str, values: Floats, data: Observations, is_alone: bool) -> Iterator[Lump]:
    """Yield each extreme of a response's column that is far commoner than the values next to it."""
    distinct, counts = _tally(values, None if data.is_survey else data.weights)
    if len(distinct) <= _MANY_VALUES:
        return
    for way, word in (1, "least"), (-1, "greatest"):
        value, (count, *beside) = distinct[::way][0], counts[::way][: _MANY_VALUES + 1]
        if _stands_out(count, max(beside), counts, _PILE_FRACTION):
            is_tied = values == value
            text = (
                f"{np.average(is_tied, weights=data.weights):.1%} of the values of {column!r} are piled up "
                f"at {_exactly(value)}, the {word} of them, so that tail is fitted wrongly."
            )
            fitted = float(data.y[is_tied.argmax(), place])
            remedies = _as_limit(column, value, way > 0), _as_missing([value], is_alone)
            yield Lump(place, fitted, text, _without(column, value), *remedies)


def lump_in(values: Floats, weights: Floats | None) -> float | None:
    """Return any value that is far commoner than rounding explains, to judge by the other counts."""
    distinct, counts = _tally(values, weights)
    if len(distinct) < 5:
        return None
    top = int(counts.argmax())
    # Rounding would make the value's neighbours, or the third commonest value, about as common.
    usual = max(np.sort(counts)[-3], *counts[max(top - 1, 0) : top], *counts[top + 1 : top + 2])
    return float(distinct[top]) if _stands_out(counts[top], usual, counts, _LUMP_FRACTION) else None


def _lumps(place: int, atom: Atom, table: Table, data: Observations) -> Iterator[Lump]:
    """Yield the lump of ties among a response's exact rows, if it has one."""
    exact = slice(None) if data.bounds is None else np.flatnonzero(data.is_exact)
    weights = None if data.weights is None or data.is_survey else data.weights[exact]
    if (value := lump_in(data.y[exact, place], weights)) is None:
        return
    is_tied, name, shown = data.is_exact & (data.y[:, place] == value), data.names[place], value
    if atom.expression and len(atom.columns) == 1:
        name, shown = atom.columns[0], table.bounds(atom.columns[0])[is_tied.argmax(), 0]
    fraction = np.average(is_tied, weights=data.weights)
    text = (
        f"{fraction:.0%} of the values of {name!r} equal {shown + 0.0:.10g} exactly, far more than "
        "rounding explains."
    )
    without = None
    if len(atom.columns) == 1 and atom.columns[0] in table.names:
        without = _without(atom.columns[0], table.bounds(atom.columns[0])[is_tied.argmax(), 0])
    yield Lump(place, value, text, without)
