"""The draws against posteriors that share no code with them."""

import emcee
import numpy as np
import pytest
from scipy import special, stats

import skewfit
from skewfit.inference import posterior as drawing
from skewfit.inference.hamiltonian import effective_draws
from tests import oracle

PROBABILITIES = np.array([0.025, 0.25, 0.5, 0.75, 0.975])


def bayes(*arguments, **options):
    return skewfit.fit(*arguments, method="bayes", **options)


def log_shape_prior(square, tau, d):
    """As docs/methods.md gives it, in the whitened alpha and in 1/nu."""
    df, scale = (0.5, 3.3) if d == 1 else (1, 2.4 / np.sqrt(d))
    scale = scale / (1 + 3 * tau)
    in_alpha = -(d + df) / 2 * np.log1p(square / scale**2) - d * np.log(scale)
    return in_alpha + np.log1p(6 / (1 + tau / 0.03) ** 2) - 2 * np.log1p(tau)


def assert_has_probabilities(found, effective, wanted=PROBABILITIES):
    """Within four Monte Carlo errors."""
    assert (np.abs(found - wanted) < 4 * np.sqrt(wanted * (1 - wanted) / effective)).all(), found


@pytest.fixture(params=["importance", "hamiltonian"])
def sampler(request, monkeypatch):
    if request.param == "hamiltonian":
        monkeypatch.setattr(drawing, "importance_draws", lambda *arguments: None)
    return request.param


@pytest.fixture(scope="module")
def quadrature():
    """Twelve rows, and each parameter's marginal distribution function from a grid over all four."""
    y = oracle.draw(12, 4, alpha=2, nu=4)[:, 0]
    # At a large alpha the density leaps where xi passes the outermost rows, so cells must end there.
    beyond = 0.1 * np.sinh(np.linspace(0, 4.5, 17)[1:])
    inner = np.union1d(np.linspace(y.min(), y.max(), 45), y.min() + np.array([0.004, 0.015, 0.035]))
    edges = [np.r_[y.min() - beyond[::-1], inner, y.max() + beyond]]
    edges += [np.linspace(*ends) for ends in ((-3.4, 2, 25), (-4.3, 4.3, 45), (0, np.sqrt(2.5), 15))]
    cells = np.meshgrid(*[(edge[1:] + edge[:-1]) / 2 for edge in edges], indexing="ij", sparse=True)
    maps = [lambda u: u, np.exp, lambda u: np.sinh(u + u**3 / 8), lambda u: u * u]
    xi, omega, alpha, tau = (function(cell) for function, cell in zip(maps, cells, strict=True))
    widths = np.diff(edges[0])[:, None, None, None]
    jacobian = widths * np.hypot(1, alpha) * (1 + 3 * cells[2] ** 2 / 8) * cells[3]
    total, nu = log_shape_prior(alpha**2, tau, 1) + np.log(jacobian), 1 / tau
    for value in y:
        z = (value - xi) / omega
        skew = special.stdtr(nu + 1, alpha * z * np.sqrt((nu + 1) / (nu + z * z)))
        total = total + stats.t.logpdf(z, nu) - np.log(omega) + np.log(skew + 1e-300)
    mass = np.exp(total - total.max())
    margins = [np.moveaxis(mass, k, 0).reshape(mass.shape[k], -1).sum(axis=1) / mass.sum() for k in range(4)]
    return y, [
        (function(edge[1:]), np.cumsum(margin))
        for function, edge, margin in zip(maps, edges, margins, strict=True)
    ]


def test_the_draws_agree_with_quadrature(quadrature, sampler):
    y, margins = quadrature
    fit = bayes(y, draws=8000)
    assert fit.sampling["sampler"] == sampler
    for draws, (values, below) in zip(
        fit.draws.assign(nu=lambda d: 1 / d["nu"]).to_numpy().T, margins, strict=True
    ):
        inner = (below > 0.02) & (below < 0.98)
        found = np.mean(draws <= values[inner, None], axis=1)
        assert_has_probabilities(found, fit.sampling["effective_draws"], below[inner])


