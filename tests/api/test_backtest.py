"""A backtest is what refitting and predicting by hand would give, and its tests have their known values."""

import pickle
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import skewfit
from skewfit.inference.backtest import censored_rate_test, independence_test
from skewfit.numerics.p_values import binomial_test

RETURNS = {"formula": "diff(log(DAX)) ~ 1", "volatility": True}


@pytest.fixture(scope="module")
def stocks(sample_data):
    return pd.read_csv(sample_data / "stocks.csv")


@pytest.fixture(scope="module")
def ais(sample_data):
    return pd.read_csv(sample_data / "ais.csv")


@pytest.mark.parametrize("rows, probability", [(250, 0.01), (250, 0.95), (1000, 0.05)])
def test_the_rate_has_the_binomials_tails_and_keeps_its_size(rows, probability):
    counts, binomial = np.arange(rows + 1), stats.binom(rows, probability)
    found = np.array([binomial_test(hits, rows, probability) for hits in counts])
    exact = np.minimum(1, 2 * np.minimum(binomial.cdf(counts), binomial.sf(counts - 1)))
    assert found == pytest.approx(exact, rel=1e-9, abs=1e-250)
    assert binomial.pmf(counts)[found < 0.05].sum() < 0.05


def test_the_test_of_runs_counts_every_order_of_the_hits():
    orders = np.array([np.isin(range(11), chosen) for chosen in combinations(range(11), 4)])
    pairs = (orders[:, 1:] & orders[:, :-1]).sum(axis=1)
    exact = [(pairs >= count).mean() for count in pairs]
    assert list(map(independence_test, orders)) == pytest.approx(exact)
    assert list(map(independence_test, ~orders)) == pytest.approx(exact)
    assert independence_test(np.zeros(50, bool)) == independence_test(np.arange(50) > 0) == 1


def test_a_quiet_year_is_no_failure():
    y = np.r_[stats.norm.ppf(np.linspace(0.001, 0.999, 500)), np.linspace(-1.8, 2, 250)]
    (test,) = skewfit.backtest({"y": y}, family="normal", start=500, every=250, quantiles=0.01).quantiles
    assert test.passed and test.p_rate == pytest.approx(2 * 0.99**250)


def test_a_refit_at_the_frontier_forecasts_from_the_posterior_unless_a_method_is_named(ais):
    plain, bayes, maximum = (
        skewfit.backtest(ais, y="Bfat", folds=2, draws=400, method=method)
        for method in (None, "bayes", "mle")
    )
    assert plain.log_score == pytest.approx(bayes.log_score) and plain.log_score > -3.2
    assert "frontier-model" not in plain.warning_codes
    assert maximum.log_score < -100 and "frontier-model" in maximum.warning_codes


@pytest.mark.parametrize(
    "left, below", [("sqrt(y)", None), ("I(y ** 0.25)", None), ("I(y ** 3)", None), ("sqrt(y)", "y == 0")]
)
def test_the_lead_of_a_power_with_zeros_does_not_depend_on_the_units(ais, left, below):
    def lead(unit):
        rows, options = {"y": np.maximum(ais["Fe"] - 30.0, 0) / unit}, {"family": "normal", "folds": 3}
        power, plain = (
            skewfit.backtest(rows, formula=f"{y} ~ 1", below=below, **options) for y in (left, "y")
        )
        return power.log_score - plain.log_score

    assert lead(1) == pytest.approx(lead(1000), abs=1e-5)


def test_a_zero_under_a_root_scores_its_mean_density_over_one_step():
    y = 2.0 * np.random.default_rng(0).poisson(2, 100)
    zeros = skewfit.backtest({"y": y}, formula="sqrt(y) ~ 1", family="normal", folds=3).table()[y == 0]
    # Rounded to 2, a zero stands for roots from 0 to 1.
    assert (zeros["log_score"] - zeros["logpdf"]).to_numpy() == pytest.approx(np.log(1 / 2))


