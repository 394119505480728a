import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from support import exports_for_cuda, finite_difference

import jaxdsge as dsge

MODEL = dsge.load("new-keynesian")


def peg(x, e, p):
    return {"rule": x.i - p.level}


def stacked_solution(shocks, pegged, level, periods=200):
    """The slow way: one linear system for all periods."""
    linear = dsge.linearize(MODEL)
    size, rule = len(linear.variables), linear.equations.index("rule")
    matrix = sum(
        np.kron(np.eye(periods, k=k), m) for k, m in [(1, linear.lead), (0, linear.current), (-1, linear.lag)]
    )
    right = np.zeros((periods, size))
    right[: len(shocks)] = -np.outer(shocks, linear.shock[:, linear.shocks.index("demand")])
    for period in np.flatnonzero(pegged):
        matrix[period * size + rule] = np.arange(periods * size) == period * size + linear.variables.index(
            "i"
        )
        right[period, rule] = level
    return np.linalg.solve(matrix, right.ravel()).reshape(periods, size)


@given(st.lists(st.floats(-1, 1), min_size=6, max_size=6), st.lists(st.booleans(), min_size=4, max_size=4))
def test_shocks_and_a_peg_match_the_stacked_system(shocks, pegged):
    regime = dsge.Regime(peg, pegged, {"level": np.full(4, -0.2)})
    path = dsge.announced_path(MODEL, {"demand": shocks}, 12, regimes=[regime])
    np.testing.assert_allclose(path.values, stacked_solution(shocks, pegged, -0.2)[:12], atol=1e-9)


def test_news_beyond_the_horizon_counts():
    shocks = [0, 0, 0, 0, 0, 1.0]
    path = dsge.announced_path(MODEL, {"demand": shocks}, 3)
    np.testing.assert_allclose(path.values, stacked_solution(shocks, [], 0)[:3], atol=1e-10)


def test_a_path_goes_on_from_its_state():
    path = dsge.announced_path(MODEL, {"demand": [1.0, 0, 0, 0, 0, 0]}, 3)
    later = dsge.announced_path(MODEL, {"demand": np.zeros(6)}, 3, initial=path.state(0))
    np.testing.assert_allclose(later.values[:2], path.values[1:], atol=1e-12)


def test_a_regime_may_read_a_lag_that_the_model_does_not():
    regime = dsge.Regime(lambda x, e, p: {"rule": x.i - x(-2).pi}, range(2, 4))
    path = dsge.announced_path(MODEL, {"supply": [1.0]}, 5, regimes=[regime])
    np.testing.assert_allclose(path["i"][2:4], path["pi"][:2])


def test_derivatives_batches_and_export():
    def output(point, length=3):
        regime = dsge.Regime(peg, jnp.arange(4) < length, {"level": jnp.full(4, point[0])})
        return dsge.announced_path(MODEL, {}, 4, regimes=[regime], parameters={"kappa": point[1]})["y"][0]

    point = jnp.array([-0.2, 0.1])
    slopes = jax.jit(jax.vmap(jax.grad(output), (None, 0)))(point, jnp.array([3, 0]))
    np.testing.assert_allclose(slopes, [finite_difference(output, point), [0, 0]], rtol=1e-6)
    assert exports_for_cuda(output, point)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda: {"shocks": {"demnd": [1.0]}}, "Did you mean 'demand'"),
        (lambda: {"shocks": {"demand": [1.0, np.nan]}}, "'demand' is not finite in period 1"),
        (lambda: {"shocks": {"demand": np.ones((2, 2))}}, "has shape"),
        (lambda: {"regimes": [dsge.Regime(lambda x, e, p: {"rul": x.i}, [0])]}, "Did you mean 'rule'"),
        (lambda: {"regimes": [dsge.Regime(peg, range(4), {"level": [0.0]})]}, "periods 0 to 3"),
        (lambda: {"regimes": [dsge.Regime(peg, 4)]}, r"like range\(4\)"),
        (
            lambda: {"regimes": [dsge.Regime(lambda x, e, p: {"rule": x.cost_push}, [2])]},
            "period 2 do not determine",
        ),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(dsge.DSGEError, match=message):
        dsge.announced_path(MODEL, **({"shocks": {}, "periods": 4} | arguments()))


def test_purchase_programme():
    np.testing.assert_allclose(dsge.purchase_programme(8, 4, 1, 4), [2, 4, 6, 8, 8, 6, 4, 2, 0])
    np.testing.assert_allclose(dsge.purchase_programme(1, 0, 1, 0, periods=3), [1, 1, 0])
    assert jax.grad(lambda hold: dsge.purchase_programme(1, 2, hold, 4, periods=12).sum())(1.5) == 1
