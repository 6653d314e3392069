"""Regressions in which a part of the rows follows another line, or none."""

import numpy as np
import pytest
from scipy import stats

import skewfit


def contaminated(n, d, kind, fraction=0.2):
    rng = np.random.default_rng(n + d)
    x = rng.normal(size=(n, 2))
    slopes = np.array([[800.0, -30.0], [50.0, 60.0]])[:, :d]
    y, is_bad = x @ slopes + rng.normal(size=(n, d)), np.arange(n) < fraction * n
    x[is_bad, 0] = {"shifted": x[is_bad, 0] + 20, "other units": 100 * x[is_bad, 0]}[kind]
    return x, y, slopes


@pytest.mark.parametrize("kind", ["shifted", "other units"])
@pytest.mark.parametrize(
    ("n", "d", "family"),
    [(200, 1, "st"), (200, 2, "st"), (6000, 1, "st"), (400, 1, "sc"), (400, 1, "jones-faddy")],
)
def test_the_fit_is_at_least_as_high_as_a_t_distribution_on_the_true_line(n, d, family, kind):
    x, y, slopes = contaminated(n, d, kind)
    floor = stats.multivariate_t(np.zeros(d), np.eye(d), df=1).logpdf(y - x @ slopes).sum()
    result = skewfit.fit(y, x, family=family, draws=0)
    assert result.loglik > floor
    np.testing.assert_allclose(np.reshape(result.model["beta"], (3, d))[1:], slopes, atol=0.5)
    assert "many-outliers" in result.warning_codes


def test_two_equal_lines_are_both_reported():
    rng = np.random.default_rng(0)
    x, noise = rng.uniform(-3, 3, 100), 0.3 * rng.normal(size=100)
    result = skewfit.fit(np.r_[4 * x + noise, -4 * x + noise[::-1]], np.r_[x, x], family="t", draws=0)
    assert "rival-slopes" in result.warning_codes


@pytest.mark.parametrize("nu", [1, 3, 30])
def test_one_line_with_heavy_tails_raises_no_alarm(nu):
    rng = np.random.default_rng(nu)
    for n in (100, 300, 1000):
        x = rng.normal(size=(n, 2))
        result = skewfit.fit(x @ [2, -1] + rng.standard_t(nu, n), x, draws=0)
        assert not {"rival-slopes", "many-outliers"} & set(result.warning_codes)


@pytest.mark.parametrize("seed", range(4))
def test_a_rival_that_a_subsample_puts_far_behind_is_still_carried(seed):
    rng = np.random.default_rng(seed)
    x, slopes = rng.normal(size=(3000, 2)), np.array([[-22.0, -30.0], [18.0, 24.0]])
    y = x @ slopes + rng.normal(size=(3000, 2))
    x[:600, 0] += 20
    floor = stats.multivariate_t(np.zeros(2), 0.6 * np.eye(2), df=0.5).logpdf(y - x @ slopes).sum()
    assert skewfit.fit(y, x, draws=0).loglik > floor
