"""Default settings give a usable answer or none, and save nobody's values."""

import json
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import skewfit
from tests.conftest import ROOT

DATA = ROOT / "sample_data"
AIS = pd.read_csv(DATA / "ais.csv")


@pytest.mark.parametrize(
    "command",
    [
        ("density", "--at", 5.5, "--what", "cdf", "--intervals"),
        ("simulate", "-n", 20, "--seed", 1),
        ("describe", "--format", "csv"),
        ("predict", "--shortfall", 0.05),
    ],
    ids=lambda command: command[0],
)
def test_at_the_frontier_every_command_answers_as_the_posterior_does(run, command):
    name, *options = command
    plain, drawn = (
        run("fit", DATA / "ais.csv", "-y", "Bfat", *method).ok().stdout
        for method in ([], ["--method", "bayes"])
    )
    assert json.loads(plain)["boundary"] == ["alpha", "nu"]
    assert run(name, "-", *options, stdin=plain).ok().stdout == run(name, "-", *options, stdin=drawn).stdout


def test_so_does_a_regression_and_the_maximum_stays_on_request():
    options, new = {"y": "Bfat", "x": "Ht"}, {"Ht": [180.0], "Bfat": [4.5]}
    plain, drawn, named = (
        skewfit.fit(AIS, **options, method=method).predict(new, what="logcdf", intervals=True)
        for method in (None, "bayes", "mle")
    )
    pd.testing.assert_frame_equal(plain, drawn)
    assert named["logcdf"][0] < -1000 < -20 < plain["logcdf"][0]


@pytest.mark.usefixtures("few_simulations")
def test_a_repeated_fit_remembers_whether_its_method_was_named():
    for method, values in ((None, "posterior"), ("mle", "maximum")):
        saved = skewfit.fit(DATA / "frontier.csv", method=method).to_dict()
        assert skewfit.fit(saved).answers.values == values
        assert ("--method mle" in skewfit.report(saved).command) == bool(method)


def test_near_the_frontier_counts_too():
    samples = (skewfit.distribution("sn", alpha=15).rvs(100, random_state=seed) for seed in range(30))
    fit = next(fit for y in samples if not (fit := skewfit.fit(y, family="sn")).boundary)
    assert fit.model["alpha"][0] > 10 and fit.answers.values == "posterior"


def test_a_batch_answers_from_each_posterior_and_its_table_from_the_medians(run):
    arguments = ("fit", DATA / "ais.csv", "-y", "Bfat,Ht", "--each")
    question = ("density", "-", "--at", 5.5, "--what", "cdf")
    alone = skewfit.density(skewfit.fit(AIS, y="Bfat"), at=5.5, what="cdf").columns()["cdf"][0]
    assert float(run(*question, stdin=run(*arguments).stdout).rows()[0]["cdf"]) == pytest.approx(alone)
    from_table = run(*question, stdin=run(*arguments, "--format", "csv").stdout)
    assert 0.1 < float(from_table.rows()[0]["cdf"]) / alone < 10 and "frontier-model" not in from_table.stderr


def test_a_doubtful_covariance_leaves_the_values_to_the_maximum_and_the_intervals_to_the_posterior(tmp_path):
    fit = skewfit.fit(DATA / "glass.csv", formula="log(strength) ~ 1")
    fit.save(tmp_path / "fit.json")
    assert (tmp_path / "fit.json").stat().st_size < 100_000
    found = skewfit.density(tmp_path / "fit.json", quantiles=[0.01, 0.05], intervals=True)
    table, drawn = found.table(), skewfit.fit(fit, method="bayes")
    assert table["quantile"].tolist() == pytest.approx(skewfit.distribution(**fit.model).ppf([0.01, 0.05]))
    assert table["quantile_upper"].is_monotonic_increasing and found.warnings == []
    wanted = skewfit.density(drawn, quantiles=[0.01, 0.05], intervals=True).table()
    width = wanted["quantile_upper"] - wanted["quantile_lower"]
    assert ((table["quantile_upper"] - wanted["quantile_upper"]).abs() < 0.05 * width).all()


