"""Paths under announced policy, occasionally binding constraints and perfect foresight."""

from jaxdsge.paths.announced import announced_path
from jaxdsge.paths.constrained import ConstrainedPath, PiecewisePath
from jaxdsge.paths.path import Path
from jaxdsge.paths.piecewise import piecewise_path, piecewise_simulation
from jaxdsge.paths.programme import purchase_programme
from jaxdsge.paths.regimes import Regime

__all__ = [
    "ConstrainedPath",
    "Path",
    "PiecewisePath",
    "Regime",
    "announced_path",
    "piecewise_path",
    "piecewise_simulation",
    "purchase_programme",
]
