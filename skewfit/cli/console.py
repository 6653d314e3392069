"""Notes, warnings and progress, all on standard error."""

import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress

import click

from skewfit.api.journal import Advance, Listener
from skewfit.cautions import Caution, check_codes, refuse_unless_allowed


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
