"""The distributions of an ensemble, and their average, against each distribution by itself."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

import skewfit
from skewfit.distributions.ensemble import LoopedEnsemble
from skewfit.distributions.predictive import Predictive
from skewfit.distributions.registry import load_model
from skewfit.distributions.skew_t_ensemble import SkewTEnsemble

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


def one_draw(alpha, nu):
    return SkewTEnsemble(
        "st", np.ones((1, 1)), np.full((1, 1, 1), 4.0), np.array([[alpha / 2]]), np.array([nu])
    )


@pytest.mark.parametrize(("alpha", "nu"), SHAPES)
def test_both_tails_keep_their_digits(alpha, nu):
    y = 1 + 2 * np.sinh(np.linspace(-9, 9, 181) ** 3 / 81)
    distribution, draw = skewfit.distribution(xi=1, omega=2, alpha=alpha, nu=nu), one_draw(alpha, nu)
    wanted = distribution.logcdf(y) - distribution.logsf(y)
    kept, near = np.abs(wanted) < 200, np.abs(wanted) < 15
    # The first answer is by quadrature. The second, after so many points, is from a table.
    np.testing.assert_allclose(draw.log_odds(y[None])[0, kept], wanted[kept], atol=1e-5)
    np.testing.assert_allclose(draw.log_odds(y[None])[0, near], wanted[near], atol=5e-4)
    ends = np.array([[-np.inf, np.nan, np.inf]])
    np.testing.assert_array_equal(draw.log_odds(ends), ends)


@pytest.mark.parametrize(("alpha", "nu"), SHAPES)
def test_the_tables_give_the_density(alpha, nu):
    distribution, draw = skewfit.distribution(xi=1, omega=2, alpha=alpha, nu=nu), one_draw(alpha, nu)
    y, error = distribution.ppf(np.linspace(0.001, 0.999, 300)), 5e-4 if abs(alpha) > 1000 else 2e-5
    points = np.r_[y, -np.inf, np.nan, np.inf]
    np.testing.assert_allclose(draw.logpdf(points[None, :, None])[0], distribution.logpdf(points), atol=error)
    y = y[np.abs(y - 1) < 80]
    for upper, exact in ((False, distribution.cdf), (True, distribution.sf)):
        tail, density = draw.average_tail(y[None], upper, None)
        np.testing.assert_allclose(tail, exact(y), rtol=error)
        np.testing.assert_allclose(density, distribution.pdf(y), rtol=50 * error)


@pytest.mark.parametrize("nu", [0.7, 1.3, 5, np.inf])
@pytest.mark.parametrize("probability", [1e-12, 0.025, 0.5])
def test_tables_along_alpha_give_each_rows_own_quantile_and_shortfall(nu, probability):
    alpha, level = np.sinh(np.linspace(-9, 9, 71))[None], np.array([probability])
    drawn = one_draw(0, nu).with_alpha(alpha)
    plain = replace(drawn, is_sample=False)
    for name, upper in [("quantiles", False), ("shortfalls", False), ("shortfalls", True)]:
        found, wanted = (getattr(each, name)(level, upper) - 1 for each in (drawn, plain))
        np.testing.assert_allclose(found, wanted, rtol=2e-4, atol=3e-5)
    assert len(drawn._along_alpha) == 3
    beyond = drawn.with_alpha(1e6 * alpha)
    assert np.isfinite(beyond.quantiles(level)).all()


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


@pytest.mark.parametrize("parts", [(), ("scale",), ("skew",), ("scale", "skew")])
def test_a_regression_gives_each_row_its_own_distribution(parts):
    doses, y = np.array([-1.0, 0.3, 2.0]), np.array([0.5, -1.0, 7.0])
    slopes = {"scale": 0.4, "skew": -1.5}
    keys = {"terms": ["dose"], "beta": [2.0], "nu": 6} | ({} if "skew" in parts else {"alpha": 3})
    keys |= {part: {"terms": ["dose"], "coefficients": [slopes[part]]} for part in parts}
    rows = load_model(keys)[1].at(np.tile(doses[:, None], 1 + len(parts)))
    draws = rows.draw(np.zeros(3 * 2000, dtype=int), np.random.default_rng(0)).reshape(2000, 3)
    for row, dose in enumerate(doses):
        omega = np.exp(slopes["scale"] * dose) if "scale" in parts else 1
        own = skewfit.distribution(
            xi=2 * dose, omega=omega, alpha=slopes["skew"] * dose if "skew" in parts else 3, nu=6
        )
        assert rows.logpdf(y[None, :, None])[0, row] == pytest.approx(own.logpdf(y[row]))
        assert special.expit(rows.log_odds(y[None]))[0, row] == pytest.approx(own.cdf(y[row]))
        assert rows.quantiles(np.array([[0.1], [0.8]]))[:, row] == pytest.approx(own.ppf([0.1, 0.8]))
        assert rows.shortfalls(np.array([0.05]), True)[0, row] == pytest.approx(
            own.expected_shortfall(0.05, True)
        )
        for name in ("mean", "std"):
            assert np.broadcast_to(rows.statistic(name), (1, 3))[0, row] == pytest.approx(
                getattr(own, name)()
            )
        assert stats.kstest(draws[:, row], own.cdf).pvalue > 1e-3
