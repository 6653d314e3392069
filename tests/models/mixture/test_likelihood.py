"""A mixture's penalised likelihood, its search and its estimates."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

import skewfit
from skewfit.distributions.ensemble import LoopedEnsemble
from skewfit.models.mixture.penalties import cell_widths
from skewfit.models.observations import Observations
from skewfit.models.registry import model_for
from tests import oracle

FAITHFUL = oracle.table("faithful")


def likelihood_of(y, family="st", components=2, weights=None):
    names = tuple("abc"[: y.shape[1]])
    data = Observations(y, np.ones((len(y), 1)), names, ("intercept",), weights)
    return model_for(family, components=components).checked_likelihood(data)


def two_groups(rows, d, seed=0):
    rng = np.random.default_rng(seed)
    return np.r_[rng.normal(size=(rows, d)), 4 + rng.gamma(2, size=(rows, d))]


def scales(fit):
    return np.sqrt([np.diag(each["Omega"]) for each in fit.model["components"]])


def codes(fit):
    return fit.to_dict()["warning_codes"]


@pytest.mark.parametrize(
    ("family", "components", "d", "decimals"),
    [("st", 2, 1, 9), ("st", 3, 2, 0), ("t", 2, 3, 0), ("sn", 2, 2, 9), ("st", 1, 2, 0), ("cauchy", 2, 1, 0)],
)
def test_derivatives_match_finite_differences(family, components, d, decimals):
    weights = np.random.default_rng(1).uniform(0.2, 1, 80)
    own = likelihood_of(two_groups(40, d).round(decimals), family, components, weights)
    assert bool(own.sample.extras) == (decimals == 0)
    point = own.starts().points[:1]

    def values(steps):
        return own.value_gradient_hessian(
            own.move(point.repeat(len(steps), 0), steps), np.zeros(len(steps), int)
        )

    local, free = values(np.zeros((1, own.size))), np.setdiff1d(range(own.size), own.fixed_coordinates())
    steps = 1e-4 * np.eye(own.size)[free]
    slopes = (values(steps).value - values(-steps).value) / 2e-4
    np.testing.assert_allclose(local.gradient[0, free], slopes, atol=1e-4)
    sums, differences = ((steps[:, None] + sign * steps).reshape(-1, own.size) for sign in (1, -1))
    bends = values(sums).value + values(-sums).value - values(differences).value - values(-differences).value
    np.testing.assert_allclose(local.hessian[0][np.ix_(free, free)].ravel(), bends / 4e-8, atol=1e-3)


def test_many_rows_with_a_few_ties_give_what_their_weighted_values_do():
    """The long sample takes log T from a table, and picks out its tied rows. The short one does neither."""
    y = two_groups(30, 2)
    y[:4, 0] = y[:4, 0].round()[0]
    short = likelihood_of(y)
    tied = short.sample.values[0, 3:].any(axis=0)
    counts, point = np.where(tied, 1, 200), short.starts().points[:1]
    padded = np.r_[np.flatnonzero(tied).repeat(6), np.flatnonzero(~tied)]
    weights = np.where(tied, 1 / 6, 200)[padded]
    samples = [
        replace(short.sample, values=short.sample.values.repeat(counts, axis=2), weights=None),
        replace(short.sample, values=short.sample.values[:, :, padded], weights=weights[None]),
    ]
    found, wanted = (
        replace(short, sample=own).value_gradient_hessian(point, np.zeros(1, int)) for own in samples
    )
    np.testing.assert_allclose(found.value, wanted.value, rtol=1e-12)
    np.testing.assert_allclose(found.gradient, wanted.gradient, atol=1e-7)
    np.testing.assert_allclose(found.hessian, wanted.hessian, atol=1e-6 * np.abs(wanted.hessian).max())


def test_each_task_has_its_own_rows_and_weights():
    own = likelihood_of(two_groups(30, 2).round(1))
    rng, points = np.random.default_rng(2), own.starts().points[:3]
    values = np.stack([own.sample.values[0][:, rng.permutation(own.sample.rows)] for _ in range(3)])
    weights = rng.integers(0, 3, (3, own.sample.rows)).astype(float)
    tasks = np.array([2, 0, 1])
    batch = replace(own, sample=replace(own.sample, values=values, weights=weights))
    together = batch.value_gradient_hessian(points, tasks)
    for member, task in enumerate(tasks):
        repeated = values[[task]].repeat(weights[task].astype(int), axis=2)
        alone = replace(own, sample=replace(own.sample, values=repeated, weights=None))
        expected = alone.value_gradient_hessian(points[[member]], np.zeros(1, int))
        for part in ("value", "gradient", "hessian"):
            np.testing.assert_allclose(getattr(together, part)[member], getattr(expected, part)[0], atol=1e-8)


@pytest.mark.parametrize("family", ["st", "sn", "t", "normal", "sc"])
def test_the_loglik_is_that_of_the_saved_model_and_the_criteria_count_free_parameters(family):
    fit = skewfit.fit(FAITHFUL[:100], family=family, components=2)
    each = [[oracle.loglik(own, [row]) for row in FAITHFUL[:100].values] for own in fit.model["components"]]
    rows = special.logsumexp(each, b=np.array(fit.model["proportions"])[:, None], axis=0)
    assert fit.loglik == pytest.approx(rows.sum(), abs=1e-7)
    free = {"st": 16, "sn": 15, "t": 12, "normal": 11, "sc": 15}[family]
    assert fit.bic == pytest.approx(free * np.log(100) - 2 * fit.loglik)


def test_the_penalty_is_the_documented_one():
    fit = skewfit.fit(two_groups(60, 2), components=2)
    root, total = fit._fit.likelihood.units.of_y, np.log1p(fit.estimates["nu"].estimate / 30)
    for proportion, own in zip(fit.model["proportions"], fit.errors.components, strict=True):
        total += 1.5 * np.log1p(own.alpha_star() ** 2 / 2) - np.log(2 * proportion)
        total += 2 * np.linalg.slogdet(np.eye(2) + root.T @ root @ np.linalg.inv(own.frame.Omega) / 10)[1]
    assert fit.loglik - fit.penalized_loglik == pytest.approx(total)


@pytest.mark.parametrize(("name", "y"), [("glass", "strength"), ("ais", ["BMI", "LBM"]), ("frontier", None)])
def test_one_component_is_nearly_the_mple_fit(name, y):
    mixture, single = (
        skewfit.fit(oracle.table(name), y=y, **how) for how in ({"components": 1}, {"method": "mple"})
    )
    assert mixture.loglik == pytest.approx(single.loglik, abs=0.1)
    for ours, theirs in zip([*mixture.estimates.values()][1:-1], single.estimates.values(), strict=False):
        assert ours.estimate == pytest.approx(theirs.estimate, abs=0.15 * theirs.se)
        assert ours.se == pytest.approx(theirs.se, rel=0.1)


def test_normal_components_agree_with_plain_em():
    y, memberships = FAITHFUL.waiting.to_numpy(), np.array([FAITHFUL.waiting < 67, FAITHFUL.waiting >= 67])
    for _ in range(200):
        counts = memberships.sum(axis=1, keepdims=True)
        means = memberships @ y[:, None] / counts
        sds = np.sqrt((memberships * (y - means) ** 2).sum(axis=1, keepdims=True) / counts)
        memberships = special.softmax(np.log(counts) + stats.norm.logpdf(y, means, sds), axis=0)
    fit = skewfit.fit(y, family="normal", components=2)
    expected = np.c_[counts / len(y), means, sds].ravel()
    np.testing.assert_allclose([each.estimate for each in fit.estimates.values()], expected, rtol=0.015)


@pytest.mark.parametrize(("d", "count", "rows"), [(1, 2, 1500), (2, 3, 900), (3, 2, 4000)])
def test_a_simulated_mixture_is_recovered(d, count, rows):
    components = [
        {
            "xi": np.full(d, 7.0 * k),
            "Omega": (np.eye(d) + 1) / (2 + k),
            "alpha": np.resize([3, -2], d) * (-1) ** k,
            "nu": 6,
        }
        for k in range(count)
    ]
    proportions = np.arange(2, count + 2) / np.arange(2, count + 2).sum()
    truth = skewfit.distribution("mixture", proportions=proportions, components=components)
    fit, expected = skewfit.fit(truth.rvs(rows, 3), components=count), []
    for proportion, own in zip(proportions, components, strict=True):
        pairs = own["Omega"][np.triu_indices(d)]
        expected += [proportion, *own["xi"], *(np.sqrt(pairs) if d == 1 else pairs), *own["alpha"]]
    errors = [
        (e.estimate - true) / e.se for e, true in zip(fit.estimates.values(), [*expected, 6], strict=True)
    ]
    assert np.abs(errors).max() < 3.5 and 0.4 < np.std(errors) < 1.6
    assert not fit.warnings


def test_order_units_and_weights_change_nothing():
    y = FAITHFUL.to_numpy()[:150]
    fit = skewfit.fit(y, components=3)
    assert skewfit.fit(np.random.default_rng(0).permutation(y), components=3).model == fit.model
    moved = skewfit.fit(y[:, ::-1] * [-1e5, 1e-5] + [3, 0.002], components=3)
    assert (moved.loglik, moved.penalized_loglik) == pytest.approx(
        (fit.loglik, fit.penalized_loglik), abs=1e-4
    )
    distinct, counts = np.unique(y, axis=0, return_counts=True)
    weighted = skewfit.fit(np.r_[distinct, [[99, 99]]], weights=np.r_[counts, 0], components=3)
    assert weighted.penalized_loglik == pytest.approx(fit.penalized_loglik, abs=1e-6)
    for own in (fit, moved):
        assert np.all(np.diff([each.marginal(0).ppf(0.5) for each in own.errors.components]) > 0)


def test_groups_keep_their_own_scales_however_far_apart_or_unequal():
    rng = np.random.default_rng(4)
    groups = [rng.normal(size=100), 9 + 1e-3 * rng.normal(size=100), 1e6 + rng.normal(size=100)]
    fit = skewfit.fit(np.concatenate(groups), family="normal", components=3)
    np.testing.assert_allclose(scales(fit)[:, 0], np.std(groups, axis=1), rtol=0.02)
    assert not fit.warnings


def test_a_cell_is_the_step_of_rounded_values_or_the_room_of_a_lump():
    rounded = np.repeat([0.1, 0.2, 0.3, 0.4, 1.0, 1.1], [5, 29, 7, 7, 30, 30])
    np.testing.assert_allclose(cell_widths(rounded, None), 0.1)
    spread = np.arange(1.0, 101)
    for lump, expected in ((0.0, 19), (-500.0, 19), (50.5, 9)):
        widths = cell_widths(np.r_[spread, np.full(21, lump)], None)
        assert not widths[:100].any() and widths[100] == pytest.approx(expected, abs=1.5 + 5 * (lump < 0))


@pytest.mark.parametrize("family", ["st", "normal"])
def test_no_component_collapses_onto_a_lump(family):
    rng = np.random.default_rng(5)
    for y in (np.r_[rng.normal(size=210), np.full(90, 0.3)], np.r_[rng.gamma(2, size=210), np.zeros(90)]):
        fit = skewfit.fit(y, family=family, components=2)
        assert scales(fit).min() > 0.1 * y.std()
        assert all(abs(each["alpha"][0]) < 10 for each in fit.model["components"])
    apart = skewfit.fit(
        np.r_[10 + rng.normal(size=200), np.zeros(50)], family=family, components=2, allow="missing-code"
    )
    assert "tied-component" in codes(apart) and scales(apart).min() > 0.3


def test_coarse_rounding_does_not_pass_for_groups():
    y = np.round(2 * np.random.default_rng(6).normal(size=5000))
    assert len(skewfit.fit(y, components="auto").model["components"]) == 1


def test_alpha_stays_finite_at_an_edge():
    sample = oracle.table("frontier").iloc[:, 0].to_numpy()
    fit = skewfit.fit(np.r_[sample, 20 - sample], components=2)
    assert [2 < abs(each["alpha"][0]) < 20 for each in fit.model["components"]] == [True, True]
    assert all(np.isfinite(each.se) for each in fit.estimates.values())


def test_rows_on_an_exact_line_are_a_pole_and_never_an_estimate():
    rng = np.random.default_rng(1)
    y = np.r_[rng.normal(size=(40, 2)), rng.normal(size=(60, 1)) * [1, 1]]
    fit = skewfit.fit(y, family="normal", components=2)
    assert "exactly on a line" in fit.warnings[codes(fit).index("pole")]
    assert min(np.linalg.eigvalsh(each["Omega"])[0] for each in fit.model["components"]) > 1e-3


@pytest.mark.parametrize("family", ["st", "normal"])
def test_the_fast_ensemble_agrees_with_each_member(family):
    fit = skewfit.fit(FAITHFUL[:120], family=family, components=2)
    values = np.array([each.estimate for each in fit.estimates.values()]) * [[1.0], [1.001]]
    members = fit.options.ensemble(fit.model, list(fit.estimates), values, False)
    fast = members.affine(np.array([[3.0, -1.0]]), np.zeros(1))
    plain, levels = LoopedEnsemble(fast.distributions), np.array([1e-6, 0.05, 0.4, 0.9])
    for upper in (False, True):
        with_ends = np.r_[0, levels, 1][:, None, None]
        np.testing.assert_allclose(
            fast.quantiles(with_ends, upper), plain.quantiles(with_ends, upper), rtol=1e-8
        )
        np.testing.assert_allclose(fast.shortfalls(levels, upper), plain.shortfalls(levels, upper), rtol=1e-7)


def test_the_bootstrap_matches_components_whose_medians_trade_places():
    rng = np.random.default_rng(7)
    first = rng.normal(size=100)
    y = np.c_[np.r_[first, first], np.r_[rng.normal(size=100), 9 + rng.normal(size=100)]]
    fit = skewfit.fit(y, family="t", components=2, bootstrap=60, seed=1)
    assert fit.bootstrap["failed"] == 0
    for name in ("xi[1,y2]", "xi[2,y2]", "proportion[1]"):
        ends, own = fit.bootstrap["intervals"][name], fit.estimates[name]
        assert ends["lower"] < own.estimate < ends["upper"]
        assert ends["upper"] - ends["lower"] == pytest.approx(own.upper - own.lower, rel=0.5)


@pytest.mark.parametrize(
    ("draw", "expected"),
    [
        (lambda rng: oracle.draw(300, rng)[:, 0], {"extra-component", "one-hump"}),
        (lambda rng: rng.uniform(size=500), {"one-hump"}),
        (lambda rng: np.r_[rng.normal(size=300), 8 * rng.normal(size=150)], {"one-hump"}),
        (lambda rng: np.r_[rng.normal(size=200), 40 + rng.normal(size=5)], {"small-component"}),
    ],
    ids=["one skew t", "flat top", "two scales", "five strays"],
)
def test_components_that_are_no_groups_are_warned_of(draw, expected):
    assert expected <= set(codes(skewfit.fit(draw(np.random.default_rng(8)), components=2)))


def test_overlap_is_warned_of_by_the_rows_that_would_be_lost():
    rng = np.random.default_rng(9)
    for gap, is_warned in ((1.2, True), (4, False)):
        y = np.r_[rng.normal(size=500), gap + rng.normal(size=500)]
        assert ("overlap" in codes(skewfit.fit(y, family="normal", components=2))) == is_warned
