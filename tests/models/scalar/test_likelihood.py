import json
from dataclasses import replace
from itertools import pairwise

import mpmath
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import skewfit
from skewfit import FitError
from skewfit.inference.fit import fit_observations
from skewfit.models.observations import Observations, Part
from skewfit.models.registry import model_for
from skewfit.numerics.empirical import recensored, turnbull
from skewfit.numerics.skew_t_table import outer_tail
from skewfit.numerics.wedge import CLOSE, FINE, log_wedge
from skewfit.search.stages import search
from tests import oracle
from tests.conftest import ROOT

SURVREG = json.loads((ROOT / "tests" / "reference" / "survreg.json").read_text())


def mixed_rows(n=60, seed=0, parts=("scale", "skew"), censored=True):
    """Exact, one-sided, wide and very narrow rows."""
    rng = np.random.default_rng(seed)
    x = np.c_[np.ones(n), rng.uniform(size=n)]
    y = x @ [1, 2] + np.exp(x[:, 1]) * oracle.draw(n, seed)[:, 0]
    data = Observations(y[:, None], x, ("y",), ("intercept", "x"), rng.integers(1, 3, n).astype(float))
    own = {name: Part(x, data.terms) for name in parts if name != "volatility"}
    if "volatility" in parts:
        own["scale"] = Part(np.c_[x, rng.normal(size=(n, 3)) / 3], (*data.terms, *"abc"), is_volatility=True)
    data = replace(data, parts=own)
    reach = np.array([[0, 0], [0, 0], [-np.inf, 0.2], [-0.2, np.inf], [-0.3, 0.6], [-1e-8, 1e-8]])
    return data.with_bounds(y[:, None] + reach[np.arange(n) % 6]) if censored else data


def integrated_loglik(keys, data):
    """From the paper's density, by SciPy's quadrature."""

    def mass(a, b, alpha):
        cuts = np.unique(np.clip([a, -10 / (1 + abs(alpha)), 0, 10 / (1 + abs(alpha)), b], a, b))
        return sum(integrate.quad(density, *ends, (alpha,), epsabs=1e-13)[0] for ends in pairwise(cuts))

    def linear(name, plain):
        return (
            data.parts[name].x @ keys[name]["coefficients"] if name in keys else np.full(len(data.y), plain())
        )

    def density(z, alpha):
        nu = min(keys["nu"], 1e9)
        return 2 * stats.t.pdf(z, nu) * stats.t.cdf(alpha * z * np.sqrt((nu + 1) / (nu + z * z)), nu + 1)

    omega = np.exp(linear("scale", lambda: np.log(keys["Omega"][0][0]) / 2))
    alphas = linear("skew", lambda: keys["alpha"][0])
    ends = (data.ends - data.x @ np.array(keys["beta"])) / omega[:, None]
    terms = [
        density(a, alpha) / scale if a == b else mass(a, b, alpha)
        for (a, b), alpha, scale in zip(ends, alphas, omega, strict=True)
    ]
    return data.weights @ np.log(terms)


@pytest.mark.parametrize(
    ("h", "a", "nu"), [(0.01, 0, 0.4), (1, 2, 3), (6, 0.3, 40), (0.2, 500, 1), (2, 1, 1e7)]
)
def test_the_wedge_and_its_derivatives_match_high_precision(h, a, nu):
    def wedge(tau):
        def integrand(u):
            return (1 + tau * h * h * (1 + u * u)) ** (-1 / (2 * tau)) / (1 + u * u)

        return mpmath.quad(integrand, [a, a + 1, 10 * a + 10, 1000 * a + 1000, mpmath.inf]) / mpmath.pi

    with mpmath.workdps(40):
        tau, step = 1 / mpmath.mpf(nu), mpmath.mpf("1e-10")
        low, value, high = wedge(tau - step), wedge(tau), wedge(tau + step)
        exact = [
            mpmath.log(value),
            (high - low) / (2 * step * value),
            (high + low - 2 * value) / (step**2 * value),
        ]
    found = log_wedge(np.array([h], float), np.array([a], float), np.array([1 / nu]), FINE, 2)[:, 0]
    assert found[0] == pytest.approx(float(exact[0]), abs=1e-9)
    assert found[1:] == pytest.approx([float(v) for v in exact[1:]], rel=1e-5, abs=1e-8)


