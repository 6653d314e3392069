"""The results of `compare`, `profile`, `healy` and `report` have attributes that agree with their JSON."""

import pickle
from dataclasses import asdict

import pandas as pd
import pytest

import skewfit
from tests.conftest import ROOT


@pytest.fixture(scope="module")
def fit():
    return skewfit.fit(pd.read_csv(ROOT / "sample_data" / "glass.csv"), draws=0)


def copied(result):
    copy = pickle.loads(pickle.dumps(result))
    assert (copy.to_dict(), repr(copy)) == (result.to_dict(), repr(result))
    return copy, copy.to_dict()


def test_compare(fit):
    result, document = copied(skewfit.compare(fit))
    assert {name: each.aic for name, each in result.fits.items()} == {
        each["family"]: each["aic"] for each in document["fits"]
    }
    assert result.fits["st"].loglik == pytest.approx(fit.loglik)
    assert [test.p_value for test in result.tests] == [test["p_value"] for test in document["tests"]]
    assert (result.best, result.n, result.method, result.failures) == (document["best"], 63, "mle", {})


def test_profile(fit):
    result, document = copied(skewfit.profile(fit, "alpha", points=5))
    assert (list(result.grid), list(result.deviance)) == (document["grid"], document["deviance"])
    assert (result.parameters, asdict(result.interval)) == (["alpha"], document["interval"])
    assert result.estimates == {"alpha": pytest.approx(fit.estimates["alpha"].estimate)}


def test_healy(fit):
    result, document = copied(skewfit.healy(fit, marginals=True))
    assert [asdict(check) for check in result.checks.values()] == document["checks"]
    assert result.panels["st"].max_gap == document["panels"][1]["max_gap"]
    assert list(result.marginals["strength"].observed) == document["marginals"][0]["observed"]


def test_report(fit):
    result, document = copied(skewfit.report(fit))
    assert (asdict(result.verdict), result.command) == (document["verdict"], document["command"])
    assert [asdict(check) for check in result.checks.values()] == document["checks"]
    assert result.comparison.to_dict() == document["comparison"]
    assert result.fit.loglik == fit.loglik
