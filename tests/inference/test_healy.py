import numpy as np
import pytest
from scipy import stats

import skewfit
from skewfit.inference.healy import healy
from skewfit.inference.replicates import Resampling
from tests import oracle


def panel_of(y, family="st", **options):
    return skewfit.healy(y, family=family, **options).panels[family]


def test_the_points_are_the_f_law_of_the_distances():
    y = oracle.draw(150, 0, d=2)
    fit = skewfit.fit(y, draws=0)
    residuals, nu = y - fit.model["xi"], fit.model["nu"]
    Q = np.einsum("ij,ij->i", residuals, np.linalg.solve(fit.model["Omega"], residuals.T).T)
    pp, qq = panel_of(y), panel_of(y, kind="qq")
    np.testing.assert_allclose(pp.observed, stats.f.cdf(np.sort(Q) / 2, 2, nu))
    np.testing.assert_allclose([qq.observed, qq.nominal], [np.sort(Q), 2 * stats.f.ppf(pp.nominal, 2, nu)])
    assert (
        pp.max_gap == qq.max_gap == pytest.approx(stats.kstest(pp.observed, "uniform").statistic - 0.5 / 150)
    )
    logs = np.log(pp.observed) + np.log1p(-pp.observed[::-1])
    assert pp.anderson_darling == pytest.approx(-150 - np.mean((2 * np.arange(1, 151) - 1) * logs))
    assert [outlier.index for outlier in pp.outliers] == np.argsort(fit.errors.logpdf(residuals))[:3].tolist()
    assert (pp.lower[0], pp.upper[0]) == pytest.approx(stats.beta.ppf([0.025, 0.975], 1, 150))


def test_marginals_see_the_direction_of_skewness_that_q_cannot():
    y = oracle.draw(400, 1, alpha=8, nu=np.inf)
    right, wrong = (
        skewfit.healy(y, family=family, marginals=True).marginals["y"] for family in ("sn", "normal")
    )
    outside = [
        np.mean((panel.observed < panel.lower) | (panel.observed > panel.upper)) for panel in (right, wrong)
    ]
    assert outside[0] < 0.05 < 0.3 < outside[1]


def test_weights_are_repeated_rows():
    y, counts = oracle.draw(40, 2), np.random.default_rng(0).integers(0, 4, 40)
    weighted = panel_of(y, weights=counts)
    repeated = panel_of(y.repeat(counts))
    np.testing.assert_allclose(weighted.observed, repeated.observed)
    assert len({outlier.index for outlier in weighted.outliers}) == 3


def test_the_p_value_is_that_of_a_direct_simulation():
    panel = panel_of(oracle.table("glass"), "normal", bootstrap=3999, seed=1)
    u = np.sort(
        stats.chi2.cdf(stats.zscore(np.random.default_rng(0).standard_normal((20_000, 63)), axis=1) ** 2, 1)
    )
    simulated = -63 - np.mean((2 * np.arange(1, 64) - 1) * (np.log(u) + np.log1p(-u[:, ::-1])), axis=1)
    assert panel.p_value == pytest.approx(np.mean(simulated > panel.anderson_darling), abs=0.01)


@pytest.mark.parametrize("family", ["st", "jones-faddy"])
def test_the_envelope_allows_for_estimation(family):
    fit = oracle.inner_fit(oracle.table("glass"), family=family)
    known, refitted = (healy([fit], "pp", 3, False, each).panels[0] for each in (None, Resampling(99, 1)))
    assert refitted.p_value > 0.1
    assert np.mean(refitted.upper - refitted.lower) < 0.7 * np.mean(known.upper - known.lower)


def test_p_values_are_even_under_the_model():
    samples = np.random.default_rng(0).standard_normal((40, 30))
    p_values = [panel_of(y, "normal", bootstrap=39, seed=k).p_value for k, y in enumerate(samples)]
    assert stats.kstest(p_values, "uniform").pvalue > 0.05


def test_many_rows_are_thinned_but_the_gap_and_the_extremes_are_not():
    y = np.random.default_rng(0).standard_t(5, 30_000)
    panel = panel_of(y, "normal", kind="qq")
    Q = ((y - y.mean()) / y.std()) ** 2
    assert len(panel.observed) <= 10_000 and panel.observed[-1] == pytest.approx(Q.max())
    assert panel.max_gap == pytest.approx(stats.kstest(Q, "chi2", (1,)).statistic, abs=1e-4)


@pytest.mark.parametrize("options", [{}, {"x": "x"}, {"scale": "x"}, {"above": "y > 3"}, {"y": "y,x"}])
@pytest.mark.parametrize("side", [1, -1])
def test_a_row_in_the_short_tail_is_named_first(options, side):
    rng = np.random.default_rng(0)
    y = side * np.r_[skewfit.distribution("st", alpha=8, nu=8).rvs(600, rng), -1.2]
    found = skewfit.healy({"y": y, "x": np.r_[rng.normal(size=600), 0]}, **{"y": "y"} | options)
    first, second, _ = found.panels["st"].outliers
    assert first.index == 600 and first.tail_probability < second.tail_probability


def test_a_row_between_the_humps_is_named_first():
    y = np.r_[np.random.default_rng(0).normal(size=400) + 12 * (np.arange(400) % 2), 6]
    assert skewfit.healy(y, components=2, family="normal").panels["normal"].outliers[0].index == 400


def test_a_censored_row_is_no_outlier_for_its_random_place():
    rng = np.random.default_rng(0)
    y, is_lost = np.r_[rng.normal(size=50), np.full(2000, -9.0)], np.arange(2050) >= 50
    found = skewfit.healy(y, above=is_lost, family="normal").panels["normal"].outliers
    assert found[0].index == np.abs(y[:50] - y[:50].mean()).argmax()
    assert found[0].tail_probability == pytest.approx(
        2 * stats.norm.sf(np.abs(stats.zscore(y[:50])).max()), rel=1e-2
    )


@pytest.mark.parametrize(("d", "nu"), [(2, 3), (6, 30)])
def test_the_probability_of_a_lower_density_is_that_of_the_f_law_for_a_t(d, nu):
    tails = np.array([0.1, 1e-3, 1e-6])
    points = np.sqrt(d * stats.f.isf(tails, d, nu))[:, None] * np.eye(d)[0]
    t = skewfit.distribution("t", xi=np.zeros(d), nu=nu)
    assert skewfit.density(t, at=points, what="typicality").columns()["typicality"] == pytest.approx(
        tails, rel=0.15
    )
