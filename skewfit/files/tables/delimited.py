"""The reader of text tables, which goes block by block so that memory holds numbers and not their text.

The first rows are read with every care. Once they have shown that a column holds plain numbers under one
decimal mark, Arrow may hand over floats, and nobody looks at the spelling of those cells. A block that is
small, or that needs more care than Arrow takes, goes to `split_records`.
"""

import os
import re
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import islice, repeat

import numpy as np

from skewfit.errors import InputError, plural
from skewfit.files.tables.column import Column, Context, mostly_words
from skewfit.files.tables.extent import Part, Shape, chosen_table, table_end
from skewfit.files.tables.layout import find_layout, opens_with_table
from skewfit.files.tables.options import ReadOptions
from skewfit.files.tables.records import (
    Record,
    delimiter_of,
    filler,
    is_comment,
    lines_of,
    split_line,
    split_records,
    squeeze,
)
from skewfit.files.tables.source import Decoder, Source
from skewfit.files.tables.spelling import MISSING_WORDS, Kind, is_number
from skewfit.files.tables.table import Contents
from skewfit.files.tables.values import AMBIGUOUS, CERTAIN, OTHER, Cells, Values, floats_of, read_values
from skewfit.numerics.arrays import Floats, Integers, Mask

# Only the speed and the memory depend on these sizes.
ARROW_FROM_BYTES = 300_000  # below this, importing Arrow costs more than it saves
_THREADS = min(os.cpu_count() or 1, 4)  # that split blocks, while one thread gathers the results
_COLUMNS_A_CHUNK = 300  # each column of a block has a fixed cost, so a wider table gets larger blocks

_HEAD_BYTES = 1_000_000  # in which the start of the table is looked for
_COMMENT_BYTES = 100_000  # in which comments that start with % are looked for
_NEAR_THE_TOP = 20  # lines, within which a ragged row may mean that the table begins further down
_SHOWN_CHARACTERS = 60  # of a ragged row

_WHOLE = "whole"  # the form of a column of integers, beside "." and "," for its decimal mark
_Forms = list[str | None]  # for each column, `_NumberCollector.form`
_Columns = Sequence[Cells | Floats]
_Split = tuple[Mask, list[int], _Columns]  # which lines are rows, which comments, and the columns


def read_delimited(source: Source, options: ReadOptions) -> Contents:
    decoder = Decoder(source, options.encoding)
    decoder.percent_comments = _has_percent_comments(_head(decoder, 1))
    return chosen_table(
        lambda line: _TextTable(decoder, options, line).read(),
        lambda line: opens_with_table(_head(decoder, line), options),
        options,
        source.name,
    )


def _has_percent_comments(head: bytes) -> bool:
    """Return whether % starts comments. A lone `% fat,age` is a header if it has a field for each column."""
    marked = re.findall(rb"(?m)^[ \t]*%(?:[ \t%].*)?$", head[:_COMMENT_BYTES])
    if len(marked) != 1:
        return bool(marked)
    first, second, *_ = [*head[:_COMMENT_BYTES].strip().split(b"\n", 2), b""]
    is_alike = any(0 < first.count(sep) == second.count(sep) for sep in (b",", b";", b"\t", b"|"))
    return first != marked[0].strip() or not (is_alike or is_number(second.decode(errors="ignore")))


def _head(decoder: Decoder, line: int) -> bytes:
    """Return the text from `line` on, in whole blocks, as far as is needed to find a table's start."""
    head = b""
    for block in decoder.blocks(line):
        head += block
        if len(head) >= _HEAD_BYTES:
            break
    return head


