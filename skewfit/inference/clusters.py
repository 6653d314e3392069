"""Uncertainty that allows for dependence among the rows of a cluster, such as one patient's visits.

The estimate is still that of independent rows. Its covariance is the sandwich, whose middle is made from the
sum of each cluster's scores, and intervals use Student's t with one degree of freedom less than the clusters.
Sampling weights need the same, and without named clusters each of their rows is one.
"""

from dataclasses import replace

import numpy as np

from skewfit.cautions import Caution
from skewfit.errors import InputError
from skewfit.inference.estimates import Estimate, critical_value
from skewfit.models.likelihood import Likelihood, Posterior
from skewfit.models.observations import Observations
from skewfit.numerics.arrays import Floats, Integers, blocks, symmetric_eigen
from skewfit.search.runs import Runs, Starts
from skewfit.search.stages import Search, refit

# Of one size. benchmarks/cluster_study.py finds a 5% test to keep its size with 25, and
# to reject up to 11% of the time with 10.
_ENOUGH_CLUSTERS = 20
_MOST_LEVERAGE = 0.75  # which at most doubles a score
_CLUSTERS_PER_TERM = 5  # that must differ from the rest in a dummy for its error to hold
_VALUES_AT_ONCE = 2_000_000  # bounds the memory of the clusters' Hessians, and of the draws' row terms
_ROWS_PER_PARAMETER = 5  # that tempering must leave to a posterior
# The draws that measure each cluster's influence. Their noise adds about parameters/draws to a variance.
_MOST_DRAWS, _DRAWS_PER_PARAMETER, _MOST_ROW_TERMS = 1_000, 20, 2e8


def degrees_of_freedom(data: Observations) -> float:
    """Return those of the t that intervals and tests use. Without clusters they are infinite."""
    return np.inf if data.clusters is None else int(np.count_nonzero(_sizes(data))) - 1


def widening_for_few(data: Observations, level: float) -> float:
    """Return how many times as wide the clusters' t interval is as a normal one, at this `level`."""
    return critical_value(level, degrees_of_freedom(data)) / critical_value(level)


def _sizes(data: Observations) -> Floats:
    assert data.clusters is not None
    return np.bincount(data.clusters, data.weights).astype(float)


def _correction(data: Observations) -> float:
    """Return the usual factor for few clusters and many terms, which R's `vcovCL` calls HC1."""
    count, n = degrees_of_freedom(data) + 1, data.total_weight
    return count / (count - 1) * (n - 1) / max(n - len(data.terms), 1)


def design_effect(values: Floats, weights: Floats, clusters: Integers) -> float:
    """Return how many rows are worth one independent row, in estimating the mean of `values`."""
    centred = values - np.average(values, weights=weights)
    sums, alone = np.bincount(clusters, weights * centred), weights @ centred**2
    return max(1.0, float(sums @ sums / alone)) if alone > 0 else 1.0


def cluster_warnings(data: Observations) -> list[Caution]:
    """Warn if the clusters are too few for the sandwich, in all or for one term."""
    if data.clusters is None:
        return []
    sizes = _sizes(data)
    count, worth = np.count_nonzero(sizes), sizes.sum() ** 2 / (sizes @ sizes)
    noun = "clusters" if data.is_clustered else "rows with sampling weights"
    texts = [
        f"The term {data.terms[term]!r} sets only {fewest} of the {count:,} {noun} apart, so its standard "
        "error is too small, and it gets no interval or p-value. Merge rare levels."
        for term, fewest in rare_terms(data).items()
    ][:1]
    if worth < _ENOUGH_CLUSTERS:
        uneven = f", so uneven that they are worth {int(worth)}" if count >= _ENOUGH_CLUSTERS else ""
        texts.append(
            f"There are only {count:,} {noun}{uneven}. With under {_ENOUGH_CLUSTERS}, the intervals may be "
            "too short and the p-values too small. Trust only clear effects, or gather more."
        )
    return [Caution("few-clusters", " ".join(texts))] if texts else []


