"""The part of the study that measures intervals of predictions at given covariates, and their width."""

import warnings

import numpy as np
import pandas as pd
from statsmodels.api import QuantReg
from study_tools import SHAPES, Study, percent, real_regressions, show

import skewfit

PROBABILITIES, SIZES = [0.05, 0.1, 0.5, 0.9, 0.95], (200, 1000)
DESIGNS = {"two groups": ["g"], "six levels": ["f"], "a number": ["x"], "all three": ["g", "f", "x"]}


def intervals(sample: pd.DataFrame, columns: list[str], new: pd.DataFrame) -> np.ndarray:
    """The ends (2, 2, rows, probabilities), with the record's strata and then without them."""
    saved, both = skewfit.fit(sample, y="y", x=columns).to_dict(), []
    for _ in range(2):
        found = skewfit.predict(saved, new, quantiles=PROBABILITIES, intervals=True).table()
        both.append([found[[f"quantile_{p}_{end}" for p in PROBABILITIES]] for end in ("lower", "upper")])
        saved["sample"]["responses"][0].pop("strata", None)
    return np.array(both, dtype=float)


def show_row(title: str, n: int, trials: list[tuple[np.ndarray, np.ndarray]]) -> None:
    (lower, upper), truth = np.moveaxis([ends for ends, _ in trials], 2, 0), np.array([t for _, t in trials])
    held, widths = (lower <= truth[:, None]) & (truth[:, None] <= upper), upper - lower
    by_quantile, ratio = held[:, 0].mean(axis=(0, 1)), np.nanmedian(widths[:, 0] / widths[:, 1])
    show(title, n, *map(percent, [by_quantile.mean(), by_quantile.min(), held[:, 1].mean()]), f"{ratio:.2f}")


def true_models(samples: int, rng: np.random.Generator) -> None:
    for n in SIZES:
        for title, columns in DESIGNS.items():
            trials = []
            for alpha, nu in SHAPES * samples:
                errors, size = skewfit.distribution(alpha=alpha, nu=nu), n + 10
                table = pd.DataFrame({"g": rng.integers(2, size=size), "x": rng.normal(size=size)})
                table = table.assign(f=rng.choice(list("abcdef"), size), y=errors.rvs(size, rng))
                trials.append((intervals(table[:n], columns, table[n:]), [errors.ppf(PROBABILITIES)] * 10))
            show_row(f"True skew t, {title}", n, trials)


def own_quantiles(table: pd.DataFrame, row: pd.Series) -> list[float]:
    """The whole table's quantiles in a group, or by a line through the tenth of its rows nearest an x."""
    if "g" in row:
        table = table[table["g"] == row["g"]]
    if "x" not in row:
        return list(table["y"].quantile(PROBABILITIES))
    place = (table["x"] < row["x"]).mean() / 2 + (table["x"] <= row["x"]).mean() / 2
    near = table[(table["x"].rank(pct=True) - place).abs() <= 0.05]
    line = QuantReg(near["y"], np.c_[np.ones(len(near)), near["x"] - row["x"]])
    return [line.fit(p, max_iter=100).params.iloc[0] for p in PROBABILITIES]


def real_tables(tables: list[pd.DataFrame], samples: int, rng: np.random.Generator) -> None:
    for columns in ["g"], ["x"], ["g", "x"]:
        trials = {n: [] for n in SIZES}
        for table in tables:
            at = table["x"].quantile([0.05, 0.25, 0.5, 0.75, 0.95], interpolation="nearest").to_numpy()
            new = pd.DataFrame({"g": [0, 1, 0, 1, 0], "x": at})[columns][: 2 if columns == ["g"] else 5]
            truth = [own_quantiles(table, row) for _, row in new.iterrows()]
            for n in SIZES * samples:
                sample = table.sample(n, replace=True, random_state=rng).reset_index(drop=True)
                trials[n].append((intervals(sample, columns, new), truth))
        for n in SIZES:
            show_row(f"Real, {' + '.join(columns)}", n, trials[n])


def polynomial_alarms(tables: list[pd.DataFrame], samples: int, rng: np.random.Generator) -> None:
    """How many of a table's other rows are called far outside the range of a sample's polynomial."""
    show("Rows fitted", "New rows warned of", header=True)
    for n in 30, *SIZES:
        warned = []
        for table in tables * samples:
            fit = skewfit.fit(table.sample(n, random_state=rng), formula="y ~ poly(x, 2)", family="normal")
            warned.append(1 - table["x"].between(*fit.to_dict()["design"]["factors"][0]["reach"]).mean())
        show(n, f"{np.mean(warned):.2%}")


def predictions_table(study: Study) -> None:
    rng = np.random.default_rng(0)
    show("Data", "Rows", "Held", "At the worst quantile", "Without strata", "Width, to that", header=True)
    with warnings.catch_warnings(action="ignore"):
        true_models(study.samples, rng)
        real_tables(real_regressions(), study.samples, rng)
        polynomial_alarms(real_regressions(), study.samples, rng)