class _NumberCollector:
    """A numeric column's values so far. Its `sample`, and the runs that come as text, show its spelling."""

    def __init__(self, sample: Cells, context: Context) -> None:
        self._context = context
        # Keeping the runs and concatenating them at the end took a quarter more memory, and more time.
        self._numbers, self._kinds = bytearray(), bytearray()
        self._units: dict[str, int] = {}
        self._grouped = self._accounting = False
        self._assumed: set[Kind] = set()  # the kinds given to cells that were not looked at
        self.seen: set[Kind] = set()
        self._look_at(sample)

    def _look_at(self, cells: Cells) -> Values:
        values = read_values(cells, self._context.options.na)
        self.seen.update(kind for kind in Kind if values.count(kind))
        has_signs = values.grouped or values.accounting or any(values.units)
        self._is_plain = not has_signs and not values.count(Kind.WORD)
        return values

    @property
    def form(self) -> str | None:
        """What Arrow may take the next cells for: a decimal mark, `_WHOLE`, or None for text."""
        marks = [mark for mark in ".," if self.seen & {CERTAIN[mark], AMBIGUOUS[mark]}]
        if not self._is_plain or len(marks) > 1:
            return None
        if not marks:
            return _WHOLE
        mark, given = marks[0], self._context.options.decimal
        is_settled = CERTAIN[mark] in self.seen or (mark == "." and self._context.sep == ",")
        return mark if (mark == given if given else is_settled) else None

    def collect(self, run: Cells | Floats) -> None:
        """Append a run of text, or of floats that Arrow has read under the present `form`."""
        if isinstance(run, Cells):
            values = self._look_at(run)
            self._grouped |= values.grouped
            self._accounting |= values.accounting
        else:
            kind = min((kind for kind in self.seen if kind > Kind.NEUTRAL), default=Kind.NEUTRAL)
            self._assumed.add(kind)
            values = Values.stored(run, kind)
            if "" not in self._units and (nonzero := np.abs(run) > 0).any():
                values.units[""] = int(nonzero.argmax())
        for unit, row in values.units.items():
            self._units.setdefault(unit, len(self._kinds) + row)
        self._numbers += values.numbers.data
        self._kinds += values.kinds.data

    def finish(self, seen_in_table: set[Kind]) -> Values | None:
        """Return the values, or None if later cells have made the spelling of the others matter after all."""
        for mark in ".,":
            # Unless the column has proved its mark, another may look to it for one.
            seen = self.seen if CERTAIN[mark] in self.seen else seen_in_table
            rivals = {CERTAIN[OTHER[mark]], AMBIGUOUS[OTHER[mark]]}
            if self._assumed & {CERTAIN[mark], AMBIGUOUS[mark]} and seen & rivals:
                return None
        kinds = np.frombuffer(self._kinds, np.uint8)
        if len(kinds) and kinds.min() == kinds.max():
            kinds = np.broadcast_to(kinds[0], len(kinds))  # which takes no memory
        return Values(np.frombuffer(self._numbers), kinds, self._units, self._grouped, self._accounting)


