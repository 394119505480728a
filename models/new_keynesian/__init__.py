"""The three-equation New Keynesian model, in percent deviations from the steady state, by quarter."""

from typing import Any

import jaxdsge as dsge


def equations(x: dsge.Dated, e: dsge.Dated, p: dsge.Values) -> dict[str, Any]:
    ahead, before = x(+1), x(-1)
    rule = p.rho_i * before.i + (1 - p.rho_i) * (p.phi_pi * x.pi + p.phi_y * x.y) + e.monetary
    return {
        "euler": x.y - ahead.y + (x.i - ahead.pi - x.natural_rate) / p.sigma,
        "phillips": x.pi - p.beta * ahead.pi - p.kappa * x.y - x.cost_push,
        "rule": x.i - rule,
        "demand": x.natural_rate - p.rho_demand * before.natural_rate - e.demand,
        "supply": x.cost_push - p.rho_supply * before.cost_push - e.supply,
    }


def build() -> dsge.Model:
    return dsge.Model(
        equations,
        variables=["y", "pi", "i", "natural_rate", "cost_push"],
        shocks={"demand": "sd_demand", "supply": "sd_supply", "monetary": "sd_monetary"},
        parameters={
            "beta": 0.99,
            "sigma": 1.0,
            "kappa": 0.1,
            "phi_pi": 1.5,
            "phi_y": 0.125,
            "rho_i": 0.7,
            "rho_demand": 0.8,
            "rho_supply": 0.5,
            "sd_demand": 0.25,
            "sd_supply": 0.1,
            "sd_monetary": 0.15,
        },
        steady_state=0,
        name="new-keynesian",
        labels={
            "y": "Output gap",
            "pi": "Inflation",
            "i": "Policy rate",
            "natural_rate": "Natural rate",
            "cost_push": "Cost push",
        },
    )
