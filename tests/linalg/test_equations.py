import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from hypothesis import given, strategies as st
from jax.test_util import check_grads
from support import exports_for_cuda

from jaxdsge import linalg

seeds = st.integers(0, 10**6)


def stable(random, size):
    matrix = random.normal(size=(size, size))
    return matrix * random.uniform(0, 0.9999) / np.abs(np.linalg.eigvals(matrix)).max()


@given(seeds)
def test_lyapunov_matches_scipy(seed):
    random = np.random.default_rng(seed)
    transition, loading = stable(random, 5), random.normal(size=(5, 2))
    expected = scipy.linalg.solve_discrete_lyapunov(transition, loading @ loading.T)
    np.testing.assert_allclose(linalg.solve_lyapunov(transition, loading @ loading.T), expected, rtol=1e-8)


def test_lyapunov_with_a_unit_root_is_nan():
    assert np.isnan(linalg.solve_lyapunov(jnp.eye(5), jnp.eye(5))).all()


@given(seeds)
def test_stein_with_three_axes_matches_the_kronecker_form(seed):
    random = np.random.default_rng(seed)
    left, right, known = stable(random, 2), stable(random, 3), random.normal(size=(2, 3, 3))
    flat = np.asarray(linalg.solve_stein(left, right, known)).reshape(2, 9)
    np.testing.assert_allclose(flat - left @ flat @ np.kron(right, right), known.reshape(2, 9), atol=1e-9)


@given(seeds)
def test_stable_projector_removes_unit_roots_only(seed):
    basis = np.random.default_rng(seed).normal(size=(5, 5))
    inverse = np.linalg.inv(basis)
    projector = linalg.stable_projector(basis * np.array([1, -1, 0.9999, 0.5, 0]) @ inverse)
    np.testing.assert_allclose(projector, basis * np.array([0, 0, 1, 1, 1]) @ inverse, atol=1e-6)


def test_two_batched_solves_in_one_program_finish():
    matrices = np.random.default_rng(0).normal(size=(2, 512, 40, 40)) + 20 * np.eye(40)

    def both(first, second):
        return linalg.solve(first, second).sum() + linalg.solve(second, first).sum()

    values, _ = jax.jit(jax.vmap(jax.value_and_grad(both)))(*matrices)
    expected = np.linalg.solve(*matrices) + np.linalg.solve(*matrices[::-1])
    np.testing.assert_allclose(values, expected.sum(axis=(1, 2)), rtol=1e-10)


def test_solve_has_second_derivatives():
    random = np.random.default_rng(0)
    check_grads(linalg.solve, (random.normal(size=(3, 3)), random.normal(size=3)), order=2)


@given(st.floats(0.01, 1e4), st.floats(0.01, 100))
def test_find_root_from_a_distant_guess(target, guess):
    np.testing.assert_allclose(cube_root(target, guess), np.cbrt(target), rtol=1e-12)


@jax.jit
def cube_root(target, guess=1.0):
    return linalg.find_root(lambda at: at["x"] ** 3 - target, {"x": guess})["x"]


def test_find_root_derivatives_and_export():
    assert np.isclose(jax.hessian(cube_root)(8.0), -2 / 9 * 8 ** (-5 / 3), rtol=1e-10)
    assert exports_for_cuda(cube_root, 8.0)


def test_no_root_is_nan():
    assert np.isnan(linalg.find_root(lambda at: at**2 + 1, 0.5))
