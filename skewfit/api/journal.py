"""What a command says beside its result. The shell listens as it is said; Python reads it afterwards."""

import secrets
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any

from skewfit.cautions import Caution, check_codes, overheard, refuse_unless_allowed
from skewfit.files import option_values as values
from skewfit.limits import Limit

Advance = Callable[[int], object]  # takes the number of steps just done


class Listener:
    wants_figure = False  # so that one past a limit is refused before the work

    def note(self, message: str) -> None:
        """What was assumed or chosen."""

    def warn(self, caution: Caution) -> None:
        """Why the result may mislead."""

    def protect(self, path: str) -> None:
        """A file that is read, though the caller may not have named it."""

    def progress(self, total: int, label: str) -> AbstractContextManager[Advance]:
        return nullcontext(lambda steps: None)

    def working(self, label: str) -> AbstractContextManager[None]:
        """Around work whose length is not known beforehand."""
        return nullcontext()


_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def working(label: str) -> AbstractContextManager[None]:
    return (_listener.get() or Listener()).working(label)


class Journal:
    """One call's notes, warnings and input files. Nothing is said twice."""

    def __init__(self, options: dict[str, Any]) -> None:
        """Takes `strict` and `allow` out of `options`."""
        self.is_strict = values.checked("strict", values.flag, options.pop("strict", False))
        self.allowed = values.checked("allow", values.names, options.pop("allow", None) or ())
        check_codes(self.allowed)
        self.notes: list[str] = []
        self.warnings: list[Caution] = []
        self.inputs: list[str] = []
        self._listener = _listener.get() or Listener()

    def __getstate__(self) -> dict[str, Any]:
        """The listener belongs to this process."""
        return vars(self) | {"_listener": Listener()}

    def go_on_from(self, earlier: "Journal") -> None:
        """Take over what an inner call has already said."""
        self.notes, self.warnings, self.inputs = earlier.notes[:], earlier.warnings[:], earlier.inputs[:]

    def progress(self, total: int, label: str) -> AbstractContextManager[Advance]:
        return self._listener.progress(total, label)

    def note(self, *messages: str) -> None:
        """A reader's remarks may include warnings."""
        for message in messages:
            if isinstance(message, Caution):
                self.warn(message)
            elif message not in self.notes:
                self.notes.append(message)
                self._listener.note(message)

    def warn(self, *cautions: Caution) -> None:
        for caution in cautions:
            if caution not in self.warnings:
                self.warnings.append(caution)
                self._listener.warn(caution)

    def check_figure(self, limit: Limit, count: int) -> None:
        if self._listener.wants_figure:
            limit.check(count)

    def protect(self, *paths: str) -> None:
        for path in paths:
            self.inputs.append(path)
            self._listener.protect(path)

    def seed(self, given: Any) -> int:
        """The seed to use: the one given, or else a new one, which is noted."""
        if given is not None:
            return values.checked("seed", values.whole_number, given)
        chosen = secrets.randbelow(2**31)
        self.note(f"Chose seed {chosen}. Repeat this run with --seed {chosen}.")
        return chosen

    @contextmanager
    def recording(self) -> Iterator["Journal"]:
        """Doubts that the distributions raise count like any other warning, and `strict` acts at the end."""
        token = overheard.set(self.warn)
        try:
            yield self
        finally:
            overheard.reset(token)
        if self.is_strict:
            refuse_unless_allowed(self.warnings, self.allowed)
