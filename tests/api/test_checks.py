"""Each check catches its own fault, passes a right model, and offers a remedy that mends the fault."""

import numpy as np
import pytest
from scipy import stats

import skewfit
from skewfit.inference.checks import Covariate, Trends

N = 500


def sample(seed, alpha=3, nu=5):
    rng = np.random.default_rng(seed)
    return rng.uniform(size=N), skewfit.distribution("st", alpha=alpha, nu=nu).rvs(N, random_state=rng), rng


def checked(table, **options):
    return {check["name"]: check for check in skewfit.healy(table, **options).to_dict()["checks"]}


def failed(found):
    return [name for name, check in found.items() if check["passed"] is False]


@pytest.mark.parametrize("alpha, nu", [(0, np.inf), (3, 5), (20, 2.5)])
def test_a_right_model_passes_and_a_growing_spread_is_mended_by_its_remedy(alpha, nu):
    x, errors, _ = sample(1, alpha, nu)
    right = checked({"x": x, "y": x + errors}, formula="y ~ x")
    assert [check["passed"] for check in right.values()] == [True] * 5
    table = {"x": x, "y": x + errors * 3**x}
    found = checked(table, formula="y ~ x")
    assert failed(found) == ["spread"]
    assert "--scale x" in found["spread"]["remedy"]
    assert failed(checked(table, formula="y ~ x", scale="x")) == []


def test_a_bend_is_mended_by_its_remedy():
    x, errors, _ = sample(2)
    table = {"the x": x, "y": errors + 2 * (2 * x - 1) ** 2}
    assert "bs(`the x`, df=5)" in checked(table, formula="y ~ `the x`")["location"]["remedy"]
    assert failed(checked(table, formula="y ~ bs(`the x`, df=5)")) == []


def test_two_modes_are_mended_by_naming_the_group():
    _, errors, rng = sample(3)
    group = rng.integers(2, size=N)
    table = {"g": np.array(["a", "b"])[group], "y": errors + 4 * group}
    assert failed(checked(table, y="y")) == ["shape", "tails"]
    found = checked(table, y="y", x="g")
    assert failed(found) == []
    assert found["location"]["passed"]


