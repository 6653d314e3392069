"""A mixture in every command."""

import json
import re
from pathlib import Path

import jsonschema
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import skewfit
from tests import oracle
from tests.conftest import ROOT

PATH, FAITHFUL = ROOT / "sample_data" / "faithful.csv", oracle.table("faithful")
SCHEMA = json.loads((ROOT / "docs" / "fit.schema.json").read_text())
REFUSED = re.compile(r"--(rounded|below|above|scale|skew|method bayes)|censored values")


@pytest.fixture(scope="module")
def pair():
    return skewfit.fit(PATH, components=2)


@pytest.fixture(scope="module")
def waiting():
    return skewfit.fit(PATH, y="waiting", components="auto")


def test_auto_takes_the_least_bic_and_says_what_it_tried(waiting):
    tried = waiting.to_dict()["candidates"]
    assert [each["components"] for each in tried] == [1, 2, 3, 4]
    assert waiting.bic == pytest.approx(min(each["bic"] for each in tried))
    assert waiting.model == skewfit.fit(waiting, components=2).model
    assert "with 2 components" in waiting.summary() and "BIC chose" in waiting.summary()
    assert len(skewfit.fit(np.arange(7.0) ** 2, components="auto").model["components"]) == 1


def test_auto_searches_its_leaders_in_full_however_briefly_it_rules_out_the_others():
    rng = np.random.default_rng(3)
    y = 7 * rng.integers(4, size=600) + rng.gamma(3, 0.6, 600)
    chosen, ranked = skewfit.fit(y, components="auto"), skewfit.compare(y=y, components="auto")
    briefly = [each["bic"] for each in chosen.to_dict()["candidates"]]
    in_full = [ranked.fits[f"{count} st"].bic for count in range(1, 7)]
    assert np.argmin(briefly) == np.argmin(in_full) == 3
    assert briefly[2:5] == pytest.approx(in_full[2:5], abs=1e-4)
    assert min(np.subtract(briefly, in_full)) > -1e-4


@pytest.mark.parametrize("options", [["--family", "normal"], ["--nu", 4, "--bootstrap", 40, "--seed", 1]])
def test_a_saved_fit_holds_to_the_schema_and_can_be_repeated(run, options):
    run("fit", PATH, "-y", "waiting", "--components", 2, *options, "-o", "fit.json").ok()
    saved = json.loads(Path("fit.json").read_text())
    jsonschema.validate(saved, SCHEMA)
    assert saved["format"] == "skewfit.fit/4"
    assert run("fit", "fit.json").json()["model"] == saved["model"]
    assert (
        float(run("density", "fit.json", "--quantiles", 0.5, "--intervals").rows()[0]["quantile_upper"]) < 80
    )


def test_the_released_fit_still_scores_its_rows():
    fit = skewfit.load(ROOT / "tests" / "saved" / "3" / "mixture.json")
    jsonschema.validate(fit.to_dict(), SCHEMA)
    assert fit.predict(FAITHFUL, what="logpdf").logpdf.sum() == pytest.approx(fit.loglik)


def test_predict_places_each_row(pair, run):
    rows = pair.predict(FAITHFUL)
    densities = (
        np.array([each.pdf(FAITHFUL) for each in pair.errors.components]).T * pair.model["proportions"]
    )
    expected = densities / densities.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(rows[["probability[1]", "probability[2]"]], expected, atol=1e-12)
    assert rows.component.tolist() == (expected.argmax(axis=1) + 1).tolist()
    assert (rows.component == 1 + (FAITHFUL.eruptions > 3)).mean() > 0.99

    pair.save("fit.json")
    found = run("predict", "fit.json", "-", "--intervals", stdin="waiting,eruptions\n68,3\n,2\n").rows()
    ends = [float(found[0][f"probability[1]{end}"]) for end in ("_lower", "", "_upper")]
    assert 0 < ends[0] < ends[1] < ends[2] < 1 and found[0]["component"] == "12"[ends[1] < 0.5]
    assert found[1]["component"] == found[1]["probability[1]"] == ""
    without = run("predict", "fit.json", "-", stdin="site\na\n")
    assert "component" not in without.rows()[0] and "need the responses" in without.stderr


def test_a_transformed_response_and_groups(run):
    fit = skewfit.fit(PATH, formula="log(eruptions) ~ 1", components=2)
    rows = fit.predict({"eruptions": [1.8, 4.5]}, quantiles=0.5)
    assert rows.component.tolist() == [1, 2]
    np.testing.assert_allclose(rows["quantile_0.5[eruptions]"], np.exp(fit.errors.ppf(0.5)))
    table = FAITHFUL.assign(half=np.arange(len(FAITHFUL)) % 2)
    batch = skewfit.fit(table, y="eruptions", by="half", components=2)
    assert batch.fits["1"].model == skewfit.fit(table[table.half == 1], y="eruptions", components=2).model
    batch.save("fits.jsonl")
    assert len(run("density", "fits.jsonl", "--at", 3).rows()) == 2


