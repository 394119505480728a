"""Newton's method on the stacked system, with the disturbance scaled down for as long as it fails.

Each step holds the constraints on the branches guessed, and then revises the guess. For `maximum` and
`minimum` this is the semismooth Newton method, and on a linear model it is guess and verify.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdsge.linalg.dense import one_at_a_time
from jaxdsge.linalg.newton import ACCEPTABLE, EXACT, backtrack
from jaxdsge.paths.guessing import TIE
from jaxdsge.paths.stacked import Blocks, Stack
from jaxdsge.status import Status, first_failure, unless

STEPS_AN_ATTEMPT, MAX_STEPS, MAX_HALVINGS = 40, 1500, 10
SMALLEST_STRIDE = 2.0**-11


class Trouble(NamedTuple):
    """Why the last attempt failed, and where: a period, and the row of an equation or a constraint."""

    status: Array
    period: Array
    row: Array


class Outcome(NamedTuple):
    """The path for the largest `share` of the disturbance that was solved."""

    levels: Array
    binding: Array
    share: Array
    trouble: Trouble


class _State(NamedTuple):
    best: Outcome
    levels: Array
    binding: Array
    stride: Array
    error: Array
    steps: Array
    total: Array


def _weights(stack: Stack, blocks: Blocks, levels: Array) -> Array:
    """What makes each residual relative to the terms of its equation."""
    terms = stack.multiply(jax.tree.map(jnp.abs, blocks), jnp.maximum(jnp.abs(levels), 1))
    return 1 / jnp.where(terms == 0, 1, terms)


def _place(scores: Array) -> tuple[Array, Array]:
    """The period and the column of the first of the highest scores."""
    scores = jnp.pad(scores, ((0, 0), (0, 1)))
    return jnp.divmod(jnp.argmax(scores), scores.shape[1])


def _diagnose(errors: Array, regular: Array, switching: Array, lost_in_search: Array) -> Trouble:
    finite, last_singular = jnp.isfinite(errors), len(regular) - 1 - jnp.argmin(regular[::-1])
    status = first_failure(
        unless(jnp.all(finite), Status.NON_FINITE),
        unless(jnp.all(regular), Status.SINGULAR_SYSTEM),
        unless(lost_in_search | ~jnp.any(switching), Status.REGIME_CYCLE),
        Status.NOT_CONVERGED,
    )
    period, row = (
        jnp.where(status == Status.REGIME_CYCLE, of_constraint, of_equation)
        for of_constraint, of_equation in zip(
            _place(switching), _place(jnp.where(finite, errors, jnp.inf)), strict=True
        )
    )
    return Trouble(status, jnp.where(status == Status.SINGULAR_SYSTEM, last_singular, period), row)


def _search(at_rest: bool, stack: Stack) -> Outcome:
    """Unless the centre is `at_rest`, its residuals are phased in along with the disturbance."""
    periods, structure = len(stack.shocks), stack.steady.structure
    flat = jnp.broadcast_to(stack.centre, (periods, len(stack.centre)))
    none = jnp.zeros((periods, structure.constraints.size), bool)
    resting = stack.evaluate(flat, none, 0.0)
    tie = TIE * jnp.nan_to_num(jnp.abs(resting.slack[-1]))

    def misplaced(binding: Array, slack: Array) -> Array:
        return jnp.where(binding, slack > tie, slack < -tie)

    def iterate(last: _State) -> _State:
        share = jnp.minimum(last.best.share + last.stride, 1)
        offset = 0 if at_rest else (1 - share) * jnp.nan_to_num(resting.residuals)
        blocks, here = stack.linearize(last.levels, last.binding, share)
        weights, residuals = _weights(stack, blocks, last.levels), here.residuals - offset
        errors = jnp.where(weights > 0, jnp.abs(weights * residuals), jnp.nan)
        error, merit = jnp.max(jnp.where(jnp.isnan(errors), jnp.inf, errors)), jnp.linalg.norm(errors)
        small = (error <= EXACT) | ((error < ACCEPTABLE) & (error > last.error / 2))
        solved = small & ~jnp.any(misplaced(last.binding, here.slack) | jnp.isnan(here.slack))
        step, regular = lax.cond(
            solved, lambda: (flat, jnp.ones(periods, bool)), lambda: stack.newton_step(blocks, residuals)
        )

        def attempt(length: Array, seen: tuple) -> tuple[Array, tuple]:
            there = stack.evaluate(last.levels + step * length, last.binding, share)
            reached = jnp.linalg.norm(weights * (there.residuals - offset))
            undefined = seen[1] | ~jnp.isfinite(there.residuals)
            return reached < jnp.maximum(merit, ACCEPTABLE), (there.slack, undefined)

        seen = here.slack, jnp.zeros(errors.shape, bool)
        length, moved, (slack, undefined) = backtrack(attempt, ~solved, MAX_HALVINGS, seen)
        # A shortened step says little about the branches, so only a full one revises them.
        switching = misplaced(last.binding, slack) & (length == 1)
        failed = ~solved & (~moved | ~jnp.all(regular) | (last.steps == STEPS_AN_ATTEMPT))
        reached = Outcome(last.levels, last.binding, share, last.best.trouble)
        best = jax.tree.map(partial(jnp.where, solved), reached, last.best)
        # An equation that a sound step takes out of its domain is the cause, whatever is furthest off.
        undefined &= jnp.all(regular) & jnp.all(jnp.isfinite(step))
        trouble = _diagnose(jnp.where(undefined, jnp.nan, errors), regular, switching, ~moved)
        best = best._replace(trouble=jax.tree.map(partial(jnp.where, failed), trouble, best.trouble))
        anew = solved | failed
        return _State(
            best,
            levels=jnp.where(anew, best.levels, last.levels + step * length),
            binding=jnp.where(anew, best.binding, last.binding ^ switching),
            stride=jnp.select([solved, failed], [1.5 * last.stride, (share - best.share) / 2], last.stride),
            error=jnp.where(anew, jnp.inf, error),
            steps=jnp.where(anew, 0, last.steps + 1),
            total=last.total + 1,
        )

    def unfinished(last: _State) -> Array:
        return (last.best.share < 1) & (last.stride >= SMALLEST_STRIDE) & (last.total < MAX_STEPS)

    zero = jnp.array(0)
    nothing = Outcome(flat, none, jnp.zeros(()), Trouble(jnp.int32(Status.NOT_CONVERGED), zero, zero))
    start = _State(nothing, flat, none, jnp.ones(()), jnp.full((), jnp.inf), zero, zero)
    return lax.while_loop(unfinished, iterate, start).best


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def solve_stack(at_rest: bool, stack: Stack) -> Outcome:
    """The path, which solves the problem as posed if its `share` is one."""
    return one_at_a_time(partial(_search, at_rest))(stack)


@solve_stack.defjvp
def _solve_stack_jvp(at_rest: bool, primals: tuple, tangents: tuple) -> tuple[Outcome, Outcome]:
    """The implicit function theorem, with the constraints binding as they do."""
    (stack,), outcome = primals, solve_stack(at_rest, *primals)
    _, direct = jax.jvp(lambda at: at.evaluate(outcome.levels, outcome.binding).residuals, primals, tangents)
    blocks, _ = stack.linearize(outcome.levels, outcome.binding)
    fixed = jax.tree.map(lambda leaf: np.zeros(leaf.shape, jax.dtypes.float0), outcome)
    return outcome, fixed._replace(levels=-stack.solve(blocks, direct), share=jnp.zeros(()))
