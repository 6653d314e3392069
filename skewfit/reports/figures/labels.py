"""Users' names in a finished figure: printable, and no longer than their place."""

import re
import textwrap

from matplotlib.figure import Figure
from matplotlib.text import Text

_LETTERS_PER_INCH = 14
# XML has no way to write most of these, and no font has a letter for any.
_UNPRINTABLE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def fitted(text: str, letters: int, lines: int = 1) -> str:
    """Names often differ only at their ends, so it is the middle that goes."""
    text = _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)
    if max(map(len, text.split("\n"))) <= letters:
        return text
    text, room = " ".join(text.split(" ")), letters * lines
    while len(wrapped := textwrap.wrap(_shortened(text, room), letters)) > lines:
        room -= 2
    return "\n".join(wrapped)


def _shortened(text: str, letters: int) -> str:
    return text if len(text) <= letters else f"{text[: 2 * letters // 3]}…{text[-(letters // 3 - 1) :]}"


def fit_labels(figure: Figure) -> Figure:
    for text in figure.findobj(Text):
        text.set_text(fitted(text.get_text(), int(1.3 * _LETTERS_PER_INCH * figure.get_figwidth()), 3))
    for axes in figure.axes:
        rows, columns = axes.get_gridspec().get_geometry()  # type: ignore[union-attr]
        across, up = (
            int(_LETTERS_PER_INCH * (size - 0.7) / count)
            for size, count in zip(figure.get_size_inches(), (columns, rows), strict=True)
        )
        for label, letters in ((axes.xaxis.label, across), (axes.yaxis.label, up), (axes.title, across + 8)):
            label.set_text(fitted(label.get_text(), max(letters, 12), 2))
    return figure
