"""Lines of text as records of fields. This is the reference: `arrow_records` must agree with it."""

import csv
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from skewfit import limits
from skewfit.errors import InputError

SPACES = " "  # any run of spaces and tabs
GAPS = "  "  # two spaces or more, so that a name or a label may hold a single one
ONE_COLUMN = "\x1f"  # a separator that tables do not hold

_PLAIN_COMMENT = re.compile(r"\s*(#(\s|#|$)|```)")
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/A")

# The default would take a long quoted cell for one that never closes.
csv.field_size_limit(max(csv.field_size_limit(), limits.LINE_BYTES.most))


class Record(NamedTuple):
    line: int
    fields: list[str]
    span: int = 1  # how many lines it takes up
    quoted: bool = False  # whether it starts with a quote


class OpenQuote(InputError):
    """The lines ran out inside a quoted cell, which the next block may yet close."""

    def __init__(self, name: str, line: int) -> None:
        super().__init__(
            f"{name}, line {line}: a quote opens a cell and nothing closes it properly. "
            'Close it, or write a quote inside a quoted cell as "".'
        )
        self.line = line


def delimiter_of(sep: str) -> str:
    """The one character that separates fields after `squeeze`."""
    return "\t" if sep == GAPS else sep


def squeeze(block: bytes, sep: str) -> bytes:
    """Aligned columns with a single delimiter between them. Other text stays as it is."""
    if sep not in (SPACES, GAPS):
        return block
    data = np.frombuffer(b"\n" + block + b"\n", np.uint8).copy()
    is_gap = (data == ord(" ")) | (data == ord("\t"))
    if sep == GAPS:
        is_gap[1:-1] &= is_gap[:-2] | is_gap[2:] | (data[1:-1] == ord("\t"))
    delimiter = delimiter_of(sep).encode()
    np.putmask(data, is_gap, ord(delimiter))
    data = data[np.concatenate([[True], ~(is_gap[1:] & is_gap[:-1])])]
    is_gap, is_end = data == ord(delimiter), data == ord("\n")
    return data[1:-1][~(is_gap[1:-1] & (is_end[:-2] | is_end[2:]))].tobytes()


def filler(delimiter: str) -> str:
    """The characters of a blank row. In a lone column, "" is how programs write a missing value."""
    return " \t" + delimiter + ('"' if delimiter != ONE_COLUMN else "")


def is_comment(line: str, delimiter: str, width: int | None) -> bool:
    """A label may start with #, so a line like `#12,3.5` is data if it has the table's `width`."""
    if not line.lstrip().startswith(("#", "`")):
        return False
    if _PLAIN_COMMENT.match(line):
        return True
    if not line.lstrip().startswith("#") or _SPREADSHEET_ERROR.match(line.lstrip()) or width is None:
        return False
    return width == 1 or len(split_line(line, delimiter)[0]) < width


def split_line(line: str, delimiter: str) -> tuple[list[str], bool]:
    """The fields of one line, and whether it ends inside quotes."""
    if '"' not in line:
        return line.split(delimiter), False
    reader = csv.reader([line, ""], delimiter=delimiter, skipinitialspace=True)
    try:
        return next(reader), reader.line_num > 1
    except csv.Error:  # a cell past the module's limit on length
        return [line], True


def split_records(
    lines: Sequence[str], first_line: int, delimiter: str, width: int | None, name: str
) -> Iterator[Record]:
    """The records in `lines`, without the blank rows. A comment is a record with no fields."""
    blank = filler(delimiter)
    at = 0
    while at < len(lines):
        line, span = lines[at], 1
        if is_comment(line, delimiter, width):
            yield Record(first_line + at, [])
        elif line.strip(blank):
            fields, is_open = split_line(line, delimiter)
            if is_open:
                fields, span = _split_across_lines(lines, at, delimiter, OpenQuote(name, first_line + at))
            yield Record(first_line + at, fields, span, line[0] == '"')
        at += span


def _split_across_lines(
    lines: Sequence[str], start: int, delimiter: str, unclosed: OpenQuote
) -> tuple[list[str], int]:
    # Strictly, because a stray quote would otherwise swallow the rows up to the next one.
    following = (lines[at] + "\n" for at in range(start, len(lines)))
    reader = csv.reader(following, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        return next(reader), reader.line_num
    except csv.Error:
        if start + reader.line_num < len(lines):
            raise InputError(str(unclosed)) from None
        raise unclosed from None


def filled_width(fields: Sequence[str]) -> int:
    """How many fields there are without the empty ones at the end."""
    width = len(fields)
    while width and not fields[width - 1].strip():
        width -= 1
    return width
