"""Second-order terms from a first-order solution (Schmitt-Grohé and Uribe 2004), by doubling.

With `z = (s(-1), e)`, the rule is `y - ȳ = G z + ½ g(z, z) + risk`. The equations are differentiated twice
along the first-order rule only, so neither the full Hessian nor a Kronecker product is ever formed.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdsge.errors import ModelError
from jaxdsge.linalg.dense import solve
from jaxdsge.linalg.quadratic import balance, spread
from jaxdsge.linalg.stein import solve_stein
from jaxdsge.model.expansion import Linearization
from jaxdsge.model.structure import Point, Structure
from jaxdsge.perturbation.pruned import SecondOrderSolution
from jaxdsge.perturbation.solution import Solution
from jaxdsge.status import Status, first_failure, nan_unless, unless

MAX_TERMS = 10**8  # variables times (states + shocks) squared; a few arrays of this size are held at once


def check_second_order_size(structure: Structure) -> None:
    calendar = structure.calendar
    terms = calendar.extended.size * (calendar.states.size + calendar.shocks.size) ** 2
    if terms > MAX_TERMS:
        raise ModelError(
            f"The second-order solution would have {terms:,} terms, and the limit is {MAX_TERMS:,}. "
            "Remove shocks or states that the question does not need."
        )


def _second_derivatives(function: Callable[[Array], Array], left: Array, right: Array) -> Array:
    """The second derivative at zero along each pair of a column of `left` and the same one of `right`."""
    zero = jnp.zeros(len(left))

    def along(first: Array, second: Array) -> Array:
        return jax.jvp(lambda at: jax.jvp(function, (at,), (first,))[1], (zero,), (second,))[1]

    return jax.vmap(along, 1, 1)(left, right)


def _surprises(solution: Solution) -> Array:
    """How each future innovation moves the leads in the equations, a column an innovation.

    An auxiliary lead is only an expectation. Innovations after next period move the true longer leads
    too, each as an earlier one moves the nearer lead, and their variance belongs in the risk term.
    """
    calendar = solution.structure.calendar
    nearer = np.array(calendar.one_period_nearer, int)
    moves = [solution.system.loading[calendar.timing.arrays[0]]]
    for _ in range(max([0, *(offset for _, offset in calendar.links)])):
        moves.append(jnp.where(nearer[:, None] >= 0, moves[-1][nearer], 0))
    return jnp.concatenate(moves, axis=1)


def _equation_curvature(solution: Solution, slopes: Array) -> tuple[Array, Array]:
    """The equations' second derivatives in each pair of entries of z, and summed over future innovations."""
    steady, (forward, states) = solution.steady, solution.structure.calendar.timing.arrays
    size = slopes.shape[1]
    cuts = np.cumsum([len(part) for part in steady.point])[:-1]
    centre = jnp.concatenate(steady.point)

    def residuals(change: Array) -> Array:
        point = Point(*jnp.split(centre + change, cuts))
        return steady.evaluate(point, jnp.zeros_like(steady.reference)).residuals

    today = jnp.concatenate([solution.system.policy[forward] @ slopes[states], slopes, jnp.eye(size)])
    later = jnp.pad(_surprises(solution), ((0, len(centre) - len(forward)), (0, 0)))
    rows, columns = np.triu_indices(size)
    left, right = (jnp.concatenate([today[:, pairs], later], axis=1) for pairs in (rows, columns))
    derivatives = _second_derivatives(residuals, left, right)
    return derivatives[:, : len(rows)], derivatives[:, len(rows) :].sum(axis=1)


def second_order(solution: Solution, linear: Linearization) -> SecondOrderSolution:
    system, anticipation, timing = solution.system, solution.anticipation, linear.calendar.timing
    forward, states = timing.arrays
    slopes = jnp.concatenate([system.policy, system.impact], axis=1)
    pairs, variance = _equation_curvature(solution, slopes)

    rows, columns = balance(timing, linear.ahead, linear.current, linear.before)
    matrix = linear.current + spread(linear.ahead @ system.policy[forward], states, len(slopes))
    known = rows[:, None] * jnp.column_stack([pairs, variance])
    direct = -columns[:, None] * solve(rows[:, None] * matrix * columns, known)

    size, count = slopes.shape[1], len(states)
    pair_number = np.zeros((size, size), int)
    pair_number[np.triu_indices(size)] = np.arange(pairs.shape[1])
    quadratic = direct[:, np.maximum(pair_number, pair_number.T)]
    discount, next_states = anticipation[forward], slopes[states]
    expected = solve_stein(discount, system.transition, quadratic[forward, :count, :count])
    quadratic += jnp.tensordot(anticipation, next_states.T @ expected @ next_states, 1)

    covariance = system.factor @ system.factor.T
    risk = direct[:, -1] + anticipation @ jnp.tensordot(quadratic[forward, count:, count:], covariance)
    risk = (risk + anticipation @ solve(jnp.eye(len(forward)) - discount, risk[forward])) / 2

    status = first_failure(
        solution.status, unless(jnp.isfinite(quadratic.sum() + risk.sum()), Status.NON_FINITE)
    )
    system, anticipation, quadratic, risk = nan_unless(
        status == Status.OK, (system, anticipation, quadratic, risk)
    )
    return SecondOrderSolution(solution.steady, system, anticipation, status, quadratic, risk)
