"""Draws from a model's posterior, and their medians and intervals.

A search finds the modes, and normal approximations there start a sampler: `importance.py` where that works,
and otherwise `hamiltonian.py`. Both see a model only through `models.posterior.Posterior`. A *position* is a
row of `size` unconstrained coordinates. A *coreset* is a few weighted rows that stand for many, since their
likelihood matches that of all rows at some *pilots*, which are positions spread over the posterior.

The samplers are chaotic: a change in the last digit of one number changes every later draw. So reordering
their arithmetic, or changing any constant, changes the results for a given seed. A constant affects how
efficient the draws are, which each fit reports as `effective_draws`, and not which density they come from.
"""

from dataclasses import replace

import numpy as np

from skewfit import limits
from skewfit.cautions import Caution
from skewfit.errors import FitError
from skewfit.frozen import frozen
from skewfit.inference.answers import DEFAULT_DRAWS, Sampling
from skewfit.inference.clusters import (
    rescaled_draws,
    stretch_at_an_edge,
    tempered,
    widening_for_few,
    without_rare_tests,
)
from skewfit.inference.estimates import Estimate
from skewfit.inference.importance import ADAPTED_UP_TO, Proposal, importance_draws
from skewfit.inference.parallel import one_blas_thread
from skewfit.jsonable import Document
from skewfit.models.likelihood import Likelihood, Posterior
from skewfit.models.model import Keys, Model
from skewfit.models.observations import Observations
from skewfit.numerics.arrays import Floats, blocks, linear_quantiles, median, symmetric_eigen, thinned
from skewfit.search.sample import Sample
from skewfit.search.stages import Search, search

_MOST_MODES = 4  # that start a sampler
_NEGLIGIBLE_DROP = 15  # a mode this far below the best, and half a unit for each coordinate, has no weight
_CORESET_ROWS, _CORESET_ROWS_PER_PARAMETER = 600, 35  # the larger of the two is taken
_CORESET_ROUNDS = 3  # each has more pilots than the last
_CORESET_BIAS = 0.2  # the most that is accepted, in posterior standard deviations
_CHECKED_DRAWS = 40  # at which the density is computed on all rows
_PILOTS_PER_PARAMETER = 3  # beside that many, at which a coreset is matched
_FEW_ROWS = 100  # with no more than these, a curvature below 1 is not trusted


