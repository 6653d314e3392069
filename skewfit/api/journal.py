"""The notes and warnings of one call, which the shell prints as they come and Python raises at the end."""

import secrets
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import Self

from skewfit.cautions import Caution, Mistake, check_codes, issue, overheard, refuse_unless_allowed
from skewfit.errors import quoted
from skewfit.limits import Limit
from skewfit.numerics.error_state import default_error_state
from skewfit.options import Options, check_options

# Advances a progress bar by the number of steps just done.
Advance = Callable[[int], object]
_MOST_NAMED = 6  # fits of a batch, in one message


class Listener:
    """A listener is told of each note, warning and step as it happens. This one ignores them all."""

    # Whether a figure will be drawn, so that one past a limit can be refused before the work.
    wants_figure = False

    def note(self, message: str) -> None:
        """Hear what was assumed or chosen."""

    def warn(self, caution: Caution) -> None:
        """Hear why the result may mislead."""

    def protect(self, path: str) -> None:
        """Hear of a file that is read and must not be overwritten, whether or not the caller named it."""

    def progress(self, total: int, label: str) -> AbstractContextManager[Advance]:
        """Return a context for work of `total` steps, which gives the function that counts them."""
        return nullcontext(lambda steps: None)

    def working(self, label: str) -> AbstractContextManager[None]:
        """Return a context for work whose length is not known beforehand."""
        return nullcontext()


_NOBODY = Listener()
_listener: ContextVar[Listener] = ContextVar("listener", default=_NOBODY)
_recording: ContextVar["Journal | None"] = ContextVar("recording", default=None)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Make `listener` hear every journal that this thread opens inside the block."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def working(label: str) -> AbstractContextManager[None]:
    """Return a context that tells the current listener of work whose length is not known."""
    return _listener.get().working(label)


class Journal:
    """A journal collects one call's notes, warnings and input files, and says nothing twice.

    A `Mistake` whose code is not in `allow` ends the call with an `InputError`, and under `strict` any
    other such warning ends it with a `FitError`. A call made within another accepts what that one does.
    """

    def __init__(self, strict: bool = False, allow: Collection[str] = ()) -> None:
        check_codes(allow)
        self.is_strict, self.allowed = strict, allow
        self.notes: list[str] = []
        self.warnings: list[Caution] = []
        self.inputs: list[str] = []
        self._listener, outer = _listener.get(), _recording.get()
        # The codes of the mistakes that pass as warnings, such as those in spite of which a fit was made.
        self.accepted: set[str] = {*allow, *(outer.accepted if outer else ())}
        # How many warnings Python has been told of. It hears only of its own call, and the shell's of none.
        self._issued = 0 if outer is None and self._listener is _NOBODY else None

    def __getstate__(self) -> dict[str, object]:
        """Return the state to pickle, without the listener, which belongs to this process."""
        return vars(self) | {"_listener": _NOBODY}

    def progress(self, total: int, label: str) -> AbstractContextManager[Advance]:
        """Return a context for work of `total` steps, which gives the function that counts them."""
        return self._listener.progress(total, label)

    def note(self, *messages: str) -> None:
        """Record notes. Any `Caution` among them, as among a table reader's remarks, is a warning."""
        for message in messages:
            if isinstance(message, Caution):
                self.warn(message)
            elif message not in self.notes:
                self.notes.append(message)
                self._listener.note(message)

    def refuse_mistakes(self, remarks: Iterable[str]) -> None:
        """Raise `InputError` for the first of the `remarks` that is a mistake, and is not accepted."""
        for remark in remarks:
            if isinstance(remark, Mistake) and remark.code not in self.accepted:
                raise remark.refusal()

    def warn(self, *cautions: Caution) -> None:
        """Record warnings."""
        self.refuse_mistakes(cautions)
        for caution in cautions:
            if caution not in self.warnings:
                self.warnings.append(caution)
                self._listener.warn(caution)

    def check_figure(self, limit: Limit, count: int) -> None:
        """Raise `InputError` if a figure will be drawn and `count` is past its limit."""
        if self._listener.wants_figure:
            limit.check(count)

    def protect(self, *paths: str | None) -> None:
        """Record files that were read, so that no output replaces them."""
        for path in filter(None, paths):
            self.inputs.append(path)
            self._listener.protect(path)

    def seed(self, given: int | None) -> int:
        """Return the seed that was given, or else choose one and note it."""
        if given is not None:
            return given
        chosen = secrets.randbelow(2**31)
        self.note(f"Chose seed {chosen}. Repeat this run with --seed {chosen}.")
        return chosen

    @contextmanager
    def recording(self) -> Iterator[Self]:
        """Run a command's work, or one lazy block of it.

        Inside the block, what the distributions would raise as Python warnings is recorded here, and NumPy
        has its default error state. When the block ends, Python is told of the warnings, and `strict` acts.
        """
        hearing, recording = overheard.set(self.warn), _recording.set(self)
        try:
            with default_error_state():
                yield self
        finally:
            overheard.reset(hearing)
            _recording.reset(recording)
        if self._issued is not None:
            new, self._issued = self.warnings[self._issued :], len(self.warnings)
            for caution in new:
                if caution.code not in self.allowed:
                    issue(f"{caution} [{caution.code}]")
        if self.is_strict:
            refuse_unless_allowed(self.warnings, self.allowed)


def said_once(titles_of: dict[str, list[str]]) -> list[str]:
    """Return each note or warning once, with the titles of its fits.

    Those of one kind differ in their numbers from fit to fit, so past a few the rest are only counted.
    """
    kinds: dict[str, list[str]] = defaultdict(list)
    for remark in titles_of:
        kinds[remark.code if isinstance(remark, Caution) else ""].append(remark)
    said: list[str] = []
    for code, remarks in kinds.items():
        texts = [f"{for_fits(titles_of[remark])}: {remark}" for remark in remarks[:_MOST_NAMED]]
        if rest := [title for remark in remarks[_MOST_NAMED:] for title in titles_of[remark]]:
            subject = for_fits(list(dict.fromkeys(rest)))
            texts.append(f"{subject}: There are more like these. Each saved fit has its own.")
        said += [Caution(code, text) for text in texts] if code else texts
    return said


def for_fits(titles: list[str]) -> str:
    return f"For {quoted(titles, _MOST_NAMED)}"


@contextmanager
def called(command: str, arguments: Mapping[str, object]) -> Iterator[tuple[Options, Journal]]:
    """Run a public function's body. It passes its `locals()` and gets them back as checked options."""
    options = check_options(command, arguments)
    with Journal(options["strict"], options["allow"]).recording() as journal:
        yield options, journal
