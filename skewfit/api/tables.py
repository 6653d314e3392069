"""The table at a path or in memory."""

import os
from typing import TYPE_CHECKING

from skewfit.api.journal import Journal
from skewfit.files.model_files import TableFile
from skewfit.files.tables.options import ReadOptions

if TYPE_CHECKING:
    from skewfit.files.tables.table import Table


def table_for(data: object, reading: ReadOptions, journal: Journal, stem: str = "x") -> "Table":
    """Return the table in a file or in memory. Columns without names are called after `stem`."""
    from skewfit.files.tables.in_memory import named_columns, table_of
    from skewfit.files.tables.reader import read_table

    if isinstance(data, str | os.PathLike):
        data = TableFile(os.fspath(data), None)
    if not isinstance(data, TableFile):
        return table_of(named_columns(data, stem), reading)
    journal.protect(data.path)
    return read_table(data.path, reading, data.content)
