"""Properties that every distribution must have, on the example models and on harder ones."""

import json
import math
from functools import cache

import numpy as np
import pytest
from scipy import integrate, stats

from skewfit import describe, distribution
from skewfit.distributions.registry import FAMILIES
from tests.distributions.oracles import MODELS

PAIR = {"xi": [1, -2], "Omega": [[4, -0.5], [-0.5, 0.25]]}
CASES = {name: model for name, model in MODELS.items() if name[-2:] not in ("-2", "-4", "-5", "-6")} | {
    "st-scalar": {"xi": 1, "omega": 2, "alpha": -3, "nu": 12},
    "st-frontier": {**PAIR, "alpha": [1e12, 5e11], "nu": 11},
    "sc-pair": {"family": "sc", **PAIR, "alpha": [2, 1]},
    "cauchy-pair": {"family": "cauchy", **PAIR},
    "normal-pair": {"family": "normal", **PAIR},
    "mixture-pair": {
        "family": "mixture",
        "proportions": [0.3, 0.7],
        "components": [{**PAIR, "alpha": [2, 1], "nu": 12}, {"family": "normal", "xi": [3, -1]}],
    },
    "esn-rare": {"family": "esn", "alpha": 2, "tau": -8},
    "est-rare": {"family": "est", **PAIR, "alpha": [1, -2], "tau": -8, "nu": 14},
    "est-light": {"family": "est", "alpha": -1, "tau": 0.5, "nu": 80},
    "est-of-t": {"family": "est", **PAIR, "alpha": [1, -2], "tau": -2, "nu": 14, "hidden": "t"},
    "est-of-t-scalar": {"family": "est", "alpha": 6, "tau": 1.5, "nu": 11, "hidden": "t"},
    "copula-given": {
        "family": "copula",
        "margins": [{"alpha": 3, "nu": 12}, {"family": "normal", "xi": 2}, {"family": "t", "nu": 15}],
        "copula": {"Omega": np.eye(3) * 0.6 + 0.4, "alpha": [2, -1, 0], "nu": 6},
        "given": {"y2": 3},
    },
    "jones-faddy-light": {"family": "jones-faddy", "a": 1e8, "b": 15},
    "pearson7-scalar": {"family": "pearson7", "alpha": 2, "M": 7, "nu": 2},
    "pearson2-scalar": {"family": "pearson2", "xi": 1, "omega": 2, "alpha": -2, "nu": 0.7},
    "sun-rare": {
        "family": "sun",
        "Delta": [0.5, 0.3, -0.2],
        "tau": [-8, -8, 1],
        "Gamma": np.eye(3) * 0.7 + 0.3,
    },
    "perturbed-t": {
        "family": "perturbed",
        **PAIR,
        "f": {"family": "t", "nu": 12},
        "G": "cauchy",
        "w": "y1 - y2^3",
    },
    "perturbed-ball": {
        "family": "perturbed",
        **PAIR,
        "f": {"family": "pearson2", "nu": 2},
        "G": "uniform",
        "w": "y2",
    },
}
N = 60_000


@cache
def dist_of(name):
    return distribution(**CASES[name])


@pytest.fixture(params=CASES)
def dist(request):
    return dist_of(request.param)


def test_every_family_has_an_example():
    assert {model["family"] for name, model in MODELS.items() if name in FAMILIES} == set(FAMILIES)
    assert all(distribution(**model).d == 2 for name, model in MODELS.items() if "beta" in name)


