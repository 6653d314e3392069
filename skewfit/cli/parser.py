"""From flags and a `--config` to options, by click parameters that follow from the options' declarations.

A config is a YAML or JSON file whose keys are the options of any of the commands.
"""

import inspect
import os
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import click
from click.core import ParameterSource

from skewfit.errors import InputError, suggestion
from skewfit.files.streams import STANDARD_INPUT, is_regular_file, source_name
from skewfit.options import Option, Options, declared, shell_quoted
from skewfit.options.declarations import COMMANDS, HEADINGS
from skewfit.options.option import FAMILY, FLAG, INPUT, INTEGER, OUTPUT, Kind
from skewfit.options.values import Value

CONFIG = Option("config", INPUT, "Take options from this YAML file, unless a flag gives them.")


def in_the_shell(command: str) -> dict[str, Option]:
    """Return the options that `command` takes as flags, as arguments or from a config."""
    return {name: option for name, option in declared(command).items() if option.python != "only"}


def say(line: str, end: str = "\n") -> None:
    """Print to standard error. Nobody listening there is no reason to lose the result."""
    with suppress(OSError):
        click.echo(line + end, err=True, nl=False)


def examples(*lines: str) -> str:
    """Return the end of a command's help. The leading mark keeps click from rewrapping the lines."""
    return "\b\nExamples:\n" + "\n".join(f"  {_for_this_shell(line)}" for line in lines)


def _for_this_shell(help: str) -> str:
    """Return help in which each argument in single quotes is quoted as this system's shell needs."""
    return re.sub(r"(?<!\w)'([^']+)'(?!\w)", lambda found: shell_quoted(found[1]), help)


class _Path(click.Path):
    """A path, in which a leading ~ is the home folder even on Windows, whose shells leave it as it is."""

    def convert(self, value: Value, param: click.Parameter | None, ctx: click.Context | None) -> Value:
        is_in_home = sys.platform == "win32" and value.startswith(("~/", "~\\"))
        return super().convert(os.path.expanduser(value) if is_in_home else value, param, ctx)


class _Parsed(click.ParamType):
    """A value that is read by its kind's parser, whose `ValueError` becomes a usage error."""

    def __init__(self, kind: Kind) -> None:
        self.name, self._kind = kind.metavar, kind

    def convert(self, value: Value, param: click.Parameter | None, ctx: click.Context | None) -> object:
        if self._kind is FAMILY and isinstance(value, str) and value.lstrip().startswith("{"):
            from skewfit.files.yaml_values import parse_yaml

            return parse_yaml(value, repr(value), numbers=True)
        try:
            return self._kind.parse(value)
        except ValueError as error:
            self.fail(str(error), param, ctx)


def _click_type(kind: Kind) -> click.ParamType:
    if kind in (FLAG, INTEGER):
        return click.BOOL if kind is FLAG else click.INT
    if kind in (INPUT, OUTPUT):
        # The readers and writers explain a missing or unusable file themselves.
        return _Path(allow_dash=True, readable=False)
    if kind.choices:
        return click.Choice(kind.choices, case_sensitive=False)
    return _Parsed(kind)


def _parameter(option: Option, command: str) -> click.Parameter:
    """Return the parameter for `option`. Its default is left to the library."""
    if option.is_argument:
        count = -1 if option.repeats else 1
        return click.Argument([option.name], type=_click_type(option.kind), required=False, nargs=count)
    help = option.help if isinstance(option.help, str) else option.help.get(command)
    help = help and _for_this_shell(help)
    flag = f"{option.flag}/{option.negation}" if option.negation else option.flag
    spellings = [option.short, flag] if option.short and option.short != flag else [flag]
    # Every occurrence is kept, for `Option.combined` to join or refuse.
    make = partial(click.Option, [*spellings, option.name], help=help, hidden=not help, multiple=True)
    if option.kind is FLAG:
        return make(is_flag=True)
    return make(type=_click_type(option.kind), metavar=option.metavar or option.kind.metavar)


class Command(click.Command):
    """A command whose help lists the options under their declared headings."""

    def __init__(self, name: str, callback: Callable[..., None], help: str) -> None:
        summary, *text, lines = inspect.cleandoc(help).split("\n\n")
        params = [_parameter(option, name) for option in (*in_the_shell(name).values(), CONFIG)]
        epilog = examples(*lines.splitlines())
        super().__init__(name, None, callback, params, "\n\n".join(text), epilog, short_help=summary)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = declared(str(self.name))
        sections: dict[str, list[tuple[str, str]]] = {heading: [] for heading in HEADINGS}
        for param in self.get_params(ctx):
            if isinstance(param, click.Option) and (line := param.get_help_record(ctx)):
                option, (flags, help) = options.get(str(param.name)), line
                if option and option.default is False:
                    flags = flags.removesuffix(f" / {option.negation}")
                sections.setdefault(option.heading if option else "General", []).append((flags, help))
        for heading, lines in sections.items():
            if lines:
                with formatter.section(heading):
                    formatter.write_dl(lines)


