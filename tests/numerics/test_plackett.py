"""Plackett's integrals, against closed forms, identities and the cubature."""

import math

import mpmath
import numpy as np
import pytest

import skewfit
from skewfit.numerics import orthant
from skewfit.numerics.plackett import orthants


@pytest.mark.parametrize("nu", [0.3, 5, math.inf])
def test_an_orthant_at_the_origin_has_its_closed_form(nu):
    factor = np.random.default_rng(1).normal(size=(3, 3))
    unit = factor / np.linalg.norm(factor, axis=1, keepdims=True)
    wanted = 1 / 8 + np.arcsin((unit @ unit.T)[np.triu_indices(3, 1)]).sum() / (4 * math.pi)
    assert orthants(factor, np.zeros(3), nu)[0] == pytest.approx(wanted, abs=1e-14)
    # With correlations of a half, it is the chance that one of five independent variables is the largest.
    assert orthants(np.c_[np.eye(4), np.ones(4)], np.zeros(4), nu)[0] == pytest.approx(1 / 5, abs=1e-14)


def test_variables_with_one_common_factor_match_high_precision_quadrature():
    loadings, bounds = np.array([2.0, -0.7, 0.1, 30.0]), np.array([0.3, -1.2, 2.0, 4.0])

    def integrand(x):
        given = (mpmath.ncdf(bound - loading * x) for bound, loading in zip(bounds, loadings, strict=True))
        return mpmath.npdf(x) * mpmath.fprod(given)

    wanted = float(mpmath.quad(integrand, [-12, -4, -1, 0, 0.1, 0.2, 0.3, 1]))
    value, error = orthants(np.c_[np.eye(4), loadings], bounds, math.inf)
    assert abs(value - wanted) < min(error, 1e-13) and error < 1e-7 * value


@pytest.mark.parametrize("nu", [0.5, 4, 300, math.inf])
@pytest.mark.parametrize("n", [3, 4])
def test_both_sides_of_one_bound_add_up_to_the_others_within_the_stated_errors(n, nu):
    rng, flip = np.random.default_rng(n), np.r_[-1, np.ones(n - 1)]
    factors = rng.normal(size=(12, n, n))
    factors[:, :, 0] *= 10.0 ** rng.choice([0, -3, -9], (12, 1))  # so that some are all but singular
    bounds = np.sinh(rng.normal(size=(12, n))) * np.linalg.norm(factors, axis=2)
    below, above = orthants(factors, bounds, nu), orthants(flip[:, None] * factors, flip * bounds, nu)
    others = orthants(factors[:, 1:], bounds[:, 1:], nu)
    misses = np.abs(below[0] + above[0] - others[0])
    assert (misses <= below[1] + above[1] + others[1]).all() and misses.max() < 1e-10


def test_a_skew_t_of_three_variables_agrees_with_the_cubature(monkeypatch):
    Omega = [[1, 0.5, -0.3], [0.5, 2, 0.4], [-0.3, 0.4, 1]]
    trio = skewfit.distribution(Omega=Omega, alpha=[3, -1, 2], nu=4.5)
    points = [[0.5, 0.2, 1.0], [-0.4, 2.0, 0.1]]
    value, error = trio.cdf_with_error(points)
    monkeypatch.setattr(orthant, "_PLACKETT_ERROR", 0.0)
    plain, plain_error = trio.cdf_with_error(points)
    assert (np.abs(value - plain) < plain_error).all() and (error < 1e-10 * value).all()


def test_a_tail_whose_terms_cancel_goes_to_the_cubature():
    bounds = np.array([-9.0, -8.0, -7.0])
    value, error = orthants(np.eye(3), bounds, math.inf)
    assert not error < 1e-6 * value
    wanted = sum(float(mpmath.log(mpmath.ncdf(bound))) for bound in bounds)
    assert orthant.log_orthant(np.eye(3), bounds)[0] == pytest.approx(wanted, rel=1e-10)
