"""Reading a path, or `-` for standard input."""

import sys

from skewfit.errors import InputError

STANDARD_INPUT = "-"


def source_name(source: str) -> str:
    """How a message refers to a source."""
    return "standard input" if source == STANDARD_INPUT else source


def read_bytes(source: str, most: int = -1) -> bytes:
    """The content of `source`, or at `most` its first so many bytes."""
    try:
        if source != STANDARD_INPUT:
            with open(source, "rb") as stream:
                return stream.read(most)
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("'-' means standard input, but nothing is piped in. Pipe a file in, or name it.")
        return sys.stdin.buffer.read(most)
    except OSError as error:
        raise InputError(f"Cannot read {source_name(source)}: {error.strerror}. Check the path.") from None