def rare_terms(data: Observations) -> dict[int, int]:
    """Return the places of the dummies that set too few clusters apart for the sandwich, and how many."""
    if data.clusters is None:
        return {}
    is_used, found = data.row_weights > 0, {}
    for term, values in enumerate(data.x.T):
        sides = [is_used & (values == value) for value in (0, 1)]
        if all(side.any() for side in sides) and ((sides[0] | sides[1]) == is_used).all():
            found[term] = min(int(np.count_nonzero(np.bincount(data.clusters[side]))) for side in sides)
    return {term: fewest for term, fewest in found.items() if fewest < _CLUSTERS_PER_TERM}


def without_rare_tests(estimates: dict[str, Estimate], data: Observations) -> dict[str, Estimate]:
    """Return the estimates, which start with beta's, with no interval or test where clusters are too few."""
    rare = rare_terms(data)
    return {
        name: replace(own, lower=np.nan, upper=np.nan).tested(np.nan)
        if place // len(data.names) in rare
        else own
        for place, (name, own) in enumerate(estimates.items())
    }


def rows_in_order(likelihood: Likelihood) -> tuple[Floats, Floats]:
    """Return a `Sample`'s values (columns, rows) and weights in the rows' own order, with none merged."""
    data = likelihood.observations
    responses = data.y if data.bounds is None else data.bounds
    return likelihood.standardized(responses[None])[0][0], data.row_weights


