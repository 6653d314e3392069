"""These are the names of the array types that annotations use."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
# A float where the argument was one number, and otherwise an array. A union would need narrowing.
FloatOrArray: TypeAlias = Any
