"""The steady state of appendix A.1.3: closed form, but for one equation in the loan share."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

import jaxdsge as dsge
from jaxdsge.models.lee_dordal.equations import hours
from jaxdsge.models.lee_dordal.maturities import Maturities

LOG_ODDS = np.linspace(-12, 12, 1201)  # of loans to bonds
SHARE_TOLERANCE = 1e-8


def require(holds: Array, value: Array, message: Callable[[], str]) -> Array:
    """`value` if the condition holds. Otherwise NaN under a trace, and an error outside one."""
    if not isinstance(holds, jax.core.Tracer) and not holds:
        raise dsge.SteadyStateError(message())
    return jnp.where(holds, value, jnp.nan)


def steady_shares(issuance: Array, portfolio: Array, zeta_cb: Array) -> Array:
    """(A.23): households' shares by maturity."""
    given = jnp.stack([issuance, portfolio])
    shares = require(
        jnp.all(given >= 0) & jnp.all(jnp.abs(given.sum(axis=1) - 1) < SHARE_TOLERANCE),
        (issuance + zeta_cb * portfolio) / (1 + zeta_cb),
        lambda: (
            "The shares in `issuance` and in `portfolio` must not be negative and must each sum to one. "
            f"They sum to {given[0].sum():.9g} and {given[1].sum():.9g}, and the least is {given.min():.3g}."
        ),
    )
    return require(
        jnp.all(shares > 0) & (zeta_cb > -1),
        shares,
        lambda: (
            f"Households must hold some of every maturity, and none is left for them of maturity number "
            f"{jnp.argmin(shares) + 1}. Raise its share in `issuance`, lower it in `portfolio`, or bring "
            "`zeta_cb` nearer to zero."
        ),
    )


def nominal_growth(p: Any) -> Array:
    return p.gn * jnp.exp(p.mu + p.pi_bar)


def _lowest_root(function: Callable[[Array], Array]) -> Array:
    """Where `function` first rises through zero along `LOG_ODDS`, or NaN, with implicit derivatives."""

    def bisect(function: Callable[[Any], Array], _: Array) -> Array:
        above = jax.vmap(function)(LOG_ODDS) > 0
        crossing = above[1:] & ~above[:-1]
        spacing = LOG_ODDS[1] - LOG_ODDS[0]

        def halve(step: Array, low: Array) -> Array:
            middle = low + spacing * 0.5**step
            return jnp.where(function(middle) > 0, low, middle)

        low = lax.fori_loop(1, 54, halve, LOG_ODDS[0] + spacing * jnp.argmax(crossing))
        return jnp.where(jnp.any(crossing), low, jnp.nan)

    return lax.custom_root(function, jnp.zeros(()), bisect, lambda linear, right: right / linear(1.0))


