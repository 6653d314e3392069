"""--copula, through every command that it can meet."""

import json

import jsonschema
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import skewfit
from skewfit import InputError
from skewfit.distributions.conditional import ConditionedDraws
from skewfit.distributions.ensemble import LoopedEnsemble
from tests.conftest import ROOT

TRUE = {
    "family": "copula",
    "names": ["a", "b", "c"],
    "margins": [
        {"xi": 1, "omega": 2, "alpha": 3, "nu": 5},
        {"xi": 50, "omega": 0.1, "alpha": -2, "nu": 8},
        {"xi": 0, "omega": 1, "alpha": 0, "nu": 4},
    ],
    "copula": {"Omega": [[1, 0.7, 0.3], [0.7, 1, 0.4], [0.3, 0.4, 1]], "alpha": [2, 1, -1], "nu": 5},
}
FORMULA = "log(chol) + albumin + log(copper) ~ age"
COLUMNS = ["chol", "albumin", "copper"]


def drawn(n, seed):
    return skewfit.simulate(TRUE, n, seed=seed).table()


@pytest.fixture(scope="module")
def labs(sample_data):
    return pd.read_csv(sample_data / "labs.csv")


@pytest.fixture(scope="module")
def plain(labs):
    return skewfit.fit(labs[COLUMNS], copula="st", draws=0)


@pytest.fixture(scope="module")
def regression(sample_data):
    return skewfit.fit(sample_data / "labs.csv", formula=FORMULA, copula="st")


def test_the_parameters_are_recovered_with_15_percent_of_the_cells_missing():
    table, truth = drawn(12_000, 1), skewfit.distribution(**TRUE)
    fit = skewfit.fit(table.mask(np.random.default_rng(0).random(table.shape) < 0.15), copula="st")
    for name, margin in zip("abc", TRUE["margins"], strict=True):
        for key, value in margin.items():
            found = fit.estimates[f"{key}[{name}]"]
            assert abs(found.estimate - value) < 3.5 * found.se
    latent = fit.distribution.latent
    assert latent.nu == pytest.approx(5, rel=0.15)
    np.testing.assert_allclose(latent.delta(), truth.latent.delta(), atol=0.1)
    np.testing.assert_allclose(latent.frame.correlation, TRUE["copula"]["Omega"], atol=0.06)
    ranks = stats.spearmanr(table["a"], table["b"]).statistic
    assert fit.dependence["rank_correlation[a,b]"].estimate == pytest.approx(ranks, abs=0.015)
    assert not fit.warning_codes
    assert not any("weighted" in note for note in fit.notes)


def test_gaps_that_follow_another_response_are_made_up_for():
    table, probabilities = drawn(6_000, 2), [0.1, 0.5, 0.9]
    seen = table.assign(
        b=table["b"].mask(np.random.default_rng(0).random(6_000) < table["a"].rank(pct=True) ** 2)
    )
    truth = skewfit.distribution(**TRUE).marginal("b")
    fit = skewfit.fit(seen, copula="st")
    alone = truth.cdf(seen["b"].quantile(probabilities).to_numpy()) - probabilities
    joined = truth.cdf(fit.distribution.marginal("b").ppf(probabilities)) - probabilities
    assert np.abs(joined).max() < np.abs(alone).max() / 2 > 0.04
    assert any("'b' depends on its other responses" in note for note in fit.notes)
    assert not fit.warning_codes


def test_each_margin_is_the_fit_of_its_own_column_and_every_row_is_used(labs, regression):
    alone = skewfit.fit(labs, formula="log(chol) ~ age")
    margin = regression.margins["log(chol)"]
    assert (regression.n, margin.n, regression.rows_dropped) == (312, 284, 0)
    assert margin.loglik == pytest.approx(alone.loglik, abs=1e-8)
    assert regression.effects["age,log(chol)"] == alone.effects["age"]
    ours, own = (each.predict(labs[:5], intervals=True) for each in (regression, alone))
    np.testing.assert_allclose(ours["quantile_0.95[chol]_upper"], own["quantile_0.95[chol]_upper"], rtol=1e-9)
    assert regression.predict(labs, what="logpdf")["logpdf"].sum() == pytest.approx(
        regression.loglik, abs=1e-5
    )
    assert skewfit.profile(margin, "alpha").interval == skewfit.profile(alone, "alpha").interval


