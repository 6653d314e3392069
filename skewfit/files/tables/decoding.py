"""The decoding of bytes, in any encoding and with any line ends, into blocks of whole UTF-8 lines."""

import codecs
import re
from collections.abc import Iterator

import numpy as np

from skewfit import limits
from skewfit.errors import InputError
from skewfit.files.streams import marked_encoding
from skewfit.files.tables.source import Source

_FULL_WIDTH = re.compile(rb"\xef\xbc[\x8e\x90-\x99]")  # the point and the digits, as typed in East Asia
_SNIFFED_BYTES = 4096  # a judgement of how many bytes tell text from binary data
_ESCAPED_BYTE = re.compile("[\udc80-\udcff]")
_WINDOWS_1252 = {
    chr(0xDC00 + byte): bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}


class Decoder:
    """A source read as text. Bytes that are not UTF-8 are taken for Windows-1252, and `notes` says so."""

    def __init__(self, source: Source, encoding: str | None) -> None:
        self._source = source
        self._encoding = encoding or _wide_encoding(source)
        self.notes: list[str] = []
        self.percent_comments = False  # whether lines that start with % are comments, and so get a #

    def blocks(self, start: int = 1, stop: int | None = None) -> Iterator[bytes]:
        """Yield the lines from `start` to the one before `stop`, counted from 1. Each ends in a line feed."""
        to_skip, left = start - 1, None if stop is None else stop - start
        for block in self._all_blocks():
            if to_skip:
                skipped = min(to_skip, block.count(b"\n"))
                block, to_skip = block.split(b"\n", skipped)[-1], to_skip - skipped
            if left is not None and (left := left - block.count(b"\n")) <= 0:
                block = block.rsplit(b"\n", 1 - left)[0] + b"\n"
            if block:
                yield re.sub(rb"(?m)^([ \t]*)%+ ?", rb"\1# ", block) if self.percent_comments else block
            if left is not None and left <= 0:
                return

    def _all_blocks(self) -> Iterator[bytes]:
        """Yield the source's chunks, cut at the ends of lines."""
        rest = b""
        for chunk in self._transcoded(self._encoding) if self._encoding else self._source.chunks():
            # A final carriage return waits, because its line feed may open the next chunk.
            end = max(chunk.rfind(b"\n"), chunk.rfind(b"\r", 0, -1)) + 1
            if end:
                yield self._cleaned(rest + memoryview(chunk)[:end])
                rest = b""
            rest += chunk[end:]
            limits.LINE_BYTES.check(len(rest), f"one line of {self._source.name}")
        if rest := rest.rstrip(b"\x1a"):  # the end-of-file mark of DOS
            yield self._cleaned(rest + b"\n")

    def _transcoded(self, encoding: str) -> Iterator[bytes]:
        """Yield the source's chunks, converted from `encoding` to UTF-8."""
        decoder = codecs.getincrementaldecoder(encoding)()
        try:
            for chunk in self._source.chunks():
                yield decoder.decode(chunk).encode()
            yield decoder.decode(b"", final=True).encode()
        except InputError:
            raise
        except ValueError as error:
            raise InputError(
                f"{self._source.name} is not valid {encoding} ({getattr(error, 'reason', error)}). "
                "Name its encoding with --encoding, or save it as UTF-8."
            ) from None

    def _cleaned(self, block: bytes) -> bytes:
        """Return a block as valid UTF-8 with line feeds and ASCII digits, and without byte-order marks."""
        if b"\r" in block:
            block = _with_line_feeds(block)
        if block.isascii():
            return block
        try:
            block.decode()
        except UnicodeDecodeError:
            escaped = block.decode(errors="surrogateescape")
            block = _ESCAPED_BYTE.sub(lambda byte: _WINDOWS_1252[byte[0]], escaped).encode()
            self.notes = [
                f"{self._source.name} is not UTF-8, so it is read as Windows-1252. "
                "If names or labels look wrong, name its code page with --encoding."
            ]
        if b"\xef" not in block:  # the first byte of a byte-order mark, and of each full-width digit
            return block
        return _FULL_WIDTH.sub(lambda found: bytes([found[0][2] - 0x60]), block.replace(codecs.BOM_UTF8, b""))


def _with_line_feeds(block: bytes) -> bytes:
    """Return a block with a line feed for each line end of Windows or the classic Mac OS."""
    data = np.frombuffer(block, np.uint8)
    if (data.take(np.flatnonzero(data == ord("\r")) + 1, mode="clip") == ord("\n")).all():
        return block.replace(b"\r", b"")  # several times as fast as a search for the pair
    return block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _wide_encoding(source: Source) -> str | None:
    """Return UTF-16 or UTF-32, by its mark or by where the zero bytes fall, or None for single bytes."""
    start = source.read(_SNIFFED_BYTES)
    if encoding := marked_encoding(start):
        return encoding
    # In UTF-16, most characters of a table have a zero byte, always on the same side.
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) <= len(start) / 100:
        return "utf-16-le" if odd > even else "utf-16-be"
    # Text has hardly any control characters.
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", start)) > max(2, len(start) / 25):
        raise InputError(f"{source.name} holds binary data, not a table. Save it as CSV, xlsx or Parquet.")
    return None
