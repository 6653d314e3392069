import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import skewfit
from skewfit.inference.effects import effects_of
from skewfit.inference.estimates import critical_value
from skewfit.models.observations import Observations
from skewfit.numerics.median_regression import median_regression

pytestmark = pytest.mark.filterwarnings("ignore::skewfit.SkewfitWarning")


@pytest.fixture(scope="module")
def ais(sample_data):
    return pd.read_csv(sample_data / "ais.csv").assign(w=1 + np.arange(1, 203) % 3)


def fit(data, formula, **options):
    return skewfit.fit(data, formula=formula, **{"family": "normal", "draws": 0} | options)


def numbers(result):
    return np.array([[e.estimate, e.se, e.lower, e.upper] for e in result.effects.values()])


def of_arrays(y, columns, **more):
    """The first effect of one term with these columns, and its test."""
    x = np.column_stack([np.ones(len(y)), columns])
    data = Observations(y[:, None], x, ("y",), ("intercept", *map(str, range(1, x.shape[1]))), **more)
    found = effects_of(data, {"term": list(range(1, x.shape[1]))}, 0.95, None)
    return found["effects"]["1"], found["term_tests"]["term"].p_value


@pytest.mark.parametrize(
    ("formula", "weights", "of_rq"),
    [
        ("log(Fe) ~ BMI + Ht", None, [0.0716180198149, 0.0013133056373]),
        ("Fe ~ 0 + BMI + Ht", None, [5.32875660924, -0.31258172722]),
        ("Fe ~ BMI + Ht", "w", [5.391776570985, -0.036634772864]),
    ],
)
def test_effects_are_those_of_quantreg(ais, formula, weights, of_rq):
    assert numbers(fit(ais, formula, weights=weights))[:, 0] == pytest.approx(of_rq, rel=1e-6)


def test_intervals_and_tests_are_near_quantregs_from_ranks(ais):
    assert numbers(fit(ais, "log(Fe) ~ BMI + Ht"))[0, 2:] == pytest.approx([0.02767, 0.10332], abs=0.004)
    test = fit(ais, "log(Fe) ~ BMI + sport").term_tests["sport"]
    assert (test.df, test.p_value) == (9, pytest.approx(0.0822, abs=0.02))


def test_a_factors_effects_are_differences_of_the_usual_medians(ais):
    medians = ais.groupby("sport")["Fe"].median()
    assert numbers(fit(ais, "Fe ~ sport"))[:, 0].tolist() == (medians.iloc[1:] - medians.iloc[0]).tolist()


@pytest.mark.parametrize("kind", ["plain", "tied", "outliers", "levels"])
def test_shortcuts_for_many_rows_or_levels_reach_the_least_deviations(kind):
    rng, n = np.random.default_rng(1), 600 if kind == "levels" else 6_000
    x = np.vstack(
        [np.eye(30)[rng.integers(30, size=n)].T if kind == "levels" else np.ones(n), rng.normal(size=n)]
    )
    y = rng.gamma(2, size=n) * np.exp(x[-1] / 2)
    y = {"tied": y.round(), "outliers": np.r_[[1e6] * 9, y[9:]]}.get(kind, y)
    beta, _ = median_regression(x, y, np.ones(n), np.zeros(n))
    least = -optimize.linprog(-y, A_eq=x, b_eq=np.zeros(len(x)), bounds=(-1, 1)).fun
    assert np.abs(y - beta @ x).sum() == pytest.approx(least, abs=1e-5)


def test_units_order_and_repeated_rows_change_nothing(ais):
    formula = "Fe ~ sex + BMI + sport"  # which has many solutions
    counted = fit(ais, formula, weights="w")
    repeated = fit(ais.loc[ais.index.repeat(ais["w"])].iloc[::-1].eval("Fe = 1e6 - 1000 * Fe"), formula)
    assert numbers(repeated)[:, [0, 1, 3, 2]] / [-1e3, 1e3, -1e3, -1e3] == pytest.approx(
        numbers(counted), abs=0.01
    )
    assert repeated.term_tests["sport"].p_value == pytest.approx(
        counted.term_tests["sport"].p_value, rel=1e-3
    )


def test_effects_depend_on_neither_the_model_nor_the_other_responses(ais):
    alone = fit(ais, "Fe ~ BMI").effects["BMI"]
    assert fit(ais, "Fe ~ BMI", family="t", scale="sex").effects == {"BMI": alone}
    both = fit(ais, "Wt + Fe ~ BMI")
    assert (both.effects["BMI,Fe"], list(both.term_tests)) == (alone, ["BMI,Wt", "BMI,Fe"])


def test_each_term_of_the_formula_has_a_test(ais):
    result = fit(ais, "Fe ~ sex * poly(Ht, 2)")
    assert {term: test.df for term, test in result.term_tests.items()} == {
        "sex": 1,
        "poly(Ht, 2)": 2,
        "sex:poly(Ht, 2)": 2,
    }
    level = 1 - result.term_tests["sex"].p_value
    inner, outer = (fit(ais, "Fe ~ sex * poly(Ht, 2)", level=level + more) for more in (-1e-6, 1e-6))
    assert outer.effects["sex=male"].lower < 0 < inner.effects["sex=male"].lower


