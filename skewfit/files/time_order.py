"""The order of a table's rows in time, for lags, the check of serial dependence and figures.

There is one rule. Of the ways to read the columns that may hold times, it prefers the one under which the
rows are already in order, in either direction, and are most evenly spaced. No list of spellings is complete,
so where no time is read, a column that merely runs backwards as a time would is a `Mistake`. Only a caller
whose result depends on the order passes the notes on.
"""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from skewfit.cautions import Caution, Mistake
from skewfit.errors import InputError, quoted
from skewfit.files.tables.dates import Reading, day_text, readings_of_decimals, unix_seconds
from skewfit.files.tables.table import Table
from skewfit.frozen import frozen
from skewfit.numerics.arrays import Floats, Integers, Mask, median

# A column of numbers is taken for times only under such a name.
_TIME_NAME = re.compile(
    r"date|time|year|month|period|quarter|week|^day|^yr?r$|yyyy|^t$|^dt$|datum|jahr|fecha|^data$|^dia$", re.I
)
_COUNTDOWN_NAME = re.compile(r"[ _.](ago|left|remaining|until|before|to)([ _.]|$)", re.I)  # days_ago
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
_SPREADSHEET_1970 = 25_569  # the serial number that spreadsheets give to 1 January 1970
_MERELY_SORTED = 0.5  # the evidence from numbers that step one way unevenly, as times or sorted values may
_SCANNED_ROWS = 2000  # so many show which way a column runs
_FEW_REPEATS = 0.1  # of the rows; two series in one file repeat half of their dates
# Unevenness is about 0.02 for months and 0.3 for working days, and above 0.9 for their wrong readings.
_CLEARLY_EVENER = 0.3


@frozen
class TimeOrder:
    """The order of a table's rows in time, and where the series in it are broken."""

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

    @cached_property
    def is_daily(self) -> bool:
        """Whether the rows have dates that are usually less than a week apart, as days of trading are."""
        if self.times is None or not (self.are_dates and self.is_known):
            return False
        steps = np.diff(self.times[self.order])[np.diff(self.stretches) == 0]
        return bool(2 * np.count_nonzero(steps < 6) > len(steps))

    def take(self, kept: Mask) -> "TimeOrder":
        stays = kept[self.order]
        return replace(
            self,
            order=(np.cumsum(kept) - 1)[self.order[stays]],
            groups=self.groups[stays],
            stretches=self.stretches[stays],
            times=None if self.times is None else self.times[kept],
        )


@frozen
class _Candidate:
    """One reading of a column as times, with any finer columns that break its ties."""

    columns: tuple[str, ...]
    times: Floats  # NaN where a row has none
    groups: Integers
    reading: Reading | None = None  # None for plain numbers
    finer: tuple[Floats, ...] = ()
    rival: "_Candidate | None" = None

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
        """The rows that have a time, group by group in the file's order."""
        rows = np.argsort(self.groups, kind="stable")
        return rows[~np.isnan(self.times[rows])]

    @cached_property
    def _steps_each_way(self) -> Floats:
        """The counts (2, groups) of the steps down the file that go forwards and backwards."""
        signs, owners = self.signs(self._dated), self.groups[self._dated[1:]]
        return np.array([np.bincount(owners, signs == way, self.groups.max() + 1) for way in (1, -1)])

    @property
    def is_ordered(self) -> bool:
        """Tell whether every group runs only forwards or only backwards."""
        return bool(self._steps_each_way.any() and not self._steps_each_way.min(axis=0).any())

    @cached_property
    def directions(self) -> Integers:
        """For each row, 1 if its group mostly runs forwards, and -1 if backwards."""
        return np.where(self._steps_each_way[1] > self._steps_each_way[0], -1, 1)[self.groups]

    @cached_property
    def order(self) -> Integers:
        """The rows sorted by time. Ties, and rows with no time, keep their places in the series."""
        along = self.directions * np.arange(len(self.times))
        if self.is_ordered:
            return np.lexsort((along, self.groups))
        return np.lexsort((along, *reversed(self.finer), self.times, self.groups))

    @cached_property
    def repeats(self) -> Integers:
        """The rows whose time is that of the row before them."""
        return self.order[1:][self.signs(self.order) == 0]

    @property
    def is_one_series(self) -> bool:
        return len(self.repeats) <= _FEW_REPEATS * len(self.times)

    @cached_property
    def unevenness(self) -> float:
        """How far the steps in time are from their median, as a fraction of their mean."""
        steps = np.diff(self.times[self.order])[self.signs(self.order) > 0]
        return float(np.abs(steps - np.median(steps)).mean() / steps.mean()) if steps.any() else np.inf


