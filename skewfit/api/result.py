"""What every result can do."""

import html
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from itertools import chain
from typing import TYPE_CHECKING, Any, BinaryIO, ClassVar

from skewfit.api.journal import Journal
from skewfit.errors import FitError, InputError
from skewfit.files.csv_out import Columns, rows_of, write_csv
from skewfit.files.destination import Destination, PipeFormat, write_text
from skewfit.files.json_out import write_json, write_json_lines, write_json_rows
from skewfit.files.outputs import Outputs, Writer
from skewfit.jsonable import jsonable
from skewfit.reports.figures.saving import figure_format, import_matplotlib, is_figure, save_figure
from skewfit.reports.text.rows import preview, write_row_table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Result(ABC):
    pipe_format: ClassVar[PipeFormat] = "json"

    def __init__(self, journal: Journal, failure: str | None = None) -> None:
        """`failure` says what is missing from a result that is only partial."""
        self._journal, self.failure = journal, failure
        if failure and journal.is_strict:
            raise FitError(failure)

    @abstractmethod
    def summary(self) -> str:
        """What the command shows on a terminal, less its warnings."""

    @abstractmethod
    def columns(self) -> Columns:
        """The command's CSV."""

    @abstractmethod
    def to_dict(self) -> Any:
        """The command's JSON. Infinity is "inf" or "-inf", and what does not exist is None."""

    @abstractmethod
    def _figure(self) -> "Figure": ...

    def plot(self) -> "Figure":
        """The command's figure."""
        import_matplotlib()
        from skewfit.reports.figures.labels import fit_labels

        return fit_labels(self._figure())

    @property
    def notes(self) -> list[str]:
        return list(self._journal.notes)

    @property
    def warnings(self) -> list[str]:
        return list(map(str, self._journal.warnings))

    @property
    def warning_codes(self) -> list[str]:
        return [caution.code for caution in self._journal.warnings]

    def table(self) -> "pd.DataFrame":
        """The command's CSV, as a data frame."""
        import pandas as pd

        return pd.DataFrame(self.columns())

    def save(self, path: str | os.PathLike[str], format: str | None = None) -> None:
        """Write the file that `-o` would, or that `--plot` would for a figure's suffix."""
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"save needs the name of a file, not a {type(path).__name__}.")
        path = os.fspath(path)
        outputs = Outputs({"save": path})
        for source in self._journal.inputs:
            outputs.protect(source)
        writer: Writer
        if is_figure(path) and format is None:
            writer = partial(save_figure, self.plot(), figure_format(path))
        else:
            writer = partial(self.write, Destination.of(path, format, self.pipe_format))
        with outputs:
            outputs.write(path, writer)

    def write(self, destination: Destination, stream: BinaryIO) -> None:
        """Only the form that is needed is built. A list is written as JSON Lines."""
        if destination.format == "table":
            write_text(self.summary(), stream)
        elif destination.format == "csv":
            write_csv([self.columns()], stream, destination.separator)
        elif isinstance(document := self.to_dict(), list):
            write_json_lines(document, stream)
        elif destination.is_json_lines:
            write_json_lines([document], stream)
        else:
            write_json(document, stream)

    def _remarks(self) -> list[str]:
        return [f"Warning: {text}" for text in self.warnings] + [f"Error: {self.failure}"] * bool(
            self.failure
        )

    def __repr__(self) -> str:
        return "\n\n".join([self.summary().rstrip("\n"), *self._remarks()])

    def _repr_html_(self) -> str:
        def paragraphs(texts: list[str]) -> str:
            return "".join(f"<p>{html.escape(text)}</p>" for text in texts)

        head, tail = self._caption()
        table = self.table().to_html(index=False, na_rep="-", max_rows=60)
        return paragraphs(head) + table + paragraphs(tail + self._remarks())

    def _preformatted(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"

    def _caption(self) -> tuple[list[str], list[str]]:
        """The lines above and below the table in a notebook."""
        return [], []


class Rows(Result):
    """A result that may be too long to hold. It is made a block at a time, when it is first wanted."""

    pipe_format = "csv"

    def __init__(
        self,
        journal: Journal,
        blocks: Callable[[], Iterator[Columns]],
        count: int,
        figure: Callable[["Rows"], "Figure"],
    ) -> None:
        """`blocks` must give at least one block, and the same ones each time."""
        super().__init__(journal)
        self.count, self._make_blocks, self._draw = count, blocks, figure
        # Most faults show in the first block, and then nothing at all has been written.
        rest = self._recorded()
        self._first = next(rest)
        self._rest: Iterator[Columns] | None = rest
        if journal.is_strict:
            self.columns()

    def _recorded(self) -> Iterator[Columns]:
        blocks = self._make_blocks()
        while True:
            with self._journal.recording():
                block = next(blocks, None)
            if block is None:
                return
            yield block

    def blocks(self) -> Iterator[Columns]:
        """The rows in order, as mappings of columns, without holding them all."""
        if "_joined" in vars(self):
            return iter([self._joined])
        rest, self._rest = self._rest, None
        return self._recorded() if rest is None else chain([self._first], rest)

    @cached_property
    def _joined(self) -> Columns:
        import numpy as np

        blocks = list(self.blocks())
        return {name: np.concatenate([block[name] for block in blocks]) for name in self._first}

    def columns(self) -> Columns:
        return self._joined

    @property
    def warnings(self) -> list[str]:
        self.columns()  # any block can add one
        return super().warnings

    @property
    def warning_codes(self) -> list[str]:
        self.columns()
        return super().warning_codes

    def to_dict(self) -> Any:
        return jsonable([dict(zip(self._first, row, strict=True)) for row in rows_of(self.columns())])

    def summary(self, path: str | None = None) -> str:
        return preview(self._first, self.count, path)

    def _figure(self) -> "Figure":
        return self._draw(self)

    def write(
        self, destination: Destination, stream: BinaryIO, blocks: Iterator[Columns] | None = None
    ) -> None:
        blocks = blocks or self.blocks()
        if destination.format == "table":
            write_row_table(blocks, stream)
        elif destination.format == "csv":
            write_csv(blocks, stream, destination.separator)
        else:
            write_json_rows(blocks, stream, lines=destination.is_json_lines)
