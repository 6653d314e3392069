import numpy as np
import pytest

from skewfit.numerics.empirical import turnbull


@pytest.mark.parametrize("direction", [np.inf, -np.inf])
@pytest.mark.parametrize("censored", [[3.5, np.inf], [2.5, 3.5]])
def test_rounding_in_the_ends_of_exact_rows_changes_nothing(direction, censored):
    bounds = np.array([[1.0, 1.0], [2.0, 2.0], censored, [4.0, 4.0], [5.0, 5.0]])
    expected = turnbull(bounds, np.ones(5))
    bounds[[1, 4], 0] = np.nextafter(bounds[[1, 4], 0], direction)
    with np.errstate(all="raise"):
        intervals, after = turnbull(bounds, np.ones(5))
    np.testing.assert_allclose(intervals, expected[0])
    np.testing.assert_allclose(after, expected[1], atol=1e-6)
    np.testing.assert_allclose(after[[0, 1, -1]], [0.2, 0.4, 1.0], atol=1e-6)
