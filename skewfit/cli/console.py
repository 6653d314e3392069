"""Notes, warnings and progress, all on standard error."""

import sys
import threading
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress

import click

from skewfit.api.journal import Advance, Listener
from skewfit.cautions import Caution, check_codes, refuse_unless_allowed

QUIET_SECONDS = 1.5


class Console(Listener):
    def __init__(self, quiet: bool, strict: bool, allow: Collection[str]) -> None:
        check_codes(allow)
        self._quiet, self._strict, self._allowed = quiet, strict, allow
        self._warnings: list[Caution] = []

    def note(self, message: str) -> None:
        if not self._quiet:
            _say(f"Note: {message}")

    def warn(self, caution: Caution) -> None:
        self._warnings.append(caution)
        _say(f"Warning: {caution} [{caution.code}]")

    def enforce_strict(self) -> None:
        if self._strict:
            refuse_unless_allowed(self._warnings, self._allowed)

    @contextmanager
    def progress(self, total: int, label: str) -> Iterator[Advance]:
        """Only a terminal sees the bar."""
        if not self._is_watched:
            yield lambda steps: None
            return
        from tqdm import tqdm

        with tqdm(total=total, desc=label, unit="", leave=False, delay=0.5, file=sys.stderr) as bar:
            yield bar.update

    @contextmanager
    def working(self, label: str) -> Iterator[None]:
        if not self._is_watched:
            yield
            return
        done = threading.Event()
        clock = threading.Thread(target=_tick, args=(label, done), daemon=True)
        clock.start()
        try:
            yield
        finally:
            done.set()
            clock.join()

    @property
    def _is_watched(self) -> bool:
        return bool(not self._quiet and sys.stderr and sys.stderr.isatty())


def _tick(label: str, done: threading.Event) -> None:
    """A line with the time so far, which is wiped at the end."""
    start, line = time.monotonic(), ""
    with suppress(OSError):
        while not done.wait(0.5 if line else QUIET_SECONDS):
            line = f"{label}: {time.monotonic() - start:.0f} s"
            click.echo(f"\r{line}", err=True, nl=False)
        if line:
            click.echo(f"\r{' ' * len(line)}\r", err=True, nl=False)


def _say(line: str) -> None:
    # Nobody listening to the notes is no reason to lose the result.
    with suppress(OSError):
        click.echo(line, err=True)
