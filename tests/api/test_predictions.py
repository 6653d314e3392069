"""`predict` for batches, its normal scores, rows beyond a curve, and misfit at given covariates."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import skewfit

pytestmark = pytest.mark.filterwarnings("ignore::skewfit.SkewfitWarning")
QUICK = {"family": "normal", "draws": 0}


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"g": rng.integers(3, size=600), "h": rng.choice(["a", "b"], 600)})
    table["x"] = rng.uniform(0, 10, 600)
    table["y"] = (1 + table["g"]) * table["x"] + rng.normal(size=600)
    table["w"] = table["y"] + 5 * (table["h"] == "a") + rng.normal(size=600)
    return table.set_axis(rng.permutation(600) + 1000)


@pytest.mark.parametrize("by", [[], ["g"], ["g", "h"]])
def test_each_row_gets_its_own_groups_fit_of_each_response(rows, by):
    batch = skewfit.fit(rows, y=["y", "w"], x="x", by=by or None, each=True, **QUICK)
    found = skewfit.predict(batch, rows, what="z", intervals=True).table()
    pd.testing.assert_frame_equal(found[rows.columns], rows)
    for _, own in rows.groupby(by) if by else [(None, rows)]:
        for name in "yw":
            residuals = own[name] - np.polyval(np.polyfit(own["x"], own[name], 1), own["x"])
            z = found.loc[own.index, [f"z[{name}]_lower", f"z[{name}]", f"z[{name}]_upper"]].to_numpy()
            assert z[:, 1] == pytest.approx(residuals / residuals.std(ddof=0), abs=1e-5)
            assert (np.diff(z) > 0).all()


def test_rows_without_a_fit_are_empty_and_labels_match_by_value(run, rows):
    pd.concat([rows, rows[:1].assign(g=7)]).to_csv("rows.csv", index=False)
    run("fit", "rows.csv", "-y", "y", "-x", "x", "--by", "g", "--family", "normal", "-o", "fits.jsonl")
    table = "g,x\n2.0,10\n7,10\nnew,10\n,10\n0,10\n"
    outcome = run("predict", "fits.jsonl", "-", stdin=table)
    assert [row["mean"] and round(float(row["mean"])) for row in outcome.rows()] == [30, "", "", "", 10]
    assert "no fit for 3 of 5 rows" in outcome.stderr
    assert "lacks 'g'" in run("predict", "fits.jsonl", "-", stdin="x\n1\n").error()
    assert "Its fits are of '0'" in run("predict", "fits.jsonl", "-", stdin="g,x\n9,1\n").error()


def test_lags_stay_within_each_group_of_a_batch(rows):
    batch = skewfit.fit(rows, formula="y ~ lag(y)", by="h", **QUICK)
    found = skewfit.predict(batch, rows).table()["mean"]
    following = skewfit.predict(batch, next=True).table().set_index("group")["mean"]
    for label, own in rows.groupby("h")["y"]:
        line = np.polyfit(own[:-1], own[1:], 1)
        assert [*found[own.index], following[label]] == pytest.approx(
            [np.nan, *np.polyval(line, own)], nan_ok=True, abs=1e-5
        )


def test_a_batch_draws_a_panel_for_each_group(rows):
    figure = skewfit.predict(skewfit.fit(rows, y="y", x="x", by="h", **QUICK), rows).plot()
    assert [len(axes.lines[0].get_xdata()) for axes in figure.axes] == rows.groupby("h").size().tolist()


def test_z_keeps_its_digits_in_both_tails_and_is_marginal():
    at = [-300.0, -9.0, 0.5, 9.0, 300.0]
    assert skewfit.density(family="normal", at=[*at, np.inf], what="z").columns()["z"] == pytest.approx(
        [*at, np.inf]
    )
    model = {"family": "t", "names": ["a", "b"], "xi": [0, 1], "Omega": [[1, 1], [1, 4]], "nu": 3}
    found = skewfit.predict(model, {"a": [1e9, np.nan], "b": [1.0, -1e9]}, what="z").columns()
    assert found["z[a]"] == pytest.approx([stats.norm.isf(stats.t.sf(1e9, 3)), np.nan], nan_ok=True)
    assert found["z[b]"] == pytest.approx([0, stats.norm.ppf(stats.t.cdf(-5e8, 3))], abs=1e-7)
    with pytest.raises(skewfit.InputError, match="--marginal a"):
        skewfit.density(model, at=[0, 0], what="z")


@pytest.mark.parametrize(("term", "is_empty"), [("bs(x, df=4)", True), ("poly(x, 2)", False)])
def test_a_row_beyond_a_curve_is_warned_of(rows, term, is_empty):
    fit, new = skewfit.fit(rows, formula=f"w ~ {term}", **QUICK).to_dict(), {"x": [5, 15, np.nan]}
    assert "out-of-range" not in skewfit.predict(fit, rows).warning_codes
    for result, column in (skewfit.predict(fit, new), "mean"), (skewfit.simulate(fit, data=new, seed=0), "w"):
        assert "out-of-range" in result.warning_codes
        assert np.isnan(result.columns()[column]).tolist() == [False, is_empty, True]


def test_a_mixture_gives_its_quantiles_only_if_asked():
    model, table = "configs/models/mixture.yaml", np.array([0.0, 3.0])
    assert list(skewfit.predict(model, table).columns())[1:] == [
        "component",
        "probability[1]",
        "probability[2]",
    ]
    assert {"mean", "component"} < set(skewfit.predict(model, table, quantiles=0.5).columns())


def stretching(kind):
    """Return rows whose spread grows with x, in which the 90% quantile of y is 1.28 times (1 + x)."""
    rng = np.random.default_rng(1)
    x = rng.uniform(0, 2, 3000) if kind == "number" else 2.0 * rng.integers(2, size=3000)
    y = (1 + x) * rng.normal(size=3000)
    others = {"u": rng.normal(size=3000), "id": np.arange(3000) // 3, "w": rng.uniform(0.5, 2, 3000)}
    return pd.DataFrame({"x": x, "y": y, "capped": y.clip(max=5), **others})


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("number", {"formula": "y ~ x"}),
        ("number", {"formula": "y ~ u + bs(x, df=4, lower_bound=0, upper_bound=2)", "scale": "u"}),
        ("group", {"formula": "y ~ C(x)", "cluster": "id", "weights": "w"}),
        ("group", {"formula": "capped ~ x", "above": "capped >= 5"}),
    ],
)
def test_intervals_hold_the_truth_at_given_covariates(kind, options):
    saved, x = skewfit.fit(stretching(kind), **options, **QUICK).to_dict(), np.array([0, 2])
    quantile = stats.norm.ppf(0.1) * (1 + x)
    truths = {"quantile_0.1": quantile, "cdf": 0.1, "shortfall_lower_0.1": -1.755 * (1 + x)}

    def holds():
        new = {"x": x, "u": [0, 0], "y": quantile, "capped": quantile}
        found = skewfit.predict(
            saved, new, quantiles=0.1, shortfall=0.1, what="cdf", intervals=True
        ).columns()
        return np.array(
            [(found[f"{k}_lower"] < own) & (own < found[f"{k}_upper"]) for k, own in truths.items()]
        )

    assert holds().all()
    del saved["sample"]["responses"][0]["strata"]
    assert not holds().any()


def test_a_rare_level_has_no_stratum_of_its_own():
    table = stretching("group")
    table.loc[:8, "x"] = 1.0
    (strata,) = skewfit.fit(table, formula="y ~ C(x)", **QUICK).to_dict()["sample"]["responses"][0]["strata"]
    assert strata["sizes"] == table["x"].value_counts()[[0.0, 2.0]].tolist()


def test_levels_whose_rows_are_all_tied_are_recorded():
    table = stretching("group")[:600].assign(level=np.arange(600) // 20)
    table.loc[:399, "y"] = 0.1
    table.loc[:399:20, "y"] += 1e-16
    fit = skewfit.fit(table, formula="y ~ C(level) + x", **QUICK)
    found = skewfit.predict(fit, table[:400], quantiles=0.9, intervals=True).columns()
    assert (found["quantile_0.9_lower"] < found["quantile_0.9"]).all()


@pytest.mark.parametrize("censoring", [{}, {"above": "x > 9"}])
def test_a_groups_transformed_response_is_scored_in_its_own_rows(rows, censoring):
    batch = skewfit.fit(rows, formula="log(x) ~ 1", by="g", **censoring, **QUICK)
    found = skewfit.predict(batch, {"g": [2, 0, 1, 0], "x": [9.5, np.nan, np.nan, 3]}, what="z").columns()
    first, last = (batch.fits[group].estimates for group in "20")
    z = [(np.log(x) - own["xi"].estimate) / own["omega"].estimate for x, own in [(9.5, first), (3, last)]]
    assert found["z"] == pytest.approx([z[0], np.nan, np.nan, z[1]], nan_ok=True)


def test_a_saved_fit_keeps_its_strata_and_its_polynomials_reach():
    found = skewfit.predict("tests/saved/4/strata.json", {"Age": [0.1, 30]}, quantiles=0.9, intervals=True)
    infants = pd.read_csv("sample_data/gag.csv").query("Age < 0.25")["GAG"].quantile(0.9)
    assert found.columns()["quantile_0.9"][0] + 5 < infants < found.columns()["quantile_0.9_upper"][0]
    assert "out-of-range" in found.warning_codes
