"""A law's functions at some points, by the names that `density --what` uses."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from skewfit.cautions import Caution
from skewfit.distributions.base import Distribution
from skewfit.distributions.probabilities import DOUBTFUL, is_doubtful
from skewfit.errors import InputError, suggestion
from skewfit.numerics.arrays import Floats
from skewfit.numerics.special import EPSILON

FUNCTIONS = ("pdf", "logpdf", "cdf", "sf", "logcdf", "logsf")


def check_functions(what: Sequence[str]) -> None:
    for name in what:
        if name not in FUNCTIONS:
            advice = "Use --quantiles." if name in ("ppf", "quantile") else suggestion(name, FUNCTIONS)
            raise InputError(f"--what has no function {name!r}. {advice}")


def evaluate(
    law: Distribution, points: Floats, what: Sequence[str]
) -> tuple[dict[str, Floats], list[Caution]]:
    """A column for each function at the `(n, d)` points, and any warnings.

    For d > 1 each probability is followed by its estimated absolute error, on its own scale.
    """
    x = points[:, 0] if law.d == 1 else points
    log_density = cache(lambda: law.logpdf(x))
    log_probability = cache(lambda upper: law.log_probability(x, upper))
    columns: dict[str, Floats] = {}
    warnings = []
    for name in what:
        in_logs = name.startswith("log")
        log_value, log_error = (log_density(), None) if "pdf" in name else log_probability("sf" in name)
        with np.errstate(over="ignore", invalid="ignore"):
            columns[name] = value = log_value if in_logs else np.exp(log_value)
            if log_error is None:
                continue
            relative = np.where(log_error == -math.inf, 0.0, np.exp(log_error - log_value))
        if law.d > 1:
            error = relative if in_logs else np.minimum(np.exp(log_error), 1.0)
            columns[f"{name}_error"] = error + EPSILON * np.abs(np.nan_to_num(value, neginf=0.0))
        if _any_doubtful(log_value, log_error, in_logs):
            advice = f"See the column {name}_error." if law.d > 1 else "Trust only their order of magnitude."
            text = f"Some values of {name} may be off by more than {DOUBTFUL:.0%}. {advice}"
            warnings.append(Caution("inaccurate", text))
    return columns, warnings


def _any_doubtful(log_value: Floats, log_error: Floats, in_logs: bool) -> bool:
    doubtful = is_doubtful(log_value, log_error)
    return bool((doubtful if in_logs else doubtful & (np.exp(np.minimum(log_error, 0)) > 0)).any())
