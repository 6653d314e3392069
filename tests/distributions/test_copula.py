"""The copula and the conditional distributions, against identities and against each other's methods."""

import numpy as np
import pytest
from scipy import integrate, stats

from skewfit import InputError, distribution
from skewfit.distributions.conditional import Conditional
from skewfit.distributions.copula import Joined
from skewfit.distributions.registry import load_model

OMEGA = np.array([[4, 1.2, -0.3], [1.2, 1, 0.1], [-0.3, 0.1, 0.25]])
JOINT = {"names": ["a", "b", "c"], "xi": [1, -2, 0.5], "Omega": OMEGA}
SHAPES = [
    {"family": "st", "alpha": [3, -1, 2], "nu": 5},
    {"family": "st", "alpha": [40, 0, 10], "nu": 1.5},
    {"family": "sn", "alpha": [-4, 2, 0]},
    {"family": "t", "nu": 6},
    {"family": "normal"},
]
MARGINS = [{"alpha": 14, "nu": 3}, {"family": "jones-faddy", "a": 4, "b": 2}, {"family": "normal", "xi": 5}]


@pytest.fixture(params=SHAPES, ids=lambda shape: f"{shape['family']}-{shape.get('nu')}")
def joint(request):
    return distribution(**JOINT, **request.param)


def own_copula(joint):
    margins = [joint.marginal(name) for name in joint.names]
    return distribution("copula", names=joint.names, margins=margins, copula=joint)


def test_the_copula_of_a_skew_t_with_its_own_margins_is_that_skew_t(joint):
    copula, points = own_copula(joint), np.r_[joint.rvs(200, 1), joint.rvs(20, 2) * 4]
    np.testing.assert_allclose(copula.logpdf(points), joint.logpdf(points), rtol=1e-7, atol=1e-7)
    np.testing.assert_allclose(copula.rvs(500, 3), joint.rvs(500, 3), rtol=1e-7, atol=1e-8)
    pair, own_pair = (each.marginal(["c", "a"]) for each in (joint, copula))
    np.testing.assert_allclose(own_pair.cdf(points[:9, [2, 0]]), pair.cdf(points[:9, [2, 0]]), atol=1e-8)
    np.testing.assert_allclose(copula.cov(), joint.cov(), rtol=2e-5)
    np.testing.assert_allclose(copula.mode(), joint.mode(), atol=1e-4)


@pytest.mark.parametrize("kind", ["joint", "copula", "pearson7"])
def test_a_conditional_density_is_the_joint_over_the_marginal(joint, kind):
    whole = {
        "joint": joint,
        "copula": distribution("copula", names=joint.names, margins=MARGINS, copula=joint),
        "pearson7": distribution("pearson7", **JOINT, alpha=[1, 2, -1], M=5, nu=2),
    }[kind]
    for a, b, c in whole.rvs(3, 4):
        expected = whole.logpdf([a, b, c]) - whole.marginal("b").logpdf(b)
        given = whole.given({"b": b})
        assert given.logpdf([a, c]) == pytest.approx(expected, abs=1e-8)
        assert distribution(**given.to_model()).logpdf([a, c]) == pytest.approx(expected, abs=1e-8)
        expected = whole.logpdf([a, b, c]) - whole.marginal(["b", "c"]).logpdf([b, c])
        assert given.given({"c": c}).logpdf(a) == pytest.approx(expected, abs=1e-8)


def test_a_skew_t_given_a_variable_is_the_extended_skew_t_of_arellano_valle_and_genton():
    given = distribution(**JOINT, **SHAPES[0]).given({"a": -1, "b": 0}).to_model()
    assert (given["family"], given["hidden"], given["nu"]) == ("est", "t", 7)
    (xi,), ((square,),), (alpha,), tau = (given[key] for key in ("xi", "Omega", "alpha", "tau"))
    z = np.linspace(-3, 4, 8)
    skewing = stats.t.cdf((tau * np.hypot(1, alpha) + alpha * z) * np.sqrt(8 / (7 + z * z)), 8)
    expected = stats.t.pdf(z, 7) * skewing / stats.t.cdf(tau, 7) / square**0.5
    np.testing.assert_allclose(distribution(**given).pdf(xi + square**0.5 * z), expected, rtol=1e-11)


def test_the_papers_extended_skew_t_keeps_its_meaning():
    """It is an extended skew normal that is divided afterwards, so it lies above xi as often."""
    paper, normal = distribution("est", alpha=2, tau=-1, nu=3), distribution("esn", alpha=2, tau=-1)
    assert paper.cdf(0) == pytest.approx(normal.cdf(0), rel=1e-9)
    assert "hidden" not in paper.to_model()


def test_the_moments_of_a_conditional_skew_t_are_its_integrals():
    given = distribution("est", xi=1, omega=2, alpha=-3, tau=-1.2, nu=6, hidden="t")
    mean = integrate.quad(lambda y: y * given.pdf(y), -np.inf, np.inf)[0]
    m2, m3, m4 = (
        integrate.quad(lambda y, k=k: (y - mean) ** k * given.pdf(y), -np.inf, np.inf)[0] for k in (2, 3, 4)
    )
    found = given.mean(), given.var(), given.skewness(), given.kurtosis()
    assert found == pytest.approx((mean, m2, m3 / m2**1.5, m4 / m2**2 - 3), rel=1e-6)


