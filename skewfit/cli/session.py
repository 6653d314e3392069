"""One run of a command: the keywords for its public function, what that says, and what is written.

A config serves many commands and many runs, so the shell is more lenient with its keys than with flags.
Notes, warnings and progress go to standard error as they come. The outputs are checked before the work, and
written together after it.
"""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any, BinaryIO

import click

from skewfit.api.journal import Advance, Listener
from skewfit.api.result import Result, Rows
from skewfit.cautions import Caution, check_codes, refuse_unless_allowed
from skewfit.cli.parser import given_options, say
from skewfit.errors import FitError, InputError
from skewfit.files.model_files import read_fit_or_table, read_models, with_keys
from skewfit.files.outputs import STANDARD_OUTPUT, Outputs, Writer, is_standard_output
from skewfit.files.saved_fits import SavedFit
from skewfit.files.streams import STANDARD_INPUT
from skewfit.files.writers import Columns, Destination, PipeFormat, length_of, write_csv, write_text
from skewfit.options import FITTING, MODEL_KEYS, READING, SELECTION, Options, declared
from skewfit.options.declarations import DATA_COMMANDS, MODEL_COMMANDS, WRITING
from skewfit.options.option import INPUT, OUTPUT, Kind
from skewfit.options.values import Value, columns
from skewfit.reports.figures.saving import figure_format, save_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Work that ends sooner than this shows no clock or no bar, which would only flicker.
QUIET_SECONDS = 1.5
_BAR_DELAY_SECONDS = 0.5
_TICK_SECONDS = 0.5  # often enough that the clock skips no second
# The results of these commands are tests, whose table says why --strict has failed.
_VERDICTS = ("backtest", "healy", "report")


