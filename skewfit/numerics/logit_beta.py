"""This module has the beta distribution on the logit scale, where huge and tiny shapes are both harmless."""

import numpy as np

from skewfit.numerics.arrays import Floats
from skewfit.numerics.special import LOG_2PI, exp_remainder, stirling_remainder

_stirling_remainders = np.vectorize(lambda x: stirling_remainder(x) if x > 0 else np.nan, otypes=[float])


def log_logit_beta_density(e: Floats, a: Floats | float, b: Floats | float) -> Floats:
    """Return the log density of logit(X) - log(a/b) at e, where X is Beta(a, b).

    The shapes broadcast to e.
    """
    total = a + b
    p, q = a / total, b / total
    # The kernel is -(a + b) log(q exp(-pe) + p exp(qe)), whose linear terms cancel exactly.
    deviance = np.log1p(q * exp_remainder(-p * e) + p * exp_remainder(q * e))
    if (far := np.isinf(deviance)).any():
        deviance = np.where(far, np.logaddexp(np.log(q) - p * e, np.log(p) + q * e), deviance)
    remainders = _stirling_remainders(total) - _stirling_remainders(a) - _stirling_remainders(b)
    return (np.log(a * q) - LOG_2PI) / 2 + remainders - total * deviance
