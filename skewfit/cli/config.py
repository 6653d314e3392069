"""The reading of `--config`, a YAML or JSON file whose keys are the options of any of the commands."""

import os
import re
from collections.abc import Mapping

import click

from skewfit.cli.parser import click_type, in_the_shell
from skewfit.errors import InputError, suggestion
from skewfit.files.documents import read_document
from skewfit.files.streams import STANDARD_INPUT, source_name
from skewfit.options import Option
from skewfit.options.declarations import COMMANDS
from skewfit.options.option import INPUT, OUTPUT
from skewfit.options.values import Value


def read_config(path: str, command: str) -> dict[str, Value]:
    """Return the parsed options that the file gives to `command`, after checking the keys of all commands.

    The command's own section wins over the top level, where an empty key in it also removes a value.
    """
    config, where = read_document(path, numbers=False), source_name(path)
    # A config that arrives through a pipe has no folder of its own.
    folder = os.path.dirname(path) if os.path.isfile(path) and not path.startswith("/dev/") else ""
    keys = {name: _keys(name) for name in COMMANDS}
    known = dict.fromkeys(key for each in keys.values() for key in each)
    shared = {key: entry for key, entry in config.items() if key not in COMMANDS}
    for key in shared:
        if _spelling(key) not in known:
            raise InputError(f"Unknown key {key!r} in {where}. {suggestion(key, [*known, *COMMANDS])}")
    sections = {name: _section(name, config.get(name), keys[name], where) for name in COMMANDS}

    # `method: mple` at the top level is meant for fit, and must not stop simulate, whose methods are others.
    methods = {name: own["method"].kind.choices for name, own in keys.items() if "method" in own}
    offering = [name for name in methods if shared.get("method") in methods[name]]
    if offering and command not in offering:
        del shared["method"]
    usable = {key: entry for key, entry in shared.items() if _spelling(key) in keys[command]}
    found = _values(usable, keys[command], where, folder)
    found |= _values(sections[command], keys[command], where, folder)
    return {name: value for name, value in found.items() if value is not None}


def _keys(command: str) -> dict[str, Option]:
    """Return the options of `command` under every name that a config may use."""
    options = in_the_shell(command).values()
    return {flag.lstrip("-"): one for one in options for flag in (one.short, one.flag, one.negation) if flag}


def _spelling(key: str) -> str:
    return key.replace("_", "-")


def _section(command: str, section: object, keys: Mapping[str, Option], where: str) -> Mapping[str, Value]:
    """Return the entries of a command's own section, which may hold only that command's keys."""
    if section is None:
        return {}
    if not isinstance(section, dict):
        raise InputError(f"{command!r} in {where} names a command, so indent that command's keys below it.")
    for key in section:
        if _spelling(key) not in keys:
            raise InputError(f"Unknown key {key!r} under {command!r} in {where}. {suggestion(key, keys)}")
    return section


def _values(
    entries: Mapping[str, Value], keys: Mapping[str, Option], where: str, folder: str
) -> dict[str, Value]:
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
            parsed = [click_type(option.kind)(each) for each in _occurrences(entry, option, folder)]
        except click.BadParameter as error:
            raise InputError(f"Invalid value for {key!r} in {where}: {error.message}") from None
        value = option.combined(parsed)
        found[option.name] = not value if f"--{_spelling(key)}" == option.negation else value
    return found


def _occurrences(entry: Value, option: Option, folder: str) -> list[Value]:
    """Return an entry as the values of the flags that it stands for: one, or one for each inner list."""
    if isinstance(entry, dict) and option.kind.written == "mapping":
        return [{key: _as_text(item) for key, item in entry.items()}]
    text = _as_text(entry)
    if option.repeats and isinstance(text, list):
        is_one_list = option.kind.written != "scalar" and all(isinstance(item, str) for item in text)
        if not is_one_list:
            return [_one_value(item, option, folder) for item in text]
    return [_one_value(text, option, folder)]


def _one_value(text: Value, option: Option, folder: str) -> Value:
    """Return the value of one flag. A path is taken from the config's folder."""
    if isinstance(text, str):
        is_path = option.kind in (INPUT, OUTPUT) and text not in (STANDARD_INPUT, "")
        return os.path.join(folder, os.path.expanduser(text)) if is_path else text
    if option.kind.written != "scalar":
        return text
    if len(text) != 1:
        raise click.BadParameter("it takes one value, not a list.")
    return _one_value(text[0], option, folder)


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