def test_the_plain_joint_fit_offers_the_copula_for_the_rows_that_it_drops(labs):
    assert any("--copula st uses every row" in note for note in skewfit.fit(labs[COLUMNS], family="t").notes)
    sparse = labs[COLUMNS].assign(chol=labs["chol"].mask(labs.index % 3 > 0))
    with pytest.raises(InputError, match="--copula st uses every row"):
        skewfit.fit(sparse)
    assert skewfit.fit(sparse, copula="st", family="t").n == 312


def test_the_fit_is_the_same_in_any_units_and_any_order(labs, plain):
    other = labs[COLUMNS[::-1]].sample(frac=1, random_state=0) * [1000, -1, 0.001] + 5
    fit = skewfit.fit(other, copula="st", draws=0)
    assert fit.loglik == pytest.approx(plain.loglik - (310 - 284) * np.log(1000), abs=2e-3)
    assert fit.dependence["upper_tail[copper,chol]"].estimate == pytest.approx(
        plain.dependence["upper_tail[chol,copper]"].estimate, abs=2e-3
    )


@pytest.mark.parametrize("options", [{}, {"method": "mle"}, {"draws": 0}, {"method": "bayes"}])
def test_no_margin_ends_at_infinite_alpha(sample_data, options, tmp_path):
    edge = pd.read_csv(sample_data / "frontier.csv").iloc[:, -1]
    table = pd.DataFrame({"edge": edge, "other": edge + np.random.default_rng(0).normal(size=50)})
    skewfit.fit(table, copula="st", **options).save(tmp_path / "fit.json")
    fit = skewfit.load(tmp_path / "fit.json")
    assert abs(fit.model["margins"][0]["alpha"][0]) < 20
    assert fit.distribution.logpdf([edge.min() - 0.2, 0]) > -12
    assert not [code for code in fit.warning_codes if "frontier" in code]


@pytest.mark.parametrize(
    "options",
    [
        {"family": "jones-faddy"},
        {"family": "sn", "method": "mple"},
        {"components": 2},
        {"x": "sex", "scale": "age", "skew": "sex", "draws": 0},
        {"formula": "~ bs(age, df=4)", "family": "t", "cluster": "ward", "where": "id > 9"},
        {"weights": "share", "family": "t"},
    ],
    ids=lambda options: ",".join(options),
)
def test_a_margin_may_be_any_model(labs, options, tmp_path):
    table = labs.assign(ward=labs["id"] % 40, share=1 + labs["id"] % 3 / 2, chol=np.log(labs["chol"]))
    fit = skewfit.fit(table, y="chol,albumin", copula="t", **options)
    assert fit.margins["chol"].loglik == pytest.approx(
        skewfit.fit(table, y="chol", **options).loglik, abs=0.5
    )
    fit.save(tmp_path / "fit.json")
    found = skewfit.predict(
        tmp_path / "fit.json", table[9:40], conditional=True, what="cdf,typicality"
    ).table()
    assert 0.3 < found["cdf[albumin]"].mean() < 0.7
    assert 0.3 < found["typicality"].mean() < 0.7
    assert np.isfinite(skewfit.backtest(fit, folds=2).log_score)


def test_counts_are_repeated_rows(labs):
    table = labs[["chol", "albumin"]].assign(count=1 + labs["id"] % 3)
    repeated = table.loc[table.index.repeat(table["count"]), ["chol", "albumin"]]
    fits = (
        skewfit.fit(table, weights="count", copula="st", family="t"),
        skewfit.fit(repeated, copula="st", family="t"),
    )
    assert fits[0].loglik == pytest.approx(fits[1].loglik, abs=1e-3)


def test_a_batch_has_a_copula_for_each_group(labs, run):
    batch = skewfit.fit(labs, y="chol,albumin", by="sex", copula="normal", family="t")
    women = skewfit.fit(labs, y="chol,albumin", where="sex == 'f'", copula="normal", family="t")
    assert batch.fits["f"].loglik == pytest.approx(women.loglik)
    assert "rank_correlation[chol,albumin]" in batch.table()
    found = skewfit.predict(batch, labs, conditional=True).table()
    own = women.predict(labs[labs["sex"] == "f"], conditional=True)
    np.testing.assert_allclose(found.loc[own.index, "quantile_0.5[chol]"], own["quantile_0.5[chol]"])
    batch.save("batch.csv")
    assert ".jsonl" in run("describe", "batch.csv").error()


