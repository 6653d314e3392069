"""One run of a command: where its results go."""

import sys
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, BinaryIO

import click

from skewfit.api.journal import listening
from skewfit.api.result import Result, Rows
from skewfit.cli.console import Console
from skewfit.cli.options.config import config_option
from skewfit.cli.options.shared import Decorator, bundle, list_option
from skewfit.cli.options.values import InputPath, OutputPath
from skewfit.errors import FitError, InputError
from skewfit.files.csv_out import Columns, length_of, write_csv
from skewfit.files.destination import FORMATS, Destination, PipeFormat, write_text
from skewfit.files.outputs import Outputs, Writer
from skewfit.files.targets import STANDARD_OUTPUT, is_standard_output
from skewfit.reports.figures.saving import figure_format, save_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Session(Console):
    """Listens to a command's call to `api`, and puts all its outputs in place together in `deliver`.

    Creating it checks every `OutputPath` option, against every `InputPath` too.
    """

    def __init__(
        self,
        pipe_format: PipeFormat,
        output: str | None,
        format: str | None,
        quiet: bool,
        strict: bool,
        allow: tuple[str, ...],
        config: str | None,
    ) -> None:
        super().__init__(quiet, strict, allow)
        self._output = STANDARD_OUTPUT if output is None else output
        self.has_output = output is not None
        self._to_file = not is_standard_output(self._output)
        self._on_terminal = bool(sys.stdout and sys.stdout.isatty())
        self._destination = partial(Destination.of, self._output, format, on_terminal=self._on_terminal)
        self._destination(pipe_format)  # refuses a bad suffix before the work
        self._pending: list[tuple[str, Writer]] = []

        targets = {"standard output" if output is None else "--output": self._output} | _paths(OutputPath)
        self.wants_figure = "--plot" in targets
        if self.wants_figure:
            figure_format(targets["--plot"])
        inputs = _paths(InputPath)
        piped = [name for name, path in inputs.items() if path == "-"]
        if len(piped) > 1:
            raise InputError(f"{' and '.join(piped)} cannot both be standard input. Put one in a file.")
        self._outputs = Outputs(targets)
        for path in inputs.values():
            self.protect(path)
        click.get_current_context().with_resource(listening(self))

    def protect(self, path: str) -> None:
        self._outputs.protect(path)

    def add_csv(self, path: str, columns: Columns) -> None:
        """A further table, for an option such as `--residuals`."""
        separator = Destination.of(path, "csv", "csv").separator
        self._pending.append((path, partial(write_csv, [columns], separator=separator)))

    def deliver(self, result: Result, plot: str | None = None, numbers: bool = True) -> None:
        """Write the result, its figure and everything added. A partial result then ends in its failure."""
        if plot:
            self._pending.append((plot, partial(self._write_figure, result.plot(), figure_format(plot))))
        destination = self._destination(result.pipe_format)
        write, summary = partial(result.write, destination), result.summary
        if isinstance(result, Rows):
            write = partial(result.write, destination, blocks=self._with_progress(result))
            summary = partial(result.summary, self._output)
        if numbers:
            self._pending.append((self._output, write))
        self.enforce_strict()
        with self._outputs as outputs:
            for path, writer in self._pending:
                outputs.write(path, writer)
            # Streaming can add warnings of its own.
            self.enforce_strict()
        if numbers and self._to_file and self._on_terminal:
            self._outputs.write(STANDARD_OUTPUT, partial(write_text, summary()))
        if result.failure:
            raise FitError(result.failure)

    def _with_progress(self, rows: Rows) -> Iterator[Columns]:
        # On a terminal that shows the rows themselves, a bar would break into them.
        if self._on_terminal and not self._to_file:
            yield from rows.blocks()
            return
        with self.progress(rows.count, "Rows") as advance:
            for block in rows.blocks():
                yield block
                advance(length_of(block))

    def _write_figure(self, figure: "Figure", file_format: str, stream: BinaryIO) -> None:
        for note in save_figure(figure, file_format, stream):
            self.note(note)


def session_options(pipe_format: PipeFormat) -> Decorator:
    """The options of every command. Passes `session: Session`. Put it above the other bundles."""
    return bundle(
        "session",
        partial(Session, pipe_format),
        output=click.option("-o", "--output", type=OutputPath(), help="Write the numbers to this file."),
        format=click.option(
            "--format",
            type=click.Choice(list(dict.fromkeys([*FORMATS, pipe_format])), case_sensitive=False),
            help=f"By default a terminal gets a table, a pipe {pipe_format.upper()}, and -o what its "
            "suffix says.",
        ),
        quiet=click.option("-q", "--quiet", is_flag=True, help="Print no notes and no progress."),
        strict=click.option("--strict", is_flag=True, help="Fail with status 3 on any warning."),
        allow=list_option("--allow", metavar="CODE", help="Let this warning pass --strict. Repeatable."),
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
