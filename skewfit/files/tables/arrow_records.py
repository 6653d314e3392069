"""The fast way to split a block into columns. It declines any block that needs the care of `records`."""

import numpy as np

from skewfit.files.tables.cells import Cells
from skewfit.files.tables.records import filler, split_line
from skewfit.numerics.arrays import Integers, Mask


def split_regular_block(block: bytes, delimiter: str, width: int) -> tuple[Mask, list[Cells]] | None:
    """Which lines hold a row, and the columns, if every line is either blank or a row of the same length."""
    import pyarrow as pa
    from pyarrow import csv

    if _needs_care(block, delimiter):
        return None
    block, filled = _without_blank_lines(block, filler(delimiter).encode())
    first_line = block[: block.find(b"\n")].decode()
    names = [str(place) for place in range(len(split_line(first_line, delimiter)[0]))]
    if len(names) < width or not block:
        return None
    try:
        table = csv.read_csv(
            pa.BufferReader(block),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=len(block) + 1),
            csv.ParseOptions(delimiter=delimiter, newlines_in_values=b'"' in block),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.binary()), strings_can_be_null=False),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != np.count_nonzero(filled) or table.column(0).num_chunks != 1:
        return None
    columns = [Cells.of_arrow(column.chunk(0)) for column in table.columns]
    if any(extra.data.strip() for extra in columns[width:]):
        return None
    return filled, columns[:width]


def _needs_care(block: bytes, delimiter: str) -> bool:
    """Whether there may be a comment, a quote after a space, or a quoted cell that the block cuts short."""
    if b"#" in block or b"`" in block:
        unindented = b"\n" + block.translate(None, b" \t")
        if b"\n#" in unindented or b"\n`" in unindented:
            return True
    if b'"' not in block:
        return False
    if delimiter != " " and b' "' in block:
        return True
    last_row = block.rfind(b"\n", 0, len(block.rstrip(filler(delimiter).encode() + b"\n"))) + 1
    return split_line(block[last_row : block.find(b"\n", last_row)].decode(), delimiter)[1]


def _line_ends(block: bytes) -> Integers:
    return np.flatnonzero(np.frombuffer(block, np.uint8) == ord("\n"))


def _without_blank_lines(block: bytes, blank: bytes) -> tuple[bytes, Mask]:
    data, ends = np.frombuffer(block, np.uint8), _line_ends(block)
    could_be_blank = np.zeros(256, bool)
    could_be_blank[list(blank + b"\n")] = True
    if not (could_be_blank[data[0]] or could_be_blank.take(data.take(ends[:-1] + 1)).any()):
        return block, np.ones(len(ends), bool)
    filled = np.diff(_line_ends(block.translate(None, blank)), prepend=-1) > 1
    if not filled.all():
        block = data[np.repeat(filled, np.diff(ends, prepend=-1))].tobytes()
    return block, filled
