"""The columns that a formula derives before any incomplete rows are dropped, and the faults of prices.

Plain arithmetic works row by row on complete rows. These functions cannot: `lag`, `ewma` and `traded` look at
earlier rows, `coalesce` at missing values, and `days` at dates. So each call is a column of its own, whose
name is the call itself, such as `lag(Close, 1)`. A saved fit records only those names.
"""

import ast
import calendar
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np

from skewfit.cautions import Mistake
from skewfit.errors import InputError, plural, quoted
from skewfit.files.formulas.share_splits import split_notes
from skewfit.files.formulas.syntax import (
    DERIVING_FUNCTIONS,
    Arithmetic,
    called,
    column_term,
    variables_in,
    written,
)
from skewfit.files.tables.dates import Reading, day_text, readings_of
from skewfit.files.tables.table import Table
from skewfit.files.time_order import TimeOrder, time_order
from skewfit.frozen import frozen
from skewfit.numerics.arrays import Floats, Integers, Mask
from skewfit.numerics.expression import parse_syntax, piece
from skewfit.options import where_flag

_LAGGED = re.compile(r"lag\((.+), ([0-9]{1,9})\)")
_HOLIDAYS = 4  # the most days in a row for which a price is carried over; more zeros are a stale price
_SHORTEST_GAP = 7.0  # days; weekends and holidays are no gaps
_LONGEST_CLOSURE = 62.0  # days. Athens closed for 38 in 2015, and Cairo for 55 in 2011.

_STALE_ROWS = 5  # a week of trading
_HALF_LIVES = 1.5  # an average of so many has 65% of the weight that a long series would give it

arithmetic_of = lru_cache(1024)(Arithmetic)  # every group of a batch has the same


def finite_numbers(table: Table, column: str) -> Floats:
    """Return a column with NaN for its missing values, and refuse infinite ones."""
    numbers = table.numbers(column)
    if (infinite := np.isinf(numbers)).any():
        raise InputError(
            f"{table.place(int(infinite.argmax()), table.resolve(column))}: the value is infinite. "
            "Correct it, or give --na inf --na=-inf to drop such rows."
        )
    return numbers


def require_finite(values: Floats, name: str, table: Table, columns: tuple[str, ...]) -> Floats:
    """Return the values, or refuse a row that a transform has ruined: dropping it would bias the fit."""
    ruined = ~np.isfinite(values)
    if ruined.any():
        row = int(ruined.argmax())
        inputs = " and ".join(f"{column} is {table.numbers(column)[row]:g}" for column in columns)
        is_zero = any(table.numbers(column)[row] == 0 for column in columns)
        # Whatever is derived from other rows is worked out before --where.
        is_late = isinstance(table, DerivedTable) and len(columns) == 1 and columns[0] not in table.derived
        how = where_without(columns[0], table.numbers(columns[0]), ruined) if is_late else None
        hints = [f"a fit takes {how}"] * bool(how) + ["give --na 0 if 0 means no value"] * is_zero
        raise InputError(
            f"{table.place(row)}: {name} is {'undefined' if np.isnan(values[row]) else 'infinite'}"
            f"{' where ' + inputs if inputs else ''} (in all, {ruined.sum():,} of {len(values):,} rows). "
            f"Change the transform, or remove those rows{': ' * bool(hints)}{', or '.join(hints)}."
        )
    return values


def where_without(column: str, values: Floats, unwanted: Mask) -> str | None:
    """Return the --where that leaves out just the `unwanted` rows, if one comparison of the column does."""
    low, high = values[unwanted].min(), values[unwanted].max()
    tests = [(">", 0.0), (">=", 0.0), ("!=", low), (">", high), ("<", low)]
    for sign, value in () if unwanted.all() else tests:
        text = f"{column_term(column)} {sign} {repr(float(value) + 0.0).removesuffix('.0')}"
        if np.array_equal(Arithmetic(text).at({column: values}) == 0, unwanted):
            return where_flag(text)
    return None


def source_of(name: str) -> tuple[str, int]:
    """Return the column that `name` lags and by how many rows, which is 0 if it is no lag."""
    found = _LAGGED.fullmatch(name)
    return (found[1], int(found[2])) if found else (name, 0)


def inputs_of(name: str, table: Table) -> list[tuple[str, int]]:
    """Return the table's own columns behind a column that may be derived, each with its lag in rows."""
    if table.has(name):
        return [(table.resolve(name), 0)]
    source, rows = source_of(name)
    if rows or not _outline(name)[0]:
        return [(table.resolve(source), rows)]
    functions, variables = _outline(name)
    inputs = (each for variable in variables for each in inputs_of(variable, table))
    return list(dict.fromkeys((own, rows + (functions[0] == "ewma")) for own, rows in inputs))


