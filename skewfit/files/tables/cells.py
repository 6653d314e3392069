"""The text of a run of cells, packed in one buffer.

Long runs lend their loops to Arrow, and short ones spare its import. Arrow is reached through raw buffers
only, because its conversions to and from NumPy import pandas.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from skewfit.numerics.arrays import Floats, Integers, Mask

if TYPE_CHECKING:
    import pyarrow as pa

# Judgements of how long a run must be for Arrow to repay its import, and once imported the cost of a call.
_CELLS_WORTH_IMPORT = 20_000
_CELLS_WORTH_CALL = 100
_NUMPY_NAMES = {"double": "float64", "float": "float32", "halffloat": "float16"}  # integers are named alike


@dataclass(frozen=True)
class Cells:
    """A run of consecutive cells of one column, laid out as an Arrow array of strings is."""

    data: bytes  # UTF-8
    offsets: Integers  # (cells + 1,): cell i is data[offsets[i]:offsets[i + 1]]
    from_arrow: bool = False  # Arrow is imported already, so even a short run may use it

    @classmethod
    def of(cls, texts: Sequence[str]) -> "Cells":
        encoded = [text.encode(errors="replace") for text in texts]
        return cls(b"".join(encoded), np.cumsum([0, *map(len, encoded)], dtype=np.int32))

    @classmethod
    def of_arrow(cls, array: "pa.Array") -> "Cells":
        """Return the cells of an Arrow array of type `string` or `binary` that has no nulls."""
        _, offsets, data = array.buffers()
        ends = np.frombuffer(offsets, np.int32, len(array) + 1, 4 * array.offset)
        return cls(bytes(memoryview(data or b"")[ends[0] : ends[-1]]), ends - ends[0], from_arrow=True)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, row: int) -> str:
        return self.data[self.offsets[row] : self.offsets[row + 1]].decode()

    def distinct(self) -> tuple[Integers, list[bytes]]:
        """Return each cell's place in the list of distinct cells, and that list in order of appearance."""
        if self._uses_arrow:
            encoded = self._as_arrow().dictionary_encode()
            codes = np.frombuffer(encoded.indices.buffers()[1], np.int32, len(self))
            return codes, Cells.of_arrow(encoded.dictionary)._split()
        places: dict[bytes, int] = {}
        return np.array([places.setdefault(cell, len(places)) for cell in self._split()], np.int32), [*places]

    def floats(self) -> Floats:
        """Return the correctly rounded value of each cell. All must be plain numbers."""
        if self._uses_arrow:
            return np.frombuffer(self._as_arrow().cast("float64").buffers()[1], np.float64, len(self))
        return np.array([float(cell) for cell in self._split()], np.float64)

    @property
    def _uses_arrow(self) -> bool:
        return len(self) > (_CELLS_WORTH_CALL if self.from_arrow else _CELLS_WORTH_IMPORT)

    def _split(self) -> list[bytes]:
        return [self.data[start:end] for start, end in pairwise(self.offsets.tolist())]

    def _as_arrow(self) -> "pa.Array":
        import pyarrow as pa

        buffers = [None, pa.py_buffer(self.offsets), pa.py_buffer(self.data)]
        return pa.Array.from_buffers(pa.string(), len(self), buffers)


def stored_in(array: "pa.Array") -> tuple[np.ndarray, Mask]:
    """Return a view of the numbers in an Arrow array that is not empty, and which of them are null."""
    validity, data = array.buffers()
    dtype = np.dtype(_NUMPY_NAMES.get(str(array.type), str(array.type)))
    stored = np.frombuffer(data, dtype, len(array), dtype.itemsize * array.offset)
    if not array.null_count:
        return stored, np.zeros(len(array), bool)
    bits = np.unpackbits(np.frombuffer(validity, np.uint8), bitorder="little")
    return stored, bits[array.offset : array.offset + len(array)] == 0


def floats_of(chunks: "Sequence[pa.Array]") -> Floats:
    """Return Arrow arrays of numbers end to end as floats, with NaN for null."""
    stored, missing = zip(*map(stored_in, filter(len, chunks)), strict=True)
    numbers = np.concatenate(stored, dtype=np.float64)
    numbers[np.concatenate(missing)] = np.nan
    return numbers