class _TextTable:
    """The first table from line `start` of a text file. Its rows can be read more than once."""

    def __init__(self, decoder: Decoder, options: ReadOptions, start: int) -> None:
        self._decoder, self._options, self._name = decoder, options, decoder.name
        head = _head(decoder, start)
        self._is_large = len(head) >= ARROW_FROM_BYTES
        self._sep, self._header, self._sample = find_layout(head, start, options, self._name)
        self._delimiter, self._width = delimiter_of(self._sep), len(self._header.names)
        self._notes: dict[str, str] = {}  # on the first unusual record of each kind
        self._stop: int | None = None  # the line at which the table ends, once that is known
        self._misfit: Record | None = None  # the record of another width at which reading stopped

    def read(self) -> Part:
        """Read the table as if it filled the file, and look for its end only if some row is doubtful."""
        contents = self._gather()
        self._stop = end = self._end_of(contents) if any(row.has_number for row in self._sample) else None
        if self._misfit and (end is None or end > self._misfit.line):
            raise self._ragged(self._misfit)
        if end and (contents.lines >= end).any():
            contents = self._gather()
        return contents, end

    def _gather(self) -> Contents:
        """Read all the rows. The numeric columns of a large table keep their values and drop their text."""
        context, header, self._notes = Context(self._options, self._sep), self._header, {}
        sample = [row.fields for row in self._sample if self._is_large and row.fits(self._width)]
        collectors = {}
        for place in range(self._width):
            if sample and not mostly_words(cells := Cells.of([fields[place] for fields in sample])):
                collectors[place] = _NumberCollector(cells, context)
        lines, texts = bytearray(), {place: list[Cells]() for place in range(self._width)}
        for more_lines, columns in self._rows(collectors):
            lines += more_lines.astype(np.int32).data
            for place, run in enumerate(columns):
                if place in collectors:
                    collectors[place].collect(run)
                elif isinstance(run, Cells):
                    texts[place].append(run)

        seen = {kind for collector in collectors.values() for kind in collector.seen}
        for place, name in enumerate(header.names):
            if place in collectors:
                column = Column(name, context, partial(self._text_of, place), collectors[place].finish(seen))
            else:
                column = Column(name, context, Cells.joined(texts.pop(place)))
            context.columns.append(column)
        notes = [*self._decoder.notes, *header.notes, *(self._notes[kind] for kind in sorted(self._notes))]
        return Contents(context.columns, np.frombuffer(lines, np.int32), notes, aliases=header.aliases)

    def _text_of(self, place: int) -> Cells:
        """Read the file again for the text of one column."""
        return Cells.joined([run for _, runs in self._rows({}) if isinstance(run := runs[place], Cells)])

    def _blocks(self, start: int) -> Iterator[bytes]:
        chunks = self._decoder.blocks(start, self._stop)
        while block := b"".join(islice(chunks, 1 + self._width // _COLUMNS_A_CHUNK)):
            yield squeeze(block, self._sep)

    def _rows(self, collectors: Mapping[int, _NumberCollector]) -> Iterator[tuple[Integers, _Columns]]:
        """Yield each block's lines and columns, up to any misfit. Floats come where a collector allows."""
        line, self._misfit = self._header.first_data_line, None

        def forms() -> _Forms:
            return [collectors[place].form if place in collectors else None for place in range(self._width)]

        blocks = self._blocks(line)
        splits = _split_ahead(blocks, self._split, forms) if self._is_large else zip(blocks, repeat(None))
        for block, split in splits:
            if split:
                is_row, comments, columns = split
                if comments:
                    self._note_if_unusual(Record(line + comments[0], []))
                yield line + np.flatnonzero(is_row), columns
                line += len(is_row)
                continue
            texts, more = lines_of(block), (later for later, _ in splits)
            lines: list[int] = []
            fields: list[str] = []  # flat, because a list for every row keeps the garbage collector busy
            for record in split_records(texts, line, self._delimiter, self._width, self._name, more):
                if record.fields and not record.fits(self._width):
                    self._misfit = record
                    break
                self._note_if_unusual(record)
                if record.fields:
                    lines.append(record.line)
                    fields += record.fields[: self._width]
            line += len(texts)
            if lines:
                yield np.array(lines), [Cells.of(fields[k :: self._width]) for k in range(self._width)]
            if self._misfit:
                return

    def _split(self, block: bytes, forms: _Forms) -> _Split | None:
        """Return Arrow's reading of a block, or None unless each line is blank, a comment or a plain row."""
        if len(block) < ARROW_FROM_BYTES:
            return None
        read = partial(_arrow_columns, self._delimiter, self._options.na)
        columns = [] if any(mark in block for mark in (b'"', b"#", b"`")) else read(block, forms)
        # A blank line would have left a gap in every column.
        if any(not isinstance(column, Cells) and not np.isnan(column).any() for column in columns):
            return np.ones(len(columns[0]), bool), [], columns

        data = np.frombuffer(block, np.uint8)
        ends = np.flatnonzero(data == ord("\n"))
        starts = np.r_[0, ends[:-1] + 1]
        is_filler = np.isin(np.arange(256), list(filler(self._delimiter).encode()))
        # Find the first character of each line that a blank row would not have.
        firsts, moving = starts.copy(), np.flatnonzero(is_filler[data[starts]])
        while moving.size:
            firsts[moving] += 1
            moving = moving[is_filler[data[firsts[moving]]]]
        is_row, marks = firsts < ends, data[firsts]
        comments = []
        for at in np.flatnonzero((marks == ord("#")) | (marks == ord("`"))).tolist():
            text = block[starts[at] : ends[at]].decode()
            if is_comment(text, self._delimiter, self._width):
                comments.append(at)
            elif text.lstrip(" ").startswith("#") and text.partition(self._delimiter)[0] != "#N/A":
                return None  # it deserves a note
        is_row[comments] = False
        if not is_row.all():
            block, columns = data[np.repeat(is_row, ends - starts + 1)].tobytes(), []
        columns = columns or read(block, forms) or read(block, [None] * self._width)
        return (is_row, comments, columns) if columns and len(columns[0]) == is_row.sum() else None

    def _note_if_unusual(self, record: Record) -> None:
        line, fields, span, is_quoted = record
        note = self._notes.setdefault
        if not fields:
            note("comment", f"Skipped comments among the data, the first on line {line}.")
        elif fields[0].startswith("#") and not is_quoted and fields[0] != "#N/A":
            remedy = "Put a space after the # to skip it."
            note("hash", f"Line {line} starts with # but is read as data. {remedy}")
        if span > 1:
            note("span", f"Lines {line} to {line + span - 1} are one row, because a quoted cell spans them.")

    def _end_of(self, contents: Contents) -> int | None:
        """Return the line at which something else begins. Only a misfit or a row without numbers can."""
        shape, lines = Shape(self._sample, self._options.na, width=self._width), contents.lines
        is_bare, has_word = np.ones(len(lines), bool), np.zeros(len(lines), bool)
        for column in (contents.columns[place] for place in shape.numeric if place < self._width):
            is_bare &= column.values.kinds <= Kind.WORD.value
            if not is_bare.any():
                break
            has_word |= column.values.kinds == Kind.WORD.value
        if not len(lines) or not (self._misfit or is_bare[-1] or (is_bare & has_word).any()):
            return None
        # Look from the last sound row before any that might be a heading.
        sound, doubts = lines[~is_bare], lines[is_bare & has_word]
        before = sound[sound < doubts[0]] if len(doubts) else sound
        line = int(before[-1] if len(before) else sound[0] if len(sound) else lines[0])
        texts = lines_of(b"".join(self._blocks(line)))
        records = split_records(texts, line, self._delimiter, self._width, self._name)
        found = (record for record in records if record.fields)
        return table_end(found, next(found), shape, self._header.names)

    def _ragged(self, record: Record) -> InputError:
        """Return the error for a row of another width, whose values may have slipped a column."""
        header, count = self._header, len(record.fields)
        expected = f"the header on line {header.line} calls for" if header.line else "the other rows have"
        if count > self._width:
            remedy = "Put quotes around a cell that holds the separator, or name the separator with --sep."
        else:
            remedy = "Write NA for each missing value, or start the line with '# ' if it is not data."
        if record.line < header.first_data_line + _NEAR_THE_TOP:
            remedy += " If the table begins further down, give --skip with the number of lines above it."
        shown = self._delimiter.join(record.fields)
        if len(shown) > _SHOWN_CHARACTERS:
            shown = shown[:_SHOWN_CHARACTERS] + "..."
        return InputError(
            f"{self._name}, line {record.line}: the row is ragged. It has {plural(count, 'field')} "
            f"({shown!r}), and {expected} {self._width}. {remedy}"
        )


def _split_ahead(
    blocks: Iterator[bytes], split: Callable[[bytes, _Forms], _Split | None], forms: Callable[[], _Forms]
) -> Iterator[tuple[bytes, _Split | None]]:
    """Yield each block with its split. Threads work ahead, on the guess that the forms will not change."""
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(_THREADS) as pool:
        jobs = ((block, guess := forms(), pool.submit(split, block, guess)) for block in blocks)
        waiting = deque(islice(jobs, 2 * _THREADS - 1))
        while waiting:
            waiting.extend(islice(jobs, 1))
            block, guessed, job = waiting.popleft()
            yield block, job.result() if guessed == forms() else split(block, forms())


def _arrow_columns(delimiter: str, na: Sequence[str], block: bytes, forms: _Forms) -> list[Cells | Floats]:
    """Return the columns of a block that has only rows, or none if some cell is not of its column's form."""
    import pyarrow as pa
    from pyarrow import csv

    last, is_open = split_line(block[block.rfind(b"\n", 0, -1) + 1 : -1].decode(), delimiter)
    # Arrow would take a quote after a space for text.
    if is_open or len(last) < len(forms) or (delimiter != " " and b'"' in block and b' "' in block):
        return []
    mark = next((form for form in forms if form in (".", ",")), ".")
    types: dict[str | None, pa.DataType] = {mark: pa.float64()}
    if _WHOLE in forms and b"x" not in block and b"X" not in block:  # Arrow reads 0x10 as 16
        types[_WHOLE] = pa.int64()
    padded = [*forms, *[None] * (len(last) - len(forms))]  # for separators at the end of each line
    wanted = {str(place): types.get(form, pa.large_binary()) for place, form in enumerate(padded)}
    missing = [word.encode(errors="replace") for word in MISSING_WORDS.union(na)]
    try:
        table = csv.read_csv(
            pa.BufferReader(block),
            csv.ReadOptions(column_names=list(wanted), block_size=len(block) + 1, use_threads=False),
            csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            csv.ConvertOptions(column_types=wanted, null_values=missing, decimal_point=mark),
        )
    except pa.ArrowInvalid:
        return []
    columns: list[Cells | Floats] = []
    for array in (column.chunk(0) for column in table.combine_chunks().columns):
        if array.type == pa.large_binary():
            columns.append(Cells.of_arrow(array))
            continue
        columns.append(numbers := floats_of(array))
        if np.count_nonzero(np.isnan(numbers)) != array.null_count:  # Arrow knows more spellings of NaN
            return []
    is_overlong = any(isinstance(extra, Cells) and extra.data.strip() for extra in columns[len(forms) :])
    return [] if is_overlong else columns[: len(forms)]
