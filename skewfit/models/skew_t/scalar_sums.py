"""This is the faster sibling of `derivatives._block_sums` for one response.

The Hessian in beta is then a single cross product of the terms, where the general code makes four. An
evaluation is no faster without covariates, but 1.6 times as fast with 10 terms and 4 times with 200.
"""

import numpy as np

from skewfit.models.skew_t_family.row_terms import Skewing, skewed_terms, symmetric_terms
from skewfit.numerics.arrays import Floats
from skewfit.numerics.weighted import cross_product


def scalar_sums(
    values: Floats, weights: Floats | None, maps: Floats, tau: Floats, skewing: Skewing | None
) -> tuple[Floats, Floats, Floats]:
    """Return three sums over a block of rows, whose `values` are (members or 1, p + 1, rows).

    - (members, p, p): the Hessian in B.
    - (members, p, 4): the gradient in B, and its derivatives in S, h and tau.
    - (members, 10): the value; its derivatives in S, h, tau; and in SS, Sh, S tau, hh, h tau, tau tau.

    All lack the density's constant factor.
    """
    x, slant = values[:, :-1], maps[:, 1, -1:] / maps[:, 0, -1:]
    z = maps[:, 0] @ values[0] if len(values) == 1 else (maps[:, :1] @ values)[:, 0]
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
