"""Reference values worked out by other routes than the package's, and the example models."""

import math
from itertools import pairwise
from pathlib import Path

import mpmath as mp
import numpy as np
import yaml
from scipy import integrate, special, stats

ROOT = Path(__file__).parents[2]
MODELS = {path.stem: yaml.safe_load(path.read_text()) for path in sorted(ROOT.glob("configs/models/*.yaml"))}


def mp_t_cdf(x, nu):
    if nu == math.inf:
        with mp.extradps(30):
            return mp.ncdf(x)
    x, nu = mp.mpf(x), mp.mpf(nu)
    with mp.extradps(30):
        tail = mp.betainc(nu / 2, 0.5, 0, nu / (nu + x * x), regularized=True) / 2
        return tail if x < 0 else 1 - tail


def mp_skew_t_pdf(x, alpha, nu):
    x = mp.mpf(x)
    if nu == math.inf:
        return 2 * mp.npdf(x) * mp.ncdf(alpha * x)
    nu = mp.mpf(nu)
    symmetric = (1 + x * x / nu) ** (-(nu + 1) / 2) / mp.sqrt(nu) / mp.beta(nu / 2, 0.5)
    return 2 * symmetric * mp_t_cdf(alpha * x * mp.sqrt((nu + 1) / (nu + x * x)), nu + 1)


def mp_skew_t_cdf(x, alpha, nu):
    """By the polar angle, with the points of division chosen to suit the integrand."""
    x, alpha = mp.mpf(x), mp.mpf(alpha)

    def survival(u):
        square = x * x * (1 + u * u)
        return mp.exp(-square / 2) if nu == math.inf else (1 + square / nu) ** (-mp.mpf(nu) / 2)

    def beyond(a):
        size, top = mp.sqrt(1 + a * a), survival(a)
        rate = (x * size) ** 2 / (1 + (x * size) ** 2 / nu)
        cuts = sorted({0, mp.inf, *(mp.mpf(30) ** k / (1 + rate) for k in range(-1, 9))})
        return (
            top
            / size
            * mp.quad(lambda s: survival(a + size * s) / top * size**2 / (1 + (a + size * s) ** 2), cuts)
        )

    lower = beyond(alpha) / mp.pi if alpha >= 0 else 2 * mp_t_cdf(-abs(x), nu) - beyond(-alpha) / mp.pi
    return lower if x <= 0 else lower + (2 * mp.fsub(mp_t_cdf(x, nu), 0.5, exact=True))


def one_factor_model(delta):
    """Omega and alpha of δ|U₀| + sqrt(1 - δ²) U with independent U: the paper's transformation method."""
    delta = np.asarray(delta, dtype=float)
    slope = delta / np.sqrt(1 - delta**2)
    alpha = slope / np.sqrt(1 - delta**2) / np.sqrt(1 + slope @ slope)
    return {"Omega": np.outer(delta, delta) + np.diag(1 - delta**2), "alpha": alpha}


def one_factor_logcdf(z, delta, nu=math.inf, tau=0.0):
    """Given U₀ and the divisor S the variables are independent, which leaves a double integral."""
    step = 0.04
    v = np.arange(-4, 1.8, step / 2)
    gap = np.exp(np.pi / 2 * np.sinh(v))
    hidden = gap - tau
    log_weight = stats.norm.logpdf(hidden) + np.log(gap * np.pi / 2 * np.cosh(v) * step / 2)
    t, log_mixing = np.zeros(1), np.zeros(1)
    if nu < math.inf:
        step = 0.12 / math.sqrt(nu + 1)
        t = np.arange(-36 / nu - 3 - math.log1p(np.abs(z).max()), 3, step)
        log_mixing = stats.chi.logpdf(np.exp(t), nu, scale=nu**-0.5) + t + math.log(step)
    terms = log_mixing[:, None] + log_weight - special.log_ndtr(tau)
    for bound, loading in zip(z, delta, strict=True):
        terms += special.log_ndtr((np.exp(t)[:, None] * bound - loading * hidden) / math.sqrt(1 - loading**2))
    return special.logsumexp(terms)


def half_plane_cdf(z, rho, direction, nu):
    """Twice the bivariate t probability of Y <= z and direction'Y >= 0, for direction[1] > 0."""
    scalar, conditional = (stats.norm(), stats.norm()) if nu == math.inf else (stats.t(nu), stats.t(nu + 1))
    slope = -direction[0] / direction[1]

    def integrand(t):
        y = np.sinh(t)
        spread = np.sqrt((1 - rho**2) * (1 + y * y / nu) / (1 + 1 / nu))
        low, high = (slope * y - rho * y) / spread, (z[1] - rho * y) / spread
        sign = np.where(low > 0, -1, 1)
        mass = sign * (conditional.cdf(sign * high) - conditional.cdf(sign * low))
        return 2 * scalar.pdf(y) * np.cosh(t) * mass

    corner = math.asinh(z[1] / slope)
    start, end = (corner, math.asinh(z[0])) if slope < 0 else (-80, min(corner, math.asinh(z[0])))
    cuts = end - (end - start) * np.linspace(1, 0, 81) ** 2
    pieces = pairwise(cuts)
    return sum(integrate.fixed_quad(integrand, a, b, n=20)[0] for a, b in pieces) if end > start else 0.0
