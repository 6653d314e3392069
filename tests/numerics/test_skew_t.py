import mpmath as mp
import numpy as np
import pytest
from scipy import stats

from skewfit.numerics import skew_t, wedge
from tests.distributions.oracles import ROOT, mp_skew_t_pdf

ALPHA, NU, Z, LOGPDF, LOGCDF, LOGSF = np.loadtxt(
    ROOT / "tests/reference/tails.csv", delimiter=",", skiprows=1, unpack=True
)


def test_every_reference_row_in_one_call():
    np.testing.assert_allclose(skew_t.log_density(Z * Z, ALPHA * Z, NU), LOGPDF, rtol=1e-14, atol=1e-13)
    # The tails take a huge nu for an infinite one, which shows far out.
    near = (np.abs(Z) < 5) & (np.abs(ALPHA * Z) < 5) | np.isfinite(NU)
    odds = skew_t.log_odds(Z[near], ALPHA[near], NU[near], wedge.FINE)
    np.testing.assert_allclose(odds, (LOGCDF - LOGSF)[near], rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("d", [1, 2, 5])
def test_the_density_of_several_variables_is_scipys_product(d):
    rng, nu = np.random.default_rng(d), np.array([[0.5], [3.0], [40.0]])
    z, alpha = rng.standard_normal((20_000, d)), rng.standard_normal(d)
    Q, L = (z * z).sum(axis=1), z @ alpha
    symmetric = np.array([stats.multivariate_t(np.zeros(d), df=own).logpdf(z) for own in nu[:, 0]])
    skewing = np.log(2) + stats.t.logcdf(L * np.sqrt((nu + d) / (nu + Q)), nu + d)
    np.testing.assert_allclose(skew_t.log_density(Q, None, nu, d), symmetric, rtol=1e-12)
    np.testing.assert_allclose(skew_t.log_density(Q, L, nu, d), symmetric + skewing, rtol=1e-12)


@pytest.mark.parametrize("nu", [0.3, 50.0])
def test_a_scale_keeps_a_huge_point_from_overflowing(nu):
    wanted = float(mp.log(mp_skew_t_pdf(-1e300, 4, nu)))
    assert skew_t.log_density(np.ones(1), np.array([-4.0]), nu, 1, 1e300) == pytest.approx(wanted, rel=1e-14)


@pytest.mark.parametrize("nu", [1e120, np.inf])
def test_an_all_but_infinite_nu_is_the_skew_normal_however_far_out(nu):
    z = np.array([-1e80, -30, 0.5])
    wanted = np.log(2) + stats.norm.logpdf(z) + stats.norm.logcdf(z / 2)
    found = skew_t.log_density(z * z, z / 2, np.array([[nu], [2.0]]))[0]
    np.testing.assert_allclose(found, wanted, rtol=1e-14)


def test_the_quick_rule_finds_quantiles_just_past_a_steep_edge():
    odds, alpha, nu = np.linspace(-14, -6, 41)[:, None], np.geomspace(1e4, 1e6, 30), np.array(0.7)
    quick, fine = (skew_t.quantile(odds, alpha, nu, nodes) for nodes in (wedge.QUICK, wedge.FINE))
    np.testing.assert_allclose(quick, fine, atol=1e-3)
