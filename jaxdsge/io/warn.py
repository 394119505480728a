"""The warning with which a reader says what it assumed."""

import sys
import warnings

from jaxdsge.errors import DSGEWarning


def warn(message: str) -> None:
    """Warn at the line of the user's code that called the library."""
    level = 1
    while sys._getframe(level).f_globals.get("__name__", "").startswith("jaxdsge.io."):
        level += 1
    warnings.warn(message, DSGEWarning, stacklevel=level + 1)
