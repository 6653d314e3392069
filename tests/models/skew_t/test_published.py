"""The paper's results, and those of R's sn."""

import json

import numpy as np
import pytest

import skewfit
from tests import oracle
from tests.conftest import ROOT

REFERENCES = json.loads((ROOT / "tests" / "reference" / "sn.json").read_text())["fits"]


def estimates(result):
    return {name: value.estimate for name, value in result.estimates.items()}


def test_glass():
    found = estimates(skewfit.fit(oracle.table("glass")))
    assert (round(found["alpha"], 2), round(found["nu"], 2)) == (-1.55, 2.73)


def test_martin_marietta():
    data = oracle.table("marietta")
    result = skewfit.fit(data["marietta"], data["CRSP"])
    found = estimates(result)
    assert (round(found["beta[CRSP]"], 3), round(found["alpha"], 3), round(found["nu"], 2)) == (
        1.248,
        1.246,
        3.32,
    )
    assert round(result.moments["adjusted_intercept"].estimate, 4) == 0.0029
    assert round(result.estimates["nu"].se, 2) == 1.43


def test_stackloss_gets_the_proper_maximum_and_not_the_pole():
    data = oracle.table("stackloss")
    result = skewfit.fit(data["stack_loss"], data[oracle.STACKLOSS_X])
    assert (round(result.model["nu"], 2), round(result.loglik, 3)) == (1.14, -49.481)


def test_ais_is_on_the_frontier():
    y = oracle.table("ais")[oracle.AIS_FOUR]
    result = skewfit.fit(y)
    assert result.boundary == ["alpha"]
    assert oracle.loglik(result.model, y) == pytest.approx(result.loglik, abs=1e-6)
    assert result.loglik >= -2434.19


def test_jones_faddy_on_glass():
    result = skewfit.fit(oracle.table("glass"), family="jones-faddy")
    assert [round(v, 3) for v in (result.model["a"], result.model["b"], result.loglik)] == [
        1.107,
        2.084,
        -11.932,
    ]


def in_our_order(reference):
    """R's estimates and standard errors. It lists beta response by response, and we term by term."""
    if isinstance(reference["se"], dict):
        return list(reference["estimates"].values()), list(reference["se"].values())
    found, errors = reference["estimates"], np.array(reference["se"])
    beta, Omega = np.array(found["beta"]), np.array(found["Omega"])
    errors[: beta.size] = errors[: beta.size].reshape(beta.T.shape).T.ravel()
    return np.r_[beta.ravel(), Omega[np.triu_indices(len(Omega))], found["alpha"], found["nu"]], errors


@pytest.mark.parametrize("reference", REFERENCES, ids=lambda r: f"{r['data']} {r['args']}")
def test_fits_match_r(reference):
    words = reference["args"].split()
    flags = {flag.lstrip("-"): value for flag, value in zip(words[::2], words[1::2], strict=True)}
    data = oracle.table(reference["data"].removesuffix(".csv"))
    y, x = (data[flags.pop(key).split(",")] if key in flags else None for key in "yx")
    result = skewfit.fit(data if y is None else y, x, draws=0, **flags)
    objective = result.penalized_loglik or result.loglik
    if reference["boundary"]:
        assert objective > reference["loglik_or_penalised"]
        return
    wanted, errors = in_our_order(reference)
    assert objective == pytest.approx(reference["loglik_or_penalised"], abs=1e-4)
    assert np.abs((np.array(list(estimates(result).values())) - wanted) / errors).max() < 0.01
    np.testing.assert_allclose([value.se for value in result.estimates.values()], errors, rtol=0.01)
    # Four of the stack loss runs are known to follow another plane.
    assert result.boundary == [] and result.warning_codes == ["rival-slopes"] * (
        "stackloss" in reference["data"]
    )
