"""The skew-t likelihood straight from the paper's formula and SciPy, sharing no code with the package."""

import numpy as np
import pandas as pd
from scipy import optimize, stats

import skewfit
from tests.conftest import ROOT

AIS_FOUR = ["BMI", "Bfat", "SSF", "LBM"]
STACKLOSS_X = ["air_flow", "water_temp", "acid_conc"]
FIXED_NU = {"sn": np.inf, "normal": np.inf, "sc": 1.0, "cauchy": 1.0}


def table(name):
    return pd.read_csv(ROOT / "sample_data" / f"{name}.csv")


def inner_fit(*arguments, **options):
    """What `inference` works on, behind the public result. A maximum gets no posterior unless it is asked."""
    if options.get("method") != "bayes":
        options.setdefault("draws", 0)
    return skewfit.fit(*arguments, **options)._fit


def apart_from_checks(codes):
    """The codes of a fit's warnings, without those of failed checks, which awkward data also draw."""
    return [code for code in codes if not code.startswith("check-")]


def loglik(model, y, x=None, weights=1.0):
    y = np.asarray(y, float).reshape(len(y), -1)
    n, d = y.shape
    beta = np.array(model["beta"] if "beta" in model else [model["xi"]], float)
    design = np.ones((n, 1)) if x is None else np.column_stack([np.ones(n), x])[:, -len(beta) :]
    Omega, nu = np.array(model["Omega"], float), float(model.get("nu", FIXED_NU.get(model.get("family"))))
    omega = np.sqrt(np.diag(Omega))
    z, shape = (y - design @ beta) / omega, Omega / np.outer(omega, omega)
    L = z @ np.array(model.get("alpha", np.zeros(d)), float)
    if np.isinf(nu):
        terms = stats.multivariate_normal(cov=shape).logpdf(z) + stats.norm.logcdf(L)
    else:
        Q = np.einsum("ij,ij->i", z, np.linalg.solve(shape, z.T).T)
        terms = stats.multivariate_t(shape=shape, df=nu).logpdf(z)
        terms = terms + stats.t.logcdf(L * np.sqrt((nu + d) / (nu + Q)), nu + d)
    return float((weights * (terms + np.log(2) - np.log(omega).sum())).sum())


def maximum(function, start):
    """By a method that needs no derivative, restarted once."""
    for _ in range(2):
        options = {"xatol": 1e-7, "fatol": 1e-9, "maxfev": 4000}
        found = optimize.minimize(lambda v: -function(v), start, method="Nelder-Mead", options=options)
        start = found.x
    return -found.fun


def draw(n, seed, d=1, alpha=3.0, nu=5.0):
    slant = alpha * np.resize([1.0, -0.4, 0.6], d)
    dist = skewfit.distribution("st", xi=np.arange(d), Omega=0.5 + 0.5 * np.eye(d), alpha=slant, nu=nu)
    return dist.rvs(n, random_state=seed).reshape(n, d)
