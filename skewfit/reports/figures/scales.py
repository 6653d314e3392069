"""Axes that span several powers of ten, with plain numbers on their ticks."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, FuncFormatter, NullLocator

from skewfit.numerics.arrays import Floats
from skewfit.reports.figures.labels import number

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