@lru_cache(1024)  # every group of a batch asks the same
def _outline(name: str) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Return the functions that a derived column calls, the outermost first, and its variables."""
    if not (call := _call_in(name)):
        return (), ()
    return tuple(filter(None, map(called, ast.walk(call)))), tuple(node.id for node in variables_in(call))


def is_average(name: str, table: Table) -> bool:
    """Return whether a column of the table is a moving average that a formula derived."""
    return isinstance(table, DerivedTable) and name in table.derived and _outline(name)[0][:1] == ("ewma",)


def uses_other_rows(name: str, table: Table) -> bool:
    """Return whether a column must be derived from earlier rows of the table."""
    if not table.has(name) and "traded" in _outline(name)[0]:
        return True
    return any(rows for _, rows in inputs_of(name, table))


def lag_of_limits(column: str) -> InputError:
    """Return the refusal of an earlier value that is not exactly known."""
    return InputError(
        f"The earlier values of {column!r} are censored or binned, and lag(), diff() and ewma() need exact "
        "values. Taking each limit for its value would bias the slopes. Leave out the term or --volatility, "
        "or lag a column that is exact."
    )


def ewma_settings(call: ast.Call) -> tuple[float, int]:
    """Return the half-life in a call of `ewma`, and the fewest earlier values that it averages."""
    match [node.value if isinstance(node, ast.Constant) else None for node in call.args[1:]]:
        case [int() | float() as half_life] if 0 < half_life < 1e9:
            return half_life, 1
        case [int() | float() as half_life, int() as fewest] if 0 < half_life < 1e9 and 0 < fewest < 1e9:
            return half_life, fewest
    raise InputError(
        f"{piece(call)} is not allowed. Write ewma(x, 12) for weights that halve every 12 rows, or "
        "ewma(x, 12, 20) to wait for 20 rows."
    )


def _call_in(name: str) -> ast.Call | None:
    tree = parse_syntax(name) if name.partition("(")[0] in DERIVING_FUNCTIONS else None
    return tree if isinstance(tree, ast.Call) and tree.args else None


@frozen
class DerivedTable(Table):
    """A table with derived columns for its own rows alone, so that a group costs only its own memory."""

    derived: Mapping[str, Floats] = field(default_factory=dict)  # numbers (rows,), or bounds (rows, 2)
    order: TimeOrder | None = None  # the one that lags followed, if there are any; `take` drops it

    @property
    def source(self) -> Table:
        """The same rows without the derived columns."""
        return Table(self.path, self.sha256, self.contents, self.chosen)

    def has(self, name: str) -> bool:
        return name in self.derived or super().has(name)

    def resolve(self, name: str) -> str:
        return name if name in self.derived else super().resolve(name)

    def has_limits(self, name: str) -> bool:
        return self.derived[name].ndim == 2 if name in self.derived else super().has_limits(name)

    def numbers(self, name: str) -> Floats:
        if name not in self.derived:
            return super().numbers(name)
        if self.has_limits(name):
            raise InputError(
                f"{name} holds limits such as <0.5, which only the single response of a fit can hold. Fit "
                "it alone, as the response."
            )
        return self.derived[name]

    def bounds(self, name: str) -> Floats:
        if name not in self.derived:
            return super().bounds(name)
        return self.derived[name] if self.has_limits(name) else np.column_stack([self.derived[name]] * 2)

    def take(self, rows: Integers | Mask) -> "DerivedTable":
        derived = {name: values[rows] for name, values in self.derived.items()}
        return DerivedTable(self.path, self.sha256, self.contents, super().take(rows).chosen, derived)

    def wanted(self) -> "DerivedTable":
        if not self.contents.wanted:
            return self
        return replace(self.take(self.is_wanted), order=self.order and self.order.take(self.is_wanted))


def own_series(table: Table, time: Sequence[str], by: Sequence[str]) -> Table:
    """Return the rows that lags may reach. Those are all, unless --where picks one of several series."""
    if not (table.pinned and table.is_wanted.any()):
        return table
    codes = np.array([table.labels(name).codes for name in table.pinned]).T
    own = table.take(np.asarray((codes == codes[table.is_wanted.argmax()]).all(axis=1)))
    is_one_of_several = not time_order(table, time, by).is_one_series and time_order(own, time, by).is_known
    return own if is_one_of_several else table


def with_derived(
    table: Table,
    names: Iterable[str],
    time: Sequence[str] = (),
    by: Sequence[str] = (),
    spans_gaps: bool = True,
) -> tuple[DerivedTable, list[str]]:
    """Return the table with the derived columns among `names`, and notes on how they were made.

    Lags follow the columns in `time`, or else those that seem to hold times, within the groups of `by`.
    `names` should be all of a model's columns, so that its changes all span the same days.
    """
    deriver = _Deriver(table, list(names), time, by, spans_gaps)
    derived = dict(table.derived) if isinstance(table, DerivedTable) else {}
    derived |= deriver.columns()
    order = vars(deriver).get("order")  # which is worked out only where a column looks back
    notes = deriver.notes_on_series() if order else deriver.notes
    return DerivedTable(table.path, table.sha256, table.contents, table.chosen, derived, order), notes


def next_row(
    table: Table,
    names: Sequence[str],
    time: Sequence[str],
    by: Sequence[str],
    spans_gaps: bool,
    fitted: float,
) -> tuple[DerivedTable, list[str]]:
    """Return a table of the one row after the last in time, with the derived columns of `names`, and notes.

    Its other cells are those of the last row, which no column that only looks back can see. No more rows are
    asked for than were `fitted`.
    """
    table = own_series(table, time, by)
    past = _Deriver(table, names, time, by, spans_gaps)
    if (order := past.order).groups[-1] != order.groups[0]:
        raise InputError(
            f"{table.name} has several groups of {quoted(by)}, and no one next row. Give only one group's "
            "rows."
        )
    past.columns()
    notes = past.notes_on_series() + past.stale_notes() + past.history_notes(fitted)
    # Absent rows at the end are passed over, like any others.
    is_there = ~(past.is_blank.any(axis=0) | past.is_closed) if past.skips_rows else np.ones(1, bool)
    places = np.arange(table.n_rows - is_there[::-1].argmax())
    places = np.r_[places, places[-1]]
    rows = order.order[places]
    deriver = _Deriver(table.take(rows), names, time, by, spans_gaps)
    times = None if order.times is None else order.times[rows]
    series = np.arange(len(rows)), order.groups[places], order.stretches[places]
    deriver.order = TimeOrder(*series, order.columns, times, order.are_dates, order.is_one_series)
    deriver.is_closed = np.r_[past.is_closed[places[:-1]], False]
    derived = {name: values[-1:] for name, values in deriver.columns().items()}
    last = deriver.table.rows[-1:] - 1
    return DerivedTable(table.path, table.sha256, table.contents, last, derived, order), notes


@dataclass
class _Deriver:
    """The deriver works out the derived columns among `names`, and those that they need in turn.

    Its masks have the rows in order of time.
    """

    table: Table
    names: Sequence[str]
    time: Sequence[str]
    by: Sequence[str]
    spans_gaps: bool
    notes: list[str] = field(default_factory=list)
    averaged: list[tuple[float, Floats]] = field(
        default_factory=list
    )  # the half-life and values of each ewma
    _known: dict[str, Floats] = field(default_factory=dict)

    def columns(self) -> dict[str, Floats]:
        return {name: self.column(name) for name in self.names if not self.table.has(name)}

    def notes_on_series(self) -> list[str]:
        # A jump does harm only in a wanted row, or in one that those look back on.
        lags = [rows for name in self.names for _, rows in inputs_of(name, self.table)]
        reach, order = self.table.n_rows if self.averaged else max(lags, default=1), self.order.order
        before, matters = np.r_[0, np.cumsum(self.table.is_wanted[order])], np.empty(len(order), bool)
        matters[order] = before[np.minimum(np.arange(len(order)) + reach, len(order))] > before[:-1]
        splits = (split_notes(self.table, name, self.order, matters) for name in self.compared)
        return [*self.order.notes, *self.notes, *(note for notes in splits for note in notes)]

    @cached_property
    def order(self) -> TimeOrder:
        return time_order(self.table, self.time, self.by, self.compared)

    @cached_property
    def compared(self) -> dict[str, Floats]:
        """The columns of numbers that are used at two or more lags, as a price is in its return."""
        lags, table = defaultdict(set), self.table
        for name in self.names:
            # A blank is no gap in a column that another fills.
            if "coalesce" not in _outline(name)[0]:
                for own, rows in inputs_of(name, table):
                    lags[own].add(rows)
        names = (name for name in lags if len(lags[name]) > 1 and table.is_numeric(name))
        return {name: table.numbers(name) for name in names if not table.has_limits(name)}

    @property
    def skips_rows(self) -> bool:
        """Whether a row without a price counts as absent. In longer periods, it leaves a gap."""
        return self.spans_gaps and self.order.is_daily

    @cached_property
    def is_blank(self) -> Mask:
        """Where each of the compared columns is missing, (columns, rows)."""
        values = np.reshape(list(self.compared.values()), (-1, self.table.n_rows))
        return np.isnan(values[:, self.order.order])

    @cached_property
    def is_closed(self) -> Mask:
        """Which rows only carry the prices over a day of the week on which they never change."""
        if not (self.skips_rows and self.compared):
            return np.zeros(self.table.n_rows, bool)
        values = np.array(list(self.compared.values()))[:, self.order.order]
        changes = np.abs(np.diff(values, prepend=np.nan)).max(axis=0)
        return self._on_closed_days(changes)

    def _on_closed_days(self, changes: Floats) -> Mask:
        """Return which `changes` are zeros on one or two weekdays that, unlike the rest, have few others."""
        assert self.order.times is not None
        times = self.order.times[self.order.order]
        is_known = ~np.isnan(changes + times)
        days = np.floor(np.nan_to_num(times) + calendar.THURSDAY).astype(int) % 7  # as 1970 began
        is_zero = is_known & (changes == 0)
        counts, zeros = (np.bincount(days, each, 7) for each in (is_known, is_zero))
        is_idle = (counts >= 4) & (zeros >= 0.95 * counts)
        is_idle &= is_idle.sum() <= 2 and 4 * zeros[~is_idle].sum() < counts[~is_idle].sum()
        is_closed = is_zero & is_idle[days]
        if weekdays := [calendar.day_name[day] for day in range(7) if is_idle[day]]:
            self.notes.append(
                f"Nothing changes on a {' or a '.join(weekdays)}, as when a price is carried over the "
                f"weekend, so {is_closed.sum():,} such rows count as absent."
            )
        return is_closed

    @cached_property
    def _is_present(self) -> Mask:
        """Which rows a lag counts. Blank rows after a column's last value are its future, so they do."""
        if not self.skips_rows:
            return np.ones(self.table.n_rows, bool)
        groups, seen = self.order.groups, np.cumsum(~self.is_blank, axis=1)
        has_later = seen < seen[:, np.searchsorted(groups, groups, "right") - 1]
        if (is_absent := (self.is_blank & has_later).any(axis=0)).any():
            names = [name for name, blank in zip(self.compared, self.is_blank, strict=True) if blank.any()]
            self.notes.append(f"A row without {quoted(names)} counts as absent, so lags reach over it.")
        return ~(is_absent | self.is_closed)

    @cached_property
    def _stretches(self) -> Integers:
        """The number of each row's unbroken run, which a long gap in the dates ends."""
        order, is_present = self.order, self._is_present
        if order.times is None or not order.are_dates:
            return order.stretches
        times, places = order.times[order.order], np.arange(len(is_present))
        previous = np.r_[-1, np.maximum.accumulate(np.where(is_present, places, -1))[:-1]]
        is_step = (previous >= 0) & (order.stretches == order.stretches[previous])
        steps = np.where(is_step, times - times[previous], np.nan)
        usual = steps[is_present & ~np.isnan(steps)]
        long = max(_SHORTEST_GAP, 1.5 * float(np.quantile(usual, 0.9))) if usual.size else np.inf
        longest = max(long, _LONGEST_CLOSURE) if self.skips_rows else long
        if spanned := int(np.sum((usual > long) & (usual <= longest))):
            days = usual[usual <= longest].max()
            self.notes.append(f"Lags span {plural(spanned, 'closure')} of up to {days:.0f} days.")
        if holes := int(np.sum(usual > longest)):
            self.notes.append(f"No lag crosses {plural(holes, 'long gap')} in the dates.")
        return order.stretches + np.cumsum(steps > longest)

    def column(self, name: str) -> Floats:
        """Return a column's numbers, or its bounds if it has limits."""
        if name not in self._known and not self.table.has(name):
            self._known[name] = self._derived(name)
        return self._known[name] if name in self._known else self.table.numbers(name)

    def _derived(self, name: str) -> Floats:
        source, rows = source_of(name)
        if rows:
            if self.table.has_limits(source):
                raise lag_of_limits(self.table.resolve(source))
            return self._lag(self.column(source), rows)
        if not (call := _call_in(name)):
            return self.table.numbers(name)  # which says that there is no such column
        match called(call):
            case "days":
                return self._days(call)
            case "ewma":
                values, (half_life, fewest) = self._evaluated(call.args[0]), ewma_settings(call)
                self.averaged.append((half_life, values))
                return self._moving_average(values, half_life, fewest)
            case "traded":
                return self._without_stale_zeros(self._evaluated(call.args[0]))
        return self._coalesce(call)

    def _evaluated(self, node: ast.expr) -> Floats:
        """Return arithmetic in every row, with NaN where one of its columns is missing."""
        arithmetic = arithmetic_of(written(node))
        columns = {name: self.column(name) for name in arithmetic.columns}
        if any(values.ndim > 1 for values in columns.values()):
            raise InputError(
                f"{piece(node)} works on limits such as <0.5. Put coalesce() outermost, on columns."
            )
        values = np.broadcast_to(arithmetic.at(columns), self.table.n_rows)
        is_missing = np.any([np.isnan(own) for own in columns.values()], axis=0)
        shown = tuple(name for name in columns if self.table.is_numeric(name))
        require_finite(np.where(is_missing, 0, values), piece(node), self.table, shown)
        return np.where(is_missing, np.nan, values)

    def _lag(self, values: Floats, rows: int) -> Floats:
        """Return the values so many rows earlier, or NaN where that would cross a gap or a missing value."""
        order, is_present, stretches = self.order.order, self._is_present, self._stretches
        present = values[order[is_present]]
        before: Integers = np.cumsum(is_present) - is_present
        gaps, earlier = np.r_[0, np.cumsum(np.isnan(present))], np.maximum(before - rows, 0)
        # The row's own value may be missing, as when it is the one to be predicted.
        is_whole = (before >= rows) & (gaps[before] == gaps[earlier]) & ~self.is_closed
        is_whole[is_whole] = stretches[is_whole] == stretches[is_present][earlier[is_whole]]
        column = np.full(len(values), np.nan)
        column[order[is_whole]] = present[earlier[is_whole]]
        return column

    def _moving_average(self, values: Floats, half_life: float, fewest: int) -> Floats:
        """Return the weighted mean of each row's earlier values, or NaN until there are the `fewest`.

        A row without a value is skipped, so a holiday counts the same whether it is blank or absent.
        """
        order, groups = self.order.order, self.order.groups
        is_observed = ~np.isnan(values[order])
        before = np.cumsum(is_observed) - is_observed  # the count of the values before each row
        in_group = before - before[np.searchsorted(groups, groups)]  # and of those in its own group
        places, sums = in_group[is_observed], values[order[is_observed]]
        decay, span = 0.5 ** (1 / half_life), 1
        # Each pass doubles the number of rows that a sum covers.
        while span <= places.max(initial=0) and decay**span > 0:
            sums[span:] += decay**span * sums[:-span] * (places[span:] >= span)
            span *= 2
        rate = np.log(0.5) / half_life
        means = np.r_[sums * np.expm1(rate) / np.expm1(rate * (places + 1)), np.nan]
        column = np.empty(len(values))
        column[order] = means[np.where(in_group >= fewest, before - 1, -1)]
        return column

    def _without_stale_zeros(self, values: Floats) -> Floats:
        """Return the values with NaN for each zero that follows more zeros than holidays explain.

        So is each on a day of the week that has only zeros.
        """
        order, column = self.order.order, values.copy()
        if self.skips_rows:
            column[order[self._on_closed_days(values[order])]] = np.nan
        is_observed = ~np.isnan(column[order])
        rows, groups = order[is_observed], self.order.groups[is_observed]
        places = np.arange(len(rows))
        last_moves = np.maximum(np.where(values[rows] != 0, places, -1), np.searchsorted(groups, groups) - 1)
        column[rows[places - np.maximum.accumulate(last_moves) > _HOLIDAYS]] = np.nan
        return column

    def _coalesce(self, call: ast.Call) -> Floats:
        """Return each row's first argument that is not missing. A cell such as <0.5 keeps its meaning."""
        bounds = np.full((self.table.n_rows, 2), np.nan)
        for node in reversed(call.args):
            if isinstance(node, ast.Name) and node.id not in self._known and self.table.has(node.id):
                own = self.table.bounds(node.id)
            else:
                own = self._evaluated(node)[:, None]
            bounds = np.where(np.isnan(own), bounds, own)
        return bounds if (bounds[:, 0] < bounds[:, 1]).any() else bounds[:, 0]

    def _days(self, call: ast.Call) -> Floats:
        """Return a difference of dates in days. Its columns must be written in the same way."""
        for node in ast.walk(call):
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                node.value = day_of(node.value)
        inputs = (each for node in variables_in(call) for each in inputs_of(node.id, self.table))
        readings = {name: self._readings(name) for name in dict(inputs)}
        layouts = dict.fromkeys(layout for own in readings.values() if len(own) > 1 for layout in own)
        # A column that can be read in only one way shows how the others are written, if they allow that way.
        shown = [layout for layout in layouts if [layout] in map(list, readings.values())]
        choices = [
            {name: own.get(layout, next(iter(own.values()))) for name, own in readings.items()}
            for layout in shown or layouts or [""]
        ]
        outside, results = self._known, []
        for choice in choices:  # within the call, a column stands for its days
            self._known = {name: each.days for name, each in choice.items()}
            results.append(self._evaluated(call.args[0]))
        self._known = outside
        if any(not np.array_equal(result, results[0], equal_nan=True) for result in results):
            raise InputError(
                f"The dates in {quoted(readings)} are ambiguous: they may be "
                f"{' or '.join(shown or layouts)}. Write them like 2019-12-31."
            )
        for name, reading in choices[0].items():
            if not reading.has_century:
                span = f"{day_text(np.nanmin(reading.days))} to {day_text(np.nanmax(reading.days))}"
                self.notes.append(f"The years in {name!r} have two digits. The dates are read as {span}.")
        return results[0]

    def _readings(self, name: str) -> dict[str, Reading]:
        """Return the readings of a column of whole dates by their layouts, and refuse any other cell."""
        is_present = self.table.labels(name).codes >= 0
        readings = {each.layout: each for each in reversed(self.table.dates(name)) if each.has_year}
        days = next(iter(readings.values())).days if readings else np.full(len(is_present), np.nan)
        if (unread := is_present & np.isnan(days)).any():
            row = int(unread.argmax())
            raise InputError(
                f"{self.table.place(row, name)}: {self.table.text(name)[row]!r} is not a date. Write it like "
                "2019-12-31, or leave the cell empty if the date is not known."
            )
        return dict(reversed(readings.items())) or {"": Reading(days, "")}

    def stale_notes(self) -> list[str]:
        """Refuse a forecast if the last new value is followed by many rows, or by other groups' days."""
        table, order = self.table, self.order
        is_missing = [np.isnan(values[order.order]) for _, values in self.averaged] or list(self.is_blank)
        if not is_missing or not (is_new := ~np.any(is_missing, axis=0)).any():
            return []
        age = int(is_new[::-1].argmax())
        last, unit = int(order.order[-1 - age]), "row"
        if order.is_daily and order.times is not None and table.n_rows < table.whole().n_rows:
            for reading in table.whole().dates(order.columns[0]):
                if np.array_equal(reading.days[table.rows - 1], order.times, equal_nan=True):
                    age, unit = len(np.unique(reading.days[reading.days > order.times[last]])), "date"
        text = (
            f"{table.place(last)}: {quoted(self.compared) or 'the series'} is missing or unchanged after "
            f"this row, while the table has {plural(age, f'later {unit}')}. The forecast knows nothing of "
            "those, and is out of date. Give the latest values."
        )
        return [Mistake("stale-prices", text)] if age > _STALE_ROWS else []

    def history_notes(self, fitted: float) -> list[str]:
        """Refuse a forecast whose averages have too few values, unless no more rows were `fitted`."""
        for half_life, values in sorted(self.averaged, key=lambda each: -each[0]):
            count = np.count_nonzero(~np.isnan(values))
            if count < (needed := math.ceil(min(_HALF_LIVES * half_life, fitted - 1))):
                text = (
                    f"The model averages the past with a half-life of {half_life:g} rows, which takes at "
                    f"least {needed:,} values, and {self.table.name} has {count:,} for "
                    f"{quoted(self.compared) or 'it'}. The forecast would rest on the last few alone. Give a "
                    "longer history."
                )
                return [Mistake("short-history", text)]
        return []


def day_of(text: str) -> float | None:
    """Return the day of a date that is written in a formula, or None unless it has exactly one meaning."""
    readings = [each for each in readings_of([text], np.zeros(1, int)) if each.has_year and each.has_century]
    return float(readings[0].days[0]) if len(readings) == 1 else None
