import math

import mpmath as mp
import numpy as np
import pytest

from skewfit.numerics.special import log_gamma_ratio
from skewfit.numerics.student import log_t_cdf, t_central
from tests.distributions.oracles import mp_t_cdf


@pytest.mark.parametrize("nu", [0.01, 0.3, 2, 55.5, 1e4, math.inf])
def test_log_cdf_and_central_probability(nu):
    x = np.array([-1e100, -1e5, -41, -1.3, -1e-9, 0, 0.2, 7])
    with mp.workdps(40):
        exact = [mp_t_cdf(value, nu) for value in x]
        logs, central = [float(mp.log(p)) for p in exact], [float(abs(1 - 2 * p)) for p in exact]
    np.testing.assert_allclose(log_t_cdf(x, nu), logs, rtol=1e-13, atol=1e-15)
    np.testing.assert_allclose(t_central(np.abs(x), nu), central, rtol=1e-12)


@pytest.mark.parametrize("x", [0.7, 9.9, 10.5, 1e4, 1e15])
@pytest.mark.parametrize("shift", [-0.5, 0.5, 50])
def test_log_gamma_ratio(x, shift):
    with mp.workdps(50):
        exact = mp.loggamma(mp.mpf(x) + shift) - mp.loggamma(x) - shift * mp.log(x)
    assert log_gamma_ratio(x, shift) == pytest.approx(float(exact), abs=2e-14, rel=1e-14)
