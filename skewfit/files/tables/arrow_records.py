"""This module splits a block into columns quickly, but declines any that needs the care of `records`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skewfit.files.tables.cells import Cells, floats_of
from skewfit.files.tables.records import filler, is_comment, split_line
from skewfit.files.tables.spelling import MISSING_WORDS
from skewfit.numerics.arrays import Floats, Integers

WHOLE = "whole"  # the form of a column of integers, beside "." and "," for its decimal mark


@dataclass(frozen=True)
class Block:
    """This is a block of lines, split into columns."""

    line_count: int
    rows: Integers  # (rows,): which lines, counted from 0, hold a row
    first_comment: int | None  # its line, counted from 0
    columns: list[Cells | Floats]  # each (rows,)


def split_regular_block(
    block: bytes, delimiter: str, forms: Sequence[str | None], na: Sequence[str]
) -> Block | None:
    """Return the columns if every line is blank, a comment or a row of the usual width, and otherwise None.

    `forms` has for each column None to get its text, or its decimal mark or `WHOLE` to get floats if the
    cells allow.
    """
    has_quotes = b'"' in block
    if has_quotes and delimiter != " " and b' "' in block:  # Arrow would take that quote for text
        return None
    columns = None
    if not has_quotes and b"#" not in block and b"`" not in block:
        columns = _parse(block, delimiter, forms, na)
        # A blank line would have left a gap in every column.
        for column in columns or []:
            if not isinstance(column, Cells) and not np.isnan(column).any():
                return Block(len(column), np.arange(len(column)), None, columns or [])

    ends = _line_ends(block)
    skipped = _skipped_lines(block, ends, delimiter, len(forms))
    if skipped is None:
        return None
    blanks, comments = skipped
    is_row = np.ones(len(ends), bool)
    is_row[blanks] = is_row[comments] = False
    if not is_row.all():
        columns = None
        block = np.frombuffer(block, np.uint8)[np.repeat(is_row, np.diff(ends, prepend=-1))].tobytes()
    if not block or split_line(block[block.rfind(b"\n", 0, -1) + 1 : -1].decode(), delimiter)[1]:
        return None
    columns = columns or _parse(block, delimiter, forms, na)
    columns = columns or _parse(block, delimiter, [None] * len(forms), na)
    if columns is None or len(columns[0]) != np.count_nonzero(is_row):
        return None
    return Block(len(ends), np.flatnonzero(is_row), comments[0] if comments else None, columns)


def _line_ends(block: bytes) -> Integers:
    return np.flatnonzero(np.frombuffer(block, np.uint8) == ord("\n"))


def _skipped_lines(
    block: bytes, ends: Integers, delimiter: str, width: int
) -> tuple[Integers, list[int]] | None:
    """Return the blank lines and the comments, or None if a row starts with # and so deserves a note."""
    data, blank = np.frombuffer(block, np.uint8), filler(delimiter).encode()
    starts = np.concatenate([[0], ends[:-1] + 1])
    firsts, blanks = data[starts], np.zeros(0, int)
    is_filler = np.isin(np.arange(256), list(blank + b"\n"))
    seconds = data.take(starts + 1, mode="clip")
    starts_blank = is_filler[firsts] & (is_filler[seconds] | np.isin(seconds, list(b"#`")))
    if (starts_blank | (firsts == ord("\n"))).any():
        bare = block.translate(None, blank)
        bare_ends = _line_ends(bare)
        lengths = np.diff(bare_ends, prepend=-1) - 1
        firsts, blanks = np.frombuffer(bare, np.uint8)[bare_ends - lengths], np.flatnonzero(lengths == 0)
    comments = []
    for line in np.flatnonzero((firsts == ord("#")) | (firsts == ord("`"))).tolist():
        text = block[starts[line] : ends[line]].decode()
        if is_comment(text, delimiter, width):
            comments.append(line)
        elif text.lstrip(" ").startswith("#") and text.partition(delimiter)[0] != "#N/A":
            return None
    return blanks, comments


def _parse(
    block: bytes, delimiter: str, forms: Sequence[str | None], na: Sequence[str]
) -> list[Cells | Floats] | None:
    """Return the columns of a block that has only rows, or None if some cell is not of its column's form."""
    import pyarrow as pa
    from pyarrow import csv

    count = len(split_line(block[: block.find(b"\n")].decode(), delimiter)[0])
    if count < len(forms):
        return None
    mark = next((form for form in forms if form in (".", ",")), ".")
    types: dict[str | None, pa.DataType] = {mark: pa.float64()}
    if WHOLE in forms and b"x" not in block and b"X" not in block:  # Arrow reads 0x10 as 16
        types[WHOLE] = pa.int64()
    wanted = [types.get(form, pa.binary()) for form in forms] + [pa.binary()] * (count - len(forms))
    names = [str(place) for place in range(count)]
    try:
        table = csv.read_csv(
            pa.BufferReader(block),
            csv.ReadOptions(column_names=names, block_size=len(block) + 1, use_threads=False),
            csv.ParseOptions(delimiter=delimiter, newlines_in_values=b'"' in block, ignore_empty_lines=False),
            csv.ConvertOptions(
                column_types=dict(zip(names, wanted, strict=True)),
                null_values=[word.encode(errors="replace") for word in MISSING_WORDS.union(na)],
                decimal_point=mark,
            ),
        )
    except pa.ArrowInvalid:
        return None
    columns: list[Cells | Floats] = []
    for column in table.columns:
        if column.type == pa.binary():
            columns.append(Cells.of_arrow(pa.concat_arrays(column.chunks)))
            continue
        columns.append(numbers := floats_of(column.chunks))
        if np.count_nonzero(np.isnan(numbers)) != column.null_count:  # Arrow knows more spellings of NaN
            return None
    if any(isinstance(extra, Cells) and extra.data.strip() for extra in columns[len(forms) :]):
        return None
    return columns[: len(forms)]
