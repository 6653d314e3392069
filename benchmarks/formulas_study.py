"""The part of the study that measures `compare`'s test of two formulas, beside the plain likelihood ratio."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np
from scipy import stats
from study_tools import Study, percent, real_regressions, show

from skewfit.inference.fit import Fit, fit_observations
from skewfit.inference.nesting import added_terms, score_test
from skewfit.models.observations import Observations
from skewfit.models.registry import model_for

DRAWS = 10  # of the added terms for each sample. The ratio needs a fit, and so gets only the last.


def flip(draws: np.ndarray, x: np.ndarray) -> np.ndarray:
    return draws < 0.5


def rare(draws: np.ndarray, x: np.ndarray) -> np.ndarray:
    return draws < 0.1


def levels(draws: np.ndarray, x: np.ndarray) -> np.ndarray:
    return np.floor(5 * draws)[:, None] == np.arange(4)


def related(draws: np.ndarray, x: np.ndarray) -> np.ndarray:
    return np.c_[x + x.std() * np.cos(97 * draws), x * (draws < 0.5)]


# Each case's rows, the terms that are added to y ~ x, and whether the rows come in 40 clusters.
CASES = {
    "A coin flip, 60 rows": (60, flip, False),
    "A coin flip, 200 rows": (200, flip, False),
    "A coin flip, 1,000 rows": (1000, flip, False),
    "A flag on a tenth of 200 rows": (200, rare, False),
    "Five levels, 200 rows": (200, levels, False),
    "A noisy copy of x, and x times a flip, 200 rows": (200, related, False),
    "A flip for each of 40 clusters": (200, flip, True),
    "Five levels among 40 clusters": (200, levels, True),
}


@cache
def smaller_fit(rows: int, seed: int) -> Fit:
    tables = real_regressions()
    table = tables[seed % len(tables)].sample(rows, random_state=seed)
    design = np.c_[np.ones(rows), table["x"]]
    data = Observations(table[["y"]].to_numpy(float), design, ("y",), ("intercept", "x"))
    return fit_observations(data, model_for(), profile_intervals=False)


def trial(rows: int, terms: Callable, is_clustered: bool, seed: int) -> list[float]:
    """Return how often each test rejects terms that have no effect, and whether alpha is over 10."""
    rng, null = np.random.default_rng([17, rows, seed]), smaller_fit(rows, seed)
    data, unit, rejected = null.observations, np.arange(rows), []
    if is_clustered:
        # The clusters are of uneven size, and each has similar values of y.
        order = np.argsort(stats.rankdata(data.y[:, 0]) + rng.normal(0, rows / 4, rows))
        unit[order] = np.sort(rng.integers(40, size=rows))
    for _ in range(DRAWS):
        draws = rng.permutation(unit.max() + 1)[unit] / (unit.max() + 1)
        x = np.c_[data.x, terms(draws, data.x[:, 1])]
        larger = replace(data, x=x, terms=(*data.terms, *map(str, range(2, x.shape[1]))))
        clustered = replace(data, clusters=unit if is_clustered else None)
        rejected.append(score_test(null, clustered, added_terms(data, larger)) < 0.05)
    ratio = 2 * (fit_observations(larger, null.model, profile_intervals=False).loglik - null.loglik)
    return [np.mean(rejected), stats.chi2.sf(ratio, x.shape[1] - 2) < 0.05, abs(null.keys["alpha"][0]) > 10]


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
        found = study.outcomes(partial(trial, *case))
        show(title, *map(percent, [*np.nanmean(found, axis=0), found[found[:, 2] == 1, 0].mean()]))