class Session(Listener):
    """One command line. Creating it checks the path of every output, and that none would replace an input."""

    def __init__(self, ctx: click.Context) -> None:
        self._typed, self._configured, config = given_options(ctx)
        options = self._options = self._typed.over(self._configured)
        check_codes(options["allow"])
        self._warnings: list[Caution] = []
        self._is_watched = bool(not options["quiet"] and sys.stderr and sys.stderr.isatty())
        # These say where `density` evaluates. With none of them it only draws.
        self._points = [name for name in ("at", "points", "grid", "quantiles") if name in options]
        self._output = options.get("output", STANDARD_OUTPUT)
        self._to_file = not is_standard_output(self._output)
        self._on_terminal = bool(sys.stdout and sys.stdout.isatty())
        self.wants_figure = "plot" in options

        # A bad suffix is refused before the work.
        self._destination(options["format"])
        if self.wants_figure:
            figure_format(options["plot"])
        # A config's path is protected even where a flag overrules it.
        inputs = _paths(Options(options.command, self._configured | self._typed), INPUT)
        if config is not None:
            inputs["--config"] = config
        piped = [name for name, path in inputs.items() if path == STANDARD_INPUT]
        if len(piped) > 1:
            raise InputError(f"{' and '.join(piped)} cannot both be standard input. Put one in a file.")
        unnamed = {} if "output" in options else {"standard output": STANDARD_OUTPUT}
        self._outputs = Outputs(unnamed | _paths(options, OUTPUT))
        for path in inputs.values():
            self.protect(path)

    def keywords(self) -> dict[str, Value]:
        """Return the keywords for the public function. This reads the saved fit or model that is named."""
        options = self._options
        self._apply_rules()
        if options.command in DATA_COMMANDS:
            self._read_data()
        if options.command in MODEL_COMMANDS:
            self._read_model()
        if "jobs" in declared(options.command) and "scheduler" not in options:
            options.setdefault("jobs", -1)  # a command has the machine to itself, as a library does not
        # The session acts on these. Under `strict`, the library would hold all rows to hear their warnings.
        of_session = options.under(WRITING).keys() - {"allow"}
        return {name: value for name, value in options.items() if name not in of_session}

    def _apply_rules(self) -> None:
        """Check or revise what only the shell has: the files to write, and the keys of a config."""
        options, typed = self._options, self._typed
        match options.command:
            case "fit" if (options["by"] or options["each"]) and (options["plot"] or options["residuals"]):
                raise InputError(
                    "--plot and --residuals are for a single fit. Leave them out, or drop --by and --each."
                )
            case "match" if not options["plot"] and typed.keys() & {"along", "outcome"}:
                raise InputError(
                    "--along and --outcome belong to the fan chart. Add --plot, or leave them out."
                )
            case "density":
                self._check_points()
            case "simulate" if "data" in options and "data" not in typed:
                from skewfit.api.simulate import IfNeeded

                options["data"] = IfNeeded(options["data"])  # a model without covariates has no use for them
            case "predict" if "model" in typed and "data" not in options:
                # A lone file is the data if the model is given elsewhere: in the config, or wholly by keys.
                if "model" in self._configured:
                    options["data"], options["model"] = options["model"], self._configured["model"]
                elif {"terms", "beta"} <= options.keys():
                    options["data"] = options.pop("model")

    def _check_points(self) -> None:
        options = self._options
        if not self._points and (not options["plot"] or "output" in options or "what" in self._typed):
            raise InputError(
                "No points are given. Add --at, --points, --grid or --quantiles, or only --plot."
            )
        if not options["plot"]:
            if "data" in self._typed:
                raise InputError(
                    "--data lays observations over a figure. Add --plot, or evaluate them with --points."
                )
            self._drop_unless_typed("data")
        if "quantiles" not in options:
            self._drop_unless_typed("upper")

    def _drop_unless_typed(self, *names: str) -> None:
        """Forget what the config says of these options."""
        for name in names:
            if name not in self._typed:
                self._options.pop(name, None)

    def _read_data(self) -> None:
        """Open DATA. A flag wins over the options of a saved fit, and those win over the config."""
        if "data" not in self._options:
            raise InputError("No data are given. Name a table or a saved fit, or '-' for standard input.")
        data, *others = map(read_fit_or_table, columns(self._options["data"]))
        self._options["data"] = [data, *others] if others else data
        if isinstance(data, SavedFit):
            reading = self._options.under(READING).keys() & data.options.keys()
            self._drop_unless_typed(*self._options.under(SELECTION, FITTING), *reading)

    def _read_model(self) -> None:
        """Open MODEL. Only flags replace its keys: the config's are most likely there for `fit`."""
        if (pairs := self._options.get("constants")) is not None:
            self._options["constants"] = dict(pairs)
            if len(self._options["constants"]) < len(pairs):
                raise InputError("--constants gives one name two values. Keep one.")
        keys = self._options.under(MODEL_KEYS)
        flags = {name: value for name, value in keys.items() if name in self._typed}
        if "model" not in self._options:
            self._drop_unless_typed(*keys.keys() - with_keys(keys, flags).keys())
            return
        model = self._options["model"] = read_models(self._options["model"])
        self._drop_unless_typed(*keys)
        if isinstance(model, SavedFit):
            own = model.answering_model
            if unused := [name for name in keys if name not in flags and keys[name] != own.get(name)]:
                self.note(f"The model comes from {model.name}, not the config's {', '.join(unused)}.")

    def note(self, message: str) -> None:
        if not self._options["quiet"]:
            say(f"Note: {message}")

    def warn(self, caution: Caution) -> None:
        self._warnings.append(caution)
        say(f"Warning: {caution} [{caution.code}]")

    def _enforce_strict(self) -> None:
        """Raise `FitError` under `--strict` if there has been a warning that is not allowed."""
        if self._options["strict"]:
            refuse_unless_allowed(self._warnings, self._options["allow"])

    @contextmanager
    def progress(self, total: int, label: str) -> Iterator[Advance]:
        """Show a progress bar, if a terminal is there to see it."""
        if not self._is_watched:
            yield lambda steps: None
            return
        from tqdm import tqdm

        with tqdm(total=total, desc=label, unit="", leave=False, delay=_BAR_DELAY_SECONDS) as bar:
            yield bar.update

    @contextmanager
    def working(self, label: str) -> Iterator[None]:
        """Show the time so far, and wipe it at the end, if a terminal is there to see it."""
        if not self._is_watched:
            yield
            return
        done = threading.Event()

        def tick() -> None:
            start, line = time.monotonic(), ""
            while not done.wait(_TICK_SECONDS if line else QUIET_SECONDS):
                line = f"{label}: {time.monotonic() - start:.0f} s"
                say(f"\r{line}", end="")
            if line:
                say(f"\r{' ' * len(line)}", end="\r")

        clock = threading.Thread(target=tick, daemon=True)
        clock.start()
        try:
            yield
        finally:
            done.set()
            clock.join()

    def protect(self, path: str) -> None:
        self._outputs.protect(path)

    def deliver(self, result: Result) -> None:
        """Write every output of `result`, or none. A partial result is written, and then ends in failure."""
        options = self._options
        writers = self._extras(result)
        destination = self._destination(result.pipe_format)
        write, summary = partial(result.write, destination), result.summary
        if isinstance(result, Rows):
            write = partial(result.write, destination, blocks=self._with_progress(result))
            summary = partial(result.summary, self._output)
        has_numbers = options.command != "density" or bool(self._points)
        if has_numbers:
            writers.append((self._output, write))

        try:
            self._enforce_strict()
        except FitError:
            # Show what failed to whoever reads the run, and keep it from a program that expects a result.
            is_read = self._on_terminal or (destination.format == "table" and not self._to_file)
            if options.command in _VERDICTS and is_read:
                self._outputs.write(STANDARD_OUTPUT, partial(write_text, result.summary()))
            elif options.command in _VERDICTS:
                say(result.summary().rstrip("\n"))
            raise
        with self._outputs as outputs:
            for path, writer in writers:
                outputs.write(path, writer)
            self._enforce_strict()  # rows that are made as they are written can add warnings
        if has_numbers and self._to_file and self._on_terminal:
            self._outputs.write(STANDARD_OUTPUT, partial(write_text, summary()))
        if result.failure:
            raise FitError(result.failure)

    def _destination(self, pipe_format: PipeFormat) -> Destination:
        return Destination.of(self._output, self._options.get("format"), pipe_format, self._on_terminal)

    def _extras(self, result: Result) -> list[tuple[str, Writer]]:
        """Return the paths and the writers of `--residuals` and `--plot`."""
        writers: list[tuple[str, Writer]] = []
        if path := self._options.get("residuals"):
            fit: Any = getattr(result, "fit", result)  # a report holds its fit
            separator = Destination.of(path, "csv", "csv").separator
            writers.append((path, partial(write_csv, [fit.residual_columns()], separator=separator)))
        if path := self._options.get("plot"):
            writers.append((path, partial(self._write_figure, result.plot(), figure_format(path))))
        return writers

    def _with_progress(self, rows: Rows) -> Iterator[Columns]:
        """Yield the blocks of `rows` under a progress bar, unless the terminal shows the rows themselves."""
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


def _paths(options: Options, kind: Kind) -> dict[str, str]:
    """Return the given paths of one kind, by the flag or the argument that gave them."""
    return {
        (name.upper() if option.is_argument else option.flag) + f" {place + 1}" * bool(place): path
        for name, option in declared(options.command).items()
        if option.kind is kind and name in options
        for place, path in enumerate(columns(options[name]))
    }
