"""Checks that the tests of every area share."""

import jax
import numpy as np
from jax.flatten_util import ravel_pytree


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
