"""Option decorators that several commands share."""

from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any

import click
from click.core import ParameterSource

from skewfit.cli.options.values import NAMES, WHOLE_NUMBER, OutputPath
from skewfit.errors import InputError

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def examples(*commands: str) -> str:
    """The `epilog` of a command's help. The leading mark keeps click from rewrapping the lines."""
    return "\b\nExamples:\n" + "\n".join(f"  {command}" for command in commands)


def bundle(keyword: str, build: Callable[..., Any], **options: Decorator) -> Decorator:
    """Add `options` to a command, which receives `keyword=build(**their values)` in their place.

    Each key of `options` is the name that click gives to that option's value.
    """

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(command)
        def bundled(**values: Any) -> Any:
            built = build(**{name: values.pop(name) for name in options})
            return command(**{keyword: built}, **values)

        for option in reversed(options.values()):
            option(bundled)
        return bundled

    return decorate


def list_option(*declarations: str, type: click.ParamType = NAMES, **settings: Any) -> Decorator:
    """An option whose value is one flat tuple, whether written `-y a,b` or `-y a -y b`."""

    def flatten(ctx: click.Context, param: click.Parameter, groups: Sequence[tuple]) -> tuple:
        return tuple(item for group in groups for item in group)

    return click.option(*declarations, type=type, multiple=True, callback=flatten, **settings)


def is_typed(name: str) -> bool:
    """Whether the running command's parameter `name` came from the command line, not a config or default."""
    return click.get_current_context().get_parameter_source(name) is ParameterSource.COMMANDLINE


def only_one(**values: Any) -> str | None:
    """The name of the one parameter given among rivals, if any. A flag wins over a config's key."""
    given = [name for name, value in values.items() if value not in (None, ())]
    given = [name for name in given if is_typed(name)] or given
    if len(given) > 1:
        flags = [
            param.opts[-1] for param in click.get_current_context().command.params if param.name in given
        ]
        raise InputError(f"{' and '.join(flags)} cannot be used together. Choose one.")
    return given[0] if given else None


plot_option = click.option("--plot", type=OutputPath(), help="Draw the figure in this PNG, PDF or SVG file.")

seed_option = click.option(
    "--seed",
    type=WHOLE_NUMBER,
    help="Seed of the random numbers. Without it, one is chosen and printed; a posterior's is 0.",
)


# Passes `reading`, the options' values by name.
reader_options = bundle(
    "reading",
    dict,
    sep=click.option("--sep", metavar="CHAR", help="The table's separator, such as ';', tab or space."),
    decimal=click.option("--decimal", type=click.Choice([".", ","]), help="The table's decimal mark."),
    encoding=click.option("--encoding", metavar="NAME", help="The table's encoding, such as cp1252."),
    header=click.option("--header/--no-header", default=None, help="Whether the first row holds names."),
    na=click.option("--na", metavar="VALUE", multiple=True, help="Also read VALUE as missing. Repeatable."),
    sheet=click.option("--sheet", metavar="NAME", help="The sheet to read from an xlsx workbook."),
    skip=click.option("--skip", type=WHOLE_NUMBER, metavar="N", help="Ignore the first N lines."),
    table=click.option("--table", type=WHOLE_NUMBER, metavar="N", help="Read the Nth of stacked tables."),
)


def _workers(jobs: int, scheduler: str | None) -> dict[str, Any]:
    chosen = only_one(jobs=None if jobs == 1 and not is_typed("jobs") else jobs, scheduler=scheduler)
    return {"jobs": jobs} if chosen == "jobs" else {"scheduler": scheduler}


# Passes `workers`, the option that holds.
parallel_options = bundle(
    "workers",
    _workers,
    jobs=click.option(
        "-j", "--jobs", type=int, default=1, metavar="N", help="Work in N processes, or -1 for one a core."
    ),
    scheduler=click.option("--scheduler", metavar="ADDRESS", help="Send the work to this Dask scheduler."),
)
