"""log T(t; 1/kappa), the log of Student's distribution function, with its derivatives.

For t >= 0 and k = 1/kappa degrees of freedom,

    T(-t) = c(kappa) (1 + kappa t²)^(-(k-1)/2) R(t, kappa),
    R(t, kappa) = ∫ exp(-w) (t² + (1 - exp(-2 kappa w))/kappa)^(-1/2) dw  over w > 0.

R is a Mills ratio, smooth on all of t >= 0 and 0 <= kappa <= 1, the normal limit included. So one
Chebyshev series in two variables holds log R to 1e-14, and its derivatives in kappa are series too.
Arguments are a batch: `t` is (members, rows) and `kappa` is (members, 1), at most 1.
`LogTTable` and `log_t_of_score` tabulate `log_t` for the two cases in which that is faster.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from skewfit.numerics.arrays import Floats, blocks
from skewfit.numerics.interpolation import chebyshev_to_powers, evaluate, evaluate_with_slope
from skewfit.numerics.special import soft_log_square

_T_TERMS, _KAPPA_TERMS = 33, 24  # They give 1e-14. `_chebyshev_basis` needs a power of two, plus one.
_BLOCK_VALUES = 2_048  # The basis at so many points fits the processor's cache.
# The series runs in _T_BEND / (_T_BEND + t), and in log(1 + kappa / _KAPPA_BEND). Each bend is about where
# R turns from one kind of behaviour to the other.
_T_BEND = 2.0
_KAPPA_BEND = 0.05
_KAPPA_SPAN = float(np.log1p(1 / _KAPPA_BEND))


class LogT(NamedTuple):
    """The value of log T and its partial derivatives, each (members, rows), with k for kappa."""

    value: Floats
    t: Floats
    tt: Floats
    k: Floats
    tk: Floats
    kk: Floats


def log1p(x: Floats) -> Floats:
    """Return log(1 + x) for x >= 0, by Kahan's ratio. NumPy's own takes twice as long on many processors."""
    u = np.maximum(x + 1, 1 + 3e-16)
    value = np.log(u)
    u -= 1
    value *= np.divide(x, u, out=u)
    return value


def soft_log(x: Floats, kappa: Floats) -> tuple[Floats, Floats, Floats]:
    """Return log(1 + kappa x)/kappa, which is x at kappa = 0, and its two derivatives in kappa."""
    if not kappa.any():
        square = x * x
        return x, -0.5 * square, 2 / 3 * square * x
    safe = np.maximum(kappa, 1e-100)
    product, inverse = safe * x, 1 / safe
    value = log1p(product)
    value *= inverse
    shrunk = x / (1 + product)
    first = shrunk - value
    first *= inverse
    second = np.multiply(shrunk, shrunk, out=shrunk)
    second += 2 * first
    second *= -inverse
    # The differences above cancel once kappa is tiny; only those members pay for the series.
    tiny = np.flatnonzero(kappa[:, 0] < 1e-3)
    if tiny.size:
        u, x = np.minimum(product[tiny], 1.0), x[tiny]
        square = x * x
        if kappa[tiny].any():
            near = u < 2e-3
            first[tiny] = np.where(near, square * (u * (2 / 3 + u * (u * 0.8 - 0.75)) - 0.5), first[tiny])
            second[tiny] = np.where(near, square * x * (2 / 3 + u * (u * 2.4 - 1.5)), second[tiny])
        else:
            first[tiny], second[tiny] = -0.5 * square, 2 / 3 * square * x
    return value, first, second


@cache
def _series() -> Floats:
    """Return the Chebyshev coefficients (kappa term, derivative, t term) of log((_T_BEND + t) R)."""
    t_nodes, kappa_nodes = chebyshev.chebpts1(_T_TERMS), chebyshev.chebpts1(_KAPPA_TERMS)
    t = _T_BEND * (1 - t_nodes) / (1 + t_nodes)
    kappa = _KAPPA_BEND * np.expm1(_KAPPA_SPAN * (kappa_nodes[:, None, None] + 1) / 2)
    spacing = 0.25  # The trapezoid rule in log w converges geometrically.
    w = np.exp(np.arange(-46, 4, spacing))
    ratio = (t[:, None] ** 2 - np.expm1(-2 * kappa * w) / kappa) ** -0.5 @ (spacing * w * np.exp(-w))
    values = np.log((_T_BEND + t) * ratio)
    along_kappa = np.linalg.solve(chebyshev.chebvander(kappa_nodes, _KAPPA_TERMS - 1), values)
    both = np.linalg.solve(chebyshev.chebvander(t_nodes, _T_TERMS - 1), along_kappa.T).T
    series = np.zeros((_KAPPA_TERMS, 3, _T_TERMS))
    for order in range(3):
        series[: _KAPPA_TERMS - order, order] = chebyshev.chebder(both, order, scl=2 / _KAPPA_SPAN)
    return series


@cache
def _series_at_zero() -> Floats:
    return _series().sum(axis=2, keepdims=True)


@cache
def _power_series() -> Floats:
    """Return the series of the value as (kappa term, power), in powers of its variable, the highest first.

    The coefficients fall faster than those of Chebyshev polynomials grow, so this form loses no digits.
    """
    return _series()[:, 0] @ chebyshev_to_powers(_T_TERMS).T


def _kappa_basis(kappa: Floats) -> Floats:
    """Return the Chebyshev polynomials at kappa, along its last axis, which has length 1."""
    position = np.minimum(2 * np.log1p(kappa / _KAPPA_BEND) / _KAPPA_SPAN - 1, 1.0)
    return np.cos(np.arccos(position) * np.arange(_KAPPA_TERMS))


def _at_kappa(series: Floats, kappa: Floats) -> Floats:
    """Return a `series` (kappa term, derivative, any) at each member's kappa: (members, derivative, any)."""
    series = (_kappa_basis(kappa) @ series.reshape(_KAPPA_TERMS, -1)).reshape(-1, *series.shape[1:])
    rate = 1 / (kappa + _KAPPA_BEND)
    series[:, 2] = (series[:, 2] - series[:, 1]) * rate**2
    series[:, 1] *= rate
    return series


