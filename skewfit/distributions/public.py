"""This module has what the public methods of every distribution share."""

import functools
import inspect
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from skewfit.errors import suggestion
from skewfit.numerics.error_state import default_error_state

_P = ParamSpec("_P")
_R = TypeVar("_R")


def public(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Make a function work under `np.errstate(all="raise")`, and suggest a name for a mistyped keyword."""
    parameters = inspect.signature(function).parameters
    takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    names = [name for name in parameters if name != "self"]

    @functools.wraps(function)
    def wrapper(*arguments: _P.args, **keywords: _P.kwargs) -> _R:
        if not takes_any and (unknown := [name for name in keywords if name not in names]):
            remedy = suggestion(unknown[0], names) if names else "It takes no arguments."
            raise TypeError(f"{function.__name__}() has no keyword {unknown[0]!r}. {remedy}")
        with default_error_state():
            return function(*arguments, **keywords)

    return wrapper
