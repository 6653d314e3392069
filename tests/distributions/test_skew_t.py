import math

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

from skewfit import distribution
from tests.distributions.oracles import ROOT, mp_skew_t_cdf, mp_skew_t_pdf

INF = math.inf


def test_every_reference_row():
    rows = np.loadtxt(ROOT / "tests/reference/tails.csv", delimiter=",", skiprows=1)
    assert len(rows) == 384
    for alpha, nu, x, *expected in rows:
        dist = distribution(alpha=alpha, nu=nu)
        # An absolute error in a log is a relative error in the value.
        assert [dist.logpdf(x), dist.logcdf(x), dist.logsf(x)] == pytest.approx(expected, abs=1e-11, rel=0)


@pytest.mark.parametrize("nu", [0.3, 4.5, 73, INF])
@pytest.mark.parametrize("alpha", [-1e7, 1e-3, 12, 1e12])
def test_against_mpmath(alpha, nu):
    dist = distribution(alpha=alpha, nu=nu)
    for x in (0.7 / alpha, -8.0, 1e30):
        with mp.workdps(25):
            exact = mp_skew_t_pdf(x, alpha, nu), mp_skew_t_cdf(x, alpha, nu), mp_skew_t_cdf(-x, -alpha, nu)
            expected = [float(mp.log(value)) for value in exact]
        assert [dist.logpdf(x), dist.logcdf(x), dist.logsf(x)] == pytest.approx(
            expected, abs=1e-11, rel=1e-14
        )


@pytest.mark.parametrize("nu", [0.3, 1, 4.5, 1e6, INF])
@pytest.mark.parametrize("alpha", [-1e12, -1e7, -3, 0, 0.01, 500, 1e7])
def test_quantiles_invert_both_tails(alpha, nu):
    dist = distribution(alpha=alpha, nu=nu)
    q = np.array([1e-100, 1e-80, 1e-30, 1e-12, 1e-8, 0.01, 0.3, 0.5, 0.9])
    for quantile, tail, edge in ((dist.ppf, dist.cdf, -1.79e308), (dist.isf, dist.sf, 1.79e308)):
        x, fits = quantile(q), q > tail(edge)
        assert np.array_equal(np.isfinite(x), fits)
        np.testing.assert_allclose(tail(x[fits]), q[fits], rtol=1e-11)


def test_known_quantiles():
    assert distribution("sn", alpha=500).ppf(0.01) == pytest.approx(0.012533469508, abs=1e-12)
    assert distribution("t", xi=3, nu=2.5).ppf(0.5) == 3
    assert distribution("cauchy", omega=2).isf(1e-200) == pytest.approx(2e200 / math.pi, rel=1e-12)


def test_a_value_does_not_depend_on_its_neighbours():
    dist, x = distribution(alpha=2, nu=3.3), np.linspace(-9, 9, 20_001)
    assert dist.cdf(x)[[5, 19_000]].tolist() == [dist.cdf(x[5]), dist.cdf(x[19_000])]
    assert (np.diff(dist.cdf(x)) > 0).all()


@pytest.mark.parametrize(
    ("keys", "rival"),
    [
        ({"family": "sn", "alpha": -4}, stats.skewnorm(-4, 1, 2)),
        ({"family": "t", "nu": 6.5}, stats.t(6.5, 1, 2)),
        ({"family": "normal"}, stats.norm(1, 2)),
        ({"family": "jones-faddy", "a": 7, "b": 3}, stats.jf_skew_t(7, 3, 1, 2)),
    ],
)
def test_agrees_with_scipy(keys, rival):
    dist, x = distribution(xi=1, omega=2, **keys), np.array([[-3, 0.0], [1, 2.5]])
    for name in ("pdf", "logpdf", "cdf", "sf", "logcdf", "logsf"):
        np.testing.assert_allclose(getattr(dist, name)(x), getattr(rival, name)(x), rtol=1e-9)
    found = [dist.mean(), dist.var(), dist.skewness(), dist.kurtosis()]
    np.testing.assert_allclose(found, rival.stats("mvsk"), rtol=1e-9, atol=1e-14)


def test_expected_shortfall_matches_the_closed_form_even_where_the_mean_barely_exists():
    for nu in (1.001, 2, 30):
        edge = stats.t.isf(0.025, nu)
        exact = stats.t.pdf(edge, nu) * (nu + edge**2) / (nu - 1) / 0.025
        dist = distribution("t", xi=1, omega=2, nu=nu)
        assert dist.expected_shortfall(0.025, upper=True) == pytest.approx(1 + 2 * exact, rel=1e-9)
        assert dist.expected_shortfall(0.025) == pytest.approx(1 - 2 * exact, rel=1e-9)
    assert math.isnan(distribution("sc", alpha=2).expected_shortfall(0.1))


@pytest.mark.parametrize(("alpha", "nu"), [(3, 4), (-0.2, 0.5), (1e12, INF), (1e9, 3)])
def test_mode_is_where_the_slope_changes_sign(alpha, nu):
    mode = distribution(alpha=alpha, nu=nu).mode()
    with mp.workdps(60):
        below, at, above = (mp_skew_t_pdf(mode * (1 + step), alpha, nu) for step in (-1e-8, 0, 1e-8))
    assert below < at > above


def test_draws_for_a_tiny_nu_overflow_only_as_often_as_they_should():
    dist = distribution(alpha=1, nu=0.005)
    for method in dist.sampling_methods:
        draws = dist.rvs(40_000, 1, method)
        assert not np.isnan(draws).any()
        for x in (-1e200, 0, 1e170, 1.79e308):
            assert (draws <= x).mean() == pytest.approx(dist.cdf(x), abs=0.01)
