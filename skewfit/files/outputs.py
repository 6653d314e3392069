"""Output files that appear whole or not at all, and what a path stands for."""

import errno
import io
import os
import re
import secrets
import shutil
import stat
import sys
from collections.abc import Callable, Hashable, Mapping
from contextlib import ExitStack, suppress
from functools import partial
from typing import IO, BinaryIO, Self

from skewfit.errors import InputError
from skewfit.files.streams import source_name

Writer = Callable[[BinaryIO], object]

STANDARD_OUTPUT = "-"

_CLOSE_IT = "If it is open in another program, such as Excel, close it. Otherwise choose another path."
_REMEDIES = dict.fromkeys((errno.EACCES, errno.EPERM, errno.EBUSY), _CLOSE_IT)
_MOST_LINKS = 40  # as many symbolic links as Linux follows in one path


class Outputs:
    """The outputs of one command, by the flag that names each. Creating it checks the paths.

    Inside `with`, `write` fills a hidden file beside each target. Leaving the block renames them all into
    place, or after any exception removes them. Pipes and devices are written at once.
    """

    def __init__(self, targets: Mapping[str, str]) -> None:
        self._targets, flags = targets, dict[Hashable, str]()
        self._staged: list[tuple[str, str]] = []  # each hidden file, and the file that it will become
        self._cleanup = ExitStack()
        for flag, path in targets.items():
            if problem := _problem(path):
                raise InputError(f"Cannot write {path!r} ({flag}): {problem}")
            target = identity(path)
            if target is not None and flags.setdefault(target, flag) != flag:
                raise InputError(
                    f"Both {flags[target]} and {flag} would write to {path!r}. Give each its own file."
                )

    def protect(self, source: str) -> None:
        """Raise `InputError` if an output is the input `source`, under any name."""
        for flag, path in self._targets.items():
            if would_overwrite(path, source):
                raise InputError(
                    f"{flag} would overwrite an input, {source_name(source)}. Write to another file."
                )

    def write(self, path: str, writer: Writer) -> None:
        """Call `writer` with a stream for `path`. A failure raises `OSError` with a message for the user."""
        try:
            if is_stream(path):
                _write_stream(path, writer)
            else:
                # Going through a link keeps the link and replaces the file behind it.
                self._stage(os.path.realpath(path), writer)
        except OSError as error:
            # A pipe's reader may close it once it has enough, as `head` does. The other outputs still matter.
            is_closed_on_windows = sys.platform == "win32" and error.errno == errno.EINVAL and is_stream(path)
            if not (isinstance(error, BrokenPipeError) or is_closed_on_windows):
                raise _write_failure(path, error) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *details: object) -> None:
        with self._cleanup:
            if failure is None:
                self._put_in_place()

    def _hidden_beside(self, target: str) -> str:
        """Return a path in the target's folder, which is removed when the block ends."""
        hidden = os.path.join(os.path.dirname(target), f".skewfit-{secrets.token_hex(6)}.tmp")
        self._cleanup.callback(_remove, hidden)
        return hidden

    def _stage(self, target: str, writer: Writer) -> None:
        """Write a hidden file beside `target`, with the permissions of any file that it will replace."""
        self._staged.append((hidden := self._hidden_beside(target), target))
        with open(hidden, "xb") as stream:
            # Only root may give a file away, and some file systems have no owners or modes.
            with suppress(OSError):
                shutil.copymode(target, hidden)
                if hasattr(os, "chown"):
                    os.chown(hidden, -1, os.stat(target).st_gid)
                    os.chown(hidden, os.stat(target).st_uid, -1)
            writer(stream)
            stream.flush()
            # Some file systems report a full disk only now, and a crash must not leave an empty file.
            os.fsync(stream.fileno())

    def _put_in_place(self) -> None:
        """Rename each hidden file to its target. If one cannot be, put back those already replaced."""
        with ExitStack() as undo:
            while self._staged:
                hidden, target = self._staged.pop(0)
                try:
                    # Nothing can fail after the last, so it needs no copy.
                    is_kept = self._staged and os.path.exists(target)
                    old = shutil.copy2(target, self._hidden_beside(target)) if is_kept else None
                    os.replace(hidden, target)
                except OSError as error:
                    raise _write_failure(target, error) from None
                if self._staged:
                    undo.callback(partial(os.replace, old, target) if old else partial(_remove, target))
            undo.pop_all()


def _remove(path: str) -> None:
    with suppress(OSError):
        os.unlink(path)


