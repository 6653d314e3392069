"""These functions read and check the values of a model's keys. Every refusal names the key."""

import math
import reprlib
import sys
from collections.abc import Iterable, Mapping

import numpy as np

from skewfit.errors import InputError, suggestion
from skewfit.jsonable import Json
from skewfit.numerics.arrays import Floats

Keys = Mapping[str, Json]

# Squares and products of accepted numbers must stay within the range of a float.
LARGEST_SHAPE = 1e100
SMALLEST_SHAPE = 1e-6
LARGEST_BETA_SHAPE = 1e8  # A beta with such shapes is as good as normal. The limit is a judgement.
_ASYMMETRY = 1e-9  # Mirrored entries of a matrix may differ by this much, as correlations, from rounding.
_INFINITY_SPELLINGS = ("inf", "+inf", "infinity", ".inf")


def refuse_unknown(keys: Iterable[object], known: Iterable[str], owner: str) -> None:
    """Refuse the first key that `owner` does not have, and suggest the nearest that it has."""
    known = list(known)
    for key in keys:
        if key not in known:
            raise InputError(f"Unknown key {str(key)!r} for {owner}. {suggestion(str(key), known)}")


def required(keys: Keys, key: str) -> Json:
    """Return the value of a key that has no default."""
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
    """Return one finite number that is greater than `above`."""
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
