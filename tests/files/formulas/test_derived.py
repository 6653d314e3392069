import numpy as np
import pandas as pd
import pytest

import skewfit

RETURNS = 0.01 * (np.random.default_rng(0).gamma(2, size=80) - 2)
PRICES = pd.DataFrame(
    {"Date": pd.bdate_range("2021-01-04", periods=81), "Close": 50 * np.exp(np.cumsum(np.r_[0, RETURNS]))}
)
FORMULA = "diff(log(Close)) ~ 1"


@pytest.fixture
def fit(tmp_path):
    def fit(frame, formula=FORMULA, date_format=None, **options):
        frame.to_csv(path := tmp_path / "prices.csv", index=False, date_format=date_format)
        return skewfit.fit(data=str(path), formula=formula, family="normal", **options)

    return fit


def assert_is_of(result, returns):
    assert result.n == len(returns)
    assert result.estimates["xi"].estimate == pytest.approx(np.mean(returns), rel=1e-8)
    assert result.estimates["omega"].estimate == pytest.approx(np.std(returns), rel=1e-8)


@pytest.mark.parametrize(
    "date_format", ["%Y-%m-%d", "%m/%d/%Y", "%d.%m.%Y", "%b %d, %Y", "%Y%m%d", "%d-%b-%y"]
)
@pytest.mark.parametrize("step", [1, -1])
def test_returns_run_forwards_in_time(fit, date_format, step):
    assert_is_of(fit(PRICES[::step], date_format=date_format), RETURNS)


def test_shuffled_dates_are_put_in_order(fit):
    assert_is_of(fit(PRICES.sample(frac=1, random_state=0)), RETURNS)


def test_no_difference_spans_a_missing_price_or_a_hole_in_the_dates(fit):
    assert_is_of(
        fit(PRICES.assign(Close=PRICES.Close.mask(PRICES.index == 20))), np.delete(RETURNS, [19, 20])
    )
    assert_is_of(fit(PRICES.drop(range(30, 50))), np.delete(RETURNS, range(29, 50)))


def test_each_group_has_its_own_lags(fit):
    both = pd.concat([PRICES.assign(id="a"), PRICES.assign(id="b", Close=1 / PRICES.Close)]).sort_values(
        "Date"
    )
    fits = fit(both, by="id").fits
    assert_is_of(fits["a"], RETURNS)
    assert_is_of(fits["b"], -RETURNS)
    assert "time-order" in fit(both).warning_codes


def test_an_autoregression_is_least_squares_and_predicts(fit, tmp_path):
    result = fit(PRICES, "diff(log(Close)) ~ lag(diff(log(Close)))")
    slope, intercept = np.polyfit(RETURNS[:-1], RETURNS[1:], 1)
    assert np.ravel(result.model["beta"]) == pytest.approx([intercept, slope], rel=1e-7)
    result.save(tmp_path / "fit.json")
    predicted = skewfit.predict(str(tmp_path / "fit.json"), str(tmp_path / "prices.csv")).table()
    means = predicted.filter(like="mean").dropna().to_numpy().ravel()
    assert means == pytest.approx(intercept + slope * RETURNS[:-1], rel=1e-6)


def test_a_longer_lag(fit):
    assert_is_of(fit(PRICES, "diff(log(Close), 5) ~ 1"), np.convolve(RETURNS, np.ones(5), "valid"))
