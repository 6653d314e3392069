"""The one style of every figure, with its labels and scales. `Result.plot` builds each under it."""

import io
import re
import textwrap
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from itertools import cycle, product
from typing import Any, cast

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgba, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.lines import Line2D
from matplotlib.rcsetup import cycler
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator, FuncFormatter, LogLocator, MaxNLocator, NullLocator
from matplotlib.typing import LineStyleType

from skewfit.errors import InputError, plural
from skewfit.inference.own_units import OwnScale
from skewfit.numerics.arrays import Floats
from skewfit.numerics.roots import Inverse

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

_SETTINGS: dict = {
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
_DEFAULTS: dict = {key: value for key, value in dict.items(matplotlib.rcParamsDefault) if key != "backend"}

_drawing = threading.RLock()
_borrowed: ContextVar[tuple[Axes, ...]] = ContextVar("borrowed", default=())  # the caller's, while in use


@contextmanager
def house_style() -> Iterator[None]:
    """Use the house style in a block. Matplotlib has one table of settings, so threads take turns."""
    with _drawing, matplotlib.rc_context(_DEFAULTS | _SETTINGS):
        yield


class NotebookFigure(Figure):
    """A figure that a notebook can show before pyplot has taught it to show any."""

    @house_style()
    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        drawn = io.BytesIO()
        self.savefig(drawn, format="png")
        return drawn.getvalue(), {"width": round(SCREEN_PIXELS_PER_INCH * self.get_figwidth())}


def blank_figure(width: float, height: float) -> Figure:
    """Return a figure of so many inches, which needs no display."""
    if _borrowed.get():
        raise InputError("This figure is a matrix of panels. Leave out ax, or draw one or two variables.")
    return NotebookFigure(figsize=(width, height), layout="constrained")


def new_figure(
    rows: int = 1, columns: int = 1, panel: tuple[float, float] = (4.8, 3.5), **shared: Any
) -> tuple[Figure, np.ndarray]:
    """Return a figure and its (rows, columns) array of axes, each `panel` inches."""
    if given := _borrowed.get():
        if len(given) != rows * columns:
            raise InputError(
                f"This figure has {plural(rows * columns, 'panel')}, and ax has {len(given)}. Give axes for "
                "each, or leave out ax."
            )
        return cast(Figure, _Borrowed(given)), np.reshape(np.array(given), (rows, columns))
    figure = blank_figure(panel[0] * columns, panel[1] * rows)
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)


@dataclass(frozen=True)
class _Borrowed:
    """This stands for the figure around a caller's axes, which is not ours to change."""

    axes: tuple[Axes, ...]

    def suptitle(self, title: str) -> None:
        if len(self.axes) == 1:
            self.axes[0].set_title(title)

    def legend(self, *entries: Any, loc: str, ncols: int = 1, **others: Any) -> None:
        self.axes[0].legend(*entries, **others)


def draw_on(ax: Axes | Iterable[Axes], build: Callable[[], Figure]) -> Figure:
    """Build a figure on the caller's axes, in the caller's style and colours, and return their own figure."""
    given = tuple(np.ravel(np.array(ax, dtype=object)))
    if not given or not all(isinstance(axes, Axes) for axes in given):
        raise InputError(f"ax takes matplotlib's Axes, as pyplot.subplots returns them, and is {ax!r}.")
    earlier, token = {artist for axes in given for artist in axes.findobj()}, _borrowed.set(given)
    with _drawing:
        try:
            build()
        finally:
            _borrowed.reset(token)
        own = matplotlib.rcParams["axes.prop_cycle"].by_key().get("color", COLOURS)
    colours = {to_hex(ours): theirs for ours, theirs in zip(COLOURS[:-1], cycle(own))}
    for axes in given:
        # The greys lie as far from the caller's background as they did from white.
        ink, paper = to_rgba_array([axes.title.get_color(), axes.get_facecolor()])
        for grey in (DATA_GREY, FILL_GREY) if paper[3] else ():
            colours[to_hex(grey)] = to_hex(ink + to_rgba(grey)[0] * (paper - ink))
        added = set(axes.findobj()) - earlier
        for artist in added:
            for part in ("color",) if isinstance(artist, Line2D | Text) else ("facecolor", "edgecolor"):
                found = to_rgba_array(getattr(artist, f"get_{part}", list)())
                if len(found) and to_hex(found[0]) in colours:
                    artist.set(**{part: to_rgba(colours[to_hex(found[0])], found[0, 3])})
        for text in {*added, axes.title, axes.xaxis.label, axes.yaxis.label}:
            if isinstance(text, Text) and text.get_text():
                text.set(parse_math=False, usetex=False)  # a column's name prints as typed
    return given[0].figure.figure  # the axes may be in a subfigure


