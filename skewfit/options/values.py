"""The parsers of options' values, as the shell, a config or Python gives them.

Each accepts text, the Python objects that mean the same, and its own results. It raises `ValueError` with a
message that continues "Invalid value for OPTION:".
"""

import math
import os
import re
from collections.abc import Hashable, Iterable
from numbers import Integral
from typing import Any, Literal, TypeAlias

from skewfit.limits import COMPONENTS

# An option's value. Its type depends on the option's name, which a type checker cannot follow.
Value: TypeAlias = Any
Matrix: TypeAlias = tuple[float, ...] | tuple[tuple[float, ...], ...]


def split_names(text: str) -> list[str]:
    """Split `text` at commas, except inside brackets (`Omega[BMI,LBM]`) and double quotes (`"mass, kg"`)."""
    names, depth, in_quotes = [""], 0, False
    for character in text:
        if character == "," and depth == 0 and not in_quotes:
            names.append("")
            continue
        names[-1] += character
        if character == '"':
            in_quotes = not in_quotes
        elif not in_quotes and character in "([":
            depth += 1
        elif not in_quotes and character in ")]":
            depth = max(0, depth - 1)
    stripped = (name.strip() for name in names)
    return [name[1:-1] if len(name) > 1 and name[0] == name[-1] == '"' else name for name in stripped]


def _listed(value: Value) -> list[Value]:
    """Return the items of a list or an array. One value stands for a list of it, and None for no items."""
    if value is None:
        return []
    value = value.tolist() if hasattr(value, "tolist") else value
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def flag(value: object) -> bool:
    """Return True or False, for which 1 and 0 may stand."""
    if not isinstance(value, Hashable) or value not in (True, False):
        raise ValueError("it takes True or False.")
    return bool(value)


def text(value: object) -> str:
    """Return text. A whole number is text too, as the label of a data frame's column."""
    if not isinstance(value, str | Integral):
        raise ValueError(f"it takes text, such as the name of a column, not a {type(value).__name__}.")
    return str(value)


def names(value: object) -> tuple[str, ...]:
    """Return the names in a list, or in text with commas."""
    listed = split_names(value) if isinstance(value, str) else _listed(value)
    if not all(isinstance(name, str) and name for name in listed):
        raise ValueError(f"{value!r} is not a list of names. Write it like BMI,LBM.")
    return tuple(listed)


def columns(value: object) -> tuple[str, ...]:
    """Return the items unsplit, because only the table can tell a comma in a name from one between names."""
    return tuple(map(text, _listed(value)))


def terms(value: object) -> str:
    """Return the right side of a formula, from itself or from a list of its terms."""
    listed = columns(value)
    if not listed:
        raise ValueError("it has no terms. Name a column, or leave it out.")
    if len(listed) == 1 or not any("`" in term for term in listed):
        return ",".join(listed)  # in a list with commas, a column's name needs no backquotes
    # Text with a backquote is read as a formula and never split, so the sum is written here.
    return " + ".join(term if "`" in term else " + ".join(split_names(term)) for term in listed)


def number(value: object) -> float:
    """Return a float, where `inf`, YAML's `.inf` and the Unicode minus are accepted."""
    text = str(value).strip().replace("−", "-").lower().replace(".inf", "inf")
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{value!r} is not a number. Write it like 0.5, -2e-3 or inf.") from None


def whole_number(value: object) -> int:
    """Return a whole number of 0 or more, which may be written like 1e6."""
    if (digits := str(value).strip()).isdecimal():
        return int(digits)  # a long seed would lose digits as a float
    size = number(value)
    if not (math.isfinite(size) and size >= 0 and size.is_integer()):
        raise ValueError(f"{value!r} is not a whole number of 0 or more. Write it like 1000 or 1e6.")
    return int(size)


def numbers(value: object) -> tuple[float, ...]:
    if isinstance(value, str):
        parts = value.strip().removeprefix("[").removesuffix("]").split(",")
        value = [item for part in parts for item in part.split() or [""]]
    return tuple(map(number, _listed(value)))


def counts(value: object) -> tuple[int, ...]:
    return tuple(map(whole_number, numbers(value)))


