"""This module puts a table's rows in order of time, for lags, the check of serial dependence and figures.

There is one rule. Of the ways to read the columns that may hold times, it prefers the one under which the
rows are already in order, in either direction, and are most evenly spaced. Where that leaves a doubt that
would change the order, it warns or refuses.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skewfit.cautions import Caution
from skewfit.errors import InputError, quoted
from skewfit.files.tables.dates import Reading, written
from skewfit.files.tables.table import Table
from skewfit.numerics.arrays import Floats, Integers, Mask

# A column of numbers is taken for times only under such a name.
_TIME_NAME = re.compile(
    r"date|time|year|month|period|quarter|week|^day|^yr?r$|yyyy|^t$|^dt$|datum|jahr|fecha|^data$|^dia$", re.I
)
_DATE_NAME = re.compile(r"date|period|datum|fecha", re.I)  # unlike `time`, these name no duration
_BEGINS_WITH_A_YEAR = re.compile(r"(1[5-9]|20)\d\d[-/:. ]\w{1,3}$")
_YEAR_NAME = re.compile(r"year|yr|yyyy|jahr|a[nñ]o|ann[ée]e", re.I)
# These columns divide a year or a date further. They are listed from the longest unit to the shortest.
_FINER_NAMES = (
    "quarter|qtr",
    "month|mon?|mm|monat|mes|mois",
    "week|wk",
    "day|dd|tag|dia|jour",
    "hour|hr|time",
    "minute",
)
_SHORTEST_GAP = 7.0  # days; weekends and holidays are no gaps
_FEW_REPEATS = 0.1  # of the rows; two series in one file repeat half of their dates
# Unevenness is about 0.02 for months and 0.3 for working days, and above 0.9 for their wrong readings.
_CLEARLY_EVENER = 0.3


@dataclass(frozen=True)
class TimeOrder:
    """This is the order of a table's rows in time, and where the series in it are broken."""

    order: Integers  # the rows' places, group by group, with the oldest first
    groups: Integers  # for each of `order`, the number of its series
    stretches: Integers  # likewise, the number of its unbroken run of rows
    columns: tuple[str, ...] = ()  # those that gave the order; none where it is only the file's own
    times: Floats | None = None  # of each row, in the table's order; days since 1970 if `are_dates`
    are_dates: bool = False
    is_one_series: bool = True  # or else many rows of a group share their times
    notes: tuple[str, ...] = ()  # some are warnings

    @property
    def is_known(self) -> bool:
        """Whether columns of the table make each group one series in time."""
        return bool(self.columns) and self.is_one_series

    def take(self, kept: Mask) -> "TimeOrder":
        """Return the order of the table that has only the `kept` rows."""
        stays = kept[self.order]
        return replace(
            self,
            order=(np.cumsum(kept) - 1)[self.order[stays]],
            groups=self.groups[stays],
            stretches=self.stretches[stays],
            times=None if self.times is None else self.times[kept],
        )


@dataclass(frozen=True)
class _Candidate:
    """A candidate is one reading of a column as times, with any finer columns that break its ties."""

    columns: tuple[str, ...]
    times: Floats  # NaN where a row has none
    groups: Integers
    reading: Reading | None = None  # None for plain numbers
    finer: tuple[Floats, ...] = ()

    @property
    def is_date(self) -> bool:
        return self.reading is not None and self.reading.has_year

    def signs(self, rows: Integers) -> Floats:
        """Return whether time rises (1), falls (-1) or stays (0) from each of those rows to the next.

        It is NaN from one group to another.
        """
        signs = np.zeros(max(len(rows) - 1, 0))
        for key in (self.times, *self.finer):
            signs = np.where(signs == 0, np.sign(np.diff(key[rows])), signs)
        return np.where(np.diff(self.groups[rows]) == 0, signs, np.nan)

    @cached_property
    def _dated(self) -> Integers:
        """These are the rows that have a time, group by group in the file's order."""
        rows = np.argsort(self.groups, kind="stable")
        return rows[~np.isnan(self.times[rows])]

    @cached_property
    def _steps_each_way(self) -> Floats:
        """These are the counts (2, groups) of the steps down the file that go forwards and backwards."""
        signs, owners = self.signs(self._dated), self.groups[self._dated[1:]]
        return np.array([np.bincount(owners, signs == way, self.groups.max() + 1) for way in (1, -1)])

    @property
    def is_ordered(self) -> bool:
        """Tell whether every group runs only forwards or only backwards."""
        return bool(self._steps_each_way.any() and not self._steps_each_way.min(axis=0).any())

    @cached_property
    def directions(self) -> Integers:
        """These are, for each row, 1 if its group mostly runs forwards, and -1 if backwards."""
        return np.where(self._steps_each_way[1] > self._steps_each_way[0], -1, 1)[self.groups]

    @cached_property
    def order(self) -> Integers:
        """These are the rows sorted by time. Ties, and rows with no time, keep their places in the series."""
        along = self.directions * np.arange(len(self.times))
        if self.is_ordered:
            return np.lexsort((along, self.groups))
        return np.lexsort((along, *reversed(self.finer), self.times, self.groups))

    @cached_property
    def repeats(self) -> Integers:
        """These are the rows whose time is that of the row before them."""
        return self.order[1:][self.signs(self.order) == 0]

    @property
    def is_one_series(self) -> bool:
        return len(self.repeats) <= _FEW_REPEATS * len(self.times)

    @cached_property
    def unevenness(self) -> float:
        """This is how far the steps in time are from their median, as a fraction of their mean."""
        steps = np.diff(self.times[self.order])[self.signs(self.order) > 0]
        return float(np.abs(steps - np.median(steps)).mean() / steps.mean()) if steps.any() else np.inf


