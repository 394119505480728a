"""`batch`: one function over many draws."""

import math
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxdsge.errors import DataError, DSGEWarning, listing
from jaxdsge.parallel.kernels import chunk_program, with_status
from jaxdsge.status import count_statuses, is_traced

CPU_CHUNK_DRAWS = 128
CPU_CHUNK_BYTES = 2**25


def cpu_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _as_arrays(draws: Any) -> tuple[Any, int]:
    """`draws` as a pytree of arrays, and their common length."""
    if hasattr(draws, "columns"):
        draws = {name: draws[name].to_numpy() for name in draws.columns}

    def is_column(node: Any) -> bool:
        return isinstance(node, list) and all(isinstance(entry, int | float | np.number) for entry in node)

    def as_array(leaf: Any) -> Any:
        return leaf if isinstance(leaf, jax.Array) else np.asarray(leaf)

    draws = jax.tree.map(as_array, draws, is_leaf=is_column)
    leaves = {jax.tree_util.keystr(path) or "draws": leaf for path, leaf in jax.tree.leaves_with_path(draws)}
    if text := [
        name
        for name, leaf in leaves.items()
        if isinstance(leaf, np.ndarray) and leaf.dtype.kind not in "biufc"
    ]:
        raise DataError(f"The draws of {listing(text)} are not numbers.")
    lengths = {leaf.shape[:1]: name for name, leaf in leaves.items()}
    if len(lengths) != 1 or () in lengths:
        shapes = listing(f"{name} has shape {leaves[name].shape}" for name in lengths.values())
        raise DataError(f"Every array in `draws` needs the same leading axis, an entry a draw: {shapes}.")
    [(count,)] = lengths
    if count == 0:
        raise DataError("`draws` is empty.")
    return draws, count


@contextmanager
def progress_bar(total: int, description: str, show: bool | None) -> Iterator[Callable[[int], None]]:
    """A function that advances a bar on stderr. By default only a terminal or a notebook shows it."""
    if not (show or (show is None and (sys.stderr.isatty() or "ipykernel" in sys.modules))):
        yield lambda _: None
        return
    from tqdm.auto import tqdm

    with tqdm(total=total, desc=description, delay=0 if show else 0.5, leave=bool(show)) as bar:
        yield bar.update


def _run_chunks(
    function: Callable, draws: Any, count: int, args: tuple, chunk_size: int | None, progress: bool | None
) -> Any:
    devices = jax.local_devices()
    on_cpu = devices[0].platform == "cpu"
    workers = max(len(devices), cpu_cores() if on_cpu else 1)
    shapes = jax.eval_shape(with_status(function), jax.tree.map(lambda leaf: leaf[0], draws), args)
    result_bytes = sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(shapes))
    capacity = chunk_size or max(1, min(CPU_CHUNK_DRAWS if on_cpu else 4096, CPU_CHUNK_BYTES // result_bytes))
    # Equal shares keep every worker busy to the end; the compiled shape stays `capacity`.
    share = math.ceil(count / (workers * math.ceil(count / (workers * capacity))))
    results = jax.tree.map(lambda leaf: np.empty((count, *leaf.shape), leaf.dtype), shapes)
    draws = jax.tree.map(
        lambda leaf: leaf if jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key) else np.asarray(leaf), draws
    )
    program = chunk_program(function, not on_cpu)

    def run(number: int) -> int:
        start, stop = number * share, min(count, (number + 1) * share)
        rows = np.minimum(np.arange(start, start + capacity), stop - 1)
        with jax.default_device(devices[number % len(devices)]):
            chunk = program(jax.tree.map(lambda leaf: leaf[rows], draws), np.int64(stop - start), args)
        for whole, part in zip(jax.tree.leaves(results), jax.tree.leaves(chunk), strict=True):
            whole[start:stop] = np.asarray(part)[: stop - start]
        return stop - start

    with progress_bar(count, "draws", progress) as advance:
        pool = ThreadPoolExecutor(workers)
        try:
            for done in pool.map(run, range(math.ceil(count / share))):
                advance(done)
        finally:
            pool.shutdown(cancel_futures=True)
    return results


def batch(
    function: Callable[..., Any],
    draws: Any,
    *,
    args: tuple = (),
    chunk_size: int | None = None,
    progress: bool | None = None,
    return_status: bool = False,
) -> Any:
    """`function(draw, *args)` for each entry of the leading axis of `draws`, stacked as `vmap` would.

    `draws` is an array, a dict or other pytree of arrays, or a data frame. The work runs in chunks of
    bounded memory over all cores or devices. A draw that fails is NaN and spoils no other; a warning
    counts the failures by reason. `return_status=True` returns `(results, statuses)` in place of that.

    As with `jax.jit`, `function` is compiled once, with whatever it closes over at that time. Pass what
    changes between calls in `args`.
    """
    if chunk_size is not None and (not isinstance(chunk_size, int | np.integer) or chunk_size < 1):
        raise DataError(f"`chunk_size` must be a whole number of at least 1, not {chunk_size!r}.")
    draws, count = _as_arrays(draws)
    if is_traced():
        results, statuses = lax.map(
            lambda draw: with_status(function)(draw, args), draws, batch_size=chunk_size
        )
        return (results, statuses) if return_status else results
    results, statuses = _run_chunks(function, draws, count, tuple(args), chunk_size, progress)
    if return_status:
        return results, statuses
    if failures := count_statuses(statuses):
        reasons = ", ".join(f"{number:,} {reason}" for reason, number in failures.items())
        warnings.warn(f"{sum(failures.values()):,} of {count:,} draws failed: {reasons}.", DSGEWarning, 2)
    return results
