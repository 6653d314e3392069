"""`skewfit.fit`: arrays, lists or pandas objects in, a result out."""

from collections import Counter
from numbers import Real
from typing import Any

import numpy as np

from skewfit import limits
from skewfit.errors import InputError
from skewfit.fitting.fit import fit_observations
from skewfit.fitting.observations import INTERCEPT, Observations, treatment_dummies
from skewfit.fitting.options import FitOptions
from skewfit.fitting.result import FitResult
from skewfit.numerics.arrays import Floats, Mask

Columns = dict[str, np.ndarray]


def fit(
    y: Any,
    x: Any = None,
    family: str = "st",
    nu: float | None = None,
    method: str = "mle",
    weights: Any = None,
    intercept: bool = True,
    level: float = 0.95,
) -> FitResult:
    """Fit y_i ~ St(beta'x_i, Omega, alpha, nu), or a related family, by maximum likelihood.

    `y` and `x` hold a row for each observation: arrays, lists, pandas objects, or mappings from names to
    columns. Rows are matched by position. Text columns of `x` become treatment dummies, rows with a missing
    value are dropped and counted, and `weights` are frequencies. `level` is that of the intervals.

    Raises `InputError` for bad input, and `FitError` where the likelihood has no proper maximum.
    """
    options = FitOptions(family, None if nu is None else _as_number(nu, "nu"), method)
    responses = {name: _numbers(name, column) for name, column in _columns(y, "y").items()}
    covariates = {} if x is None else _columns(x, "x")
    counts = {} if weights is None else _columns(weights, "weights")
    if not responses or len(counts) > 1:
        raise InputError("y needs at least one column, and weights at most one. Check their shapes.")
    counts = {name: _numbers(name, column) for name, column in counts.items()}
    _check_alignment([y, x, weights], [*responses.items(), *covariates.items(), *counts.items()])

    missing = np.logical_or.reduce(
        [_missing(c) for part in (responses, covariates, counts) for c in part.values()]
    )
    kept = ~missing if missing.any() else slice(None)
    design = _design(
        {name: column[kept] for name, column in covariates.items()}, intercept, int((~missing).sum())
    )
    observations = Observations(
        y=np.array([column[kept] for column in responses.values()]).T,
        x=np.array(list(design.values())).reshape(len(design), int((~missing).sum())).T,
        names=tuple(responses),
        terms=tuple(design),
        weights=next((column[kept] for column in counts.values()), None),
    )
    return fit_observations(observations, options, _as_number(level, "level"), int(missing.sum()))


def _as_number(value: Any, name: str) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number, but it is {value!r}.") from None


def _columns(table: Any, stem: str) -> Columns:
    if hasattr(table, "columns") or isinstance(table, dict):
        pairs = [(str(name), _array(column, stem)) for name, column in table.items()]
    else:
        array = _array(table, stem)
        if array.ndim not in (1, 2):
            raise InputError(f"{stem} must be one column or a table of rows, but its shape is {array.shape}.")
        if array.ndim == 1 or array.shape[1] == 1:
            name = getattr(table, "name", None)
            pairs = [(stem if name is None else str(name), array.reshape(-1))]
        else:
            pairs = [(f"{stem}{k + 1}", column) for k, column in enumerate(array.T)]
    for name, count in Counter(name for name, _ in pairs).items():
        if count > 1:
            raise InputError(f"{stem} has {count} columns named {name!r}. Rename or drop one.")
    if any(column.ndim != 1 for _, column in pairs):
        raise InputError(f"Each entry of {stem} must be one column of values.")
    return dict(pairs)


def _array(values: Any, stem: str) -> np.ndarray:
    dtype = getattr(values, "dtype", None)
    if hasattr(values, "isna") and not (isinstance(dtype, np.dtype) and dtype.kind != "O"):
        cells = values.astype(object).to_numpy(copy=True)
        if dtype.name == "category":  # type: ignore[union-attr]
            cells[:] = [str(cell) for cell in cells]
        cells[values.isna().to_numpy()] = None
        return cells
    if np.ma.isMaskedArray(values):
        return np.where(np.ma.getmaskarray(values), None, values.data)  # type: ignore[call-overload]
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"The rows of {stem} differ in length. Give each row the same columns.") from None
    # NumPy turns a list that mixes words and numbers into words alone.
    return np.asarray(values, dtype=object) if array.dtype.kind in "US" else array


def _missing(column: np.ndarray) -> Mask:
    if column.dtype.kind == "O":
        return np.array(
            [cell is None or (isinstance(cell, Real) and cell != cell) for cell in column], dtype=bool
        )
    return column != column


def _is_text(column: np.ndarray) -> bool:
    return column.dtype.kind == "O" and len(column) > 0 and all(isinstance(cell, str) for cell in column)


def _numbers(name: str, column: np.ndarray) -> Floats:
    if column.dtype.kind in "biuf":
        return column.astype(np.float64, copy=False)
    for row, cell in enumerate(column):
        is_number = (
            hasattr(cell, "__float__") and not isinstance(cell, complex | str) and column.dtype.kind == "O"
        )
        if cell is not None and not is_number:
            raise InputError(
                f"The column {name!r} should hold numbers, but has {cell!r} at position {row}. "
                "Correct it, or make it NaN to drop the row."
            )
    return np.array([np.nan if cell is None else float(cell) for cell in column])


def _check_alignment(given: list[Any], columns: list[tuple[str, np.ndarray]]) -> None:
    first, n = columns[0][0], len(columns[0][1])
    for name, column in columns:
        if len(column) != n:
            raise InputError(
                f"{first!r} has {n} rows but {name!r} has {len(column)}. Give them the same rows."
            )
    indexes = [part.index for part in given if hasattr(part, "isna") and hasattr(part, "index")]
    for index in indexes[1:]:
        if not index.equals(indexes[0]) and index.isin(indexes[0]).all():
            raise InputError(
                "y, x and weights have the same index in different orders, and rows are matched by position. "
                "Align them first, as with x.loc[y.index]."
            )


def _design(covariates: Columns, intercept: bool, n: int) -> dict[str, Floats]:
    if INTERCEPT in covariates:
        raise InputError(
            f"The name {INTERCEPT!r} is kept for the constant term. Drop or rename that column of x."
        )
    design: dict[str, Floats] = {INTERCEPT: np.ones(n)} if intercept else {}
    has_baseline = intercept
    for name, column in covariates.items():
        if not _is_text(column):
            design[name] = _numbers(name, column)
            continue
        levels, codes = np.unique(column.astype(str), return_inverse=True)
        limits.LEVELS.check(len(levels), repr(name))
        if len(levels) == 1 and has_baseline:
            raise InputError(
                f"The design is rank deficient: the covariate {name!r} is constant. Leave it out."
            )
        design |= treatment_dummies(name, codes, levels.tolist(), drop_first=has_baseline)
        has_baseline = True
    return design
