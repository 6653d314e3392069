"""Functions of the parameters, with derivatives in the chart: what a profile pins or a penalty uses."""

from collections.abc import Callable

import numpy as np

from skewfit.models.skew_t.chart import Chart, Point
from skewfit.numerics.arrays import Floats
from skewfit.numerics.jet import Jet

Quantity = Callable[[Chart, Point], Jet]


def location(term: Floats, response: Floats, chart: Chart, at: Point) -> Jet:
    """term' beta response."""
    jet = Jet.constant(at.beta @ response @ term, chart.size)
    jet.gradient[:, chart.B] = (term[:, None] * (response @ at.spread())[:, None]).reshape(len(at.tau), -1)
    return jet


def _through_omega(first: Floats, second: Floats, chart: Chart) -> Jet:
    """first' exp(-S) second, for vectors in whitened coordinates."""
    outer = first[:, :, None] * second[:, None]
    jet = Jet.constant((first * second).sum(axis=1), chart.size)
    jet.gradient[:, chart.S] = -chart.traces(outer)
    jet.hessian[:, chart.S, chart.S] = chart.double_traces((outer + outer.mT) / 2)
    return jet


def dispersion(first: Floats, second: Floats, chart: Chart, at: Point) -> Jet:
    """first' Omega second."""
    spread = at.spread()
    return _through_omega(first @ spread, second @ spread, chart)


def log_scale(response: Floats, chart: Chart, at: Point) -> Jet:
    """log omega of the variable response'y."""
    square = dispersion(response, response, chart, at)
    return square.through(np.log(square.value) / 2, 0.5 / square.value, -0.5 / square.value**2)


def alpha(response: Floats, dual: Floats, chart: Chart, at: Point) -> Jet:
    """alpha of the variable response'y, whose eta is dual'eta."""
    eta = Jet.constant(at.eta @ dual, chart.size)
    eta.gradient[:, chart.h] = at.root @ dual
    square = dispersion(response, response, chart, at)
    omega = np.sqrt(square.value)
    return eta * square.through(omega, 0.5 / omega, -0.25 / omega**3)


def tau(chart: Chart, at: Point) -> Jet:
    jet = Jet.constant(at.tau, chart.size)
    jet.gradient[:, -1] = 1.0
    return jet


def alpha_star_squared(chart: Chart, at: Point) -> Jet:
    slant = at.slant()
    jet = _through_omega(slant, slant, chart)
    jet.gradient[:, chart.h] = 2 * slant
    jet.hessian[:, chart.h, chart.h] = 2 * np.eye(chart.d)
    chart.add_cross(jet.hessian, chart.S, chart.h, -2 * (slant @ chart.basis).transpose(1, 0, 2))
    return jet
