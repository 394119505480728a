"""Local solutions, and the responses, simulations and moments that follow from them."""

from jaxdsge.perturbation.moments import Moments
from jaxdsge.perturbation.solution import Solution
from jaxdsge.perturbation.solving import solve

__all__ = ["Moments", "Solution", "solve"]
