"""This module finds the eigenvalues and eigenvectors of symmetric matrices."""

import numpy as np

from skewfit.numerics.arrays import Floats


def symmetric_eigen(matrices: Floats) -> tuple[Floats, Floats]:
    """Return `numpy.linalg.eigh` of matrices (..., k, k), by a slower method where that one fails.

    Its divide-and-conquer method now and then fails on a sound matrix.
    """
    try:
        return np.linalg.eigh(matrices)
    except np.linalg.LinAlgError:
        from scipy.linalg import eigh

        each = [eigh(matrix, driver="ev") for matrix in matrices.reshape(-1, *matrices.shape[-2:])]
        values, vectors = map(np.array, zip(*each, strict=True))
        return values.reshape(matrices.shape[:-1]), vectors.reshape(matrices.shape)