def test_the_intervals_of_summaries_agree_with_the_fit_and_the_sample(waiting):
    found, mean = skewfit.describe(waiting, intervals=True).to_dict(), waiting.moments["mean"]
    assert (found["mean_lower"][0], found["mean_upper"][0]) == pytest.approx(
        (mean.lower, mean.upper), abs=1e-3
    )
    assert mean.se == pytest.approx(FAITHFUL.waiting.sem(), rel=0.03)
    assert "component  2" in skewfit.describe(waiting).summary()


def test_compare_ranks_by_bic_without_tests(waiting):
    found = skewfit.compare(PATH, y="waiting", components=[1, 2, 3])
    assert [fit.components for fit in found.fits.values()] == [2, 3, 1]
    assert (found.tests, found.best["bic"], found.fits["2 st"].parameters) == ([], "2 st", 8)
    assert found.fits["2 st"].bic == pytest.approx(waiting.bic)
    assert "no p-values" in found.summary() and not found.warnings
    curves = found.plot().axes[0].lines
    assert len(curves) == 3
    for curve, fit in zip(curves, found.fits.values(), strict=True):
        x, density = curve.get_data()
        np.testing.assert_allclose(density, skewfit.distribution(**fit.model).pdf(x), atol=1e-12)
    assert set(skewfit.compare(waiting, components=1, family="t").fits) == {"1 t", "2 t"}


def test_distances_have_their_distribution_where_components_overlap():
    parts = [{"alpha": [2, 0], "nu": 5}, {"xi": [1, 0], "omega": [2, 0.5], "alpha": [0, 1], "nu": 5}]
    truth = skewfit.distribution("mixture", proportions=[0.5, 0.5], components=parts)
    fit = skewfit.fit(truth.rvs(100, 0), components=2)
    data = fit.observations.take(np.zeros(20_000, int)).with_responses(truth.rvs(20_000, 1))
    found = fit.options.residuals(truth.to_model(), data)
    assert stats.kstest(found.Q / 2, stats.f(2, 5).cdf).pvalue > 0.01


def test_healy_and_report(pair, waiting):
    checked = skewfit.healy(pair, marginals=True, bootstrap=19, seed=1)
    assert checked.checks["shape"].passed and checked.panels["st"].p_value > 0.1
    assert checked.panels["normal"].max_gap > 3 * checked.panels["st"].max_gap
    report = skewfit.report(waiting)
    assert "--components auto" in report.command and report.comparison.best["bic"] == "2 st"
    assert "proportion[1]" in report.html()


def test_figures_show_the_components(pair, waiting):
    total, *parts = waiting.plot().axes[0].lines
    np.testing.assert_allclose(sum(part.get_ydata() for part in parts), total.get_ydata())
    counts = [len(line.get_xdata()) for line in pair.plot().axes[0].lines]
    assert counts == pair.predict(FAITHFUL).component.value_counts().sort_index().tolist()
    many = pd.DataFrame(pair.errors.rvs(4000, 1), columns=FAITHFUL.columns)
    assert skewfit.density(pair, data=many).plot().axes[0].images[0].get_array().shape[-1] == 4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "-x", "eruptions"], "takes no covariates"),
        (["fit", "--scale", "eruptions"], "takes no --scale"),
        (["fit", "--rounded", 1], "takes no censored"),
        (["fit", "--method", "bayes"], "no posterior"),
        (["fit", "--draws", 500], "A mixture has no posterior"),
        (["fit", "--family", "jones-faddy"], "cannot be of the family"),
        (["profile", "--param", "nu"], "no profile"),
        (["fit", "--components", 0], "from 1 to 20"),
        (["healy", "--components", "1,2"], "Only compare"),
        (["compare", "--components", "1,auto"], "the one word auto"),
    ],
)
def test_refusals_give_their_reason(run, arguments, message):
    command, *options = arguments
    assert message in run(command, PATH, "-y", "waiting", "--components", 2, *options).error()


def test_no_warning_advises_what_a_mixture_refuses(run):
    values = [*FAITHFUL.eruptions[:150], *[4.0] * 40, "<1.5", "<1.5"]
    table = "y\n" + "\n".join(map(str, values))
    saved = run("fit", "-", "--components", 2, "--na", "<1.5", "--allow", "non-detects", stdin=table).json()
    assert {"ties", "non-detects"} <= set(saved["warning_codes"])
    predicted = skewfit.predict(saved, intervals=True)
    assert predicted.warnings and not REFUSED.search(" ".join([*saved["warnings"], *predicted.warnings]))
