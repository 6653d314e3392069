"""The kinds of value that options take: paths, lists of names, and numbers."""

import math
import re
from collections.abc import Callable
from typing import Any

import click


class InputPath(click.Path):
    """A file that the command reads, or `-`. No output may replace it."""

    def __init__(self) -> None:
        # The readers explain a missing or unreadable file themselves.
        super().__init__(allow_dash=True, readable=False)
        self.name = "file"


class OutputPath(click.Path):
    """A file that the command writes. It is checked before the work begins."""

    def __init__(self) -> None:
        super().__init__(allow_dash=True, readable=False)
        self.name = "file"


class Value(click.ParamType):
    """A value read by `parse`, whose `ValueError` becomes a usage error that names the option."""

    def __init__(self, name: str, parse: Callable[[Any], Any]) -> None:
        self.name = name
        self._parse = parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._parse(value)
        except ValueError as error:
            self.fail(str(error), param, ctx)


class ListValue(Value):
    """A value that is comma-separated text on the command line, and may be a list in a config."""


class KeyedValue(ListValue):
    """A value that may also have keys of its own in a config."""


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


def parse_number(value: Any) -> float:
    """A float, where `inf`, YAML's `.inf` and the Unicode minus are accepted."""
    text = str(value).strip().replace("−", "-").lower().replace(".inf", "inf")
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{value!r} is not a number. Write it like 0.5, -2e-3 or inf.") from None


def _names(value: Any) -> tuple[str, ...]:
    names = split_names(value) if isinstance(value, str) else value
    if not all(isinstance(name, str) and name for name in names):
        raise ValueError(f"{value!r} is not a list of names. Write it like BMI,LBM.")
    return tuple(names)


def _numbers(value: Any) -> tuple[float, ...]:
    if isinstance(value, str):
        parts = value.strip().removeprefix("[").removesuffix("]").split(",")
        value = [item for part in parts for item in part.split() or [""]]
    return tuple(parse_number(item) for item in value)


def _matrix(value: Any) -> tuple[Any, ...]:
    """Rows from `1,0;0,1` or `[[1,0],[0,1]]`. Numbers with no sign of rows stay a flat tuple."""
    if isinstance(value, str):
        if nested := re.fullmatch(r"\s*\[\s*\[(.*)\]\s*\]\s*", value, re.DOTALL):
            value = re.split(r"\]\s*,\s*\[", nested[1])
        elif ";" in value:
            value = value.strip().removesuffix(";").split(";")
        else:
            return _numbers(value)
    elif not any(isinstance(row, list | tuple) for row in value):
        return _numbers(value)
    rows = tuple(_numbers(row) for row in value)
    if len({len(row) for row in rows}) > 1:
        raise ValueError("its rows differ in length. Write a matrix like '1,0.5;0.5,2'.")
    return rows


def _assignments(value: Any) -> tuple[tuple[str, float], ...]:
    if isinstance(value, dict):
        return tuple((name, parse_number(number)) for name, number in value.items())
    pairs = [item.rpartition("=") for item in _names(value)]
    if not all(name for name, _, _ in pairs):
        raise ValueError(f"{value!r} is not a list of names with values. Write it like BMI=22,LBM=60.")
    return tuple((name.strip(), parse_number(number)) for name, _, number in pairs)


def _family(value: Any) -> Any:
    """A bare name, or a family with its parameter as a model file has it: `{family: t, nu: 4}`."""
    if isinstance(value, str) and value.lstrip().startswith("{"):
        from skewfit.files.yaml_values import parse_yaml

        return parse_yaml(value, repr(value), numbers=True)
    if not isinstance(value, dict):
        return value
    numbers = {key: _numbers(item) for key, item in value.items() if key != "family"}
    return value | {key: item if len(item) > 1 else item[0] for key, item in numbers.items() if item}


def _probabilities(value: Any) -> tuple[float, ...]:
    numbers = _numbers(value)
    for number in numbers:
        if not 0 <= number <= 1:
            raise ValueError(f"{number:g} is not a probability. Give values from 0 to 1, like 0.05,0.95.")
    return numbers


def _whole_number(value: Any) -> int:
    text = str(value).strip()
    if text.isdecimal():
        return int(text)
    number = parse_number(value)
    if not (math.isfinite(number) and number >= 0 and number.is_integer()):
        raise ValueError(f"{value!r} is not a whole number of 0 or more. Write it like 1000 or 1e6.")
    return int(number)


NAMES = ListValue("names", _names)
NUMBER = Value("number", parse_number)
NUMBERS = ListValue("numbers", _numbers)
MATRIX = ListValue("matrix", _matrix)
FAMILY = KeyedValue("family", _family)
ASSIGNMENTS = KeyedValue("name=value", _assignments)
PROBABILITIES = ListValue("probabilities", _probabilities)
WHOLE_NUMBER = Value("integer", _whole_number)
