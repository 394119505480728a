"""Expectations over independent states on a tensor grid, as one small matrix an axis."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxdsge.projection.bases import Multilinear
from jaxdsge.projection.economy import Economy


def averaging_matrices(economy: Economy, basis: Multilinear) -> list[Array]:
    """For each random state, the matrix that takes values on its axis to their expectation."""
    roles, (points, weights) = economy.roles, economy.quadrature.rule(1)
    count, matrices = len(roles.exogenous.unknowns), []
    for axis, shock in enumerate(roles.own_shocks or ()):

        def following(value: Array, draw: Any, axis: int = axis, shock: int = shock) -> Array:
            shocks, exogenous = economy.factor[:, shock] * draw, economy.resting_state()[:count]
            if axis >= count:
                return shocks[shock]
            exogenous[axis] = value
            return economy.advance(exogenous, shocks)[axis]

        values = jnp.linspace(economy.low[axis], economy.high[axis], basis.shape[axis])
        reached = jax.vmap(jax.vmap(following, (None, 0)), (0, None))(values, points[:, 0])
        matrices.append(basis.averaging_matrix(axis, economy.unit([reached], axis)[0], weights))
    return matrices


def average(matrices: list[Array], values: Array) -> Array:
    """The expectation of `values` next period, at each node of today's random states and the lags left."""
    leading = 1
    for matrix in matrices:
        stacked = values.reshape(leading, len(matrix), -1)
        values = jnp.matmul(jnp.broadcast_to(matrix, (leading, *matrix.shape)), stacked)
        leading *= len(matrix)
    return values.ravel()