def test_density_integrates_to_one(dist):
    """The trapezoid rule, on a grid that a sample has put in the right place."""
    sample = dist.rvs(2_000, 0).reshape(-1, dist.d)
    low, centre, high = np.quantile(sample, [0.25, 0.5, 0.75], axis=0)
    half_width = 19 if min(dist.tail_indices) < 2 else 5 if min(dist.tail_indices) < math.inf else 3
    count = {1: 2_001, 2: 150 if dist.family == "sun" else 600, 3: 70}[dist.d]
    t, step = np.linspace(-half_width, half_width, count, retstep=True)
    grid = np.stack(np.meshgrid(*[t] * dist.d), axis=-1).reshape(-1, dist.d)
    density = dist.pdf(centre + (high - low) * np.sinh(grid)).ravel()
    total = density @ ((high - low) * np.cosh(grid) * step).prod(axis=1)
    # The rule converges slowly across the edge of a support, or the cliff at a frontier.
    assert total == pytest.approx(
        1, abs=2e-4 if (density[np.abs(grid).max(axis=1) < 2] < 1e-100).any() else 1e-6
    )


@cache
def draws_of(dist, seed, method):
    """These are slow for some families, so the tests of the samplers share them."""
    return dist.rvs(N, seed, method).reshape(N, dist.d)


def test_each_sampler_agrees_with_the_distribution_function(dist):
    probes = dist.rvs(1 if dist.d > 1 else 12, 99).reshape(-1, dist.d)
    below, above = dist.cdf(probes).ravel(), dist.sf(probes).ravel()
    for seed, method in enumerate(dist.sampling_methods):
        draws = draws_of(dist, seed, method)[:, None]
        for found, p in (((draws <= probes).all(axis=2), below), ((draws > probes).all(axis=2), above)):
            assert (np.abs(found.mean(axis=0) - p) <= 4.5 * np.sqrt(p * (1 - p) / N) + 1 / N).all(), method


def test_each_sampler_agrees_with_the_moments(dist):
    if min(dist.tail_indices) <= 2:
        assert np.isnan(dist.cov()).all()
        return
    sd = np.atleast_1d(dist.std())
    for seed, method in enumerate(dist.sampling_methods):
        z = (draws_of(dist, seed, method) - dist.mean()) / sd
        checks = [(z, 0), (z[:, :, None] * z[:, None, :], dist.cov() / np.outer(sd, sd))]
        if min(dist.tail_indices) > 8:
            checks += [(z**3, dist.skewness()), (z**4, dist.kurtosis() + 3)]
        for values, expected in checks:
            assert (np.abs(values.mean(axis=0) - expected) < 4.5 * values.std(axis=0) / math.sqrt(N)).all(), (
                method
            )


def test_successive_draws_are_independent(dist):
    for method in dist.sampling_methods:
        ranks = stats.rankdata(dist.rvs(40_000, 5, method).reshape(-1, dist.d), axis=0) / 40_000 - 0.5
        scores = np.hstack([ranks, np.abs(ranks)])
        scores = (scores - scores.mean(axis=0)) / scores.std(axis=0)
        for lag in (1, 2, 3, 20_000, 32_768):
            assert np.abs(scores[lag:].T @ scores[:-lag]).max() < 4.8 * math.sqrt(40_000 - lag), (method, lag)


@pytest.mark.parametrize(
    "name", [name for name in CASES if issubclass(FAMILIES[dist_of(name).family], FAMILIES["st"])]
)
def test_the_quadratic_form_is_snedecors_f(name):
    dist = dist_of(name)
    inflation = CASES[name]["nu"] / dist.nu if dist.family == "pearson7" else 1
    expected = stats.chi2(dist.d, scale=1 / dist.d) if dist.nu == math.inf else stats.f(dist.d, dist.nu)
    for method in dist.sampling_methods:
        centred = dist.rvs(10_000, 3, method).reshape(-1, dist.d) - dist.frame.xi
        Q = (centred @ np.linalg.inv(inflation * dist.frame.Omega) * centred).sum(axis=1)
        assert stats.kstest(Q / dist.d, expected.cdf).pvalue > 1e-4, method


@pytest.mark.parametrize("name", ["pearson2", "pearson2-scalar"])
def test_the_quadratic_form_of_a_pearson2_is_a_beta(name):
    dist = dist_of(name)
    centred = dist.rvs(10_000, 3).reshape(-1, dist.d) - dist.frame.xi
    Q = (centred @ np.linalg.inv(dist.frame.Omega) * centred).sum(axis=1)
    assert stats.kstest(Q, stats.beta(dist.d / 2, dist.nu + 1.5).cdf).pvalue > 1e-4


