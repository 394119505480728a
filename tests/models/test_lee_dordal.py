import json

import jax
import numpy as np
import pytest
from hypothesis import given, strategies as st
from support import exports_for_cuda, finite_difference, qz_solution

import jaxdsge as dsge
from jaxdsge.models.lee_dordal import inputs
from jaxdsge.models.lee_dordal.equations import REGIMES
from jaxdsge.models.lee_dordal.maturities import COARSE, Maturities
from jaxdsge.models.lee_dordal.statics import TABLE_1_1, steady_states, tilted
from jaxdsge.models.lee_dordal.welfare import weights, welfare

QUARTERS = np.arange(1, 121)
SHARES = (np.exp(-QUARTERS / 12) + 0.01) / (np.exp(-QUARTERS / 12) + 0.01).sum()
REFERENCE_INPUTS = {
    "issuance": SHARES,
    "portfolio": SHARES,
    "yield_curve": 1.9 * (1 - np.exp(-(QUARTERS - 1) / 24)),
}
SMALL = dsge.load("lee-dordal", maturities=12)


def solve(model, parameters=None):
    return dsge.solve(model, parameters, warn=False)


def response(solution, shock, name, periods=12):
    return np.asarray(solution.irf(shock, periods, size=1.0)[name] / solution.steady_state[name])


@pytest.fixture(scope="module")
def full():
    return dsge.load("lee-dordal", regime="mixed", **REFERENCE_INPUTS)


@pytest.mark.parametrize("regime", ["conventional", "ycc"])
def test_matches_the_independent_solution(reference_dir, full, regime):
    reference = json.loads((reference_dir / "reference/lee-dordal.json").read_text())["independent"]
    solution = solve(full, REGIMES[regime])
    steady = solution.steady_state
    names = {"R_k": "r_k", "R_hb": "r_hb"} | {f"yield_{f}": f"yields[{f - 1}]" for f in (1, 40, 120)}
    for name, expected in reference["steady_state"].items():
        value = steady["debt"] / steady["y"] if name.startswith("debt") else steady[names.get(name, name)]
        assert value == pytest.approx(expected, rel=1e-10)
    shocks = {"z_1": "taste[0]", "z_k": "loan_taste"}
    for shock, paths in reference[regime].items():
        for name, expected in paths.items():
            obtained = response(solution, shocks.get(shock, shock), names.get(name, name))
            np.testing.assert_allclose(obtained, expected, rtol=0, atol=1e-6)


def test_default_inputs_give_table_1_1(full):
    defaults = dsge.load("lee-dordal", regime="mixed").parameters
    steady = solve(full, defaults).steady_state
    for name, published in TABLE_1_1.items():
        assert round(float(steady[name]), 4) == pytest.approx(published, rel=1e-3)


def test_default_inputs_fit_the_data(reference_dir):
    grid, data = Maturities.of(120), reference_dir / "data"
    curve = inputs.read_curve(data / "yield_curve_1990_2007.csv", grid)
    assert 400 * np.abs(curve - inputs.read_curve(None, grid)).max() < 0.1
    for name in ("issuance", "portfolio"):
        gap = inputs.read_shares(name, data / "maturity_shares.csv", grid) - inputs.read_shares(
            name, None, grid
        )
        assert np.abs(np.cumsum(gap)).max() < 0.03


def test_a_large_elasticity_gives_the_expectations_hypothesis():
    gaps = []
    for kappa in (10.0, 1e3, 1e5, 1e9):
        solution = solve(SMALL, {"kappa_b": kappa})
        yields = response(solution, "technology", "yields")
        gaps.append(np.abs(yields[0] - np.cumsum(yields[:, 0]) / np.arange(1, 13)).max())
    assert gaps[0] > 0.01
    assert np.all(np.diff(gaps) < 0)
    assert gaps[-1] < 1e-8


def test_the_blend_runs_from_yield_curve_control_to_conventional_policy():
    blended = dsge.load("lee-dordal", maturities=12, regime="ycc", blend=0.5)
    mixed = dsge.load("lee-dordal", maturities=12, regime="mixed")
    for weight, other in ((1.0, solve(SMALL)), (0.0, solve(mixed, REGIMES["ycc"]))):
        solution = solve(blended, {"gamma_cp": weight})
        for shock in ("technology", "taste[3]", "issuance[1]"):
            for name in ("y", "yields", "holdings"):
                np.testing.assert_allclose(
                    response(solution, shock, name), response(other, shock, name), atol=1e-7
                )


def test_the_calibration_returns_the_curve():
    curve = np.linspace(1.5, 3.0, 12)
    matched = dsge.load("lee-dordal", maturities=12, yield_curve=curve, match_level=True)
    for parameters in ({}, {"kappa_b": 40.0, "kappa_s": 2.0}):
        np.testing.assert_allclose(400 * np.log(dsge.steady_state(matched, parameters)["yields"]), curve)


@given(st.lists(st.integers(2, 120), min_size=4, max_size=4, unique=True), st.integers(0, 100))
def test_returns_and_yields_are_inverses_on_any_grid(nodes, seed):
    grid, curve = Maturities.of([1, *sorted(nodes)]), np.random.default_rng(seed).uniform(0, 0.02, 5)
    np.testing.assert_allclose(grid.log_yields(grid.log_returns(curve, curve)), curve, atol=1e-12)


