"""Each kind of cure is a command that runs as printed, mends its fault, and repeats nothing in use."""

import shlex

import numpy as np
import pandas as pd
import pytest

import skewfit
from skewfit.api import suggestions
from tests.conftest import ROOT

N = 400


def errors(rng, n=N):
    return skewfit.distribution("st", alpha=2, nu=8).rvs(n, random_state=rng)


def skewed(rng):
    return {"y": skewfit.distribution("st", alpha=8, nu=3).rvs(N, random_state=rng)}


def bent(rng):
    x = rng.uniform(size=N)
    return {"the x": x, "y": errors(rng) + 3 * (2 * x - 1) ** 2}


def spreading(rng):
    x = rng.uniform(size=N)
    return {"x": x, "y": x + errors(rng) * 4**x}


def bent_and_spreading(rng):
    x = rng.uniform(size=N)
    return {"x": x, "y": 12 * (2 * x - 1) ** 2 + errors(rng) * 6**x}


def multiplicative(rng):
    x = rng.uniform(size=N)
    return {"x": x, "y": np.exp(4 * x + 0.2 * rng.standard_normal(N))}


def grouped(rng):
    group = rng.integers(2, size=N)
    return {"sex": np.array(["f", "m"])[group], "y": errors(rng) + 5 * group}


def rounded(rng):
    return {"y": np.round(0.9 * errors(rng))}


def dependent(rng):
    y = errors(rng)
    for row in range(1, N):
        y[row] += 0.4 * y[row - 1]
    return {"t": np.arange(N), "r": (y + 10) ** 2}


def returns(rng):
    y, variance = rng.standard_normal(3 * N), 1.0
    for row in range(len(y)):
        y[row] *= np.sqrt(variance)
        variance = 0.05 + 0.15 * y[row] ** 2 + 0.8 * variance
    return {"t": np.arange(len(y)), "y": y}


