"""The part of the study that measures the checks of a fit. The errors' shapes take turns."""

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
    ("The spread triples", 500),
    ("A bend of one interquartile range", 500),
    ("Two modes, three interquartile ranges apart", 500),
    ("Errors that correlate by 0.3", 500),
]


def failures(case: str, rows: int, seed: int) -> list[bool]:
    rng, (alpha, nu) = np.random.default_rng([7, rows, seed]), SHAPES[seed % len(SHAPES)]
    distribution, x = skewfit.distribution("st", alpha=alpha, nu=nu), rng.uniform(size=rows)
    errors, width = distribution.rvs(rows, random_state=rng), float(np.ptp(distribution.ppf([0.25, 0.75])))
    table, options = {"x": x, "y": x + errors}, {"y": "y", "x": "x"}
    if "censored" in case:
        limit = np.quantile(table["y"], 0.7)
        table |= {"y": np.minimum(table["y"], limit), "c": table["y"] > limit}
        options["above"] = "c"
    elif "two responses" in case:
        pair = skewfit.distribution("st", alpha=[alpha, 0], nu=nu).rvs(rows, random_state=rng)
        table |= {"y": x + pair[:, 0], "z": pair.sum(axis=1), "g": rng.choice(list("abcd"), rows)}
        options = {"y": "y,z", "x": "x,g"}
    elif "spread" in case:
        table["y"] = x + errors * 3**x
    elif "bend" in case:
        table["y"] += width * (2 * x - 1) ** 2
    elif "modes" in case:
        table["y"] += 3 * width * rng.integers(2, size=rows)
    elif "correlate" in case:
        table["y"][1:] += errors[:-1] / 3
    failed = [check["passed"] is False for check in skewfit.healy(table, **options).to_dict()["checks"]]
    return [*failed, any(failed)]


def checks_table(study: Study) -> None:
    show("Data", "Rows", *NAMES, "Any", header=True)
    for case, rows in CASES:
        show(case, rows, *map(percent, study.fractions(partial(failures, case, rows))))