def test_the_draws_of_a_bivariate_regression_agree_with_emcee(monkeypatch):
    x = np.random.default_rng(0).standard_normal(60)
    y, design = oracle.draw(60, 1, d=2, alpha=1.5) + np.outer(x, [1, -2]), np.c_[np.ones(60), x]

    def natural(v):
        """From beta, the log scales, the correlation's atanh, asinh of the whitened alpha, and log tau."""
        omega, rho, a = np.exp(v[:, 4:6]), np.tanh(v[:, 6]), np.sinh(v[:, 7:9])
        second = a[:, 1] / np.sqrt(1 - rho**2)
        return omega, rho, a, np.c_[a[:, 0] - rho * second, second], np.exp(v[:, 9])

    def log_posterior(v):
        omega, rho, a, alpha, tau = natural(v)
        z = (y - design @ v[:, :4].reshape(-1, 2, 2)) / omega[:, None]
        nu = 1 / tau[:, None]
        rho_ = rho[:, None]
        Q = (z[..., 0] ** 2 - 2 * rho_ * z[..., 0] * z[..., 1] + z[..., 1] ** 2) / (1 - rho_**2)
        skew = special.stdtr(nu + 2, (z * alpha[:, None]).sum(axis=2) * np.sqrt((nu + 2) / (nu + Q)))
        total = (np.log(skew + 1e-300) - (nu + 2) / 2 * np.log1p(Q / nu)).sum(axis=1)
        # |Omega|^(-3/2) dOmega is (1 - rho²)^(-1/2) in these coordinates.
        total -= 60 * v[:, 4:6].sum(axis=1) + 61 / 2 * np.log1p(-(rho**2))
        total += (
            log_shape_prior((a * a).sum(axis=1), tau, 2) + np.log(np.cosh(v[:, 7:9])).sum(axis=1) + v[:, 9]
        )
        return np.where(tau < 2.5, total, -np.inf)

    state = np.random.RandomState(0)
    start = np.r_[0.4, 1, 1, -2, 0, 0, 0.5, 0.5, 0, -1.5] + 0.1 * state.standard_normal((80, 10))
    chain = emcee.EnsembleSampler(
        80, 10, log_posterior, vectorize=True, moves=emcee.moves.DEMove(gamma0=0.35)
    )
    chain.random_state = state.get_state()
    chain.run_mcmc(start, 3500)
    v = chain.get_chain(discard=700, thin=10, flat=True)
    omega, rho, _, alpha, tau = natural(v)
    theirs = np.c_[v[:, :4], omega[:, 0] ** 2, rho * omega.prod(axis=1), omega[:, 1] ** 2, alpha, 1 / tau]
    for sampler in ("importance", "hamiltonian"):
        fit = bayes(y, x, draws=4000)
        assert fit.sampling["sampler"] == sampler
        found = (theirs[:, None] < np.quantile(fit.draws, PROBABILITIES, axis=0)).mean(axis=0).T
        assert_has_probabilities(found, 1 / (1 / fit.sampling["effective_draws"] + 1 / 1000))
        monkeypatch.setattr(drawing, "importance_draws", lambda *arguments: None)


@pytest.mark.parametrize(
    ("n", "d", "intercept"), [(12, 1, True), (15, 1, False), (25, 4, True), (30_000, 2, True)]
)
def test_the_normal_family_has_its_closed_form(n, d, intercept):
    rng = np.random.default_rng(n)
    x, y = rng.standard_normal((n, 2)) + 1, rng.exponential(size=(n, d)) @ (np.eye(d) + 0.5)
    design = np.c_[np.ones((n, int(intercept))), x]
    beta, squares, *_ = np.linalg.lstsq(design, y)
    df, fit = n - design.shape[1] - d + 1, bayes(y, x, family="normal", intercept=intercept)
    slope = stats.t(df, beta[-1, -1], np.sqrt(squares[-1] / df * np.linalg.inv(design.T @ design)[-1, -1]))
    draws, effective = np.quantile(fit.draws, PROBABILITIES, axis=0), fit.sampling["effective_draws"]
    assert_has_probabilities(slope.cdf(draws[:, beta.size - 1]), effective)
    assert_has_probabilities(stats.chi2.sf(squares[-1] / draws[:, -1] ** (2 if d == 1 else 1), df), effective)


@pytest.mark.parametrize("alpha", [0.0, 3.0, 1e5])
def test_a_few_weighted_rows_stand_for_many(monkeypatch, alpha):
    y = oracle.draw(4000, 0, alpha=alpha, nu=8)
    few = bayes(y)
    monkeypatch.setattr(drawing, "with_coreset", lambda posterior, *rest: posterior)
    every = bayes(y, seed=1)
    found = (every.draws.to_numpy()[:, None] < np.quantile(few.draws, PROBABILITIES, axis=0)).mean(axis=0).T
    assert_has_probabilities(found, 1 / sum(1 / fit.sampling["effective_draws"] for fit in (few, every)))


@pytest.mark.parametrize("d", [1, 3])
def test_units_order_and_repeats_change_no_draw(d):
    rng = np.random.default_rng(d)
    y, x, counts = oracle.draw(40, d, d=d), rng.standard_normal(40), rng.integers(1, 3, 40)
    rows, units = rng.permutation(np.arange(40).repeat(counts)), np.array([-1e-4, 1.8, 1e5])[:d]
    first = bayes(y, x, weights=counts, draws=200)
    second = bayes((y[rows] + 32) * units, 100 * x[rows] + 7, draws=200)
    np.testing.assert_allclose(second.draws["nu"], first.draws["nu"], rtol=1e-9)
    np.testing.assert_allclose(
        second.draws.iloc[:, d : 2 * d] * 100 / units, first.draws.iloc[:, d : 2 * d], atol=1e-8
    )