def test_the_bootstrap_refits_the_margins_and_the_copula(labs):
    fit = skewfit.fit(labs, y="copper,albumin", copula="normal", family="normal", bootstrap=199, seed=1)
    ends = fit.bootstrap["intervals"]["copula_Omega[copper,albumin]"]
    pairs, rng = labs[["copper", "albumin"]].dropna().to_numpy(), np.random.default_rng(0)
    pearsons = [np.corrcoef(pairs[rng.integers(310, size=310)].T)[0, 1] for _ in range(2000)]
    assert [ends["lower"], ends["upper"]] == pytest.approx(np.quantile(pearsons, [0.025, 0.975]), abs=0.035)
    assert "rank correlation  lower  upper" in fit.summary()


def test_conditional_predictions_are_those_of_the_conditional_distribution(labs, plain):
    rows = labs[COLUMNS].iloc[[0, 13, 39]]
    assert rows["chol"].isna().tolist() == [False, True, True]
    found = plain.predict(rows, conditional=True, quantiles=[0.1], shortfall=0.2, what="logpdf,z")
    for index, row in rows.iterrows():
        for name in COLUMNS:
            exact = plain.distribution.given(row.drop(name).dropna().to_dict()).marginal(name)
            expected = [exact.ppf(0.1), exact.expected_shortfall(0.2), exact.logpdf(row[name])]
            expected.append(stats.norm.ppf(exact.cdf(row[name])))
            labels = [f"{label}[{name}]" for label in ("quantile_0.1", "shortfall_lower_0.2", "logpdf", "z")]
            np.testing.assert_allclose(
                found.loc[index, labels].to_numpy(float), expected, rtol=1e-3, atol=1e-4
            )


def test_a_joint_regression_is_conditioned_as_the_normal_theory_says(labs):
    fit = skewfit.fit(labs, formula="albumin + log(copper) ~ age", family="normal")
    row, (own, other), Omega = labs.iloc[[4]], (np.array([1, 38]) @ fit.beta), np.array(fit.model["Omega"])
    expected = own + Omega[0, 1] / Omega[1, 1] * (np.log(row["copper"]) - other)
    np.testing.assert_allclose(
        fit.predict(row, conditional=True)["quantile_0.5[albumin]"], expected, rtol=1e-5
    )


def test_given_works_on_draws_and_summaries_and_takes_a_columns_own_units(labs, run):
    fit = skewfit.fit(labs, formula="log(chol) + albumin + log(trig) ~ 1", copula="st", draws=0)
    described = skewfit.describe(fit, given="chol=400", quantiles=[0.25, 0.9])
    assert described.distribution.to_model()["given"] == {"log(chol)": pytest.approx(np.log(400))}
    draws = skewfit.simulate(fit, 20_000, given={"chol": 400}, own_scale=True, seed=1).table()
    assert list(draws) == ["albumin", "trig"]
    limits = np.array(described.to_dict()["quantiles"]["values"])
    assert (draws["trig"].to_numpy()[:, None] < np.exp(limits[:, 1])).mean(0) == pytest.approx(
        [0.25, 0.9], abs=0.01
    )
    piped = run(
        "density", "-", "--marginal", "albumin", "--quantiles", "0.9", stdin=json.dumps(described.to_dict())
    )
    assert piped.columns()["quantile"] == pytest.approx(limits[1, 0])
    assert "given" in described.summary()


@pytest.mark.parametrize("d", [1, 2, 8])
def test_typicality_is_the_tail_of_the_distance_under_a_t(d):
    model = skewfit.distribution("t", Omega=0.5 + 0.5 * np.eye(d), nu=5)
    points = np.outer([0.3, 1, 2.5, 6, 60], np.arange(1, d + 1) / d)
    Q = (points @ np.linalg.inv(model.frame.Omega) * points).sum(axis=1)
    found = skewfit.density(model, at=points, what="typicality").columns()["typicality"]
    np.testing.assert_allclose(found[:3], stats.f.sf(Q[:3] / d, d, 5), atol=0.008)
    np.testing.assert_allclose(np.log(found[3:]), stats.f.logsf(Q[3:] / d, d, 5), rtol=0.05)


