from collections import Counter

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from jax.test_util import check_grads
from support import exports_for_cuda, qz_solution

from jaxdsge import Status
from jaxdsge.linalg.quadratic import Timing, solve_quadratic

SIZE = 7
TIMING = Timing(forward=(2, 3, 4, 5), states=(0, 1, 2, 3))  # two mixed variables, and one static
FORWARD, STATES = TIMING.arrays
KINDS = ["determinate", "indeterminate", "explosive", "unit root", "singular current", "unstructured"]


def with_radius(random, size, radius):
    matrix = random.normal(size=(size, size))
    return matrix * radius / np.abs(np.linalg.eigvals(matrix)).max()


def random_system(kind, seed):
    """A, B and C, mostly built from a known solvent P and its dual so that the roots are chosen."""
    random = np.random.default_rng(seed)
    A, B, C = random.normal(size=(SIZE, 4)), random.normal(size=(SIZE, SIZE)), random.normal(size=(SIZE, 4))
    if kind == "singular current":
        null = np.eye(SIZE)[random.integers(2, 4)] if seed % 2 else random.normal(size=SIZE)
        B -= np.outer(B @ null, null) / (null @ null)
    if kind in ("singular current", "unstructured"):
        return A, B, C
    policy, dual = random.normal(size=(2, SIZE, 4))
    radius = {"explosive": random.uniform(1.001, 2), "unit root": 1.0}.get(kind, random.uniform(0.1, 0.999))
    policy[STATES] = with_radius(random, 4, radius)
    dual[FORWARD] = with_radius(
        random, 4, random.uniform(*(1.001, 2) if kind == "indeterminate" else (0.1, 0.999))
    )
    A, C = -B @ dual, -B @ policy
    B[:, STATES] -= A @ policy[FORWARD]
    return A, B, C


def reference(A, B, C):
    lead, lag = np.zeros((2, SIZE, SIZE))
    lead[:, FORWARD], lag[:, STATES] = A, C
    return qz_solution(lead, B, lag)


def solve(A, B, C):
    return solve_quadratic(TIMING, A, B, C, jnp.eye(SIZE)[:, :2])


def test_verdict_and_solution_match_qz_on_random_systems():
    systems = [random_system(kind, seed) for kind in KINDS for seed in range(400)]
    ours = jax.tree.map(np.asarray, jax.vmap(solve)(*map(np.array, zip(*systems, strict=True))))
    seen = Counter()
    for number, system in enumerate(systems):
        status, policy = reference(*system)
        if status == Status.OK and ours.status[number] == Status.NOT_CONVERGED:
            # Next to a pole of the solution, float64 cannot give the digits that the solver insists on.
            assert np.abs(policy).max() > 1e5
            continue
        assert ours.status[number] == status, divmod(number, 400)
        seen[KINDS[number // 400], status] += 1
        if status == Status.OK:
            np.testing.assert_allclose(
                ours.policy[number], policy[:, STATES], atol=1e-9 * np.abs(policy).max()
            )
    for status in (Status.OK, Status.INDETERMINATE, Status.NO_STABLE_SOLUTION):
        assert seen["singular current", status] > 20
    assert seen["unit root", Status.OK] == 400


@given(st.integers(0, 10**6), st.sampled_from(KINDS[:4]))
def test_units_of_variables_and_equations_change_nothing(seed, kind):
    A, B, C = random_system(kind, seed)
    rows, units = 10.0 ** np.random.default_rng(seed).uniform(-7, 7, size=(2, SIZE))
    plain = solve(A, B, C)
    scaled = solve(*(rows[:, None] * matrix for matrix in (A * units[FORWARD], B * units, C * units[STATES])))
    assert scaled.status == plain.status
    if plain.status == Status.OK:
        np.testing.assert_allclose(units[:, None] * scaled.policy / units[STATES], plain.policy, atol=1e-8)


@pytest.mark.parametrize(
    ("backward_root", "forward_root", "status"),
    [
        (1.0, 1.000003, Status.OK),
        (1.0000009, 2.0, Status.OK),
        (1.000002, 2.0, Status.NO_STABLE_SOLUTION),
        (0.5, 1.0, Status.INDETERMINATE),
        (1.0, 1.0, Status.INDETERMINATE),
        (2.0, 0.5, Status.RANK_FAILURE),
    ],
)
def test_roots_at_the_cut(backward_root, forward_root, status):
    A, B, C = (
        jnp.array([[0.0], [1.0]]),
        jnp.diag(jnp.array([1, -forward_root])),
        jnp.array([[-backward_root], [0.0]]),
    )
    assert solve_quadratic(Timing((1,), (0,)), A, B, C, jnp.eye(2)).status == status


def test_a_variable_that_is_never_current_is_solved_only_where_qz_solves_it():
    for seed in range(200):
        A, B, C = random_system("unstructured", seed)
        B[:, seed % 6] = 0
        assert (solve(A, B, C).status == Status.OK) == (reference(A, B, C)[0] == Status.OK)


def test_a_repeated_equation_is_singular():
    for seed in range(20):
        system = random_system("determinate", seed)
        for matrix in system:
            matrix[0] = 0.3 * matrix[1] - 1.7 * matrix[2]
        assert solve(*system).status != Status.OK


def total(system):
    solvent = solve(*system)
    return jnp.sin(solvent.policy).sum() + solvent.impact.sum() + solvent.anticipation.sum()


def test_derivatives_to_second_order():
    check_grads(total, (random_system("unit root", 3),), order=2, eps=1e-6, atol=1e-4, rtol=1e-4)


def test_exports_for_cuda():
    assert exports_for_cuda(total, random_system("determinate", 0))
