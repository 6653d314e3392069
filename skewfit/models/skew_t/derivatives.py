"""The log-likelihood summed over rows, with its exact gradient and Hessian, for a batch of points.

Each row depends on the parameters only through Q, L and tau, so by the chain rule the Hessian is a few
weighted cross products of the gradients of Q and L. They are summed over blocks of rows. The rows' weights
may be any that are not negative, and may differ between the members of a batch.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from skewfit.models.skew_t.parametrization import Parametrization, Point, parametrization_of
from skewfit.models.skew_t_family.likelihood import (
    TABULATE_FROM,
    RowTerms,
    Skewing,
    skewed_terms,
    skewing_for,
    symmetric_terms,
)
from skewfit.numerics.arrays import (
    Floats,
    Integers,
    blocks,
    combined,
    cross_product,
    symmetric_eigen,
    unit_vectors,
)
from skewfit.numerics.log_t import log_constant, log_t
from skewfit.numerics.newton import Jet
from skewfit.search.sample import Sample

# A block has about this many values of J, so that it stays in the processor's cache, within these rows.
# Only the speed depends on them.
_BLOCK_VALUES, _FEWEST_ROWS, _MOST_ROWS = 300_000, 2_048, 8_192


class _Sums(NamedTuple):
    """Sums over rows, for each member. J is the gradient of Q in (B, S), and u = (x, z).

    In the comments, Q, QL and so on are the partial derivatives of `RowTerms`.
    """

    plain: Floats  # value, t, tt
    with_J: Floats  # [QQ J; Q; Qt] J'
    with_u: Floats  # [LL u; L; Lt] u'
    mixed: Floats  # QL u J'
    with_x: Floats  # Q x x'


def log_likelihood(sample: Sample, points: Floats, owners: Integers, skewed: bool) -> Jet:
    """Return each point's log-likelihood, with derivatives in (B, S, h, tau).

    `owners` says which of the sample's data sets each point is for. Without `skewed` this is the symmetric
    t's likelihood, and eta is ignored.
    """
    layout, n = parametrization_of(sample), sample.rows
    at = layout.unpack(points)
    slant, maps = at.slant(), at.residual_maps()
    block = max(_FEWEST_ROWS, min(_MOST_ROWS, _BLOCK_VALUES // layout.size))

    groups, sum_block = [], _scalar_sums if layout.d == 1 else partial(_block_sums, layout)
    for group in blocks(len(points), 1 if n >= TABULATE_FROM else block // n):
        skewing = _skewing_at(sample, points[group]) if skewed else None
        total: tuple[Floats, ...] | None = None
        for rows in blocks(n, block):
            sums = sum_block(*sample.block(owners[group], rows), maps[group], at.tau[group, None], skewing)
            total = sums if total is None else tuple(map(np.add, total, sums))
        groups.append(total)
    joined, totals = list(map(np.concatenate, zip(*groups, strict=True))), sample.total_weights[owners]
    if layout.d == 1:
        return _assemble_scalar(joined[0], joined[1], joined[2], at, totals, skewed)
    return _assemble(layout, _Sums(*joined), at, slant, totals, skewed)


def weighted_sum(layout: Parametrization, at: Point, values: Floats, weights: Floats, terms: RowTerms) -> Jet:
    """Return `log_likelihood` on one block of rows whose `terms` are known already, and are used up."""
    sums = _block_sums(layout, values, weights, at.residual_maps(), at.tau[:, None], None, terms)
    return _assemble(layout, sums, at, at.slant(), weights.sum(axis=1), terms.in_L is not None)


def _skewing_at(sample: Sample, points: Floats) -> Skewing:
    """Return the way to compute log T at some points, which is a table only for one point on many rows."""
    at = parametrization_of(sample).unpack(points)
    kappa = at.tau / (1 + sample.d * at.tau)
    if len(kappa) > 1 or sample.rows < TABULATE_FROM:
        return partial(log_t, kappa=kappa[:, None])
    # |t| is at most alpha* sqrt(nu + d), and at most |L| sqrt(1 + d/nu), which is the finite one at nu = ∞.
    largest = np.abs(at.residual_maps()[0, -1]) @ sample.extent / np.sqrt(1 - sample.d * kappa[0])
    if kappa[0] > 0:
        largest = min(largest, at.alpha_star()[0] / np.sqrt(kappa[0]))
    return skewing_for(kappa[0], sample.rows, largest)


def _block_sums(
    layout: Parametrization,
    values: Floats,
    weights: Floats | None,
    maps: Floats,
    tau: Floats,
    skewing: Skewing | None,
    terms: RowTerms | None = None,
) -> _Sums:
    """Return the sums over one block of rows, whose `values` are (members or 1, p + d, rows)."""
    p, d, members, n = layout.p, layout.d, len(maps), values.shape[-1]
    mapped = np.empty((members, p + d + 1, n))
    mapped[:, :p] = values[:, :p]
    np.matmul(maps, values, out=mapped[:, p:])
    x, z, u, L = mapped[:, :p], mapped[:, p:-1], mapped[:, :-1], mapped[:, -1]

    # J up to constant factors, which `_assemble` supplies.
    J = np.empty((members, layout.S.stop, n))
    np.multiply(x[:, :, None], z[:, None], out=J[:, layout.B].reshape(members, p, d, n))
    row = layout.S.start
    for k in range(d):
        partners = z[:, k : k + 1 if k and layout.slim else d]
        np.multiply(z[:, k, None], partners, out=J[:, row : row + partners.shape[1]])
        row += partners.shape[1]

    if terms is None:
        Q = np.einsum("mkn,mkn->mn", z, z)
        terms = symmetric_terms(Q, tau, d) if skewing is None else skewed_terms(Q, L, tau, d, skewing)
    if weights is not None:
        for part in (terms.value, terms.Q, terms.QQ, terms.t, terms.Qt, terms.tt):
            part *= weights
    plain = np.stack([terms.value.sum(axis=1), terms.t.sum(axis=1), terms.tt.sum(axis=1)], axis=1)
    with_J = _products(J, terms.QQ, terms.Q, terms.Qt)
    with_x = (x * terms.Q[:, None]) @ x.mT
    if terms.in_L is None:
        return _Sums(plain, with_J, np.zeros(members), np.zeros(members), with_x)
    in_L, in_LL, in_QL, in_Lt = terms.in_L if weights is None else (part * weights for part in terms.in_L)
    with_u, mixed = _products(u, in_LL, in_L, in_Lt), (u * in_QL[:, None]) @ J.mT
    return _Sums(plain, with_J, with_u, mixed, with_x)


def _products(features: Floats, factor: Floats, *extra: Floats) -> Floats:
    """Return [factor F; extra] F', summed over rows, for features F (members, k, rows)."""
    return np.concatenate([cross_product(features, factor), np.stack(extra, axis=1) @ features.mT], axis=1)


