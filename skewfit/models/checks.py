"""This module refuses data that cannot be fitted, and gives the reason."""

import numpy as np

from skewfit import limits
from skewfit.errors import InputError, quoted
from skewfit.models.observations import Observations
from skewfit.numerics.arrays import Floats

# Omega holds squares, and its covariance fourth powers, which must fit a float.
_SMALLEST_RANGE, _LARGEST_VALUE = 1e-70, 1e70


def check_observations(observations: Observations, parameters: int) -> None:
    """Raise `InputError` if a model with that many parameters cannot be fitted to the observations."""
    y, x, weights = observations.y, observations.x, observations.weights
    d, p = y.shape[1], x.shape[1]
    limits.RESPONSES.check(d)
    limits.TERMS.check(p)
    limits.PARAMETERS.check(parameters)
    limits.COEFFICIENTS.check(p * d if d > 1 else parameters - 3)
    if p == 0:
        raise InputError(
            "With no intercept and no covariate there is no location to fit. Add -x, or keep the intercept."
        )
    if weights is not None:
        _check_weights(weights)
    _check_row_count(observations, parameters)
    if weights is not None and not weights.all():
        y, x = y[weights > 0], x[weights > 0]
    for name, column in zip(observations.terms, x.T, strict=True):
        _checked_range(name, column)
    for name, column in zip(observations.names, y.T, strict=True):
        if _checked_range(name, column) == 0:
            raise InputError(
                f"The response {name!r} is constant: every value is {column[0]:g}. Choose a column that "
                "varies."
            )


def _checked_range(name: str, column: Floats) -> float:
    """Return the column's range, or raise `InputError` if floating point cannot hold its variances."""
    low, high = float(column.min()), float(column.max())
    if not np.isfinite([low, high]).all():
        raise InputError(
            f"The column {name!r} has infinite values. Remove those rows, or mark them as missing."
        )
    if max(-low, high) > _LARGEST_VALUE or 0 < high - low < _SMALLEST_RANGE:
        raise InputError(
            f"The column {name!r} runs from {low:g} to {high:g}, and its variances would not fit in floating "
            "point. Change its units, or mark a placeholder value as missing with --na."
        )
    return high - low


def _check_weights(weights: Floats) -> None:
    bad = weights[~((weights >= 0) & (weights < 1e15))]
    if bad.size:
        raise InputError(
            "Weights count rows, so they cannot be negative or infinite (or above 1e15), but one is "
            f"{bad[0]:g}. Correct or remove that row."
        )


def _check_row_count(observations: Observations, parameters: int) -> None:
    """Require more values than parameters, and enough rows to leave residuals in every direction."""
    d, p, weights = observations.y.shape[1], observations.x.shape[1], observations.weights
    needed = max(p + d + 1, parameters // d + 1)
    rows = len(observations.y) if weights is None else int(np.count_nonzero(weights))
    if observations.total_weight >= needed and rows >= p + d:
        return
    if weights is None or rows < needed:
        raise InputError(
            f"Too few rows: {rows} can be used, and this model's {parameters} parameters need at least "
            f"{needed}. Add rows, or fit fewer columns or a smaller family."
        )
    raise InputError(
        f"Too few rows: the weights add up to {observations.total_weight:g}, and this model needs at least "
        f"{needed}. Weights are counts of rows, so scale them to add up to the sample size."
    )


def check_rank(factor: Floats, offset: float, observations: Observations) -> None:
    """Raise `InputError`, with the columns' names, if one is a linear combination of those before it.

    `factor` is the triangular factor of the scaled (x, y), and `offset` their largest centre.
    """
    sizes = np.sqrt((factor * factor).sum(axis=0))
    # A large offset has already cost the columns some of their digits.
    dependent = np.flatnonzero(np.diag(factor) <= (1e-9 + 1e-15 * offset) * sizes)
    if not dependent.size:
        return
    labels, column, p = observations.terms + observations.names, dependent[0], len(observations.terms)
    coefficients = np.linalg.solve(factor[:column, :column], factor[:column, column])
    others = [labels[k] for k in np.flatnonzero(np.abs(coefficients) * sizes[:column] > 1e-6 * sizes[column])]
    relation = f"a linear combination of {quoted(others)}" if others else "constant"
    if column < p:
        raise InputError(
            f"The design is rank deficient: the covariate {labels[column]!r} is {relation}, so its "
            f"coefficient cannot be estimated. Leave out {'one of these' if others else 'that column'}."
        )
    raise InputError(
        f"The response {labels[column]!r} is collinear with other columns: it is {relation}, with no error "
        "left to fit. Leave out one of these."
    )
