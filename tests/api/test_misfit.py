"""Intervals allow for a model that is only nearly right, and answers that the rows rule out get a warning."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import skewfit
from skewfit.inference import evidence
from skewfit.inference.row_record import RowRecord

PROBABILITIES = [0.01, 0.05, 0.5, 0.95, 0.99]
# A skew t fits the body of this distribution, and has no way to end as it does.
CAPPED = stats.truncpareto(0.8, 40)


def record_of(fit):
    return RowRecord.from_dict(fit.to_dict()["sample"]).responses[0]


def cells_of(rows, values):
    return np.searchsorted(rows.edges, values).tolist()


def test_the_bounds_are_the_order_statistics_of_an_85_percent_interval_to_within_a_cell():
    y, probabilities = np.sort(np.random.default_rng(0).normal(size=300)), np.array([0.05, 0.5, 0.9])
    rows = record_of(skewfit.fit(y, family="normal"))
    bounds = evidence.Evidence(rows, 0.95, is_alone=False).quantile_bounds(probabilities)
    lower, upper = (stats.binom.ppf(tail, 300, probabilities).astype(int) for tail in (0.075, 0.925))
    assert cells_of(rows, bounds) == cells_of(rows, [y[lower - 1], y[upper]])


def test_the_bounds_of_tied_rows_hold_their_value():
    y = np.random.default_rng(0).poisson(4, 2000).astype(float)
    rows = record_of(skewfit.fit(y, family="normal", draws=0))
    lower, upper = evidence.Evidence(rows, 0.95, is_alone=False).quantile_bounds(np.array([0.15, 0.5, 0.85]))
    assert (lower <= [2, 4, 6]).all() and (upper >= [2, 4, 6]).all() and (upper - lower < 0.2).all()


@pytest.mark.parametrize("seed", range(4))
def test_a_steep_edge_rules_out_none_of_its_true_quantiles(seed):
    truth, probabilities = stats.lomax(3), np.array([1e-4, 3e-4, 0.001, 0.003, 0.01])
    rows = record_of(skewfit.fit(1 + truth.rvs(50_000, random_state=seed), family="normal"))
    assert evidence.ruled_out(rows, 1 + truth.ppf(probabilities), probabilities) is None


def test_the_probability_at_a_tied_least_value_is_covered():
    y = np.random.default_rng(0).normal(size=1000).clip(min=-1.5)
    (row,) = skewfit.density(skewfit.fit(y, family="normal"), at=-1.5, what="cdf", intervals=True).to_dict()
    assert row["cdf"] < stats.norm.cdf(-1.5) < row["cdf_upper"]


@pytest.mark.parametrize("method", ["mle", "bayes"])
def test_intervals_hold_the_truth_that_the_model_misses(method):
    y, truth = CAPPED.rvs(1000, random_state=1), CAPPED.ppf(0.99)
    fit = skewfit.fit(y, method=method, nu=2, family="t", draws=500)
    assert fit.checks["shape"].status == "failed"
    (row,) = (found := skewfit.density(fit, quantiles=0.99, intervals=True)).to_dict()
    assert row["quantile_lower"] < truth < row["quantile_upper"] and not 0.7 < row["quantile"] / truth < 1.4
    own = np.quantile(y, 0.99, method="inverted_cdf")
    assert cells_of(record_of(fit), row["sample_quantile"]) == cells_of(record_of(fit), own)
    assert {"ruled-out", "check-shape"} <= set(found.warning_codes)
    (tail,) = skewfit.density(fit, at=truth, what="sf", intervals=True).to_dict()
    assert tail["sf_lower"] < 0.01 < tail["sf_upper"]
    described = skewfit.describe(fit, quantiles=0.99, shortfall=0.05, intervals=True).to_dict()
    (predicted,) = skewfit.predict(fit, quantiles=0.99, shortfall=0.05, intervals=True).to_dict()
    assert described["quantiles"]["values_upper"] == [[row["quantile_upper"]]]
    assert predicted["quantile_0.99_upper"] == pytest.approx(row["quantile_upper"])
    mean_beyond = CAPPED.expect(lb=CAPPED.ppf(0.95), conditional=True)
    assert predicted["shortfall_upper_0.05_lower"] < mean_beyond < predicted["shortfall_upper_0.05_upper"]
    assert described["expected_shortfall"]["upper_upper"][0][0] == pytest.approx(
        predicted["shortfall_upper_0.05_upper"]
    )


@pytest.mark.parametrize(
    "options", [{}, {"scale": "x"}, {"skew": "x", "family": "sn"}, {"y": "y,z"}], ids=str
)
def test_with_covariates_the_intervals_hold_the_errors_quantile(options):
    rng = np.random.default_rng(2)
    x, errors = rng.uniform(size=2000), stats.laplace.rvs(size=2000, random_state=rng)
    frame = pd.DataFrame({"x": x, "y": 3 * x + errors, "z": rng.normal(size=2000)})
    fit = skewfit.fit(frame, **{"y": "y", "x": "x", "family": "normal"} | options)
    found = skewfit.predict(fit, {"x": [0.5], "y": [1.5 + np.log(250)]}, quantiles=0.998, intervals=True)
    lower, value, upper = (
        found.table()[f"quantile_0.998{'[y]' * ('y' in options)}{end}"][0] for end in ("_lower", "", "_upper")
    )
    assert lower < value < 1.5 + np.log(250) - 1 and upper > 1.5 + np.log(250)
    assert "ruled-out" in found.warning_codes
    if "y" not in options:
        (row,) = skewfit.predict(fit, found.table()[["x", "y"]], what="sf", intervals=True).to_dict()
        assert row["sf"] < 0.001 and row["sf_upper"] > 0.002


def test_weights_count_as_repeated_rows():
    rng = np.random.default_rng(3)
    y, counts = CAPPED.rvs(900, random_state=rng), rng.integers(0, 4, 900)
    fits = skewfit.fit(y, weights=counts, family="normal"), skewfit.fit(y.repeat(counts), family="normal")
    weighted, repeated = (
        skewfit.density(fit, quantiles=PROBABILITIES, intervals=True).table() for fit in fits
    )
    assert weighted["sample_quantile"].equals(repeated["sample_quantile"])
    assert weighted.to_numpy() == pytest.approx(repeated.to_numpy(), rel=0.02)


def test_the_record_of_many_rows_is_small_and_close():
    y = np.random.default_rng(4).standard_t(3, 100_000)
    fit, probabilities = skewfit.fit(y, family="normal"), np.array([1e-4, 0.0033, 0.01, 0.123, 0.5, 0.9993])
    assert len(json.dumps(fit.to_dict()["sample"])) < 12_000
    found = evidence.sample_quantiles(record_of(fit), probabilities)
    own = np.quantile(y, probabilities, method="inverted_cdf")
    assert cells_of(record_of(fit), found) == cells_of(record_of(fit), own)
    errors = np.mean(y[:, None] <= found, axis=0) - probabilities
    assert (np.abs(errors) < 0.5 * np.sqrt(probabilities * (1 - probabilities) / len(y)))[1:-1].all()


def test_censored_rows_give_kaplan_and_meiers_quantiles_as_far_as_they_reach(sample_data):
    fit = skewfit.fit(sample_data / "lung.csv", formula="log(time) ~ 1", above="status == 1")
    found = skewfit.density(fit, quantiles=[0.25, 0.5, 0.75, 0.99], own_scale=True, intervals=True).table()
    # quantile(survfit(Surv(time, status) ~ 1, lung)) in R's survival
    rows, own = record_of(fit), found["sample_quantile"]
    assert cells_of(rows, np.log(own[:3])) == cells_of(rows, np.log([170, 310, 550])) and np.isnan(own[3])
    assert (found["quantile_lower"] <= found["sample_quantile"])[:3].all()


def test_bins_stretch_no_interval_across_themselves():
    y = np.round(np.random.default_rng(5).normal(size=20_000))
    found = skewfit.density(skewfit.fit(y, rounded=1, family="normal"), quantiles=0.9, intervals=True)
    (row,) = found.to_dict()
    assert row["quantile_upper"] - row["quantile_lower"] < 0.06 and row["sample_quantile"] is None
    assert not found.warning_codes


def test_a_fit_without_a_record_answers_from_the_model_alone():
    saved = skewfit.fit(CAPPED.rvs(1000, random_state=1), family="normal").to_dict()
    older = {key: value for key, value in saved.items() if key not in ("sample", "checks")}
    (row,) = skewfit.density(older, quantiles=0.5, intervals=True).to_dict()
    assert "sample_quantile" not in row
    assert row["quantile_lower"] == pytest.approx(saved["estimates"]["xi"]["lower"])
    saved["sample"]["responses"][0]["edges"].reverse()
    with pytest.raises(skewfit.InputError, match=r"'sample'.*damaged"):
        skewfit.density(saved, quantiles=0.5)


def test_a_negative_quantile_of_positive_rows_gets_a_warning_whose_remedy_works(run):
    pd.DataFrame({"rain fall": np.random.default_rng(6).gamma(2, size=50)}).to_csv("rain.csv", index=False)
    run("fit", "rain.csv", "--family", "t", "-o", "fit.json").ok()
    for command in (
        ["density", "--quantiles", 0.01],
        ["describe"],
        ["predict", "--quantiles", 0.01],
        ["simulate"],
    ):
        said = run(command[0], "fit.json", *command[1:]).ok().stderr
        assert "--formula 'log(`rain fall`) ~ 1'" in said and "[impossible]" in said
    run("fit", "rain.csv", "--formula", "log(`rain fall`) ~ 1", "--family", "t", "-o", "fit.json").ok()
    assert (
        run("density", "fit.json", "--quantiles", 0.01, "--own-scale", "--strict").columns()["quantile"] > 0
    )


def test_two_humps_fail_strict_along_the_whole_pipe(run, sample_data):
    arguments = ["fit", sample_data / "faithful.csv", "-y", "waiting", "--draws", 0]
    assert "check-shape" in run(*arguments, "--strict").error(3)
    saved = run(*arguments).stdout
    assert "check-shape" in run("density", "-", "--at", 70, "--strict", stdin=saved).error(3)
    described = run("describe", "-", stdin=saved).stdout
    assert "check-shape" in run("density", "-", "--at", 70, "--strict", stdin=described).error(3)
    assert run("density", "-", "--at", 70, "--alpha", 0, "--strict", stdin=saved).status == 0


def test_the_glass_and_marietta_fits_stay_quiet(sample_data):
    assert skewfit.fit(sample_data / "glass.csv").warnings == []
    assert skewfit.fit(sample_data / "marietta.csv", y="marietta", x="CRSP").warnings == []