def _chebyshev_basis(x: Floats) -> Floats:
    """Return the Chebyshev polynomials (t term, members, rows) at x.

    The identity T[n+j] = 2 T[n] T[j] - T[n-j] doubles their number at each step.
    """
    basis = np.empty((_T_TERMS, *x.shape))
    basis[0], basis[1] = 1.0, x
    known = 1
    while known < _T_TERMS - 1:
        new = basis[known + 1 : 2 * known + 1]
        np.multiply(basis[1 : known + 1], 2 * basis[known], out=new)
        new -= basis[known - 1 :: -1]
        known *= 2
    return basis


def _summed(series: Floats, x: Floats) -> Floats:
    """Return the sums (members, derivative, rows) of each member's series at x, a block at a time."""
    (members, rows), sums = x.shape, np.empty((3, *x.shape)).transpose(1, 0, 2)
    for some in blocks(members, _BLOCK_VALUES // max(rows, 1)):
        for part in blocks(rows, 2 * _BLOCK_VALUES):
            sums[some, :, part] = series[some] @ _chebyshev_basis(x[some, part]).transpose(1, 0, 2)
    return sums


def _log_peak(series: Floats) -> Floats:
    # T(0) = 1/2 fixes the constant, and every Chebyshev polynomial is 1 at t = 0.
    peak = -series.sum(axis=2)
    peak[:, 0] += np.log(_T_BEND / 2)
    return peak


def log_peak(kappa: Floats) -> Floats:
    """Return the log of Student's density at 0, and its two derivatives in kappa, as (members, 3)."""
    return _log_peak(_at_kappa(_series_at_zero(), kappa))


def log_constant(tau: Floats, d: int) -> Floats:
    """Return the log of the d-variate t density at its centre, and its two derivatives in tau = 1/nu.

    tau is (members,), and the result is (members, 3).
    The ratio of gamma functions is a finite product for even d. For odd d it is the next even d's
    product over a scalar t's constant. Neither form cancels as tau falls to 0.
    """
    factors = np.arange(2, d, 2.0)[:, None]
    rates = factors / (1 + tau * factors)
    terms = np.array([np.log1p(tau * factors), rates, -rates * rates]).sum(axis=1)
    if not d % 2:
        return terms.T - [d / 2 * np.log(2 * np.pi), 0, 0]
    damping, rate = 1 / (1 + d * tau), d / (1 + d * tau)
    terms -= np.array([np.log1p(d * tau), rate, -rate * rate]) / 2
    terms[0] -= (d + 1) / 2 * np.log(2 * np.pi)
    value, first, second = log_peak((tau * damping)[:, None]).T
    terms -= [value, first * damping**2, second * damping**4 - 2 * d * first * damping**3]
    return terms.T


def log_t_value(t: Floats, kappa: Floats) -> Floats:
    """Return log T alone, for t of any size. kappa broadcasts to the shape of t."""
    powers = np.moveaxis(_kappa_basis(kappa[..., None]) @ _power_series(), -1, 0)
    size = np.abs(t)
    x = 2 * _T_BEND / (_T_BEND + size) - 1
    tail = np.zeros_like(x)
    for coefficient in powers[:-1]:
        tail += coefficient
        tail *= x
    # T(0) = 1/2 fixes the constant term, since x is 1 there.
    tail -= powers[:-1].sum(axis=0) + np.log(_T_BEND + size) + np.log(2 / _T_BEND)
    tail += (kappa - 1) / 2 * soft_log_square(size, 1.0, kappa)
    return np.where(t > 0, np.log1p(-np.exp(tail)), tail)


def log_t(t: Floats, kappa: Floats) -> LogT:
    """Return log T with its derivatives. Each row costs about the same, and there is nothing to set up."""
    series = _at_kappa(_series(), kappa)
    peak = _log_peak(series)[:, :, None]
    inverse = 1 / (_T_BEND + np.abs(t))
    mills = _summed(series, 2 * _T_BEND * inverse - 1)
    ratio = np.exp(mills[:, 0]) * inverse
    mills += peak

    square = t * t
    soft, soft_k, soft_kk = soft_log(square, kappa)
    power = (kappa - 1) / 2
    tail = mills[:, 0] + np.log(inverse) + power * soft
    tail_k = mills[:, 1] + 0.5 * soft + power * soft_k
    tail_kk = mills[:, 2] + soft_k + power * soft_kk

    upper = t > 0
    mass = np.exp(np.maximum(tail, -700.0))  # Subnormal numbers are slow.
    by_tail = np.where(upper, mass / (mass - 1), 1.0)  # This is d log T / d tail.
    damping = 1 / (1 + kappa * square)
    slope = np.abs(by_tail) * damping / ratio
    in_kappa = by_tail * tail_k
    density_k = peak[:, 1] - 0.5 * soft - (1 + kappa) / 2 * soft_k
    return LogT(
        value=np.where(upper, np.log1p(-mass), tail),
        t=slope,
        tt=-slope * ((1 + kappa) * t * damping + slope),
        k=in_kappa,
        tk=slope * (density_k - in_kappa),
        kk=by_tail * tail_kk + in_kappa * (tail_k - in_kappa),
    )


_CELL_WIDTH = 1 / 96  # It is in asinh(t). The tests hold the table to `log_t` at this width.
_NODES = (1 + chebyshev.chebpts1(6)) / 2
# Values are summed over millions of rows and compared; second derivatives only steer.
_DEGREES = {"value": 5, "t": 4, "tt": 2, "k": 4, "tk": 2, "kk": 2}
_FITTERS = [np.linalg.pinv(np.vander(_NODES, _DEGREES[part] + 1)) for part in LogT._fields]


class LogTTable:
    """`log_t` for many rows at one kappa, from polynomial pieces in asinh(t).

    On 16,000 rows it takes 0.39 ms where `log_t` takes 1.3 ms, once the table is built.
    It assumes |t| <= `largest_t`, and does not check that.
    """

    def __init__(self, kappa: float, largest_t: float) -> None:
        self._half = int(np.arcsinh(largest_t) / _CELL_WIDTH) + 2
        t = np.sinh((np.arange(-self._half, self._half) + _NODES[:, None]) * _CELL_WIDTH)
        exact = log_t(t.reshape(1, -1), np.array([[kappa]]))
        self._pieces = [fitter @ part.reshape(t.shape) for fitter, part in zip(_FITTERS, exact, strict=True)]

    def __call__(self, t: Floats) -> LogT:
        position = np.arcsinh(t) / _CELL_WIDTH
        floor = np.floor(position)
        position -= floor
        cell = floor.astype(np.intp) + self._half
        return LogT(*(evaluate(piece, cell, position) for piece in self._pieces))


# `log_t_of_score` serves the samplers, whose members each have their own kappa, to about 1e-6. On 16,000
# values it takes 0.16 ms where `log_t` takes 1.3 ms.
#
# The argument is the score z = sign(t) sqrt(log(1 + kappa t²)/kappa), in which log T is nearly log Φ for
# every kappa. It is cubic in z on each cell of a grid, with coefficients that are Chebyshev series in kappa.

# The grid ends at z = 7, where log T is 0 to 1e-11. The width and the degree in kappa give about 1e-6.
_LOWEST_SCORE, _SCORE_WIDTH, _SCORE_CELLS = -16.0, 0.25, 92
_DEGREE = 15


@cache
def _score_series() -> tuple[Floats, Floats]:
    """Return the series in kappa of each cell's cubic, and of a line through its derivative in kappa.

    They are (4, kappa term, cells) and (2, kappa term, cells), the lowest power first.
    """
    nodes = (1 + chebyshev.chebpts1(4)) / 2
    z = _LOWEST_SCORE + _SCORE_WIDTH * (np.arange(_SCORE_CELLS) + nodes[:, None]).reshape(1, -1)
    places = chebyshev.chebpts1(_DEGREE + 1)
    kappa = (1 + places[:, None]) / 2
    t = np.sign(z) * np.sqrt(np.expm1(kappa * z * z) / kappa)
    values = log_t(t, kappa).value.reshape(len(kappa), 4, _SCORE_CELLS)
    cubics = np.linalg.inv(np.vander(nodes, increasing=True)) @ values
    # The first cell is continued outwards, where log T is -z²/2 and a slowly changing rest. The last is 0.
    cubics[:, 2, 0], cubics[:, 3, 0], cubics[:, :, -1] = -(_SCORE_WIDTH**2) / 2, 0.0, 0.0
    series = chebyshev.chebfit(places, cubics.reshape(len(kappa), -1), _DEGREE).reshape(-1, 4, _SCORE_CELLS)
    slopes = np.concatenate([2 * chebyshev.chebder(series), np.zeros((1, 4, _SCORE_CELLS))])
    lines = np.stack([slopes[:, 0], slopes[:, 1:].sum(axis=1)])
    return np.ascontiguousarray(series.transpose(1, 0, 2)), lines


def log_t_of_score(z: Floats, kappa: Floats, slopes: bool) -> tuple[Floats, ...]:
    """Return log T, and with `slopes` its derivatives in z and in kappa, each (members, rows) as z is.

    kappa is (members,), and at most 1.
    """
    basis = np.cos(np.arccos(2 * kappa[:, None] - 1) * np.arange(_DEGREE + 1))
    position = (z - _LOWEST_SCORE) / _SCORE_WIDTH
    start = np.fmax(position, 0)  # a position off the grid gets the nearest cell, and NaN the first
    np.floor(np.fmin(start, _SCORE_CELLS - 1, out=start), out=start)
    cells, u = start.astype(np.intp), position - start
    cells += _SCORE_CELLS * np.arange(len(kappa))[:, None]
    series, lines = _score_series()
    cubics = (basis @ series).reshape(4, -1)[::-1]
    if not slopes:
        return (evaluate(cubics, cells, u),)
    value, slope = evaluate_with_slope(cubics, cells, u)
    start, rise = (part.take(cells) for part in basis @ lines)
    return value, slope / _SCORE_WIDTH, start + rise * u
