"""Notes, warnings and progress, all on standard error."""

import secrets
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import click

from skewfit.errors import FitError


class Console:
    """What a command says beside its result. Nothing is said twice."""

    def __init__(self, quiet: bool, strict: bool) -> None:
        self._quiet = quiet
        self._strict = strict
        self._notes: set[str] = set()
        self._warnings: set[str] = set()

    def note(self, *messages: str) -> None:
        """Say what was assumed or chosen. `--quiet` silences it."""
        for message in messages:
            if not self._quiet and message not in self._notes:
                self._notes.add(message)
                _say(f"Note: {message}")

    def warn(self, *messages: str) -> None:
        """Say why the result may mislead. Under `--strict` the command will fail and write nothing."""
        for message in messages:
            if message not in self._warnings:
                self._warnings.add(message)
                _say(f"Warning: {message}")

    def enforce_strict(self) -> None:
        if self._strict and self._warnings:
            raise FitError(
                "--strict makes every warning a failure, so no file was written. "
                "Deal with what is reported above, or leave --strict out."
            )

    def seed(self, given: int | None) -> int:
        """The seed to use: the one given, or else a new one, which is printed."""
        if given is not None:
            return given
        chosen = secrets.randbelow(2**31)
        self.note(f"Chose seed {chosen}. Repeat this run with --seed {chosen}.")
        return chosen

    @contextmanager
    def progress(self, total: int, label: str) -> Iterator[Callable[[int], object]]:
        """Yield a function that takes the number of steps just done. Only a terminal sees the bar."""
        if self._quiet or not (sys.stderr and sys.stderr.isatty()):
            yield lambda steps: None
            return
        from tqdm import tqdm

        with tqdm(total=total, desc=label, unit="", leave=False, delay=0.5, file=sys.stderr) as bar:
            yield bar.update


def _say(line: str) -> None:
    # Nobody listening to the notes is no reason to lose the result.
    with suppress(OSError):
        click.echo(line, err=True)
