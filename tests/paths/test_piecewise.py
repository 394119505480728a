import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from paths.bounded import FLOOR, GROWTH, PURCHASES
from support import exports_for_cuda, finite_difference

import jaxdsge as dsge

SLUMP = {"demand": [-1.5, 0.0, -0.3]}
three_shocks = st.lists(st.floats(-1.2, 0.8), min_size=3, max_size=3)


def test_a_plain_solve_says_which_branch_it_uses():
    with pytest.warns(dsge.DSGEWarning, match="floor"):
        solution = dsge.solve(FLOOR)
    path = dsge.piecewise_path(FLOOR, {"demand": [0.25, 0, 0]}, 30)
    assert not path.binding["floor"].any()
    np.testing.assert_allclose(path.values, solution.irf("demand", 30).values, atol=1e-13)


@given(three_shocks, st.floats(0, 0.85))
def test_each_surprise_starts_a_perfect_foresight_path(shocks, smoothing):
    parameters = {"rho_i": smoothing, "rho_demand": 0.6}
    path = dsge.piecewise_path(FLOOR, {"demand": shocks}, 30, parameters=parameters)
    np.testing.assert_allclose(path["i"], np.maximum(path.shadow["floor"], -0.5), atol=1e-9)
    initial = None
    for period, shock in enumerate(shocks):
        plan = dsge.perfect_foresight(
            FLOOR, {"demand": [shock, 0, 0]}, 30, parameters=parameters, initial=initial
        )
        np.testing.assert_allclose(path.values[period], plan.values[0], atol=1e-9)
        assert path.expected_spell["floor"][period] == np.argmin(plan.binding["floor"])
        initial = plan.state(0)
    np.testing.assert_allclose(path.values[2:], plan.values[:-2], atol=1e-9)


@given(three_shocks)
def test_the_two_solvers_agree_on_news(shocks):
    parameters = {"rho_demand": 0.6}
    linear = dsge.piecewise_path(FLOOR, None, 30, news={"demand": shocks}, parameters=parameters)
    stacked = dsge.perfect_foresight(FLOOR, {"demand": shocks}, 30, parameters=parameters)
    np.testing.assert_allclose(linear.values, stacked.values, atol=1e-9)
    np.testing.assert_allclose(linear.shadow["floor"], stacked.shadow["floor"], atol=1e-9)


def programme(x, e, p):
    return {"purchases": x.q - p.holdings}


def test_equations_switch_with_a_constraint_and_a_regime_runs_beside_it():
    regimes = [dsge.Regime(programme, [2, 3], {"holdings": [0, 0, 3.0, 2.0]})]
    options = {"regimes": regimes, "parameters": {"cap": 1.3}}
    path = dsge.piecewise_path(PURCHASES, {"demand": [-1.5]}, 30, **options)
    stacked = dsge.perfect_foresight(PURCHASES, {"demand": [-1.5]}, 30, **options)
    np.testing.assert_allclose(path.values, stacked.values, atol=1e-10)
    np.testing.assert_array_equal(path.binding.values, stacked.binding.values)
    np.testing.assert_allclose(path["q"][:6], [1.3, 1.2, 3, 2, 1.6, 1.28])
    assert path.binding["floor"][:4].all()


def test_a_switch_that_undoes_itself_is_a_cycle_unless_the_floor_is_held():
    arguments, parameters = (PURCHASES, {"demand": [-1.2]}, 30), {"effect": 0.6, "cap": 10.0}
    with pytest.raises(dsge.ConvergenceError, match=r"period 0.*cycle"):
        dsge.piecewise_path(*arguments, parameters=parameters)
    failed = dsge.piecewise_path(*arguments, parameters=parameters, throw=False)
    assert failed.status == dsge.Status.REGIME_CYCLE
    assert np.isnan(failed.values).all()
    with pytest.warns(dsge.DSGEWarning, match="held without need"):
        held = dsge.piecewise_path(*arguments, parameters=parameters, strict=False)
    assert held["i"].min() >= -0.5 - 1e-12
    assert not held.verified[0]
    assert held.verified[-1]


def test_an_array_of_constraints():
    def equations(x, e, p):
        return {"y": x.y - dsge.minimum(0.5 * x(-1).y + 0.2 * jnp.roll(x(+1).y, 1) + e.u, p.cap)}

    model = dsge.Model(equations, {"y": (4,)}, {"u": np.ones(4)}, {"cap": np.arange(1.0, 5)}, steady_state=0)
    news = {"u": [[3.0, 0, 4, 0], [1, 3, 0, 1]]}
    path = dsge.piecewise_path(model, None, 10, news=news)
    np.testing.assert_allclose(path["y"], dsge.perfect_foresight(model, news, 10)["y"], atol=1e-12)
    assert path.binding["constraint_1"][0].tolist() == [True, False, True, False]


def test_without_constraints_it_is_the_first_order_path():
    options = {"shocks": {"a": [0.01, -0.02]}, "initial": {"k": 0.17}}
    path = dsge.piecewise_path(GROWTH, periods=8, **options)
    np.testing.assert_allclose(path.values, dsge.solve(GROWTH).simulate(8, **options).values, atol=1e-13)


def loss(point):
    shocks = {"demand": jnp.array([point["size"], 0.0, -0.3])}
    path = dsge.piecewise_path(
        FLOOR, shocks, 30, parameters={"kappa": point["kappa"], "floor": point["floor"]}
    )
    return jnp.sum(path["y"] ** 2) + path.shadow["floor"].sum()