@pytest.mark.parametrize("side, sign, hidden", [("below", 1, 0.05), ("above", -1, 0.95)])
def test_a_quantile_beyond_the_limit_is_neither_passed_nor_failed(ais, side, sign, hidden):
    rows = {"y": sign * np.log(np.maximum(ais["Fe"], 40)), "cut": ais["Fe"] < 40}
    options = {"y": "y", side: "cut", "family": "normal", "folds": 3, "strict": True}
    found = skewfit.backtest(rows, quantiles=[hidden, 0.5], **options)
    assert {test.probability: test.passed for test in found.quantiles} == {hidden: None, 0.5: True}
    assert "hidden" in found.summary()


@pytest.mark.parametrize(
    "known, unknown, chance, verdict",
    [
        (40, 40, 0.25, True),  # a fifth of the tail is the model's guess
        (10, 160, 0.25, None),  # most of it is
        (0, 60, 0.1, None),
        (20, 50, 0.6, None),
        (0, 10, 0.9, False),  # too few even if all are below
        (100, 400, 0.5, False),  # too many even if none is
    ],
)
def test_a_partly_hidden_quantile_is_judged_by_what_is_known(known, unknown, chance, verdict):
    hits = np.repeat([1, chance, 0], [known, unknown, 1000 - known - unknown])
    for found in (
        censored_rate_test(hits, np.ones(1000), 0.05, 0.01),
        censored_rate_test(1 - hits, np.ones(1000), 0.95, 0.01),
    ):
        assert (found and found >= 0.01) == verdict


def test_a_tail_that_is_partly_below_a_limit_has_no_observed_shortfall(ais):
    rows = {"y": np.log(np.maximum(ais["Fe"], 25)), "low": ais["Fe"] < 25}
    found = skewfit.backtest(rows, y="y", below="low", family="normal", folds=3, shortfall=0.25)
    assert found.to_dict()["shortfalls"][0]["observed"] is None


@pytest.mark.parametrize("formula", ["BMI ~ 1", "BMI ~ sex"])
def test_a_sampling_weight_stays_with_its_row(ais, formula):
    rows = ais.assign(w=np.random.default_rng(0).uniform(100, 3000, len(ais)))
    found = skewfit.backtest(rows, formula=formula, weights="w", family="normal", folds=4)
    table = found.table()
    assert found.forecasts == 202 and table.index.equals(rows.index)
    assert found.log_score == pytest.approx(np.average(table["logpdf"], weights=rows["w"]))
    first = table["refit"] == 1
    by_hand = skewfit.fit(rows[~first], formula=formula, weights="w", family="normal").predict(rows[first])
    assert table["mean"][first].to_numpy() == pytest.approx(by_hand["mean"].to_numpy())


@pytest.mark.parametrize(
    "options",
    [
        RETURNS,
        {"formula": "diff(log(DAX)) ~ center(lag(FTSE))", "family": "t"},
        {"formula": "diff(DAX) ~ 1", "method": "bayes", "draws": 200},
    ],
    ids=str,
)
def test_a_backtest_equals_refits_by_hand(stocks, options):
    rows = stocks[:1200]
    found = skewfit.backtest(rows[::-1], start=900, every=100, quantiles=0.05, **options)
    by_hand = pd.concat(
        skewfit.predict(skewfit.fit(rows[:end], **options), rows, quantiles=0.05, what="logpdf").table()[
            end : end + 100
        ]
        for end in (900, 1000, 1100)
    )
    by_hand = by_hand.drop(columns="sample_quantile_0.05", errors="ignore")
    pd.testing.assert_frame_equal(found.table()[by_hand.columns], by_hand, rtol=1e-4, atol=1e-7)
    assert found.log_score == pytest.approx(by_hand["logpdf"].mean(), rel=1e-6)
    assert found.quantiles[0].observed == (found.table()["observed"] < by_hand["quantile_0.05"]).sum()


