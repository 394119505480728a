"""Kalman filters of logarithmic depth, which join blocks of periods in pairs.

The blocks are those of Särkkä and García-Fernández (2021), with one change: a block starts from a state that
is uncertain by a fixed covariance S, and its own covariance counts from S. The answer does not depend on S.
With it, an observable may be predetermined, and a system that is not invertible stays well conditioned.

With complete data all blocks of one length share their matrices, so T periods cost about 2 log₂ T inverses.
That is exact for any start, and needs no steady state of the filter.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdsge.estimation.kalman import SINGULAR_RATIO, Belief, Filtered, System, forecast_precision
from jaxdsge.estimation.matrices import invert


class Block(NamedTuple):
    """Periods that are entered with the belief N(x, S), and left with N(A x + b, S + C).

    Their data have the log density `c + h x - x J x / 2`. `b`, `h` and `c` have a row for each of several
    blocks that share the matrices.
    """

    A: Array
    C: Array
    J: Array
    regular: Array
    b: Array
    h: Array
    c: Array

    def rows(self, start: int, stop: int) -> "Block":
        return self._replace(b=self.b[start:stop], h=self.h[start:stop], c=self.c[start:stop])


def _single_periods(system: System, spread: Array, data: Array, seen: Array) -> Block:
    """A block for each row of `data`, with `S = spread spreadᵀ`. All rows have the gaps `seen`."""
    A, B, C, D = system
    states, series = jnp.c_[A @ spread, B], jnp.c_[C @ spread, D]
    precision, log_determinant, regular = forecast_precision(series @ series.T, seen, jnp.zeros(len(C)))
    gain, weighted = states @ series.T @ precision, data @ precision
    left = states - gain @ series
    densities = -(log_determinant + jnp.sum(weighted * data, axis=1)) / 2
    matrices = A - gain @ C, left @ left.T - spread @ spread.T, C.T @ precision @ C
    return Block(*matrices, regular, data @ gain.T, weighted @ C, densities)


@jax.jit
def _join(first: Block, second: Block) -> Block:
    """Each block of `first`, followed by the same row of `second`."""
    inverse, log_determinant = invert(jnp.eye(len(first.C)) + first.C @ second.J)
    moved, narrowed = inverse @ first.A, inverse @ first.C
    score = second.h - first.b @ second.J
    revision = score @ narrowed
    cross = jnp.sum(first.b * (second.h + score) + score * revision, axis=1)
    # The inverse's eigenvalues say how far the first block shrinks the second's forecast variances.
    regular = first.regular & second.regular & (jnp.abs(jnp.trace(inverse)) < SINGULAR_RATIO / 10)
    return Block(
        second.A @ moved,
        second.A @ narrowed @ second.A.T + second.C,
        first.A.T @ (second.J @ moved) + first.J,
        regular,
        (first.b + revision) @ second.A.T + second.b,
        first.h + score @ moved,
        first.c + second.c + (cross - log_determinant) / 2,
    )


def _absorb(start: Belief, spread: Array, blocks: list[tuple[Block, bool]]) -> Filtered:
    """Pass `start` through the blocks in turn, and add up the densities of those that count."""
    shift, size = spread @ spread.T, len(spread)
    none = jnp.zeros((size, 0))
    opening = (start.covariance - shift, none[:0], jnp.asarray(True), start.mean[None], jnp.zeros((1, 0)))
    total = Block(none, *opening, jnp.zeros(1))
    for block, counts in blocks:
        total = _join(total, block)
        total = total if counts else total._replace(c=jnp.zeros(1))
    return Filtered(total.c[0], total.regular, Belief(total.b[0], total.C + shift))


def _schedule(periods: int, presample: int) -> tuple[np.ndarray, list[list[int]]]:
    """An order of the periods, and for each level the first periods of the blocks that find no partner.

    In that order every level reads [blocks without a partner, first halves, second halves].
    """
    levels: list[list[int]] = [[] for _ in range(max(presample, periods - presample).bit_length())]
    for first, length in ((0, presample), (presample, periods - presample)):
        for level, single in enumerate(levels):
            if length >> level & 1:
                single.append(first + length % 2**level)
    order = np.zeros(0, int)
    for level in reversed(range(len(levels))):
        order = np.concatenate([np.array(levels[level], int), order, order + 2**level])
    return order, levels


def filter_by_doubling(system: System, data: Array, seen: Array, start: Belief, presample: int) -> Filtered:
    """As `filter_in_sequence`, for data with the same gaps, or none, in every period."""
    order, levels = _schedule(len(data), presample)
    spread = system.typical_spread()
    blocks, finished = _single_periods(system, spread, data[order], seen[0]), {}
    for single in levels:
        finished |= {first: blocks.rows(row, row + 1) for row, first in enumerate(single)}
        end = len(blocks.c)
        if (middle := (len(single) + end) // 2) < end:
            blocks = _join(blocks.rows(len(single), middle), blocks.rows(middle, end))
    return _absorb(start, spread, [(finished[first], first >= presample) for first in sorted(finished)])


def filter_in_parallel(system: System, data: Array, seen: Array, start: Belief, presample: int) -> Filtered:
    """As `filter_in_sequence`, with every level of the tree as one batch of matrices: for an accelerator."""
    order, levels = _schedule(len(data), presample)
    spread = system.typical_spread()
    blocks = jax.vmap(_single_periods, (None, None, 0, 0))(system, spread, data[order, None], seen[order])
    finished = {}

    def part(index: int | slice) -> Block:
        return jax.tree.map(lambda leaf: leaf[index], blocks)

    for single in levels:
        finished |= {first: part(row) for row, first in enumerate(single)}
        end = len(blocks.c)
        if (middle := (len(single) + end) // 2) < end:
            blocks = jax.vmap(_join)(part(slice(len(single), middle)), part(slice(middle, end)))
    return _absorb(start, spread, [(finished[first], first >= presample) for first in sorted(finished)])