def _assemble_scalar(with_x: Floats, mixed: Floats, plain: Floats, at: Point, n: Floats, skewed: bool) -> Jet:
    """Return the log-likelihood of one response from `_scalar_sums` and the total weights `n`."""
    (members, p, _), constant = mixed.shape, n[:, None] * log_constant(at.tau, 1)
    value = plain[:, 0] + constant[:, 0] + n * (np.log(np.abs(at.whitener[:, 0, 0])) + skewed * np.log(2))
    gradient = np.concatenate([mixed[:, :, 0], plain[:, 1:4]], axis=1)
    hessian = np.empty((members, p + 3, p + 3))
    hessian[:, :p, :p], hessian[:, :p, p:], hessian[:, p:, :p] = with_x, mixed[:, :, 1:], mixed[:, :, 1:].mT
    hessian[:, p:, p:] = plain[:, [[4, 5, 6], [5, 7, 8], [6, 8, 9]]]
    gradient[:, p] += n / 2
    gradient[:, -1] += constant[:, 1]
    hessian[:, -1, -1] += constant[:, 2]
    return Jet(value, gradient, hessian)


def _assemble(layout: Parametrization, sums: _Sums, at: Point, slant: Floats, n: Floats, skewed: bool) -> Jet:
    """Return the log-likelihood from the sums and the total weights `n`, by the chain rule."""
    p, d, members = layout.p, layout.d, len(n)
    B, S, BS = layout.B, layout.S, slice(0, layout.S.stop)
    factors = np.concatenate([np.full(p * d, -2.0), layout.pair_weights])
    with_J = sums.with_J * factors
    in_tau = sums.plain + n[:, None] * log_constant(at.tau, d)
    value = in_tau[:, 0] + n * (np.linalg.slogdet(at.whitener)[1] + skewed * np.log(2))

    gradient, hessian = np.zeros((members, layout.size)), np.zeros((members, layout.size, layout.size))
    gradient[:, BS], gradient[:, -1] = with_J[:, -2], in_tau[:, 1]
    hessian[:, BS, BS], hessian[:, -1, -1] = with_J[:, :-2] * factors[:, None], in_tau[:, 2]
    with_tau = np.zeros((members, layout.size))
    with_tau[:, BS] = with_J[:, -1]

    # Q's own second derivatives. The sums of Q x z' and Q z z' are the gradient so far.
    hessian[:, B, B] += 2 * layout.each_response(sums.with_x)
    turned = gradient[:, B].reshape(members, 1, p, d) @ layout.basis
    layout.add_cross(hessian, S, B, turned.reshape(members, len(layout.basis), p * d))
    scatter = layout.symmetric(gradient[:, S])
    hessian[:, S, S] += layout.double_traces(scatter)
    gradient[:, S] += n[:, None] / 2 * (layout.rows == layout.columns)

    if skewed:
        jacobian = layout.slant_jacobian(slant)
        with_L = sums.with_u @ jacobian
        gradient += with_L[:, -2]
        with_tau += with_L[:, -1]
        hessian += jacobian.mT @ with_L[:, :-2]
        layout.add_cross(hessian, slice(None), BS, jacobian.mT @ (sums.mixed * factors))
        layout.add_cross(hessian, B, layout.h, -layout.each_response(sums.with_u[:, -2, :p, None]))
    hessian[:, -1] += with_tau
    hessian[:, :, -1] += with_tau
    return Jet(value, gradient, hessian)