def _write_stream(path: str, writer: Writer) -> None:
    # Under PYTHONUNBUFFERED, standard output would take part of a write on a full disk and say nothing.
    if is_standard_output(path) and not isinstance(sys.stdout.buffer, io.RawIOBase):
        writer(sys.stdout.buffer)
        sys.stdout.buffer.flush()
        return
    descriptor = descriptor_of(path)
    with open(path if descriptor is None else os.dup(descriptor), "wb") as stream:
        writer(stream)


def _write_failure(path: str, error: OSError) -> OSError:
    name = "standard output" if is_standard_output(path) else repr(path)
    remedy = _REMEDIES.get(error.errno or 0, "Free some space, or write elsewhere.")
    return OSError(f"Cannot write {name}: {error.strerror or error}. {remedy}")


def descriptor_of(path: str) -> int | None:
    """Return the descriptor of the open file that `path` names, as `/dev/stdout` and `/dev/fd/63` do.

    Such a file must be written as it is: replacing the file behind it would undo the shell's `>>`.
    """
    if path == STANDARD_OUTPUT:
        return 1
    for _ in range(_MOST_LINKS):
        path = os.path.join(os.path.realpath(os.path.dirname(path)), os.path.basename(path))
        if found := re.fullmatch(rf"/(?:dev|proc/{os.getpid()})/fd/([0-9]{{1,9}})", path):
            return int(found[1])
        if not os.path.islink(path):
            break
        path = os.path.join(os.path.dirname(path), os.readlink(path))
    return None


def is_standard_output(path: str) -> bool:
    """Return whether `path` is standard output, under any name."""
    return "\0" not in path and descriptor_of(path) == 1


def is_stream(path: str) -> bool:
    """Return whether `path` is a pipe, a device or an open file, which cannot be replaced by renaming."""
    return descriptor_of(path) is not None or (os.path.exists(path) and not os.path.isfile(path))


def status_of(path: str, dash: IO[str] | None) -> os.stat_result | None:
    """Return the file's status if it exists. `dash` is the standard stream that `-` stands for."""
    try:
        if path != "-":
            return os.stat(path)
        return os.fstat(dash.fileno()) if dash else None
    except (OSError, ValueError):
        return None


def identity(path: str) -> Hashable:
    """Return a key that is equal for outputs to one file, by whatever links, or None for the null device."""
    status, null = status_of(path, sys.stdout), status_of(os.devnull, None)
    if status and null and stat.S_ISCHR(status.st_mode) and os.path.samestat(status, null):
        return None
    if status and status.st_ino:  # some drives on Windows give every file the inode 0
        return status.st_dev, status.st_ino
    return STANDARD_OUTPUT if is_standard_output(path) else os.path.normcase(os.path.realpath(path))


def would_overwrite(target: str, source: str) -> bool:
    """Return whether the output `target` is the file that is read as `source`, under any name."""
    written, read = status_of(target, sys.stdout), status_of(source, sys.stdin)
    if not (written and read and stat.S_ISREG(read.st_mode)):
        return False
    if written.st_ino and read.st_ino:
        return os.path.samestat(written, read)
    if is_stream(target) or is_stream(source):  # with neither an inode nor a name to go by
        return (written.st_size, written.st_mtime) == (read.st_size, read.st_mtime)
    return identity(target) == identity(source)


def _problem(path: str) -> str | None:
    """Return why `path` could not be written, with a remedy, or None if it could."""
    if not path or "\0" in path:
        return "that is not a file name. Check the variable or key that gives it."
    if is_standard_output(path):
        return None if sys.stdout else "standard output is closed. Name a file with -o."
    if os.path.isdir(path) or path.endswith(("/", os.sep)):
        return "it is a folder. Add a file name."
    if is_stream(path):
        is_usable = os.access(path, os.W_OK) and not stat.S_ISBLK(os.stat(path).st_mode)
        return None if is_usable else "it is not a file or an open pipe that can be written. Choose another."
    if os.path.exists(path) and not os.access(path, os.W_OK):
        return "it is read-only. Make it writable, or choose another path."
    try:
        # Windows shows that a program has locked a file only when it is opened. Nothing is written.
        with suppress(FileNotFoundError):
            open(path, "r+b").close()
    except OSError as error:
        return f"{error.strerror}. {_REMEDIES.get(error.errno or 0, 'Choose another path.')}"
    folder = os.path.dirname(os.path.realpath(path))
    if not os.path.isdir(folder):
        return f"the folder {folder!r} does not exist. Create it first."
    if not os.access(folder, os.W_OK | os.X_OK):
        return f"the folder {folder!r} is read-only. Choose another."
    return None