def series_style(index: int) -> dict[str, Any]:
    """Return the colour and dashes of the curve with this index, as keywords of `Axes.plot`."""
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)]}


def component_style(component: int) -> dict[str, Any]:
    """Return the style of a mixture's component, counted from 0. The first style is the sum's."""
    return series_style(1 + component % (len(COLOURS) - 1))


def component_marker(component: int) -> str:
    """Return the marker of a component's rows. With its colour, it tells thirty components apart."""
    return "o^sDv"[component % 5]


def add_caption(figure: Figure, text: str) -> None:
    """Put small print under the figure, wrapped to its width. Empty text takes no room."""
    if text and not _borrowed.get():
        width = int(figure.get_figwidth() * _CAPTION_LETTERS_PER_INCH)
        lines = (textwrap.fill(line, width) for line in text.splitlines())
        figure.supxlabel("\n".join(lines), fontsize=7.5, color="#444444")


# Text: numbers, parameters' symbols, and users' names cut to fit their places.

# About so many letters of a label's 9-point text fit in an inch.
_LETTERS_PER_INCH = 14
# The ticks and labels at the side of a figure take about so many inches.
_MARGIN_INCHES = 0.7
# XML has no way to write most of these, and no font has a letter for any.
_UNPRINTABLE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_GREEK = {"xi": "ξ", "beta": "β", "omega": "ω", "Omega": "Ω", "alpha": "α", "tau": "τ", "nu": "ν"}


def number(value: float, digits: int = 4) -> str:
    """Return a number with a true minus sign, and with ∞ for infinity."""
    return f"{value:.{digits}g}".replace("inf", "∞").replace("-", "−")


def percent(probability: float) -> str:
    return f"{100 * probability:g}%"


def symbol(name: str) -> str:
    """Return a parameter's name in Greek, as "log ν" for log_nu. The user's part, in brackets, is kept."""
    stem, bracket, rest = name.partition("[")
    greek = re.sub(r"[A-Za-z]+", lambda word: _GREEK.get(word[0], word[0]), stem)
    return greek.replace("_", " ") + bracket + rest


def fitted(text: str, letters: int, lines: int = 1) -> str:
    """Return `text` made printable, and cut to at most so many lines of so many letters."""
    text = _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)
    if max(map(len, text.split("\n"))) <= letters:
        return text
    room = letters * lines
    while len(wrapped := textwrap.wrap(_shortened(text, room), letters)) > lines:
        room -= 2
    return "\n".join(wrapped)


def _shortened(text: str, letters: int) -> str:
    """Return `text` without its middle, since names often differ only at their ends."""
    return text if len(text) <= letters else f"{text[: 2 * letters // 3]}…{text[-(letters // 3 - 1) :]}"


def fit_labels(figure: Figure) -> Figure:
    """Cut each text in a finished figure to fit its place, and return the figure."""
    # Captions are in smaller type, and so the limit that applies to every text is a generous one.
    widest = int(1.3 * _LETTERS_PER_INCH * figure.get_figwidth())
    for text in figure.findobj(Text):
        text.set_text(fitted(text.get_text(), widest, lines=3))
    for axes in figure.axes:
        rows, columns = axes.get_gridspec().get_geometry()  # type: ignore[union-attr]
        across, up = (
            int(_LETTERS_PER_INCH * (inches - _MARGIN_INCHES) / count)
            for inches, count in zip(figure.get_size_inches(), (columns, rows), strict=True)
        )
        for label, letters in ((axes.xaxis.label, across), (axes.yaxis.label, up), (axes.title, across + 8)):
            label.set_text(fitted(label.get_text(), max(letters, 12), lines=2))
    return figure