def given_options(ctx: click.Context) -> tuple[Options, Options, str | None]:
    """Return the options that were typed, those that the config gives, and the config's path."""
    command = str(ctx.command.name)
    config = CONFIG.combined(ctx.params["config"]) if ctx.params["config"] else None
    typed = {
        name: ctx.params[name] if option.is_argument else option.combined(ctx.params[name])
        for name, option in in_the_shell(command).items()
        if ctx.get_parameter_source(name) is ParameterSource.COMMANDLINE and ctx.params[name] != ()
    }
    configured = {} if config is None else _read_config(config, command)
    if configured.get("jobs") == 1 and configured.get("scheduler"):
        del configured["jobs"]  # a scheduler needs only one process here, so the two are no rivals
    return Options(command, typed), Options(command, configured), config


def _read_config(path: str, command: str) -> dict[str, Value]:
    """Return the parsed options that the file gives to `command`, after checking the keys of all commands.

    The command's own section wins over the top level, where an empty key in it also removes a value.
    """
    from skewfit.files.documents import read_document

    config, where = read_document(path, numbers=False), source_name(path)
    # A config that arrives through a pipe has no folder of its own.
    folder = os.path.dirname(path) if is_regular_file(path) else ""
    keys = {name: _keys(name) for name in COMMANDS}
    known = dict.fromkeys(key for each in keys.values() for key in each)
    for key, entry in config.items():
        if key not in COMMANDS:
            if _spelling(key) not in known:
                raise InputError(f"Unknown key {key!r} in {where}. {suggestion(key, [*known, *COMMANDS])}")
        elif not isinstance(entry, dict | None):
            raise InputError(f"{key!r} in {where} names a command, so indent that command's keys below it.")
        elif unknown := [own for own in entry or () if _spelling(own) not in keys[key]]:
            hint = suggestion(unknown[0], keys[key])
            raise InputError(f"Unknown key {unknown[0]!r} under {key!r} in {where}. {hint}")
    shared = {key: entry for key, entry in config.items() if _spelling(key) in keys[command]}

    # `method: mple` at the top level is meant for fit, and must not stop simulate, whose methods are others.
    methods = {name: own["method"].kind.choices for name, own in keys.items() if "method" in own}
    offering = [name for name in methods if shared.get("method") in methods[name]]
    if offering and command not in offering:
        del shared["method"]
    values = partial(_values, keys=keys[command], where=where, folder=folder)
    return values(shared) | values(config.get(command) or {})


def _keys(command: str) -> dict[str, Option]:
    """Return the options of `command` under every name that a config may use."""
    options = in_the_shell(command).values()
    return {flag.lstrip("-"): one for one in options for flag in (one.short, one.flag, one.negation) if flag}


def _spelling(key: str) -> str:
    return key.replace("_", "-")


def _values(entries: dict[str, Value], keys: dict[str, Option], where: str, folder: str) -> dict[str, Value]:
    """Return the parsed value of each entry by the name of its option, and None for an empty one."""
    found: dict[str, Value] = {}
    written_as: dict[str, str] = {}
    for key, entry in entries.items():
        option = keys[_spelling(key)]
        if earlier := written_as.get(option.name):
            raise InputError(f"{earlier!r} and {key!r} in {where} set the same option. Keep one.")
        written_as[option.name] = key
        if entry in (None, [], {}):
            found[option.name] = None
            continue
        try:
            parsed = [_click_type(option.kind)(each) for each in _occurrences(entry, option, folder)]
        except click.BadParameter as error:
            raise InputError(f"Invalid value for {key!r} in {where}: {error.message}") from None
        value = option.combined(parsed)
        found[option.name] = not value if f"--{_spelling(key)}" == option.negation else value
    return found


def _occurrences(entry: Value, option: Option, folder: str) -> list[Value]:
    """Return an entry as the values of the flags that it stands for: one, or one for each inner list."""
    if isinstance(entry, dict) and option.kind.written == "mapping":
        return [{key: _as_text(item) for key, item in entry.items()}]
    if isinstance(text := _as_text(entry), str):
        is_path = option.kind in (INPUT, OUTPUT) and text not in (STANDARD_INPUT, "")
        return [os.path.join(folder, os.path.expanduser(text)) if is_path else text]
    if option.kind.written != "scalar":
        return text if option.repeats and not all(isinstance(item, str) for item in text) else [text]
    if not text or (len(text) > 1 and not option.repeats):
        raise click.BadParameter("it takes one value, not a list.")
    return [value for item in text for value in _occurrences(item, option, folder)]


def _as_text(entry: object) -> Value:
    """Return a value, or a list of them, as it would be typed. JSON arrives with its numbers already read."""
    if isinstance(entry, dict):
        raise click.BadParameter("it takes a value or a list, not keys of its own. Check the indentation.")
    if isinstance(entry, list):
        return [_as_text(item) for item in entry]
    if entry is None:
        raise click.BadParameter("the list has an empty item. Remove it, or quote it if it is a name.")
    if re.search("[\\0\\ud800-\\udfff]", str(entry)):
        raise click.BadParameter(
            "a backslash in double quotes makes an unusable character. Use single quotes."
        )
    return str(entry)
