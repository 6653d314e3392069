from pathlib import Path

import numpy as np
import pytest
from scipy import stats

MODEL = "family: sn\nterms: [intercept, x]\nbeta: [[1], [2]]\nomega: 2\nalpha: 3\n"


@pytest.fixture
def predict(run):
    def predict(table, *options, model=MODEL):
        Path("model.yaml").write_text(model)
        Path("new.csv").write_text(table)
        return run("predict", "model.yaml", "new.csv", *options)

    return predict


def test_location_mean_and_quantiles_match_scipy(predict):
    found = predict("x\n0\n2.5\n", "--quantiles", "0.05,0.95").columns()
    distribution = stats.skewnorm(3, np.array([1, 6]), 2)
    assert list(found) == ["x", "location", "mean", "quantile_0.05", "quantile_0.95"]
    np.testing.assert_allclose(
        list(found.values())[1:],
        [[1, 6], distribution.mean(), distribution.ppf(0.05), distribution.ppf(0.95)],
    )


def test_each_response_gets_its_own_columns(predict):
    model = "family: cauchy\nnames: [u, v]\nterms: [x]\nbeta: [[1, 10]]\nomega: [1, 3]\n"
    outcome = predict("x\n2\n", "--quantiles", 0.75, model=model)
    found = outcome.columns()
    assert [found["quantile_0.75[u]"][0], found["quantile_0.75[v]"][0]] == pytest.approx([3, 23])
    assert np.isnan(found["mean[u]"]).all() and "too heavy" in outcome.stderr


def test_rows_keep_their_place_and_their_labels(predict):
    rows = predict("id,mean,x\n007,=A1,1\n010,3.5,NA\n").rows()
    assert [(row["id"], row["mean_input"], row["location"]) for row in rows] == [
        ("007", "'=A1", "3.0"),
        ("010", "3.5", ""),
    ]


def test_a_saved_fit_rebuilds_its_formula(run, sample_data):
    formula = ("--formula", "log(Fe) ~ log(BMI) + sex", "--family", "normal")
    fit = run("fit", sample_data / "ais.csv", *formula).ok().stdout
    sex, fe, bmi = np.loadtxt(sample_data / "ais.csv", str, delimiter=",", skiprows=1, usecols=(0, 6, 7)).T
    x = np.column_stack([np.ones(len(sex)), np.log(bmi.astype(float)), sex == "male"])
    beta = np.linalg.lstsq(x, np.log(fe.astype(float)))[0]
    Path("new.csv").write_text("sex,BMI\nmale,25\n")
    assert float(run("predict", "-", "new.csv", stdin=fit).rows()[0]["mean"]) == pytest.approx(
        beta @ [1, np.log(25), 1]
    )
    Path("new.csv").write_text("sex,BMI\nother,25\n")
    assert "'other'" in run("predict", "-", "new.csv", stdin=fit).error()


def test_a_lone_file_is_the_data_when_the_model_is_given_elsewhere(run, predict):
    expected = predict("x\n1\n").ok().stdout
    Path("c.yaml").write_text("model: model.yaml")
    assert run("predict", "new.csv", "--config", "c.yaml").stdout == expected
    assert "overwrite an input" in run("predict", "new.csv", "--config", "c.yaml", "-o", "model.yaml").error()
    flags = ("--family", "sn", "--terms", "intercept,x", "--beta", "1,2", "--omega", 2, "--alpha", 3)
    assert run("predict", "new.csv", *flags).stdout == expected


def test_a_model_without_covariates_needs_no_table(run):
    assert run("predict", "--family", "normal", "--xi", 4).columns()["quantile_0.5"] == pytest.approx([4])


def test_refusals(run, predict):
    assert "no column 'x'" in predict("z\n1\n").error()
    assert "line 3" in predict("x\n1\n1e308\n").error()
    assert "table of new covariates" in run("predict", "model.yaml").error()
