"""Long results as text tables, a block of rows at a time."""

from collections.abc import Iterable
from itertools import islice
from typing import BinaryIO

from skewfit.files.csv_out import Columns, rows_of
from skewfit.reports.text.layout import render_table

# So many rows show what a table is like, and leave room on a screen for the notes.
_PREVIEW_ROWS = 10


def write_row_table(blocks: Iterable[Columns], stream: BinaryIO) -> None:
    """Write each block as a table of its own, with its own header and widths, so that none need be kept."""
    for index, block in enumerate(blocks):
        if index:
            stream.write(b"\n")
        stream.write(f"{render_table(list(block), rows_of(block))}\n".encode(errors="replace"))


def preview(block: Columns, count: int, path: str | None) -> str:
    """Return what a terminal shows of `count` rows, which may have been written to `path`."""
    rows = list(islice(rows_of(block), _PREVIEW_ROWS))
    table = render_table(list(block), rows)
    if count <= len(rows):
        return table
    return f"{table}\n... {count:,} rows in all" + (f", written to {path}" if path else "")
