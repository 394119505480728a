"""Dynare's recorded paths for textbook models, each written here from its equations."""

import json

import jax.numpy as jnp
import numpy as np
import pytest

import jaxdsge as dsge


@pytest.fixture
def recorded(reference_dir):
    folder = reference_dir / "reference" / "dynare" / "special"
    return lambda name: json.loads((folder / f"{name}.json").read_text())


def check_occbin(record, equations, variables, constraints):
    (shock,) = record["runs"][0]["surprise_shocks"]
    guess = {name: record["steady_state"][name] for name in variables}
    model = dsge.Model(equations, variables, {shock: 1.0}, record["parameters"], guess=guess)
    for run in record["runs"]:
        periods = max(each["simul_periods"] for each in record["runs"])
        path, length = dsge.piecewise_path(model, run["surprise_shocks"], periods), run["simul_periods"]
        for name in variables:
            np.testing.assert_allclose(
                path[name][:length], run["piecewise"][name], rtol=0, atol=1e-6, err_msg=name
            )
        for name in constraints:
            assert (np.flatnonzero(path.binding[name]) + 1).tolist() == run["binding_periods"][name]


def test_calvo_prices_at_the_zero_bound(recorded):
    def equations(x, e, p):
        ahead, stay = x(+1), p.THETA * x.bet * x(+1).pie ** (p.EPSILON - 1)
        rule = p.PI / p.BETA * (x.pie / p.PI) ** p.PHI_PI * (x.y / x.steady.y) ** p.PHI_Y
        wage, sales = p.PSI * (x.v * x.y) ** p.PHI * x.c, x.y / x.c
        return [
            ahead.c * ahead.pie - x.bet * x.r * x.c,
            x.c - (1 - p.G_Y) * x.y,
            x.x1 - wage * sales - stay * ahead.pie * ahead.x1,
            x.x1 / x.pie_star - (1 - 1 / p.EPSILON) * sales - stay * ahead.x1 / ahead.pie_star,
            p.THETA * x.pie ** (p.EPSILON - 1) + (1 - p.THETA) * x.pie_star ** (1 - p.EPSILON) - 1,
            x.v - p.THETA * x.pie**p.EPSILON * x(-1).v - (1 - p.THETA) / x.pie_star**p.EPSILON,
            jnp.log(x.bet / p.BETA) - p.RHO * jnp.log(x(-1).bet / p.BETA) - e.epsi,
            x.r - dsge.maximum(rule, p.ZLB, name="zlb"),
        ]

    variables = ["c", "y", "x1", "pie", "pie_star", "v", "bet", "r"]
    check_occbin(recorded("occbin_Guerrieri_Iacoviello_2015_nk"), equations, variables, ["zlb"])


def test_irreversible_investment(recorded):
    def equations(x, e, p):
        ahead, kept = x(+1), 1 - p.DELTA
        payoff = (p.ALPHA * ahead.a * x.k ** (p.ALPHA - 1) + kept) / ahead.c**p.GAMMA - kept * ahead.lam
        return [
            x.c**-p.GAMMA - x.lam - p.BETA * payoff,
            x.c + x.iv - x.a * x(-1).k ** p.ALPHA,
            x.k - kept * x(-1).k - x.iv,
            jnp.log(x.a) - p.RHO * jnp.log(x(-1).a) - e.epsi,
            dsge.minimum(x.lam, x.iv - p.PHI * x.steady.iv, name="irr"),
        ]

    record = recorded("occbin_Guerrieri_Iacoviello_2015_rbc")
    check_occbin(record, equations, ["a", "c", "iv", "k", "lam"], ["irr"])


