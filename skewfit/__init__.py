"""Fit, simulate and check the multivariate skew-t distribution and its relatives.

Only the names in ``__all__`` are public.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from skewfit.errors import AccuracyWarning, FitError, InputError
from skewfit.version import __version__

if TYPE_CHECKING:
    from skewfit.distributions.registry import distribution
    from skewfit.fitting.api import fit

__all__ = ["AccuracyWarning", "FitError", "InputError", "__version__", "distribution", "fit"]

# Loaded on first use, so that `skewfit --help` imports no numerical library.
_LAZY = {"distribution": "skewfit.distributions.registry", "fit": "skewfit.fitting.api"}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'skewfit' has no attribute {name!r}")
    return getattr(import_module(_LAZY[name]), name)


def __dir__() -> list[str]:
    return __all__
