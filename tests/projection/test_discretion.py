import numpy as np
import pytest

import jaxdsge as dsge

BETA, KAPPA, INERTIA, WEIGHT = 0.95, 0.3, 0.4, 0.5


def private(x, e, p):
    return {
        "phillips": x.pi - INERTIA * x(-1).pi - 0.5 * x(+1).pi - KAPPA * x.y - x.u,
        "cost": x.u - 0.5 * x(-1).u - e.u,
        "rule": x.y + x.pi,
        "record": x.average - 0.5 * x(+1).average - x.pi,
    }


def loss(x, p):
    return (x.pi**2 + WEIGHT * x.y**2) / 2


@pytest.fixture(scope="module")
def economy():
    return dsge.Model(private, ["pi", "y", "u", "average"], {"u": 0.1}, {"beta": BETA}, steady_state=0)


def bellman():
    """Inflation's slopes on (pi(-1), u), by backward induction on the quadratic value itself."""
    rule, value = np.zeros(2), np.zeros((2, 2))
    for _ in range(500):
        # Each of these is linear in (pi, pi(-1), u).
        gap = np.array([1 - 0.5 * rule[0], -INERTIA, -1 - 0.25 * rule[1]]) / KAPPA
        following = np.array([[1, 0, 0], [0, 0, 0.5]])
        form = np.diag([1.0, 0, 0]) + WEIGHT * np.outer(gap, gap) + BETA * following.T @ value @ following
        rule = -form[0, 1:] / form[0, 0]
        value = form[1:, 1:] + np.outer(form[1:, 0], rule)
    return rule


def test_the_markov_perfect_policy_is_that_of_backward_induction(economy):
    model = dsge.discretion(economy, loss, ["y"], discount="beta", replacing=["rule"], steady_state=0)
    assert model.variables == (*economy.variables, "lambda_phillips", "marginal_pi")
    rules = dsge.solve(model).decision_rules()
    np.testing.assert_allclose([rules["pi", "pi(-1)"], rules["pi", "e.u"]], bellman(), atol=1e-9)
    solution = dsge.solve_global(model, grid=dsge.TensorGrid(5))
    found = solution.policy({"pi": np.array([0.1, 0]), "u": np.array([0, 0.1])})["pi"]
    np.testing.assert_allclose(found, 0.1 * bellman(), atol=1e-7)


def test_without_the_slope_terms_policy_follows_the_static_targeting_rule(economy):
    options = {"discount": 0.9, "replacing": ["rule"], "markov_perfect": False}
    response = dsge.solve(dsge.discretion(economy, loss, ["y"], **options)).irf("u", 5)
    np.testing.assert_allclose(response["y"], -KAPPA / WEIGHT * response["pi"], atol=1e-12)
    assert response["pi"][0] > 0.1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"instruments": ["yy"]}, "Unknown instrument"),
        ({"replacing": None}, "no equation 'y'"),
        ({"replacing": ["rule", "cost"]}, "one equation for each"),
        ({"instruments": {"y": (1, 0)}}, "above its upper bound"),
        ({"instruments": {"y": 0.0}}, r"\(low, high\)"),
        ({"loss": lambda x, p: x(+1).pi ** 2}, "one period back"),
        ({"loss": lambda x, p: x.pi * np.ones(2)}, "one number"),
        ({"discount": "bta"}, "Did you mean 'beta'"),
        ({"discount": 1.5}, "between 0 and 1"),
    ],
)
def test_bad_input_is_named(economy, options, message):
    arguments = {"loss": loss, "instruments": ["y"], "discount": "beta", "replacing": ["rule"]} | options
    with pytest.raises(dsge.DSGEError, match=message):
        dsge.discretion(economy, **arguments)