# One response has faster sums than `_block_sums`.
#
# The Hessian in beta is then a single cross product of the terms, where the general code makes four. An
# evaluation is no faster without covariates, but 1.6 times as fast with 10 terms and 4 times with 200.


def _scalar_sums(
    values: Floats, weights: Floats | None, maps: Floats, tau: Floats, skewing: Skewing | None
) -> tuple[Floats, Floats, Floats]:
    """Return three sums over a block of rows, whose `values` are (members or 1, p + 1, rows).

    - (members, p, p): the Hessian in B.
    - (members, p, 4): the gradient in B, and its derivatives in S, h and tau.
    - (members, 10): the value; its derivatives in S, h, tau; and in SS, Sh, S tau, hh, h tau, tau tau.

    All lack the density's constant factor.
    """
    x, slant = values[:, :-1], maps[:, 1, -1:] / maps[:, 0, -1:]
    z = combined(maps[:, 0], values)
    Q = z * z
    row = symmetric_terms(Q, tau, 1) if skewing is None else skewed_terms(Q, slant * z, tau, 1, skewing)
    bent, twice = row.Q + Q * row.QQ, 2 * z
    parts = np.empty((len(z), 14, z.shape[1]))
    # The first four are derivatives in z, which falls as beta rises.
    by_z, zS, zh, zt, value, S, h, t, SS, Sh, St, hh, ht, tt = parts.transpose(1, 0, 2)
    value[:], t[:], tt[:] = row.value, row.t, row.tt
    for factor, targets in ((twice, (by_z, zS, zt)), (Q, (S, SS, St))):
        for out, derivative in zip(targets, (row.Q, bent, row.Qt), strict=True):
            np.multiply(factor, derivative, out=out)
    zz = 4 * bent - 2 * row.Q
    if row.in_L is None:
        zh[:] = h[:] = Sh[:] = hh[:] = ht[:] = 0.0
    else:
        L, LL, QL, Lt = row.in_L
        along, zQL = slant * LL, z * QL
        QL = z * zQL
        for out, first, second in ((h, z, L), (Sh, z, QL), (hh, Q, LL), (ht, z, Lt)):
            np.multiply(first, second, out=out)
        by_z += slant * L
        zS += slant * QL
        zt += slant * Lt
        np.add(L + 2 * QL, z * along, out=zh)
        zz += slant * (along + 4 * zQL)
    weighted = x if weights is None else x * weights[:, None]
    plain = parts[:, 4:] @ (np.ones((z.shape[1], 1)) if weights is None else weights[:, :, None])
    in_beta = cross_product(x, zz if weights is None else zz * weights)
    return in_beta, -weighted @ parts[:, :4].mT, plain[:, :, 0]


