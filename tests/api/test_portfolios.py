"""Several series under --volatility, --portfolio and --horizon."""

import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import skewfit
from skewfit import InputError
from skewfit.api.given_model import given_model
from skewfit.api.journal import Journal
from skewfit.api.model_tables import covariates, table_for_fit
from skewfit.files.tables.options import ReadOptions
from skewfit.inference.backtest import shortfall_test
from skewfit.inference.sums import ROUGH
from skewfit.options import Options

BOOK = {"DAX": 0.6, "FTSE": 0.4}
RISK = {"quantiles": [0.01], "shortfall": [0.025]}
ERRORS = skewfit.distribution(alpha=-1.2, nu=6)


def garch(shocks, first=1.0):
    """Return the returns (days, ...) that these shocks give, and their standard deviations."""
    returns, sds = [], [np.full(shocks.shape[1:], first)]
    for z in (shocks - ERRORS.mean()) / ERRORS.std():
        returns.append(sds[-1] * z)
        sds.append(np.sqrt(0.02 + 0.08 * returns[-1] ** 2 + 0.9 * sds[-1] ** 2))
    return 0.03 + np.array(returns), np.array(sds[:-1])


@pytest.fixture(scope="module")
def stocks(sample_data):
    return pd.read_csv(sample_data / "stocks.csv")


@pytest.fixture(scope="module")
def book(stocks):
    return skewfit.fit(stocks, formula="diff(log(.)) ~ 1", volatility=True)


def test_the_skew_and_the_quantiles_of_a_garch_series_are_recovered():
    alphas, errors, grid, future = [], [], np.geomspace(0.4, 4, 8), ERRORS.rvs((10, 40_000), 99)
    truths = np.transpose([np.quantile(garch(future, sd)[0].cumsum(0)[[0, 9]], 0.01, axis=1) for sd in grid])
    for seed in range(8):
        returns, sds = garch(ERRORS.rvs(2500, seed))
        alphas.append((fit := skewfit.fit(returns, volatility=True)).estimates["alpha"].estimate)
        found = [
            fit.predict({"y": returns[-250:]}, horizon=days, quantiles=0.01)["quantile_0.01"][100:]
            for days in (1, 10)
        ]
        errors.extend(
            np.transpose(found) / np.transpose([np.interp(sds[-150:], grid, own) for own in truths]) - 1
        )
    assert np.median(alphas) == pytest.approx(-1.2, abs=0.15)
    assert np.median(np.abs(errors), axis=0).max() < 0.1


def test_the_mean_does_not_move_with_the_volatility(stocks, book):
    fit = book.margins["diff(log(DAX))"]
    for each in (fit, skewfit.fit(fit, method="bayes", draws=400)):
        rows = each.predict(stocks)[21:]
        assert rows["omega"].max() > 3 * rows["omega"].min()
        np.testing.assert_allclose(rows["mean"], each.estimates["xi"].estimate, rtol=1e-3)
        draws = skewfit.simulate(each, 100_000, data=stocks, seed=1).table().iloc[:, -1]
        assert draws.mean() == pytest.approx(each.estimates["xi"].estimate, abs=1e-4)


def test_a_dot_stands_for_each_numeric_column_without_another_use(stocks, book):
    assert book.model["names"] == ["diff(log(DAX))", "diff(log(FTSE))"]
    assert book.model["copula"]["family"] == "t"
    wide = stocks.assign(year=1990 + np.arange(1860) / 260, note="x", size=np.sin(np.arange(1860)))
    wide = wide.drop(columns="day").rename(columns={"DAX": "DAX 30"})
    fit = skewfit.fit(wide, formula="I(100. * diff(log(.))) ~ size", family="normal")
    assert fit.model["names"] == ["I(100. * diff(log(`DAX 30`)))", "I(100. * diff(log(FTSE)))"]
    with pytest.raises(InputError, match="both sides"):
        skewfit.fit(wide, formula=". ~ .")


