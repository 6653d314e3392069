"""`profile`: the deviance profile of one or two parameters."""

from typing import TYPE_CHECKING, Any

from skewfit.api.job import job_for
from skewfit.api.journal import Journal
from skewfit.api.result import Result
from skewfit.cautions import warning_fields
from skewfit.files import option_values as values
from skewfit.files.csv_out import Columns
from skewfit.inference.profile import deviance
from skewfit.jsonable import jsonable
from skewfit.reports.text.profile import profile_columns, profile_summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# These say only that standard errors fail, for which a profile is the remedy.
_ANSWERED = ("frontier", "infinite-shape", "singular-information")


class ProfileResult(Result):
    def __init__(self, found: deviance.Profile, journal: Journal) -> None:
        super().__init__(journal)
        self._found, self.interval = found, found.interval

    def to_dict(self) -> dict[str, Any]:
        return jsonable(self._found.to_dict() | warning_fields(self._journal.warnings))

    def summary(self) -> str:
        return profile_summary(self._found)

    def _caption(self) -> tuple[list[str], list[str]]:
        return self.summary().split("\n\n")[0].splitlines(), []

    def columns(self) -> Columns:
        return profile_columns(self._found)

    def _figure(self) -> "Figure":
        from skewfit.reports.figures.profile import profile_figure

        return profile_figure(self._found)


def profile(
    data: Any = None, param: Any = (), *, range: Any = (), points: Any = (), **options: Any
) -> ProfileResult:
    """Maximise the likelihood with one or two parameters held at each point of a grid.

    `data` is a fit, or anything that `fit` takes. The keywords are the options of `skewfit profile`.
    """
    names, ends = values.checked("param", values.names, param), values.checked("range", values.ends, range)
    counts = values.checked("points", values.counts, points)
    with Journal(options).recording() as journal:
        job = job_for(data, options, journal).maximising("profile", journal)
        fit = job.fit(job.dataset(journal), job.model)
        with journal.progress(100, "Profile") as advance:
            found = deviance.profile(fit, names, ends, counts, advance)
        journal.warn(*(caution for caution in fit.warnings if caution.code not in _ANSWERED), *found.warnings)
        return ProfileResult(found, journal)
