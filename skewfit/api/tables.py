"""A table from a path or from memory, with the reader's options."""

import os
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from skewfit.api.journal import Journal
from skewfit.files import option_values as values
from skewfit.files.model_files import TableFile
from skewfit.files.tables.options import ReadOptions

if TYPE_CHECKING:
    from skewfit.files.tables.table import Table

READER_OPTIONS = tuple(option.name for option in fields(ReadOptions))


def read_options(options: dict[str, Any]) -> ReadOptions:
    """Takes the reader's out of `options`."""
    parsers: dict[str, Any] = {"header": values.flag, "na": values.columns}
    parsers |= dict.fromkeys(("skip", "table"), values.whole_number)
    taken = {key: value for key in READER_OPTIONS if (value := options.pop(key, None)) is not None}
    return ReadOptions(**{key: values.checked(key, parsers.get(key, str), v) for key, v in taken.items()})


def table_for(data: Any, reading: ReadOptions, journal: Journal, stem: str = "x") -> "Table":
    """The table in a file or in memory. Columns without names are called after `stem`."""
    from skewfit.files.tables.in_memory import named_columns, table_of
    from skewfit.files.tables.reader import read_table

    if isinstance(data, str | os.PathLike):
        data = TableFile(os.fspath(data), None)
    if not isinstance(data, TableFile):
        return table_of(named_columns(data, stem), reading)
    journal.protect(data.path)
    return read_table(data.path, reading, data.content)
