"""What must not change a fit, and what must not lower one."""

from functools import cache, partial

import numpy as np
import pytest

import skewfit
from tests import oracle

RNG = np.random.default_rng(0)
X = RNG.standard_normal((80, 2))
CASES = {
    "interior": (oracle.draw(80, 1, alpha=1.5, nu=3), None),
    "frontier": (RNG.exponential(size=(80, 1)), None),
    "infinite nu": (RNG.beta(3, 5, (80, 1)), None),
    "regression": (oracle.draw(80, 2, nu=2) + X[:, :1], X),
    "three responses": (oracle.draw(80, 3, d=3), None),
    "two responses on covariates": (oracle.draw(80, 4, d=2, alpha=1) + X, X),
}
every_case = pytest.mark.parametrize("case", CASES)
maximum = partial(skewfit.fit, draws=0)  # the posterior at infinite alpha would take most of the time


@cache
def fitted(case, family="st"):
    return maximum(*CASES[case], family=family)


def assert_same_fit(result, base, scales=1.0, shift=0.0, columns=slice(None)):
    """`result` is of the responses `columns`, times `scales`, plus `shift`."""
    d, n = len(base.model["names"]), base.n
    scales = np.broadcast_to(scales, d)
    Omega, alpha = np.array(base.model["Omega"])[columns][:, columns], np.array(base.model["alpha"])[columns]
    assert result.boundary == base.boundary
    assert result.loglik + n * np.log(np.abs(scales)).sum() == pytest.approx(base.loglik, abs=2e-5)
    beta = result.beta
    beta[0] -= shift
    np.testing.assert_allclose(beta / scales, base.beta[:, columns], atol=1e-5)
    np.testing.assert_allclose(result.model["Omega"] / np.outer(scales, scales), Omega, rtol=1e-4, atol=1e-5)
    assert 1 / result.model["nu"] == pytest.approx(1 / base.model["nu"], abs=1e-5)
    # At the frontier only alpha's direction is an estimate.
    found = result.model["alpha"] * np.sign(scales)
    sizes = [np.linalg.norm(v) if "alpha" in base.boundary else 1.0 for v in (found, alpha)]
    np.testing.assert_allclose(found / sizes[0], alpha / sizes[1], rtol=1e-4, atol=1e-5)
    np.testing.assert_allclose(result.estimates["nu"].se, base.estimates["nu"].se, rtol=1e-3)


def test_the_cases_are_of_each_kind():
    assert [fitted(case).boundary for case in ("interior", "infinite nu")] == [[], ["nu"]]
    assert "alpha" in fitted("frontier").boundary
    assert "alpha" in fitted("three responses").boundary


@every_case
@pytest.mark.parametrize("scales", [[1e-8] * 3, [1e8] * 3, [-1.0, 1e8, -1e-8]])
def test_scaling_and_sign(case, scales):
    y, x = CASES[case]
    scales = np.array(scales[: y.shape[1]])
    assert_same_fit(maximum(y * scales, x), fitted(case), scales)


@every_case
def test_a_large_shift(case):
    y, x = CASES[case]
    assert_same_fit(maximum(y + 1e6, x), fitted(case), shift=1e6)


@every_case
def test_the_order_of_rows_and_columns(case):
    y, x = CASES[case]
    rows, columns = np.random.default_rng(1).permutation(len(y)), np.roll(np.arange(y.shape[1]), 1)
    assert_same_fit(
        maximum(y[rows][:, columns], None if x is None else x[rows]), fitted(case), columns=columns
    )


def test_the_units_and_order_of_covariates():
    y, x = CASES["regression"]
    result, base = maximum(y, x[:, ::-1] * [1e-8, 1e8] + [0, 1e14]), fitted("regression")
    assert result.loglik == pytest.approx(base.loglik, abs=1e-6)
    assert result.estimates["beta[x2]"].se * 1e8 == pytest.approx(base.estimates["beta[x1]"].se, rel=1e-5)


@every_case
def test_integer_weights_are_repeated_rows(case):
    y, x = CASES[case]
    counts = np.random.default_rng(2).integers(0, 4, len(y))
    weighted = maximum(y, x, weights=counts)
    repeated = maximum(y.repeat(counts, axis=0), None if x is None else x.repeat(counts, axis=0))
    assert_same_fit(weighted, repeated)
    assert (weighted.n, weighted.bic) == (counts.sum(), pytest.approx(repeated.bic))
    assert weighted.loglik == pytest.approx(
        oracle.loglik(weighted.model, y[counts > 0], x if x is None else x[counts > 0], counts[counts > 0])
    )


NESTED = [
    ("normal", "t"),
    ("cauchy", "t"),
    ("normal", "sn"),
    ("cauchy", "sc"),
    ("t", "st"),
    ("sn", "st"),
    ("sc", "st"),
]


@every_case
def test_a_larger_family_never_scores_lower(case):
    for smaller, larger in NESTED:
        assert fitted(case, larger).loglik >= fitted(case, smaller).loglik - 1e-6, (smaller, larger)


@pytest.mark.parametrize("seed", range(6))
def test_nesting_holds_on_awkward_samples(seed):
    rng = np.random.default_rng(seed)
    y = [
        np.r_[rng.normal(0, 1, 25), rng.normal(9, 0.3, 20)],
        rng.uniform(size=(30, 2)),
        rng.lognormal(0, 3, 40),
    ][seed % 3]
    values = {
        family: maximum(y, family=family).loglik for family in ("normal", "cauchy", "t", "sn", "sc", "st")
    }
    assert all(values[larger] >= values[smaller] - 1e-6 for smaller, larger in NESTED), values


def test_two_fits_are_identical():
    first, second = (skewfit.fit(*CASES["three responses"]).to_dict() for _ in range(2))
    assert first == second
