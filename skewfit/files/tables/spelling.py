"""What one cell spells: a number as people write it, a limit such as `<0.5`, or a band such as `20-24`.

A cell's *shape* is its text with every digit turned to 0. A million cells have a few dozen shapes, so the
rules for numbers can be thorough and still cost nothing. Of a limit or a band, only the text of each end is
found here. The column reads that as a number, with the decimal mark of its other cells.
"""

import enum
import re
from collections.abc import Collection
from functools import lru_cache

import numpy as np

from skewfit.frozen import frozen
from skewfit.numerics.arrays import Floats, Mask

MISSING_WORDS = frozenset(
    ["", ".", "NA", "na", "<NA>", "N/A", "n/a", "#N/A", "NaN", "nan", "NAN", "-nan", "null", "NULL", "Null"]
)
TO_SHAPE = bytes.maketrans(b"123456789", b"000000000")

_NOT_DETECTED = (
    r"n[./]?d\.?|b[dq]l|b?l?lo[dq]|mdl|non[- ]?detect(?:ed)?|not[- ]?(?:detect|quantifi)\w*|undetect\w*"
    r"|below (?:the )?(?:detection|quanti\w+|reporting|limit|lo[dq])[a-z ]*"
)
_REMARK = rf"(?:[a-z./ ]{{0,12}}?|{_NOT_DETECTED})"  # as in ND<0.5 and "conc. (>10)"
# LOW and HIGH stand for the ends. The flag says whether the upper end is the last value in the band, as in
# 20-24, and so falls short of where the next band starts. The first form that fits is taken.
_FORMS = [
    (r"[<＜]\s*HIGH\s*uj?", False),
    (rf"[<＜]\s*(?:{_NOT_DETECTED}|[rdq]l)\s*\(HIGH\)", False),
    (rf"{_REMARK}(?P<open>\()?\s*(?:=<|[<＜]=|[≤⩽≦])\s*HIGH(?(open)\))", True),
    (rf"{_REMARK}(?P<open>\()?\s*(?:[>＞]=?|=>|[≥⩾≧])\s*LOW(?(open)\))", False),
    (rf"{_REMARK}(?P<open>\()?\s*[<＜]\s*HIGH(?(open)\))", False),
    (r"(?:lt|(?:less|fewer|lower|younger) than|under|below)\s*HIGH", False),
    (rf"(?:{_NOT_DETECTED}|u)\s*(?:at|@)?\s*(?P<open>\()?HIGH(?(open)\))", False),
    (rf"HIGH\s*(?P<open>\()?(?:uj?|{_NOT_DETECTED})(?(open)\))", False),
    (r"(?:le|up to|at most)\s*HIGH", True),
    (r"HIGH (?:or|and|&) (?:less|fewer|under|below|lower|younger)", True),
    (r"(?:g[te]|(?:more|greater|higher|older) than|over|above|at least)\s*LOW", False),
    (r"LOW\s*(?:\+|plus|(?:or|and|&) (?:more|over|above|up|higher|greater|older))", False),
    (r"[(\[]\s*LOW\s*(?:;|, )\s*HIGH\s*[)\]]", False),
    (r"[(\[]\s*LOW,HIGH\s*[)\]]", False),
    (r"LOW\s*(?:to|[-–—]|but)\s*(?:<|under|less than)\s*HIGH", False),
    (r"(?:from |between )?LOW\s*(?:[-–—‐~]| to | through | and )\s*HIGH", True),
    (r"(?P<exact>.+?)\s*j", False),  # a laboratory's mark of a detection whose value is only estimated
]
# These are compiled on first use, since a table of plain numbers needs none.
_AGE_WORDS = r"(?i)^age[ds]? |\s*\b(?:years?|yrs?)(?: old| of age)?\b"
_SIGNS_OF_A_LIMIT = (
    rf"(?i)[<>≤≥＜＞]|^(?:{_NOT_DETECTED}|uj?|lt|gt|trace|tntc|too numerous.*)\b|\d\s*(?:uj?\b|\+(?!\d))"
    r"|\b(?:than|under|over|above|below|or more|or less)\b|^\D*[\d.,]+k?\s*(?:[-–—]|to)\s*\D?[\d.,]+\D*$"
)
_LONGEST_CELL = 80  # characters; it also bounds the time that the patterns can take
_MOST_SINGLE_VALUES = 20  # more than this beside bands are measurements, and not narrow bands


class Kind(enum.IntEnum):
    """What a cell holds, and what it tells about the decimal mark. Every kind above WORD is a number."""

    MISSING = 0
    WORD = 1
    NEUTRAL = 2  # the same number under either mark: 12, 1e5, or a value stored in binary
    POINT = 3  # a number only under a decimal point: 1.5, 1,234.5, 1,234,567
    COMMA = 4
    POINT_OR_THOUSANDS = 5  # 1.234
    COMMA_OR_THOUSANDS = 6  # 1,234