@pytest.mark.parametrize(
    "model",
    [
        TRUE,
        {"Omega": [[1, 0.5], [0.5, 1]], "alpha": [9, -3], "nu": 3},
        {
            "family": "mixture",
            "proportions": [0.3, 0.7],
            "components": [{"family": "normal", "xi": k} for k in (0, 6)],
        },
        {"alpha": 4, "nu": 3, "scale": {"terms": ["intercept", "x"], "coefficients": [0, 1]}},
        {"nu": 3, "skew": {"terms": ["intercept", "x"], "coefficients": [0, 4]}},
    ],
)
def test_typicality_is_even_under_the_model_whichever_responses_a_row_has(model):
    x = {"data": {"x": np.tile([-1.0, 0.5, 2], 1000)}} if model.keys() & {"scale", "skew"} else {}
    table = skewfit.simulate(model, 3000, seed=1, **x).table()
    if not x and table.shape[1] > 1:
        table.iloc[::3, 0] = np.nan
    assert (
        stats.kstest(
            skewfit.predict(model, table, what="typicality").columns()["typicality"], "uniform"
        ).pvalue
        > 0.01
    )


def test_typicality_ranks_a_row_past_a_steep_edge_before_one_far_out_in_the_long_tail():
    found = skewfit.density(alpha=10, nu=4, at=[-1, 4], what="typicality").columns()["typicality"]
    assert found[0] < 0.1 * found[1]


def test_the_checks_see_a_wrong_margin_and_a_wrong_dependence():
    table = drawn(1500, 3)
    fit = skewfit.fit(table, copula="st", family="normal")
    assert fit.checks["shape"].status == "failed"
    assert "--family st" in fit.checks["shape"].remedy
    bent = table.assign(c=np.abs(stats.zscore(table["a"].rank())) + 0.4 * table["c"])
    check = skewfit.fit(bent, copula="t", draws=0).checks["dependence"]
    assert check.status == "failed"
    assert "'a'" in check.finding
    assert "--copula st" in check.remedy


def test_the_copula_is_the_first_remedy_for_a_joint_fit_and_compare_ranks_it():
    table = drawn(800, 4)
    report = skewfit.report(table, draws=0)
    assert "--copula st" in next(check.remedy for check in report.checks.values() if check.status == "failed")
    assert report.suggestions[0].args[report.suggestions[0].args.index("--copula") + 1] == "st"
    ranked = skewfit.compare(table, copula="st")
    assert list(ranked.fits) == ["st", "normal copula", "t copula", "st copula"]
    assert ranked.best["aic"] == "st copula"
    fits = skewfit.compare(report.fit, skewfit.fit(table, copula="st", draws=0)).fits
    assert [each.loglik for each in fits.values()] == pytest.approx(
        [ranked.fits[k].loglik for k in ("st", "st copula")], abs=1e-3
    )


def test_healy_and_the_backtest_take_rows_with_gaps():
    table = drawn(900, 5)
    table = table.mask(np.random.default_rng(0).random(table.shape) < 0.15)
    table.loc[7] = [12, 49.5, 0]
    check = skewfit.healy(table, copula="st", marginals=True)
    assert check.panels["st"].max_gap < 0.04 < check.panels["normal"].max_gap
    least = skewfit.predict(TRUE, table, what="typicality").table()["typicality"].nsmallest(2).index + 1
    assert [each["row"] for each in check.to_dict()["panels"][1]["outliers"][:2]] == least.tolist()
    assert 8 in least
    assert list(check.marginals) == ["a", "b", "c"]
    past = skewfit.backtest(table, copula="st", folds=3, quantiles=[0.1], shortfall=0.1)
    assert [test.expected for test in past.quantiles] == pytest.approx(0.1 * table.notna().sum())
    assert not past.warning_codes


def test_the_figures_and_the_report_show_every_response(plain, regression):
    assert {axes.get_xlabel() for axes in plain.plot().axes} >= set(COLUMNS)
    assert "z of albumin" in {axes.get_xlabel() for axes in regression.plot().axes}
    assert skewfit.healy(plain, marginals=True).plot().axes[-1].get_xlabel() == "skew t quantile"
    report = skewfit.report(regression)
    assert {row["response"] for row in report.quantiles["rows"]} >= {"log(chol)", "chol", "albumin"}
    assert "rank correlation" in (page := report.html()) and "the 282 that have every response" in page
    assert "--copula st" in report.command
    assert regression.residuals()["observed[log(chol)]"].isna().sum() == 28