def sandwich_factor(likelihood: Likelihood, point: Floats, factor: Floats) -> Floats:
    """Return the factor of the sandwich at the maximum `point`, from the `factor` of the plain covariance."""
    data, (values, weights) = likelihood.observations, rows_in_order(likelihood)
    if likelihood.is_wide:
        raise InputError(
            "Clusters and sampling weights need a covariance matrix, and the parameters are too many. Fit "
            "fewer responses."
        )
    assert data.clusters is not None
    order = np.flatnonzero(weights)[np.argsort(data.clusters[weights > 0], kind="stable")]
    starts, sizes = np.unique(data.clusters[order], return_index=True, return_counts=True)[1:]
    point, scores, leverages = likelihood.settle(point, np.zeros(1, dtype=int)), [], []
    # Least squares keeps the usual factor, so that its errors are those of other programs. With very many
    # clusters, none has leverage.
    is_corrected = (
        not likelihood.model.is_least_squares
        and len(sizes) * factor.shape[1] ** 2 <= _VALUES_AT_ONCE
        and np.isfinite(factor).all()
    )
    # Each cluster is a data set of its own. Those within a factor of two in size are padded alike.
    widths = 2 ** np.ceil(np.log2(sizes)).astype(int)
    for width in np.unique(widths).tolist():
        alike = np.flatnonzero(widths == width)
        most = max(1, _VALUES_AT_ONCE // (likelihood.size * (likelihood.size + width)))
        for some in np.split(alike, range(most, len(alike), most)):
            is_real = np.arange(width) < sizes[some, None]
            rows = order[starts[some, None] + np.arange(width) * is_real]
            sets = np.ascontiguousarray(values[:, rows].transpose(1, 0, 2))
            sample = replace(likelihood.sample, values=sets, weights=weights[rows] * is_real)
            own = replace(likelihood, sample=sample)
            local = own.value_gradient_hessian(point.repeat(len(some), axis=0), np.arange(len(some)))
            scores.append(local.gradient @ factor)
            if is_corrected:
                leverages.append(-factor.T @ local.hessian @ factor)
    # Centring takes off the gradient of any penalty, which every set has once.
    centred = np.concatenate(scores)
    centred -= centred.mean(axis=0)
    if is_corrected:
        # A cluster pulls the fit towards itself and so shrinks its own score. This undoes that.
        leverage, axes = symmetric_eigen(np.concatenate(leverages))
        along = np.einsum("gij,gi->gj", axes, centred) / np.sqrt(1 - leverage.clip(0, _MOST_LEVERAGE))
        centred = np.einsum("gij,gj->gi", axes, along)
    else:
        centred *= np.sqrt(_correction(data))
    return factor @ np.asarray(np.linalg.qr(centred, mode="r")).T


def tempered(likelihood: Likelihood, posterior: Posterior, mode: Floats) -> Posterior:
    """Return the posterior with its rows counted as the fewer independent ones that they are worth.

    One that is too sure piles up against a limit such as nu = ∞, from where no stretch brings it back.
    """
    data, sample = likelihood.observations, likelihood.sample
    if data.clusters is None:
        return posterior
    (values, weights), position = rows_in_order(likelihood), posterior.positions(mode)
    in_order = posterior.on(replace(sample, values=values[None], weights=None))
    with np.errstate(all="ignore"):
        terms = in_order.row_terms(position, slice(None), None)[0][0]
    effect = design_effect(np.where(np.isfinite(terms), terms, 0.0), weights, data.clusters)
    effect = min(effect, data.total_weight / (_ROWS_PER_PARAMETER * position.size))
    # A sampler is chaotic, so the last digits, which vary with the units, are dropped.
    return posterior.on(replace(sample, weights=sample.row_weights[None] / max(round(effect, 2), 1.0)))


def rescaled_draws(likelihood: Likelihood, posterior: Posterior, positions: Floats, level: float) -> Floats:
    """Return a posterior's draws, stretched to the sandwich's covariance (Müller 2013).

    A cluster's influence is the covariance, over the draws, of the parameters with its log-likelihood. That
    needs no scores, and so holds by a frontier too. No direction ends narrower than before it was `tempered`.
    """
    data, (values, weights), size = likelihood.observations, rows_in_order(likelihood), positions.shape[1]
    assert data.clusters is not None
    tempering = posterior.sample.total_weights[0] / data.total_weight
    centre = np.median(positions, axis=0)
    (variances, axes) = symmetric_eigen(np.atleast_2d(np.cov(positions.T)))
    factor = axes * np.sqrt(np.maximum(variances, 1e-300))
    whitened = np.linalg.solve(factor, (positions - centre).T).T

    count = max(_DRAWS_PER_PARAMETER * size, min(_MOST_DRAWS, int(_MOST_ROW_TERMS / len(weights))))
    used = np.linspace(0, len(positions) - 1, min(count, len(positions)), dtype=int)
    to_slopes = np.linalg.pinv(whitened[used] - whitened[used].mean(axis=0))
    posterior = posterior.on(replace(likelihood.sample, values=values[None], weights=None))
    influences, of_rows = np.zeros((data.clusters.max() + 1, size)), np.zeros((size, size))
    for rows in blocks(len(weights), _VALUES_AT_ONCE // (len(used) * size)):
        with np.errstate(all="ignore"):
            terms = np.where(weights[rows] > 0, posterior.row_terms(positions[used], rows, None)[0], 0.0)
        slopes = to_slopes @ terms
        np.add.at(influences, data.clusters[rows], (slopes * weights[rows]).T)
        of_rows += tempering * (slopes * weights[rows]) @ slopes.T
    influences = influences[_sizes(data) > 0]
    influences = tempering * (influences - influences.mean(axis=0))

    # What the rows do not account for is the prior's part of the variance, which stays as it is.
    shares, axes = symmetric_eigen(of_rows)
    of_prior = (axes * np.maximum(1 - shares, 0)) @ axes.T
    of_clusters = influences.T @ influences * _correction(data) * widening_for_few(data, level) ** 2
    ratios, axes = symmetric_eigen(of_clusters + of_prior)
    stretch = (axes * np.sqrt(np.maximum(ratios, tempering))) @ axes.T
    return centre + whitened @ stretch @ factor.T


# Rows, or whole clusters, that are drawn again with replacement.

# From about this alpha, benchmarks/cluster_study.py finds the sandwich too small for a slope.
_STEEP_ALPHA = 4.0
_CLUSTERS_PER_ALPHA = 300  # with more, some hundreds lie by the edge
# These bound the time. The replicates give a standard error to about 5%.
_REPLICATES, _MOST_ROWS, _MOST_COEFFICIENTS = 200, 20_000, 40


def resampled_weights(
    weights: Floats, clusters: Integers | None, count: int, rng: np.random.Generator
) -> Floats:
    """Return the rows' weights (count, rows) in so many resamples of the rows, or else of their clusters."""
    if clusters is None:
        return 1.0 * rng.multinomial(round(weights.sum()), weights / weights.sum(), size=count)
    is_present = np.bincount(clusters, weights) > 0
    return rng.multinomial(is_present.sum(), is_present / is_present.sum(), size=count)[:, clusters] * weights


def resampled_estimates(
    likelihood: Likelihood, maxima: Runs, starts: Starts, count: int, rng: np.random.Generator
) -> Floats:
    """Return the estimates (replicates, parameters) of those of `count` replicates with a proper maximum."""
    sample, clusters = likelihood.sample, likelihood.observations.clusters
    own_values, weights = (
        (sample.values[0], sample.row_weights) if clusters is None else rows_in_order(likelihood)
    )
    counts = resampled_weights(weights, clusters, count, rng)
    # About a third of the rows are not drawn. Drop them, and pad with weightless copies of one that is.
    order = np.argsort(counts == 0, axis=1, kind="stable")[:, : np.count_nonzero(counts, axis=1).max()]
    counts = np.take_along_axis(counts, order, axis=1)
    rows = np.where(counts > 0, order, order[:, :1])
    values = np.ascontiguousarray(own_values[:, rows].transpose(1, 0, 2))
    runs = refit(likelihood.strategy, maxima, starts, values, counts)
    return likelihood.estimates_at(likelihood.relabelled(runs, like=maxima[:1]))


def stretch_at_an_edge(likelihood: Likelihood, found: Search, covariance: Floats) -> Floats:
    """Return the matrix that stretches errors in beta, of this `covariance`, to those of resampled clusters.

    With a steep alpha the slopes rest on the few clusters by the edge, which are too few to show their own
    variance in a sandwich. No direction is narrowed, and any other fit gets the identity.
    """
    data, size = likelihood.observations, len(covariance)
    if not (data.is_regression and len(found.maxima) and np.isfinite(covariance).all()):
        return np.eye(size)
    keys = likelihood.keys(found.best.points)
    alpha = np.abs(keys.get("alpha", 0.0)).max()
    is_steep = "skew" in keys or alpha >= max(_STEEP_ALPHA, degrees_of_freedom(data) / _CLUSTERS_PER_ALPHA)
    if not is_steep or len(data.y) > _MOST_ROWS or size > _MOST_COEFFICIENTS:
        return np.eye(size)
    # One start is enough to show a spread, and takes a tenth of the time of a bootstrap's own.
    starts, rng = Starts.resuming(found.best), np.random.default_rng(0)
    estimates = resampled_estimates(likelihood, found.maxima, starts, _REPLICATES, rng)[:, :size]
    if len(estimates) < _REPLICATES / 2:
        return np.eye(size)
    scales = np.sqrt(np.diag(covariance))
    variances, axes = symmetric_eigen(covariance / np.outer(scales, scales))
    factor = scales[:, None] * axes * np.sqrt(np.maximum(variances, 1e-12))
    ratios, axes = symmetric_eigen(np.atleast_2d(np.cov(np.linalg.solve(factor, estimates.T))))
    return factor @ (axes * np.sqrt(np.maximum(ratios, 1))) @ axes.T @ np.linalg.inv(factor)
