"""The reading of bytes from a path, or from `-` for standard input."""

import codecs
import sys

from skewfit.errors import InputError

STANDARD_INPUT = "-"

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def source_name(source: str | None) -> str:
    """Return how a message refers to a source. One that is None is in memory."""
    if source is None:
        return "the data"
    return "standard input" if source == STANDARD_INPUT else source


def marked_encoding(start: bytes) -> str | None:
    """Return UTF-16 or UTF-32 where a byte-order mark says so, and otherwise None."""
    return next((name for mark, name in _BYTE_ORDER_MARKS.items() if start.startswith(mark)), None)


def read_bytes(source: str, most: int = -1) -> bytes:
    """Return the content of `source`, or only its first `most` bytes."""
    try:
        if source != STANDARD_INPUT:
            with open(source, "rb") as stream:
                return stream.read(most)
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("'-' means standard input, but nothing is piped in. Pipe a file in, or name it.")
        return sys.stdin.buffer.read(most)
    except OSError as error:
        raise InputError(f"Cannot read {source_name(source)}: {error.strerror}. Check the path.") from None
