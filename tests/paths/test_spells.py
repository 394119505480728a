import jax
import numpy as np
import pytest
from support import GROWTH, exports_for_cuda, finite_difference

import jaxdsge as dsge


def equations(x, e, p):
    shadow = p.rate + 1.5 * x.pi
    rescue = dsge.if_binding("floor", p.rescue, 0.0)
    return {
        "demand": x.y - x(+1).y + (x.i - p.rate - x(+1).pi) - x.d - rescue,
        "prices": x.pi - 0.99 * x(+1).pi - 0.02 * x.y,
        "policy": x.i - dsge.maximum(shadow, 0.0, name="floor"),
        "shock": x.d - 0.8 * x(-1).d - e.d,
    }


MODEL = dsge.Model(
    equations,
    ["y", "pi", "i", "d"],
    {"d": 0.007},
    {"rate": 0.01, "rescue": 0.0},
    steady_state=lambda p: {"y": 0.0, "pi": 0.0, "i": p.rate, "d": 0.0},
)


def test_it_is_the_piecewise_solution_when_spells_start_on_impact():
    ours = dsge.spell_simulation(MODEL, 300, 3, burn_in=5)
    theirs = dsge.piecewise_simulation(MODEL, 300, 3, burn_in=5)
    assert ours.binding["floor"].sum() > 10
    assert ours.verified.all()
    np.testing.assert_allclose(ours.values, theirs.values, atol=1e-12)
    np.testing.assert_array_equal(ours.expected_spell["floor"], theirs.expected_spell["floor"])


def test_it_has_an_answer_when_the_switch_lifts_the_economy_off_the_bound():
    path = dsge.spell_simulation(MODEL, 12, shocks={"d": [-0.03]}, parameters={"rescue": 0.5})
    assert path.binding["floor"][0]
    assert not path.verified[0]
    assert path["i"].min() > -1e-12


def test_a_spell_beyond_the_horizon_is_an_error_or_lasts_a_period():
    arguments = {"shocks": {"d": [-0.1]}, "horizon": 2}
    with pytest.raises(dsge.ConvergenceError, match="Raise `horizon`"):
        dsge.spell_simulation(MODEL, 12, **arguments)
    assert np.isnan(dsge.spell_simulation(MODEL, 12, throw=False, **arguments)["y"]).all()
    assert dsge.spell_simulation(MODEL, 12, strict=False, **arguments).expected_spell["floor"][0] == 1


def test_it_needs_one_constraint():
    with pytest.raises(dsge.ModelError, match="one constraint"):
        dsge.spell_simulation(GROWTH, 10)


def test_derivatives():
    def impact(rate):
        return dsge.spell_simulation(MODEL, 12, shocks={"d": [-0.03]}, parameters={"rate": rate})["y"][0]

    assert jax.jit(jax.grad(impact))(0.01) == pytest.approx(finite_difference(impact, 0.01)[0], rel=1e-5)
    assert exports_for_cuda(impact, 0.01)
