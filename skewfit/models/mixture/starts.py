"""Starts for a mixture's search, from many ways to divide the rows.

A *division* is an array (K, rows) of memberships, and a batch of them is (divisions, K, rows). A few rounds
of EM for symmetric t components improve each division, at a small part of the cost of a Newton run. Only the
best distinct ones then become starts.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from typing import NamedTuple

import numpy as np

from skewfit.models.mixture.derivatives import Layout
from skewfit.models.specification import Specification
from skewfit.models.standardize import Units
from skewfit.numerics.arrays import Floats, Integers, blocks, lengths, unit_vectors
from skewfit.search.sample import Sample

# The effort. benchmarks/mixture_study.py measures how often a far longer search then finds a higher maximum.
_SEEDED_DIVISIONS, _ROUNDS, _KEPT = 24, 15, 8
_MOST_MOVES, _ROUNDS_AFTER_A_MOVE, _MOVES_KEPT = 40, 5, 4
_MOST_SLICED_AXES = 4
_SAME_DIVISION = 0.04  # two divisions are one if they disagree on less than this fraction of the rows
# Every start has these shapes. An alpha of 0 would be a stationary point.
_NU, _ALPHA = 8.0, 2.0
_MOST_VALUES = 60_000  # in one array of a batch of divisions, which then stays in the processor's cache


class _Groups(NamedTuple):
    """The symmetric components that a batch of divisions gives."""

    proportions: Floats  # (divisions, K)
    centres: Floats  # (divisions, K, d)
    whiteners: Floats  # (divisions, K, d, d)
    z: Floats  # (divisions, K, d, rows): the whitened residuals
    Q: Floats  # (divisions, K, rows)


@dataclass(frozen=True)
class Seeder:
    """A seeder makes starts from the first set of rows of a sample, whatever their order and units."""

    layout: Layout
    sample: Sample
    model: Specification
    units: Units

    def starts(self, effort: int = 1) -> Floats:
        """Return the points of the best divisions, with skews both ways for the first half of them."""
        divisions = np.concatenate([self._sliced(), self._seeded(effort * _SEEDED_DIVISIONS)])
        best = self._distinct(divisions[self._ranked(divisions, _ROUNDS)], effort * _KEPT)
        points = self.points(best)
        if not self.model.skewed:
            return points
        return np.concatenate([points, self.points(best[: max(1, len(best) // 2)], skew=-1.0)])

    def points(self, divisions: Floats, skew: float = 1.0, directions: Floats | None = None) -> Floats:
        """Return a point for each division, whose components have their rows' centre and scatter.

        Each is skewed as its rows are, or else along `directions` (K, d) of eta. A `skew` of -1 reverses it.
        """
        groups, d = self._groups(divisions), self.layout.d
        for _ in range(2):  # so that outliers do not widen the components
            groups = self._groups(divisions, groups)
        if directions is None:
            # This is a third moment in which no row counts for more than a few others.
            pulls = divisions * self._weights * (np.minimum(groups.Q, 4.0 * d) - d)
            pulls /= np.sqrt(1 + groups.Q / 4)
            axes = (groups.z @ pulls[..., None])[..., 0]
        else:
            axes = (directions[:, None] @ np.linalg.inv(groups.whiteners))[..., 0, :]
        axes = skew * self.model.skewed * unit_vectors(axes)

        # A skew normal with omega = 1 has this mean along its axis of skewness, and this standard deviation.
        mean = np.sqrt(2 / np.pi) * _ALPHA / np.hypot(1, _ALPHA)
        sd = np.sqrt(1 - mean**2)
        whiteners = (np.eye(d) - (1 - sd) * axes[..., None] * axes[..., None, :]) @ groups.whiteners
        xi = groups.centres - mean * np.linalg.solve(whiteners, axes[..., None])[..., 0]
        eta = _ALPHA * (axes[..., None, :] @ whiteners).reshape(-1, d)
        tau = np.full(len(eta), 1 / (self.model.fixed_nu or _NU))
        own = self.layout.single.pack(xi / self.sample.x[0, 0], whiteners, eta, tau)
        return self.layout.join(own, np.log(groups.proportions))

    # The first divisions.

    @cached_property
    def _weights(self) -> Floats:
        return np.asarray(self.sample.row_weights)

    @cached_property
    def _columns(self) -> Floats:
        """The user's own responses (d, rows), in an order and with signs that their units do not affect.

        Whitening shrinks the very directions in which groups lie apart, so distances are also taken in these.
        """
        columns = unit_vectors(self.units.of_y.T) @ self.sample.y
        skews = np.arcsinh(columns) ** 3 @ self._weights
        return (columns * np.copysign(1.0, skews)[:, None])[np.argsort(-np.abs(skews), kind="stable")]

    def _sliced(self) -> Floats:
        """Return divisions into slices along some axes: of equal weight, or smaller towards one end."""
        K, y = self.layout.components, self.sample.y
        axes = y if len(y) == 1 else np.r_[self._columns[:_MOST_SLICED_AXES], y[1:_MOST_SLICED_AXES]]
        positions = []
        for values in axes:
            places = np.unique(values, return_inverse=True)[1]
            counts = np.bincount(places, self._weights)
            ranks = ((np.cumsum(counts) - counts / 2) / counts.sum())[places]
            positions += [ranks, ranks**4, (1 - ranks) ** 4]
        labels = np.minimum(K * np.array(positions), K - 1).astype(int)
        return (labels[:, None] == np.arange(K)[:, None]).astype(float)

    def _seeded(self, count: int) -> Floats:
        """Return divisions by the nearest of K rows, which are drawn as k-means++ draws them.

        The random numbers are always the same, and so is the order of the rows that they choose from.
        """
        K, y = self.layout.components, self.sample.y
        order = np.argsort(np.sqrt(np.arange(1, len(y) + 1)) @ y, kind="stable")
        divisions = np.zeros((count if K > 1 else 0, K, self.sample.rows))
        for number, uniforms in enumerate(np.random.default_rng(0).random((len(divisions), K))):
            space, distances = (y, self._columns)[number % 2], np.empty((K, self.sample.rows))
            for k, uniform in enumerate(uniforms):
                # Chances in proportion to squared distances would go mostly to outliers under heavy tails.
                chances = self._weights * (distances[:k].min(axis=0) if k else 1.0)
                running = np.cumsum(chances[order])
                seed = order[np.searchsorted(running, uniform * running[-1])]
                distances[k] = lengths((space - space[:, [seed]]).T)
            # Rounded values often lie midway between two seeds, and rounding error must not choose for them.
            nearest = (distances * (1 + 1e-9 * np.arange(K)[:, None])).argmin(axis=0)
            divisions[number] = nearest == np.arange(K)[:, None]
        return divisions

    # Moves from a maximum.

    def reversed(self, point: Floats, memberships: Floats) -> Floats:
        """Return K copies of a point, each with one component's skew reversed about its rows' centre."""
        K, (own, log_proportions) = self.layout.components, self.layout.split(point)
        turned = self.layout.split(self.points(memberships[None], -1.0, self.layout.unpack(point).eta))[0]
        turned[:, -1] = own[:, -1]
        copies = np.where(np.eye(K, dtype=bool)[:, :, None], turned, own)
        return self.layout.join(copies, log_proportions.repeat(K, axis=0))

    def relocated(self, memberships: Floats) -> Floats:
        """Return the points of the best of the `_relocations` that differ from these memberships."""
        # They grow as the square of the components, so one round first thins out very many.
        if len(moved := self._relocations(memberships)) > _MOST_MOVES:
            moved = moved[self._ranked(moved.copy(), 1)[:_MOST_MOVES]]
        moved = moved[self._ranked(moved, _ROUNDS_AFTER_A_MOVE)]
        return self.points(self._distinct(np.concatenate([memberships[None], moved]), _MOVES_KEPT + 1)[1:])

    def _relocations(self, memberships: Floats) -> Floats:
        """Return divisions in which one component gives up its rows, and takes a part of another's.

        That part is a half along the other's longest axis, or else its outermost rows.
        """
        groups, divisions = self._groups(memberships[None]), []
        longest = np.linalg.svd(groups.whiteners[0]).U[:, :, -1]
        halves = (longest[:, None] @ groups.z[0])[:, 0] > 0
        outermost = groups.Q[0] > 2.0 * self.layout.d + 1
        for moved, split in permutations(range(self.layout.components), 2):
            rest = np.insert(without(memberships, moved), moved, 0.0, axis=0)
            for part in (halves[split], outermost[split]):
                division = rest.copy()
                division[moved], division[split] = rest[split] * part, rest[split] * ~part
                divisions.append(division)
        return np.array(divisions)

    # EM for symmetric components.

    def _groups(self, divisions: Floats, earlier: _Groups | None = None) -> _Groups:
        """Return the components of each division. Rows far out in the `earlier` ones count for less."""
        y, d, weights = self.sample.y, self.layout.d, divisions * self._weights
        counts = weights.sum(axis=2)
        if earlier is not None:
            weights = weights * ((_NU + d) / (_NU + earlier.Q))
        centres = weights @ y.T / (weights.sum(axis=2)[..., None] + 1e-12)
        residuals = y - centres[..., None]
        scatter = (residuals * weights[:, :, None]) @ residuals.mT
        if self.sample.extras:
            squares = weights @ (self.sample.values[0, -d:] ** 2 / 3).T
            scatter += (self.units.dual.T * squares[:, :, None]) @ self.units.dual
        # A few rows' worth of the pooled scatter keeps a component on few rows, or on none, from collapsing.
        pooled = scatter.sum(axis=1, keepdims=True) / self._weights.sum()
        pooled += 1e-12 * (1 + np.trace(pooled, axis1=2, axis2=3))[..., None, None] * np.eye(d)
        Omega = (scatter + pooled) / (counts + 1)[..., None, None]
        whiteners = np.linalg.inv(np.linalg.cholesky(Omega))
        z = whiteners @ residuals
        proportions = (counts + 1) / (counts + 1).sum(axis=1, keepdims=True)
        return _Groups(proportions, centres, whiteners, z, np.einsum("skjn,skjn->skn", z, z))

    def _ranked(self, divisions: Floats, rounds: int) -> Integers:
        """Improve the divisions in place by rounds of EM, and return their order, the likeliest first."""
        values = np.empty(len(divisions))
        for part in blocks(len(divisions), _MOST_VALUES // (divisions[0].size * self.layout.d)):
            groups = None
            for _ in range(rounds):
                groups = self._groups(divisions[part], groups)
                factors = np.log(groups.proportions) + np.linalg.slogdet(groups.whiteners)[1]
                logs = factors[..., None] - (_NU + self.layout.d) / 2 * np.log(1 + groups.Q / _NU)
                top = logs.max(axis=1, keepdims=True)
                total = np.exp(logs - top, out=divisions[part]).sum(axis=1, keepdims=True)
                divisions[part] /= total
            values[part] = (top + np.log(total))[:, 0] @ self._weights  # the log-likelihood, less a constant
        return np.argsort(-values, kind="stable")

    def _distinct(self, divisions: Floats, most: int) -> Floats:
        """Return the first `most` divisions that differ from all before them by more than their labels."""
        kept, weights = divisions[:1], self._weights / self._weights.sum()
        for division in divisions[1:]:
            if len(kept) == most:
                break
            # Each of its components is set against the nearest one of a division that is kept.
            gaps = np.abs(kept[:, :, None] - division) @ weights
            if gaps.min(axis=1).sum(axis=1).min() / 2 > _SAME_DIVISION:
                kept = np.concatenate([kept, division[None]])
        return kept


def without(memberships: Floats, component: int) -> Floats:
    """Return the division (K - 1, rows) in which one component's rows go to the others."""
    rest = np.delete(memberships, component, axis=0)
    return rest / rest.sum(axis=0)