@frozen
class Spelling:
    """How to read every cell of one shape. An ambiguous mark is read as the decimal mark for now."""

    kind: Kind
    kept: tuple[int, ...] = ()  # the bytes that make up the unsigned number
    mark: int | None = None  # which of `kept` is the decimal mark
    negative: bool = False
    unit: str = ""  # a percent or currency sign
    grouped: bool = False  # it has thousands separators
    accounting: bool = False  # its minus is a pair of brackets, or comes last
    plain: bool = False  # `float` reads it as it stands


_MINUS = r"\-−–‒－"
_UNIT = r"[%‰％]|(?:US|[ACR]|AU|CA|HK|NZ)?\$|[¢£¤¥￥₠-₿]|USD|EUR|GBP|JPY|CHF|CAD|AUD|CNY|INR|kr\.?|zł|Kč"
_GROUP_MARK = "[.,'’ \u00a0\u2009\u202f]"
_NUMBER = re.compile(
    rf"""(?P<open>\()? (?P<sign>[+{_MINUS}])? (?:(?P<before>{_UNIT})\s*)? (?P<inner_open>\()?
    (?P<inner_sign>[+{_MINUS}])?
    (?: (?P<digits>[.,]?0+(?:{_GROUP_MARK}0+)*[.,]?) (?P<exponent>[eE][+-]?0+)? | (?P<inf>(?i:inf|infinity)) )
    (?P<inner_close>\))? (?:\s*(?P<after>{_UNIT}))? (?P<last_sign>[{_MINUS}])? (?P<close>\))?""",
    re.VERBOSE | re.ASCII,
)
_SPACES = str.maketrans(dict.fromkeys("\u00a0\u2009\u202f", " "))
_LONGEST_NUMBER = 400  # the largest float, written out with its thousands separators
_WORD = Spelling(Kind.WORD)


def _digits_pattern(decimal: str, other: str) -> re.Pattern[str]:
    """Return the pattern of a number's shape under one decimal mark, where `other` may group thousands."""
    western = rf"0{{1,3}}(?P<group>[{other}'’ ])000(?:(?P=group)000)*"
    indian = "|0{1,2}(?:,00)+,000" if other == "," else ""
    return re.compile(rf"(?:0*|(?P<grouped>{western}{indian}))(?:(?P<mark>[{decimal}])0*)?")


_WITH_POINT, _WITH_COMMA = _digits_pattern(".", ","), _digits_pattern(",", ".")


@lru_cache(maxsize=4096)
def spelling_of(shape: bytes) -> Spelling:
    """Return how to read the cells of a shape, which is their UTF-8 text translated by `TO_SHAPE`."""
    text = shape.decode()
    bare = text.strip()
    if bare in MISSING_WORDS:
        return Spelling(Kind.MISSING)
    parts = _NUMBER.fullmatch(bare.translate(_SPACES)) if len(bare) <= _LONGEST_NUMBER else None
    if parts is None:
        return _WORD
    opens = [part for part in parts.group("open", "inner_open") if part]
    closes = [part for part in parts.group("close", "inner_close") if part]
    signs = opens + [part for part in parts.group("sign", "inner_sign", "last_sign") if part]
    if len(signs) > 1 or len(opens) != len(closes) or (parts["before"] and parts["after"]):
        return _WORD

    if parts["inf"]:
        kind, mark, grouped, kept = Kind.NEUTRAL, None, False, list(range(*parts.span("inf")))
    else:
        kind, mark, grouped = _read_marks(parts["digits"], bool(parts["exponent"]))
        if kind is Kind.WORD:
            return _WORD
        places = [at for at, character in enumerate(parts["digits"]) if character == "0" or at == mark]
        mark = None if mark is None else places.index(mark)
        kept = [parts.start("digits") + at for at in places] + list(range(*parts.span("exponent")))
    indent = len(text) - len(text.lstrip())
    return Spelling(
        kind,
        kept=tuple(at + indent if text.isascii() else len(text[: at + indent].encode()) for at in kept),
        mark=mark,
        negative=signs not in ([], ["+"]),
        unit=parts["before"] or parts["after"] or "",
        grouped=grouped,
        accounting=bool(opens or parts["last_sign"]),
        plain=re.fullmatch(r"-?0+(\.0+)?([eE][+-]?0+)?", text) is not None,
    )


def _read_marks(digits: str, has_exponent: bool) -> tuple[Kind, int | None, bool]:
    """Return the kind of a run of digits and marks, its decimal mark's place, and whether it is grouped."""
    with_point, with_comma = (
        found if found and not (has_exponent and found["grouped"]) else None
        for found in (_WITH_POINT.fullmatch(digits), _WITH_COMMA.fullmatch(digits))
    )
    if with_point and (with_point["mark"] or not with_comma):
        kind, reading = Kind.POINT_OR_THOUSANDS if with_comma else Kind.POINT, with_point
    elif with_comma and (with_comma["mark"] or not with_point):
        kind, reading = Kind.COMMA_OR_THOUSANDS if with_point else Kind.COMMA, with_comma
    else:
        return Kind.NEUTRAL if with_point else Kind.WORD, None, bool(with_point and with_point["grouped"])
    return kind, reading.start("mark") if reading["mark"] else None, bool(reading["grouped"])


