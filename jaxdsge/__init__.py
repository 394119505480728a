"""Differentiable DSGE models in JAX. Importing this package switches JAX to float64."""

import importlib
import pathlib
from typing import Any

import jax

jax.config.update("jax_enable_x64", True)

__version__ = "0.1.0"

_MODULES = [
    "errors",
    "status",
    "named",
    "compiling",
    "loading",
    "io",
    "parallel",
    "model",
    "perturbation",
    "paths",
]
_MODULES += ["projection", "estimation", "policy", "dynare", "report", "linalg"]


def __getattr__(name: str) -> Any:
    """Import the module that lists `name` in its `__all__`, on first use."""
    for module in _MODULES:
        path = pathlib.Path(__file__).parent / module
        source = path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
        if source.exists() and f'"{name}"' in source.read_text().partition("__all__")[2].partition("]")[0]:
            value = globals()[name] = getattr(importlib.import_module(f"jaxdsge.{module}"), name)
            return value
    raise AttributeError(f"module 'jaxdsge' has no attribute {name!r}")
