"""An announced purchase programme with forward guidance (section 4.1 and appendix B).

These functions take any variant of the model, and work under `jit`, `vmap` and `grad`:

    jax.grad(lambda nu: peaks(responses(model, lsap(), {"nu": nu}))["y"])(0.002)
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

import jaxdsge as dsge
from jaxdsge.models.nelson.calibration import SHARE_PER_100_BILLION

QUARTERS = 40
QUANTITIES = ("y", "c", "i", "h", "q", "n", "cr", "L", "om", "b", "bL", "t")
RATES = ("pi", "R", "RL", "term_premium", "credit_spread")


class Programme(NamedTuple):
    """Three arrays with an entry a quarter, all announced in the first.

    Attributes:
        purchases: The share of long debt that the central bank holds. Short debt takes its place.
        peg: Whether the policy rate is held at its steady state.
        rate_shock: Shocks to the policy rule, in annualised percentage points.
    """

    purchases: Array
    peg: Array
    rate_shock: Array


def lsap(
    size: Any = 6 * SHARE_PER_100_BILLION,
    build: Any = 4,
    hold: Any = 8,
    exit: Any = 8,
    peg: Any = 4,
    *,
    horizon: int = QUARTERS,
) -> Programme:
    """Purchases of the share `size` of long debt, with `peg` quarters of guidance. The default is LSAP II."""
    purchases = dsge.purchase_programme(size, build, hold, exit, periods=horizon)
    fits = (build + hold + exit <= horizon) & (peg >= 0) & (peg <= horizon)
    if fits is False:
        raise dsge.ModelError(f"The programme and the peg must each last from 0 to {horizon} quarters.")
    return Programme(jnp.where(fits, purchases, jnp.nan), jnp.arange(horizon) < peg, jnp.zeros(horizon))


def rate_cut(points: Any, *, horizon: int = QUARTERS) -> Programme:
    """One surprise to the policy rule, and neither purchases nor guidance."""
    return Programme(jnp.zeros(horizon), jnp.zeros(horizon, bool), jnp.zeros(horizon).at[0].set(-points))


def _peg(x: dsge.Dated, e: dsge.Dated, p: dsge.Values) -> dict[str, Any]:
    return {"rule": x.R - p.Rbar}


def responses(
    model: dsge.Model,
    programme: Programme,
    parameters: Mapping[str, Any] | None = None,
    *,
    quarters: int = QUARTERS,
    nonlinear: bool = False,
) -> dict[str, Array]:
    """`QUANTITIES` in percent of their steady state, and `RATES` in annualised basis points.

    The credit spread is next quarter's loan rate less the return that lenders require.
    """
    p = model.resolve(parameters)
    shocks = {"ubL": -programme.purchases, "ub": p["db"] * programme.purchases}
    if nonlinear:
        shocks = {name: jnp.log1p(change) for name, change in shocks.items()}
    solver = dsge.perfect_foresight if nonlinear else dsge.announced_path
    path = solver(
        model,
        shocks | {"um": programme.rate_shock},
        quarters + 1,
        regimes=[dsge.Regime(_peg, programme.peg)],
        parameters=p,
    )
    change = path.deviations
    rates = {name: change[name][:-1] for name in ("pi", "R", "RL")}
    rates["term_premium"] = rates["RL"] - rates["R"]
    rates["credit_spread"] = change["Z"][1:] - jnp.where(p["short_investors"], rates["R"], rates["RL"])
    quantities = {name: 100 * change[name][:-1] / path.steady_state[name] for name in QUANTITIES}
    return quantities | {name: 40_000 * rate for name, rate in rates.items()}


def peaks(series: Mapping[str, Any]) -> dict[str, Any]:
    """The highest value of each response."""
    return {name: values.max(axis=-1) for name, values in series.items()}
