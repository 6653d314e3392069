import math

import mpmath as mp
import numpy as np
import pytest

from skewfit import InputError, distribution
from tests.distributions.oracles import half_plane_cdf, one_factor_logcdf, one_factor_model

INF = math.inf


@pytest.fixture
def trivariate(sn_reference):
    reference = sn_reference["trivariate"]
    return reference, {key: reference[key] for key in ("xi", "Omega", "alpha")}


def assert_model(dist, expected):
    for key, value in expected.items():
        np.testing.assert_allclose(dist.to_model()[key], value, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "keys"),
    [("st_nu5", {"nu": 5}), ("sn", {"family": "sn"}), ("esn_tau_minus_0.7", {"family": "esn", "tau": -0.7})],
)
def test_density_and_distribution_function_match_r(trivariate, name, keys):
    reference, shared = trivariate
    dist = distribution(**shared, **keys)
    np.testing.assert_allclose(dist.logpdf(reference["points"]), reference[name]["logpdf"], atol=1e-9, rtol=0)
    value, error = dist.cdf_with_error(reference["points"])
    np.testing.assert_allclose(value, reference[name]["cdf"], atol=1e-5, rtol=0)
    assert (error < 1e-5).all()


def test_summaries_and_maps_match_r(trivariate):
    reference, shared = trivariate
    dist, expected = distribution(**shared, nu=5), reference["st_nu5"]
    np.testing.assert_allclose(dist.mean(), expected["mean"], atol=1e-9)
    np.testing.assert_allclose(dist.cov(), expected["cov"], atol=1e-9)
    # R's search stops about 1e-5 short of the top.
    assert 0 < dist.logpdf(dist.mode()) - dist.logpdf(expected["mode"]) < 1e-9
    assert_model(dist.marginal(["y1", "y3"]), expected["marginal_1_3"])
    assert_model(dist.affine(expected["affine"]["A"], expected["affine"]["a"]), expected["affine"]["result"])
    assert_model(distribution("sn", **shared).given({"y2": -1}), reference["sn"]["given_y2_is_minus_1"])


def test_sun_matches_r(sn_reference):
    reference = sn_reference["sun"]
    dist = distribution("sun", **{key: reference[key] for key in ("xi", "Omega", "Delta", "tau", "Gamma")})
    np.testing.assert_allclose(dist.pdf(reference["points"]), reference["pdf"], rtol=1e-9)
    np.testing.assert_allclose(dist.cdf(reference["points"]), reference["cdf"], atol=1e-5, rtol=0)
    np.testing.assert_allclose(dist.mean(), reference["mean"], atol=1e-9)


@pytest.mark.parametrize(
    ("z", "nu", "tau"),
    [
        ([0.3, 1], 0.3, 0),
        ([-30, -20], 2.5, 0),
        ([-9, -12], INF, 0),
        ([-1e6, 2], 7.3, 0),
        ([7, -3], 4, -8),
        ([-4, -5, -3], 30, 1),
        ([3, 4, 3.5, 4], 12, 0),
        ([-6, -5, -7, -6, -4, -8], 1.5, 0),
        ([-3] * 10, INF, 0),
    ],
)
def test_the_error_estimate_holds_and_is_small_even_in_the_tails(z, nu, tau):
    delta = np.resize([0.9, -0.5, 0.3, -0.8, 0.6], len(z))
    dist = distribution("est", nu=nu, tau=tau, **one_factor_model(delta))
    value, error = dist.log_probability(z)
    assert (
        abs(math.expm1(one_factor_logcdf(np.array(z), delta, nu, tau) - value))
        < math.exp(error - value)
        < 3e-4
    )
    assert dist.log_probability(z) == (value, error)


@pytest.mark.parametrize("nu", [0.5, 6, INF])
@pytest.mark.parametrize(("z", "slope"), [([2, 1], 0.5), ([0.4, 0.9], -1.5), ([-4, 7], 1), ([1, 0.7], 0.01)])
def test_distribution_function_at_the_frontier(z, slope, nu):
    scales = np.array([1e-8, 1e8])
    Omega = np.array([[1, 0.3], [0.3, 1]]) * np.outer(scales, scales)
    value, error = distribution(Omega=Omega, alpha=[1e12 * slope, 1e12], nu=nu).cdf_with_error(z * scales)
    assert abs(value - half_plane_cdf(z, 0.3, [slope, 1], nu)) < error < min(3e-5, 3e-4 * value)


def test_a_sliver_at_the_frontier_keeps_its_digits():
    found = distribution(Omega=[[1, 0.3], [0.3, 1]], alpha=[-1e10, 1e12], nu=20).cdf([3.5, -0.5])
    assert found == pytest.approx(half_plane_cdf([3.5, -0.5], 0.3, [-0.01, 1], 20), rel=1e-10, abs=0)


