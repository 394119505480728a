"""Small models with constraints, shared so that the tests share their compiled code."""

import jax.numpy as jnp

import jaxdsge as dsge


def _floor(x, e, p):
    rule = p.rho_i * x(-1).i + (1 - p.rho_i) * (p.phi_pi * x.pi + p.phi_y * x.y) + e.monetary
    return {"rule": x.i - dsge.maximum(rule, p.floor, name="floor")}


FLOOR = dsge.load("new-keynesian").replace(_floor, {"floor": -0.5})


def _purchases(x, e, p):
    """Purchases start only at the floor, and stop at a cap."""
    wanted = p.response * -x.natural_rate
    return {
        "euler": x.y - x(+1).y + x.i - x(+1).pi - x.natural_rate - p.effect * x.q,
        "purchases": x.q - dsge.if_binding("floor", dsge.minimum(wanted, p.cap, name="cap"), 0.8 * x(-1).q),
    }


PURCHASES = FLOOR.replace(
    _purchases, {"response": 1.0, "effect": 0.02, "cap": 1.0}, variables=["q"], steady_state=0
)


def _growth(x, e, p):
    marginal_product = p.alpha * jnp.exp(x(+1).a) * x.k ** (p.alpha - 1)
    return {
        "euler": 1 / x.c - p.beta * marginal_product / x(+1).c,
        "resources": x.c + x.k - jnp.exp(x.a) * x(-1).k ** p.alpha,
        "technology": x.a - 0.9 * x(-1).a - 0.1 * jnp.log(p.level) - e.a,
    }


def _growth_steady_state(p):
    k = (p.alpha * p.beta * p.level) ** (1 / (1 - p.alpha))
    return {"k": k, "c": p.level * k**p.alpha - k, "a": jnp.log(p.level)}


# With log utility and full depreciation, the share alpha * beta of output is saved, whatever is foreseen.
GROWTH = dsge.Model(
    _growth,
    ["c", "k", "a"],
    {"a": 0.01},
    {"alpha": 0.33, "beta": 0.96, "level": 1.0},
    steady_state=_growth_steady_state,
)
