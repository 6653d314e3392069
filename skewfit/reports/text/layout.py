"""Numbers and tables as text for people to read."""

import math
import unicodedata
from collections.abc import Iterable, Sequence

MISSING = "-"


def format_value(value: object, digits: int = 6) -> str:
    """Return a cell's text. A float gets `digits` significant digits, and what does not exist a dash."""
    if value is None:
        return MISSING
    if not isinstance(value, float):
        return printable(str(value))
    if math.isnan(value):
        return MISSING
    # Up to a point, 1234567 reads better than 1.23457e+06.
    return f"{value:.0f}" if 10**digits <= abs(value) < 1e12 else f"{value + 0.0:.{digits}g}"


def printable(text: str) -> str:
    """Return `text` with its control characters spelled out, so that a name cannot steer the terminal."""
    return "".join(repr(c)[1:-1] if unicodedata.category(c) == "Cc" else c for c in text)


def capitalized(text: str) -> str:
    """Return `text` with a capital first letter. Unlike `str.capitalize`, this leaves the others alone."""
    return text[:1].upper() + text[1:]


def listed(words: Iterable[str]) -> str:
    """Return one or more words as in "a, b and c"."""
    *earlier, last = words
    return f"{', '.join(earlier)} and {last}" if earlier else last


def paragraphs(*texts: str) -> str:
    """Return those of the texts that are not empty, with a blank line between them."""
    return "\n\n".join(filter(None, texts))


def render_table(header: Sequence[str] | None, rows: Iterable[Sequence[object]], digits: int = 6) -> str:
    """Return aligned columns with no final newline: numbers to the right, words to the left.

    A cell may also be a number already formatted as text.
    """
    body = [[format_value(value, digits) for value in row] for row in rows]
    lines = body if header is None else [[printable(name) for name in header], *body]
    columns = list(zip(*lines, strict=True))
    widths = [max(map(_width, column)) for column in columns]
    to_right = [all(map(_is_numeric, column[len(lines) - len(body) :])) for column in columns]
    if header is not None:
        lines.insert(1, ["-" * width for width in widths])
    return "\n".join("  ".join(map(_pad, line, widths, to_right)).rstrip() for line in lines)


def _is_numeric(cell: str) -> bool:
    try:
        float(cell.strip("<>% "))
    except ValueError:
        return cell in ("", MISSING)
    return True


def _width(text: str) -> int:
    """Return the terminal cells that `text` takes: none for an accent, and two for a wide Asian letter."""
    if text.isascii():
        return len(text)
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in text if not unicodedata.combining(c))


def _pad(cell: str, width: int, to_right: bool) -> str:
    padding = " " * (width - _width(cell))
    return padding + cell if to_right else cell + padding
