"""The check that neither a residual nor its size depends on the rows before it."""

import math
from collections.abc import Iterator

import numpy as np

from skewfit.inference.checks.findings import Check, Finding, Kind
from skewfit.inference.checks.units import MOST_UNITS, Units
from skewfit.models.model import Keys, Model
from skewfit.models.observations import Observations
from skewfit.numerics.arrays import Floats, Integers

# These are judgements. benchmarks/checks_study.py measures how often the check then fails.
_LAGS, _ROWS_PER_LAG = 5, 10  # over which the residuals' sizes are correlated
_SORTED_FRACTION = 0.8  # with more of their steps going one way, the rows have been sorted
_STRETCHES = 20  # of consecutive rows, which stand for a very long series


def serial_check(
    model: Model, keys: Keys, data: Observations, units: Units, order: Integers | None, seed: int
) -> Check:
    """Return the check of the rows in this `order`, or else in the file's. `units` may have them all."""
    if data.weights is not None:
        return Check("serial", obstacle="weighted")
    if data.clusters is not None:
        return Check("serial", obstacle="clustered")
    if len(data.y) <= MOST_UNITS:
        rows = units.rows if order is None else order
        scores = units.scores[:, rows]
    else:
        length = MOST_UNITS // _STRETCHES
        rows = (
            np.linspace(0, len(data.y) - length, _STRETCHES, dtype=int)[:, None] + np.arange(length)
        ).ravel()
        rows = rows if order is None else order[rows]
        scores = Units.at(model, keys, data, rows, np.ones(len(rows)), seed).scores
    if any(map(_is_sorted, scores, data.y[rows].T)):
        return Check("serial", obstacle="sorted")
    pairs = zip(data.names, scores, strict=True)
    return Check.of("serial", [finding for name, own in pairs for finding in _dependence(name, own)], "few")


def _is_sorted(scores: Floats, y: Floats) -> bool:
    """Return whether the rows are sorted by the response, wholly or in long stretches."""

    def one_way_fraction(values: Floats) -> float:
        """Return the fraction of the steps that go the commoner way, which is 1/2 for independent rows."""
        steps = np.sign(values[1:] - values[:-1])
        return float((1 + abs(steps.sum()) / max(np.count_nonzero(steps), 1)) / 2)

    return one_way_fraction(y) == 1 or one_way_fraction(scores) > _SORTED_FRACTION


def _dependence(name: str, scores: Floats) -> Iterator[Finding]:
    """Yield tests of correlation with the row before, and of the residuals' sizes with the last few."""
    n = len(scores)
    tests: list[tuple[Kind, Floats, int]] = [
        ("values", scores, 1),
        ("sizes", np.abs(scores), min(_LAGS, n // _ROWS_PER_LAG)),
    ]
    for kind, values, lags in tests:
        centred = values - values.sum() / n
        if (total := centred @ centred) < 1e-20:
            continue
        correlation = float(sum(centred[k:] @ centred[:-k] for k in range(1, lags + 1)) / (total * lags))
        # Centring makes each correlation about -1/n by itself.
        z = (correlation + 1 / n) * math.sqrt(n * lags)
        yield Finding(kind, math.erfc(abs(z) / math.sqrt(2)), name, correlation)
