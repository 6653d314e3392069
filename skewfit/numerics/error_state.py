"""NumPy's handling of floating-point errors, which is set where a call enters the package.

The tails underflow by design, so a caller's `np.errstate(all="raise")` would stop correct work. NumPy keeps
this state for each thread, and the caller's own is back when the block or the decorated function ends.
"""

from functools import partial

import numpy as np

default_error_state = partial(np.errstate, divide="warn", over="warn", under="ignore", invalid="warn")
