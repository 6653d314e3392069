"""The function `compare`, which ranks and tests families, formulas or earlier fits."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeGuard, Unpack

from skewfit import limits
from skewfit.api.candidates import candidates_of, on_shared_rows
from skewfit.api.checks import remarks_on_rows
from skewfit.api.job import Fitted, Job, job_for, resampling_for
from skewfit.api.journal import Journal, called, working
from skewfit.api.result import Findings, Plot
from skewfit.api.types import CompareKeywords, DataSource, with_shared_keywords
from skewfit.cautions import warning_fields
from skewfit.errors import InputError
from skewfit.files.model_files import TableFile, read_fit_or_table
from skewfit.files.saved_fits import SavedFit, claims_to_be_a_fit
from skewfit.files.writers import Columns
from skewfit.inference import compare as comparing
from skewfit.inference.parallel import Workers
from skewfit.inference.replicates import KEPT_AVERAGES, check_independent
from skewfit.jsonable import Document
from skewfit.models.model import Model
from skewfit.models.observations import PARTS
from skewfit.models.registry import mixtures_to_compare, model_for, models_to_compare
from skewfit.options import READING, SELECTION, Options, declared
from skewfit.reports.text.diagnostics import comparison_columns, comparison_summary


@dataclass(frozen=True)
class ComparedFit:
    """One fit in a comparison, whose label is in `family`. `model` has the keys of a model file."""

    family: str
    parameters: int
    loglik: float
    aic: float
    bic: float
    boundary: list[str]
    model: Document
    penalized_loglik: float | None = None
    components: int | None = None


class CompareResult(Findings):
    """The fits of several families or formulas to the same rows, and the tests between them.

    Attributes
    ----------
    fits : dict of ComparedFit
        By family, formula or file: each `loglik`, `aic`, `bic`, `parameters` and `model`.
    failures : dict of str
        The reason, for each family that has no proper maximum.
    tests : list of RatioTest
        Each test's `null`, `alternative`, `statistic`, `p_value` and `bootstrap_p_value`.
        A p-value is None where the large-sample one is too small, and simulating would take long.
    best : dict of str
        The family with the least "aic", and that with the least "bic".
    n : int
        The number of rows, counting weights.
    method : str
        "mple" if any family's likelihood is penalised, and otherwise "mle".
    """

    def __init__(self, found: comparing.Comparison, more: Document, journal: Journal) -> None:
        kind = "model" if found.has_names else "family"
        failures = (
            f"The {kind} {family!r} could not be fitted; the output has the others. {reason}"
            for family, reason in found.failures.items()
        )
        super().__init__(journal, next(failures, None))
        document: Document = found.to_dict() | warning_fields(journal.warnings) | more
        self._found, self._document = found, document
        self.fits: dict[str, ComparedFit] = {
            fit["family"]: ComparedFit(**fit) for fit in document["fits"] if "error" not in fit
        }
        self.failures: dict[str, str] = found.failures
        self.tests: list[comparing.RatioTest] = found.tests
        self.best: dict[str, str] = document["best"]
        self.n: int = document["n"]
        self.method: str = document["method"]

    def summary(self) -> str:
        return comparison_summary(self._found, self._document)

    def columns(self) -> Columns:
        return comparison_columns(self._document)

    def _figure(self) -> Plot:
        from skewfit.inference.fit_views import overlay_view, scalar_view
        from skewfit.reports.figures.density import density_figure
        from skewfit.reports.figures.fit import scalar_figure

        fits, data = self._found.fits, self._found.data
        if self._found.has_names:
            raise InputError(
                "--plot draws several families over the same residuals, and each formula or saved fit has "
                "its own. Leave it out, and draw each with 'skewfit fit --plot'."
            )
        if any(fit.margins for fit in fits.values()):
            raise InputError(
                "--plot has no room for so many models. Draw a copula with 'skewfit fit --plot'."
            )
        if not data.is_plain:
            return scalar_figure(scalar_view(list(fits.values()), data), data.names[0], "")
        view = overlay_view(list(fits.values()), fits[self._found.best("aic")])
        return density_figure(view.densities, view.data, view.weights)


@with_shared_keywords
def compare(
    data: DataSource | Sequence[DataSource] | None = None,
    *others: DataSource,
    formula: str | Sequence[str] | None = None,
    family: str | Model | Sequence[str | Model] | None = None,
    components: int | Literal["auto"] | Sequence[int] | None = None,
    bootstrap: int = 0,
    **shared: Unpack[CompareKeywords],
) -> CompareResult:
    """Fit several families, formulas or earlier fits, and test each against those that contain it.

    Formulas and fits are compared on the rows that they share, in the units of their responses' own columns.

    A comparison needs maxima, so the method "bayes" is taken as "mle". `nu` is fixed in the families that
    have it free.

    Parameters
    ----------
    data
        Anything that `fit` takes, or a list of earlier fits or their paths, whose options keywords replace.
    others
        More earlier fits.
    formula
        One formula, or a list of those to compare.
    family
        One family, which joins "normal", "t", "sn" and "st", or several, which stand alone. Nothing joins it
        where formulas or fits are compared.
    components
        The sizes of mixtures to rank by BIC, in place of the families. One number joins all smaller ones and
        the next, and "auto" stands for those that `fit` would try. Each is named like "2 st".
    bootstrap
        The number of samples simulated from each null fit, to calibrate its tests. Without it, up to 199
        are simulated for the tests that need them, if that is quick.

    Returns
    -------
    CompareResult
        The fits and the tests. A family that cannot be fitted is among its `failures`.

    Examples
    --------
    >>> result = skewfit.compare("sample_data/glass.csv")
    >>> list(result.fits), result.best["aic"]
    (['normal', 't', 'sn', 'st'], 'st')
    >>> [test.alternative for test in result.tests if test.null == "normal" and test.p_value < 0.05]
    ['t', 'sn', 'st']
    """
    with called("compare", locals()) as (options, journal):
        if "family" in options:
            options["family"] = _listed(options["family"])
        earlier = data._job if isinstance(data, Fitted) and not options.under(SELECTION, READING) else None
        jobs = _jobs([*(data if _lists_fits(data) else [data]), *others], options, journal)
        models = [_models(job, is_alone=len(jobs) == 1) for job in jobs.values()]
        if len(jobs) == 1 and (job := jobs[""]).copula and not any(model.copula for model in models[0][:1]):
            jobs[""], earlier = replace(job, selection=replace(job.selection, copula=None)), None
            journal.note("The joint model needs whole rows, so here the copulas get only those too.")
        if any(model.components for own in models for model in own) and options.pop("bootstrap", 0):
            journal.note("--bootstrap calibrates tests, and mixtures are ranked by BIC without any.")
        resampling, datasets = resampling_for(options, journal), on_shared_rows(jobs, journal)
        observations = next(iter(datasets.values())).observations
        if resampling:
            check_independent(observations)
        journal.check_figure(limits.PLOTTED_VARIABLES, len(observations.names))
        for own, rows in zip(models, (dataset.observations for dataset in datasets.values()), strict=True):
            if "skew" in rows.parts and not any("skew" in model.taken(rows).parts for model in own):
                raise InputError(
                    "None of these families has a skew. Leave out --skew, or add st to --family."
                )
        with working(f"Fitting {sum(map(len, models))} models"):
            if len(jobs) == 1:
                found = comparing.compare(observations, models[0], earlier.done.values() if earlier else ())
            else:
                found = comparing.compare_candidates(list(candidates_of(datasets, models, journal)))
        if resampling:
            with journal.progress(resampling.replicates * len(found.nulls), "Bootstrap") as advance:
                found = comparing.calibrated(found, resampling.reporting_to(advance))
        else:
            with working("Simulating the tests"):
                workers = Workers.of(options["jobs"], options["scheduler"])
                found = comparing.quickly_calibrated(found, options["seed"] or 0, workers)
        best, dataset = found.fits[label := found.best("aic")], datasets[found.candidates[label].name]
        journal.note(*remarks_on_rows(best.model, best.keys, dataset), *found.warnings)
        if dataset.selection.volatility and (resampling or any(map(found.is_simulated, found.tests))):
            journal.note(KEPT_AVERAGES)
        return CompareResult(found, {"bootstrap": resampling.to_dict()} if resampling else {}, journal)


def _lists_fits(data: object) -> TypeGuard[Sequence[object]]:
    """Return whether `data` is a list of fits or their paths, as against a list of values."""
    first = data[0] if isinstance(data, list | tuple) and data else None
    is_saved = isinstance(first, Mapping) and claims_to_be_a_fit(first)
    return is_saved or isinstance(first, str | os.PathLike | Fitted | SavedFit | TableFile)


def _jobs(sources: Sequence[object], options: Options, journal: Journal) -> dict[str, Job]:
    """Return the job of each formula or earlier fit by its name, which is empty for a lone one."""
    listed = options["formula"] if isinstance(options["formula"], list | tuple) else [options["formula"]]
    formulas = list(
        dict.fromkeys(declared("fit")["formula"].parsed(each) for each in listed if each is not None)
    )
    if len(sources) > 1 and len(formulas) > 1:
        raise InputError(
            "Several fits have formulas of their own. Give several formulas with one table or fit."
        )
    named, options["formula"] = list[tuple[str | None, Job]](), next(iter(formulas), None)
    for source in sources:
        source = read_fit_or_table(os.fspath(source)) if isinstance(source, str | os.PathLike) else source
        if len(sources) > 1 and (isinstance(source, TableFile) or not _lists_fits([source])):
            raise InputError(
                "Only fits can be compared with each other, and one of these is a table. Give the results of "
                "'skewfit fit', or one table and --formula for each model."
            )
        job = job_for(source, options, journal).maximising("compare", journal)
        named.append((source.name if isinstance(source, SavedFit) and source.path else None, job))
    if len(formulas) > 1:
        return {text: replace(job, selection=replace(job.selection, formula=text)) for text in formulas}
    if len(named) == 1:
        return {"": job}
    jobs, is_one_family = (
        dict[str, Job](),
        all(each.options["family"] == job.options["family"] for _, each in named),
    )
    for path, job in named:
        name = path or _in_words(job) + ("" if is_one_family else f" [{job.model.label}]")
        jobs[f"{name} (fit {len(jobs) + 1})" if name in jobs else name] = job
    return jobs


def _in_words(job: Job) -> str:
    """Return the name of a fit that has no file, such as "y ~ x, scale x"."""
    selection = job.selection
    terms = " + ".join(["0"] * (not selection.intercept) + list(selection.x)) or "1"
    parts = [f"{part} {text}" for part in PARTS if (text := getattr(selection, part))]
    formula = selection.formula or f"{' + '.join(selection.y)} ~ {terms}".lstrip()
    return ", ".join([formula, *parts, *["volatility"] * selection.volatility])


def _models(job: Job, is_alone: bool) -> list[Model]:
    """Return the models to fit. Where a job `is_alone`, one family or size of mixture is joined by others."""
    families, nu = _listed(job.options["family"]), job.options["nu"]
    counts = (
        declared("compare")["components"].parsed(job.options["components"])
        if "components" in job.options
        else ()
    )
    if not is_alone and len(families) == 1 >= len(counts):
        return [model_for(families[0], nu, job.method, next(iter(counts), None), job.copula)]
    if job.copula:
        has_parts = job.selection.scale or job.selection.skew or job.selection.volatility
        copulas = ([] if has_parts else [None]) + ["normal", "t", "st"]  # None is the joint model
        size = next(iter(counts), None)
        return [model_for(each, nu, job.method, size, copula) for copula in copulas for each in families]
    return (
        mixtures_to_compare(families, nu, counts) if counts else models_to_compare(families, nu, job.method)
    )


def _listed(family: str | Model | Sequence[str | Model]) -> Sequence[str | Model]:
    """Return one family, names with commas, or a list of families, as a list."""
    if isinstance(family, str):
        return declared("compare")["family"].parsed(family)
    return family if isinstance(family, Sequence) else [family]
