from pathlib import Path

import numpy as np
import pytest
from scipy import stats

MODELS = Path(__file__).parents[3] / "configs" / "models"
OMEGA = np.array([[4, 1, 0], [1, 2, 0.5], [0, 0.5, 1]])
TRIPLE = ("describe", "--names", "a,b,c", "--xi", "1,2,3", "--Omega", str(OMEGA.tolist()))


def test_a_skew_normal_matches_scipy(run):
    distribution = stats.skewnorm(3, 1, 2)
    flags = ("--family", "sn", "--xi", 1, "--omega", 2, "--alpha", 3, "--quantiles", 0.2, "--shortfall", 0.1)
    found = {row["statistic"]: float(row["y"]) for row in run("describe", *flags, "--format", "csv").rows()}
    moments = [found[key] for key in ("mean", "covariance_y", "skewness", "kurtosis")]
    assert moments == pytest.approx(distribution.stats("mvsk"))
    assert found["quantile_0.2"] == pytest.approx(distribution.ppf(0.2))
    assert found["shortfall_lower_0.1"] == pytest.approx(
        distribution.expect(ub=distribution.ppf(0.1), conditional=True)
    )
    assert found["shortfall_upper_0.1"] == pytest.approx(
        distribution.expect(lb=distribution.ppf(0.9), conditional=True)
    )


def test_a_missing_moment_is_null_with_its_reason(run):
    assert run("describe", "--alpha", 1, "--nu", 3).json()["skewness"] is None
    assert (
        "Not given: skewness. It exists only for nu > 3"
        in run("describe", "--alpha", 1, "--nu", 3, terminal=True).stdout
    )


def test_a_portfolio_pipes_into_density(run):
    weights = np.array([0.5, 0.3, 0.2])
    described = run(*TRIPLE, "--family", "t", "--nu", 4, "--affine", "0.5,0.3,0.2", "--shift", -1).ok().stdout
    expected = stats.t(4, weights @ [1, 2, 3] - 1, np.sqrt(weights @ OMEGA @ weights)).ppf(0.01)
    assert run("density", "-", "--quantiles", 0.01, stdin=described).columns()["quantile"] == pytest.approx(
        [expected]
    )


def test_given_then_marginal_then_affine(run):
    result = run(
        *TRIPLE, "--family", "normal", "--affine", "1,0;0,2", "--marginal", "c,b", "--given", "a=5"
    ).json()
    assert result["mean"] == pytest.approx([3, 2 * (2 + (5 - 1) / 4)])
    np.testing.assert_allclose(result["covariance"], [[1, 1], [1, 4 * (2 - 1 / 4)]])


def test_a_conditional_density_is_the_joint_over_the_marginal(run):
    model = (*TRIPLE[1:], "--family", "sn", "--alpha", "2,-1,3")
    joint = run("density", *model, "--at", "0,1,4").columns()["pdf"]
    margin = run("density", *model, "--marginal", "a", "--at", 0).columns()["pdf"]
    run("describe", *model, "--given", "a=0", "-o", "given.json").ok()
    assert run("density", "given.json", "--at", "1,4").columns()["pdf"] == pytest.approx(joint / margin)


@pytest.mark.parametrize("family", ["cauchy", "est", "jones-faddy", "pearson2", "perturbed"])
def test_the_report_shows_each_familys_keys(run, family):
    report = run("describe", MODELS / f"{family}.yaml", "--quantiles", 0.5, terminal=True).ok().stdout
    assert report.split()[:2] == ["family", family] and "50% quantile" in report
    assert "None" not in report and "[" not in report


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--given", "a=1,a=2"), "twice"),
        (("--given", "a"), "BMI=22"),
        (("--marginal", "A"), "Did you mean 'a'"),
        (("--affine", "1,2"), "--affine"),
        (("--shortfall", 0), "strictly between"),
    ],
)
def test_refusals(run, options, cause):
    assert cause in run(*TRIPLE, "--alpha", "1,1,1", "--nu", 4, *options).error()
