"""Least absolute deviations, by a primal-dual interior-point method (Portnoy and Koenker 1997).

The dual gives each row a sign from -1 to 1, such that the signs are uncorrelated with every term. A row that
is known only to within a half-width is spread evenly over it, which rounds the corner of its loss.
"""

import numpy as np

from skewfit.numerics.arrays import Floats, Integers, blocks, weighted_quantiles

_GAP, _MOST_STEPS = 1e-9, 100  # the first is in typical residuals, and about 12 steps reach it
_TO_THE_EDGE = 0.9995  # of the longest step that stays inside the bounds
_RIDGE = 1e-14  # holds still the directions in which the solution is not unique
_FEW_ROWS, _FEW_ROWS_PER_TERM = 5_000, 600  # with which a pilot saves nothing
MANY_LEVELS = 20  # from which it pays to use their zeros


class Gram:
    """Weighted sums of the outer products of x (terms, rows). Many dummies at its start cost little."""

    def __init__(self, x: Floats) -> None:
        self.levels, self.codes, self.values = 0, np.zeros(x.shape[1], dtype=int), np.zeros(x.shape[1])
        for term in x if len(x) > MANY_LEVELS else ():
            if self.values[rows := np.flatnonzero(term)].any():
                break
            self.codes[rows], self.values[rows] = self.levels, term[rows]
            self.levels += 1
        self.others = x[self.levels :]

    def __call__(self, weights: Floats) -> Floats:
        others, k = self.others, self.levels
        dense = sum((others[:, rows] * weights[rows]) @ others[:, rows].T for rows in blocks(len(weights)))
        if not k:
            return np.asarray(dense)
        weighted = weights * self.values
        sums = np.array([np.bincount(self.codes, weighted * term, k) for term in (self.values, *others)])
        return np.block([[np.diag(sums[0]), sums[1:].T], [sums[1:], dense]])


def distinct_rows(columns: Floats) -> tuple[Integers, Integers]:
    """Return a place for each distinct row of `columns` (any, rows), and which of them each row is."""
    mixed = sum(column * np.sin(place) for place, column in enumerate(columns, 1))
    values, codes = np.unique(mixed, return_inverse=True)
    places = np.empty(len(values), dtype=int)
    places[codes] = np.arange(len(codes))
    return places, codes


