"""Lines of text split into fields by the `csv` module, which reads a small file before Arrow could load."""

import csv
import re
import threading
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from skewfit import limits
from skewfit.errors import InputError
from skewfit.files.tables.options import ONE_COLUMN
from skewfit.files.tables.spelling import Kind, is_number, kind_of

SPACES = " "  # any run of spaces and tabs
GAPS = "  "  # two spaces or more, so that a name or a label may hold a single one

_PLAIN_COMMENT = re.compile(r"#(\s|#|$)")
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/A")
_CSV_LIMIT_LOCK = threading.Lock()


class Record(NamedTuple):
    """The fields of a line of text or a row of a sheet, before it is known to be data, names or a title."""

    line: int  # counted from 1
    fields: list[str]
    span: int = 1  # how many lines it takes up
    quoted: bool = False  # whether it starts with a quote

    @property
    def filled(self) -> list[str]:
        return [text for field in self.fields if (text := field.strip())]

    @property
    def has_number(self) -> bool:
        return any(map(is_number, self.fields))

    def kinds(self, na: Sequence[str] = ()) -> list[Kind]:
        return [kind_of(field, na) for field in self.fields]

    def fits(self, width: int) -> bool:
        """Return whether the record has `width` fields, apart from any empty ones after those."""
        return len(self.fields) == width or filled_width(self.fields) <= width < len(self.fields)

    def gap_after(self, earlier: "Record") -> int:
        """Return how many blank lines and comments lie between the record before it and this one."""
        return self.line - earlier.line - earlier.span


def delimiter_of(sep: str) -> str:
    """Return the one character that separates fields after `squeeze`."""
    return "\t" if sep == GAPS else sep


def squeeze(block: bytes, sep: str) -> bytes:
    """Return aligned columns with a single delimiter between them. Other text stays as it is."""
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
    """Return the characters of a blank row. In a lone column, "" is a missing value and not a blank."""
    return " \t" + delimiter + ('"' if delimiter != ONE_COLUMN else "")


def is_comment(line: str, delimiter: str, width: int | None) -> bool:
    """Return whether a line is a comment. One like `#12,3.5` is data if it has the table's `width`."""
    if not (text := line.lstrip()).startswith("#"):
        return text.startswith("```")
    if _PLAIN_COMMENT.match(text):
        return True
    if width is None or _SPREADSHEET_ERROR.match(text):
        return False
    return width == 1 or len(split_line(line, delimiter)[0]) < width


def _parsed(lines: Iterable[str], delimiter: str, strict: bool = False) -> tuple[list[str], int]:
    """Return the fields of the first record in `lines`, or none if it is broken, and the lines it took."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    # Under the caller's limit, a long quoted cell could pass for one that never closes.
    with _CSV_LIMIT_LOCK:
        limit = csv.field_size_limit(limits.LINE_BYTES.most)
        try:
            return next(reader), reader.line_num
        except csv.Error:
            return [], reader.line_num
        finally:
            csv.field_size_limit(limit)


def split_line(line: str, delimiter: str) -> tuple[list[str], bool]:
    """Return the fields of one line, and whether it ends inside quotes."""
    fields, span = _parsed([line, ""], delimiter) if '"' in line else (line.split(delimiter), 1)
    return fields, span > 1


def lines_of(block: bytes) -> list[str]:
    return block.decode().split("\n")[:-1]


def split_records(
    lines: list[str],
    first_line: int,
    delimiter: str,
    width: int | None,
    name: str,
    more: Iterable[bytes] = (),
) -> Iterator[Record]:
    """Yield the records in `lines`, without the blank rows. A comment is a record with no fields.

    While `lines` end inside a quoted cell, they are extended by blocks from `more`.
    """
    blank, at, blocks = filler(delimiter), 0, filter(None, more)
    while at < len(lines):
        line, span = lines[at], 1
        if is_comment(line, delimiter, width):
            yield Record(first_line + at, [])
        elif line.strip(blank):
            fields, is_open = split_line(line, delimiter)
            if is_open:  # strictly now, or a stray quote would swallow the rows up to the next one
                following = (lines[k] + "\n" for k in range(at, len(lines)))
                fields, span = _parsed(following, delimiter, strict=True)
            if not fields and at + span == len(lines) and (block := next(blocks, None)):
                lines += lines_of(block)
                continue
            if not fields:
                raise InputError(
                    f"{name}, line {first_line + at}: a quote opens a cell and nothing closes it properly. "
                    'Close it, or write a quote inside a quoted cell as "".'
                )
            yield Record(first_line + at, fields, span, line[0] == '"')
        at += span


def filled_width(fields: Sequence[str]) -> int:
    """Return how many fields there are without the empty ones at the end."""
    width = len(fields)
    while width and not fields[width - 1].strip():
        width -= 1
    return width


def usual_width(records: Sequence[Record]) -> int:
    """Return the commonest number of fields. Later records win a tie, because titles come first."""
    return Counter(len(record.fields) for record in reversed(records)).most_common(1)[0][0]
