"""What the parts of the simulation study share."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from export_data import EXPORTED

import skewfit
from skewfit.inference.parallel import Workers

PROBABILITIES = (0.01, 0.05, 0.5, 0.95, 0.99)
SHAPES = [(0, np.inf), (0, 2.5), (3, 5), (20, np.inf), (20, 2.5)]  # alpha and nu
SLOPE = 0.5


@dataclass(frozen=True)
class Study:
    samples: int
    workers: Workers
    corpus: Path

    def outcomes(self, function: Callable[[int], object]) -> np.ndarray:
        """A row for each seed."""
        return np.array(self.workers.map(function, range(self.samples)), dtype=float)

    def fractions(self, function: Callable[[int], object]) -> np.ndarray:
        return self.outcomes(function).mean(axis=0)


@cache
def real_regressions() -> list[pd.DataFrame]:
    """Return the exported tables, each with a response y, a group g of 0 or 1, and a number x."""
    if not (listing := EXPORTED / "effects" / "cases.json").exists():
        raise SystemExit("This part needs real tables. Export them with: make data")
    tables = []
    for case in json.loads(listing.read_text()):
        table = pd.read_csv(listing.with_name(case["file"]), header=0, names=list("ygx"), dtype={"g": str})
        tables.append(table.assign(g=table["g"] == case["group"]).astype(float))
    return tables


def regression_sample(n: int, alpha: float, nu: float, seed: int) -> tuple[np.ndarray, np.ndarray, object]:
    """y, x, and the distribution of y where x is 0."""
    rng = np.random.default_rng([3, n, int(alpha), int(min(nu, 99)), seed])
    distribution = skewfit.distribution(alpha=alpha, nu=nu)
    x = rng.standard_normal(n)
    return SLOPE * x + distribution.rvs(n, rng), x, distribution


def without_the_rows(fit: object) -> dict:
    """Return a saved fit without the record of its rows, so that its intervals take the model as right."""
    return {key: value for key, value in fit.to_dict().items() if key not in ("sample", "checks")}


def quantiles_covered(predicted: dict, distribution: object) -> list[bool]:
    ends = (
        [predicted[f"quantile_{probability}_{end}"][0] for end in ("lower", "upper")]
        for probability in PROBABILITIES
    )
    return [
        lower <= true <= upper
        for (lower, upper), true in zip(ends, distribution.ppf(PROBABILITIES), strict=True)
    ]


def show(*cells: object, header: bool = False) -> None:
    print("\n" * header + "| " + " | ".join(map(str, cells)).replace("inf", "∞") + " |", flush=True)
    if header:
        print("| --- " * len(cells) + "|")


def percent(fraction: float) -> str:
    return "" if np.isnan(fraction) else f"{fraction:.1%}"