def test_the_correlations_are_the_documented_averages_of_the_earlier_scores(stocks, book):
    rows = book.predict(stocks, what="logpdf,z")[21:]
    z, moving, copula = rows.filter(like="z[").to_numpy(), book.model["moving"], book.model["copula"]
    usual, nu, falls, expected = np.array(copula["Omega"]), copula["nu"], 0.0, []
    recent, decay, axis = usual, 0.5 ** (1 / moving["half_life"]), np.full(2, np.sqrt((1 + usual[0, 1]) / 2))
    for own, x in zip(z[:200], stats.t.ppf(stats.norm.cdf(z), nu), strict=False):
        Q = (1 - moving["weight"]) * usual + moving["weight"] * recent
        Q = Q + max(-moving["leverage"] * falls, 0) * np.outer(axis, axis)
        shape = Q / np.sqrt(np.outer(np.diag(Q), np.diag(Q)))
        expected.append(stats.multivariate_t(shape=shape, df=nu).logpdf(x) - stats.t.logpdf(x, nu).sum())
        recent = decay * recent + (1 - decay) * np.outer(own, own)
        falls += (1 - 0.5**0.1) * (own @ axis / (axis @ axis) - falls)
    margins = sum(each.predict(stocks, what="logpdf")["logpdf"] for each in book.margins.values())
    np.testing.assert_allclose((rows["logpdf"] - margins[21:])[:200], expected, atol=1e-6)
    assert rows["logpdf"].sum() == pytest.approx(book.loglik, abs=1e-4)


@pytest.mark.parametrize("asked", [{"what": "logpdf"}, {"portfolio": BOOK, "horizon": 3, **RISK}])
def test_changing_a_row_changes_no_earlier_forecast(stocks, book, asked):
    changed = stocks.assign(FTSE=stocks["FTSE"].mask(stocks.index == 100, 2400))
    first, second = (book.predict(rows[:120], **asked).iloc[:, 3:] for rows in (stocks, changed))
    last = 100 if "what" in asked else 101  # a score is of the row's own value
    pd.testing.assert_frame_equal(first[:last], second[:last], rtol=1e-9)
    assert not np.allclose(first.iloc[101], second.iloc[101])


def test_the_next_row_is_one_appended_by_hand_in_a_file_of_either_order(stocks, book, monkeypatch):
    monkeypatch.setattr(
        sys.modules[skewfit.predict.__module__], "PRECISE", ROUGH
    )  # so the draws are the same
    appended = pd.concat([stocks, pd.DataFrame({"day": [1861]})], ignore_index=True)
    by_hand = book.predict(appended[-150:], portfolio=BOOK, **RISK).iloc[-1, 3:].to_numpy(float)
    found = [
        book.predict(rows, next=True, portfolio=BOOK, **RISK) for rows in (stocks[-149:], stocks[:-150:-1])
    ]
    pd.testing.assert_frame_equal(*found)
    np.testing.assert_allclose(found[0].iloc[0, 1:].to_numpy(float), by_hand, rtol=1e-5)


def test_markets_keep_their_own_holidays_and_a_series_may_start_late(stocks):
    table = stocks.assign(day=pd.bdate_range("1991-07-01", periods=1860))
    table.loc[:600, "FTSE"], table.loc[50::37, "DAX"] = np.nan, np.nan
    fit = skewfit.fit(table, formula="diff(log(.)) ~ 1", volatility=True)
    for column, margin in zip(BOOK, fit.margins.values(), strict=True):
        alone = skewfit.fit(table.dropna(subset=column), formula=f"diff(log({column})) ~ 1", volatility=True)
        assert (margin.n, margin.loglik) == (alone.n, pytest.approx(alone.loglik, abs=1e-6))
    assert fit.predict(table, what="logpdf")["logpdf"].sum() == pytest.approx(fit.loglik, abs=1e-4)
    past = skewfit.backtest(fit, portfolio=BOOK, start=1500, every=400)
    assert past.forecasts == table[1500:].notna().all(axis=1).sum()
    assert fit.predict(table[:1828], next=True, portfolio=BOOK)["after"][0].startswith(
        str(table["day"][1827].date())
    )


@pytest.mark.parametrize("horizon", [1, 10])
def test_a_portfolio_of_one_holding_is_that_series_own_forecast(stocks, book, horizon):
    alone = skewfit.fit(stocks, formula="diff(log(FTSE)) ~ 1", volatility=True)
    own = alone.predict(next=True, horizon=horizon, quantiles=[0.01, 0.99], shortfall=0.025)
    found = book.predict(
        next=True, horizon=horizon, portfolio="FTSE=1", quantiles=[0.01, 0.99], shortfall=0.025
    )
    pd.testing.assert_frame_equal(found[own.columns], own, rtol=1e-6)
    short = book.predict(next=True, horizon=horizon, portfolio={"FTSE": -2, "DAX": 0}, **RISK).iloc[0]
    assert short["quantile_0.01"] == pytest.approx(
        -2 * own["quantile_0.99"][0], rel=1e-6 if horizon == 1 else 0.01
    )
    assert short["contribution_0.025[FTSE]"] == pytest.approx(short["shortfall_lower_0.025"])
    assert short["contribution_0.025[DAX]"] == 0


