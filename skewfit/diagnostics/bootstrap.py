"""Percentile intervals from resampling the rows."""

from dataclasses import replace
from functools import partial

import numpy as np

from skewfit.diagnostics.replicates import Batch, Resampling, percentile_interval
from skewfit.fitting.climb import Starts
from skewfit.fitting.replicates import refit, similar_starts
from skewfit.fitting.result import FitResult
from skewfit.fitting.surface import Surface
from skewfit.numerics.arrays import Floats


def bootstrap(fit: FitResult, resampling: Resampling) -> FitResult:
    """The fit, with its `bootstrap` filled in."""
    surface = fit.surface
    batches = resampling.run(partial(resampled_estimates, surface, similar_starts(surface)), fit.observations)
    estimates = np.concatenate(batches)
    failed = resampling.replicates - len(estimates)
    warnings = resampling.failure_warnings(failed, "of the rows")
    if (len(estimates) + 1) * (1 - fit.level) < 2 - 1e-9:
        warnings.append(
            f"{len(estimates)} replicates are too few for a {100 * fit.level:g}% interval, so these are the "
            "smallest and largest values seen. Use --bootstrap 1000."
        )
    if "alpha" in fit.boundary:
        warnings.append(
            "Resampled rows never fall outside the fitted edge, so at infinite alpha the bootstrap intervals "
            "are too short. Use `skewfit profile`."
        )
    ends = percentile_interval(estimates, fit.level).T.tolist()
    counts = np.isinf(estimates).sum(axis=0).tolist()
    summary = {
        "method": "percentile",
        "replicates": resampling.replicates,
        "seed": resampling.seed,
        "failed": failed,
        "infinite": {s.name: count for s, count in zip(surface.scalars, counts, strict=True) if s.shape},
        "intervals": {
            name: {"lower": a, "upper": b} for name, (a, b) in zip(fit.estimates, ends, strict=True)
        },
    }
    return replace(fit, bootstrap=summary, warnings=fit.warnings + warnings)


def resampled_estimates(surface: Surface, starts: Starts, batch: Batch) -> Floats:
    """A row of estimates for each replicate of the batch that has a proper maximum."""
    sample = surface.objective.sample
    total = sample.total_weights[0]
    counts = batch.rng.multinomial(round(total), sample.row_weights / total, size=batch.count)
    # About a third of the rows are not drawn. Drop them, and pad with weightless copies of one that is.
    order = np.argsort(counts == 0, axis=1, kind="stable")[:, : np.count_nonzero(counts, axis=1).max()]
    counts = np.take_along_axis(counts, order, axis=1)
    rows = np.where(counts > 0, order, order[:, :1])
    values = np.ascontiguousarray(sample.values[0][:, rows].transpose(1, 0, 2))
    return surface.limits(refit(surface, starts, values, counts.astype(np.float64)))
