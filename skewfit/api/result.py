"""The base class of every result, and the result whose rows are made a block at a time."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING, BinaryIO, ClassVar, TypeAlias

from skewfit.api.journal import Journal
from skewfit.cautions import warning_fields
from skewfit.errors import FitError, InputError
from skewfit.files.outputs import Outputs
from skewfit.files.writers import (
    Columns,
    Destination,
    PipeFormat,
    end_to_end,
    rows_of,
    write_csv,
    write_json,
    write_json_lines,
    write_json_rows,
    write_text,
)
from skewfit.jsonable import Document, jsonable
from skewfit.numerics.error_state import default_error_state
from skewfit.reports.figures.saving import figure_format, import_matplotlib, is_figure, save_figure
from skewfit.reports.text.layout import preview, write_row_table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from skewfit.api.echoed_columns import SourceFrame

Plot: TypeAlias = "Figure"  # a name for annotations that does not load matplotlib

# A notebook shows this many rows of a table, as pandas does by default.
_NOTEBOOK_ROWS = 60


class Result(ABC):
    """The result of a command, which can show itself as text, a table, JSON or a figure.

    Every result can be pickled. `print(result)` gives its summary, notes and warnings.

    Attributes
    ----------
    failure : str or None
        What is missing from a result that is only partial, such as a batch in which some fits failed.
    """

    # The format that a pipe gets when none is asked for.
    pipe_format: ClassVar[PipeFormat] = "json"
    _source: "SourceFrame | None" = None  # any data frame whose rows the result's own rows stand beside

    def __init__(self, journal: Journal, failure: str | None = None) -> None:
        self._journal, self.failure = journal, failure
        if failure and journal.is_strict:
            raise FitError(failure)

    @abstractmethod
    def summary(self) -> str:
        """Return the text that the command shows on a terminal, without its notes and warnings."""

    @abstractmethod
    def columns(self) -> Columns:
        """Return the columns of the command's CSV by name, without importing pandas."""

    @abstractmethod
    def to_dict(self) -> Document | list[Document]:
        """Return the command's JSON. Infinity is "inf" or "-inf", and what does not exist is None."""

    @abstractmethod
    def _figure(self) -> "Figure":
        """Build the command's figure, which `plot` then finishes."""

    @property
    def notes(self) -> list[str]:
        """The things that were assumed or chosen, such as the columns and the seed."""
        return list(self._journal.notes)

    @property
    def warnings(self) -> list[str]:
        """The reasons why the result may mislead."""
        return list(map(str, self._complete_journal().warnings))

    @property
    def warning_codes(self) -> list[str]:
        """The code of each of `warnings`, which stays the same from release to release."""
        return [caution.code for caution in self._complete_journal().warnings]

    def _complete_journal(self) -> Journal:
        """Return the journal, once nothing more can be added to it."""
        return self._journal

    @default_error_state()
    def plot(self, ax: "Axes | Iterable[Axes] | None" = None) -> "Figure":
        """Draw the figure of the command's `--plot`.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, or one for each panel, optional
            Where to draw, in the present matplotlib style and without the caption.

        Returns
        -------
        matplotlib.figure.Figure
            That of `ax`, or else a new one, which a notebook shows. It needs no display, and pyplot does not
            know of it.

        Examples
        --------
        >>> figure = skewfit.fit("sample_data/glass.csv").plot()
        >>> _ = figure.axes[0].set_xlabel("Breaking strength")
        """
        import_matplotlib()
        from skewfit.reports.figures.style import draw_on, fit_labels, house_style

        if ax is not None:
            return draw_on(ax, self._figure)
        with house_style():
            return fit_labels(self._figure())

    @default_error_state()
    def table(self) -> "pd.DataFrame":
        """Return the command's CSV as a data frame.

        Returns
        -------
        pandas.DataFrame
            A result with one row for each row of a frame, such as that of `predict`, keeps the frame's
            index and the types of its columns.

        Examples
        --------
        >>> skewfit.fit("sample_data/glass.csv").table()["parameter"].tolist()
        ['xi', 'omega', 'alpha', 'nu']
        """
        import pandas as pd

        table = pd.DataFrame(self.columns())
        return self._source.restored(table) if self._source else table

    @default_error_state()
    def save(self, path: str | os.PathLike[str], format: str | None = None) -> None:
        """Write the file that the command's `-o` would write, or `--plot` for the suffix of a figure.

        The file appears whole or not at all, and never replaces a file that the result was made from.

        Parameters
        ----------
        path : str or path
            The file to write. A name that ends in .png, .pdf or .svg gets the figure.
        format : {"json", "csv", "table", "html"}, optional
            The format, where the suffix does not give it. Only a report has "html".

        Examples
        --------
        >>> fit = skewfit.fit("sample_data/glass.csv")
        >>> fit.save("glass.json")
        >>> fit.save("glass.png")
        """
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"save needs the name of a file, not a {type(path).__name__}.")
        path = os.fspath(path)
        outputs = Outputs({"save": path})
        for source in self._journal.inputs:
            outputs.protect(source)
        with outputs:
            if is_figure(path) and format is None:
                outputs.write(path, partial(save_figure, self.plot(), figure_format(path)))
            else:
                outputs.write(path, partial(self.write, Destination.of(path, format, self.pipe_format)))

    def write(self, destination: Destination, stream: BinaryIO) -> None:
        """Write the result to `stream` in the destination's format. A list is written as JSON Lines."""
        if destination.format == "table":
            write_text(self.summary(), stream)
        elif destination.format == "csv":
            write_csv([self.columns()], stream, destination.separator)
        elif isinstance(document := self.to_dict(), list) or destination.is_json_lines:
            write_json_lines(document if isinstance(document, list) else [document], stream)
        else:
            write_json(document, stream)

    def _remarks(self) -> list[str]:
        """Return the lines that the command would print on standard error."""
        journal = self._complete_journal()
        remarks = [f"Note: {note}" for note in journal.notes]
        remarks += [f"Warning: {caution}" for caution in journal.warnings]
        if self.failure:
            remarks.append(f"Error: {self.failure}")
        return remarks

    @default_error_state()
    def __repr__(self) -> str:
        return "\n\n".join([self.summary().rstrip("\n"), *self._remarks()])

    @default_error_state()
    def _repr_html_(self) -> str:
        """Return what a notebook shows: the table between its captions and the remarks, or else the text."""
        import html

        if (captions := self._captions()) is None:
            return f"<pre>{html.escape(repr(self))}</pre>"
        above, below = (
            "".join(f"<p>{html.escape(text)}</p>" for text in texts)
            for texts in (captions[0], captions[1] + self._remarks())
        )
        return above + self.table().to_html(index=False, na_rep="-", max_rows=_NOTEBOOK_ROWS) + below

    def _captions(self) -> tuple[list[str], list[str]] | None:
        """Return the lines above and below the table, or None if that is not what a reader wants first."""
        return [], []


