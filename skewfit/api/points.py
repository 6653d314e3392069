"""The points at which `density` evaluates a law, from `--at` or `--grid`."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from skewfit import limits
from skewfit.distributions.base import Distribution
from skewfit.errors import InputError, quoted
from skewfit.files.option_values import number
from skewfit.inference.views.density import central_spans
from skewfit.numerics.arrays import Floats


@dataclass(frozen=True)
class Points:
    """`rows(start, stop)` gives some of the `count` points, so that a large grid is never held whole."""

    count: int
    rows: Callable[[int, int], Floats]

    @classmethod
    def of(cls, array: Floats) -> "Points":
        return cls(len(array), lambda start, stop: array[start:stop])


def listed_points(at: Any, law: Distribution) -> Points:
    """Any number of values for one variable, or whole points for several."""
    is_rows = isinstance(at, list | tuple) and at and all(isinstance(row, list | tuple) for row in at)
    try:
        arrays = [np.array(row, dtype=float, ndmin=2) for row in (at if is_rows else [at])]
    except (TypeError, ValueError):
        if words := [row for row in (at if isinstance(at, list | tuple) else [at]) if isinstance(row, str)]:
            raise InputError(
                f"In --at, {words[0]!r} is not a number. Only a table of laws has columns to name; "
                "otherwise use --points."
            ) from None
        raise InputError("at takes numbers, in rows of equal length. For a table, use points.") from None
    for array in arrays:
        if law.d > 1 and array.shape[-1] != law.d:
            raise InputError(
                f"A point in --at has {array.shape[-1]} values, and the model has {law.d} variables "
                f"({quoted(law.names)}). Give one value each, and repeat --at for more points."
            )
    return Points.of(np.concatenate([array.reshape(-1, law.d) for array in arrays]))


def grid_points(specifications: Sequence[str], law: Distribution) -> Points:
    """Every combination of evenly spaced values, the last variable changing fastest."""
    if len(specifications) not in (1, law.d):
        raise InputError(
            f"--grid has {len(specifications)} ranges, and the model has {law.d} variable(s). "
            "Write LOW:HIGH:COUNT, such as -3:3:61, once for all variables or once for each."
        )
    parsed = [_axis(text) for text in specifications] * (law.d // len(specifications))
    shape = [count for _, count in parsed]
    limits.GRID_POINTS.check(math.prod(map(float, shape)), "--grid")
    automatic = [] if all(span for span, _ in parsed) else central_spans(law)
    axes = [_spaced(*(span or automatic[i]), count) for i, (span, count) in enumerate(parsed)]

    def rows(start: int, stop: int) -> Floats:
        rest, columns = np.arange(start, stop), []
        for axis in reversed(axes):
            rest, index = np.divmod(rest, len(axis))
            columns.append(axis[index])
        return np.column_stack(columns[::-1])

    return Points(math.prod(shape), rows)


def _axis(text: str) -> tuple[tuple[float, float] | None, int]:
    remedy = "Write LOW:HIGH:COUNT, such as -3:3:61, or COUNT alone for the body of the law."
    try:
        *ends, count = map(number, text.split(":"))
    except ValueError:
        ends, count = [], math.nan
    if len(ends) not in (0, 2) or not (count >= 2 and count.is_integer()):
        raise InputError(f"Cannot read --grid {text!r}. {remedy} COUNT is a whole number from 2 up.")
    if ends and not -1e300 < ends[0] < ends[1] < 1e300:
        raise InputError(f"--grid {text!r} needs finite ends, the lower first. {remedy}")
    return (ends[0], ends[1]) if ends else None, int(count)


def _spaced(low: float, high: float, count: int) -> Floats:
    """Weighting the ends gives 0.3 on -3:3:61, where adding steps gives 0.30000000000000027."""
    steps = np.arange(count)
    values = (low * steps[::-1] + high * steps) / (count - 1)
    values[[0, -1]] = low, high
    return values
