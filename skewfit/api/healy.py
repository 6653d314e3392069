"""`healy`: does the model fit?"""

from typing import TYPE_CHECKING, Any

from skewfit import limits
from skewfit.api.checks import checks_of
from skewfit.api.job import job_for, resampling_for
from skewfit.api.journal import Journal
from skewfit.api.result import Result
from skewfit.cautions import warning_fields
from skewfit.errors import InputError
from skewfit.files import option_values as values
from skewfit.files.csv_out import Columns
from skewfit.files.dataset import Dataset
from skewfit.inference import healy as checking
from skewfit.inference.methods import at_mode
from skewfit.jsonable import jsonable
from skewfit.models.registry import model_for
from skewfit.reports.text.fit import heading
from skewfit.reports.text.healy import healy_columns, healy_summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class HealyResult(Result):
    def __init__(
        self, found: checking.Healy, title: str, dataset: Dataset, more: dict[str, Any], journal: Journal
    ) -> None:
        super().__init__(journal)
        self._found, self._title, self._lines = found, title, dataset.lines
        self._document = found.to_dict(dataset.lines, dataset.rows) | warning_fields(journal.warnings) | more

    def to_dict(self) -> dict[str, Any]:
        return jsonable(self._document)

    def summary(self) -> str:
        return healy_summary(self._title, self._document)

    def _repr_html_(self) -> str:
        return self._preformatted()

    def columns(self) -> Columns:
        return healy_columns(self._found)

    def _figure(self) -> "Figure":
        from skewfit.reports.figures.healy import healy_figure

        return healy_figure(self._found, self._lines)


def healy(
    data: Any = None, *, kind: str = "pp", marginals: bool = False, outliers: int = 3, **options: Any
) -> HealyResult:
    """Compare each row's distance Q with its law, for the normal fit and for the chosen family, and test
    the residuals for what Q cannot show.

    `data` is a fit, or anything that `fit` takes. The keywords are the options of `skewfit healy`.
    """
    if kind not in ("pp", "qq"):
        raise InputError(f"kind cannot be {kind!r}. Give 'pp' or 'qq'.")
    outliers = values.checked("outliers", values.whole_number, outliers)
    marginals = values.checked("marginals", values.flag, marginals)
    with Journal(options).recording() as journal:
        seed, start = options.get("seed"), resampling_for(options)
        job = job_for(data, options | {"seed": seed}, journal)
        resampling, dataset = start(journal), job.dataset(journal)
        panels = 1 + (job.model.family != "normal") + marginals * len(dataset.observations.names)
        journal.check_figure(limits.PANELS, panels)
        fits = [job.fit(dataset, job.model)]
        if job.method == "bayes":
            fits = [at_mode(fits[0])] if resampling else fits
            used = "highest mode, to which replicates can be refitted" if resampling else "central model"
            journal.note(f"The check is of the posterior's {used}.")
        if job.model.family != "normal":
            fits.insert(0, job.fit(dataset, model_for("normal")))
        if dataset.observations.bounds is not None:
            journal.note(f"Censored rows are placed at random in their intervals, with --seed {job.seed}.")
        with journal.progress(resampling.replicates * len(fits) if resampling else 0, "Bootstrap") as advance:
            found = checking.healy(
                fits, kind, outliers, marginals, resampling and resampling.reporting_to(advance), job.seed
            )
        journal.warn(*fits[-1].warnings, *found.warnings)
        more: dict[str, Any] = {"checks": checks_of(fits[-1], dataset, job.seed, journal)}
        more |= {"bootstrap": resampling.to_dict()} if resampling else {}
        return HealyResult(found, heading(fits[-1].keys, job.model), dataset, more, journal)
