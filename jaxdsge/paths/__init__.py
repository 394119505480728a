"""Paths under announced policy, occasionally binding constraints and perfect foresight."""

from jaxdsge.paths.announced import announced_path
from jaxdsge.paths.path import Path
from jaxdsge.paths.programme import purchase_programme
from jaxdsge.paths.regimes import Regime

__all__ = ["Path", "Regime", "announced_path", "purchase_programme"]
