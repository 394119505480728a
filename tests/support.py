"""Checks that the tests of every area share."""

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jax.flatten_util import ravel_pytree

import jaxdsge as dsge


def exports_for_cuda(function, *arguments):
    """Lower a scalar function and its gradient for CUDA, and check that neither needs the CPU."""
    exported = jax.export.export(jax.jit(jax.value_and_grad(function)), platforms=["cuda"])(*arguments)
    text = exported.mlir_module()
    assert exported.platforms == ("cuda",)
    assert "lapack" not in text
    assert "callback" not in text
    return True


def finite_difference(function, point, step=1e-6):
    """Central differences of `function` in each entry of the pytree `point`, along a last axis."""
    flat, unflatten = ravel_pytree(point)
    shifts = step * np.diag(np.maximum(np.abs(flat), 0.1))
    slopes = [(function(unflatten(flat + h)) - function(unflatten(flat - h))) / (2 * h.sum()) for h in shifts]
    return np.stack(slopes, axis=-1)


def qz_solution(lead, current, lag):
    """SciPy's answer to `lead P² + current P + lag = 0`: the verdict, and P if it is unique and stable."""
    size = len(current)
    zero, one = np.zeros((size, size)), np.eye(size)
    today, tomorrow = np.block([[zero, one], [-lag, -current]]), np.block([[one, zero], [zero, lead]])

    def stable(top, bottom):
        return np.abs(top) <= (1 + 1e-6) * np.abs(bottom)

    *_, top, bottom, _, vectors = scipy.linalg.ordqz(today, tomorrow, sort=stable)
    count = stable(top, bottom).sum()
    if count != size:
        return (dsge.Status.INDETERMINATE if count > size else dsge.Status.NO_STABLE_SOLUTION), None
    if np.linalg.cond(vectors[:size, :size]) > 1e12:
        return dsge.Status.RANK_FAILURE, None
    return dsge.Status.OK, np.linalg.solve(vectors[:size, :size].T, vectors[size:, :size].T).T


def growth_equations(x, e, p):
    ahead, before = x(+1), x(-1)
    payoff = p.alpha * jnp.exp(ahead.a) * x.k ** (p.alpha - 1) + 1 - p.delta
    return {
        "euler": 1 / x.c - p.beta / ahead.c * payoff,
        "resources": x.c + x.k - jnp.exp(x.a) * before.k**p.alpha - (1 - p.delta) * before.k,
        "technology": x.a - p.rho * before.a - e.a,
    }


def growth_model(equations=growth_equations, **changes):
    """A stochastic growth model whose steady state is found numerically."""
    arguments = {
        "variables": ["c", "k", "a"],
        "shocks": {"a": "sigma"},
        "parameters": {"alpha": 0.33, "beta": 0.99, "delta": 0.025, "rho": 0.9, "sigma": 0.01},
        "guess": {"c": 2.0, "k": 25.0, "a": 0.0},
    }
    return dsge.Model(equations, **(arguments | changes))


GROWTH = growth_model()