def test_a_regular_maximum_needs_no_draws():
    fit = skewfit.fit(skewfit.distribution(alpha=2, nu=5).rvs(2000, random_state=0))
    assert (fit.answers.values, fit.answers.intervals, fit.draws) == ("maximum", "covariance", None)


@pytest.mark.parametrize("copies", [1, 4])
def test_a_quantile_between_two_humps_stays_between_them(copies):
    rng = np.random.default_rng(copies)
    y = np.r_[rng.normal(2, 0.25, 97 * copies), rng.normal(4.3, 0.4, 175 * copies)]
    fit, share = skewfit.fit(y, components=2, family="normal"), 97 / 272
    (row,) = skewfit.density(fit, quantiles=share, intervals=True).to_dict()
    assert 1.9 < row["quantile_lower"] < 2.8 and 3.2 < row["quantile_upper"] < 4.2
    (predicted,) = skewfit.predict(fit, quantiles=share, intervals=True).to_dict()
    described = skewfit.describe(fit, quantiles=share, intervals=True).to_dict()["quantiles"]
    assert predicted[f"quantile_{share}_upper"] == described["values_upper"][0][0] == row["quantile_upper"]


def test_without_a_posterior_the_rows_own_intervals_hold():
    truth, covers = stats.gamma(3).ppf([0.1, 0.5]), []
    for seed in range(60):
        fit = skewfit.fit(stats.gamma(3).rvs(80, random_state=seed), family="t", draws=0)
        table = skewfit.density(fit, quantiles=[0.1, 0.5], intervals=True).table()
        covers += list((table["quantile_lower"] <= truth) & (truth <= table["quantile_upper"]))
    assert np.mean(covers) > 0.92


def test_a_shortfall_on_the_columns_own_scale_allows_for_misfit():
    capped = stats.truncpareto(0.8, 40)
    y = capped.rvs(3000, random_state=0)
    truth = capped.expect(lb=capped.ppf(0.95), conditional=True)
    for left in ("log(y)", "I(-log(y))"):
        fit = skewfit.fit({"y": y}, formula=f"{left} ~ 1", family="normal")
        found = skewfit.describe(fit, own_scale=True, shortfall=0.05, intervals=True).to_dict()
        value, lower, upper = (
            found["expected_shortfall"][f"upper{end}"][0][0] for end in ("", "_lower", "_upper")
        )
        assert lower < truth < upper and value < 0.9 * truth


def numbers_in(document):
    return np.array(re.findall(r"-?\d+\.\d+(?:e-?\d+)?", json.dumps(document)), float)


@pytest.mark.parametrize(
    "options",
    [
        {"y": "y"},
        {"formula": "log(y) ~ 1"},
        {"formula": "log(y) ~ x + z", "family": "t"},
        {"y": "y", "above": "z > 50", "family": "t"},
        {"y": "y,x", "family": "t"},
    ],
    ids=str,
)
@pytest.mark.usefixtures("few_simulations")
def test_no_result_holds_a_rows_value(options):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.gamma(20, 2, (151, 3)), columns=["y", "x", "z"])
    report = skewfit.report(rows, **options, draws=0)
    results = [report.fit.to_dict(), report.to_dict(), skewfit.describe(report.fit, errors=True).to_dict()]
    values = np.r_[rows.to_numpy().ravel(), np.log(rows["y"])]
    assert np.abs(numbers_in(results)[:, None] - values).min() > 1e-7


@pytest.mark.parametrize("seed", range(5))
def test_a_cell_with_few_rows_is_too_wide_to_name_their_values(seed):
    rng = np.random.default_rng(seed)
    y = np.round(10 * rng.standard_t(4, 50 * 4**seed))
    saved = skewfit.fit(y, family="normal", draws=0).to_dict()["sample"]["responses"][0]
    widths = np.diff(saved["edges"])[np.array(saved["cells"]) - 1]
    assert sum(saved["counts"]) == len(y) and widths[np.array(saved["counts"]) < 5].min() > 1