@lru_cache(maxsize=4096)  # finding a table asks about each of its first cells several times
def plain_kind(cell: str) -> Kind:
    """Return the kind of one cell, where a limit such as <0.5 is a word."""
    return spelling_of(cell.encode(errors="replace").translate(TO_SHAPE)).kind


def is_plain_number(cell: str) -> bool:
    """Return whether the cell is a number in any spelling, and not a limit."""
    return plain_kind(cell) > Kind.WORD


@frozen
class Band:
    """The text of a band's two ends. One that is None is open, and equal ends are an exact value."""

    low: str | None
    high: str | None
    is_inclusive: bool
    is_estimate: bool = False  # marked with a J

    @property
    def ends(self) -> list[str]:
        return [end for end in (self.low, self.high) if end is not None]


@lru_cache(maxsize=4096)
def band_in(cell: str) -> Band | None:
    if len(cell) > _LONGEST_CELL or not any(map(str.isdigit, cell)):
        return None
    text = " ".join(re.sub(_AGE_WORDS, "", cell.strip()).split())
    for form, is_inclusive in _FORMS:
        pattern = form.replace("LOW", "(?P<low>.+?)").replace("HIGH", "(?P<high>.+?)")
        if found := re.fullmatch(pattern, text, re.I):
            ends = found.groupdict()
            exact = ends.get("exact")
            band = Band(ends.get("low", exact), ends.get("high", exact), is_inclusive, bool(exact))
            # Whole numbers that fall, as in 2019-01, are a date or a code.
            is_falling = all(map(str.isdecimal, band.ends)) and int(band.ends[0]) > int(band.ends[-1])
            if all(map(is_plain_number, band.ends)) and not is_falling:
                return band
    return None


def seems_censored(cell: str) -> bool:
    """Tell whether a cell speaks of a limit or a band, even one that cannot be read, such as `ND` alone."""
    return bool(band_in(cell) or re.search(_SIGNS_OF_A_LIMIT, cell.strip()[:_LONGEST_CELL]))


def is_censored_result(cell: str) -> bool:
    """Tell whether a whole cell is a band or a word such as `Not detected`, and not a remark about them."""
    return bool(band_in(cell) or re.fullmatch(_NOT_DETECTED, cell.strip(), re.I))


def limit_in(cell: str) -> str | None:
    """Return the text of the number in a limit such as <0.5, or None if the cell is no limit."""
    band = band_in(cell)
    return band.ends[0] if band and len(band.ends) == 1 else None


def kind_of(cell: str, na: Collection[str] = ()) -> Kind:
    """Return a cell's kind for the purpose of finding a table, where a limit is as good as its number.

    A band stays a word, since it is as likely to head a column, or to be a month such as 2019-01.
    """
    if na and cell.strip() in na:
        return Kind.MISSING
    kind = plain_kind(cell)
    return plain_kind(limit_in(cell) or cell) if kind is Kind.WORD else kind


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number or a limit."""
    return kind_of(cell) > Kind.WORD


def step_between(bounds: Floats) -> float | None:
    """Return the gap that bins such as 20 to 24 and 25 to 29 leave, from their bounds (rows, 2).

    The result is None where any two bins meet or overlap, or where the gap is wider than a bin.
    """
    bins = np.unique(bounds[bounds[:, 0] < bounds[:, 1]], axis=0)
    gaps, widths = bins[1:, 0] - bins[:-1, 1], bins[:, 1] - bins[:, 0]
    if not gaps.size or not 0 < gaps.min() <= widths.min() * (1 + 1e-9) or np.isinf(widths.min()):
        return None
    return float(f"{gaps.min():.9g}")


def with_gaps_closed(bounds: Floats, is_inclusive: Mask) -> tuple[Floats, float | None]:
    """Return the bounds with each inclusive band reaching up to the next one's start, and the step added."""
    is_band = bounds[:, 0] < bounds[:, 1]
    # An end of <20 meets the band 20-24, and one of >39 meets 35-39, though the bands leave gaps.
    last_values = bounds[is_inclusive, 1]
    follows_directly = np.isposinf(bounds[:, 1]) & np.isin(bounds[:, 0], last_values)
    is_step = (is_inclusive | np.isfinite(bounds[:, 0])) & ~follows_directly
    if not is_inclusive.any() or not (step := step_between(bounds[is_step])):
        return bounds, None
    # Among such bands, a lone 0 or 19 is a band that is one step wide.
    singles = np.unique(bounds[bounds[:, 0] == bounds[:, 1], 0])
    bands = np.unique(bounds[is_inclusive], axis=0)
    are_bands = len(singles) <= _MOST_SINGLE_VALUES and np.allclose(singles / step, np.round(singles / step))
    are_bands = are_bands and not ((bands[:, :1] <= singles) & (singles <= bands[:, 1:])).any()
    closed = bounds.copy()
    closed[is_inclusive | (~is_band & are_bands), 1] += step
    closed[follows_directly, 0] += step
    # Rounding must not leave 0.4 + 0.1 a hair away from the 0.5 at which the next band starts.
    distinct, places = np.unique(closed, return_inverse=True)
    return np.array([float(f"{end:.12g}") for end in distinct])[places].reshape(bounds.shape), step
