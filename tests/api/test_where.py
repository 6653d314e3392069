"""--where gives the fit of a table that has only those rows, except that lags see the others."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest

import skewfit
from skewfit import InputError

QUICK = {"family": "normal"}


@pytest.fixture
def trial():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"visit": np.tile([1, 2, 3], 40), "age": rng.uniform(20, 70, 120).round(1)})
    frame["site"] = np.where(frame["visit"] == 1, "a", rng.choice(["b", "c"], 120))
    frame["level"] = (5 + 0.05 * frame["age"] + rng.normal(size=120)).round(3)
    return frame


@pytest.fixture
def prices():
    steps = np.random.default_rng(1).standard_t(5, 400) / 100
    days = pd.bdate_range("2019-01-01", periods=400).strftime("%Y-%m-%d")
    return pd.DataFrame({"date": days, "close": 50 * np.exp(steps.cumsum())})


def fitted(run, frame, *arguments):
    frame.to_csv("data.csv", index=False)
    outcome = run("fit", "data.csv", "--family", "normal", *arguments)
    assert outcome.status == 0, outcome.stderr
    return json.loads(outcome.stdout)


def test_every_spelling_gives_the_fit_of_the_filtered_table(run, trial, tmp_path):
    mask, model = (trial["visit"] > 1) & (trial["age"] < 60), {"formula": "level ~ bs(age, df=3) + site"}
    expected, both = skewfit.fit(trial[mask], **model, **QUICK), ["visit > 1", "age < 60"]
    for where in (" and ".join(both), both, mask, mask.to_numpy(), mask.tolist()):
        found = skewfit.fit(trial, where=where, **model, **QUICK)
        assert found.model == expected.model and found.rows_dropped == 0
        assert found.residuals().index.equals(trial.index[mask])
    saved = fitted(run, trial, "--formula", model["formula"], "--where", both[0], "--where", both[1])
    (tmp_path / "c.yaml").write_text(f"where: {both}")
    assert fitted(run, trial, "--formula", model["formula"], "--config", "c.yaml") == saved
    assert skewfit.fit("data.csv", where=both, **model, **QUICK).n == saved["n"]
    assert saved["loglik"] == pytest.approx(expected.loglik)
    assert skewfit.fit(saved).loglik == pytest.approx(expected.loglik)
    assert (
        skewfit.fit(saved, where="visit == 2").n
        == skewfit.fit(skewfit.fit(saved), where="visit == 2").n
        == 40
    )
    assert skewfit.fit(saved).residuals()["row"].tolist() == (np.flatnonzero(mask) + 1).tolist()


def test_the_command_of_a_report_repeats_it(run, trial):
    trial.to_csv("data.csv", index=False)
    command = skewfit.report("data.csv", y="level", where="site == 'b'", **QUICK).command
    again = json.loads(run(*shlex.split(command)[1:], "--format", "json").stdout)
    assert again["fit"]["n"] == (trial["site"] == "b").sum()


def test_a_column_is_a_default_response_unless_it_is_held_at_one_value(run, trial):
    assert fitted(run, trial, "--where", "visit == 2 and age > 30")["model"]["names"] == ["age", "level"]


def test_rows_that_are_left_out_cause_no_refusal(run, trial):
    spoilt = trial.astype({"level": object})
    spoilt.loc[[0, 3], "level"], spoilt.loc[[1, 4, 7], "level"] = "lost", 999
    saved = fitted(run, spoilt, "-y", "level", "--where", "visit > 1", "--where", "level != 999")
    assert saved["n"] == 77 and "missing-code" not in saved["warning_codes"]


def test_an_unknown_condition_leaves_its_row_out_and_says_so(trial):
    trial.loc[:4, "age"] = np.nan
    found = skewfit.fit(trial, y="level", where="age != 1", **QUICK)
    assert found.n == 115 and any("unknown in 5" in note for note in found.notes)


def test_a_condition_that_no_row_meets_is_refused_with_the_values(trial):
    with pytest.raises(InputError, match=r"No row .* 'visit' holds '1', '2'"):
        skewfit.fit(trial, y="level", where="visit == 4")


def test_a_group_that_is_emptied_is_no_failure(trial):
    batch = skewfit.fit(trial, y="level", by="site", where="visit == 2", **QUICK)
    assert list(batch.fits) == ["b", "c"] and not batch.failures
    assert sum(fit.n for fit in batch.fits.values()) == 40


def test_lags_and_averages_see_the_rows_that_are_left_out(prices):
    model, late = (
        {"formula": "diff(log(close)) ~ 1", "volatility": True, **QUICK},
        prices["date"] >= "2019-06-03",
    )
    whole, part = skewfit.fit(prices, **model), skewfit.fit(prices, where="date >= '2019-06-03'", **model)
    assert part.n == late.sum()
    np.testing.assert_array_equal(
        part.observations.parts["scale"].x, whole.observations.parts["scale"].x[-part.n :]
    )
    early = skewfit.fit(prices, where="date < '2020-05-01'", **model)
    assert (
        skewfit.predict(early, next=True)
        .table()
        .equals(skewfit.predict(early, prices, next=True).table().reset_index(drop=True))
    )
    assert skewfit.backtest(part, start=250, every=50).forecasts == part.n - 250


def test_a_split_or_a_bad_cell_matters_only_where_a_lag_reaches_it(run, prices):
    prices.loc[:99, "close"] *= 2
    prices = prices.astype({"close": object})
    prices.loc[5, "close"] = "halted"
    model = "--formula", "diff(log(close)) ~ 1", "--where"
    assert fitted(run, prices, *model, f"date > '{prices['date'][100]}'")["n"] == 299
    assert "share split" in run("fit", "data.csv", *model, f"date >= '{prices['date'][100]}'").stderr


def test_a_code_that_reaches_a_lag_is_refused(trial):
    trial.loc[[10, 50, 90], "level"] = 999
    with pytest.raises(InputError, match=r"--na=999.*before --where"):
        skewfit.fit(trial, formula="level ~ lag(level)", where="level != 999", **QUICK)


def test_lags_stay_within_the_series_that_is_picked(prices):
    other = prices.assign(ticker="B", close=prices["close"].to_numpy()[::-1])
    both = pd.concat([prices.assign(ticker="A"), other]).sort_values("date", kind="stable")
    model = {"formula": "diff(log(close)) ~ lag(diff(log(close)))", **QUICK}
    picked, alone = skewfit.fit(both, where="ticker == 'B'", **model), skewfit.fit(other, **model)
    assert picked.model == alone.model
    assert skewfit.predict(picked, next=True).table().equals(skewfit.predict(alone, next=True).table())


def remedy_in(text):
    return shlex.split(re.search(r"""--where ('[^']*'|"[^"]*")""", text)[0])


