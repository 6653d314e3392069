"""Numbers and tables as text for people to read, and long results a block of rows at a time."""

import math
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import BinaryIO

from skewfit.files.writers import Columns, rows_of

MISSING = "-"

# So many rows show what a table is like, and leave room on a screen for the notes.
_PREVIEW_ROWS = 10
_WIDEST_LINE = 100  # characters; one that is wider would wrap on most terminals
_ENDS = ("_lower", "_upper")


def format_value(value: object, digits: int = 6) -> str:
    """Return a cell's text. A float gets `digits` significant digits, and what does not exist a dash."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return MISSING
    if not isinstance(value, float):
        return printable(str(value))
    # Up to a point, 1234567 reads better than 1.23457e+06.
    return f"{value:.0f}" if 10**digits <= abs(value) < 1e12 else f"{value + 0.0:.{digits}g}"


def p_value_cell(p_value: float | None, draws: float = math.inf) -> str:
    """Return a p-value as text. One from `draws` is only a bound if none lies on the far side of 0."""
    least = max(2 / draws, 1e-300)
    return f"<{least:.2g}" if p_value is not None and p_value < least else format_value(p_value, 2)


def printable(text: str) -> str:
    """Return `text` with its control characters spelled out, so that a name cannot steer the terminal."""
    return "".join(repr(c)[1:-1] if unicodedata.category(c) == "Cc" else c for c in text)


def capitalized(text: str) -> str:
    """Return `text` with a capital first letter. Unlike `str.capitalize`, this leaves the others alone."""
    return text[:1].upper() + text[1:]


def listed(words: Iterable[str], conjunction: str = "and") -> str:
    """Return one or more words as in "a, b and c"."""
    *earlier, last = words
    return f"{', '.join(earlier)} {conjunction} {last}" if earlier else last


def wrapped(*texts: str) -> str:
    """Return the texts in lines that fit a terminal, with each starting a new one."""
    return "\n".join(textwrap.fill(printable(text), _WIDEST_LINE) for text in texts)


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


def write_row_table(blocks: Iterable[Columns], stream: BinaryIO) -> None:
    """Write each block as a table of its own, with its own header and widths, so that none need be kept."""
    for index, block in enumerate(blocks):
        table = _table(list(block), list(rows_of(block)), may_turn=not index)
        stream.write((f"\n{table}\n" if index else f"{table}\n").encode(errors="replace"))


def preview(block: Columns, count: int, path: str | None) -> str:
    """Return what a terminal shows of `count` rows, which may have been written to `path`."""
    rows = list(islice(rows_of(block), _PREVIEW_ROWS))
    table = _table(list(block), rows, may_turn=True)
    if count <= len(rows):
        return table
    return f"{table}\n... {count:,} rows in all" + (f", written to {path}" if path else "")


def _table(names: list[str], rows: Sequence[Sequence[object]], may_turn: bool) -> str:
    """Return the rows as a table. A wide row on its own is turned on its side, with intervals beside it."""
    table = render_table(names, rows)
    if not (may_turn and len(rows) == 1 and max(map(len, table.splitlines())) > _WIDEST_LINE):
        return table
    cells = dict(zip(names, rows[0], strict=True))
    ends = {
        name: [cells.pop(name + end) for end in _ENDS]
        for name in names
        if all(name + end in cells for end in _ENDS)
    }
    lines = [[name, value, *(ends.get(name, ["", ""]) if ends else ())] for name, value in cells.items()]
    return render_table(["", "value", *(("lower", "upper") if ends else ())], lines)