def test_a_saved_copula_answers_as_the_new_one_does(regression, labs, run):
    regression.save("labs.json")
    loaded = skewfit.load("labs.json")
    assert (loaded.summary(), loaded.to_dict()) == (regression.summary(), regression.to_dict())
    pd.testing.assert_frame_equal(
        *(each.predict(labs[:20], intervals=True, what="z") for each in (loaded, regression))
    )
    assert run("fit", "labs.json").json()["loglik"] == pytest.approx(regression.loglik)
    assert "margins" not in run("fit", "labs.json", "--copula", "none", "--draws", "0").json()
    assert run("describe", "labs.json", "--errors", "--marginal", "albumin", "--intervals").json()["sd_upper"]
    assert len(skewfit.simulate(loaded, data=labs[:7], seed=1).table().dropna()) == 7


@pytest.mark.parametrize("copula", ["none", "t"])
def test_twenty_responses_fit_on_a_screen_or_two(copula):
    table = pd.DataFrame(
        skewfit.distribution("t", Omega=0.4 + 0.6 * np.eye(20), nu=8).rvs(400, 1)
    ).add_prefix("y")
    lines = skewfit.fit(table, family="t", copula=copula).summary().splitlines()
    assert len(lines) < 60
    assert max(map(len, lines)) <= 110


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"below": "chol < 150"}, "normal score"),
        ({"chol": lambda t: t["chol"].astype(object).mask(t["chol"] < 150, "<150")}, {}, "normal score"),
        ({"copper": lambda t: 2 * t["albumin"] + 1}, {}, "follows from"),
        (
            {"copper": lambda t: t["copper"].where(t["chol"].isna())},
            {},
            "Only 0 rows have both 'chol' and 'copper'",
        ),
        ({"copper": 3.0}, {}, "For 'copper': The response 'copper' is constant"),
        ({}, {"each": True}, "--each keeps them apart"),
        ({}, {"scale": "age", "copula": None}, "Join them with --copula"),
    ],
)
def test_what_cannot_be_joined_is_refused(labs, change, options, message):
    with pytest.raises(InputError, match=message):
        skewfit.fit(labs.assign(**change), y=COLUMNS, family="normal", **{"copula": "t"} | options)


def test_what_a_copula_cannot_answer_is_refused(plain, labs):
    for call, message in [
        (lambda: skewfit.profile(plain, "nu"), "Choose one response"),
        (lambda: skewfit.healy(plain, bootstrap=99), "Choose one response"),
        (lambda: skewfit.describe(plain, intervals=True), "--marginal"),
        (lambda: plain.predict(labs, conditional=True, intervals=True), "leave out --next and --intervals"),
        (lambda: plain.margins["chol"].predict(labs, conditional=True), "only one"),
    ]:
        with pytest.raises(InputError, match=message):
            call()


@pytest.mark.parametrize(("name", "table"), [("copula", "labs"), ("portfolio", "stocks")])
def test_a_saved_copula_holds_to_the_schema_and_still_scores_its_rows(name, table, sample_data, regression):
    saved = skewfit.load(ROOT / "tests" / "saved" / "4" / f"{name}.json")
    for fit in (saved, regression):
        jsonschema.validate(fit.to_dict(), json.loads((ROOT / "docs" / "fit.schema.json").read_text()))
    scores = saved.predict(sample_data / f"{table}.csv", what="logpdf")["logpdf"]
    assert scores.sum() == pytest.approx(saved.loglik, abs=1e-4)


def test_a_posteriors_conditional_quantiles_are_those_of_its_draws_one_by_one():
    rng, probabilities = np.random.default_rng(0), np.array([1e-4, 0.05, 0.5, 0.99])
    members = [
        skewfit.distribution(Omega=[[1, 0.6], [0.6, 2]], alpha=rng.normal(0, size, 2), nu=nu).given({"y1": y})
        for size, nu, y in [(0, 3, 1), (2, np.inf, -2), (30, 0.7, 0.5), (5, 8, -6), (300, 20, 1)]
    ]
    fast, exact = ConditionedDraws(members), LoopedEnsemble(members)
    for upper in (False, True):
        np.testing.assert_allclose(
            fast.quantiles(probabilities, upper), exact.quantiles(probabilities, upper), 1e-4
        )
        np.testing.assert_allclose(
            fast.shortfalls(probabilities, upper), exact.shortfalls(probabilities, upper), 1e-4
        )


def test_each_takes_a_saved_copula_apart(monkeypatch):
    monkeypatch.chdir(ROOT)
    saved = skewfit.load("tests/saved/4/copula.json")
    apart = skewfit.fit(saved, each=True).fits
    assert [each.loglik for each in apart.values()] == pytest.approx(
        [each.loglik for each in saved.margins.values()]
    )
