"""The text of a run of cells, packed in one buffer.

Long runs lend their loops to Arrow, and short ones spare its import. Arrow is reached through raw buffers
only, because its conversions to and from NumPy import pandas.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from skewfit.numerics.arrays import Floats, Integers

ARROW_FROM_CELLS = 20_000


@dataclass(frozen=True)
class Cells:
    data: bytes  # UTF-8
    offsets: Integers  # cell i is data[offsets[i]:offsets[i + 1]]
    from_arrow: bool = False  # Arrow is imported already, so even a short run may use it

    @classmethod
    def of(cls, texts: Sequence[str]) -> "Cells":
        encoded = [text.encode(errors="replace") for text in texts]
        return cls(b"".join(encoded), np.cumsum([0, *map(len, encoded)], dtype=np.int32))

    @classmethod
    def of_arrow(cls, array: Any) -> "Cells":
        """From an Arrow array of type `string` or `binary` that has no nulls."""
        _, offsets, data = array.buffers()
        ends = np.frombuffer(offsets, np.int32, len(array) + 1, 4 * array.offset)
        return cls(bytes(memoryview(data or b"")[ends[0] : ends[-1]]), ends - ends[0], from_arrow=True)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, row: int) -> str:
        return self.data[self.offsets[row] : self.offsets[row + 1]].decode()

    def distinct(self) -> tuple[Integers, list[bytes]]:
        """Each cell's place in the list of distinct cells, and that list in order of appearance."""
        if self._uses_arrow:
            encoded = self._as_arrow().dictionary_encode()
            codes = np.frombuffer(encoded.indices.buffers()[1], np.int32, len(self))
            return codes, Cells.of_arrow(encoded.dictionary)._split()
        places: dict[bytes, int] = {}
        return np.array([places.setdefault(cell, len(places)) for cell in self._split()], np.int32), [*places]

    def floats(self) -> Floats:
        """The correctly rounded value of each cell. All must be plain numbers."""
        if self._uses_arrow:
            return np.frombuffer(self._as_arrow().cast("float64").buffers()[1], np.float64, len(self))
        return np.array([float(cell) for cell in self._split()], np.float64)

    @property
    def _uses_arrow(self) -> bool:
        return len(self) > (100 if self.from_arrow else ARROW_FROM_CELLS)

    def _split(self) -> list[bytes]:
        return [self.data[start:end] for start, end in pairwise(self.offsets.tolist())]

    def _as_arrow(self) -> Any:
        import pyarrow as pa

        buffers = [None, pa.py_buffer(self.offsets), pa.py_buffer(self.data)]
        return pa.Array.from_buffers(pa.string(), len(self), buffers)
