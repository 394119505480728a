import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import GROWTH, exports_for_cuda, finite_difference

import jaxdsge as dsge

ALPHA, BETA, RHO, SIGMA = 0.33, 0.99, 0.9, 0.01
CAPITAL = (ALPHA * BETA) ** (1 / (1 - ALPHA))


@pytest.fixture(scope="module")
def brock_mirman():
    """With full depreciation, k = alpha beta exp(a) k(-1)^alpha."""
    return dsge.solve(GROWTH, {"delta": 1.0}, order=2)


def test_terms_match_the_closed_form(brock_mirman):
    def rule(z):
        return ALPHA * BETA * jnp.exp(RHO * z[1] + z[2]) * z[0] ** ALPHA

    expected = jax.hessian(rule)(jnp.array([CAPITAL, 0, 0]))
    np.testing.assert_allclose(brock_mirman.second_derivatives("k").values, expected, rtol=1e-9)
    np.testing.assert_allclose(brock_mirman.risk_correction.values, 0, atol=1e-15)


def test_mean_and_responses_match_the_lognormal(brock_mirman):
    variance = SIGMA**2 * (1 + ALPHA * RHO) / ((1 - ALPHA**2) * (1 - RHO**2) * (1 - ALPHA * RHO))
    assert np.isclose(brock_mirman.moments().mean["k"], CAPITAL * (1 + variance / 2), rtol=1e-10)
    in_logs = -0.2 * np.array([1, ALPHA + RHO, ALPHA**2 + ALPHA * RHO + RHO**2])
    np.testing.assert_allclose(brock_mirman.irf("a", 3, size=-0.2)["k"], CAPITAL * (in_logs + in_logs**2 / 2))


def test_pruning_keeps_large_shocks_bounded():
    solution = dsge.solve(GROWTH, {"sigma": 0.2}, order=2)
    path = solution.simulate(200_000, burn_in=1000)
    assert np.isclose(path["c"].mean(), solution.moments().mean["c"], rtol=0.02)
    at_rest = solution.simulate(2000, shocks={})["k"][-1]
    assert np.isclose(at_rest, solution.risky_steady_state()["k"])
    assert not np.isclose(at_rest, solution.steady_state["k"], rtol=1e-3)


def test_risk_counts_every_innovation_before_a_long_lead():
    def equations(x, e, p):
        return {"price": x.q - jnp.exp(x(+3).a + x(+1).a + e(+2).a), "law": x.a - 0.5 * x(-1).a - e.a}

    solution = dsge.solve(
        dsge.Model(equations, ["q", "a"], {"a": 0.1}, steady_state={"q": 1, "a": 0}), order=2
    )
    assert np.isclose(solution.risk_correction["q"], 0.01 * (1.25**2 + 1.5**2 + 1) / 2)


def test_a_unit_root_has_no_mean():
    with pytest.raises(dsge.SolutionError, match="unit root"):
        dsge.solve(
            dsge.Model(lambda x, e, p: [x.y - x(-1).y - e.u**2], ["y"], {"u": 1}, steady_state=0), order=2
        ).moments()


def squared_technology(x, p):
    return 1 - x(-1).a ** 2


def test_welfare_matches_a_closed_form():
    welfare = dsge.welfare(GROWTH, squared_technology, "beta")
    variance = SIGMA**2 / (1 - RHO**2)
    assert np.isclose(welfare.unconditional, (1 - variance) / (1 - BETA), rtol=1e-12)
    lost = BETA * variance * (1 / (1 - BETA) - 1 / (1 - BETA * RHO**2))
    assert np.isclose(welfare.conditional, welfare.deterministic - lost, rtol=1e-12)


def test_derivatives_batches_and_export():
    def outcome(point):
        solution = dsge.solve(GROWTH, {"alpha": point[0], "sigma": point[1]}, order=2)
        return solution.moments().mean["k"] - solution.steady_state["k"] + solution.irf("a", 4)["c"].sum()

    point = jnp.array([0.3, 0.05])
    slopes = jax.jit(jax.vmap(jax.grad(outcome)))(jnp.stack([point, point / 2]))
    np.testing.assert_allclose(slopes[0], finite_difference(outcome, point), rtol=1e-6)
    assert exports_for_cuda(outcome, point)
    assert exports_for_cuda(
        lambda s: dsge.welfare(GROWTH, squared_technology, 0.9, {"sigma": s}).conditional, 0.1
    )