@pytest.mark.parametrize("copula", ["t", "st"])
def test_tomorrows_risk_is_that_of_plain_draws_and_the_contributions_add_up(stocks, book, copula):
    fit = book if copula == "t" else skewfit.fit(book, copula="st")
    appended = pd.concat([stocks, pd.DataFrame({"day": [1861]})], ignore_index=True)
    given = given_model(fit, Options("predict", {}), journal := Journal())
    x = covariates(given, table_for_fit(appended, None, ReadOptions(), journal), journal)[0]
    parts = given.central.at(x[-1:]).draw(np.zeros(600_000, int), np.random.default_rng(0)) * [0.6, 0.4]
    sums = parts.sum(axis=1)
    found = fit.predict(next=True, portfolio=BOOK, **RISK).iloc[0]
    contributions = found.filter(like="contribution").to_numpy(float)
    assert found["quantile_0.01"] == pytest.approx(np.quantile(sums, 0.01), rel=0.01)
    assert contributions == pytest.approx(parts[sums < np.quantile(sums, 0.025)].mean(axis=0), rel=0.015)
    assert contributions.sum() == pytest.approx(found["shortfall_lower_0.025"], rel=1e-12)


def test_each_step_of_a_path_follows_the_model_given_the_steps_before(stocks, book):
    """So the paths' own averages, of sizes and of correlations, are those that predict finds in a table."""
    history, scores = np.log(stocks[["DAX", "FTSE"]][-400:]).to_numpy(), []
    paths = skewfit.simulate(book, 8, horizon=150, data=stocks[-400:], seed=1).table()
    assert list(paths) == ["path", "step", "diff(log(DAX))", "diff(log(FTSE))"]
    for _, path in paths.groupby("path"):
        prices = np.exp(np.r_[history, history[-1] + path.iloc[:, 2:].cumsum().to_numpy()])
        table = pd.DataFrame(prices, columns=list(BOOK))
        scores.append(book.predict(table, conditional=True, what="z", quantiles=0.5).filter(like="z[")[400:])
    assert np.std(scores, axis=(0, 1)) == pytest.approx(1, abs=0.05)
    assert stats.kstest(np.ravel(scores)[::2], "norm").pvalue > 0.01


def test_ten_days_are_the_sums_of_simulated_paths_and_are_repeatable(book):
    paths = skewfit.simulate(book, 150_000, horizon=10, seed=1).table()
    sums = (paths.iloc[:, 2:].to_numpy() @ [0.6, 0.4]).reshape(-1, 10).sum(axis=1)
    first, again, other = (
        book.predict(next=True, portfolio=BOOK, horizon=10, seed=k, **RISK) for k in (None, 0, 1)
    )
    assert first["quantile_0.01"][0] == pytest.approx(np.quantile(sums, 0.01), rel=0.02)
    assert first.equals(again)
    assert 0 < np.abs(first.iloc[0, 2:] / other.iloc[0, 2:] - 1).max() < 0.01


def test_healy_sets_each_series_quantile_residuals_against_the_normal(book):
    last = skewfit.healy(book, marginals=True).plot().axes[-1]
    assert last.get_xlabel() == "normal quantile" and "quantile residuals" in " ".join(
        last.get_title().split()
    )


def test_the_sums_of_many_rows_depend_neither_on_jobs_nor_on_their_parcels(book, stocks, monkeypatch):
    asked = {"data": stocks[-90:], "portfolio": BOOK, "horizon": 3, **RISK}
    whole = book.predict(**asked)
    monkeypatch.setattr(sys.modules[skewfit.predict.__module__], "_STEPS_IN_A_PARCEL", 60)
    assert whole["quantile_0.01"].nunique() > 40
    pd.testing.assert_frame_equal(book.predict(**asked, jobs=2), whole, rtol=1e-6)


