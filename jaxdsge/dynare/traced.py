"""A definition as a `Model`. The graphs are interpreted while JAX traces, so no source is ever run."""

from collections.abc import Callable, Mapping
from typing import Any

import jax.numpy as jnp

from jaxdsge.dynare.constraints import margin
from jaxdsge.dynare.definition import Definition
from jaxdsge.dynare.graph import Node, Value, evaluate, root_residuals
from jaxdsge.dynare.operations import OPERATIONS
from jaxdsge.linalg.newton import find_root
from jaxdsge.model.constraints import constraint, if_binding, maximum, minimum
from jaxdsge.model.definition import Model


def _computer(
    p: Any, x: Any = None, e: Any = None, kinks: Mapping[Node, str] | None = None
) -> Callable[..., Any]:
    def compute(item: Node, args: list[Any]) -> Any:
        if kinks and item in kinks:
            return (maximum if item.op == "max" else minimum)(*args, name=kinks[item])
        match item.op:
            case "parameter":
                return p[item.data]
            case "variable" | "shock":
                name, periods = item.data
                return (x if item.op == "variable" else e)(periods)[name]
            case "steady":
                return x.steady[item.data]
            case "if_binding":
                return if_binding(item.data, *args)
            case "root":
                start = jnp.array(item.data[0].start)
                return find_root(lambda point: root_residuals(item, args, point, compute), start)
            case "item":
                return args[0][item.data]
        return OPERATIONS[item.op].traced(*args)

    return compute


def _of_parameters(formulas: Mapping[str, Value]) -> Callable[[Any], dict[str, Any]]:
    return lambda p: dict(zip(formulas, evaluate(list(formulas.values()), {}, _computer(p)), strict=True))


def build_model(definition: Definition, **details: Any) -> Model:
    kinks = definition.kinks()

    def equations(x: Any, e: Any, p: Any) -> dict[str, Any]:
        compute, known = _computer(p, x, e, kinks), dict[Node, Any]()
        for name, switch in definition.constraints.items():
            bind, *relax = evaluate([margin(c) for c in switch if c is not None], known, compute)
            constraint(name, bind=bind, relax=relax[0] if relax else None)
        residuals = evaluate(list(definition.equations.values()), known, compute)
        return dict(zip(definition.equations, residuals, strict=True))

    return Model(
        equations,
        definition.variables,
        definition.shocks,
        definition.parameters,
        guess=definition.guess,
        steady_state=_of_parameters(definition.steady_state),
        derived=_of_parameters(definition.derived),
        correlations=definition.correlations,  # type: ignore[arg-type]
        name=definition.name,
        labels=definition.labels,
        **details,
    )
