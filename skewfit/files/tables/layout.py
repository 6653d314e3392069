"""The separator and the header of a text table, worked out from its first lines."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice, pairwise

from skewfit.errors import InputError
from skewfit.files.tables.extent import Shape, first_table, is_table, runs
from skewfit.files.tables.header import (
    SAMPLED_RECORDS,
    Header,
    column_names,
    find_header,
    preamble_note,
    usual_width,
)
from skewfit.files.tables.options import ReadOptions
from skewfit.files.tables.records import (
    GAPS,
    ONE_COLUMN,
    SPACES,
    Record,
    delimiter_of,
    filled_width,
    filler,
    is_comment,
    split_line,
    split_records,
    squeeze,
)
from skewfit.files.tables.spelling import Kind, is_number, kind_of

# In order of preference: the later ones are commoner inside cells.
_SEPARATORS = ("\t", ";", "|", ",", SPACES, GAPS)
_SAMPLED_BYTES = 50_000
_MOST_LINES = 3_000
_SEP_LINE = re.compile(r'"?sep=([^\w"])"?[,;\t]*', re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    sep: str
    header: Header
    shape: Shape | None  # None for a table of words


def find_layout(block: bytes, start: int, options: ReadOptions, name: str) -> Layout:
    """`block` is the file from its line `start`, in whole lines."""
    lines = [""] * (start - 1) + _first_lines(block)
    sep, notes = options.sep, list[str]()
    if lines[start - 1 :] and (declared := _SEP_LINE.fullmatch(lines[start - 1])):
        lines[start - 1] = ""
        sep = sep or (declared[1] if declared[1].isascii() and declared[1] != "\0" else None)
    own = _own_lines(lines, sep, options, name)
    if sep is None:
        sep, notes = _guess_separator(own, options, name)
    records = _sample(own, sep, name)
    if not records:
        raise InputError(
            f"{name} is empty{' below the lines skipped' * bool(options.skip)}. Check the step that wrote it."
        )
    header = find_header(records, options)
    if header.line is None and options.header is not False:
        header = _header_in_comment(lines, sep, header, find_header(records, replace(options, header=False)))
    first = next(
        Record(at + 1, [line])
        for at, line in enumerate(lines)
        if (line.strip(filler(sep)) and not is_comment(line, delimiter_of(sep), len(header.names)))
        or at + 1 == header.start
    )
    rows = [record for record in records if record.line >= header.first_data_line]
    shape = replace(Shape.of(rows, options.na), width=len(header.names)) if runs(rows) else None
    return Layout(
        sep, replace(header, notes=(*notes, *preamble_note(first, header, "line"), *header.notes)), shape
    )


def has_table(block: bytes, options: ReadOptions, name: str) -> bool:
    """Whether there are rows of numbers in it, as there are not in a footer."""
    records = _in_longest_runs(_first_lines(block), options.sep, name)
    return any(map(is_table, (records[run.start : run.stop] for run in runs(records))))


def _first_lines(block: bytes) -> list[str]:
    """Enough to get past a preamble, and to see many rows."""
    lines: list[str] = []
    rows = size = 0
    for found in re.finditer(rb"[^\n]*\n", block):
        lines.append(line := found[0][:-1].decode())
        is_row = (
            not line.startswith("#")
            and len(re.findall(r"[\d.,]", line[:200])) > len(line[:200].replace(" ", "")) / 4
        )
        rows += is_row
        size += is_row * len(line)
        # Very wide rows show their pattern in far fewer lines.
        if rows >= 2 * SAMPLED_RECORDS or (rows > 10 and size > _SAMPLED_BYTES) or len(lines) >= _MOST_LINES:
            break
    return lines


def _in_longest_runs(lines: Sequence[str], sep: str | None, name: str) -> list[Record]:
    """The records under the separator that gives the longest run of rows."""
    best, longest, text = list[Record](), 0, "".join(lines)
    for candidate in [sep] if sep else [*(s for s in _SEPARATORS if s in text), ONE_COLUMN]:
        with suppress(InputError):
            records = _sample(lines, candidate, name, len(lines))
            # A later separator must do clearly better: spaces also cut up sentences, and commas decimals.
            if (length := max(map(len, runs(records)), default=0)) > 1.2 * longest:
                best, longest = records, length
            is_regular = length > 0 and len({len(record.fields) for record in records}) == 1
            if is_regular or 1.2 * longest > len(records):
                break
    return best


def _own_lines(lines: list[str], sep: str | None, options: ReadOptions, name: str) -> list[str]:
    """Those of the first table and its heading, with blanks in place of what comes before."""
    if not (found := first_table(_in_longest_runs(lines, sep, name), options.na)):
        return lines
    top, end = found
    # --skip and --header together say just where the table is.
    above = 0 if options.skip is not None and options.header is not None else top.line - 1
    return [""] * above + lines[above : end.line - 1 if end else None]


def _sample(lines: Sequence[str], sep: str, name: str, most: int = SAMPLED_RECORDS) -> list[Record]:
    squeezed = squeeze("\n".join([*lines, ""]).encode(), sep).decode().split("\n")
    delimiter = delimiter_of(sep)

    def split(width: int | None) -> list[Record]:
        records: list[Record] = []
        try:
            found = (record for record in split_records(squeezed, 1, delimiter, width, name) if record.fields)
            records.extend(islice(found, most))
        except (
            InputError
        ):  # a broken quote is reported when its row is read, unless there is no row before it
            if not records:
                raise
        return records

    records = split(None)
    if any(record.fields[0].lstrip().startswith("#") for record in records):
        bare = [record for record in records if not record.fields[0].lstrip().startswith("#")]
        return split(usual_width(bare if len(bare) > 1 else records))
    return records


def _guess_separator(lines: Sequence[str], options: ReadOptions, name: str) -> tuple[str, list[str]]:
    if lone := _lone_column(lines, options, name):
        return lone
    ranks = {}
    text = "".join(lines)
    for sep in _SEPARATORS:
        if sep in text or (sep == SPACES and "\t" in text):
            try:
                records = _sample(lines, sep, name)
            except InputError:
                continue
            if records and usual_width(records) > 1 and (rank := _rank(records, sep, options)):
                ranks[sep] = rank
    best = max(ranks, key=ranks.__getitem__, default=ONE_COLUMN)
    if best in (SPACES, GAPS):
        # Spaces find more numbers in labels such as "Group 1", which does not make them the separator.
        best = next((sep for sep in "\t;|" if ranks.get(sep, ())[:3] == ranks[best][:3]), best)
    return best, []


def _rank(records: Sequence[Record], sep: str, options: ReadOptions) -> tuple[int, ...] | None:
    """How well `sep` explains the records, or `None` if they are better left as one column."""
    header = find_header(records, replace(options, header=None))
    width = len(header.names)
    body = [record.fields for record in records if record.line >= header.first_data_line]
    regular = sum(filled_width(fields) <= width <= len(fields) for fields in body)
    digits = sum(len(field.strip(", ")) for fields in body for field in fields if is_number(field))
    agrees = regular > len(body) / 2 or not body
    if sep in (SPACES, GAPS) and not digits and (regular < len(body) or header.has_row_names):
        return None
    if width == 1 and not agrees and (sep in (SPACES, GAPS) or not digits):
        return None
    skipped = sum(record.line < (header.line or header.first_data_line) for record in records)
    is_named = header.line is not None or not skipped
    has_words = any(kind_of(field) is Kind.WORD for fields in body for field in fields)
    if sep in (SPACES, GAPS) and has_words and not is_named:  # labels such as "Group 1", below their name
        return None
    return digits > 0, agrees + (agrees and is_named), regular == len(body), digits


def _lone_column(lines: Sequence[str], options: ReadOptions, name: str) -> tuple[str, list[str]] | None:
    """The verdict where each line is a number as it stands, so that a comma or a space may be part of it."""
    texts = [line.strip() for line in lines if line.strip() and not is_comment(line, ONE_COLUMN, 1)]
    refused = Kind.COMMA if options.decimal == "." else None
    kinds = [Kind.WORD if kind is refused else kind for kind in (kind_of(text.strip('"')) for text in texts)]
    start = next((row for row, kind in enumerate(kinds) if kind > Kind.WORD), None)
    if start is None or texts[start].startswith(","):  # pandas heads a series with ",0"
        return None
    numbers = [text for text, kind in zip(texts, kinds, strict=True) if kind > Kind.WORD]
    words = [text for text, kind in zip(texts, kinds, strict=True) if kind is Kind.WORD]
    above = [text for text, kind in zip(texts[:start], kinds, strict=False) if kind is Kind.WORD]
    if len(words) - min(len(above), 3) > len(numbers) / 2:
        return None

    for sep, called in [(",", "comma"), (SPACES, "space")]:
        counts = [len(split_line(text, sep)[0]) for text in numbers]
        if max(counts) == 1:
            continue
        strays = [split_line(text, sep)[0] for text in words[len(above) :]]
        if any(len(fields) > 1 and any(map(is_number, fields)) for fields in strays) and min(counts) > 1:
            return None  # a line such as "3,-4" or "3,NA" can only be two fields
        names = len(split_line(above[-1], sep)[0]) if above else 0
        if sep == "," and names > 1 and _is_name_with_unit(above[-1], numbers):
            continue
        if names > 1 and counts.count(names) >= len(counts) * (0.5 if sep == "," else 1):
            hint = f"If each line is one number, such as {numbers[0]}, give --sep ';'."
            is_one_name = sep == SPACES or ", " in above[-1]
            return sep, [f"The {called} is read as the separator of columns. {hint}"] * is_one_name
        if sep == "," and names > 1 and ", " not in above[-1]:
            return sep, []  # ragged
        if above or min(counts) < max(counts):
            continue
        if sep == "," and counts[0] == 2 and not any("." in text for text in numbers):
            return ONE_COLUMN, [
                f"Each line, such as {numbers[0]}, is read as one number. If it is two columns, give --sep ,"
            ]
        raise InputError(
            f"{name} is ambiguous: a line such as {numbers[0]!r} may be one number or {counts[0]} columns. "
            f"Give --sep {called} for columns or --sep ';' for one number, or add a header."
        )
    return ONE_COLUMN, []


def _is_name_with_unit(header: str, numbers: Sequence[str]) -> bool:
    """Whether a header such as `mass, kg` stands over lines that make no sense as two columns."""
    in_brackets = re.fullmatch(r"[^,]*[(\[][^,)\]]*,[^,]*", header)
    is_decimal = any("," not in text or re.search(r",0\d", text) for text in numbers)
    return bool(in_brackets) or (", " in header and is_decimal)


def _header_in_comment(lines: Sequence[str], sep: str, guessed: Header, bare: Header) -> Header:
    """NumPy and gnuplot put the names in a comment just above the data."""
    rows = lines[guessed.first_data_line - 1 :][:3]
    line = next((at for at in reversed(range(1, guessed.first_data_line)) if lines[at - 1].strip()), 0)
    if not line or not (comment := lines[line - 1]).lstrip().startswith("#"):
        return guessed
    is_list = sep in (SPACES, GAPS) and 0 < comment.count(",") == len(guessed.names) - 1
    if not is_list and line < guessed.first_data_line - 1:
        return guessed
    sep = "," if is_list else sep
    # The mark itself names a column only if that is one of row numbers.
    counts = [re.match(r"\s*(\d*)", row)[1] for row in rows] in (["0", "1", "2"], ["1", "2", "3"])  # type: ignore[index]
    for text in [comment.lstrip("# "), *[comment] * (counts or sep not in (SPACES, GAPS))]:
        squeezed = squeeze(text.encode(), SPACES if sep == ONE_COLUMN else sep).decode()
        fields = split_line(squeezed, " " if sep == ONE_COLUMN else delimiter_of(sep))[0]
        if len(fields) == len(guessed.names) and all(kind_of(field) is Kind.WORD for field in fields):
            if sep == SPACES and not _stands_over(comment, fields, rows[0]):
                break
            note = f"The comment on line {line} is read as the header (--no-header overrides this)."
            return replace(bare, names=column_names(fields), line=line, notes=(*bare.notes, note))
    return guessed


def _stands_over(comment: str, names: Sequence[str], row: str) -> bool:
    """Words that are laid out, with some gaps wide and some narrow, must each be above their column."""
    words, cells = (list(re.finditer(r"\S+", text.expandtabs())) for text in (comment, row))
    words = words[-len(names) :]
    gaps = {min(later.start() - earlier.end(), 2) for earlier, later in pairwise(words)}
    return len(gaps) < 2 or all(
        word.start() <= cell.end() and cell.start() <= word.end()
        for word, cell in zip(words, cells, strict=False)
    )
