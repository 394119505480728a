"""Data files in, saved results out: names and arrays, no model."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxdsge.io.columns import match_columns
    from jaxdsge.io.data import read_data
    from jaxdsge.io.draws import read_draws
    from jaxdsge.io.transforms import log_growth, log_level, to_quarterly

__all__ = ["log_growth", "log_level", "match_columns", "read_data", "read_draws", "to_quarterly"]

_MODULES = {"match_columns": "columns", "read_data": "data", "read_draws": "draws"}
_MODULES |= dict.fromkeys(["log_growth", "log_level", "to_quarterly"], "transforms")


def __getattr__(name: str) -> Any:
    """Import the readers on first use, so that writing a file does not wait for pandas."""
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
