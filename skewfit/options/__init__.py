"""Every option of every command, declared once.

The shell's flags, the keys of a config, the checking of Python's keywords, the `options` of a saved fit and
the command that a report prints all follow from `declarations.OPTIONS`. The package imports no numerical
library, so that `--help` is quick.
"""

from skewfit.options.command_line import command_arguments
from skewfit.options.declarations import FITTING, MODEL_KEYS, READING, SELECTION, declared
from skewfit.options.given import Options, check_options
from skewfit.options.option import Option

__all__ = [
    "FITTING",
    "MODEL_KEYS",
    "READING",
    "SELECTION",
    "Option",
    "Options",
    "check_options",
    "command_arguments",
    "declared",
]
