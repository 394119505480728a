"""Optimal policy under discretion: the optimality conditions, derived by autodiff, as an ordinary model.

The policymaker minimises `L(y, y(-1)) + β E V(y)` subject to `E f(y(+1), y, y(-1)) = 0`, and takes next
period's policy function as given. With `H = L + λ·f` and `D` the slope of that function,

    ∂H/∂y + ∂H/∂y(+1) D + β E m(+1) = 0,    m = ∂H/∂y(-1),

where the first holds with complementarity at an instrument's bounds and the second is the envelope theorem.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from jaxdsge.errors import ModelError, listing, unknown_name
from jaxdsge.linalg.dense import solve
from jaxdsge.model.accessors import Dated, Values, parameter_values
from jaxdsge.model.constraints import Recorder, maximum, minimum, recording
from jaxdsge.model.declarations import Assignments, as_function
from jaxdsge.model.definition import Model
from jaxdsge.model.inputs import finite_values
from jaxdsge.model.structure import Structure, named_residuals, survey
from jaxdsge.projection.acceleration import fixed_point
from jaxdsge.projection.incidence import Loss, exogenous_block, find_incidence, slope_name
from jaxdsge.projection.start import bound_names, linear_solution
from jaxdsge.status import Status

# The distance to a bound is weighted heavily against the optimality condition, so that Newton's method
# tries the interior before it jumps from one bound to the other.
STIFFNESS = 1e6
TIE = 1e-9  # widens a bound by 1e-15, so that an optimum exactly on it counts as interior


@dataclass(frozen=True)
class _Problem:
    """`choices` are the variables that the policymaker can move and cares about; `restraints` bind them."""

    structure: Structure
    loss: Loss
    discount: Any
    choices: tuple[str, ...]
    restraints: tuple[str, ...]
    forward: tuple[str, ...]
    states: tuple[str, ...]
    rules: Mapping[str, str]
    bounded: Mapping[str, tuple[Any, Any]]
    markov_perfect: bool

    def _gradient(self, x: Dated, e: Dated, p: Values) -> dict[tuple[str, int], Array]:
        """The derivatives of the period's Lagrangian in each choice, by name and date."""

        def lagrangian(values: dict[tuple[str, int], Array]) -> Array:
            def read(name: str, offset: Any) -> Array:
                if offset is None:
                    return x.steady[name]
                return values[name, offset] if (name, offset) in values else x(offset)[name]

            moved = Dated("variable", self.structure.variables.keyed, read)
            with recording(Recorder()):
                residuals = named_residuals(self.structure.function(moved, e, p))
                terms = [jnp.sum(x[f"lambda_{name}"] * residuals[name]) for name in self.restraints]
                return sum(terms, jnp.asarray(self.loss(moved, p), float))

        dates = {0: self.choices} | ({1: self.forward, -1: self.states} if self.markov_perfect else {})
        return jax.grad(lagrangian)({(name, date): x(date)[name] for date in dates for name in dates[date]})

    def conditions(self, x: Dated, e: Dated, p: Values) -> dict[str, Any]:
        gradient, conditions = self._gradient(x, e, p), {}
        for name in self.choices:
            condition = gradient[name, 0]
            if self.markov_perfect and name in self.states:
                conditions[f"envelope_{name}"] = x[f"marginal_{name}"] - gradient[name, -1]
                condition += _value(self.discount, p) * x(+1)[f"marginal_{name}"]
                for other in self.forward:
                    weight, slope = gradient[other, 1], p[slope_name(other, name)]
                    condition += jnp.tensordot(weight, slope, weight.ndim) if weight.ndim else weight * slope
            low, high = (_value(end, p) for end in self.bounded.get(name, (None, None)))
            if low is not None:
                condition = minimum(condition, STIFFNESS * (x[name] - low) + TIE, name=f"{name}_floor")
            if high is not None:
                condition = maximum(condition, STIFFNESS * (x[name] - high) - TIE, name=f"{name}_ceiling")
            conditions[self.rules.get(name, f"optimal_{name}")] = condition
        return conditions

    def bounds(self, p: Values) -> dict[str, Any]:
        """The range of each instrument that has two bounds, where a grid looks for it."""
        return {
            key: _value(end, p)
            for name, ends in self.bounded.items()
            if all(end is not None for end in ends)
            for key, end in zip(bound_names(name), ends, strict=True)
        }


def _value(given: Any, p: Values) -> Any:
    return p[given] if isinstance(given, str) else given


