"""The part of the study that measures the checks of a fit. The errors' shapes take turns."""

import warnings
from functools import partial

import numpy as np
from study_tools import SHAPES, Study, percent, show

import skewfit

NAMES = ("location", "spread", "shape", "tails", "serial")
CASES = [
    ("Right model", 30),
    ("Right model", 100),
    ("Right model", 500),
    ("Right model, 30% censored", 200),
    ("Right model, two responses and a factor", 200),
    ("Right model, a factor of 4 levels", 60),
    ("Right model, a factor of 4 levels", 400),
    ("Right model, a factor of 40 levels", 500),
    ("Right model, a factor of 4 levels, 30% censored", 300),
    ("Right model, a factor of 4 levels, sampling weights", 400),
    ("Right model, a factor of 4 levels, 60 clusters", 360),
    ("Right model, a spline and a varying scale", 300),
    ("The spread triples", 500),
    ("A bend of one interquartile range", 500),
    ("A spline misses a bump of one interquartile range in 6% of the rows", 700),
    ("In a factor of 4 levels, one has twice the spread", 400),
    ("Two modes, three interquartile ranges apart", 500),
    ("Errors that correlate by 0.3", 500),
]


def sample(case: str, rows: int, seed: int) -> tuple[dict, dict]:
    """Return a table, and the options that fit it."""
    rng, (alpha, nu) = np.random.default_rng([7, rows, seed]), SHAPES[seed % len(SHAPES)]
    distribution, x = skewfit.distribution("st", alpha=alpha, nu=nu), rng.uniform(size=rows)
    errors, width = distribution.rvs(rows, random_state=rng), float(np.ptp(distribution.ppf([0.25, 0.75])))
    table, options = {"x": x, "y": x + errors}, {"y": "y", "x": "x"}
    if "levels" in case:
        levels = rng.integers(40 if "40 levels" in case else 4, size=rows)
        if "clusters" in case:
            table["id"], options["cluster"] = np.arange(rows) // 6, "id"
            levels, normal = table["id"] % 4, skewfit.distribution("normal")
            scores = np.sqrt(0.5) * (rng.standard_normal(rows) + rng.standard_normal(rows)[table["id"]])
            errors = distribution.ppf(normal.cdf(scores))
        stretch = 1 + (levels == 0) * ("twice" in case)
        table |= {"g": [f"g{level}" for level in levels], "y": x + levels % 3 / 2 + errors * stretch}
        options["x"] = "x,g"
    if "censored" in case:
        limit = np.quantile(table["y"], 0.7)
        table |= {"y": np.minimum(table["y"], limit), "c": table["y"] > limit}
        options["above"] = "c"
    elif "weights" in case:
        table["w"], options["weights"] = rng.lognormal(0, 0.7, rows), "w"
    elif "two responses" in case:
        pair = skewfit.distribution("st", alpha=[alpha, 0], nu=nu).rvs(rows, random_state=rng)
        table |= {"y": x + pair[:, 0], "z": pair.sum(axis=1), "g": rng.choice(list("abcd"), rows)}
        options = {"y": "y,z", "x": "x,g"}
    elif "varying scale" in case:
        table["y"], options = x**2 + errors * 3**x, {"formula": "y ~ bs(x, df=5)", "scale": "x"}
    elif "bump" in case:
        table["y"], options = table["y"] + width * (abs(x - 0.4) < 0.03), {"formula": "y ~ bs(x, df=5)"}
    elif "triples" in case:
        table["y"] = x + errors * 3**x
    elif "bend" in case:
        table["y"] += width * (2 * x - 1) ** 2
    elif "modes" in case:
        table["y"] += 3 * width * rng.integers(2, size=rows)
    elif "correlate" in case:
        table["y"][1:] += errors[:-1] / 3
    return table, options


def failures(case: str, rows: int, seed: int) -> list[bool]:
    table, options = sample(case, rows, seed)
    with warnings.catch_warnings(action="ignore"):
        failed = [check.passed is False for check in skewfit.healy(table, **options).checks.values()]
    return [*failed, any(failed)]


def checks_table(study: Study) -> None:
    show("Data", "Rows", *NAMES, "Any", header=True)
    for case, rows in CASES:
        show(case, rows, *map(percent, study.fractions(partial(failures, case, rows))))


def dependence_fails(case: str, rows: int, d: int, seed: int) -> list[bool]:
    """Return whether a fit of the skew-t copula fails the check of the dependence, and whether any check."""
    rng = np.random.default_rng([11, rows, d, seed])
    latent = skewfit.distribution(
        Omega=0.5 + 0.5 * np.eye(d), alpha=rng.normal(size=d), nu=rng.choice([4, 8, 30])
    )
    y = latent.rvs(rows, rng)
    if "gaps" in case:
        y[rng.random(y.shape) < 0.15] = np.nan
    if "parabola" in case:
        y[:, 1] = np.abs(y[:, 0] - np.median(y[:, 0])) + rng.normal(0, 0.4, rows)
    with warnings.catch_warnings(action="ignore"):
        checks = skewfit.fit(y, copula="st", draws=0).checks
    return [checks["dependence"].passed is False, any(check.status == "failed" for check in checks.values())]


def dependence_table(study: Study) -> None:
    show("Data", "Rows", "Responses", "dependence", "Any check", header=True)
    right, wrong = "Right model", "One response is a parabola in another"
    for case in [(right, 100, 2), (right, 1000, 3), (f"{right}, with gaps", 300, 6), (wrong, 300, 3)]:
        show(*case, *map(percent, study.fractions(partial(dependence_fails, *case))))