@frozen
class Draws:
    """Equally weighted draws, with their posterior, whose prior may have been narrowed."""

    posterior: Posterior
    positions: Floats  # (draws, size)
    effective: float  # how many independent draws they are worth
    sampler: str
    is_stuck: bool = False  # whether a longer run would be worth no more

    def central(self) -> Floats:
        """Return one position (1, size): the medians, or the best draw if those fall between two modes."""
        some = self.positions[:: max(1, len(self.positions) // _CHECKED_DRAWS)]
        candidates = np.r_[median(self.positions)[None], some]
        values = self.posterior.log_density(candidates)
        return candidates[[0 if values[0] > linear_quantiles(values, 0.25) else int(values.argmax())]]


def draw(posterior: Posterior, modes: Floats, count: int, seed: int) -> Draws:
    """Return `count` draws, narrowing the prior for as long as they collapse into a pole of the likelihood.

    `modes` are points of the likelihood, the best first.
    """
    while True:
        found = _draw_once(posterior, modes, count, np.random.default_rng(seed))
        if not posterior.has_collapsed(found.positions):
            return found
        posterior = posterior.narrowed()


def _draw_once(posterior: Posterior, modes: Floats, count: int, rng: np.random.Generator) -> Draws:
    """Return draws from all the rows if they are few, and otherwise from a coreset that is then checked."""
    mixture = _normal_approximations(posterior, posterior.positions(modes[:_MOST_MODES]))
    rows = max(_CORESET_ROWS, _CORESET_ROWS_PER_PARAMETER * mixture.size)
    if posterior.sample.rows <= 2 * rows:
        return _sample(posterior, mixture, count, rng)
    pilot_count = _PILOTS_PER_PARAMETER * mixture.size + _CHECKED_DRAWS
    pilots = mixture.draw(pilot_count, rng)
    pilots = pilots[np.isfinite(posterior.log_prior(pilots)[0])]
    for _ in range(_CORESET_ROUNDS):
        few = with_coreset(posterior, pilots, rows, rng)
        found = replace(_sample(few, mixture, count, rng), posterior=posterior)
        fresh = found.positions[rng.permutation(count)[:pilot_count]]
        # The old pilots stay, in case these draws have strayed to where the few rows mislead.
        pilots, checked = np.r_[fresh, pilots], fresh[:_CHECKED_DRAWS]
        # If the error falls evenly on the coordinates, it shifts each by this many standard deviations.
        bias = np.std(posterior.log_density(checked) - few.log_density(checked)) / np.sqrt(mixture.size)
        if bias < _CORESET_BIAS:
            return found
    return replace(found, effective=min(found.effective, 1 / bias**2))


def _sample(posterior: Posterior, mixture: Proposal, count: int, rng: np.random.Generator) -> Draws:
    """Return draws by importance sampling where that works, and otherwise by Hamiltonian Monte Carlo."""
    is_nearly_normal = posterior.sample.total_weights[0] > 2 * mixture.size**2
    is_worth_trying = mixture.size <= ADAPTED_UP_TO or is_nearly_normal
    if is_worth_trying and (found := importance_draws(posterior, mixture, count, rng)):
        return Draws(posterior, *found, "importance")
    from skewfit.inference.hamiltonian import hamiltonian_draws

    positions, effective, is_stuck = hamiltonian_draws(posterior, mixture, count, rng)
    return Draws(posterior, positions, effective, "hamiltonian", is_stuck)


def _normal_approximations(posterior: Posterior, centres: Floats) -> Proposal:
    """Return a mixture of Laplace's approximations at those modes that have any weight, the heaviest first.

    No direction gets a standard deviation above about 1, unless the rows are so many that they show it.
    """
    size, n, factors = centres.shape[1], posterior.sample.total_weights[0], []
    step, least = 1e-3 / np.sqrt(n), min(1.0, _FEW_ROWS / n)
    heights = posterior.log_density(centres)
    close = heights >= heights.max() - _NEGLIGIBLE_DROP - size / 2
    centres, heights = centres[close], heights[close]
    for centre in centres:
        gradients = posterior.with_gradient(centre + step * np.r_[np.zeros((1, size)), np.eye(size)])[1]
        curvature = (gradients[0] - gradients[1:]) / step
        values, vectors = symmetric_eigen((curvature + curvature.T) / 2)
        factors.append(vectors / np.sqrt(np.maximum(np.abs(values), np.where(values > 0, least, 1.0))))
    log_masses = heights + np.linalg.slogdet(np.array(factors))[1]
    order = np.argsort(-log_masses, kind="stable")
    # The approximations are rough, so square roots give the lesser modes more than they seem to deserve.
    masses = np.exp((log_masses[order] - log_masses.max()) / 2) + 1e-6
    return Proposal(masses / masses.sum(), centres[order], np.array(factors)[order])


# The coreset.

_BLOCK_VALUES = 30_000  # pilots times rows at a time, which fit the processor's cache
# This many pilots are moved up to this many times as far from their centre, to find the rows at an edge.
_FAR_PILOTS, _FAR_FACTOR = 24, 10.0
_MOST_BOOST = 30  # a row's chance grows as the square of its variation up to this many times the median
_CHANCE_ROUNDS, _TILT_STEPS = 10, 8  # of two iterations that settle in a few
_TOLERANCE = 0.01  # the error in log-likelihood that is not worth a change of weights


def with_coreset(posterior: Posterior, pilots: Floats, size: int, rng: np.random.Generator) -> Posterior:
    """Return the posterior on about `size` weighted rows, which match all rows at the `pilots`.

    Rows are drawn by how much their log-likelihoods vary among the pilots. Their weights are then tilted
    until the pilots' totals differ from each other just as they do on all the rows.
    """
    sample, weights = posterior.sample, posterior.sample.row_weights
    totals, variation = _totals_and_variation(posterior, pilots)
    # The square favours the rows that decide the curvature, and the median keeps the ordinary ones in.
    typical = np.median(variation) + 1e-300
    influence = weights * (typical + variation + np.minimum(variation / typical, _MOST_BOOST) * variation)
    # A third of the coreset goes to the rows at an edge, which are kept for certain.
    certain = np.zeros(sample.rows, dtype=bool)
    certain[np.argpartition(_far_variation(posterior, pilots), -size // 3)[-size // 3 :]] = True
    for _ in range(_CHANCE_ROUNDS):
        rate = max(size - certain.sum(), size / 2) / influence[~certain].sum()
        chances = np.where(certain, 1.0, np.minimum(rate * influence, 1.0))
        certain = chances == 1
    # Systematic sampling takes a row wherever the running sum of the chances passes a whole number.
    chosen = np.flatnonzero(np.diff(np.floor(np.r_[0, np.cumsum(chances)] + rng.random())))

    few = replace(posterior, sample=sample.take(chosen, None))
    terms, tilted = _centred_terms(few, pilots, slice(None)), weights[chosen] / chances[chosen]
    # Only the weight that a row carries for others may change. Newton's method finds the exponential tilt.
    borrowed = tilted - weights[chosen]
    for _ in range(_TILT_STEPS):
        jacobian = (terms * (tilted * borrowed)) @ terms.T
        jacobian += (_TOLERANCE**2 + 1e-13 * np.trace(jacobian)) * np.eye(len(pilots))
        tilt = borrowed * (np.linalg.solve(jacobian, totals - terms @ tilted) @ terms)
        tilted = tilted * np.exp(np.clip(tilt, -1, 1))
    return replace(few, sample=replace(few.sample, weights=tilted[None]))


def _far_variation(posterior: Posterior, pilots: Floats) -> Floats:
    """Return how much each row varies far beyond the pilots, where the rows at a steep edge stand out."""
    centre = np.median(pilots, axis=0)
    offsets = pilots[:_FAR_PILOTS] - centre
    stretch = np.minimum(_FAR_FACTOR, 1 / np.abs(offsets).max(axis=0).clip(1e-300, 1))
    return _totals_and_variation(posterior, centre + stretch * offsets)[1]


def _totals_and_variation(posterior: Posterior, pilots: Floats) -> tuple[Floats, Floats]:
    """Return each pilot's log-likelihood less their mean, and each row's standard deviation among them."""
    sample, block = posterior.sample, max(64, _BLOCK_VALUES // len(pilots))
    totals, variation = np.zeros(len(pilots)), np.empty(sample.rows)
    for rows in blocks(sample.rows, block):
        terms = _centred_terms(posterior, pilots, rows)
        totals += terms @ sample.row_weights[rows]
        variation[rows] = np.sqrt((terms * terms).mean(axis=0))
    return totals, variation


def _centred_terms(posterior: Posterior, pilots: Floats, rows: slice) -> Floats:
    """Return the rows' log-likelihoods (pilots, rows), each less its mean over the pilots."""
    terms = posterior.row_terms(pilots, rows, None)[0]
    return terms - terms.mean(axis=0)


# From the data to the summaries.

_ENOUGH_DRAWS = 100  # effective ones; an interval's end is then good to a quarter of a standard deviation
_LONGER = 4  # times as long a run is made unasked, and thinned, if they are fewer
_MOST_MORE = 20  # times as many draws is the most that a warning suggests
_BITS = 24  # that the rows keep, which is seven digits
# A lone column of more rows than this is grouped. A group is short in rank, and this narrow in asinh y.
_MOST_ROWS, _GROUP_WIDTH = 20_000, 0.004
_SHARPEST = 1e5  # a scale this far below the rows' has collapsed, since their rounding is not far beneath


@frozen
class PosteriorFit:
    """Draws in the user's units, and their summaries."""

    likelihood: Likelihood
    search: Search  # for the modes
    central: Floats  # (1, any): the point of the likelihood that stands for the draws
    values: Floats  # (draws, parameters)
    estimates: dict[str, Estimate]
    moments: dict[str, Estimate]
    sampling: Document  # how the draws were made, as a saved fit records it
    warnings: list[Caution]

    @property
    def keys(self) -> Keys:
        """The central model, as a model file has it."""
        return self.likelihood.keys(self.central)


@one_blas_thread()  # a sampler magnifies any difference in rounding
def fit_posterior(observations: Observations, model: Model, level: float, sampling: Sampling) -> PosteriorFit:
    """Search for the posterior's modes, draw from it, and summarise the draws with intervals at `level`."""
    model, count = replace(model, method="bayes"), sampling.draws or DEFAULT_DRAWS
    size = model.size(model.taken(observations))
    limits.SAMPLED_PARAMETERS.check(size)
    limits.DRAWN_VALUES.check(count * size)
    likelihood = model.checked_likelihood(observations)
    likelihood = replace(likelihood, sample=_grouped(_canonical(likelihood.sample)))
    # Starts follow the user's axes, and those too must not carry the last digits of the units.
    axes = np.eye(len(observations.names))
    found = search(replace(likelihood, units=replace(likelihood.units, of_y=axes)).strategy)
    posterior = likelihood.posterior(found)
    modes = found.maxima.points if len(found.maxima) else likelihood.starts().points
    posterior = tempered(likelihood, posterior, modes[:1])
    draws = draw(posterior, modes, count, sampling.seed)
    if sampling.draws is None and draws.effective < _ENOUGH_DRAWS and not draws.is_stuck:
        longer = draw(posterior, modes, _LONGER * count, sampling.seed)
        draws = replace(longer, positions=longer.positions[::_LONGER], effective=min(longer.effective, count))

    positions = draws.positions
    if observations.clusters is not None:
        positions = rescaled_draws(likelihood, draws.posterior, positions, level)
    points = draws.posterior.points(positions)
    values = likelihood.estimates(points)
    if not np.isfinite(values).all():
        raise FitError(
            "The posterior is too wide to hold in floating point. Add rows, or fit a smaller model."
        )
    if observations.clusters is not None and observations.is_regression:
        beta = values[:, : likelihood.units.offset.size]
        # The draws already have the width of Student's t for so many clusters, and the replicates do not.
        for_few = widening_for_few(observations, level)
        stretch = stretch_at_an_edge(likelihood, found, np.atleast_2d(np.cov(beta.T)) / for_few**2)
        beta[:] = (centre := np.median(beta, axis=0)) + (beta - centre) @ stretch.T
    estimates = {
        parameter.name: Estimate.of_draws(column, offset, level, parameter)
        for parameter, column, offset in zip(likelihood.parameters, values.T, likelihood.offsets, strict=True)
    }
    estimates = without_rare_tests(estimates, observations)
    labels, shifts = likelihood.moment_labels()
    moments = likelihood.moments(points)
    summaries = {
        label: Estimate.of_moment(column + shift, level, label.startswith(("sd", "kurtosis")))
        for label, column, shift in zip(labels, moments.T, shifts, strict=True)
    }
    means = moments[:, 0] if labels[:1] == ["mean"] else likelihood.error_moments(points)[:, 0, 0]
    report: Document = {"draws": count, "effective_draws": round(draws.effective), "seed": sampling.seed}
    report |= {"sampler": draws.sampler, **draws.posterior.prior_keys()}
    report["share_with_mean"] = float(np.isfinite(means).mean())
    warnings = draws.posterior.warnings(draws.positions)
    warnings += _few_draws_warnings(draws, size, 1 if sampling.draws else _LONGER)
    central, values = draws.posterior.points(draws.central()), values + likelihood.offsets
    return PosteriorFit(likelihood, found, central, values, estimates, summaries, report, warnings)


def _few_draws_warnings(draws: Draws, size: int, thinning: int) -> list[Caution]:
    """Return a warning if the draws are worth too few, with a number that should give twice enough."""
    if not draws.effective < _ENOUGH_DRAWS:
        return []
    count, factor = len(draws.positions), int(min(np.ceil(2 * _ENOUGH_DRAWS / draws.effective), _MOST_MORE))
    more = min(factor * max(thinning * count, 1_000), limits.DRAWN_VALUES.most // size)
    smaller = "a smaller model" + " or one with --copula st" * (draws.posterior.sample.d > 1)
    remedy = f"Use --draws {more}, or fit {smaller}." if more > count else f"Fit {smaller}."
    if draws.is_stuck:
        remedy = f"They stay in separate modes, so more would hardly help. Fit {smaller}."
    text = (
        f"The {count:,} draws are worth only {draws.effective:.0f} independent ones, so the posterior's "
        f"intervals are rough and may be too short. {remedy}"
    )
    return [Caution("few-draws", text)]


def _canonical(sample: Sample) -> Sample:
    """Return the rows rounded and sorted. A sampler is chaotic, so other units must give the same bits."""

    def rounded(values: Floats) -> Floats:
        fractions, exponents = np.frexp(np.round(values * 2**_BITS) / 2**_BITS)
        return np.ldexp(np.round(fractions * 2**_BITS) / 2**_BITS, exponents) + 0.0

    values = rounded(sample.values)
    order = np.lexsort(values[0])
    values = np.ascontiguousarray(values[:, :, order])
    weights = None if sample.weights is None else sample.weights[:, order]
    if weights is not None:
        weights = np.where(weights % 1 == 0, weights, weights.astype(np.float32))
    if sample.spans_constant:
        constant = np.linalg.lstsq(values[0, : sample.p].T, np.ones(sample.rows))[0]
    else:
        constant = rounded(sample.constant)
    return replace(sample, values=values, weights=weights, constant=constant, sharpest=_SHARPEST)


def _grouped(sample: Sample) -> Sample:
    """Return a long sorted column as the means of close neighbours, and any other sample as it is.

    The rows near either end stay alone, since they place an edge. The others' log densities are so nearly
    straight within a group that the posterior hardly changes.
    """
    if sample.rows <= _MOST_ROWS or sample.values.shape[1] > 2 or not sample.spans_constant:
        return sample
    is_first = np.diff(np.arcsinh(sample.y[0]) // _GROUP_WIDTH, prepend=-np.inf) > 0
    is_first[thinned(sample.rows, _MOST_ROWS // 2)] = True
    weights = np.add.reduceat(sample.row_weights, firsts := np.flatnonzero(is_first))
    means = np.add.reduceat(sample.values * sample.row_weights, firsts, axis=2) / weights
    return replace(sample, values=means, weights=weights[None])
