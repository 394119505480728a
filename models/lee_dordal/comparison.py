"""The model's part in `jaxdsge compare`."""

from collections.abc import Callable, Mapping
from functools import cache, partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import jax.numpy as jnp
import numpy as np

import jaxdsge as dsge
from jaxdsge.models.lee_dordal.equations import household_shares
from jaxdsge.models.lee_dordal.maturities import COARSE
from jaxdsge.models.lee_dordal.observables import observed_model

SHORT, TEN_YEARS = 4, 40  # quarters
Grid = tuple[int, ...]  # the model's maturities; empty for every quarter


def _long_bonds(steady: Any, p: Any, grid: Grid) -> Any:
    held = household_shares(steady, p) * steady.household_bonds
    return held * (np.array(grid or range(1, len(held) + 1)) > SHORT)


def long_debt(model: dsge.Model, parameters: Mapping[str, Any], grid: Grid = ()) -> Any:
    found = dsge.steady_state(model, parameters)
    steady, p = SimpleNamespace(**dict(found.values.items())), SimpleNamespace(**found.parameters)
    return jnp.sum(_long_bonds(steady, p, grid)) / (4 * steady.y)


@cache  # a new function would compile again
def _purchases(grid: Grid) -> Callable:
    def equations(x: dsge.Dated, e: dsge.Dated, p: dsge.Values) -> dict[str, Any]:
        bought = p.bought * _long_bonds(x.steady, p, grid)
        return {"long bonds": (x.holdings - x.steady.holdings - bought)[1:]}

    return equations


def _peg(x: dsge.Dated, e: dsge.Dated, p: dsge.Values) -> dict[str, Any]:
    return {"rule": jnp.log(x.shadow / x.steady.shadow)}


def respond(
    model: dsge.Model, purchases: dsge.Purchases, parameters: Mapping[str, Any], grid: Grid = ()
) -> dict[str, Any]:
    regimes = [
        dsge.Regime(_purchases(grid), range(purchases.quarters), {"bought": purchases.holdings}),
        dsge.Regime(_peg, purchases.peg),
    ]
    path = dsge.announced_path(model, None, purchases.quarters, regimes=regimes, parameters=parameters)
    names = {
        "output": ("y", 100),
        "inflation": ("pi", 400),
        "long_yield": (f"yields[{grid.index(TEN_YEARS) if grid else TEN_YEARS - 1}]", 40_000),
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
    draws=Path(__file__).with_name("posterior_draws.csv"),
    long_debt=partial(long_debt, grid=COARSE),
    segmentation=("kappa_b", "kappa_s"),
    evidence=(
        "The likelihood of 2003 to 2019 on twelve maturities, with spells of 4 quarters at the zero bound. "
        "The data bound kappa_b from below only, and the prior sets its upper end. They show almost no "
        "segmentation between maturities, so purchases hardly move the yield."
    ),
    estimated=observed_model,
    estimated_responses=partial(respond, grid=COARSE),
)