def time_order(
    table: Table, time: Sequence[str] = (), by: Sequence[str] = (), measured: Collection[str] = ()
) -> TimeOrder:
    """Return the order of the rows by the columns in `time`, or else by those that seem to hold times.

    Each combination of the columns in `by` is a series of its own. The `measured` columns are the series'
    values, which may fall steadily without being times.
    """
    groups = np.zeros(table.n_rows, dtype=int)
    for column in by:
        labels = table.labels(column)
        groups = np.unique(groups * (len(labels.levels) + 1) + labels.codes, return_inverse=True)[1]
    if table.n_rows < 2:
        return TimeOrder(np.arange(table.n_rows), groups, groups)
    # Looking through the columns must not count as using them.
    table = replace(table, contents=replace(table.contents, used={}))
    chosen, notes = (_named(table, time, groups), []) if time else _detected(table, groups, by, measured)
    if chosen is None:
        order = np.argsort(groups, kind="stable")
        breaks = np.diff(groups[order]) != 0
        if len(table.names) == 1:
            # In a lone column, a blank line is how a missing value looks.
            breaks |= np.diff(table.lines) > np.diff(table.lines).min()
        return TimeOrder(order, groups[order], np.r_[0, np.cumsum(breaks)], notes=tuple(notes))
    return _ordered_by(chosen, table, notes, is_named=bool(time))


def has_the_name_of_a_time(name: str) -> bool:
    return bool(_TIME_NAME.search(name) or _YEAR_NAME.fullmatch(name))


def holds_dates(table: Table, name: str) -> bool:
    """Tell whether a column holds dates. Numbers do only if all are like 20191231, which is hardly chance."""
    if table.is_numeric(name):
        return any(each.layout == "year-month-day" and each.has_century for each in table.dates(name))
    return any(each.has_year for each in table.dates(name))


def _candidates(table: Table, name: str, groups: Integers, is_named: bool = False) -> list[_Candidate]:
    """Return every reading of one column as times."""

    def read_as(reading: Reading) -> _Candidate:
        days, is_known = reading.days.copy(), ~np.isnan(reading.days)
        if not reading.has_year:  # the days follow the rows into the next year, or the next day
            days[is_known] = np.unwrap(days[is_known], period=1 if reading.layout == "time of day" else 366)
        return _Candidate((name,), days, groups, reading)

    is_named = is_named or has_the_name_of_a_time(name)
    if not table.is_numeric(name) or holds_dates(table, name) or (is_named and table.dates(name)):
        return list(map(read_as, table.dates(name)))
    numbers = _finite_numbers(table, name)
    seconds = unix_seconds(numbers)
    # Without the name of a time, it takes steps of whole minutes to tell times from other large numbers.
    if seconds is not None and (is_named or not (np.diff(seconds) % 60 > 0).any()):
        found = read_as(Reading(seconds / 86_400, "seconds since 1970"))
        return [found] if is_named or found.is_ordered or found.unevenness < 0.5 else []
    if not is_named:
        return []
    if _DATE_NAME.search(name) and 1e4 < np.fmin.reduce(numbers) <= np.fmax.reduce(numbers) < 8e4:
        return [read_as(Reading(numbers - _SPREADSHEET_1970, "a spreadsheet's days"))]
    plain = _Candidate((name,), -numbers if _COUNTDOWN_NAME.search(name) else numbers, groups)
    if plain.is_ordered or np.isnan(numbers).all():
        return [plain]
    # Any decimals could be read as dates, but only dates then come at even steps.
    decimals = map(read_as, readings_of_decimals(numbers))
    if pointed := [each for each in decimals if each.unevenness < (0.5 if each.is_ordered else 0.1)]:
        return pointed
    wrapped = replace(plain, times=_across_a_century(numbers))
    return [wrapped if wrapped.is_ordered or _YEAR_NAME.fullmatch(name) else plain]


