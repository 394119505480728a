"""The law of motion at a bound, given expected spells (Kulish, Morley and Robinson 2017).

A rule is a matrix that multiplies `[s(-1), 1, e]`. The filters carry that 1 as a last state.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdsge.filtering.kalman import Belief, Changing, System
from jaxdsge.filtering.spells import Spells
from jaxdsge.linalg.quadratic import balance
from jaxdsge.model.expansion import Linearization
from jaxdsge.paths.recursion import solve_period
from jaxdsge.perturbation.solution import Solution
from jaxdsge.perturbation.state_space import StateSpace
from jaxdsge.status import Status, first_failure, unless


class Law(NamedTuple):
    """Period t follows the rule `table[index[t]]`. `determined` says which rules the equations pin down."""

    table: Array
    determined: Array
    index: Array  # type: ignore[assignment]
    spells: Array
    verified: Array
    statuses: Array

    @property
    def rules(self) -> Array:
        return self.table[self.index]

    @property
    def status(self) -> Array:
        return self.statuses[jnp.argmax(self.statuses != 0)]


def ordinary_rule(system: StateSpace) -> Array:
    return jnp.column_stack([system.policy, jnp.zeros(len(system.policy)), system.impact])


def _table(solution: Solution, linear: Linearization, spells: Spells) -> tuple[Array, Array]:
    """The first rule of every plan, by the backward recursion, and whether the equations determine it."""
    timing, ordinary = linear.calendar.timing, ordinary_rule(solution.system)
    forward, states = timing.arrays
    units = balance(timing, linear.ahead, linear.current, linear.before)[1]

    def equations(binding: tuple[bool, ...]) -> tuple[Array, Array, Array]:
        branch = solution.steady.linearize(jnp.array(binding))
        # What the steady state leaves of each residual is rounding, which the ordinary rule ignores too.
        known = jnp.column_stack([branch.before, branch.constant - linear.constant, branch.shock])
        return branch.ahead, branch.current, known

    systems = jax.tree.map(lambda *parts: jnp.stack(parts), *map(equations, spells.branches))

    def step(later: tuple[Array, Array], branch: Array) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        ahead, current, known = (part[0 if len(part) == 1 else branch] for part in systems)
        expected = ahead @ later[0]
        known += expected[:, -1:] * (np.arange(known.shape[1]) == len(states))
        rule, regular = solve_period(current, expected[:, :-1], states, known, units)
        return (rule[forward, : len(states) + 1], regular & later[1]), (rule, regular & later[1])

    last = ordinary[forward, : len(states) + 1], jnp.asarray(True)
    chains = [lax.scan(step, last, jnp.array(order))[1] for order in spells.orders]
    return jax.tree.map(lambda *parts: jnp.concatenate(parts), (ordinary[None], last[1][None]), *chains)


def given_law(solution: Solution, linear: Linearization, spells: Spells) -> Law:
    (table, regular), index = _table(solution, linear, spells), spells.index
    statuses = jax.vmap(first_failure)(
        unless(spells.valid, Status.NON_FINITE), unless(regular[index], Status.NO_PATH)
    )
    return Law(table, regular, index, spells.lengths, jnp.ones(len(index), bool), statuses)


def with_constant(belief: Belief) -> Belief:
    return Belief(jnp.append(belief.mean, 1.0), jnp.pad(belief.covariance, (0, 1)))


def without_constant(belief: Belief) -> Belief:
    return Belief(belief.mean[:-1], belief.covariance[:-1, :-1])


def systems_of(rules: Array, rows: np.ndarray, ordinary: StateSpace, noise: Array) -> System:
    """A stack of rules as state spaces that observe `rows`, with the measurement errors `noise`."""
    count = len(ordinary.states) + 1
    picked = rules[:, np.concatenate([rows, ordinary.state_rows])]
    C, A = jnp.split(picked[..., :count], [len(rows)], axis=1)
    D, B = jnp.split(picked[..., count:] @ ordinary.factor, [len(rows)], axis=1)
    return System(
        jnp.pad(A, ((0, 0), (0, 1), (0, 0))) + np.diag(np.arange(count) == count - 1),
        jnp.pad(B, ((0, 0), (0, 1), (0, noise.shape[1]))),
        C,
        jnp.concatenate([D, jnp.broadcast_to(noise, (len(rules), *noise.shape))], axis=2),
    )


def changing(systems: System, ordinary: System, index: Array, spells: Any, periods: slice) -> Changing:
    """The stretch `periods`, in which period t has the system `index[t]`."""
    bound = jnp.any(spells > 0, axis=1)
    # The period after a spell counts too, for a series that reports the bounded variable late.
    may_fix = bound | jnp.append(False, bound[:-1])
    return Changing(System(*(part[index[periods]] for part in systems)), ordinary.sizes(), may_fix[periods])


def follow(rules: Array, states: np.ndarray, initial: Array, shocks: Array) -> Array:
    """The deviations that a rule a period gives from the states `initial`."""

    def step(state: Array, period: tuple[Array, Array]) -> tuple[Array, Array]:
        deviations = period[0] @ jnp.concatenate([state, jnp.ones(1), period[1]])
        return deviations[states], deviations

    return lax.scan(step, initial, (rules, shocks))[1]
