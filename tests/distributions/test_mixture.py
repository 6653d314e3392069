"""The mixture as a distribution. `test_every_family.py` has the properties that it shares with the others."""

import numpy as np
import pytest
from scipy import integrate, stats

import skewfit

PAIR = [
    {"family": "sn", "xi": [0, 1], "Omega": [[1, 0.5], [0.5, 2]], "alpha": [3, -1]},
    {"family": "t", "xi": [4, -2], "Omega": [[2, -0.3], [-0.3, 1]], "nu": 7},
]


def mixture(components, proportions=(0.3, 0.7), **keys):
    return skewfit.distribution("mixture", proportions=proportions, components=components, **keys)


def test_scalar_functions_agree_with_scipy():
    ours = mixture([{"family": "sn", "xi": 1, "omega": 2, "alpha": 4}, {"family": "t", "xi": 9, "nu": 5}])
    first, second, x = stats.skewnorm(4, 1, 2), stats.t(5, 9), np.array([-40, 0, 3, 6.5, 9, 1e4])
    for name in ("pdf", "cdf", "sf"):
        expected = 0.3 * getattr(first, name)(x) + 0.7 * getattr(second, name)(x)
        np.testing.assert_allclose(getattr(ours, name)(x), expected, rtol=1e-9)
    np.testing.assert_allclose(
        np.exp(ours.log_memberships(x))[:, 0], 0.3 * first.pdf(x) / ours.pdf(x), atol=1e-12
    )
    np.testing.assert_allclose(ours.cdf(ours.ppf([1e-12, 0.3, 0.9])), [1e-12, 0.3, 0.9], rtol=1e-9)
    raw = [0.3 * first.moment(order) + 0.7 * second.moment(order) for order in (1, 2, 3)]
    variance = raw[1] - raw[0] ** 2
    skewness = (raw[2] - 3 * raw[0] * variance - raw[0] ** 3) / variance**1.5
    assert (ours.mean(), ours.var(), ours.skewness()) == pytest.approx((raw[0], variance, skewness))


def test_a_shortfall_counts_a_narrow_component_far_out():
    parts = [{"family": "normal", "xi": -1000, "omega": 0.01}, {"family": "normal"}]
    ours, edge = mixture(parts, [0.01, 0.99]), stats.norm.ppf(0.04 / 0.99)
    assert ours.expected_shortfall(0.05) == pytest.approx((-10 - 0.99 * stats.norm.pdf(edge)) / 0.05)
    edge = stats.norm.isf(0.05 / 0.99)
    assert ours.expected_shortfall(0.05, upper=True) == pytest.approx(0.99 * stats.norm.pdf(edge) / 0.05)


def test_the_heaviest_tail_decides_which_moments_exist():
    ours = mixture([{"family": "normal"}, {"family": "t", "xi": 3, "nu": 1.5}])
    assert ours.mean() == pytest.approx(2.1) and np.isnan(ours.var())
    light_below = mixture([{"family": "normal"}, {"family": "jones-faddy", "a": 5, "b": 0.4}])
    edge = light_below.ppf(0.8)
    expected = integrate.quad(lambda x: x * light_below.pdf(x), -60, edge)[0] / 0.8
    assert light_below.expected_shortfall(0.8) == pytest.approx(expected)


def test_affine_maps_marginals_and_conditionals_agree_with_the_joint_density():
    ours, x = mixture(PAIR, names=["a", "b"]), np.array([[1.0, 0.5], [3, -1]])
    matrix, shift = np.array([[2, 1], [-1, 3]]), np.array([5, -4])
    np.testing.assert_allclose(ours.affine(matrix, shift).pdf(x @ matrix.T + shift), ours.pdf(x) / 7)
    margin = integrate.quad(lambda a: ours.pdf([a, 0.5]), -np.inf, np.inf)[0]
    assert ours.marginal("b").pdf(0.5) == pytest.approx(margin)
    assert ours.given({"b": 0.5}).pdf(1.0) == pytest.approx(ours.pdf(x[0]) / margin)
    np.testing.assert_allclose(np.cov(ours.rvs(200_000, 1).T), ours.cov(), rtol=0.03)
    draws = ours.rvs(200_000, 2)
    assert ours.cdf([3, 0]) == pytest.approx((draws <= [3, 0]).all(axis=1).mean(), abs=0.005)


def test_the_mode_is_the_highest_peak_even_between_the_components():
    assert mixture([{"family": "normal"}, {"family": "normal", "xi": 1}], [0.5, 0.5]).mode() == pytest.approx(
        0.5
    )
    assert mixture(
        [{"family": "normal", "xi": 9, "omega": 0.1}, {"family": "normal"}]
    ).mode() == pytest.approx(9)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"proportions": [0.5, 0.6]}, "add up to 1"),
        ({"proportions": [1, 0]}, "must be positive"),
        ({"proportions": [1]}, "must have length 2"),
        ({"components": 2}, "list of models"),
        ({"components": [PAIR[0], 3]}, "In component 2: A model must be a mapping"),
        ({"components": [PAIR[0], {"family": "normal"}]}, "differ in their variables"),
        ({"components": [PAIR[0], {"family": "st", "nu": 3}]}, "In component 2: .*'alpha'"),
        ({"components": [PAIR[0], {"family": "mixture"}]}, "cannot be a mixture"),
        ({"xi": 0}, "Unknown key 'xi'"),
        ({"names": ["a"]}, "In component 1"),
    ],
)
def test_bad_keys_are_refused(keys, message):
    with pytest.raises(skewfit.InputError, match=message):
        mixture(**{"components": PAIR} | keys)
