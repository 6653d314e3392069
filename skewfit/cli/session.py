"""One run of a command: where its results go, and in which format."""

import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING, Any, BinaryIO, Literal

import click

from skewfit.cli.config import config_option
from skewfit.cli.console import Console
from skewfit.cli.options import Decorator, bundle
from skewfit.cli.row_table import preview, write_row_table
from skewfit.cli.values import InputPath, OutputPath
from skewfit.errors import AccuracyWarning, InputError
from skewfit.files.csv_out import Columns, length_of, write_csv
from skewfit.files.json_out import write_json, write_json_lines, write_json_rows
from skewfit.files.outputs import Outputs, Writer
from skewfit.files.targets import STANDARD_OUTPUT, is_standard_output
from skewfit.plots.saving import figure_format, save_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PipeFormat = Literal["json", "csv"]

_JSON_LINES = (".jsonl", ".ndjson")
_SUFFIX_FORMATS = {".csv": "csv", ".tsv": "csv", ".json": "json"} | dict.fromkeys(_JSON_LINES, "json")
# Text under one of these names would be a file that nothing opens.
_FOREIGN_SUFFIXES = (".png", ".pdf", ".svg", ".xlsx", ".xls", ".parquet", ".gz", ".zip")


class Session(Console):
    """Collects a command's outputs, and puts them in place together in `deliver` or `deliver_rows`.

    Creating it checks every `OutputPath` option, against every `InputPath` too. A command looks like:

        @click.command(epilog=examples("skewfit count data.csv"))
        @click.argument("data", type=InputPath())
        @plot_option
        @session_options("json")
        @reader_options
        def count(data: str, plot: str | None, session: Session, reading: ReadOptions) -> None:
            result = ...
            if plot:
                session.add_figure(plot, figure_of(result))
            session.deliver(table=lambda: text_of(result), json=result.to_dict, csv=result.to_columns)
    """

    def __init__(
        self,
        pipe_format: PipeFormat,
        output: str | None,
        format: str | None,
        quiet: bool,
        strict: bool,
        config: str | None,
    ) -> None:
        super().__init__(quiet, strict)
        self._output = STANDARD_OUTPUT if output is None else output
        self.has_output = output is not None
        self._suffix = _suffix(self._output)
        self._to_file = not is_standard_output(self._output)
        self._on_terminal = bool(sys.stdout and sys.stdout.isatty())
        self.format = format or self._default_format(pipe_format)
        self._pending: list[tuple[str, Writer]] = []

        targets = {"standard output" if output is None else "--output": self._output} | _paths(OutputPath)
        if "--plot" in targets:
            figure_format(targets["--plot"])
        inputs = _paths(InputPath)
        piped = [name for name, path in inputs.items() if path == "-"]
        if len(piped) > 1:
            raise InputError(f"{' and '.join(piped)} cannot both be standard input. Put one in a file.")
        self._outputs = Outputs(targets)
        for path in inputs.values():
            self.protect(path)
        self._adopt_library_warnings()

    def _adopt_library_warnings(self) -> None:
        """For this command's run, they read and count like any other warning."""
        click.get_current_context().with_resource(warnings.catch_warnings())
        warnings.simplefilter("always", AccuracyWarning)
        python_way = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *place: Any, **rest: Any) -> None:
            if category is AccuracyWarning:
                self.warn(str(message))
            else:
                python_way(message, category, *place, **rest)

        warnings.showwarning = show  # type: ignore[assignment]

    def protect(self, path: str | os.PathLike[str]) -> None:
        """Refuse to overwrite an input that the command line does not name, such as a saved fit's data."""
        self._outputs.protect(os.fspath(path))

    def add_figure(self, path: str, figure: "Figure") -> None:
        self._pending.append((path, partial(self._write_figure, figure, figure_format(path))))

    def add_csv(self, path: str, columns: Columns) -> None:
        """A further table, for an option such as `--residuals`."""
        self._pending.append((path, partial(write_csv, [columns], separator=_separator(path))))

    def deliver(
        self,
        table: Callable[[], str],
        json: Callable[[], Mapping[str, Any] | list[Mapping[str, Any]]],
        csv: Callable[[], Columns],
    ) -> None:
        """Write the result and everything added. Only the forms needed are built.

        A list from `json` is written as JSON Lines.
        """

        def write(stream: BinaryIO) -> None:
            if self.format == "table":
                _write_text(table, stream)
            elif self.format == "csv":
                write_csv([csv()], stream, _separator(self._output))
            elif isinstance(document := json(), list):
                write_json_lines(document, stream)
            elif self._suffix in _JSON_LINES:
                write_json_lines([document], stream)
            else:
                write_json(document, stream)

        self._finish(write, table)

    def deliver_rows(self, blocks: Iterable[Columns], count: int) -> None:
        """Stream `count` rows, which come in one or more blocks, and write everything added."""
        rest = iter(blocks)
        # Most faults show in the first block, and then nothing at all has been written.
        first = next(rest)

        def write(stream: BinaryIO) -> None:
            rows = self._with_progress(chain([first], rest), count)
            if self.format == "table":
                write_row_table(rows, stream)
            elif self.format == "csv":
                write_csv(rows, stream, _separator(self._output))
            else:
                write_json_rows(rows, stream, lines=self._suffix in _JSON_LINES)

        self._finish(write, lambda: preview(first, count, self._output))

    def deliver_added(self) -> None:
        """Write only what was added, for a run that has a figure and no numbers."""
        self.enforce_strict()
        with self._outputs as outputs:
            for path, writer in self._pending:
                outputs.write(path, writer)
            # Streaming can add warnings of its own.
            self.enforce_strict()

    def _with_progress(self, blocks: Iterable[Columns], count: int) -> Iterator[Columns]:
        # On a terminal that shows the rows themselves, a bar would break into them.
        if self._on_terminal and not self._to_file:
            yield from blocks
            return
        with self.progress(count, "Rows") as advance:
            for block in blocks:
                yield block
                advance(length_of(block))

    def _finish(self, write: Writer, summary: Callable[[], str]) -> None:
        self._pending.append((self._output, write))
        self.deliver_added()
        if self._to_file and self._on_terminal:
            self._outputs.write(STANDARD_OUTPUT, partial(_write_text, summary))

    def _write_figure(self, figure: "Figure", file_format: str, stream: BinaryIO) -> None:
        self.note(*save_figure(figure, file_format, stream))

    def _default_format(self, pipe_format: PipeFormat) -> str:
        if not self._to_file:
            return "table" if self._on_terminal else pipe_format
        if self._suffix in _FOREIGN_SUFFIXES:
            raise InputError(
                f"--output writes JSON, CSV or text, not {self._suffix}. "
                "End the name in .json or .csv. A figure goes to --plot."
            )
        if self._suffix == ".txt" and pipe_format == "json":
            return "table"
        return _SUFFIX_FORMATS.get(self._suffix, pipe_format)