def test_beyond_the_frontier_the_probability_falls_as_a_power_of_alpha():
    near, far = (
        distribution(Omega=[[1, 0.3], [0.3, 1]], alpha=[size, 2 * size], nu=3).logcdf([-1, -0.5])
        for size in (1e5, 1e12)
    )
    assert near - far == pytest.approx(5 * math.log(1e7), abs=1e-4)


def test_marginals_and_maps_at_the_frontier():
    scales = np.array([1e-8, 1, 1e8])
    correlation = mp.matrix([[1, 0.6, -0.2], [0.6, 1, 0.1], [-0.2, 0.1, 1]])
    alpha = [3, 1e12, -0.5]
    Omega = np.array(correlation.tolist(), dtype=float) * np.outer(scales, scales)
    dist = distribution(Omega=Omega, alpha=alpha, nu=4)

    def exact_alpha(weights):
        with mp.workdps(60):
            a, w = mp.matrix(alpha), mp.matrix(weights)
            square = (w.T * correlation * w)[0] * (1 + (a.T * correlation * a)[0])
            delta = (w.T * correlation * a)[0] / mp.sqrt(square)
            return float(delta / mp.sqrt(1 - delta**2))

    for j, weights in enumerate(np.eye(3).tolist()):
        assert dist.marginal(j).to_model()["alpha"] == pytest.approx([exact_alpha(weights)], rel=1e-12)
    portfolio = dist.affine([1, 2, -1] / scales)
    assert portfolio.to_model()["alpha"] == pytest.approx([exact_alpha([1, 2, -1])], rel=1e-12)
    assert dist.affine(np.diag(1 / scales)).alpha_star() == pytest.approx(dist.alpha_star(), rel=1e-12)
    for method in dist.sampling_methods:
        assert (dist.rvs(5_000, 1, method)[:, 1] > -1e-10).all()


def test_an_infinite_coordinate_drops_out():
    dist = distribution(xi=[1, 2, 3], alpha=[1, -2, 3], nu=4)
    assert dist.cdf([INF, 1.5, INF]) == dist.marginal(1).cdf(1.5)
    assert dist.sf([-INF, 1.5, 3]) == dist.marginal([1, 2]).sf([1.5, 3])
    np.testing.assert_array_equal(dist.cdf([[INF] * 3, [0, -INF, 0], [0, np.nan, 0]]), [1, 0, np.nan])


FRAME = {"xi": [1, -1, 0], "Omega": [[4, 1, -0.5], [1, 1, 0.2], [-0.5, 0.2, 2]]}
CLOSED = [
    {"family": "st", "alpha": [2, -1, 3], "nu": 3},
    {"family": "est", "alpha": [2, -1, 3], "nu": 3, "tau": -1, "hidden": "t"},
    {"family": "pearson7", "alpha": [2, -1, 3], "nu": 3, "M": 4},
    {"family": "sn", "alpha": [2, -1, 3]},
    {"family": "sn", "alpha": [0, 0, 1e12]},
    {"family": "esn", "alpha": [2, -1, 3], "tau": -3},
    {"family": "normal"},
    {"family": "cauchy"},
    {"family": "t", "nu": 4.5},
    {"family": "sun", "Delta": [[0.4, 0.1], [0.3, -0.3], [0, 0.4]], "tau": [0.5, -1]},
]
OTHERS = [
    {"family": "est", "alpha": [2, -1, 3], "nu": 3, "tau": -1},
    {"family": "pearson2", "alpha": [2, -1, 3], "nu": 1},
]


@pytest.mark.parametrize("keys", CLOSED)
def test_a_conditional_density_is_the_joint_over_the_marginal(keys):
    dist = distribution(**FRAME, **keys)
    y = dist.rvs(random_state=1)
    for known, rest in (([2], [0, 1]), ([2, 0], [1])):
        conditional = dist.given({dist.names[j]: y[j] for j in known})
        expected = dist.logpdf(y) - dist.marginal(known).logpdf(y[known])
        assert conditional.logpdf(y[rest]) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("keys", OTHERS)
def test_other_families_say_that_conditioning_leaves_them(keys):
    with pytest.raises(InputError, match=f"'{keys['family']}' has no conditional"):
        distribution(**FRAME, **keys).given({"y1": 0})


@pytest.mark.parametrize("keys", CLOSED + OTHERS)
def test_affine_maps_carry_the_density_and_the_moments(keys):
    dist, A, a = distribution(**FRAME, **keys), np.array([[1, 2, 0], [0, -1, 1], [3, 0, 0.5]]), np.ones(3)
    y = dist.rvs(4, 1)
    expected = dist.logpdf(y) - np.linalg.slogdet(A)[1]
    np.testing.assert_allclose(dist.affine(A, a).logpdf(a + y @ A.T), expected, atol=1e-10)
    np.testing.assert_allclose(dist.affine(A[:2]).mean(), A[:2] @ dist.mean(), atol=1e-12)
    np.testing.assert_allclose(dist.affine(A[:2]).cov(), A[:2] @ dist.cov() @ A[:2].T, atol=1e-12)
