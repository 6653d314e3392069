"""`--config`: a YAML file's keys become the defaults of a command's options, so flags win."""

import os
import re
from collections.abc import Mapping
from typing import Any

import click

from skewfit.cli.options.values import InputPath, KeyedValue, ListValue
from skewfit.errors import InputError, suggestion


def _apply(ctx: click.Context, param: click.Parameter, path: str | None) -> str | None:
    if path is not None and not ctx.resilient_parsing:
        from skewfit.files.documents import read_document
        from skewfit.files.streams import source_name

        config = read_document(path, numbers=False)
        # A config that arrives through a pipe has no folder of its own.
        folder = os.path.dirname(path) if os.path.isfile(path) and not path.startswith("/dev/") else ""
        ctx.default_map = _defaults(ctx, config, source_name(path), folder)
    return path


config_option = click.option(
    "--config",
    type=InputPath(),
    is_eager=True,
    callback=_apply,
    help="Take options from this YAML file. Flags win.",
)


def _defaults(ctx: click.Context, config: Mapping[str, Any], where: str, folder: str) -> dict[str, Any]:
    """Check every key of the file, and return the values for the running command by parameter name."""
    commands = _all_commands(ctx)
    shared = {key: value for key, value in config.items() if key not in commands}
    known = {key: None for keys in commands.values() for key in keys}
    for key in shared:
        if _spelling(key) not in known:
            raise InputError(f"Unknown key {key!r} in {where}. {suggestion(key, [*known, *commands])}")
    sections = {name: _section(name, config.get(name), keys, where) for name, keys in commands.items()}

    own = commands[str(ctx.command.name)]
    usable = {
        key: value
        for key, value in shared.items()
        if _spelling(key) in own and not _is_for_another(ctx, _spelling(key), value, commands)
    }
    values = _values(ctx, usable, own, where, folder)
    values |= _values(ctx, sections[str(ctx.command.name)], own, where, folder)
    # An empty key in a section restores the option's own default, whatever the top level says.
    return {name: value for name, value in values.items() if value is not None}


def _all_commands(ctx: click.Context) -> dict[str, dict[str, click.Parameter]]:
    root = ctx.find_root()
    assert isinstance(root.command, click.Group)
    found = {name: root.command.get_command(root, name) for name in root.command.list_commands(root)}
    return {name: _keys(command) for name, command in found.items() if command}


def _keys(command: click.Command) -> dict[str, click.Parameter]:
    """A command's parameters under every name that a config may use."""
    return {
        _spelling(flag.lstrip("-")): param
        for param in command.params
        for flag in (*param.opts, *param.secondary_opts)
        if param.name != "config"
    }


def _spelling(key: str) -> str:
    return key.replace("_", "-")


def _section(name: str, section: Any, keys: Mapping[str, click.Parameter], where: str) -> Mapping[str, Any]:
    if section is None:
        return {}
    if not isinstance(section, dict):
        raise InputError(f"{name!r} in {where} names a command, so indent that command's keys below it.")
    for key in section:
        if _spelling(key) not in keys:
            raise InputError(f"Unknown key {key!r} under {name!r} in {where}. {suggestion(key, keys)}")
    return section


def _is_for_another(
    ctx: click.Context, key: str, value: Any, commands: Mapping[str, Mapping[str, click.Parameter]]
) -> bool:
    """Whether a top-level choice belongs to another command's option of the same name.

    `method: mple` is meant for `fit`, and must not stop `simulate`, whose methods are others.
    """
    if key != "method":
        return False
    offering = [
        name
        for name, keys in commands.items()
        if key in keys and value in getattr(keys[key].type, "choices", ())
    ]
    return bool(offering) and ctx.command.name not in offering


def _values(
    ctx: click.Context,
    entries: Mapping[str, Any],
    keys: Mapping[str, click.Parameter],
    where: str,
    folder: str,
) -> dict[str, Any]:
    values: dict[str, Any] = {}
    written: dict[click.Parameter, str] = {}
    for key, entry in entries.items():
        param = keys[_spelling(key)]
        if param in written:
            raise InputError(f"{written[param]!r} and {key!r} in {where} set the same option. Keep one.")
        written[param] = key
        if entry in (None, [], {}):
            values[str(param.name)] = None
            continue
        try:
            value = _shaped(entry, param, folder)
            converted = param.type_cast_value(ctx, value)
        except click.BadParameter as error:
            raise InputError(f"Invalid value for {key!r} in {where}: {error.message}") from None
        if getattr(param, "is_bool_flag", False):
            value = converted != (f"--{_spelling(key)}" in param.secondary_opts)
        values[str(param.name)] = value
    return values


def _as_text(entry: Any) -> Any:
    """A value as it would be typed. JSON, unlike YAML, arrives with its numbers already read."""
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


def _shaped(entry: Any, param: click.Parameter, folder: str) -> Any:
    """Arrange a config's value in the way that click expects for `param`."""
    if isinstance(entry, dict) and isinstance(param.type, KeyedValue):
        keyed = {key: _as_text(item) for key, item in entry.items()}
        return [keyed] if param.multiple else keyed
    value = _as_text(entry)
    if not param.multiple:
        return _occurrence(value, param, folder)
    takes_a_list = isinstance(param.type, ListValue) or param.nargs > 1
    is_one = isinstance(value, str) or (takes_a_list and all(isinstance(item, str) for item in value))
    return [_occurrence(item, param, folder) for item in ([value] if is_one else value)]


def _occurrence(value: Any, param: click.Parameter, folder: str) -> Any:
    if isinstance(value, str):
        if isinstance(param.type, click.Path) and value not in ("-", ""):
            return os.path.join(folder, os.path.expanduser(value))
        return value.replace(",", " ").split() if param.nargs > 1 else value
    if isinstance(param.type, ListValue):
        return value
    if param.nargs > 1 and all(isinstance(item, str) for item in value):
        return value
    if len(value) == 1:
        return _occurrence(value[0], param, folder)
    raise click.BadParameter("it takes one value, not a list.")