def box_missing_letters(figure: Figure) -> bool:
    """Put a box for each letter that the font lacks, and return whether there were any.

    Matplotlib would raise a warning for each, and to catch those would change the caller's warning filters.
    """
    known = get_font(findfont(FontProperties())).get_charmap().keys() | {ord("\n")}
    texts = figure.findobj(Text)
    boxes = dict.fromkeys({ord(letter) for text in texts for letter in text.get_text()} - known, "□")
    if not boxes:
        return False
    for axes in figure.axes:
        # An axis writes its ticks' labels anew each time that it is drawn.
        for axis in (axes.xaxis, axes.yaxis):
            labels = [label.get_text() for label in axis.get_ticklabels()]
            if (boxed := [label.translate(boxes) for label in labels]) != labels:
                axis.set_ticklabels(boxed)
    for text in texts:
        text.set_text(text.get_text().translate(boxes))
    return True


# Axes that span several powers of ten, with plain numbers on their ticks.

# More labels than this would touch on an axis of the usual size.
_MOST_TICKS = 8


def stretch(axes: Axes, letter: str, scale: str, span: tuple[float, float]) -> None:
    """Put the x or y axis on a log or asinh scale, and say so in its label.

    Matplotlib's own ticks for these scales are mathematical text, which the house style turns off.
    """
    axis = axes.xaxis if letter == "x" else axes.yaxis
    axes.set(**{f"{letter}scale": scale, f"{letter}label": f"{axis.get_label_text()} ({scale} scale)"})
    axis.set_major_locator(FixedLocator(_round_ticks(span, scale).tolist()))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(_tick_label))


def _tick_label(value: float, position: int) -> str:
    return number(value)


def _round_ticks(span: tuple[float, float], scale: str) -> Floats:
    """Return the finest series of round numbers within `span` that has few enough of them."""
    for digits in ([1, 2, 5], [1, 3], [1]):
        ticks = np.outer(10.0 ** np.arange(-150 if scale == "log" else 0, 150), digits).ravel()
        ticks = np.r_[-ticks[::-1], 0.0, ticks]
        ticks = ticks[(ticks >= span[0]) & (ticks <= span[1])]
        if len(ticks) <= _MOST_TICKS:
            break
    return ticks[:: 1 + len(ticks) // (_MOST_TICKS + 1)]


# A second scale, in a column's own units, opposite each axis that shows a transform of it.

# These were chosen by eye. Ticks are at least this fraction of an axis apart, and at 1, 2 and 5 times the
# powers of ten once the column grows by more than this factor along it.
_CLOSEST_TICKS, _WIDE_FACTOR = 0.11, 6
_MOST_PANELS = 2  # in a matrix of small panels there is no room
_LETTERS = 40


def with_own_axes(figure: Figure, scales: Sequence[OwnScale]) -> Figure:
    """Return the figure with a second scale opposite each axis that is labelled by one of the responses."""
    for axes, scale in product(figure.axes if len(figure.axes) <= _MOST_PANELS else (), scales):
        name = fitted(scale.column, _LETTERS)
        for axis in (axes.xaxis, axes.yaxis):
            if axis.get_label_text() == scale.response:
                second = axes.secondary_xaxis("top") if axis is axes.xaxis else axes.secondary_yaxis("right")
                ticks = _own_ticks(scale.inverse, np.array(axis.get_view_interval()))
                labels = [f"{tick:,.0f}" if 1e3 <= abs(tick) < 1e7 else number(tick) for tick in ticks]
                second.set_ticks(scale.inverse.forward(ticks), labels)
                (second.xaxis if axis is axes.xaxis else second.yaxis).set_label_text(name)
    return figure


def _own_ticks(inverse: Inverse, span: Floats) -> Floats:
    """Return round values of the column that lie well apart within the `span` of its transform."""
    reached = inverse(np.linspace(span[0], span[1], 101))
    reached = reached[np.isfinite(reached)]
    low, high = reached.min(), reached.max()
    if high > _WIDE_FACTOR * low >= 0:
        low = reached[reached > 0].min()
        candidates = np.concatenate(
            [LogLocator(subs=[first], numticks=99).tick_values(low, high) for first in (1, 5, 2)]
        )
    else:
        candidates = np.asarray(MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high))
    places = (inverse.forward(candidates) - span[0]) / np.ptp(span)
    kept: list[int] = []
    for index, place in enumerate(places):
        if 0 <= place <= 1 and all(abs(place - places[other]) > _CLOSEST_TICKS for other in kept):
            kept.append(index)
    return np.sort(candidates[kept])