def test_only_the_seed_changes_the_draws():
    y = oracle.table("glass")
    assert bayes(y).to_dict() == bayes(y, seed=0).to_dict() != bayes(y, seed=1).to_dict()


@pytest.mark.parametrize("family", ["st", "sn", "sc", "t", "normal", "cauchy"])
def test_with_many_rows_every_family_agrees_with_its_maximum(family):
    y, weights = oracle.draw(400, 0, d=2), np.random.default_rng(0).uniform(20, 30, 400).round()
    fit, plain = bayes(y, family=family, weights=weights), skewfit.fit(y, family=family, weights=weights)
    for ours, wald in zip(fit.estimates.values(), plain.estimates.values(), strict=True):
        assert [ours.lower, ours.upper] == pytest.approx([wald.lower, wald.upper], abs=0.5 * wald.se)
    assert fit.loglik == pytest.approx(oracle.loglik(fit.model, y, weights=weights))


def test_ties_raise_the_floor_of_nu_or_are_refused():
    rest = np.random.default_rng(0).standard_normal(60)
    fit = bayes(np.r_[np.zeros(40), rest])
    assert oracle.apart_from_checks(fit.warning_codes) == ["ties", "pole"]
    assert fit.sampling["nu_floor"] == pytest.approx(1.0)
    assert fit.draws["nu"].min() > 1 and fit.draws["omega"].min() > 0.01
    for options in ({"y": np.r_[np.zeros(300), rest]}, {"y": np.r_[np.zeros(70), rest], "family": "cauchy"}):
        with pytest.raises(skewfit.FitError, match=r"No proper posterior: .* equal 0"):
            bayes(**options)
    assert bayes(np.r_[np.zeros(300), rest], family="sn").warning_codes == ["ties", "check-shape"]


def test_rows_on_a_hidden_plane_do_not_collapse_the_scale():
    rng = np.random.default_rng(0)
    x = rng.standard_normal(100)
    fit = bayes(2 * x + np.r_[np.zeros(45), rng.standard_normal(55)], x)
    assert oracle.apart_from_checks(fit.warning_codes) == ["pole"] and fit.draws["omega"].min() > 1e-3


def test_tails_beyond_the_prior_and_too_few_draws_are_said():
    heavy = bayes(np.random.default_rng(0).standard_t(0.2, 300))
    assert oracle.apart_from_checks(heavy.warning_codes) == ["nu-floor"]
    y = oracle.table("ais")[oracle.AIS_FOUR]
    few = bayes(y, draws=100)
    enough = bayes(y, draws=int(few.warnings[0].split("--draws ")[1].split(",")[0]))
    assert len(oracle.apart_from_checks(few.warning_codes)) == 1
    assert enough.warning_codes == few.warning_codes[1:]


@pytest.mark.parametrize("kind", ["an edge", "a far cluster", "wild tails"])
def test_a_long_column_keeps_its_posterior_when_its_rows_are_grouped(monkeypatch, kind):
    rng, n, seen = np.random.default_rng(0), 40_000, {}
    y = {
        "an edge": rng.exponential(size=n),
        "a far cluster": rng.normal(size=n) + 300 * (rng.random(n) < 0.06),
        "wild tails": rng.standard_t(0.7, n),
    }[kind]
    grouped, draw = drawing._grouped, drawing.draw
    monkeypatch.setattr(drawing, "_grouped", lambda sample: grouped(seen.setdefault("rows", sample)))
    monkeypatch.setattr(drawing, "draw", lambda *given: seen.setdefault("draws", draw(*given)))
    bayes(y, draws=200)
    few, positions = seen["draws"].posterior, seen["draws"].positions[::10]
    assert few.sample.rows < n / 3
    assert np.ptp(few.on(seen["rows"]).log_density(positions) - few.log_density(positions)) < 1e-3


def test_chains_that_stay_in_separate_modes_are_not_told_to_run_longer():
    stuck = bayes(oracle.table("ais").select_dtypes("number"))
    advice = stuck.warnings[stuck.warning_codes.index("few-draws")]
    assert "--draws" not in advice and "--copula st" in advice


def test_the_effective_number_is_that_of_an_autoregression():
    rng, chains = np.random.default_rng(0), np.zeros((16, 4000, 1))
    for step in range(1, 4000):
        chains[:, step] = 0.8 * chains[:, step - 1] + rng.standard_normal((16, 1))
    assert effective_draws(chains) == pytest.approx(64_000 * 0.2 / 1.8, rel=0.15)
    chains[0] += 10
    assert effective_draws(chains) < 200
