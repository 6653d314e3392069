"""The kinds of value that options take: paths, lists of names, and numbers."""

from collections.abc import Callable
from typing import Any

import click

from skewfit.files import option_values as parse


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
    """A value parsed by `read`, whose `ValueError` becomes a usage error that names the option."""

    def __init__(self, name: str, read: Callable[[Any], Any]) -> None:
        self.name = name
        self._parse = read

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if self.name == "family" and isinstance(value, str) and value.lstrip().startswith("{"):
            from skewfit.files.yaml_values import parse_yaml

            return parse_yaml(value, repr(value), numbers=True)
        try:
            return self._parse(value)
        except ValueError as error:
            self.fail(str(error), param, ctx)


class ListValue(Value):
    """A value that is comma-separated text on the command line, and may be a list in a config."""


class KeyedValue(ListValue):
    """A value that may also have keys of its own in a config."""


NAMES = ListValue("names", parse.names)
TERMS = ListValue("terms", parse.terms)
NUMBER = Value("number", parse.number)
NUMBERS = ListValue("numbers", parse.numbers)
MATRIX = ListValue("matrix", parse.matrix)
FAMILY = KeyedValue("family", parse.family)
ASSIGNMENTS = KeyedValue("name=value", parse.assignments)
PROBABILITIES = ListValue("probabilities", parse.probabilities)
WHOLE_NUMBER = Value("integer", parse.whole_number)
