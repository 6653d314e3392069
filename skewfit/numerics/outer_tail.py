"""This sibling of `skew_t.log_odds` gives the derivatives in tau = 1/nu that a censored likelihood needs.

The *outer tail* of the standard skew t at z is its probability beyond z, as seen from 0.
"""

import numpy as np
from numpy.polynomial import chebyshev

from skewfit.numerics.arrays import Floats, Integers, Mask
from skewfit.numerics.interpolation import evaluate
from skewfit.numerics.special import LOG_2
from skewfit.numerics.wedge import log_wedge

# Degree 8 in cells of this width gives about 1e-10. The cells run out at about 1e27.
_CELL_WIDTH, _MOST_CELLS = 0.5, 128
# A table is considered from so many elements for each member, and used if filling it takes no more than this
# fraction of the integrals that it replaces. Both are judgements.
_LEAST_ELEMENTS, _MOST_WORK = 60, 0.8
_NODES = chebyshev.chebpts1(9)
_FITTER = np.linalg.inv(np.vander(_NODES))


def outer_tail(
    z: Floats, alpha: Floats, tau: Floats, nodes: int, order: int, members: Integers | None
) -> Floats:
    """Return the log of the outer tail, then its first `order` derivatives in tau, each over the tail.

    The arguments are (elements,), and the result is (1 + order, elements). `members` must not decrease.
    Elements with the same number there share their shape, and so can share a table.
    """
    h, a, is_thick = np.abs(z), np.abs(alpha), np.where(z > 0, alpha, -alpha) > 0
    if members is None or not len(z) or len(z) < _LEAST_ELEMENTS * (members[-1] - members[0] + 1):
        return _integrated(h, a, tau, is_thick, nodes, order)
    sharpness = np.sqrt((1 + a * a) * (1 + tau))
    positions = np.arcsinh(h * sharpness) / _CELL_WIDTH
    if not positions.max() < _MOST_CELLS:
        return _integrated(h, a, tau, is_thick, nodes, order)
    cells = positions.astype(np.intp)
    keys = (2 * members + is_thick) * _MOST_CELLS + cells
    places = np.full(keys.max() + 1, -1)
    places[keys] = np.arange(len(z))
    samples = places[used := np.flatnonzero(places >= 0)]
    if len(samples) * len(_NODES) > _MOST_WORK * len(z):
        return _integrated(h, a, tau, is_thick, nodes, order)
    at = np.sinh((cells[samples, None] + (1 + _NODES) / 2) * _CELL_WIDTH) / sharpness[samples, None]
    own = samples.repeat(len(_NODES))
    values = _integrated(at.ravel(), a[own], tau[own], is_thick[own], nodes, order)
    pieces = _FITTER @ values.reshape(1 + order, -1, len(_NODES)).mT
    places[used] = np.arange(len(used))
    return evaluate(pieces.transpose(1, 0, 2), places[keys], 2 * (positions - cells) - 1)


def _integrated(h: Floats, a: Floats, tau: Floats, is_thick: Mask, nodes: int, order: int) -> Floats:
    """Return `outer_tail` at |z| = h and |alpha| = a, by quadrature.

    The thick tail is both symmetric ones less the thin one, which is at most half of them.
    """
    tail = log_wedge(h, a, tau, nodes, order)
    both = log_wedge(h[is_thick], np.zeros_like(h[is_thick]), tau[is_thick], nodes, order)
    fraction = np.exp(np.minimum(tail[0, is_thick] - both[0], 0.0)) / 2
    tail[0, is_thick] = LOG_2 + both[0] + np.log1p(-fraction)
    tail[1:, is_thick] = (both[1:] - fraction * tail[1:, is_thick]) / (1 - fraction)
    return tail
