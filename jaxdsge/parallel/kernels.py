"""The compiled programs that run one chunk of a batch."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxdsge.status import Status, collect_statuses, first_failure, unless


def _reported(result: Any) -> list[Array]:
    """The statuses of the solver results inside `result`."""

    def has_status(node: Any) -> bool:
        return isinstance(getattr(node, "status", None), jax.Array)

    return [node.status for node in jax.tree.leaves(result, is_leaf=has_status) if has_status(node)]


@lru_cache(maxsize=64)
def with_status(function: Callable[..., Any]) -> Callable[[Any, tuple], tuple[Any, Array]]:
    """`function` for one draw, with the first failure among the solvers that it called."""

    def run(draw: Any, arguments: tuple) -> tuple[Any, Array]:
        with collect_statuses() as statuses:
            result = function(draw, *arguments)
        result = jax.tree.map(jnp.asarray, result)
        worst = [jnp.max(status, initial=0) for status in statuses + _reported(result)]
        has_nan = jnp.any(jnp.array([jnp.any(jnp.isnan(leaf)) for leaf in jax.tree.leaves(result)], bool))
        # A solver inside the user's own jit or grad cannot report, and then NaN is the only sign.
        return result, first_failure(*worst) if worst else unless(~has_nan, Status.NON_FINITE)

    return jax.jit(run)


@lru_cache(maxsize=64)
def chunk_program(function: Callable[..., Any], vectorised: bool) -> jax.stages.Wrapped:
    """A program for the first `count` draws of a chunk.

    An accelerator takes the chunk as one vectorised call. A CPU core is faster one draw at a time: the
    matrices stay in its cache, and each draw iterates only as long as it needs to.
    """
    run = with_status(function)

    def looped(draws: Any, count: Array, arguments: tuple) -> Any:
        def one(index: Array) -> Any:
            return run(jax.tree.map(lambda leaf: leaf[index], draws), arguments)

        def store(index: Array, results: Any) -> Any:
            return jax.tree.map(lambda stack, value: stack.at[index].set(value), results, one(index))

        size = len(jax.tree.leaves(draws)[0])
        empty = jax.tree.map(
            lambda leaf: jnp.zeros((size, *leaf.shape), leaf.dtype), jax.eval_shape(one, count)
        )
        return lax.fori_loop(0, count, store, empty)

    def together(draws: Any, count: Array, arguments: tuple) -> Any:
        return jax.vmap(run, (0, None))(draws, arguments)

    return jax.jit(together if vectorised else looped)
