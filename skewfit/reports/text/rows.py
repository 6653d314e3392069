"""Long results as text tables, a block of rows at a time."""

from collections.abc import Iterable
from itertools import islice
from typing import BinaryIO

from skewfit.files.csv_out import Columns, rows_of
from skewfit.reports.text.layout import render_table

_PREVIEW_ROWS = 10


def write_row_table(blocks: Iterable[Columns], stream: BinaryIO) -> None:
    """Each block is aligned on its own, under its own header, so that none need be kept."""
    for index, block in enumerate(blocks):
        text = "\n" * (index > 0) + render_table(list(block), rows_of(block)) + "\n"
        stream.write(text.encode(errors="replace"))


def preview(block: Columns, count: int, path: str | None) -> str:
    """What a terminal shows of `count` rows, which may have been written to `path`."""
    rows = list(islice(rows_of(block), _PREVIEW_ROWS))
    rest = f"\n... {count:,} rows in all" + f", written to {path}" * bool(path) if count > len(rows) else ""
    return render_table(list(block), rows) + rest
