"""`compare`: are the skewness and the heavy tails needed?"""

from typing import TYPE_CHECKING, Any

from skewfit import limits
from skewfit.api.job import job_for, resampling_for
from skewfit.api.journal import Journal, working
from skewfit.api.result import Result
from skewfit.cautions import warning_fields
from skewfit.errors import InputError
from skewfit.files import option_values as values
from skewfit.files.csv_out import Columns
from skewfit.inference import compare as comparing
from skewfit.jsonable import jsonable
from skewfit.models.registry import models_to_compare
from skewfit.reports.text.compare import comparison_columns, comparison_summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class CompareResult(Result):
    def __init__(self, found: comparing.Comparison, more: dict[str, Any], journal: Journal) -> None:
        failures = (
            f"The family {family!r} could not be fitted; the output has the others. {reason}"
            for family, reason in found.failures.items()
        )
        super().__init__(journal, next(failures, None))
        self._found, self._document = found, found.to_dict() | warning_fields(journal.warnings) | more

    def to_dict(self) -> dict[str, Any]:
        return jsonable(self._document)

    def summary(self) -> str:
        return comparison_summary(self._found, self._document)

    def columns(self) -> Columns:
        return comparison_columns(self._document)

    def _figure(self) -> "Figure":
        from skewfit.inference.views.fit import overlay_view
        from skewfit.reports.figures.fit import overlay_figure

        fits, data = self._found.fits, self._found.data
        if not data.is_plain:
            from skewfit.inference.views.scalar import scalar_view
            from skewfit.reports.figures.scalar import scalar_figure

            return scalar_figure(scalar_view(list(fits.values()), data), data.names[0], "")
        return overlay_figure(overlay_view(list(fits.values()), fits[self._found.best("aic")]))


def compare(data: Any = None, **options: Any) -> CompareResult:
    """Fit several families, and test each against those that contain it.

    `data` is a fit, or anything that `fit` takes. The keywords are the options of `skewfit compare`.
    """
    with Journal(options).recording() as journal:
        start = resampling_for(options)
        job = job_for(data, options, journal).maximising("compare", journal)
        families = (
            values.checked("family", values.names, job.family) if isinstance(job.family, str) else job.family
        )
        models = models_to_compare(
            families if isinstance(families, list | tuple) else [families], job.nu, job.method
        )
        resampling = start(journal)
        observations = job.dataset(journal).observations
        journal.check_figure(limits.PLOTTED_VARIABLES, len(observations.names))
        if "skew" in observations.parts and not any("skew" in m.taken(observations).parts for m in models):
            raise InputError("None of these families has a skew. Leave out --skew, or add st to --family.")
        with working(f"Fitting {len(models)} families"):
            found = comparing.compare(observations, models)
        if resampling:
            with journal.progress(resampling.replicates * len(found.nulls), "Bootstrap") as advance:
                found = comparing.calibrated(found, resampling.reporting_to(advance))
        journal.warn(*found.warnings)
        return CompareResult(found, {"bootstrap": resampling.to_dict()} if resampling else {}, journal)
