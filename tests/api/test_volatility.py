"""Moving averages see only earlier rows, and `--volatility` forecasts the next one from them."""

import numpy as np
import pandas as pd
import pytest

import skewfit
from tests.conftest import ROOT

FORMULA = "diff(log(DAX)) ~ 1"


@pytest.fixture(scope="module")
def stocks(sample_data):
    return pd.read_csv(sample_data / "stocks.csv")[:700]


@pytest.fixture(scope="module")
def fit(stocks):
    return skewfit.fit(stocks, formula=FORMULA, volatility=True)


def test_ewma_is_the_mean_of_the_earlier_rows_of_its_group(stocks):
    gappy = stocks.assign(DAX=stocks["DAX"].mask(stocks.index % 37 == 5), half=stocks.index % 2)
    model = {"terms": ["ewma(abs(log(DAX)), 7.5)"], "beta": [1], "family": "normal"}
    expected = np.log(gappy["DAX"]).ewm(halflife=7.5, ignore_na=True).mean().shift()
    found = skewfit.predict(model, gappy.sample(frac=1, random_state=0)).table()["mean"].sort_index()
    assert found.to_numpy() == pytest.approx(expected.to_numpy(), nan_ok=True, rel=1e-12)
    grouped = skewfit.fit(gappy, formula="FTSE ~ ewma(DAX, 3)", by="half", family="normal").fits["1"]
    own = gappy["DAX"][1::2].ewm(halflife=3, ignore_na=True).mean().shift()[1:]
    assert grouped.observations.x[:, 1] == pytest.approx(own.to_numpy())
    slope = grouped.estimates["beta[ewma(DAX, 3)]"].estimate
    assert np.diff(skewfit.predict(grouped, gappy).table()["mean"][3::2]) == pytest.approx(
        slope * np.diff(own)
    )


def test_volatility_is_its_four_documented_terms(stocks, fit):
    r = np.log(stocks["DAX"]).diff()
    size = {
        half_life: r.abs().ewm(halflife=half_life, min_periods=20).mean().shift() for half_life in (1, 12, 60)
    }
    terms = [
        np.log(size[1] + 0.1 * size[60]),
        np.log(size[12]),
        np.log(size[60]),
        r.ewm(halflife=6).mean().shift() / size[12],
    ]
    x, keys = np.column_stack([np.ones(len(r)), *terms])[21:], fit.model
    errors, omega = (
        skewfit.distribution(alpha=keys["alpha"], nu=keys["nu"]),
        np.exp(x @ keys["scale"]["coefficients"]),
    )
    by_hand = errors.logpdf((r[21:].to_numpy() - keys["xi"]) / omega + errors.mean()) - np.log(omega)
    assert fit.loglik == pytest.approx(by_hand.sum(), abs=1e-6)
    excess = sum(keys["scale"]["coefficients"][1:4]) - 1
    assert fit.loglik - fit.penalized_loglik == pytest.approx((excess / 0.07) ** 2 / 2)
    assert list(fit.estimates)[2:6] == [f"scale[vol_{name}]" for name in ("fast", "medium", "slow", "sign")]


def test_the_fit_is_the_same_in_any_units(stocks, fit):
    scaled = skewfit.fit(stocks, formula="I(1e4 * diff(log(DAX))) ~ 1", volatility=True)
    assert scaled.loglik + fit.n * np.log(1e4) == pytest.approx(fit.loglik, abs=1e-5)


def test_changing_a_row_changes_no_earlier_forecast(stocks, fit):
    changed = stocks.assign(DAX=stocks["DAX"].mask(stocks.index == 500, 3000))
    before, after = (fit.predict(frame, quantiles=0.01)["quantile_0.01"] for frame in (stocks, changed))
    assert before[:501].equals(after[:501]) and after[501] < 2 * before[501]


def test_a_long_run_of_unchanged_prices_does_not_collapse_the_scale(stocks, fit):
    stale = stocks.loc[np.r_[:400, [399] * 300, 400:700]].assign(day=range(1000)).reset_index(drop=True)
    found = skewfit.fit(stale, formula=FORMULA, volatility=True)
    usual, after_the_run = fit.predict(stocks)["omega"][400:], found.predict(stale)["omega"][700:]
    assert (after_the_run.to_numpy() / usual.to_numpy()).min() > 0.6 and found.n == fit.n + 4


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "bayes", "draws": 300},
        {"formula": "diff(log(DAX)) ~ lag(diff(log(FTSE)))", "family": "t"},
    ],
    ids=str,
)
def test_next_is_the_forecast_of_a_row_appended_by_hand(stocks, options):
    fit = skewfit.fit(stocks[:-1], **{"formula": FORMULA, "volatility": True} | options)
    asked = {"quantiles": 0.01, "shortfall": 0.025, "intervals": True}
    expected = skewfit.predict(fit, stocks, **asked).table().iloc[-1]
    for data in (stocks[:-1], stocks[:-1][::-1], None):
        (found,) = skewfit.predict(fit, data, next=True, **asked).to_dict()
        assert found.pop("after") == "699"
        assert found == pytest.approx(expected[list(found)].to_dict(), rel=1e-5)
    assert found["shortfall_lower_0.025_lower"] < found["shortfall_lower_0.025"] < 0


