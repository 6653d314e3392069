"""Many laws side by side, along a table's dates or labels."""

from typing import TYPE_CHECKING

import numpy as np

from skewfit.distributions.ensemble import Ensemble
from skewfit.files.tables.table import Table
from skewfit.files.tables.times import times_in
from skewfit.inference.views.fan import Fan
from skewfit.numerics.arrays import Floats, Integers
from skewfit.reports.figures.fan import fan_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def fan_chart(
    laws: Ensemble,
    rows: Integers,
    table: Table,
    along: str | None = None,
    outcomes: tuple[str, Floats] | None = None,
) -> "Figure":
    """The `laws` are those of these `rows` of the table.

    Unless `along` is named, a date or a label serves.
    """
    times = next((each for each in times_in(table) if along in (None, each.column)), None)
    places = None if times is None else times.values
    if along is None:
        labelled = (name for name in table.names if name not in ("family", "note") and table.is_text(name))
        along = times.column if times else next(labelled, None)
    elif times is None and table.is_numeric(along):
        places = table.numbers(along)
    labels = [label or "" for label in table.text(along)] if along else list(map(str, table.rows))
    is_series = along is None or (
        places is not None and len(np.unique(places[np.isfinite(places)])) == len(places)
    )
    places = places if is_series and places is not None else np.arange(table.n_rows, dtype=float)
    return fan_figure(Fan.of(laws, rows, places, labels, along or "row", is_series, outcomes))