def test_the_coarse_grid_stands_for_all_maturities(full):
    coarse = solve(dsge.load("lee-dordal", maturities=COARSE, regime="mixed", **REFERENCE_INPUTS))
    np.testing.assert_allclose(response(coarse, "tax", "y"), response(solve(full), "tax", "y"), atol=0.1)


def test_supply_raises_yields_and_purchases_lower_them():
    for name, sign in (("issuance", 1), ("portfolio", -1)):
        yields = steady_states(SMALL, {name: tilted(SMALL.parameters[name], (0, 0.02))})["yields"]
        assert sign * np.diff(yields[:, -1] / yields[:, 0]) > 0
    with pytest.warns(dsge.DSGEWarning, match="1 of 3"):
        output = steady_states(SMALL, {"deficit": np.array([0.01, 0.02, 0.9])})["y"]
    assert output[0] > output[1]
    assert np.isnan(output[2])


def test_welfare_weights_without_trend_inflation():
    steady = solve(SMALL, {"pi_bar": 0.0, "floor": 0.0}).steady
    loss, phi = weights(steady), 0.6 * steady["y"] / steady["c"]
    assert loss.constant == pytest.approx(0, abs=1e-10)
    assert loss.hours == pytest.approx(-100 * phi)
    # C.38's two terms in the dispersion of hours then cancel.
    assert loss.inflation == pytest.approx(0, abs=1e-8)
    assert weights(solve(SMALL).steady).constant < 0


def test_welfare_is_differentiable():
    def measure(parameters):
        return welfare(SMALL, parameters)

    point = {"gamma_pi": 2.5, "kappa_s": 6.0}
    slopes = jax.tree.leaves(jax.jit(jax.grad(measure))(point))
    np.testing.assert_allclose(slopes, finite_difference(measure, point), rtol=1e-5)
    assert exports_for_cuda(measure, point)


def test_a_closure_with_no_stable_solution_is_reported():
    model = dsge.load("lee-dordal", maturities=12, closure="balance-sheet")
    linear = dsge.linearize(model)
    assert qz_solution(linear.lead, linear.current, linear.lag)[0] == dsge.Status.NO_STABLE_SOLUTION
    with pytest.raises(dsge.NoStableSolutionError):
        solve(model)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"deficit": 0.5}, "No steady state can finance a deficit of 0.5"),
        ({"deficit": 0.06}, "below the bound"),
        ({"issuance": np.full(12, 0.1)}, "sum to 1.2"),
        ({"zeta_cb": -0.9}, "Households must hold some"),
        ({"kappa_s": -1.0}, "above zero"),
    ],
)
def test_impossible_parameters_are_explained(parameters, message):
    assert not dsge.solve(SMALL, parameters, throw=False, warn=False).ok
    with pytest.raises(dsge.SteadyStateError, match=message):
        solve(SMALL, parameters)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"issuance": [0.7, -0.1, 0.4]}, "negative"),
        ({"portfolio": [0.5, 0.4]}, "sum to 0.9"),
        ({"issuance": [0.5, 0.5]}, "none is left"),
        ({"yield_curve": {1: 4.0, 40: 5.0}}, "covers 1 to 40 quarters"),
        ({"yield_curve": {4: 4.0, 120: 5.0}}, "covers 4 to 120 quarters"),
        ({"yield_curve": [["a"]]}, "one number for each"),
        ({"match_level": True}, "No steady state can finance"),
        ({"maturities": 1}, "whole number from 2"),
        ({"maturities": 10**9}, "whole number from 2"),
        ({"maturities": (2, 4)}, "rise from 1"),
        ({"regime": "qe"}, "conventional, ycc, mixed"),
        ({"closure": "none"}, "household"),
        ({"blend": 0.5}, "'ycc' and 'mixed'"),
        ({"taste_factors": 0}, "taste_factors"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(dsge.DSGEError, match=message):
        dsge.load("lee-dordal", **options)


def test_inputs_come_from_a_file(tmp_path):
    path = tmp_path / "inputs.csv"
    path.write_text("Maturity;Issuance;Yield\n3;0,2;3,0\n1;0,5;2,0\n2;0,3;\n")
    model = dsge.load("lee-dordal", maturities=3, issuance=path, yield_curve=path)
    np.testing.assert_allclose(model.parameters["issuance"], [0.5, 0.3, 0.2])
    np.testing.assert_allclose(400 * model.parameters["curve"], [2, 2.5, 3])
    with pytest.raises(dsge.DataError, match="'portfolio'"):
        dsge.load("lee-dordal", maturities=3, portfolio=path)


@pytest.mark.filterwarnings("error")
def test_a_file_may_have_empty_rows_but_not_stand_for_another_input(tmp_path):
    path = tmp_path / "shares.csv"
    path.write_text("Maturity Q,Treasury share\n1,0.6\n,\n2,0.4\n")
    np.testing.assert_allclose(inputs.read_shares("issuance", path, Maturities.of(2)), [0.6, 0.4])
    with pytest.raises(dsge.DataError, match="called 'yield_curve'"):
        inputs.read_curve(path, Maturities.of(2))