def typical_size(values: Floats, weights: Floats, least: float = 0.0) -> float:
    """Return the median size of those values that are larger than `least`, or of some of very many, or 0."""
    rows = np.flatnonzero(np.abs(values) > least)
    rows = rows[:: len(rows) // _FEW_ROWS + 1]
    return float(weighted_quantiles(np.abs(values[None, rows]), weights[rows], 0.5)[0]) if len(rows) else 0.0


def median_regression(x: Floats, y: Floats, weights: Floats, half_widths: Floats) -> tuple[Floats, Floats]:
    """Return the coefficients and the rows' signs, for x (terms, rows) that is about orthonormal.

    Where many coefficients do equally well, they are from the inside of that set, and not from a corner.
    """
    p, n = x.shape
    if not p:
        return np.zeros(0), np.sign(y)
    if not half_widths.any() and len(distinct_rows(x[:, : 4 * p])[0]) <= p:
        places, codes = distinct_rows(x)
        if len(places) == p:
            medians, signs = _group_medians(codes, y, weights)
            return np.linalg.solve(x[:, places].T, medians), signs
    if n < max(_FEW_ROWS, _FEW_ROWS_PER_TERM * p):
        return _interior_point(x, y, weights, half_widths)

    # A pilot on some of the rows settles the signs of most. Those of each sign then act as one heavy row.
    size, reach = 4 * np.sqrt(p * n), np.sqrt(np.einsum("kn,kn->n", x, x) / p + 1e-300)
    chances = (reach * reach + 1) * weights * (size / 2 / n / np.median(weights[:: n // 1000]))
    some = np.flatnonzero(np.random.default_rng(0).random(n, dtype=np.float32) < chances)
    counts = weights[some] / np.minimum(chances[some], 1)
    residuals = y - _interior_point(x[:, some], y[some], counts, half_widths[some])[0] @ x
    distances = (np.abs(residuals) - half_widths) / reach
    share, is_near, noise = 3 * np.sqrt(p / size), np.zeros(n, dtype=bool), 1e-6 * np.abs(y[some]).mean()
    while True:
        is_near |= distances <= np.quantile(distances[some], min(share, 1)) + noise
        near, signs = np.flatnonzero(is_near), np.sign(residuals)
        signs[near] = 0
        rows = np.vstack([x[:, near], y[near], half_widths[near]])
        places, codes = distinct_rows(rows)
        rows, counts = rows[:, places], np.bincount(codes, weights[near])
        for side in (weights * (signs > 0), weights * (signs < 0)):
            if total := side.sum():
                rows, counts = np.c_[rows, np.r_[x @ side, y @ side, 0] / total], np.r_[counts, total]
        solve = median_regression if len(counts) < n / 2 else _interior_point
        beta, found = solve(np.ascontiguousarray(rows[:p]), rows[p].copy(), counts, rows[p + 1].copy())
        if not (is_wrong := (signs * (y - beta @ x) < half_widths) & ~is_near).any():
            signs[near] = found[codes]
            return beta, signs
        if is_wrong.mean() < share:
            is_near |= is_wrong
        share *= 1.5


def _group_medians(codes: Integers, y: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return each group's usual median, and the signs. Rows that equal it share what balances the others."""
    groups = np.split(np.argsort(codes.astype(np.uint16), kind="stable"), np.bincount(codes).cumsum()[:-1])
    if np.ptp(weights):
        medians = np.array([weighted_quantiles(y[None, rows], weights[rows], 0.5)[0] for rows in groups])
    else:
        medians = np.array([np.median(y[rows]) for rows in groups])
    signs = np.sign(y - medians[codes])
    excess, tied = np.bincount(codes, weights * signs), np.bincount(codes, weights * (signs == 0))
    return medians, np.where(signs, signs, -(excess / np.maximum(tied, 1e-300))[codes])


def _interior_point(x: Floats, y: Floats, weights: Floats, half_widths: Floats) -> tuple[Floats, Floats]:
    """Solve the problem by Mehrotra's predictor and corrector.

    Each residual is its positive less its negative part, and each part is paired with the room that the
    row's sign has on that side. At the solution, one of every pair is 0.
    """
    (p, n), total, sides = x.shape, weights.sum(), np.array([[-1.0], [1.0]])
    beta, room, cap = np.zeros(p), np.ones((2, n)), typical_size(y, weights) or 1.0
    parts, gram = np.maximum(-sides * y, 0) + cap, Gram(x)
    for _ in range(_MOST_STEPS):
        residuals, signs, gap = y - beta @ x, (room[1] - room[0]) / 2, ((parts * room) @ weights).sum()
        if gap < _GAP * max(np.minimum(np.abs(residuals), cap) @ weights / total, _GAP * cap):
            break
        ratios = parts / room
        ease = 1 / (half_widths + ratios[0] + ratios[1])
        matrix = gram(weights * ease)
        matrix.flat[:: p + 1] += _RIDGE * matrix.diagonal().max()
        targets = np.zeros((2, n))
        for is_corrector in (False, True):
            wanted = residuals - half_widths * signs + targets[1] - targets[0]
            step = np.linalg.solve(matrix, x @ (weights * (ease * wanted + signs)))
            of_room = sides * (ease * (wanted - step @ x))
            of_parts = targets - parts - ratios * of_room
            dual = _TO_THE_EDGE / max(-(of_room / room).min(), _TO_THE_EDGE)
            primal = _TO_THE_EDGE / max(-(of_parts / parts).min(), _TO_THE_EDGE)
            new_room, new_parts = room + dual * of_room, parts + primal * of_parts
            if not is_corrector:
                shrinking = ((new_parts * new_room) @ weights).sum() / gap
                targets = (shrinking**3 * gap / (2 * total) - of_room * of_parts) / room
        beta, room, parts = beta + primal * step, new_room, new_parts
    return beta, (room[1] - room[0]) / 2
