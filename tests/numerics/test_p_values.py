import numpy as np
import pytest
from scipy import special, stats

from skewfit.numerics import p_values


def test_the_incomplete_beta_function_and_the_binomial_test_match_scipy():
    rng = np.random.default_rng(0)
    for a, b in 10 ** rng.uniform(-0.5, 5, (200, 2)):
        x = stats.beta.ppf(rng.choice([1e-12, 0.01, 0.5, 0.99]), a, b)
        assert p_values.beta_cdf(x, a, b) == pytest.approx(special.betainc(a, b, x), rel=1e-7)
    for count in (0, 3, 25):
        tails = stats.binom.cdf(count, 1000, 0.01), stats.binom.sf(count - 1, 1000, 0.01)
        assert p_values.binomial_test(count, 1000, 0.01) == pytest.approx(2 * min(tails))


@pytest.mark.parametrize("degrees_of_freedom", [1, 2, 5, 8])
def test_the_chi_square_tail_matches_scipy(degrees_of_freedom):
    for statistic in (0.0, 0.3, 7.0, 400.0):
        expected = stats.chi2.sf(statistic, degrees_of_freedom)
        assert p_values.chi_square_tail(statistic, degrees_of_freedom) == pytest.approx(expected, rel=1e-10)


def test_normal_scores_match_scipy():
    scores = np.linspace(-6, 6, 333)
    assert p_values.normal_scores(special.ndtr(scores)) == pytest.approx(scores, abs=2e-5)


@pytest.mark.parametrize("d, nu", [(2, 0.5), (2, 4), (3, np.inf), (40, 3), (500, 1e4)])
def test_the_distribution_of_distances_matches_scipy(d, nu):
    probabilities = np.array([1e-4, 0.01, 0.3, 0.5, 0.9, 0.9999])
    Q = d * stats.f.ppf(probabilities, d, nu) if np.isfinite(nu) else stats.chi2.ppf(probabilities, d)
    assert p_values.distance_cdf(Q, d, nu) == pytest.approx(probabilities, abs=3e-5)
