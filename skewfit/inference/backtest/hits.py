"""Tests of the *hits* of a forecast quantile, which are the rows that fell below it."""

import numpy as np

from skewfit.numerics import scipy_special as special
from skewfit.numerics.arrays import Floats, Mask


def _deviance(counts: Floats, expected: Floats) -> float:
    """Return the likelihood-ratio statistic of some counts against those expected, with the same total."""
    return max(0.0, 2 * float(special.rel_entr(counts, expected).sum()))


def rate_test(hits: float, rows: float, probability: float) -> float:
    """Return the p-value of Kupiec's (1995) test that each of the `rows` is a hit with this `probability`."""
    expected = rows * np.array([probability, 1 - probability])
    return float(special.chdtrc(1, _deviance(np.array([hits, rows - hits]), expected)))


def independence_test(is_hit: Mask) -> float:
    """Return the p-value of Christoffersen's (1998) test that a hit is no likelier just after another."""
    transitions = np.bincount(2 * is_hit[:-1] + is_hit[1:], minlength=4).reshape(2, 2).astype(float)
    expected = np.outer(transitions.sum(axis=1), transitions.sum(axis=0)) / max(transitions.sum(), 1)
    return float(special.chdtrc(1, _deviance(transitions, expected)))
