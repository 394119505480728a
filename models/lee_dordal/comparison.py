"""The model's part in `jaxdsge compare`."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp

import jaxdsge as dsge
from jaxdsge.models.lee_dordal.equations import household_shares

SHORT, TEN_YEARS = 4, 40  # quarters


def _purchases(x: dsge.Dated, e: dsge.Dated, p: dsge.Values) -> dict[str, Any]:
    held = household_shares(x.steady, p) * x.steady.household_bonds
    bought = p.bought * held.at[:SHORT].set(0)
    return {"long bonds": (x.holdings - x.steady.holdings - bought)[1:]}


def _peg(x: dsge.Dated, e: dsge.Dated, p: dsge.Values) -> dict[str, Any]:
    return {"rule": jnp.log(x.shadow / x.steady.shadow)}


def respond(model: dsge.Model, purchases: dsge.Purchases, parameters: Mapping[str, Any]) -> dict[str, Any]:
    regimes = [
        dsge.Regime(_purchases, range(purchases.quarters), {"bought": purchases.holdings}),
        dsge.Regime(_peg, purchases.peg),
    ]
    path = dsge.announced_path(model, None, purchases.quarters, regimes=regimes, parameters=parameters)
    names = {
        "output": ("y", 100),
        "inflation": ("pi", 400),
        "long_yield": (f"yields[{TEN_YEARS - 1}]", 40_000),
    }
    return {
        key: unit * path.deviations[name] / path.steady_state[name] for key, (name, unit) in names.items()
    }


COMPARISON = dsge.Comparison(
    "Lee and Dordal i Carreras",
    lambda: dsge.load("lee-dordal"),
    respond,
    elasticity="kappa_b",
    mapping=(
        "Under conventional policy, the central bank buys the same share of households' bonds at every "
        "maturity above one year, and its one-quarter position absorbs the rest. That closure is jaxdsge's, "
        "since the paper is one equation short. Guidance replaces the rate rule, and the long yield is the "
        "ten-year one. kappa_b is the elasticity of substitution between maturities, so a higher value "
        "means less segmentation."
    ),
    caveat=(
        "In Lee and Dordal i Carreras's model, at kappa_b = 10, each percent of a bond that is bought "
        "lowers its relative return by about 40 basis points a year. Purchases of more than a few percent "
        "are therefore beyond a linear solution that ignores the zero bound: read its results as slopes, "
        "not as predictions."
    ),
)
