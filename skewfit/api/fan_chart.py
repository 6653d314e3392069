"""Many distributions side by side, along a table's dates or labels."""

import numpy as np
from matplotlib.figure import Figure

from skewfit.distributions.ensemble import Ensemble
from skewfit.files.tables.table import Table
from skewfit.files.tables.times import times_in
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

    Unless `along` names the column, it is the first of dates, or else the first of labels. With neither,
    the rows are a series in their own order.
    """
    if times := next((each for each in times_in(table) if along in (None, each.column)), None):
        along, positions = times.column, times.values
    elif along is None:
        labelled = (name for name in table.names if name not in ("family", "note") and table.is_text(name))
        along = next(labelled, None)
        return along, None if along else np.arange(table.n_rows, dtype=float)
    elif table.is_numeric(along):
        positions = table.numbers(along)
    else:
        return along, None
    is_series = len(np.unique(positions[np.isfinite(positions)])) == len(positions)
    return along, positions if is_series else None
