"""Regressions that follow a part of the rows, whatever the rest do (Rousseeuw and Van Driessen 2006).

Where up to half of the rows lie off the line, above all at high leverage, the best maximum often follows the
others with very heavy tails. No reweighting of least squares gets there.
"""

import numpy as np

from skewfit.models.symmetric_fits import SymmetricFit
from skewfit.numerics.arrays import Floats
from skewfit.search.sample import Sample

RIVAL_TAU = 1.5
_ROWS_PER_TERM = 8  # with fewer, any p rows are a large part and make a pole
_MOST_ROWS = 600
_SHARES = (0.3, 0.5)
_REFINED, _STEPS, _KEPT = 10, 6, 4


def rival_fits(sample: Sample) -> list[SymmetricFit]:
    """The few that differ, each with the weights and the scale of the rows that it follows."""
    p, d = sample.p, sample.d
    if p == sample.spans_constant or sample.rows < _ROWS_PER_TERM * (p + d - 1):
        return []
    # Evenly by weight, in an order that no change of units affects.
    order = np.argsort((sample.y**2).sum(axis=0), kind="stable")
    running, n = np.cumsum(sample.row_weights[order]), min(sample.rows, max(_MOST_ROWS, _ROWS_PER_TERM * p))
    rows = order[np.searchsorted(running, (np.arange(n) + 0.5) / n * running[-1])]
    x, y = sample.x[:, rows].T, sample.y[:, rows].T
    if not (tries := int(min(300, 3e8 / (n * p * p), 1e6 / (n * d)))):
        return []
    picks = np.random.default_rng(0).integers(n, size=(tries, p))
    candidates = np.concatenate([_solved(x[picks], y[picks]), _solved(*_halves(x, y, tries // 3))])

    found: list[tuple[Floats, Floats]] = []
    for share in _SHARES:
        count = max(int(share * n), 2 * (p + d))
        betas = candidates[
            np.argsort(np.linalg.det(_closest(x, y, candidates, count)[1]), kind="stable")[:_REFINED]
        ]
        for _ in range(_STEPS):
            closest = _closest(x, y, betas, count)[0]
            betas = _solved(x[closest], y[closest], betas)
        scatters, room = _closest(x, y, betas, count)[1], len(found) + _KEPT // len(_SHARES)
        for k in np.argsort(np.linalg.det(scatters), kind="stable"):
            is_new = all(np.median(_squares(x @ (betas[k] - other), scatters[k])) > 2 for other, _ in found)
            if is_new and np.linalg.eigvalsh(scatters[k])[0] > 1e-11 and len(found) < room:
                found.append((betas[k], scatters[k]))
    return [_following(sample, *fit) for fit in found]


def _halves(x: Floats, y: Floats, most: int) -> tuple[Floats, Floats]:
    """The low, middle and high half by each covariate. With many terms, no p random rows are all sound."""
    n = len(x)
    ranks = np.argsort(x, axis=0, kind="stable").T[:most]
    rows = np.concatenate([ranks[:, start : start + n // 2] for start in (0, n // 4, n - n // 2)])
    return x[rows], y[rows]


def _solved(x: Floats, y: Floats, before: Floats | float = 0.0) -> Floats:
    """Least squares on each set of rows. What they leave open, such as an absent level, stays `before`."""
    return np.linalg.solve(x.mT @ x + 1e-8 * np.eye(x.shape[2]), x.mT @ y + 1e-8 * before)


def _squares(residuals: Floats, scatter: Floats) -> Floats:
    """In units of `scatter`, for each response."""
    return np.einsum("...k,...k->...", residuals @ np.linalg.inv(scatter), residuals) / scatter.shape[-1]


def _closest(x: Floats, y: Floats, betas: Floats, count: int) -> tuple[np.ndarray, Floats]:
    """For each beta, its `count` closest rows and their scatter, by which several responses are measured."""
    residuals, d = y - x @ betas, y.shape[1]
    scatters = np.eye(d)[None]
    for _ in range(1 if d == 1 else 3):
        rows = np.argpartition(_squares(residuals, scatters), count - 1, axis=1)[:, :count]
        near = np.take_along_axis(residuals, rows[:, :, None], axis=1)
        scatters = near.mT @ near / count
        scatters += 1e-12 * np.eye(d) * (1 + np.trace(scatters, axis1=1, axis2=2))[:, None, None]
    return rows, scatters


def _following(sample: Sample, beta: Floats, scatter: Floats) -> SymmetricFit:
    squares = _squares((sample.y - beta.T @ sample.x).T, scatter)
    return SymmetricFit.weighted(
        sample, sample.row_weights * np.exp(-np.minimum(squares / 30, 40)), RIVAL_TAU
    )
