"""Weighted least squares on standardised rows, from which every family makes its starts."""

from typing import Self

import numpy as np

from skewfit.frozen import frozen
from skewfit.numerics.arrays import Floats, Integers
from skewfit.search.sample import Sample

_ROBUST_TAU = 0.3  # 1/nu of the robust fit, where nu is free


@frozen
class SymmetricFit:
    """A weighted least-squares fit of the responses, with the scatter of its residuals."""

    sample: Sample
    weights: Floats  # (rows,), adding up to 1
    beta: Floats  # (p, d)
    whitener: Floats  # (d, d): the inverse of the scatter's Cholesky factor
    z: Floats  # (d, rows): whitened residuals
    tau: float  # 1/nu, of the tails that go with the weights

    @classmethod
    def weighted(cls, sample: Sample, weights: Floats, tau: float = 0.0) -> Self:
        """Return the fit with these weights (rows,), which need not add up to 1."""
        x, y, weights = sample.x, sample.y, weights / weights.sum()
        gram = (x * weights) @ x.T
        # The ridge matters only where a subsample has lost a rare level.
        beta = np.linalg.solve(gram + np.diag(1e-12 * np.diag(gram) + 1e-15), (x * weights) @ y.T)
        residuals = y - beta.T @ x
        scatter = (residuals * weights) @ residuals.T
        whitener = np.linalg.inv(np.linalg.cholesky(scatter + np.diag(1e-12 * np.diag(scatter) + 1e-18)))
        return cls(sample, weights, beta, whitener, whitener @ residuals, tau)

    @classmethod
    def preliminary(cls, sample: Sample, fixed_nu: float | None = None) -> list[Self]:
        """Return least squares for light tails, and then a robust fit for heavy ones, unless nu = ∞.

        The robust weights are those of the t regression with nu = 2 that standardised the sample.
        """
        light, heavy = (0.0, _ROBUST_TAU) if fixed_nu is None else (1 / fixed_nu, 1 / fixed_nu)
        fits = [cls.weighted(sample, sample.row_weights, light)]
        if heavy:
            fits.append(cls.weighted(sample, sample.row_weights / (2 + (sample.y**2).sum(axis=0)), heavy))
        return fits


# *Rival* fits are regressions that follow only some of the rows (Rousseeuw and Van Driessen 2006).
#
# Where up to half of the rows lie off the line, above all at high leverage, the best maximum often follows
# the others with very heavy tails. No reweighting of least squares gets there.

_RIVAL_TAU = 1.5  # 1/nu of a rival start: tails heavy enough to ignore half of the rows
_ROWS_PER_TERM = 8  # with fewer, any p rows are a large part and make a pole
_MOST_ROWS = 600  # enough to tell lines apart, since the search refines them on all rows
_FRACTIONS = (0.3, 0.5)  # of the rows that a fit follows
# Random sets of p rows: at most, and within budgets for the work and for the residuals that are held.
_MOST_TRIES, _MOST_WORK, _MOST_RESIDUALS = 300, 3e8, 1e6
# For each fraction: the candidates that are refined, the steps that each takes, and the fits that are kept.
_REFINED, _STEPS, _KEPT = 10, 6, 2
_LEAST_PARTING = 2  # a new fit's median squared distance from each other one, in units of its own scatter
_LEAST_SCATTER = 1e-11  # a fit with less is exact on its rows, and would lead only to a pole
_RESCALINGS = 3  # of the scatter by which several responses' closest rows are chosen
_FADING = 30  # the squared distance over which a row's weight falls by e: the scatter is of the closest rows