def test_a_batch_answers_and_refuses_alike_in_workers(run, sample_data):
    run("fit", sample_data / "ais.csv", "-y", "BMI", "--by", "sex", "--draws", 0, "-o", "b.jsonl").ok()
    here, there = (run("predict", "b.jsonl", "--horizon", 2, "--jobs", jobs).ok() for jobs in (1, 2))
    assert (here.stdout, here.stderr) == (there.stdout, there.stderr) and here.stdout.count("\n") == 3
    with pytest.raises(InputError, match=r"For 'female': This sum is simulated"):
        skewfit.predict("b.jsonl", horizon=2, intervals=True, jobs=2)


def test_the_horizon_of_an_autoregression_has_its_known_variance():
    line = {
        "family": "normal",
        "terms": ["intercept", "lag(y)", "lag(y, 2)"],
        "beta": [1, 0.5, 0.2],
        "omega": 2,
    }
    found = skewfit.predict(line, {"y": [0.0, 3, 4]}, next=True, horizon=3, quantiles=0.05).table().iloc[0]
    means, spread = [3.6, 3.6, 3.52], 2 * np.linalg.norm([1 + 0.5 + 0.45, 1 + 0.5, 1])
    assert found["mean"] == pytest.approx(sum(means), abs=0.03)
    assert found["quantile_0.05"] == pytest.approx(stats.norm.ppf(0.05, sum(means), spread), abs=0.04)


def test_a_normal_portfolio_has_the_textbook_risk_and_contributions(run):
    Omega, weights = np.array([[4, 1, 0], [1, 1, 0.3], [0, 0.3, 9]]), np.array([0.5, 2, -0.3])
    model = {"family": "normal", "names": ["a", "b", "c"], "xi": [1, 0, -1], "Omega": Omega}
    sd, depth = np.sqrt(weights @ Omega @ weights), stats.norm.pdf(stats.norm.ppf(0.025)) / 0.025
    pd.DataFrame({"ticker": ["c", "a", "b"], "weight": [-0.3, 0.5, 2]}).to_csv("weights.csv", index=False)
    found = skewfit.describe(model, portfolio="weights.csv", **RISK).to_dict()
    assert found["quantiles"]["values"] == [[pytest.approx(stats.norm.ppf(0.01, 0.8, sd))]]
    parts = [found["expected_shortfall"]["contributions"][name][0] for name in "abc"]
    assert parts == pytest.approx(weights * ([1, 0, -1] - depth * Omega @ weights / sd), abs=0.02)
    assert sum(parts) == pytest.approx(found["expected_shortfall"]["lower"][0][0], rel=1e-9)

    margins = [{"family": "normal", "xi": xi, "omega": omega} for xi, omega in [(1, 2), (0, 1), (-1, 3)]]
    copula = {"family": "copula", "names": model["names"], "margins": margins, "copula": model}
    simulated = skewfit.describe(copula, portfolio="weights.csv", **RISK)
    assert simulated.to_dict()["quantiles"]["values"] == [
        [pytest.approx(found["quantiles"]["values"][0][0], rel=0.005)]
    ]
    assert "  from a" in simulated.summary()
    week = skewfit.predict(model, portfolio="weights.csv", horizon=5, **RISK).table()
    assert week["quantile_0.01"][0] == pytest.approx(stats.norm.ppf(0.01, 4, sd * 5**0.5), rel=0.005)


@pytest.mark.parametrize(
    "options", [{"x": "Ht"}, {"components": 2}, {"method": "bayes"}, {"copula": "t", "scale": "sex"}]
)
def test_any_model_of_several_responses_has_a_portfolio(sample_data, options):
    ais = pd.read_csv(sample_data / "ais.csv")
    fit, row = skewfit.fit(ais, y="BMI,LBM", **options), ais[:1]
    found = fit.predict(row, portfolio="BMI=2,LBM=1", quantiles=0.1, shortfall=0.1).iloc[0]
    draws = skewfit.simulate(
        fit, 30_000, seed=1, **({"data": row} if options.keys() & {"x", "scale"} else {})
    ).table()
    in_tail = draws[2 * draws["BMI"] + draws["LBM"] < found["quantile_0.1"]]
    assert len(in_tail) / 30_000 == pytest.approx(0.1, abs=0.007)
    assert found["contribution_0.1[LBM]"] == pytest.approx(in_tail["LBM"].mean(), rel=0.007)


