import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import GROWTH, exports_for_cuda, growth_equations, growth_model

import jaxdsge as dsge


def capital(p):
    return (p["alpha"] / (1 / p["beta"] - 1 + p["delta"])) ** (1 / (1 - p["alpha"]))


@pytest.mark.parametrize(
    "model",
    [
        GROWTH,
        growth_model(guess={"c": 1e-3, "k": 1e4, "a": 1.0}, positive=["c", "k"]),
        growth_model(guess={"c": 1.0}, steady_state=lambda p: {"k": capital(p), "a": 0.0}),
    ],
    ids=["numerical", "distant guess in logs", "in part"],
)
def test_steady_state_and_its_derivative(model):
    def found(beta):
        return dsge.steady_state(model, {"beta": beta})["c"]

    def exact(beta):
        k = capital({**model.parameters, "beta": beta})
        return k**0.33 - 0.025 * k

    np.testing.assert_allclose(jax.value_and_grad(found)(0.98), jax.value_and_grad(exact)(0.98), rtol=1e-10)


def test_a_unit_root_keeps_the_guess_and_warns():
    def equations(x, e, p):
        return {"level": x.p - x(-1).p - x.pi, "inflation": x.pi - 0.5 * x(-1).pi - e.u}

    with pytest.warns(dsge.DSGEWarning, match="no equation pins down p,"):
        solution = dsge.solve(dsge.Model(equations, ["p", "pi"], {"u": 1.0}, guess={"p": 3.0, "pi": 0.1}))
    np.testing.assert_allclose(solution.steady_state.values, [3, 0], atol=1e-9)


def test_linearize_gives_the_jacobians():
    linear, k = dsge.linearize(GROWTH), capital(GROWTH.parameters)
    assert linear.equations == ("euler", "resources", "technology")
    np.testing.assert_allclose(linear.lag, [[0, 0, 0], [0, -1 / 0.99, 0], [0, 0, -0.9]], atol=1e-12)
    np.testing.assert_allclose(linear.current[1:], [[1, 1, -(k**0.33)], [0, 0, 1]])
    np.testing.assert_allclose(linear.lead[0, 0], (k**0.33 - 0.025 * k) ** -2)
    np.testing.assert_allclose(linear.shock[:, 0], [0, 0, -1])
    assert exports_for_cuda(lambda beta: dsge.linearize(GROWTH, {"beta": beta}).lead.sum(), 0.99)


def test_long_leads_and_lags_on_arrays_and_shocks():
    def equations(x, e, p):
        return {
            "law": x.z - p.rho * x(-3).z - e.u - 0.5 * e(-2).u,
            "ahead": x.y - x(+3).z.sum() - e(+1).u[0] - x.steady.level,
            "level": x.level - 2.0,
        }

    model = dsge.Model(
        equations,
        {"z": (2,), "y": (), "level": ()},
        {"u": (0.1, (2,))},
        {"rho": [0.5, 0.8]},
        steady_state={"z": 0.0, "y": 2.0, "level": 2.0},
    )
    response = dsge.solve(model).irf("u[1]", 9)
    z = 0.1 * np.array([1, 0, 0.5, 0.8, 0, 0.4, 0.64, 0, 0.32])
    np.testing.assert_allclose(response["z"], np.column_stack([0 * z, z]), atol=1e-14)
    np.testing.assert_allclose(response["y"][:6], z[3:], atol=1e-14)
    assert list(response.to_pandas().columns) == ["z[0]", "z[1]", "y", "level"]
    assert np.isclose(dsge.solve(model, {"rho": 0.3}).decision_rules()["z[1]", "z(-3)[1]"], 0.3)


def test_derived_parameters_follow_their_sources():
    parameters = {"alpha": 0.33, "rate": 0.01, "delta": 0.025, "rho": 0.9, "sigma": 0.01}
    model = growth_model(parameters=parameters, derived=lambda p: {"beta": 1 / (1 + p.rate)})
    assert np.isclose(dsge.steady_state(model, {"rate": 0.02})["k"], capital(parameters | {"beta": 1 / 1.02}))
    with pytest.raises(dsge.DSGEError, match="'beta' is derived"):
        dsge.solve(model, {"beta": 0.9})


