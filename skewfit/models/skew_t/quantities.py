"""Functions of the parameters, with derivatives in the chart: what a profile pins or a penalty uses."""

from collections.abc import Callable

import numpy as np

from skewfit.models.skew_t.parametrization import Parametrization, Point
from skewfit.models.skew_t_family.penalty import penalty_of
from skewfit.numerics.arrays import Floats
from skewfit.numerics.jet import Jet

Quantity = Callable[[Parametrization, Point], Jet]


def location(term: Floats, response: Floats, parametrization: Parametrization, at: Point) -> Jet:
    """term' beta response."""
    jet = Jet.constant(at.beta @ response @ term, parametrization.size)
    jet.gradient[:, parametrization.B] = (term[:, None] * (response @ at.spread())[:, None]).reshape(
        len(at.tau), -1
    )
    return jet


def _through_omega(first: Floats, second: Floats, parametrization: Parametrization) -> Jet:
    """first' exp(-S) second, for vectors in whitened coordinates."""
    outer = first[:, :, None] * second[:, None]
    jet = Jet.constant((first * second).sum(axis=1), parametrization.size)
    jet.gradient[:, parametrization.S] = -parametrization.traces(outer)
    jet.hessian[:, parametrization.S, parametrization.S] = parametrization.double_traces(
        (outer + outer.mT) / 2
    )
    return jet


def dispersion(first: Floats, second: Floats, parametrization: Parametrization, at: Point) -> Jet:
    """first' Omega second."""
    spread = at.spread()
    return _through_omega(first @ spread, second @ spread, parametrization)


def log_scale(response: Floats, parametrization: Parametrization, at: Point) -> Jet:
    """log omega of the variable response'y."""
    square = dispersion(response, response, parametrization, at)
    return square.through(np.log(square.value) / 2, 0.5 / square.value, -0.5 / square.value**2)


def alpha(response: Floats, dual: Floats, parametrization: Parametrization, at: Point) -> Jet:
    """alpha of the variable response'y, whose eta is dual'eta."""
    eta = Jet.constant(at.eta @ dual, parametrization.size)
    eta.gradient[:, parametrization.h] = at.root @ dual
    square = dispersion(response, response, parametrization, at)
    omega = np.sqrt(square.value)
    return eta * square.through(omega, 0.5 / omega, -0.25 / omega**3)


def tau(parametrization: Parametrization, at: Point) -> Jet:
    jet = Jet.constant(at.tau, parametrization.size)
    jet.gradient[:, -1] = 1.0
    return jet


def alpha_star_squared(parametrization: Parametrization, at: Point) -> Jet:
    slant = at.slant()
    jet = _through_omega(slant, slant, parametrization)
    jet.gradient[:, parametrization.h] = 2 * slant
    jet.hessian[:, parametrization.h, parametrization.h] = 2 * np.eye(parametrization.d)
    parametrization.add_cross(
        jet.hessian,
        parametrization.S,
        parametrization.h,
        -2 * (slant @ parametrization.basis).transpose(1, 0, 2),
    )
    return jet


def penalty(parametrization: Parametrization, at: Point, method: str) -> Jet:
    return penalty_of(
        alpha_star_squared(parametrization, at),
        tau(parametrization, at),
        parametrization.d,
        method,
    )
