"""Many distributions side by side, along a table's dates or labels."""

import numpy as np
from matplotlib.figure import Figure

from skewfit.distributions.ensemble import Ensemble
from skewfit.errors import InputError
from skewfit.files.tables.table import Table
from skewfit.files.time_order import time_order
from skewfit.inference.views.fan import Outcomes, fan_view
from skewfit.numerics.arrays import Floats, Integers
from skewfit.reports.figures.fan import fan_figure


def fan_chart(
    ensemble: Ensemble,
    rows: Integers,
    table: Table,
    along: str | None = None,
    outcomes: Outcomes | None = None,
) -> Figure:
    """Draw the members of `ensemble`, which belong to these `rows` of the table, along one of its columns."""
    along, positions = _axis(table, along)
    labels = [label or "" for label in table.text(along)] if along else list(map(str, table.rows))
    return fan_figure(fan_view(ensemble, rows, positions, labels, along or "row", outcomes))


def _axis(table: Table, along: str | None) -> tuple[str | None, Floats | None]:
    """Return the column of the x axis, and each row's position on it if the rows form a series.

    Unless `along` names the column, it is the one that gives the order in time, or else the first of labels.
    With neither, the rows are a series in their own order.
    """
    try:
        order = time_order(table, [along] if along else [])
    except InputError:
        order = None  # The column holds labels, or dates that give no one order.
    if order is None or order.times is None:
        labelled = (name for name in table.names if name not in ("family", "note") and table.is_text(name))
        along = along or next(labelled, None)
        return along, None if along else np.arange(table.n_rows, dtype=float)
    along, times = order.columns[0] if order.columns else along, order.times
    if len(order.columns) > 1:
        times = np.argsort(order.order).astype(float)
    is_series = order.is_known and len(np.unique(times[np.isfinite(times)])) == len(times)
    return along, times if is_series else None
