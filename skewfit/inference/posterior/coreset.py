"""A few weighted rows whose likelihood is that of all of them, over the region where the posterior lies."""

from dataclasses import replace

import numpy as np

from skewfit.models.posterior import Posterior
from skewfit.numerics.arrays import Floats

_BLOCK_VALUES = 30_000
_FAR, _FAR_PILOTS = 10.0, 24
_SLACK = 0.01  # the error in log-likelihood that is not worth a change of weights


def with_coreset(posterior: Posterior, pilots: Floats, size: int, rng: np.random.Generator) -> Posterior:
    """Rows are drawn by how much their terms vary among the `pilots`. Their weights are then tilted until
    the pilots' log-likelihoods differ just as they do on all the rows.
    """
    sample, weights = posterior.sample, posterior.sample.row_weights
    # Far beyond the pilots the rows at an edge stand out, though at the pilots they may not. All are kept.
    centre = np.median(pilots, axis=0)
    reach = np.minimum(_FAR, 1 / np.abs(pilots[:_FAR_PILOTS] - centre).max(axis=0).clip(1e-300, 1))
    exposure = _totals_and_spreads(posterior, centre + reach * (pilots[:_FAR_PILOTS] - centre))[1]
    totals, influence = _totals_and_spreads(posterior, pilots)
    # The square leans on the rows that decide the curvature, and the median keeps the plain ones in.
    typical = np.median(influence) + 1e-300
    influence = weights * (typical + influence + np.minimum(influence / typical, 30) * influence)
    certain = np.zeros(sample.rows, dtype=bool)
    certain[np.argpartition(exposure, -size // 3)[-size // 3 :]] = True
    for _ in range(10):
        rate = max(size - certain.sum(), size / 2) / influence[~certain].sum()
        chances = np.where(certain, 1.0, np.minimum(rate * influence, 1.0))
        certain = chances == 1
    chosen = np.flatnonzero(np.diff(np.floor(np.r_[0, np.cumsum(chances)] + rng.random())))

    few = replace(posterior, sample=replace(sample, values=np.ascontiguousarray(sample.values[:, :, chosen])))
    terms, shares = _centred_terms(few, pilots, slice(None)), weights[chosen] / chances[chosen]
    freedom = shares - weights[chosen]
    for _ in range(8):
        response = (terms * (shares * freedom)) @ terms.T
        response += (_SLACK**2 + 1e-13 * np.trace(response)) * np.eye(len(pilots))
        tilt = freedom * (np.linalg.solve(response, totals - terms @ shares) @ terms)
        shares = shares * np.exp(np.clip(tilt, -1, 1))
    return replace(few, sample=replace(few.sample, weights=shares[None]))


def _totals_and_spreads(posterior: Posterior, pilots: Floats) -> tuple[Floats, Floats]:
    """Each pilot's log-likelihood less their mean, and how much each row's term varies among them."""
    sample, block = posterior.sample, max(64, _BLOCK_VALUES // len(pilots))
    totals, spreads = np.zeros(len(pilots)), np.empty(sample.rows)
    for rows in (slice(start, start + block) for start in range(0, sample.rows, block)):
        terms = _centred_terms(posterior, pilots, rows)
        totals += terms @ sample.row_weights[rows]
        spreads[rows] = np.sqrt((terms * terms).mean(axis=0))
    return totals, spreads


def _centred_terms(posterior: Posterior, pilots: Floats, rows: slice) -> Floats:
    terms = posterior.row_terms(pilots, rows, None)[0]
    return terms - terms.mean(axis=0)
