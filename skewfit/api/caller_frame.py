"""The index and column types of the caller's data frame, which a result's `table()` gives back."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class CallerFrame:
    """The caller's own version of the columns that lead a result, each of whose rows gives `each` rows."""

    leading: "pd.DataFrame"
    each: int

    @classmethod
    def of(cls, frame: "pd.DataFrame | None", repeated: Iterable[str], each: int = 1) -> Self | None:
        """Keep the columns of `frame` that the result repeats, in its order. A file has no frame."""
        return None if frame is None else cls(frame[list(repeated)], each)

    def restore(self, table: "pd.DataFrame") -> "pd.DataFrame":
        """Return `table` with the caller's index, and with the caller's columns in place of its first."""
        import numpy as np

        leading = self.leading.take(np.arange(len(self.leading)).repeat(self.each))
        # Everything goes by position, since an index may repeat a label and a column may have been renamed.
        table = table.set_axis(leading.index)
        for position, (_, column) in enumerate(leading.items()):
            table.isetitem(position, column)
        return table
