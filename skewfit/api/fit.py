"""`fit`: one data set, or each group or response."""

from typing import TYPE_CHECKING, Any

from skewfit import limits
from skewfit.api.fit_result import FitResult
from skewfit.api.job import is_source, job_for, resampling_for
from skewfit.api.journal import Journal, working
from skewfit.errors import InputError
from skewfit.files import option_values as values
from skewfit.files.tables.in_memory import is_table
from skewfit.inference.methods import with_posterior

if TYPE_CHECKING:
    from skewfit.api.fit_batch import FitBatch


def fit(
    y: Any = None,
    x: Any = None,
    family: Any = None,
    nu: float | None = None,
    method: str | None = None,
    weights: Any = None,
    intercept: bool | None = None,
    level: float | None = None,
    *,
    data: Any = None,
    formula: str | None = None,
    by: str | None = None,
    each: bool = False,
    **options: Any,
) -> "FitResult | FitBatch":
    """Fit y_i ~ St(beta'x_i, Omega, alpha, nu), or a related family.

    Either `y`, `x` and `weights` hold the values, matched by position, or they name columns of `data`: a
    path, a data frame, a mapping of columns or an earlier fit. Every long option of `skewfit fit` that
    affects its numbers is a keyword, with the same default. `by` and `each` give a batch of fits.

    Raises `InputError` for bad input, and `FitError` where the likelihood has no proper maximum.
    """
    by = by or None
    names_columns = formula or by or isinstance(x, str) or isinstance(weights, str)
    if data is None and (is_source(y) or (is_table(y) and names_columns)):
        data, y = y, None
    options |= {"y": y, "x": x, "formula": formula, "weights": weights, "intercept": intercept}
    options |= {"family": family, "nu": nu, "method": method, "level": level}
    with Journal(options).recording() as journal:
        jobs, scheduler, seed = (options.get(key) for key in ("jobs", "scheduler", "seed"))
        resamples, start = options.get("bootstrap"), resampling_for(options)
        job = job_for(data, options | {"seed": seed}, journal, whole=by is not None)
        model, sampling = job.model, job.sampling
        if resamples and model.method == "bayes":
            raise InputError(
                "--bootstrap resamples a maximum, and --method bayes has intervals of its own. Leave one out."
            )
        if sampling.draws and not model.has_posterior:
            raise InputError(f"The family {model.family!r} has no posterior to draw from. Leave --draws out.")
        resampling = start(journal)
        if values.checked("each", values.flag, each) or by is not None:
            from skewfit.api.fit_batch import fit_batch
            from skewfit.inference.parallel import Workers

            column = None if by is None else job.table.resolve(values.checked("by", values.text, by))
            return fit_batch(job, column, each, resampling, Workers.of(jobs, scheduler), journal)

        dataset = job.dataset(journal)
        journal.check_figure(limits.PLOTTED_VARIABLES, len(dataset.observations.names))
        found = job.fit(dataset, model)
        with working("Drawing from the posterior"):
            found = with_posterior(found, sampling)
        journal.warn(*found.warnings)
        if resampling:
            from skewfit.inference.bootstrap import bootstrap

            with journal.progress(resampling.replicates, "Bootstrap") as advance:
                found = bootstrap(found, resampling.reporting_to(advance))
            journal.warn(*found.warnings)
        return FitResult.of(found.to_dict(), job, dataset, journal)
