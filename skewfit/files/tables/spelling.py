"""This module reads numbers as people write them. A cell's *shape* is its text with every digit turned to 0.

A million cells have a few dozen shapes, so the rules here can be thorough and still cost nothing.
"""

import enum
import functools
import re
from dataclasses import dataclass

MISSING_WORDS = frozenset(
    ["", ".", "NA", "na", "<NA>", "N/A", "n/a", "#N/A", "NaN", "nan", "NAN", "-nan", "null", "NULL", "Null"]
)
TO_SHAPE = bytes.maketrans(b"123456789", b"000000000")


class Kind(enum.IntEnum):
    """What a cell holds, and what it tells about the decimal mark. Every kind above WORD is a number."""

    MISSING = 0
    WORD = 1
    NEUTRAL = 2  # the same number under either mark: 12, 1e5, or a value stored in binary
    POINT = 3  # a number only under a decimal point: 1.5, 1,234.5, 1,234,567
    COMMA = 4
    POINT_OR_THOUSANDS = 5  # 1.234
    COMMA_OR_THOUSANDS = 6  # 1,234


@dataclass(frozen=True)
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


@functools.lru_cache(maxsize=4096)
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
    if with_point and with_comma:
        if with_point["mark"]:
            kind, reading = Kind.POINT_OR_THOUSANDS, with_point
        else:
            kind, reading = Kind.COMMA_OR_THOUSANDS if with_comma["mark"] else Kind.NEUTRAL, with_comma
    elif with_point:
        kind, reading = Kind.POINT, with_point
    elif with_comma:
        kind, reading = Kind.COMMA, with_comma
    else:
        return Kind.WORD, None, False
    return kind, reading.start("mark") if reading["mark"] else None, bool(reading["grouped"])


def plain_kind(cell: str) -> Kind:
    """Return the kind of one cell, where a limit such as <0.5 is a word."""
    return spelling_of(cell.encode(errors="replace").translate(TO_SHAPE)).kind


def is_plain_number(cell: str) -> bool:
    """Return whether the cell is a number in any spelling, and not a limit."""
    return plain_kind(cell) > Kind.WORD
