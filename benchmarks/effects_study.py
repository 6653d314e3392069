"""The parts of the study that measure effects and tests of terms. As a script, it times the effects.

Samples are drawn from the rows of real tables, and the truth is the median regression on all of them. No
likelihood is fitted, since the effects need none.
"""

import time
import warnings
from unittest import mock

import numpy as np
import pandas as pd
from study_tools import Study, percent, real_regressions, show

import skewfit
from skewfit.api import fit_result
from skewfit.inference.effects import effects_of
from skewfit.models.observations import Observations


def effects(y, tested, others=(), **more):
    """The first effect and the test of the columns `tested`, beside an intercept and any `others`."""
    tested = np.reshape(tested, (len(y), -1))
    x = np.column_stack([np.ones(len(y)), tested, *others])
    data = Observations(y[:, None], x, ("y",), ("intercept", *map(str, range(1, x.shape[1]))), **more)
    columns = list(range(1, x.shape[1]))
    terms = {"term": columns[: tested.shape[1]]} | {str(k): [k] for k in columns[tested.shape[1] :]}
    found = effects_of(data, terms, 0.95, None)
    return found["effects"]["1"], found["term_tests"]["term"].p_value


def dummies(rng, count, levels):
    """Indicators of levels of uneven sizes, each of which occurs."""
    shares = rng.uniform(0.4, 1.6, levels)
    codes = np.r_[np.arange(levels), rng.choice(levels, count - levels, p=shares / shares.sum())]
    return np.eye(levels)[rng.permutation(codes), 1:]


def columns_of_tables():
    return [{name: table[name].to_numpy() for name in table} for table in real_regressions()]


def coverage_table(study: Study) -> None:
    tables, samples = columns_of_tables(), study.samples
    show("Covariate", "Rows", "Coverage", "On the worst table", header=True)
    for column, label in ("g", "A group"), ("x", "A number"):
        for n in 40, 200, 1000:
            rng, rates = np.random.default_rng(n), []
            for table in tables:
                y, x = table["y"], table[column]
                truth, drawn = effects(y, x)[0].estimate, rng.integers(len(y), size=(samples, n))
                found = [effects(y[rows], x[rows])[0] for rows in drawn if np.ptp(x[rows])]
                rates.append(np.mean([each.lower <= truth <= each.upper for each in found]))
            show(label, f"{n:,}", percent(np.mean(rates)), percent(min(rates)))


def p_value(table, rng, n, levels, clusters=0, weighted=False):
    """Test a term that is drawn at random, beside the table's x. One level stands for a number."""
    rows, more = rng.integers(len(table["y"]), size=n), {}
    units = np.arange(n)
    if clusters:
        # A cluster's rows are of like rank in y, with a correlation of 0.5, and share their term.
        units = more["clusters"] = np.r_[np.arange(clusters), rng.integers(clusters, size=n - clusters)]
        scores = (rng.standard_normal(clusters)[units] + rng.standard_normal(n)) / np.sqrt(2)
        ranks = np.searchsorted(np.sort(rng.standard_normal(len(table["y"]) - 1)), scores)
        rows = np.argsort(table["y"], kind="stable")[ranks]
    if weighted:
        weights = rng.lognormal(0, 0.7, n)
        more = {"weights": weights / weights.mean(), "clusters": units, "is_survey": True}
    count = units.max() + 1
    term = dummies(rng, count, levels) if levels > 1 else rng.choice(table["x"], count)
    return effects(table["y"][rows], term[units], [table["x"][rows]], **more)[1] if np.ptp(term) else np.nan


def size_table(study: Study) -> None:
    tables, samples = columns_of_tables(), study.samples
    show("Term", "Rows", "Independent", "50 clusters", "15 clusters", "Sampling weights", header=True)
    for levels, n in (1, 60), (1, 500), (2, 60), (2, 500), (5, 60), (5, 500), (20, 200), (200, 1000):
        cells, rng = [], np.random.default_rng([levels, n])
        for clusters, weighted in (0, False), (50, False), (15, False), (0, True):
            if clusters and clusters < 2 * levels:
                cells.append("")
                continue
            count = samples if levels < 100 else samples // 5
            found = [p_value(t, rng, n, levels, clusters, weighted) for t in tables for _ in range(count)]
            found = np.array(found)
            cells.append(percent(np.mean(found[~np.isnan(found)] < 0.05)))
        show(f"{levels} levels" if levels > 1 else "A number", f"{n:,}", *cells)


def timing():
    show("Rows", "Terms", "The rest of the fit", "Effects", "Added", header=True)
    for n, levels in (60, 0), (60, 3), (1000, 3), (10_000, 3), (100_000, 3), (10**6, 3), (10_000, 500):
        rng, spent = np.random.default_rng(n), []
        table = pd.DataFrame({"x": rng.standard_normal(n), "g": rng.integers(max(levels, 1), size=n)})
        table["y"] = table["x"] + np.sin(table["g"]) + skewfit.distribution(alpha=2, nu=5).rvs(n, rng)

        def timed(*arguments, spent=spent):
            start, found = time.process_time(), effects_of(*arguments)
            spent.append(time.process_time() - start)
            return found

        totals = []
        with mock.patch.object(fit_result, "effects_of", timed):
            for _ in range(1 if n * levels > 10**6 else 3):
                start = time.process_time()
                skewfit.fit(table, formula="y ~ x + C(g)" if levels else "y ~ x")
                totals.append(time.process_time() - start - spent[-1])
        rest, own, terms = min(totals), min(spent), "A number" + f", and {levels} levels" * bool(levels)
        show(f"{n:,}", terms, f"{rest:.3f} s", f"{own:.3f} s", f"{own / rest:.0%}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", skewfit.SkewfitWarning)
    timing()
