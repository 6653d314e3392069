"""Text tables, read block by block so that memory holds the numbers and not their text."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from skewfit.errors import InputError
from skewfit.files.tables.arrow_records import split_regular_block
from skewfit.files.tables.cells import Cells
from skewfit.files.tables.column import Column, Context, mostly_words
from skewfit.files.tables.decoding import Decoder
from skewfit.files.tables.layout import Layout, find_layout
from skewfit.files.tables.options import ReadOptions
from skewfit.files.tables.records import OpenQuote, Record, delimiter_of, filled_width, split_records, squeeze
from skewfit.files.tables.source import Source
from skewfit.files.tables.table import Contents
from skewfit.files.tables.values import Values, read_values
from skewfit.numerics.arrays import Integers

ARROW_FROM_BYTES = 500_000  # below this, importing Arrow costs more than it saves
KEPT_TEXT_BYTES = 16_000_000  # past this, the text of numeric columns is dropped, and read again if needed
_HEAD_BYTES = 1_000_000


@dataclass(frozen=True)
class _Rows:
    lines: Integers
    columns: list[Cells]


def read_delimited(source: Source, options: ReadOptions) -> Contents:
    decoder = Decoder(source, options.encoding)
    layout = find_layout(_head(decoder), options, source.name)
    body = _Body(decoder, layout, source.name)
    names = layout.header.names
    lines: list[Integers] = []
    cells: dict[int, list[Cells]] = {place: [] for place in range(len(names))}
    values: dict[int, list[Values]] = {}
    size = 0
    for rows in body.rows():
        lines.append(rows.lines)
        for place, run in enumerate(rows.columns):
            if place in cells:
                cells[place].append(run)
            else:
                values[place].append(read_values(run, options.na))
        earlier, size = size, size + sum(len(run.data) + run.offsets.nbytes for run in rows.columns)
        if earlier <= KEPT_TEXT_BYTES < size:
            for place in [place for place, runs in cells.items() if not mostly_words(runs)]:
                values[place] = [read_values(run, options.na) for run in cells.pop(place)]

    context = Context(options, layout.sep)
    for place, name in enumerate(names):
        if place in cells:
            context.columns.append(Column(name, context, cells[place].copy))
        else:
            joined = Values.joined(values.pop(place))
            context.columns.append(Column(name, context, partial(body.column, place), joined))
    notes = [*decoder.notes, *layout.header.notes, *body.notes.values()]
    return Contents(context.columns, np.concatenate(lines or [np.zeros(0, int)]), notes)


def _head(decoder: Decoder) -> bytes:
    head = b""
    for block in decoder.blocks():
        head += block
        if len(head) >= _HEAD_BYTES:
            break
    return head


class _Body:
    """The rows below the header."""

    def __init__(self, decoder: Decoder, layout: Layout, name: str) -> None:
        self._decoder = decoder
        self._layout = layout
        self._name = name
        self._delimiter = delimiter_of(layout.sep)
        self._width = len(layout.header.names)
        self.notes: dict[str, str] = {}  # the first of each kind

    def column(self, place: int) -> list[Cells]:
        return [rows.columns[place] for rows in self.rows()]

    def rows(self) -> Iterator[_Rows]:
        line, start = 1, self._layout.header.first_data_line
        unfinished, open_quote = b"", None
        for block in self._decoder.blocks():
            if line < start:
                *above, block = block.split(b"\n", start - line)
                line += len(above)
            block = unfinished + squeeze(block, self._layout.sep)
            unfinished, open_quote = b"", None
            large = len(block) >= ARROW_FROM_BYTES
            if large and (regular := split_regular_block(block, self._delimiter, self._width)):
                filled, columns = regular
                yield _Rows(line + np.flatnonzero(filled), columns)
                line += len(filled)
                continue
            texts = block.decode().split("\n")[:-1]
            lines: list[int] = []
            fields: list[str] = []  # flat, because a list for every row keeps the garbage collector busy
            try:
                for record in split_records(texts, line, self._delimiter, self._width, self._name):
                    if self._is_row(record):
                        lines.append(record.line)
                        fields += record.fields[: self._width]
                line += len(texts)
            except OpenQuote as error:
                unfinished, open_quote = "\n".join([*texts[error.line - line :], ""]).encode(), error
                line = error.line
            if lines:
                columns = [Cells.of(fields[place :: self._width]) for place in range(self._width)]
                yield _Rows(np.array(lines), columns)
        if open_quote:
            raise InputError(str(open_quote))

    def _is_row(self, record: Record) -> bool:
        """False for a comment. A ragged row is refused, because its values may have slipped a column."""
        line, fields, span, is_quoted = record
        if not fields:
            self.notes.setdefault("comment", f"Skipped comments among the data, the first on line {line}.")
            return False
        if len(fields) != self._width and not filled_width(fields) <= self._width < len(fields):
            raise self._ragged(record)
        if span > 1:
            self.notes.setdefault(
                "span", f"Lines {line} to {line + span - 1} are one row, because a quoted cell spans them."
            )
        if fields[0].startswith("#") and not is_quoted and fields[0] != "#N/A":
            self.notes.setdefault(
                "hash", f"Line {line} starts with # but is read as data. Put a space after the # to skip it."
            )
        return True

    def _ragged(self, record: Record) -> InputError:
        header, count = self._layout.header, len(record.fields)
        expected = f"the header on line {header.line} calls for" if header.line else "the other rows have"
        if count > self._width:
            remedy = "Put quotes around a cell that holds the separator, or name the separator with --sep."
        else:
            remedy = "Write NA for each missing value, or start the line with '# ' if it is not data."
        shown = self._delimiter.join(record.fields)
        return InputError(
            f"{self._name}, line {record.line}: the row is ragged. It has {count} field{'s' * (count > 1)} "
            f"({shown[:60] + '...' * (len(shown) > 60)!r}), and {expected} {self._width}. {remedy}"
        )
