"""The rough distribution function that the checks use."""

import numpy as np
import pytest

import skewfit
from skewfit.numerics.wedge import rough_skew_t_cdf


@pytest.mark.parametrize("count", [200, 20_000])
@pytest.mark.parametrize(("alpha", "nu"), [(0, np.inf), (3, 5), (-40, 1.5)])
def test_it_is_close_to_the_exact_one_whether_or_not_it_interpolates(alpha, nu, count):
    distribution = skewfit.distribution(alpha=alpha, nu=nu)
    z = np.ravel(distribution.rvs(count, random_state=0))
    np.testing.assert_allclose(rough_skew_t_cdf(z, alpha, nu), distribution.cdf(z), atol=2e-4)
