"""NumPy's handling of floating-point errors, which is set where a call enters the package."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def default_error_state() -> Iterator[None]:
    """Run a block, or a decorated function, with NumPy's default handling of floating-point errors.

    The tails underflow by design, so a caller's `np.errstate(all="raise")` would stop correct work. NumPy
    keeps this state for each thread, and the caller's own is back when the block ends.
    """
    import numpy as np  # not above, because the results' base class is imported by `--help`

    with np.errstate(divide="warn", over="warn", under="ignore", invalid="warn"):
        yield