# Slim steps make Newton's method with many responses cost n·d², where the whole Hessian costs n·d⁴.
#
# Whitened residuals can be rotated without changing the model. With the slant along the first axis, and the
# others along the principal axes of the weighted scatter, the gradient in S lies in its first row and its
# diagonal. So does all that ties S to the other parameters. A *slim* step moves those 2d - 1 entries alone
# and loses almost nothing, provided that the point is rotated again after each step.

# Responses. On 5,000 rows a slim step costs about as much as a whole one with 8, and a seventh of it with 30.
SLIM_FROM = 8


def aligned(sample: Sample, points: Floats, owners: Integers, skewed: bool) -> Floats:
    """Return the same models, rotated so that a slim step's coordinates hold their whole gradient."""
    points, layout = points.copy(), parametrization_of(sample)
    sound = np.flatnonzero(np.isfinite(points).all(axis=1))
    for members in (sound[some] for some in blocks(len(sound), _FEWEST_ROWS // sample.rows)):
        at = layout.unpack(own := points[members])
        # A Householder reflection puts the slant on the first axis.
        mirror = unit_vectors(at.slant())
        mirror[:, 0] += np.copysign(mirror.any(axis=1), mirror[:, 0])
        mirror = unit_vectors(mirror)[:, None]
        at.whitener[:] -= 2 * mirror.mT @ (mirror @ at.whitener)
        parts = _across_the_slant(sample, own, owners[members], skewed)
        scatter = np.sum([(z * slope[:, None]) @ z.mT for z, slope, _ in parts], axis=0)
        turned = np.isfinite(scatter).all(axis=(1, 2))
        at.whitener[turned, 1:] = symmetric_eigen(scatter[turned])[1].mT @ at.whitener[turned, 1:]
        points[members] = own
    return points


def left_out_information(sample: Sample, point: Floats, skewed: bool) -> float:
    """Return the mean information of the entries of S that a slim step omits, which by symmetry are alike."""
    others, total = sample.d - 1, 0.0
    for (z,), (slope,), (bend,) in _across_the_slant(sample, point, np.zeros(1, dtype=int), skewed):
        squares = (z * z).sum(axis=0)
        products = squares**2 - ((z * z) ** 2).sum(axis=0)
        total -= slope @ squares / others + 2 * bend @ products / (others * (others - 1))
    return total


def _across_the_slant(
    sample: Sample, points: Floats, owners: Integers, skewed: bool
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Yield blocks of z without its first entry, and each row's first and second derivatives in Q."""
    at = parametrization_of(sample).unpack(points)
    maps, tau = at.residual_maps(), at.tau[:, None]
    skewing = _skewing_at(sample, points) if skewed else None
    for rows in blocks(sample.rows, _MOST_ROWS):
        values, weights = sample.block(owners, rows)
        mapped = maps @ values
        z, L = mapped[:, :-1], mapped[:, -1]
        Q = np.einsum("mkn,mkn->mn", z, z)
        terms = skewed_terms(Q, L, tau, sample.d, skewing) if skewing else symmetric_terms(Q, tau, sample.d)
        counts = 1.0 if weights is None else weights
        yield z[:, 1:], counts * terms.Q, counts * terms.QQ