def test_a_batch_forecasts_the_next_row_of_each_series(run, stocks, fit):
    stocks.melt("day", var_name="index", value_name="close").to_csv("long.csv", index=False)
    run(
        "fit",
        "long.csv",
        "--formula",
        "diff(log(close)) ~ 1",
        "--volatility",
        "--by",
        "index",
        "-o",
        "fits.jsonl",
    ).ok()
    rows = run("predict", "fits.jsonl", "long.csv", "--next", "--quantiles", 0.01).rows()
    each = skewfit.fit(stocks, formula="diff(log(DAX)) + diff(log(FTSE)) ~ 1", volatility=True, each=True)
    expected = skewfit.predict(each, next=True, quantiles=0.01).columns()["quantile_0.01"]
    assert [row["group"] for row in rows] == ["DAX", "FTSE"]
    assert [float(row["quantile_0.01"]) for row in rows] == pytest.approx(expected)


def test_volatility_is_the_remedy_for_runs_of_large_returns(sample_data):
    plain = skewfit.fit(sample_data / "stocks.csv", formula=FORMULA)
    assert plain.warning_codes == ["check-serial"] and ": --volatility." in plain.checks["serial"].remedy
    assert skewfit.fit(plain, volatility=True).warning_codes == []


@pytest.mark.parametrize(
    "rows, options, message",
    [
        (80, {}, "at least 100 rows"),
        (700, {"formula": "DAX ~ 1"}, "diff.*--allow not-returns"),
        (700, {"bootstrap": 9}, "calm and wild spells"),
        (700, {"formula": "diff(DAX) + diff(FTSE) ~ 1", "copula": "none"}, "one response"),
        (700, {"formula": "scale(diff(DAX)) ~ 1"}, "later ones too"),
        (700, {"formula": "DAX ~ 1", "above": "DAX > 2000"}, "censored"),
        (700, {"family": "jones-faddy"}, "--family st"),
        (700, {"formula": "DAX ~ ewma(FTSE)"}, "halve every 12 rows"),
    ],
)
def test_what_cannot_work_is_refused(stocks, rows, options, message):
    with pytest.raises(skewfit.InputError, match=message):
        skewfit.fit(stocks[:rows], **{"formula": FORMULA, "volatility": True} | options)


def test_levels_that_change_sign_and_many_zeros_get_a_warning(stocks):
    levels = stocks.assign(DAX=stocks["DAX"] - 1700)
    assert "not-returns" in skewfit.fit(levels, y="DAX", volatility=True, family="normal").warning_codes
    thin = stocks.assign(DAX=stocks["DAX"].mask(stocks.index % 5 == 4).ffill())
    assert (
        "stale-prices" in skewfit.fit(thin, formula=FORMULA, volatility=True, family="normal").warning_codes
    )


def test_next_needs_no_unknown_covariate(stocks):
    with pytest.raises(skewfit.InputError, match="needs the next row's 'FTSE'"):
        skewfit.predict(skewfit.fit(stocks, formula="DAX ~ FTSE", family="normal"), next=True)


def test_the_fixture_of_the_third_format_opens_whole(monkeypatch):
    monkeypatch.chdir(ROOT)
    saved = skewfit.load("tests/saved/3/volatility.json")
    scores = skewfit.predict(saved, "sample_data/stocks.csv", what="logpdf").columns()["logpdf"]
    assert np.nansum(scores) == pytest.approx(saved.loglik, abs=1e-4)
    assert skewfit.fit(saved).loglik == pytest.approx(saved.loglik, abs=1e-3)


def test_the_next_row_of_a_group_is_never_forecast_from_anothers_rows():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"ticker": ["a"] * 150 + ["b"] * 150, "r": rng.standard_t(6, 300)})
    batch = skewfit.fit(rows, y="r", by="ticker", volatility=True, family="t")
    with pytest.raises(skewfit.InputError, match="no row whose 'ticker' is 'b'"):
        skewfit.predict(batch, rows[:150], next=True)
    with pytest.raises(skewfit.InputError, match="lacks 'ticker'"):
        skewfit.predict(batch, rows[["r"]], next=True)


def test_the_other_commands_raise_no_false_alarm_and_the_report_leads_with_the_next_row(monkeypatch):
    monkeypatch.chdir(ROOT)
    saved = "tests/saved/3/volatility.json"
    assert skewfit.simulate(saved, data="sample_data/stocks.csv", seed=1).warning_codes == []
    report = skewfit.report(saved).to_dict()
    assert not [test for test in report["comparison"]["tests"] if "constant" in test["alternative"]]
    following, calm, usual, wild = report["quantiles"]["rows"]
    forecast = skewfit.predict(saved, next=True, quantiles=0.01).columns()["quantile_0.01"]
    assert following["at"] == {"row": "next"} and following["values"][0] == pytest.approx(
        forecast[0], rel=1e-3
    )
    assert calm["values"][0] > usual["values"][0] > wild["values"][0]
