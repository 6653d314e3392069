"""The distributions of an ensemble, and their average, against each distribution by itself."""

import numpy as np
import pytest
from scipy import special, stats

import skewfit
from skewfit.distributions.looped_ensemble import LoopedEnsemble
from skewfit.distributions.predictive import Predictive
from skewfit.distributions.skew_t_ensemble import SkewTEnsemble
from skewfit.numerics.skew_t import log_odds
from skewfit.numerics.skew_t_table import LogOddsTable

SHAPES = [(0, 0.5), (3, 1.5), (-1, 2.5), (20, 8), (-1e4, 50), (0.3, np.inf), (-7, np.inf)]


def both(d):
    rng, distributions = np.random.default_rng(d), []
    for alpha, nu in SHAPES:
        factor = rng.standard_normal((d, d + 2))
        distributions.append(
            skewfit.distribution(
                xi=rng.standard_normal(d),
                Omega=factor @ factor.T,
                alpha=alpha * rng.uniform(0.5, 1, d),
                nu=nu,
            )
        )
    parts = [
        (
            distribution.frame.xi,
            distribution.frame.Omega,
            distribution.slant.alpha / distribution.frame.omega,
            distribution.nu,
        )
        for distribution in distributions
    ]
    return SkewTEnsemble("st", *map(np.array, zip(*parts, strict=True))), LoopedEnsemble(distributions)


@pytest.mark.parametrize(("alpha", "nu"), SHAPES)
def test_both_tails_keep_their_digits(alpha, nu):
    z, distribution = np.sinh(np.linspace(-9, 9, 181) ** 3 / 81), skewfit.distribution(alpha=alpha, nu=nu)
    wanted, shapes = (
        distribution.logcdf(z) - distribution.logsf(z),
        (np.array([alpha * 1.0]), np.array([nu * 1.0])),
    )
    kept, near = np.abs(wanted) < 200, np.abs(wanted) < 15
    np.testing.assert_allclose(log_odds(z, *shapes)[kept], wanted[kept], atol=1e-5)
    np.testing.assert_allclose(LogOddsTable(*shapes)(z[None])[0, near], wanted[near], atol=5e-4)


@pytest.mark.parametrize("d", [1, 3])
def test_every_summary_is_each_members_own(d):
    fast, plain = both(d)
    for name in ("mean", "std", "cov", "skewness", "kurtosis", "mode", "delta", "alpha_star"):
        np.testing.assert_allclose(fast.statistic(name), plain.statistic(name), atol=1e-7, err_msg=name)
    points = np.array(
        [distribution.rvs(5, random_state=0).reshape(5, d) for distribution in plain.distributions]
    )
    np.testing.assert_allclose(fast.logpdf(points), plain.logpdf(points), atol=1e-7)
    weights, probabilities = np.arange(1.0, d + 1)[None], np.array([0.001, 0.3, 0.95])
    fast, plain = fast.affine(weights, np.ones(1)), plain.affine(weights, np.ones(1))
    for upper in (False, True):
        np.testing.assert_allclose(
            fast.quantiles(probabilities, upper), plain.quantiles(probabilities, upper), rtol=1e-5
        )
        np.testing.assert_allclose(
            fast.shortfalls(probabilities, upper), plain.shortfalls(probabilities, upper), rtol=1e-4
        )


def test_the_predictive_distribution_is_the_average():
    fast, plain = both(1)
    distribution, points = Predictive(plain.distributions[1], fast), np.array([-30, -1, 0.2, 4])
    for name in ("pdf", "cdf", "sf"):
        wanted = np.mean([getattr(each, name)(points) for each in plain.distributions], axis=0)
        np.testing.assert_allclose(getattr(distribution, name)(points), wanted, rtol=1e-5)
    np.testing.assert_allclose(distribution.ppf(distribution.cdf(points)), points, rtol=1e-6)
    assert stats.kstest(distribution.rvs(4000, random_state=0), distribution.cdf).pvalue > 0.01


@pytest.mark.parametrize("upper", [False, True])
def test_joint_probabilities_average_out_their_lattices_errors(upper):
    fast, plain = both(3)
    many, point = fast.take(np.arange(len(SHAPES)).repeat(40)), np.array([[[0.3, -0.2, 0.5]]])
    found = special.logsumexp(many.log_probability(point, upper).value.reshape(-1, 40), axis=1) - np.log(40)
    np.testing.assert_allclose(
        np.exp(found), np.exp(plain.log_probability(point, upper).value[:, 0]), atol=5e-4
    )
