"""A model's definition, timing, steady state and Jacobians."""

from jaxdsge.linalg.newton import find_root
from jaxdsge.model.accessors import Dated, Values
from jaxdsge.model.constraints import constraint, if_binding, maximum, minimum
from jaxdsge.model.definition import Model
from jaxdsge.model.expansion import Linearization, SteadyState
from jaxdsge.model.steady import linearize, steady_state

__all__ = [
    "Dated",
    "Linearization",
    "Model",
    "SteadyState",
    "Values",
    "constraint",
    "find_root",
    "if_binding",
    "linearize",
    "maximum",
    "minimum",
    "steady_state",
]
