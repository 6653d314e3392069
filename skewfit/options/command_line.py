"""The command line that gives some options, which is the inverse of the shell's parsing."""

import json
import re
import shlex
import sys
from collections.abc import Iterable, Mapping

from skewfit.options.declarations import declared
from skewfit.options.option import COLUMNS, FAMILY, FLAG, Kind, Option
from skewfit.options.values import Value, split_names


def shell_quoted(word: str) -> str:
    """Return one argument as it must be typed in this system's shell. Every printed command uses this.

    The Command Prompt of Windows knows only double quotes, and PowerShell splits a bare word at a comma.
    """
    if sys.platform != "win32":
        return shlex.quote(word)
    if re.fullmatch(r"[\w+=:./\\-]+", word):
        return word
    # A program reads a doubled quote as one quote, and halves the backslashes just before a quote.
    return '"' + re.sub(r'(\\+)(?="|\Z)', r"\1\1", word).replace('"', '""') + '"'


def shell_command(arguments: Iterable[str]) -> str:
    """Return the line that runs skewfit with these arguments in this system's shell."""
    return " ".join(["skewfit", *map(shell_quoted, arguments)])


def command_arguments(command: str, options: Mapping[str, Value], with_defaults: bool = False) -> list[str]:
    """Return the arguments after `skewfit` that run `command` with these parsed options.

    The flags keep the order of `options`. One that is None is left out, and so is one at its default, unless
    `with_defaults`. Nothing is quoted for a shell: `shell_command` does that.

    Examples
    --------
    >>> command_arguments("fit", {"y": ("BMI", "LBM"), "data": "ais.csv", "intercept": False, "level": 0.95})
    ['fit', 'ais.csv', '-y', 'BMI', '-y', 'LBM', '--no-intercept']
    """
    known = declared(command)
    given = {
        name: value
        for name, value in options.items()
        if value is not None and (with_defaults or value != known[name].default)
    }
    words = [command]
    for name, option in known.items():
        if option.is_argument and name in given:
            path = given.pop(name)
            is_like_a_flag = path.startswith("-") and path != "-"
            words.append(f"./{path}" if is_like_a_flag else path)
    for name, value in given.items():
        words += _flags(known[name], value)
    return words


def _flags(option: Option, value: Value) -> list[str]:
    """Return the words that give `value` to `option`."""
    if option.kind is FLAG:
        return [option.flag if value else str(option.negation)]
    # Only the table can tell a comma in a column's name from one between names, so each gets its own flag.
    occurrences = value if option.kind is COLUMNS or option.repeats == "listed" else [value]
    return [word for each in occurrences for word in (option.flag, _text(each, option.kind))]


def _text(value: Value, kind: Kind) -> str:
    """Return one value as it is typed: a list with commas, a matrix with semicolons, pairs with `=`."""
    if kind is FAMILY and isinstance(value, Mapping):
        return json.dumps(value)
    if not isinstance(value, list | tuple):
        return str(value).removesuffix(".0") if isinstance(value, float) else str(value)
    if kind.written == "mapping":
        return ",".join(_listed_item(f"{key}={item}") for key, item in value)
    if value and isinstance(value[0], list | tuple):
        return "".join(f"{_text(row, kind)};" for row in value)
    return ",".join(_listed_item(str(item)) for item in value)


def _listed_item(text: str) -> str:
    """Return `text`, in double quotes if a comma in it would split it."""
    return text if len(split_names(text)) == 1 else f'"{text}"'