@pytest.mark.parametrize(("alpha", "tau"), [(0, 0), (3, 0.2), (-40, 3), (1e4, 0.01)])
def test_the_table_of_tails_agrees_with_the_integral(alpha, tau):
    z, ones = np.random.default_rng(0).standard_t(5, 4000), np.ones(4000)
    tabled, direct = (
        outer_tail(z, alpha * ones, tau * ones, CLOSE, 2, members) for members in (0 * ones.astype(int), None)
    )
    assert not np.array_equal(tabled, direct)
    np.testing.assert_allclose(tabled[0], direct[0], rtol=1e-8, atol=3e-8)
    np.testing.assert_allclose(tabled[1], direct[1], rtol=1e-6, atol=1e-5)
    # The second derivative only steers, and gives standard errors.
    np.testing.assert_allclose(tabled[2], direct[2], rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize(
    "family, method, parts",
    [
        ("st", "mle", ("scale", "skew")),
        ("st", "mple", ("scale",)),
        ("st", "bayes", ("skew",)),
        ("t", "mle", ("scale",)),
        ("st", "mle", ("volatility",)),
        ("sn", "mle", ("volatility", "skew")),
    ],
)
@pytest.mark.parametrize("tau", [2e-4, 0.3, 1.7])
def test_gradients_and_hessians_match_finite_differences(family, method, parts, tau):
    likelihood = model_for(family, None, method).likelihood(mixed_rows(parts=parts))
    size, step = likelihood.size, 1e-4
    point = np.r_[np.random.default_rng(1).normal(size=size - 1) * 0.7, tau][None]
    point[:, likelihood.fixed] = 0.0
    free = np.setdiff1d(np.arange(size), likelihood.fixed)

    def value(steps):
        tasks = np.zeros(len(steps), dtype=int)
        return likelihood.value_gradient_hessian(
            likelihood.move(point.repeat(len(steps), 0), steps), tasks
        ).value

    local, axes = likelihood.value_gradient_hessian(point, np.zeros(1, dtype=int)), step * np.eye(size)[free]
    sums, gaps = ((axes[:, None] + sign * axes).reshape(-1, size) for sign in (1, -1))
    hessian = (value(sums) + value(-sums) - value(gaps) - value(-gaps)).reshape(len(free), -1) / (4 * step**2)
    np.testing.assert_allclose(
        local.gradient[0, free], (value(axes / 5) - value(-axes / 5)) / (0.4 * step), rtol=2e-5, atol=2e-5
    )
    np.testing.assert_allclose(local.hessian[0][np.ix_(free, free)], hessian, rtol=1e-3, atol=2e-3)


@pytest.mark.parametrize("parts", [(), ("scale", "skew")])
def test_the_reported_likelihood_is_the_integral_of_the_density(parts):
    data = mixed_rows(parts=parts, seed=3)
    fit = fit_observations(data, model_for("st", 4.0, "mle"))
    assert fit.loglik == pytest.approx(integrated_loglik(fit.keys, data), abs=1e-5)


@pytest.mark.parametrize(
    "family, scale", [("st", "scale"), ("sn", "scale"), ("t", "scale"), ("st", "volatility")]
)
def test_the_posterior_has_the_likelihood_and_its_own_gradient(family, scale):
    model = model_for(family, None, "bayes")
    likelihood = model.likelihood(model.taken(mixed_rows(parts=(scale, "skew"))))
    posterior = likelihood.posterior(found := search(likelihood.strategy))
    centre = posterior.positions(found.best.points)
    np.testing.assert_allclose(posterior.points(centre)[:, :-1], found.best.points[:, :-1], atol=1e-6)
    positions = centre + 0.2 * np.random.default_rng(0).normal(size=(3, centre.shape[1]))
    values, gradients = posterior.with_gradient(positions)
    plain = (
        replace(likelihood, model=model_for(family)).jet(posterior.points(positions), np.zeros(3, int)).value
    )
    plain += likelihood.layout.persistence_penalty(positions).value
    np.testing.assert_allclose(values - posterior.log_prior(positions)[0], plain, atol=2e-3)
    for k, step in enumerate(1e-3 * np.eye(centre.shape[1])):  # a smaller one shows the single precision
        slopes = (posterior.log_density(positions + step) - posterior.log_density(positions - step)) / 2e-3
        np.testing.assert_allclose(gradients[:, k], slopes, rtol=5e-3, atol=0.01)


def lung():
    table = oracle.table("lung")
    month = table.time // 30
    upper = (30.0 * month + 30).mask((table.status == 1) & (month > 0))
    return table.assign(floored=table.time.clip(150), start=30 * month, end=upper)


@pytest.mark.parametrize(
    "case, response, options",
    [
        ("right", "time", {"above": "status == 1"}),
        ("left", "floored", {"below": "time < 150"}),
        ("interval", "start", {"up_to": "end"}),
        ("t", "time", {"above": "status == 1", "family": "t", "nu": 5}),
        ("strata", "time", {"above": "status == 1", "scale": "0 + C(sex)"}),
    ],
)
def test_estimates_and_errors_match_survreg(case, response, options):
    fit = skewfit.fit(data=lung(), formula=f"log({response}) ~ age + sex", **{"family": "normal"} | options)
    found = [
        (np.log(e.estimate), e.se / e.estimate) if name == "omega" else (e.estimate, e.se)
        for name, e in fit.estimates.items()
    ]
    np.testing.assert_allclose(
        np.transpose(found), [SURVREG[case]["estimates"], SURVREG[case]["se"]], rtol=2e-6
    )
    assert fit.loglik == pytest.approx(SURVREG[case]["loglik"], abs=1e-5)


def table_of(fit):
    return np.array([[e.estimate, e.se] for e in fit.estimates.values()])


@pytest.mark.parametrize("step", [1e-3, 1e-5, 1e-11])
def test_very_narrow_intervals_give_the_exact_fit(step):
    glass = oracle.table("glass")
    exact, narrow = skewfit.fit(glass), skewfit.fit(glass, rounded=step)
    np.testing.assert_allclose(table_of(narrow), table_of(exact), rtol=2e-4)
    assert narrow.loglik - len(glass) * np.log(step) == pytest.approx(exact.loglik, abs=1e-3)


@pytest.mark.parametrize(
    "name, method", [("glass", "mle"), ("glass", "mple"), ("frontier", "mle"), ("frontier", "mple")]
)
def test_a_scale_and_skew_with_only_an_intercept_give_the_plain_fit(name, method):
    plain = skewfit.fit(oracle.table(name), method=method, draws=0)
    own = skewfit.fit(oracle.table(name), method=method, draws=0, scale="1", skew="1")
    assert own.loglik == pytest.approx(plain.loglik, abs=2e-4) and own.boundary == plain.boundary
    assert np.exp(own.estimates["scale[intercept]"].estimate) == pytest.approx(
        plain.estimates["omega"].estimate, rel=1e-3
    )
    quantiles = [skewfit.density(fit, quantiles=[0.1, 0.9]).columns()["quantile"] for fit in (own, plain)]
    np.testing.assert_allclose(*quantiles, rtol=1e-3)


def test_the_two_posteriors_of_a_plain_model_agree():
    plain, own = (
        skewfit.fit(oracle.table("glass"), method="bayes", draws=6000, **k) for k in ({}, {"scale": "1"})
    )
    for name in ("xi", "alpha"):
        first, second = plain.estimates[name], own.estimates[name]
        np.testing.assert_allclose(
            [first.lower, first.estimate, first.upper],
            [second.lower, second.estimate, second.upper],
            atol=0.3 * first.se,
        )


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("unit", "shift"), [(1e-7, 0.0), (-3e5, 1e9)])
def test_no_change_of_units_matters(seed, unit, shift):
    data = mixed_rows(120, seed, parts=("scale",))
    x = data.x * [1, 1e4] + [0, 2e5]
    moved = replace(data, x=x, parts={"scale": Part(x, data.terms)}).with_bounds(
        np.sort(shift + unit * data.bounds)
    )
    first, second = (fit_observations(own, model_for("st")) for own in (data, moved))
    # The narrow rows' widths have lost digits to the shift, which changes only a constant.
    narrow = np.arange(120) % 6 == 5
    widths = (
        data.weights[narrow]
        @ np.log(np.diff(moved.bounds[narrow]) / np.diff(data.bounds[narrow]) / abs(unit))[:, 0]
    )
    jacobian = data.weights @ data.is_exact * np.log(abs(unit))
    assert second.loglik + jacobian - widths == pytest.approx(first.loglik, abs=1e-3)
    assert second.estimates["scale[x]"].estimate * 1e4 == pytest.approx(
        first.estimates["scale[x]"].estimate, abs=1e-3
    )


