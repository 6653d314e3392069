"""The part of the study that measures `compare`'s test of two formulas, beside the plain likelihood ratio."""

import warnings
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from study_tools import Study, percent, show

import skewfit

SAMPLES = Path(__file__).parents[1] / "sample_data"
# Each case's rows, the terms that are added to y ~ x, and whether the rows come in 40 clusters.
CASES = {
    "A coin flip, 60 rows": (60, "flip", False),
    "A coin flip, 200 rows": (200, "flip", False),
    "A rare flag (10%), 200 rows": (200, "rare", False),
    "Five levels, 200 rows": (200, "C(level)", False),
    "A noisy copy of x, and x times a flip, 200 rows": (200, "copy + x:flip", False),
    "A coin flip, 1,000 rows": (1000, "flip", False),
    "A flip for each of 40 clusters": (200, "flip", True),
    "Five levels among 40 clusters": (200, "C(level)", True),
}


@cache
def populations(folder: Path) -> list[pd.DataFrame]:
    """Return real tables of a response y and perhaps an x: the long ones in `folder`, or else a sample."""
    tables = map(pd.read_csv, sorted(folder.glob("*.csv")))
    if long := [table for table in tables if "y" in table and len(table) >= 1500]:
        return long
    liver = pd.read_csv(SAMPLES / "liver.csv")
    return [liver.assign(y=liver[name], x=liver["day"]) for name in ("bilirubin", "albumin")]


def trial(folder: Path, rows: int, terms: str, is_clustered: bool, seed: int) -> list[float]:
    """Return whether each test rejects terms that have no effect, and whether alpha is over 10."""
    rng, tables = np.random.default_rng([17, rows, len(terms), seed]), populations(folder)
    table = tables[seed % len(tables)]
    table = table.iloc[rng.choice(len(table), rows, replace=False)]
    y, x = table["y"].to_numpy(), table["x"].to_numpy() if "x" in table else rng.normal(size=rows)
    unit = np.arange(rows)
    if is_clustered:
        # The clusters are of uneven size, and each has similar values of y.
        unit[np.argsort(stats.rankdata(y) + rng.normal(0, rows / 4, rows))] = np.sort(
            rng.integers(40, size=rows)
        )
    draws = rng.permutation(unit.max() + 1)[unit] / (unit.max() + 1)
    columns = {"flip": draws < 0.5, "rare": draws < 0.1, "level": np.floor(5 * draws), "unit": unit}
    frame = pd.DataFrame({"y": y, "x": x, "copy": x + x.std() * rng.normal(size=rows), **columns}).astype(
        float
    )
    options = {"cluster": "unit" if is_clustered else None, "allow": "missing-code"}
    with warnings.catch_warnings(action="ignore"):
        found = skewfit.compare(frame, formula=["y ~ x", f"y ~ x + {terms}"], **options)
    if not found.tests:
        return [np.nan] * 3
    (test,), (small, large) = found.tests, found.fits.values()
    plain = stats.chi2.sf(test.statistic, large.parameters - small.parameters)
    return [test.p_value < 0.05, plain < 0.05, abs(large.model["alpha"][0]) > 10]


def formulas_table(study: Study) -> None:
    show(
        "Added terms",
        "Score test",
        "Likelihood ratio",
        "Samples with α over 10",
        "Score test in those",
        header=True,
    )
    for title, case in CASES.items():
        found = study.outcomes(partial(trial, study.corpus, *case))
        show(title, *map(percent, [*np.nanmean(found, axis=0), found[found[:, 2] == 1, 0].mean()]))
