"""A model that the package has never heard of gets everything from the interface alone."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import optimize, stats

import skewfit
from skewfit.models.likelihood import Likelihood, Parameter
from skewfit.models.model import Model
from skewfit.models.null_distributions import chi_square
from skewfit.models.symmetric_fits import SymmetricFit
from skewfit.numerics.newton import Quadratic
from skewfit.search.runs import Starts
from tests import oracle


@dataclass(frozen=True)
class Logistic(Model):
    family: str = "logistic"
    title = "logistic"

    def parameter_count(self, p, d):
        return p + 1

    def likelihood(self, observations):
        return LogisticLikelihood.of(self, observations)


class LogisticLikelihood(Likelihood):
    """A point is (beta, log scale)."""

    @property
    def size(self):
        return self.sample.p + 1

    @property
    def parameters(self):
        return [*self.location_parameters(), Parameter("scale", positive=True)]

    def starts(self):
        fit = SymmetricFit.weighted(self.sample, self.sample.row_weights)
        return Starts.of(np.c_[fit.beta.T, -np.log(fit.root)])

    def value_gradient_hessian(self, points, tasks):
        values, weights = self.sample.block(self.owners(tasks))
        weights = np.ones(self.sample.rows) if weights is None else weights
        scale = np.exp(points[:, -1:])
        z = (values[:, -1] - (points[:, None, :-1] @ values[:, :-1])[:, 0]) / scale
        in_z = -np.concatenate([values[:, :-1] / scale[:, None], z[:, None]], axis=1)
        first, second = -np.tanh(z / 2), (np.tanh(z / 2) ** 2 - 1) / 2
        value = (weights * (-z - 2 * np.logaddexp(0, -z) - points[:, -1:])).sum(axis=1)
        gradient = (in_z @ (weights * first)[:, :, None])[:, :, 0]
        hessian = (in_z * (weights * second)[:, None]) @ in_z.mT
        hessian[:, -1] -= gradient
        hessian[:, :-1, -1] -= gradient[:, :-1]
        gradient[:, -1] -= weights.sum(axis=-1)
        return Quadratic.unconstrained(value, gradient, hessian)

    def estimates(self, points):
        unit = self.units.of_y[0, 0]
        return np.c_[points[:, :-1] @ self.units.of_x.T * unit, np.exp(points[:, -1]) * abs(unit)]

    def error_moments(self, points):
        zero, sd = np.zeros(len(points)), self.estimates(points)[:, -1] * np.pi / np.sqrt(3)
        return np.stack([zero, sd, zero, zero + 1.2], axis=1)[:, :, None]

    def shape_keys(self, point):
        return {"scale": float(self.estimates(point)[0, -1])}


def draw(n):
    rng = np.random.default_rng(n)
    x = rng.uniform(0, 50, n)
    return 100 - 0.3 * x + 7 * rng.logistic(size=n), x


def loglik(y, x, intercept, slope, scale):
    return stats.logistic.logpdf(y, intercept + slope * x, scale).sum()


@pytest.mark.parametrize("n", [80, 30_000])
def test_the_fit_is_scipys(n):
    y = draw(n)[0]
    fit, wanted = skewfit.fit(y, family=Logistic()), stats.logistic.fit(y)
    assert [each.estimate for each in fit.estimates.values()] == pytest.approx(wanted, rel=1e-6)
    assert fit.loglik == pytest.approx(stats.logistic.logpdf(y, *wanted).sum())
    assert str(fit).startswith("Logistic fit of y")


def test_standard_errors_approach_those_of_the_expected_information():
    fit = skewfit.fit(draw(30_000)[0], family=Logistic())
    wanted = fit.model["scale"] * np.sqrt(np.array([3, 9 / (3 + np.pi**2)]) / 30_000)
    assert [each.se for each in fit.estimates.values()] == pytest.approx(wanted, rel=0.01)


@pytest.mark.parametrize(("name", "place"), [("beta[x]", 1), ("scale", 2)])
def test_a_profile_ends_where_a_plain_optimiser_says(name, place):
    y, x = draw(80)
    fit = skewfit.fit(y, x, family=Logistic())
    interval = skewfit.profile(fit, name, points=5).interval
    start = np.delete([each.estimate for each in fit.estimates.values()], place)
    for end in (interval.lower, interval.upper):
        best = oracle.maximum(lambda rest, end=end: loglik(y, x, *np.insert(rest, place, end)), start)
        assert 2 * (fit.loglik - best) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-4)


def test_the_bootstrap_agrees_with_resampled_scipy_fits():
    y = draw(80)[0]
    found = skewfit.fit(y, family=Logistic(), bootstrap=1999, seed=1).bootstrap["intervals"]["scale"]
    scales = [stats.logistic.fit(rows)[1] for rows in np.random.default_rng(0).choice(y, (1000, 80))]
    assert list(found.values()) == pytest.approx(np.quantile(scales, [0.025, 0.975]), rel=0.03)


def test_a_comparison_ranks_it_among_the_others():
    y, x = draw(3000)
    result = skewfit.compare(y=y, x=x, family=Logistic()).to_dict()
    best = -optimize.minimize(lambda v: -loglik(y, x, *v), [100, -0.3, 7], method="Nelder-Mead").fun
    assert [fit["family"] for fit in result["fits"]] == ["normal", "t", "sn", "st", "logistic"]
    assert result["fits"][0]["aic"] > result["fits"][-1]["aic"] == pytest.approx(6 - 2 * best)


def test_a_model_names_those_nested_in_it():
    class Wider(Logistic):
        def null_distribution(self, null, d, has_constant):
            return chi_square(1) if null.family == "logistic" else None

    (test,) = skewfit.compare(draw(80)[0], family=[Logistic(), Wider("wider")]).to_dict()["tests"]
    assert (test["null"], test["alternative"], test["p_value"]) == ("logistic", "wider", 1.0)
