"""Every family leaves its caller's state alone, pickles, and documents itself."""

import doctest
import inspect
import pickle
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import skewfit
from skewfit.distributions import base, registry, scalar
from skewfit.distributions.base import UnsupportedError
from skewfit.distributions.frame import FRAME_KEYS

CASES = {
    "st": {"alpha": [3, -1], "nu": 4.25},
    "sn": {"alpha": [30, 1]},
    "sc": {"alpha": -2},
    "t": {"nu": 0.4},
    "normal": {"Omega": [[1, 0.5], [0.5, 1]]},
    "cauchy": {},
    "jones-faddy": {"a": 3, "b": 40},
    "esn": {"alpha": [2, 1], "tau": -3},
    "est": {"alpha": 2, "tau": 1, "nu": 6},
    "pearson7": {"alpha": 2, "M": 7, "nu": 2},
    "pearson2": {"alpha": -2, "nu": 1.5},
    "sun": {"Delta": [[0.5, 0.3]], "tau": [-2, 1]},
    "perturbed": {"f": "normal", "G": "logistic", "w": "k*y^3", "constants": {"k": 2}},
    "mixture": {
        "proportions": [0.3, 0.7],
        "components": [{"alpha": 2, "nu": 5}, {"xi": 4, "alpha": -1, "nu": 9}],
    },
    "copula": {
        "margins": [{"alpha": 2, "nu": 5}, {"family": "normal"}],
        "copula": {"alpha": [1, 2], "nu": 6},
    },
}
WITHOUT_ARGUMENTS = ["mean", "var", "std", "cov", "skewness", "kurtosis", "mode", "delta", "alpha_star"]
CALLS = {
    "to_model": lambda dist: dist.to_model(),
    "logpdf": lambda dist: dist.logpdf(points(dist)),
    "pdf": lambda dist: dist.pdf(points(dist)),
    "logcdf": lambda dist: dist.marginal(0).logcdf([-50, 0.2, 50]),
    "logsf": lambda dist: dist.marginal(0).logsf([-50, 0.2, 50]),
    "cdf": lambda dist: dist.cdf(points(dist)[1]),
    "sf": lambda dist: dist.sf(points(dist)[1]),
    "cdf_with_error": lambda dist: dist.cdf_with_error(points(dist)),
    "sf_with_error": lambda dist: dist.marginal(0).sf_with_error([50, 1e300]),
    "log_probability": lambda dist: dist.marginal(0).log_probability(1e-320),
    "ppf": lambda dist: dist.marginal(0).ppf([0, 1e-12, 0.3, 2]),
    "isf": lambda dist: dist.marginal(0).isf(1e-9),
    "expected_shortfall": lambda dist: dist.marginal(0).expected_shortfall(0.05),
    "median": lambda dist: dist.median(),
    "interval": lambda dist: dist.interval(0.9),
    "support": lambda dist: dist.support(),
    "stats": lambda dist: dist.stats("mvsk"),
    "entropy": lambda dist: dist.entropy(),
    "expect": lambda dist: dist.marginal(0).expect(abs, 0, 1),
    "rvs": lambda dist: [dist.rvs(50, 1, method) for method in dist.sampling_methods],
    "density_levels": lambda dist: dist.density_levels([0.5]),
    "log_memberships": lambda dist: dist.log_memberships(points(dist)),
    "marginal": lambda dist: dist.marginal(0).to_model(),
    "affine": lambda dist: dist.affine(np.full(dist.d, 1e-100)).to_model(),
    "given": lambda dist: dist.given({0: 1e-200}).to_model() if dist.d > 1 else None,
} | {name: lambda dist, name=name: getattr(dist, name)() for name in WITHOUT_ARGUMENTS}


def points(dist):
    return np.outer([-45, 0.2, 1e-200], np.ones(dist.d))


def answers(dist):
    found = {}
    for name, call in CALLS.items():
        try:
            found[name] = call(dist)
        except UnsupportedError as error:
            found[name] = str(error)
    return found


def test_these_tests_cover_every_family_and_public_method():
    assert set(CASES) == registry._BUILT_IN
    methods = inspect.getmembers(base.Distribution, inspect.isfunction)
    assert set(CALLS) == {name for name, _ in methods if not name.startswith("_")}


@pytest.mark.parametrize("family", CASES)
def test_answers_survive_threads_that_raise_and_a_pickle(family):
    def strictly(dist):
        with np.errstate(all="raise"):
            found = answers(dist)
            assert set(np.geterr().values()) == {"raise"}
        return found

    with np.errstate(all="raise"):
        dist = skewfit.distribution(family, **CASES[family])
    with ThreadPoolExecutor(2) as pool:
        threaded = list(pool.map(strictly, [dist, dist]))
    # SciPy adds filters of its own as it is imported, which by now has happened.
    filters = list(warnings.filters)
    np.testing.assert_equal(threaded, [answers(pickle.loads(pickle.dumps(dist)))] * 2)
    assert warnings.filters == filters


def test_a_used_marginal_of_a_perturbed_distribution_pickles_with_its_parent():
    parent = skewfit.distribution("perturbed", f="normal", G="logistic", w="y1 - y2^3")
    wanted = parent.marginal(1).cdf(0.3)
    assert pickle.loads(pickle.dumps(parent)).marginal(1).cdf(0.3) == wanted


def test_the_first_import_works_where_numpy_raises():
    code = "import numpy, skewfit; numpy.seterr(all='raise'); skewfit.distribution(alpha=3, nu=4).cdf(-1e99)"
    subprocess.run([sys.executable, "-W", "error", "-c", code], check=True)


def test_a_mistyped_keyword_gets_the_nearest_name():
    with pytest.raises(skewfit.InputError, match="Did you mean 'alpha'"):
        skewfit.distribution("sn", alhpa=2)
    with pytest.raises(TypeError, match="Did you mean 'random_state'"):
        skewfit.distribution("normal").rvs(3, random_sate=1)


def test_a_warning_names_the_callers_line():
    dist = skewfit.distribution("perturbed", f="normal", G="logistic", w="y1 - y2").marginal(0)
    with pytest.warns(skewfit.AccuracyWarning) as caught:
        dist.cdf(-30)
    assert caught[0].filename == __file__


def test_the_signature_has_every_key_of_every_family():
    keys = {key for family in CASES for key in registry.FAMILIES[family].shape_keys}
    written = set(inspect.signature(skewfit.distribution).parameters)
    assert written == {"family", *FRAME_KEYS, *keys, "other_keys"}


@pytest.mark.parametrize("module", [base, registry, scalar])
def test_the_examples_in_the_docstrings_are_right(module):
    result = doctest.testmod(module)
    assert result.attempted and not result.failed


@pytest.mark.parametrize("name", CALLS)
def test_each_public_method_has_an_example(name):
    assert ">>> " in inspect.getdoc(getattr(skewfit.distribution("sn", alpha=1), name))
