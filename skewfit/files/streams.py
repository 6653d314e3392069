"""Bytes from a path or from `-` for standard input, and the encoding that makes them text."""

import math
import os
import sys
from contextlib import suppress

from skewfit.errors import InputError, suggestion

STANDARD_INPUT = "-"
_OPEN_FILES = ("/dev/fd/", "/dev/stdin")

# Text that is valid in several of these is in the first. The library's own ranking goes by how much a reading
# looks like prose, and so refuses some tables of signs, and takes some short files of UTF-8 for Windows-1252.
_PREFERRED = ("utf_32", "utf_16", "ascii", "utf_8", "cp1252")
UNMARKED = ("utf_16_le", "utf_16_be", "utf_32_le", "utf_32_be")


def source_name(source: str | None) -> str:
    """Return how a message refers to a source. One that is None is in memory."""
    if source is None:
        return "the data"
    return "standard input" if source == STANDARD_INPUT else source


def encoding_of(content: bytes) -> str | None:
    """Return the codec of UTF-8, UTF-16, UTF-32 or Windows-1252 in which all of `content` is text, if any."""
    from charset_normalizer import from_bytes

    # Nearly any bytes are valid UTF-16. Real UTF-16 has null bytes, which a narrower reading is full of.
    allowed = [*_PREFERRED, *UNMARKED] if b"\0" in content else [*_PREFERRED]
    matches = from_bytes(content, cp_isolation=allowed, threshold=math.inf, preemptive_behaviour=False)
    texts = (match for match in matches if (start := str(match)[:1000]).count("\0") <= len(start) / 10)
    valid = [codec for match in texts for codec in match.could_be_from_charset]
    return next((codec for codec in (*_PREFERRED, *valid) if codec in valid), None)


def is_regular_file(source: str) -> bool:
    """Return whether a source can be read twice. An open file cannot, where its readers share a position."""
    return os.path.isfile(source) and source != STANDARD_INPUT and not source.startswith(_OPEN_FILES)


def read_bytes(source: str, most: int = -1) -> bytes:
    try:
        if source != STANDARD_INPUT:
            with open(source, "rb") as stream:
                return stream.read(most)
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("'-' means standard input, but nothing is piped in. Pipe a file in, or name it.")
        return sys.stdin.buffer.read(most)
    except OSError as error:
        folder, name = os.path.split(source)
        remedy = "Name a file in that folder." if os.path.isdir(source) else "Check the path."
        with suppress(OSError):
            hint = suggestion(name, sorted(os.listdir(folder or ".")))
            remedy = hint if hint.startswith("Did you mean") and not os.path.exists(source) else remedy
        raise InputError(f"Cannot read {source_name(source)}: {error.strerror}. {remedy}") from None