def test_a_marginal_matches_the_draws_and_its_own_density(dist):
    margin, draws = dist.marginal(dist.d - 1), dist.rvs(N, 7).reshape(N, dist.d)[:, -1]
    q = np.array([0.05, 0.4, 0.9])
    x = margin.ppf(q)
    np.testing.assert_allclose((draws[:, None] <= x).mean(axis=0), q, atol=4.5 * 0.5 / math.sqrt(N))
    assert integrate.fixed_quad(margin.pdf, x[0], x[2], n=100)[0] == pytest.approx(0.85, abs=1e-6)
    if min(dist.tail_indices) > 2:
        pooled = 0.4 * margin.expected_shortfall(0.4) + 0.6 * margin.expected_shortfall(0.6, upper=True)
        assert pooled == pytest.approx(np.atleast_1d(dist.mean())[-1], abs=1e-6 * margin.std())


def test_nothing_is_higher_than_the_mode(dist):
    mode, sample = np.atleast_1d(dist.mode()), dist.rvs(300, 2).reshape(-1, dist.d)
    rivals = np.vstack([sample, mode + 1e-4 * (sample - sample[::-1]).clip(-1e9, 1e9)])
    assert dist.logpdf(rivals).max() <= dist.logpdf(mode[None, :]).item() + 1e-12


def test_the_model_survives_strict_json(dist):
    again = distribution(**json.loads(json.dumps(dist.to_model(), allow_nan=False)))
    assert again.to_model() == dist.to_model()
    assert np.array_equal(again.rvs(5, 1), dist.rvs(5, 1))


def test_infinite_missing_and_huge_arguments_behave_as_in_scipy(dist):
    scalar, x = dist.marginal(0), np.array([-np.inf, np.inf, np.nan])
    for name in ("pdf", "logpdf", "cdf", "sf", "logcdf", "logsf"):
        np.testing.assert_array_equal(getattr(scalar, name)(x), getattr(stats.norm, name)(x))
    assert np.isnan(scalar.ppf([-0.1, 1.1, np.nan])).all()
    assert scalar.cdf(scalar.ppf([0, 1])) == pytest.approx([0, 1], abs=1e-15)
    assert scalar.cdf_with_error([-1e300, 1e300])[0] == pytest.approx([0, 1], abs=1e-15)
    assert (dist.pdf(np.outer([-1e300, 1.7e308], np.ones(dist.d))) == 0).all()
    assert scalar.cdf_with_error(np.empty((0, 2)))[0].shape == (0, 2)


@pytest.mark.parametrize(
    "name", ["st", "sc", "t", "jones-faddy", "est", "pearson2", "perturbed", "perturbed-beta-1"]
)
def test_the_summary_is_strict_json_and_explains_each_gap(name):
    summary = json.loads(json.dumps(describe(dist_of(name)).to_dict(), allow_nan=False))
    gaps = {key for key, value in summary.items() if value is None}
    gaps |= {"expected_shortfall"} if None in summary["expected_shortfall"].values() else set()
    assert gaps == set(summary["reasons"])
    # In one call, since the last bit of a vectorised result can depend on its place in the array.
    quantiles = dist_of(name).marginal(0).ppf(summary["quantiles"]["probabilities"])
    assert [row[0] for row in summary["quantiles"]["values"]] == quantiles.tolist()


@pytest.mark.parametrize("name", ["st", "pearson2", "perturbed-beta-1"])
def test_contours_enclose_their_probabilities(name):
    dist, wanted = dist_of(name), [0.25, 0.5, 0.95]
    heights = dist.pdf(dist.rvs(N, 11))
    np.testing.assert_allclose(
        (heights[:, None] >= dist.density_levels(wanted)).mean(axis=0), wanted, atol=0.012
    )
