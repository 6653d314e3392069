import numpy as np
import pytest

from skewfit.inference.fit import maximize
from skewfit.models.observations import Observations
from skewfit.models.registry import model_for
from tests import oracle


@pytest.mark.parametrize(
    ("family", "d", "intercept"), [("st", 1, 1), ("st", 3, 1), ("st", 2, 0), ("sn", 2, 1), ("t", 2, 1)]
)
def test_the_density_is_the_papers_and_the_gradient_its_own(family, d, intercept):
    rng = np.random.default_rng(d)
    x = np.c_[np.ones((40, intercept)), rng.standard_normal(40) + 1]
    data = Observations(oracle.draw(40, d, d=d), x, tuple("abc"[:d]), ("intercept", "x")[1 - intercept :])
    likelihood, found = maximize(data, model_for(family, None, "bayes"))
    posterior = likelihood.posterior(found)
    mode = posterior.positions(found.best.points)
    np.testing.assert_allclose(posterior.positions(posterior.points(mode)), mode, atol=1e-7)
    at = mode + 0.3 * rng.standard_normal((4, mode.shape[1]))
    values, gradients = posterior.with_gradient(at)
    wanted = [oracle.loglik(likelihood.keys(point[None]), data.y, x[:, -1]) for point in posterior.points(at)]
    np.testing.assert_allclose(
        values - posterior.log_prior(at)[0] + likelihood.log_jacobian, wanted, atol=1e-4
    )
    steps = 1e-5 * np.eye(at.shape[1])
    differences = [
        (posterior.log_density(at + step) - posterior.log_density(at - step)) / 2e-5 for step in steps
    ]
    np.testing.assert_allclose(gradients[:, :-1], np.transpose(differences)[:, :-1], atol=1e-4)
    # The slope in nu only steers, and is interpolated more coarsely.
    np.testing.assert_allclose(gradients[:, -1], differences[-1], atol=0.02)
