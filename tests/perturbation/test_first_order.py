import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import GROWTH, exports_for_cuda, finite_difference, qz_solution

import jaxdsge as dsge


@pytest.mark.parametrize("name", ["rbc", "new-keynesian", "ccf"])
def test_built_in_models_match_qz(name):
    model = dsge.load(name)
    linear, system = dsge.linearize(model), dsge.solve(model).system
    lead, current, lag = map(np.asarray, (linear.lead, linear.current, linear.lag))
    status, policy = qz_solution(lead, current, lag)
    assert status == dsge.Status.OK
    impact = -np.linalg.solve(lead @ policy + current, linear.shock)
    np.testing.assert_allclose(system.policy, policy[:, system.state_rows], atol=1e-9 * np.abs(policy).max())
    np.testing.assert_allclose(system.impact, impact, atol=1e-9 * np.abs(impact).max())


def test_full_depreciation_has_the_known_rule():
    solution = dsge.solve(GROWTH, {"delta": 1.0})
    rules, k = solution.decision_rules(), (0.33 * 0.99) ** (1 / 0.67)
    np.testing.assert_allclose([rules["k", name] for name in ("k(-1)", "a(-1)", "e.a")], [0.33, 0.9 * k, k])


def summary(parameters):
    solution = dsge.solve(GROWTH, parameters)
    moments = solution.moments()
    return (
        solution.irf("a", 10)["k"].sum()
        + moments.std["c"]
        + moments.autocorrelation["c", "lag 2"]
        + solution.simulate(5)["c"][-1]
    )


POINT = {"alpha": 0.33, "beta": 0.98, "rho": 0.8, "sigma": 0.01}


def test_derivatives_match_finite_differences():
    gradient = jax.jit(lambda point: jnp.array(jax.tree.leaves(jax.grad(summary)(point))))
    np.testing.assert_allclose(gradient(POINT), finite_difference(summary, POINT), rtol=1e-6)
    hessian = jnp.array(jax.tree.leaves(jax.jit(jax.jacfwd(gradient))(POINT)))
    np.testing.assert_allclose(hessian, finite_difference(gradient, POINT), rtol=1e-5, atol=1e-6)


def test_exports_for_cuda():
    def shares(parameters):
        solution = dsge.solve(GROWTH, parameters)
        return sum(solution.variance_decomposition(horizon)["c", "a"] for horizon in (None, 4))

    assert exports_for_cuda(lambda point: summary(point) + shares(point), POINT)
    assert exports_for_cuda(
        lambda rho: jax.vmap(lambda one: summary({"rho": one}))(rho).sum(), jnp.ones(4) / 2
    )


def test_a_failed_draw_spoils_no_other():
    def peak(rho):
        solution = dsge.solve(GROWTH, {"rho": rho})
        return solution.irf("a")["c"].max(), solution.ok

    rho = jnp.linspace(0.5, 1.2, 512)
    slopes, ok = jax.jit(jax.vmap(jax.grad(peak, has_aux=True)))(rho)
    np.testing.assert_array_equal(ok, rho <= 1)
    np.testing.assert_array_equal(np.isfinite(slopes), ok)


def test_failure_is_raised_under_grad_and_returned_on_request():
    with pytest.raises(dsge.NoStableSolutionError):
        jax.grad(lambda rho: dsge.solve(GROWTH, {"rho": rho}).irf("a")["c"].max())(1.5)
    solution = dsge.solve(GROWTH, {"rho": 1.5}, throw=False)
    assert solution.status == dsge.Status.NO_STABLE_SOLUTION
    assert np.isnan(solution.irf("a").values).all()
    assert "no stable solution" in repr(solution)


def test_stacked_solutions_keep_their_methods():
    stacked = jax.vmap(lambda rho: dsge.solve(GROWTH, {"rho": rho}))(jnp.array([0.5, 0.9, 1.5]))
    np.testing.assert_allclose(
        stacked.irf("a", 3)["a"][:2], 0.01 * np.array([[1, 0.5, 0.25], [1, 0.9, 0.81]])
    )
    assert stacked.irf("a", 3).to_pandas().index.names == ["draw", "period"]
    assert "2 of 3 draws" in repr(stacked)


