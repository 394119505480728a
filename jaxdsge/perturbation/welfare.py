"""Expected discounted utility, to second order."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxdsge.errors import ModelError
from jaxdsge.model.accessors import Dated, Values, parameter_values
from jaxdsge.model.definition import Model
from jaxdsge.model.structure import Parameters
from jaxdsge.named import Displayed, Layout, Named
from jaxdsge.perturbation.pruned import SecondOrderSolution
from jaxdsge.perturbation.solving import solve
from jaxdsge.status import concrete

Utility = Callable[[Dated, Values], Any]

GAIN, DISCOUNT = "welfare gain", "welfare discount"  # with spaces, so that they meet no name of the user's


class Welfare(Displayed):
    """`E Σ discountᵗ utility`: with no risk, and with risk from the deterministic steady state."""

    deterministic: Array
    solution: SecondOrderSolution

    __repr__ = Displayed.__repr__

    @property
    def status(self) -> Array:
        return self.solution.status

    @property
    def ok(self) -> Array:
        return self.solution.ok

    @property
    def conditional(self) -> Array:
        """Welfare of an economy that starts at the deterministic steady state."""
        return self.deterministic + self.solution.risk_correction[GAIN]

    @property
    def unconditional(self) -> Array:
        """The mean of welfare over time. It needs a model with no unit root."""
        return self.deterministic + self.solution.moments(0).mean[GAIN]

    def to_pandas(self) -> Any:
        values = jnp.stack([self.deterministic, self.conditional], axis=-1)
        return Named(values, Layout.of("measure", ["deterministic", "conditional"])).to_pandas()


def _at_rest(x: Dated) -> Dated:
    return Dated("variable", set(x), lambda name, _: x.steady[name])


@lru_cache(maxsize=32)
def _with_welfare(model: Model, utility: Utility) -> Model:
    def recursion(x: Dated, e: Dated, p: Values) -> dict[str, Any]:
        return {GAIN: x[GAIN] - utility(x, p) + utility(_at_rest(x), p) - p[DISCOUNT] * x(+1)[GAIN]}

    return model.replace(recursion, {DISCOUNT: 0.0}, variables=[GAIN], steady_state=0)


def welfare(
    model: Model, utility: Utility, discount: Any, parameters: Parameters | None = None, *, throw: bool = True
) -> Welfare:
    """Welfare to second order: `.conditional` on the steady state, `.unconditional` and `.deterministic`.

    `utility(x, p)` is one period's utility, and may read lags. `discount` is a number or a parameter's name.
    Define `utility` once: a new function means a new compilation.
    """
    values = model.resolve(parameters)
    if isinstance(discount, str):
        discount = parameter_values(model.structure.complete(values))[discount]
    if (known := concrete(discount)) is not None and not 0 <= known < 1:
        raise ModelError(f"The discount factor must be at least 0 and below 1, not {known}.")
    variant = _with_welfare(model, utility)
    solution = solve(variant, values | {DISCOUNT: discount}, order=2, throw=throw)
    steady = solution.steady
    x, _ = steady.structure.accessors(steady.point, steady.vector)
    return Welfare(utility(x, parameter_values(steady.parameters)) / (1 - discount), solution)
