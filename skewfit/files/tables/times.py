"""The columns of a table that say when each row is from."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from skewfit.errors import InputError
from skewfit.files.tables.table import Table
from skewfit.numerics.arrays import Floats

_TIME_NAME = re.compile(
    r"date|time|year|month|period|quarter|week|^day|^yr?r$|yyyy|^t$|^row\.names$|datum|jahr|fecha|^data$|^dia$",
    re.IGNORECASE,
)
_DATE = re.compile(r"\d{1,4}[-/. ]\w+[-/., ]+\d{2,4}|[^\W\d]{3,9}\.? \d|\d{4}[-/ ]?[QM]?\d|\d\d?[-/]\d{4}")
_MONTH_NAME = re.compile("jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", re.IGNORECASE)
_FORMATS = ("ISO8601", "%d.%m.%y", "%d/%m/%y", "%m/%d/%y", "%d-%b-%y", "%b %Y", "%m/%Y", "%YM%m")


@dataclass(frozen=True)
class Times:
    """One reading of a column as the time of each row."""

    column: str
    values: Floats
    in_days: bool  # or else they only put the rows in order
    is_ambiguous: bool = False  # the day and the month may be the other way round


def times_in(table: Table) -> Iterator[Times]:
    """Yield each reading of each such column: dates first, then numbers with a name such as year."""
    numbers = []
    for name in table.names:
        try:
            if not table.is_numeric(name):
                yield from _dates(table, name)
            elif _TIME_NAME.search(name) and not np.isnan(values := table.numbers(name)).any():
                numbers.append(Times(name, values, in_days=False))
        except InputError:
            continue
    yield from numbers


def _dates(table: Table, name: str) -> list[Times]:
    """Return the readings of a column of text as dates, of which there may be none or several."""
    labels = table.labels(name)
    if len(labels.levels) < 2 or not _DATE.search(labels.levels[0]):
        return []
    import pandas as pd

    texts = pd.Series(labels.levels, dtype=object)
    # A quarter as its first month, which every parser reads.
    texts = texts.str.replace(
        r"^(\d{4})[- ]?Q([1-4])$", lambda found: f"{found[1]}-{3 * int(found[2]) - 2:02}", regex=True
    )
    readings: list[Floats] = []
    guesses = [form for text in texts.iloc[[0, -1]] for form in _guessed_formats(text)]
    for form in dict.fromkeys([_FORMATS[0], *guesses, *_FORMATS]):
        parsed = pd.to_datetime(texts, format=form, errors="coerce", utc=True)
        days = ((parsed - pd.Timestamp(0, tz="UTC")).dt.total_seconds() / 86_400).to_numpy(dtype=float)
        if not np.isnan(days).any() and not any(np.array_equal(days, other) for other in readings):
            readings.append(days)
            if form == _FORMATS[0]:
                break
    # A row without a date keeps its place, after the row above it.
    dated = np.maximum.accumulate(
        np.where(labels.codes >= 0, np.arange(len(labels.codes)), np.argmax(labels.codes >= 0))
    )
    return [Times(name, days[labels.codes[dated]], True, len(readings) > 1) for days in readings]


def _guessed_formats(text: str) -> list[str]:
    """Return pandas' guess at the format of a date, and the same with the day and the month exchanged."""
    from pandas.tseries.api import guess_datetime_format

    # pandas warns if it finds the day before the month. So it is shown a day that could be a month, and no
    # leading time of day that it could take for either.
    if not _MONTH_NAME.search(text):
        text = re.sub(r"(?<![\d:])(1[3-9]|2\d|3[01])(?![\d:])", "12", text)
        text = re.sub(r"^\d+:[\d:]+ (?![AP]M)", lambda time: re.sub(r"\d+", "00", time[0]), text)
    form = guess_datetime_format(text)
    if form and "%d" in form and "%m" in form:
        return [form, "%d".join(part.replace("%d", "%m") for part in form.split("%m"))]
    return [form] if form else []