@pytest.mark.parametrize("kind", ["plain", "counts", "survey", "clusters", "censored", "two responses"])
def test_levels_whose_middles_are_off_are_named_and_mended_by_a_scale(kind):
    _, errors, rng = sample(10, 6, 20)
    group = rng.choice(["low", "mid", "wide"], N)
    y = errors * np.select([group == "low", group == "wide"], [0.5, 2], 1)
    table = {"g": group, "y": y, "z": y + rng.normal(size=N), "id": np.arange(N) // 2, "c": y > 2.5}
    table |= {"n": rng.integers(1, 3, N), "w": rng.uniform(0.5, 2, N)}
    if kind == "censored":
        table["y"] = y.clip(max=2.5)
    more = {"counts": {"weights": "n"}, "survey": {"weights": "w"}, "clusters": {"cluster": "id"}}
    more |= {"censored": {"above": "c"}, "two responses": {"y": "y,z"}}
    options = {"y": "y", "x": "g"} | more.get(kind, {})
    found = checked(table, **options)["location"]
    assert "higher at 'wide' than at 'low'" in found["finding"] and "--scale g" in found["remedy"]
    assert checked(table, **options | {"y": "y", "scale": "g"})["location"]["passed"]


def test_a_level_whose_median_is_missed_fails_though_its_mean_score_is_near():
    scores = stats.norm.ppf((np.arange(1000) + 0.5) / 1000)
    bulged = scores + 0.55 * np.exp(-(scores**2))
    y = skewfit.distribution("sn", alpha=6).ppf(stats.norm.cdf(np.r_[scores, bulged]))
    table = {"g": np.repeat(["a", "b"], 1000), "y": y}
    fit = skewfit.fit(table, y="y", x="g", draws=0, allow=["check-location"])
    residuals = fit.residuals()["quantile_residual"].groupby(table["g"])
    assert np.ptp(residuals.mean()) < 0.2 < 0.3 < np.ptp(residuals.median())
    assert fit.checks["location"].status == "failed"


def test_a_bend_that_a_spline_misses_is_placed_and_mended_by_a_square_root():
    x, errors, _ = sample(11, 1, 20)
    table = {"age": 20 * x**2, "y": errors + 5 * np.exp(-(((x - 0.12) / 0.1) ** 2))}
    found = checked(table, formula="y ~ bs(age, df=5)")["location"]
    assert "where 'age' is from about 0." in found["finding"] and "bs(sqrt(age), df=5)" in found["remedy"]
    assert checked(table, formula="y ~ bs(sqrt(age), df=5)")["location"]["size"] < abs(found["size"])


def test_rows_that_a_frontier_pins_to_its_edge_are_no_fault():
    _, errors, rng = sample(12, 20, np.inf)
    group = [f"g{level}" for level in rng.integers(30, size=N)]
    fit = skewfit.fit({"g": group, "y": errors}, y="y", x="g", draws=0)
    assert "alpha" in fit.boundary and all(check.passed is not False for check in fit.checks.values())


def test_the_test_of_a_stretch_is_that_of_its_indicator_in_a_regression():
    x, errors, _ = sample(13, 0, np.inf)
    values = errors + x + (abs(x - 0.5) < 0.06)
    _, size, (low, high) = Trends.along(Covariate("x", x), x, np.ones(N)).worst_stretch(values, 1)
    design = np.c_[(low <= x) & (x <= high), np.ones(N), stats.rankdata(x)]
    assert size == pytest.approx(np.linalg.lstsq(design, values)[0][0]) and 0.4 < low < high < 0.6


def test_a_narrow_family_and_rounding_have_their_own_remedies():
    _, errors, _ = sample(4)
    assert "--family st" in checked({"y": errors}, family="normal")["shape"]["remedy"]
    rounded = {"y": np.round(1.2 * sample(4, 3, 30)[1])}
    assert "--rounded" in checked(rounded)["shape"]["remedy"]
    assert failed(checked(rounded, rounded=1)) == []


def test_dependence_is_mended_by_a_lag_of_the_transformed_response():
    _, y, _ = sample(5)
    for row in range(1, N):
        y[row] += 0.5 * y[row - 1]
    table = {"v": np.exp(y), "t": np.arange(N)}
    assert "'log(v) ~ lag(log(v))'" in checked(table, formula="log(v) ~ 1", time="t")["serial"]["remedy"]
    assert failed(checked(table, formula="log(v) ~ lag(log(v))", time="t")) == []


def test_runs_of_large_residuals_are_mended_by_volatility():
    y = np.random.default_rng(6).standard_normal(2 * N)
    for row in range(1, len(y)):
        y[row] *= np.exp(0.35 * min(abs(y[row - 1]), 4))
    assert "--volatility" in checked({"y": y})["serial"]["remedy"]
    assert failed(checked({"y": y}, volatility=True)) == []


def test_what_cannot_be_tested_says_so(sample_data):
    glass = checked(sample_data / "glass.csv")
    assert [check["passed"] for check in glass.values()] == [None, None, True, True, None]
    assert "sorted" in glass["serial"]["finding"]
    assert {check["p_value"] for check in checked({"y": sample(7)[1][:12]}, family="normal").values()} == {
        None
    }


def test_weights_count_as_repeated_rows():
    x, errors, rng = sample(8)
    counts = rng.integers(0, 3, N)
    weighted = checked({"x": x, "y": errors, "w": counts}, formula="y ~ x", weights="w")
    repeated = checked({"x": x.repeat(counts), "y": errors.repeat(counts)}, formula="y ~ x")
    for name in ("location", "spread", "shape"):
        assert weighted[name]["p_value"] == pytest.approx(repeated[name]["p_value"], rel=1e-3)


def test_the_test_of_levels_is_the_analysis_of_variance():
    rng = np.random.default_rng(9)
    codes, values = rng.integers(4, size=80), rng.standard_normal(80)
    trends = Trends.along(Covariate("g", codes, True), codes, np.ones(80))
    expected = stats.f_oneway(*(values[codes == code] for code in range(4))).pvalue
    assert trends.p_value(values, 3, 0) == pytest.approx(expected, rel=1e-10)


def test_strict_fails_on_a_check_unless_it_is_allowed(run, sample_data):
    arguments = ["healy", sample_data / "ais.csv", "-y", "Wt", "--strict"]
    assert "--allow check-serial" in run(*arguments).error(3)
    assert run(*arguments, "--allow", "check-serial").json()["warning_codes"] == ["check-serial"]