def components(value: object) -> int | Literal["auto"]:
    """Return a mixture's number of components, or the word auto."""
    if (word := str(value).strip().lower()) == "auto":
        return "auto"
    if not (word.removesuffix(".0").isdecimal() and 1 <= float(word) <= COMPONENTS.most):
        hint = "Only compare takes several." if "," in word else "Write it like 2."
        raise ValueError(f"{value!r} is not a whole number from 1 to {COMPONENTS.most}, or auto. {hint}")
    return int(float(word))


def component_counts(value: object) -> tuple[int | Literal["auto"], ...]:
    counts = tuple(map(components, value.split(",") if isinstance(value, str) else _listed(value)))
    if not counts or ("auto" in counts and len(counts) > 1):
        raise ValueError("it takes numbers like 1,2,3, or else the one word auto.")
    return counts


def probabilities(value: object) -> tuple[float, ...]:
    found = numbers(value)
    for probability in found:
        if not 0 <= probability <= 1:
            raise ValueError(
                f"{probability:g} is not a probability. Give values from 0 to 1, like 0.05,0.95."
            )
    return found


def ends(value: object) -> tuple[float, ...]:
    """Return the low and the high end of one range, or of each of several in turn."""
    if isinstance(value, str):
        return numbers(value.replace(":", ","))
    return tuple(end for item in _listed(value) for end in numbers(item))


def matrix(value: Value) -> Matrix:
    """Return the rows of `1,0;0,1` or `[[1,0],[0,1]]`. Numbers with no sign of rows stay a flat tuple."""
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


def points_or_names(value: object) -> Matrix | str:
    """Return points as `matrix` does. Text with letters is kept, since it may name columns."""
    try:
        return matrix(value)
    except ValueError:
        if isinstance(value, str) and re.search(r"[^\W\d_]", value):
            return value
        raise


def assignments(value: Value) -> tuple[tuple[str, float], ...]:
    """Return the (name, number) pairs of a mapping, a series, a one-row frame, or text like `BMI=22`."""
    if hasattr(value, "columns"):
        if len(value) != 1:
            raise ValueError(f"the data frame has {len(value):,} rows. Choose one.")
        value = tuple((name, _listed(value[name].to_numpy())[0]) for name in value.columns)
    elif hasattr(value, "items"):
        value = tuple(value.items())
    if isinstance(value, tuple) and all(isinstance(pair, tuple) for pair in value):
        return tuple((name, number(item)) for name, item in value)
    pairs = [item.rpartition("=") for item in names(value)]
    if not all(name for name, _, _ in pairs):
        raise ValueError(f"{value!r} is not a list of names with values. Write it like BMI=22,LBM=60.")
    return tuple((name.strip(), number(item)) for name, _, item in pairs)


def weights(value: Value) -> Value:
    """Return `assignments`, or else the path of a table of them."""
    is_path = isinstance(value, os.PathLike) or (
        isinstance(value, str) and ("=" not in value or os.path.isfile(value))
    )
    return value if is_path else assignments(value)


def family(value: object) -> object:
    """Return a bare name as it is, or a mapping like `{family: t, nu: 4}` with its parameters as numbers."""
    if not isinstance(value, dict):
        return value
    shapes = {key: numbers(item) for key, item in value.items() if key != "family"}
    return value | {key: item if len(item) > 1 else item[0] for key, item in shapes.items() if item}


def quantile_pairs(value: Value) -> tuple[tuple[float, Value], ...]:
    """Return rising probabilities, each with its value or the name of its column."""
    if hasattr(value, "items"):
        items = list(value.items())
    else:
        items = split_names(value) if isinstance(value, str) else _listed(value)
    pairs = [item.split("=", 1) if isinstance(item, str) else _listed(item) for item in items]
    if not all(len(pair) == 2 for pair in pairs):
        raise ValueError(
            f"{str(value)[:60]!r} is not a list of probabilities with values. Write it like "
            "0.05=-2.1,0.95=4.4."
        )
    found = []
    for key, item in pairs:
        is_percent = isinstance(key, str) and key.strip().endswith("%")
        probability = number(key.strip()[:-1]) / 100 if is_percent else number(key)
        found.append((probability, item.strip().strip('"') if isinstance(item, str) else item))
    return tuple(sorted(found, key=lambda pair: pair[0]))
