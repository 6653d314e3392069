"""The skew-t log-likelihood for any d, with its exact gradient and Hessian, for a batch of points.

Each row depends on the parameters only through Q, L and tau, so the Hessian is a few weighted cross
products. They are summed over blocks that fit the processor's cache.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from skewfit.models.skew_t.parametrization import Parametrization, Point, parametrization_of
from skewfit.models.skew_t.scalar_sums import scalar_sums
from skewfit.models.skew_t_family.row_terms import (
    TABULATE_FROM,
    log_constant,
    skewed_terms,
    skewing_for,
    symmetric_terms,
)
from skewfit.models.skew_t_family.shapes import lengths
from skewfit.numerics.arrays import Floats, Integers
from skewfit.numerics.jet import Jet
from skewfit.numerics.log_t import LogT, log_t
from skewfit.numerics.weighted import cross_product
from skewfit.search.sample import Sample

_BLOCK_ROWS = 8_192
_BLOCK_VALUES = 300_000


class _Sums(NamedTuple):
    """Over rows. J is the gradient of Q in (B, S), and u = (x, z)."""

    plain: Floats  # value, t, tt
    with_J: Floats  # [QQ J; Q; Qt] J'
    with_u: Floats  # [LL u; L; Lt] u'
    mixed: Floats  # QL u J'
    with_x: Floats  # Q x x'


def log_likelihood(sample: Sample, points: Floats, owners: Integers, skewed: bool) -> Jet:
    """The log-likelihood of each point on its owner's rows, with derivatives in the chart's (B, S, h, tau).

    Without `skewed` this is the symmetric t's likelihood, and eta is ignored.
    """
    parametrization, n = parametrization_of(sample), sample.rows
    at = parametrization.unpack(points)
    slant, maps = at.slant(), at.residual_maps()
    tabulate = skewed and n >= TABULATE_FROM
    block = max(2_048, min(_BLOCK_ROWS, _BLOCK_VALUES // parametrization.size))
    together = 1 if tabulate else max(1, block // n)
    kappa = (at.tau / (1 + parametrization.d * at.tau))[:, None]

    groups, sum_block = [], scalar_sums if parametrization.d == 1 else partial(_block_sums, parametrization)
    for first in range(0, len(points), together):
        group = slice(first, first + together)
        skewing: Callable[[Floats], LogT] | None = partial(log_t, kappa=kappa[group]) if skewed else None
        if tabulate:
            skewing = skewing_at(sample, maps[first], at.tau[first], slant[first])
        total: tuple[Floats, ...] | None = None
        for start in range(0, n, block):
            values, weights = sample.block(owners[group], slice(start, start + block))
            sums = sum_block(values, weights, maps[group], at.tau[group, None], skewing)
            total = sums if total is None else tuple(map(np.add, total, sums))
        groups.append(total)
    joined, totals = list(map(np.concatenate, zip(*groups, strict=True))), sample.total_weights[owners]
    if parametrization.d == 1:
        return _assemble_scalar(joined[0], joined[1], joined[2], at, totals, skewed)
    return _assemble(parametrization, _Sums(*joined), at, slant, totals, skewed)


def skewing_at(sample: Sample, maps: Floats, tau: float, slant: Floats) -> Callable[[Floats], LogT]:
    kappa = tau / (1 + sample.d * tau)
    # |t| is at most alpha* sqrt(nu + d), and at most |L| sqrt(1 + d/nu), which is the finite one at nu = ∞.
    reach = np.abs(maps[-1]) @ sample.extent / np.sqrt(1 - sample.d * kappa)
    return skewing_for(
        kappa, sample.rows, min(reach, lengths(slant) / np.sqrt(kappa)) if kappa > 0 else reach
    )


def _block_sums(
    parametrization: Parametrization,
    values: Floats,
    weights: Floats | None,
    maps: Floats,
    tau: Floats,
    skewing: Callable[[Floats], LogT] | None,
) -> _Sums:
    p, d, members, n = parametrization.p, parametrization.d, len(maps), values.shape[-1]
    mapped = np.empty((members, p + d + 1, n))
    mapped[:, :p] = values[:, :p]
    np.matmul(maps, values, out=mapped[:, p:])
    x, z, u, L = mapped[:, :p], mapped[:, p:-1], mapped[:, :-1], mapped[:, -1]

    # J up to constant factors, which `_assemble` supplies.
    J = np.empty((members, parametrization.S.stop, n))
    np.multiply(x[:, :, None], z[:, None], out=J[:, parametrization.B].reshape(members, p, d, n))
    row = parametrization.S.start
    for k in range(d):
        partners = z[:, k : k + 1 if k and parametrization.slim else d]
        np.multiply(z[:, k, None], partners, out=J[:, row : row + partners.shape[1]])
        row += partners.shape[1]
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
    """[factor F; extra] F', summed over rows, for features F."""
    return np.concatenate([cross_product(features, factor), np.stack(extra, axis=1) @ features.mT], axis=1)