def test_the_remedy_for_an_undefined_log_works(run, trial):
    trial.loc[:2, "level"] = 0, -1, -0.5
    trial.to_csv("data.csv", index=False)
    refusal = run("fit", "data.csv", "--formula", "log(level) ~ 1").stderr
    assert fitted(run, trial, "--formula", "log(level) ~ 1", *remedy_in(refusal))["n"] == 117


def test_match_reads_the_quantiles_in_a_hubs_file(run):
    rows = [("quantile", p, value) for p, value in {0.05: -2.1, 0.25: 0.9, 0.75: 3.2, 0.95: 4.4}.items()]
    hub = pd.DataFrame([*rows, ("pmf", "increase", 0.4)], columns=["output_type", "id", "value"])
    hub.to_csv("hub.csv", index=False)
    asked = "match", "hub.csv", "--probability", "id", "--value", "value"
    assert len(run(*asked, *remedy_in(run(*asked).stderr)).stdout.splitlines()) == 2
    found = skewfit.match(hub, probability="id", value="value", where=hub["output_type"] == "quantile")
    assert found.table()["rms_error"].item() < 1e-6


def test_the_remedy_for_a_lump_of_ties_works(run, trial):
    trial.loc[:39, "level"] = 7.25
    (warning,) = (text for text in fitted(run, trial, "-y", "level")["warnings"] if "--where" in text)
    saved = fitted(run, trial, "-y", "level", *remedy_in(warning))
    assert saved["n"] == 80 and "ties" not in saved["warning_codes"]


def test_the_next_row_of_a_report_follows_all_the_rows(prices):
    model = {"formula": "close ~ lag(close)", "where": "date < '2020-01-01'", **QUICK}
    row = skewfit.report(prices, **model).to_dict()["quantiles"]["rows"][0]
    assert row["at"] == {"row": "next"} and np.mean(row["values"]) == pytest.approx(
        prices["close"].iloc[-1], rel=0.02
    )
