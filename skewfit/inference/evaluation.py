"""Densities and probabilities at some points, under the names that `density --what` uses."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from skewfit.cautions import Caution
from skewfit.distributions.base import DOUBTFUL, is_doubtful
from skewfit.distributions.ensemble import Ensemble, LogValues
from skewfit.errors import InputError, suggestion
from skewfit.models.model import normal_scores
from skewfit.numerics.arrays import Floats
from skewfit.numerics.special import EPSILON

if TYPE_CHECKING:
    from skewfit.inference.variation import Variation

FUNCTIONS = ("pdf", "logpdf", "cdf", "sf", "logcdf", "logsf", "z", "typicality")
LOG_TAILS = ("logcdf", "logsf")

Scores = tuple[dict[str, Floats], list[Caution]]  # columns by name, and the warnings about them

# A joint probability is an integral for each point, so its progress shows only if blocks are small.
# The limit on members times variables times rows keeps an array to 4 MB.
_ROWS_PER_BLOCK, _INTEGRALS_PER_BLOCK, _VALUES_PER_BLOCK = 65_536, 100, 500_000
# A bound this far out is no bound at all, and unlike an infinite one it leaves differences finite.
_FAR_OUT = 1e100


def check_functions(what: Sequence[str]) -> None:
    """Raise `InputError` for a name that is not in `FUNCTIONS`."""
    for name in what:
        if name not in FUNCTIONS:
            advice = "Use --quantiles." if name in ("ppf", "quantile") else suggestion(name, FUNCTIONS)
            raise InputError(f"--what has no function {name!r}. {advice}")


def rows_per_block(d: int, what: Sequence[str], variation: "Variation | None") -> int:
    """Return how many points of d variables to evaluate at once."""
    if "typicality" in what:  # whose reference points are made once for each block
        return _ROWS_PER_BLOCK if variation is None else _VALUES_PER_BLOCK // 100
    is_joint = d > 1 and any(name.endswith(("cdf", "sf")) for name in what)
    rows = _INTEGRALS_PER_BLOCK if is_joint else _ROWS_PER_BLOCK
    return rows if variation is None else max(1, min(rows, _VALUES_PER_BLOCK // variation.members.xi.size))


def with_ends(name: str, ends: Floats | None, like: Floats) -> dict[str, Floats]:
    """Return the two columns of an interval for the column `like`. They are empty if `ends` is None."""
    lower, upper = np.full((2, *like.shape), np.nan) if ends is None else ends.reshape(2, *like.shape)
    return {f"{name}_lower": lower, f"{name}_upper": upper}


def z_columns(name: str, tails: Mapping[str, Floats]) -> dict[str, Floats]:
    """Return the normal score of cdf, with any interval, from the columns of both `LOG_TAILS`."""
    ends = {"": "", "_lower": "_upper", "_upper": "_lower"} if "logcdf_lower" in tails else {"": ""}
    odds = {name + end: tails[f"logcdf{end}"] - tails[f"logsf{other}"] for end, other in ends.items()}
    with np.errstate(invalid="ignore"):
        return {
            key: np.where(np.isinf(own), own, normal_scores(own[None], None)) for key, own in odds.items()
        }


def log_functions(ensemble: Ensemble, points: Floats, what: Sequence[str]) -> dict[str, LogValues]:
    """Return the log of each function, (members, rows), at points (members or 1, rows, d)."""
    found = {
        kind: LogValues(ensemble.logpdf(points))
        if kind == "pdf"
        else ensemble.log_probability(points, kind == "sf")
        for kind in dict.fromkeys(name.removeprefix("log") for name in what)
    }
    return {name: found[name.removeprefix("log")] for name in what}


def evaluate(
    ensemble: Ensemble, points: Floats, what: Sequence[str], variation: "Variation | None", intervals: bool
) -> Scores:
    """Return each function, (members, rows), at points (members or 1, rows, d), and any warnings.

    A `variation` belongs to an ensemble of one. Without it, the columns of the `intervals` are empty.
    """
    columns, warnings = function_columns(ensemble.d, log_functions(ensemble, points, what))
    for name in what if intervals else ():
        ends = None if variation is None else _interval(variation, name, columns[name][0], points[0])
        columns |= with_ends(name, ends, columns[name])
    return columns, warnings


def _interval(variation: "Variation", name: str, values: Floats, points: Floats) -> Floats:
    """Return the interval (2, rows) of a function that has these `values` at `points` (rows, d)."""
    ends, present = np.full((2, len(points)), np.nan), ~np.isnan(points).any(axis=1)
    in_members = log_functions(variation.members, points[None, present].clip(-_FAR_OUT, _FAR_OUT), [name])
    recorded = points[present, 0] if points.shape[1] == 1 else None
    ends[:, present] = variation.function_interval(name, values[present], in_members[name].value, recorded)
    # At infinity, the value is certain.
    return np.where(np.isinf(points).all(axis=1), values, ends)


def function_columns(d: int, logs: Mapping[str, LogValues]) -> Scores:
    """Return each function from its log, and any warnings. For d > 1, a known error gets a column too."""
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
        doubtful = is_doubtful(log_value, log_error)
        if not in_logs:
            # An error that underflows is in a probability that is written as 0 either way.
            doubtful &= np.exp(np.minimum(log_error, 0)) > 0
        if doubtful.any():
            advice = f"See the column {name}_error." if d > 1 else "Trust only their order of magnitude."
            text = f"Some values of {name} may be off by more than {DOUBTFUL:.0%}. {advice}"
            warnings.append(Caution("inaccurate", text))
    return columns, warnings
