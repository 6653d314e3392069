"""The line integrals for a bivariate skew t's quadrant, against the cubature and against identities."""

import math

import numpy as np
import pytest

import skewfit
from skewfit.numerics.orthant import log_quadrants

SHAPES = [
    (0.6, [3, -1], 4.5),
    (-0.9, [0, 0], 0.4),
    (0.999, [-20, 5], 2),
    (0.2, [0, -6], math.inf),
    (-0.4, [1e8, 3e7], 11),
]


def pair(correlation, alpha, nu):
    return skewfit.distribution(Omega=[[1, correlation], [correlation, 1]], alpha=alpha, nu=nu)


def quadrants(distribution, points):
    return log_quadrants(points, distribution.frame.cholesky, distribution.slant.whitened, distribution.nu)


# The cubature takes seconds on the sharper shapes, which the next test covers.
@pytest.mark.parametrize("shape", [SHAPES[0], SHAPES[1], SHAPES[3]])
def test_quadrants_agree_with_the_cubature(shape, monkeypatch):
    monkeypatch.setattr("skewfit.numerics.orthant._PLACKETT_ERROR", 0.0)
    distribution = pair(*shape)
    points = np.r_[distribution.rvs(2, random_state=1), [[0.0, 0.7]]]
    value, error = quadrants(distribution, points)
    plain, plain_error = np.exp([distribution._orthant(point, 1) for point in points]).T
    assert (error < value + math.log(1e-6)).all()
    assert (np.abs(np.exp(value) - plain) < plain_error + np.exp(error)).all()


@pytest.mark.parametrize("shape", SHAPES)
def test_opposite_quadrants_differ_by_the_margins_within_their_stated_errors(shape):
    distribution, rng = pair(*shape), np.random.default_rng(2)
    points = np.r_[distribution.rvs(40, rng), np.sinh(3 * rng.standard_normal((20, 2))), np.eye(2), [[0, 0]]]
    below, below_error = np.exp(quadrants(distribution, points))
    above, above_error = np.exp(quadrants(distribution.affine(-np.eye(2)), -points))
    margins = distribution.marginal(0).cdf(points[:, 0]) - distribution.marginal(1).sf(points[:, 1])
    misses = np.abs(np.nan_to_num(below) - np.nan_to_num(above) - margins)
    assert (misses < below_error + above_error + 1e-12 * np.abs(margins) + 1e-15).all()
    assert misses.max() < 1e-10


def test_a_far_quadrant_of_independent_variables_is_the_product_of_their_tails():
    distribution, points = pair(0, [2, 0], math.inf), np.array([[-3.0, -30.0], [-12.0, 1.0], [5.0, -200.0]])
    wanted = sum(distribution.marginal(k).logcdf(points[:, k]) for k in (0, 1))
    np.testing.assert_allclose(quadrants(distribution, points)[0], wanted, rtol=1e-10)


def test_a_quadrant_whose_terms_cancel_goes_to_the_cubature():
    distribution, point = pair(0.3, [1e6, 1e6], 3), np.array([1e-9, 1e-9])
    value, error = quadrants(distribution, point[None])
    assert not error < value + math.log(1e-5)
    assert distribution.logcdf(point) == distribution._orthant(point, 1)[0]