def _instruments(model: Model, instruments: Any, replacing: Any) -> tuple[dict, dict]:
    """Each instrument's bounds, and the equation that its optimality condition replaces."""
    names = [instruments] if isinstance(instruments, str) else list(instruments)
    rules = names if replacing is None else [replacing] if isinstance(replacing, str) else list(replacing)
    if not names or len(set(rules)) != len(names):
        raise ModelError("Name at least one instrument, and in `replacing` one equation for each.")
    variables, equations = model.structure.variables.keyed, model.structure.declared_equations.keyed
    bounded = {}
    for name, rule in zip(names, rules, strict=True):
        if name not in variables:
            raise unknown_name("instrument", name, variables)
        if equations.get(rule) != variables[name]:
            raise ModelError(
                f"The model has no equation {rule!r} of the shape of {name!r}. In `replacing`, name the "
                f"equation that sets each instrument now; the equations are {listing(equations, 30)}."
            )
        ends = instruments[name] if isinstance(instruments, Mapping) else None
        ends = (None, None) if ends is None else ends
        if not isinstance(ends, tuple | list) or len(ends) != 2:
            raise ModelError(
                f"The bounds of {name!r} must be (low, high), with None for no bound, not {ends!r}."
            )
        low, high = (e if isinstance(e, str | None) else finite_values("bound of", name, e) for e in ends)
        if isinstance(low, np.ndarray) and isinstance(high, np.ndarray) and np.any(low > high):
            raise ModelError(f"The lower bound of {name!r} is above its upper bound.")
        bounded[name] = low, high
    return bounded, dict(zip(names, rules, strict=True))


def _check_loss(model: Model, loss: Loss, discount: Any) -> None:
    structure = model.structure
    if not callable(loss):
        raise ModelError("`loss` must be a function of (x, p) that returns one period's loss.")
    parameters = jax.eval_shape(structure.complete, model.resolve())
    if isinstance(discount, str):
        _value(discount, parameter_values(parameters))
    elif not (isinstance(discount, Real) and 0 <= float(discount) <= 1):
        raise ModelError(
            f"`discount` must be a parameter's name or a number between 0 and 1, not {discount!r}."
        )
    found = survey(lambda x, e, p: {"loss": loss(x, p)}, structure.variables, structure.shocks, parameters)
    if found.equations.shapes != ((),):
        raise ModelError(f"`loss` must return one number, not an array of shape {found.equations.shapes[0]}.")
    if any(date not in (0, -1) for _, date in found.readings):
        raise ModelError(
            "`loss` may read variables today and one period back. Add a variable for any other date."
        )


def _scope(model: Model, loss: Loss, rules: Mapping[str, str]) -> dict[str, tuple[str, ...]]:
    """Leave out what policy cannot move, and what only records outcomes, such as a long yield."""
    # Reading the loss in a rule's place puts its lags into the calendar.
    rule = next(iter(rules.values()))
    zeros = np.zeros(model.structure.declared_equations.keyed[rule])
    model = model.replace(
        lambda x, e, p: {rule: zeros + loss(x, p) + sum(jnp.sum(x[name]) for name in rules)}
    )
    structure, incidence = model.structure, find_incidence(model, loss)
    extended, equations = structure.calendar.extended, structure.equations
    size, instruments = extended.size, extended.indices(*rules)
    variables, rows = exogenous_block(incidence, ~np.isin(range(size), instruments))
    reads = incidence.ahead | incidence.current | incidence.before
    live_rows = ~np.isin(range(size), [*rows, *equations.indices(*rules.values())])
    live = ~np.isin(range(size), variables)
    needed = reads[-1] | np.isin(range(size), instruments)
    while len(idle := np.flatnonzero(live & ~needed & (reads[:size][live_rows].sum(axis=0) == 1))):
        live_rows &= ~reads[:size, idle[0]]
        live[idle[0]] = False

    def names(layout: Any, mask: np.ndarray) -> tuple[str, ...]:
        return tuple(name for name in layout.names if mask[layout.indices(name)].any())

    choices, restraints = names(extended, live), names(equations, live_rows)
    if auxiliary := [name for name in choices if name not in model.variables]:
        raise ModelError(
            f"Discretion takes leads and lags of one period in the variables that policy moves, but the "
            f"model needs {listing(auxiliary)}. Add a variable and an equation for each period in between."
        )
    counted = np.append(np.flatnonzero(live_rows), -1)
    forward, states = (
        names(extended, live & part[counted].any(axis=0)) for part in (incidence.ahead, incidence.before)
    )
    return {"choices": choices, "restraints": restraints, "forward": forward, "states": states}


