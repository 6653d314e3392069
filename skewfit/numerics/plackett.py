"""Orthant probabilities of a few normal or t variables, by Plackett's (1954) identity.

The derivative of such a probability in one correlation ρ is K / (2π sqrt(1 - ρ²)), times the probability of
the other variables when that pair is at its bounds. With Q the pair's squared distance there, K is
(1 + Q/ν)^(-ν/2), and the others are a t with the same ν, whose scale has grown by sqrt(1 + Q/ν) (Genz 2004).

Where every correlation is 1, the probability is that of the least bound. So the answer is that, less an
integral for each pair along the path 1 - t(1 - ρ), and each integrand has two variables fewer. The terms
cancel where the answer is far below that of the least bound, and the error shows it.
"""

import math

import numpy as np

from skewfit.numerics import scipy_special as special
from skewfit.numerics.arrays import Floats, lengths
from skewfit.numerics.special import soft_log_square

# The rule is the trapezoid's in the log odds of t, out to 70, with longer steps far out. Its nodes crowd
# towards both ends, where nearly equal bounds or a nearly singular matrix make thin layers.
_STEP, _BEND = 1 / 6, 5.0
_PLACES = np.arange(-100, 101)
_T, _REST = (1 / (1 + np.exp(sign * _BEND * np.sinh(_STEP * _PLACES / _BEND))) for sign in (-1, 1))
_WEIGHTS = _STEP * np.cosh(_STEP * _PLACES / _BEND) * _REST / (2 * math.pi)
# The error is judged by the terms' amplitude at a frequency just below the highest. That bounds what dropping
# every other node would change, and unlike that change it cannot vanish by the chance of a phase.
_WAVE = np.exp(0.9j * math.pi * _PLACES)
_ROUNDING = 1e-14  # of each term, for each unit of its log


@np.errstate(all="ignore")
def orthants(factor: Floats, bounds: Floats, nu: float) -> tuple[Floats, Floats]:
    """Return P(`factor` W <= `bounds`) for a spherical t W, and its error, which may be NaN.

    `factor` is (..., n, any) and `bounds` is (..., n), and their leading axes broadcast.
    """
    sizes = lengths(factor)
    factor, bounds, n = factor / sizes[..., None], bounds / sizes, bounds.shape[-1]
    least = special.stdtr(nu, bounds.min(axis=-1))
    rounding = least * _ROUNDING * (1 - np.log(least + 1e-300)) + 1e-300
    if n == 1:
        return least, rounding
    # The arrays gain an axis of pairs, and then one of nodes. On the path, a variable is sqrt(t) times itself
    # plus sqrt(1 - t) times a shared one. A pair's sum and difference are uncorrelated.
    i, j = np.triu_indices(n, 1)
    sums, differences = factor[..., i, :] + factor[..., j, :], factor[..., i, :] - factor[..., j, :]
    of_sum = np.sqrt(_T * lengths(sums)[..., None] ** 2 + 4 * _REST)
    of_difference = np.sqrt(_T) * lengths(differences)[..., None]
    sum_at = (bounds[..., i] + bounds[..., j])[..., None] / of_sum
    difference_at = (bounds[..., i] - bounds[..., j])[..., None] / of_difference
    distance = np.sqrt(sum_at**2 + difference_at**2)
    terms = _WEIGHTS * of_difference / of_sum * np.exp(-soft_log_square(distance, 1.0, 1 / nu) / 2)
    if n > 2:
        others = np.array([np.delete(np.arange(n), pair) for pair in zip(i, j, strict=True)])
        rest, room = _on_path(factor[..., others, :], 1), bounds[..., others][..., None, :]
        for vector, shared, at in [(sums, 2, sum_at), (differences, 0, difference_at)]:
            axis = _on_path(vector[..., None, :], shared)
            axis /= lengths(axis)[..., None]
            loadings = (rest * axis).sum(axis=-1)
            rest, room = rest - loadings[..., None] * axis, room - loadings * at[..., None]
        within, errors = orthants(rest, room / np.sqrt(1 + distance**2 / nu)[..., None], nu)
        terms, rounding = terms * within, rounding + (terms * errors).sum(axis=(-2, -1))
    return least - terms.sum(axis=(-2, -1)), rounding + np.abs(terms @ _WAVE).sum(axis=-1)


def _on_path(rows: Floats, shared: float) -> Floats:
    """Return rows (..., count, k) at each node, as (..., nodes, count, k + 1) with the shared part last."""
    own = np.sqrt(_T)[:, None, None] * rows[..., None, :, :]
    last = np.broadcast_to(shared * np.sqrt(_REST)[:, None, None], (*own.shape[:-1], 1))
    return np.concatenate([own, last], axis=-1)
