"""The conversion of results to the values that strict JSON has."""

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

# A value in a JSON document. Its type depends on its key, as the manual and docs/fit.schema.json describe.
Json: TypeAlias = Any
Document: TypeAlias = dict[str, Json]

_PLAIN = (str, int, bool, type(None))


def jsonable(value: Json) -> Json:
    """Return a copy with NumPy's types replaced by Python's, infinity by "inf" or "-inf", and NaN by None."""
    if type(value) in _PLAIN or (type(value) is float and math.isfinite(value)):
        return value
    if hasattr(value, "tolist"):
        # A covariance matrix can have millions of entries, so a finite one is not visited entry by entry.
        is_finite_matrix = (
            getattr(value, "ndim", 0) > 1
            and value.dtype.kind == "f"
            and value.size
            and math.isfinite(abs(value).max())
        )
        value = value.tolist()
        if is_finite_matrix:
            return value
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    # The same shortcut serves the rows of a matrix that is already a list.
    if type(value) is list and set(map(type, value)) == {float} and math.isfinite(sum(value)):
        return value.copy()
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    return value
