"""Figures as PNG, PDF or SVG, with the same bytes on every run. Importing this does not load matplotlib."""

import io
import os
import sys
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, BinaryIO

from skewfit.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Without these, each file would carry the time of day and matplotlib's version.
_METADATA: dict[str, dict[str, None]] = {
    "png": {"Software": None},
    "pdf": {"Creator": None, "Producer": None, "CreationDate": None},
    "svg": {"Creator": None, "Date": None},
}
# The package that supplies each backend that a notebook may name in MPLBACKEND.
_NOTEBOOK_BACKENDS = {"inline": "matplotlib_inline", "widget": "ipympl", "ipympl": "ipympl"}


def import_matplotlib() -> None:
    """Import matplotlib, even in a program that a notebook started from another environment.

    Such a program inherits an MPLBACKEND that is not installed, and matplotlib then refuses to be imported,
    though these figures need no backend. Only in that case is the variable hidden, during the import.
    """
    backend = os.environ.get("MPLBACKEND", "")
    if "matplotlib" in sys.modules or backend not in _NOTEBOOK_BACKENDS:
        return
    if find_spec(_NOTEBOOK_BACKENDS[backend]) is None:
        os.environ.pop("MPLBACKEND", None)
        try:
            import_module("matplotlib")
        finally:
            os.environ["MPLBACKEND"] = backend


def is_figure(path: str) -> bool:
    """Return whether the suffix of `path` is that of a figure."""
    return os.path.splitext(path)[1][1:].lower() in _METADATA


def figure_format(path: str) -> str:
    """Return the format that the suffix of `path` asks for, or raise `InputError` if it is no figure's."""
    if not is_figure(path):
        raise InputError(
            f"Cannot tell the figure's format from {path!r}. End the name in .png, .pdf or .svg."
        )
    return path.rpartition(".")[2].lower()


def save_figure(figure: "Figure", file_format: str, stream: BinaryIO, dpi: float | None = None) -> list[str]:
    """Write `figure`, and return notes on anything that could not be drawn."""
    from skewfit.reports.figures.style import box_missing_letters, house_style

    # The PDF writer asks for its position in the file, which a pipe cannot tell.
    drawn = io.BytesIO()
    # This level packs a PNG in two thirds of the usual time, and only 3% less tightly.
    options: dict[str, Any] = {"pil_kwargs": {"compress_level": 3}} if file_format == "png" else {}
    with house_style():
        lacks_letters = box_missing_letters(figure)
        figure.savefig(drawn, format=file_format, dpi=dpi, metadata=_METADATA[file_format], **options)
    stream.write(drawn.getvalue())
    if lacks_letters:
        return ["The figure's font lacks some letters in the names, and shows boxes. Rename those columns."]
    return []
