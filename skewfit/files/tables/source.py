"""A file, a pipe or standard input, compressed or not: first as bytes, and then as blocks of lines."""

import bz2
import codecs
import gzip
import hashlib
import io
import lzma
import math
import os
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from skewfit import limits
from skewfit.errors import InputError
from skewfit.files.streams import (
    UNMARKED,
    encoding_of,
    is_regular_file,
    read_bytes,
    source_name,
)

CHUNK_BYTES = 1 << 22  # enough for the fixed cost of a block not to matter, and little memory
_MOST_STEPS = 10_000  # in search of an ASCII byte at which to end a chunk

# By the first bytes of each format.
_DECOMPRESSORS: dict[bytes, Callable] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}

_FULL_WIDTH = re.compile(rb"\xef\xbc[\x8e\x90-\x99]")  # the point and the digits, as typed in East Asia


class Source:
    """Bytes that can be read more than once. A regular file stays on disk, and a pipe is held in memory."""

    def __init__(self, path: str, content: bytes | None = None) -> None:
        self.path, self.name = path, source_name(path)
        self._content = read_bytes(path) if content is None and not is_regular_file(path) else content
        start = read_bytes(path, 16) if self._content is None else self._content
        self._unpack = next((call for mark, call in _DECOMPRESSORS.items() if re.match(mark, start)), None)
        self._first_version = self._version()

    def _version(self) -> tuple[int, float]:
        """Return the size of the stored bytes, and a regular file's time of change."""
        if self._content is not None:
            return len(self._content), 0
        return os.path.getsize(self.path), os.path.getmtime(self.path)

    @contextmanager
    def _opened(self, as_stored: bool = False) -> Iterator[io.BufferedIOBase]:
        """Open the bytes at their start. Any failure while they are open becomes `InputError`."""
        try:
            with open(self.path, "rb") if self._content is None else io.BytesIO(self._content) as stream:
                yield self._unpack(stream) if self._unpack and not as_stored else stream
            if self._version() != self._first_version:
                raise InputError(f"{self.name} changed while it was being read. Wait until it is complete.")
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            raise InputError(f"{self.name} is damaged or cut short ({error}). Copy it again.") from None

    def read(self, size: int = -1) -> bytes:
        """Return the first `size` decompressed bytes, or all of them."""
        with self._opened() as stream:
            return stream.read(size)

    def chunks(self) -> Iterator[bytes]:
        """Yield all the decompressed bytes, in chunks that do not end inside a character."""
        with self._opened() as stream:
            while (pieces := [stream.read(CHUNK_BYTES)]) != [b""]:
                # Steps of four bytes keep the units of UTF-16 and UTF-32 whole.
                while not pieces[-1][-1:].isascii() and len(pieces) < _MOST_STEPS:
                    pieces.append(stream.read(4))
                yield b"".join(pieces)

    @contextmanager
    def hashing(self) -> Iterator[Callable[[], str]]:
        """Yield a function that returns the SHA-256 of the raw bytes. A thread works out a large file's."""
        if self._first_version[0] < CHUNK_BYTES:
            yield self._sha256
            return
        from concurrent.futures import ThreadPoolExecutor

        with ThreadPoolExecutor(1) as pool:
            yield pool.submit(self._sha256).result

    def _sha256(self) -> str:
        with self._opened(as_stored=True) as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()


class Decoder:
    """A source as blocks of whole lines of UTF-8. `notes` tells of an encoding that is only a guess."""

    def __init__(self, source: Source, encoding: str | None) -> None:
        self._source, self.name = source, source.name
        self._encoding = encoding  # stays None while all is ASCII
        self.notes: list[str] = []
        self.percent_comments = False  # whether lines that start with % are comments, and so get a #

    def blocks(self, start: int = 1, stop: int | None = None) -> Iterator[bytes]:
        """Yield the lines from `start` to the one before `stop`, counted from 1. Each ends in a line feed."""
        to_skip, left = start - 1, stop - start if stop else math.inf
        for block in self._all_blocks():
            if to_skip:
                skipped = min(to_skip, block.count(b"\n"))
                block, to_skip = block.split(b"\n", skipped)[-1], to_skip - skipped
            if stop and (left := left - block.count(b"\n")) <= 0:
                block = block.rsplit(b"\n", 1 - int(left))[0] + b"\n"
            if block:
                yield re.sub(rb"(?m)^([ \t]*)%+ ?", rb"\1# ", block) if self.percent_comments else block
            if left <= 0:
                return

    def _all_blocks(self) -> Iterator[bytes]:
        """Yield the source's chunks, cut at the ends of lines."""
        rest = b""
        for chunk in self._transcoded():
            # A final carriage return waits, because its line feed may open the next chunk.
            end = max(chunk.rfind(b"\n"), chunk.rfind(b"\r", 0, -1)) + 1
            if end:
                yield _cleaned(rest + memoryview(chunk)[:end])
                rest = b""
            rest += chunk[end:]
            limits.LINE_BYTES.check(len(rest), f"one line of {self.name}")
        if rest := rest.rstrip(b"\x1a"):  # the end-of-file mark of DOS
            yield _cleaned(rest + b"\n")

    def _transcoded(self) -> Iterator[bytes]:
        decoder = None
        try:
            for chunk in self._source.chunks():
                # The first accent may come after a million rows. UTF-16 may have nothing but nulls to show.
                if self._encoding is None and (not chunk.isascii() or b"\0" in chunk):
                    self._guess_encoding(chunk)
                if self._encoding:
                    decoder = decoder or codecs.getincrementaldecoder(self._encoding)()
                yield decoder.decode(chunk).encode() if decoder else chunk
            yield decoder.decode(b"", final=True).encode() if decoder else b""
        except InputError:
            raise
        except ValueError as error:
            raise InputError(
                f"{self.name} is not valid {self._encoding} ({getattr(error, 'reason', error)}). "
                "Name its encoding with --encoding, or save it as UTF-8."
            ) from None

    def _guess_encoding(self, chunk: bytes) -> None:
        if (encoding := encoding_of(chunk)) is None:
            raise InputError(
                f"{self.name} holds binary data, or text that is not valid utf-16, utf-32, utf-8 or "
                "cp1252. Name its encoding with --encoding, or save the table as CSV, xlsx or Parquet."
            )
        self._encoding = None if encoding == "ascii" else encoding
        if encoding in ("cp1252", *UNMARKED):
            called = "Windows-1252" if encoding == "cp1252" else encoding
            self.notes = [
                f"{self.name} is not UTF-8, so it is read as {called}. "
                "If names or labels look wrong, name its code page with --encoding."
            ]


def _cleaned(block: bytes) -> bytes:
    """Return a block with line feeds and ASCII digits, and without byte-order marks."""
    if b"\r" in block:
        data = np.frombuffer(block, np.uint8)
        if (data.take(np.flatnonzero(data == ord("\r")) + 1, mode="clip") == ord("\n")).all():
            block = block.replace(b"\r", b"")  # several times as fast as a search for the pair
        else:
            block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if b"\xef" not in block:  # the first byte of a byte-order mark, and of each full-width digit
        return block
    return _FULL_WIDTH.sub(lambda found: bytes([found[0][2] - 0x60]), block.replace(codecs.BOM_UTF8, b""))