def time_order(table: Table, time: Sequence[str] = (), by: Sequence[str] = ()) -> TimeOrder:
    """Return the order of the rows by the columns in `time`, or else by those that seem to hold times.

    Each combination of the columns in `by` is a series of its own.
    """
    groups = np.zeros(table.n_rows, dtype=int)
    for column in by:
        labels = table.labels(column)
        groups = np.unique(groups * (len(labels.levels) + 1) + labels.codes, return_inverse=True)[1]
    if table.n_rows < 2:
        return TimeOrder(np.arange(table.n_rows), groups, groups)
    chosen, notes = (_named(table, time, groups), []) if time else _detected(table, groups, by)
    if chosen is None:
        order = np.argsort(groups, kind="stable")
        breaks = np.diff(groups[order]) != 0
        if len(table.names) == 1:
            # In a lone column, a blank line is how a missing value looks.
            breaks |= np.diff(table.lines) > np.diff(table.lines).min()
        return TimeOrder(order, groups[order], np.r_[0, np.cumsum(breaks)], notes=tuple(notes))
    return _ordered_by(chosen, table, notes, is_named=bool(time))


def has_the_name_of_a_time(name: str) -> bool:
    """Tell whether a column is called something like `date`, `year` or `time`."""
    return bool(_TIME_NAME.search(name) or _YEAR_NAME.fullmatch(name))


def holds_dates(table: Table, name: str) -> bool:
    """Tell whether a column holds dates. Numbers do only if all are like 20191231, which is hardly chance."""
    if table.is_numeric(name):
        return any(each.layout == "year-month-day" and each.has_century for each in table.dates(name))
    return any(each.has_year for each in table.dates(name))


def _candidates(table: Table, name: str, groups: Integers, is_named: bool = False) -> list[_Candidate]:
    """Return every reading of one column as times."""
    is_numeric = table.is_numeric(name)
    if is_numeric and not (is_named or has_the_name_of_a_time(name) or holds_dates(table, name)):
        return []
    found = [_Candidate((name,), _unwrapped(reading), groups, reading) for reading in table.dates(name)]
    if is_numeric and not found:
        return [_Candidate((name,), table.numbers(name), groups)]
    return found


def _unwrapped(reading: Reading) -> Floats:
    """Return a reading's days. Those without a year follow the rows into the next year, or the next day."""
    days, is_known = reading.days.copy(), ~np.isnan(reading.days)
    if not reading.has_year:
        days[is_known] = np.unwrap(days[is_known], period=1 if reading.layout == "time of day" else 366)
    return days


def _best_reading(candidates: Sequence[_Candidate]) -> tuple[_Candidate, _Candidate | None]:
    """Return the best reading of one column, and another that is as likely but gives another order."""
    best, *others = sorted(candidates, key=lambda each: (not each.is_ordered, round(each.unevenness, 1)))
    for other in others:
        lead = other.unevenness - best.unevenness
        is_likely = lead < (_CLEARLY_EVENER if other.is_ordered == best.is_ordered else -_CLEARLY_EVENER)
        if is_likely and not np.array_equal(best.order, other.order):
            return best, other
    return best, None


def _ambiguous(table: Table, best: _Candidate, rival: _Candidate) -> InputError:
    assert best.reading and rival.reading
    row = int(np.nanargmax(np.abs(best.times - rival.times)))
    return InputError(
        f"{table.place(row, best.columns[0])}: the dates are ambiguous. {table.text(best.columns[0])[row]!r} "
        f"may be {written(best.times[row])} ({best.reading.layout}) or {written(rival.times[row])} "
        f"({rival.reading.layout}), and the two put the rows in different orders. Write the dates like "
        "2019-12-31, or name a column that counts the rows in order of time with --time."
    )


