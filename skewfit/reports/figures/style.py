"""The one style of every figure. Decorate each function that builds a figure with `@house_style()`."""

import logging
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"
COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, "#000000")
# A dash pattern for each colour keeps curves apart in a black-and-white print too.
DASHES = ("-", "--", "-.", ":", (0, (6, 1.5)), (0, (3, 1, 1, 1, 1, 1)), (0, (1, 2.5)))
DATA_GREY = "#555555"
FILL_GREY = "#DDDDDD"

_CAPTION_LETTERS_PER_INCH = 16

_SETTINGS: dict[str, Any] = {
    "font.family": "DejaVu Sans",  # comes with matplotlib, so it is the same everywhere
    "font.size": 9,
    "text.parse_math": False,  # a column called "US$ per $1" prints as typed
    "axes.titlesize": 9.5,
    "figure.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.7,
    "axes.formatter.limits": (-4, 5),
    "axes.prop_cycle": cycler(color=COLOURS, linestyle=DASHES),
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "xtick.major.width": 0.7,
    "ytick.major.width": 0.7,
    "lines.linewidth": 1.4,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "image.cmap": "cividis",
    "savefig.dpi": 200,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.hashsalt": "skewfit",  # otherwise the ids are random
}

# Building the font cache, or finding no place for it, is nothing that the user need hear of.
logging.getLogger("matplotlib").setLevel(logging.ERROR)


@contextmanager
def house_style() -> Iterator[None]:
    """Our settings on matplotlib's defaults, so that a user's matplotlibrc changes nothing."""
    with matplotlib.style.context(["default", _SETTINGS]):  # type: ignore[list-item]
        yield


def new_figure(
    rows: int = 1, columns: int = 1, panel: tuple[float, float] = (4.8, 3.5), **sharing: Any
) -> tuple[Figure, np.ndarray]:
    """A figure that needs no display, and its `(rows, columns)` array of axes, each `panel` inches."""
    figure = Figure(figsize=(panel[0] * columns, panel[1] * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing)


def series_style(index: int) -> dict[str, Any]:
    """The colour and dashes of the `index`-th curve."""
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)]}


def add_caption(figure: Figure, text: str) -> None:
    """Small print under the figure, wrapped to its width. Empty text takes no room."""
    if text:
        width = int(figure.get_figwidth() * _CAPTION_LETTERS_PER_INCH)
        lines = (textwrap.fill(line, width) for line in text.splitlines())
        figure.supxlabel("\n".join(lines), fontsize=7.5, color="#444444")
