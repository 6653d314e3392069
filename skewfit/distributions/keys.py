"""Reading and checking the values of a model's keys. Every refusal names the key.

Values that carry the variables' names are matched by name, and all others go by position. Data frames, series
and mappings are recognised by their attributes, so that none of their libraries is imported.
"""

import math
import reprlib
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from skewfit.errors import InputError, quoted, suggestion
from skewfit.jsonable import Document, Json
from skewfit.numerics.arrays import Floats

Keys = Mapping[str, Json]

# Squares and products of accepted numbers must stay within the range of a float.
LARGEST_SHAPE = 1e100
SMALLEST_SHAPE = 1e-6
LARGEST_BETA_SHAPE = 1e8  # A beta with such shapes is as good as normal.
_ASYMMETRY = 1e-9  # Mirrored entries of a matrix may differ by this much, as correlations, from rounding.
_INFINITY_SPELLINGS = ("inf", "+inf", "infinity", ".inf")


def refuse_unknown(keys: Iterable[object], known: Iterable[str], owner: str) -> None:
    """Refuse the first key that `owner` does not have, and suggest the nearest that it has."""
    known = list(known)
    for key in keys:
        if key not in known:
            raise InputError(f"Unknown key {str(key)!r} for {owner}. {suggestion(str(key), known)}")


def required(keys: Keys, key: str) -> Json:
    if keys.get(key) is None:
        raise InputError(f"The model has no {key!r}, which its family needs. Give it a value.")
    return keys[key]


def numbers(value: object, key: str, largest: float = math.inf) -> Floats:
    """Return a finite number, or nested lists of them, as a new array."""
    try:
        cells = np.asarray(value, dtype=object)
    except ValueError:
        raise InputError(f"The rows of {key!r} differ in length. Make them equal.") from None
    for entry in cells.ravel():
        cell = entry.item() if isinstance(entry, np.generic) else entry
        if isinstance(cell, list | tuple | np.ndarray):
            raise InputError(f"The rows of {key!r} differ in length. Make them equal.")
        if isinstance(cell, bool) or not isinstance(cell, int | float):
            raise InputError(f"{key!r} must hold numbers, and has {reprlib.repr(cell)}. Write a number.")
        if not abs(cell) <= sys.float_info.max:
            raise InputError(f"{key!r} must be finite, and has {reprlib.repr(cell)}. Write a finite number.")
        if abs(float(cell)) > largest:
            raise InputError(f"{key!r} has {float(cell):g}. Keep its size within {largest:g}.")
    if not cells.size:
        raise InputError(f"{key!r} is empty. Give it a value.")
    return cells.astype(float)


def number(value: object, key: str, above: float = -math.inf, largest: float = LARGEST_SHAPE) -> float:
    array = numbers(value, key, largest)
    if array.size != 1:
        raise InputError(f"{key!r} must be one number, and has {array.size}. Give a single value.")
    if not array.item() > above:
        raise InputError(f"{key!r} must be greater than {above:g}, and is {array.item():g}. Raise it.")
    return array.item()


def degrees_of_freedom(value: object, key: str = "nu") -> float:
    """Return a positive number, or infinity, which may be given as a float or as text."""
    if isinstance(value, str | float) and str(value).strip().lower() in _INFINITY_SPELLINGS:
        return math.inf
    return positive_shape(value, key, largest=math.inf)


def family_nu(keys: Keys, family: str, fixed: float | None, free_family: str) -> float:
    """Return nu from a model's keys. A family that fixes it accepts the key only at that value."""
    if fixed is None:
        return degrees_of_freedom(required(keys, "nu"))
    if keys.get("nu") is not None and degrees_of_freedom(keys["nu"]) != fixed:
        raise InputError(
            f"The family {family!r} fixes 'nu' at {fixed:g}. Leave it out, or use {free_family!r}."
        )
    return fixed


def ball_exponent(value: object, key: str) -> float:
    """Return the exponent of a Pearson type II density, which must exceed -1."""
    return number(value, key, above=-1 + SMALLEST_SHAPE, largest=LARGEST_BETA_SHAPE)


def positive_shape(value: object, key: str, largest: float = LARGEST_SHAPE) -> float:
    """Return a positive shape parameter, not so small that most draws would be past the largest float."""
    shape = number(value, key, above=0, largest=largest)
    if shape < SMALLEST_SHAPE:
        raise InputError(f"{key!r} is {shape:g}, too small to compute with. Use at least {SMALLEST_SHAPE:g}.")
    return shape


def vector(value: object, key: str, d: int | None = None, largest: float = math.inf) -> Floats:
    """Return a flat list of numbers, of length d if that is given. A bare number is a list of one."""
    array = np.atleast_1d(numbers(value, key, largest))
    if array.ndim != 1:
        raise InputError(f"{key!r} must be a flat list of numbers. Remove the inner brackets.")
    if d is not None and len(array) != d:
        raise InputError(
            f"{key!r} has length {len(array)}, and must have length {d}. Make the lengths agree."
        )
    return array