@pytest.mark.parametrize("step", [1e-9, 1.0])
def test_intervals_hold_where_a_group_is_stretched_or_values_are_tied(step):
    rng, group = np.random.default_rng(2), np.arange(300) % 3 == 0
    truth = step * (np.round(2.5 * 1.678 / step) - np.round(1.678 / step))
    samples = step * np.round(rng.gamma(2, size=(200, 300)) * np.where(group, 2.5, 1) / step)
    effects = [of_arrays(y, group)[0] for y in samples]
    assert np.mean([each.lower <= truth <= each.upper for each in effects]) >= 0.92
    widths = [each.upper - each.lower for each in effects]
    assert min(widths) > 0.3
    assert np.median(widths) < 1.8 + step  # 1.62 in the limit, without ties


@pytest.mark.parametrize(("levels", "clusters"), [(2, 30), (4, 12), (100, 400)])
def test_term_tests_keep_their_size_with_few_clusters_or_many_levels(levels, clusters):
    rng, units = np.random.default_rng(3), np.arange(400) % clusters
    columns = np.eye(levels)[units % levels, 1:]
    samples = rng.gamma(2, size=(200, clusters))[:, units] + rng.gamma(2, size=(200, 400))
    p_values = [of_arrays(y, columns, clusters=units if clusters < 400 else None)[1] for y in samples]
    assert 0.02 <= np.mean(np.less(p_values, 0.05)) <= 0.09


def test_a_factor_with_a_cluster_for_each_level_has_no_test(ais):
    saved = fit(ais, "Fe ~ sport", cluster="sport").to_dict()
    assert (saved["term_tests"]["sport"]["p_value"], saved["effects"]["sport=Row"]["lower"]) == (None, None)


def test_rounded_rows_are_spread_over_their_step(ais):
    rounded = ais.assign(Fe=(ais["Fe"] / 20).round() * 20)
    medians = rounded.groupby("sex")["Fe"].agg(
        lambda y: y.median() - 10 + 20 * (len(y) / 2 - (y < y.median()).sum()) / (y == y.median()).sum()
    )
    assert fit(rounded, "Fe ~ sex", rounded=20).effects["sex=male"].estimate == pytest.approx(np.ptp(medians))


def test_the_model_gives_the_effects_only_where_censoring_hides_the_median(ais):
    light = fit(ais, "Fe ~ sex", below="Fe <= 30")
    assert (light.to_dict()["effects_from"], light.effects["sex=male"].estimate) == ("rows", 39.5)
    heavy = fit(ais, "Fe ~ sex", below="Fe <= 70")
    assert heavy.effects["sex=male"].estimate == heavy.estimates["beta[sex=male]"].estimate
    assert "Censoring hides the median" in heavy.summary()
    varying = fit(ais, "Fe ~ sex", below="Fe <= 70", scale="sex", family="sn", method="mple")
    medians = varying.predict({"sex": ["female", "male"]}, quantiles=[0.5])["quantile_0.5"]
    assert varying.effects["sex=male"].estimate == pytest.approx(np.diff(medians)[0], rel=1e-5)


def test_the_summary_leads_with_effects_and_says_when_beta_differs(ais):
    rng, group = np.random.default_rng(4), np.arange(600) % 2
    table = pd.DataFrame({"y": rng.gamma(2, size=600) * (1 + 2 * group), "g": group})
    summary = fit(table, "y ~ g", family="st").summary()
    assert (
        summary.index("the median of y rises by")
        < summary.index("steep edge")
        < summary.index("beta[intercept]")
    )
    assert "skewness" not in summary
    summary = fit(ais, "log10(Fe) ~ sex").summary()
    assert f"the median of Fe is multiplied by {89.5 / 50:.3g} (" in summary
    assert "Go by the effects" not in summary


@pytest.mark.usefixtures("few_simulations")
def test_a_reports_summary_shows_the_test_of_a_curve_before_its_checks(ais):
    summary = skewfit.report(ais, formula="Wt ~ bs(Ht, df=4)", family="normal", draws=0).summary()
    assert summary.index("a curve's coefficients") < summary.index("whole term") < summary.index("question")


def test_effects_reach_csv_batches_and_saved_fits(run, sample_data, tmp_path):
    arguments = ["fit", sample_data / "ais.csv", "--formula", "Fe ~ poly(BMI, 2)", "--family", "normal"]
    saved = run(*arguments).json()
    rows = {row["parameter"]: row for row in run(*arguments, "--format", "csv").rows()}
    assert float(rows["effect[poly(BMI, 2)[1]]"]["lower"]) == saved["effects"]["poly(BMI, 2)[1]"]["lower"]
    batch = run(*arguments, "--by", "sex", "--format", "csv").rows()
    assert all(row["effect[poly(BMI, 2)[2]]_upper"] and row["test[poly(BMI, 2)]_p_value"] for row in batch)
    (path := tmp_path / "fit.json").write_text(json.dumps(saved))
    assert skewfit.load(path).term_tests["poly(BMI, 2)"].df == 2
    path.write_text(
        json.dumps({key: saved[key] for key in saved if not key.startswith(("effects", "term_"))})
    )
    assert "effect on" not in skewfit.load(path).summary()


@pytest.mark.parametrize("df", [1, 2.5, 30, 9e4, 1e6])
@pytest.mark.parametrize("level", [0.01, 0.95, 0.99999])
def test_critical_values_are_students(level, df):
    assert critical_value(level, df) == pytest.approx(stats.t.ppf((1 + level) / 2, df), rel=1e-7)
