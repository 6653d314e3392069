"""A second table for a saved fit is read as the fitted one was, unless it plainly has another format."""

import json
from pathlib import Path

import numpy as np
import pytest

RNG = np.random.default_rng(3)
X = RNG.integers(1_000, 9_000, 30)
Y = X / 1000 + RNG.normal(size=30)
ENGLISH = "x;y;g\n" + "".join(
    f"{x:,};{y:.2f};{'ab'[k % 2]}\n" for k, (x, y) in enumerate(zip(X, Y, strict=True))
)
GERMAN = ENGLISH.translate(str.maketrans(",.", ".,"))


def fit(run, text, *options):
    Path("data.csv").write_text(text)
    run("fit", "data.csv", "--family", "normal", "-o", "fit.json", *options).ok()


def predicted_x(run, text, *options):
    """The covariate of the first new row, as the prediction shows it to have been read."""
    Path("new.csv").write_text(text)
    slope, intercept = np.polyfit(X, Y.round(2), 1)
    return (float(run("predict", "fit.json", "new.csv", *options).rows()[0]["mean"]) - intercept) / slope


@pytest.mark.parametrize(
    ("fitted", "new", "expected"),
    [
        (GERMAN, "x\n7.000\n", 7000),
        (GERMAN, "x;g\n7.000;a\n50;b\n", 7000),
        (GERMAN, "x\tg\n7.000\ta\n", 7000),
        (GERMAN, "x\n7,125\n", 7.125),
        (GERMAN, "x\n7.000\n7.5\n", 7),
        (GERMAN, "x,y\n7.000,1.5\n", 7),
        (ENGLISH, "x\n7,000\n", 7000),
        (ENGLISH, "x\n7.125\n", 7.125),
        (ENGLISH, "x;y\n7.000;1,5\n", 7000),
    ],
    ids=lambda value: repr(value)[:22],
)
def test_predict_reads_the_fits_numbers(run, fitted, new, expected):
    fit(run, fitted, "-y", "y", "-x", "x")
    assert predicted_x(run, new) == pytest.approx(expected)


def test_a_new_separator_leaves_a_doubt_that_the_flag_settles(run):
    fit(run, GERMAN, "-y", "y", "-x", "x")
    Path("new.csv").write_text("x,g\n7.000,a\n")
    assert "ambiguous" in run("predict", "fit.json", "new.csv").error()
    assert predicted_x(run, "x,g\n7.000,a\n", "--decimal", ".") == pytest.approx(7)


def test_an_older_fit_has_only_the_mark_that_was_given(run):
    fit(run, GERMAN, "-y", "y", "-x", "x", "--decimal", ",")
    saved = json.loads(Path("fit.json").read_text())
    assert saved["data"].pop("number_format") == {"decimal": ",", "sep": ";"}
    Path("fit.json").write_text(json.dumps(saved))
    assert predicted_x(run, "x\n7.000\n") == pytest.approx(7000)


def test_simulate_reads_them_and_missing_values_carry_over(run):
    fit(run, GERMAN, "-y", "y", "-x", "x", "--na=-999")
    Path("new.csv").write_text("x\n70.000\n-999\n")
    assert [row["mean"] == "" for row in run("predict", "fit.json", "new.csv").rows()] == [False, True]
    Path("new.csv").write_text("x\n70.000\n")
    assert 50 < float(run("simulate", "fit.json", "--data", "new.csv", "--seed", 1).rows()[0]["y"]) < 90


@pytest.mark.parametrize("by", [(), ("--by", "g")])
def test_density_reads_points_alike(run, by):
    fit(run, GERMAN, "-y", "x", "--decimal", ",", *by)
    Path("new.csv").write_text("x\n7.000\n")
    assert float(run("density", "fit.json", "--points", "new.csv").rows()[0]["x"]) == 7000


def test_density_draws_observations_alike(run):
    fit(run, GERMAN, "-y", "x")
    Path("new.csv").write_text("x\n7.000\n3.000\n")
    assert "read as 1234" in run("density", "fit.json", "--data", "new.csv", "--plot", "f.svg").ok().stderr