def positive_definite(value: object, key: str) -> Floats:
    """Return a symmetric positive definite matrix, judged as correlations so that units do not matter."""
    matrix = numbers(value, key, largest=1e300)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(
            f"{key!r} must be a square matrix. Write it as a list of rows, like [[1, 0], [0, 1]]."
        )
    if not (np.diag(matrix) >= 1e-300).all():
        raise InputError(
            f"{key!r} is not positive definite: its diagonal holds {np.diag(matrix).min():g}. "
            "Make every diagonal entry positive (at least 1e-300)."
        )
    scale = np.sqrt(np.diag(matrix))
    gap = np.abs(matrix - matrix.T) > _ASYMMETRY * np.outer(scale, scale)
    if gap.any():
        i, j = np.argwhere(gap)[0]
        raise InputError(
            f"{key!r} is not symmetric: row {i + 1}, column {j + 1} holds {matrix[i, j]:.12g}, "
            f"and its mirror image {matrix[j, i]:.12g}. Make them equal."
        )
    matrix = (matrix + matrix.T) / 2
    if not is_positive_definite(matrix):
        raise InputError(
            f"{key!r} is not positive definite: some combination of the variables has no positive variance. "
            "Make the off-diagonal entries smaller, or drop a redundant variable."
        )
    return matrix


def is_positive_definite(matrix: Floats) -> bool:
    """Return whether a symmetric matrix with a positive diagonal is positive definite beyond rounding."""
    scale = np.sqrt(np.diag(matrix))
    bounds = np.outer(scale, scale)
    if (np.abs(matrix) > 2 * bounds).any():
        return False
    return bool(np.linalg.eigvalsh(matrix / bounds)[0] > 4 * len(matrix) * np.finfo(float).eps)


def labels(value: object, key: str) -> tuple[str, ...]:
    """Return distinct names. A bare string is a list of one."""
    listed = [value] if isinstance(value, str) else value
    if not isinstance(listed, Iterable) or isinstance(listed, Mapping):
        raise InputError(f"{key!r} must be a list of names, like [height, weight].")
    listed = list(listed)
    seen = set()
    for name in listed:
        if not isinstance(name, str) or not name:
            raise InputError(f"{key!r} must hold names, and has {reprlib.repr(name)}. Write text in quotes.")
        if name in seen:
            raise InputError(f"{key!r} has {name!r} twice. Make the names distinct.")
        seen.add(name)
    if not listed:
        raise InputError(f"{key!r} is empty. Give at least one name.")
    return tuple(map(str, listed))


def default_names(d: int) -> tuple[str, ...]:
    return ("y",) if d == 1 else tuple(f"y{i + 1}" for i in range(d))


def labels_of(values: Any) -> list[Any]:
    """Return the columns of a data frame or an Arrow table, the keys of a series or a mapping, or none."""
    if isinstance(values, Mapping) or hasattr(values, "iloc"):
        return list(values.keys())
    return list(getattr(values, "column_names", None) or getattr(values, "columns", ()))


def names_in(values: object) -> list[str]:
    """Return the labels of `values` if they are names, as row numbers are not."""
    found = labels_of(values)
    return found if all(isinstance(label, str) for label in found) else []


def by_name(values: Any, names: Sequence[str], what: str, are_points: bool = False) -> Any:
    """Return `values` with their last axis in the order of `names`, or as they are if they have no labels.

    `what` names them in a refusal. Points may have further columns, and any at all if the variables have
    only their default names. A series of points of one variable is labelled by its rows.
    """
    if isinstance(values, list | tuple) and values and labels_of(values[0]):
        return [by_name(row, names, what, are_points) for row in values]
    is_series = hasattr(values, "iloc") and values.ndim == 1
    if are_points and is_series and len(names) == 1 and names[0] not in values:
        return values
    found = labels_of(values)
    written = list(map(str, found))
    missing = [name for name in names if name not in written]
    if missing and not isinstance(values, Mapping):
        is_unnamed = tuple(names) == default_names(len(names)) and len(missing) == len(names)
        if not any(isinstance(label, str) for label in found) or (are_points and is_unnamed):
            return values
    if missing or (len(found) > len(names) and not are_points) or max(map(written.count, names)) > 1:
        raise InputError(
            f"The labels of {what} are {quoted(found) or 'none'}, and must be {quoted(names)}, once each. "
            "Rename them, or give a plain array to go by position."
        )
    try:
        return np.stack(np.broadcast_arrays(*(values[found[written.index(name)]] for name in names)), -1)
    except ValueError:
        raise InputError(f"The columns of {what} differ in length. Make them equal.") from None


def rows_by_name(values: Any, names: Sequence[str], what: str) -> Any:
    """Return `by_name` for the first axis, which only a mapping or a pandas index can label."""
    if hasattr(values, "iloc") and not names_in(values.T):
        return values
    if hasattr(values, "iloc") or isinstance(values, Mapping):
        return np.moveaxis(by_name(getattr(values, "T", values), names, what), -1, 0)
    return values


def keys_by_name(model: Document) -> Document:
    """Return a model's keys with any labelled values in the order of its names, which they can supply."""
    labelled = {key: model[key] for key in ("xi", "omega", "Omega", "alpha") if labels_of(model.get(key))}
    names = model.get("names")
    if names is None and not (names := next(filter(None, map(names_in, labelled.values())), None)):
        return model
    names = list(labels(names, "names"))
    ordered = {key: by_name(values, names, repr(key)) for key, values in labelled.items()}
    if columns := names_in(labelled.get("Omega")):
        ordered["Omega"] = by_name(_with_ordered_rows(labelled["Omega"], columns, names), names, "'Omega'")
    if len(names) > 1 and "Delta" in model:
        ordered["Delta"] = rows_by_name(model["Delta"], names, "'Delta'")
    return model | {"names": names} | ordered


def _with_ordered_rows(matrix: Any, columns: list[str], names: Sequence[str]) -> Document:
    """Return the columns of a square matrix. Rows without labels are in the order of the columns."""
    ordered = {}
    for name in columns:
        column = matrix[name]
        if not names_in(column) and np.shape(column) == (len(columns),):
            column = dict(zip(columns, column, strict=True))
        ordered[name] = by_name(column, names, "the rows of 'Omega'")
    return ordered
