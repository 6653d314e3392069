"""Scales and bounds for the shapes, tau = 1/nu and alpha, on which both likelihoods agree."""

import numpy as np

from skewfit.numerics.arrays import Floats

# A step of 1 changes tau by `TAU_UNIT` + tau: by an amount near tau = 0, and by a factor when tau is large.
TAU_UNIT = 0.3
# A run that has gone below nu = 1/40 while its scale collapses is on its way to a pole. A judgement.
LARGEST_TAU = 40.0


def lengths(vectors: Floats) -> Floats:
    """Return the Euclidean length along the last axis. That of the whitened alpha is alpha*."""
    return np.sqrt((vectors * vectors).sum(axis=-1))
