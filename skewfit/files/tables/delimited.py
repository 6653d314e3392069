"""Text tables, read block by block so that memory holds the numbers and not their text."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from skewfit.errors import InputError
from skewfit.files.tables.arrow_records import Block, split_regular_block
from skewfit.files.tables.cells import Cells
from skewfit.files.tables.collector import NumberCollector
from skewfit.files.tables.column import Column, Context, mostly_words
from skewfit.files.tables.decoding import Decoder
from skewfit.files.tables.layout import Layout, find_layout
from skewfit.files.tables.options import ReadOptions
from skewfit.files.tables.records import OpenQuote, Record, delimiter_of, filled_width, split_records, squeeze
from skewfit.files.tables.source import Source
from skewfit.files.tables.table import Contents
from skewfit.files.tables.values import GrowingArray
from skewfit.numerics.arrays import Floats, Integers

ARROW_FROM_BYTES = 250_000  # below this, importing Arrow costs more than it saves
OPENING_BYTES = 20_000  # how much of a large table is read first, to see what its columns hold
_HEAD_BYTES = 1_000_000
_MOST_THREADS = 4

Forms = list[str | None]


@dataclass(frozen=True)
class _Rows:
    lines: Integers
    columns: Sequence[Cells | Floats]


def read_delimited(source: Source, options: ReadOptions) -> Contents:
    decoder = Decoder(source, options.encoding)
    head = _head(decoder)
    layout = find_layout(head, options, source.name)
    is_large = len(head) >= ARROW_FROM_BYTES
    del head
    body = _Body(decoder, layout, options, source.name)
    lines = GrowingArray(np.int64)
    texts: dict[int, list[Cells]] = {place: [] for place in range(len(layout.header.names))}
    collectors: dict[int, NumberCollector] = {}
    for rows in body.rows(collectors):
        for place, run in enumerate(rows.columns):
            if place in texts and isinstance(run, Cells):
                if lines.size or not is_large or mostly_words([run]):
                    texts[place].append(run)
                    continue
                del texts[place]
                collectors[place] = NumberCollector(options, layout.sep)
            collectors[place].add(run)
        lines.add(rows.lines)

    context = Context(options, layout.sep)
    seen = {kind for collector in collectors.values() for kind in collector.seen}
    for place, name in enumerate(layout.header.names):
        if place in texts:
            column = Column(name, context, texts[place].copy)
        else:
            column = Column(name, context, partial(body.text_of, place), collectors[place].finish(seen))
        context.columns.append(column)
    notes = [*decoder.notes, *layout.header.notes, *(body.notes[kind] for kind in sorted(body.notes))]
    return Contents(context.columns, lines.array(), notes)


def _head(decoder: Decoder) -> bytes:
    head = b""
    for block in decoder.blocks():
        head += block
        if len(head) >= _HEAD_BYTES:
            break
    return head


def _split_ahead(
    blocks: Iterator[bytes], split: Callable[[bytes, Forms], Block | None], forms: Callable[[], Forms]
) -> Iterator[tuple[bytes, Block | None]]:
    """Each block with its split. Threads work ahead, on the guess that the columns' forms will not change."""
    for block in islice(blocks, 1):  # the opening rows, which settle the forms
        yield block, split(block, forms())
    threads = min(os.cpu_count() or 1, _MOST_THREADS)
    with ThreadPoolExecutor(threads) as pool:
        waiting: deque[tuple[bytes, Forms, Future[Block | None]]] = deque()
        while True:
            for block in islice(blocks, 2 * threads - len(waiting)):
                waiting.append((block, forms(), pool.submit(split, block, forms())))
            if not waiting:
                return
            block, guessed, future = waiting.popleft()
            yield block, future.result() if guessed == forms() else split(block, forms())


class _Body:
    """The rows below the header."""

    def __init__(self, decoder: Decoder, layout: Layout, options: ReadOptions, name: str) -> None:
        self._decoder = decoder
        self._layout = layout
        self._na = options.na
        self._name = name
        self._delimiter = delimiter_of(layout.sep)
        self._width = len(layout.header.names)
        self.notes: dict[str, str] = {}  # the first of each kind

    def text_of(self, place: int) -> list[Cells]:
        return [run for rows in self.rows({}) if isinstance(run := rows.columns[place], Cells)]

    def rows(self, collectors: Mapping[int, NumberCollector]) -> Iterator[_Rows]:
        """Blocks of rows. A column comes as floats only where its collector, just then, allows that."""
        line = self._layout.header.first_data_line
        unfinished, open_quote = b"", None

        def forms() -> Forms:
            return [collectors[place].form if place in collectors else None for place in range(self._width)]

        for block, split in _split_ahead(self._blocks(), self._split, forms):
            if unfinished:
                block = unfinished + block
                split = self._split(block, forms())
            unfinished, open_quote = b"", None
            if split:
                if split.first_comment is not None:
                    self._note_comment(line + split.first_comment)
                yield _Rows(line + split.rows, split.columns)
                line += split.line_count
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

    def _split(self, block: bytes, forms: Forms) -> Block | None:
        is_large = len(block) >= ARROW_FROM_BYTES
        return split_regular_block(block, self._delimiter, forms, self._na) if is_large else None

    def _blocks(self) -> Iterator[bytes]:
        to_skip, is_first = self._layout.header.first_data_line - 1, True
        blocks = self._decoder.blocks()
        # Every column of a block has a fixed cost, so a very wide table gets larger blocks.
        while block := b"".join(islice(blocks, 1 + self._width // 300)):
            if to_skip:
                *above, block = block.split(b"\n", to_skip)
                to_skip -= len(above)
            if is_first and block:
                is_first = False
                opening = block.find(b"\n", OPENING_BYTES) + 1 or len(block)
                yield squeeze(block[:opening], self._layout.sep)
                block = block[opening:]
            yield squeeze(block, self._layout.sep)

    def _note_comment(self, line: int) -> None:
        self.notes.setdefault("comment", f"Skipped comments among the data, the first on line {line}.")

    def _is_row(self, record: Record) -> bool:
        """False for a comment. A ragged row is refused, because its values may have slipped a column."""
        line, fields, span, is_quoted = record
        if not fields:
            self._note_comment(line)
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
