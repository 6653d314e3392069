"""The function `fit`, which fits one data set, or each group or response."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Unpack

from skewfit import limits
from skewfit.api.checks import remarks_on_rows
from skewfit.api.fit_result import FitResult
from skewfit.api.job import Job, job_for, resampling_for
from skewfit.api.journal import Journal, called, working
from skewfit.api.tables import names_columns_of
from skewfit.api.types import DataSource, FitKeywords, Names, NamesOrValues, Numbers, with_shared_keywords
from skewfit.errors import InputError
from skewfit.files.saved_fits import SavedFit, claims_to_be_a_fit
from skewfit.files.tables.in_memory import is_table
from skewfit.inference.answers import remarks_on_answers
from skewfit.inference.methods import with_posterior
from skewfit.inference.parallel import Workers
from skewfit.models.model import Model
from skewfit.options import Options

if TYPE_CHECKING:
    from skewfit.api.fit_batch import FitBatch

_GO_ON = "'skewfit report' takes the same options, tries likely cures, and lists those that help."


@with_shared_keywords
def fit(
    data_or_y: DataSource | None = None,
    /,
    x: NamesOrValues | None = None,
    family: str | Model | None = None,
    nu: float | None = None,
    method: str | None = None,
    weights: str | Numbers | None = None,
    intercept: bool | None = None,
    level: float | None = None,
    *,
    data: DataSource | None = None,
    by: Names | None = None,
    each: bool = False,
    bootstrap: int = 0,
    **shared: Unpack[FitKeywords],
) -> "FitResult | FitBatch":
    """Fit y_i ~ St(beta'x_i, Omega, alpha, nu), or a related family.

    Either `y`, `x` and the like name columns of the data, or they hold the values, matched by position. That
    goes for `weights`, `cluster`, `where`, `below`, `above`, `up_to`, `scale` and `skew` too, and a data
    frame's index may give the `time`. A keyword that is None is not given: it takes the value of the fit that
    is repeated, or else its default.

    Parameters
    ----------
    data_or_y
        The data, if it is a path or a fit, or a table whose columns other keywords name. Otherwise `y`.
    family
        "st" (the default), "sn", "sc", "t", "normal", "cauchy" or "jones-faddy", or a `Model` of your own.
    data
        A path, a data frame or a mapping of columns. An earlier fit stands for its data and options.

    Returns
    -------
    FitResult or FitBatch
        The fit, or with `by` or `each` a batch of them.

    Raises
    ------
    InputError
        If the data or a keyword cannot be used.
    FitError
        If the likelihood has no proper maximum.

    Examples
    --------
    >>> ais = pd.read_csv("sample_data/ais.csv")
    >>> result = skewfit.fit(ais, y="BMI", x=["Ht", "sex"])
    >>> list(result.estimates)
    ['beta[intercept]', 'beta[Ht]', 'beta[sex=male]', 'omega', 'alpha', 'nu']
    >>> skewfit.fit(result, family="normal").model["terms"]
    ['intercept', 'Ht', 'sex=male']
    """
    with called("fit", locals()) as (options, journal):
        if data_or_y is not None:
            role = "data" if _is_the_data(data_or_y, options) else "y"
            if role in options:
                raise InputError(
                    "The first argument stands for data or y, and both are given. Leave one out."
                )
            options[role] = data_or_y
        job = job_for(options["data"], options, journal)
        if not (options["by"] or options["each"]):
            fitted = fit_one(job, options, journal)
            if any(code.startswith("check-") for code in fitted.warning_codes):
                journal.note(_GO_ON)
            return fitted
        from skewfit.api.fit_batch import fit_batch

        _check_method(job, options)
        return fit_batch(job, options, journal)


def fit_one(job: Job, options: Options, journal: Journal) -> FitResult:
    """Return the fit of `job`, with the bootstrap that `options` ask for."""
    _check_method(job, options)
    resampling, dataset = resampling_for(options, journal), job.dataset(journal)
    journal.check_figure(limits.PLOTTED_VARIABLES, len(dataset.observations.names))
    found = job.fit(dataset, job.model, workers=Workers.of(options["jobs"], options["scheduler"]))
    journal.note(*remarks_on_rows(job.model, found.keys, dataset))
    with working("Drawing from the posterior"):
        found = with_posterior(found, job.sampling)
    journal.note(*remarks_on_answers(found.answers), *found.warnings)
    if resampling:
        from skewfit.inference.replicates import bootstrap

        with journal.progress(resampling.replicates, "Bootstrap") as advance:
            found = bootstrap(found, resampling.reporting_to(advance))
        journal.warn(*found.warnings)
    return FitResult.of(SavedFit.of(found), job, dataset, journal)


def _is_the_data(first: object, options: Options) -> bool:
    """Return whether the first argument of `fit` is the data, as against the values of the responses."""
    if "data" in options:
        return False
    if "y" in options or isinstance(first, str | os.PathLike | FitResult):
        return True
    if isinstance(first, Mapping) and claims_to_be_a_fit(first):
        return True
    if not is_table(first):
        return False
    has_names = any(isinstance(options[name], str) for name in ("x", "weights", "cluster"))
    if has_names or any(options[name] for name in ("formula", "by", "time")) or "where" in options:
        return True
    covariates = [options["x"]] if "x" in options else [options["scale"], options["skew"]]
    return any(names_columns_of(first, value) for value in covariates)


def _check_method(job: Job, options: Options) -> None:
    """Raise `InputError` for a bootstrap or draws that the method or the family cannot give."""
    model, sampling = job.model, job.sampling
    if options["each"] and options.get("copula", "none") != "none":
        raise InputError("--copula joins the responses, and --each keeps them apart. Leave one out.")
    if options["bootstrap"] and model.method == "bayes":
        raise InputError(
            "--bootstrap resamples a maximum, and --method bayes has intervals of its own. Leave one out."
        )
    if options["bootstrap"] and job.selection.volatility:
        raise InputError(
            "--bootstrap resamples the rows one by one, which would break up the calm and wild spells that "
            "--volatility follows. Leave it out: the fit has intervals of its own, and skewfit backtest "
            "judges the forecasts."
        )
    if sampling.draws and not model.margin.has_posterior:
        subject = "A mixture" if model.components else f"The family {model.family!r}"
        raise InputError(f"{subject} has no posterior to draw from. Leave --draws out.")
