"""The `skewfit` command, which runs a subcommand and turns its end into an exit status."""

import gc
import logging
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from types import FrameType
from typing import NoReturn

import click

from skewfit.cli.commands import subcommand
from skewfit.cli.parser import examples
from skewfit.errors import FitError, InputError, suggestion
from skewfit.options.declarations import COMMANDS
from skewfit.version import __version__

# Threaded BLAS adds up in an order that depends on the number of threads, and so changes the last digits.
_THREAD_VARIABLES = [f"{library}_NUM_THREADS" for library in ("OPENBLAS", "OMP", "MKL", "BLIS")]


class _Stopped(BaseException):
    """A signal, which is its argument, raises this so that half-written files are removed on the way out."""


class _Commands(click.Group):
    """The group of subcommands, each of which is built only when it is wanted."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in COMMANDS:
            return subcommand(cmd_name)
        if not ctx.resilient_parsing and not cmd_name.startswith("-"):
            ctx.fail(f"No such command {cmd_name!r}. {suggestion(cmd_name, COMMANDS)}")
        return None


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog=examples(
        "skewfit report glass.csv -o report.html",
        "skewfit fit glass.csv | skewfit simulate - -n 1000 --seed 1",
        "skewfit density --help",
    ),
)
@click.version_option(__version__, prog_name="skewfit", message="%(prog)s %(version)s")
def cli() -> None:
    """Fit, simulate and check the skew t, a distribution for data that are lopsided or have heavy tails."""


def run(arguments: Sequence[str] | None = None) -> int:
    """Run one command line and return its exit status. A failure is one message on standard error."""
    try:
        # On Windows, click would take the ~ of a formula for the home folder, and a * for a file pattern.
        return cli.main(arguments, "skewfit", standalone_mode=False, windows_expand_args=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return 2
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "skewfit"
        return _fail(2, f"{error.format_message()} See '{command} --help'.")
    except InputError as error:
        return _fail(2, str(error))
    except FitError as error:
        return _fail(3, str(error))
    except _Stopped as stop:
        return _fail(128 + stop.args[0], f"Stopped by {stop.args[0].name}.")
    except MemoryError:
        return _fail(1, "Out of memory. Use fewer rows, points or --jobs, or a machine with more memory.")
    except OSError as error:
        return _fail(1, str(error))
    except Exception as error:
        if os.environ.get("SKEWFIT_TRACEBACK"):
            raise
        return _fail(
            1,
            f"Unexpected {type(error).__name__}: {error}. This is a fault in skewfit. "
            "Please report it, with the traceback that SKEWFIT_TRACEBACK=1 shows.",
        )


def main() -> NoReturn:
    """Prepare the process, run its command line and exit. This is the entry point."""
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"), VECLIB_MAXIMUM_THREADS="1")
    # Matplotlib logs remarks on fonts, and Dask tracebacks, which would bury the command's own messages.
    logging.disable(logging.WARNING if os.environ.get("SKEWFIT_TRACEBACK") else logging.CRITICAL)
    # A signal that the caller ignores, as nohup does, stays ignored.
    known = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
    caught = [number for number in known if signal.getsignal(number) != signal.SIG_IGN]
    for number in caught:
        signal.signal(number, _stop)
    status = run()
    for number in caught:
        signal.signal(number, signal.SIG_DFL)
    _abandon_broken_streams()
    gc.freeze()  # a last search for cycles among the libraries' objects takes a tenth of a small fit
    sys.exit(status)


def _stop(number: int, frame: FrameType | None) -> NoReturn:
    raise _Stopped(signal.Signals(number))


def _fail(status: int, message: str) -> int:
    with suppress(OSError):
        click.echo(f"Error: {message}", err=True)
    return status


def _abandon_broken_streams() -> None:
    """Discard what cannot be flushed, or Python would report a closed pipe or a full disk again on exit."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
