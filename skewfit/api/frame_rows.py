"""A result with rows for each row of a table, which gives a data frame's index and column types back."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from skewfit.api.journal import Journal
from skewfit.api.result import Rows
from skewfit.files.csv_out import Columns

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from skewfit.files.tables.table import Table


@dataclass(frozen=True)
class SourceFrame:
    """What a table in memory has and the command's CSV lacks: its index, and the types of its columns.

    Attributes
    ----------
    columns
        A copy of the columns that the result repeats as its first ones, with the table's index.
    repeats
        How many consecutive rows of the result each row gives: one number, or one for each row.
    """

    columns: "pd.DataFrame"
    repeats: int | list[int] = 1

    @classmethod
    def of(cls, table: "Table", echoed: Iterable[str], repeats: int | list[int] = 1) -> "SourceFrame | None":
        """Return the frame behind `table`, with its `echoed` columns, or None if it came from a file."""
        frame = table.original_frame()
        return None if frame is None else cls(frame[[table.resolve(name) for name in echoed]].copy(), repeats)

    def restored(self, table: "pd.DataFrame") -> "pd.DataFrame":
        """Return a result's `table` with this index, and these columns in place of its first ones."""
        places, source = np.arange(len(self.columns)).repeat(self.repeats), self.columns
        if not np.array_equal(places := np.resize(places, len(table)), np.arange(len(source))):
            source = source.take(places)
        table.index = source.index
        for place in range(source.shape[1]):
            table.isetitem(place, source.iloc[:, place].copy())
        return table


class FrameRows(Rows):
    """`Rows` whose `table()` has the index and the column types of the frame that they were made from.

    Where there are more rows than the `source` accounts for, as `simulate` can draw, it is used over again.
    """

    def __init__(
        self,
        journal: Journal,
        blocks: Callable[[], Iterator[Columns]],
        count: int,
        figure: Callable[[Rows], "Figure"],
        source: SourceFrame | None,
    ) -> None:
        super().__init__(journal, blocks, count, figure)
        self._source = source

    def table(self) -> "pd.DataFrame":
        """Return the command's CSV as a data frame, with the index and the column types of the input's."""
        return super().table() if self._source is None else self._source.restored(super().table())