def rival_fits(sample: Sample, fixed_nu: float | None = None) -> list[SymmetricFit]:
    """Return a few fits that differ, each with the weights and the scale of the rows that it follows."""
    p, d, tau = sample.p, sample.d, 1 / fixed_nu if fixed_nu else _RIVAL_TAU
    if not tau or p == sample.spans_constant or sample.rows < _ROWS_PER_TERM * (p + d - 1):
        return []
    # The rows are taken evenly by weight, in an order that no change of units affects.
    order = np.argsort((sample.y**2).sum(axis=0), kind="stable")
    running, n = np.cumsum(sample.row_weights[order]), min(sample.rows, max(_MOST_ROWS, _ROWS_PER_TERM * p))
    rows = order[np.searchsorted(running, (np.arange(n) + 0.5) / n * running[-1])]
    x, y = sample.x[:, rows].T, sample.y[:, rows].T
    if not (tries := int(min(_MOST_TRIES, _MOST_WORK / (n * p * p), _MOST_RESIDUALS / (n * d)))):
        return []
    picks = np.random.default_rng(0).integers(n, size=(tries, p))
    candidates = np.concatenate([_solved(x[picks], y[picks]), _solved(*_halves(x, y, tries // 3))])

    found: list[tuple[Floats, Floats]] = []
    for fraction in _FRACTIONS:
        count = max(int(fraction * n), 2 * (p + d))
        volumes = np.linalg.det(_closest(x, y, candidates, count)[1])
        betas = candidates[np.argsort(volumes, kind="stable")[:_REFINED]]
        for _ in range(_STEPS):
            closest = _closest(x, y, betas, count)[0]
            betas = _solved(x[closest], y[closest], betas)
        scatters, most = _closest(x, y, betas, count)[1], len(found) + _KEPT
        for k in np.argsort(np.linalg.det(scatters), kind="stable"):
            partings = (np.median(_squares(x @ (betas[k] - other), scatters[k])) for other, _ in found)
            is_new = all(parting > _LEAST_PARTING for parting in partings)
            if is_new and np.linalg.eigvalsh(scatters[k])[0] > _LEAST_SCATTER and len(found) < most:
                found.append((betas[k], scatters[k]))
    return [_following(sample, *fit, tau) for fit in found]


def _halves(x: Floats, y: Floats, most: int) -> tuple[Floats, Floats]:
    """Return the low, middle and high half of the rows by each covariate.

    They are candidates too, because with many terms no p random rows are all on one line.
    """
    n = len(x)
    ranks = np.argsort(x, axis=0, kind="stable").T[:most]
    rows = np.concatenate([ranks[:, start : start + n // 2] for start in (0, n // 4, n - n // 2)])
    return x[rows], y[rows]


def _solved(x: Floats, y: Floats, before: Floats | float = 0.0) -> Floats:
    """Return least squares on each set of rows. What they leave open, as an absent level, stays `before`."""
    return np.linalg.solve(x.mT @ x + 1e-8 * np.eye(x.shape[2]), x.mT @ y + 1e-8 * before)


def _squares(residuals: Floats, scatter: Floats) -> Floats:
    """Return the squared Mahalanobis distances of the residuals, over the number of responses."""
    return np.einsum("...k,...k->...", residuals @ np.linalg.inv(scatter), residuals) / scatter.shape[-1]


def _closest(x: Floats, y: Floats, betas: Floats, count: int) -> tuple[Integers, Floats]:
    """Return each beta's `count` closest rows and their scatter, by which closeness is itself measured."""
    residuals, d = y - x @ betas, y.shape[1]
    scatters = np.eye(d)[None]
    for _ in range(1 if d == 1 else _RESCALINGS):
        rows = np.argpartition(_squares(residuals, scatters), count - 1, axis=1)[:, :count]
        near = np.take_along_axis(residuals, rows[:, :, None], axis=1)
        scatters = near.mT @ near / count
        scatters += 1e-12 * np.eye(d) * (1 + np.trace(scatters, axis1=1, axis2=2))[:, None, None]
    return rows, scatters


def _following(sample: Sample, beta: Floats, scatter: Floats, tau: float) -> SymmetricFit:
    """Return the weighted fit of the whole sample that follows the rows near `beta`."""
    squares = _squares((sample.y - beta.T @ sample.x).T, scatter)
    weights = sample.row_weights * np.exp(-np.minimum(squares / _FADING, 40))  # none may underflow
    return SymmetricFit.weighted(sample, weights, tau)