def test_derivatives_through_a_spell():
    point = {"floor": -0.5, "kappa": 0.1, "size": -1.5}
    value, slopes = jax.value_and_grad(loss)(point)
    assert value == pytest.approx(float(loss(point)), rel=1e-12)
    np.testing.assert_allclose(list(slopes.values()), finite_difference(loss, point), rtol=1e-6)
    assert exports_for_cuda(loss, point)


def test_a_failed_draw_spoils_no_other():
    def solve(size, horizon=8):
        return dsge.piecewise_path(FLOOR, {"demand": [size, 0.0, -0.3]}, 30, horizon=horizon)

    paths = jax.vmap(solve)(jnp.array([-1.5, -3.0, jnp.nan]))
    assert paths.status.tolist() == [0, dsge.Status.HORIZON_TOO_SHORT, dsge.Status.NON_FINITE]
    assert np.isnan(paths["y"][1:]).all()
    assert np.isnan(paths.frequency["floor"]).tolist() == [False, True, True]
    np.testing.assert_allclose(paths.values[0], dsge.piecewise_path(FLOOR, SLUMP, 30).values, atol=1e-12)


def test_bad_input_and_no_solution():
    with pytest.raises(dsge.ModelError, match=r"floor.*kink"):
        dsge.piecewise_path(FLOOR, SLUMP, 30, parameters={"floor": 0.0})
    with pytest.raises(dsge.UnknownNameError, match="Did you mean 'demand'"):
        dsge.piecewise_path(FLOOR, {"demnd": [1.0]}, 30)
    with pytest.raises(dsge.ModelError, match="not finite in period 1"):
        dsge.piecewise_path(FLOOR, {"demand": [1.0, np.nan]}, 30)
    with pytest.raises(dsge.IndeterminacyError):
        dsge.piecewise_path(FLOOR, SLUMP, 30, parameters={"phi_pi": 0.5})
    with pytest.raises(dsge.ConvergenceError, match="horizon"):
        dsge.piecewise_path(FLOOR, SLUMP, 30, parameters={"rho_demand": 0.999, "kappa": 1e-4, "sigma": 20.0})


def test_a_long_simulation_and_its_spells():
    run = dsge.piecewise_simulation(FLOOR, 5000, key=1, burn_in=50)
    np.testing.assert_allclose(run["i"], np.maximum(run.shadow["floor"], -0.5), atol=1e-9)
    free = dsge.solve(FLOOR, warn=False).simulate(5000, key=1, burn_in=50)
    np.testing.assert_allclose(run["natural_rate"], free["natural_rate"], atol=1e-12)

    binding = np.asarray(run.binding["floor"])
    spells = [len(list(group)) for binds, group in itertools.groupby(binding) if binds]
    assert len(spells) > 50
    assert run.spells("floor").tolist() == spells
    assert run.frequency["floor"] == pytest.approx(binding.mean())
    assert run.mean_spell["floor"] == pytest.approx(np.mean(spells))
    shares = np.bincount(np.minimum(spells, 4)) / len(spells)
    np.testing.assert_allclose(run.spell_distribution(4)["floor"], shares)


def test_forgetting_rules_changes_nothing(monkeypatch):
    remembered = dsge.piecewise_simulation(FLOOR, 5000, key=1, burn_in=50)
    monkeypatch.setattr("jaxdsge.paths.plans.MEMORY_BYTES", 0)
    forgotten = dsge.piecewise_simulation(FLOOR, 5000, key=1, burn_in=50, horizon=40)
    np.testing.assert_allclose(forgotten.values, remembered.values, atol=1e-11)


def test_derivatives_of_a_simulation():
    def variance(size):
        return jnp.var(dsge.piecewise_simulation(FLOOR, 100, parameters={"sd_demand": size}, horizon=30)["y"])

    assert jax.grad(variance)(0.4) == pytest.approx(finite_difference(variance, 0.4)[0], rel=1e-6)
    assert exports_for_cuda(variance, 0.4)


def test_a_name_used_twice_is_two_constraints_but_a_variant_takes_it_over():
    def equations(x, e, p):
        now, later = (dsge.maximum(date.z, -1.0, name="floor") for date in (x, x(+1)))
        return {"z": x.z - 0.5 * x(-1).z - e.z, "y": x.y - now - later}

    model = dsge.Model(equations, ["z", "y"], {"z": 1.0}, steady_state=0)
    assert model.constraints == ("floor", "floor_2")
    np.testing.assert_allclose(dsge.piecewise_path(model, {"z": [-3.0]}, 3)["y"], [-2, -1.75, -1.125])
    variant = FLOOR.replace(lambda x, e, p: {"rule": x.i - dsge.maximum(2 * x.pi, -1.0, name="floor")})
    assert variant.constraints == ("floor",)


def test_a_regime_that_is_on_in_the_steady_state_is_refused():
    def equations(x, e, p):
        dsge.constraint("high", bind=x.y + 1)
        return [x.y - dsge.if_binding("high", 0.9, 0.5) * x(-1).y - e.u]

    with pytest.raises(dsge.ModelError, match="high binds in the steady state"):
        dsge.piecewise_path(dsge.Model(equations, ["y"], {"u": 1.0}, steady_state=0), {"u": [1.0]}, 3)