def test_two_constraints_with_conditions_of_their_own(recorded):
    def equations(x, e, p):
        ahead, kept, shortfall = x(+1), 1 - p.delta, x.log_Invest - x.steady.log_Invest
        dsge.constraint("IRR", bind=jnp.log(p.phi) - shortfall, relax=-x.Lambda)
        dsge.constraint("INEG", bind=-shortfall - 1e-6)
        psi, growth, next_growth = dsge.if_binding("INEG", p.psi, 0.0), x.K / x(-1).K - 1, ahead.K / x.K - 1
        payoff = (
            kept
            + p.alpha * jnp.exp(ahead.A) * x.K ** (p.alpha - 1)
            + 2 * psi * next_growth * ahead.K / x.K**2
        )
        cost = (1 + 2 * psi * growth / x(-1).K) / x.C**p.sigma - x.Lambda
        return [
            cost - p.beta * (payoff / ahead.C**p.sigma - kept * ahead.Lambda),
            x.C + jnp.exp(x.log_Invest) + psi * growth**2 - jnp.exp(x.A) * x(-1).K ** p.alpha,
            x.K - kept * x(-1).K - jnp.exp(x.log_Invest),
            dsge.if_binding("IRR", shortfall - jnp.log(p.phi), x.Lambda),
            x.A - p.rho * x(-1).A - e.epsilon,
        ]

    variables = ["A", "C", "K", "Lambda", "log_Invest"]
    check_occbin(recorded("occbin_dynare_example"), equations, variables, ["IRR", "INEG"])


def check_foresight(record, equations, variables, shocks=None, *, ends=False):
    levels, periods = record["endogenous"], record["periods"]
    first, last = ({name: levels[name][date] for name in variables} for date in (0, -1))
    shocks = shocks or {}
    model = dsge.Model(equations, variables, dict.fromkeys(shocks, 1.0), record["parameters"], guess=first)
    path = dsge.perfect_foresight(model, shocks, periods, initial=first, terminal=last if ends else None)
    for name in variables:
        np.testing.assert_allclose(path[name], levels[name][1 : periods + 1], rtol=0, atol=1e-6, err_msg=name)
    return path


def test_a_productivity_blip(recorded):
    def equations(x, e, p):
        gross_return = p.aa * p.alph * (1 + e(+1).x) * x.k ** (p.alph - 1) + 1 - p.delt
        return [
            x.c + x.k - p.aa * (1 + e.x) * x(-1).k ** p.alph - (1 - p.delt) * x(-1).k,
            (1 + p.bet) * (x(+1).c / x.c) ** p.gam - gross_return,
        ]

    check_foresight(recorded("perfect_foresight_ramst"), equations, ["c", "k"], {"x": [0.2]}, ends=True)


def test_the_solow_transition(recorded):
    def equations(x, e, p):
        return [(1 + p.n) * (1 + p.g) * x.k - (1 - p.delta) * x(-1).k - p.s * x.y, x.y - x(-1).k ** p.alpha]

    check_foresight(recorded("perfect_foresight_Solow_SS_transition"), equations, ["k", "y"])


def test_a_growing_economy_between_given_ends(recorded):
    def equations(x, e, p):
        return [
            x.Y - x(-1).K ** p.alpha * (1 + e.labour) ** (1 - p.alpha),
            x.C + x.K - (1 - p.delta) * x(-1).K - x.Y,
            x(+1).C / x.C - p.beta * (p.alpha * x(+1).Y / x.K + 1 - p.delta),
        ]

    record = recorded("perfect_foresight_Ramsey_Cass_Koopmans")
    labour = np.multiply(*record["exogenous"].values())[1:-1] - 1
    check_foresight(record, equations, ["C", "K", "Y"], {"labour": labour}, ends=True)


def test_commitment_at_the_zero_bound(recorded):
    def equations(x, e, p):
        slope = (
            (1 - p.theta) * (1 / p.theta - p.betta) * (1 - p.alppha) / (1 - p.alppha + p.alppha * p.epsilon)
        )
        kappa, promise = slope * (p.siggma + (p.varphi + p.alppha) / (1 - p.alppha)), x(-1).xi_2 / p.betta
        return [
            x.pi - p.betta * x(+1).pi - kappa * x.x,
            p.siggma * (x(+1).x - x.x) - (x.i - x(+1).pi - 1 - e.natural),
            x.pi + x.xi_1 - x(-1).xi_1 - promise / p.siggma,
            kappa * (x.x / p.epsilon - x.xi_1) + x.xi_2 - promise,
            dsge.minimum(x.xi_2, x.i, name="floor"),
        ]

    record = recorded("perfect_foresight_Gali_2015_chapter_5_commitment_ZLB")
    path = check_foresight(record, equations, ["pi", "x", "i", "xi_1", "xi_2"], {"natural": [-2.0] * 6})
    assert path.binding["floor"].sum() > 6