def growth_in_logs(x, e, p):
    ahead, before = x(+1), x(-1)
    payoff = p.ALFA * jnp.exp(ahead.a + (p.ALFA - 1) * x.k) + 1 - p.DELTA
    return [
        jnp.exp(x.c) + jnp.exp(x.k) - (1 - p.DELTA) * jnp.exp(before.k) - jnp.exp(x.a + p.ALFA * before.k),
        1 - p.BETTA * jnp.exp(p.SIG * (x.c - ahead.c)) * payoff,
        x.a - p.RHO * before.a - e.epsilon,
    ]


def growth_with_two_shocks(x, e, p):
    ahead, before = x(+1), x(-1)
    payoff = jnp.exp(ahead.b) * p.alpha * ahead.y / x.k + 1 - p.delta
    return [
        x.c * p.theta * x.h ** (1 + p.psi) - (1 - p.alpha) * x.y,
        1 - p.beta * jnp.exp(x.b - ahead.b) * x.c / ahead.c * payoff,
        x.y - jnp.exp(x.a) * before.k**p.alpha * x.h ** (1 - p.alpha),
        x.k - jnp.exp(x.b) * (x.y - x.c) - (1 - p.delta) * before.k,
        x.a - p.rho * before.a - p.tau * before.b - e.e,
        x.b - p.tau * before.a - p.rho * before.b - e.u,
    ]


def growth_with_spending(x, e, p):
    ahead, before = x(+1), x(-1)
    return [
        x.c**-p.sigma - p.beta / p.gammax * ahead.c**-p.sigma * (p.alpha * ahead.y / x.k + 1 - p.delta),
        p.psi * x.c**p.sigma / (1 - x.l) - x.w,
        p.gammax * x.k - (1 - p.delta) * before.k - x.invest,
        x.y - x.invest - x.c - p.g_ss * jnp.exp(x.ghat),
        x.y - jnp.exp(x.z) * before.k**p.alpha * x.l ** (1 - p.alpha),
        x.w - (1 - p.alpha) * x.y / x.l,
        x.r - 4 * p.alpha * x.y / before.k,
        x.z - p.rhoz * before.z - e.eps_z,
        x.ghat - p.rhog * before.ghat - e.eps_g,
        *(x[name] - jnp.log(x[name.removeprefix("log_")]) for name in x if name.startswith("log_")),
    ]


@pytest.mark.parametrize(
    ("name", "equations"),
    [
        ("SGU_2004", growth_in_logs),
        ("example1", growth_with_two_shocks),
        ("RBC_baseline", growth_with_spending),
    ],
)
def test_terms_match_dynare(reference_dir, name, equations):
    dynare = json.loads((reference_dir / f"reference/dynare/special/order2_{name}.json").read_text())
    shocks, covariance = dynare["shocks"], np.array(dynare["shock_covariance"])
    std = np.sqrt(np.diag(covariance))
    model = dsge.Model(
        equations,
        list(dynare["steady_state"]),
        dict(zip(shocks, std, strict=True)),
        dynare["parameters"],
        guess=dynare["steady_state"],
        correlations={tuple(shocks): covariance[0, 1] / std.prod()} if len(shocks) == 2 else None,
    )
    solution = dsge.solve(model, order=2)
    states, impulses = [f"{state}(-1)" for state in dynare["states"]], [f"e.{shock}" for shock in shocks]
    for variable in model.variables:
        terms = solution.second_derivatives(variable).to_pandas()
        for key, rows, columns in [
            ("ghxx", states, states),
            ("ghxu", states, impulses),
            ("ghuu", impulses, impulses),
        ]:
            ours = terms.loc[rows, columns].to_numpy().ravel()
            np.testing.assert_allclose(ours, dynare[key][variable], rtol=1e-6, atol=1e-9)
        assert np.isclose(
            2 * solution.risk_correction[variable], dynare["ghs2"][variable], rtol=1e-6, atol=1e-12
        )
