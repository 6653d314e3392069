"""The log-likelihood of exact rows and intervals, with its exact gradient and Hessian.

A row depends on four numbers: m, a shift of xi in units of its omega; s = log omega; a = alpha; and
t = 1/nu. Arrays are (members, rows), and tau is (members, 1). The values lack the -s of an exact row.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from skewfit.models.scalar.rows import Layout
from skewfit.models.skew_t_family.likelihood import (
    TABULATE_FROM,
    Skewing,
    skewed_terms,
    skewing_for,
    symmetric_terms,
)
from skewfit.numerics.arrays import Floats, Integers, Mask, blocks, cross_product
from skewfit.numerics.log_t import log_constant, log_t, log_t_of_score, soft_log
from skewfit.numerics.newton import Jet
from skewfit.numerics.skew_t import half_t_mean
from skewfit.numerics.skew_t_table import outer_tail
from skewfit.numerics.special import LOG_2
from skewfit.search.sample import Sample

# The places of a row's terms: the value, its derivatives in m, s, a and t, and then those in each pair.
_VALUE, _M, _S, _A, _T, _MM, _MS, _MA, _MT, _SS, _SA, _ST, _AA, _AT, _TT = range(15)
_PAIRS = [(i, j) for i in range(4) for j in range(i, 4)]  # of the four variables, from `_MM` to `_TT`
_COUNTS = (_VALUE + 1, _T + 1, _TT + 1)  # of the terms up to each order
_NARROW = 2e-5  # in scales: a narrower interval is its width times the density, to more digits than F has
_EDGE_WIDTHS = 10  # within so many of its own widths, the edge makes the density change alpha times as fast


class Wanted(NamedTuple):
    """How much of the row terms to compute."""

    order: int  # of the derivatives. Below the second, the values are good to about 1e-6.
    skewed: bool
    in_tau: bool  # whether the derivatives in tau will be used
    nodes: int  # of the quadrature


def _row_terms(
    z: Floats, extent: Floats | None, alpha: Floats, tau: Floats, wanted: Wanted, skewing: Skewing | None
) -> tuple[list[Floats], Floats | float]:
    """Return the terms up to the wanted order, and how many times each row's -s must be added.

    `extent` is 0 for an exact row, half the width of an interval around z, or ±∞ for all beyond z. It is None
    where every row is exact.
    """
    if extent is None:
        return _of_point(z, _log_density(z, alpha, tau, wanted, skewing)), 1.0
    is_shared, alpha = alpha.shape[1] == 1, np.broadcast_to(alpha, z.shape)
    is_point = np.abs(extent) * (1 + np.abs(alpha) * (np.abs(alpha * z) < _EDGE_WIDTHS)) < _NARROW / 2
    is_closed = np.isfinite(extent) & ~is_point
    first = np.where(is_closed, z - extent, z)
    density = _log_density(first, alpha, tau, wanted, skewing)
    terms = np.array(_of_point(first, density))
    narrow = is_point & (extent > 0)
    terms[_VALUE][narrow] += np.log(2 * extent[narrow])
    if not is_point.all():
        at, own_tau = np.nonzero(~is_point), np.broadcast_to(tau, z.shape)[~is_point]
        # Rows that share a member's alpha can share a table of its tail.
        members = at[0] if is_shared else None
        ends = [_end(first[at], alpha[at], own_tau, members, [part[at] for part in density], wanted)]
        closed, columns = is_closed[at], np.flatnonzero(is_closed.any(axis=0))
        if len(columns):
            last, kept = np.where(is_closed, z + extent, 0.0)[:, columns], is_closed[:, columns]
            at_last = _log_density(last, alpha[:, columns], tau, wanted, None) if wanted.order else []
            own, at_last = members if members is None else members[closed], [part[kept] for part in at_last]
            ends.append(_end(last[kept], alpha[is_closed], own_tau[closed], own, at_last, wanted))
        terms[:, at[0], at[1]] = _log_probability(ends, extent[at] > 0, closed, wanted.order)
    return list(terms), extent == 0


def _of_point(z: Floats, in_z: list[Floats]) -> list[Floats]:
    """Return an exact row's terms, from the derivatives that `_log_density` gives."""
    if len(in_z) == 1:
        return in_z
    value, by_z, by_a, by_t, *second = in_z
    terms = [value, -by_z, -z * by_z - 1, by_a, by_t]
    if not second:
        return terms
    zz, za, zt, *shapes = second
    ms = z * zz + by_z
    return [*terms, zz, ms, -za, -zt, z * ms, -z * za, -z * zt, *shapes]


