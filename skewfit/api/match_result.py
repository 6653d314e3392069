"""The results of `match`: one law, or a table of them."""

from typing import TYPE_CHECKING, Any

import numpy as np

from skewfit.api.journal import Journal
from skewfit.api.result import Result, Rows
from skewfit.cautions import warning_fields
from skewfit.distributions.matching.shapes import INFINITE_ALPHA, Matches, Shapes
from skewfit.distributions.registry import from_model
from skewfit.files.csv_out import Columns, beside
from skewfit.files.tables.table import Table
from skewfit.jsonable import jsonable
from skewfit.reports.text.match import match_summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _law_columns(found: Matches, shapes: Shapes) -> dict[str, Any]:
    numbers = {key: getattr(found, key) for key in ("xi", "omega", "alpha", "nu", "rms_error")}
    notes = np.array([" ".join(notes.values()) or None for notes in found.notes], dtype=object)
    return {"family": np.full(len(notes), shapes.family, dtype=object), **numbers, "note": notes}


class Match(Result):
    """`law` is the distribution, and `model` its keys."""

    def __init__(self, found: Matches, shapes: Shapes, targets: dict[float, float], journal: Journal) -> None:
        super().__init__(journal)
        self._columns, self._targets = _law_columns(found, shapes), targets
        keys = {key: float(self._columns[key][0]) for key in ("xi", "omega", "alpha", "nu")}
        self.law = from_model({"family": shapes.family, **keys})
        self.model = {key: float(v) if key == "nu" else v for key, v in self.law.to_model().items()}
        self.rms_error = float(found.rms_error[0])
        self.boundary = ["alpha"] * (abs(keys["alpha"]) >= INFINITE_ALPHA)
        self.boundary += ["nu"] * (shapes.has_free_nu and keys["nu"] in (shapes.least_nu, shapes.most_nu))

    def to_dict(self) -> dict[str, Any]:
        document = {"model": self.model, "rms_error": self.rms_error, "boundary": self.boundary}
        if shares := list(self._targets):
            matched = self.law.ppf(shares)
            document["quantiles"] = {
                "probabilities": shares,
                "given": list(self._targets.values()),
                "matched": matched,
            }
        return jsonable(document | warning_fields(self._journal.warnings))

    def summary(self) -> str:
        return match_summary(self._columns, self.to_dict())

    def columns(self) -> Columns:
        return self._columns

    def _figure(self) -> "Figure":
        from skewfit.inference.views.density import density_views
        from skewfit.inference.views.fan import marked_view
        from skewfit.reports.figures.density import density_figure, title_of
        from skewfit.reports.figures.fan import marked_figure

        if not self._targets:
            return density_figure(density_views({title_of(self.law): self.law}))
        return marked_figure(marked_view(self.law, self._targets), title_of(self.law))


class MatchTable(Rows):
    """A table of laws, which stands for a model in `density`, `describe` and `simulate`."""

    def __init__(
        self,
        found: Matches,
        shapes: Shapes,
        table: Table,
        carried: Columns,
        along: str | None,
        outcomes: tuple[str, np.ndarray] | None,
        journal: Journal,
    ) -> None:
        def figure(_: Rows) -> "Figure":
            from skewfit.api.fan_chart import fan_chart
            from skewfit.api.law_table import ensemble_of

            rows = np.flatnonzero(~np.isnan(found.xi))
            laws = ensemble_of(found.xi[rows], found.omega[rows], found.alpha[rows], found.nu[rows])
            return fan_chart(laws, rows, table, along, outcomes)

        columns = beside(carried, _law_columns(found, shapes))
        super().__init__(journal, lambda: iter([columns]), table.n_rows, figure)