class Findings(Result):
    """A result whose JSON is one document, which ends with the warnings unless it has a place for them."""

    _document: Document

    def to_dict(self) -> Document:
        return jsonable(self._document | warning_fields(self._journal.warnings))


class Rows(Result):
    """A table of `count` rows. They may be too many to hold, so each block is made when it is wanted."""

    pipe_format = "csv"

    def __init__(
        self,
        journal: Journal,
        blocks: Callable[[], Iterator[Columns]],
        count: int,
        figure: Callable[["Rows"], "Figure"],
        source: "SourceFrame | None" = None,
    ) -> None:
        """`blocks` yields at least one block, and the same each time. It is pickled, and so is `figure`."""
        super().__init__(journal)
        self.count, self._make_blocks, self._draw, self._source = count, blocks, figure, source
        self._joined: Columns | None = None
        # Most faults show in the first block, so it is made now, before anything has been written.
        started = self._recorded_blocks()
        self._first = next(started)
        self._after_first: Iterator[Columns] | None = started
        if journal.is_strict:
            self.columns()

    def __getstate__(self) -> dict[str, object]:
        """Return the state to pickle. A running generator cannot be, so the copy starts its own."""
        return vars(self) | {"_after_first": None}

    def _recorded_blocks(self) -> Iterator[Columns]:
        """Yield each block, with the journal recording while it is made but not while it is used."""
        with self._journal.recording():
            blocks = self._make_blocks()
            block = next(blocks, None)
        while block is not None:
            yield block
            with self._journal.recording():
                block = next(blocks, None)

    def blocks(self) -> Iterator[Columns]:
        """Return the rows in order, a block at a time, without holding them all.

        Returns
        -------
        iterator of dict
            Each block maps the names of the columns to arrays of one length.

        Examples
        --------
        >>> draws = skewfit.simulate(skewfit.distribution(alpha=3, nu=5), 100_000, seed=1)
        >>> sum(len(block["y"]) for block in draws.blocks())
        100000
        """
        if self._joined is not None:
            return iter([self._joined])
        rest, self._after_first = self._after_first, None
        return self._recorded_blocks() if rest is None else chain([self._first], rest)

    def columns(self) -> Columns:
        """Return the whole of each column by name. The rows are made once, and then kept."""
        if self._joined is None:
            self._joined = end_to_end(list(self.blocks()))
        return self._joined

    def _complete_journal(self) -> Journal:
        self.columns()  # any block can add a warning
        return self._journal

    def to_dict(self) -> list[Document]:
        """Return the command's JSON, which has a mapping for each row."""
        return jsonable([dict(zip(self._first, row, strict=True)) for row in rows_of(self.columns())])

    def summary(self, path: str | None = None) -> str:
        """Return the first rows as text, and say that all were written to `path` if one is given."""
        return preview(self._first, self.count, path)

    def _figure(self) -> "Figure":
        return self._draw(self)

    def write(
        self, destination: Destination, stream: BinaryIO, blocks: Iterator[Columns] | None = None
    ) -> None:
        """Write the rows as they are made. The shell passes `blocks` that advance its progress bar."""
        blocks = blocks or self.blocks()
        if destination.format == "table":
            write_row_table(blocks, stream)
        elif destination.format == "csv":
            write_csv(blocks, stream, destination.separator)
        else:
            write_json_rows(blocks, stream, lines=destination.is_json_lines)