def test_an_older_fit_gives_the_numbers_that_its_release_gave():
    path = ROOT / "tests" / "saved" / "3" / "recorded.json"
    found = skewfit.density(path, quantiles=[0.05, 0.5], intervals=True, own_scale=True)
    released = [
        [0.05, 0.8888886557916913, 0.55, 1.235930417604826, 0.81],
        [0.5, 1.5695350745755134, 1.506162224795057, 1.6355743822070439, 1.59],
    ]
    np.testing.assert_allclose(found.table(), released, rtol=1e-9)
    assert found.warning_codes == ["wald"]


def test_describe_passes_on_no_values_from_an_older_fit():
    saved = json.loads((ROOT / "tests" / "saved" / "3" / "recorded.json").read_text())
    values = np.concatenate([each["values"] for each in saved["sample"]["responses"]])
    passed_on = skewfit.describe(saved).to_dict()["sample"]
    assert np.abs(numbers_in([each["edges"] for each in passed_on["responses"]])[:, None] - values).min() > 0


def test_python_is_warned_once_at_the_callers_line_unless_the_code_is_allowed():
    y = np.random.default_rng(0).normal(size=400) + 7 * (np.arange(400) % 2)
    with pytest.warns(skewfit.SkewfitWarning) as caught:
        report = skewfit.report(y, family="normal")
    assert [str(each.message) for each in caught] == [
        f"{text} [{code}]" for text, code in zip(report.warnings, report.warning_codes, strict=True)
    ]
    assert {each.filename for each in caught} == {__file__}
    with warnings.catch_warnings(action="error"):
        skewfit.fit(y, family="normal", allow=report.warning_codes)


def test_the_shell_raises_no_python_warning(run):
    with warnings.catch_warnings(action="error"):
        assert run("fit", DATA / "faithful.csv", "-y", "waiting").ok().stderr.count("[check-shape]") == 1


def test_an_allowed_mistake_stays_allowed_in_repeats_and_printed_commands(run):
    pd.DataFrame({"y": np.r_[AIS["Ht"], [-999] * 4]}).to_csv("coded.csv", index=False)
    assert "--allow missing-code" in run("fit", "coded.csv").error()
    run("fit", "coded.csv", "--allow", "missing-code", "--family", "t", "-o", "fit.json").ok()
    command = run("report", "fit.json", "--format", "json").json()["command"]
    run(*command.split()[1:], "--format", "json").ok()


@pytest.mark.parametrize("command", [("density", "--at", 25), ("describe",)])
def test_a_regression_needs_errors(run, command):
    saved = run("fit", DATA / "ais.csv", "-y", "BMI", "-x", "Ht", "--family", "normal").stdout
    assert "--errors" in run(command[0], "-", *command[1:], stdin=saved).error()
    run(command[0], "-", *command[1:], "--errors", stdin=saved).ok()


def test_residuals_keep_a_frames_index():
    rows = AIS.sample(frac=1, random_state=0).assign(Wt=lambda table: table["Wt"].mask(table["Ht"] > 195))
    for fit in (skewfit.fit(rows, y="Wt", x="Ht", draws=0), skewfit.fit(rows["Wt"], rows[["Ht"]], draws=0)):
        assert fit.residuals()["observed"].equals(rows["Wt"].dropna())
    men = skewfit.fit(rows, y="Wt", by="sex", draws=0).fits["male"].residuals()
    assert men["observed"].equals(rows.loc[rows["sex"] == "male", "Wt"].dropna())


def test_one_groups_fit_is_not_applied_to_anothers_rows():
    women = skewfit.fit(AIS, y="Wt", x="Ht", by="sex", family="normal").fits["female"]
    is_male = AIS["sex"] == "male"
    mixed = skewfit.predict(women, AIS)
    assert mixed.table()["mean"].isna().equals(is_male) and "other-group" in mixed.warning_codes
    assert skewfit.simulate(women, data=AIS, seed=1).table()["Wt"].isna().equals(is_male)
    with pytest.raises(skewfit.InputError, match="another group"):
        skewfit.predict(women, AIS[is_male])
    assert women.predict(AIS[is_male], allow="other-group")["mean"].notna().all()
    assert women.predict(AIS[["Ht"]])["mean"].notna().all()


