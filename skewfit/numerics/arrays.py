"""This module names the array types that annotations use, and cuts long arrays into blocks."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
# A float where the argument was one number, and otherwise an array. A union would need narrowing.
FloatOrArray: TypeAlias = Any


def blocks(count: int, size: int = 16_384) -> list[slice]:
    """Return slices that cover `count` items, each of `size` but at least 1. The default suits the cache."""
    size = max(size, 1)
    return [slice(start, start + size) for start in range(0, count, size)]
