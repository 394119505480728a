"""Global solutions by time iteration, and optimal policy under discretion."""

from jaxdsge.projection.grids import SmolyakGrid, TensorGrid
from jaxdsge.projection.optimal import discretion
from jaxdsge.projection.quadrature import GaussHermite, Monomial
from jaxdsge.projection.solution import Accuracy, GlobalSolution
from jaxdsge.projection.solving import solve_global
from jaxdsge.projection.storage import load_global

__all__ = [
    "Accuracy",
    "GaussHermite",
    "GlobalSolution",
    "Monomial",
    "SmolyakGrid",
    "TensorGrid",
    "discretion",
    "load_global",
    "solve_global",
]
