"""Figures as PNG, PDF or SVG, with the same bytes on every run."""

import io
import os
import sys
import warnings
from contextlib import suppress
from typing import TYPE_CHECKING, BinaryIO

from skewfit.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Without these, each file would carry the time of day and matplotlib's version.
_METADATA: dict[str, dict[str, None]] = {
    "png": {"Software": None},
    "pdf": {"Creator": None, "Producer": None, "CreationDate": None},
    "svg": {"Creator": None, "Date": None},
}


def import_matplotlib() -> None:
    """Figures here need no backend, so one that a notebook has named but is not installed must not matter."""
    if "matplotlib" in sys.modules or not (backend := os.environ.pop("MPLBACKEND", None)):
        return
    try:
        import matplotlib
    finally:
        os.environ["MPLBACKEND"] = backend
    with suppress(ValueError):
        matplotlib.rcParams["backend"] = backend


def is_figure(path: str) -> bool:
    return os.path.splitext(path)[1].lower().removeprefix(".") in _METADATA


def figure_format(path: str) -> str:
    """The format that the suffix of `path` asks for."""
    suffix = os.path.splitext(path)[1].lower().removeprefix(".")
    if suffix not in _METADATA:
        raise InputError(
            f"Cannot tell the figure's format from {path!r}. End the name in .png, .pdf or .svg."
        )
    return suffix


def save_figure(figure: "Figure", file_format: str, stream: BinaryIO) -> list[str]:
    """Write `figure`, and return notes on anything that could not be drawn."""
    from skewfit.reports.figures.style import house_style

    # The PDF writer asks for its position in the file, which a pipe cannot tell.
    drawn = io.BytesIO()
    with house_style(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        figure.savefig(drawn, format=file_format, metadata=_METADATA[file_format])
    stream.write(drawn.getvalue())
    if any("missing from" in str(warning.message) for warning in caught):
        return ["The figure's font lacks some letters in the names, and shows boxes. Rename those columns."]
    return []
