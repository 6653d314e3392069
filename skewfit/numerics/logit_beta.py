"""The beta distribution on the logit scale, where huge and tiny shapes are both harmless."""

import math

import numpy as np

from skewfit.numerics.arrays import Floats
from skewfit.numerics.special import LOG_2PI, exp_remainder, stirling_remainder


def log_logit_beta_density(e: Floats, a: float, b: float) -> Floats:
    """The log density of logit(X) - log(a/b) at e, where X is Beta(a, b)."""
    total = a + b
    p, q = a / total, b / total
    # The kernel is -(a + b) log(q exp(-pe) + p exp(qe)), whose linear terms cancel exactly.
    deviance = np.log1p(q * exp_remainder(-p * e) + p * exp_remainder(q * e))
    far = np.isinf(deviance)
    deviance[far] = np.logaddexp(math.log(q) - p * e[far], math.log(p) + q * e[far])
    remainders = stirling_remainder(total) - stirling_remainder(a) - stirling_remainder(b)
    return (math.log(a * q) - LOG_2PI) / 2 + remainders - total * deviance