def test_many_rows_at_once_agree_with_each_rows_exact_distribution(joint):
    whole = distribution("copula", names=joint.names, margins=MARGINS, copula=joint)
    points = whole.rvs(5, 7)
    points[0, 1], points[1, 2], points[2, 1:], points[3, 1] = np.nan, np.nan, np.nan, 30
    rows = Joined.of(whole)
    x = rows.latent_at(points[None])[0]
    many = rows.conditional(x, 0)
    found = [
        many.quantile(0.001),
        many.quantile(0.5),
        many.quantile(0.95),
        many.mean(),
        many.mean(0.05, True),
    ]
    tails = many.logs_at(x[:, 0])[1:]
    for row, (a, *others) in enumerate(points):
        known = {name: value for name, value in zip("bc", others, strict=True) if not np.isnan(value)}
        exact = (whole.given(known) if known else whole).marginal("a")
        expected = [*exact.ppf([0.001, 0.5, 0.95]), exact.mean(), exact.expected_shortfall(0.05, True)]
        assert [each[row] for each in found] == pytest.approx(expected, rel=2e-4, abs=2e-5)
        assert [each[row] for each in tails] == pytest.approx(
            [exact.logcdf(a), exact.logsf(a)], rel=1e-3, abs=1e-5
        )


@pytest.mark.parametrize("alpha", [-1e9, -30, 0, 0.3, 5, 200])
@pytest.mark.parametrize("nu", [1.5, 7, np.inf])
def test_the_panels_follow_any_edge(alpha, nu):
    taus, probabilities = np.array([-9, -2, 0, 1, 6.0]), [1e-4, 0.3, 0.99]
    ones = np.ones((len(taus), 1))
    many = Conditional(0 * ones, ones, alpha * ones, taus[:, None], np.array([[nu]]))
    found = np.array([many.quantile(p) for p in probabilities])
    for tau, quantiles, mean in zip(taus, found.T, many.mean(), strict=True):
        exact = distribution("est", alpha=alpha, tau=tau, nu=nu, hidden="t")
        assert exact.cdf(quantiles) == pytest.approx(probabilities, rel=2e-3, abs=0)
        assert exact.cdf(quantiles) == pytest.approx(probabilities, abs=2e-5)
        assert mean == pytest.approx(exact.mean(), rel=2e-4, abs=1e-5)


def test_the_rank_correlation_of_a_normal_copula_is_pearsons_formula():
    for rho in (-0.98, 0.1, 0.7):
        normal = distribution("normal", Omega=[[1, rho], [rho, 1]])
        rank, lower, upper = Joined.of(normal).dependence(0, 1, 0.05)
        both = stats.multivariate_normal([0, 0], [[1, rho], [rho, 1]]).cdf(stats.norm.ppf([0.05, 0.05]))
        assert rank == pytest.approx(6 / np.pi * np.arcsin(rho / 2), abs=2e-4)
        assert (lower, upper) == pytest.approx((both / 0.05,) * 2, abs=1e-3)


def test_the_dependence_of_a_skew_t_is_that_of_its_draws():
    joint = distribution(**JOINT, **SHAPES[0])
    ranks = stats.rankdata(joint.rvs(200_000, 1), axis=0)[:, [0, 2]] / 200_000
    expected = (
        np.corrcoef(ranks.T)[0, 1],
        (ranks < 0.05).all(1).mean() * 20,
        (ranks > 0.95).all(1).mean() * 20,
    )
    assert Joined.of(joint).dependence(0, 2, 0.05) == pytest.approx(expected, abs=0.012)


def test_margins_may_have_covariates_of_their_own():
    line = {"terms": ["intercept", "age"], "beta": [1, 2], "nu": 5}
    varying = {"skew": {"terms": ["intercept", "dose"], "coefficients": [1, 3]}}
    scale = {"scale": {"terms": ["dose", "intercept"], "coefficients": [0.5, 0.1]}, "family": "t", "nu": 4}
    latent = {"Omega": OMEGA, **SHAPES[0]}
    _, model = load_model(
        {"family": "copula", "margins": [line | varying, MARGINS[0], scale], "copula": latent}
    )
    row = model.at(np.array([[1, 1, 3, 1, 2, 1, 2, 1.0]]))
    margins = [{"xi": 7, "alpha": 7, "nu": 5}, MARGINS[0], {"family": "t", "nu": 4, "omega": np.exp(1.1)}]
    same = distribution("copula", margins=margins, copula=latent)
    points = same.rvs(20, 1)
    np.testing.assert_allclose(row.draw(np.zeros(20, int), np.random.default_rng(1)), points, rtol=1e-7)
    np.testing.assert_allclose(row.logpdf(points[None])[0], same.logpdf(points), atol=1e-7)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"margins": MARGINS[:1]}, "two or more"),
        ({"names": ["a", "b"]}, "3 'margins' and 2 'names'"),
        ({"margins": [{"alpha": 1}, *MARGINS[1:]]}, "In the margin of 'y1'.*'nu'"),
        ({"margins": [{"family": "normal", "xi": [1, 2]}, *MARGINS[1:]]}, "In the margin of 'y1'"),
        ({"copula": {"family": "pearson2", "alpha": [0, 0, 0], "nu": 1}}, "must be a skew t"),
        ({"copula": None}, "no 'copula'"),
        ({"nu": 3}, "Unknown key 'nu'"),
    ],
)
def test_a_faulty_model_is_refused_with_its_place(change, message):
    with pytest.raises(InputError, match=message):
        distribution("copula", **{"margins": MARGINS, "copula": {"family": "normal"}} | change)
