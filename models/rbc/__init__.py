"""A real business cycle model with fixed labour."""

from typing import Any

import jax.numpy as jnp

import jaxdsge as dsge


def equations(x: dsge.Dated, e: dsge.Dated, p: dsge.Values) -> dict[str, Any]:
    ahead, before = x(+1), x(-1)
    return {
        "euler": 1 / x.c - p.beta / ahead.c * (p.alpha * ahead.y / x.k + 1 - p.delta),
        "production": x.y - jnp.exp(x.a) * before.k**p.alpha,
        "resources": x.c + x.i - x.y,
        "capital": x.k - (1 - p.delta) * before.k - x.i,
        "technology": x.a - p.rho * before.a - e.a,
    }


def steady_state(p: dsge.Values) -> dict[str, Any]:
    k = (p.alpha / (1 / p.beta - 1 + p.delta)) ** (1 / (1 - p.alpha))
    y = k**p.alpha
    return {"y": y, "c": y - p.delta * k, "i": p.delta * k, "k": k, "a": 0.0}


def build() -> dsge.Model:
    return dsge.Model(
        equations,
        variables=["y", "c", "i", "k", "a"],
        shocks={"a": "sigma"},
        parameters={"alpha": 0.33, "beta": 0.99, "delta": 0.025, "rho": 0.9, "sigma": 0.01},
        steady_state=steady_state,
        name="rbc",
        labels={"y": "Output", "c": "Consumption", "i": "Investment", "k": "Capital", "a": "Technology"},
    )