def processes(x, e, p):
    return {
        "a": x.a - 0.8 * x(-1).a - e.a,
        "b": x.b - e.b,
        "sum": x.sum - x.a - x.b,
        "level": x.level - x(-1).level - x.b,
        "change": x.change - x.level + x(-1).level - x.a,
        "constant": x.constant,
    }


PROCESSES = dsge.Model(
    processes,
    ["a", "b", "sum", "level", "change", "constant"],
    {"a": 0.6, "b": "size"},
    {"size": 2.0, "link": 0.0},
    correlations={("b", "a"): "link"},
    steady_state=0,
)


def test_moments_with_a_unit_root_and_correlated_shocks():
    moments = dsge.solve(PROCESSES, {"link": 0.5}).moments(lags=2)
    total = 1 + 4 + 2 * 0.6
    np.testing.assert_allclose(moments.variance.values, [1, 4, total, np.inf, total, 0], atol=1e-10)
    assert np.isclose(moments.correlation["a", "b"], 0.3)
    np.testing.assert_allclose(moments.autocorrelation["sum"].values, np.array([0.8, 0.64]) * 1.6 / total)
    assert np.isnan(moments.correlation["level", "a"])
    assert np.isclose(jax.grad(lambda size: dsge.solve(PROCESSES, {"size": size}).moments().std["b"])(2.0), 1)


def test_correlated_shocks_are_ordered_unless_sized():
    solution = dsge.solve(PROCESSES, {"link": 1.0})
    assert np.isclose(solution.irf("a", 1)["b"][0], 2)
    assert solution.irf("a", 1, size=3.0)["sum"][0] == 3
    with pytest.raises(dsge.DSGEError, match="between -1 and 1"):
        dsge.solve(PROCESSES, {"link": 1.1})


def test_variance_decomposition_by_horizon():
    solution = dsge.solve(PROCESSES)
    assert np.isclose(solution.variance_decomposition()["sum", "a"], 20)
    assert np.isclose(solution.variance_decomposition()["level", "b"], 100)
    shares = solution.variance_decomposition([1, 2, 400])
    np.testing.assert_allclose(shares["sum", "a"], [36 / 4.36, 59.04 / 4.5904, 20])
    assert np.isclose(shares.to_pandas().loc[(1, "sum"), "a"], solution.variance_decomposition(1)["sum", "a"])


def test_simulation_has_the_exact_moments_and_takes_given_shocks():
    solution = dsge.solve(PROCESSES, {"link": 0.5})
    assert np.isclose(solution.simulate(100_000, 1, burn_in=100)["sum"].var(), 6.2, rtol=0.03)
    path = solution.simulate(3, shocks={"a": [0, 1]}, initial={"a": 1.0})
    np.testing.assert_allclose(path["a"], [0.8, 1.64, 1.312])


@pytest.mark.parametrize(
    ("equation", "expected"),
    [(lambda x, e, p: [x.y - e.u], [1, 0]), (lambda x, e, p: [x.y - 0.5 * x(+1).y - e.u], [1, 0])],
    ids=["static", "forward only"],
)
def test_models_with_no_state(equation, expected):
    solution = dsge.solve(dsge.Model(equation, ["y"], {"u": 1.0}, steady_state=0))
    np.testing.assert_allclose(solution.irf("u", 2)["y"], expected)
    assert solution.moments().std["y"] == 1


def test_a_model_with_no_shocks():
    solution = dsge.solve(dsge.Model(lambda x, e, p: [x.y - 0.5 * x(-1).y], ["y"], steady_state=0))
    np.testing.assert_allclose(solution.simulate(2, initial={"y": 1.0})["y"], [0.5, 0.25])
    assert solution.moments().std["y"] == 0


def test_display_names_the_timing_and_escapes_text():
    solution = dsge.solve(GROWTH.replace(name="<b>growth</b>"))
    assert "States: k(-1), a(-1).\nForward-looking: c, a." in repr(solution)
    assert "&lt;b&gt;growth" in solution._repr_html_()
    assert "<table" in solution.moments()._repr_html_()
