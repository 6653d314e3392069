"""A mixture's log-likelihood summed over rows, with its exact gradient and Hessian.

By Louis's (1982) identity, these are the components' own derivatives with the rows weighted by their
memberships, plus, in the Hessian, the variance of each row's score over the components that it may have come
from. The skew t's `weighted_sum` supplies the first part, and `Mixtures.penalized` adds the second.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from skewfit.models.mixture.penalties import (
    component_penalty,
    log_sharpness,
    proportion_penalty,
    tie_discounts,
)
from skewfit.models.skew_t.derivatives import weighted_sum
from skewfit.models.skew_t.parametrization import Parametrization, Point
from skewfit.models.skew_t_family.likelihood import RowTerms, skewed_terms, skewing_for, symmetric_terms
from skewfit.models.specification import Specification
from skewfit.numerics.arrays import Floats, Integers, blocks
from skewfit.numerics.log_t import LogT, log_constant, log_t
from skewfit.numerics.newton import Jet
from skewfit.numerics.special import LOG_2, log_sum
from skewfit.search.sample import Sample


class Layout:
    """The layout of points and steps for K components of d responses: see `layout_for`.

    A *point* is the K components' own points (see `skew_t/parametrization.py`), each with a copy of the
    shared tau, and then the K log proportions. A *step* is each component's (B, S, h), then K - 1 contrasts
    of the log proportions, and last tau, where Newton's method expects a coordinate with a bound.
    """

    def __init__(self, components: int, d: int) -> None:
        self.components, self.d = components, d
        self.single = Parametrization(1, d)  # the layout of one component
        own = self.single.size - 1
        self.size = components * own + components
        self.of_proportions = slice(components * own, self.size - 1)
        # An orthonormal basis of the contrasts treats all the components alike.
        self.contrasts = np.linalg.qr(np.ones((components, 1)), mode="complete").Q[:, 1:]
        # This takes a step to each component's own step, followed by the change in its log proportion.
        expansion = np.zeros((components, own + 2, self.size))
        expansion[:, :own] = np.eye(components * own, self.size).reshape(components, own, self.size)
        expansion[:, own, -1] = 1.0
        expansion[:, -1, self.of_proportions] = self.contrasts
        self.expansion = expansion.reshape(-1, self.size)  # (K × (single.size + 1), size)

    def split(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the components' own points (members × K, any), and the log proportions (members, K)."""
        own, log_proportions = points[:, : -self.components], points[:, -self.components :]
        return own.reshape(len(points) * self.components, own.shape[1] // self.components), log_proportions

    def join(self, own: Floats, log_proportions: Floats) -> Floats:
        """Invert `split`. The proportions are scaled to a sum of 1."""
        flat = own.reshape(len(log_proportions), self.components * own.shape[-1])
        return np.concatenate([flat, log_proportions - log_sum(log_proportions)[:, None]], axis=1)

    def unpack(self, points: Floats) -> Point:
        """Return the parts of every component of every point, each with a first axis of members × K."""
        return self.single.unpack(self.split(points)[0])

    def tau(self, points: Floats) -> Floats:
        return points[:, -self.components - 1]

    def move(self, points: Floats, steps: Floats) -> Floats:
        own, log_proportions = self.split(points)
        each = (steps @ self.expansion.T).reshape(len(own), self.single.size + 1)
        changes = each[:, -1].reshape(log_proportions.shape)
        return self.join(self.single.move(own, each[:, :-1]), log_proportions + changes)

    def reordered(self, points: Floats, orders: Integers) -> Floats:
        """Return the points with their components in the `orders` (members, K)."""
        own, log_proportions = self.split(points)
        places = orders + self.components * np.arange(len(points))[:, None]
        return self.join(own[places], np.take_along_axis(log_proportions, orders, axis=1))


layout_for = cache(Layout)


# So many rows of all components are worked on at once, which keeps the temporaries in the processor's cache.
BLOCK_VALUES = 24_000


@dataclass(frozen=True)
class Mixtures:
    """A batch of points, ready to be evaluated on rows.

    The rows' `values` are (members or 1, columns, rows), as a `Sample` has them: a constant, the responses,
    and then the cells of each response if any value is tied. `axes` has a unit of each response.
    """

    layout: Layout
    points: Floats
    model: Specification
    axes: Floats

    @cached_property
    def at(self) -> Point:
        """The parts of every component of every member."""
        return self.layout.unpack(self.points)

    @cached_property
    def sharpness(self) -> list[Jet]:
        """For each response, the log of every component's sharpness along it."""
        return [log_sharpness(self.layout.single, self.at, axis) for axis in self.axes]

    @cached_property
    def _maps(self) -> Floats:
        """The matrices (members, K, d + 1, 1 + d) that take a row to each component's (z, L)."""
        d = self.layout.d
        return self.at.residual_maps().reshape(len(self.points), -1, d + 1, d + 1)

    @cached_property
    def _log_factors(self) -> Floats:
        """The log of each component's proportion times its density's constant, as (members × K, 1)."""
        constant = log_constant(self.at.tau, self.layout.d)[:, 0] + self.model.skewed * LOG_2
        log_proportions = self.layout.split(self.points)[1].ravel()
        return (constant + np.linalg.slogdet(self.at.whitener)[1] + log_proportions)[:, None]

    def rows(self, values: Floats) -> "Rows":
        """Return how the rows lie under each member."""
        single, d, n = self.layout.single, self.layout.d, values.shape[-1]
        mapped = (self._maps @ values[:, None, : d + 1]).reshape(-1, d + 1, n)
        z, L, tau = mapped[:, :-1], mapped[:, -1], self.at.tau[:, None]
        Q = np.einsum("mkn,mkn->mn", z, z)
        kappa = tau / (1 + d * tau)

        def skewing(t: Floats) -> LogT:
            if len(self.points) > 1:
                return log_t(t, kappa)
            # One member's components share their nu, and so can share a table.
            shared = skewing_for(kappa[0, 0], t.size, np.abs(t).max())(t.reshape(1, -1))
            return LogT(*(part.reshape(t.shape) for part in shared))

        terms = skewed_terms(Q, L, tau, d, skewing) if self.model.skewed else symmetric_terms(Q, tau, d)

        # The part of the score in tau that comes from the constant is the same in every component. It has
        # no variance over them, and is left out.
        scores = np.zeros((len(z), single.size + 1, n))
        scores[:, single.B] = -2 * terms.Q[:, None] * z
        scores[:, single.S] = terms.Q[:, None] * z[:, single.rows] * z[:, single.columns]
        scores[:, single.S] *= single.pair_weights[:, None]
        scores[:, single.S] += (single.rows == single.columns)[:, None] / 2
        scores[:, -2], scores[:, -1] = terms.t, 1.0
        if terms.in_L is not None:
            scores[:, single.B] -= terms.in_L[0][:, None] * self.at.slant()[:, :, None]
            scores[:, single.h] = terms.in_L[0][:, None] * z

        shape, discounts = (len(self.points), self.layout.components, n), []
        log_terms = (terms.value + self._log_factors).reshape(shape)
        for response, cells in enumerate(values[:, d + 1 :].transpose(1, 0, 2)):
            # A few chance ties among many rows must not cost what rounded rows do.
            sharpness, tied = self.sharpness[response], np.flatnonzero(cells.any(axis=0))
            some = tied if len(tied) < n / 4 else slice(None)
            discount, slope, bend = tie_discounts(
                cells[:, None, some], sharpness.value.reshape(*shape[:2], 1)
            )
            log_terms[:, :, some] -= discount
            scores[:, :-1, some] -= sharpness.gradient[:, :, None] * np.concatenate(slope)[:, None]
            discounts.append((some, slope, bend))
        top = log_terms.max(axis=1, keepdims=True)
        # Subnormal numbers are slow.
        parts = np.exp(np.maximum(log_terms - top, -300.0))
        total = parts.sum(axis=1, keepdims=True)
        return Rows((top + np.log(total))[:, 0], parts / total, terms, scores, discounts)

    def penalty(self) -> Floats:
        """Return each member's penalty, apart from the discounts of tied rows."""
        each = component_penalty(self.layout.single, self.layout.components, self.at, self.model).value
        log_proportions = self.layout.split(self.points)[1]
        return each.reshape(log_proportions.shape).sum(axis=1) + proportion_penalty(log_proportions)

    def penalized(self, sample: Sample, owners: Integers) -> Jet:
        """Return each member's penalised log-likelihood on its owner's rows, with derivatives in steps."""
        layout, single, members = self.layout, self.layout.single, len(self.points)
        K, width = layout.components, single.size + 1
        own, log_proportions = layout.split(self.points)
        # This gathers the penalties less the components' log-likelihoods, since a `Jet` can only subtract.
        losses = component_penalty(single, K, self.at, self.model)
        value = -losses.value.reshape(members, K).sum(axis=1) - proportion_penalty(log_proportions)
        counts = np.ones((members, K))  # the proportions' penalty is one more row in each component
        within, between = np.zeros((len(own), width, width)), np.zeros((members, K * width, K * width))
        for values, weights in row_blocks(sample, owners, K):
            rows = self.rows(values)
            weighted = rows.memberships * weights[:, None]
            value += (rows.log_density * weights).sum(axis=1)
            counts += weighted.sum(axis=2)
            losses -= self._weighted_components(values, weighted, rows)
            # With square roots on either side, each product is symmetric and takes half the work.
            scores = np.multiply(rows.scores, np.sqrt(weighted).reshape(len(own), 1, -1), out=rows.scores)
            within += scores @ scores.mT
            scores *= np.sqrt(rows.memberships).reshape(len(own), 1, -1)
            expected = scores.reshape(members, K * width, -1)
            between += expected @ expected.mT

        slant = self.at.slant()
        losses = single.for_steps(losses, slant, self.at.tau)
        units = np.c_[single.units(slant, self.at.tau), np.ones(len(own))]
        within *= units[:, :, None] * units[:, None]
        within[:, :-1, :-1] -= losses.hessian
        units = units.reshape(members, -1)
        hessian = -between * units[:, :, None] * units[:, None]
        for k, block in enumerate(within.reshape(members, K, width, width).transpose(1, 0, 2, 3)):
            hessian[:, k * width : (k + 1) * width, k * width : (k + 1) * width] += block
        hessian = layout.expansion.T @ hessian @ layout.expansion

        # The log proportions are also scaled to a sum of 1 after each step.
        proportions, total = np.exp(log_proportions), counts.sum(axis=1, keepdims=True)
        gradient = np.c_[-losses.gradient, (counts - total * proportions).ravel()].reshape(members, -1)
        variance = proportions[:, :, None] * (np.eye(K) - proportions[:, None])
        bend = total[:, :, None] * (layout.contrasts.T @ variance @ layout.contrasts)
        hessian[:, layout.of_proportions, layout.of_proportions] -= bend
        return Jet(value, gradient @ layout.expansion, hessian)

    def _weighted_components(self, values: Floats, weighted: Floats, rows: "Rows") -> Jet:
        """Return the derivatives of each component's log-likelihood, with the weights (members, K, rows)."""
        (_, K, n), exact = weighted.shape, values[:, : self.layout.d + 1]
        copies = exact.repeat(K, axis=0) if len(exact) > 1 else exact
        jet = weighted_sum(self.layout.single, self.at, copies, weighted.reshape(-1, n), rows.terms)
        for response, (some, *derivatives) in enumerate(rows.discounts):
            slope, bend = ((each * weighted[:, :, some]).sum(axis=2).ravel() for each in derivatives)
            jet -= self.sharpness[response].through(np.zeros(len(slope)), slope, bend)
        return jet


@dataclass(frozen=True)
class Rows:
    """How some rows lie under each member of a batch of mixtures."""

    log_density: Floats  # (members, rows)
    memberships: Floats  # (members, K, rows)
    terms: RowTerms  # each (members × K, rows): of a component's own log density
    scores: Floats  # (members × K, coordinates, rows): in a component's (B, S, h, tau) and its log proportion
    # For each response, the rows that may be tied, and their two derivatives from `tie_discounts`.
    discounts: Sequence[tuple[Integers | slice, Floats, Floats]]


def row_blocks(sample: Sample, owners: Integers, components: int) -> Iterator[tuple[Floats, Floats]]:
    """Yield the values and the weights of the owners' rows, a block at a time."""
    for rows in blocks(sample.rows, BLOCK_VALUES // components):
        values, weights = sample.block(owners, rows)
        yield values, np.ones((1, values.shape[-1])) if weights is None else weights
