"""The choice among tables that stand one below another, and the note on what was left out."""

from collections.abc import Callable
from dataclasses import dataclass

from skewfit.cautions import Caution
from skewfit.errors import InputError
from skewfit.files.tables.options import ReadOptions
from skewfit.files.tables.table import Contents


@dataclass(frozen=True)
class Part:
    """One table of a file or a sheet, and where it ends."""

    contents: Contents
    end: int | None  # the line at which something else begins


def chosen_table(
    read_from: Callable[[int], Part], has_table: Callable[[int], bool], options: ReadOptions, name: str
) -> Contents:
    """Return the table that --skip and --table choose.

    `read_from` reads the first table at or after a line, and `has_table` says whether there is one.
    """
    part = read_from((options.skip or 0) + 1)
    for count in range(1, options.table or 1):
        if part.end is None or not has_table(part.end):
            raise InputError(f"{name} has only {count} {'tables' if count > 1 else 'table'}. Lower --table.")
        part = read_from(part.end)
    contents = part.contents
    if part.end is None:
        return contents
    where = f"{contents.unit} {part.end}"
    if not has_table(part.end):
        contents.notes.append(f"Skipped the text from {where} on as a footer.")
    elif options.table is None:
        text = (
            f"Another table begins at {where}, and only the first is read. Give --table 1 to confirm that, "
            "or --table 2 for the next. If they are one table, remove the heading between them."
        )
        contents.notes.append(Caution("more-tables", text))
    return contents