def _log_density(
    z: Floats, alpha: Floats, tau: Floats, wanted: Wanted, skewing: Skewing | None
) -> list[Floats]:
    """Return the log density, then its derivatives in z, a and t, then zz, za, zt, aa, at and tt.

    The list stops at the wanted order.
    """
    constant, Q = log_constant(tau[:, 0], 1), z * z
    if wanted.skewed:
        constant[:, 0] += LOG_2
    if wanted.order < 2:
        return _quick_log_density(z, alpha, np.maximum(tau, 1e-30), constant, wanted)
    if wanted.skewed:
        row = skewed_terms(Q, alpha * z, tau, 1, skewing or partial(log_t, kappa=tau / (1 + tau)))
    else:
        row = symmetric_terms(Q, tau, 1)
    value, twice = row.value + constant[:, :1], 2 * z
    t, tt = row.t + constant[:, 1:2], row.tt + constant[:, 2:]
    by_z, zz, zt = twice * row.Q, 2 * row.Q + 4 * Q * row.QQ, twice * row.Qt
    if row.in_L is None:
        none = np.zeros_like(z)
        return [value, by_z, none, t, zz, none, zt, none, none, tt]
    L, LL, QL, Lt = row.in_L
    cross = twice * QL
    along = cross + alpha * LL
    by_z, zz, zt = by_z + alpha * L, zz + alpha * (cross + along), zt + alpha * Lt
    return [value, by_z, z * L, t, zz, L + z * along, zt, Q * LL, z * Lt, tt]


def _quick_log_density(
    z: Floats, alpha: Floats, tau: Floats, constant: Floats, wanted: Wanted
) -> list[Floats]:
    """Return the log density and perhaps its first derivatives, to about 1e-6, as the samplers need them."""
    lift, scaled = 1 + tau, tau * z * z
    log_A, A = np.log1p(scaled), 1 + scaled
    value = log_A * (-lift / (2 * tau)) + constant[:, :1]
    if wanted.skewed:
        L = alpha * z + 1e-100
        ratio = L / A
        excess = tau * L * ratio
        score = np.copysign(np.sqrt(np.log1p(excess) * (lift / tau)), L)
        log_T, *slopes = log_t_of_score(score, (tau / lift)[:, 0], wanted.order > 0)
        value += log_T
    if not wanted.order:
        return [value]
    in_Q, in_L = -lift / 2 / A, np.zeros_like(z)
    in_tau = (log_A / tau + 2 * in_Q * z * z) / (2 * tau) + constant[:, 1:2]
    if wanted.skewed:
        in_L = slopes[0] * ratio * lift / (score * (1 + excess))
        in_Q -= tau / 2 * in_L * ratio
        in_tau += (in_L * ratio - slopes[0] * score / lift) / (2 * tau) + slopes[1] / lift**2
    return [value, 2 * z * in_Q + alpha * in_L, z * in_L, in_tau]


class _End(NamedTuple):
    """One end of some intervals. Its *outer tail* is the probability beyond it, seen from xi."""

    is_right: Mask
    log_tail: Floats
    # F's derivatives as a sum of pieces: a log factor, and what it multiplies at each place among the terms.
    pieces: list[tuple[Floats, dict[int, Floats]]]


