"""`compare` of several formulas or saved fits."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import skewfit
from skewfit import InputError

NORMAL = {"family": "normal"}


@pytest.fixture
def rows():
    rng = np.random.default_rng(2)
    frame = pd.DataFrame(
        {"x": rng.uniform(1, 3, 150), "z": rng.normal(size=150), "g": rng.choice(list("abc"), 150)}
    )
    frame["y"] = np.exp(0.5 * frame["x"] + 0.04 * frame["z"] + 0.3 * rng.normal(size=150))
    return frame.assign(count=rng.integers(0, 4, 150))


def pairs(found):
    return {(test.null, test.alternative): test for test in found.tests}


def test_nesting_goes_by_span_and_not_by_names(rows):
    formulas = ["y ~ x", "y ~ bs(x, df=4)", "y ~ I(2 * x + 1)", "y ~ z", "log(y) ~ x + z"]
    tests = pairs(skewfit.compare(rows, formula=formulas, **NORMAL))
    assert set(tests) == {("y ~ x", "y ~ bs(x, df=4)"), ("y ~ I(2 * x + 1)", "y ~ bs(x, df=4)")}
    assert {test.null_law for test in tests.values()} == {"score test(3)"}


def test_with_normal_errors_both_p_values_are_near_that_of_least_squares(rows):
    found = skewfit.compare(rows, formula=["log(y) ~ 1", "log(y) ~ z"], bootstrap=1999, seed=1, **NORMAL)
    (test,), line = found.tests, stats.linregress(rows["z"], np.log(rows["y"]))
    assert test.statistic == pytest.approx(-150 * np.log1p(-(line.rvalue**2)))
    assert [test.p_value, test.bootstrap_p_value] == pytest.approx([line.pvalue] * 2, abs=0.04)


def test_a_transform_is_ranked_in_the_units_of_its_column(rows):
    def loglik(distribution, y, **given):
        return distribution.logpdf(y, *distribution.fit(y, **given)).sum()

    found = skewfit.compare(rows, formula=["y ~ 1", "log(y) ~ 1", "I(-y / 7) ~ 1"], **NORMAL)
    plain, logged = loglik(stats.norm, rows["y"]), loglik(stats.lognorm, rows["y"], floc=0)
    assert [fit.loglik for fit in found.fits.values()] == pytest.approx([plain, logged, plain])
    assert found.best["bic"] == "log(y) ~ 1" and not found.tests


def test_a_censored_row_has_no_jacobian(rows):
    rows["y"] = rows["y"].clip(upper=4)
    found = skewfit.compare(
        rows, formula=["y ~ x", "I(y / 7) ~ x", "y ~ 1"], above="y >= 4", cluster="g", **NORMAL
    )
    assert found.fits["y ~ x"].aic == pytest.approx(found.fits["I(y / 7) ~ x"].aic, abs=1e-3)


def test_only_shared_rows_are_used_and_lags_see_the_rest(rows):
    rows.loc[20:29, "z"] = np.nan
    found = skewfit.compare(rows, formula=["y ~ lag(x)", "y ~ z"], **NORMAL)
    shared = rows.assign(before=rows["x"].shift()).dropna()
    assert found.n == len(shared) == 139
    assert found.fits["y ~ lag(x)"].loglik == pytest.approx(
        skewfit.fit(shared, formula="y ~ before", **NORMAL).loglik
    )


def test_counts_are_repeated_rows(rows):
    asked = {"formula": ["y ~ x", "y ~ x + g"], **NORMAL}
    repeated = skewfit.compare(rows.loc[rows.index.repeat(rows["count"])], **asked)
    assert skewfit.compare(rows, weights="count", **asked).tests[0].p_value == pytest.approx(
        repeated.tests[0].p_value
    )


def test_saved_fits_may_be_nested_in_scale_and_in_family(run, rows, tmp_path):
    rows.to_csv("rows.csv", index=False)
    models = {"a.json": ["normal"], "b.json": ["normal", "--scale", "x"], "c.json": ["t", "--scale", "x"]}
    for name, more in models.items():
        assert run("fit", "rows.csv", "-y", "y", "-x", "x", "--family", *more, "-o", name).status == 0
    found = json.loads(run("compare", *models).stdout)
    assert [test["null_law"] for test in found["tests"]] == ["score test(1)", "chi2(1:2)", "chi2(0:1)"]
    assert found["tests"][0]["p_value"] < 0.01
    assert skewfit.compare(list(models)).to_dict() == found
    assert run("compare", *models, "-o", "b.json").status == 2  # which would replace an input
    (tmp_path / "c.yaml").write_text("data: rows.csv\nfamily: normal\nformula: [y ~ 1, y ~ x]")
    assert json.loads(run("compare", "--config", "c.yaml").stdout)["best"]["bic"] == "y ~ x"


@pytest.mark.parametrize(
    ("other", "reason"),
    [
        ({"y": "z"}, "their responses"),
        ({"formula": "I(y / x) ~ 1"}, "their responses"),
        ({"y": "y", "weights": "count"}, "their weights"),
        ({"y": "y", "cluster": "g"}, "their clusters"),
        ({"y": "y", "rounded": 0.1}, "their censoring"),
        ({"y": "y", "where": "g != 'a'"}, "no row in common"),
    ],
)
def test_fits_of_different_things_are_refused(rows, other, reason):
    first = skewfit.fit(rows, y="y", where="g == 'a'" if "where" in other else None, **NORMAL)
    with pytest.raises(InputError, match=reason):
        skewfit.compare(first, skewfit.fit(rows, **other, **NORMAL))


def test_fits_of_different_tables_are_refused(rows):
    with pytest.raises(InputError, match="values of the response"):
        skewfit.compare([skewfit.fit(each, y="y", **NORMAL) for each in (rows, rows[::-1])])


def test_a_root_at_zero_is_refused_with_the_rows_to_leave_out(rows):
    rows.loc[0, "y"], asked = 0, {"formula": ["y ~ 1", "sqrt(y) ~ 1"], **NORMAL}
    with pytest.raises(InputError, match="--where 'y > 0'"):
        skewfit.compare(rows, **asked)
    assert skewfit.compare(rows, where="y > 0", **asked).n == 149


def test_clusters_keep_the_size_of_the_test():
    def rejects(seed):
        rng, unit = np.random.default_rng(seed), np.arange(150) // 5
        frame = {"y": rng.normal(size=30)[unit] + rng.exponential(size=150), "z": rng.normal(size=30)[unit]}
        return (
            skewfit.compare(frame, formula=["y ~ 1", "y ~ z"], cluster=unit, **NORMAL).tests[0].p_value < 0.1
        )

    assert 4 <= sum(map(rejects, range(100))) <= 17


def test_match_warns_only_of_a_large_error():
    levels, draws = (
        np.r_[0.01, 0.025, np.arange(1, 20) / 20, 0.975, 0.99],
        np.random.default_rng(0).normal(size=9999),
    )
    smooth, humped = stats.nbinom(5, 0.02).ppf(levels), np.quantile(draws + 5 * (np.arange(9999) % 2), levels)
    codes = [
        skewfit.match(quantiles=dict(zip(levels, each, strict=True))).warning_codes
        for each in (smooth, humped)
    ]
    assert ["unreachable" in each for each in codes] == [False, True]


def test_an_earlier_search_gives_the_same_comparison(rows):
    asked = {"formula": "log(y) ~ x", "family": "t"}
    fitted = skewfit.fit(rows, **asked, draws=0)
    assert skewfit.compare(fitted, seed=0).to_dict() == skewfit.compare(rows, **asked).to_dict()