def _assemble_scalar(with_x: Floats, mixed: Floats, plain: Floats, at: Point, n: Floats, skewed: bool) -> Jet:
    (members, p, _), constant = mixed.shape, n[:, None] * log_constant(at.tau, 1)
    value = plain[:, 0] + constant[:, 0] + n * (np.log(np.abs(at.root[:, 0, 0])) + skewed * np.log(2))
    gradient, hessian = (
        np.concatenate([mixed[:, :, 0], plain[:, 1:4]], axis=1),
        np.empty((members, p + 3, p + 3)),
    )
    hessian[:, :p, :p], hessian[:, :p, p:], hessian[:, p:, :p] = with_x, mixed[:, :, 1:], mixed[:, :, 1:].mT
    hessian[:, p:, p:] = plain[:, [[4, 5, 6], [5, 7, 8], [6, 8, 9]]]
    gradient[:, p] += n / 2
    gradient[:, -1] += constant[:, 1]
    hessian[:, -1, -1] += constant[:, 2]
    return Jet(value, gradient, hessian)


def _assemble(
    parametrization: Parametrization, sums: _Sums, at: Point, slant: Floats, n: Floats, skewed: bool
) -> Jet:
    p, d, members = parametrization.p, parametrization.d, len(n)
    B, S, BS = parametrization.B, parametrization.S, slice(0, parametrization.S.stop)
    factors = np.concatenate([np.full(p * d, -2.0), parametrization.pair_weights])
    with_J = sums.with_J * factors
    in_tau = sums.plain + n[:, None] * log_constant(at.tau, d)
    value = in_tau[:, 0] + n * (np.linalg.slogdet(at.root)[1] + skewed * np.log(2))

    gradient, hessian = (
        np.zeros((members, parametrization.size)),
        np.zeros((members, parametrization.size, parametrization.size)),
    )
    gradient[:, BS], gradient[:, -1] = with_J[:, -2], in_tau[:, 1]
    hessian[:, BS, BS], hessian[:, -1, -1] = with_J[:, :-2] * factors[:, None], in_tau[:, 2]
    with_tau = np.zeros((members, parametrization.size))
    with_tau[:, BS] = with_J[:, -1]

    # Q's own second derivatives. The sums of Q x z' and Q z z' are the gradient so far.
    hessian[:, B, B] += 2 * parametrization.each_response(sums.with_x)
    turned = gradient[:, B].reshape(members, 1, p, d) @ parametrization.basis
    parametrization.add_cross(hessian, S, B, turned.reshape(members, len(parametrization.basis), p * d))
    scatter = parametrization.symmetric(gradient[:, S])
    hessian[:, S, S] += parametrization.double_traces(scatter)
    gradient[:, S] += n[:, None] / 2 * (parametrization.rows == parametrization.columns)

    if skewed:
        jacobian = parametrization.slant_jacobian(slant)
        with_L = sums.with_u @ jacobian
        gradient += with_L[:, -2]
        with_tau += with_L[:, -1]
        hessian += jacobian.mT @ with_L[:, :-2]
        parametrization.add_cross(hessian, slice(None), BS, jacobian.mT @ (sums.mixed * factors))
        parametrization.add_cross(
            hessian, B, parametrization.h, -parametrization.each_response(sums.with_u[:, -2, :p, None])
        )
    hessian[:, -1] += with_tau
    hessian[:, :, -1] += with_tau
    return Jet(value, gradient, hessian)
