"""The one style of every figure. Decorate each function that builds a figure with `@house_style()`."""

import io
import textwrap
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypedDict

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.typing import LineStyleType

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"
COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, "#000000")
# A dash pattern for each colour keeps curves apart in a black-and-white print too.
DASHES: tuple[LineStyleType, ...] = (
    "-",
    "--",
    "-.",
    ":",
    (0, (6, 1.5)),
    (0, (3, 1, 1, 1, 1, 1)),
    (0, (1, 2.5)),
)
DATA_GREY = "#555555"
FILL_GREY = "#DDDDDD"

# A figure is shown on a screen at this size, at which its 9-point text is about that of a web page.
SCREEN_PIXELS_PER_INCH = 110
# About so many letters of a caption's 7.5-point text fit in an inch, with a margin to spare.
_CAPTION_LETTERS_PER_INCH = 16

_SETTINGS = {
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
# The settings lie over matplotlib's defaults, so that a user's matplotlibrc changes nothing. The backend is
# no part of a style. `dict.items` avoids the iterator of RcParams, which changes the warning filters.
_STYLE = {
    key: value
    for settings in (matplotlib.rcParamsDefault, matplotlib.RcParams(_SETTINGS))
    for key, value in dict.items(settings)
    if key != "backend"
}

_is_styled = ContextVar("is_styled", default=False)
_drawing = threading.RLock()


class _StyledParams(matplotlib.RcParams):
    """These rcParams answer with the house style inside `house_style`, and as usual in any other thread."""

    def __getitem__(self, key: str) -> object:
        return _STYLE[key] if _is_styled.get() and key in _STYLE else super().__getitem__(key)  # type: ignore


@contextmanager
def house_style() -> Iterator[None]:
    """Make matplotlib use the house style in this thread, without changing any value in its rcParams.

    `rc_context` would write to the one global table, so that another thread would draw in this style, and
    would lose its own changes when the block ended. Styling each artist is not enough either, because a
    PDF's font type and an SVG's ids can be set only through rcParams. So the table keeps its contents, and
    for the length of the block it gets a class that looks up the style first, for this thread alone.
    """
    params = matplotlib.rcParams
    with _drawing:
        usual_class, params.__class__ = type(params), _StyledParams
        token = _is_styled.set(True)
        try:
            yield
        finally:
            _is_styled.reset(token)
            params.__class__ = usual_class


class NotebookFigure(Figure):
    """A figure that a notebook can show before pyplot has taught it to show any."""

    @house_style()
    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        drawn = io.BytesIO()
        self.savefig(drawn, format="png")
        return drawn.getvalue(), {"width": round(SCREEN_PIXELS_PER_INCH * self.get_figwidth())}


def new_figure(
    rows: int = 1,
    columns: int = 1,
    panel: tuple[float, float] = (4.8, 3.5),
    sharex: bool = False,
    sharey: bool = False,
) -> tuple[Figure, np.ndarray]:
    """Return a figure that needs no display, and its (rows, columns) array of axes, each `panel` inches."""
    figure = NotebookFigure(figsize=(panel[0] * columns, panel[1] * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, sharex=sharex, sharey=sharey)


class SeriesStyle(TypedDict):
    """The keywords of `Axes.plot` that tell one curve from another."""

    color: str
    linestyle: LineStyleType


def series_style(index: int) -> SeriesStyle:
    """Return the colour and dashes of the curve with this index."""
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)]}


def component_style(component: int) -> SeriesStyle:
    """Return the style of a mixture's component, counted from 0. The first style is the sum's."""
    return series_style(1 + component % (len(COLOURS) - 1))


def component_marker(component: int) -> str:
    """Return the marker of a component's rows. With its colour, it tells thirty components apart."""
    return "o^sDv"[component % 5]


def add_caption(figure: Figure, text: str) -> None:
    """Put small print under the figure, wrapped to its width. Empty text takes no room."""
    if text:
        width = int(figure.get_figwidth() * _CAPTION_LETTERS_PER_INCH)
        lines = (textwrap.fill(line, width) for line in text.splitlines())
        figure.supxlabel("\n".join(lines), fontsize=7.5, color="#444444")
