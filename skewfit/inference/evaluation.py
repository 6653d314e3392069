"""A law's functions at some points, by the names that `density --what` uses."""

import math
from collections.abc import Mapping, Sequence
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from skewfit.cautions import Caution
from skewfit.distributions.base import Distribution
from skewfit.distributions.probabilities import DOUBTFUL, is_doubtful
from skewfit.errors import InputError, suggestion
from skewfit.numerics.arrays import Floats
from skewfit.numerics.special import EPSILON

if TYPE_CHECKING:
    from skewfit.inference.variation import Variation

FUNCTIONS = ("pdf", "logpdf", "cdf", "sf", "logcdf", "logsf")


def check_functions(what: Sequence[str]) -> None:
    for name in what:
        if name not in FUNCTIONS:
            advice = "Use --quantiles." if name in ("ppf", "quantile") else suggestion(name, FUNCTIONS)
            raise InputError(f"--what has no function {name!r}. {advice}")


def rows_per_block(d: int, what: Sequence[str], variation: "Variation | None") -> int:
    """A joint probability is an integral for each point, so its progress shows only if blocks are small."""
    rows = 100 if d > 1 and any(not name.endswith("pdf") for name in what) else 65_536
    return rows if variation is None else max(1, min(rows, 500_000 // variation.members.xi.size))


def evaluate(
    law: Distribution,
    points: Floats,
    what: Sequence[str],
    variation: "Variation | None" = None,
    intervals: bool = False,
) -> tuple[dict[str, Floats], list[Caution]]:
    """A column for each function at the `(n, d)` points, and any warnings.

    Without a `variation`, the columns of the `intervals` are empty.
    """
    x = points[:, 0] if law.d == 1 else points
    log_density = cache(lambda: law.logpdf(x))
    log_probability = cache(lambda upper: law.log_probability(x, upper))
    logs = {name: (log_density(), None) if "pdf" in name else log_probability("sf" in name) for name in what}
    columns, warnings = function_columns(law.d, logs)
    for name in what if intervals else ():
        ends = np.full((2, len(points)), np.nan)
        if variation:
            # A bound this far out is no bound at all, and the members take only finite ones.
            rows, finite = ~np.isnan(points).any(axis=1), np.clip(points, -1e100, 1e100)
            values = variation.log_values(name, finite[None, rows])
            ends[:, rows] = variation.function_interval(name, columns[name][rows], values)
            ends = np.where(np.isinf(points).all(axis=1), columns[name], ends)
        columns |= {f"{name}_lower": ends[0], f"{name}_upper": ends[1]}
    return columns, warnings


def function_columns(
    d: int, logs: Mapping[str, tuple[Floats, Floats | None]]
) -> tuple[dict[str, Floats], list[Caution]]:
    """From each function's log, and that of its absolute error, which for d > 1 gets a column too."""
    columns: dict[str, Floats] = {}
    warnings = []
    for name, (log_value, log_error) in logs.items():
        in_logs = name.startswith("log")
        with np.errstate(over="ignore", invalid="ignore"):
            columns[name] = value = log_value if in_logs else np.exp(log_value)
            if log_error is None:
                continue
            relative = np.where(log_error == -math.inf, 0.0, np.exp(log_error - log_value))
        if d > 1:
            error = relative if in_logs else np.minimum(np.exp(log_error), 1.0)
            columns[f"{name}_error"] = error + EPSILON * np.abs(np.nan_to_num(value, neginf=0.0))
        if _any_doubtful(log_value, log_error, in_logs):
            advice = f"See the column {name}_error." if d > 1 else "Trust only their order of magnitude."
            text = f"Some values of {name} may be off by more than {DOUBTFUL:.0%}. {advice}"
            warnings.append(Caution("inaccurate", text))
    return columns, warnings


def _any_doubtful(log_value: Floats, log_error: Floats, in_logs: bool) -> bool:
    doubtful = is_doubtful(log_value, log_error)
    return bool((doubtful if in_logs else doubtful & (np.exp(np.minimum(log_error, 0)) > 0)).any())