def _iterate_to_root(gaps: Callable[[Array], Array], start: Array) -> Array:
    outcome = fixed_point(
        lambda point, _: (point - gaps(point), None, jnp.zeros(())), start, None, 1e-12, 500
    )
    return jnp.where(outcome.status == Status.OK, outcome.point, jnp.nan)


def _solve_dense(apply: Callable[[Array], Array], right: Array) -> Array:
    return solve(jax.jacfwd(apply)(right), right)


def _local_slopes(inner: Model, problem: _Problem, zeros: dict[str, Any]) -> Callable[[Values], dict]:
    """Slopes of future policy that equal those of the first-order solution which they lead to."""
    calendar, pairs = inner.structure.calendar, [(a, b) for a in problem.forward for b in problem.states]

    start, unflatten = ravel_pytree(zeros)

    def slopes(p: Values) -> dict[str, Any]:
        given = {name: p[name] for name in inner.parameters if name not in zeros}

        def gaps(guess: Array) -> Array:
            policy = linear_solution(inner.structure, given | unflatten(guess))[1].policy
            rows, columns = calendar.extended.indices, calendar.states.indices
            found = {slope_name(a, b): policy[np.ix_(rows(a), columns(b))] for a, b in pairs}
            return guess - ravel_pytree(found)[0]

        return problem.bounds(p) | unflatten(lax.custom_root(gaps, start, _iterate_to_root, _solve_dense))

    return slopes


def discretion(
    model: Model,
    loss: Callable[[Dated, Values], Any],
    instruments: Mapping[str, tuple[Any, Any] | None] | Sequence[str],
    *,
    discount: str | float,
    replacing: Sequence[str] | None = None,
    markov_perfect: bool = True,
    steady_state: Assignments = None,
) -> Model:
    """`model` with its policy rules replaced by the choices of a policymaker who cannot commit.

    The result gains `lambda_<equation>`, the multiplier on each private equation, and `marginal_<state>`,
    the slope of the policymaker's value. Its constraints are `<instrument>_floor` and `<instrument>_ceiling`.
    `solve_global` takes the slopes of future policy from its grid. Local methods hold them constant,
    which is exact for linear equations and a quadratic loss.

    Args:
        model: the private sector's equations, closed by any rule for each instrument.
        loss: one period's loss, as a function of `(x, p)`. It may read `x(-1)`.
        instruments: names, or `{name: (low, high)}` with numbers, parameters' names or None.
        discount: the policymaker's discount factor, a number or a parameter's name.
        replacing: the equation that now sets each instrument. By default, the one with its name.
        markov_perfect: whether the policymaker heeds how the states that she leaves move future losses and
            expectations. If not, those terms are left out of the optimality conditions.
        steady_state: a closed form, whole or in part. The rest is searched for from that of `model`.
    """
    bounded, rules = _instruments(model, instruments, replacing)
    _check_loss(model, loss, discount)
    structure, scope = model.structure, _scope(model, loss, rules)
    problem = _Problem(
        structure, loss, discount, rules=rules, bounded=bounded, markov_perfect=markov_perfect, **scope
    )
    shapes, states = structure.variables.keyed, problem.states if markov_perfect else ()
    added = {f"lambda_{name}": structure.declared_equations.keyed[name] for name in problem.restraints}
    added |= {f"marginal_{name}": shapes[name] for name in states}
    taken = [name for name in added if name in shapes]
    taken += [f"optimal_{name}" for name in problem.choices if f"optimal_{name}" in model.equations]
    if taken:
        raise ModelError(
            f"Discretion needs the name {listing(taken)}, which the model uses. Rename it there."
        )
    options: dict[str, Any] = {
        "variables": added,
        "guess": lambda p: {**structure.guess(p), **structure.closed_form(p), **dict.fromkeys(added, 0.0)},
        "steady_state": as_function(steady_state, shapes | added),
    }
    zeros = {slope_name(a, b): np.zeros(shapes[a] + shapes[b]) for a in problem.forward for b in states}
    inner = model.replace(problem.conditions, zeros, derived=problem.bounds, **options)
    return (
        model.replace(problem.conditions, derived=_local_slopes(inner, problem, zeros), **options)
        if zeros
        else inner
    )
