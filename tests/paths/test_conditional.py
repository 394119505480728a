import jax
import jax.numpy as jnp
import numpy as np
import pytest
from paths.bounded import GROWTH
from support import exports_for_cuda, finite_difference

import jaxdsge as dsge

MODEL = dsge.load("new-keynesian")


def test_news_moves_the_economy_before_the_shock_lands():
    response = dsge.news_response(MODEL, "demand", 5, 12)
    np.testing.assert_allclose(response["natural_rate"][4:7], [0, 0.25, 0.2], atol=1e-14)
    np.testing.assert_allclose(
        response.values, dsge.perfect_foresight(MODEL, {"demand": [0] * 5 + [0.25]}, 12).values, atol=1e-12
    )


def guidance(rate, parameters=None):
    return dsge.conditional_path(
        MODEL,
        {"demand": [-1.0]},
        12,
        targets={"i": [rate] * 4},
        instruments=["monetary"],
        parameters=parameters,
    )


def test_forward_guidance_is_a_peg():
    peg = dsge.Regime(lambda x, e, p: {"rule": x.i + 0.3}, range(4))
    pegged = dsge.announced_path(MODEL, {"demand": [-1.0]}, 12, regimes=[peg])
    path = guidance(-0.3)
    np.testing.assert_allclose(path.values, pegged.values, atol=1e-12)
    np.testing.assert_allclose(dsge.announced_path(MODEL, path.shocks, 12).values, path.values, atol=1e-12)


def test_surprises_that_hit_targets_in_levels_at_chosen_dates():
    path = dsge.conditional_path(
        GROWTH, None, 6, targets={"c": {1: 0.4, 3: 0.38}}, instruments="a", surprise=True
    )
    replayed = dsge.solve(GROWTH).simulate(6, shocks=path.shocks)
    np.testing.assert_allclose(replayed["c"][1:4:2], [0.4, 0.38])
    np.testing.assert_allclose(replayed.values, path.values, atol=1e-13)


def test_derivatives():
    def output(point):
        return guidance(point[0], {"kappa": point[1]})["y"][0]

    point = jnp.array([-0.3, 0.1])
    np.testing.assert_allclose(jax.grad(output)(point), finite_difference(output, point), rtol=1e-6)
    assert exports_for_cuda(output, point)


def test_targets_that_cannot_be_met_are_refused():
    with pytest.raises(dsge.SolutionError, match="monetary cannot hold cost_push"):
        dsge.conditional_path(MODEL, None, 12, targets={"cost_push": [1.0]}, instruments="monetary")
    with pytest.raises(dsge.ModelError, match="one shock for each"):
        dsge.conditional_path(MODEL, None, 12, targets={"i": [0.0], "y": [0.0]}, instruments="monetary")
    with pytest.raises(dsge.ModelError, match="not finite"):
        dsge.conditional_path(MODEL, None, 12, targets={"i": [np.nan]}, instruments="monetary")