def _end(
    z: Floats, alpha: Floats, tau: Floats, members: Integers | None, density: list[Floats], wanted: Wanted
) -> _End:
    """Return one end of the intervals, from flat arrays of their rows and of the `density` terms there."""
    is_right, order = z > 0, wanted.order if wanted.in_tau else 0
    tail = outer_tail(z, alpha, tau, wanted.nodes, order, members)
    if not wanted.order:
        return _End(is_right, tail[0], [])
    log_f, by_z, by_a, by_t = density[:4]
    # Derivatives in m or s are multiples of the density. Those in a alone have a closed form, a multiple of
    # the t's kernel at z sqrt(1 + alpha²). Only those in t alone need the integral.
    bent, widening = z * by_z + 1, 1 + alpha * alpha
    of_density = {_M: -np.ones_like(z), _S: -z, _MM: by_z, _MS: bent, _MA: -by_a, _MT: -by_t}
    of_density |= {_SS: z * bent, _SA: -z * by_a, _ST: -z * by_t}
    square = z * z * widening
    soft, soft_t, _ = (part[:, 0] for part in soft_log(square[:, None], tau[:, None]))
    in_aa = alpha / widening * (2 + square / (1 + tau * square))
    of_kernel = {_A: -np.ones_like(z), _AA: in_aa, _AT: soft_t / 2}
    of_tail = dict(zip((_T, _TT), np.where(is_right, -tail[1:], tail[1:]), strict=False))
    pieces = [(log_f, of_density), (-soft / 2 - np.log(np.pi * widening), of_kernel), (tail[0], of_tail)]
    return _End(is_right, tail[0], pieces)


def _log_probability(ends: list[_End], is_lower: Mask, closed: Mask, order: int) -> Floats:
    """Return the terms (count, intervals) of the log of each interval's probability P.

    The first end is the lower one where `is_lower`. The second is the upper one of the `closed` intervals.
    """
    first, count = ends[0], _COUNTS[order]
    # An infinite end has no outer tail.
    is_right, log_tail = is_lower.copy(), np.full(len(closed), -np.inf)
    if closed.any():
        is_right[closed], log_tail[closed] = ends[1].is_right, ends[1].log_tail
    larger, smaller = np.maximum(first.log_tail, log_tail), np.minimum(first.log_tail, log_tail)
    one_side = larger + np.log(-np.expm1(smaller - larger))
    terms = np.zeros((count, len(closed)))
    both_sides = np.log1p(-np.exp(larger) - np.exp(smaller))
    terms[_VALUE] = np.where(is_right == first.is_right, one_side, both_sides)
    first_sign = np.where(is_lower, -1.0, 1.0)
    sides: list[tuple[slice | Mask, Floats | float]] = [(slice(None), first_sign), (closed, 1.0)]
    for end, (rows, sign) in zip(ends, sides, strict=False):
        for log_factor, parts in end.pieces:
            factor = sign * np.exp(log_factor - terms[_VALUE, rows])
            for place, part in parts.items():
                if place < count:
                    terms[place, rows] += factor * part
    # So far these are P''/P, and the second derivatives of log P lack the products of its first.
    for place, (i, j) in enumerate(_PAIRS if order > 1 else (), _MM):
        terms[place] -= terms[_M + i] * terms[_M + j]
    return terms


# The sums over rows, for a batch of points.
#
# xi, log omega and alpha are linear in their terms, so the derivatives are a few weighted cross products.

_BLOCK_VALUES = 8_192  # members times rows at a time, which fit the processor's cache


