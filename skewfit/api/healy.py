"""The function `healy`, which asks whether the model fits."""

from typing import Literal, Unpack

from skewfit import limits
from skewfit.api.checks import Examination, remarks_on_rows
from skewfit.api.job import job_for, resampling_for
from skewfit.api.journal import Journal, called
from skewfit.api.result import Findings, Plot
from skewfit.api.types import DataSource, RefitKeywords, with_shared_keywords
from skewfit.cautions import warning_fields
from skewfit.errors import InputError
from skewfit.files.dataset import Dataset
from skewfit.files.saved_fits import CheckResult
from skewfit.files.writers import Columns
from skewfit.inference import healy as checking
from skewfit.inference.methods import at_mode
from skewfit.inference.replicates import KEPT_AVERAGES, check_independent
from skewfit.jsonable import Document, jsonable
from skewfit.models.registry import model_for
from skewfit.models.specification import NO_LIKELIHOOD
from skewfit.reports.text.diagnostics import healy_columns, healy_summary
from skewfit.reports.text.fit import heading

_REFERENCE_FAMILY = "normal"  # Healy's plot shows its fit beside that of the chosen family
_OF_THE_MAXIMUM = (
    "The check is of the maximum, as those of fit are, and that is at infinite alpha. To check the posterior "
    "that answers in its place, give --method bayes."
)


class HealyResult(Findings):
    """Healy's plot of the distances Q, and the checks of the residuals.

    Attributes
    ----------
    checks : dict of CheckResult
        Each check's `passed`, `p_value`, `finding` and `remedy`, by its name.
    panels : dict of DistancePanel
        For the normal family and the chosen one: the `nominal` and `observed` values, the band's `lower`
        and `upper`, `max_gap`, `anderson_darling`, the `outliers`, and after a bootstrap its `p_value`.
    marginals : dict of Panel
        The QQ plot of each response's residuals, if they were asked for.
    kind : str
        "pp" or "qq".
    level : float
        The level of the bands.
    """

    def __init__(
        self, found: checking.Healy, title: str, dataset: Dataset, more: Document, journal: Journal
    ) -> None:
        super().__init__(journal)
        self._found, self._title, self._lines = found, title, dataset.lines
        self._document = found.to_dict(dataset.lines, dataset.rows) | warning_fields(journal.warnings) | more
        self.checks: dict[str, CheckResult] = {
            each["name"]: CheckResult(**each) for each in jsonable(more["checks"])
        }
        self.panels: dict[str, checking.DistancePanel] = {panel.family: panel for panel in found.panels}
        self.marginals: dict[str, checking.Panel] = found.marginals
        self.kind: str = found.kind
        self.level: float = found.level

    def summary(self) -> str:
        return healy_summary(self._title, self._document, self._found.can_be_simulated)

    def _captions(self) -> None:
        return None

    def columns(self) -> Columns:
        return healy_columns(self._found)

    def _figure(self) -> Plot:
        from skewfit.reports.figures.healy import healy_figure

        return healy_figure(self._found, self._lines)


@with_shared_keywords
def healy(
    data: DataSource | None = None,
    *,
    kind: Literal["pp", "qq"] = "pp",
    marginals: bool = False,
    outliers: int = 3,
    bootstrap: int = 0,
    **shared: Unpack[RefitKeywords],
) -> HealyResult:
    """Compare each row's distance Q with its distribution, and test the residuals for what Q cannot show.

    The normal family is shown beside the one that is checked.

    Returns
    -------
    HealyResult
        The panels and the checks. Each check that fails is also a warning.

    Examples
    --------
    >>> result = skewfit.healy("sample_data/glass.csv")
    >>> result.checks["shape"].passed
    True
    >>> result.panels["st"].max_gap < result.panels["normal"].max_gap
    True
    """
    with called("healy", locals()) as (options, journal):
        if options["kind"] not in ("pp", "qq"):
            raise InputError(f"kind cannot be {kind!r}. Give 'pp' or 'qq'.")
        job = job_for(data, options, journal)
        resampling, dataset = resampling_for(options, journal), job.dataset(journal)
        if resampling:
            check_independent(dataset.observations)
        if resampling and job.copula:
            raise InputError(NO_LIKELIHOOD)
        reference = model_for(_REFERENCE_FAMILY, copula=job.copula and _REFERENCE_FAMILY)
        references = [] if job.model.family == _REFERENCE_FAMILY else [reference]
        marginal_panels = len(dataset.observations.names) if options["marginals"] else 0
        journal.check_figure(limits.PANELS, 1 + len(references) + marginal_panels)

        fit = job.fit(dataset, job.model, profile_intervals=False)
        if job.method == "bayes" and resampling:
            fit = at_mode(fit)
            journal.note("The check is of the posterior's highest mode, to which replicates can be refitted.")
        elif job.method == "bayes":
            journal.note("The check is of the posterior's central model.")
        fits = [*(job.fit(dataset, model, profile_intervals=False) for model in references), fit]
        if dataset.observations.bounds is not None:
            journal.note(f"Censored rows are placed at random in their intervals, with --seed {job.seed}.")
        with journal.progress(options["bootstrap"] * len(fits), "Bootstrap") as advance:
            reporting = resampling.reporting_to(advance) if resampling else None
            found = checking.healy(
                fits, options["kind"], options["outliers"], options["marginals"], reporting, job.seed
            )
        journal.note(*remarks_on_rows(fit.model, fit.keys, dataset))
        for caution in (*fit.warnings, *found.warnings):
            is_mended = caution.code == "frontier" and job.sampling.may_stand_in and job.sampling.draws != 0
            journal.note(_OF_THE_MAXIMUM if is_mended else caution)
        if resampling and job.selection.volatility:
            journal.note(KEPT_AVERAGES)
        dataset = dataset.as_fitted(margin.observations for margin in fit.margins)
        examination = Examination(fit.model, fit.keys, dataset, job.seed)
        examination.tell(journal, cautions_are_warnings=True)
        more: Document = {"checks": list(map(vars, examination.results))}
        if resampling:
            more["bootstrap"] = resampling.to_dict()
        return HealyResult(found, heading(fit.keys, fit.model), dataset, more, journal)
