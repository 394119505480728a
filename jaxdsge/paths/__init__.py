"""Paths under announced policy, occasionally binding constraints and perfect foresight."""

from jaxdsge.paths.announced import announced_path
from jaxdsge.paths.conditional import ConditionalPath, conditional_path, news_response
from jaxdsge.paths.constrained import ConstrainedPath, PiecewisePath
from jaxdsge.paths.foresight import perfect_foresight
from jaxdsge.paths.path import Path
from jaxdsge.paths.piecewise import piecewise_path, piecewise_simulation
from jaxdsge.paths.programme import purchase_programme
from jaxdsge.paths.regimes import Regime
from jaxdsge.paths.spells import spell_simulation

__all__ = [
    "ConditionalPath",
    "ConstrainedPath",
    "Path",
    "PiecewisePath",
    "Regime",
    "announced_path",
    "conditional_path",
    "news_response",
    "perfect_foresight",
    "piecewise_path",
    "piecewise_simulation",
    "purchase_programme",
    "spell_simulation",
]
