"""A large graph as a few operations on vectors, since compile time grows with the number of operations."""

from collections.abc import Callable, Container, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdsge.dynare.graph import Node, Value, walk
from jaxdsge.dynare.operations import OPERATIONS

# Operands of one rank share a vector. Mixing ranks would give a constant exponent a derivative of
# zero, and zero times the logarithm of a negative base is NaN.
_RANKS = {"parameter": 1, "steady": 2, "shock": 3, "variable": 3}
_LEAST_GAIN = 4  # nodes for each vector operation, below which scalars compile as fast

Compute = Callable[[Node, list[Any]], Any]


class Schedule:
    """The nodes below `outputs` in groups: one operation, on operands that earlier groups hold."""

    def __init__(self, outputs: Sequence[Value], alone: Container[Node] = ()) -> None:
        self.outputs, self.alone = outputs, alone
        order = walk(outputs)
        depth: dict[Any, int] = {}
        rank: dict[Any, int] = {}
        groups: dict[tuple[Any, ...], list[Node]] = {}
        for item in order:
            ranks = tuple(rank.get(arg, 0) for arg in item.args)
            rank[item] = _RANKS.get(item.op, max(ranks, default=1))
            depth[item] = 1 + max((depth.get(arg, 0) for arg in item.args), default=0)
            exponent = item.args[1] if item.op == "^" and ranks[1] == 0 else None
            kind = (ranks, exponent) if self.is_elementwise(item) or not item.args else item
            groups.setdefault((depth[item], item.op, kind), []).append(item)
        self.groups = [groups[key] for key in sorted(groups, key=lambda key: key[0])]
        self.homes = {item: (g, i) for g, group in enumerate(self.groups) for i, item in enumerate(group)}
        has_roots = any(item.op == "root" for item in order)
        self.pays = len(order) > _LEAST_GAIN * len(groups) and not has_roots

    def is_elementwise(self, item: Node) -> bool:
        return item.op in OPERATIONS and item not in self.alone

    def run(self, compute: Compute, read: Callable[[list[Node]], Any]) -> Array:
        """The outputs as one vector. `read` gives a vector of leaves of one kind."""
        vectors: list[Any] = []
        for group in self.groups:
            first = group[0]
            operands = [
                self.collect(column, vectors) for column in zip(*(item.args for item in group), strict=True)
            ]
            if not operands:
                vectors.append(read(group))
            elif self.is_elementwise(first):
                vectors.append(OPERATIONS[first.op].traced(*operands))
            else:
                vectors.append(compute(first, [jnp.reshape(operand, ()) for operand in operands])[None])
        return jnp.broadcast_to(self.collect(self.outputs, vectors), len(self.outputs))

    def collect(self, values: Sequence[Value], vectors: list[Any]) -> Any:
        """`values` as one vector, or as one number if they are all that number."""
        constants = list(dict.fromkeys(value for value in values if not isinstance(value, Node)))
        sources = sorted({self.homes[value][0] for value in values if isinstance(value, Node)})
        if not sources:
            return constants[0] if len(constants) == 1 else np.array(values)
        members = [item for source in sources for item in self.groups[source]] + constants
        parts = [vectors[source] for source in sources] + [np.array(constants)] * bool(constants)
        pool = parts[0] if len(parts) == 1 else jnp.concatenate(parts)
        position = {member: index for index, member in enumerate(members)}
        indices = np.array([position[value] for value in values])
        if np.array_equal(indices, indices[0] + np.arange(len(indices))):
            return pool[indices[0] : indices[-1] + 1]
        return pool.at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)
