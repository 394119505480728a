"""Roots of nonlinear systems, with implicit derivatives."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from jaxdsge.linalg.dense import one_at_a_time, solve
from jaxdsge.status import nan_unless

EXACT, ACCEPTABLE = 1e-14, 1e-10  # residuals, relative to the terms of their equation
STEPS_A_STAGE = 100
MAX_HALVINGS = 30
LEAST_DAMPING = 1e-9  # keeps a step short along directions that a unit root leaves free
LINE_SEARCH, LEVENBERG_MARQUARDT, FULL_STEPS, FINISHED = range(4)


class Root(NamedTuple):
    """The best point found, whether it solves the system, and how many directions leave it a root."""

    value: Array
    converged: Array
    free_directions: Array


class _Search(NamedTuple):
    stage: Array
    steps: Array
    point: Array
    damping: Array
    best: Array
    best_error: Array
    best_jacobian: Array


def _scales(jacobian: Array, point: Array) -> tuple[Array, Array]:
    """Weights that make residuals relative to the terms of their equation, and the unknowns' units."""
    terms = jnp.abs(jacobian) @ jnp.maximum(jnp.abs(point), 1)
    weights = 1 / jnp.where(terms > 1e-13, terms, 1)
    lengths = jnp.linalg.norm(weights[:, None] * jacobian, axis=0)
    return weights, jnp.where(lengths > 1e-13, 1 / lengths, 1)


def _damped_step(jacobian: Array, residuals: Array, damping: Array) -> Array:
    """The step that minimises `|jacobian step + residuals|² + |damping step|²`."""
    size = jacobian.shape[1]
    stacked = jnp.block([[jacobian, residuals[:, None]], [damping * jnp.eye(size, size + 1)]])
    triangle = jnp.linalg.qr(stacked, mode="r")
    return -jax.scipy.linalg.solve_triangular(triangle[:size, :size], triangle[:size, size])


def _search(function: Callable[[Array], Array], guess: Array) -> _Search:
    """Three methods in turn, each from the guess, until one finds a root. All share one loop body."""

    def iterate(last: _Search) -> _Search:
        jacobian, residuals = jax.jacfwd(lambda point: (function(point),) * 2, has_aux=True)(last.point)
        weights, units = _scales(jacobian, last.point)
        error = jnp.where(jnp.all(jnp.isfinite(jacobian)), jnp.max(jnp.abs(weights * residuals)), jnp.nan)
        damped = last.stage == LEVENBERG_MARQUARDT
        merit = jnp.linalg.norm(weights * residuals)
        damping = LEAST_DAMPING + jnp.where(damped, last.damping * jnp.sqrt(merit), 0)
        step = units * _damped_step(weights[:, None] * jacobian * units, weights * residuals, damping)

        def shorten(trial: tuple) -> tuple:
            reached = jnp.linalg.norm(weights * function(last.point + step * 0.5 ** trial[0]))
            return trial[0] + 1, reached < jnp.where(last.stage == FULL_STEPS, jnp.inf, merit)

        trials, moved = lax.while_loop(
            lambda trial: ~trial[1] & (trial[0] < MAX_HALVINGS) & (error > EXACT), shorten, (0.0, False)
        )
        improved = error < last.best_error
        best_error = jnp.where(improved, error, last.best_error)
        at_rounding = (best_error < ACCEPTABLE) & ~(moved & (error < last.best_error / 2))
        stuck = ~moved | (last.steps == STEPS_A_STAGE)
        return _Search(
            stage=jnp.where(at_rounding | (error <= EXACT), FINISHED, last.stage + stuck),
            steps=jnp.where(stuck, 0, last.steps + 1),
            point=jnp.where(stuck, guess, last.point + step * 0.5 ** (trials - 1)),
            damping=jnp.where(damped, last.damping * jnp.where(trials == 1, 0.4, 2.0), 1.0),
            best=jnp.where(improved, last.point, last.best),
            best_error=best_error,
            best_jacobian=jnp.where(improved, jacobian, last.best_jacobian),
        )

    zero = jnp.zeros((), int)
    jacobian = jnp.zeros((jax.eval_shape(function, guess).size, guess.size))
    start = _Search(zero, zero, guess, jnp.ones(()), guess, jnp.full((), jnp.inf), jacobian)
    return lax.while_loop(lambda last: last.stage < FINISHED, iterate, start)


def _pseudo_inverse(jacobian: Array, point: Array) -> tuple[Array, Array]:
    """The pseudo-inverse in balanced units, and the dimension of the null space."""
    weights, units = _scales(jacobian, point)
    left, singular, right = jnp.linalg.svd(weights[:, None] * jacobian * units, full_matrices=False)
    kept = singular > 1e-11
    inverse = (right.T * jnp.where(kept, 1 / singular, 0)) @ left.T
    return units[:, None] * inverse * weights, len(point) - jnp.sum(kept)


def least_squares_root(function: Callable[[Array], Array], guess: Array) -> Root:
    """A root of a vector function that may have spare equations or a singular Jacobian.

    The root has implicit derivatives with respect to whatever `function` closes over.
    """
    guess = lax.stop_gradient(guess)
    closed = eqx.filter_closure_convert(function, guess)
    arrays, rest = eqx.partition(closed, eqx.is_array)

    def locate(arrays: Any, guess: Array) -> tuple[Array, ...]:
        found = _search(eqx.combine(arrays, rest), guess)
        slope = found.best_jacobian
        return found.best, found.best_error, slope, *_pseudo_inverse(slope, found.best)

    # The search runs on constants; derivatives come from the square system below.
    root, error, slope, inverse, free = one_at_a_time(locate)(lax.stop_gradient(arrays), guess)

    def square(point: Array) -> Array:
        """Zero along the same roots as `function`, with the free directions held where they are."""
        return inverse @ (closed(point) - slope @ (point - root)) + point - root

    value = lax.custom_root(
        square, root, lambda _, point: point, lambda linear, right: solve(jax.jacfwd(linear)(right), right)
    )
    return Root(value, error < ACCEPTABLE, free)


def find_root(function: Callable[[Any], Any], guess: Any) -> Any:
    """The point near `guess` at which `function` is zero, or NaN if none is found.

    `guess` is a number, an array or a dict of them. Use it inside a steady state or a derived
    parameter that has no closed form: it works under `jit` and `vmap`, and has implicit derivatives.
    """
    start, unflatten = ravel_pytree(jax.tree.map(lambda leaf: jnp.asarray(leaf, float), guess))
    root = least_squares_root(lambda point: ravel_pytree(function(unflatten(point)))[0], start)
    return unflatten(nan_unless(root.converged, root.value))
