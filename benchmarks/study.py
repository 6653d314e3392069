"""The intervals' coverage and the tests' size, by simulation. Prints the tables of docs/inference.md.

    python benchmarks/study.py [--samples 300] [--replicates 199] [--sizes 50,200,1000]
                               [--only coverage,size] [--jobs -1]

Every sample has a seed of its own, so the tables do not depend on --jobs.
"""

import argparse
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import special

import skewfit
from skewfit.inference.bootstrap import bootstrap
from skewfit.inference.compare import calibrated, compare
from skewfit.inference.healy import healy
from skewfit.inference.parallel import Workers
from skewfit.inference.profile.axis import choose_axes
from skewfit.inference.profile.solver import Profiler
from skewfit.inference.replicates import Resampling
from skewfit.models.observations import Observations
from skewfit.models.registry import models_to_compare

TRUTH = {"xi": 0.0, "omega": 1.0, "alpha": 3.0, "nu": 5.0}
NULLS = {"normal": {}, "t": {"nu": 5.0}, "sn": {"alpha": 3.0}}
TESTS = [("normal", "t"), ("normal", "sn"), ("normal", "st"), ("t", "st"), ("sn", "st")]
# A test by simulation has its nominal size with any number of replicates that makes 5% of (B + 1) whole.
TEST_REPLICATES = 39

Shares = Callable[[partial], np.ndarray]  # the mean outcome of a function of the seed


def coverage(n: int, method: str, replicates: int, seed: int) -> list[float]:
    """Whether each kind of 95% interval covers each parameter, then whether alpha and nu were infinite."""
    fit = skewfit.fit(
        skewfit.distribution("st", **TRUTH).rvs(n, random_state=np.random.default_rng([0, n, seed])),
        method=method,
    )._fit
    resampled = bootstrap(fit, Resampling(replicates, seed)).bootstrap["intervals"]
    outcomes = []
    for name, true in TRUTH.items():
        wald, ends = fit.estimates[name], resampled[name]
        deviance = Profiler(fit, choose_axes(fit, [name])).deviance(np.array([[true]]))[0]
        outcomes += [
            wald.lower <= true <= wald.upper,
            np.isfinite(wald.se),
            deviance <= special.chdtri(1, 0.05),
        ]
        outcomes.append(ends["lower"] <= true <= ends["upper"])
    return [*outcomes, "alpha" in fit.boundary, "nu" in fit.boundary]


def rejections(
    n: int, d: int, null: str, alternatives: list[str], with_bootstrap: bool, seed: int
) -> list[list[float]]:
    """For each alternative: whether the large-sample and the calibrated test reject a true null at 5%."""
    law = skewfit.distribution(null, xi=np.zeros(d), **NULLS[null])
    y = law.rvs(n, random_state=np.random.default_rng([1, n, d, seed])).reshape(n, d)
    data = Observations(y, np.ones((n, 1)), tuple(law.names), ("intercept",))
    result = compare(data, models_to_compare([null, *alternatives], None, "mle"))
    result.tests[:] = [test for test in result.tests if test.null == null]
    if with_bootstrap:
        result = calibrated(result, Resampling(TEST_REPLICATES, seed))
    return [
        [test.p_value <= 0.05, with_bootstrap and test.bootstrap_p_value <= 0.05] for test in result.tests
    ]


def healy_rejects(n: int, seed: int) -> bool:
    fit = skewfit.fit(
        skewfit.distribution("st", **TRUTH).rvs(n, random_state=np.random.default_rng([2, n, seed]))
    )._fit
    return healy([fit], "pp", 0, False, Resampling(TEST_REPLICATES, seed)).panels[0].p_value <= 0.05


def show(*cells: object, header: bool = False) -> None:
    print("\n" * header + "| " + " | ".join(map(str, cells)) + " |", flush=True)
    if header:
        print("| --- " * len(cells) + "|")


def percent(share: float) -> str:
    return f"{100 * share:.1f}"


def coverage_table(sizes: list[int], shares: Shares, replicates: int) -> None:
    intervals = ["Wald", "Wald, where it exists", "Profile", "Bootstrap"]
    show("n", "Method", "Parameter", *intervals, "Estimate infinite", header=True)
    # The penalty fades as n grows, so only the smallest samples are also fitted with it.
    for n, method in [(sizes[0], "mple"), *((n, "mle") for n in sizes)]:
        *covered, alpha, nu = shares(partial(coverage, n, method, replicates))
        for name, (wald, exists, profile, resampled) in zip(TRUTH, np.reshape(covered, (4, 4)), strict=True):
            infinite = {"alpha": percent(alpha), "nu": percent(nu)}.get(name, "")
            show(f"{n:,}", method, name, *map(percent, (wald, wald / exists, profile, resampled)), infinite)


def size_table(sizes: list[int], shares: Shares) -> None:
    show("Test", *(f"n = {n:,}" for n in sizes), header=True)
    for null in NULLS:
        others = [alternative for own, alternative in TESTS if own == null]
        found = [shares(partial(rejections, n, 1, null, others, True)) for n in sizes]
        for k, other in enumerate(others):
            show(f"{null} against {other}", *(" / ".join(map(percent, column[k])) for column in found))
    found = [shares(partial(rejections, n, 2, "normal", ["sn"], False)) for n in sizes]
    show("normal against sn, d = 2", *(f"{percent(column[0][0])} / not run" for column in found))
    show("Healy's, for st", *(f"none / {percent(shares(partial(healy_rejects, n)))}" for n in sizes))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, default=300)
    parser.add_argument("--replicates", type=int, default=199)
    parser.add_argument("--sizes", default="50,200,1000")
    parser.add_argument("--only", default="coverage,size")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    sizes, workers = list(map(int, arguments.sizes.split(","))), Workers(arguments.jobs)

    def shares(function: partial) -> np.ndarray:
        return np.mean(workers.map(function, range(arguments.samples)), axis=0)

    if "coverage" in arguments.only:
        coverage_table(sizes, shares, arguments.replicates)
    if "size" in arguments.only:
        size_table(sizes, shares)


if __name__ == "__main__":
    # Workers find a function by its module's name, which `__main__` is not.
    import study

    study.main()
