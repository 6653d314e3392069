"""The text in figures: numbers, parameters' symbols, and users' names cut to fit their places."""

import re
import textwrap

from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.text import Text

from skewfit.reports.figures.style import house_style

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


@house_style()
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
