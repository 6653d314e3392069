import numpy as np
import pytest
from scipy import stats

from skewfit.inference.healy import healy
from skewfit.inference.replicates import Resampling
from tests import oracle


def check(fit, kind="pp", marginals=False, resampling=None):
    return healy([fit], kind, 3, marginals, resampling)


def test_the_points_are_the_f_law_of_the_distances():
    y = oracle.draw(150, 0, d=2)
    fit = oracle.inner_fit(y)
    residuals, nu = y - fit.keys["xi"], fit.keys["nu"]
    Q = np.einsum("ij,ij->i", residuals, np.linalg.solve(fit.keys["Omega"], residuals.T).T)
    (pp,), (qq,) = check(fit).panels, check(fit, "qq").panels
    np.testing.assert_allclose(pp.observed, stats.f.cdf(np.sort(Q) / 2, 2, nu))
    np.testing.assert_allclose([qq.observed, qq.nominal], [np.sort(Q), 2 * stats.f.ppf(pp.nominal, 2, nu)])
    assert (
        pp.max_gap == qq.max_gap == pytest.approx(stats.kstest(pp.observed, "uniform").statistic - 0.5 / 150)
    )
    logs = np.log(pp.observed) + np.log1p(-pp.observed[::-1])
    assert pp.anderson_darling == pytest.approx(-150 - np.mean((2 * np.arange(1, 151) - 1) * logs))
    assert [outlier.index for outlier in pp.outliers] == np.argsort(-Q)[:3].tolist()
    assert (pp.lower[0], pp.upper[0]) == pytest.approx(stats.beta.ppf([0.025, 0.975], 1, 150))


def test_marginals_see_the_direction_of_skewness_that_q_cannot():
    y = oracle.draw(400, 1, alpha=8, nu=np.inf)
    right, wrong = (
        check(oracle.inner_fit(y, family=family), marginals=True).marginals["y"]
        for family in ("sn", "normal")
    )
    outside = [
        np.mean((panel.observed < panel.lower) | (panel.observed > panel.upper)) for panel in (right, wrong)
    ]
    assert outside[0] < 0.05 < 0.3 < outside[1]


def test_weights_are_repeated_rows():
    y, counts = oracle.draw(40, 2), np.random.default_rng(0).integers(0, 4, 40)
    (weighted,) = check(oracle.inner_fit(y, weights=counts)).panels
    (repeated,) = check(oracle.inner_fit(y.repeat(counts))).panels
    np.testing.assert_allclose(weighted.observed, repeated.observed)
    assert len({outlier.index for outlier in weighted.outliers}) == 3


def test_the_p_value_is_that_of_a_direct_simulation():
    fit = oracle.inner_fit(oracle.table("glass"), family="normal")
    (panel,) = check(fit, resampling=Resampling(3999, 1)).panels
    u = np.sort(
        stats.chi2.cdf(stats.zscore(np.random.default_rng(0).standard_normal((20_000, 63)), axis=1) ** 2, 1)
    )
    simulated = -63 - np.mean((2 * np.arange(1, 64) - 1) * (np.log(u) + np.log1p(-u[:, ::-1])), axis=1)
    assert panel.p_value == pytest.approx(np.mean(simulated > panel.anderson_darling), abs=0.01)


@pytest.mark.parametrize("family", ["st", "jones-faddy"])
def test_the_envelope_allows_for_estimation(family):
    fit = oracle.inner_fit(oracle.table("glass"), family=family)
    (known,), (refitted,) = check(fit).panels, check(fit, resampling=Resampling(99, 1)).panels
    assert refitted.p_value > 0.1
    assert np.mean(refitted.upper - refitted.lower) < 0.7 * np.mean(known.upper - known.lower)


def test_p_values_are_even_under_the_model():
    samples = np.random.default_rng(0).standard_normal((40, 30))
    p_values = [
        check(oracle.inner_fit(y, family="normal"), resampling=Resampling(39, k)).panels[0].p_value
        for k, y in enumerate(samples)
    ]
    assert stats.kstest(p_values, "uniform").pvalue > 0.05


def test_many_rows_are_thinned_but_the_gap_and_the_extremes_are_not():
    y = np.random.default_rng(0).standard_t(5, 30_000)
    (panel,) = check(oracle.inner_fit(y, family="normal"), "qq").panels
    Q = ((y - y.mean()) / y.std()) ** 2
    assert len(panel.observed) <= 10_000 and panel.observed[-1] == pytest.approx(Q.max())
    assert panel.max_gap == pytest.approx(stats.kstest(Q, "chi2", (1,)).statistic, abs=1e-4)
