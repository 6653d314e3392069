"""This module has the scales and bounds that both likelihoods use for tau = 1/nu and alpha."""

import numpy as np

from skewfit.numerics.arrays import Floats

# A step of 1 changes tau by `TAU_UNIT` + tau: by an amount near tau = 0, and by a factor when tau is large.
# It is a judgement.
TAU_UNIT = 0.3
# A run that has gone below nu = 1/40 while its scale collapses is on its way to a pole. A judgement.
LARGEST_TAU = 40.0
# The starts that can follow a single cluster of rows have this tau. A judgement.
VERY_HEAVY_TAU = 1.2
# Past this many coefficients a Newton step is so expensive that a search has few starts. A judgement.
MANY_COEFFICIENTS = 200


def lengths(vectors: Floats) -> Floats:
    """Return the Euclidean length along the last axis. That of the whitened alpha is alpha*."""
    return np.sqrt((vectors * vectors).sum(axis=-1))


def unit_vectors(vectors: Floats) -> Floats:
    """Return the vectors along the last axis scaled to length 1. A zero vector stays as it is."""
    return vectors / np.maximum(lengths(vectors), 1e-300)[..., None]
