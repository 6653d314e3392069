"""This module chooses among tables that stand one below another, and notes what was left out."""

from collections.abc import Callable

from skewfit.cautions import Caution
from skewfit.errors import InputError, plural
from skewfit.files.tables.options import ReadOptions
from skewfit.files.tables.table import Contents

# One table of a file or a sheet, and the line at which anything else begins.
Part = tuple[Contents, int | None]


def chosen_table(
    read_from: Callable[[int], Part], has_table: Callable[[int], bool], options: ReadOptions, name: str
) -> Contents:
    """Return the table that --skip and --table choose.

    `read_from` reads the first table at or after a line, and `has_table` says whether there is one.
    """
    contents, end = read_from((options.skip or 0) + 1)
    for count in range(1, options.table or 1):
        if end is None or not has_table(end):
            raise InputError(f"{name} has only {plural(count, 'table')}. Lower --table.")
        contents, end = read_from(end)
    if end is None:
        return contents
    where = f"{contents.unit} {end}"
    if not has_table(end):
        contents.notes.append(f"Skipped the text from {where} on as a footer.")
    elif options.table is None:
        text = (
            f"Another table begins at {where}, and only the first is read. Give --table 1 to confirm that, "
            "or --table 2 for the next. If they are one table, remove the heading between them."
        )
        contents.notes.append(Caution("more-tables", text))
    return contents