def test_variants_replace_by_name_and_leave_the_original():
    def changes(x, e, p):
        return {"technology": x.a - p.second * x(-2).a - e.a, "log_c": x.log_c - jnp.log(x.c)}

    variant = GROWTH.replace(
        changes, {"second": 0.5, "sigma": 1.0}, variables=["log_c"], guess={"log_c": 0.0}
    )
    response = dsge.solve(variant).irf("a", 3)
    np.testing.assert_allclose(response["a"], [1, 0, 0.5], atol=1e-13)
    np.testing.assert_allclose(response["log_c"], response["c"] / dsge.solve(GROWTH).steady_state["c"])
    assert GROWTH.parameters["sigma"] == 0.01
    assert GROWTH.replace(parameters={"rho": 0.5}).structure is GROWTH.structure


def test_order_of_variables_and_equations_changes_nothing():
    reordered = growth_model(
        lambda *xep: dict(reversed(growth_equations(*xep).items())), variables=["a", "k", "c"]
    )
    ours, theirs = (dsge.solve(model).irf("a").to_pandas() for model in (reordered, GROWTH))
    np.testing.assert_allclose(ours[theirs.columns], theirs, atol=1e-13)


def test_new_values_compile_nothing():
    traces = []
    model = growth_model(lambda *xep: traces.append(None) or growth_equations(*xep))
    dsge.solve(model)
    count = len(traces)
    for overrides in ({"rho": 0}, {"beta": np.float32(0.98)}, {"alpha": jnp.array(0.3), "rho": 0.5}):
        assert dsge.solve(model, overrides).ok
    assert len(traces) == count


def test_a_ratio_of_tiny_quantities_keeps_its_derivative():
    def equations(x, e, p):
        return {"ratio": x.y - x.a / x.b, "a": x.a - 2e-12 * (1 + e.u), "b": x.b - 1e-12}

    model = dsge.Model(equations, ["y", "a", "b"], {"u": 1.0}, steady_state={"y": 2, "a": 2e-12, "b": 1e-12})
    assert np.isclose(dsge.solve(model).irf("u", 1)["y"][0], 2)


def test_load_from_a_python_file(tmp_path):
    path = tmp_path / "my model.py"
    build = "dsge.Model(lambda x, e, p: [x.y - rho * x(-1).y - e.u], ['y'], {'u': 1}, steady_state=0)"
    path.write_text(f"import jaxdsge as dsge\ndef build(rho=0.5):\n    return {build}\n")
    assert np.isclose(dsge.solve(dsge.load(path, rho=0.25)).irf("u", 2)["y"][1], 0.25)
    path.write_text(f"import jaxdsge as dsge\nrho = 0.5\nanything = {build}\n")
    assert dsge.load(str(path)).variables == ("y",)
    for text, message in [
        ("x = 1\n", "defines none"),
        ("\n1 / 0\n", "line 2: ZeroDivision"),
        ("(", "SyntaxError"),
    ]:
        path.write_text(text)
        with pytest.raises(dsge.DSGEError, match=message):
            dsge.load(path)


def test_a_variable_may_be_read_inside_a_loop_and_again_outside_it():
    def equations(x, e, p):
        total = jax.lax.fori_loop(0, 3, lambda _, partial: partial + 0.1 * x(-1).y, 0.0)
        return [x.y - total - 0.2 * x(-1).y - e.u]

    model = dsge.Model(equations, ["y"], {"u": 1.0}, {}, steady_state=0)
    np.testing.assert_allclose(dsge.solve(model).irf("u", 3)["y"], [1, 0.5, 0.25])
    assert (model.states, model.forward_looking, dsge.solve(model).shock_std["u"]) == (("y",), (), 1)
