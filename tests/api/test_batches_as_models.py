"""A batch of fits, or a table of distributions, in the place of one model."""

import numpy as np
import pandas as pd

import skewfit


def test_draws_from_a_batch_come_in_blocks_of_bounded_size():
    batch = [
        {"response": "a", "model": {"family": "normal", "names": ["a"], "xi": 5}},
        {"response": "b", "error": "It failed."},
        {"response": "c", "model": {"family": "jones-faddy", "names": ["c"], "xi": -5, "a": 9, "b": 9}},
    ]
    endless = skewfit.simulate(batch, n=10**12, seed=1)
    assert endless.count == 3 * 10**12 and len(next(endless.blocks())["a"]) < 100_000
    for n in (2_000, 40_000):
        groups = skewfit.simulate(batch, n=n, seed=1).table().groupby("response")
        assert groups.size().tolist() == [n] * 3
        expected = [[5, np.nan], [np.nan, np.nan], [np.nan, -5]]
        np.testing.assert_allclose(groups[["a", "c"]].mean(), expected, atol=0.1)


def test_a_csv_of_posteriors_says_that_it_lacks_their_draws(run, sample_data):
    fit = ("fit", sample_data / "ais.csv", "-y", "BMI", "--by", "sex", "--family", "sn", "--draws", 200)
    assert "not its draws" in run(*fit, "--method", "bayes", "-o", "fits.csv").ok().stderr
    assert pd.read_csv("fits.csv")["method"].tolist() == ["bayes"] * 2
    assert "take the parameters as known" in run("density", "fits.csv", "--quantiles", 0.99).ok().stderr
    assert "draws" not in run(*fit, "--method", "bayes", "-o", "fits.jsonl").ok().stderr
    assert "as known" not in run("density", "fits.jsonl", "--quantiles", 0.99).ok().stderr
    assert "draws" not in run(*fit, "-o", "fits.csv").ok().stderr


def test_draws_from_a_batch_carry_its_failed_checks():
    rng = np.random.default_rng(0)
    humps = rng.normal(size=400) + np.resize([0, 8], 400)
    table = {"y": np.r_[rng.normal(size=400), humps], "group": np.repeat(["one", "two"], 400)}
    batch = skewfit.fit(table, y="y", by="group", family="t")
    drawn, evaluated = skewfit.simulate(batch, n=2, seed=1), skewfit.density(batch, at=0)
    assert "check-shape" in drawn.warning_codes and drawn.warnings == evaluated.warnings
