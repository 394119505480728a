import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.interpolate import RegularGridInterpolator

import jaxdsge as dsge
from jaxdsge.projection.acceleration import fixed_point
from jaxdsge.projection.bases import Chebyshev, Multilinear
from jaxdsge.projection.blocks import over_blocks
from jaxdsge.projection.newton import safeguarded_newton, solve_sparse

seeds = st.integers(0, 2**31)


@pytest.mark.parametrize("shocks", [0, 1, 2, 5])
@pytest.mark.parametrize(
    ("rule", "degree"), [(dsge.GaussHermite(3), 5), (dsge.Monomial(3), 3), (dsge.Monomial(5), 5)]
)
def test_rules_integrate_monomials_up_to_their_degree(rule, degree, shocks):
    points, weights = rule.rule(shocks)
    normal_moments = np.array([1, 0, 1, 0, 3, 0])
    for powers in itertools.product(range(degree + 1), repeat=shocks):
        if sum(powers) <= degree:
            exact = normal_moments[list(powers)].prod()
            assert weights @ np.prod(points ** np.array(powers), axis=1) == pytest.approx(exact, abs=1e-12)


@given(seeds, st.integers(1, 7))
def test_sparse_elimination_matches_lapack(seed, size):
    random = np.random.default_rng(seed)
    strong = np.eye(size)[random.permutation(size)]
    pattern = (random.random((size, size)) < 0.4) | (strong > 0)
    # Some entries of the pattern are zero at this point, as on one branch of a constraint.
    matrix = (
        pattern * random.uniform(-1, 1, (size, size)) * random.integers(0, 2, (size, size))
        + size * 2 * strong
    )
    right = random.normal(size=size)
    rows = [{int(j): matrix[i, j] for j in np.flatnonzero(pattern[i])} for i in range(size)]
    np.testing.assert_allclose(solve_sparse(rows, right), np.linalg.solve(matrix, right), atol=1e-12)


@given(seeds, st.booleans())
def test_multilinear_interpolation_matches_scipy_on_and_beyond_the_grid(seed, extrapolate):
    random, shape = np.random.default_rng(seed), (3, 5, 2)
    values, points = random.normal(size=shape), random.uniform(-0.3, 1.3, (3, 20))
    axes = [np.linspace(0, 1, count) for count in shape]
    oracle = RegularGridInterpolator(axes, values, bounds_error=False, fill_value=None)
    found = jax.jit(Multilinear(shape, extrapolate).evaluate)(values.ravel(), list(points))
    np.testing.assert_allclose(found, oracle(points.T if extrapolate else points.T.clip(0, 1)), atol=1e-12)


@pytest.mark.parametrize(("levels", "size"), [((2, 2), 13), ((3,) * 6, 389), ((3,) * 10, 1581), ((1, 3), 19)])
def test_smolyak_grids_have_the_known_sizes(levels, size):
    assert Chebyshev(levels).size == size


def test_smolyak_polynomials_are_exact_with_their_slopes():
    basis, (a, b, c) = Chebyshev((3, 3, 3)), np.random.default_rng(0).uniform(-0.2, 1.2, (3, 10))

    @jax.jit
    def interpolated():
        x, y, z = basis.nodes()
        values = x**8 + x**4 * y**2 - x * y * z**2
        return [basis.evaluate(basis.fit(table), [a, b, c]) for table in (values, basis.slopes(values, 1))]

    exact = [a**8 + a**4 * b**2 - a * b * c**2, 2 * a**4 * b - a * c**2]
    np.testing.assert_allclose(interpolated(), exact, atol=1e-9)


def test_newton_recovers_from_overshooting_and_from_leaving_the_domain():
    def steps(point):
        return [jnp.arctan(point[0]) * (1 + point[0] ** 2), jnp.log(point[1]) * point[1]]

    start = [jnp.array([3.0, -2.5, 0.0]), jnp.array([1.0, 9.0, -4.0])]
    root, last = safeguarded_newton(steps, start, [0.0, 2.0], jnp.ones(2), False)
    np.testing.assert_allclose(root, [[0] * 3, [1] * 3], atol=1e-3)
    assert (last < 0.01).all()


def settle(function, start, most=5000):
    return fixed_point(lambda x, _: (function(x), None, jnp.zeros(())), jnp.array(start), None, 1e-10, most)


def test_acceleration_takes_a_fraction_of_the_plain_iterations():
    roots = jnp.linspace(0, 0.99, 50)
    outcome = settle(lambda x: roots * x + 1, np.zeros(50))
    np.testing.assert_allclose(outcome.point, 1 / (1 - roots), atol=1e-7)
    assert outcome.iterations < np.log(1e-10) / np.log(0.99) / 5


def test_acceleration_finds_the_stable_root_and_passes_the_ghost_of_one():
    outcomes = jax.vmap(lambda gap, x: settle(lambda x: x - gap - 0.1 * x**2, x))(
        jnp.array([-1e-3, -1e-3, 1e-4, jnp.nan]), jnp.array([[2.0], [-0.09], [2.0], [2.0]])
    )
    np.testing.assert_allclose(outcomes.point[:2], 0.1, atol=1e-7)
    assert outcomes.status.tolist() == [0, 0, dsge.Status.DIVERGED, dsge.Status.NON_FINITE]


@pytest.mark.parametrize(("nodes", "most"), [(1, 4096), (65, 64), (1000, 128), (7, 2)])
def test_blocks_cover_every_node_once(nodes, most):
    doubled = over_blocks(lambda factor, block: factor * block, 2.0, jnp.arange(float(nodes)), most, None)
    np.testing.assert_array_equal(doubled, 2 * np.arange(nodes))