def _finer_key(table: Table, name: str) -> Floats | None:
    """Return the numbers or the one reading of a column that divides a longer time, if it has either."""
    with suppress(InputError):
        readings = [] if table.is_numeric(name) else table.dates(name)
        key = readings[0].days if len(readings) == 1 else table.numbers(name)
        return None if np.isnan(key).any() else key
    return None


def _named(table: Table, names: Sequence[str], groups: Integers) -> _Candidate:
    """Return the best reading of the columns of --time, of which later ones break the ties of the first."""
    first, *rest = names = tuple(map(table.resolve, names))
    candidates = _candidates(table, first, groups, is_named=True)
    keys = [_finer_key(table, name) for name in rest]
    for name, is_read in zip(names, [bool(candidates), *(key is not None for key in keys)], strict=True):
        if not is_read:
            raise InputError(
                f"--time needs dates or numbers, and {name!r} holds {quoted(table.labels(name).levels, 3)}"
                f"{'' if name == first else ', or has gaps'}. Write the dates like 2019-12-31, or name "
                "another column."
            )
    finer = tuple(key for key in keys if key is not None)
    best, rival = _best_reading([replace(each, columns=names, finer=finer) for each in candidates])
    if rival:
        raise _ambiguous(table, best, rival)
    if best.reading and not best.is_date and not best.is_ordered:
        raise InputError(
            f"The times in {first!r} have no year or date, and the rows are not in their order. Name the "
            f"longer unit first, as in --time year,{first}, or write whole dates like 2019-12-31."
        )
    return best


def _refined(candidate: _Candidate, table: Table) -> _Candidate:
    """Return a candidate of dates or years, with columns such as `month` or `hour` if they break its ties."""
    if not (len(candidate.repeats) and (candidate.is_date or _YEAR_NAME.fullmatch(candidate.columns[0]))):
        return candidate
    refined = candidate
    for pattern in _FINER_NAMES:
        for name in (*table.index_names, *table.names):
            is_finer = name not in refined.columns and re.fullmatch(pattern, name, re.I)
            if is_finer and (key := _finer_key(table, name)) is not None:
                refined = replace(refined, columns=(*refined.columns, name), finer=(*refined.finer, key))
    return refined if refined.is_one_series else candidate


def _detected(table: Table, groups: Integers, by: Sequence[str]) -> tuple[_Candidate | None, list[str]]:
    """Return the candidate that best orders the rows, if there is any, and notes on the choice."""
    found: list[tuple[_Candidate, _Candidate | None]] = []
    unread = []
    for name in (each for each in (*table.index_names, *table.names) if each not in by):
        with suppress(InputError):  # A column that cannot be read is not in use.
            if candidates := _candidates(table, name, groups):
                best, rival = _best_reading([_refined(each, table) for each in candidates])
                is_sortable = best.is_date or (
                    not best.reading and best.is_one_series and (best.finer or best.unevenness == 0)
                )
                if (best.is_ordered or is_sortable) and np.isfinite(best.unevenness):
                    found.append((best, rival))
                elif (best.reading or _DATE_NAME.search(name)) and np.isfinite(best.unevenness):
                    unread.append(name)
            elif _may_hold_times(table, name):
                unread.append(name)
    if not found:
        return _without_times(table, groups, unread)
    best, rival = max(found, key=lambda pair: _merit(pair[0]))
    if rival:
        raise _ambiguous(table, best, rival)
    notes: list[str] = []
    for other, _ in found:
        is_as_good = best.is_ordered and _merit(other)[:4] == _merit(best)[:4]
        if is_as_good and (other.directions != best.directions).any():
            text = (
                f"{best.columns[0]!r} and {other.columns[0]!r} run in opposite directions, and the rows "
                f"follow {best.columns[0]!r}. Name the column that holds the time with --time."
            )
            notes.append(Caution("time-order", text))
    return best, notes


def _merit(candidate: _Candidate) -> tuple[bool, bool, bool, bool, int]:
    """Return a key that ranks columns. One series in order is best, and dates go before plain numbers."""
    is_series, is_ordered, is_date = candidate.is_one_series, candidate.is_ordered, candidate.is_date
    return is_series and is_ordered, is_series and is_date, is_ordered, is_date, -len(candidate.repeats)


def _may_hold_times(table: Table, name: str) -> bool:
    """Tell whether a text column differs from row to row, and has the name of a time or holds years."""
    if table.is_numeric(name):
        return False
    levels = table.labels(name).levels
    if _TIME_NAME.search(name):
        return 2 * sum(any(map(str.isdigit, level)) for level in levels) > table.n_rows
    return 2 * len(levels) > table.n_rows and all(map(_BEGINS_WITH_A_YEAR.match, levels))


