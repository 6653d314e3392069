"""This module keeps the caller's settings from changing what a distribution's public methods do."""

import functools
import inspect
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import numpy as np

from skewfit.errors import suggestion

_P = ParamSpec("_P")
_R = TypeVar("_R")


def public(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Make a function work under `np.errstate(all="raise")`, and answer a mistyped keyword with the nearest.

    Work in logs underflows by design, so that is ignored. Any other floating-point event is at most a
    warning, as by NumPy's default. NumPy keeps these settings for each thread.
    """
    parameters = inspect.signature(function).parameters
    takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    names = [name for name in parameters if name != "self"]

    @functools.wraps(function)
    def wrapper(*arguments: _P.args, **keywords: _P.kwargs) -> _R:
        if not takes_any and (unknown := [name for name in keywords if name not in names]):
            remedy = suggestion(unknown[0], names) if names else "It takes no arguments."
            raise TypeError(f"{function.__name__}() has no keyword {unknown[0]!r}. {remedy}")
        raising = "raise" in np.geterr().values()
        with np.errstate(all="warn" if raising else None, under="ignore"):
            return function(*arguments, **keywords)

    return wrapper