def _finance(p: Any, maturities: Maturities) -> dict[str, Array]:
    """Returns, yields and the loan share, none of which depends on output."""
    shares = steady_shares(p.issuance, p.portfolio, p.zeta_cb)
    appeal = require(
        (p.kappa_b > 0) & (p.kappa_s > 0),
        shares ** (1 / p.kappa_b) / p.z_f,  # (A.24)
        lambda: "The elasticities `kappa_b` and `kappa_s` must be above zero.",
    )
    relative, r_s = appeal / (shares @ appeal), nominal_growth(p) / p.beta
    cost_of_debt = p.issuance @ relative  # (A.26)

    def rates(log_odds: Array) -> tuple[Array, Array]:
        """(A.25) and (A.29)."""
        spread = jnp.exp(log_odds / p.kappa_s) / p.z_k
        r_hb = r_s / (1 + jax.nn.sigmoid(log_odds) * (spread - 1))
        return r_hb, spread * r_hb

    def debt_ratio(log_odds: Array) -> Array:
        return p.gamma_l * (1 + p.zeta_f) * jnp.exp(-log_odds) / (1 + p.zeta_cb)

    def financed(log_odds: Any) -> Array:
        """(A.31): the deficit that growth pays for."""
        return debt_ratio(log_odds) * (1 - cost_of_debt * rates(log_odds)[0] / nominal_growth(p))

    # A second root has almost no debt and a return on bonds far below zero.
    log_odds = _lowest_root(lambda at: financed(at) - p.deficit)
    log_odds = require(
        jnp.isfinite(log_odds),
        log_odds,
        lambda: (
            f"No steady state can finance a deficit of {p.deficit:.4g} of output. With these parameters the "
            f"most is {financed(LOG_ODDS).max():.4g}, and the least {financed(LOG_ODDS).min():.4g}. "
            "Change `deficit`, or lower `z_k` so that households want more bonds."
        ),
    )
    r_hb, r_k = rates(log_odds)
    yields = jnp.exp(maturities.log_yields(jnp.log(relative * r_hb)))
    yields = require(
        yields[0] > p.floor,
        yields,
        lambda: (
            f"Financing a deficit of {p.deficit:.4g} of output takes a steady one-quarter yield of "
            f"{400 * jnp.log(yields[0]):.3g} percent a year, which is below the bound. Lower `deficit`, "
            "issue more short debt, or set `floor` to 0 to remove the bound."
        ),
    )
    return {
        "yields": yields,
        "shadow": yields[0],
        "phi_b": r_hb / r_s / (shares @ appeal),
        "lambda_k": jax.nn.sigmoid(log_odds),
        "r_hb": r_hb,
        "r_k": r_k,
        "r_s": r_s,
        "r_g": cost_of_debt * r_hb,
        "bond_value": r_hb / r_s,
        "loan_value": r_k / r_s,
    }


def allocation(p: Any, loan_value: Array, theta: Array | float) -> dict[str, Array]:
    """(A.32) to (A.39), for price stickiness `theta`."""
    pi, growth = jnp.exp(p.pi_bar), p.gn * jnp.exp(p.mu)
    cost_drift, revenue_drift = theta * pi ** (p.epsilon * p.power), theta * pi ** (p.epsilon - 1)
    reset_price = ((1 - theta) / (1 - revenue_drift)) ** (1 / (p.epsilon - 1))
    dispersion = (1 - theta) / (1 - cost_drift) * reset_price ** (-p.epsilon * p.power)
    p_k = growth / p.beta - (1 - p.delta)
    cost = (1 - p.alpha) ** ((1 - p.alpha) / (p.eta + p.alpha)) * p_k ** (p.alpha * p.power)
    xi_f = cost * p.epsilon / (p.epsilon - 1) / (1 + p.zeta_f) / (1 - p.beta * cost_drift)
    xi_h = (1 - p.gamma_l * (loan_value - 1)) / (1 - p.beta * revenue_drift)
    xi_y = xi_h / xi_f * reset_price ** (1 + p.epsilon * (p.power - 1))
    xi_k = p.alpha * cost / p_k * growth * dispersion * xi_y
    xi_c = 1 - p.zeta_g - xi_k * (1 - (1 - p.delta) / growth)
    y = xi_y ** (1 / ((1 - p.alpha) * p.power)) * xi_c ** (-p.eta / (p.eta + 1))
    c = xi_c * y
    n = hours(c, y, p_k, dispersion, p)
    return {
        "y": y,
        "c": c,
        "k": xi_k * y,
        "n": n,
        "wage": c * n ** (1 / p.eta),
        "p_k": p_k,
        "pi": pi,
        "growth": growth,
        "dispersion": dispersion,
        "F": xi_f * (y / c**p.alpha) ** p.power,
        "H": xi_h / xi_c,
    }


def steady_state(p: Any, maturities: Maturities) -> dict[str, Array]:
    """Every variable that is not zero at rest."""
    values = _finance(p, maturities)
    values |= allocation(p, values["loan_value"], p.theta)
    bonds = p.gamma_l * (1 + p.zeta_f) * values["y"] * (1 / values["lambda_k"] - 1)
    debt = bonds / (1 + p.zeta_cb)
    return values | {
        "household_bonds": bonds,
        "debt": debt,
        "holdings": -p.zeta_cb * p.portfolio * debt,
        "yields_cp": values["yields"][1:],
        "phi_cp": values["phi_b"],
    }