KINDS = {
    "family": (skewed, "--family normal", "Free the skew"),
    "nu": (skewed, "--nu 100", "Free the tails"),
    "curve": (bent, "-y y -x 'the x'", "bs(`the x`, df=5)"),
    "scale": (spreading, "-y y -x x", "--scale x"),
    "log": (multiplicative, "-y y -x x", "log(y) ~ x"),
    "groups": (grouped, "-y y", "y ~ sex"),
    "components": (lambda rng: {"y": grouped(rng)["y"]}, "", "--components 2"),
    "rounding": (rounded, "", "--rounded 1"),
    "lag": (dependent, "--formula 'sqrt(r) ~ 1' --time t", "sqrt(r) ~ lag(sqrt(r))"),
    "volatility": (returns, "-y y --time t", "--volatility"),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_suggestion_runs_as_printed_and_mends_its_fault(run, kind):
    make, flags, expected = KINDS[kind]
    pd.DataFrame(make(np.random.default_rng(1))).to_csv("data.csv", index=False)
    first = run("report", "data.csv", *shlex.split(flags), "--draws", 0, "--format", "json").json()
    assert first["verdict"]["status"] == "failed"
    suggestion = next(
        each for each in first["suggestions"] if expected in " ".join([*each["args"], each["finding"]])
    )
    given = [word for word in suggestion["args"] if word.startswith("--")]
    assert len(given) == len(set(given))
    second = run(*suggestion["args"], "--format", "json").json()
    assert second["verdict"]["status"] == suggestion["status"] != "failed"
    assert second["suggestions"] == []


def test_codes_get_levels_even_where_the_line_passes():
    rng = np.random.default_rng(2)
    table = {"month": rng.integers(1, 13, 60)}
    table["y"] = errors(rng, 60) + 2 * (table["month"] % 2)
    report = skewfit.report(table, y="y", x="month", family="normal", draws=0)
    assert "y ~ C(month)" in report.suggestions[0].args


@pytest.mark.parametrize("labels", [np.arange(80), np.array([f"p{k}" for k in range(80)])])
def test_an_identifier_is_offered_only_if_its_rows_are_alike(labels):
    rng = np.random.default_rng(3)
    who, noise = rng.integers(80, size=N), errors(rng)
    table = {"who": labels[who], "other": rng.integers(80, size=N), "pulse": np.round(70 + 9 * noise)}
    assert not skewfit.report(table | {"y": noise}, y="y", draws=0).suggestions
    (found,) = skewfit.report(table | {"y": noise + rng.normal(size=80)[who]}, y="y", draws=0).suggestions
    assert "--cluster who" in " ".join(found.args)


def test_a_suggested_column_may_be_an_outcome():
    report = skewfit.report(grouped(np.random.default_rng(1)), y="y", family="normal", draws=0)
    assert any("'sex' may be an outcome" in each.finding for each in report.suggestions)


@pytest.mark.parametrize("flags", [("--rounded", 1), ("--family", "jones-faddy")])
def test_a_mixture_takes_the_place_of_an_option_that_bars_it(run, sample_data, flags):
    first = run("report", sample_data / "faithful.csv", "-y", "waiting", *flags, "--format", "json").json()
    second = run(*first["suggestions"][0]["args"], "--format", "json").json()
    assert len(second["fit"]["model"]["components"]) == 2 and second["verdict"]["status"] != "failed"


def test_trials_in_other_processes_give_the_same_suggestions(capfd):
    options = {"data": spreading(np.random.default_rng(1)), "y": "y", "x": "x", "draws": 0}
    assert skewfit.report(**options, jobs=2).suggestions == skewfit.report(**options).suggestions != []
    assert not capfd.readouterr().err


def test_the_users_own_model_is_the_one_reported():
    path = ROOT / "sample_data" / "faithful.csv"
    report = skewfit.report(path, y="waiting", draws=0)
    assert report.suggestions and "by looking at the data" in str(report)
    assert report.to_dict()["fit"]["model"] == skewfit.fit(data=path, y="waiting").to_dict()["model"]


def test_a_mixture_is_never_advised_what_it_refuses():
    found = skewfit.report(ROOT / "sample_data" / "faithful.csv", components=2, family="normal").to_dict()
    said = " ".join([*found["warnings"], *(check["remedy"] or "" for check in found["checks"])])
    assert said and not any(flag in said for flag in ("--rounded", "--scale", "lag(", " -x", "bayes"))


def test_two_humps_of_whole_numbers_are_not_blamed_on_rounding():
    fit = skewfit.fit(data=ROOT / "sample_data" / "faithful.csv", y="waiting")
    assert fit.checks["shape"].remedy.endswith("--components 2.")


def test_a_formula_that_is_advised_names_the_flags_that_it_displaces():
    fit = skewfit.fit(data=bent(np.random.default_rng(1)), y="y", x="the x")
    assert fit.checks["location"].remedy.endswith("in place of any -y or -x.")


@pytest.mark.parametrize(("response", "group"), [("parasites", "site"), ("weight (kg)", "kg"), ("a`b", "a")])
def test_a_group_is_found_whatever_the_names(response, group):
    made = grouped(np.random.default_rng(1))
    report = skewfit.report({response: made["y"], group: made["sex"]}, y=response, family="normal", draws=0)
    assert any(f"groups of {group!r}" in each.finding for each in report.suggestions)


@pytest.mark.parametrize(
    ("make", "options", "check", "advice"),
    [
        (spreading, {"formula": "y ~ age", "scale": "stage"}, "spread", "--scale 'stage + age'"),
        (bent, {"formula": "y ~ . - `Child``s (kg)`"}, "location", "y ~ bs(age, df=5) + stage + g'"),
        (bent, {"formula": "y ~ I(stage * 2) - 1 + age"}, "location", "0 + I(stage * 2) + bs(age, df=5)'"),
        (
            bent,
            {"formula": "y ~ C(g, 'b') * age"},
            "location",
            "y ~ C(g, 'b') + bs(age, df=5) + C(g, 'b'):bs(age",
        ),
        (bent, {"y": "y", "x": "Child`s (kg)"}, "location", "y ~ bs(`Child``s (kg)`, df=5)"),
    ],
)
def test_advice_edits_terms_and_not_their_text(make, options, check, advice):
    rng = np.random.default_rng(1)
    x, y = make(rng).values()
    data = {"y": y, "age": x, "Child`s (kg)": x, "stage": rng.normal(size=N), "g": rng.choice(["a", "b"], N)}
    remedy = skewfit.fit(data=data, family="normal", **options).checks[check].remedy
    flag, text = shlex.split(
        remedy.partition(": ")[2].removesuffix(".").removesuffix(", in place of any -y or -x")
    )
    assert advice in f"{flag} '{text}'"
    kept = {"formula": options["formula"]} if flag == "--scale" else {}
    assert skewfit.fit(data=data, family="normal", **kept | {flag[2:]: text}).checks[check].size is not None


def test_advice_on_a_saved_group_leaves_its_label_out_of_the_dot(run):
    labels = np.resize(["a", "b", "3"], N)
    pd.DataFrame(bent(np.random.default_rng(1)) | {"site": labels}).to_csv("data.csv", index=False)
    fits = run("fit", "data.csv", "--formula", "y ~ .", "--by", "site", "--family", "normal").ok().stdout
    again = run("fit", "-", stdin=fits.splitlines()[0]).json()
    assert "'y ~ bs(`the x`, df=5)'" in again["checks"][0]["remedy"]


@pytest.mark.usefixtures("few_simulations")
def test_a_suggestion_at_the_frontier_has_the_status_that_its_command_gets(run):
    pd.DataFrame({"y": np.abs(np.random.default_rng(1).normal(size=300))}).to_csv("data.csv", index=False)
    first = run("report", "data.csv", "--family", "normal", "--format", "json").json()
    suggestion = next(each for each in first["suggestions"] if "Free the skew" in each["finding"])
    second = run(*suggestion["args"], "--format", "json").json()
    assert second["fit"]["answers"]["values"] == "posterior" and "frontier" not in suggestion["finding"]
    assert second["verdict"]["status"] == suggestion["status"]


@pytest.mark.parametrize(("make", "first_mends_all"), [(spreading, True), (bent_and_spreading, False)])
def test_a_large_table_gets_more_trials_only_while_a_check_fails(make, first_mends_all, monkeypatch):
    tried, trial = [], suggestions._trial
    monkeypatch.setattr(suggestions, "_MANY_VALUES", N - 1)
    monkeypatch.setattr(suggestions, "_trial", lambda *given: tried.append(trial(*given)) or tried[-1])
    report = skewfit.report(pd.DataFrame(make(np.random.default_rng(0))), y="y", x="x", draws=0)
    assert (tried[0].severity == 0, len(tried)) == (first_mends_all, 1 if first_mends_all else 3)
    assert report.suggestions
