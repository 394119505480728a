"""Newton's method for a small system at each of many nodes.

A vector is a list of scalars. Under `vmap` each becomes an array over the nodes, so the arithmetic runs
across nodes, zeros of the Jacobian cost nothing, and its constant entries are worked out once.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

Vector = list[Array]
Rows = list[dict[int, Array]]

MAX_PASSES = 40
FREE_PASSES = 4  # crossing a kink can lengthen the next step, so early steps need only be finite
SHORTEST = 1 / 8  # of a step that does not help, before it is taken anyway
LOOSE = 1e-2  # a step this short is taken unchecked; the outer iteration returns to it


def sparse_jacobian(function: Callable[[Vector], Vector], point: Vector, pattern: np.ndarray) -> Rows:
    """The entries of the Jacobian that `pattern` marks, a dict a row."""
    rows: Rows = [{} for _ in pattern]
    for j, entry in enumerate(point):
        _, column = jax.jvp(
            lambda entry, j=j: function([*point[:j], entry, *point[j + 1 :]]),
            (entry,),
            (jnp.ones_like(entry),),
        )
        for i in np.flatnonzero(pattern[:, j]):
            rows[i][j] = column[i]
    return rows


def _larger_first(one: dict, other: dict, column: int) -> tuple[dict, dict]:
    swap = jnp.abs(other[column]) > jnp.abs(one[column])
    pairs = {key: (one.get(key, 0.0), other.get(key, 0.0)) for key in sorted(one.keys() | other.keys())}
    return (
        {key: jnp.where(swap, second, first) for key, (first, second) in pairs.items()},
        {key: jnp.where(swap, first, second) for key, (first, second) in pairs.items()},
    )


def solve_sparse(matrix: Rows, right: Sequence[Array]) -> Vector:
    """Gaussian elimination with partial pivoting, in the order of columns that fills in least."""
    size = len(right)
    rows = [row | {size: known} for row, known in zip(matrix, right, strict=True)]
    pivots: dict[int, dict] = {}

    def fill(column: int) -> int:
        holding = [row.keys() for row in rows if column in row]
        return (len(holding) - 1) * len(set().union(*holding))

    while rows:
        column = min((j for j in range(size) if j not in pivots), key=fill)
        holding, rows = [row for row in rows if column in row], [row for row in rows if column not in row]
        if not holding:
            return [jnp.nan * known for known in right]
        pivot, *others = holding
        for i, other in enumerate(others):
            pivot, others[i] = _larger_first(pivot, other, column)
        # Divide, and never multiply by a reciprocal: XLA stores a quotient, but works a product out anew
        # for each result that needs it.
        leading = pivot.pop(column)
        pivots[column] = pivot = {key: value / leading for key, value in pivot.items()}
        for row in others:
            factor = row.pop(column)
            rows.append(row | {key: row.get(key, 0.0) - factor * value for key, value in pivot.items()})
    solution: dict[int, Array] = {}
    for column, row in reversed(pivots.items()):
        solution[column] = row[size] - sum(row[j] * solution[j] for j in row if j != size)
    return [solution[column] for column in range(size)]


class _Search(NamedTuple):
    """`point` is `step` short of the last point accepted, at which the whole step had length `size`."""

    passes: Array
    point: Vector
    step: Vector
    size: Array
    share: Array


def safeguarded_newton(
    direction: Callable[[Vector], Vector], start: Vector, refuge: Vector, scale: Any, has_kinks: bool
) -> tuple[Vector, Array]:
    """Solve at every node of a block, and return the length of each node's last step, relative to `scale`.

    `direction` gives the Newton steps to subtract. A step is halved if it leads to no number, or to a
    longer step. A `start` that gives no number retreats towards `refuge`; if nothing does, the length is
    infinite.
    """

    def advance(search: _Search) -> _Search:
        step = direction(search.point)
        size = jnp.sqrt(sum((entry * weight) ** 2 for entry, weight in zip(step, 1 / scale, strict=True)))
        excused = (search.share <= SHORTEST) | (has_kinks & (search.passes < FREE_PASSES))
        accept = jnp.isfinite(size) & (excused | (size < jnp.maximum(search.size, LOOSE)))
        step = [jnp.where(accept, new, old / 2) for new, old in zip(step, search.step, strict=True)]
        sign = jnp.where(accept, -1.0, 1.0)
        point = [entry + sign * change for entry, change in zip(search.point, step, strict=True)]
        size, share = jnp.where(accept, size, search.size), jnp.where(accept, 1.0, search.share / 2)
        return _Search(search.passes + 1, point, step, size, share)

    def unfinished(search: _Search) -> Array:
        return (search.passes < MAX_PASSES) & jnp.any(search.size > LOOSE)

    retreat = [safe - entry for safe, entry in zip(refuge, start, strict=True)]
    first = _Search(
        jnp.zeros((), int), start, retreat, jnp.full_like(start[0], jnp.inf), jnp.ones_like(start[0])
    )
    found = lax.while_loop(unfinished, advance, first)
    return found.point, found.size