def test_components_are_not_chosen_as_if_clusters_were_independent():
    with pytest.raises(skewfit.InputError, match="compare --components auto"):
        skewfit.fit(DATA / "liver.csv", y="albumin", cluster="patient", components="auto")


def test_a_histograms_shares_are_no_sampling_weights():
    edges = np.r_[-np.inf, np.arange(-2.0, 2.5, 0.5), np.inf]
    shares = 100 * np.diff(stats.norm.cdf(edges))
    ends = np.where(np.isinf(edges), np.nan, edges)
    bins = {"y": ends[:-1], "upper": ends[1:], "share": shares}
    options = {"y": "y", "up_to": "upper", "weights": "share", "family": "normal", "draws": 0}
    fit = skewfit.fit(bins, **options)
    assert (fit.n, fit.loglik) == pytest.approx((100, shares @ np.log(shares / 100)))
    assert skewfit.fit(bins, **options, sampling_weights=True).n == len(shares)


def test_an_older_fit_at_the_frontier_opens_and_answers_from_its_maximum():
    found = skewfit.density(ROOT / "tests" / "saved" / "3" / "posterior.json", quantiles=[0.05, 0.5])
    np.testing.assert_allclose(found.table()["quantile"], [-0.025456692000555683, 0.7330294469237203])
    assert found.warning_codes == ["frontier-model"]


@pytest.mark.parametrize("seed", range(4))
def test_the_grid_does_not_close_in_on_one_row_that_stands_for_many(seed):
    rng = np.random.default_rng(seed)
    y, limit, weights = rng.normal(size=200), rng.normal(-1, 1, 200), rng.lognormal(0, 2, 200)
    survey = skewfit.fit(y, weights=weights, family="normal", draws=0)
    censored = skewfit.fit(np.minimum(y, limit), above=y > limit, family="normal", draws=0)
    for fit, values in ((survey, y), (censored, y[y <= limit])):
        edges = fit.to_dict()["sample"]["responses"][0]["edges"]
        assert np.diff(edges)[np.histogram(values, edges)[0] == 1].min() > 0.02


def test_a_batch_at_the_frontier_has_a_fan_chart():
    batch = skewfit.fit(AIS, y="Bfat", by="sex")
    assert "posterior" in [fit["answers"]["values"] for fit in batch.to_dict()]
    result = skewfit.density(batch, quantiles=[0.5])
    medians = [line[0, 1] for line in result.plot().axes[0].collections[0].get_segments()]
    np.testing.assert_allclose(medians, result.table()["quantile"], rtol=0.02)


def test_flags_change_a_posterior_that_came_down_a_pipe_as_they_do_the_fit():
    fit = skewfit.fit(AIS, y="Bfat")
    piped, direct = (skewfit.density(model, nu=3, quantiles=0.01) for model in (skewfit.describe(fit), fit))
    pd.testing.assert_frame_equal(piped.table(), direct.table())
    with pytest.raises(skewfit.InputError, match="leave out --intervals"):
        skewfit.density(fit, nu=3, quantiles=0.01, intervals=True)


def test_without_a_covariance_the_rows_still_give_their_interval():
    found = skewfit.density(skewfit.fit(AIS, y="Bfat", draws=0), quantiles=0.5, intervals=True).table()
    lower, upper = stats.quantile_test(AIS["Bfat"]).confidence_interval()
    np.testing.assert_allclose(found[["quantile_lower", "quantile_upper"]], [[lower, upper]], rtol=0.05)


def test_healy_has_no_warning_of_a_frontier_that_fit_mends():
    plain, named = (skewfit.healy(DATA / "frontier.csv", method=method) for method in (None, "mle"))
    assert (plain.warning_codes, named.warning_codes) == ([], ["frontier"])


def test_a_posterior_that_waits_to_be_asked_for_has_one_remedy(monkeypatch):
    monkeypatch.setattr("skewfit.inference.methods._UNASKED_PARAMETERS", 2)
    (warning,) = skewfit.fit(DATA / "frontier.csv").warnings
    assert "--draws 2000" in warning
    assert not skewfit.fit(DATA / "frontier.csv", draws=2000).warnings
