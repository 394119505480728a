"""Work at many nodes, in blocks of bounded memory and over several devices."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, PartitionSpec

AXIS = "nodes"
CPU_BLOCK = 4096  # nodes whose working values stay in one core's cache
CPU_NUMBERS, DEVICE_NUMBERS = 2**20, 2**26  # in the largest working array of a block


def block_size(numbers: int) -> int:
    """How many nodes to take at once, if each works on this many `numbers`."""
    if jax.default_backend() == "cpu":
        return max(1, min(CPU_BLOCK, CPU_NUMBERS // numbers))
    return max(1, DEVICE_NUMBERS // numbers)


def _block_count(nodes: int, most: int, devices: int) -> int:
    """A multiple of `devices`, and if possible one that needs no padding."""
    least = devices * math.ceil(nodes / (most * devices))
    return next((count for count in range(least, 2 * least + 1, devices) if nodes % count == 0), least)


def over_blocks(
    function: Callable[[Any, Any], Any], shared: Any, data: Any, most: int, mesh: Mesh | None
) -> Any:
    """`function(shared, block)` for blocks of up to `most` rows of the arrays in `data`, joined again."""
    nodes = len(jax.tree.leaves(data)[0])
    count = _block_count(nodes, most, mesh.size if mesh else 1)
    if count == 1:
        return function(shared, data)
    size = math.ceil(nodes / count)

    def split(array: Any) -> Any:
        padding = [(0, count * size - nodes)] + [(0, 0)] * (array.ndim - 1)
        return jnp.pad(array, padding, mode="edge").reshape(count, size, *array.shape[1:])

    def run(shared: Any, blocks: Any) -> Any:
        return lax.map(lambda block: function(shared, block), blocks)

    spread = PartitionSpec(AXIS)
    if mesh:
        run = jax.shard_map(
            run, mesh=mesh, in_specs=(PartitionSpec(), spread), out_specs=spread, check_vma=False
        )
    results = run(shared, jax.tree.map(split, data))
    return jax.tree.map(lambda array: array.reshape(count * size, *array.shape[2:])[:nodes], results)


def mesh_of(devices: Any) -> Mesh | None:
    return Mesh(np.array(devices), (AXIS,)) if len(devices) > 1 else None
