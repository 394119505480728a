import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from support import exports_for_cuda

import jaxdsge as dsge

GRID = dsge.SmolyakGrid(4)
STATE = {"a": np.linspace(-0.08, 0.08, 7)[:, None], "k": np.linspace(0.165, 0.22, 9)}


def capital(a, k, alpha=0.36, beta=0.96):
    return alpha * beta * np.exp(a) * k**alpha


def test_smolyak_matches_the_closed_form(smooth):
    assert smooth.states == ("a", "k(-1)")
    np.testing.assert_allclose(smooth.policy(STATE)["k"], capital(**STATE), rtol=1e-8)
    assert np.abs(smooth.euler_errors(STATE).values).max() < 1e-8


@settings(max_examples=10)
@given(st.floats(0.2, 0.6), st.floats(0.8, 0.99), st.floats(0.0, 0.9), st.floats(0.002, 0.025))
def test_any_calibration_matches_the_closed_form(growth, alpha, beta, rho, sigma):
    solution = dsge.solve_global(
        growth, {"alpha": alpha, "beta": beta, "rho": rho, "sigma": sigma}, grid=GRID
    )
    state = {
        "a": STATE["a"] * sigma / 0.08,
        "k": solution.steady_state["k"] * (1 + sigma * np.linspace(-2, 2, 9)),
    }
    np.testing.assert_allclose(
        solution.policy(state)["k"], capital(**state, alpha=alpha, beta=beta), rtol=1e-5
    )


def test_a_tensor_grid_matches_the_closed_form_far_from_the_steady_state(growth, smooth):
    grid = dsge.TensorGrid({"a": 31, "k": 201}, bounds={"k": (0.03, 0.5)})
    solution, state = dsge.solve_global(growth, grid=grid), STATE | {"k": np.linspace(0.05, 0.45, 9)}
    np.testing.assert_allclose(solution.policy(state)["k"], capital(**state), rtol=2e-4)
    np.testing.assert_allclose(solution.bounds["k(-1)"].values, [0.03, 0.5])


def test_paths_responses_and_expectations_follow_the_closed_form(smooth):
    path = smooth.simulate(6, shocks={"a": [0.03, -0.02]}, initial={"k": 0.17, "a": 0.01})
    assert path["a"][0] == pytest.approx(0.038)
    np.testing.assert_allclose(path["k"], capital(path["a"], np.append(0.17, path["k"][:-1])), rtol=1e-8)
    expected = capital(0.8 * 0.03, capital(0.03, 0.2)) * np.exp(0.02**2 / 2)
    assert smooth.expectation({"a": 0.03, "k": 0.2})["k"] == pytest.approx(expected, rel=1e-8)
    response = smooth.irf("a", 3, initial={"k": 0.17})
    assert response["k"][0] == pytest.approx(
        capital(0, 0.17) * np.exp(0.02**2 / 2) * np.expm1(0.02), rel=1e-4
    )
    np.testing.assert_allclose(response["a"], 0.02 * 0.8 ** np.arange(3))


def test_ergodic_moments_are_those_of_the_lognormal(smooth):
    variance = 0.02**2 * (1 + 0.36 * 0.8) / ((1 - 0.36 * 0.8) * (1 - 0.36**2) * (1 - 0.8**2))
    moments, mean = smooth.moments(), float(smooth.steady_state["k"]) * np.exp(variance / 2)
    assert moments.mean["k"] == pytest.approx(mean, rel=5e-5)
    assert moments.std["k"] == pytest.approx(mean * np.sqrt(np.expm1(variance)), rel=0.015)
    assert moments.autocorrelation["a", "lag 2"] == pytest.approx(0.64, abs=0.01)


def test_accuracy_counts_periods_beyond_the_grid(growth):
    accuracy = dsge.solve_global(growth, grid=dsge.SmolyakGrid(4, width=2.0)).accuracy()
    assert accuracy.outside["a"] == pytest.approx(0.0455, abs=0.012)
    assert "euler" in repr(accuracy)


def saving(growth, alpha):
    solution = dsge.solve_global(growth, {"alpha": alpha}, grid=dsge.SmolyakGrid(3), tolerance=1e-11)
    return solution.policy({"a": 0.03, "k": 0.2})["k"]


def test_first_and_second_derivatives_match_the_closed_form(growth):
    def both(function):
        return jax.jvp(jax.grad(function), (0.36,), (1.0,))

    exact = both(lambda alpha: capital(0.03, 0.2, alpha))
    np.testing.assert_allclose(both(lambda alpha: saving(growth, alpha)), exact, rtol=2e-3)


def test_a_moment_and_its_gradient_export_for_cuda(growth):
    def spread(alpha):
        solution = dsge.solve_global(growth, {"alpha": alpha}, grid=dsge.SmolyakGrid(3))
        return solution.moments().std["c"] + solution.accuracy().mean_error["euler"]

    assert exports_for_cuda(spread, 0.36)


def test_a_failed_draw_spoils_no_other(growth):
    solutions = jax.vmap(lambda rho: dsge.solve_global(growth, {"rho": rho}, grid=GRID))(
        jnp.array([0.5, 1.2, 0.9])
    )
    assert solutions.status.tolist() == [0, dsge.Status.NO_STABLE_SOLUTION, 0]
    exact = capital(0.01, 0.19)
    np.testing.assert_allclose(
        solutions.policy({"a": 0.01, "k": 0.19})["k"], [exact, np.nan, exact], rtol=1e-6
    )
    assert "2 of 3 draws converged" in repr(solutions)


def countries(x, e, p):
    """Complete markets, so that all consume alike, and a quadratic cost of changing the capital stock."""
    ahead, before = x(+1), x(-1)
    growth, next_growth = x.k / before.k - 1, ahead.k / x.k - 1
    payoff = 1 - p.delta + p.alpha * p.A * jnp.exp(ahead.a) * x.k ** (p.alpha - 1)
    payoff += p.phi * next_growth * (1 + next_growth / 2)
    supply = p.A * jnp.exp(x.a) * before.k**p.alpha + (1 - p.delta - p.phi / 2 * growth**2) * before.k
    return {
        "euler": p.beta * x.c / ahead.c * payoff / (1 + p.phi * growth) - 1,
        "resources": (x.c + x.k.mean()) / supply.mean() - 1,
        "technology": x.a - p.rho * before.a - e.a,
    }


def test_three_countries_reach_euler_errors_under_a_millionth():
    model = dsge.Model(
        countries,
        {"c": (), "k": (3,), "a": (3,)},
        {"a": (0.01, (3,))},
        {"alpha": 0.36, "beta": 0.99, "delta": 0.025, "rho": 0.95, "phi": 0.5},
        derived=lambda p: {"A": (1 / p.beta - 1 + p.delta) / p.alpha},
        steady_state=lambda p: {"c": p.A - p.delta, "k": 1.0, "a": 0.0},
    )
    solution = dsge.solve_global(model)
    assert len(solution.states) == 6
    assert solution.accuracy(paths=20).max_error.values.max() < 1e-6
