"""Percentile intervals from resampling the rows, or whole clusters of them."""

from dataclasses import replace
from functools import partial

import numpy as np

from skewfit.cautions import Caution
from skewfit.inference.clusters import rows_in_order
from skewfit.inference.fit import Fit
from skewfit.inference.replicates import Batch, Refitter, Resampling, percentile_interval
from skewfit.models.likelihood import Likelihood
from skewfit.numerics.arrays import Floats


def bootstrap(fit: Fit, resampling: Resampling) -> Fit:
    """Return the fit with its `bootstrap` filled in."""
    refitter = Refitter.of(fit.likelihood, fit.search)
    batches = resampling.run(partial(resampled_estimates, refitter), fit.observations)
    estimates = np.concatenate(batches)
    failed = resampling.replicates - len(estimates)
    warnings = resampling.failure_warnings(failed, "of the rows")
    if (len(estimates) + 1) * (1 - fit.level) < 2 - 1e-9:
        text = (
            f"{len(estimates)} replicates are too few for a {100 * fit.level:g}% interval, so these are the "
            "smallest and largest values seen. Use --bootstrap 1000."
        )
        warnings.append(Caution("few-replicates", text))
    if fit.on_frontier:
        text = (
            "Resampled rows never fall outside the fitted edge, so at infinite alpha the bootstrap intervals "
            "are too short. Use --method bayes."
        )
        warnings.append(Caution("frontier-bootstrap", text))
    ends = percentile_interval(estimates, fit.level).T.tolist()
    infinite = zip(fit.likelihood.parameters, np.isinf(estimates).sum(axis=0).tolist(), strict=True)
    summary = {
        "method": "percentile",
        **resampling.to_dict(),
        "failed": failed,
        "infinite": {parameter.name: count for parameter, count in infinite if parameter.shape},
        "intervals": {
            name: {"lower": a, "upper": b} for name, (a, b) in zip(fit.estimates, ends, strict=True)
        },
    }
    return replace(fit, bootstrap=summary, warnings=fit.warnings + warnings)


def _resampled(likelihood: Likelihood, batch: Batch) -> tuple[Floats, Floats]:
    """Return the standardised rows (columns, rows), and how often each replicate draws each of them."""
    sample, clusters = likelihood.sample, likelihood.observations.clusters
    if clusters is None:
        total = sample.total_weights[0]
        return sample.values[0], 1.0 * batch.rng.multinomial(
            round(total), sample.row_weights / total, size=batch.count
        )
    values, weights = rows_in_order(likelihood)
    is_present = np.bincount(clusters, weights) > 0
    drawn = batch.rng.multinomial(is_present.sum(), is_present / is_present.sum(), size=batch.count)
    return values, drawn[:, clusters] * weights


def resampled_estimates(refitter: Refitter, batch: Batch) -> Floats:
    """Return the estimates (replicates, parameters) of the batch's replicates that have a proper maximum."""
    own_values, counts = _resampled(refitter.likelihood, batch)
    # About a third of the rows are not drawn. Drop them, and pad with weightless copies of one that is.
    order = np.argsort(counts == 0, axis=1, kind="stable")[:, : np.count_nonzero(counts, axis=1).max()]
    counts = np.take_along_axis(counts, order, axis=1)
    rows = np.where(counts > 0, order, order[:, :1])
    values = np.ascontiguousarray(own_values[:, rows].transpose(1, 0, 2))
    runs, limits = refitter.fit_standardized(values, counts), refitter.likelihood.limits
    return limits.estimates(limits.relabelled(runs, like=refitter.maxima[:1]))
