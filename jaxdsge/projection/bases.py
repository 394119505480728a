"""Interpolation on the unit cube. A point is a list of coordinates, which broadcast against each other."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax


@dataclass(frozen=True)
class Multilinear:
    """Evenly spaced nodes, the last axis running fastest. Beyond them, extrapolate or hold the edge."""

    shape: tuple[int, ...]
    extrapolate: bool

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def terms(self) -> int:
        """The numbers that one interpolation reads."""
        return 2 ** len(self.shape)

    def nodes(self) -> list[Array]:
        axes = [jnp.arange(count) / (count - 1) for count in self.shape]
        return [axis.ravel() for axis in jnp.meshgrid(*axes, indexing="ij")]

    def fit(self, values: Array) -> Array:
        """The table that `evaluate` reads, from values with a row a node."""
        return values

    def _locate(self, coordinate: Array, count: int) -> tuple[Array, Array]:
        """The cell, and the share of the way through it."""
        position = coordinate * (count - 1)
        cell = jnp.clip(jnp.floor(lax.stop_gradient(position)).astype(jnp.int32), 0, count - 2)
        share = position - cell
        if not self.extrapolate:  # not jnp.clip, which halves the slope at a node
            share = jnp.where(share < 0, 0.0, jnp.where(share > 1, 1.0, share))
        return cell, share

    def evaluate(self, table: Any, point: Sequence[Array], offset: Array | int = 0) -> Any:
        """Interpolate each array in `table` along the last `len(point)` axes, from the node `offset`."""
        shape = self.shape[len(self.shape) - len(point) :]
        located = [self._locate(coordinate, count) for coordinate, count in zip(point, shape, strict=True)]

        def blend(values: Array, axis: int, index: Array | int) -> Array:
            if axis == len(shape):
                return values.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
            (cell, share), stride = located[axis], math.prod(shape[axis + 1 :])
            below, above = (blend(values, axis + 1, index + (cell + side) * stride) for side in (0, 1))
            return below + jnp.reshape(share, jnp.shape(share) + (1,) * (values.ndim - 1)) * (above - below)

        return jax.tree.map(lambda values: blend(values, 0, offset), table)

    def averaging_matrix(self, axis: int, coordinates: Array, weights: np.ndarray) -> Array:
        """The matrix whose row i takes the `weights`' average of values at `coordinates[i]` along `axis`."""
        count = self.shape[axis]
        cell, share = self._locate(coordinates, count)
        rows = jnp.arange(count)[:, None]
        matrix = jnp.zeros((count, count)).at[rows, cell].add(weights * (1 - share))
        return matrix.at[rows, cell + 1].add(weights * share)

    def slopes(self, values: Array, axis: int) -> Array:
        """Central differences at the nodes. Interpolated, they give a slope with no jumps."""
        return jnp.ravel(jnp.gradient(values.reshape(self.shape), axis=axis)) * (self.shape[axis] - 1)  # type: ignore[arg-type]


def _added(level: int) -> range:
    """The degrees that one axis gains at `level`."""
    return (
        range(1) if level == 0 else range(1, 3) if level == 1 else range(2 ** (level - 1) + 1, 2**level + 1)
    )


def _levels(limits: tuple[int, ...], budget: int) -> Iterator[tuple[int, ...]]:
    if not limits:
        yield ()
        return
    for level in range(min(limits[0], budget) + 1):
        yield from ((level, *rest) for rest in _levels(limits[1:], budget - level))


def _extrema(level: int) -> np.ndarray:
    """The extrema of Chebyshev polynomials on [-1, 1], in the order in which the levels add them."""
    angles = [[0.5], [0.0, 1.0], *(np.arange(1, 2**step, 2) / 2**step for step in range(2, level + 1))]
    return np.sin(np.pi * (np.concatenate(angles) - 0.5))


@lru_cache(maxsize=8)
def _smolyak(levels: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The degrees of each polynomial, the nodes, and the matrix from values to coefficients."""
    products = (itertools.product(*map(_added, choice)) for choice in _levels(levels, max(levels)))
    degrees = np.array(list(itertools.chain.from_iterable(products)))
    nodes = _extrema(max(levels))[degrees]
    factors = (np.cos(np.outer(np.arccos(at), degree)) for at, degree in zip(nodes.T, degrees.T, strict=True))
    return degrees, (nodes + 1) / 2, np.linalg.inv(reduce(np.multiply, factors))


@dataclass(frozen=True)
class Chebyshev:
    """Smolyak's sparse polynomials, with a level for each axis (Judd, Maliar, Maliar and Valero 2014)."""

    levels: tuple[int, ...]

    @property
    def size(self) -> int:
        counts = np.ones(1, object)
        for limit in self.levels:
            counts = np.convolve(counts, np.array([len(_added(level)) for level in range(limit + 1)], object))
        return int(counts[: max(self.levels) + 1].sum())

    @property
    def terms(self) -> int:
        return self.size

    def nodes(self) -> list[Array]:
        return list(jnp.asarray(_smolyak(self.levels)[1].T))

    def fit(self, values: Array) -> Array:
        return jnp.asarray(_smolyak(self.levels)[2]) @ values

    def evaluate(self, table: Array, point: Sequence[Array]) -> Array:
        factors = []
        for coordinate, degrees in zip(point, _smolyak(self.levels)[0].T, strict=True):
            at = 2 * coordinate - 1
            polynomials = [jnp.ones_like(at), at]
            for _ in range(degrees.max() - 1):
                polynomials.append(2 * at * polynomials[-1] - polynomials[-2])
            # A product with a 0-1 matrix is much faster than the gather that it stands for.
            factors.append(jnp.stack(polynomials, axis=-1) @ np.eye(len(polynomials))[:, degrees])
        return reduce(jnp.multiply, sorted(factors, key=jnp.ndim)) @ table

    def slopes(self, values: Array, axis: int) -> Array:
        nodes = self.nodes()
        along = [jnp.full(self.size, float(i == axis)) for i in range(len(nodes))]
        return jax.jvp(lambda point: self.evaluate(self.fit(values), point), (nodes,), (along,))[1]


Basis = Multilinear | Chebyshev