def session_options(pipe_format: PipeFormat) -> Decorator:
    """The options of every command. Passes `session: Session`. Put it above the other bundles."""
    return bundle(
        "session",
        partial(Session, pipe_format),
        output=click.option("-o", "--output", type=OutputPath(), help="Write the numbers to this file."),
        format=click.option(
            "--format",
            type=click.Choice(["table", "json", "csv"], case_sensitive=False),
            help=f"By default a terminal gets a table, a pipe {pipe_format.upper()}, and -o what its "
            "suffix says.",
        ),
        quiet=click.option("-q", "--quiet", is_flag=True, help="Print no notes and no progress."),
        strict=click.option("--strict", is_flag=True, help="Fail with status 3 on any warning."),
        config=config_option,
    )


def _paths(kind: type[click.Path]) -> dict[str, str]:
    """The running command's paths of one kind, by the flag or argument that gave them."""
    ctx = click.get_current_context()
    return {
        param.opts[-1] if isinstance(param, click.Option) else param.human_readable_name: path
        for param in ctx.command.params
        if isinstance(param.type, kind) and (path := ctx.params.get(str(param.name))) is not None
    }


def _suffix(path: str) -> str:
    return os.path.splitext(path)[1].lower()


def _separator(path: str) -> str:
    return "\t" if _suffix(path) == ".tsv" else ","


def _write_text(text: Callable[[], str], stream: BinaryIO) -> None:
    stream.write(text().rstrip("\n").encode(errors="replace") + b"\n")
