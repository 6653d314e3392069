"""Long results as text tables, a block of rows at a time."""

from collections.abc import Iterable, Sequence
from itertools import islice
from typing import BinaryIO

from skewfit.files.csv_out import Columns, rows_of
from skewfit.reports.text.layout import render_table

# So many rows show what a table is like, and leave room on a screen for the notes.
_PREVIEW_ROWS = 10
_WIDEST_LONE_ROW = 100  # characters; one that is wider would wrap on most terminals
_ENDS = ("_lower", "_upper")


def write_row_table(blocks: Iterable[Columns], stream: BinaryIO) -> None:
    """Write each block as a table of its own, with its own header and widths, so that none need be kept."""
    for index, block in enumerate(blocks):
        if index:
            stream.write(b"\n")
        stream.write(
            f"{_table(list(block), list(rows_of(block)), may_turn=not index)}\n".encode(errors="replace")
        )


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
    if not (may_turn and len(rows) == 1 and max(map(len, table.splitlines())) > _WIDEST_LONE_ROW):
        return table
    cells = dict(zip(names, rows[0], strict=True))
    ends = {
        name: [cells.pop(name + end) for end in _ENDS]
        for name in names
        if all(name + end in cells for end in _ENDS)
    }
    lines = [[name, value, *(ends.get(name, ["", ""]) if ends else ())] for name, value in cells.items()]
    return render_table(["", "value", *(("lower", "upper") if ends else ())], lines)
