"""The values of options, as the shell, a config or Python gives them. Each parser raises `ValueError`."""

import math
import re
from collections.abc import Callable, Hashable, Iterable, Mapping
from numbers import Integral
from typing import Any, TypeAlias, TypeVar

from skewfit.errors import InputError

# An option's value. Its type depends on the option's name, which a type checker cannot follow.
Value: TypeAlias = Any
Parsed = TypeVar("Parsed")


def checked(option: str, parse: Callable[[Any], Parsed], value: Any) -> Parsed:
    try:
        return parse(value)
    except ValueError as error:
        raise InputError(f"Invalid value for {option!r}: {error}") from None


def split_names(text: str) -> list[str]:
    """Split at commas, except inside brackets (`Omega[BMI,LBM]`) and double quotes (`"mass, kg"`)."""
    names, depth, in_quotes = [""], 0, False
    for character in text:
        if character == "," and depth == 0 and not in_quotes:
            names.append("")
            continue
        names[-1] += character
        if character == '"':
            in_quotes = not in_quotes
        elif not in_quotes:
            depth = max(0, depth + (character in "([") - (character in ")]"))
    stripped = (name.strip() for name in names)
    return [name[1:-1] if len(name) > 1 and name[0] == name[-1] == '"' else name for name in stripped]


def number(value: Any) -> float:
    """A float, where `inf`, YAML's `.inf` and the Unicode minus are accepted."""
    text = str(value).strip().replace("−", "-").lower().replace(".inf", "inf")
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{value!r} is not a number. Write it like 0.5, -2e-3 or inf.") from None


def _listed(value: Any) -> Any:
    """One value stands for a list of it, and None for an empty one."""
    if value is None:
        return ()
    value = value.tolist() if hasattr(value, "tolist") else value
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def names(value: Any) -> tuple[str, ...]:
    listed = split_names(value) if isinstance(value, str) else _listed(value)
    if not all(isinstance(name, str) and name for name in listed):
        raise ValueError(f"{value!r} is not a list of names. Write it like BMI,LBM.")
    return tuple(listed)


def columns(value: Any) -> tuple[str, ...]:
    """Left unsplit, because only the table can tell a comma in a name from one between names."""
    return tuple(map(text, _listed(value)))


def terms(value: Any) -> str:
    """The right side of a formula, or a list of its terms."""
    if not (listed := columns(value)):
        raise ValueError("it has no terms. Name a column, or leave it out.")
    return ",".join(listed)


def text(value: Any) -> str:
    """A whole number is text too, as the label of a data frame's column."""
    if not isinstance(value, str | Integral):
        raise ValueError(f"it takes text, such as the name of a column, not a {type(value).__name__}.")
    return str(value)


def flag(value: Any) -> bool:
    if not isinstance(value, Hashable) or value not in (True, False):
        raise ValueError("it takes True or False.")
    return bool(value)


def numbers(value: Any) -> tuple[float, ...]:
    if isinstance(value, str):
        parts = value.strip().removeprefix("[").removesuffix("]").split(",")
        value = [item for part in parts for item in part.split() or [""]]
    return tuple(map(number, _listed(value)))


def ends(value: Any) -> tuple[float, ...]:
    """The low and the high end of one range, or of several."""
    if isinstance(value, str):
        return numbers(value.replace(":", ","))
    return tuple(end for item in _listed(value) for end in numbers(item))


def counts(value: Any) -> tuple[int, ...]:
    return tuple(map(whole_number, numbers(value)))


def matrix(value: Any) -> tuple[Any, ...]:
    """Rows from `1,0;0,1` or `[[1,0],[0,1]]`. Numbers with no sign of rows stay a flat tuple."""
    if isinstance(value, str):
        if nested := re.fullmatch(r"\s*\[\s*\[(.*)\]\s*\]\s*", value, re.DOTALL):
            value = re.split(r"\]\s*,\s*\[", nested[1])
        elif ";" in value:
            value = value.strip().removesuffix(";").split(";")
        else:
            return numbers(value)
    elif not any(isinstance(row, list | tuple) for row in value):
        return numbers(value)
    rows = tuple(numbers(row) for row in value)
    if len({len(row) for row in rows}) > 1:
        raise ValueError("its rows differ in length. Write a matrix like '1,0.5;0.5,2'.")
    return rows


def assignments(value: Any) -> tuple[tuple[str, float], ...]:
    if isinstance(value, Mapping):
        value = tuple(value.items())
    if isinstance(value, tuple) and all(isinstance(pair, tuple) for pair in value):
        return tuple((name, number(item)) for name, item in value)
    pairs = [item.rpartition("=") for item in names(value)]
    if not all(name for name, _, _ in pairs):
        raise ValueError(f"{value!r} is not a list of names with values. Write it like BMI=22,LBM=60.")
    return tuple((name.strip(), number(item)) for name, _, item in pairs)


def family(value: Any) -> Any:
    """A bare name, or a family with its parameter as a model file has it: `{family: t, nu: 4}`."""
    if not isinstance(value, dict):
        return value
    shapes = {key: numbers(item) for key, item in value.items() if key != "family"}
    return value | {key: item if len(item) > 1 else item[0] for key, item in shapes.items() if item}


def probabilities(value: Any) -> tuple[float, ...]:
    shares = numbers(value)
    for share in shares:
        if not 0 <= share <= 1:
            raise ValueError(f"{share:g} is not a probability. Give values from 0 to 1, like 0.05,0.95.")
    return shares


def whole_number(value: Any) -> int:
    if (digits := str(value).strip()).isdecimal():
        return int(digits)
    size = number(value)
    if not (math.isfinite(size) and size >= 0 and size.is_integer()):
        raise ValueError(f"{value!r} is not a whole number of 0 or more. Write it like 1000 or 1e6.")
    return int(size)


def integer(value: Value) -> int:
    """Return a whole number that may be negative."""
    try:
        return int(str(value))
    except ValueError:
        raise ValueError(f"{value!r} is not a valid integer.") from None


def quantile_pairs(value: Any) -> tuple[tuple[float, Any], ...]:
    """Rising probabilities, each with its value or the name of its column. 5% is 0.05."""
    items = (
        list(value.items())
        if hasattr(value, "items")
        else split_names(value)
        if isinstance(value, str)
        else _listed(value)
    )
    pairs = [item.split("=", 1) if isinstance(item, str) else _listed(item) for item in items]
    if not all(len(pair) == 2 for pair in pairs):
        raise ValueError(
            f"{str(value)[:60]!r} is not a list of probabilities with values. Write it like "
            "0.05=-2.1,0.95=4.4."
        )

    def share(text: Any) -> float:
        return (
            number(text.strip()[:-1]) / 100
            if isinstance(text, str) and text.strip().endswith("%")
            else number(text)
        )

    found = [(share(key), item.strip().strip('"') if isinstance(item, str) else item) for key, item in pairs]
    return tuple(sorted(found, key=lambda pair: pair[0]))


def points_or_names(value: Any) -> Any:
    """Text that is not numbers is kept, since it may name columns."""
    try:
        return matrix(value)
    except ValueError:
        if isinstance(value, str) and re.search(r"[^\W\d_]", value):
            return value
        raise
