"""Cells as dates, in every way that they can be read.

A cell such as `01/02/03` has three meanings, and only the rest of its column can tell which is meant. So a
column gives a list of *readings*, and `files.time_order` chooses among them. Any year from 1 to 9999 works.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice, product, takewhile

import numpy as np

from skewfit.frozen import frozen
from skewfit.numerics.arrays import Floats, Integers, Mask

# A cell's *shape* has a letter for each field: Y for a year in full, n for one or two digits, and M, Q, H
# or W for a month's name, a quarter, a half year or a week. Its *layouts* say what those fields may mean:
# the year, month, day, quarter, half or week. Of equally good readings, the first is taken.
_LAYOUTS = {
    "Ynn": ("ymd",),
    "nnY": ("mdy", "dmy"),
    "nnn": ("mdy", "dmy", "ymd"),
    "YMn": ("ymd",),
    "nMY": ("dmy",),
    "MnY": ("mdy",),
    "nMn": ("dmy", "ymd"),
    "Mnn": ("mdy",),
    "YWn": ("ywd",),
    **{f"Y{field}": (f"y{role}",) for field, role in zip("nMQHW", "mmqhw", strict=True)},
    **{f"{field}Y": (f"{role}y",) for field, role in zip("nMQHW", "mmqhw", strict=True)},
    "Qn": ("qy",),
    "nQ": ("yq",),
    "Mn": ("my", "md"),
    "nM": ("ym", "dm"),
    "nn": ("my", "ym", "md", "dm"),
    # These are parts of a date, which a column of years may complete. The last is a time of day alone.
    "M": ("m",),
    "Q": ("q",),
    "": ("",),
}
# The names of each month in English, German, French, Spanish, Portuguese, Italian and Dutch, without accents.
_MONTHS = (
    "january januar janner janvier enero janeiro gennaio januari",
    "february februar fevrier febrero fevereiro febbraio februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maio maggio mei",
    "june juni juin junio junho giugno",
    "july juli juillet julio julho luglio",
    "august aout agosto augustus",
    "september septembre septiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dezembro dicembre",
)
_MONTH_OF = {
    name[:length]: month
    for month, names in enumerate(_MONTHS, 1)
    for name in names.split()
    for length in (3, 4, None)
    if name[:length] != "jui"  # which begins both June and July in French
}
_CLOCK = re.compile(
    r"(?:(?<=\d)[t:_]|(?<!\d))(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?"
    r"\s*(?:z|utc|[a-z]{1,3}t)?\s*(?:([-+]\d\d):?(\d\d)?(?!\d))?"
)
_WHOLE_HOUR = re.compile(r"(?<=[\st])(\d\d?)[-\s]?(?=[ap]\.?m\b)")  # as in 05-PM
# Chinese, Japanese and Korean dates have a sign after each field, and may have a weekday in brackets.
_UNIT_SIGNS = re.compile(r"[(（]\D+[)）]|[年月日년월일]")
_FIELD = re.compile(
    r"""[-/.,'\s_]+ | (?:mon|tue|wed|thu|fri|sat|sun)[a-z]* | (?:de|of|at|fy)\b | (?<=\d)m(?=\d)
    | (?<=\d{4}):
    | (?:q|qtr\.?|quarter)\s?(?P<Q>[1-4]) | (?<!\d)(?P<Q_>[1-4])q
    | [hs](?P<H>[12]) | w(?:eek|k)?\s?(?P<W>\d\d?)
    | (?P<Y>\d{4})(?!\d) | (?P<n>\d\d?)(?!\d)(?:st|nd|rd|th|er)? | (?P<M>[^\W\d_]+) | (?P<other>.)""",
    re.VERBOSE,
)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(?:t?(\d\d)(\d\d)(\d\d)?z?)?")
# These are the ways in which the fields of a date are run together as one number.
_RUN_TOGETHER = [
    re.compile(layout.replace("Y", r"(1[5-9]\d\d|2[01]\d\d)").replace("n", r"(\d\d)"))
    for layout in ("Ynn", "nnY", "Yn", "nY", "nnn")
]
_ISO = re.compile(r"(?:\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?\n)+")
_FIRST_NUMBERS = 100  # so many show that most columns of numbers are no dates, without sorting them
_MOST_READINGS = 24  # a column of two shapes has at most 12
_LATEST_SHORT_YEAR = 2049  # two-digit years are put in the century in which the last is no later than this
_ROLE_NAMES = {"y": "year", "m": "month", "d": "day", "q": "quarter", "h": "half", "w": "week"}


@frozen
class Reading:
    """One meaning of all the cells of a column."""

    days: Floats  # since the start of 1970; NaN where a cell is missing or is no date
    layout: str  # such as "day-month-year"
    has_year: bool = True  # or else the days only say when in a year, or in a day, each row is
    has_century: bool = True


def looks_like_a_date(text: str) -> bool:
    """Tell whether a cell has the shape of a date or of part of one, even of one that does not exist."""
    return _fields(text) is not None


def readings_of(texts: Sequence[str], codes: Integers) -> list[Reading]:
    """Return the readings under which the most cells are dates, or none if that is no more than half.

    `texts` are a column's distinct cells. `codes` gives each row's place among them, or -1 if it is missing.
    """
    if _ISO.fullmatch("\n".join([*texts, ""])):
        try:
            moments = np.array(texts, dtype="datetime64[us]")
        except ValueError:
            pass  # One of them does not exist, and the general method finds which.
        else:
            return [Reading(np.r_[moments.astype(float) / 86_400e6, np.nan][codes], "year-month-day")]
    shapes: dict[str, list[int]] = defaultdict(list)
    cells = np.full((len(texts) + 1, 4), np.nan)  # up to three fields, and the time of day
    for place, text in enumerate(texts):
        if found := _fields(text):
            shape, fields, cells[place, 3] = found
            shapes[shape].append(place)
            cells[place, : len(fields)] = fields
    # Among whole dates, a lone time of day or a lone month is a cell that cannot be read.
    if any(len(shape) > 1 for shape in shapes):
        shapes = {shape: places for shape, places in shapes.items() if len(shape) > 1}
    choices = product(*(_LAYOUTS[shape] for shape in shapes))
    readings = [
        reading
        for layouts in islice(choices, _MOST_READINGS)
        for reading in _under(layouts, list(shapes.values()), cells, codes)
    ]
    counts = [np.count_nonzero(~np.isnan(reading.days)) for reading in readings]
    best: list[Reading] = []
    for reading, count in zip(readings, counts, strict=True):
        is_new = not any(np.array_equal(reading.days, other.days, equal_nan=True) for other in best)
        if count == max(counts) > np.count_nonzero(codes >= 0) / 2 and is_new:
            best.append(reading)
    return best


def readings_of_numbers(numbers: Floats) -> list[Reading]:
    """Return the readings of whole numbers such as 20191231, 31122019 or 201912, if all are dates."""
    if not (_may_be_dates(numbers[:_FIRST_NUMBERS]) and (numbers > 1e4).any()):
        return []
    is_known = ~np.isnan(numbers)
    distinct, places = np.unique(numbers[is_known], return_inverse=True)
    if not _may_be_dates(distinct):
        return []
    codes = np.full(len(numbers), -1)
    codes[is_known] = places
    digits = [f"{number:0{8 if distinct[-1] > 1e6 else 6}.0f}" for number in distinct]
    readings = []
    for pattern in _RUN_TOGETHER:
        matches = list(takewhile(bool, map(pattern.fullmatch, digits)))
        if len(matches) == len(digits):
            readings += readings_of(["/".join(found.groups()) for found in matches if found], codes)
    return [each for each in readings if each.has_year and not np.isnan(each.days[is_known]).any()]


def _may_be_dates(numbers: Floats) -> bool:
    """Tell whether all the numbers that are not missing are whole, and lie from 000101 to eight digits."""
    return not ((numbers > np.floor(numbers)) | (numbers <= 100) | (numbers >= 1e8)).any()


def readings_of_decimals(numbers: Floats) -> list[Reading]:
    """Return the readings of numbers such as 12.1990, 1990.9 or 31.12, as two fields of a date."""
    known = numbers[~np.isnan(numbers)]
    is_pair = (known >= 1) & (known < 2200) & (known == known.round(4))
    if not (is_pair.all() and (known % 1).any()):
        return []
    pairs = [f"{number:.{2 if (known == known.round(2)).all() else 4}f}".split(".") for number in known]
    if known.min() > 1500:
        # After a year, .9 is September, and .1 is October only beside September or November.
        months = np.array([int(month.rstrip("0") or 0) for _, month in pairs])
        months[(months == 1) & np.convolve(np.isin(months, (9, 11)), (1, 0, 1))[1:-1].astype(bool)] = 10
        pairs = [[year, str(month)] for (year, _), month in zip(pairs, months, strict=True)]
    codes = np.where(np.isnan(numbers), -1, np.cumsum(~np.isnan(numbers)) - 1)
    readings = readings_of(list(map("/".join, pairs)), codes)
    return [each for each in readings if not np.isnan(each.days[codes >= 0]).any()]


def unix_seconds(numbers: Floats) -> Floats | None:
    """Return the seconds since 1970, if all the numbers count those, or finer ticks, from 1973 to 2096."""
    least, greatest = np.fmin.reduce(numbers), np.fmax.reduce(numbers)
    ticks = [tick for tick in (1, 1e3, 1e6, 1e9) if 1e8 * tick < least <= greatest < 4e9 * tick]
    return numbers / ticks[0] if ticks else None


def _fields(text: str) -> tuple[str, list[int], float] | None:
    """Return a cell's shape, its fields, and its time as a fraction of a day. None if it is no date."""
    text = text.casefold().strip()
    if not text.isascii():
        signs = unicodedata.normalize("NFKD", _UNIT_SIGNS.sub(" ", text))
        text = "".join(sign for sign in signs if not unicodedata.combining(sign))
    if compact := _COMPACT.fullmatch(text):
        year, month, day, hour, minute, second = (int(digits or 0) for digits in compact.groups())
        return "Ynn", [year, month, day], (hour + minute / 60 + second / 3600) / 24
    time, text = 0.0, text if ":" in text else _WHOLE_HOUR.sub(r"\1:00", text)
    if clock := _CLOCK.search(text):
        time, text = _time_of_day(clock), f"{text[: clock.start()]} {text[clock.end() :]}"
    shape, fields = "", []
    for field in _FIELD.finditer(text):
        if kind := field.lastgroup:
            if kind == "other" or (kind == "M" and field[kind] not in _MONTH_OF):
                return None
            shape += kind[0]
            fields.append(_MONTH_OF[field[kind]] if kind == "M" else int(field[kind]))
    is_number_or_band = shape == "nn" and "/" not in text
    return (shape, fields, time) if shape in _LAYOUTS and (shape or clock) and not is_number_or_band else None


def _time_of_day(clock: re.Match[str]) -> float:
    """Return a time as a fraction of a day, less any offset from universal time."""
    hour, minute, second, half, zone_hours, zone_minutes = clock.groups()
    hours = int(hour) % 12 + (12 if half == "p" else 0) if half else int(hour)
    if zone_hours:
        hours -= int(zone_hours)
    minutes = int(minute) - (int(zone_hours[0] + zone_minutes) if zone_minutes else 0)
    return (hours + minutes / 60 + float((second or "0").replace(",", ".")) / 3600) / 24


def _under(
    layouts: Sequence[str], places: Sequence[list[int]], cells: Floats, codes: Integers
) -> Iterator[Reading]:
    """Yield the readings in which the cells at each list of `places` have that layout."""
    roles = {role: np.full(len(cells), np.nan) for role in _ROLE_NAMES}
    is_read = np.zeros(len(cells), bool)
    for layout, own in zip(layouts, places, strict=True):
        is_read[own] = True
        for position, role in enumerate(layout):
            roles[role][own] = cells[own, position]
    roles = {role: values[codes] for role, values in roles.items()}
    name = "-".join(_ROLE_NAMES[role] for role in max(layouts, key=len, default="")) or "time of day"
    has_year, is_short = all("y" in layout for layout in layouts), roles["y"] < 100
    for years in _full_years(roles["y"], is_short):
        days = _days(np.nan_to_num(years, nan=2000), roles) + cells[codes, 3]  # 2000 has a 29 February
        yield Reading(np.where(is_read[codes], days, np.nan), name, has_year, not is_short.any())


def _full_years(years: Floats, is_short: Mask) -> Iterator[Floats]:
    """Yield the rows' years, with a century for those that have two digits.

    One way makes their span as short as it can be. The other follows the rows from one century into the
    next, as a series of over a hundred years needs.
    """
    if not is_short.any():
        yield years
        return
    short = years[is_short]
    distinct = np.unique(short)
    last = distinct[np.diff(distinct, append=distinct[0] + 100).argmax()]
    for counted in (np.where(short > last, short - 100, short), np.unwrap(short, period=100)):
        # Years in full, if the column has any, say which century is meant.
        others = years[years >= 100]
        latest = others.max() + 50 if others.size else _LATEST_SHORT_YEAR
        full = years.copy()
        full[is_short] = counted + 100 * ((latest - counted.max()) // 100)
        yield full


def _days(years: Floats, roles: dict[str, Floats]) -> Floats:
    """Return the day on which each date or period begins, or NaN where there is no such date."""

    def first_of(month: Floats) -> Floats:
        months = ((years - 1970) * 12 + month - 1).astype(np.int64)
        return months.astype("datetime64[M]").astype("datetime64[D]").astype(float)

    month = np.nan_to_num(np.fmax(roles["m"], np.fmax(3 * roles["q"] - 2, 6 * roles["h"] - 5)), nan=1)
    day, week = np.nan_to_num(roles["d"], nan=1), roles["w"]
    days = first_of(month) + day - 1
    exists = (month >= 1) & (month <= 12) & (day >= 1) & (days < first_of(month + 1)) & ~(week > 53)
    # Week 1 is the one that holds 4 January (ISO 8601). Day 0 of the count was a Thursday.
    fourth = first_of(np.ones(len(years))) + 3
    in_week = fourth - (fourth + 3) % 7 + 7 * (week - 1) + day - 1
    return np.where(exists, np.where(np.isnan(week), days, in_week), np.nan)


def day_text(day: float | np.floating) -> str:
    """Return a day of a reading as text, such as 2019-12-31."""
    return str(np.datetime64(int(np.floor(day)), "D"))