@pytest.mark.parametrize("window", [None, 300])
def test_reweighted_draws_forecast_as_new_ones_do(window):
    # The mean drifts, so draws that were not brought up to date would fall behind.
    y = np.random.default_rng(5).standard_normal(360) + np.r_[np.zeros(300), np.full(60, 0.6)]
    options = {"family": "normal", "method": "bayes", "start": 300, "every": 10, "window": window}
    followed, fresh = (
        skewfit.backtest({"y": y}, quantiles=0.95, draws=draws, **options).table()["quantile_0.95"]
        for draws in (None, 2000)
    )
    assert 0 < np.abs(followed - fresh).max() < 0.01 < np.ptp(fresh) / 5


def test_a_window_keeps_only_the_latest_rows(stocks):
    found = skewfit.backtest(stocks[:300], y="DAX", family="normal", window=100, every=50).table()
    assert found["mean"].unique() == pytest.approx(
        [stocks["DAX"][end - 100 : end].mean() for end in range(100, 300, 50)]
    )


def test_nothing_is_learned_from_a_later_row_not_even_a_saved_fits_knots(stocks):
    options = {
        "formula": "diff(log(DAX)) ~ bs(lag(diff(log(FTSE))), df=4)",
        "volatility": True,
        "family": "t",
    }
    changed = stocks[:800].copy()
    changed.loc[700:, ["DAX", "FTSE"]] *= np.linspace(1.1, 3, 100)[:, None]
    before, after = (
        skewfit.backtest(skewfit.fit(frame, **options), start=500, every=100).table()["quantile_0.01"]
        for frame in (stocks[:800], changed)
    )
    assert before.loc[:700].equals(after.loc[:700]) and not before.equals(after)


def test_the_score_of_a_log_is_in_the_columns_own_units(ais):
    found = skewfit.backtest(ais, formula="log(Fe) ~ 1", family="normal", folds=4)
    rows, scores = found.table(), []
    for _, fold in rows.groupby("refit"):
        others = np.log(ais["Fe"].drop(fold.index))
        scores += list(stats.lognorm.logpdf(fold["Fe"], others.std(ddof=0), scale=np.exp(others.mean())))
    assert found.log_score == pytest.approx(np.mean(scores), rel=1e-6)
    assert found.to_dict()["units"] == ["Fe"] and found.quantiles[0].p_independence is None
    assert pickle.loads(pickle.dumps(found)).to_dict() == found.to_dict()


def test_folds_keep_clusters_whole(sample_data):
    rows = skewfit.backtest(
        sample_data / "liver.csv", y="albumin", cluster="patient", family="normal", folds=5
    ).table()
    assert (rows.groupby("patient")["refit"].nunique() == 1).all() and rows["refit"].nunique() == 5


@pytest.mark.parametrize(
    "file, options",
    [
        ("lung.csv", {"formula": "log(time) ~ sex", "above": "status == 1"}),
        ("ais.csv", {"y": "BMI,Ht", "x": "sex", "family": "t"}),
        ("faithful.csv", {"y": "waiting", "components": 2}),
        ("glass.csv", {"family": "jones-faddy"}),
    ],
)
def test_other_kinds_of_model_pass_their_tests(sample_data, file, options):
    found = skewfit.backtest(sample_data / file, folds=3, quantiles=[0.1, 0.5], shortfall=0.1, **options)
    assert all(test.passed and abs(test.observed / test.expected - 1) < 0.35 for test in found.quantiles)
    panels, table = found.plot().axes, found.table()
    assert len(panels) == len(found.to_dict()["units"])
    suffixes = [f"[{axes.get_ylabel()}]" for axes in panels] if len(panels) > 1 else [""]
    ordered = table.sort_values(f"quantile_0.1{suffixes[0]}", kind="stable")
    for axes, suffix in zip(panels, suffixes, strict=True):
        low, median, *points = axes.lines
        np.testing.assert_array_equal(low.get_ydata(), ordered[f"quantile_0.1{suffix}"])
        np.testing.assert_array_equal(median.get_ydata(), ordered[f"quantile_0.5{suffix}"])
        # A censored row is a triangle at its limit, and has no observed value.
        x, y = np.vstack([line.get_xydata() for line in points if line.get_marker() != "^"]).T
        np.testing.assert_array_equal(y[x.argsort()], ordered[f"observed{suffix}"].dropna())
        assert sum(len(line.get_xdata()) for line in points) == len(table)