def log_likelihood(sample: Sample, layout: Layout, points: Floats, owners: Integers, wanted: Wanted) -> Jet:
    """Return the log-likelihood of each point on its owner's rows, with derivatives in its numbers."""
    n, jet = sample.rows, Jet.constant(np.zeros(len(points)), layout.size)
    together, places = max(1, _BLOCK_VALUES // n), [layout.beta, layout.gamma, layout.a, slice(-1, None)]
    for group in blocks(len(points), together):
        skewing = _table(sample, layout, points[group], owners[group]) if wanted.skewed else None
        for rows in blocks(n, _BLOCK_VALUES):
            values, weights = sample.block(owners[group], rows)
            terms, features = block_terms(layout, points[group], values, wanted, skewing)
            if weights is not None:
                terms = [term * weights for term in terms]
            jet.value[group] += terms[_VALUE].sum(axis=1)
            jet.gradient[group] += gradient_of(terms, features)
            for term, (i, j) in zip(terms[_MM:], _PAIRS, strict=True):
                jet.hessian[group, places[i], places[j]] += _cross(features[i], term, features[j])
    jet.hessian = np.triu(jet.hessian) + np.triu(jet.hessian, 1).mT
    return jet


def block_terms(
    layout: Layout, points: Floats, values: Floats, wanted: Wanted, skewing: Skewing | None = None
) -> tuple[list[Floats], list[Floats | None]]:
    """Return `_row_terms` for some rows, and the features that each of its four variables is linear in.

    A feature is (1 or members, terms, rows), or None for a lone 1.
    """
    log_scales = layout.log_scales(points, values)
    sharpness = np.exp(-log_scales)
    z, alpha = layout.residuals(points, values) * sharpness, layout.skew.at(points[:, layout.a], values)
    extent = values[:, -1] * sharpness if layout.is_censored else None
    terms, is_exact = _row_terms(z, extent, alpha, points[:, -1:], wanted, skewing)
    terms[_VALUE] = terms[_VALUE] - log_scales * is_exact
    if layout.is_volatility and wanted.skewed and wanted.order:
        _hold_the_mean(terms, alpha, points[:, -1:])
    in_location = values[:, : layout.p] * sharpness[:, None] if wanted.order else None
    return terms, [in_location, layout.scale.of(values), layout.skew.of(values), None]


def _hold_the_mean(terms: list[Floats], alpha: Floats, tau: Floats) -> None:
    """Turn derivatives at a fixed xi into those at a fixed mean, in place.

    xi is then the mean less omega δ(alpha) b(tau), so a change of s, a or t also moves m.
    """
    secant, (b, b_t, b_tt) = np.hypot(1, alpha), half_t_mean(tau)
    delta, delta_a, delta_aa = alpha / secant, secant**-3, -3 * alpha * secant**-5
    rates = [0 * b, delta * b, delta_a * b, delta * b_t]  # at which m falls with each of the four variables
    if len(terms) > _MM:
        bends = {_SS: rates[1], _SA: rates[2], _ST: rates[3]}
        bends |= {_AA: delta_aa * b, _AT: delta_a * b_t, _TT: delta * b_tt}
        with_m = terms[_MM : _MT + 1]
        for place, (i, j) in enumerate(_PAIRS, _MM):
            crossed = rates[i] * with_m[j] + rates[j] * (with_m[i] - rates[i] * with_m[0])
            terms[place] = terms[place] - crossed - bends.get(place, 0.0) * terms[_M]
    for place in (_S, _A, _T):
        terms[place] = terms[place] - rates[place - _M] * terms[_M]


def gradient_of(terms: Sequence[Floats], features: Sequence[Floats | None]) -> Floats:
    """Return the gradient (members, size), from the weighted terms and features of `block_terms`."""
    parts = [_cross(own, term, None)[:, :, 0] for own, term in zip(features, terms[_M:_MM], strict=True)]
    return np.concatenate(parts, axis=1)


def _cross(first: Floats | None, term: Floats, second: Floats | None) -> Floats:
    """Return the sum over the rows of first × term × second', as (members, first's terms, second's)."""
    if first is None:
        return term.sum(axis=1)[:, None, None] if second is None else term[:, None] @ second.mT
    if first is second:
        return cross_product(first, term)
    return first @ term[:, :, None] if second is None else (first * term[:, None]) @ second.mT


def _table(sample: Sample, layout: Layout, point: Floats, owner: Integers) -> Skewing | None:
    """Return a table of log T for one point, where the rows are so many that it pays, or else None.

    The table must cover every argument t, and |t| is at most |alpha| sqrt(nu + 1), and at most |alpha z| for
    nu = ∞.
    """
    if sample.rows < TABULATE_FROM:
        return None
    alpha, tau = layout.skew.at(np.abs(point[:, layout.a]), sample.extent[None, :, None]).max(), point[0, -1]
    if tau > 1e-12:
        return skewing_for(tau / (1 + tau), sample.rows, alpha * np.sqrt(1 + 1 / tau))
    values = sample.block(owner)[0]
    furthest = np.abs(layout.residuals(point, values))
    if layout.is_censored:  # the finite ends of the intervals count too
        furthest += np.where(np.isfinite(values[:, -1]), values[:, -1], 0.0)
    largest_z = 1.001 * float((furthest * np.exp(-layout.log_scales(point, values))).max())
    return skewing_for(tau / (1 + tau), sample.rows, alpha * largest_z)
