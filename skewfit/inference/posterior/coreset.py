"""A coreset is a few weighted rows whose likelihood matches that of all rows, where the posterior lies.

The match is made at *pilots*, which are positions spread over that region.
"""

from dataclasses import replace

import numpy as np

from skewfit.models.posterior import Posterior
from skewfit.numerics.arrays import Floats, blocks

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