def test_a_scale_without_a_constant_is_in_the_users_units():
    data = mixed_rows(censored=False, parts=())
    data = replace(data, y=30 * data.y, parts={"scale": Part(data.x[:, 1:] + 1, ("x",))})
    fit = fit_observations(data, model_for("st", 5.0))
    assert fit.loglik == pytest.approx(integrated_loglik(fit.keys, data), abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_skew_for_each_group_reaches_each_groups_own_maximum(seed):
    """The first group's alpha is infinite, and the other's is not."""
    rng = np.random.default_rng(seed)
    groups = [rng.exponential(size=40), oracle.draw(150, seed, alpha=-1.5, nu=np.inf)[:, 0]]
    alone = [skewfit.fit(y, family="sn", draws=0) for y in groups]
    table = {"y": np.concatenate(groups), "g": ["a"] * 40 + ["b"] * 150}
    joint = skewfit.fit(data=table, y="y", x="g", scale="g", skew="g", family="sn", draws=0)
    assert alone[0].boundary == joint.boundary == ["alpha"]
    assert joint.loglik == pytest.approx(sum(fit.loglik for fit in alone), abs=2e-3)


def test_ties_that_make_a_pole_are_mended_by_the_remedies_offered():
    y = np.maximum(oracle.draw(200, 1, alpha=0)[:, 0], 0.3).round(6)
    with pytest.raises(FitError, match=r"--rounded STEP.*--below"):
        skewfit.fit(y)
    fit = skewfit.fit(y, below=y == 0.3, family="t")
    assert fit.estimates["xi"].lower < 0 < fit.estimates["xi"].upper and not fit.warnings
    counts = np.random.default_rng(0).normal(0.1, 0.6, 400).round()
    assert skewfit.fit(counts, rounded=1, family="normal").estimates["omega"].estimate == pytest.approx(
        0.6, abs=0.05
    )


@pytest.mark.parametrize("method", ["mle", "bayes"])
@pytest.mark.parametrize(
    "table, options, message",
    [
        (
            {"c": lambda t: t.g == "c"},
            {"x": "g", "above": "c"},
            "'g=c' can single out are all censored above",
        ),
        ({"c": lambda t: t.g == "a"}, {"x": "g", "below": "c"}, "all censored below"),
        ({"c": 1}, {"above": "c"}, "every row is censored above"),
        ({"y": lambda t: 1.0 * (t.y > 1)}, {"rounded": 1}, "Too few bins: the rows have 3 distinct limits"),
        ({"y": lambda t: 1.0 * (t.y > 1)}, {"rounded": 1, "family": "normal"}, "do not fix the scale"),
        (
            {"y": lambda t: t.y.round().where(t.g != "c", 2)},
            {"rounded": 1, "x": "g", "scale": "g"},
            "'g=c'.*--scale",
        ),
        ({"g": lambda t: t.g.where(t.index > 0, "d")}, {"x": "g", "scale": "g"}, "'g=d'.*--scale"),
    ],
)
def test_data_without_a_finite_maximum_are_refused(table, options, message, method):
    data = pd.DataFrame({"y": oracle.draw(90, 0)[:, 0], "g": list("abc") * 30}).assign(**table)
    with pytest.raises(FitError, match=message):
        skewfit.fit(data=data, y="y", method=method, **options)


def test_the_empirical_estimates_match_survfit_and_each_other():
    table = lung()
    bounds = np.log(np.c_[table.time, table.time.where(table.status == 2, np.inf)])
    at, below = turnbull(bounds, np.ones(len(bounds)))
    np.testing.assert_allclose([at[:, 0], 1 - below], list(SURVREG["kaplan-meier"].values()), atol=1e-9)
    # Mirrored, the rows take Turnbull's iteration. A limit is then included, so it is moved off its ties.
    bounds[np.isinf(bounds[:, 1]), 0] += 1e-9
    holders, mirrored = turnbull(-bounds[:, ::-1], np.ones(len(bounds)))
    np.testing.assert_allclose(mirrored[::-1][1 : len(below) + 1], 1 - below, atol=1e-5)
    assert np.array_equal(holders[1:, 0], -at[::-1, 0])


def test_simulated_rows_are_censored_as_the_real_ones_were():
    rng = np.random.default_rng(0)
    y, new = rng.normal(size=400), rng.normal(size=(30, 400))

    def recorded(v):
        lower = np.where(v < -1, -np.inf, np.floor(2 * np.minimum(v, 1.5)) / 2)
        return np.stack([lower, np.where(v > 1.5, np.inf, np.ceil(2 * np.maximum(v, -1)) / 2)], axis=-1)

    np.testing.assert_allclose(recensored(recorded(y), new, rng), recorded(new))
    limits = rng.normal(0.7, 1, 400)
    bounds = recensored(np.c_[np.minimum(y, limits), np.where(y > limits, np.inf, y)], new, rng)
    assert ((bounds[..., 0] <= new) & (new <= bounds[..., 1])).all()
    assert np.isinf(bounds[..., 1]).mean() == pytest.approx((y > limits).mean(), abs=0.04)
