"""The methods that SciPy's frozen distributions have, against SciPy and against identities."""

import math

import numpy as np
import pytest
from scipy import stats

import skewfit
from skewfit import InputError, distribution
from tests import oracle

PEERS = [
    (distribution("sn", xi=2, omega=3, alpha=-4), stats.skewnorm(-4, 2, 3)),
    (distribution("t", xi=-1, omega=0.01, nu=5), stats.t(5, -1, 0.01)),
    (distribution("pearson2", xi=1, omega=2, alpha=0, nu=1.5), stats.beta(3, 3, -1, 4)),
]


@pytest.mark.parametrize(("ours", "theirs"), PEERS, ids=["sn", "t", "bounded"])
def test_each_method_gives_what_scipys_does(ours, theirs):
    for name, arguments in {"median": (), "interval": ([0.5, 0.99],), "support": (), "entropy": ()}.items():
        np.testing.assert_allclose(getattr(ours, name)(*arguments), getattr(theirs, name)(*arguments), 1e-8)
    for moments in ("mv", "v", "ksm"):
        np.testing.assert_allclose(ours.stats(moments=moments), theirs.stats(moments=moments), atol=1e-9)
    lb, ub = theirs.ppf([0.1, 0.7])
    for keywords in ({}, {"func": math.cos, "lb": lb, "ub": ub}, {"ub": lb, "conditional": True}):
        assert ours.expect(**keywords) == pytest.approx(theirs.expect(**keywords), rel=1e-6)


@pytest.mark.parametrize(("alpha", "nu"), [(3, 1.2), (-1e9, 4), (0.5, math.inf)])
def test_expectations_hold_in_heavy_tails_and_at_an_edge(alpha, nu):
    st = distribution(xi=5, alpha=alpha, nu=nu)
    assert st.expect() == pytest.approx(st.mean(), rel=1e-8)
    assert st.expect(lb=st.isf(1e-12), conditional=True) == pytest.approx(st.expected_shortfall(1e-12, True))


def test_an_expectation_finds_a_narrow_component_and_is_nan_without_a_limit():
    parts = [{"family": "normal"}, {"family": "normal", "xi": 50, "omega": 1e-3}]
    assert distribution("mixture", proportions=[0.98, 0.02], components=parts).expect() == pytest.approx(1)
    assert math.isnan(distribution("cauchy").expect())
    assert math.isnan(distribution(alpha=2, nu=0.3).expect())
    assert math.isnan(distribution(alpha=2, nu=4).expect(lambda y: y**4))
    assert distribution("cauchy").entropy() == pytest.approx(math.log(4 * math.pi))


@pytest.mark.parametrize("keys", [{"nu": 3}, {"family": "sn"}, {"family": "pearson7", "M": 5, "nu": 2}])
def test_several_variables_have_a_joint_entropy_and_summaries_of_each(keys):
    trio = distribution(Omega=[[4, 1, 0], [1, 1, 0.3], [0, 0.3, 2]], alpha=[3, -1, 2], **keys)
    logs = trio.logpdf(trio.rvs(100_000, 1))
    assert trio.entropy() == pytest.approx(-logs.mean(), abs=3 * stats.sem(logs))
    lower, upper = trio.interval([0.5, 0.9])
    assert trio.marginal(2).cdf([lower[1, 2], trio.median()[2], upper[0, 2]]) == pytest.approx(
        [0.05, 0.5, 0.75]
    )
    with pytest.raises(InputError, match="Take a marginal"):
        trio.expect()


def test_impossible_arguments_are_refused():
    st = distribution(alpha=1, nu=5)
    for call in (lambda: st.interval(95), lambda: st.stats("mean"), lambda: st.expect(lb=1, ub=0)):
        with pytest.raises(InputError):
            call()


@pytest.mark.parametrize("name", ["glass", "frontier"])
def test_a_fits_distribution_is_the_one_that_the_commands_answer_from(name, tmp_path):
    fit = skewfit.fit(oracle.table(name))
    fit.save(tmp_path / "fit.json")
    wanted = skewfit.density(fit, quantiles=[0.01, 0.5]).table()["quantile"]
    for own in (fit.distribution, distribution(fit), skewfit.load(tmp_path / "fit.json").distribution):
        np.testing.assert_allclose(own.ppf([0.01, 0.5]), wanted, rtol=1e-5)
    is_the_maximum = np.isclose(distribution(**fit.model).ppf(0.01), wanted[0])
    assert is_the_maximum == (name == "glass")


def test_an_average_over_the_posterior_has_the_moments_and_mode_of_its_density():
    pair = skewfit.fit(oracle.table("ais"), y="BMI,LBM", family="sn", method="bayes", draws=100).distribution
    total = pair.affine([2, 1], a=[3])
    assert total.mean() == pytest.approx(3 + pair.mean() @ [2, 1]) == pytest.approx(total.expect(), rel=1e-5)
    assert total.var() == pytest.approx(pair.cov() @ [2, 1] @ [2, 1])
    assert total.var() == pytest.approx(total.expect(lambda y: y * y) - total.mean() ** 2, rel=1e-2)
    assert total.pdf(total.mode() + np.array([-0.3, 0, 0.3])).argmax() == 1


def test_a_fit_without_one_sound_distribution_is_refused_or_warned_of():
    with pytest.raises(InputError, match=r"fit\.predict"):
        distribution(skewfit.fit(oracle.table("ais"), y="Wt", x="Ht", family="t"))
    edge = skewfit.fit(oracle.table("frontier"), draws=0)
    with pytest.warns(skewfit.SkewfitWarning, match="frontier-model"):
        assert distribution(edge).is_near_frontier
    with pytest.raises(InputError, match=r"\*\*fit\.model"):
        distribution(skewfit.match(skewness=1, kurtosis=4), nu=3)
