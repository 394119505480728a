"""Local solutions, and the responses, simulations and moments that follow from them."""

from jaxdsge.perturbation.moments import Moments
from jaxdsge.perturbation.pruned import SecondOrderSolution
from jaxdsge.perturbation.solution import Solution
from jaxdsge.perturbation.solving import solve
from jaxdsge.perturbation.welfare import Welfare, welfare

__all__ = ["Moments", "SecondOrderSolution", "Solution", "Welfare", "solve", "welfare"]
