"""Decision rules by plan, each computed once.

A plan says which constraints bind in each period from today. Its rule follows from that of the same plan
one period on, and a simulation meets the same few plans again and again. So rules are kept in a ring,
and most periods cost two products of a matrix and a vector, however many equations switch.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdsge.paths.branches import Branches, Rule

MAX_SLOTS, MIN_SLOTS = 1024, 24
MEMORY_BYTES = 2**28


class Entry(NamedTuple):
    """A plan's first rule, its slack in every period, and whether all of its systems are regular."""

    key: Array
    rule: Rule
    outlook: Array
    regular: Array


class Memory(NamedTuple):
    """Stacked entries, and how many were ever added. Slot 0 keeps the plan in which nothing binds."""

    entries: Entry
    added: Array


def advance(plan: Array, periods: Array | int) -> Array:
    """The same plan as seen `periods` later."""
    return lax.dynamic_slice_in_dim(jnp.concatenate([plan, jnp.zeros_like(plan)]), periods, len(plan))


def _key(branches: Branches, plan: Array, date: Array | int) -> Array:
    """The date, as far as it matters, and the plan packed into bits."""
    bits = jnp.pad(plan.reshape(-1), (0, -plan.size % 62)).reshape(-1, 62)
    return jnp.append(jnp.sum(bits * 2 ** np.arange(62), axis=1), jnp.minimum(date, branches.announced))


def empty_memory(branches: Branches, horizon: int, periods: int) -> Memory:
    rule = branches.ordinary_rule()
    _, outlook = lax.scan(
        lambda slack, _: (branches.expected(slack, rule.variables), slack), rule.slack, length=horizon
    )
    key = _key(branches, jnp.zeros(outlook.shape[:2], bool), branches.announced)
    first = Entry(key, rule, outlook, jnp.asarray(True))
    affordable = MEMORY_BYTES // sum(8 * leaf.size for leaf in jax.tree.leaves(first))
    slots = max(2, min(MIN_SLOTS + periods // 4, MAX_SLOTS, affordable))
    return Memory(
        jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (slots, *leaf.shape)), first), jnp.array(0)
    )


def recall(branches: Branches, memory: Memory, plan: Array, date: Array) -> tuple[Memory, Array]:
    """The slot of `plan` at `date`, after computing whatever rules are missing."""
    slots = len(memory.entries.key)

    def look_further(state: tuple[Array, Array]) -> tuple[Array, Array]:
        ahead = state[0] + 1
        matches = jnp.all(memory.entries.key == _key(branches, advance(plan, ahead), date + ahead), axis=1)
        return ahead, jnp.min(jnp.where(matches, np.arange(slots), slots))

    def step_back(state: tuple[Memory, Array, Array]) -> tuple[Memory, Array, Array]:
        (entries, added), ahead, slot = state[0], state[1] - 1, state[2]
        later = jax.tree.map(lambda stack: stack[slot], entries)
        rule, regular = branches.earlier_rule(later.rule, plan[ahead], date + ahead)
        outlook = jnp.concatenate([rule.slack[None], branches.expected(later.outlook[:-1], rule.variables)])
        entry = Entry(
            _key(branches, advance(plan, ahead), date + ahead), rule, outlook, regular & later.regular
        )
        slot = 1 + added % (slots - 1)
        entries = jax.tree.map(
            lambda stack, new: lax.dynamic_update_index_in_dim(stack, new, slot, 0), entries, entry
        )
        return Memory(entries, added + 1), ahead, slot

    known = lax.while_loop(lambda state: state[1] == slots, look_further, (jnp.array(-1), jnp.array(slots)))
    memory, _, slot = lax.while_loop(lambda state: state[1] > 0, step_back, (memory, *known))
    return memory, slot
