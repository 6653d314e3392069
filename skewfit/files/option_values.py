"""The parsers are now in `skewfit.options.values`."""  # TRANSITIONAL

from skewfit.options.values import *  # noqa: F403