def test_a_refit_that_fails_loses_no_other():
    y = np.r_[np.zeros(30), np.random.default_rng(1).normal(size=90)]
    found = skewfit.backtest({"y": y}, family="normal", start=30, every=30)
    assert (found.forecasts, found.to_dict()["failed"]) == (60, 1) and "failed-refits" in found.warning_codes


def test_strict_guards_a_model_and_jobs_change_nothing(run, sample_data):
    arguments = [
        "backtest",
        sample_data / "stocks.csv",
        "--formula",
        RETURNS["formula"],
        "--start",
        1000,
        "--quantiles",
        0.01,
    ]
    assert "backtest-rate" in run(*arguments, "--family", "normal", "--strict").error(3)
    arguments += ["--volatility", "--every", 30, "--strict", "--format", "csv"]
    assert run(*arguments).ok().stdout == run(*arguments, "--jobs", 2).ok().stdout


@pytest.mark.parametrize(
    "options, message",
    [
        ({"folds": 5, **RETURNS}, "looks at earlier rows"),
        ({"folds": 5, "start": 9, "y": "DAX"}, "Choose one"),
        ({"start": 1860, "y": "DAX"}, "leave some"),
        ({"formula": "scale(DAX) ~ 1"}, "anew in every refit"),
        ({"y": "DAX", "quantiles": 1}, "strictly between"),
    ],
)
def test_what_cannot_be_judged_is_refused(stocks, options, message):
    with pytest.raises(skewfit.InputError, match=message):
        skewfit.backtest(stocks, **options)


def test_folds_of_a_frequency_table_are_like_those_of_its_rows():
    values = np.round(np.random.default_rng(0).normal(size=2000), 1)
    distinct, counts = np.unique(values, return_counts=True)
    model = {"y": "y", "family": "normal", "rounded": 0.1, "folds": 5}
    tallied = skewfit.backtest({"y": distinct, "n": counts}, weights="n", **model)
    listed = skewfit.backtest({"y": values}, **model)
    assert tallied.forecasts == 2000 and tallied.log_score == pytest.approx(listed.log_score, abs=0.005)
    assert tallied.quantiles[0].observed == pytest.approx(listed.quantiles[0].observed, abs=2)


def test_series_that_share_their_dates_are_cut_between_dates():
    dates = pd.date_range("2020-01-01", periods=60).strftime("%Y-%m-%d")
    rows = pd.DataFrame({"date": [*dates, *dates], "y": np.random.default_rng(0).normal(size=120)})
    found = skewfit.backtest(rows, y="y", family="normal", start=61, every=200)
    earlier = rows["date"] < dates[30]
    assert sorted(found.table().index) == list(rows.index[~earlier])
    assert found.table()["mean"].iloc[0] == pytest.approx(rows["y"][earlier].mean())
    assert found.quantiles[0].p_independence is None


@pytest.mark.parametrize("options", [{"start": 50}, {"window": 30}])
def test_volatility_needs_its_rows_in_every_refit(options):
    with pytest.raises(skewfit.InputError, match="needs 100 rows in every refit"):
        skewfit.backtest({"r": np.random.default_rng(0).normal(size=300)}, volatility=True, **options)


def test_rows_in_no_order_are_pointed_to_folds():
    found = skewfit.backtest({"y": np.arange(100.0) ** 2}, family="normal")
    assert "--folds 5" in found.warnings[0]
    assert skewfit.backtest({"y": np.arange(100.0) ** 2}, family="normal", folds=5).forecasts == 100


def test_a_survey_that_seldom_samples_one_tail_does_not_fail_there():
    def passes(seed):
        rng = np.random.default_rng(seed)
        y = rng.normal(size=4000)
        chance = stats.logistic.cdf(y - 2)
        rows = pd.DataFrame({"y": y, "w": 1 / chance})[rng.random(4000) < chance]
        found = skewfit.backtest(rows, y="y", weights="w", family="normal", folds=2, quantiles=0.01)
        return found.quantiles[0].passed

    assert sum(map(passes, range(10))) >= 9
