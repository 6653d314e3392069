"""Every option of every command, declared once, and the options that one call was given.

The shell's flags, the keys of a config, the checking of Python's keywords, the `options` of a saved fit and
the command that a report prints all follow from `declarations.OPTIONS`. The package imports no numerical
library, so that `--help` is quick.
"""

import json
import re
import shlex
import sys
from collections.abc import Iterable, Mapping
from typing import TypeVar

from skewfit.errors import InputError, suggestion
from skewfit.options.declarations import FITTING, MODEL_KEYS, READING, SELECTION, declared  # noqa: F401
from skewfit.options.option import COLUMNS, FAMILY, FLAG, Kind, Option
from skewfit.options.values import Value, columns, split_names

Filled = TypeVar("Filled")


class Options(dict[str, Value]):
    """The options of `command` that were given, by name.

    Indexing by any other declared name gives its default, while `in` and `get` see only what was given. The
    difference matters when a fit is repeated, because only a given option replaces a recorded one.
    """

    def __init__(self, command: str, given: Mapping[str, Value]) -> None:
        super().__init__({name: value for name, value in given.items() if value is not None})
        self.command = command

    def __missing__(self, name: str) -> Value:
        return declared(self.command)[name].default

    def under(self, *headings: str) -> dict[str, Value]:
        known = declared(self.command)
        return {name: value for name, value in self.items() if known[name].heading in headings}

    def over(self, weaker: Mapping[str, Value]) -> "Options":
        """Return these options, and those of a config or a saved fit that they do not replace or overrule."""
        known = declared(self.command)
        overruled = {other for name in self for other in known[name].overrules}
        merged = {name: value for name, value in weaker.items() if name not in overruled} | self
        return Options(self.command, {name: merged.get(name) for name in known})

    def fill(self, holder: type[Filled], **more: object) -> Filled:
        """Return the dataclass `holder`, with the given options that are its fields, and `more`."""
        return holder(**{name: self[name] for name in holder.__annotations__ if name in self}, **more)


def check_options(command: str, arguments: Mapping[str, Value]) -> Options:
    """Return the options in the `arguments` of a public function, each parsed as it is declared.

    The function passes its `locals()` before it does anything else. The keywords that it shares with
    others arrive under "shared", and one that is not declared either is refused with the nearest name.
    """
    known = {name: option for name, option in declared(command).items() if option.python != "absent"}
    for name in (shared := arguments.get("shared", {})):
        if name not in known:
            raise InputError(f"There is no option {name!r} here. {suggestion(name, known)}")
    options = Options(command, {name: value for name, value in arguments.items() if name in known} | shared)
    for name, value in options.items():
        if known[name].python == "parsed":
            options[name] = known[name].parsed(value)
    return options


# The command line that gives some options, which is the inverse of the shell's parsing.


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


def where_flag(condition: str) -> str:
    """Return --where as a remedy prints it. Double quotes read better round a label, where they are safe."""
    is_safe = "'" in condition and not re.search(r'["$`\\]|!(?!=)', condition)
    return f'--where "{condition}"' if is_safe else f"--where {shell_quoted(condition)}"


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
            # A path that begins with a dash would pass for a flag.
            paths = columns(given.pop(name))
            words += [f"./{path}" if path.startswith("-") and path != "-" else path for path in paths]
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
    if value and isinstance(value[0], list | tuple) and kind.written != "mapping":
        return "".join(f"{_text(row, kind)};" for row in value)
    items = [f"{key}={item}" for key, item in value] if kind.written == "mapping" else map(str, value)
    return ",".join(item if len(split_names(item)) == 1 else f'"{item}"' for item in items)
