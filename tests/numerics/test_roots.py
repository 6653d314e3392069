import numpy as np

from skewfit.numerics.roots import invert_increasing


def test_roots_of_every_size_and_past_the_largest_float():
    targets = np.array([-800, -700, -1, 0, 1e-3, 30, 800.0])
    with np.errstate(over="ignore"):
        np.testing.assert_allclose(invert_increasing(np.arcsinh, targets), np.sinh(targets), rtol=1e-12)


def test_a_function_that_is_infinite_outside_an_interval():
    def logit(x):
        inside = np.clip(x - 1000, 0, 1)
        with np.errstate(divide="ignore"):
            return np.log(inside) - np.log1p(-inside)

    np.testing.assert_allclose(invert_increasing(logit, np.log([1 / 9, 3])), [1000.1, 1000.75], rtol=1e-15)