def test_a_backtest_of_ten_days_has_periods_that_do_not_overlap(stocks, book):
    past = skewfit.backtest(book, portfolio=BOOK, horizon=10, start=1500, every=200, **RISK)
    table, values = past.table(), np.log(stocks[list(BOOK)]).to_numpy() @ [0.6, 0.4]
    assert table["day"].tolist() == list(range(1501, 1852, 10))
    np.testing.assert_allclose(table["observed"], np.diff(values[1499::10]))
    first = skewfit.fit(stocks[:1500], formula="diff(log(.)) ~ 1", volatility=True)
    own = first.predict(stocks[:1520], next=True, portfolio=BOOK, horizon=10, **RISK)
    assert table["shortfall_lower_0.025"][table.index[2]] == pytest.approx(
        own["shortfall_lower_0.025"][0], rel=0.04
    )
    assert "36 forecasts of 10 rows each" in past.summary()
    assert past.plot().axes[0].get_ylabel() == "portfolio"


def test_a_backtest_takes_each_response_or_each_group(stocks, book):
    options = {"volatility": True, "start": 1500, "every": 400, "shortfall": 0.025}
    each = skewfit.backtest(book, each=True, **options)
    long = stocks.melt("day", var_name="ticker", value_name="close")
    long = pd.concat([long, long[:30].assign(ticker="NEW")])
    groups = skewfit.backtest(long, formula="diff(log(close)) ~ 1", by="ticker", **options)
    alone = skewfit.backtest(stocks, formula="diff(log(FTSE)) ~ 1", **options)
    assert (
        each.backtests["diff(log(FTSE))"].log_score == groups.backtests["FTSE"].log_score == alone.log_score
    )
    assert "at least 100" in groups.failures["NEW"]
    assert [row["group"] for row in groups.to_dict()] == ["DAX", "FTSE", "NEW"]
    assert each.table()["response"].value_counts().tolist() == [360, 360]


@pytest.mark.parametrize("n", [100, 250, 2500])
def test_the_test_of_a_shortfall_keeps_its_size_and_sees_deep_losses(n):
    uniforms, ones = np.random.default_rng(0).random((2000, n)), np.ones(n)
    assert np.mean([shortfall_test(own, ones, 0.025) < 0.05 for own in uniforms]) < 0.062
    # As many rows are in the tail, but they are far out.
    deeper = np.where(uniforms < 0.025, uniforms / 20, uniforms)[:200]
    assert n < 2500 or np.mean([shortfall_test(own, ones, 0.025) < 0.05 for own in deeper]) > 0.95


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"portfolio": "DAX=1,FTS=1"}, "'FTS', which is no response.*FTSE"),
        ({"portfolio": "DAX=1,diff(log(DAX))=1"}, "twice"),
        ({"portfolio": "DAX=0"}, "no weight but 0"),
        ({"portfolio": {"DAX": np.nan}}, "no finite weight"),
        ({"portfolio": "DAX"}, "DAX"),
        ({"portfolio": BOOK, "intervals": True}, "has no intervals"),
        ({"horizon": 0}, "from 1 up"),
        ({"horizon": 1000}, "limit is 250"),
    ],
)
def test_a_faulty_sum_is_refused(book, options, message):
    with pytest.raises(InputError, match=message):
        book.predict(next=True, **options)


@pytest.mark.parametrize("terms", ["lag(diff(log(FTSE)))", "day", "lag(diff(log(DAX)), 2)"])
def test_a_horizon_is_refused_where_the_model_needs_future_covariates(stocks, terms):
    fit = skewfit.fit(stocks[:200], formula=f"diff(log(DAX)) ~ {terms}", family="normal")
    for call in (lambda: fit.predict(stocks, horizon=5), lambda: skewfit.backtest(fit, horizon=5)):
        with pytest.raises(InputError, match="needs the future values of"):
            call()


@pytest.mark.parametrize(
    "text",
    [
        "a,0.6\nb,0.4\n",
        "a,b\n0.6,0.4\n",
        "company;weight;ticker\nAcme;0,6;a\nBolt;0,4;b\n",
        "name,weight\na,60%\nb,40%\n",
    ],
)
def test_a_file_of_weights_may_be_laid_out_in_any_usual_way(tmp_path, text):
    (path := tmp_path / "weights.csv").write_text(text)
    model = {"family": "normal", "names": ["a", "b"], "xi": [1, 10]}
    assert skewfit.predict(model, portfolio=path).table()["mean"][0] == pytest.approx(4.6)