def _without_times(table: Table, groups: Integers, unread: list[str]) -> tuple[_Candidate | None, list[str]]:
    """Fall back on the file's own order, or on its reverse where a saved row index counts down."""
    if unread:
        text = (
            f"{unread[0]!r} seems to hold times, such as {quoted(table.text(unread[0])[:2])}, but they give "
            "no order, so the first row is taken to be the oldest. If it is not, every change has the wrong "
            "sign. Write the dates like 2019-12-31, or name a column that counts the rows with --time."
        )
        return None, [Caution("time-order", text)]
    if table.has("row.names") and table.is_numeric("row.names"):
        index = _Candidate(("row.names",), table.numbers("row.names"), groups)
        if index.is_ordered and (index.directions < 0).all():
            return index, []
    return None, ["No column of dates orders the rows, so the first is taken to be the oldest (see --time)."]


def _ordered_by(chosen: _Candidate, table: Table, notes: list[str], is_named: bool) -> TimeOrder:
    """Return the order that a candidate gives, with notes on what was done and warnings of what is amiss."""
    column, order, is_known = chosen.columns[0], chosen.order, True
    if not (chosen.is_ordered or chosen.is_one_series or is_named):
        # Sorting would interleave series that the file lists one after another.
        along = chosen.directions * np.arange(table.n_rows)
        order, is_known = np.lexsort((along, chosen.groups)), False
    else:
        notes += _undated_rows(chosen, table)
    if is_known and not chosen.is_ordered:
        notes.append(f"The rows are put in the order of {quoted(chosen.columns)}.")
    elif (chosen.directions < 0).any():
        notes.append(f"The newest {column!r} comes first, so time runs up the file.")
    if chosen.reading and len(table.dates(column)) > 1:
        span = f"{written(np.nanmin(chosen.times))} to {written(np.nanmax(chosen.times))}"
        notes.append(f"The dates in {column!r} are read as {chosen.reading.layout}, from {span}.")
    if len(chosen.repeats) and (chosen.is_date or is_named):
        notes.append(_repeats_warning(chosen, table))
    breaks = np.diff(chosen.groups[order]) != 0
    if not is_known:
        breaks |= chosen.signs(order) < 0
    if chosen.is_date and (holes := _holes(np.diff(chosen.times[order]), breaks)).any():
        gaps = "one long gap" if holes.sum() == 1 else f"{holes.sum():,} long gaps"
        notes.append(f"No lag crosses the {gaps} in {column!r}.")
        breaks |= holes
    series = order, chosen.groups[order], np.r_[0, np.cumsum(breaks)]
    columns = chosen.columns if is_known else ()
    return TimeOrder(*series, columns, chosen.times, chosen.is_date, chosen.is_one_series, tuple(notes))


def _holes(steps: Floats, breaks: Mask) -> Mask:
    """Return which steps, in days, are over a week and half as long again as nine in ten are."""
    usual = steps[~breaks & ~np.isnan(steps)]
    longest = max(_SHORTEST_GAP, 1.5 * float(np.quantile(usual, 0.9))) if usual.size else np.inf
    return ~breaks & (steps > longest)


def _undated_rows(chosen: _Candidate, table: Table) -> list[str]:
    """Warn of cells that are no dates. Refuse a row without a time if the rows must be sorted."""
    column, undated = chosen.columns[0], np.isnan(chosen.times)
    if not undated.any():
        return []
    unread = undated & (table.labels(column).codes >= 0)
    row = int(unread.argmax() if unread.any() else undated.argmax())
    fault = f"{table.text(column)[row]!r} is not a date" if unread.any() else "the time is missing"
    if not chosen.is_ordered:
        raise InputError(
            f"{table.place(row, column)}: {fault}, and the rows are not in order, so this one has no place "
            "among them. Correct the cell, or remove the row."
        )
    if not unread.any():
        return []
    text = (
        f"{table.place(row, column)}: {fault} ({unread.sum():,} of {table.n_rows:,} cells are not). Such a "
        "row keeps its place in the file, beside its neighbours. Correct the cell, or remove the row."
    )
    return [Caution("time-order", text)]


def _repeats_warning(chosen: _Candidate, table: Table) -> Caution:
    row = int(chosen.repeats[0])
    remedy = "Remove a row that is there twice."
    if not chosen.is_one_series:
        remedy = "If the file holds several series, name the column that tells them apart with --by."
    text = (
        f"{table.place(row, chosen.columns[0])}: the time {table.text(chosen.columns[0])[row]!r} is repeated "
        f"({len(chosen.repeats):,} of {table.n_rows:,} rows repeat a time), so those rows follow the file's "
        f"order and lags may mix series. {remedy}"
    )
    return Caution("time-order", text)