def _finite_numbers(table: Table, name: str) -> Floats:
    return np.where(np.isfinite(numbers := table.numbers(name)), numbers, np.nan)


def _across_a_century(numbers: Floats) -> Floats:
    """Return numbers that begin with a year's last two digits, such as 99 or 9912, with 00 after 99."""
    distinct = np.unique(numbers[~np.isnan(numbers)])
    for century in (1e2, 1e4, 1e5):
        if 0 <= distinct[0] < 0.1 * century and 0.9 * century < distinct[-1] < century:
            last = distinct[np.diff(distinct, append=distinct[0] + century).argmax()]
            return np.where(numbers > last, numbers - century, numbers)
    return numbers


def _best_reading(candidates: Sequence[_Candidate]) -> _Candidate:
    """Return the best reading of one column, with any other that is as likely but gives another order."""
    best, *others = sorted(candidates, key=lambda each: (not each.is_ordered, round(each.unevenness, 1)))
    for other in others:
        lead = other.unevenness - best.unevenness
        is_likely = lead < (_CLEARLY_EVENER if other.is_ordered == best.is_ordered else -_CLEARLY_EVENER)
        if is_likely and not np.array_equal(best.order, other.order):
            return replace(best, rival=other)
    return best


def _unambiguous(best: _Candidate, table: Table) -> _Candidate:
    if not ((rival := best.rival) and best.reading and rival.reading):
        return best
    row = int(np.nanargmax(np.abs(best.times - rival.times)))
    raise InputError(
        f"{table.place(row, best.columns[0])}: the dates are ambiguous. {table.text(best.columns[0])[row]!r} "
        f"may be {day_text(best.times[row])} ({best.reading.layout}) or {day_text(rival.times[row])} "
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
    candidates = [replace(each, columns=names, finer=finer) for each in candidates]
    best = _unambiguous(_best_reading(candidates), table)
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


def _detected(
    table: Table, groups: Integers, by: Sequence[str], measured: Collection[str]
) -> tuple[_Candidate | None, list[str]]:
    """Return the candidate that best orders the rows, if there is any, and notes on the choice."""
    names, found, unread = [each for each in (*table.index_names, *table.names) if each not in by], [], []
    for name in names:
        with suppress(InputError):  # A column that cannot be read is not in use.
            if not (candidates := _candidates(table, name, groups)):
                unread += [name] if _may_hold_times(table, name) else []
                continue
            best = _best_reading([_refined(each, table) for each in candidates])
            if not np.isfinite(best.unevenness):
                continue
            is_count = not best.reading and best.is_one_series and (best.finer or best.unevenness == 0)
            if best.is_ordered or best.is_date or is_count or _series_label(best, table):
                found.append(best)
            elif best.reading or _DATE_NAME.search(name):
                unread.append(name)
    if not found:
        return _without_times(table, groups, [name for name in names if name not in measured], unread)
    best = _unambiguous(max(found, key=_merit), table)
    notes: list[str] = []
    for other in found:
        is_as_good = best.is_ordered and _merit(other)[:4] == _merit(best)[:4]
        if is_as_good and (other.directions != best.directions).any():
            text = (
                f"{best.columns[0]!r} and {other.columns[0]!r} run in opposite directions, and the rows "
                f"follow {best.columns[0]!r}. Name the column that holds the time with --time."
            )
            notes.append(Mistake("time-order", text))
    return best, notes


def _merit(candidate: _Candidate) -> tuple[bool, bool, bool, bool, int]:
    """Return a key that ranks columns. One series in order is best, and dates go before plain numbers."""
    is_series, is_ordered, is_date = candidate.is_one_series, candidate.is_ordered, candidate.is_date
    return is_series and is_ordered, is_series and is_date, is_ordered, is_date, -len(candidate.repeats)


def _may_hold_times(table: Table, name: str) -> bool:
    """Tell whether a text column has many labels, and has the name of a time or holds years."""
    if table.is_numeric(name):
        return False
    levels = table.labels(name).levels
    if _TIME_NAME.search(name):
        # The dates of several series recur.
        rows = min(table.n_rows, 40) if _DATE_NAME.search(name) else table.n_rows
        return 2 * sum(any(map(str.isdigit, level)) for level in levels) > rows
    return 2 * len(levels) > table.n_rows and all(map(_BEGINS_WITH_A_YEAR.match, levels))


def _without_times(
    table: Table, groups: Integers, names: Sequence[str], unread: Sequence[str]
) -> tuple[_Candidate | None, list[str]]:
    """Fall back on the file's own order, or on its reverse where a saved row index counts down."""
    rows = np.argsort(groups, kind="stable")[:_SCANNED_ROWS]
    scanned = table.take(rows)
    ways = {}  # 1 for a column that runs forwards as a time would, -1 for backwards, and less if in doubt
    for name in names:
        with suppress(InputError):
            way_of = _way_of_numbers if table.is_numeric(name) else _way_of_text
            ways[name] = way_of(scanned, name, groups[rows])
    backwards = sorted((name for name in ways if ways[name] < 0), key=ways.__getitem__)
    is_count = bool(backwards) and table.is_numeric(backwards[0])
    count = _Candidate((backwards[0],), table.numbers(backwards[0]), groups) if is_count else None
    if count and count.is_ordered and backwards == ["row.names"] and not unread:
        return count, []
    unordered = [name for name in unread if not ways.get(name)]
    remedy = "Write the dates like 2019-12-31, or name a column that counts the rows with --time."
    if backwards and (ways[backwards[0]] == -1 or not unordered):
        name, fault = backwards[0], "runs backwards as a time would"
        remedy = "Put the oldest row first, or write the dates like 2019-12-31."
        remedy = f"If it is the time, give --time {name!r}." if count and count.is_ordered else remedy
    elif unordered:
        name, fault = unordered[0], "seems to hold times, but they recur or are in no order"
    else:
        note = "No column of dates orders the rows, so the first is taken to be the oldest (see --time)."
        return None, [note]
    text = (
        f"The column {name!r} {fault} ({quoted(table.text(name)[:3])}), and no time could be read. Unless "
        f"the first row is the oldest, every change has the wrong sign. {remedy}"
    )
    return None, [(Caution if ways.get(name) == -_MERELY_SORTED else Mistake)("time-order", text)]


def _way_of_numbers(table: Table, name: str, groups: Integers) -> float:
    """A count of time nearly always steps one way, evenly or far from its origin. Sorted values do not."""
    steps = np.diff(numbers := _finite_numbers(table, name))
    steps = steps[(np.diff(groups) == 0) & ~np.isnan(steps)]
    if len(steps) < 4 or not steps.any():
        return 0
    usual = median(steps)
    is_even = usual != 0 and np.mean(np.abs(steps - usual) <= 0.1 * abs(usual)) > 0.6
    is_far = np.nanmin(numbers) > np.maximum(1e3, 4 * (np.nanmax(numbers) - np.nanmin(numbers)))
    signs = np.sign(steps[steps != 0])
    if len(signs) < 4 or abs(way := signs.mean()) <= 0.8:
        return 0
    if is_even or is_far:
        return np.sign(way)
    return way * _MERELY_SORTED if abs(way) == 1 and len(signs) > 8 else 0


def _way_of_text(table: Table, name: str, groups: Integers) -> int:
    """In any language and layout, the numbers in a date mostly step one way, and its year always does."""
    texts = table.text(name)
    cells = [re.findall(r"\d{1,15}", text or "")[:7] for text in texts]
    width = int(np.median([len(cell) for cell in cells]))
    fields = np.array([cell if len(cell) == width else [np.nan] * width for cell in cells], dtype=float)
    steps, is_year = np.diff(fields, axis=0)[np.diff(groups) == 0], np.fmin.reduce(fields) >= 1000
    ups, downs = (steps > 0).sum(axis=0), (steps < 0).sum(axis=0)
    if len(steps) < 4 or len(set(zip(groups, texts, strict=True))) < (1 - _FEW_REPEATS) * len(texts):
        # Labels that recur may be the dates of several series, so they never show that the order is safe.
        return -1 if downs.sum() > 3 * ups.sum() + 10 else 0
    for way, along, against in ((-1, downs, ups), (1, ups, downs)):
        if along.sum() > 1.5 * against.sum() + 3 or ((along + is_year > 1) & (against == 0)).any():
            return way
    return 0


def _series_label(times: _Candidate, table: Table) -> str | None:
    """Return a column whose labels part rows with repeated times into series that each have them once."""
    if times.is_one_series:
        return None
    fewest = max(2, 0.9 * table.n_rows / (table.n_rows - len(times.repeats)))
    for name in table.names:
        if has_the_name_of_a_time(name) or re.fullmatch("|".join(_FINER_NAMES), name, re.I):
            continue
        with suppress(InputError):
            labels = _finite_numbers(table, name) if table.is_numeric(name) else table.labels(name).codes
            if (labels % 1 > 0).any() or not fewest <= len(np.unique(labels)) <= table.n_rows / 2:
                continue
            pairs = times.groups * table.n_rows + np.unique(labels, return_inverse=True)[1]
            parted = replace(times, groups=np.unique(pairs, return_inverse=True)[1])
            if len(parted.repeats) <= 0.01 * table.n_rows and (parted.is_ordered or times.is_date):
                return name
    return None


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
        span = f"{day_text(np.nanmin(chosen.times))} to {day_text(np.nanmax(chosen.times))}"
        notes.append(f"The dates in {column!r} are read as {chosen.reading.layout}, from {span}.")
    notes += _repeated_times(chosen, table, is_named)
    breaks = np.diff(chosen.groups[order]) != 0
    if not is_known:
        breaks |= chosen.signs(order) < 0
    series = order, chosen.groups[order], np.r_[0, np.cumsum(breaks)]
    columns = chosen.columns if is_known else ()
    return TimeOrder(*series, columns, chosen.times, chosen.is_date, chosen.is_one_series, tuple(notes))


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


def _repeated_times(chosen: _Candidate, table: Table, is_named: bool) -> list[str]:
    """Refuse several series in one. A few repeats among rows that are in order change little."""
    label = _series_label(chosen, table)
    # Plain numbers such as years may well be coarser than the rows.
    if not (len(chosen.repeats) and (chosen.is_date or is_named or label)):
        return []
    row, is_slight = int(chosen.repeats[0]), chosen.is_one_series and chosen.is_ordered
    remedy = "If the file holds several series, name the column that tells them apart with --by."
    if label:
        remedy = f"If each {label!r} is a series of its own, give --by {label!r}."
    elif chosen.is_one_series:
        remedy = f"Remove a row that is there twice. {remedy}"
    text = (
        f"{table.place(row, chosen.columns[0])}: the time {table.text(chosen.columns[0])[row]!r} is repeated "
        f"({len(chosen.repeats):,} of {table.n_rows:,} rows repeat a time), so those rows follow the file's "
        f"order and lags may mix series. {remedy}"
    )
    return [(Caution if is_slight else Mistake)("time-order", text)]
