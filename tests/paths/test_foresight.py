import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from paths.bounded import FLOOR, GROWTH
from scipy.signal import lfilter
from support import exports_for_cuda, finite_difference

import jaxdsge as dsge
from jaxdsge.paths.stacked import ENTRIES_ON_CPU


def closed_form(k, productivity):
    path = []
    for level in productivity:
        path.append(k := 0.33 * 0.96 * level * k**0.33)
    return np.array(path)


@given(st.floats(-4, 4), st.floats(-8, 4))
def test_large_shocks_and_distant_starts_match_the_closed_form(shock, log_k):
    path = dsge.perfect_foresight(GROWTH, {"a": [0, 0, shock]}, 30, initial={"k": np.exp(log_k)})
    np.testing.assert_allclose(path["a"][2:], shock * 0.9 ** np.arange(28), atol=1e-12)
    np.testing.assert_allclose(path["k"], closed_form(np.exp(log_k), np.exp(path["a"])), rtol=1e-8)


@pytest.mark.parametrize("level", [2.0, [1.0, 1.0, 1.5, 2.0]])
def test_a_permanent_change_leads_from_one_steady_state_to_the_next(level):
    path = dsge.perfect_foresight(GROWTH, {"a": [0, 0, 0]}, 30, permanent={"level": level})
    levels = np.pad(np.atleast_1d(level), (0, 30), mode="edge")[:30]
    np.testing.assert_allclose(
        path["a"] - 0.9 * np.append(0, path["a"][:-1]), 0.1 * np.log(levels), atol=1e-13
    )
    start = (0.33 * 0.96) ** (1 / 0.67)
    np.testing.assert_allclose(path["k"], closed_form(start, np.exp(path["a"])), rtol=1e-11)
    assert path.steady_state["k"] == pytest.approx(start * 2 ** (1 / 0.67))


def test_a_model_without_a_steady_state_runs_between_given_ends():
    model = dsge.Model(lambda x, e, p: [x(+2).y - 2 * x(+1).y + x.y - 2 + 0 * x(-1).y], ["y"], guess=0)
    path = dsge.perfect_foresight(model, None, 4, initial={"y": 1.0}, terminal={"y": 16.0, "y(+1)": 25.0})
    np.testing.assert_allclose(path["y"], np.arange(4.0) ** 2, atol=1e-10)
    with pytest.raises(dsge.SteadyStateError):
        dsge.perfect_foresight(model, None, 4, initial={}, terminal={})


def test_a_horizon_of_several_chunks_matches_the_closed_form():
    def capital(shock):
        return dsge.perfect_foresight(GROWTH, {"a": shocks.at[-3].set(shock)}, len(shocks))["k"]

    shocks = 0.1 * jnp.sin(jnp.arange(ENTRIES_ON_CPU // 20 + 1.0))
    path, slope = jax.jvp(capital, (shocks[-3],), (1.0,))
    productivity = np.exp(lfilter([1], [1, -0.9], shocks))
    np.testing.assert_allclose(path, closed_form((0.33 * 0.96) ** (1 / 0.67), productivity), rtol=1e-9)
    np.testing.assert_allclose((slope / path)[-4:-1], [0, 1, 0.33 + 0.9], atol=1e-9)


def test_first_and_second_derivatives():
    def capital(point):
        options = {"parameters": {"alpha": point[0]}, "initial": {"k": point[1]}}
        return dsge.perfect_foresight(GROWTH, {"a": [0, 0, point[2]]}, 30, **options)["k"][2]

    def exact(point):
        alpha, k, shock = point
        for a in (0, 0, shock):
            k = alpha * 0.96 * jnp.exp(a) * k**alpha
        return k

    point = jnp.array([0.3, 0.05, 0.5])
    np.testing.assert_allclose(jax.hessian(capital)(point), jax.hessian(exact)(point), rtol=1e-7)


def test_derivatives_through_a_spell():
    def loss(point):
        path = dsge.perfect_foresight(FLOOR, {"demand": [0, 0, point[0]]}, 30, parameters={"kappa": point[1]})
        return jnp.sum(path["y"] ** 2) + path.shadow["floor"].sum()

    point = jnp.array([-1.5, 0.1])
    np.testing.assert_allclose(jax.grad(loss)(point), finite_difference(loss, point), rtol=1e-6)
    assert exports_for_cuda(loss, point)


def test_a_failure_names_the_equation_and_the_period():
    model = dsge.Model(
        lambda x, e, p: {"drift": x.z - 0.5 * x(-1).z - e.z, "root": x.y - jnp.sqrt(1 + x.z)},
        ["z", "y"],
        {"z": 1.0},
        steady_state={"z": 0, "y": 1},
    )

    def solve(size):
        return dsge.perfect_foresight(model, {"z": [0, 0, 0, size]}, 10)

    with pytest.raises(dsge.ConvergenceError, match=r"'root'.*period 3.*(49\.\d|50\.0)%"):
        solve(-2.0)
    paths = jax.vmap(solve)(jnp.array([-2.0, 3.0]))
    assert paths.ok.tolist() == [False, True]
    assert np.isnan(paths["y"][0]).all()
    assert paths["y"][1, 3] == pytest.approx(2)


def test_bad_input():
    slump = {"demand": [-1.5, 0, 0]}
    with pytest.raises(dsge.IndeterminacyError, match="terminal"):
        dsge.perfect_foresight(FLOOR, slump, 30, parameters={"phi_pi": 0.5})
    with pytest.raises(dsge.ModelError, match="kink"):
        dsge.perfect_foresight(FLOOR, slump, 30, parameters={"floor": 0.0})
    with pytest.raises(dsge.ConvergenceError, match="horizon"):
        dsge.perfect_foresight(
            FLOOR, slump, 30, parameters={"rho_demand": 0.999, "kappa": 1e-4, "sigma": 20.0}
        )
    with pytest.raises(dsge.ModelError, match="is a shock"):
        dsge.perfect_foresight(FLOOR, None, 30, permanent={"demand": 1.0})
    with pytest.raises(dsge.UnknownNameError, match="kappa"):
        dsge.perfect_foresight(FLOOR, None, 30, permanent={"kapa": 1.0})
    with pytest.raises(dsge.ModelError, match="Raise `periods`"):
        dsge.perfect_foresight(FLOOR, slump, 2, terminal={})
