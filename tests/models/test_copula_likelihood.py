"""The copula's own likelihood, against finite differences, the distribution, and pyvinecopulib."""

import numpy as np
import pytest
import pyvinecopulib
from scipy import stats

from skewfit import distribution
from skewfit.models.copula.likelihood import CopulaLikelihood, Latent, maximize

PSI = np.array([[1, 0.5, -0.2], [0.5, 1, 0.1], [-0.2, 0.1, 1]])


def with_normal_margins(keys):
    return distribution("copula", margins=[{"family": "normal"}] * len(keys["Omega"]), copula=keys)


def scores_with_gaps(latent, n=150):
    scores = with_normal_margins(latent.keys("st")).rvs(n, 1)
    scores[np.random.default_rng(2).random(scores.shape) < 0.15] = np.nan
    return scores


@pytest.mark.parametrize("slants", [[1.5, -0.7, 0.2], [0.01, 6, 3]])
@pytest.mark.parametrize("tau", [0.01, 0.25, 0.8])
def test_the_gradient_matches_finite_differences(slants, tau):
    latent, rng = Latent(PSI, np.array(slants), tau), np.random.default_rng(0)
    likelihood = CopulaLikelihood(scores_with_gaps(latent), rng.uniform(0.5, 2, 150))
    gradient = likelihood.value_and_gradient(latent)[1]
    change = np.triu(rng.normal(size=(3, 3)), 1)
    for place, direction in enumerate([change + change.T, rng.normal(size=3), 0.1]):
        ends = [
            latent._replace(**{latent._fields[place]: latent[place] + h * direction}) for h in (1e-3, -1e-3)
        ]
        up, down = (likelihood.value_and_gradient(end)[0] for end in ends)
        assert np.sum(gradient[place] * direction) == pytest.approx((up - down) / 2e-3, rel=2e-3)


def test_the_value_is_the_density_of_the_present_scores_less_the_penalty():
    latent = Latent(PSI, np.array([1.5, -0.7, 0.2]), 0.2)
    scores, copula, total = scores_with_gaps(latent, 40), with_normal_margins(latent.keys("st")), 0.0
    for row in scores:
        if len(kept := np.flatnonzero(~np.isnan(row))) > 1:
            total += copula.marginal(kept.tolist()).logpdf(row[kept]) - stats.norm.logpdf(row[kept]).sum()
    penalty = np.log1p(3 * copula.latent.alpha_star() ** 2 / 4)
    found = CopulaLikelihood(scores, np.ones(40)).value_and_gradient(latent)[0]
    assert found == pytest.approx(total - penalty, abs=2e-3)


@pytest.mark.parametrize(("family", "theirs"), [("normal", "gaussian"), ("t", "student")])
def test_the_normal_and_t_copulas_match_pyvinecopulib(family, theirs):
    scores = with_normal_margins({"family": "t", "Omega": [[1, 0.6], [0.6, 1]], "nu": 4}).rvs(800, 3)
    ranks, keys = stats.norm.cdf(scores), maximize(scores, np.ones(800), family).keys(family)
    controls = pyvinecopulib.FitControlsBicop(family_set=[getattr(pyvinecopulib.families, theirs)])
    peer = pyvinecopulib.Bicop.from_data(ranks, controls=controls)
    own = [keys["Omega"][0][1], *([keys["nu"]] if family == "t" else [])]
    assert own == pytest.approx(peer.parameters.ravel(), rel=2e-3)

    peer.parameters = np.array(own)[:, None]
    copula = with_normal_margins(keys)
    densities = copula.logpdf(scores) - stats.norm.logpdf(scores).sum(axis=1)
    np.testing.assert_allclose(densities, np.log(peer.pdf(ranks)), atol=1e-6)
    given = copula.given({"y1": scores[0, 0]})
    assert given.cdf(scores[0, 1]) == pytest.approx(peer.hfunc1(ranks[:1])[0], abs=1e-6)


@pytest.mark.parametrize("before", [([1.4, -0.6, 0.25], 0.22), ([-30, 9, 0], 1.0), ([0, 0, 0], 0.0)])
def test_the_value_does_not_depend_on_where_the_search_was_before(before):
    latent = Latent(PSI, np.array([1.5, -0.7, 0.2]), 0.2)
    fresh, used = (CopulaLikelihood(scores_with_gaps(latent), np.ones(150)) for _ in range(2))
    used.value_and_gradient(Latent(PSI, np.array(before[0], dtype=float), before[1]))
    assert used.value_and_gradient(latent)[0] == pytest.approx(fresh.value_and_gradient(latent)[0], abs=1e-6)


def test_the_search_ends_where_the_gradient_vanishes():
    scores, weights = scores_with_gaps(Latent(PSI, np.array([3, -0.7, 1]), 0.25), 400), np.ones(400)
    gradient = CopulaLikelihood(scores, weights).value_and_gradient(maximize(scores, weights, "st"))[1]
    slopes = np.r_[gradient.Psi[np.triu_indices(3, 1)], gradient.slants, gradient.tau]
    assert np.abs(slopes).max() < 0.01
